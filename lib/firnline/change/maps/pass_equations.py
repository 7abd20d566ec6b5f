"""The linear algebra of `pass_model`, as kernels: its normal equations, their solution, and the residuals.

The arguments h, values, columns, start and shared are the fields of its `Design`. p counts passes.
"""

import numpy as np

from firnline.kernels import kernel

Array = np.ndarray


@kernel
def normal_equations(
    h: Array,
    values: Array,
    columns: Array,
    start: Array,
    shared: Array,
    kept: Array,
    noise_variance: Array,
    offset_variance: Array,
    term_count: int,
) -> tuple[Array, Array, Array, Array]:
    """The lower triangle of the normal matrix of [X h], and each pass's mean row, count and weight.

    The variances σ² and τ² are given for each pass. A pass adds its points' departures from their mean with the
    weight 1/σ², and that mean with the weight 1/(τ² + σ²/n).
    """
    pass_count = len(shared)
    h_column = term_count
    normal = np.zeros((term_count + 1, term_count + 1))
    mean_rows = np.zeros((pass_count, term_count + 1))
    count = np.zeros(pass_count)
    weight = np.zeros(pass_count)

    for p in range(pass_count):
        noise = noise_variance[p]
        mean_row = mean_rows[p]
        for point in range(start[p], start[p + 1]):
            if not kept[point]:
                continue
            count[p] += 1
            mean_row[h_column] += h[point]
            for a in range(values.shape[1]):
                column = columns[point, a]
                weighted_value = values[point, a] / noise
                mean_row[column] += values[point, a]
                normal[h_column, column] += weighted_value * h[point]
                for b in range(a + 1):
                    normal[column, columns[point, b]] += weighted_value * values[point, b]
        if count[p] == 0:
            continue

        # Taking out the mean leaves the departures, in which the terms that the points share cancel.
        for column in range(term_count + 1):
            mean_row[column] /= count[p]
        _add_outer_product(normal, mean_row, -count[p] / noise)

        for column in range(shared.shape[1]):
            mean_row[column] = shared[p, column]
        weight[p] = 1 / (offset_variance[p] + noise / count[p])
        _add_outer_product(normal, mean_row, weight[p])
    return normal, mean_rows, count, weight


@kernel
def solve_with_prior(normal: Array, prior: Array) -> tuple[Array, Array]:
    """The inverse of the Cholesky factor of the normal matrix with its prior variances, and β.

    The factor overwrites the matrix. Where the tracks leave a term open, rounding can make the data's part of its
    pivot negative. That part is held at zero before the prior's is added, which a library's Cholesky cannot do.
    """
    term_count = len(prior)
    right_side = normal[term_count]
    root = np.zeros((term_count, term_count))
    terms = np.zeros(term_count)
    for a in range(term_count):
        factor_row = normal[a]
        for b in range(a):
            factor_row[b] = (factor_row[b] - _dot(factor_row, normal[b], b)) * root[b, b]
        pivot_from_data = max(factor_row[a] - _dot(factor_row, factor_row, a), 0.0)
        root[a, a] = 1 / np.sqrt(pivot_from_data + 1 / prior[a])
        for b in range(a):
            _add_scaled(root[a], root[b], -factor_row[b] * root[a, a], b + 1)

        # β = RᵀR b, summed over the rows of R.
        projection = _dot(root[a], right_side, a + 1)
        _add_scaled(terms, root[a], projection, a + 1)
    return root, terms


@kernel
def pass_redundancy(root: Array, mean_rows: Array, weight: Array) -> Array:
    """The degrees of freedom that each pass's mean keeps: one minus its leverage, or 0 if it is edited out."""
    redundancy = np.zeros(len(mean_rows))
    for p in range(len(mean_rows)):
        if weight[p] == 0:
            continue
        fitted_variance = 0.0
        for a in range(len(root)):
            fitted_variance += _dot(root[a], mean_rows[p], a + 1) ** 2
        leverage = weight[p] * fitted_variance
        redundancy[p] = max(1 - leverage, 0.0)
    return redundancy


@kernel
def residuals(
    h: Array, values: Array, columns: Array, start: Array, shared: Array, kept: Array, terms: Array
) -> tuple[Array, Array, Array]:
    """Every point's residual; and for each pass's kept points, their mean and their sum of squares about it."""
    pass_count = len(shared)
    residual = np.zeros(len(h))
    mean = np.zeros(pass_count)
    squares = np.zeros(pass_count)
    for p in range(pass_count):
        shared_part = _dot(shared[p], terms, shared.shape[1])
        count = 0
        for point in range(start[p], start[p + 1]):
            residual[point] = h[point] - shared_part
            for a in range(values.shape[1]):
                residual[point] -= values[point, a] * terms[columns[point, a]]
            if kept[point]:  # Welford's running mean and sum of squares
                count += 1
                step = residual[point] - mean[p]
                mean[p] += step / count
                squares[p] += step * (residual[point] - mean[p])
    return residual, mean, squares


@kernel
def _add_outer_product(normal: Array, row: Array, weight: float) -> None:
    """Add weight · row rowᵀ to the lower triangle. A pass meets few patches, so most of its row is zero."""
    for a in range(len(row)):
        if row[a] != 0:
            _add_scaled(normal[a], row, weight * row[a], a + 1)


@kernel(fastmath=True)
def _add_scaled(total: Array, row: Array, factor: float, length: int) -> None:
    """Add factor · row to the first `length` entries of `total`."""
    for a in range(length):
        total[a] += factor * row[a]


@kernel(fastmath=True)
def _dot(first: Array, second: Array, length: int) -> float:
    """The dot product of the first `length` entries."""
    total = 0.0
    for a in range(length):
        total += first[a] * second[a]
    return total
