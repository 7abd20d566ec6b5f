"""The figures of the roughness report."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firnline.plot.maps import draw_field, grid_figure
from firnline.plot.style import ERRORS, GREY, ORANGE, chart_figure
from firnline.surface.roughness import DOME_SHARE


def roughness_maps(result: xr.Dataset) -> Figure:
    """The variation of backscatter, and the curvature that it stands for."""
    figure, (left, right) = grid_figure(result, columns=2)
    draw_field(left, result["delta_sigma"], "δσ (dB)")
    draw_field(right, 1e7 * result["curvature"], "Curvature (10⁻⁷ / m)", cmap=ERRORS)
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
    share_seen = np.exp(-2 * distance**2)
    ax.plot(distance, share_seen, color=GREY)
    ax.axhline(DOME_SHARE, color=ORANGE, linestyle="--", label=f"Mean: {DOME_SHARE:.1%}")
    ax.set(xlabel="Distance of the track from the top, d / λ", ylabel="Share of the dome's height seen", ylim=(0, 1.05))
    ax.legend()
