"""Maps of height, error and slope by the total inverse method, corrected for the slope-induced error.

This is the end of Brisset and Rémy's chain: the two steps' sum is the apparent surface g, and its slope and curvature
give the correction to the true surface f (their Eq. 5, and Figs 5 to 7).
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firnline.corrections.closest_point import (
    MARGIN,
    STEP,
    derivatives,
    effective_height,
    nadir_shift,
    relocation_rise,
    second_order_error,
)
from firnline.corrections.relocated import altitude_of, relocation_state, require_radar
from firnline.errors import UnsuitedInput
from firnline.grids import Grid
from firnline.numerics.robust import robust_spread
from firnline.numerics.tiles import Tiled
from firnline.points import bounds_of, checked_points
from firnline.projection import Bounds, inside, pad, scale_factor, to_lonlat
from firnline.surface.inversion.cells import EDIT
from firnline.surface.inversion.two_steps import Estimate, Inversion

_UNITS_AND_NAMES = {
    "h": ("m", "surface height"),
    "h_error": ("m", "a posteriori error"),
    "slope": ("1", "surface slope"),
    "h_large": ("m", "large-scale surface of the first step"),
    "h_apparent": ("m", "height before the slope correction"),
    "h_paper": ("m", "height by the second-order slope correction"),
}
_ROUND_SPACINGS = (100, 200, 500, 1000, 2000, 5000)  # m; the last is the paper's
_NODES_ACROSS = 400  # at most, before the spacing is rounded down
_LATITUDE_BAND = 2  # degrees over which altitudes are averaged
_HELD_OUT_STRIDE = 5  # passes
_HELD_OUT_CELLS = 20  # from the middle of the survey


class _Altitudes(NamedTuple):
    """Mean altitudes by latitude, to interpolate between: an orbit's altitude varies with little else."""

    lat: np.ndarray
    altitude: np.ndarray  # m


def topography(
    points: pd.DataFrame | Tiled,
    spacing: float | None = None,
    *,
    inversion: Inversion | None = None,
    slope_correct: bool | None = None,
    altitude: float | None = None,
) -> xr.Dataset:
    """`h`, its standard error `h_error` and `slope` (metres per ground metre), NaN far from the points.

    `h_large` is the first step's surface. `count` is the number of heights in each cell of the map, and
    `outliers` the number of those that lie over five standard deviations off the surface.

    By default the slope correction is made unless the heights are already relocated. It adds `h_apparent` and
    `h_paper` (Eq. 5); `h` is then the exact inverse, f(u) = min over x of g(x) + |u − x|² / 2H. `spacing` (m)
    defaults to what the inversion resolves, and at most the paper's 5 km.
    """
    tiled = Tiled.of(points)
    grid = None if spacing is None else tiled.grid(spacing)  # a wrong spacing is refused before any work
    if inversion is None:
        inversion = Inversion.of(tiled)
    if grid is None:
        grid = tiled.grid(_usual_spacing(inversion, tiled.source.bounds))

    sample = tiled.sample()
    if slope_correct is None:
        relocated, _ = relocation_state(sample)
        slope_correct = not relocated
    if slope_correct:
        require_radar(sample)
    altitudes = _altitudes_by_latitude(sample, altitude) if slope_correct else None
    margin = MARGIN if slope_correct else STEP

    work = partial(_map_block, inversion, altitudes, margin)
    result = tiled.map_grid(work, grid, halo=inversion.halo + margin)
    if result is None or result["h"].isnull().all():
        raise UnsuitedInput(f"no node of a {grid.spacing:g} m grid lies near the points; lower the spacing")
    return result


def held_out_ratio(points: pd.DataFrame, inversion: Inversion) -> float:
    """Actual over stated error, with no truth: every fifth pass is left out of the second step, then predicted.

    It is the robust spread of the standardised differences, within 20 cells of a point amid the survey.
    """
    points = checked_points(points)
    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    middle = np.argmin(np.hypot(x - np.median(x), y - np.median(y)))
    test_area = pad((x[middle], y[middle], x[middle], y[middle]), _HELD_OUT_CELLS * inversion.short.cell)
    in_test_area = inside(x, y, test_area)

    tracks = points["track"][in_test_area].unique()
    held_out = points["track"].isin(tracks[1::_HELD_OUT_STRIDE]).to_numpy()
    if not held_out.any():
        return np.nan
    tested = points[held_out & in_test_area]
    surface = inversion.estimate(points[~held_out], bounds_of(tested))
    return robust_spread(_standardised_residuals(inversion, surface, tested))


