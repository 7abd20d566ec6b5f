"""The restricted likelihood of a series under many candidate covariances at once, by a Kalman filter.

The filter's three states are the AR(1) noise, the random walk and the change in the seasonal cycle's size. It whitens
a series in time linear in the epochs. The candidates are always the innermost loop, which the compiler vectorises.
"""

from typing import NamedTuple

import numpy as np

from firnline.change.trend.processes import CYCLE, WALK, Processes
from firnline.kernels import kernel

_EPOCHS_PER_LOGARITHM = 16
"""Logarithms are slow, so one is taken of the product of so many precisions."""


class Candidates(NamedTuple):
    """An element for each candidate covariance. `variability.py` gives the model and its grid."""

    red_noise: np.ndarray  # r
    memory: np.ndarray  # τ, as the number of the process that has it
    walk: np.ndarray  # w
    cycle_variance: np.ndarray  # q
    prior: np.ndarray  # probability, for the long-term trend
    period_prior: np.ndarray  # and for the period rate
    persistent: np.ndarray  # whether τ is the memory of the walk's steps, and not that of noise beside it


@kernel(fastmath=True)
def restricted_likelihood(
    columns: np.ndarray, variances: np.ndarray, processes: Processes, candidates: Candidates
) -> tuple[np.ndarray, np.ndarray]:
    """ln|V| + ln|X′V⁻¹X| and the weighted sum of squared residuals, for each candidate covariance V.

    `columns` is [X y], with a row an epoch.
    """
    epoch_count, column_count = columns.shape
    decay, renewal, loading = processes
    red_noise = candidates.red_noise
    memory = candidates.memory
    walk_variance = candidates.walk
    cycle_variance = candidates.cycle_variance
    candidate_count = red_noise.size

    # The three states as estimated from each column, and the covariance of those estimates' errors.
    noise = np.zeros((column_count, candidate_count))
    walk = np.zeros((column_count, candidate_count))
    size = np.zeros((column_count, candidate_count))
    noise_noise = np.zeros(candidate_count)
    noise_walk = np.zeros(candidate_count)
    noise_size = np.zeros(candidate_count)
    walk_walk = np.zeros(candidate_count)
    walk_size = np.zeros(candidate_count)
    size_size = np.zeros(candidate_count)

    # Of the current epoch.
    noise_decay = np.zeros(candidate_count)
    noise_gain = np.zeros(candidate_count)
    walk_gain = np.zeros(candidate_count)
    size_gain = np.zeros(candidate_count)
    precision = np.zeros(candidate_count)  # 1 / the innovation's variance
    innovation = np.zeros((column_count, candidate_count))

    # Over all epochs so far.
    products = np.zeros((column_count, column_count, candidate_count))  # the lower triangle of [X y]′ V⁻¹ [X y]
    log_determinant = np.zeros(candidate_count)
    precision_product = np.ones(candidate_count)

    for epoch in range(epoch_count):
        variance = variances[epoch]
        wave = loading[epoch, CYCLE]
        size_decay = decay[epoch, CYCLE]
        size_renewal = renewal[epoch, CYCLE]
        walk_renewal = renewal[epoch, WALK]

        # Carry the covariance forward to this epoch.
        for c in range(candidate_count):
            noise_decay[c] = decay[epoch, memory[c]]
        for c in range(candidate_count):
            noise_renewal = 1 - noise_decay[c] ** 2
            noise_noise[c] = noise_noise[c] * noise_decay[c] ** 2 + red_noise[c] * noise_renewal
            noise_walk[c] *= noise_decay[c]
            noise_size[c] *= noise_decay[c] * size_decay
        for c in range(candidate_count):
            walk_walk[c] += walk_variance[c] * walk_renewal
            walk_size[c] *= size_decay
            size_size[c] = size_size[c] * size_decay**2 + cycle_variance[c] * size_renewal

        # The gains do not depend on the data, so all columns share them.
        for c in range(candidate_count):
            # The covariance of each state with the innovation.
            with_noise = noise_noise[c] + noise_walk[c] + wave * noise_size[c]
            with_walk = noise_walk[c] + walk_walk[c] + wave * walk_size[c]
            with_size = noise_size[c] + walk_size[c] + wave * size_size[c]
            weight = 1 / (variance + with_noise + with_walk + wave * with_size)

            noise_noise[c] -= with_noise * with_noise * weight
            noise_walk[c] -= with_noise * with_walk * weight
            noise_size[c] -= with_noise * with_size * weight
            walk_walk[c] -= with_walk * with_walk * weight
            walk_size[c] -= with_walk * with_size * weight
            size_size[c] -= with_size * with_size * weight
            noise_gain[c] = with_noise * weight
            walk_gain[c] = with_walk * weight
            size_gain[c] = with_size * weight
            precision[c] = weight

        for column in range(column_count):
            value = columns[epoch, column]
            for c in range(candidate_count):
                predicted_noise = noise_decay[c] * noise[column, c]
                predicted_size = size_decay * size[column, c]
                unpredicted = value - predicted_noise - walk[column, c] - wave * predicted_size
                innovation[column, c] = unpredicted
                noise[column, c] = predicted_noise + noise_gain[c] * unpredicted
                walk[column, c] += walk_gain[c] * unpredicted
                size[column, c] = predicted_size + size_gain[c] * unpredicted
            for other in range(column + 1):
                for c in range(candidate_count):
                    products[column, other, c] += innovation[column, c] * innovation[other, c] * precision[c]

        for c in range(candidate_count):
            precision_product[c] *= precision[c]
        if (epoch + 1) % _EPOCHS_PER_LOGARITHM == 0 or epoch == epoch_count - 1:
            for c in range(candidate_count):
                log_determinant[c] -= np.log(precision_product[c])
                precision_product[c] = 1.0

    _eliminate_design(products, log_determinant)
    return log_determinant, products[-1, -1]


@kernel(fastmath=True)
def _eliminate_design(products: np.ndarray, log_determinant: np.ndarray) -> None:
    """Gaussian elimination of X in every candidate's lower triangle, in place.

    The pivots add ln|X′V⁻¹X| to `log_determinant`, and the last corner is left with the sum of squared residuals.
    `solve_normal` takes one system at a time, and gives no determinant.
    """
    column_count = len(products)
    candidate_count = log_determinant.size
    pivot_product = np.ones(candidate_count)
    factor = np.empty(candidate_count)
    for pivot in range(column_count - 1):
        for c in range(candidate_count):
            pivot_product[c] *= products[pivot, pivot, c]
        for row in range(pivot + 1, column_count):
            for c in range(candidate_count):
                factor[c] = products[row, pivot, c] / products[pivot, pivot, c]
            for column in range(pivot + 1, row + 1):
                for c in range(candidate_count):
                    products[row, column, c] -= factor[c] * products[column, pivot, c]
    for c in range(candidate_count):
        log_determinant[c] += np.log(pivot_product[c])
