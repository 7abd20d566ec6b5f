"""Outliers among heights: those far from an edited biquadratic surface through their neighbours."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from firnline.geostat.heights import checked_heights
from firnline.kernels import in_threads, kernel
from firnline.numerics.least_squares import biquadratic, edited_fit
from firnline.numerics.neighbours import Index, build_index, within
from firnline.numerics.robust import is_outlier
from firnline.numerics.sampling import neighbour_distance

OUTLIER_SIGMAS = 6.0
"""A height is an outlier only if it lies more than this many local σ from the surface through its neighbours.

It is high because real ice is not biquadratic, and a break in slope, as at a grounding line, must survive.
"""

LEAST_OUTLIER = 1.0
"""Metres. No height this near to the local surface is an outlier, so precise data keep their small real features."""

FIT_EDIT_SIGMAS = 3.0
"""The edit within each local fit. It can be tight, since it only keeps heights out of the fit, and removes none."""

WIDE_RELIEF = 100.0
"""Metres that real ice may stand above the fit in the wide window, which is too wide to follow the relief."""

WIDE_RELIEF_RATIO = 40
"""That allowance grows to the wide window's radius over this, since a wider fit misses more of the relief."""

_POINTS_IN_WINDOW = 40
_FEWEST_POINTS = 16  # that a window needs; it doubles twice to find them
_NARROWEST_WINDOW = 50  # m
_WIDEST_WINDOW = 20_000.0  # m
_WIDE_WINDOW_RATIO = 10
_CELLS_PER_WINDOW = 1.5  # across its radius
_REACH_IN_WINDOWS = 4.5  # a window doubled twice, and the way from a point to the centre of its cell
_SAMPLED_CELLS = 1000  # that give the usual σ


@dataclass(frozen=True)
class Screen:
    """A height is an outlier if it is more than 6σ, and more than `floor`, from the fit within `window` of it."""

    window: float  # m
    floor: float  # m

    @classmethod
    def suited_to(cls, points: pd.DataFrame) -> Self:
        """A window of about 40 points, and a floor of 6 times the usual σ, or 1 m."""
        points = checked_heights(points).table
        usual_distance = np.median(neighbour_distance(points, _POINTS_IN_WINDOW))
        window = float(np.clip(np.round(usual_distance), _NARROWEST_WINDOW, _WIDEST_WINDOW))

        sigma = _local_fits(points, window, floor=0.0, most_cells=_SAMPLED_CELLS).sigma
        usual_sigma = 0.0
        if np.isfinite(sigma).any():
            usual_sigma = float(np.nanmedian(sigma))
        floor = max(OUTLIER_SIGMAS * usual_sigma, LEAST_OUTLIER)
        return cls(window, floor)

    @property
    def _wide_window(self) -> float:
        """A run or a patch of outliers agrees with itself, and stands out only in a wider window."""
        return min(_WIDE_WINDOW_RATIO * self.window, _WIDEST_WINDOW)

    @property
    def reach(self) -> float:
        """How far away, in metres, a point can bear on whether another is flagged."""
        return _REACH_IN_WINDOWS * (self.window + self._wide_window)

    def flag_outliers(self, points: pd.DataFrame) -> np.ndarray:
        """Which rows are outliers. A point with too few neighbours to be judged, or with no height, passes."""
        heights, source_row = checked_heights(points)
        wide_floor = max(self._wide_window / WIDE_RELIEF_RATIO, WIDE_RELIEF, self.floor)
        flagged = _stands_out(heights, self._wide_window, wide_floor)
        remaining = heights.loc[~flagged, ["x", "y", "h"]]
        flagged[~flagged] = _stands_out(remaining, self.window, self.floor)

        flag_of_row = np.zeros(len(points), bool)
        flag_of_row[source_row] = flagged
        return flag_of_row

    wild = flag_outliers  # the released name


class _CelledPoints(NamedTuple):
    """Points, each with the centre of its cell of the lattice."""

    x: np.ndarray
    y: np.ndarray
    h: np.ndarray
    centre_x: np.ndarray
    centre_y: np.ndarray


class _LocalFits(NamedTuple):
    """For each point, in metres. NaN where no fit was made."""

    residual: np.ndarray
    sigma: np.ndarray


def _stands_out(points: pd.DataFrame, window: float, floor: float) -> np.ndarray:
    fits = _local_fits(points, window, floor)
    return is_outlier(fits.residual, fits.sigma, OUTLIER_SIGMAS, floor)


def _local_fits(points: pd.DataFrame, window: float, floor: float, most_cells: float = np.inf) -> _LocalFits:
    """Each point's residual and σ. One fit serves a cell of a lattice that is fixed to the map, not to the tile."""
    x = np.array(points["x"], float)
    y = np.array(points["y"], float)
    h = np.array(points["h"], float)
    cell_side = window / _CELLS_PER_WINDOW
    centre_x = np.round(x / cell_side) * cell_side
    centre_y = np.round(y / cell_side) * cell_side
    celled = _CelledPoints(x, y, h, centre_x, centre_y)

    cell_key = pd.Index(centre_x + 1j * centre_y)  # one complex number hashes faster than two columns
    first_row_of_cell = np.flatnonzero(~cell_key.duplicated())
    stride = int(len(first_row_of_cell) / most_cells) + 1
    first_row_of_cell = first_row_of_cell[::stride].copy()

    index = build_index(x, y, window / 2)
    fits = _LocalFits(residual=np.full(len(x), np.nan), sigma=np.full(len(x), np.nan))
    work = partial(_fit_cells, index, celled, first_row_of_cell, window, floor, fits)
    in_threads(work, len(first_row_of_cell))
    return fits


@kernel
def _fit_cells(
    index: Index,
    points: _CelledPoints,
    first_row_of_cell: np.ndarray,
    window: float,
    floor: float,
    fits: _LocalFits,
    start: int,
    stop: int,
) -> None:
    """Fit the window around each cell's centre, and store the results of the points in that cell."""
    x, y, h, centre_x, centre_y = points
    for first_row in first_row_of_cell[start:stop]:
        cell_x = centre_x[first_row]
        cell_y = centre_y[first_row]
        for growth in (1, 2, 4):
            rows = within(index, cell_x, cell_y, growth * window)
            if len(rows) >= _FEWEST_POINTS:
                break
        if len(rows) < _FEWEST_POINTS:
            continue

        dx = np.empty(len(rows))
        dy = np.empty(len(rows))
        heights = np.empty(len(rows))
        lowest = np.inf
        highest = -np.inf
        for k, row in enumerate(rows):
            dx[k] = x[row] - cell_x
            dy[k] = y[row] - cell_y
            heights[k] = h[row]
            lowest = min(lowest, h[row])
            highest = max(highest, h[row])
        if highest - lowest < floor:  # too level to hold an outlier
            continue

        _, residual, _, sigma = edited_fit(biquadratic(dx, dy), heights, FIT_EDIT_SIGMAS)
        for k, row in enumerate(rows):
            if centre_x[row] == cell_x and centre_y[row] == cell_y:
                fits.residual[row] = residual[k]
                fits.sigma[row] = sigma
