"""The restricted likelihood of a series under many candidate covariances at once, by a Kalman filter.

`variability.py` defines the candidates. The filter's two states are the AR(1) noise and the change in the seasonal
cycle's size, and it whitens a series in time linear in the epochs. The candidates are always the innermost loop,
which the compiler vectorises.
"""

import numpy as np

from firnline.kernels import kernel

_EPOCHS_PER_LOGARITHM = 16
"""Logarithms are slow, so one is taken of the product of so many precisions."""


@kernel(fastmath=True)
def restricted_likelihood(
    columns: np.ndarray,
    variances: np.ndarray,
    cycle: np.ndarray,
    decay: np.ndarray,
    red_noise: np.ndarray,
    memory: np.ndarray,
    cycle_variance: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """ln|V| + ln|X′V⁻¹X| and the weighted sum of squared residuals, for each candidate covariance V.

    `columns` is [X y]. It has a row an epoch, as have `variances`, `cycle` and `decay`. The last three arguments have
    an element a candidate: its r, the column of `decay` for its τ, and its q.
    """
    epoch_count, column_count = columns.shape
    candidate_count = red_noise.size

    # The two states as estimated from each column, and the covariance of those estimates.
    noise = np.zeros((column_count, candidate_count))
    size = np.zeros((column_count, candidate_count))
    noise_noise = np.zeros(candidate_count)
    noise_size = np.zeros(candidate_count)
    size_size = np.zeros(candidate_count)

    # Of the current epoch.
    noise_decay = np.zeros(candidate_count)
    noise_gain = np.zeros(candidate_count)
    size_gain = np.zeros(candidate_count)
    precision = np.zeros(candidate_count)  # 1 / the innovation's variance
    innovation = np.zeros((column_count, candidate_count))

    # Over all epochs so far.
    products = np.zeros((column_count, column_count, candidate_count))  # the lower triangle of [X y]′ V⁻¹ [X y]
    log_determinant = np.zeros(candidate_count)
    precision_product = np.ones(candidate_count)

    for epoch in range(epoch_count):
        wave = cycle[epoch]
        variance = variances[epoch]
        size_decay = decay[epoch, -1]
        for c in range(candidate_count):
            noise_decay[c] = decay[epoch, memory[c]]

        # The gains do not depend on the data, so all columns share them.
        for c in range(candidate_count):
            known_noise = noise_noise[c] * noise_decay[c] ** 2
            known_both = noise_size[c] * noise_decay[c] * size_decay
            known_size = size_size[c] * size_decay**2

            # The covariance of each state with the innovation.
            with_noise = red_noise[c] - known_noise - wave * known_both
            with_size = wave * (cycle_variance[c] - known_size) - known_both
            weight = 1 / (variance + with_noise + wave * with_size)

            noise_noise[c] = known_noise + with_noise * with_noise * weight
            noise_size[c] = known_both + with_noise * with_size * weight
            size_size[c] = known_size + with_size * with_size * weight
            noise_gain[c] = with_noise * weight
            size_gain[c] = with_size * weight
            precision[c] = weight

        for column in range(column_count):
            value = columns[epoch, column]
            for c in range(candidate_count):
                predicted_noise = noise_decay[c] * noise[column, c]
                predicted_size = size_decay * size[column, c]
                unpredicted = value - predicted_noise - wave * predicted_size
                innovation[column, c] = unpredicted
                noise[column, c] = predicted_noise + noise_gain[c] * unpredicted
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
    for pivot in range(column_count - 1):
        for c in range(candidate_count):
            log_determinant[c] += np.log(products[pivot, pivot, c])
        for row in range(pivot + 1, column_count):
            for column in range(pivot + 1, row + 1):
                for c in range(candidate_count):
                    explained = products[row, pivot, c] * products[column, pivot, c] / products[pivot, pivot, c]
                    products[row, column, c] -= explained
