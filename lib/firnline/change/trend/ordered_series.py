"""A series made ready for the calibrated trend: its epochs with data, in order, with errors that can be used."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import cholesky
from scipy.sparse import csr_array

from firnline.change.seasonal_terms import SEASONAL, resolved_terms, seasonal_design
from firnline.change.trend.variability import Variability
from firnline.errors import InputError, UnsuitedInput

_MIN_EPOCHS = 4

_MAX_EPOCHS = 600
"""A longer series is averaged in this many intervals, since the work grows with the cube of the epochs."""

_ROUNDING = 1e-9
"""A share of a height, or of the typical variance, that is too small to be more than rounding."""


@dataclass(frozen=True)
class OrderedSeries:
    """The epochs with data, in order of time."""

    origin: float  # the year of the first epoch
    years: np.ndarray  # since the origin
    dh: np.ndarray
    covariance: np.ndarray  # of the measurement errors
    variances: np.ndarray  # the part of each epoch's error that its neighbours do not share
    resolved: np.ndarray  # which columns of `seasonal_design` are fitted
    design: np.ndarray  # those columns

    @classmethod
    def of(cls, years: np.ndarray, dh: Any, covariance: Any) -> "OrderedSeries":
        """`covariance` is a matrix, a variance an epoch, or None. An epoch with a NaN in any of the three is a gap."""
        dh = np.asarray(dh, float)
        stated = np.zeros(dh.shape) if covariance is None else np.asarray(covariance, float)
        matrix_shape = dh.shape + dh.shape
        if years.shape != dh.shape or stated.shape not in (dh.shape, matrix_shape):
            raise InputError(f"years {years.shape}, dh {dh.shape} and covariance {stated.shape} differ in shape")

        used = _epochs_with_data(years, dh, stated)
        years = years[used]
        dh = dh[used]
        stated = stated[used]
        if stated.ndim == 2:
            stated = stated[:, used]

        variances = _own_variances(stated, dh)
        if stated.ndim == 1 or not stated.any():
            stated = variances

        if years.size > _MAX_EPOCHS:
            average = _interval_averager(years, variances)
            return cls.of(average @ years, average @ dh, _averaged_covariance(average, stated))

        if stated.ndim == 1:
            stated = np.diag(stated)
        elapsed = years - years[0]
        resolved = resolved_terms(years)
        return cls(
            origin=years[0],
            years=elapsed,
            dh=dh,
            covariance=stated,
            variances=variances,
            resolved=resolved,
            design=seasonal_design(elapsed)[:, resolved],
        )

    @property
    def span(self) -> float:
        """Years from the first epoch to the last."""
        return self.years[-1]

    def variability(self, longest_memory: float | None = None, bends: int = 0) -> Variability:
        """About the fit and `bends` more terms. By default, what outlasts a quarter of the record is its trend."""
        if longest_memory is None:
            longest_memory = self.span / 4
        smooth = self.polynomials(degree=bends + 1)
        waves = self.design[:, SEASONAL]
        return Variability.of(self.years, self.dh, self.variances, smooth, waves, longest_memory)

    def polynomials(self, degree: int) -> np.ndarray:
        """Columns of the powers 0 to `degree` of time, scaled to run from −1 to 1."""
        scaled_time = 2 * self.years / self.span - 1
        return np.vander(scaled_time, degree + 1, increasing=True)

    def cholesky_factor(self, excess: np.ndarray) -> np.ndarray:
        """The lower Cholesky factor of the total covariance: that of the measurements plus `excess`."""
        # The intercept absorbs an error that all epochs share. Without one, a reference epoch's zeros are singular.
        shared = self.variances.mean()
        return cholesky(self.covariance + excess + shared, lower=True, check_finite=False)


def _epochs_with_data(years: np.ndarray, dh: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Their indices, in order of time."""
    stated_variances = stated.diagonal() if stated.ndim == 2 else stated
    used = np.flatnonzero(np.isfinite(years) & np.isfinite(dh) & np.isfinite(stated_variances))
    distinct = np.unique(years[used]).size
    if distinct < _MIN_EPOCHS:
        raise UnsuitedInput(f"a trend and its error need at least {_MIN_EPOCHS} epochs; the series has {distinct}")
    return used[np.argsort(years[used], kind="stable")]


def _own_variances(stated: np.ndarray, dh: np.ndarray) -> np.ndarray:
    """Each epoch's independent variance. With no errors stated, that of rounding: the scatter then sets the scale."""
    variances = _unshared_variances(stated) if stated.ndim == 2 else stated
    positive = variances > 0
    if not positive.any():
        magnitude = np.abs(dh).max() or 1
        return np.full(dh.size, (_ROUNDING * magnitude) ** 2)
    typical = np.median(variances[positive])
    return np.where(variances > _ROUNDING * typical, variances, typical)


def _unshared_variances(covariance: np.ndarray) -> np.ndarray:
    """cov(hᵢ − hⱼ, hᵢ − hₖ) for each epoch i and its two nearest, j and k. What they share cancels."""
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
    nearest_interval = np.round(share_of_span * (_MAX_EPOCHS - 1))
    _, interval = np.unique(nearest_interval, return_inverse=True)
    precision = 1 / variances
    weights = precision / np.bincount(interval, precision)[interval]
    return csr_array((weights, (interval, np.arange(years.size))))


def _averaged_covariance(average: csr_array, stated: np.ndarray) -> np.ndarray:
    """That of the intervals' means, in the form of `stated`: variances or a matrix."""
    if stated.ndim == 1:
        return average.power(2) @ stated
    return average @ stated @ average.T
