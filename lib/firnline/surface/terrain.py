"""Terrain models from altimeter heights: screen, fit a variogram, krige (Herzfeld, section 3.3).

`fit_terrain` takes every setting from the data, once. `terrain_model` then maps any points on any grid with
them, so that sheets, tiles and epochs share one variogram.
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
from firnline.numerics.nearest import nearest, neighbour_distance, sampling_step, search_index
from firnline.numerics.robust import robust_spread
from firnline.numerics.tiles import Tiled
from firnline.points import bounds_of, crs_of
from firnline.projection import inside, pad, transform

_FEWEST_IN_CLASS = 200


@dataclass(frozen=True, eq=False)
class TerrainFit:
    """All that kriging a survey needs. Where `classes` has a value in `by_class`, that structure rules."""

    structure: Structure
    search_radius: float  # m
    screen: Screen
    classes: xr.DataArray | None = None
    by_class: dict[int, Structure] = field(default_factory=dict)
    margin: float = np.inf  # m; how far a map reaches beyond the points, at nodes that they do not surround
    max_error: float = np.inf  # m; nodes that are less well known stay empty

    @property
    def covariance(self) -> Covariance:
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
    """The settings for maps of this `spacing`. What is None comes from the `preset`, else from the points.

    `classes` is a (y, x) field of whole numbers. Each class that holds 200 points gets a variogram of its own.
    Unless `search_radius` is given, maps are not extrapolated past the practical range, nor to where the error
    passes both 100 m and a tenth of the range of the heights.
    """
    require_positive(spacing=spacing, search_radius=search_radius)
    given = _given(preset, nugget=nugget, partial_sill=partial_sill, practical_range=practical_range)
    table = Tiled.of(points).sample()
    if len(table) < 3:
        raise UnsuitedInput(f"a terrain model needs at least 3 points, and there are {len(table)}")
    screen = Screen.suited_to(table)
    table = table[~screen.wild(table)]
    step = sampling_step(table)
    reach = max(_reach(table), 8 * step, 2 * spacing)

    def fit(part: pd.DataFrame) -> Structure:
        return fit_structure(part, step, max(reach, 12 * step), model, **given)

    by_class = {}
    if classes is not None:
        groups = table.groupby(_class_at(classes, table["x"], table["y"], crs_of(table)))
        by_class = {int(number): fit(part) for number, part in groups if len(part) >= _FEWEST_IN_CLASS}
    structure = fit(table)
    if search_radius:
        return TerrainFit(structure, float(search_radius), screen, classes, by_class)
    margin, max_error = max(structure.covariance.practical_range, spacing), max(np.ptp(table["h"]) / 10, 100)
    return TerrainFit(structure, float(reach), screen, classes, by_class, margin, max_error)


def _given(preset: str | None, **values: float | None) -> dict[str, Any]:
    if preset is None:
        return values
    if preset not in PRESETS:
        raise InputError(f"preset must be {' or '.join(PRESETS)}, not {preset!r}")
    return {name: getattr(PRESETS[preset], name) if value is None else value for name, value in values.items()}


def _reach(points: pd.DataFrame) -> float:
    """A distance that spans the usual gap between tracks, and no more, so that real holes stay empty.

    It is 5 times the upper quartile of the distance to the nearest point over the surveyed area, and 50 km at most.
    """
    rng, (left, bottom, right, top) = np.random.default_rng(0), bounds_of(points)
    cell = np.clip(max(right - left, top - bottom) / 6, 1, 25_000)  # a square with a point in it counts as surveyed
    corners = np.unique((points["x"].to_numpy() - left) // cell + 1j * ((points["y"].to_numpy() - bottom) // cell))
    corners = cell * rng.choice(corners, 2000)
    x, y = left + corners.real, bottom + corners.imag
    across, up = rng.random((2, 2000))
    at = x + across * np.minimum(cell, right - x), y + up * np.minimum(cell, top - y)
    return float(min(np.round(5 * np.quantile(neighbour_distance(points, 1, at), 0.75), -2), 50_000))


def _class_at(classes: xr.DataArray, x: Any, y: Any, crs: str) -> np.ndarray:
    return np.round(sample(classes, *transform(x, y, crs, grid_crs(classes)), "nearest"))


def terrain_model(points: pd.DataFrame | Tiled, grid: Grid, fit: TerrainFit) -> xr.Dataset | None:
    """The surface `h`, its standard error `h_error`, and the number of `outliers` dropped in each cell.

    Nodes with no point within the search radius are NaN; if that is all of them, the result is None.
    """
    return terrain_models(points, [grid], fit).get(grid)


def terrain_models(points: pd.DataFrame | Tiled, grids: Iterable[Grid], fit: TerrainFit) -> dict[Grid, xr.Dataset]:
    """The `terrain_model` of each grid that has one."""
    dems = Tiled.of(points).map_grids(partial(_map_block, fit=fit), grids, fit.halo)
    return {grid: dem for grid, dem in dems.items() if dem["h"].notnull().any()}


def _map_block(points: pd.DataFrame, block: Grid, fit: TerrainFit) -> xr.Dataset | None:
    points = points[inside(points["x"], points["y"], pad(block.bounds, fit.halo))]  # another projection's box is wider
    if points.empty:
        return None
    wild = fit.screen.wild(points)
    kept, (x, y) = points[~wild], block.nodes()
    kriged = krige_points(kept, x, y, fit)
    mapped = _supported(kept, x, y, fit) & (kriged.error <= fit.max_error)
    h, error = np.where(mapped, [kriged.estimate, kriged.error], np.nan)
    cells = block.cell_of(points["x"][wild], points["y"][wild])
    outliers = np.bincount(cells[cells >= 0], minlength=block.nx * block.ny).astype(np.int32)
    return block.dataset(
        h=block.field(h, "m", "surface height above the WGS84 ellipsoid"),
        h_error=block.field(error, "m", "standard error of the surface height"),
        outliers=block.field(outliers, "1", "wild heights dropped in the cell"),
    )


def _supported(points: pd.DataFrame, x: np.ndarray, y: np.ndarray, fit: TerrainFit) -> np.ndarray:
    """Which places have a point in every quadrant, or one within the margin."""
    if points.empty:
        return np.zeros(len(x), bool)
    search = partial(nearest, search_index(points["x"], points["y"]), x, y)
    surrounded = (search(4, fit.search_radius, quadrants=True) >= 0).all(axis=1)
    return surrounded | (search(1, min(fit.margin, fit.search_radius))[:, 0] >= 0)


def krige_points(
    points: pd.DataFrame,
    x: np.ndarray,
    y: np.ndarray,
    fit: TerrainFit,
    *,
    leave_out: np.ndarray | None = None,
    weights: bool = False,
) -> Kriged:
    """The surface at any places, from points that are already screened."""
    result = Kriged.blank(len(x), weights)
    for structure, chosen in _structures(fit, x, y, crs_of(points)):
        banned = None if leave_out is None else leave_out[chosen]
        part = structure.krige(
            points, x[chosen], y[chosen], radius=fit.search_radius, leave_out=banned, weights=weights
        )
        for whole, values in zip(result, part, strict=True):
            whole[chosen] = values
    return result


def _structures(fit: TerrainFit, x: np.ndarray, y: np.ndarray, crs: str) -> list[tuple[Structure, np.ndarray]]:
    """Each structure, and which places it rules."""
    number = np.full(len(x), np.nan) if fit.classes is None else _class_at(fit.classes, x, y, crs)
    masks = [(structure, number == key) for key, structure in fit.by_class.items()]
    masks.append((fit.structure, ~np.isin(number, list(fit.by_class))))
    return [(structure, chosen) for structure, chosen in masks if chosen.any()]


def cross_validate(points: pd.DataFrame | Tiled, fit: TerrainFit, limit: int = 20_000) -> pd.DataFrame:
    """Up to `limit` screened heights, each predicted without any point of its own pass.

    The table has x, y and track, then `residual` (measured minus predicted) and its stated standard `error`. The
    columns ending in `_paper` are those of the paper's plain kriging. Heights out of other passes' reach are left out.
    """
    table = Tiled.of(points).sample()
    table = table[~fit.screen.wild(table)]
    held = table.iloc[:: len(table) // limit + 1]
    x, y, track = (held[name].to_numpy() for name in ("x", "y", "track"))
    result = pd.DataFrame({"x": x, "y": y, "track": track})
    plain = replace(fit, structure=fit.structure.plain(), classes=None, by_class={})
    for ending, settings in (("", fit), ("_paper", plain)):
        kriged, noise = krige_points(table, x, y, settings, leave_out=track), np.empty(len(x))
        for structure, chosen in _structures(settings, x, y, crs_of(table)):
            noise[chosen] = structure.white_noise(held[chosen]) + structure.pass_variance
        result[f"residual{ending}"] = held["h"].to_numpy() - kriged.estimate
        result[f"error{ending}"] = np.sqrt(kriged.error**2 + noise * kriged.misfit**2)
    return result.dropna(ignore_index=True)


def validation_statistics(held_out: pd.DataFrame) -> dict[str, float]:
    """The robust spread of cross-validated errors, in metres and over the stated errors, for both krigings."""
    statistics: dict[str, float] = {}
    for prefix, ending in (("cv", ""), ("paper_cv", "_paper")):
        residual = held_out[f"residual{ending}"]
        ratio = residual / held_out[f"error{ending}"]
        statistics |= {f"{prefix}_spread": robust_spread(residual), f"{prefix}_ratio": robust_spread(ratio)}
    return statistics


def model_table(fit: TerrainFit) -> pd.DataFrame:
    """A row for each variogram model: the one in use, the paper's alone where it differs, and those of the classes."""
    structures = {"in use": fit.structure} | ({"Eq. 4 alone": fit.structure.plain()} if fit.structure.prior else {})
    structures |= {f"class {number}": structure for number, structure in fit.by_class.items()}
    rows = {
        name: {"nugget (m²)": each.covariance.nugget, "partial sill (m²)": each.covariance.partial_sill}
        | {"practical range (km)": each.covariance.practical_range / 1000, "nugget ratio": each.covariance.nugget_ratio}
        | {"slope (m/km)": 1000 * each.covariance.slope, "pass error (m)": each.pass_variance**0.5}
        for name, each in structures.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")
