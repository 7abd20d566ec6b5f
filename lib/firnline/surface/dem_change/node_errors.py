"""The errors of heights and of their change at single nodes, for any weights.

The kriging variance holds only for the variogram that made the weights, and epochs share that variogram but not their
noise. So each epoch's own noise, pass error and relief are carried through its weighted sum Σ wᵢ zᵢ.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firnline.geostat.covariance import Covariance
from firnline.surface.dem_change.kriged_epoch import EpochModel
from firnline.surface.dem_change.uneven_change import change_covariance

_BATCH_SIZE = 256  # nodes
_LEAST_NUGGET = 1e-8  # m²


class ChangeErrors(NamedTuple):
    """What is known of the change between two epochs."""

    error: np.ndarray  # m, at each node; NaN where there is no change
    unevenness: Covariance | None  # of the change itself; None if it is as even as its errors can tell


def height_errors(epoch: EpochModel, nodes: np.ndarray) -> np.ndarray:
    """The standard error of an epoch's heights, in metres. `nodes` has their x and y as columns."""
    variance = np.full(len(nodes), np.nan)
    for batch in batches(np.isfinite(epoch.kriged.estimate)):
        offsets = neighbour_offsets(epoch, nodes, batch)
        interpolation = _interpolation_variance(offsets, epoch.kriged.weights[batch], epoch.structure.covariance)
        variance[batch] = _noise_variance(epoch, batch) + epoch.misfit[batch] ** 2 * interpolation
    return np.sqrt(variance)


def change_errors(first: EpochModel, second: EpochModel, nodes: np.ndarray) -> ChangeErrors:
    """The standard error of second minus first: the noise of both, their relief, and the unevenness of the change."""
    dh = second.kriged.estimate - first.kriged.estimate
    variance = measured_change_variance(first, second, nodes)
    unevenness = change_covariance(nodes, dh, variance)
    if unevenness is None:
        return ChangeErrors(np.sqrt(variance), None)

    # Tracks that repeat cancel the relief between them, but have not seen how that ground changed.
    for batch in batches(np.isfinite(dh)):
        offsets = np.hstack([neighbour_offsets(first, nodes, batch), neighbour_offsets(second, nodes, batch)])
        mean_weights = np.hstack([first.kriged.weights[batch], second.kriged.weights[batch]]) / 2
        variance[batch] += _interpolation_variance(offsets, mean_weights, unevenness)
    return ChangeErrors(np.sqrt(variance), unevenness)


def measured_change_variance(first: EpochModel, second: EpochModel, nodes: np.ndarray) -> np.ndarray:
    """The variance (m²) of second minus first, were the change the same everywhere.

    Both epochs sample one surface, so only the difference of their weights lets its relief in.
    """
    variance = np.full(len(nodes), np.nan)
    for batch in batches(np.isfinite(second.kriged.estimate - first.kriged.estimate)):
        offsets = np.hstack([neighbour_offsets(first, nodes, batch), neighbour_offsets(second, nodes, batch)])
        weights = np.hstack([-first.kriged.weights[batch], second.kriged.weights[batch]])
        variance[batch] = _noise_variance(first, batch) + _noise_variance(second, batch)
        for epoch, share in relief_shares(first, second):
            relief = _quadratic_form(surface_covariances(offsets, epoch.structure.covariance), weights)
            variance[batch] += share * epoch.misfit[batch] ** 2 * relief
    return variance


def relief_shares(first: EpochModel, second: EpochModel) -> list[tuple[EpochModel, float]]:
    """Each epoch with the share that its estimate of the relief gets. Noise hides relief, so the precise one leads."""
    first_nugget = max(first.structure.covariance.nugget, _LEAST_NUGGET)
    second_nugget = max(second.structure.covariance.nugget, _LEAST_NUGGET)
    first_share = second_nugget / (first_nugget + second_nugget)
    return [(first, first_share), (second, 1 - first_share)]


def batches(is_wanted: np.ndarray) -> Iterator[np.ndarray]:
    """The numbers of the wanted nodes, so few at a time that a matrix for each stays small."""
    wanted = np.flatnonzero(is_wanted)
    for start in range(0, len(wanted), _BATCH_SIZE):
        yield wanted[start : start + _BATCH_SIZE]


def neighbour_offsets(epoch: EpochModel, nodes: np.ndarray, batch: np.ndarray) -> np.ndarray:
    """x and y from each node to its neighbours, shaped (node, neighbour, 2). A missing neighbour is at the node."""
    rows = epoch.kriged.rows[batch]
    offsets = epoch.places[rows] - nodes[batch, None]
    offsets[rows < 0] = 0
    return offsets


def surface_covariances(offsets: np.ndarray, covariance: Covariance) -> np.ndarray:
    """For each node, the surface's covariance among places at these offsets, with that of its regional slope."""
    products = offsets @ offsets.transpose(0, 2, 1)
    squared_lengths = np.sum(offsets**2, axis=2)
    squared_lags = squared_lengths[:, :, None] + squared_lengths[:, None, :] - 2 * products
    lags = np.sqrt(np.maximum(squared_lags, 0))
    return covariance.signal(lags) + covariance.slope**2 / 2 * products


def pass_covariances(epoch: EpochModel, batch: np.ndarray) -> np.ndarray:
    """For each node, the covariance among its neighbours from the error that those of one overflight share."""
    overflight = epoch.overflight[epoch.kriged.rows[batch]]
    flown_together = overflight[:, :, None] == overflight[:, None, :]
    return epoch.pass_variance * flown_together


def _noise_variance(epoch: EpochModel, batch: np.ndarray) -> np.ndarray:
    """Σ wᵢ² σᵢ² + σₚ² Σₚ (Σ wᵢ)² at each node."""
    weights = epoch.kriged.weights[batch]
    white_noise = epoch.white_noise[epoch.kriged.rows[batch]]
    white_variance = epoch.misfit[batch] ** 2 * np.sum(weights**2 * white_noise, axis=1)
    return white_variance + _quadratic_form(pass_covariances(epoch, batch), weights)


def _interpolation_variance(offsets: np.ndarray, weights: np.ndarray, covariance: Covariance) -> np.ndarray:
    """The variance of a weighted sum of a field less its value at the node."""
    node_count = len(weights)
    offsets = np.hstack([offsets, np.zeros((node_count, 1, 2))])
    weights = np.hstack([weights, np.full((node_count, 1), -1.0)])
    return _quadratic_form(surface_covariances(offsets, covariance), weights)


def _quadratic_form(covariances: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """wᵀ C w for each node."""
    variance = weights[:, None, :] @ covariances @ weights[:, :, None]
    return np.maximum(variance.ravel(), 0)
