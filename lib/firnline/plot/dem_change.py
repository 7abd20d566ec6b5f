"""The figures and the table of the dem_change report."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from firnline.plot.maps import draw_field, draw_outline, grid_figure
from firnline.plot.style import ELEVATION_CHANGE_LABEL, ERRORS, GREEN, INK, ORANGE, SEQUENTIAL, SKY, chart_figure
from firnline.plot.terrain import draw_terrain
from firnline.surface.grounding import GroundingLine
from firnline.surface.profiles import Sections

_MOST_BOLD_OUTLINES = 30  # more are drawn thin, lest they hide the map
_MOST_NAMED_OUTLINES = 12


def change_maps(change: xr.Dataset, outlines: Iterable[shapely.Geometry]) -> Figure:
    """The elevation change with the outlines on it, beside its error."""
    figure, (left, right) = grid_figure(change, columns=2)
    draw_field(left, change["dh"], ELEVATION_CHANGE_LABEL, diverging=True)
    shapes = list(outlines)
    if shapes:
        edges = [shape.boundary if shape.area else shape for shape in shapes]
        linewidth = 1.1 if len(shapes) <= _MOST_BOLD_OUTLINES else 0.3
        draw_outline(left, shapely.multilinestrings(shapely.get_parts(edges)), color=GREEN, linewidth=linewidth)
    left.set_title("Last epoch minus first")

    draw_field(right, change["dh_error"], "Standard error (m)", cmap=ERRORS)
    right.set_title("Its error")
    return figure


def mean_table(means: pd.DataFrame) -> pd.DataFrame:
    """The rows of mean_change.csv, as a reader sees them."""
    columns = {"Outline": means["outline"]}
    if means["epoch"].nunique() > 1:
        columns["Epoch"] = means["epoch"]
    columns["Area (km²)"] = means["area_km2"].map("{:,.1f}".format, na_action="ignore")
    columns["Change (m)"] = list(map(_with_error, means["dh"], means["dh_error"]))
    columns["Naive error (m)"] = means["naive_error"].round(2)
    columns["By crossovers (m)"] = list(map(_with_error, means["crossover_dh"], means["crossover_error"]))
    return pd.DataFrame(columns)


def _with_error(change: float, error: float) -> str:
    if np.isnan(change):
        return "–"
    return f"{change:+.2f} ± {error:.2f}".replace("-", "−")


def outline_chart(means: pd.DataFrame) -> Figure:
    """Each outline's mean change and its error: by name for a few outlines, and against area for many."""
    figure, ax = chart_figure()
    if len(means) <= _MOST_NAMED_OUTLINES:
        position = np.arange(len(means))
        ax.errorbar(position, means["dh"], means["dh_error"], fmt="o", color=SKY)
        ax.set_xticks(position, means["outline"], rotation=30, ha="right", parse_math=False)
        ax.set_xlim(-0.5, len(means) - 0.5)
    else:
        ax.errorbar(means["area_km2"], means["dh"], means["dh_error"], fmt=".", color=SKY, elinewidth=0.5)
        ax.set(xscale="log", xlabel="Area (km²)")
        # A few outlines that the epochs barely share would flatten all the others.
        low, high = np.percentile(means["dh"], [1, 99])
        margin = (high - low) / 4 + means["dh_error"].median()
        ax.set_ylim(min(low, 0) - margin, max(high, 0) + margin)
    ax.axhline(0, color=INK, linewidth=0.6)
    ax.set_ylabel(ELEVATION_CHANGE_LABEL)
    return figure


def epoch_maps(change: xr.Dataset, names: Sequence[str], lines: Sequence[GroundingLine], cuts: Sections) -> Figure:
    """The first and last terrain model in the same colours, with every grounding line and the profiles."""
    figure, (left, right) = grid_figure(change, columns=2)
    low, high = np.nanpercentile(change["h"], [2, 98])
    draw_terrain(left, change["h"].isel(time=0), "", vmin=low, vmax=high)
    left.set_title(names[0])
    draw_terrain(right, change["h"].isel(time=-1), "Height (m)", vmin=low, vmax=high)
    right.set_title(names[-1])

    colours = _epoch_colours(len(lines))
    for ax in (left, right):
        for line, colour in zip(lines, colours, strict=True):
            draw_outline(ax, line.shape, color=colour, linewidth=1.8)
        draw_outline(ax, cuts.along, color="white", linestyle=":")
        if cuts.across is not None:
            draw_outline(ax, cuts.across, color="white", linestyle=":")

    handles = [
        Line2D([], [], color=colour, linewidth=1.8, label=f"Grounding line, {name}")
        for name, line, colour in zip(names, lines, colours, strict=True)
        if not line.vertices.empty
    ]
    if handles:
        figure.legend(handles=handles, loc="outside lower center", ncols=2)
    return figure


def profile_charts(cuts: Sections, names: Sequence[str]) -> Figure:
    """Heights along and across the flow. Dashed lines mark where each epoch's ice goes afloat and ends."""
    profiles = cuts.profiles.groupby("profile", sort=False)
    colours = _epoch_colours(len(names))
    figure, axes = chart_figure(columns=len(profiles), squeeze=False)
    for ax, (direction, table) in zip(axes.flat, profiles, strict=True):
        for epoch, curve in table.groupby("epoch"):
            ax.plot(curve["distance"] / 1000, curve["h"], color=colours[epoch], label=names[epoch])
        ax.set(title=f"{direction.capitalize()} the flow", xlabel="Distance (km)", ylabel="Height (m)")

    along_ax = axes.flat[0]
    for tongue, colour in zip(cuts.tongues, colours, strict=True):
        front = tongue.grounding + tongue.length
        for distance in (tongue.grounding, front):
            if np.isfinite(distance):
                along_ax.axvline(distance / 1000, color=colour, linestyle="--", linewidth=0.9)
    along_ax.legend()
    return figure


def _epoch_colours(count: int) -> list:
    between = SEQUENTIAL(np.linspace(0.3, 0.7, count - 2))
    return [SKY, *between, ORANGE]
