"""The smoothed curve through a series: its expected course, given the values and their covariance.

Beforehand the course is a line and an annual cycle, plus either a random walk, which can turn sharply, or the
integral of one, which makes a cubic smoothing spline. The likelihood chooses between the two, and sets their size.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

_LINE_SPREADS = 10.0  # the prior on the line's rise over the record, in ranges of the series: it is as good as free
_CYCLE_SHARE = 0.2  # the prior on the annual cycle's amplitude, likewise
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
    known_covariance = covariance + response @ line @ response.T
    known_covariance += 1e-12 * np.diag(known_covariance.diagonal())  # noise-free values would leave it singular

    def sized(shape: np.ndarray) -> tuple[float, np.ndarray]:
        """The log evidence for a further part of the course with this shape, and its covariance."""
        sizes = series_range * _SIZES
        strength, directions = linalg.eigh(response @ shape @ response.T, known_covariance)
        variance = 1 + np.outer(sizes**2, np.maximum(strength, 0))
        log_likelihood = -0.5 * (np.log(variance) + (values @ directions) ** 2 / variance).sum(axis=1)
        evidence, size = expected_size(log_likelihood, sizes, usual=series_range)
        return evidence, size**2 * shape

    cycle = (_CYCLE_SHARE * series_range) ** 2 * np.cos(2 * np.pi * (years[:, None] - years))
    known_covariance += response @ cycle @ response.T

    earlier = np.minimum.outer(elapsed, elapsed)
    later = np.maximum.outer(elapsed, elapsed)
    random_walk = earlier
    integrated_walk = earlier**2 * (3 * later - earlier) / 2
    _, wander = max(sized(random_walk), sized(integrated_walk), key=lambda candidate: candidate[0])

    prior = line + cycle + wander
    total = known_covariance + response @ wander @ response.T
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
