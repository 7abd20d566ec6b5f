"""Figures of a series with its trends, and of the Monte Carlo test of the trend methods."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from firnline.change.trend.comparison import Comparison, autocorrelation
from firnline.plot.charts import draw_series
from firnline.plot.style import GREEN, GREY, INK, PAPER, PURPLE, RECOMMENDED, chart_figure, literal, new_figure
from firnline.simulate.series import SimulatedSeries

_COLOURS = {"WLS": PURPLE, "sinusoidal": GREEN, "AR": PAPER, "calibrated": RECOMMENDED}
_SCORES = {
    "bias": "Mean trend (cm/yr)",
    "spread": "Spread of the trends (cm/yr)",
    "stated_error": "Mean stated error (cm/yr)",
    "coverage": "95% intervals that hold (%)",
}


def trend_figure(comparison: Comparison, units: str) -> Figure:
    """The series with the calibrated line, its 95% fan and the seasonal fit, above the residuals."""
    table, result, units = comparison.table.sort_values("time"), comparison.calibrated, literal(units)
    figure, (top, bottom) = chart_figure(2, height=5, sharex=True, height_ratios=[2.6, 1])
    time = table["time"]
    fan = 1.96 * result.trend_error * ((time - time.mean()) / pd.Timedelta(days=365.25))
    draw_series(top, time, table["dh"], table["dh_error"], label="Series", color=GREY)
    if np.isfinite(result.amplitude):
        top.plot(time, table["fit"], color=INK, linewidth=1, label="With the mean seasonal cycle")
    label = f"Trend, {comparison.text('trend')} {units}/yr"
    top.plot(time, table["line"], color=RECOMMENDED, linewidth=2, label=label)
    top.fill_between(time, table["line"] - fan, table["line"] + fan, color=RECOMMENDED, alpha=0.2, linewidth=0)
    top.set(ylabel=f"Change ({units})")
    figure.legend(loc="outside upper center", ncols=3)
    bottom.axhline(0, color=INK, linewidth=0.8)
    draw_series(bottom, time, table["dh"] - table["fit"], color=GREY)
    bottom.set(ylabel=f"Residual ({units})")
    return figure


def ar_figure(months: pd.DataFrame, units: str) -> Figure:
    """The AR fit with its filled gaps (the paper's Figs 3 to 5), beside the residuals' autocorrelation (Fig. 6)."""
    figure, (left, right) = chart_figure(1, 2, width_ratios=[1.8, 1])
    left.plot(months["time"], months["dh"], "o", color=GREY, markersize=3, label="Months")
    left.plot(months["time"], months["fit"], color=PAPER, linewidth=1.2, label="AR fit")
    if len(gaps := months[months["dh"].isna() & months["filled"].notna()]):
        left.plot(gaps["time"], gaps["filled"], "o", color=INK, markerfacecolor="none", label="Filled gaps")
    left.set(ylabel=f"Change ({literal(units)})")
    lags, band = min(24, len(months) // 2), 1.96 / np.sqrt(months["ar_residual"].count())
    right.axhspan(-band, band, color=GREY, alpha=0.2, linewidth=0)
    for name in ("WLS", "AR"):
        values = autocorrelation(months[f"{name.lower()}_residual"], lags)
        right.plot(values, "o-", color=_COLOURS[name], linewidth=1.2, markersize=3, label=f"After {name}")
    right.set(xlabel="Lag (months)", ylabel="Autocorrelation of the residuals", xticks=range(0, lags + 1, 6))
    for ax in (left, right):
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
    return figure


def sample_figure(series: SimulatedSeries) -> Figure:
    """Simulated series side by side, as in the paper's Fig. 8."""
    figure, axes = chart_figure(1, len(series.dh), height=2.6, sharey=True)
    for ax, dh in zip(axes, series.dh, strict=True):
        draw_series(ax, series.years, 100 * dh, 100 * series.dh_error, color=INK)
        ax.set(xlabel="Years")
    axes[0].set(ylabel="Simulated change (cm)")
    return figure


def score_figure(scores: pd.DataFrame, panels: list[tuple[str, str]], sharey: Any = False) -> Figure:
    """For each (case, score) of `panels`, that score of every method against the amplitude."""
    figure = new_figure(3.4)
    for ax, (case, score) in zip(figure.subplots(1, len(panels), sharey=sharey), panels, strict=True):
        _draw_scores(ax, scores[scores["case"] == case], score)
        ax.set(title=case)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(_COLOURS))
    for ax in figure.axes if sharey else ():
        ax.label_outer()
    return figure


def _draw_scores(ax: Axes, scores: pd.DataFrame, score: str) -> None:
    ax.axhline(95 if score == "coverage" else 0, color=INK, linewidth=0.8)
    for method, rows in scores.groupby("method", sort=False):
        amplitude, value, colour = 100 * rows["amplitude"], 100 * rows[score], _COLOURS[str(method)]
        ax.plot(amplitude, value, "o-", color=colour, label=method)
        if score == "bias":
            chance = 100 * rows["spread"] / np.sqrt(rows["replicates"])
            ax.fill_between(amplitude, value - chance, value + chance, color=colour, alpha=0.15, linewidth=0)
    ax.set(xlabel="Amplitude (cm)", ylabel=_SCORES[score], xticks=[5, 15, 25])
