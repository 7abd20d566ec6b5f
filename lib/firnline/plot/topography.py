"""The figures of the slope_correction, topography and roughness reports."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from firnline.grids import Grid
from firnline.plot.charts import draw_histogram
from firnline.plot.maps import draw_field, draw_points, map_figure
from firnline.plot.style import ERRORS, GREY, INK, ORANGE, RECOMMENDED, TRUTH, chart_figure
from firnline.plot.terrain import draw_terrain
from firnline.points import bounds_of, crs_of
from firnline.surface.inversion.two_steps import Inversion
from firnline.surface.roughness import DOME_SHARE


def correction_maps(corrected: pd.DataFrame) -> Figure:
    """The slope-induced error and the shift of the echo, with the flagged points marked."""
    figure, (left, right) = map_figure(crs_of(corrected), bounds_of(corrected), columns=2)
    draw_points(left, corrected, corrected["slope_error"], "Slope-induced error (m)", cmap=ERRORS)
    draw_points(right, corrected, corrected["shift"] / 1000, "Shift from nadir (km)")
    if (flagged := corrected["slope_flag"] != "ok").any():
        draw_points(left, corrected[flagged], label="Flagged", color=RECOMMENDED, s=2)
        left.legend(loc="upper right", markerscale=4, handletextpad=0)
    return figure


def correction_charts(corrected: pd.DataFrame) -> Figure:
    """The error against the shift, and the correction that was applied."""
    figure, (left, right) = chart_figure(1, 2)
    shown = corrected.iloc[:: len(corrected) // 20_000 + 1]
    left.plot(shown["shift"] / 1000, shown["slope_error"], ".", markersize=2, alpha=0.4)
    left.set(xlabel="Shift from nadir (km)", ylabel="Slope-induced error (m)")
    draw_histogram(right, corrected["slope_correction"], "Correction added to the height (m)")
    return figure


def variogram_chart(inversion: Inversion) -> Figure:
    """The variogram from which the scales come, with its Gaussian model."""
    figure, ax = chart_figure(height=3)
    lag = inversion.survey.variogram["lag"]
    ax.plot(lag / 1000, inversion.survey.variogram["semivariance"], "o", color=INK, label="Heights less their drift")
    ax.plot(lag / 1000, inversion.survey.covariance.semivariance(lag), color=RECOMMENDED, label="Gaussian model")
    ax.set(xlabel="Lag (km)", ylabel="Semivariance (m²)", xlim=(0, None), ylim=(0, None))
    ax.legend()
    return figure


def surface_map(result: xr.Dataset) -> Figure:
    """The final topography."""
    figure, ax = _maps(result, 1)
    draw_terrain(ax, result["h"])
    return figure


def step_maps(result: xr.Dataset) -> Figure:
    """What each of the two steps found."""
    figure, (left, right) = _maps(result, 2)
    draw_terrain(left, result["h_large"], "Large-scale surface (m)")
    undulations = result["h"].copy(data=result.get("h_apparent", result["h"]) - result["h_large"])
    draw_field(right, undulations, "Undulations (m)", diverging=True)
    return figure


def error_maps(result: xr.Dataset, points: pd.DataFrame) -> Figure:
    """The a posteriori error under the tracks, and the slope."""
    figure, (left, right) = _maps(result, 2)
    draw_field(left, result["h_error"], cmap=ERRORS)
    if (result["count"] > 0).sum() < 0.6 * result["h"].count():  # denser tracks would hide the map
        draw_points(left, points, color=INK, s=0.3)
    draw_field(right, result["slope"].copy(data=1000 * result["slope"]), "Surface slope (m/km)")
    return figure


def error_chart(result: xr.Dataset, points: pd.DataFrame, misfit: xr.DataArray | None = None) -> Figure:
    """The stated error, and the actual one if the `misfit` is known, by distance from the nearest height."""
    figure, ax = chart_figure(height=3)
    nodes = pd.DataFrame({"km": KDTree(points[["x", "y"]]).query(np.column_stack(Grid.of(result).nodes()))[0] / 1000})
    for field, label, colour in ((result["h_error"], "Stated", RECOMMENDED), (misfit, "Actual", TRUTH)):
        if field is not None:
            known = nodes.assign(square=np.ravel(field) ** 2).dropna()
            bins = known.groupby(known["km"].rank() * 15 // (len(known) + 1)).mean()
            ax.plot(bins["km"], np.sqrt(bins["square"]), "o-", color=colour, label=label)
    ax.set(xlabel="Distance from the nearest height (km)", ylabel="RMS error (m)", xlim=(0, None), ylim=(0, None))
    ax.legend()
    return figure


def roughness_maps(result: xr.Dataset) -> Figure:
    """The variation of backscatter, and the curvature that it stands for."""
    figure, (left, right) = _maps(result, 2)
    draw_field(left, result["delta_sigma"], "δσ (dB)")
    draw_field(right, result["curvature"].copy(data=1e7 * result["curvature"]), "Curvature (10⁻⁷ / m)", cmap=ERRORS)
    return figure


def roughness_charts(result: xr.Dataset) -> Figure:
    """δσ against slope, and how much of a dome a track sees."""
    figure, (left, right) = chart_figure(1, 2)
    left.plot(1000 * np.ravel(result["slope"]), np.ravel(result["delta_sigma"]), ".", alpha=0.5)
    left.set(xlabel="Regional slope (m/km)", ylabel="δσ (dB)")
    _draw_dome(right)
    return figure


def _draw_dome(ax: Axes) -> None:
    distance = np.linspace(0, 1, 100)
    ax.plot(distance, np.exp(-2 * distance**2), color=GREY)
    ax.axhline(DOME_SHARE, color=ORANGE, linestyle="--", label=f"Mean: {DOME_SHARE:.1%}")
    ax.set(xlabel="Distance of the track from the top, d / λ", ylabel="Share of the dome's height seen", ylim=(0, 1.05))
    ax.legend()


def _maps(result: xr.Dataset, columns: int) -> tuple:
    grid = Grid.of(result)
    return map_figure(grid.crs, grid.bounds, columns=columns)
