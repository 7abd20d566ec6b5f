"""A series' two rates, each with an interval, rate ± 1.96 error, that holds.

The long-term trend is a line with annual and semiannual terms, fitted by generalised least squares. The covariance is
that of the measurements plus the series' own variability, which `variability.py` estimates. The period rate, of
`period.py`, describes these years alone, and so counts their variability as change and not as error.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve

from firnline.change.seasonal_terms import ANNUAL, INTERCEPT, LINE, RATE, seasonal_design
from firnline.change.trend.batch import COLUMNS, Batch
from firnline.change.trend.likelihood import Candidates
from firnline.change.trend.ordered_series import MIN_EPOCHS, OrderedSeries
from firnline.change.trend.period import MIN_PERIOD_EPOCHS, Period, period_rate, period_terms, plain_period_rate
from firnline.change.trend.straightness import is_straight
from firnline.change.trend.variability import MAX_EPOCHS, Variability, candidates_for, pooled_prior
from firnline.errors import InputError, UnsuitedInput
from firnline.times import as_years


@dataclass(frozen=True)
class Trend:
    """Rates are in the series' units per year; errors are one standard error."""

    trend: float  # the long-term rate
    trend_error: float
    amplitude: float  # of the mean annual cycle; NaN where the sampling cannot resolve it
    straight: bool  # False where a bend, a step or a slow swing stands out from the noise
    line: np.ndarray  # of the long-term rate, at each of the given epochs, gaps included
    fit: np.ndarray  # that line and the mean seasonal cycle
    period_trend: float = np.nan  # the rate over the record
    period_trend_error: float = np.nan
    period_sampling_error: float = np.nan  # the part of that error that gaps and uneven weights cause
    period_line: np.ndarray | None = None
    period_fit: np.ndarray | None = None


class _Rows(NamedTuple):
    """Series that share their times, divided by the way in which they can be fitted."""

    years: np.ndarray
    dh: np.ndarray  # a row a series
    variances: np.ndarray  # likewise; NaN for the rows that are `apart`
    apart: dict[int, Any]  # the covariance of each row that cannot join a batch


def calibrated_trend(years: Any, dh: Any, covariance: Any = None) -> Trend:
    """The dh/dt of one series, at any spacing and in any order. NaN in `dh` marks a gap.

    `years` are decimal years or datetimes, and the period runs from the first to the last. `covariance` is that of
    the measurement errors: a matrix, a variance an epoch, or None if unknown. An error that all epochs share, such as
    the reference epoch's, has no effect.

    >>> years = np.arange(60) / 12
    >>> result = calibrated_trend(years, 0.3 * np.sin(2 * np.pi * years) - 0.1 * years, np.full(60, 0.05**2))
    >>> round(result.trend, 3), round(result.amplitude, 3), result.straight
    (-0.1, 0.3, True)
    >>> round(result.period_trend, 3), round(result.period_trend_error, 4)
    (-0.1, 0.0045)
    """
    years = as_years(years)
    whole = OrderedSeries.of(years, dh, covariance)
    series = whole.shortened()
    variability = series.variability(candidates_for())
    terms, trend_error = _generalised_least_squares(series, variability)
    residuals = series.dh - series.design @ terms
    # Generalised least squares would pin the level to an error-free reference epoch.
    terms[INTERCEPT] += np.average(residuals, weights=1 / series.variances)

    amplitude = np.nan
    if series.resolved[ANNUAL].all():
        amplitude = float(np.hypot(*terms[ANNUAL]))

    period = period_rate(whole, Period.of(years), variability)
    line, fit = _line_and_fit(years, series, terms)
    period_line, period_fit = _line_and_fit(years, whole, period_terms(whole))
    return Trend(
        trend=float(terms[RATE]),
        trend_error=trend_error,
        amplitude=amplitude,
        straight=is_straight(series, residuals),
        line=line,
        fit=fit,
        period_trend=period.rate,
        period_trend_error=period.error,
        period_sampling_error=period.sampling_error,
        period_line=period_line,
        period_fit=period_fit,
    )


def trend_or_period_rate(years: Any, dh: Any, covariance: Any = None) -> Trend:
    """`calibrated_trend`, or for two or three epochs the period rate alone, with NaN for all that is long-term.

    >>> result = trend_or_period_rate([2010, 2012], [0, -1], [0.3**2, 0.4**2])
    >>> round(result.period_trend, 3), round(result.period_trend_error, 3), result.trend
    (-0.5, 0.25, nan)
    """
    years = as_years(years)
    series = OrderedSeries.of(years, dh, covariance, MIN_PERIOD_EPOCHS)
    if np.unique(series.years).size >= MIN_EPOCHS:
        return calibrated_trend(years, dh, covariance)
    period = plain_period_rate(series)
    period_line, period_fit = _line_and_fit(years, series, period_terms(series))
    return Trend(
        trend=np.nan,
        trend_error=np.nan,
        amplitude=np.nan,
        straight=True,
        line=np.full(years.size, np.nan),
        fit=np.full(years.size, np.nan),
        period_trend=period.rate,
        period_trend_error=period.error,
        period_line=period_line,
        period_fit=period_fit,
    )


