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
from firnline.plot.style import (
    ELEVATION_CHANGE_LABEL,
    GREEN,
    GREY,
    PAPER,
    RECOMMENDED,
    SIGMAS_95,
    TRUTH,
    chart_figure,
    new_figure,
)
from firnline.points import bounds_of, checked_points, crs_of
from firnline.times import to_years

_ANOMALY_LABEL = "Elevation about its mean (m)"
_METHOD_LABELS = {"crossovers": "Network adjustment", "surface_fit": "Surface fit"}
_LEAST_SMOOTHED = 5  # epochs


def series_chart(series: Series, points: pd.DataFrame | None, truth: Any = None, *, paper: bool = True) -> Figure:
    """The series about its mean, with the published one if `paper`, and the planted change if there is a `truth`."""
    figure, ax = chart_figure(height=4)
    time = middles(series.edges)
    anomaly = series.table["anomaly"].to_numpy()
    if paper and np.isfinite(series.paper.dh + anomaly).any():
        nudge = np.diff(series.edges) // 25  # so that the two series' error bars do not hide each other
        published = series.paper.dh - np.nanmean(series.paper.dh - anomaly)
        ax.errorbar(time + nudge, published, series.paper.error, fmt="s", color=PAPER, ms=3, label="As published")
    draw_anomaly(ax, series)
    planted = _planted(series, points, truth)
    if planted is not None:
        ax.plot(time, planted - np.nanmean(planted - anomaly), "--", color=TRUTH, linewidth=1, label="Planted")
    ax.legend()
    return figure


def draw_anomaly(ax: Axes, series: Series) -> None:
    """Each epoch about the record's mean with one standard error, and the smoothed curve with its 95% band."""
    table = series.table.dropna(subset="anomaly")
    time = table["time"].to_numpy()
    is_smoothed = len(table) >= _LEAST_SMOOTHED
    ax.errorbar(
        time,
        table["anomaly"],
        table["anomaly_error"],
        fmt="o",
        color=GREY if is_smoothed else RECOMMENDED,
        markersize=3,
        elinewidth=0.7,
        label=_METHOD_LABELS[series.method],
    )
    ax.set(ylabel=_ANOMALY_LABEL)
    if not is_smoothed:
        return

    curve = series.smoothed.value[table.index]
    half_width = SIGMAS_95 * series.smoothed.error[table.index]
    ax.plot(time, curve, color=RECOMMENDED, linewidth=1.6, zorder=3, label="Smoothed, with its 95% band")
    ax.fill_between(time, curve - half_width, curve + half_width, color=RECOMMENDED, alpha=0.2, linewidth=0)

    # One poor epoch must not squash the others.
    margin = 4 * table["anomaly_error"].median() + 0.1 * np.ptp(curve)
    low, high = ax.get_ylim()
    ax.set_ylim(max(low, curve.min() - 2 * margin), min(high, curve.max() + 2 * margin), auto=None)


def matrix_charts(series: Series, points: pd.DataFrame, truth: Any = None) -> Figure:
    """Ferguson's two monthly series, each over the adjusted one."""
    figure, axes = chart_figure(2, sharex=True, sharey=True)
    time = middles(series.edges)
    planted = _planted(series, points, truth)
    published = {"Single reference": series.single_reference, "Full matrix": series.paper}
    for ax, (name, paper) in zip(axes, published.items(), strict=True):
        assert paper is not None
        ax.plot(time, series.fit.dh, color=RECOMMENDED, linewidth=1, label="Network adjustment")
        draw_series(ax, time, paper.dh, paper.error, label=name, color=PAPER)
        if planted is not None:
            at_reference = planted[np.isfinite(paper.dh).argmax()]
            ax.plot(time, planted - at_reference, "--", color=TRUTH, linewidth=1, label="Planted")
        months_found = np.isfinite(paper.dh).sum()
        ax.set(ylabel=ELEVATION_CHANGE_LABEL, title=f"{name}: {months_found} of {len(time)} months")
        ax.legend()
    return figure


def _planted(series: Series, points: pd.DataFrame | None, truth: Any) -> np.ndarray | None:
    """The planted change in each epoch, at the times of its points and at places all over the area."""
    if truth is None or points is None:
        return None
    points = checked_points(points)
    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    if series.area is not None:
        node = np.random.default_rng(0).choice(len(series.area.x), len(points), p=series.area.share)
        x = series.area.x[node]
        y = series.area.y[node]
    return epoch_means(points["time"], truth.change(x, y, to_years(points["time"])), series.edges)


def network_figure(series: Series, points: pd.DataFrame) -> Figure:
    """A map of the crossovers or the visits that were used and left out, and the passes in each epoch."""
    points = checked_points(points)
    figure = new_figure(4)
    basis = series.surface or series.network
    assert basis is not None
    places = pd.DataFrame({"x": basis.x, "y": basis.y})
    kept = series.fit.kept
    left_out = places[~kept]
    if series.surface:
        in_used_patch = pd.Series(kept).groupby([basis.x, basis.y]).transform("any")
        left_out = places[~in_used_patch]

    left = map_axes(figure, (1, 2, 1), crs_of(points), bounds_of(points))
    draw_points(left, points, color="#cfd5db", s=0.5)
    draw_points(left, places[kept], label="Used", color=RECOMMENDED, s=3)
    draw_points(left, left_out, label="Left out", color=PAPER, s=3)
    left.legend(loc="upper right", markerscale=3, handletextpad=0)

    right = figure.add_subplot(1, 2, 2)
    right.stairs(series.fit.passes, series.edges, fill=True, color=RECOMMENDED, alpha=0.7)
    right.set(ylabel="Passes")
    right.locator_params("y", integer=True)
    right.tick_params("x", labelrotation=30)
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
