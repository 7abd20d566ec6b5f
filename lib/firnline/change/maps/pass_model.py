"""Robust least squares for heights whose passes each carry an offset of their own: the solver of `surface_fit`.

The model is h = X β + p + e, with an offset p ~ N(0, τ²) a pass, noise e ~ N(0, σ²) a point, and a Gaussian
prior on each of β. A pass of n points splits into its mean, of variance τ² + σ²/n, and its points' departures
from that mean, of variance σ², so the offsets need not become unknowns and the cost is linear in points and passes.
Where the passes are few beside the terms, `patch_equations` solves the same equations sooner.
"""

from typing import NamedTuple

import numpy as np

from firnline.change.maps.pass_editing import MIN_SIGMA, kept_points
from firnline.change.maps.pass_equations import PATCH_TERMS, Array, Design, blank_sums, residuals, solve, update_sums
from firnline.change.maps.patch_equations import solve_by_patch
from firnline.kernels import kernel

_ROUNDS = 4
_OFFSET_ROUNDS = 4  # of the estimate of τ², whose weights depend on it
_FEW_PATCH_TERMS = 36  # up to so many, a dense system is the sooner solved
_STARTING_VARIANCE = 0.1  # m², of both σ² and τ²
_MIN_MISSION_DEGREES_OF_FREEDOM = 4  # a mission whose passes have fewer shares the variances of all

SETTLED_DEGREES_OF_FREEDOM = 3
"""Where the passes' means keep fewer, the missing ones are made up by what is assumed below."""

_ASSUMED_OFFSET = 0.05  # m, τ
_ASSUMED_RELIEF_SHARE = 0.25  # of σ: relief that the surface misses runs on along a pass, and so does not average out


class Solution(NamedTuple):
    """The passes' entries are 0 where all their points are edited out."""

    terms: Array  # β
    root: Array  # R, lower triangular. RᵀR of a leading block is the covariance of its terms, with the rest known
    kept: Array  # of each point
    residual: Array  # each pass's mean
    weight: Array  # the inverse variance of that mean
    freedom: float  # the degrees of freedom that the passes' means keep
    offset: Array = np.empty(0)  # τ of each pass, in metres
    variance: Array = np.empty(0)  # of each of β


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


@kernel
def fit_passes(design: Design) -> Solution:
    """Alternate between editing, solving, and estimating the variances by restricted maximum likelihood."""
    mission = design.mission
    mission_count = 0
    for number in mission:
        mission_count = max(mission_count, number + 1)
    prior = design.prior.copy()
    starting = np.full(mission_count, _STARTING_VARIANCE)
    variances = _Variances(starting, starting.copy(), np.zeros(len(mission)))
    sums = blank_sums(design, mission_count)
    residual = design.h.copy()

    for rounds_left in range(_ROUNDS - 1, -1, -1):
        kept = kept_points(residual, design.start, mission, mission_count)
        update_sums(sums, design, kept)
        if PATCH_TERMS * design.patch_count > max(len(mission), _FEW_PATCH_TERMS):
            solved = solve_by_patch(sums, design, variances.noise, variances.offset, prior, with_root=rounds_left == 0)
        else:
            solved = solve(sums, design, variances.noise, variances.offset, prior)
        residual, mean, squares = residuals(design, kept, solved.terms)
        passes = _PassResiduals(sums.point_count, mean, squares, solved.redundancy)

        fitted_terms = _determined(solved.variance, prior)
        _learn_common_prior(prior[design.learnt], solved.terms[design.learnt], solved.variance[design.learnt])
        freedom = _estimate_by_mission(variances, passes, mission, fitted_terms)
        _add_assumed_offsets(variances, passes.point_count, mission, freedom)

    offset = np.empty(len(mission))
    for p in range(len(mission)):
        offset[p] = np.sqrt(variances.offset[mission[p]])
    return Solution(solved.terms, solved.root, kept, mean, variances.weight, freedom, offset, solved.variance)


@kernel
def _determined(variance: Array, prior: Array) -> float:
    """How many of these terms the data set, and not the prior."""
    count = 0.0
    for term in range(len(prior)):
        count += 1 - variance[term] / prior[term]
    return count


@kernel
def _learn_common_prior(prior: Array, terms: Array, variance: Array) -> None:
    """MacKay's rule for the variance that like terms share: their sum of squares over how many the data determine."""
    effective_count = max(_determined(variance, prior), 1e-6)
    squares = 0.0
    for value in terms:
        squares += value**2
    for term in range(len(prior)):
        prior[term] = squares / effective_count + MIN_SIGMA**2


