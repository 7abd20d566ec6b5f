"""A series made ready for its rates: its epochs with data, in order, with errors that can be used."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import cholesky
from scipy.sparse import csr_array

from firnline.change.seasonal_terms import SEASONAL, resolved_columns, seasonal_design
from firnline.change.trend.likelihood import Candidates
from firnline.change.trend.variability import LONGEST_MEMORY, MAX_EPOCHS, Variability
from firnline.errors import InputError, UnsuitedInput
from firnline.kernels import kernel
from firnline.numerics.robust import median

MIN_EPOCHS = 4
"""Fewer distinct epochs say nothing of the variability, and so give no long-term trend."""

_ROUNDING = 1e-9
"""A share of a height, or of the typical variance, that is too small to be more than rounding."""


@dataclass(frozen=True)
class OrderedSeries:
    """The epochs with data, in order of time."""

    origin: float  # the first year of the record, with or without data
    years: np.ndarray  # since the origin
    dh: np.ndarray
    covariance: np.ndarray  # of the measurement errors: a matrix, or a variance an epoch
    variances: np.ndarray  # the part of each epoch's error that its neighbours do not share
    has_errors: bool  # whether any were stated
    resolved: np.ndarray  # which columns of `seasonal_design` are fitted
    design: np.ndarray  # those columns

    @classmethod
    def of(cls, years: np.ndarray, dh: Any, covariance: Any, min_epochs: int = MIN_EPOCHS) -> "OrderedSeries":
        """`covariance` is a matrix, a variance an epoch, or None. An epoch with a NaN in any of the three is a gap."""
        dh = np.asarray(dh, float)
        stated = np.zeros(dh.shape) if covariance is None else np.asarray(covariance, float)
        matrix_shape = dh.shape + dh.shape
        if years.shape != dh.shape or stated.shape not in (dh.shape, matrix_shape):
            raise InputError(f"years {years.shape}, dh {dh.shape} and covariance {stated.shape} differ in shape")

        rows = _epochs_with_data(years, dh, stated, min_epochs)
        origin = years[np.isfinite(years)].min()
        elapsed = years[rows] - origin
        dh = dh[rows]
        stated = stated[rows]
        unshared = stated
        if stated.ndim == 2:
            stated = stated[:, rows]
            unshared = _unshared_variances(stated)

        variances = own_variances(unshared, dh)
        has_errors = bool((unshared > 0).any())
        if stated.ndim == 1 or not stated.any():
            stated = variances

        design = seasonal_design(elapsed)
        resolved = resolved_columns(design, np.ptp(elapsed))
        design = np.ascontiguousarray(design[:, resolved])
        return cls(origin, elapsed, dh, stated, variances, has_errors, resolved, design)

    @property
    def span(self) -> float:
        """Years from the first epoch to the last."""
        return self.years[-1] - self.years[0]

    def shortened(self) -> "OrderedSeries":
        """The series itself, or its means over MAX_EPOCHS intervals if it has more epochs than that."""
        if self.years.size <= MAX_EPOCHS:
            return self
        average = _interval_averager(self.years, self.variances)
        covariance = _averaged_covariance(average, self.covariance)
        dh = average @ self.dh
        unshared = _unshared_variances(covariance) if covariance.ndim == 2 else covariance
        return replace(
            self,
            years=average @ self.years,
            dh=dh,
            covariance=covariance,
            variances=own_variances(unshared, dh),
            design=average @ self.design,
        )

    def variability(self, candidates: Candidates, longest_memory: float | None = None, bends: int = 0) -> Variability:
        """About the fit and `bends` more terms."""
        if longest_memory is None:
            longest_memory = LONGEST_MEMORY * self.span
        smooth = self.polynomials(degree=bends + 1)
        waves = self.design[:, SEASONAL]
        return Variability.of(self.years, self.dh, self.variances, smooth, waves, longest_memory, candidates)

    def polynomials(self, degree: int) -> np.ndarray:
        """Columns of the powers 0 to `degree` of time, scaled to run from −1 to 1."""
        scaled_time = 2 * (self.years - self.years[0]) / self.span - 1
        return np.vander(scaled_time, degree + 1, increasing=True)

    def measurement_variance(self, weights: np.ndarray) -> float:
        """That of the weighted sum of the epochs, from the stated errors."""
        if self.covariance.ndim == 1:
            return float(weights**2 @ self.covariance)
        return max(float(weights @ self.covariance @ weights), 0.0)

    def cholesky_factor(self, excess: np.ndarray) -> np.ndarray:
        """The lower Cholesky factor of the total covariance: that of the measurements plus `excess`."""
        measurement = np.diag(self.covariance) if self.covariance.ndim == 1 else self.covariance
        # The intercept absorbs an error that all epochs share. Without one, a reference epoch's zeros are singular.
        shared = self.variances.mean()
        return cholesky(measurement + excess + shared, lower=True, check_finite=False)


@kernel
def own_variances(stated: np.ndarray, dh: np.ndarray) -> np.ndarray:
    """The `stated` variances, with the median in place of any that is 0.

    With none stated, they are those of rounding: the scatter then sets the scale.
    """
    positive = np.empty(stated.size)
    positive_count = 0
    magnitude = 0.0
    for epoch in range(stated.size):
        magnitude = max(magnitude, abs(dh[epoch]))
        if stated[epoch] > 0:
            positive[positive_count] = stated[epoch]
            positive_count += 1

    if positive_count > 0:
        typical = median(positive[:positive_count])
    elif magnitude > 0:
        typical = (_ROUNDING * magnitude) ** 2
    else:
        typical = _ROUNDING**2

    variances = stated.copy()
    for epoch in range(stated.size):
        if stated[epoch] <= _ROUNDING * typical:
            variances[epoch] = typical
    return variances


def _epochs_with_data(years: np.ndarray, dh: np.ndarray, stated: np.ndarray, min_epochs: int) -> np.ndarray:
    """Their indices, in order of time."""
    stated_variances = stated.diagonal() if stated.ndim == 2 else stated
    used = np.flatnonzero(np.isfinite(years) & np.isfinite(dh) & np.isfinite(stated_variances))
    distinct = np.unique(years[used]).size
    if distinct < min_epochs:
        raise UnsuitedInput(f"a trend and its error need at least {min_epochs} epochs; the series has {distinct}")
    return used[np.argsort(years[used], kind="stable")]


def _unshared_variances(covariance: np.ndarray) -> np.ndarray:
    """cov(hᵢ − hⱼ, hᵢ − hₖ) for each epoch i and its two nearest, j and k. What they share cancels."""
    if len(covariance) == 2:
        variance_of_difference = covariance.trace() - 2 * covariance[0, 1]
        return np.full(2, variance_of_difference / 2)
    i = np.arange(len(covariance))
    j = i - 1
    k = i + 1
    # The two nearest to an end lie on one side of it.
    j[0] = i[2]
    k[-1] = i[-3]
    return covariance[i, i] - covariance[i, j] - covariance[i, k] + covariance[j, k]


def _interval_averager(years: np.ndarray, variances: np.ndarray) -> csr_array:
    """The sparse matrix that takes weighted means over equal intervals of time. Empty intervals get no row."""
    share_of_span = (years - years[0]) / np.ptp(years)
    nearest_interval = np.round(share_of_span * (MAX_EPOCHS - 1))
    _, interval = np.unique(nearest_interval, return_inverse=True)
    precision = 1 / variances
    weights = precision / np.bincount(interval, precision)[interval]
    return csr_array((weights, (interval, np.arange(years.size))))


def _averaged_covariance(average: csr_array, stated: np.ndarray) -> np.ndarray:
    """That of the intervals' means, in the form of `stated`: variances or a matrix."""
    if stated.ndim == 1:
        return average.power(2) @ stated
    return average @ stated @ average.T
