"""Which crossovers a network adjustment keeps, and how it weights each area.

Every limit is on residuals from a fit, never on the differences themselves. It widens in a noisy area, and for
crossovers that span a large change: a lake does not sink evenly, and that scatter is not to be edited away.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter

from firnline.change.network.crossover_graph import (
    ASCENDING,
    DESCENDING,
    Network,
    change_across,
    renumber,
    sum_by_epochs,
    tied,
)
from firnline.change.network.mixed_model import own_variance, shared_variance
from firnline.numerics.robust import MAD_TO_SIGMA, is_outlier, robust_spread, spread_by_group

SCREEN_SIGMAS = 5.0
"""Robust standard deviations from the Huber fit. That fit knows no passes and no missions' offsets, so the screen
takes only the gross outliers that would pull a least-squares fit astray."""

EDIT_SIGMAS = 4.0
"""Standard deviations from the adjustment. This takes 1 in 16,000 from Gaussian errors, so the variances that are
estimated from what is left need no correction."""

_CROSSOVERS_PER_AREA = 200
"""Independent crossovers, which give an area's noise within 5%."""

_MIN_AREA_VARIANCE = 0.04
"""Of the mean over all areas. It keeps an area that fits well by chance from taking all the weight."""

_MIN_PASSES_TO_OUTVOTE = 3
"""Passes that an epoch needs for the others to show up a corrupted one."""

_MIN_GROUP = 10
"""Crossovers that a group needs for its median residual to be safe from outliers."""

_NEIGHBOURHOOD = 5  # epochs in the running median that a thin epoch is compared with
_HUBER_ROUNDS = 6
_RIDGE = 1e-9


class _RobustFit(NamedTuple):
    """In metres."""

    height: np.ndarray  # of each epoch
    bias: float  # ascending minus descending
    scatter: float  # the robust standard deviation of the residuals


def screen(network: Network, epoch: np.ndarray, area: np.ndarray, least_scatter: float) -> np.ndarray:
    """Which crossovers lie near enough to a robust fit, of a height per epoch and a bias, for least squares to see.

    `epoch` holds both sides' epochs, and `area` comes from `areas`. The scatter is at least `least_scatter` metres.
    """
    epochs_in_use = np.unique(epoch)
    position = np.searchsorted(epochs_in_use, epoch)  # the epochs, numbered with no gaps
    fit = _huber_fit(network.difference, position, least_scatter)

    # Each pair of missions has its own scatter in each area.
    mission_count = len(network.missions)
    mission_pair = network.mission[:, ASCENDING] * mission_count + network.mission[:, DESCENDING]
    group = area * mission_count**2 + mission_pair
    kept = _near_fit(network.difference, position, group, fit)

    _, one_side_of_each_pass = renumber(network.passes[kept])
    epoch_of_pass = position[kept].ravel()[one_side_of_each_pass]
    is_thin = np.bincount(epoch_of_pass, minlength=len(epochs_in_use)) < _MIN_PASSES_TO_OUTVOTE
    if is_thin.any():
        kept = _near_fit(network.difference, position, group, _without_spikes(fit, is_thin))
    return tied(epoch, kept)


