"""The calibrated trend: a rate whose interval, trend ± 1.96 trend_error, holds.

A line with annual and semiannual terms is fitted by generalised least squares. The covariance is that of the
measurements plus the series' own variability, which `variability.py` estimates.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.sparse import csr_array
from scipy.special import chdtrc, ndtr

from firnline.change.trend.regression import resolved_terms, seasonal_design
from firnline.change.trend.variability import Variability, pooled_prior
from firnline.errors import InputError, UnsuitedInput

_MIN_EPOCHS = 4
_MAX_EPOCHS = 600  # a longer series is averaged in this many intervals
_WEATHER_MEMORY = 0.5  # years: variations that last longer count as a departure from the line
_NEGLIGIBLE = 0.01  # of a series' range: smaller departures, as from leap days, do not count
_FALSE_ALARM = 0.002  # for each of the three tests of straightness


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
    """The trend of one series, at any spacing and in any order. NaN in `dh` marks a gap.

    `covariance` is that of the measurement errors: a matrix, a variance an epoch, or None if unknown. An error
    that all epochs share, such as the reference epoch's, has no effect.

    >>> years = np.arange(60) / 12
    >>> result = calibrated_trend(years, 0.3 * np.sin(2 * np.pi * years) - 0.1 * years, np.full(60, 0.05**2))
    >>> round(result.trend, 3), round(result.amplitude, 3), result.straight
    (-0.1, 0.3, True)
    """
    years = np.asarray(years, float)
    series = _Series.of(years, dh, covariance)
    design, terms = seasonal_design(years - series.origin), np.zeros(series.resolved.size)
    terms[series.resolved], error = _fit_trend(series)
    residuals = series.dh - series.design @ terms[series.resolved]
    # Generalised least squares would pin the level to an error-free reference epoch.
    terms[0] += np.average(residuals, weights=1 / series.variances)
    amplitude = float(np.hypot(*terms[2:4])) if series.resolved[2:4].all() else np.nan
    straight = bool(np.ptp(residuals) < _NEGLIGIBLE * np.ptp(series.dh)) or _is_straight(series)
    return Trend(float(terms[1]), error, amplitude, straight, design[:, :2] @ terms[:2], design @ terms)


def calibrated_trends(
    years: Any, dh: Any, covariances: Iterable[Any] | None = None, prior: np.ndarray | None = None
) -> pd.DataFrame:
    """`trend` and `trend_error` for each row of `dh`, as `calibrated_trend` gives them.

    `covariances` yields one covariance a row, in any of its forms. A row with too few epochs gets NaN.
    `prior` comes from `learn_prior`.
    """
    result = np.full((len(dh), 2), np.nan)
    for row, series in _each_series(years, dh, covariances):
        terms, error = _fit_trend(series, prior)
        result[row] = terms[1], error
    return pd.DataFrame(result, columns=["trend", "trend_error"])


def learn_prior(years: Any, dh: Any, covariances: Iterable[Any] | None = None) -> np.ndarray:
    """How much interannual variability a sample of like series shows, as a prior for `calibrated_trends`.

    One short series cannot rule out slow variations, so its error allows for some. A few hundred can.
    """
    return pooled_prior([series.variability().likelihood for _, series in _each_series(years, dh, covariances)])


@dataclass(frozen=True)
class _Series:
    """The epochs with data, in order."""

    origin: float
    years: np.ndarray  # since the origin
    dh: np.ndarray
    covariance: np.ndarray
    variances: np.ndarray  # the part of each epoch's error that its neighbours do not share
    resolved: np.ndarray  # which seasonal terms are fitted
    design: np.ndarray

    @classmethod
    def of(cls, years: Any, dh: Any, covariance: Any) -> "_Series":
        years, dh = np.asarray(years, float), np.asarray(dh, float)
        stated = np.zeros(dh.shape) if covariance is None else np.asarray(covariance, float)
        if years.shape != dh.shape or stated.shape not in (dh.shape, 2 * dh.shape):
            raise InputError(f"years {years.shape}, dh {dh.shape} and covariance {stated.shape} differ in shape")
        used = np.flatnonzero(np.isfinite(years + dh + (stated.diagonal() if stated.ndim == 2 else stated)))
        used = used[np.argsort(years[used], kind="stable")]
        if (epochs := np.unique(years[used]).size) < _MIN_EPOCHS:
            raise UnsuitedInput(f"a trend and its error need at least {_MIN_EPOCHS} epochs; the series has {epochs}")
        years, dh, stated = years[used], dh[used], stated[used][:, used] if stated.ndim == 2 else stated[used]
        variances = _own_variances(stated, dh)
        if stated.ndim == 1 or not stated.any():
            stated = variances
        if used.size > _MAX_EPOCHS:
            mean = _interval_means(years, variances)
            stated = mean.power(2) @ stated if stated.ndim == 1 else mean @ stated @ mean.T
            return cls.of(mean @ years, mean @ dh, stated)
        since, resolved = years - years[0], resolved_terms(years)
        matrix = stated if stated.ndim == 2 else np.diag(stated)
        return cls(years[0], since, dh, matrix, variances, resolved, seasonal_design(since)[:, resolved])

    def variability(self, longest: float | None = None, bends: int = 0) -> Variability:
        """About the fit and `bends` more terms. By default, what outlasts a quarter of the record is its trend."""
        smooth, waves = self.polynomials(bends + 1), self.design[:, 2:]
        return Variability.of(self.years, self.dh, self.variances, smooth, waves, longest or self.years[-1] / 4)

    def polynomials(self, degree: int) -> np.ndarray:
        return np.vander(2 * self.years / self.years[-1] - 1, degree + 1, increasing=True)

    def root(self, excess: np.ndarray) -> np.ndarray:
        """The lower Cholesky factor of the total covariance."""
        shared = self.variances.mean()  # the intercept absorbs it, and a reference epoch's zeros would be singular
        return cholesky(self.covariance + excess + shared, lower=True, check_finite=False)


def _each_series(years: Any, dh: Any, covariances: Iterable[Any] | None) -> Iterator[tuple[int, _Series]]:
    """The rows that have enough epochs, with their numbers."""
    for row, pair in enumerate(zip(dh, [None] * len(dh) if covariances is None else covariances, strict=True)):
        with suppress(UnsuitedInput):
            yield row, _Series.of(years, *pair)


def _own_variances(stated: np.ndarray, dh: np.ndarray) -> np.ndarray:
    """Each epoch's independent variance. With no errors stated, that of rounding: the scatter then sets the scale."""
    if stated.ndim == 2:  # cov(hᵢ − hⱼ, hᵢ − hₖ) for the two nearest epochs
        i = np.arange(len(dh))
        j, k = np.r_[2, i[:-1]], np.r_[i[1:], i[-3]]
        stated = stated[i, i] - stated[i, j] - stated[i, k] + stated[j, k]
    if not (stated > 0).any():
        return np.full(dh.size, (1e-9 * (np.abs(dh).max() or 1)) ** 2)
    typical = np.median(stated[stated > 0])
    return np.where(stated > 1e-9 * typical, stated, typical)


