"""The figures of the dem_change report."""

from collections.abc import Iterable, Sequence

import numpy as np
import shapely
import xarray as xr
from matplotlib.figure import Figure

from firnline.grids import Grid
from firnline.plot.maps import draw_field, draw_outline, map_figure
from firnline.plot.style import ERRORS, GREEN, ORANGE, SEQUENTIAL, SKY, chart_figure
from firnline.plot.terrain import draw_terrain
from firnline.surface.grounding import GroundingLine
from firnline.surface.profiles import Sections


def change_maps(change: xr.Dataset, outlines: Iterable[shapely.Geometry]) -> Figure:
    """The change with the outlines on it, beside its error."""
    grid = Grid.of(change)
    figure, (left, right) = map_figure(grid.crs, grid.bounds, columns=2)
    draw_field(left, change["dh"], "Change (m)", diverging=True)
    draw_field(right, change["dh_error"], "Standard error (m)", cmap=ERRORS)
    for outline in outlines:
        draw_outline(left, outline, color=GREEN)
    left.set_title("Last epoch minus first")
    right.set_title("Its error")
    return figure


def epoch_maps(change: xr.Dataset, names: Sequence[str], lines: Sequence[GroundingLine], cuts: Sections) -> Figure:
    """The first and last terrain model in the same colours, with every grounding line and the profiles."""
    grid, (low, high) = Grid.of(change), np.nanpercentile(change["h"], [2, 98])
    figure, axes = map_figure(grid.crs, grid.bounds, columns=2)
    for ax, epoch in zip(axes, (0, -1), strict=True):
        draw_terrain(ax, change["h"][epoch], "Height (m)" if epoch else "", vmin=low, vmax=high)
        for line, colour in zip(lines, _colours(len(lines)), strict=True):
            draw_outline(ax, line.shape, color=colour, linewidth=1.8)
        for path in filter(None, (cuts.along, cuts.across)):
            draw_outline(ax, path, color="white", linestyle=":")
        ax.set_title(names[epoch])
    return figure


def profile_charts(cuts: Sections, names: Sequence[str]) -> Figure:
    """Heights along and across the flow. Dashed lines mark where each epoch's ice goes afloat and ends."""
    profiles, colours = cuts.profiles.groupby("profile", sort=False), _colours(len(names))
    figure, axes = chart_figure(columns=len(profiles), squeeze=False)
    for ax, (kind, table) in zip(axes.flat, profiles, strict=True):
        for epoch, curve in table.groupby("epoch"):
            ax.plot(curve["distance"] / 1000, curve["h"], color=colours[epoch], label=names[epoch])
        ax.set(title=f"{kind.capitalize()} the flow", xlabel="Distance (km)", ylabel="Height (m)")
    for tongue, colour in zip(cuts.tongues, colours, strict=True):
        for mark in filter(np.isfinite, (tongue.grounding, tongue.grounding + tongue.length)):
            axes.flat[0].axvline(mark / 1000, color=colour, linestyle="--", linewidth=0.9)
    axes.flat[0].legend()
    return figure


def _colours(count: int) -> list:
    return [SKY, *SEQUENTIAL(np.linspace(0.3, 0.7, count - 2)), ORANGE]
