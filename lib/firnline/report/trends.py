"""What the report on trends reads, and what it says."""

import numpy as np
import pandas as pd

from firnline.api import series_input
from firnline.api.trend import TrendResult
from firnline.change.trend.comparison import Comparison, with_error
from firnline.report.notebook import Report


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
    """State the recommended trend, which is the headline, and then the paper's."""
    summary = TrendResult(comparison, unit).summary
    report.result(_headline(comparison, unit), **summary)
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
    rates = comparison.rates
    headline = (
        f"The trend is {comparison.text('trend')} {unit}/yr, from {len(times):,} epochs between "
        f"{times.min():%Y-%m} and {times.max():%Y-%m}."
    )
    if comparison.calibrated.straight:
        return headline
    headline += " It is only a mean rate: the series is not a straight line."
    if np.isfinite(rates["semiannual_trend"]):
        plain = with_error(rates["semiannual_trend"], rates["semiannual_trend_error"], digits=3)
        headline += f" A plain weighted fit with annual and semiannual terms gives {plain} {unit}/yr."
    return headline
