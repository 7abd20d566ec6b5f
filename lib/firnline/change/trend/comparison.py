"""One series through every trend method: the calibrated one, and those of Ferguson and others (2004)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firnline.change.published.ferguson_trend import MAX_ORDER, MIN_MONTHS, ar_trends
from firnline.change.trend.calibrated import Trend, calibrated_trend
from firnline.change.trend.regression import weighted_trends
from firnline.errors import UnsuitedInput
from firnline.times import from_years, to_years

METHODS = {
    "trend": "Calibrated",
    "paper_trend": "Autoregressive (AR)",
    "wls_trend": "Weighted line (WLS)",
    "sinusoidal_trend": "Line and annual sinusoid",
    "semiannual_trend": "Line, annual and semiannual terms",
}
_SHARED = 0.9  # of the least stated variance, taken as the reference epoch's; the fit makes up any shortfall


@dataclass(frozen=True)
class Comparison:
    """`rates` has `<method>` and `<method>_error` for each of METHODS, NaN where one does not apply."""

    calibrated: Trend
    rates: dict[str, float]
    order: int | None  # of the AR model
    table: pd.DataFrame  # a row an epoch: time, dh, dh_error, line, fit
    months: pd.DataFrame | None  # the AR fit, a row a month: time, dh, filled, fit and the residuals
    warnings: list[str]

    def text(self, method: str) -> str:
        """One method's rate with its error."""
        return with_error(self.rates[method], self.rates[f"{method}_error"])


def compare_trends(
    series: pd.DataFrame, covariance: np.ndarray | None, *, max_order: int = MAX_ORDER, reverse: bool = True
) -> Comparison:
    """Fit a table of time, dh and perhaps dh_error. `covariance` is as for `calibrated_trend`.

    The paper's methods take `dh_paper` and `dh_paper_error` instead, if the table has them.
    """
    calibrated = calibrated_trend(to_years(series["time"]), series["dh"], covariance)
    table = series.reindex(columns=["time", "dh", "dh_error"]).assign(line=calibrated.line, fit=calibrated.fit)
    warnings = _doubts(calibrated, to_years(table.dropna(subset="dh")["time"]))
    years, dh, error = _paper_input(series)
    found = {"trend": (calibrated.trend, calibrated.trend_error), "paper_trend": (np.nan, np.nan)}
    for harmonics, method in enumerate(["wls_trend", "sinusoidal_trend", "semiannual_trend"]):
        (rate,), (rate_error,) = weighted_trends(years, dh, error, harmonics)
        found[method] = rate, rate_error
    order = months = None
    try:
        found["paper_trend"], order, months = _autoregressive(years, dh, error, max_order, reverse)
    except UnsuitedInput as reason:
        warnings.append(f"The paper's autoregressive method does not apply: {reason}.")
    rates: dict[str, float] = {}
    for method, (rate, rate_error) in found.items():
        rates |= {method: float(rate), f"{method}_error": float(rate_error)}
    if rates["paper_trend_error"] > 3 * max(rates["trend_error"], rates["wls_trend_error"]):
        warnings.append(
            "The paper's trend is unsteady here: its filter takes out most of the line along with the cycle, and "
            "leaves an error over three times that of a weighted line. Use the calibrated trend."
        )
    return Comparison(calibrated, rates, order, table, months, warnings)


def stated_variances(series: pd.DataFrame) -> np.ndarray:
    """Each epoch's own variance, from a table's `dh_error`; 0 where it is unknown.

    One row with dh = 0 and no error is a reference epoch. The other errors then all include its error, which shifts
    the whole series and leaves its trend alone. So that share is taken out of them, and given to the reference.

    >>> stated_variances(pd.DataFrame({"dh": [0, 5, 7], "dh_error": [0, 1, 2]})).round(2).tolist()
    [1.0, 0.1, 3.1]
    """
    variances = series.reindex(columns=["dh_error"])["dh_error"].fillna(0).to_numpy(float) ** 2
    reference = (series["dh"].to_numpy() == 0) & (variances == 0)
    if reference.sum() != 1 or not variances.any():
        return variances
    least = variances[variances > 0].min()
    return np.where(reference, least, np.maximum(variances - _SHARED * least, 0))