@kernel
def _estimate_by_mission(variances: _Variances, passes: _PassResiduals, mission: Array, fitted_terms: float) -> float:
    """Fill in the variances of all passes together, and then those of each mission that has enough passes of its own.

    `fitted_terms` is the number of degrees of freedom that the fit has used up. Returns those that the means keep.
    """
    mission_count = len(variances.noise)
    is_used = np.empty(len(mission), np.bool_)
    of_mission = np.zeros(mission_count)
    freedom = 0.0
    point_count = 0.0
    within_before_fit = 0.0
    for p in range(len(mission)):
        variances.weight[p] = 0.0
        is_used[p] = passes.point_count[p] > 0
        of_mission[mission[p]] += passes.redundancy[p]
        freedom += passes.redundancy[p]
        point_count += passes.point_count[p]
        within_before_fit += passes.point_count[p] - is_used[p]
    within_share = (point_count - freedom - fitted_terms) / max(within_before_fit, 1.0)

    of_all = _estimate_variances(is_used, passes, within_share, variances.weight)
    is_own = np.empty(len(mission), np.bool_)
    for number in range(mission_count):
        noise, offset = of_all
        if mission_count > 1 and of_mission[number] >= _MIN_MISSION_DEGREES_OF_FREEDOM:
            for p in range(len(mission)):
                is_own[p] = is_used[p] and mission[p] == number
            noise, offset = _estimate_variances(is_own, passes, within_share, variances.weight)
        variances.noise[number] = noise
        variances.offset[number] = offset
    return freedom


@kernel
def _add_assumed_offsets(variances: _Variances, point_count: Array, mission: Array, freedom: float) -> None:
    """Two passes always lie on a line, so their scatter about it says nothing of their errors."""
    measured_share = freedom / SETTLED_DEGREES_OF_FREEDOM
    if measured_share >= 1:
        return
    noise, offset, weight = variances
    for p in range(len(mission)):
        if point_count[p] > 0:
            assumed = _ASSUMED_OFFSET**2 + noise[mission[p]] * (_ASSUMED_RELIEF_SHARE**2 + 1 / point_count[p])
            weight[p] = 1 / (measured_share / weight[p] + (1 - measured_share) * assumed)
    for number in range(len(offset)):
        offset[number] = measured_share * offset[number] + (1 - measured_share) * _ASSUMED_OFFSET**2


@kernel
def _estimate_variances(
    is_chosen: Array, passes: _PassResiduals, within_share: float, weight: Array
) -> tuple[float, float]:
    """σ² and τ² of the chosen passes, whose weights are written into `weight`.

    The fit leaves `within_share` of the degrees of freedom within the passes. Relief that the surface misses
    raises σ², yet leaves the means of a repeat track alone. So the weights are last of all scaled to the scatter
    that the means do show.
    """
    count, mean, squares, redundancy = passes
    squares_within = 0.0
    degrees_within = 0.0
    degrees_between = 0.0
    for p in range(len(count)):
        if is_chosen[p]:
            squares_within += squares[p]
            degrees_within += within_share * (count[p] - 1)
            degrees_between += redundancy[p]
    noise = squares_within / max(degrees_within, 1.0) + MIN_SIGMA**2

    # τ² is the scatter of the means beyond what the noise explains.
    offset = 0.0
    for _ in range(_OFFSET_ROUNDS):
        excess = 0.0
        total_weight = 1e-30
        for p in range(len(count)):
            if is_chosen[p]:
                noise_of_mean = noise / count[p]
                weight[p] = 1 / (offset + noise_of_mean)
                excess += weight[p] ** 2 * (mean[p] ** 2 - redundancy[p] * noise_of_mean)
                total_weight += weight[p] ** 2 * redundancy[p]
        offset = max(excess / total_weight, MIN_SIGMA**2)

    chi_square = 0.0
    for p in range(len(count)):
        if is_chosen[p]:
            chi_square += weight[p] * mean[p] ** 2
    variance_factor = (chi_square + 1) / (degrees_between + 1)  # near 1 where there are few passes to tell by
    for p in range(len(count)):
        if is_chosen[p]:
            weight[p] = 1 / (variance_factor / weight[p] + MIN_SIGMA**2)
    return noise, offset
