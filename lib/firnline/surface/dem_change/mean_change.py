"""The mean change of terrain models inside outlines, with its error, beside the estimate from crossovers.

A mean of kriged heights is a weighted sum Σ wᵢ zᵢ of the measurements, so its error follows from theirs.
"""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd
import shapely

from firnline.geostat.area_mean import sum_variance
from firnline.geostat.covariance import Covariance
from firnline.numerics.cell_overlap import shares_inside
from firnline.surface.dem_change.epoch_crossovers import crossover_changes
from firnline.surface.dem_change.epoch_models import EpochModel, EpochModels
from firnline.tracks.overflights import overflight_numbers

# The lattice on which the surface's covariance is summed
_STEPS_PER_RANGE = 25
_MOST_LATTICE_STEPS = 1000  # along a side


def mean_changes(models: EpochModels, outlines: Mapping[str, shapely.Geometry | None]) -> pd.DataFrame:
    """A row for each outline and each epoch after the first, which it is compared with. None outlines all the grid.

    `dh` and `dh_error` (m) come from the terrain models, over the `area_km2` that both cover. `naive_error` takes the
    cells for independent. `crossover_dh` and `crossover_error` come from a network adjustment, where one is possible.
    """
    first, *later_epochs = models.epochs
    epoch_points = [epoch.points for epoch in models.epochs]
    crossover_estimates = crossover_changes(epoch_points, outlines.values())
    cell_areas = models.grid.cell_areas().ravel()

    rows = []
    for (name, outline), by_epoch in zip(outlines.items(), crossover_estimates, strict=True):
        areas = cell_areas
        if outline is not None:
            areas = cell_areas * shares_inside(outline, models.grid)
        for epoch, (crossover_dh, crossover_error) in zip(later_epochs, by_epoch[1:], strict=True):
            row = {
                "outline": name,
                "epoch": epoch.name,
                **_mean_change(first, epoch, areas),
                "crossover_dh": crossover_dh,
                "crossover_error": crossover_error,
            }
            rows.append(row)
    return pd.DataFrame(rows)


def _mean_change(first: EpochModel, second: EpochModel, areas: np.ndarray) -> dict[str, float]:
    """The mean of second minus first, weighted by `areas`, over the nodes that both have."""
    dh = second.kriged.estimate - first.kriged.estimate
    nodes = np.flatnonzero(np.isfinite(dh) & (areas > 0))
    if len(nodes) == 0:
        return {"area_km2": 0.0, "dh": np.nan, "dh_error": np.nan, "naive_error": np.nan}
    total_area = areas[nodes].sum()
    node_weights = areas[nodes] / total_area

    noise_variance = _noise_variance(first, nodes, node_weights) + _noise_variance(second, nodes, node_weights)
    # Each epoch has its own estimate of the relief, and neither has the better claim.
    relief_by_first = _relief_variance(first, second, nodes, node_weights, relief_from=first)
    relief_by_second = _relief_variance(first, second, nodes, node_weights, relief_from=second)
    relief_variance = (relief_by_first + relief_by_second) / 2

    node_errors = np.hypot(first.kriged.error[nodes], second.kriged.error[nodes])
    return {
        "area_km2": total_area / 1e6,
        "dh": node_weights @ dh[nodes],
        "dh_error": np.sqrt(noise_variance + relief_variance),
        "naive_error": float(np.linalg.norm(node_weights * node_errors)),
    }


def _point_weights(epoch: EpochModel, nodes: np.ndarray, node_weights: np.ndarray) -> np.ndarray:
    """The weight of each measurement in a weighted sum of nodes."""
    neighbours = epoch.kriged.rows[nodes]
    weights = epoch.kriged.weights[nodes] * node_weights[:, None]
    used = neighbours >= 0
    return np.bincount(neighbours[used], weights[used], minlength=len(epoch.points))


def _noise_variance(epoch: EpochModel, nodes: np.ndarray, node_weights: np.ndarray) -> float:
    """Σ wᵢ² σᵢ² for the noise of each height, and σₚ² Σₚ (Σ wᵢ)² for the error that those of an overflight share."""
    locally_scaled_weights = _point_weights(epoch, nodes, node_weights * epoch.misfit[nodes])
    white_variance = locally_scaled_weights**2 @ epoch.structure.white_noise(epoch.points)

    point_weights = _point_weights(epoch, nodes, node_weights)
    overflight_weights = np.bincount(overflight_numbers(epoch.points), point_weights)
    shared_variance = epoch.pass_variance * np.sum(overflight_weights**2)
    return float(white_variance + shared_variance)


def _relief_variance(
    first: EpochModel, second: EpochModel, nodes: np.ndarray, node_weights: np.ndarray, relief_from: EpochModel
) -> float:
    """The false change from sampling one rough surface in different places: Σ Σ wᵢ wⱼ C(dᵢⱼ).

    The covariance C, and its local scale, are those of the epoch `relief_from`.
    """
    node_weights = node_weights * relief_from.misfit[nodes]
    first_weights = _point_weights(first, nodes, node_weights)
    second_weights = _point_weights(second, nodes, node_weights)
    weights = np.concatenate([-first_weights, second_weights])
    places = np.concatenate([first.points[["y", "x"]], second.points[["y", "x"]]])
    used = weights != 0
    return _scattered_sum_variance(places[used], weights[used], relief_from.structure.covariance)


def _scattered_sum_variance(places: np.ndarray, weights: np.ndarray, covariance: Covariance) -> float:
    """The variance of a weighted sum of the surface at scattered places, for weights that sum to zero."""
    places = places - places.min(axis=0)
    step = max(covariance.practical_range / _STEPS_PER_RANGE, places.max() / _MOST_LATTICE_STEPS)
    lattice = _spread_bilinearly(places / step, weights)
    undulation_variance = sum_variance(lattice, step, covariance.signal)

    # A regional slope of unknown direction turns a shift of the weights' centre into a change of height.
    centre_shift = weights @ places
    slope_variance = covariance.slope**2 / 2 * np.sum(centre_shift**2)
    return undulation_variance + float(slope_variance)


def _spread_bilinearly(positions: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A lattice on which each weight is shared among the four nodes about its (row, column) position."""
    row, row_fraction = np.divmod(positions[:, 0], 1)
    column, column_fraction = np.divmod(positions[:, 1], 1)
    row = row.astype(int)
    column = column.astype(int)
    row_shares = [1 - row_fraction, row_fraction]
    column_shares = [1 - column_fraction, column_fraction]

    lattice = np.zeros((row.max() + 2, column.max() + 2))
    for up, across in product((0, 1), repeat=2):
        share = row_shares[up] * column_shares[across]
        np.add.at(lattice, (row + up, column + across), weights * share)
    return lattice
