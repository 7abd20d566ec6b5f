"""The recommended noise at a node, which still holds where the relief far exceeds the noise.

It keeps the drift and the polynomial of Lingle and others (see `noise_published`). But it uses shorter and finer
lags, edits outlying pairs, weights by precision, and puts the signs of the coefficients into the fit.
"""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import nnls

from firnline.geostat.noise_neighbourhoods import (
    FEWEST_LAG_STEPS,
    FEWEST_PAIRS,
    MAX_PAIRS,
    POWERS,
    LocalNoise,
    Neighbourhood,
    NoiseScales,
)
from firnline.geostat.variogram import PAIRS, SUM_DZ_SQUARED, SUM_LAG, lag_sums

STATUS = ["no_data", "extrapolated", "upper_bound"]

PAIR_EDIT_SIGMAS = 4.0
"""Pairs whose heights differ by more than this many times the RMS difference at their lag are left out.

The drift's edit cannot see an outlier that is smaller than the relief, but among close pairs it stands out. The edit is
wider than the drift's because it cuts the very squares that are averaged: Gaussian ones lose 0.1% of their mean to it.
"""

_PAIR_EDITS = 2
_CLASSES_PER_STEP = 4
_CLASS_COUNT = FEWEST_LAG_STEPS * _CLASSES_PER_STEP + 1
_POOLED_CLASSES = np.ones(5)  # one class alone may have too few pairs to set its own limit
_FEWEST_LAGS = 3
_REWEIGHTINGS = 4
_SIGNS = np.array([1, 1, -1, -1])  # a0, a2 ≥ 0 and a3, a4 ≤ 0


def recommended_noise(neighbourhoods: Iterable[Neighbourhood], scales: NoiseScales) -> LocalNoise:
    """Widen only for want of pairs or of a positive intercept. Failing that, the least semivariance is a bound."""
    result = LocalNoise(STATUS.index("no_data"))
    for neighbourhood in neighbourhoods:
        lag, pairs, gamma = _edited_semivariogram(neighbourhood, scales)
        if len(lag) < _FEWEST_LAGS or pairs.sum() < FEWEST_PAIRS:
            continue
        coefficients = _fit_polynomial(lag, pairs, gamma)
        if coefficients[0] > 0:
            return LocalNoise(STATUS.index("extrapolated"), neighbourhood.radius, lag, gamma, coefficients)
        level_at_least_semivariance = np.array([gamma.min(), 0, 0, 0])
        result = LocalNoise(STATUS.index("upper_bound"), neighbourhood.radius, lag, gamma, level_at_least_semivariance)
    return result


def _edited_semivariogram(
    neighbourhood: Neighbourhood, scales: NoiseScales
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mean lag, pairs and γ in quarter steps up to five steps, twice edited of outlying pairs."""
    _, x, y, residual = neighbourhood
    class_width = scales.lag_step / _CLASSES_PER_STEP
    sums = lag_sums(x, y, residual, class_width, _CLASS_COUNT, max_pairs=MAX_PAIRS)
    for _ in range(_PAIR_EDITS):
        pooled_squares = np.convolve(sums[:, SUM_DZ_SQUARED], _POOLED_CLASSES, "same")
        pooled_pairs = np.convolve(sums[:, PAIRS], _POOLED_CLASSES, "same")
        mean_square = pooled_squares / np.maximum(pooled_pairs, 1)
        largest_square = PAIR_EDIT_SIGMAS**2 * mean_square
        sums = lag_sums(x, y, residual, class_width, _CLASS_COUNT, max_pairs=MAX_PAIRS, limit=largest_square)

    filled = sums[sums[:, PAIRS] > 0]
    pairs = filled[:, PAIRS]
    lag = filled[:, SUM_LAG] / pairs
    gamma = filled[:, SUM_DZ_SQUARED] / (2 * pairs)
    return lag, pairs, gamma


def _fit_polynomial(lag: np.ndarray, pairs: np.ndarray, gamma: np.ndarray) -> np.ndarray:
    """The polynomial with a0, a2 ≥ 0 and a3, a4 ≤ 0, weighted by pairs / γ², the precision of a semivariance.

    The γ of the weights is that of the previous fit, since the measured one would favour values that are low by chance.
    """
    # In these units every term reaches ±1 at the longest lag, and every coefficient is 0 or more.
    units = _SIGNS / lag[-1] ** POWERS
    design = lag[:, None] ** POWERS * units
    least_gamma = 1e-4 * gamma.max() + 1e-12

    expected_gamma = np.ones_like(gamma)
    for _ in range(_REWEIGHTINGS):
        root_weight = np.sqrt(pairs) / expected_gamma
        fitted, _ = nnls(design * root_weight[:, None], gamma * root_weight)
        expected_gamma = np.maximum(design @ fitted, least_gamma)
    return fitted * units
