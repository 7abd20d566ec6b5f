"""The linear algebra of `pass_model`, as kernels: its normal equations, their solution, and the residuals.

p counts passes. A row of [X h] has a column for each term, and a last one for the height.
"""

from typing import NamedTuple

import numpy as np

from firnline.kernels import kernel, unsigned_range
from firnline.numerics.elimination import blank_system, eliminate

Array = np.ndarray


class Design(NamedTuple):
    """One cell's problem. Points are sorted by pass, and passes by time."""

    h: Array
    values: Array  # (points, k): the few terms that vary along a pass,
    columns: Array  # and their columns in X, rising
    start: Array  # the first point of each pass, and the total at the end
    shared: Array  # (passes, m): the first m columns of X, which the points of a pass share
    mission: Array  # of each pass, from 0; each has its own σ and τ
    prior: Array  # the variance of each of β
    learnt: slice  # the terms of β whose common prior variance is estimated


class PassSums(NamedTuple):
    """What the normal equations need of the kept points. An edit changes few passes, and only those are summed anew."""

    kept: Array  # of each point
    within: Array  # (missions, terms, terms + 1): the upper triangle of the products of departures from pass means
    point_count: Array  # of each pass's kept points

    # A pass meets few patches and knots, so most of its mean row is zero. These list the rest.
    length: Array
    columns: Array  # (passes, terms + 1), rising
    means: Array


class Solved(NamedTuple):
    terms: Array  # β
    variance: Array  # of each of β
    redundancy: Array  # the degrees of freedom that each pass's mean keeps: one minus its leverage, or 0 if edited out
    root: Array  # as in `pass_model.Solution`


@kernel
def blank_sums(design: Design, mission_count: int) -> PassSums:
    """Those of no points."""
    term_count = len(design.prior)
    pass_count = len(design.shared)
    return PassSums(
        np.zeros(len(design.h), np.bool_),
        np.zeros((mission_count, term_count, term_count + 1)),
        np.zeros(pass_count),
        np.zeros(pass_count, np.int64),
        np.empty((pass_count, term_count + 1), np.uint32),
        np.empty((pass_count, term_count + 1)),
    )


@kernel(fastmath=True)
def update_sums(sums: PassSums, design: Design, kept: Array) -> None:
    """Make them those of the `kept` points."""
    h, values, columns, start, shared, mission, prior, _ = design
    was_kept, within, count, length, mean_columns, means = sums
    h_column = len(prior)
    shared_count = shared.shape[1]
    total = np.zeros(h_column + 1)

    for p in range(len(shared)):
        is_changed = False
        for point in unsigned_range(start[p], start[p + 1]):
            if kept[point] != was_kept[point]:
                is_changed = True
                was_kept[point] = kept[point]
                sign = 1.0 if kept[point] else -1.0
                for a in range(values.shape[1]):
                    row = np.uint64(columns[point, a])
                    value = sign * values[point, a]
                    within[mission[p], row, h_column] += value * h[point]
                    for b in unsigned_range(a, values.shape[1]):
                        within[mission[p], row, np.uint64(columns[point, b])] += value * values[point, b]
        if not is_changed:
            continue

        # Taking out the mean leaves the departures, in which the terms that the points share cancel.
        _add_mean_row(within, mission[p], length[p], mean_columns, means, p, shared_count, h_column, count[p])
        count[p] = 0
        for point in unsigned_range(start[p], start[p + 1]):
            if kept[point]:
                count[p] += 1
                total[h_column] += h[point]
                for a in range(values.shape[1]):
                    total[np.uint64(columns[point, a])] += values[point, a]
        for column in range(shared_count):
            total[column] = count[p] * shared[p, column]

        listed = 0
        share = 1 / max(count[p], 1.0)
        for column in range(h_column + 1):
            mean_columns[p, listed] = column
            means[p, listed] = share * total[column]
            listed += total[column] != 0
            total[column] = 0.0
        length[p] = listed
        _add_mean_row(within, mission[p], length[p], mean_columns, means, p, shared_count, h_column, -count[p])


