"""The support of a rate: the ground over which it is a mean, described by its moments in the map and in elevation.

A cell's measured rate is the mean over its data, which may be one line through a corner. What is wanted is the mean
over its area. `rate_field` gets from the one support to the other.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import shapely

from firnline.grids import Grid
from firnline.kernels import kernel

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
        """From points that each belong to the support with their `number`, below `count`, or with −1 to none."""
        return cls(*_moments(*_writable(x, y, z, np.ones(len(x))), np.array(number, np.int64), count))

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
        number = np.array(number, np.int64)
        of_centres = type(self)(*_moments(*_writable(self.x, self.y, self.z, weight), number, count))

        def mean(values: np.ndarray) -> np.ndarray:
            return _known_means(*_writable(values, weight), number, count)

        return of_centres._replace(
            xx=of_centres.xx + mean(self.xx),
            xy=of_centres.xy + mean(self.xy),
            yy=of_centres.yy + mean(self.yy),
            zz=of_centres.zz + mean(self.zz),
        )


def _writable(*arrays: np.ndarray) -> list[np.ndarray]:
    """pandas gives read-only arrays, for each mix of which a kernel would be compiled anew."""
    return [np.require(values, float, ["C", "W"]) for values in arrays]


@kernel
def _moments(
    x: np.ndarray, y: np.ndarray, z: np.ndarray, weight: np.ndarray, number: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    """The fields of `Supports`, for weighted points."""
    mean_x = _known_means(x, weight, number, count)
    mean_y = _known_means(y, weight, number, count)
    mean_z = _known_means(z, weight, number, count)
    xx = _covariances(x, mean_x, x, mean_x, weight, number)
    xy = _covariances(x, mean_x, y, mean_y, weight, number)
    yy = _covariances(y, mean_y, y, mean_y, weight, number)
    zz = _covariances(z, mean_z, z, mean_z, weight, number)
    return mean_x, mean_y, xx, xy, yy, mean_z, zz


@kernel
def _covariances(
    a: np.ndarray, mean_a: np.ndarray, b: np.ndarray, mean_b: np.ndarray, weight: np.ndarray, number: np.ndarray
) -> np.ndarray:
    products = np.empty(len(a))
    for point, support in enumerate(number):
        if support >= 0:
            products[point] = (a[point] - mean_a[support]) * (b[point] - mean_b[support])
    return _known_means(products, weight, number, len(mean_a))


@kernel
def _known_means(values: np.ndarray, weight: np.ndarray, number: np.ndarray, count: int) -> np.ndarray:
    """The weighted mean of the finite values with each number; NaN of none."""
    means = np.zeros(count)
    total_weight = np.zeros(count)
    for point, support in enumerate(number):
        if support >= 0 and np.isfinite(values[point]):
            means[support] += weight[point] * values[point]
            total_weight[support] += weight[point]
    for support in range(count):
        means[support] /= total_weight[support]
    return means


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
    `cell[number]`, or with −1 in none.
    """
    centre_x, centre_y = cell_centres(grid, cell)
    data = _counts_in_subcells(*_writable(x, y, centre_x, centre_y), number, float(grid.spacing))

    area = np.ones(data.shape, bool)
    if outline is not None:
        subcell_x = centre_x[:, None, None] + grid.spacing * _SUBCELL_CENTRES
        subcell_y = centre_y[:, None, None] + grid.spacing * _SUBCELL_CENTRES[:, None]
        area = shapely.contains_xy(outline, subcell_x, subcell_y) | (data > 0)

    difference = data / data.sum(axis=(1, 2), keepdims=True) - area / area.sum(axis=(1, 2), keepdims=True)
    steps = np.subtract.outer(np.arange(SUBCELLS), np.arange(SUBCELLS))
    correlation = np.exp(-(steps**2) / 2)  # along either axis
    flat = difference.reshape(-1, SUBCELLS**2)
    return np.sum(flat * (flat @ np.kron(correlation, correlation)), axis=1)


@kernel
def _counts_in_subcells(
    x: np.ndarray, y: np.ndarray, centre_x: np.ndarray, centre_y: np.ndarray, number: np.ndarray, spacing: float
) -> np.ndarray:
    counts = np.zeros((len(centre_x), SUBCELLS, SUBCELLS))
    for point, cell in enumerate(number):
        if cell >= 0:
            column = _subcell((x[point] - centre_x[cell]) / spacing)
            row = _subcell((y[point] - centre_y[cell]) / spacing)
            counts[cell, row, column] += 1
    return counts


@kernel(inline="always")
def _subcell(cells_from_centre: float) -> int:
    return min(max(int((cells_from_centre + 0.5) * SUBCELLS), 0), SUBCELLS - 1)
