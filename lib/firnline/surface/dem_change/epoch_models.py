"""Terrain models of several epochs under one variogram, and their difference (Herzfeld, sections 3.3.1 and 4.3)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import binary_closing

from firnline.corrections.bad_tracks import remove_bad_tracks
from firnline.errors import UnsuitedInput
from firnline.geostat.covariance import Covariance
from firnline.grids import Grid
from firnline.points import checked_points, reproject
from firnline.surface.dem_change.epoch_crossovers import crossover_pass_variance
from firnline.surface.dem_change.kriged_epoch import EpochModel
from firnline.surface.dem_change.node_errors import change_errors, height_errors
from firnline.surface.dem_change.steps import outliers_apart_from_steps
from firnline.surface.dem_change.surveys import epoch_name
from firnline.surface.terrain import TerrainFit, fit_terrain, krige_points

_MOST_HELD_OUT = 20_000  # heights that are predicted from other passes, to bound the pass error
_FEWEST_QUADRANTS = 3  # that must hold a point, for a node to count as interpolated


@dataclass(frozen=True, eq=False)
class EpochModels:
    """Terrain models on one grid, in order of time."""

    grid: Grid
    covariance: Covariance  # the one variogram model
    epochs: list[EpochModel]
    dropped: dict[str, int]  # points, by reason

    def dataset(self) -> xr.Dataset:
        """`dh` from the first epoch to the last, and each epoch's `h`, with their standard errors, in metres."""
        grid = self.grid
        h = np.stack([epoch.kriged.estimate.reshape(grid.shape) for epoch in self.epochs])
        error = np.stack([epoch.kriged.error.reshape(grid.shape) for epoch in self.epochs])
        dh_error = change_errors(self.epochs[0], self.epochs[-1], np.column_stack(grid.nodes())).error
        dataset = grid.dataset(
            dh=grid.field(h[-1] - h[0], "m", "elevation change, last epoch minus first"),
            dh_error=grid.field(dh_error, "m", "standard error of the change"),
            h=grid.field(h, "m", "surface height above the WGS84 ellipsoid"),
            h_error=grid.field(error, "m", "standard error of the surface height"),
        )

        times = [epoch.points["time"] for epoch in self.epochs]
        mean = _whole_seconds(time.mean() for time in times)
        start = _whole_seconds(time.min() for time in times)
        end = _whole_seconds(time.max() for time in times)
        return dataset.assign_coords(time=mean, start=("time", start), end=("time", end))


def _whole_seconds(times: Iterable[pd.Timestamp]) -> np.ndarray:
    return pd.DatetimeIndex(list(times)).floor("s").to_numpy("datetime64[ns]")


def epoch_models(epochs: Sequence[pd.DataFrame], grid: Grid, **given: Any) -> EpochModels:
    """Clean and krige each epoch's points on the grid, with the variogram of the epoch that has the most.

    A variogram of all epochs together would take their change for noise. `given` are settings of `fit_terrain`.
    The epochs may come in any order.
    """
    epochs = [reproject(checked_points(points), grid.crs) for points in epochs]
    epochs.sort(key=lambda points: points["time"].min())
    on_good_tracks = []
    for points in epochs:
        kept, _ = remove_bad_tracks(points)
        on_good_tracks.append(kept.whole())

    own_fits = [_fit_epoch(points, grid.spacing) for points in on_good_tracks]
    shared_fit = _shared_fit(on_good_tracks, own_fits, grid.spacing, given)
    models = []
    for points, own_fit in zip(on_good_tracks, own_fits, strict=True):
        models.append(_krige_epoch(points, grid, own_fit, shared_fit))

    first = models[0]
    last = models[-1]
    if not np.isfinite(last.kriged.estimate - first.kriged.estimate).any():
        raise UnsuitedInput(f"the epochs {first.name} and {last.name} cover no grid node in common")

    given_count = sum(len(points) for points in epochs)
    good_track_count = sum(len(points) for points in on_good_tracks)
    used_count = sum(len(model.points) for model in models)
    dropped = {"on bad tracks": given_count - good_track_count, "outliers": good_track_count - used_count}
    return EpochModels(grid, shared_fit.covariance, models, dropped)


