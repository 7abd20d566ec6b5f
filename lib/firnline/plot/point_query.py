"""The figures of the explore notebook."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from firnline.change.point_query import Place
from firnline.grids import Grid
from firnline.plot.charts import chart_figure, draw_series
from firnline.plot.maps import draw_field, draw_tracks, map_figure
from firnline.plot.style import INK, ORANGE
from firnline.plot.variograms import draw_local_noise
from firnline.points import bounds_of, crs_of


def coverage_maps(points: pd.DataFrame, place: Place) -> tuple[Figure, list[Any]]:
    """The tracks, and in how many months each cell was seen; with a circle on each map that marks the place."""
    left, bottom, right, top = bounds = bounds_of(points)
    grid = Grid.covering(bounds, max(right - left, top - bottom, 1) / 30, crs_of(points))
    month = pd.Series(points["time"].to_numpy().astype("datetime64[M]"))
    months = month.groupby(grid.cell_of(points["x"], points["y"])).nunique().reindex(range(grid.nx * grid.ny))
    figure, axes = map_figure(grid.crs, bounds, columns=2)
    draw_tracks(axes[0], points)
    draw_field(axes[1], grid.dataset(n=grid.field(months.to_numpy(float), "1", "months with data"))["n"], vmin=0)
    circles = []
    for ax, title in zip(axes, ("Tracks", "Coverage"), strict=True):
        ax.set_title(title)
        circles.append(ax.add_patch(Circle((place.x, place.y), place.radius, fill=False, color=INK, lw=2, zorder=7)))
    return figure, circles


def place_charts(place: Place) -> Figure:
    """The place's semivariogram, and its series with the trend."""
    figure, (left, right) = chart_figure(columns=2, width_ratios=[2, 3])
    left.set_title("Semivariogram")
    right.set(title="Monthly series", ylabel="Height change (m)")
    if place.noise is not None:
        draw_local_noise(left, place.noise)
    if place.series is not None:
        table = place.series.table
        draw_series(right, table["time"], table["dh"], table["dh_error"], label="± one standard error")
        if place.trend is not None:
            right.plot(np.asarray(table["time"]), place.trend.line, color=ORANGE, label="Trend")
        right.legend()
    return figure
