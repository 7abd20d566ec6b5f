"""The linear algebra of `pass_model`, as kernels: its normal equations, their solution, and the residuals.

p counts passes. A row of [X h] has a column for each term, and a last one for the height.
"""

from typing import NamedTuple

import numpy as np

from firnline.kernels import kernel, unsigned_range
from firnline.numerics.elimination import blank_system, eliminate, fill_products, solution_of

Array = np.ndarray

PATCH_TERMS = 6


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
    patch_count: int = 0  # the last terms are those of so many patches. A point has one, and its first term is 1


class PassSums(NamedTuple):
    """What the normal equations need of the kept points. An edit changes few, and only those are summed anew."""

    kept: Array  # of each point
    products: Array  # (missions, terms, terms + 1): the upper triangle of the points' own, without the shared terms
    point_count: Array  # of each pass
    totals: Array  # (terms + 1, passes): the sum of each pass's rows, without the shared terms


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
        np.zeros((term_count + 1, pass_count)),
    )


@kernel(fastmath=True)
def update_sums(sums: PassSums, design: Design, kept: Array) -> None:
    """Make them those of the `kept` points."""
    h, values, columns, start, _, mission, prior, _, _ = design
    was_kept, products, point_count, totals = sums
    h_column = len(prior)
    for p in range(len(mission)):
        for point in unsigned_range(start[p], start[p + 1]):
            if kept[point] == was_kept[point]:
                continue
            was_kept[point] = kept[point]
            sign = 1.0 if kept[point] else -1.0
            point_count[p] += sign
            totals[h_column, p] += sign * h[point]
            number = np.uint64(mission[p])
            for a in range(values.shape[1]):
                term = np.uint64(columns[point, a])
                value = sign * values[point, a]
                totals[term, p] += value
                products[number, term, h_column] += value * h[point]
                for b in unsigned_range(a, values.shape[1]):
                    products[number, term, np.uint64(columns[point, b])] += value * values[point, b]


@kernel(fastmath=True)
def solve(sums: PassSums, design: Design, noise_variance: Array, offset_variance: Array, prior: Array) -> Solved:
    """With each mission's σ² and τ².

    A pass gives its points' departures from their mean the weight 1/σ², and that mean the weight 1/(τ² + σ²/n).
    The terms that its points share cancel in the departures.
    """
    _, products, count, totals = sums
    term_count = len(prior)
    pass_count, shared_count = design.shared.shape
    h_column = term_count

    weight = np.zeros(pass_count)
    weight_less_points = np.zeros(pass_count)  # the products of the points hold their mean with the weight n/σ²
    share = np.zeros(pass_count)
    for p, number in enumerate(design.mission):
        if count[p] > 0:
            share[p] = 1 / count[p]
            weight[p] = 1 / (offset_variance[number] + noise_variance[number] * share[p])
            weight_less_points[p] = weight[p] - count[p] / noise_variance[number]

    # Beside the normal matrix stand its right-hand side, and then each pass's mean row.
    system = blank_system(term_count, 1 + pass_count)
    first_of_passes = np.uint64(h_column + 1)
    means = np.empty((term_count + 1, pass_count))
    weighted_means = np.empty((term_count, pass_count))
    for place in unsigned_range(0, pass_count):
        means[h_column, place] = share[place] * totals[h_column, place]
    for term in range(term_count):
        for place in unsigned_range(0, pass_count):
            if term < shared_count:
                means[term, place] = design.shared[place, term]
                weighted_means[term, place] = weight[place] * means[term, place]
            else:
                means[term, place] = share[place] * totals[term, place]
                weighted_means[term, place] = weight_less_points[place] * means[term, place]
            system[term, first_of_passes + place] = means[term, place]
    fill_products(system, weighted_means, means)

    for number in range(len(products)):
        precision = 1 / noise_variance[number]
        for row in range(shared_count, term_count):
            for column in unsigned_range(row, h_column + 1):
                system[row, column] += precision * products[number, row, column]

    prior_precision = np.empty(term_count)
    for row in range(term_count):
        prior_precision[row] = 1 / prior[row]
    eliminate(system, prior_precision)

    terms, variance = solution_of(system)
    fitted_variance = np.zeros(pass_count)
    for row in range(term_count):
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
    h, values, columns, start, shared, _, _, _, _ = design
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
