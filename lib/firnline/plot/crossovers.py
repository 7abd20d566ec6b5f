"""The figures of the crossovers report."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from firnline.numerics.robust import robust_spread
from firnline.plot.charts import chart_figure, draw_histogram
from firnline.plot.maps import draw_points, draw_tracks, map_figure
from firnline.plot.style import BLUE
from firnline.points import bounds_of, crs_of
from firnline.times import to_years

_DIFFERENCE = "Ascending − descending (m)"


def crossover_maps(points: pd.DataFrame, crossovers: pd.DataFrame) -> Figure:
    """The tracks, beside the crossover differences."""
    figure, (left, right) = map_figure(crs_of(points), bounds_of(points), columns=2)
    draw_tracks(left, points)
    if len(crossovers):
        difference = crossovers["h_asc"] - crossovers["h_desc"]
        limit = abs(difference.median()) + 2.5 * robust_spread(difference) or 1
        draw_points(right, crossovers, difference, _DIFFERENCE, diverging=True, vmin=-limit, vmax=limit)
    left.set_title("Tracks")
    right.set_title("Crossovers")
    return figure


def crossover_charts(crossovers: pd.DataFrame) -> Figure:
    """The distribution of the differences, and how they grow with the time between the passes."""
    figure, (left, right) = chart_figure(columns=2)
    difference = crossovers["h_asc"] - crossovers["h_desc"]
    draw_histogram(left, difference, _DIFFERENCE)
    years = to_years(crossovers["time_asc"]) - to_years(crossovers["time_desc"])
    table = pd.DataFrame({"years": np.abs(years), "change": difference * np.sign(years)})
    bins = table.groupby(pd.cut(table["years"], 20), observed=True)
    middle = bins.median()
    right.fill_between(middle["years"], *map(bins["change"].quantile, (0.25, 0.75)), color=BLUE, alpha=0.2, lw=0)
    right.plot(middle["years"], middle["change"], "o-", color=BLUE)
    right.set(xlabel="Time between the passes (years)", ylabel="Later − earlier (m)")
    return figure
