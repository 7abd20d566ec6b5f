"""The support of a rate: the ground over which it is a mean, described by its moments in the map and in elevation.

A cell's measured rate is the mean over its data, which may be one line through a corner. What is wanted is the mean
over its area. `rate_field` gets from the one support to the other.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import shapely

from firnline.grids import Grid

SUBCELLS = 8
"""The parts along a cell's side in which `unevenness` counts the data."""

_SUBCELL_CENTRES = (np.arange(SUBCELLS) + 0.5) / SUBCELLS - 0.5  # in cells, from the centre


class Supports(NamedTuple):
    """An element a support. Means are in metres, and variances and the covariance in m². z is NaN where unknown."""

    x: np.ndarray
    y: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    z: np.ndarray
    zz: np.ndarray

    @classmethod
    def of_points(cls, x: np.ndarray, y: np.ndarray, z: np.ndarray, number: np.ndarray, count: int) -> Self:
        """From points that each belong to the support with their `number`, below `count`."""
        no_extent = np.zeros(len(x))
        points = cls(x, y, no_extent, no_extent, no_extent, z, no_extent)
        return points.merged(number, np.ones(len(x)), count)

    @classmethod
    def of_squares(cls, x: np.ndarray, y: np.ndarray, side: float) -> Self:
        """Whole cells with these centres, of unknown elevation."""
        variance = np.full(len(x), side**2 / 12)
        unknown = np.full(len(x), np.nan)
        return cls(
            np.array(x, float), np.array(y, float), variance, 0 * variance, variance.copy(), unknown, unknown + 0
        )

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """One after the other."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(moment[rows] for moment in self))

    def merged(self, number: np.ndarray, weight: np.ndarray, count: int) -> Self:
        """The unions of the supports that share a `number`. A union of none is NaN."""

        def mean(values: np.ndarray) -> np.ndarray:
            is_known = np.isfinite(values)
            total = np.bincount(number[is_known], (weight * values)[is_known], count)
            total_weight = np.bincount(number[is_known], weight[is_known], count)
            return total / np.where(total_weight > 0, total_weight, np.nan)

        x = mean(self.x)
        y = mean(self.y)
        z = mean(self.z)
        dx = self.x - x[number]
        dy = self.y - y[number]
        dz = self.z - z[number]
        return type(self)(
            x=x,
            y=y,
            xx=mean(self.xx + dx**2),
            xy=mean(self.xy + dx * dy),
            yy=mean(self.yy + dy**2),
            z=z,
            zz=mean(self.zz + dz**2),
        )


def cell_centres(grid: Grid, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x and y of the cells with these flat indices."""
    row, column = np.divmod(cell, grid.nx)
    return grid.x[column], grid.y[row]


def unevenness(
    x: np.ndarray,
    y: np.ndarray,
    number: np.ndarray,
    cell: np.ndarray,
    grid: Grid,
    outline: shapely.Geometry | None = None,
) -> np.ndarray:
    """How unevenly points cover each `cell`, or its part within an `outline`: 0 if evenly, and 0.2 for one line.

    It is the variance of the points' mean less the area's mean, for a field of variance 1 that is correlated over an
    eighth of a cell. Moments cannot show it: three parallel lines have those of a full cell. A point lies in
    `cell[number]`.
    """
    centre_x, centre_y = cell_centres(grid, cell)
    column = _subcell((x - centre_x[number]) / grid.spacing)
    row = _subcell((y - centre_y[number]) / grid.spacing)
    place = (number * SUBCELLS + row) * SUBCELLS + column
    data = np.bincount(place, minlength=len(cell) * SUBCELLS**2).reshape(-1, SUBCELLS, SUBCELLS)

    area = np.ones(data.shape, bool)
    if outline is not None:
        subcell_x = centre_x[:, None, None] + grid.spacing * _SUBCELL_CENTRES
        subcell_y = centre_y[:, None, None] + grid.spacing * _SUBCELL_CENTRES[:, None]
        area = shapely.contains_xy(outline, subcell_x, subcell_y) | (data > 0)

    difference = data / data.sum(axis=(1, 2), keepdims=True) - area / area.sum(axis=(1, 2), keepdims=True)
    steps = np.subtract.outer(np.arange(SUBCELLS), np.arange(SUBCELLS))
    correlation = np.exp(-(steps**2) / 2)  # along either axis
    smoothed = correlation @ difference @ correlation
    return np.sum(difference * smoothed, axis=(1, 2))


def _subcell(cells_from_centre: np.ndarray) -> np.ndarray:
    return np.clip(((cells_from_centre + 0.5) * SUBCELLS).astype(int), 0, SUBCELLS - 1)
