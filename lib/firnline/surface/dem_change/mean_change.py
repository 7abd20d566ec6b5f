"""The mean change of terrain models inside outlines, with its error, beside the estimate from crossovers.

A mean of kriged heights is a weighted sum Σ wᵢ zᵢ of the measurements, so its error follows from theirs.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import pandas as pd
import shapely
from scipy.spatial.distance import cdist

from firnline.geostat.area_mean import sum_variance
from firnline.geostat.covariance import Covariance
from firnline.surface.dem_change.epoch_crossovers import crossover_changes
from firnline.surface.dem_change.epoch_models import EpochModels
from firnline.surface.dem_change.ice_mask import FEWEST_HEIGHTS, Parts, masked, mean_rate, paired, parts_of, rows_inside
from firnline.surface.dem_change.kriged_epoch import EpochModel
from firnline.surface.dem_change.node_errors import change_errors, relief_shares

_MOST_SUMMED_DIRECTLY = 500  # places; for more, a lattice is faster

# The lattice on which the surface's covariance is summed
_STEPS_PER_RANGE = 25
_MOST_LATTICE_STEPS = 1000  # along a side


def mean_changes(models: EpochModels, outlines: Mapping[str, shapely.Geometry | None]) -> pd.DataFrame:
    """A row for each outline and each epoch after the first, which it is compared with. None outlines all the grid.

    `dh` and `dh_error` (m) are for the `area_km2` that both terrain models cover. An outline is an ice mask: they come
    from the heights inside it, and are NaN if those are too few. `naive_error` takes the nodes for independent.
    `crossover_dh` and `crossover_error` come from a network adjustment, where one is possible.
    """
    shapes = list(outlines.values())
    epoch_names = [epoch.name for epoch in models.epochs]
    crossover_estimates = crossover_changes([epoch.points for epoch in models.epochs], shapes)
    rows_of_epochs = zip(*(rows_inside(epoch.points, shapes) for epoch in models.epochs), strict=True)

    table = []
    for name, inside, by_epoch in zip(outlines, rows_of_epochs, crossover_estimates, strict=True):
        outline = outlines[name]
        for later in range(1, len(models.epochs)):
            mean = _map_mean(models, later) if outline is None else _outline_mean(models, later, outline, inside)
            crossover_dh, crossover_error = by_epoch[later]
            row = {
                "outline": name,
                "epoch": epoch_names[later],
                **mean,
                "crossover_dh": crossover_dh,
                "crossover_error": crossover_error,
            }
            table.append(row)
    return pd.DataFrame(table)


def _map_mean(models: EpochModels, later: int) -> dict[str, float]:
    """The mean of a later terrain model less the first."""
    cells = Parts(np.column_stack(models.grid.nodes()), models.grid.cell_areas().ravel())
    return _mean_change(models.epochs[0], models.epochs[later], cells)


def _outline_mean(
    models: EpochModels, later: int, outline: shapely.Geometry, inside: Sequence[np.ndarray]
) -> dict[str, float]:
    """The mean change to a later epoch, from the rows of each epoch's points that are `inside` the outline."""
    first = models.epochs[0]
    second = models.epochs[later]
    height_count = min(len(inside[0]), len(inside[later]))
    parts = parts_of(outline, models.grid, height_count)
    cells = models.grid.cell_of(*parts.nodes.T)
    is_mapped = np.isfinite(second.kriged.estimate[cells] - first.kriged.estimate[cells])
    parts = Parts(parts.nodes[is_mapped], parts.areas[is_mapped])
    if not is_mapped.any() or height_count < FEWEST_HEIGHTS:
        return _no_mean(parts.areas.sum())

    mean_years = (float(first.years.mean()), float(second.years.mean()))
    first = masked(first, inside[0], parts.nodes)
    second = masked(second, inside[later], parts.nodes)
    first, second = paired(first, second, parts.nodes, models.covariance, mean_years)
    mean = _mean_change(first, second, parts)

    # The heights inside may be from earlier or later in their epochs than the rest.
    measured_interval = _weighted_year(second, parts) - _weighted_year(first, parts)
    excess_interval = measured_interval - (mean_years[1] - mean_years[0])
    timing_error = mean_rate(mean["dh"], mean_years) * excess_interval
    return mean | {"dh_error": float(np.hypot(mean["dh_error"], timing_error))}


def _weighted_year(epoch: EpochModel, parts: Parts) -> float:
    """The time to which the epoch's mean over the parts refers."""
    year_of_node = np.sum(epoch.kriged.weights * epoch.years[epoch.kriged.rows], axis=1)
    return float(np.average(year_of_node, weights=parts.areas))


def _no_mean(area: float) -> dict[str, float]:
    return {"area_km2": area / 1e6, "dh": np.nan, "dh_error": np.nan, "naive_error": np.nan}


def _mean_change(first: EpochModel, second: EpochModel, parts: Parts) -> dict[str, float]:
    """The mean of second minus first, weighted by area, over the nodes that both have."""
    dh = second.kriged.estimate - first.kriged.estimate
    nodes = np.flatnonzero(np.isfinite(dh))
    if len(nodes) == 0:
        return _no_mean(0.0)
    total_area = parts.areas[nodes].sum()
    node_weights = parts.areas[nodes] / total_area

    variance = _noise_variance(first, nodes, node_weights) + _noise_variance(second, nodes, node_weights)
    for epoch, share in relief_shares(first, second):
        variance += share * _relief_variance(first, second, nodes, node_weights, relief_from=epoch)

    node_errors, unevenness = change_errors(first, second, parts.nodes)
    if unevenness is not None:
        # The heights sample an uneven change in other places than the area has it.
        first_weights = _point_weights(first, nodes, node_weights)
        second_weights = _point_weights(second, nodes, node_weights)
        weights = np.concatenate([first_weights / 2, second_weights / 2, -node_weights])
        places = np.concatenate([first.places, second.places, parts.nodes[nodes]])
        variance += _scattered_sum_variance(places, weights, unevenness)

    return {
        "area_km2": total_area / 1e6,
        "dh": node_weights @ dh[nodes],
        "dh_error": np.sqrt(variance),
        "naive_error": float(np.linalg.norm(node_weights * node_errors[nodes])),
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
    white_variance = locally_scaled_weights**2 @ epoch.white_noise

    point_weights = _point_weights(epoch, nodes, node_weights)
    overflight_weights = np.bincount(epoch.overflight, point_weights)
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
    places = np.concatenate([first.places, second.places])
    return _scattered_sum_variance(places, weights, relief_from.structure.covariance)


def _scattered_sum_variance(places: np.ndarray, weights: np.ndarray, covariance: Covariance) -> float:
    """The variance of a weighted sum of the surface at scattered places, for weights that sum to zero."""
    places = places[weights != 0]
    weights = weights[weights != 0]
    places = places - places.min(axis=0)
    if len(places) <= _MOST_SUMMED_DIRECTLY:
        covariances = covariance.signal(cdist(places, places))
        undulation_variance = max(float(weights @ covariances @ weights), 0.0)
    else:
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
