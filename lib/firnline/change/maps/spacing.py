"""The default cell size of a change map: the smallest at which most cells are sampled well enough for a series."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from firnline.change.epochs import epoch_of
from firnline.change.maps.screening import MIN_MONTHS
from firnline.grids import Grid
from firnline.projection import Bounds

_SPACINGS = np.array([1, 2, 3, 5, 10, 20, 30, 50, 100]) * 1000.0

# The largest grid that is chosen by default.
_MAX_CELLS = 500_000
_MAX_CELL_MONTHS = 30_000_000

# The least that a well-sampled cell holds.
_MIN_ROWS = 50
_MIN_PASSES = 12
_MIN_PASS_YEARS = 40  # passes times the record's years: a short record needs more passes

_WELL_SAMPLED_SHARE = 0.8  # of the cells within the survey
_MIN_SURVEY_CELLS = 4  # a share of fewer cells says nothing

# These only rank spacings that have equally many well-sampled cells.
_MIN_USABLE_MONTHS = 6
_MIN_REPEATED_ROWS = 30  # of a cell that was seen in two months or more

# Data further apart than both of these are taken as separate surveys.
_WIDEST_GAP = 50_000.0  # m
_WIDEST_GAP_CELLS = 3


class _Candidate(NamedTuple):
    """A spacing that missed the aim. The fields are in the order in which they rank it."""

    well_sampled_cells: int
    usable_cells: int
    repeated_cells: int
    spacing: float


def choose_spacing(sample: pd.DataFrame, bounds: Bounds, edges: np.ndarray, months: float) -> float:
    """The least spacing at which 80% of the cells within the survey are well sampled; else that with most such cells.

    Such a cell has 50 rows of the `sample` (x, y, time, track), 12 passes or 40 divided by the record's years, and
    data in the share `months` of the months that have any. Very large grids over `bounds` are not tried. The
    spacing is in metres.
    """
    month_count = len(edges) - 1
    month = epoch_of(sample["time"], edges)
    track, _ = pd.factorize(sample["track"])
    min_passes = max(_MIN_PASSES, _MIN_PASS_YEARS * 12 / month_count)
    min_months = max(months * len(pd.unique(month)), MIN_MONTHS)

    candidates = []
    for spacing in _affordable_spacings(bounds, edges):
        grid = Grid.covering(bounds, spacing, "")
        cell = grid.cell_of(sample["x"], sample["y"])
        rows = _count_distinct(np.arange(len(cell)), cell, grid)
        passes = _count_distinct(track, cell, grid)
        months_seen = _count_distinct(month, cell, grid)

        well_sampled = (rows >= _MIN_ROWS) & (passes >= min_passes) & (months_seen >= min_months)
        in_survey = _within_survey(rows > 0, spacing)
        if in_survey.sum() >= _MIN_SURVEY_CELLS and well_sampled[in_survey].mean() >= _WELL_SAMPLED_SHARE:
            return float(spacing)

        usable = months_seen >= _MIN_USABLE_MONTHS
        repeated = (months_seen >= 2) & (rows >= _MIN_REPEATED_ROWS)
        candidates.append(_Candidate(well_sampled.sum(), usable.sum(), repeated.sum(), spacing))
    return float(max(candidates).spacing)


def _affordable_spacings(bounds: Bounds, edges: np.ndarray) -> np.ndarray:
    """The spacings whose grids are not too large, rising; the coarsest one if all are."""
    left, bottom, right, top = bounds
    columns = (right - left) / _SPACINGS + 1
    rows = (top - bottom) / _SPACINGS + 1
    max_cells = min(_MAX_CELLS, _MAX_CELL_MONTHS / len(edges))
    affordable = columns * rows <= max_cells
    affordable[-1] = True
    return _SPACINGS[affordable]


def _count_distinct(labels: np.ndarray, cell: np.ndarray, grid: Grid) -> np.ndarray:
    """How many different labels each cell holds, as a (y, x) field."""
    cell_count = grid.nx * grid.ny
    distinct_pairs = pd.unique(labels * cell_count + cell)
    counts = np.bincount(distinct_pairs % cell_count, minlength=cell_count)
    return counts.reshape(grid.shape)


def _within_survey(occupied: np.ndarray, spacing: float) -> np.ndarray:
    """The cells that have data near them on all four sides."""
    reach = max(int(_WIDEST_GAP / spacing), _WIDEST_GAP_CELLS)
    along_y = _between_data(occupied, reach)
    along_x = _between_data(occupied.T, reach).T
    return along_y & along_x


def _between_data(occupied: np.ndarray, reach: int) -> np.ndarray:
    """The cells that have data within `reach` rows both above and below."""
    padded = np.pad(occupied, ((reach, reach), (0, 0)))
    window_has_data = sliding_window_view(padded, reach, axis=0).max(axis=-1)
    data_below = window_has_data[: len(occupied)]
    data_above = window_has_data[reach + 1 :]
    return data_below & data_above
