"""Which crossovers a network adjustment keeps, and how it weights each area.

Every limit is on residuals from a fit, never on the differences themselves. It widens in a noisy area, and for
crossovers that span a large change: a lake does not sink evenly, and that scatter is not to be edited away.
"""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.ndimage import median_filter

from firnline.change.network.crossover_graph import Network, renumber, tied
from firnline.change.network.mixed_model import own_variance, shared_variance
from firnline.numerics.robust import robust_spread

_PER_AREA = 200  # independent crossovers, which give an area's noise within 5%
_SCREEN, _EDIT = 5.0, 4.0
"""Standard deviations. Both are wide, so that they take next to nothing from Gaussian errors."""


def screen(network: Network, epoch: np.ndarray, area: np.ndarray, least_scatter: float) -> np.ndarray:
    """Which crossovers lie near enough to a robust fit, of a height per epoch and a bias, for least squares to see."""
    used = np.unique(epoch)
    pair, d, missions = np.searchsorted(used, epoch), network.difference, len(network.missions)
    residual, scatter = d - np.median(d), max(robust_spread(d), least_scatter)
    for _ in range(6):  # Huber's weights
        height, bias = _weighted_fit(pair, d, 1 / np.maximum(np.abs(residual), scatter))
        residual = d - bias - height[pair] @ [1, -1]
        scatter = max(_scatter(residual, len(d) - len(used)), least_scatter)
    place = area * missions**2 + network.mission @ [missions, 1]

    def near(height: np.ndarray) -> np.ndarray:
        change = height[pair] @ [1, -1]
        size = np.abs(d - bias - change)
        local = [1.4826 * _group_median(size, group) for group in (place, _size_class(change / scatter))]
        return size <= _SCREEN * np.maximum(np.maximum(*local), scatter)

    good = near(height)
    support = np.bincount(pair[good].ravel()[renumber(network.passes[good])[1]], minlength=len(used))
    return tied(epoch, good if support.min() >= 3 else near(_without_spikes(height, support, scatter)))


def judge(
    noise: sparse.csr_array, residual: np.ndarray, change: np.ndarray, area: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each crossover of a fit: its area's noise over what the model holds it to be, and whether to keep it."""
    own = own_variance(noise)
    share, square = own / shared_variance(noise), residual**2 / own + 1e-12
    local, like = (
        np.bincount(group, share * square)[group] / np.bincount(group, share)[group]
        for group in (area, _size_class(change / np.sqrt(own.mean())))
    )
    factor = np.maximum(local / np.average(local, weights=share), 0.04)
    return np.sqrt(factor), square <= _EDIT**2 * np.maximum(np.maximum(local, like), 1)


def areas(network: Network) -> np.ndarray:
    """Labels that part the crossovers into boxes of equal information: strips in x, each cut in y."""
    label = np.zeros(len(network), int)
    if len(network) >= 4 * _PER_AREA:
        noise = network.interpolation()
        share = own_variance(noise) / shared_variance(noise)
        cuts = max(int(np.sqrt(share.sum() / _PER_AREA)), 1)
        for position, parts in ((network.x, cuts), (network.y, cuts**2)):
            order = np.lexsort((position, label))
            label[order] = np.minimum(np.cumsum(share[order]) / share.sum() * parts, parts - 1)
    return label


def _size_class(change: np.ndarray) -> np.ndarray:
    """Classes of change, given in standard deviations, that double in width."""
    return np.log2(1 + np.abs(change) / 2).astype(int)


def _group_median(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each value's group's median; 0 in a group too small to outvote an outlier."""
    if not group.any():
        return np.zeros(len(values))
    median = pd.Series(values).groupby(group).transform("median").to_numpy()
    return np.where(np.bincount(group)[group] >= 10, median, 0)


def _scatter(residual: np.ndarray, freedom: int) -> float:
    """A robust standard deviation from the `freedom` largest residuals, as the fit can make the others zero."""
    middle = len(residual) - 1 - max(freedom - 1, 0) // 2
    return 1.4826 * float(np.partition(np.abs(residual), middle)[middle])


def _weighted_fit(pair: np.ndarray, d: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, float]:
    """Heights and a direction bias. A slight ridge settles what the crossovers leave open."""
    count = pair.max() + 1
    cell = pair[:, 0] * count + pair[:, 1]
    w, wd = (np.bincount(cell, values, count**2).reshape(count, count) for values in (weight, weight * d))
    normal = np.diag(np.append(w.sum(0) + w.sum(1), w.sum()))
    normal[:-1, :-1] -= w + w.T
    normal[-1, :-1] = normal[:-1, -1] = w.sum(1) - w.sum(0)
    normal.flat[:: count + 2] *= 1 + 1e-9
    solution = np.linalg.solve(normal, np.append(wd.sum(1) - wd.sum(0), wd.sum()))
    return solution[:-1], solution[-1]


def _without_spikes(height: np.ndarray, passes: np.ndarray, scatter: float) -> np.ndarray:
    """One or two passes cannot outvote a wild one, so an epoch that has no more is judged by its neighbours."""
    smooth = median_filter(height, 5, mode="mirror")
    step = 1.4826 * np.median(np.abs(np.diff(height))) if len(height) > 1 else 0
    return np.where((passes < 3) & (np.abs(height - smooth) > _SCREEN * np.hypot(scatter, step)), smooth, height)
