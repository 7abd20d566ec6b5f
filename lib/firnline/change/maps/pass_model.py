"""Robust least squares for heights whose passes each carry an offset of their own: the kernels of `surface_fit`.

The model is h = X β + p + e, with an offset p ~ N(0, τ²) a pass, noise e ~ N(0, σ²) a point, and a Gaussian
prior on each of β. A pass of n points splits into its mean, of variance τ² + σ²/n, and its points' departures
from that mean, of variance σ², so the offsets never become unknowns and the cost is linear in points and passes.
"""

from typing import NamedTuple

import numpy as np

from firnline.kernels import kernel
from firnline.numerics.least_squares import median

Array = np.ndarray

_ROUNDS = 4
_POINT_LIMIT, _PASS_LIMIT = 3.5, 5.0  # robust standard deviations
_LARGEST_STEP = 30.0  # m: a jump that two passes in a row agree on is taken as real, up to this size
_OWN_FREEDOM = 4  # a mission whose passes have less shares the variances of all
_FLOOR = 0.003  # m: no standard deviation is taken as smaller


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


class Solution(NamedTuple):
    """The passes' entries are 0 where all their points are edited out."""

    terms: Array  # β
    root: Array  # R, lower triangular: RᵀR is the covariance of β, and a leading block's that with the rest known
    kept: Array  # of each point
    residual: Array  # each pass's mean
    weight: Array  # the inverse variance of that mean
    freedom: float  # the degrees of freedom that the passes' means keep


def fit_passes(design: Design) -> Solution:
    """Alternate between editing, solving, and estimating the variances by restricted maximum likelihood."""
    h, values, columns, start, shared, mission, prior, learnt = design
    missions, prior, residual = mission.max() + 1, prior.copy(), h
    variances = np.full((missions, 2), 0.1)
    for _ in range(_ROUNDS):
        kept = _edit(residual, start, mission, missions)
        normal, means, count, weight = _normal_equations(
            h, values, columns, start, shared, kept, variances[mission], len(prior)
        )
        root, terms = _solve(normal, prior)
        residual, mean, scatter = _residuals(h, values, columns, start, shared, kept, terms)
        free = _freedom(root, means, weight)
        determined = 1 - np.einsum("ab,ab->b", root, root) / prior  # by the data rather than the prior
        prior[learnt] = terms[learnt] @ terms[learnt] / max(determined[learnt].sum(), 1e-6) + _FLOOR**2  # MacKay's rule
        share = (count.sum() - free.sum() - determined.sum()) / max(count.sum() - np.count_nonzero(count), 1)
        passes = count, scatter, share, mean, free, weight
        variances[:] = _variances(np.flatnonzero(count), *passes)
        for m in range(missions) if missions > 1 else ():
            if free[own := np.flatnonzero(count * (mission == m))].sum() >= _OWN_FREEDOM:
                variances[m] = _variances(own, *passes)
    return Solution(terms, root, kept, mean, weight, free.sum())


@kernel
def _edit(residual: Array, start: Array, mission: Array, missions: int) -> Array:
    """Keep the points that lie near their pass's median, in the passes that lie near the fit or a neighbour."""
    passes = len(mission)
    centre, kept, sizes = np.empty(passes), np.zeros(len(residual), np.bool_), np.empty(len(residual))
    for p in range(passes):
        centre[p] = median(residual[start[p] : start[p + 1]])
    for m in range(missions):
        own, found = [p for p in range(passes) if mission[p] == m], 0
        for p in own:
            for i in range(start[p], start[p + 1]):
                sizes[found] = abs(residual[i] - centre[p])
                found += sizes[found] > 0
        noise = 1.4826 * median(sizes[:found]) + _FLOOR if found else _FLOOR
        for k, p in enumerate(own):
            sizes[k] = abs(centre[p])
        spread = 1.4826 * median(sizes[: len(own)])
        for p in own:
            distance = abs(centre[p])
            for other in (p - 1, p + 1):
                if 0 <= other < passes and abs(centre[p]) < _LARGEST_STEP:
                    distance = min(distance, abs(centre[p] - centre[other]))
            if distance <= _PASS_LIMIT * np.sqrt(spread**2 + noise**2 / (start[p + 1] - start[p])):
                for i in range(start[p], start[p + 1]):
                    kept[i] = abs(residual[i] - centre[p]) <= _POINT_LIMIT * noise
    return kept