@kernel(inline="always")
def _add_mean_row(
    within: Array, mission: int, length: int, columns: Array, means: Array, p: int, first: int, last: int, factor: float
) -> None:
    """Add factor · row′ row to a mission's upper triangle, in the rows from `first` up to `last`."""
    for a in range(length):
        row = columns[p, a]
        if first <= row < last:
            value = factor * means[p, a]
            for b in unsigned_range(a, length):
                within[mission, row, columns[p, b]] += value * means[p, b]


@kernel(fastmath=True)
def solve(sums: PassSums, mission: Array, noise_variance: Array, offset_variance: Array, prior: Array) -> Solved:
    """With each mission's σ² and τ².

    A pass gives its points' departures from their mean the weight 1/σ², and that mean the weight 1/(τ² + σ²/n).
    """
    _, within, count, length, columns, means = sums
    term_count = len(prior)
    pass_count = len(mission)

    # Beside the normal matrix stand its right-hand side, and then each pass's mean row.
    h_column = term_count
    first_of_passes = np.uint64(h_column + 1)
    first_of_root = np.uint64(h_column + 1 + pass_count)
    system = blank_system(term_count, 1 + pass_count)
    for number in range(len(within)):
        precision = 1 / noise_variance[number]
        for row in range(term_count):
            for column in unsigned_range(row, h_column + 1):
                system[row, column] += precision * within[number, row, column]

    weight = np.zeros(pass_count)
    for p in range(pass_count):
        if count[p] > 0:
            weight[p] = 1 / (offset_variance[mission[p]] + noise_variance[mission[p]] / count[p])
        for a in range(length[p]):
            term = columns[p, a]
            if term < h_column:
                system[term, h_column + 1 + p] = means[p, a]
                value = weight[p] * means[p, a]
                for b in unsigned_range(a, length[p]):
                    system[term, columns[p, b]] += value * means[p, b]

    prior_precision = np.empty(term_count)
    for row in range(term_count):
        prior_precision[row] = 1 / prior[row]
    eliminate(system, prior_precision)

    terms = np.zeros(term_count)
    variance = np.zeros(term_count)
    fitted_variance = np.zeros(pass_count)
    for row in range(term_count):
        projection = system[row, h_column]
        for column in unsigned_range(0, row + 1):
            of_root = system[row, first_of_root + column]
            terms[column] += projection * of_root
            variance[column] += of_root**2
        for column in unsigned_range(0, pass_count):
            fitted_variance[column] += system[row, first_of_passes + column] ** 2

    redundancy = np.zeros(pass_count)
    for p in range(pass_count):
        if count[p] > 0:
            redundancy[p] = max(1 - weight[p] * fitted_variance[p], 0.0)
    return Solved(terms, variance, redundancy, system[:, h_column + 1 + pass_count :])


@kernel(fastmath=True)
def residuals(design: Design, kept: Array, terms: Array) -> tuple[Array, Array, Array]:
    """Every point's residual; and for each pass's kept points, their mean and their sum of squares about it."""
    h, values, columns, start, shared, _, _, _ = design
    pass_count = len(shared)
    residual = np.empty(len(h))
    mean = np.zeros(pass_count)
    squares = np.zeros(pass_count)
    for p in range(pass_count):
        shared_part = 0.0
        for column in range(shared.shape[1]):
            shared_part += shared[p, column] * terms[column]

        count = 0
        total = 0.0
        for point in unsigned_range(start[p], start[p + 1]):
            fitted = shared_part
            for a in range(values.shape[1]):
                fitted += values[point, a] * terms[np.uint64(columns[point, a])]
            residual[point] = h[point] - fitted
            if kept[point]:
                count += 1
                total += residual[point]

        mean[p] = total / max(count, 1)
        for point in unsigned_range(start[p], start[p + 1]):
            if kept[point]:
                squares[p] += (residual[point] - mean[p]) ** 2
    return residual, mean, squares
