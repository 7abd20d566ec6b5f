"""The geometry of the first return: where a surface comes closest to a satellite (Brisset and Rémy, "Slope error").

A point d metres from nadir is d² / 2H further from the satellite than a point of the same height at nadir. So with
f the true surface and g the apparent one, which nadir heights trace:

    g(x) = max over d of f(x + d) − |d|² / 2H        `closest_shift`
    f(x) = min over d of g(x + d) + |d|² / 2H        `nadir_shift`

The paper expands these to second order, as its Eqs 1 and 5: `second_order_error`. Its Eqs 2 to 4 only lead from the
one to the other.

`height` is H: the satellite's `effective_height` times the square of the map's scale factor, so that every formula
holds in map metres.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from firnline.corrections.spline import Surface
from firnline.grids import Grid
from firnline.kernels import in_threads, kernel
from firnline.projection import EARTH_RADIUS, pad

REACH = 20_000.0
"""Metres from nadir within which the first return is sought: a slope of 1.6°, twice the antenna's half beam."""

STEP = 500.0
"""Metres between the heights that are searched: a third of the pulse-limited footprint."""

MARGIN = REACH + 4 * STEP
"""Metres around a point within which a search may ask for the surface."""

_BLOCK = 100_000.0  # m; the side of the squares of points that share one raster
_LEAST_DENOMINATOR = 0.05  # of Eqs 1 and 5, which are unbounded where it is 0


def effective_height(height: Any, flat: bool = False) -> np.ndarray:
    """H / (1 + H / R), in metres: the height over a flat Earth that acts as H does over the round one.

    The paper's Earth is `flat`.

    >>> round(float(effective_height(800e3)))
    710752
    """
    height = np.asarray(height, float)
    if flat:
        return height
    return height / (1 + height / EARTH_RADIUS)


def relocation_rise(distance: Any, height: Any) -> np.ndarray:
    """d² / 2H: how far above the apparent height the surface lies, at a closest point d metres from nadir.

    >>> float(relocation_rise(4000, 800e3))
    10.0
    """
    return np.square(distance) / (2 * height)


def derivatives(surface: Surface, x: np.ndarray, y: np.ndarray, step: float = STEP) -> tuple[np.ndarray, np.ndarray]:
    """The gradient (n, 2) and Hessian (n, 2, 2), in 1/m, of the biquadratic through nine heights `step` apart.

    These are the paper's "nine neighbouring grid points". North is the map's y.
    """
    centre = surface(x, y)
    east = surface(x + step, y)
    west = surface(x - step, y)
    north = surface(x, y + step)
    south = surface(x, y - step)
    north_east = surface(x + step, y + step)
    south_east = surface(x + step, y - step)
    north_west = surface(x - step, y + step)
    south_west = surface(x - step, y - step)

    gradient = np.stack([east - west, north - south], axis=-1) / (2 * step)
    xx = east - 2 * centre + west
    yy = north - 2 * centre + south
    xy = (north_east - south_east - north_west + south_west) / 4
    hessian = np.stack([xx, xy, xy, yy], axis=-1).reshape(-1, 2, 2) / step**2
    return gradient, hessian