def _interval_means(years: np.ndarray, variances: np.ndarray) -> csr_array:
    """The sparse matrix that takes weighted means over equal intervals of time."""
    _, interval = np.unique(((years - years[0]) / np.ptp(years) * (_MAX_EPOCHS - 1)).round(), return_inverse=True)
    weights = 1 / variances / np.bincount(interval, 1 / variances)[interval]
    return csr_array((weights, (interval, np.arange(years.size))))


def _fit_trend(series: _Series, prior: np.ndarray | None = None) -> tuple[np.ndarray, float]:
    """The resolved terms, and the rate's error."""
    root = series.root(series.variability().excess(prior))
    weighted = cho_solve((root, True), series.design, check_finite=False)
    covariance = np.linalg.inv(series.design.T @ weighted)
    return covariance @ weighted.T @ series.dh, float(np.sqrt(covariance[1, 1]))


def _is_straight(series: _Series) -> bool:
    """Whether the series neither wanders for longer than weather does, nor bends, nor steps."""
    bends = min(3, (np.unique(series.years.round(2)).size - series.resolved.sum()) // 3)
    if bends < 1:
        return True
    weather, lasting = (series.variability(memory).deviance.min() for memory in (_WEATHER_MEMORY, series.years[-1]))
    wander = chdtrc(1, max(weather - lasting, 0))  # the p-value of a likelihood ratio
    return bool(min(wander, *_bend_and_step(series, bends)) > _FALSE_ALARM)


def _bend_and_step(series: _Series, bends: int) -> tuple[float, float]:
    """The p-values of `bends` more polynomial terms, and of the clearest step beside them."""
    count, noise = series.years.size, series.variability(2 * _WEATHER_MEMORY, bends).excess()
    whiten = solve_triangular(series.root(noise), np.eye(count), lower=True)
    basis = np.linalg.qr(whiten @ np.c_[series.design, series.polynomials(bends + 1)[:, 2:]])[0]
    dh, steps = whiten @ series.dh, whiten @ np.tri(count, k=-1)[:, 1:-2]
    steps -= basis @ (basis.T @ steps)
    step = np.max(np.abs(dh @ steps) / np.linalg.norm(steps, axis=0))
    return chdtrc(bends, np.sum((dh @ basis[:, -bends:]) ** 2)), 2 * count * ndtr(-step)