@kernel
def _normal_equations(
    h: Array, values: Array, columns: Array, start: Array, shared: Array, kept: Array, variances: Array, size: int
) -> tuple[Array, Array, Array, Array]:
    """The lower triangle of the normal matrix of [X h], and each pass's mean row, count and weight."""
    normal, means = np.zeros((size + 1, size + 1)), np.zeros((len(shared), size + 1))
    count, weight = np.zeros(len(shared)), np.zeros(len(shared))
    for p in range(len(shared)):
        noise, mean = variances[p, 0], means[p]
        for i in range(start[p], start[p + 1]):
            if kept[i]:
                count[p] += 1
                mean[size] += h[i]
                for a in range(values.shape[1]):
                    column, term = columns[i, a], values[i, a] / noise
                    mean[column] += values[i, a]
                    normal[size, column] += term * h[i]
                    for b in range(a + 1):
                        normal[column, columns[i, b]] += term * values[i, b]
        if count[p] > 0:
            for a in range(size + 1):
                mean[a] /= count[p]
            _add_outer(normal, mean, -count[p] / noise)
            for a in range(shared.shape[1]):
                mean[a] = shared[p, a]
            weight[p] = 1 / (variances[p, 1] + noise / count[p])
            _add_outer(normal, mean, weight[p])
    return normal, means, count, weight


@kernel
def _add_outer(normal: Array, row: Array, weight: float) -> None:
    for a in range(len(row)):
        if row[a] != 0:
            _add(normal[a], row, weight * row[a], a + 1)


@kernel(fastmath=True)
def _add(total: Array, row: Array, factor: float, size: int) -> None:
    for a in range(size):
        total[a] += factor * row[a]


@kernel(fastmath=True)
def _dot(first: Array, second: Array, size: int) -> float:
    total = 0.0
    for a in range(size):
        total += first[a] * second[a]
    return total


@kernel
def _solve(normal: Array, prior: Array) -> tuple[Array, Array]:
    """The inverse of the Cholesky factor of the normal matrix with its priors, and β. It overwrites the matrix."""
    root, terms = np.zeros((len(prior), len(prior))), np.zeros(len(prior))
    for a in range(len(prior)):
        row = normal[a]
        for b in range(a):
            row[b] = (row[b] - _dot(row, normal[b], b)) * root[b, b]
        root[a, a] = 1 / np.sqrt(max(row[a] - _dot(row, row, a), 0.0) + 1 / prior[a])
        for b in range(a):
            _add(root[a], root[b], -row[b] * root[a, a], b + 1)
        _add(terms, root[a], _dot(root[a], normal[-1], a + 1), a + 1)
    return root, terms


@kernel
def _freedom(root: Array, means: Array, weight: Array) -> Array:
    """One minus the leverage of each pass's mean; 0 for a pass that is edited out."""
    free = np.zeros(len(means))
    for p in range(len(means)):
        variance = 0.0
        for a in range(len(root)):
            variance += _dot(root[a], means[p], a + 1) ** 2
        free[p] = max(1 - weight[p] * variance, 0.0) if weight[p] else 0.0
    return free


@kernel
def _residuals(
    h: Array, values: Array, columns: Array, start: Array, shared: Array, kept: Array, terms: Array
) -> tuple[Array, Array, Array]:
    """Every point's residual; and for each pass's kept points, their mean and their sum of squares about it."""
    residual, mean, scatter = np.zeros(len(h)), np.zeros(len(shared)), np.zeros(len(shared))
    for p in range(len(shared)):
        common, count = _dot(shared[p], terms, shared.shape[1]), 0
        for i in range(start[p], start[p + 1]):
            residual[i] = h[i] - common
            for a in range(values.shape[1]):
                residual[i] -= values[i, a] * terms[columns[i, a]]
            if kept[i]:
                count, step = count + 1, residual[i] - mean[p]
                mean[p] += step / count
                scatter[p] += step * (residual[i] - mean[p])
    return residual, mean, scatter


@kernel
def _variances(
    passes: Array, count: Array, scatter: Array, share: float, residual: Array, free: Array, weight: Array
) -> tuple[float, float]:
    """σ² and τ² of these passes, whose weights are renewed. The fit leaves this `share` of the freedom within them.

    Relief that the surface misses raises σ², yet leaves the means of a repeat track alone. So the weights are
    last of all scaled to the scatter that the means do show.
    """
    squares, within = 0.0, 0.0
    for p in passes:
        squares, within = squares + scatter[p], within + share * (count[p] - 1)
    noise = squares / max(within, 1.0) + _FLOOR**2
    offset = 0.0
    for _ in range(4):
        excess, total, misfit, freedom = 0.0, 1e-30, 0.0, 0.0
        for p in passes:
            weight[p] = 1 / (offset + noise / count[p])
            excess += weight[p] ** 2 * (residual[p] ** 2 - free[p] * noise / count[p])
            total += weight[p] ** 2 * free[p]
            misfit, freedom = misfit + weight[p] * residual[p] ** 2, freedom + free[p]
        offset = max(excess / total, _FLOOR**2)
    for p in passes:
        weight[p] = 1 / ((misfit + 1) / (freedom + 1) / weight[p] + _FLOOR**2)
    return noise, offset