def principal(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest curvature. Unlike numpy's eigenvalues, it lets NaN through."""
    xx = hessian[:, 0, 0]
    xy = hessian[:, 0, 1]
    yy = hessian[:, 1, 1]
    mean = (xx + yy) / 2
    half_difference = np.hypot((xx - yy) / 2, xy)
    return mean - half_difference, mean + half_difference


def second_order_error(gradient: np.ndarray, hessian: np.ndarray, height: np.ndarray) -> np.ndarray:
    """g − f in metres, from the slope and curvature of the apparent surface g: Eq. 5.

        in one dimension    g − f = (H/2) g′² / (1 + H g″)
        in two              g − f = (H/2) ∇gᵀ (I + H ∇∇g)⁻¹ ∇g

    Given ∇f and −∇∇f instead, it is Eq. 1: g − f = (H/2) f′² / (1 − H f″). Both have lost the square in print, as the
    errors that the paper quotes for slopes of 1, 2 and 5 m/km show:

    >>> slopes = np.array([[0.001, 0], [0, 0.002], [0.003, 0.004]])
    >>> second_order_error(slopes, np.zeros((3, 2, 2)), np.full(3, 800e3)).round(6).tolist()
    [0.4, 1.6, 10.0]
    """
    shift = _second_order_shift(gradient, hessian, height)
    return np.sum(gradient * shift, axis=1) / 2


def _second_order_shift(gradient: np.ndarray, hessian: np.ndarray, height: np.ndarray) -> np.ndarray:
    """(I + H ∇∇g)⁻¹ H ∇g, for each row; NaN where that matrix is not safely positive."""
    numerator = height[:, None] * gradient
    denominator = np.eye(2) + height[:, None, None] * hessian
    least_eigenvalue, _ = principal(denominator)
    bounded = least_eigenvalue > _LEAST_DENOMINATOR

    shift = np.full(gradient.shape, np.nan)
    shift[bounded] = np.linalg.solve(denominator[bounded], numerator[bounded, :, None])[..., 0]
    return shift


def closest_shift(surface: Surface, x: np.ndarray, y: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The shift d, (n, 2), from each nadir that maximises surface(nadir + d) − |d|² / 2H.

    All heights within `REACH` are compared, so the rim of a hollow is found as well; a Newton step then refines
    the best. The shift is NaN if that lies at the limit of the search or of the surface.

    >>> closest_shift(lambda x, y: 0.002 * x, np.zeros(1), np.zeros(1), np.array([800e3])).round().tolist()
    [[1600.0, 0.0]]
    """
    nadirs = np.column_stack([x, y])
    shift = np.full(nadirs.shape, np.nan)
    blocks = pd.DataFrame(nadirs // _BLOCK, columns=["column", "row"])
    for rows in blocks.groupby(["column", "row"]).indices.values():
        coarse_shift = _shift_to_best_node(surface, nadirs[rows], height[rows])
        shift[rows] = _refined(surface, nadirs[rows], height[rows], coarse_shift)

    within_search = np.hypot(*shift.T) < REACH - 2 * STEP
    shift[~within_search] = np.nan
    return shift


def nadir_shift(apparent: Surface, x: np.ndarray, y: np.ndarray, height: np.ndarray) -> np.ndarray:
    """The inverse of `closest_shift`: from each place to the nadir whose echo it sent.

    That shift d minimises apparent(place + d) + |d|² / 2H, and the minimum is the true height of the place.
    """

    def upside_down(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return -apparent(x, y)

    return closest_shift(upside_down, x, y, height)


def _shift_to_best_node(surface: Surface, nadirs: np.ndarray, height: np.ndarray) -> np.ndarray:
    """From each nadir to the node of a `STEP` grid that is closest to the satellite; NaN if none has a height."""
    left, bottom = nadirs.min(axis=0)
    right, top = nadirs.max(axis=0)
    bounds = pad((left, bottom, right, top), REACH + 2 * STEP)
    grid = Grid.covering(bounds, STEP, "")
    raster = surface(*grid.nodes()).reshape(grid.shape)

    origin = np.array([grid.x0, grid.y0])
    nadir_nodes = (nadirs - origin) / STEP
    drop = relocation_rise(STEP, height)
    best_nodes = np.full(nadirs.shape, np.nan)
    in_threads(partial(_search, raster, nadir_nodes, drop, best_nodes), len(nadirs))
    return best_nodes * STEP + origin - nadirs


def _refined(surface: Surface, nadirs: np.ndarray, height: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The shift after one Newton step, of a node at most, toward ∇f = d / H; NaN at the edge of the surface."""
    x, y = (nadirs + np.nan_to_num(shift)).T
    gradient, hessian = derivatives(surface, x, y)
    excess_slope = gradient - shift / height[:, None]
    newton_step = np.nan_to_num(_second_order_shift(excess_slope, -hessian, height))

    refined = shift + np.clip(newton_step, -STEP, STEP)
    at_edge = np.isnan(gradient).any(axis=1)
    refined[at_edge] = np.nan
    return refined


@kernel
def _search(raster: np.ndarray, nadirs: np.ndarray, drop: np.ndarray, best: np.ndarray, start: int, stop: int) -> None:
    """Write to `best` each nadir's column and row with the greatest height less `drop` times the squared distance."""
    reach = int(REACH / STEP)
    for point in range(start, stop):
        nadir_column = nadirs[point, 0]
        nadir_row = nadirs[point, 1]
        highest = -np.inf
        for row in range(int(nadir_row) - reach, int(nadir_row) + reach + 1):
            for column in range(int(nadir_column) - reach, int(nadir_column) + reach + 1):
                squared_distance = (row - nadir_row) ** 2 + (column - nadir_column) ** 2
                apparent_height = raster[row, column] - drop[point] * squared_distance
                if apparent_height > highest:
                    highest = apparent_height
                    best[point, 0] = column
                    best[point, 1] = row
