"""The figures of the crossovers report."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firnline.errors import InputError
from firnline.numerics.robust import robust_spread
from firnline.plot.charts import draw_histogram
from firnline.plot.maps import draw_points, draw_tracks, map_figure
from firnline.plot.style import BLUE, chart_figure
from firnline.points import bounds_of, checked_points, crs_of
from firnline.times import to_years

_DIFFERENCE_LABEL = "Ascending − descending (m)"
_INTERVAL_BINS = 20


def crossover_maps(points: pd.DataFrame, crossovers: pd.DataFrame) -> Figure:
    """The tracks, beside the crossover differences."""
    points = checked_points(points)
    figure, (left, right) = map_figure(crs_of(points), bounds_of(points), columns=2)
    draw_tracks(left, points)
    left.set_title("Tracks")

    if len(crossovers):
        _draw_differences(right, crossovers)
    right.set_title("Crossovers")
    return figure


def difference_map(crossovers: pd.DataFrame) -> Figure:
    """The crossover differences alone."""
    if crossovers.empty:
        raise InputError("there is no crossover to draw")
    figure, ax = map_figure(crs_of(crossovers), bounds_of(crossovers))
    _draw_differences(ax, crossovers)
    return figure


def height_maps(points: pd.DataFrame) -> Figure:
    """The tracks, beside their heights."""
    figure, (left, right) = map_figure(crs_of(points), bounds_of(points), columns=2)
    draw_tracks(left, points)
    left.set_title("Tracks")
    draw_points(right, points, points["h"], "Height (m)")
    right.set_title("Heights")
    return figure


def _draw_differences(ax: Axes, crossovers: pd.DataFrame) -> None:
    difference = crossovers["h_asc"] - crossovers["h_desc"]
    limit = abs(difference.median()) + 2.5 * robust_spread(difference)
    if limit == 0:
        limit = 1
    draw_points(ax, crossovers, difference, _DIFFERENCE_LABEL, diverging=True, vmin=-limit, vmax=limit)


def crossover_charts(crossovers: pd.DataFrame) -> Figure:
    """The distribution of the differences, and their median and quartiles by the time between the passes."""
    figure, (left, right) = chart_figure(columns=2)
    difference = crossovers["h_asc"] - crossovers["h_desc"]
    draw_histogram(left, difference, _DIFFERENCE_LABEL)

    years_apart = to_years(crossovers["time_asc"]) - to_years(crossovers["time_desc"])
    later_minus_earlier = difference * np.sign(years_apart)
    table = pd.DataFrame({"years": np.abs(years_apart), "dh": later_minus_earlier})
    bins = table.groupby(pd.cut(table["years"], _INTERVAL_BINS), observed=True)
    median = bins.median()
    lower_quartile = bins["dh"].quantile(0.25)
    upper_quartile = bins["dh"].quantile(0.75)
    right.fill_between(median["years"], lower_quartile, upper_quartile, color=BLUE, alpha=0.2, linewidth=0)
    right.plot(median["years"], median["dh"], "o-", color=BLUE)
    right.set(xlabel="Time between the passes (years)", ylabel="Later − earlier (m)")
    return figure