def _usual_spacing(inversion: Inversion, bounds: Bounds) -> float:
    """A round number of metres near half a cell, and more where that would give over a thousand nodes a side."""
    left, bottom, right, top = bounds
    extent = max(right - left, top - bottom)
    wanted = max(inversion.short.cell / 2, extent / _NODES_ACROSS, _ROUND_SPACINGS[0])
    return max(spacing for spacing in _ROUND_SPACINGS if spacing <= wanted)


def _altitudes_by_latitude(sample: pd.DataFrame, altitude: float | None) -> _Altitudes:
    table = pd.DataFrame({"lat": sample["lat"].to_numpy(), "altitude": altitude_of(sample, altitude)})
    bands = table.groupby(table["lat"] // _LATITUDE_BAND).mean()
    return _Altitudes(bands["lat"].to_numpy(), bands["altitude"].to_numpy())


def _map_block(
    inversion: Inversion, altitudes: _Altitudes | None, margin: float, points: pd.DataFrame, grid: Grid
) -> xr.Dataset:
    """One block of the map, corrected for slope if there are `altitudes`. The surface is read `margin` m beyond it."""
    surface = inversion.estimate(points, pad(grid.bounds, margin))
    node_x, node_y = grid.nodes()
    covered = surface.covers(node_x, node_y)
    x = node_x[covered]
    y = node_y[covered]
    scale = scale_factor(x, y, grid.crs)

    if altitudes is None:
        fields = _uncorrected_fields(surface, x, y)
    else:
        _, lat = to_lonlat(x, y, grid.crs)
        above_surface = np.interp(lat, altitudes.lat, altitudes.altitude) - surface(x, y)
        height = effective_height(above_surface) * scale**2
        fields = _corrected_fields(surface, x, y, height)
    fields["slope"] = fields["slope"] * scale  # from map metres to ground metres
    fields["h_large"] = inversion.reference.h(x, y)

    no_height = np.isnan(fields["h"])
    variables = {}
    for name, values in fields.items():
        at_every_node = np.full(len(covered), np.nan)
        at_every_node[covered] = np.where(no_height, np.nan, values)
        variables[name] = grid.field(at_every_node, *_UNITS_AND_NAMES[name])
    return grid.dataset(**variables, **_counts(inversion, surface, points, grid))


def _uncorrected_fields(surface: Estimate, x: np.ndarray, y: np.ndarray) -> dict[str, np.ndarray]:
    gradient, _ = derivatives(surface, x, y)
    return {"h": surface(x, y), "h_error": surface.error(x, y), "slope": np.hypot(*gradient.T)}


def _corrected_fields(apparent: Estimate, x: np.ndarray, y: np.ndarray, height: np.ndarray) -> dict[str, np.ndarray]:
    """Each node was seen from a nadir downslope of it, and takes its error and its slope from there."""
    shift = nadir_shift(apparent, x, y, height)
    distance = np.hypot(*shift.T)
    nadir_x = x + np.nan_to_num(shift[:, 0])
    nadir_y = y + np.nan_to_num(shift[:, 1])
    true_h = apparent(nadir_x, nadir_y) + relocation_rise(distance, height)

    apparent_h = apparent(x, y)
    gradient, hessian = derivatives(apparent, x, y)
    return {
        "h": np.where(apparent.covers(nadir_x, nadir_y), true_h, np.nan),
        "h_error": apparent.error(nadir_x, nadir_y),
        "slope": distance / height,
        "h_apparent": apparent_h,
        "h_paper": apparent_h - second_order_error(gradient, hessian, height),  # Eq. 5
    }


def _counts(inversion: Inversion, surface: Estimate, points: pd.DataFrame, grid: Grid) -> dict[str, xr.Variable]:
    """The number of heights in each cell of the map, and of outliers among them."""
    cell = grid.cell_of(points["x"], points["y"])
    on_grid = cell >= 0
    cell = cell[on_grid]
    outlying = np.abs(_standardised_residuals(inversion, surface, points[on_grid])) > EDIT

    cell_count = grid.nx * grid.ny
    heights = np.bincount(cell, minlength=cell_count).astype(np.int32)
    outliers = np.bincount(cell[outlying], minlength=cell_count).astype(np.int32)
    return {
        "count": grid.field(heights, "1", "heights in the cell"),
        "outliers": grid.field(outliers, "1", "heights over five standard deviations off the surface"),
    }


def _standardised_residuals(inversion: Inversion, surface: Estimate, points: pd.DataFrame) -> np.ndarray:
    """Each height less the surface, over the standard deviation that the inversion expects of that difference."""
    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    residual = points["h"].to_numpy() - surface(x, y)
    expected_spread = np.hypot(surface.error(x, y), inversion.short.scatter)
    return residual / expected_spread