def calibrated_trends(
    years: Any, dh: Any, covariances: Iterable[Any] | None = None, prior: np.ndarray | None = None
) -> pd.DataFrame:
    """The rates of each row of `dh` and their errors, as `calibrated_trend` gives them and under its names.

    `years` are decimal years or datetimes. `covariances` yields one covariance a row, in any of its forms; an array
    of variances in the shape of `dh` is the fastest. `prior` comes from `learn_prior`. A row of two or three epochs
    gets the period rate alone, with no sampling error, and one of fewer gets NaN.
    """
    rows = _rows_of(years, dh, covariances)
    candidates = candidates_for(prior)
    rates = np.full((len(rows.dh), len(COLUMNS)), np.nan)
    if _has_a_batch(rows):
        rates = Batch.of(rows.years, rows.dh, rows.variances).rates(candidates)

    epoch_counts = np.isfinite(rows.dh + rows.variances).sum(axis=1)
    too_short = np.flatnonzero(np.isnan(rates[:, 0]) & (epoch_counts >= MIN_PERIOD_EPOCHS))
    left = rows.apart | {int(row): rows.variances[row] for row in too_short}
    for row, series in _each_series(rows, left, MIN_PERIOD_EPOCHS):
        rates[row] = _rates_of(rows.years, series, candidates)
    return pd.DataFrame(rates, columns=list(COLUMNS))


def learn_prior(years: Any, dh: Any, covariances: Iterable[Any] | None = None) -> np.ndarray:
    """How much interannual variability a sample of like series shows, as a prior for `calibrated_trends`.

    The arguments are as there. One short series cannot rule out slow variations, so its error allows for some.
    A few hundred can. The prior has weight on few candidates, which also makes the fits faster.
    """
    rows = _rows_of(years, dh, covariances)
    candidates = candidates_for()
    deviances = np.full((len(rows.dh), candidates.prior.size), np.nan)
    if _has_a_batch(rows):
        deviances = Batch.of(rows.years, rows.dh, rows.variances).deviances(candidates)
    for row, series in _each_series(rows, rows.apart, MIN_EPOCHS):
        deviances[row] = series.shortened().variability(candidates).deviance

    deviances = deviances[np.isfinite(deviances).all(axis=1)]
    least = deviances.min(axis=1, keepdims=True)
    return pooled_prior(np.exp((least - deviances) / 2))


def _rows_of(years: Any, dh: Any, covariances: Iterable[Any] | None) -> _Rows:
    """A series stays apart if it has a full covariance, or so many epochs that it is averaged first."""
    years = as_years(years)
    dh = np.asarray(dh, float) if len(dh) else np.empty((0, years.size))
    if dh.shape[1:] != years.shape:
        raise InputError(f"years {years.shape} and the rows of dh {dh.shape} differ in shape")
    if covariances is None:
        covariances = np.zeros(dh.shape)

    is_short = years.size <= MAX_EPOCHS
    if is_short and isinstance(covariances, np.ndarray) and covariances.shape == dh.shape:
        return _Rows(years, dh, np.asarray(covariances, float), {})

    variances = np.full(dh.shape, np.nan)
    apart = {}
    for row, covariance in zip(range(len(dh)), covariances, strict=True):
        if is_short and covariance is None:
            variances[row] = 0
        elif is_short and np.shape(covariance) == years.shape:
            variances[row] = covariance
        else:
            apart[row] = covariance
    return _Rows(years, dh, variances, apart)


def _has_a_batch(rows: _Rows) -> bool:
    distinct_epochs = np.unique(rows.years[np.isfinite(rows.years)]).size
    return len(rows.apart) < len(rows.dh) and distinct_epochs >= MIN_EPOCHS


def _each_series(rows: _Rows, covariances: dict[int, Any], min_epochs: int) -> Iterator[tuple[int, OrderedSeries]]:
    """Those of the rows named in `covariances` that have enough epochs, with their numbers."""
    for row, covariance in covariances.items():
        try:
            series = OrderedSeries.of(rows.years, rows.dh[row], covariance, min_epochs)
        except UnsuitedInput:
            continue
        yield row, series


def _rates_of(years: np.ndarray, whole: OrderedSeries, candidates: Candidates) -> tuple[float, ...]:
    """One series' row of COLUMNS."""
    if np.unique(whole.years).size < MIN_EPOCHS:
        return (np.nan, np.nan, *plain_period_rate(whole))
    series = whole.shortened()
    variability = series.variability(candidates)
    terms, trend_error = _generalised_least_squares(series, variability)
    return (terms[RATE], trend_error, *period_rate(whole, Period.of(years), variability))


def _generalised_least_squares(series: OrderedSeries, variability: Variability) -> tuple[np.ndarray, float]:
    """The resolved terms, (X′V⁻¹X)⁻¹ X′V⁻¹y, and the standard error of the rate."""
    factor = series.cholesky_factor(variability.excess())
    weighted_design = cho_solve((factor, True), series.design, check_finite=False)  # V⁻¹X
    term_covariance = np.linalg.inv(series.design.T @ weighted_design)
    terms = term_covariance @ weighted_design.T @ (series.dh - series.dh[0])
    terms[INTERCEPT] += series.dh[0]
    return terms, float(np.sqrt(term_covariance[RATE, RATE]))


def _line_and_fit(years: np.ndarray, series: OrderedSeries, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The line of the resolved `terms` at these years, and that line with the seasonal cycle."""
    design = seasonal_design(years - series.origin)[:, series.resolved]
    return design[:, LINE] @ terms[LINE], design @ terms
