"""What the report on trends reads, and what it says."""

import numpy as np
import pandas as pd

from firnline import io
from firnline.api.loading import table_options
from firnline.change.trend.comparison import Comparison, autocorrelation, stated_variances, with_error
from firnline.io.covariance import read_covariance
from firnline.io.folders import read_summary
from firnline.report.notebook import Report
from firnline.selection import Selection


def holds_series(report: Report) -> bool:
    """Whether the input is a series of change, and not points."""
    inputs = report.parameters["inputs"]
    return inputs is not None and io.identify(inputs, **table_options(report.parameters)) == "series"


def load_series(report: Report) -> tuple[pd.DataFrame, np.ndarray, str]:
    """The rows of the input between `start` and `end`, their covariance or variances, and the unit of dh."""
    parameters = report.parameters
    reading = io.read_series(parameters["inputs"], **table_options(parameters))
    report.describe(reading)
    keep = Selection(start=parameters["start"], end=parameters["end"]).in_period(reading.table["time"])
    report.dropped({"outside the dates": (~keep).sum()})
    if any(parameters[name] is not None for name in ("region", "min_elevation", "max_elevation")):
        report.warn("A series has no positions or heights, so region and the elevation limits were not applied.")
    saved = _saved_covariance(report, reading)
    covariance = stated_variances(reading.table)[keep] if saved is None else saved[np.ix_(keep, keep)]
    return reading.table[keep], covariance, parameters["units"] or reading.units


def _saved_covariance(report: Report, reading: io.Reading) -> np.ndarray | None:
    """dh_error alone does not show what epochs share, such as the error of a mission's offset, which tilts a trend."""
    path = reading.files[0].with_name("covariance.csv")
    if (covariance := read_covariance(path, reading.table)) is None:
        report.note("No matching covariance.csv lies beside it, so its epochs' errors are taken as independent.")
        return None
    report.track(path)
    report.note("The calibrated trend takes the covariance.csv that lies beside it.")
    for warning in read_summary(path.parent).get("warnings", []):
        report.warn(f"When the series was made: {warning}")
    return covariance


def trend_results(report: Report, comparison: Comparison, unit: str) -> None:
    """State the calibrated trend, which is the headline, and then the paper's."""
    trend, rates, times = comparison.calibrated, comparison.rates, comparison.table.dropna(subset="dh")["time"]
    headline = (
        f"The trend is {comparison.text('trend')} {unit}/yr, from {len(times):,} epochs between "
        f"{times.min():%Y-%m} and {times.max():%Y-%m}."
    )
    if not trend.straight:
        headline += " It is only a mean rate: the series is not a straight line."
        if np.isfinite(rates["semiannual_trend"]):
            plain = with_error(rates["semiannual_trend"], rates["semiannual_trend_error"], digits=3)
            headline += f" A plain weighted fit with annual and semiannual terms gives {plain} {unit}/yr."
    values = {"units": unit, "epochs": len(times), "annual_amplitude": trend.amplitude, "straight": trend.straight}
    report.result(headline, **rates, paper_order=comparison.order, **values)
    if (months := comparison.months) is not None:
        before, after = (autocorrelation(months[name], 1)[1] for name in ("wls_residual", "ar_residual"))
        report.result(
            f"The paper's method gives {comparison.text('paper_trend')} {unit}/yr with order {comparison.order}, where "
            f"a weighted line gives {comparison.text('wls_trend')}. It takes the correlation of neighbouring months' "
            f"residuals from {before:z.2f} to {after:z.2f}.",
            wls_autocorrelation=before,
            paper_autocorrelation=after,
        )
    for warning in comparison.warnings:
        report.warn(warning)
