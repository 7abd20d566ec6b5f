"""The figures of the explore notebook."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from firnline.change.point_query import Place
from firnline.grids import Grid
from firnline.plot.maps import draw_field, draw_tracks, map_figure
from firnline.plot.series import draw_anomaly
from firnline.plot.style import ELEVATION_CHANGE_LABEL, INK, ORANGE, chart_figure
from firnline.plot.variograms import draw_local_noise
from firnline.points import bounds_of, checked_points, crs_of

_COVERAGE_CELLS = 30  # along the longer side


def coverage_maps(points: pd.DataFrame, place: Place) -> tuple[Figure, list[Any]]:
    """The tracks, and in how many months each cell was seen; with a circle on each map that marks the place."""
    points = checked_points(points)
    figure, (left, right) = map_figure(crs_of(points), bounds_of(points), columns=2)
    draw_tracks(left, points)
    left.set_title("Tracks")
    draw_field(right, _months_with_data(points), vmin=0)
    right.set_title("Coverage")

    circles = []
    for ax in (left, right):
        circle = Circle((place.x, place.y), place.radius, fill=False, color=INK, linewidth=2, zorder=7)
        ax.add_patch(circle)
        circles.append(circle)
    return figure, circles


def _months_with_data(points: pd.DataFrame) -> xr.DataArray:
    """How many calendar months have a point in each cell of a coarse grid; NaN for none."""
    bounds = bounds_of(points)
    left, bottom, right, top = bounds
    spacing = max(right - left, top - bottom, 1) / _COVERAGE_CELLS
    grid = Grid.covering(bounds, spacing, crs_of(points))

    month = pd.Series(points["time"].to_numpy().astype("datetime64[M]"))
    cell = grid.cell_of(points["x"], points["y"])
    counts = month.groupby(cell).nunique()
    counts = counts.reindex(range(grid.nx * grid.ny))
    months = grid.field(counts.to_numpy(float), "1", "months with data")
    return grid.dataset(months=months)["months"]


def place_charts(place: Place) -> Figure:
    """The place's semivariogram, and its series with the trend."""
    figure, (left, right) = chart_figure(columns=2, width_ratios=[2, 3])
    left.set_title("Semivariogram")
    if place.noise is not None:
        draw_local_noise(left, place.noise)

    right.set(title="Monthly series", ylabel=ELEVATION_CHANGE_LABEL)
    if place.series is not None:
        draw_anomaly(right, place.series)
        table = place.series.table
        if place.trend is not None and place.trend.period_line is not None:
            record_mean = (table["dh"] - table["anomaly"]).mean()
            right.plot(np.asarray(table["time"]), place.trend.period_line - record_mean, color=ORANGE, label="Trend")
        right.legend()
    return figure
