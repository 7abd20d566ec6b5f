"""The default cell size of a change map: the smallest at which most cells have a series worth the name."""

import numpy as np
import pandas as pd

from firnline.change.epochs import epoch_of
from firnline.grids import Grid
from firnline.projection import Bounds

_SPACINGS = np.array([1, 2, 3, 5, 10, 20, 30, 50, 100]) * 1000.0
_MOST_NODES, _MOST_VALUES = 500_000, 30_000_000
_ROWS, _PASSES, _PASS_YEARS = 50, 12, 40  # the least in a well-sampled cell; a short record needs more passes
_COVERAGE = 0.8
_WIDEST_GAP = 50_000.0  # m: data further apart than this are taken as separate surveys


def choose_spacing(sample: pd.DataFrame, bounds: Bounds, edges: np.ndarray, months: float) -> float:
    """The least spacing at which 80% of the cells within the survey are well sampled; else that with most such cells.

    Such a cell has 50 rows of the `sample` (x, y, time, track), 12 passes or 40 divided by the record's years, and
    data in the share `months` of the months that have any. Very large grids over `bounds` are not tried.
    """
    width, height = bounds[2] - bounds[0], bounds[3] - bounds[1]
    nodes = (width / _SPACINGS + 1) * (height / _SPACINGS + 1)
    spacings = _SPACINGS[min(np.sum(nodes > min(_MOST_NODES, _MOST_VALUES / len(edges))), len(nodes) - 1) :]
    month, track, counts = epoch_of(sample["time"], edges), pd.factorize(sample["track"])[0], []
    for spacing in spacings:
        grid = Grid.covering(bounds, spacing, "")
        cell = grid.cell_of(sample["x"], sample["y"])
        rows, passes, seen = (_distinct(cell, labels, grid) for labels in (np.arange(len(cell)), track, month))
        good = (
            (rows >= _ROWS)
            & (passes >= max(_PASSES, _PASS_YEARS * 12 / (len(edges) - 1)))
            & (seen >= months * len(pd.unique(month)))
        )
        reach = max(int(_WIDEST_GAP / spacing), 3)
        within = _enclosed(rows > 0, reach) & _enclosed(rows.T > 0, reach).T
        if within.sum() >= 4 and good[within].mean() >= _COVERAGE:
            return float(spacing)
        counts.append((good.sum(), np.sum(seen >= _PASSES / 2), spacing))
    return float(max(counts)[-1])


def _distinct(cell: np.ndarray, labels: np.ndarray, grid: Grid) -> np.ndarray:
    """How many different labels each cell holds."""
    size = grid.nx * grid.ny
    return np.bincount(pd.unique(labels * size + cell) % size, minlength=size).reshape(grid.shape)


def _enclosed(occupied: np.ndarray, reach: int) -> np.ndarray:
    """The cells that have data within `reach` rows both above and below."""
    padded = np.pad(occupied, ((reach, reach), (0, 0)))
    near = np.lib.stride_tricks.sliding_window_view(padded, reach, axis=0).max(axis=-1)
    return near[: len(occupied)] & near[reach + 1 :]
