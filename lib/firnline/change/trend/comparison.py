"""One series through every trend method: the period rate, the long-term rate, and those of Ferguson and others (2004).

statsmodels is slow to import, so the functions that use it import it themselves.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from firnline.change.published.ferguson_gaps import MIN_MONTHS
from firnline.change.published.ferguson_trend import MAX_ORDER, ar_trends
from firnline.change.seasonal_terms import RATE, can_fit, seasonal_design, term_count
from firnline.change.trend.calibrated import Trend, trend_or_period_rate
from firnline.change.trend.ordered_series import MIN_EPOCHS
from firnline.errors import UnsuitedInput
from firnline.times import as_times, from_years, to_years

METHODS = {
    "period_trend": "Period rate",
    "trend": "Long-term rate (calibrated)",
    "paper_trend": "Autoregressive (AR)",
    "wls_trend": "Weighted line (WLS)",
    "sinusoidal_trend": "Line and annual sinusoid",
    "semiannual_trend": "Line, annual and semiannual terms",
}
_HARMONICS = {"wls_trend": 0, "sinusoidal_trend": 1, "semiannual_trend": 2}

_REFERENCE_SHARE = 0.9
"""Of the least stated variance, taken as the reference epoch's. The fit makes up any shortfall."""

_UNSTEADY = 3
"""The AR trend is flagged when its error is this many times both the long-term rate's and that of WLS."""

_SAME_SEASON = 0.97
"""The length of the epochs' mean direction on the circle of the year. Two that are a month apart give this."""

_SHORT_RECORD = 2.9
"""Years from the first epoch to the last. Those of 36 months lie just further apart."""

_LJUNG_BOX_LAGS = 24
"""Months. Two seasonal cycles leave degrees of freedom after an AR model of the default highest order."""


@dataclass(frozen=True)
class Comparison:
    """`rates` has `<method>` and `<method>_error` for each of METHODS, NaN where one does not apply."""

    calibrated: Trend
    rates: dict[str, float]
    order: int | None  # of the AR model
    table: pd.DataFrame  # a row an epoch: time, dh, dh_error, line, fit, period_line, period_fit
    months: pd.DataFrame | None  # the AR fit, a row a month: time, dh, filled, fit and the residuals
    warnings: list[str]

    def text(self, method: str) -> str:
        """One method's rate with its error."""
        return with_error(self.rates[method], self.rates[f"{method}_error"])

    @property
    def ljung_box(self) -> dict[str, float]:
        """The Ljung-Box p-values of the WLS and AR residuals; empty where the paper's method does not apply.

        A small value means that the residuals are not white, as that method's standard error assumes them to be.
        """
        if self.months is None or self.order is None:
            return {}
        return {
            "wls_ljung_box_p": _ljung_box_p_value(self.months["wls_residual"], ar_order=0),
            "paper_ljung_box_p": _ljung_box_p_value(self.months["ar_residual"], self.order),
        }


class _Epochs(NamedTuple):
    """A series as the paper's methods take it."""

    years: np.ndarray
    dh: np.ndarray
    error: np.ndarray


class _Rate(NamedTuple):
    """Per year."""

    value: float
    error: float


_NOT_FITTED = _Rate(np.nan, np.nan)


def compare_trends(
    series: pd.DataFrame, covariance: np.ndarray | None, *, max_order: int = MAX_ORDER, reverse: bool = True
) -> Comparison:
    """Fit a table of time, dh and perhaps dh_error. `covariance` is as for `calibrated_trend`.

    The paper's methods take `dh_paper` and `dh_paper_error` instead, if the table has them. `max_order` and `reverse`
    are as for `ar_trends`.
    """
    series = series.assign(time=as_times(series["time"]))
    calibrated = trend_or_period_rate(series["time"], series["dh"], covariance)
    table = series.reindex(columns=["time", "dh", "dh_error"])
    table = table.assign(line=calibrated.line, fit=calibrated.fit)
    table = table.assign(period_line=calibrated.period_line, period_fit=calibrated.period_fit)
    warnings = _calibrated_warnings(calibrated, table)

    epochs = _paper_input(series)
    found = {
        "period_trend": _Rate(calibrated.period_trend, calibrated.period_trend_error),
        "trend": _Rate(calibrated.trend, calibrated.trend_error),
    }
    try:
        found["paper_trend"], order, months = _autoregressive(_monthly_means(epochs), max_order, reverse)
    except UnsuitedInput as reason:
        found["paper_trend"] = _NOT_FITTED
        order = None
        months = None
        warnings.append(f"The paper's autoregressive method does not apply: {reason}.")
    for method, harmonics in _HARMONICS.items():
        found[method] = _weighted_rate(epochs, harmonics)

    if found["paper_trend"].error > _UNSTEADY * max(found["trend"].error, found["wls_trend"].error):
        warnings.append(
            "The paper's trend is unsteady here: its filter takes out most of the line along with the cycle, and "
            "leaves an error over three times that of a weighted line. Use the period rate or the long-term rate."
        )

    rates = {}
    for method, rate in found.items():
        rates[method] = float(rate.value)
        rates[f"{method}_error"] = float(rate.error)
    return Comparison(calibrated, rates, order, table, months, warnings)


