"""Figures of a series with its trends, and of the Monte Carlo test of the trend methods."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firnline.change.trend.comparison import Comparison, autocorrelation
from firnline.plot.charts import draw_series
from firnline.plot.style import (
    GREEN,
    GREY,
    INK,
    PAPER,
    PURPLE,
    RECOMMENDED,
    SIGMAS_95,
    chart_figure,
    literal,
)
from firnline.simulate.series import SimulatedSeries

_METHOD_COLOURS = {"WLS": PURPLE, "sinusoidal": GREEN, "AR": PAPER, "calibrated": RECOMMENDED}
_SCORE_LABELS = {
    "bias": "Mean dh/dt (cm/yr)",
    "spread": "Spread of dh/dt (cm/yr)",
    "stated_error": "Mean stated error (cm/yr)",
    "coverage": "95% intervals that hold (%)",
}
_LONGEST_LAG = 24  # months of autocorrelation that are shown


def trend_figure(comparison: Comparison, units: str) -> Figure:
    """The series with the period rate's line and seasonal fit, and the long-term rate's 95% fan, over the residuals."""
    table = comparison.table.sort_values("time")
    time = table["time"]
    calibrated = comparison.calibrated
    figure, (top, bottom) = chart_figure(2, height=5, sharex=True, height_ratios=[2.6, 1])

    draw_series(top, time, table["dh"], table["dh_error"], label="Series", color=GREY)
    if np.isfinite(calibrated.amplitude):
        top.plot(time, table["period_fit"], color=INK, linewidth=1, label="With the mean seasonal cycle")

    label = f"Period rate, {comparison.text('period_trend')} {literal(units)}/yr"
    top.plot(time, table["period_line"], color=RECOMMENDED, linewidth=2, label=label)
    if np.isfinite(calibrated.trend):
        line = table["line"]
        label = f"Long-term rate, {comparison.text('trend')} {literal(units)}/yr"
        top.plot(time, line, "--", color=GREEN, linewidth=1.2, label=label)
        years_from_middle = (time - time.mean()) / pd.Timedelta(days=365.25)
        fan = SIGMAS_95 * calibrated.trend_error * years_from_middle
        top.fill_between(time, line - fan, line + fan, color=GREEN, alpha=0.15, linewidth=0)
    top.set(ylabel=_change_label(units))
    figure.legend(loc="outside upper center", ncols=2)

    bottom.axhline(0, color=INK, linewidth=0.8)
    draw_series(bottom, time, table["dh"] - table["period_fit"], color=GREY)
    bottom.set(ylabel=f"Residual ({literal(units)})")
    return figure


def _is_elevation(units: str) -> bool:
    """A series in other units, such as km³ or Gt, is not one of elevation."""
    return units in ("m", "cm", "mm")


def _change_label(units: str) -> str:
    quantity = "Elevation change" if _is_elevation(units) else "Change"
    return f"{quantity} ({literal(units)})"


def ar_figure(months: pd.DataFrame, units: str) -> Figure:
    """The AR fit with its filled gaps (Ferguson's Figs 3 to 5), beside the residuals' autocorrelation (Fig. 6)."""
    figure, (left, right) = chart_figure(1, 2, width_ratios=[1.8, 1])
    left.plot(months["time"], months["dh"], "o", color=GREY, markersize=3, label="Months")
    left.plot(months["time"], months["fit"], color=PAPER, linewidth=1.2, label="AR fit")
    gaps = months[months["dh"].isna() & months["filled"].notna()]
    if len(gaps):
        left.plot(gaps["time"], gaps["filled"], "o", color=INK, markerfacecolor="none", label="Filled gaps")
    left.set(ylabel=_change_label(units))

    lags = min(_LONGEST_LAG, len(months) // 2)
    white_noise_limit = SIGMAS_95 / np.sqrt(months["ar_residual"].count())
    right.axhspan(-white_noise_limit, white_noise_limit, color=GREY, alpha=0.2, linewidth=0)
    for method, column in (("WLS", "wls_residual"), ("AR", "ar_residual")):
        correlation = autocorrelation(months[column], lags)
        colour = _METHOD_COLOURS[method]
        right.plot(correlation, "o-", color=colour, linewidth=1.2, markersize=3, label=f"After {method}")
    right.set(xlabel="Lag (months)", ylabel="Autocorrelation of the residuals", xticks=range(0, lags + 1, 6))

    for ax in (left, right):
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
    return figure


def sample_figure(series: SimulatedSeries) -> Figure:
    """Simulated series side by side, as in Ferguson's Fig. 8."""
    figure, axes = chart_figure(1, len(series.dh), height=2.6, sharey=True)
    for ax, dh in zip(axes, series.dh, strict=True):
        draw_series(ax, series.years, 100 * dh, 100 * series.dh_error, color=INK)
        ax.set(xlabel="Years")
    axes[0].set(ylabel="Simulated elevation\nchange (cm)")
    return figure


def score_figure(scores: pd.DataFrame, panels: list[tuple[str, str]], sharey: Any = False) -> Figure:
    """For each (case, score) of `panels`, that score of every method against the amplitude."""
    figure, axes = chart_figure(1, len(panels), height=3.4, sharey=sharey, squeeze=False)
    for ax, (case, score) in zip(axes.flat, panels, strict=True):
        _draw_scores(ax, scores[scores["case"] == case], score)
        ax.set(title=case)
        if sharey:
            ax.label_outer()
    handles, labels = axes.flat[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(_METHOD_COLOURS))
    return figure


def _draw_scores(ax: Axes, scores: pd.DataFrame, score: str) -> None:
    ideal = 95 if score == "coverage" else 0
    ax.axhline(ideal, color=INK, linewidth=0.8)
    for method, rows in scores.groupby("method", sort=False):
        colour = _METHOD_COLOURS[str(method)]
        amplitude = 100 * rows["amplitude"]
        value = 100 * rows[score]  # metres to centimetres, or a share to percent
        ax.plot(amplitude, value, "o-", color=colour, label=method)
        if score == "bias":
            error = 100 * rows["spread"] / np.sqrt(rows["replicates"])
            ax.fill_between(amplitude, value - error, value + error, color=colour, alpha=0.15, linewidth=0)
    ax.set(xlabel="Amplitude (cm)", ylabel=_SCORE_LABELS[score], xticks=[5, 15, 25])