def judge(
    noise: sparse.csr_array, residual: np.ndarray, change: np.ndarray, area: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each crossover of a fit: its area's noise over what the model holds it to be, and whether to keep it.

    `noise` is the model's matrix C, and `change` the fitted change that each crossover spans, in metres.
    """
    variance = own_variance(noise)
    independence = variance / shared_variance(noise)
    squared_residual = residual**2 / variance + 1e-12  # never 0, since its means are divided by

    size_class = _size_class(change / np.sqrt(variance.mean()))
    area_variance = _group_mean(squared_residual, area, independence)
    class_variance = _group_mean(squared_residual, size_class, independence)

    relative_variance = area_variance / np.average(area_variance, weights=independence)
    relative_noise = np.sqrt(np.maximum(relative_variance, _MIN_AREA_VARIANCE))

    local_variance = np.maximum(area_variance, class_variance)
    kept = squared_residual <= EDIT_SIGMAS**2 * np.maximum(local_variance, 1)
    return relative_noise, kept


def areas(network: Network) -> np.ndarray:
    """Labels that part the crossovers into boxes of equal information: strips in x, each cut in y."""
    one_area = np.zeros(len(network), int)
    if len(network) < 4 * _CROSSOVERS_PER_AREA:  # too few for two boxes a side
        return one_area

    noise = network.interpolation()
    independence = own_variance(noise) / shared_variance(noise)
    boxes_a_side = max(int(np.sqrt(independence.sum() / _CROSSOVERS_PER_AREA)), 1)
    strips = _subdivide(one_area, network.x, independence, boxes_a_side)
    return _subdivide(strips, network.y, independence, boxes_a_side**2)


def _subdivide(label: np.ndarray, position: np.ndarray, weight: np.ndarray, parts: int) -> np.ndarray:
    """New labels for so many parts of equal weight, in order of the old `label` and then of `position`."""
    order = np.lexsort((position, label))
    share_so_far = np.cumsum(weight[order]) / weight.sum()
    part = np.empty(len(label), int)
    part[order] = np.minimum(share_so_far * parts, parts - 1)
    return part


def _huber_fit(difference: np.ndarray, epoch: np.ndarray, least_scatter: float) -> _RobustFit:
    """Iteratively reweighted least squares, in which a residual past one standard deviation pulls no harder."""
    degrees_of_freedom = len(difference) - (epoch.max() + 1)
    residual = difference - np.median(difference)
    scatter = max(robust_spread(difference), least_scatter)
    for _ in range(_HUBER_ROUNDS):
        weight = 1 / np.maximum(np.abs(residual), scatter)
        height, bias = _weighted_fit(difference, epoch, weight)
        residual = difference - bias - change_across(height, epoch)
        scatter = max(_residual_scatter(residual, degrees_of_freedom), least_scatter)
    return _RobustFit(height, bias, scatter)


def _weighted_fit(difference: np.ndarray, epoch: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, float]:
    """A height for each epoch, and the direction bias. A slight ridge settles what the crossovers leave open."""
    epoch_count = epoch.max() + 1
    weights = sum_by_epochs(epoch, epoch_count, weight)
    as_ascending = weights.sum(axis=1)
    as_descending = weights.sum(axis=0)

    # The unknowns are the heights, and last the bias.
    normal = np.diag(np.append(as_descending + as_ascending, weights.sum()))
    normal[:-1, :-1] -= weights + weights.T
    normal[-1, :-1] = as_ascending - as_descending
    normal[:-1, -1] = as_ascending - as_descending
    np.fill_diagonal(normal, normal.diagonal() * (1 + _RIDGE))

    sums = sum_by_epochs(epoch, epoch_count, weight * difference)
    right_side = np.append(sums.sum(axis=1) - sums.sum(axis=0), sums.sum())
    solution = np.linalg.solve(normal, right_side)
    return solution[:-1], solution[-1]


def _residual_scatter(residual: np.ndarray, degrees_of_freedom: int) -> float:
    """A robust standard deviation from the largest residuals, one a degree of freedom: a fit can zero the others."""
    largest = len(residual) - 1
    middle = largest - max(degrees_of_freedom - 1, 0) // 2
    return MAD_TO_SIGMA * float(np.partition(np.abs(residual), middle)[middle])


def _near_fit(difference: np.ndarray, epoch: np.ndarray, group: np.ndarray, fit: _RobustFit) -> np.ndarray:
    """Which crossovers pass the screen, by the largest scatter of three: overall, their group's, their size class's."""
    change = change_across(fit.height, epoch)
    residual = difference - fit.bias - change
    group_scatter = _group_scatter(residual, group)
    class_scatter = _group_scatter(residual, _size_class(change / fit.scatter))
    local_scatter = np.maximum(group_scatter, class_scatter)
    return ~is_outlier(residual, np.maximum(local_scatter, fit.scatter), SCREEN_SIGMAS)


def _without_spikes(fit: _RobustFit, is_thin: np.ndarray) -> _RobustFit:
    """One or two passes cannot outvote a corrupted one, so an epoch that has no more is judged by its neighbours."""
    running_median = median_filter(fit.height, _NEIGHBOURHOOD, mode="mirror")
    usual_step = 0.0
    if len(fit.height) > 1:
        usual_step = MAD_TO_SIGMA * np.median(np.abs(np.diff(fit.height)))
    spread = np.hypot(fit.scatter, usual_step)
    is_spike = is_thin & is_outlier(fit.height - running_median, spread, SCREEN_SIGMAS)
    return fit._replace(height=np.where(is_spike, running_median, fit.height))


def _size_class(change: np.ndarray) -> np.ndarray:
    """Classes of change, given in standard deviations, that double in width."""
    return np.log2(1 + np.abs(change) / 2).astype(int)


def _group_mean(values: np.ndarray, group: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each value's group's weighted mean."""
    weighted_sum = np.bincount(group, weight * values)
    total_weight = np.bincount(group, weight)
    return weighted_sum[group] / total_weight[group]


def _group_scatter(residual: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each residual's group's robust spread; 0 in a group too small to outvote an outlier, and with only group 0."""
    if not group.any():
        return np.zeros(len(residual))
    group_size = np.bincount(group)[group]
    return np.where(group_size >= _MIN_GROUP, spread_by_group(residual, group), 0)