def autocorrelation(residuals: pd.Series, lags: int) -> np.ndarray:
    """At lags 0 to `lags`, of evenly spaced values with NaN in the gaps.

    >>> autocorrelation(pd.Series([1, -1, 1, -1]), 2).tolist()
    [1.0, -0.75, 0.5]
    """
    values = (residuals - residuals.mean()).fillna(0).to_numpy()
    sums = np.correlate(values, values, "full")[values.size - 1 :][: lags + 1]
    return sums / (sums[0] or 1)


def with_error(value: float, error: float, digits: int = 2) -> str:
    """A number and its error as text, to `digits` of the error, or of a thousandth of the number if that is more.

    >>> with_error(-0.05123, 0.0042), with_error(-263.09, 13.2), with_error(0.25, 1e-12)
    ('-0.0512 ± 0.0042', '-263 ± 13', '+0.25000 ± 0.00000')
    """
    if not np.isfinite(value):
        return "not fitted"
    size = max(error, abs(value) / 1e3, 1e-12)
    decimals = int(np.clip(digits - 1 - np.floor(np.log10(size)), 0, 9))
    return f"{value:+z.{decimals}f} ± {error:.{decimals}f}"


def _doubts(calibrated: Trend, years: np.ndarray) -> list[str]:
    warnings = []
    if not calibrated.straight:
        warnings.append(
            "A straight line does not describe this series: it bends, steps or spikes by more than its noise "
            "explains, so the methods may disagree. The calibrated trend then leans towards the mean rate from end "
            "to end. Look at the series, and fit its parts with start and end."
        )
    if np.ptp(years) < 2.9:
        warnings.append(
            "The series spans less than three years, too few to tell a trend well from a changing seasonal cycle. "
            "The stated error may be too small."
        )
    return warnings


def _paper_input(series: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Years, dh and errors of the epochs with data. An error that is 0 or unknown becomes the median, or 1."""
    name = "dh_paper" if "dh_paper" in series else "dh"
    rows = series.dropna(subset=name)
    error = rows.reindex(columns=[f"{name}_error"]).iloc[:, 0]
    error = error.where(error > 0)
    error = error.fillna(error.median() if error.notna().any() else 1)
    return to_years(rows["time"]), rows[name].to_numpy(float), error.to_numpy(float)


def _monthly(years: np.ndarray, dh: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The weighted mean time, dh and error in each twelfth of a year, centred on the epochs; NaN in the gaps."""
    if years.size <= MIN_MONTHS:
        raise UnsuitedInput(f"it needs more than {MIN_MONTHS} months with data")
    centre = np.angle(np.exp(24j * np.pi * years).sum()) / (2 * np.pi)  # the epochs' mean place within a month
    number = np.rint(12 * years - centre).astype(int)
    first, month, present = number.min(), number - number.min(), np.unique(number)
    if present.size > 1 and (np.median(np.diff(present)) > 1 or 2 * present.size <= month.max()):
        raise UnsuitedInput(f"it needs a monthly series, and {present.size} of {month.max() + 1} months have data")
    weight = np.bincount(month, error**-2)
    weight[weight == 0] = np.nan
    time, mean = (np.bincount(month, values * error**-2) / weight for values in (years, dh))
    return np.where(np.isnan(time), (first + np.arange(time.size) + centre) / 12, time), mean, weight**-0.5


def _autoregressive(
    years: np.ndarray, dh: np.ndarray, error: np.ndarray, max_order: int, reverse: bool
) -> tuple[tuple[float, float], int, pd.DataFrame]:
    """The AR trend and its error, the order, and the months with their fit."""
    years, dh, error = _monthly(years, dh, error)
    ar = ar_trends(years, dh, error, max_order=max_order, reverse=reverse)
    if not ar.order[0]:
        raise UnsuitedInput(f"no order could be fitted; each needs at least {MIN_MONTHS} months with data, and noise")
    known = np.isfinite(dh)
    line = np.polynomial.Polynomial.fit(years[known], dh[known], 1, w=1 / error[known])
    months = {
        "time": pd.DatetimeIndex(from_years(years)).round("s"),
        "dh": dh,
        "filled": ar.filled[0],
        "fit": ar.fit[0],
        "wls_residual": (dh - line(years)) / error,
        "ar_residual": np.where(known, ar.residuals[0], np.nan),
    }
    return (ar.trend[0], ar.trend_error[0]), int(ar.order[0]), pd.DataFrame(months)