def stated_variances(series: pd.DataFrame) -> np.ndarray:
    """Each epoch's own variance, from a table's `dh_error`; 0 where it is unknown.

    One row with dh = 0 and no error is a reference epoch. The other errors then all include its error, which shifts
    the whole series and leaves its trend alone. So that share is taken out of them, and given to the reference.

    >>> stated_variances(pd.DataFrame({"dh": [0, 5, 7, 8], "dh_error": [0, 1, 2, 2]})).round(2).tolist()
    [1.0, 0.1, 3.1, 3.1]
    """
    if "dh_error" not in series:
        return np.zeros(len(series))
    variances = series["dh_error"].fillna(0).to_numpy(float) ** 2
    is_reference = (series["dh"].to_numpy() == 0) & (variances == 0)
    if is_reference.sum() != 1 or not variances.any():
        return variances
    least = variances[variances > 0].min()
    if series["dh"].count() < MIN_EPOCHS:
        # So few epochs have no scatter to make up a shortfall, so the reference is taken to be as good as the best.
        return np.where(is_reference, least / 2, np.maximum(variances - least / 2, 0))
    own_variances = np.maximum(variances - _REFERENCE_SHARE * least, 0)
    return np.where(is_reference, least, own_variances)


def autocorrelation(residuals: pd.Series, lags: int) -> np.ndarray:
    """At lags 0 to `lags`, of evenly spaced values with NaN in the gaps. Values that never vary give zeros.

    >>> autocorrelation(pd.Series([1, -1, 1, -1]), 2).tolist()
    [1.0, -0.75, 0.5]
    """
    from statsmodels.tsa.stattools import acf

    lags = min(lags, len(residuals) - 1)
    if residuals.nunique() < 2:
        return np.zeros(lags + 1)
    return acf(residuals.to_numpy(float), nlags=lags, fft=False, missing="conservative")


def with_error(value: float, error: float, digits: int = 2) -> str:
    """A number and its error as text, to `digits` of the error, or of a thousandth of the number if that is more.

    >>> with_error(-0.05123, 0.0042), with_error(-263.09, 13.2), with_error(0.25, 1e-12)
    ('-0.0512 ± 0.0042', '-263 ± 13', '+0.25000 ± 0.00000')
    """
    if not np.isfinite(value):
        return "not fitted"
    if not np.isfinite(error):
        return f"{value:+z.3g} (error unknown)"
    resolution = max(error, abs(value) / 1e3, 1e-12)
    leading_digit = np.floor(np.log10(resolution))
    decimals = int(np.clip(digits - 1 - leading_digit, 0, 9))
    return f"{value:+z.{decimals}f} ± {error:.{decimals}f}"


def _calibrated_warnings(calibrated: Trend, table: pd.DataFrame) -> list[str]:
    years = to_years(table.dropna(subset=["time", "dh"])["time"])
    if np.isnan(calibrated.trend):
        return [
            f"The series has fewer than {MIN_EPOCHS} epochs, so it has no long-term rate. The period rate is a plain "
            "weighted line: any seasonal change between the epochs is in it, and its error is that of the "
            "measurements alone."
        ]

    warnings = []
    in_one_season = abs(np.exp(2j * np.pi * years).mean()) > _SAME_SEASON and np.ptp(years) > 0.5
    if np.isnan(calibrated.amplitude) and not in_one_season:
        warnings.append("The epochs do not resolve the annual cycle, so some seasonal change may be in both rates.")
    if not calibrated.straight:
        warnings.append(
            "A straight line does not describe this series: it bends, steps or spikes by more than its noise "
            "explains, so the methods may disagree. The period rate is then only a mean, and the long-term rate "
            "leans towards the rate from end to end. Look at the series, and fit its parts with start and end."
        )
    if np.ptp(years) < _SHORT_RECORD:
        warnings.append(
            "The series spans less than three years, too few to tell a trend well from a changing seasonal cycle. "
            "The long-term rate is poorly known."
        )
    return warnings


def _paper_input(series: pd.DataFrame) -> _Epochs:
    """The epochs with data. An error that is 0 or unknown becomes the median, or 1."""
    column = "dh_paper" if "dh_paper" in series else "dh"
    rows = series.dropna(subset="time")
    rows = rows[np.isfinite(rows[column].to_numpy(float))]

    error = np.ones(len(rows))
    if f"{column}_error" in rows:
        stated = rows[f"{column}_error"].to_numpy(float)
        known = stated > 0
        if known.any():
            error = np.where(known, stated, np.median(stated[known]))
    return _Epochs(to_years(rows["time"]), rows[column].to_numpy(float), error)


