"""A series about its own mean, and the numbers that rest on many of its epochs and not on the two at its ends."""

from typing import NamedTuple

import numpy as np

from firnline.change.regional.smoothing import smoother

_POOR_ERRORS = 3.0
"""Typical errors past which an epoch may count for less in a mean."""

_HARMLESS_SHARE = 0.25
"""Of the typical error. An epoch that adds less than this to the mean's error keeps its full weight."""


class Curve(NamedTuple):
    """In metres, with one standard error; NaN in the epochs that have no value."""

    value: np.ndarray
    error: np.ndarray


class Estimate(NamedTuple):
    value: float
    error: float


def own_variances(covariance: np.ndarray) -> np.ndarray:
    """Each epoch's variance apart from the reference's, from the variances of its differences with the others."""
    variance = covariance.diagonal()
    of_differences = variance[:, None] + variance - 2 * covariance
    np.fill_diagonal(of_differences, np.nan)
    usual = np.nanmedian(of_differences, axis=1)
    return np.maximum(usual - np.median(usual) / 2, usual / 4)


def mean_weights(own_variance: np.ndarray) -> np.ndarray:
    """The weights of a mean over epochs: equal, but for any epoch so poor that it would spoil the mean."""
    poor_errors = max(_POOR_ERRORS, _HARMLESS_SHARE * len(own_variance))
    poor_variance = poor_errors**2 * np.median(own_variance)
    weight = 1 / np.maximum(own_variance, poor_variance)
    return weight / weight.sum()


def anomaly(dh: np.ndarray, covariance: np.ndarray) -> Curve:
    """The series less its mean over the record."""
    known = np.isfinite(dh)
    covariance = covariance[np.ix_(known, known)]
    centring = _centring(covariance)
    return _at_all_epochs(known, centring @ dh[known], centring @ covariance @ centring.T)


def typical_error(dh: np.ndarray, covariance: np.ndarray) -> float:
    """The median error of the `anomaly`."""
    return float(np.nanmedian(anomaly(dh, covariance).error))


def smoothed_anomaly(years: np.ndarray, dh: np.ndarray, covariance: np.ndarray) -> Curve:
    """The expected course of the series, about the same mean as `anomaly`."""
    known = np.isfinite(dh)
    covariance = covariance[np.ix_(known, known)]
    steps = np.diff(np.eye(known.sum()), axis=0)
    values = steps @ dh[known]
    gain, prior = smoother(years[known], values, steps @ covariance @ steps.T, steps)

    centring = _centring(covariance)
    from_errors = centring @ gain @ steps
    from_course = centring - from_errors
    curve_covariance = from_errors @ covariance @ from_errors.T + from_course @ prior @ from_course.T
    return _at_all_epochs(known, from_errors @ dh[known], curve_covariance)


def last_year_minus_first(years: np.ndarray, dh: np.ndarray, covariance: np.ndarray) -> Estimate:
    """The mean of the record's last year less that of its first; NaN unless these are two different years."""
    known = np.isfinite(dh)
    years = years[known]
    covariance = covariance[np.ix_(known, known)]
    within_a_year = 1 - 1 / 48  # so that the same month a year on is left out, whatever the leap days
    in_first = years < years.min() + within_a_year
    in_last = years > years.max() - within_a_year
    if (in_first & in_last).any():
        return Estimate(np.nan, np.nan)

    own_variance = own_variances(covariance)
    contrast = np.zeros(len(years))
    contrast[in_last] = mean_weights(own_variance[in_last])
    contrast[in_first] = -mean_weights(own_variance[in_first])
    return Estimate(float(contrast @ dh[known]), float(np.sqrt(contrast @ covariance @ contrast)))


def _centring(covariance: np.ndarray) -> np.ndarray:
    return np.eye(len(covariance)) - mean_weights(own_variances(covariance))


def _at_all_epochs(known: np.ndarray, values: np.ndarray, covariance: np.ndarray) -> Curve:
    curve = Curve(np.full(len(known), np.nan), np.full(len(known), np.nan))
    curve.value[known] = values
    curve.error[known] = np.sqrt(np.maximum(covariance.diagonal(), 0))
    return curve
