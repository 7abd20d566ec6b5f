"""Terrain models of several epochs under one variogram, and their difference (Herzfeld, sections 3.3.1 and 4.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import binary_closing

from firnline.corrections.bad_tracks import remove_bad_tracks
from firnline.errors import UnsuitedInput
from firnline.geostat.covariance import Covariance
from firnline.geostat.kriging import Kriged
from firnline.geostat.variogram_model import Structure
from firnline.grids import Grid
from firnline.surface.dem_change.epoch_crossovers import crossover_pass_variance
from firnline.surface.dem_change.surveys import epoch_name
from firnline.surface.terrain import TerrainFit, fit_terrain, krige_points


@dataclass(frozen=True, eq=False)
class EpochModel:
    """One epoch's terrain model, with the kriging weights that its errors follow from."""

    points: pd.DataFrame  # those that were used
    kriged: Kriged  # at the grid's nodes, row by row
    structure: Structure  # the epoch's own: it gives the size of its errors, never its weights
    pass_variance: float  # m²
    misfit: np.ndarray  # at each node, how far the heights scatter over what `structure` expects

    @property
    def name(self) -> str:
        return epoch_name(self.points)


@dataclass(frozen=True, eq=False)
class EpochModels:
    """Terrain models on one grid, in order of time."""

    grid: Grid
    covariance: Covariance  # the one variogram model
    epochs: list[EpochModel]
    dropped: dict[str, int]  # points, by reason

    def dataset(self) -> xr.Dataset:
        """`dh` from the first epoch to the last, and each epoch's `h`, with their standard errors."""
        grid = self.grid
        h = np.reshape([epoch.kriged.estimate for epoch in self.epochs], (-1, *grid.shape))
        error = np.where(np.isnan(h), np.nan, np.reshape([epoch.kriged.error for epoch in self.epochs], h.shape))
        times = pd.DataFrame([epoch.points["time"].agg(["mean", "min", "max"]) for epoch in self.epochs])
        mean, start, end = times.to_numpy("datetime64[s]").astype("datetime64[ns]").T
        return grid.dataset(
            dh=grid.field(h[-1] - h[0], "m", "height change, last epoch minus first"),
            dh_error=grid.field(np.hypot(error[0], error[-1]), "m", "standard error of the change"),
            h=grid.field(h, "m", "surface height above the WGS84 ellipsoid"),
            h_error=grid.field(error, "m", "standard error of the surface height"),
        ).assign_coords(time=mean, start=("time", start), end=("time", end))


def epoch_models(epochs: Sequence[pd.DataFrame], grid: Grid, **given: Any) -> EpochModels:
    """Clean and krige each epoch's points, in the grid's projection, with the variogram of the epoch that has the most.

    A variogram of all epochs together would take their change for noise. `given` are settings of `fit_terrain`.
    """
    sound = [remove_bad_tracks(points)[0].whole() for points in epochs]
    own = [_fit(points, grid.spacing) for points in sound]
    richest = int(np.argmax([len(points) for points in sound]))
    given = {name: value for name, value in given.items() if value is not None}
    shared = _fit(sound[richest], grid.spacing, **given) if given else own[richest]
    shared = replace(shared, search_radius=given.get("search_radius", max(fit.search_radius for fit in own)))
    models = [_model(points, grid, fit, shared) for points, fit in zip(sound, own, strict=True)]
    if not np.isfinite(models[-1].kriged.estimate - models[0].kriged.estimate).any():
        raise UnsuitedInput(f"the epochs {models[0].name} and {models[-1].name} cover no grid node in common")
    read, unbroken, used = (sum(map(len, tables)) for tables in (epochs, sound, [model.points for model in models]))
    return EpochModels(
        grid, shared.covariance, models, {"on bad tracks": read - unbroken, "wild heights": unbroken - used}
    )


def _fit(points: pd.DataFrame, spacing: float, **given: Any) -> TerrainFit:
    try:
        return fit_terrain(points, spacing, **given)
    except UnsuitedInput as error:
        raise UnsuitedInput(f"in the epoch {epoch_name(points)}, {error}") from None


def _model(points: pd.DataFrame, grid: Grid, own: TerrainFit, shared: TerrainFit) -> EpochModel:
    points = points[~own.screen.wild(points)].reset_index(drop=True)
    kriged = krige_points(points, *grid.nodes(), shared, weights=True)
    estimate = np.where(_among_data(points, grid, kriged.rows), kriged.estimate, np.nan)
    misfit = krige_points(points, *grid.nodes(), replace(own, search_radius=shared.search_radius)).misfit
    return EpochModel(points, kriged._replace(estimate=estimate), own.structure, _pass_variance(points, own), misfit)


def _pass_variance(points: pd.DataFrame, fit: TerrainFit) -> float:
    """What crossovers show, but no more than the mean square by which passes miss the surface kriged without them.

    Less its own noise, that still holds relief, so it is a bound. It is the tighter one where noise swamps crossovers.
    """
    held = points.iloc[:: len(points) // 20_000 + 1]
    x, y, track = (held[name].to_numpy() for name in ("x", "y", "track"))
    misses = (held["h"] - krige_points(points, x, y, fit, leave_out=track).estimate).dropna().groupby(held["track"])
    squares = misses.mean() ** 2 - misses.sem().fillna(0) ** 2
    bound = max(np.average(squares, weights=misses.size()), 0) if len(misses) else np.nan
    variance = np.fmin(crossover_pass_variance(points), bound)
    return float(variance) if np.isfinite(variance) else fit.structure.pass_variance


def _among_data(points: pd.DataFrame, grid: Grid, rows: np.ndarray) -> np.ndarray:
    """The nodes with a point in their cell or in three quadrants, and small holes between them.

    Extrapolation would pass for change, or for a level shelf.
    """
    among = (rows.reshape(len(rows), 4, -1) >= 0).any(axis=2).sum(axis=1) >= 3
    cells = grid.cell_of(points["x"], points["y"])
    among[cells[cells >= 0]] = True
    return among | binary_closing(among.reshape(grid.shape), np.ones((3, 3))).ravel()