def _weighted_fit(epochs: _Epochs, harmonics: int) -> Any:
    """statsmodels' weighted least squares of a line (Eqs 19 and 22) with so many harmonics (Eq. 33). It skips gaps."""
    from statsmodels.regression.linear_model import WLS

    design = seasonal_design(epochs.years - epochs.years.mean())[:, : term_count(harmonics)]
    return WLS(epochs.dh, design, weights=epochs.error**-2, missing="drop").fit()


def _weighted_rate(epochs: _Epochs, harmonics: int) -> _Rate:
    """The rate, and its error if the residuals were white; NaN if the epochs do not resolve the terms."""
    if not can_fit(epochs.years, harmonics):
        return _NOT_FITTED
    fit = _weighted_fit(epochs, harmonics)
    return _Rate(fit.params[RATE], fit.bse[RATE])


def _monthly_means(epochs: _Epochs) -> _Epochs:
    """The weighted mean time, dh and error in each twelfth of a year, centred on the epochs; NaN in the gaps."""
    if epochs.years.size <= MIN_MONTHS:
        raise UnsuitedInput(f"it needs more than {MIN_MONTHS} months with data")

    # The epochs' mean place within a month is a circular mean, since the end of one month adjoins the next's start.
    time_in_months = 12 * epochs.years
    centre = np.angle(np.exp(2j * np.pi * time_in_months).sum()) / (2 * np.pi)
    month_number = np.rint(time_in_months - centre).astype(int)
    first_month = month_number.min()
    month = month_number - first_month
    _require_monthly(month)

    weight = epochs.error**-2
    total_weight = np.bincount(month, weight)
    is_gap = total_weight == 0
    total_weight[is_gap] = np.nan
    mean_years = np.bincount(month, weight * epochs.years) / total_weight
    mean_dh = np.bincount(month, weight * epochs.dh) / total_weight

    nominal_years = (first_month + np.arange(is_gap.size) + centre) / 12
    return _Epochs(np.where(is_gap, nominal_years, mean_years), mean_dh, total_weight**-0.5)


def _require_monthly(month: np.ndarray) -> None:
    """Refuse epochs, numbered by month from 0, that usually skip a month or leave half of the months empty."""
    with_data = np.unique(month)
    if with_data.size == 1:
        return
    usual_step = np.median(np.diff(with_data))
    if usual_step > 1 or 2 * with_data.size <= month.max():
        raise UnsuitedInput(f"it needs a monthly series, and {with_data.size} of {month.max() + 1} months have data")


def _autoregressive(months: _Epochs, max_order: int, reverse: bool) -> tuple[_Rate, int, pd.DataFrame]:
    """The AR trend, its order, and the table of months with their fit."""
    ar = ar_trends(months.years, months.dh, months.error, max_order=max_order, reverse=reverse)
    order = int(ar.order[0])
    if order == 0:
        raise UnsuitedInput(f"no order could be fitted; each needs at least {MIN_MONTHS} months with data, and noise")

    has_data = np.isfinite(months.dh)
    wls_residual = np.full(has_data.size, np.nan)
    wls_residual[has_data] = _weighted_fit(months, harmonics=0).wresid
    table = pd.DataFrame(
        {
            "time": pd.DatetimeIndex(from_years(months.years)).round("s"),
            "dh": months.dh,
            "filled": ar.filled[0],
            "fit": ar.fit[0],
            "wls_residual": wls_residual,
            "ar_residual": np.where(has_data, ar.residuals[0], np.nan),
        }
    )
    return _Rate(ar.trend[0], ar.trend_error[0]), order, table


def _ljung_box_p_value(residuals: pd.Series, ar_order: int) -> float:
    """The Ljung-Box test of monthly residuals, with a degree of freedom less for each fitted AR coefficient.

    Q = n (n + 2) Σ r(k)² / pairs(k), over the lags k. With no gaps, pairs(k) = n − k, which is the usual form.
    """
    from statsmodels.tsa.stattools import q_stat

    present = residuals.notna().to_numpy()
    count = int(present.sum())
    lag_count = min(max(_LJUNG_BOX_LAGS, 2 * ar_order), count // 2)
    lags = np.arange(1, lag_count + 1)
    correlation = autocorrelation(residuals, lag_count)[1:]

    # q_stat divides by n − k. Gaps leave fewer pairs, and would make any residuals look whiter than they are.
    pairs = np.array([np.sum(present[lag:] & present[:-lag]) for lag in lags])
    correlation = correlation * np.sqrt((count - lags) / np.maximum(pairs, 1))
    statistic_up_to_lag = q_stat(correlation, count)[0]

    degrees_of_freedom = np.count_nonzero(pairs) - ar_order
    return float(chdtrc(degrees_of_freedom, statistic_up_to_lag[-1]))
