"""Figures for series of height change, and for the checks of their errors."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firnline.change.epochs import epoch_means, middles
from firnline.change.series import Series
from firnline.plot.charts import chart_figure, draw_series
from firnline.plot.maps import draw_points, map_axes
from firnline.plot.style import GREEN, GREY, INK, PAPER, RECOMMENDED, TRUTH, new_figure
from firnline.points import bounds_of, crs_of
from firnline.times import to_years
from firnline.validation.split_half import SplitHalf

_CHANGE = "Height change (m)"


def series_chart(series: Series, points: pd.DataFrame, truth: Any = None, *, paper: bool = True) -> Figure:
    """The adjusted series, with the published one if `paper`, and the planted change if there is a `truth`."""
    figure, ax = chart_figure(height=4)
    time = middles(series.edges)
    if paper:
        aside = np.diff(series.edges) // 25
        draw_series(ax, time + aside, series.paper.dh, series.paper.error, label="As published", color=PAPER)
    draw_series(ax, time, series.fit.dh, series.fit.error, label="Network adjustment")
    _draw_truth(ax, series, series.fit.dh, points, truth)
    ax.set(ylabel=_CHANGE)
    ax.legend()
    return figure


def matrix_charts(series: Series, points: pd.DataFrame, truth: Any = None) -> Figure:
    """Ferguson's two monthly series, each over the adjusted one."""
    figure, axes = chart_figure(2, sharex=True, sharey=True)
    time, published = middles(series.edges), {"Single reference": series.single_reference, "Full matrix": series.paper}
    for ax, (name, paper) in zip(axes, published.items(), strict=True):
        assert paper is not None
        ax.plot(time, series.fit.dh, color=RECOMMENDED, linewidth=1, label="Network adjustment")
        draw_series(ax, time, paper.dh, paper.error, label=name, color=PAPER)
        _draw_truth(ax, series, paper.dh, points, truth)
        ax.set(ylabel=_CHANGE, title=f"{name}: {np.isfinite(paper.dh).sum()} of {len(time)} months")
        ax.legend()
    return figure


def _draw_truth(ax: Axes, series: Series, dh: np.ndarray, points: pd.DataFrame, truth: Any) -> None:
    if truth is not None:
        change = truth.change(points["x"].to_numpy(), points["y"].to_numpy(), to_years(points["time"]))
        true = epoch_means(points["time"], change, series.edges)
        ax.plot(middles(series.edges), true - true[np.isfinite(dh).argmax()], "--", color=TRUTH, lw=1, label="Planted")


def network_figure(series: Series, points: pd.DataFrame) -> Figure:
    """A map of the crossovers used and left out, and the passes in each epoch."""
    figure, kept = new_figure(4), series.fit.kept
    ax = map_axes(figure, (1, 2, 1), crs_of(points), bounds_of(points))
    places = pd.DataFrame({"x": series.network.x, "y": series.network.y})
    draw_points(ax, points, color="#cfd5db", s=0.5)
    draw_points(ax, places[kept], label="Used", color=RECOMMENDED, s=3)
    draw_points(ax, places[~kept], label="Left out", color=PAPER, s=3)
    ax.legend(loc="upper right", markerscale=3, handletextpad=0)
    ax = figure.add_subplot(1, 2, 2)
    ax.stairs(series.fit.passes, series.edges, fill=True, color=RECOMMENDED, alpha=0.7)
    ax.set(ylabel="Passes")
    ax.locator_params("y", integer=True)
    return figure


def backscatter_chart(series: Series) -> Figure:
    """The backscatter's series, and the height's before and after the correction."""
    assert series.backscatter is not None
    figure, (upper, lower) = chart_figure(2, sharex=True)
    time, before = middles(series.edges), series.backscatter.before
    draw_series(upper, time, series.backscatter.change, color=GREEN)
    upper.set(ylabel="Backscatter change (dB)")
    draw_series(lower, time, before.dh, before.error, label="Before", color=GREY)
    draw_series(lower, time, series.fit.dh, series.fit.error, label="After")
    lower.set(ylabel=_CHANGE)
    lower.legend()
    return figure


def coverage_chart(table: pd.DataFrame) -> Figure:
    """The rows of a `coverage_table` against the 95% that they should reach."""
    figure, ax = chart_figure(height=4.2)
    for method, color, aside in (("paper", PAPER, -0.12), ("recommended", RECOMMENDED, 0.12)):
        rows = table[table["method"] == method]
        share, error, place = 100 * rows["coverage"], 100 * rows["coverage_error"], np.arange(len(rows))
        ax.errorbar(share, place + aside, xerr=error, fmt="o", color=color, markersize=6, label=method.capitalize())
    ax.set_yticks(place, rows["quantity"].str.capitalize() + ": " + rows["case"])
    ax.axvline(95, color=INK, linewidth=1, linestyle="--")
    ax.set(xlabel="95% intervals that hold the truth (%)", xlim=(0, 102), ylim=(len(rows) - 0.5, -0.5))
    ax.legend(loc="upper left")
    return figure


def split_half_chart(check: SplitHalf, edges: np.ndarray) -> Figure:
    """The halves' differences in predicted errors: through time, and beside the normal curve."""
    figure, (left, right) = chart_figure(1, 2, sharey=True, width_ratios=[3, 1])
    scores = check.difference / check.predicted
    left.plot(middles(edges), scores.T, ".", color=RECOMMENDED, alpha=0.5)
    left.axhspan(-1.96, 1.96, color=GREY, alpha=0.15, linewidth=0)
    left.set(ylabel="Difference / predicted error")
    right.hist(scores[np.isfinite(scores)], 30, density=True, orientation="horizontal", color=RECOMMENDED, alpha=0.7)
    score = np.linspace(-4, 4, 101)
    right.plot(np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi), score, color=INK, linewidth=1)
    right.set(xlabel="Density")
    return figure
