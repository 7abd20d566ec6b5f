"""Terrain models from altimeter heights: screen, fit a variogram, krige (Herzfeld, section 3.3).

`fit_terrain` takes every setting from the data, once. `terrain_model` then maps any points on any grid with
them, so that sheets, tiles and epochs share one variogram. `cross_validate` checks the errors that it states.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.geostat.covariance import PRESETS, Covariance, Model
from firnline.geostat.kriging import Kriged
from firnline.geostat.outliers import Screen
from firnline.geostat.variogram_model import Structure, fit_structure
from firnline.grids import Grid, grid_crs, sample
from firnline.numerics.neighbours import nearest, search_index
from firnline.numerics.robust import robust_spread
from firnline.numerics.sampling import neighbour_distance, sampling_step
from firnline.numerics.tiles import Tiled
from firnline.points import bounds_of, checked_points, crs_of
from firnline.projection import inside, pad, transform

_FEWEST_POINTS = 3
_FEWEST_IN_CLASS = 200  # points that a class needs for a variogram of its own
_LEAST_RADIUS_STEPS = 8  # along-track sampling steps that the default search radius spans, at least
_LEAST_RADIUS_CELLS = 2
_LEAST_VARIOGRAM_STEPS = 12  # along-track sampling steps that the variogram spans, at least

_GAP_PROBES = 2000  # random places from which the distance to the nearest point is measured
_WIDEST_SURVEYED_SQUARE = 25_000  # m
_WIDEST_GAP = 50_000  # m

_TOLERATED_ERROR = 100  # m; a node is left empty if its error passes both this and a tenth of the range of heights


@dataclass(frozen=True, eq=False)
class TerrainFit:
    """All that kriging a survey needs. Where `classes` has a value in `by_class`, that variogram model applies."""

    structure: Structure  # the variogram model of the whole survey
    search_radius: float  # m
    screen: Screen  # finds the outliers
    classes: xr.DataArray | None = None
    by_class: dict[int, Structure] = field(default_factory=dict)
    margin: float = np.inf  # m; how far a map reaches beyond the points, at nodes that they do not surround
    max_error: float = np.inf  # m; nodes that are less well known stay empty

    @property
    def covariance(self) -> Covariance:
        """The covariance of the whole survey's variogram model."""
        return self.structure.covariance

    @property
    def halo(self) -> float:
        """How far away, in metres, a point can bear on a node."""
        return self.search_radius + self.screen.reach


def fit_terrain(
    points: pd.DataFrame | Tiled,
    spacing: float = 3000,
    *,
    model: Model = "gaussian",
    preset: str | None = None,
    nugget: float | None = None,
    partial_sill: float | None = None,
    practical_range: float | None = None,
    search_radius: float | None = None,
    classes: xr.DataArray | None = None,
) -> TerrainFit:
    """The settings for maps of this `spacing` (m). What is None comes from the `preset`, else from the points.

    `nugget` (m²), `partial_sill` (m²) and `practical_range` (m) are C0, C1 and a of Herzfeld's Eq. 4.
    `classes` is a (y, x) field of whole numbers. Each class that holds 200 points gets a variogram of its own.
    Unless `search_radius` (m) is given, maps are not extrapolated past the practical range, nor to where the error
    passes both 100 m and a tenth of the range of the heights.
    """
    require_positive(spacing=spacing, search_radius=search_radius)
    fixed = _with_preset(preset, nugget=nugget, partial_sill=partial_sill, practical_range=practical_range)
    table = Tiled.of(points).sample()
    if len(table) < _FEWEST_POINTS:
        raise UnsuitedInput(f"a terrain model needs at least {_FEWEST_POINTS} points, and there are {len(table)}")

    screen = Screen.suited_to(table)
    table = table[~screen.flag_outliers(table)]

    step = sampling_step(table)
    default_radius = max(_track_gap(table), _LEAST_RADIUS_STEPS * step, _LEAST_RADIUS_CELLS * spacing)
    longest_lag = max(default_radius, _LEAST_VARIOGRAM_STEPS * step)

    by_class = {}
    if classes is not None:
        class_of_point = _class_at(classes, table["x"], table["y"], crs_of(table))
        for number, members in table.groupby(class_of_point):
            if len(members) >= _FEWEST_IN_CLASS:
                by_class[int(number)] = fit_structure(members, step, longest_lag, model, **fixed)
    variogram_model = fit_structure(table, step, longest_lag, model, **fixed)

    if search_radius:
        return TerrainFit(variogram_model, float(search_radius), screen, classes, by_class)
    margin = max(variogram_model.covariance.practical_range, spacing)
    max_error = max(np.ptp(table["h"]) / 10, _TOLERATED_ERROR)
    return TerrainFit(variogram_model, float(default_radius), screen, classes, by_class, margin, max_error)


def _with_preset(preset: str | None, **parameters: float | None) -> dict[str, Any]:
    """The variogram's parameters, with those that are None taken from the preset if there is one."""
    if preset is None:
        return parameters
    if preset not in PRESETS:
        raise InputError(f"preset must be {' or '.join(PRESETS)}, not {preset!r}")
    for name, value in parameters.items():
        if value is None:
            parameters[name] = getattr(PRESETS[preset], name)
    return parameters


