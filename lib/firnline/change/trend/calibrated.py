"""The calibrated trend: a rate whose interval, trend ± 1.96 trend_error, holds.

A line with annual and semiannual terms is fitted by generalised least squares. The covariance is that of the
measurements plus the series' own variability, which `variability.py` estimates.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve

from firnline.change.seasonal_terms import ANNUAL, INTERCEPT, LINE, RATE, seasonal_design
from firnline.change.trend.ordered_series import OrderedSeries
from firnline.change.trend.straightness import is_straight
from firnline.change.trend.variability import pooled_prior
from firnline.errors import UnsuitedInput
from firnline.times import as_years


@dataclass(frozen=True)
class Trend:
    """Rates are in the series' units per year; errors are one standard error."""

    trend: float
    trend_error: float
    amplitude: float  # of the mean annual cycle; NaN where the sampling cannot resolve it
    straight: bool  # False where a bend, a step or a slow swing stands out from the noise
    line: np.ndarray  # at each of the given epochs, gaps included
    fit: np.ndarray  # the line and the mean seasonal cycle


def calibrated_trend(years: Any, dh: Any, covariance: Any = None) -> Trend:
    """The dh/dt of one series, at any spacing and in any order. NaN in `dh` marks a gap.

    `years` are decimal years or datetimes. `covariance` is that of the measurement errors: a matrix, a variance an
    epoch, or None if unknown. An error that all epochs share, such as the reference epoch's, has no effect.

    >>> years = np.arange(60) / 12
    >>> result = calibrated_trend(years, 0.3 * np.sin(2 * np.pi * years) - 0.1 * years, np.full(60, 0.05**2))
    >>> round(result.trend, 3), round(result.amplitude, 3), result.straight
    (-0.1, 0.3, True)
    """
    years = as_years(years)
    series = OrderedSeries.of(years, dh, covariance)
    fitted_terms, trend_error = _generalised_least_squares(series)
    residuals = series.dh - series.design @ fitted_terms

    terms = np.zeros(series.resolved.size)
    terms[series.resolved] = fitted_terms
    # Generalised least squares would pin the level to an error-free reference epoch.
    terms[INTERCEPT] += np.average(residuals, weights=1 / series.variances)

    amplitude = np.nan
    if series.resolved[ANNUAL].all():
        amplitude = float(np.hypot(*terms[ANNUAL]))

    design = seasonal_design(years - series.origin)
    return Trend(
        trend=float(terms[RATE]),
        trend_error=trend_error,
        amplitude=amplitude,
        straight=is_straight(series, residuals),
        line=design[:, LINE] @ terms[LINE],
        fit=design @ terms,
    )


def calibrated_trends(
    years: Any, dh: Any, covariances: Iterable[Any] | None = None, prior: np.ndarray | None = None
) -> pd.DataFrame:
    """`trend` and `trend_error` for each row of `dh`, as `calibrated_trend` gives them.

    `years` are decimal years or datetimes. `covariances` yields one covariance a row, in any of its forms. A row with
    too few epochs gets NaN. `prior` comes from `learn_prior`.
    """
    trend = np.full(len(dh), np.nan)
    trend_error = np.full(len(dh), np.nan)
    for row, series in _each_series(years, dh, covariances):
        terms, error = _generalised_least_squares(series, prior)
        trend[row] = terms[RATE]
        trend_error[row] = error
    return pd.DataFrame({"trend": trend, "trend_error": trend_error})


def learn_prior(years: Any, dh: Any, covariances: Iterable[Any] | None = None) -> np.ndarray:
    """How much interannual variability a sample of like series shows, as a prior for `calibrated_trends`.

    The arguments are as there. One short series cannot rule out slow variations, so its error allows for some.
    A few hundred can.
    """
    likelihoods = []
    for _, series in _each_series(years, dh, covariances):
        likelihoods.append(series.variability().likelihood)
    return pooled_prior(likelihoods)


def _each_series(years: Any, dh: Any, covariances: Iterable[Any] | None) -> Iterator[tuple[int, OrderedSeries]]:
    """The rows that have enough epochs, with their numbers."""
    years = as_years(years)
    if covariances is None:
        covariances = [None] * len(dh)
    for row, (values, covariance) in enumerate(zip(dh, covariances, strict=True)):
        try:
            series = OrderedSeries.of(years, values, covariance)
        except UnsuitedInput:
            continue
        yield row, series


def _generalised_least_squares(series: OrderedSeries, prior: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """The resolved terms, (X′V⁻¹X)⁻¹ X′V⁻¹y, and the standard error of the rate."""
    excess = series.variability().excess(prior)
    factor = series.cholesky_factor(excess)
    weighted_design = cho_solve((factor, True), series.design, check_finite=False)  # V⁻¹X
    term_covariance = np.linalg.inv(series.design.T @ weighted_design)
    terms = term_covariance @ weighted_design.T @ series.dh
    return terms, float(np.sqrt(term_covariance[RATE, RATE]))
