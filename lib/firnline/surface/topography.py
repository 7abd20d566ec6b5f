"""Maps of height, error and slope by the total inverse method, corrected for the slope-induced error."""

from functools import partial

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
from firnline.corrections.relocated import altitude_of, relocation_state
from firnline.errors import UnsuitedInput
from firnline.grids import Grid
from firnline.numerics.robust import robust_spread
from firnline.numerics.tiles import Tiled
from firnline.points import bounds_of
from firnline.projection import Bounds, inside, pad, scale_factor, to_lonlat
from firnline.surface.inversion.collocation import EDIT
from firnline.surface.inversion.two_steps import Estimate, Inversion

_FIELDS = {
    "h": ("m", "surface height"),
    "h_error": ("m", "a posteriori error"),
    "slope": ("1", "surface slope"),
    "h_large": ("m", "large-scale surface of the first step"),
    "h_apparent": ("m", "height before the slope correction"),
    "h_paper": ("m", "height by the second-order slope correction"),
}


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
    `h_paper` (Eq. 5); `h` is then the exact inverse, f(u) = min over x of g(x) + |u − x|² / 2H. `spacing`
    defaults to what the inversion resolves, and at most the paper's 5 km.
    """
    tiled = Tiled.of(points)
    grid = None if spacing is None else tiled.grid(spacing)  # a wrong spacing is refused before any work
    inversion, sample = inversion or Inversion.of(tiled), tiled.sample()
    grid = grid or tiled.grid(_usual_spacing(inversion, tiled.source.bounds))
    correct = not relocation_state(sample)[0] if slope_correct is None else slope_correct
    work = partial(_map_block, inversion, _altitude_by_latitude(sample, altitude) if correct else None)
    result = tiled.map_grid(work, grid, halo=inversion.halo + (MARGIN if correct else STEP))
    if result is None or result["h"].isnull().all():
        raise UnsuitedInput(f"no node of a {grid.spacing:g} m grid lies near the points; lower the spacing")
    return result


def _usual_spacing(inversion: Inversion, bounds: Bounds) -> float:
    """A round number near half a cell, and more where that would give over a thousand nodes a side."""
    most = max(inversion.short.cell / 2, (bounds[2] - bounds[0]) / 400, (bounds[3] - bounds[1]) / 400, 100)
    return max(step for step in (100, 200, 500, 1000, 2000, 5000) if step <= most)


def _altitude_by_latitude(sample: pd.DataFrame, altitude: float | None) -> np.ndarray:
    """Latitudes and mean altitudes, to interpolate between: an orbit's altitude varies with little else."""
    table = pd.DataFrame({"lat": sample["lat"].to_numpy(), "altitude": altitude_of(sample, altitude)})
    return table.groupby(table["lat"] // 2).mean().to_numpy().T


def _map_block(inversion: Inversion, altitudes: np.ndarray | None, points: pd.DataFrame, grid: Grid) -> xr.Dataset:
    surface = inversion.estimate(points, pad(grid.bounds, STEP if altitudes is None else MARGIN))
    x, y = grid.nodes()
    near = surface.covers(x, y)
    x, y, scale = x[near], y[near], scale_factor(x[near], y[near], grid.crs)
    if altitudes is None:
        slope = np.hypot(*derivatives(surface, x, y)[0].T)
        values = {"h": surface(x, y), "h_error": surface.error(x, y), "slope": slope}
    else:
        above = np.interp(to_lonlat(x, y, grid.crs)[1], altitudes[0], altitudes[1]) - surface(x, y)
        values = _corrected(surface, x, y, effective_height(above) * scale**2)
    values |= {"slope": values["slope"] * scale, "h_large": inversion.reference.h(x, y)}
    fields = np.full((len(values), len(near)), np.nan)
    fields[:, near] = np.where(np.isnan(values["h"]), np.nan, list(values.values()))
    variables = {name: grid.field(field, *_FIELDS[name]) for name, field in zip(values, fields, strict=True)}
    return grid.dataset(**variables, **_counts(inversion, surface, points, grid))


def _corrected(surface: Estimate, x: np.ndarray, y: np.ndarray, height: np.ndarray) -> dict[str, np.ndarray]:
    """Each node was seen from a nadir downslope of it, and takes its error and its slope from there."""
    shift = nadir_shift(surface, x, y, height)
    distance, nadir = np.hypot(*shift.T), (x + np.nan_to_num(shift[:, 0]), y + np.nan_to_num(shift[:, 1]))
    return {
        "h": np.where(surface.covers(*nadir), surface(*nadir) + relocation_rise(distance, height), np.nan),
        "h_error": surface.error(*nadir),
        "slope": distance / height,
        "h_apparent": surface(x, y),
        "h_paper": surface(x, y) - second_order_error(*derivatives(surface, x, y), height),
    }


def _counts(inversion: Inversion, surface: Estimate, points: pd.DataFrame, grid: Grid) -> dict[str, xr.Variable]:
    points = points[grid.cell_of(points["x"], points["y"]) >= 0]
    cell, wild = grid.cell_of(points["x"], points["y"]), np.abs(_scores(inversion, surface, points)) > EDIT
    count, outliers = (np.bincount(of, minlength=grid.nx * grid.ny).astype(np.int32) for of in (cell, cell[wild]))
    return {
        "count": grid.field(count, "1", "heights in the cell"),
        "outliers": grid.field(outliers, "1", "heights over five standard deviations off the surface"),
    }


def _scores(inversion: Inversion, surface: Estimate, points: pd.DataFrame) -> np.ndarray:
    """Each height less the surface, over the standard deviation that the inversion expects of that difference."""
    x, y, h = (points[name].to_numpy() for name in "xyh")
    return (h - surface(x, y)) / np.hypot(surface.error(x, y), inversion.short.scatter)


def held_out_ratio(points: pd.DataFrame, inversion: Inversion) -> float:
    """Actual over stated error, with no truth: every fifth pass is left out of the second step, then predicted.

    It is the robust spread of the standardised differences, within 20 cells of a point amid the survey.
    """
    x, y = points["x"].to_numpy(), points["y"].to_numpy()
    middle = np.argmin(np.hypot(x - np.median(x), y - np.median(y)))
    near = inside(x, y, pad((x[middle], y[middle], x[middle], y[middle]), 20 * inversion.short.cell))
    held = points["track"].isin(points["track"][near].unique()[1::5]).to_numpy()
    if not held.any():
        return np.nan
    tested = points[held & near]
    return robust_spread(_scores(inversion, inversion.estimate(points[~held], bounds_of(tested)), tested))
