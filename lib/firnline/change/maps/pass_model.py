"""Robust least squares for heights whose passes each carry an offset of their own: the solver of `surface_fit`.

The model is h = X β + p + e, with an offset p ~ N(0, τ²) a pass, noise e ~ N(0, σ²) a point, and a Gaussian
prior on each of β. A pass of n points splits into its mean, of variance τ² + σ²/n, and its points' departures
from that mean, of variance σ², so the offsets never become unknowns and the cost is linear in points and passes.
"""

from typing import NamedTuple

import numpy as np

from firnline.change.maps.pass_editing import MIN_SIGMA, kept_points
from firnline.change.maps.pass_equations import normal_equations, pass_redundancy, residuals, solve_with_prior
from firnline.kernels import kernel

Array = np.ndarray

_ROUNDS = 4
_OFFSET_ROUNDS = 4  # of the estimate of τ², whose weights depend on it
_STARTING_VARIANCE = 0.1  # m², of both σ² and τ²
_MIN_MISSION_DEGREES_OF_FREEDOM = 4  # a mission whose passes have fewer shares the variances of all

SETTLED_DEGREES_OF_FREEDOM = 3
"""Where the passes' means keep fewer, the missing ones are made up by what is assumed below."""

_ASSUMED_OFFSET = 0.05  # m, τ
_ASSUMED_RELIEF_SHARE = 0.25  # of σ: relief that the surface misses runs on along a pass, and so does not average out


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
    offset: Array  # τ of each pass, in metres


class _PassResiduals(NamedTuple):
    """What one solution leaves of each pass's kept points."""

    point_count: Array
    mean: Array  # m
    squares: Array  # m², summed about that mean
    redundancy: Array  # the degrees of freedom that the mean keeps, from 0 to 1


class _Variances(NamedTuple):
    """In m², and the weights in 1/m² that follow from them."""

    noise: Array  # σ² of each mission
    offset: Array  # τ² of each mission
    weight: Array  # of each pass's mean


def fit_passes(design: Design) -> Solution:
    """Alternate between editing, solving, and estimating the variances by restricted maximum likelihood."""
    mission_count = design.mission.max() + 1
    equations = (design.h, design.values, design.columns, design.start, design.shared)
    prior = design.prior.copy()
    noise_variance = np.full(mission_count, _STARTING_VARIANCE)
    offset_variance = np.full(mission_count, _STARTING_VARIANCE)
    residual = design.h

    for _ in range(_ROUNDS):
        kept = kept_points(residual, design.start, design.mission, mission_count)

        normal, mean_rows, count, weight = normal_equations(
            *equations,
            kept,
            noise_variance[design.mission],
            offset_variance[design.mission],
            len(prior),
        )
        root, terms = solve_with_prior(normal, prior)
        residual, mean, squares = residuals(*equations, kept, terms)
        passes = _PassResiduals(count, mean, squares, pass_redundancy(root, mean_rows, weight))

        posterior_variance = np.einsum("ab,ab->b", root, root)
        determined = 1 - posterior_variance / prior  # the share of each term that the data set, and not the prior
        prior[design.learnt] = _common_prior(terms[design.learnt], determined[design.learnt])
        variances = _mission_variances(passes, design.mission, determined.sum())
        noise_variance, offset_variance, weight = _with_assumed_offsets(variances, passes, design.mission)

    return Solution(
        terms=terms,
        root=root,
        kept=kept,
        residual=passes.mean,
        weight=weight,
        freedom=passes.redundancy.sum(),
        offset=np.sqrt(offset_variance[design.mission]),
    )


def _common_prior(terms: Array, determined: Array) -> float:
    """MacKay's rule for the variance that like terms share: their sum of squares over how many the data determine."""
    effective_count = max(determined.sum(), 1e-6)
    return terms @ terms / effective_count + MIN_SIGMA**2


def _mission_variances(passes: _PassResiduals, mission: Array, fitted_terms: float) -> _Variances:
    """The variances of all passes together, and then those of each mission that has enough passes of its own.

    `fitted_terms` is the number of degrees of freedom that the fit has used up.
    """
    used = np.flatnonzero(passes.point_count)
    point_count = passes.point_count.sum()
    within_before_fit = max(point_count - len(used), 1)
    within_after_fit = point_count - passes.redundancy.sum() - fitted_terms
    within_share = within_after_fit / within_before_fit

    mission_count = mission.max() + 1
    weight = np.zeros(len(mission))
    noise, offset = _estimate_variances(used, *passes, within_share, weight)
    variances = _Variances(np.full(mission_count, noise), np.full(mission_count, offset), weight)
    if mission_count == 1:
        return variances

    for number in range(mission_count):
        own = used[mission[used] == number]
        if passes.redundancy[own].sum() >= _MIN_MISSION_DEGREES_OF_FREEDOM:
            noise, offset = _estimate_variances(own, *passes, within_share, weight)
            variances.noise[number] = noise
            variances.offset[number] = offset
    return variances


def _with_assumed_offsets(variances: _Variances, passes: _PassResiduals, mission: Array) -> _Variances:
    """Two passes always lie on a line, so their scatter about it says nothing of their errors."""
    measured_share = passes.redundancy.sum() / SETTLED_DEGREES_OF_FREEDOM
    if measured_share >= 1:
        return variances
    used = np.flatnonzero(passes.point_count)
    noise = variances.noise[mission[used]]
    assumed = _ASSUMED_OFFSET**2 + noise * (_ASSUMED_RELIEF_SHARE**2 + 1 / passes.point_count[used])

    weight = np.zeros(len(mission))
    weight[used] = 1 / (measured_share / variances.weight[used] + (1 - measured_share) * assumed)
    offset = measured_share * variances.offset + (1 - measured_share) * _ASSUMED_OFFSET**2
    return _Variances(variances.noise, offset, weight)


@kernel
def _estimate_variances(
    chosen: Array, count: Array, mean: Array, squares: Array, redundancy: Array, within_share: float, weight: Array
) -> tuple[float, float]:
    """σ² and τ² of the `chosen` passes, whose weights are written into `weight`.

    The fit leaves `within_share` of the degrees of freedom within the passes. Relief that the surface misses
    raises σ², yet leaves the means of a repeat track alone. So the weights are last of all scaled to the scatter
    that the means do show.
    """
    squares_within = 0.0
    degrees_within = 0.0
    degrees_between = 0.0
    for p in chosen:
        squares_within += squares[p]
        degrees_within += within_share * (count[p] - 1)
        degrees_between += redundancy[p]
    noise = squares_within / max(degrees_within, 1.0) + MIN_SIGMA**2

    # τ² is the scatter of the means beyond what the noise explains.
    offset = 0.0
    for _ in range(_OFFSET_ROUNDS):
        excess = 0.0
        total_weight = 1e-30
        for p in chosen:
            weight[p] = 1 / (offset + noise / count[p])
            expected_from_noise = redundancy[p] * noise / count[p]
            excess += weight[p] ** 2 * (mean[p] ** 2 - expected_from_noise)
            total_weight += weight[p] ** 2 * redundancy[p]
        offset = max(excess / total_weight, MIN_SIGMA**2)

    chi_square = 0.0
    for p in chosen:
        chi_square += weight[p] * mean[p] ** 2
    variance_factor = (chi_square + 1) / (degrees_between + 1)  # near 1 where there are few passes to tell by
    for p in chosen:
        weight[p] = 1 / (variance_factor / weight[p] + MIN_SIGMA**2)
    return noise, offset
