"""Figures for series of elevation change."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firnline.change.epochs import epoch_means, middles
from firnline.change.series import Series
from firnline.plot.charts import draw_series
from firnline.plot.maps import draw_points, map_axes
from firnline.plot.style import ELEVATION_CHANGE_LABEL, GREEN, GREY, PAPER, RECOMMENDED, TRUTH, chart_figure, new_figure
from firnline.points import bounds_of, checked_points, crs_of
from firnline.times import to_years


def series_chart(series: Series, points: pd.DataFrame | None, truth: Any = None, *, paper: bool = True) -> Figure:
    """The adjusted series, with the published one if `paper`, and the planted change if there is a `truth`."""
    figure, ax = chart_figure(height=4)
    time = middles(series.edges)
    if paper:
        nudge = np.diff(series.edges) // 25  # so that the two series' error bars do not hide each other
        draw_series(ax, time + nudge, series.paper.dh, series.paper.error, label="As published", color=PAPER)
    draw_series(ax, time, series.fit.dh, series.fit.error, label="Network adjustment")
    _draw_truth(ax, series, series.fit.dh, points, truth)
    ax.set(ylabel=ELEVATION_CHANGE_LABEL)
    ax.legend()
    return figure


def matrix_charts(series: Series, points: pd.DataFrame, truth: Any = None) -> Figure:
    """Ferguson's two monthly series, each over the adjusted one."""
    figure, axes = chart_figure(2, sharex=True, sharey=True)
    time = middles(series.edges)
    published = {"Single reference": series.single_reference, "Full matrix": series.paper}
    for ax, (name, paper) in zip(axes, published.items(), strict=True):
        assert paper is not None
        ax.plot(time, series.fit.dh, color=RECOMMENDED, linewidth=1, label="Network adjustment")
        draw_series(ax, time, paper.dh, paper.error, label=name, color=PAPER)
        _draw_truth(ax, series, paper.dh, points, truth)
        months_found = np.isfinite(paper.dh).sum()
        ax.set(ylabel=ELEVATION_CHANGE_LABEL, title=f"{name}: {months_found} of {len(time)} months")
        ax.legend()
    return figure


def _draw_truth(ax: Axes, series: Series, dh: np.ndarray, points: pd.DataFrame | None, truth: Any) -> None:
    """The planted change, counted from the first epoch that `dh` has."""
    if truth is None or points is None:
        return
    points = checked_points(points)
    at_points = truth.change(points["x"].to_numpy(), points["y"].to_numpy(), to_years(points["time"]))
    planted = epoch_means(points["time"], at_points, series.edges)
    reference_epoch = np.isfinite(dh).argmax()
    planted = planted - planted[reference_epoch]
    ax.plot(middles(series.edges), planted, "--", color=TRUTH, linewidth=1, label="Planted")


def network_figure(series: Series, points: pd.DataFrame) -> Figure:
    """A map of the crossovers used and left out, and the passes in each epoch."""
    points = checked_points(points)
    figure = new_figure(4)
    crossovers = pd.DataFrame({"x": series.network.x, "y": series.network.y})
    kept = series.fit.kept

    left = map_axes(figure, (1, 2, 1), crs_of(points), bounds_of(points))
    draw_points(left, points, color="#cfd5db", s=0.5)
    draw_points(left, crossovers[kept], label="Used", color=RECOMMENDED, s=3)
    draw_points(left, crossovers[~kept], label="Left out", color=PAPER, s=3)
    left.legend(loc="upper right", markerscale=3, handletextpad=0)

    right = figure.add_subplot(1, 2, 2)
    right.stairs(series.fit.passes, series.edges, fill=True, color=RECOMMENDED, alpha=0.7)
    right.set(ylabel="Passes")
    right.locator_params("y", integer=True)
    return figure


def backscatter_chart(series: Series) -> Figure:
    """The backscatter's series, and the elevation change before and after the correction."""
    assert series.backscatter is not None
    figure, (upper, lower) = chart_figure(2, sharex=True)
    time = middles(series.edges)
    draw_series(upper, time, series.backscatter.change, color=GREEN)
    upper.set(ylabel="Backscatter change (dB)")

    before = series.backscatter.before
    draw_series(lower, time, before.dh, before.error, label="Before", color=GREY)
    draw_series(lower, time, series.fit.dh, series.fit.error, label="After")
    lower.set(ylabel=ELEVATION_CHANGE_LABEL)
    lower.legend()
    return figure