def _fit_epoch(points: pd.DataFrame, spacing: float, **given: Any) -> TerrainFit:
    """`fit_terrain`, with the epoch named in a refusal."""
    try:
        return fit_terrain(points, spacing, **given)
    except UnsuitedInput as error:
        raise UnsuitedInput(f"in the epoch {epoch_name(points)}, {error}") from None


def _shared_fit(
    epochs: list[pd.DataFrame], own_fits: list[TerrainFit], spacing: float, given: dict[str, Any]
) -> TerrainFit:
    """The fit of the epoch with the most points, with a search radius that spans the gaps of the sparsest."""
    given = {name: value for name, value in given.items() if value is not None}
    largest = int(np.argmax([len(points) for points in epochs]))
    fit = own_fits[largest]
    if given:
        fit = _fit_epoch(epochs[largest], spacing, **given)
    widest_radius = max(own_fit.search_radius for own_fit in own_fits)
    return replace(fit, search_radius=given.get("search_radius", widest_radius))


def _krige_epoch(points: pd.DataFrame, grid: Grid, own_fit: TerrainFit, shared_fit: TerrainFit) -> EpochModel:
    is_outlier = outliers_apart_from_steps(points, own_fit.screen)
    points = points[~is_outlier].reset_index(drop=True)
    x, y = grid.nodes()

    kriged = krige_points(points, x, y, shared_fit, weights=True)
    is_interpolated = _is_among_data(points, grid, kriged.rows)
    kriged = kriged._replace(estimate=np.where(is_interpolated, kriged.estimate, np.nan))

    own_fit_at_same_nodes = replace(own_fit, search_radius=shared_fit.search_radius)
    misfit = krige_points(points, x, y, own_fit_at_same_nodes).misfit
    model = EpochModel(points, kriged, own_fit.structure, _pass_variance(points, own_fit), misfit)
    own_error = height_errors(model, np.column_stack([x, y]))
    return replace(model, kriged=kriged._replace(error=own_error))


def _pass_variance(points: pd.DataFrame, fit: TerrainFit) -> float:
    """The variance of the error that a pass shares (m²): what crossovers show, but no more than its bound.

    The bound is the tighter of the two where noise swamps the crossovers. With neither, it is the variogram's.
    """
    variance = np.fmin(crossover_pass_variance(points), _pass_variance_bound(points, fit))
    if np.isfinite(variance):
        return float(variance)
    return fit.structure.pass_variance


def _pass_variance_bound(points: pd.DataFrame, fit: TerrainFit) -> float:
    """The mean square by which passes miss the surface kriged without them; NaN if none is in reach of another.

    Less its own noise, that still holds relief, so it is only a bound.
    """
    stride = len(points) // _MOST_HELD_OUT + 1
    held_out = points.iloc[::stride]
    x = held_out["x"].to_numpy()
    y = held_out["y"].to_numpy()
    predicted = krige_points(points, x, y, fit, leave_out=held_out["track"].to_numpy()).estimate
    residual = (held_out["h"] - predicted).dropna()
    if residual.empty:
        return np.nan

    by_pass = residual.groupby(held_out["track"])
    noise_of_mean = by_pass.sem().fillna(0)
    squared_offsets = by_pass.mean() ** 2 - noise_of_mean**2
    return max(np.average(squared_offsets, weights=by_pass.size()), 0)


def _is_among_data(points: pd.DataFrame, grid: Grid, neighbours: np.ndarray) -> np.ndarray:
    """The nodes with a point in their cell or in three quadrants, and small holes between them.

    Extrapolation would pass for change, or for a level shelf. `neighbours` are the `rows` of a `Kriged`.
    """
    by_quadrant = neighbours.reshape(len(neighbours), 4, -1)
    quadrant_has_point = (by_quadrant >= 0).any(axis=2)
    among_data = quadrant_has_point.sum(axis=1) >= _FEWEST_QUADRANTS

    cells = grid.cell_of(points["x"], points["y"])
    among_data[cells[cells >= 0]] = True
    holes_closed = binary_closing(among_data.reshape(grid.shape), np.ones((3, 3)))
    return among_data | holes_closed.ravel()