def _track_gap(points: pd.DataFrame) -> float:
    """A distance in metres that spans the usual gap between tracks, and no more, so that real holes stay empty.

    It is 5 times the upper quartile of the distance to the nearest point over the surveyed area, and 50 km at most.
    """
    distance = neighbour_distance(points, 1, _random_surveyed_places(points))
    gap = np.round(5 * np.quantile(distance, 0.75), -2)
    return float(min(gap, _WIDEST_GAP))


def _random_surveyed_places(points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """x and y of places scattered over the survey. A square with a point in it counts as surveyed."""
    left, bottom, right, top = bounds_of(points)
    side = np.clip(max(right - left, top - bottom) / 6, 1, _WIDEST_SURVEYED_SQUARE)
    column = (points["x"].to_numpy() - left) // side
    row = (points["y"].to_numpy() - bottom) // side
    surveyed = np.unique(column + 1j * row)  # pairs sort far faster as complex numbers than as rows

    rng = np.random.default_rng(0)
    squares = rng.choice(surveyed, _GAP_PROBES)
    corner_x = left + side * squares.real
    corner_y = bottom + side * squares.imag
    width = np.minimum(side, right - corner_x)
    height = np.minimum(side, top - corner_y)
    x = corner_x + width * rng.random(_GAP_PROBES)
    y = corner_y + height * rng.random(_GAP_PROBES)
    return x, y


def _class_at(classes: xr.DataArray, x: Any, y: Any, crs: str) -> np.ndarray:
    """The class at places given in `crs`; NaN off the raster."""
    raster_x, raster_y = transform(x, y, crs, grid_crs(classes))
    return np.round(sample(classes, raster_x, raster_y, "nearest"))


def model_table(fit: TerrainFit) -> pd.DataFrame:
    """A row for each variogram model: the one in use, the paper's alone where it differs, and those of the classes."""
    models = {"in use": fit.structure}
    if fit.structure.prior:
        models["Eq. 4 alone"] = fit.structure.plain()
    for number, model in fit.by_class.items():
        models[f"class {number}"] = model

    rows = {}
    for name, model in models.items():
        covariance = model.covariance
        rows[name] = {
            "nugget (m²)": covariance.nugget,
            "partial sill (m²)": covariance.partial_sill,
            "practical range (km)": covariance.practical_range / 1000,
            "nugget ratio": covariance.nugget_ratio,
            "slope (m/km)": 1000 * covariance.slope,
            "pass error (m)": model.pass_variance**0.5,
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def terrain_model(points: pd.DataFrame | Tiled, grid: Grid, fit: TerrainFit) -> xr.Dataset | None:
    """The surface `h` (m), its standard error `h_error` (m), and the number of `outliers` dropped in each cell.

    Nodes with no point within the search radius are NaN; if that is all of them, the result is None.
    """
    return terrain_models(points, [grid], fit).get(grid)


def terrain_models(points: pd.DataFrame | Tiled, grids: Iterable[Grid], fit: TerrainFit) -> dict[Grid, xr.Dataset]:
    """The `terrain_model` of each grid that has one."""
    map_block = partial(_map_block, fit=fit)
    dems = Tiled.of(points).map_grids(map_block, grids, fit.halo)
    return {grid: dem for grid, dem in dems.items() if dem["h"].notnull().any()}


def _map_block(points: pd.DataFrame, block: Grid, fit: TerrainFit) -> xr.Dataset | None:
    """The terrain model of one tile of a grid, from the points in and around it."""
    # Points that were loaded in another projection come from a wider box than the halo.
    in_reach = inside(points["x"], points["y"], pad(block.bounds, fit.halo))
    points = points[in_reach]
    if points.empty:
        return None

    is_outlier = fit.screen.flag_outliers(points)
    kept = points[~is_outlier]
    x, y = block.nodes()
    kriged = _krige_checked(kept, x, y, fit)
    mapped = _is_supported(kept, x, y, fit) & (kriged.error <= fit.max_error)
    h = np.where(mapped, kriged.estimate, np.nan)
    error = np.where(mapped, kriged.error, np.nan)

    outlier_cells = block.cell_of(points["x"][is_outlier], points["y"][is_outlier])
    outlier_count = np.bincount(outlier_cells[outlier_cells >= 0], minlength=len(x))
    return block.dataset(
        h=block.field(h, "m", "surface height above the WGS84 ellipsoid"),
        h_error=block.field(error, "m", "standard error of the surface height"),
        outliers=block.field(outlier_count.astype(np.int32), "1", "outliers dropped in the cell"),
    )


def _is_supported(points: pd.DataFrame, x: np.ndarray, y: np.ndarray, fit: TerrainFit) -> np.ndarray:
    """Which places have a point in every quadrant, or one within the margin."""
    if points.empty:
        return np.zeros(len(x), bool)
    index = search_index(points["x"], points["y"])
    one_per_quadrant = nearest(index, x, y, 4, fit.search_radius, quadrants=True)
    surrounded = (one_per_quadrant >= 0).all(axis=1)
    closest = nearest(index, x, y, 1, min(fit.margin, fit.search_radius))
    within_margin = closest[:, 0] >= 0
    return surrounded | within_margin


def krige_points(
    points: pd.DataFrame,
    x: np.ndarray,
    y: np.ndarray,
    fit: TerrainFit,
    *,
    leave_out: np.ndarray | None = None,
    weights: bool = False,
) -> Kriged:
    """The surface at any places (Herzfeld, Eqs 8 and 9), from points that are already screened.

    `leave_out` gives for each place a track that it must not use. With `weights`, the result holds the rows of the
    points that each place used, and their weights.
    """
    # The entrance check may reorder rows and renumber tracks, but the caller knows them as they were given.
    checked = checked_points(points.assign(given_row=np.arange(len(points))))
    given_row = checked["given_row"].to_numpy()
    if leave_out is not None and "track" in points:
        checked = checked.assign(track=points["track"].to_numpy()[given_row])

    kriged = _krige_checked(checked, x, y, fit, leave_out=leave_out, weights=weights)
    used = kriged.rows >= 0
    kriged.rows[used] = given_row[kriged.rows[used]]
    return kriged


def _krige_checked(
    points: pd.DataFrame,
    x: np.ndarray,
    y: np.ndarray,
    fit: TerrainFit,
    *,
    leave_out: np.ndarray | None = None,
    weights: bool = False,
) -> Kriged:
    """`krige_points` for a valid point table: each place is kriged with the variogram model of its class."""
    result = Kriged.blank(len(x), weights)
    for model, applies in _models_at(fit, x, y, crs_of(points)):
        left_out = None if leave_out is None else leave_out[applies]
        part = model.krige(
            points, x[applies], y[applies], radius=fit.search_radius, leave_out=left_out, weights=weights
        )
        for result_field, part_field in zip(result, part, strict=True):
            result_field[applies] = part_field
    return result


def _models_at(fit: TerrainFit, x: np.ndarray, y: np.ndarray, crs: str) -> list[tuple[Structure, np.ndarray]]:
    """Each variogram model that applies at some of the places, with a mask of those places."""
    models = []
    unclassed = np.ones(len(x), bool)
    if fit.classes is not None:
        class_of_place = _class_at(fit.classes, x, y, crs)
        for number, model in fit.by_class.items():
            in_class = class_of_place == number
            unclassed &= ~in_class
            if in_class.any():
                models.append((model, in_class))
    if unclassed.any():
        models.append((fit.structure, unclassed))
    return models


def cross_validate(points: pd.DataFrame | Tiled, fit: TerrainFit, limit: int = 20_000) -> pd.DataFrame:
    """Up to `limit` screened heights, each predicted without any point of its own pass.

    The table has x, y and track, then `residual` (measured minus predicted) and its stated standard `error`, in
    metres. The columns ending in `_paper` are those of the paper's plain kriging. Heights out of other passes' reach
    are left out.
    """
    table = Tiled.of(points).sample()
    table = table[~fit.screen.flag_outliers(table)]
    stride = len(table) // limit + 1
    held_out = table.iloc[::stride]
    paper_fit = replace(fit, structure=fit.structure.plain(), classes=None, by_class={})

    result = pd.DataFrame({name: held_out[name].to_numpy() for name in ("x", "y", "track")})
    result["residual"], result["error"] = _prediction_residuals(table, held_out, fit)
    result["residual_paper"], result["error_paper"] = _prediction_residuals(table, held_out, paper_fit)
    return result.dropna(ignore_index=True)


def _prediction_residuals(
    points: pd.DataFrame, held_out: pd.DataFrame, fit: TerrainFit
) -> tuple[np.ndarray, np.ndarray]:
    """Each held-out height less its prediction from other passes, and the standard error of that difference."""
    x = held_out["x"].to_numpy()
    y = held_out["y"].to_numpy()
    kriged = _krige_checked(points, x, y, fit, leave_out=held_out["track"].to_numpy())
    residual = held_out["h"].to_numpy() - kriged.estimate

    # The kriging error is that of the surface. A measurement adds its own noise, and the error of its pass.
    noise_variance = np.empty(len(x))
    for model, applies in _models_at(fit, x, y, crs_of(points)):
        noise_variance[applies] = model.white_noise(held_out[applies]) + model.pass_variance
    error = np.sqrt(kriged.error**2 + noise_variance * kriged.misfit**2)
    return residual, error


def validation_statistics(held_out: pd.DataFrame) -> dict[str, float]:
    """The robust spread of cross-validated errors, in metres and over the stated errors, for both krigings."""
    return {
        "cv_spread": robust_spread(held_out["residual"]),
        "cv_ratio": robust_spread(held_out["residual"] / held_out["error"]),
        "paper_cv_spread": robust_spread(held_out["residual_paper"]),
        "paper_cv_ratio": robust_spread(held_out["residual_paper"] / held_out["error_paper"]),
    }
