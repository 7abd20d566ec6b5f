"""What the report on trends reads, and what it says."""

import numpy as np
import pandas as pd

from firnline.api import series_input
from firnline.api.trend import TrendResult
from firnline.change.trend.comparison import Comparison
from firnline.report.notebook import Report

_DIFFERENCE = (
    "The period rate says how fast it changed in these years; the long-term rate's error also allows for other years "
    "having more or less snowfall and melt."
)


def holds_series(report: Report) -> bool:
    """Whether the input is a series of change, and not points."""
    inputs = report.parameters["inputs"]
    return inputs is not None and series_input.holds_series(inputs, report.parameters)


def load_series(report: Report) -> tuple[pd.DataFrame, np.ndarray, str]:
    """The rows of the input between `start` and `end`, their covariance or variances, and the unit of dh."""
    loaded = series_input.load_series(report.parameters["inputs"], report.parameters)
    report.describe(loaded.reading)
    report.dropped({"outside the dates": loaded.outside_dates})
    return loaded.table, loaded.covariance, report.parameters["units"] or loaded.reading.units


def trend_results(report: Report, comparison: Comparison, unit: str) -> None:
    """State the period rate with the long-term rate, which are the headline, and then the paper's."""
    summary = TrendResult(comparison, unit).summary
    report.result(_headline(comparison, unit), **summary)
    if np.isfinite(comparison.calibrated.trend):
        report.result(_DIFFERENCE)
    if comparison.months is not None:
        report.result(
            f"The paper's method gives {comparison.text('paper_trend')} {unit}/yr with order {comparison.order}, where "
            f"a weighted line gives {comparison.text('wls_trend')}. It takes the correlation of neighbouring months' "
            f"residuals from {summary['wls_autocorrelation']:z.2f} to {summary['paper_autocorrelation']:z.2f}."
        )
    for warning in comparison.warnings:
        report.warn(warning)


def _headline(comparison: Comparison, unit: str) -> str:
    times = comparison.table.dropna(subset="dh")["time"]
    headline = (
        f"The rate from {times.min():%Y-%m} to {times.max():%Y-%m} is {comparison.text('period_trend')} {unit}/yr, "
        f"from {len(times):,} epochs."
    )
    if np.isnan(comparison.calibrated.trend):
        return f"{headline} They are too few for a long-term rate, and any seasonal change is in it."
    if not comparison.calibrated.straight:
        headline += " It is only a mean rate: the series is not a straight line."
    return f"{headline} The long-term rate is {comparison.text('trend')} {unit}/yr."
