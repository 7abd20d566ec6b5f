"""The figures of the slope_correction report."""

import pandas as pd
from matplotlib.figure import Figure

from firnline.plot.charts import draw_histogram
from firnline.plot.maps import draw_points, map_figure
from firnline.plot.style import ERRORS, RECOMMENDED, chart_figure
from firnline.points import bounds_of, crs_of

_MOST_DOTS = 20_000


def correction_maps(corrected: pd.DataFrame) -> Figure:
    """The slope-induced error and the shift of the echo, with the flagged points marked."""
    figure, (left, right) = map_figure(crs_of(corrected), bounds_of(corrected), columns=2)
    draw_points(left, corrected, corrected["slope_error"], "Slope-induced error (m)", cmap=ERRORS)
    draw_points(right, corrected, corrected["shift"] / 1000, "Shift from nadir (km)")

    flagged = corrected["slope_flag"] != "ok"
    if flagged.any():
        draw_points(left, corrected[flagged], label="Flagged", color=RECOMMENDED, s=2)
        left.legend(loc="upper right", markerscale=4, handletextpad=0)
    return figure


def correction_charts(corrected: pd.DataFrame) -> Figure:
    """The error against the shift, and the correction that was applied."""
    figure, (left, right) = chart_figure(1, 2)
    stride = len(corrected) // _MOST_DOTS + 1
    shown = corrected.iloc[::stride]
    left.plot(shown["shift"] / 1000, shown["slope_error"], ".", markersize=2, alpha=0.4)
    left.set(xlabel="Shift from nadir (km)", ylabel="Slope-induced error (m)")
    draw_histogram(right, corrected["slope_correction"], "Correction added to the height (m)")
    return figure
