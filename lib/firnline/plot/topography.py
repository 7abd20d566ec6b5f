"""The figures of the topography report."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firnline.grids import Grid, checked_grid
from firnline.numerics.sampling import neighbour_distance
from firnline.plot.maps import draw_field, draw_points, grid_figure
from firnline.plot.style import ERRORS, INK, RECOMMENDED, TRUTH, chart_figure
from firnline.plot.terrain import draw_terrain
from firnline.points import checked_points
from firnline.surface.inversion.two_steps import Inversion

_DENSE_TRACKS = 0.6  # share of the cells that hold a height; tracks this dense would hide the map
_DISTANCE_BINS = 15


def variogram_chart(inversion: Inversion) -> Figure:
    """The variogram from which the scales come, with its Gaussian model."""
    figure, ax = chart_figure(height=3)
    survey = inversion.survey
    lag = survey.variogram["lag"]
    ax.plot(lag / 1000, survey.variogram["semivariance"], "o", color=INK, label="Heights less their drift")
    ax.plot(lag / 1000, survey.covariance.semivariance(lag), color=RECOMMENDED, label="Gaussian model")
    ax.set(xlabel="Lag (km)", ylabel="Semivariance (m²)", xlim=(0, None), ylim=(0, None))
    ax.legend()
    return figure


def surface_map(result: xr.Dataset) -> Figure:
    """The final topography."""
    figure, ax = grid_figure(result)
    draw_terrain(ax, result["h"])
    return figure


def step_maps(result: xr.Dataset) -> Figure:
    """What each of the two steps found."""
    figure, (left, right) = grid_figure(result, columns=2)
    draw_terrain(left, result["h_large"], "Large-scale surface (m)")
    before_slope_correction = result.get("h_apparent", result["h"])
    undulations = before_slope_correction - result["h_large"]
    draw_field(right, undulations, "Undulations (m)", diverging=True)
    return figure


def error_maps(result: xr.Dataset, points: pd.DataFrame) -> Figure:
    """The a posteriori error under the tracks, and the slope."""
    figure, (left, right) = grid_figure(result, columns=2)
    draw_field(left, result["h_error"], cmap=ERRORS)
    measured_cells = (result["count"] > 0).sum()
    if measured_cells < _DENSE_TRACKS * result["h"].count():
        draw_points(left, checked_points(points), color=INK, s=0.3)
    draw_field(right, 1000 * result["slope"], "Surface slope (m/km)")
    return figure


def error_chart(result: xr.Dataset, points: pd.DataFrame, misfit: xr.DataArray | None = None) -> Figure:
    """The stated error, and the actual one if the `misfit` is known, by distance from the nearest height."""
    figure, ax = chart_figure(height=3)
    result = checked_grid(result)
    distance = neighbour_distance(checked_points(points), 1, at=Grid.of(result).nodes())
    _draw_rms_by_distance(ax, distance, result["h_error"], "Stated", RECOMMENDED)
    if misfit is not None:
        _draw_rms_by_distance(ax, distance, checked_grid(misfit), "Actual", TRUTH)
    ax.set(xlabel="Distance from the nearest height (km)", ylabel="RMS error (m)", xlim=(0, None), ylim=(0, None))
    ax.legend()
    return figure


def _draw_rms_by_distance(ax: Axes, distance: np.ndarray, error: xr.DataArray, label: str, colour: str) -> None:
    """The RMS of an error in bins of distance that hold equally many nodes."""
    nodes = pd.DataFrame({"km": distance / 1000, "square": np.ravel(error) ** 2}).dropna()
    bin_number = nodes["km"].rank() * _DISTANCE_BINS // (len(nodes) + 1)
    means = nodes.groupby(bin_number).mean()
    ax.plot(means["km"], np.sqrt(means["square"]), "o-", color=colour, label=label)
