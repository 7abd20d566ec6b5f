"""The smoothed curve through a series: its expected course, given the values and their covariance.

Beforehand the course is a line plus either a random walk, which can turn sharply, or the integral of one, which
makes a cubic smoothing spline. The likelihood chooses between the two, and sets their size.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

_LINE_SPREADS = 10.0  # the prior on the line's rise over the record, in ranges of the series: it is as good as free
_SIZES = np.geomspace(1e-4, 300, 60)  # of the wander over the record, in ranges of the series


class Smoother(NamedTuple):
    """The curve is `gain @ values`, apart from a constant."""

    gain: np.ndarray  # (epochs, values)
    prior: np.ndarray  # the covariance of the course before the values are seen, in m²


def smoother(years: np.ndarray, values: np.ndarray, covariance: np.ndarray, response: np.ndarray) -> Smoother:
    """The smoother of `values`, which are `response @ course` plus errors of this `covariance`.

    The course has a height at each of the `years`. The response to a constant must be 0.
    """
    elapsed = (years - years.min()) / np.ptp(years)
    series_range = np.ptp(np.append(values, 0)) + np.sqrt(np.median(covariance.diagonal()))
    line = (_LINE_SPREADS * series_range) ** 2 * np.outer(elapsed, elapsed)
    without_wander = covariance + response @ line @ response.T
    without_wander += 1e-12 * np.diag(without_wander.diagonal())  # noise-free values would leave it singular

    earlier = np.minimum.outer(elapsed, elapsed)
    later = np.maximum.outer(elapsed, elapsed)
    random_walk = earlier
    integrated_walk = earlier**2 * (3 * later - earlier) / 2

    sizes = series_range * _SIZES
    candidates = []
    for wander in (random_walk, integrated_walk):
        strength, directions = linalg.eigh(response @ wander @ response.T, without_wander)
        variance = 1 + np.outer(sizes**2, np.maximum(strength, 0))
        log_likelihood = -0.5 * (np.log(variance) + (values @ directions) ** 2 / variance).sum(axis=1)
        evidence, size = expected_size(log_likelihood, sizes, usual=series_range)
        candidates.append((evidence, size**2 * wander))
    _, wander = max(candidates, key=lambda candidate: candidate[0])

    prior = line + wander
    total = without_wander + response @ wander @ response.T
    return Smoother(np.linalg.solve(total, response @ prior).T, prior)


def expected_size(log_likelihood: np.ndarray, sizes: np.ndarray, usual: float) -> tuple[float, float]:
    """The log evidence, and the mean of a standard deviation, from its likelihood at `sizes` in equal ratios.

    The prior is half a Cauchy distribution of the `usual` size. The likeliest size is often 0 where data are few,
    which would claim a certainty that they do not give.
    """
    log_posterior = log_likelihood + np.log(sizes / (1 + (sizes / usual) ** 2))
    peak = log_posterior.max()
    weight = np.exp(log_posterior - peak)
    return float(peak + np.log(weight.sum())), float(np.average(sizes, weights=weight))
