"""Wild heights: those far from an edited biquadratic surface through their neighbours."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from firnline.kernels import in_threads, kernel
from firnline.numerics.least_squares import biquadratic, edited_fit
from firnline.numerics.nearest import neighbour_distance
from firnline.numerics.neighbours import Index, build_index, within

_SIGMAS = 6.0
_FEWEST = 16  # points that a window needs; it doubles twice to find them
_WIDEST = 20_000.0  # m


@dataclass(frozen=True)
class Screen:
    """A height is wild if it is more than 6σ, and more than `floor`, from the fit within `window` of it."""

    window: float  # m
    floor: float  # m

    @classmethod
    def suited_to(cls, points: pd.DataFrame) -> Self:
        """A window of about 40 points, and a floor of 6 times the usual σ, or 1 m."""
        window = float(np.clip(np.round(np.median(neighbour_distance(points, 40))), 50, _WIDEST))
        sigma = _local_fits(points, window, 0.0, most_cells=1000)[1]
        usual = np.nanmedian(sigma) if np.isfinite(sigma).any() else 0.0
        return cls(window, max(_SIGMAS * float(usual), 1.0))

    @property
    def _wide(self) -> float:
        """A run or a patch of wild heights agrees with itself, and stands out only in a wider window."""
        return min(10 * self.window, _WIDEST)

    @property
    def reach(self) -> float:
        """How far away, in metres, a point can bear on the verdict on another."""
        return 4.5 * (self.window + self._wide)

    def wild(self, points: pd.DataFrame) -> np.ndarray:
        """Which rows are wild. A point with too few neighbours to be judged passes."""
        relief = max(self._wide / 40, 100.0, self.floor)  # what real ice may stand above so wide a fit
        wild = _stands_out(points, self._wide, relief)
        wild[~wild] = _stands_out(points.loc[~wild, ["x", "y", "h"]], self.window, self.floor)
        return wild


def _stands_out(points: pd.DataFrame, window: float, floor: float) -> np.ndarray:
    residual, sigma = _local_fits(points, window, floor)
    return np.abs(residual) > np.maximum(_SIGMAS * sigma, floor)


def _local_fits(points: pd.DataFrame, window: float, floor: float, most_cells: float = np.inf) -> np.ndarray:
    """Each point's residual and σ. One fit serves a cell of a lattice that is fixed to the map, not to the tile."""
    x, y, h = (np.array(points[name], float) for name in "xyh")
    cell = window / 1.5
    centre_x, centre_y = np.round(x / cell) * cell, np.round(y / cell) * cell
    firsts = np.flatnonzero(~pd.Index(centre_x + 1j * centre_y).duplicated())
    firsts = firsts[:: int(len(firsts) / most_cells) + 1].copy()
    result = np.full((2, len(x)), np.nan)
    work = partial(
        _fit_cells, build_index(x, y, window / 2), x, y, h, centre_x, centre_y, firsts, window, floor, result
    )
    in_threads(work, len(firsts))
    return result


@kernel
def _fit_cells(
    index: Index,
    x: np.ndarray,
    y: np.ndarray,
    h: np.ndarray,
    centre_x: np.ndarray,
    centre_y: np.ndarray,
    firsts: np.ndarray,
    window: float,
    floor: float,
    result: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for first in firsts[start:stop]:
        east, north = centre_x[first], centre_y[first]
        for growth in (1, 2, 4):
            rows = within(index, east, north, growth * window)
            if len(rows) >= _FEWEST:
                break
        local, lowest, highest = np.empty((3, len(rows))), np.inf, -np.inf
        for k, row in enumerate(rows):
            local[0, k], local[1, k], local[2, k] = x[row] - east, y[row] - north, h[row]
            lowest, highest = min(lowest, h[row]), max(highest, h[row])
        if len(rows) >= _FEWEST and highest - lowest >= floor:
            _, residual, _, sigma = edited_fit(biquadratic(local[0], local[1]), local[2], 3.0)
            for k, row in enumerate(rows):
                if centre_x[row] == east and centre_y[row] == north:
                    result[0, row], result[1, row] = residual[k], sigma
