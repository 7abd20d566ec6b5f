"""The noise at a node as Lingle, Brenner and Zwally found it ("Altimetry noise levels from semivariograms").

1. Take the residuals from the drift within 15 km (Eqs 1 and 2, in `noise_neighbourhoods`).
2. Form their semivariogram (Eq. 3) at the lags under 4 km.
3. Fit a0 + a2 h² + a3 h³ + a4 h⁴, weighting each semivariance by its pairs over its lag.
4. Accept the fit if a2 > 0 and a0 > 0. Otherwise try it without a4, and then start again in a wider neighbourhood.
5. The noise is √a0.
"""

from collections.abc import Iterable

import numpy as np

from firnline.geostat.noise_neighbourhoods import (
    FEWEST_PAIRS,
    MAX_PAIRS,
    POWERS,
    LocalNoise,
    Neighbourhood,
    NoiseScales,
)
from firnline.geostat.variogram import PAIRS, SUM_DZ_SQUARED, lag_sums
from firnline.numerics.least_squares import least_squares

PAPER_STATUS = ["no_data", "fourth_order", "third_order", "no_valid_polynomial"]
_ORDERS = {"fourth_order": 4, "third_order": 3}  # the paper found second-order fits poor, and did not use them


def published_noise(neighbourhoods: Iterable[Neighbourhood], scales: NoiseScales) -> LocalNoise:
    """The first polynomial that meets the paper's criteria, in these ever wider neighbourhoods of one node."""
    result = LocalNoise(PAPER_STATUS.index("no_data"))
    for neighbourhood in neighbourhoods:
        lag, pairs, gamma = _semivariogram(neighbourhood, scales)
        result = LocalNoise(PAPER_STATUS.index("no_valid_polynomial"), neighbourhood.radius, lag, gamma)
        if pairs.sum() < FEWEST_PAIRS:
            continue
        for status, order in _ORDERS.items():
            if len(lag) <= order:  # with no linear term, the order is also the number of coefficients
                continue
            coefficients = _fit_polynomial(lag, pairs, gamma, order)
            if _meets_criteria(coefficients):
                return result._replace(status=PAPER_STATUS.index(status), coefficients=coefficients)
    return result


def _semivariogram(neighbourhood: Neighbourhood, scales: NoiseScales) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lags h = a p for p = 1, 2, …, the number N of pairs within a / 2 of each, and γ of Eq. 3."""
    step = scales.lag_step  # the paper's a
    last_class = int(scales.max_lag / step)
    sums = lag_sums(neighbourhood.x, neighbourhood.y, neighbourhood.residual, step, last_class + 1, max_pairs=MAX_PAIRS)

    filled_classes = np.flatnonzero(sums[:, PAIRS])
    p = filled_classes[filled_classes >= 1]
    lag = step * p
    pairs = sums[p, PAIRS]
    gamma = sums[p, SUM_DZ_SQUARED] / (2 * pairs)  # Eq. 3
    return lag, pairs, gamma


def _fit_polynomial(lag: np.ndarray, pairs: np.ndarray, gamma: np.ndarray, order: int) -> np.ndarray:
    """a0, a2, a3 and a4 by weighted least squares. Those above the polynomial's order are 0."""
    in_order = order >= POWERS
    design = lag[:, None] ** POWERS[in_order]  # criterion 1: no linear term
    weight = pairs / lag
    coefficients = np.zeros(len(POWERS))
    coefficients[in_order] = least_squares(design, gamma, weight)
    return coefficients


def _meets_criteria(coefficients: np.ndarray) -> bool:
    rises_from_zero_lag = coefficients[1] > 0  # criterion 2, on a2
    has_positive_intercept = coefficients[0] > 0  # criterion 3, on a0
    return rises_from_zero_lag and has_positive_intercept
