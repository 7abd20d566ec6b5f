"""The change inside an outline, from the heights inside it alone.

Kriging each epoch to a node would bridge the gaps between tracks, and take what differs between the two bridges for
change. Here the neighbours of a node in both epochs are one surface, but for an offset Δ:

    z = mean ± Δ / 2 + relief + noise

Δ is then a weighted mean of the later heights less one of the earlier, with the weights that let in the least error.
A first solution takes Δ for constant. It shows how uneven and how fast the change is, and a second allows for both.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from firnline.geostat.covariance import Covariance
from firnline.geostat.kriging import NEIGHBOURS, Kriged
from firnline.grids import Grid
from firnline.numerics.cell_overlap import cover
from firnline.numerics.neighbours import nearest, search_index
from firnline.surface.dem_change.kriged_epoch import EpochModel
from firnline.surface.dem_change.node_errors import (
    batches,
    measured_change_variance,
    neighbour_offsets,
    pass_covariances,
    surface_covariances,
)
from firnline.surface.dem_change.uneven_change import change_covariance

FEWEST_HEIGHTS = 8
"""Inside an outline, in each of two epochs, for it to get a mean change."""

# An outline is cut into as many parts as its heights can tell apart, within these limits.
_HEIGHTS_PER_PART = 4
_FEWEST_PARTS = 32
_MOST_PARTS = 200
_MOST_PARTS_ACROSS = 1000  # for an outline of small pieces far apart
_LEAST_NOISE = 1e-6  # as a share of the partial sill; it keeps the Gaussian model solvable
_POOR_ERROR_RATIO = 3  # a node's error over the outline's median, past which a nearby node serves better

# A node's neighbours are those of the first epoch and then those of the second, half of Δ below and above the surface.
_BLOCKS = (slice(0, NEIGHBOURS), slice(NEIGHBOURS, 2 * NEIGHBOURS))
_SHARE_OF_CHANGE = np.repeat([-0.5, 0.5], NEIGHBOURS)


class Parts(NamedTuple):
    """An area in pieces, each with a node at its centroid."""

    nodes: np.ndarray  # x and y, as two columns
    areas: np.ndarray  # m² on the ellipsoid


class _Change(NamedTuple):
    """What the weights allow for, beside relief and noise."""

    mean_years: tuple[float, float]  # the mean times of the two epochs, to which the change refers
    rate: float = 0.0  # m/yr; the surface may move this fast within an epoch too
    unevenness: Covariance | None = None


def parts_of(outline: shapely.Geometry, grid: Grid, height_count: int) -> Parts:
    """What lies on the grid of an outline, cut along the grid's cells, or along smaller ones if it is small."""
    on_grid = outline & shapely.box(*grid.bounds)
    if on_grid.area == 0:
        return Parts(np.empty((0, 2)), np.empty(0))
    left, bottom, right, top = on_grid.bounds
    extent = max(right - left, top - bottom)
    part_count = np.clip(height_count / _HEIGHTS_PER_PART, _FEWEST_PARTS, _MOST_PARTS)
    side = max(np.sqrt(on_grid.area / part_count), extent / _MOST_PARTS_ACROSS)
    if side < grid.spacing:
        grid = Grid.covering(on_grid.bounds, side, grid.crs)

    pieces = cover(on_grid, grid)
    row, column = np.divmod(pieces.cell, grid.nx)
    centres = np.column_stack([grid.x[column], grid.y[row]])
    return Parts(centres + pieces.offset, pieces.area)


def rows_inside(table: pd.DataFrame, outlines: Iterable[shapely.Geometry | None]) -> Iterator[np.ndarray]:
    """For each outline, the positions of the table's rows that lie in it, in order. None holds them all."""
    x = table["x"].to_numpy(float)
    y = table["y"].to_numpy(float)
    by_x = np.argsort(x)
    sorted_x = x[by_x]
    for outline in outlines:
        if outline is None:
            yield np.arange(len(table))
            continue
        left, bottom, right, top = outline.bounds
        rows = by_x[np.searchsorted(sorted_x, left) : np.searchsorted(sorted_x, right, side="right")]
        rows = rows[(y[rows] >= bottom) & (y[rows] <= top)]
        shapely.prepare(outline)
        yield np.sort(rows[shapely.intersects_xy(outline, x[rows], y[rows])])


def masked(epoch: EpochModel, rows: np.ndarray, nodes: np.ndarray) -> EpochModel:
    """The epoch with only these rows of its points, kriged at other nodes."""
    points = epoch.points.iloc[rows].assign(track=epoch.overflight[rows])
    own_model = replace(epoch.structure, quadrants=True)
    kriged = own_model.krige(points, nodes[:, 0], nodes[:, 1], weights=True)
    return replace(epoch, points=points, kriged=kriged, misfit=kriged.misfit)


def paired(
    first: EpochModel, second: EpochModel, nodes: np.ndarray, covariance: Covariance, mean_years: tuple[float, float]
) -> tuple[EpochModel, EpochModel]:
    """Both epochs with the weights of Δ between their `mean_years`. Their estimates then serve only as a difference."""
    earlier, later = _weighted(first, second, nodes, covariance, _Change(mean_years))
    dh = later.kriged.estimate - earlier.kriged.estimate
    variance = measured_change_variance(earlier, later, nodes)
    change = _Change(mean_years, mean_rate(float(np.median(dh)), mean_years), change_covariance(nodes, dh, variance))
    earlier, later = _weighted(first, second, nodes, covariance, change)

    # Where cloud hid a track in one epoch, the two share no ground near a node, and its Δ is mostly relief.
    sound = np.flatnonzero(variance <= _POOR_ERROR_RATIO**2 * np.median(variance))
    index = search_index(nodes[sound, 0], nodes[sound, 1])
    serving = sound[nearest(index, nodes[:, 0], nodes[:, 1], 1)[:, 0]]
    return _at_nodes(earlier, serving), _at_nodes(later, serving)


def mean_rate(dh: float, mean_years: tuple[float, float]) -> float:
    """dh/dt in m/yr between two mean times; 0 if they are the same."""
    interval = mean_years[1] - mean_years[0]
    if interval == 0:
        return 0.0
    return dh / interval


def _weighted(
    first: EpochModel, second: EpochModel, nodes: np.ndarray, covariance: Covariance, change: _Change
) -> tuple[EpochModel, EpochModel]:
    weights = np.empty((len(nodes), 2 * NEIGHBOURS))
    for batch in batches(np.ones(len(nodes), bool)):
        offsets = np.hstack([neighbour_offsets(first, nodes, batch), neighbour_offsets(second, nodes, batch)])
        system = surface_covariances(offsets, covariance)
        for epoch, block, mean_year in zip((first, second), _BLOCKS, change.mean_years, strict=True):
            drift = change.rate * (epoch.years[epoch.kriged.rows[batch]] - mean_year)
            system[:, block, block] += drift[:, :, None] * drift[:, None, :]
            system[:, block, block] += _error_covariances(epoch, batch, covariance)

        to_node = np.zeros(system.shape[:2])
        if change.unevenness is not None:
            system += np.outer(_SHARE_OF_CHANGE, _SHARE_OF_CHANGE) * surface_covariances(offsets, change.unevenness)
            to_node = _SHARE_OF_CHANGE * change.unevenness.signal(np.linalg.norm(offsets, axis=2))

        exists = np.hstack([first.kriged.rows[batch], second.kriged.rows[batch]]) >= 0
        weights[batch] = _offset_weights(system, to_node, exists)
    return _with_weights(first, -weights[:, :NEIGHBOURS]), _with_weights(second, weights[:, NEIGHBOURS:])


def _offset_weights(system: np.ndarray, to_node: np.ndarray, exists: np.ndarray) -> np.ndarray:
    """Cokriging of Δ at each node: K w + X μ = k, where the first epoch's w sum to −1 and the second's to 1.

    K is `system`, the covariance among the neighbours. k is `to_node`, theirs with Δ. X marks the two epochs.
    """
    # A missing neighbour is tied to no other and to no epoch, so it gets no weight.
    both_exist = exists[:, :, None] & exists[:, None, :]
    is_later = _SHARE_OF_CHANGE > 0
    in_epoch = np.stack([exists & ~is_later, exists & is_later], axis=2)

    count = 2 * NEIGHBOURS
    bordered = np.zeros((len(system), count + 2, count + 2))
    bordered[:, :count, :count] = np.where(both_exist, system, np.eye(count))
    bordered[:, :count, count:] = in_epoch
    bordered[:, count:, :count] = in_epoch.transpose(0, 2, 1)
    sums = np.tile([-1.0, 1.0], (len(system), 1))
    right_side = np.hstack([to_node * exists, sums])
    solution = np.linalg.solve(bordered, right_side[:, :, None])
    return solution[:, :count, 0] * exists


def _error_covariances(epoch: EpochModel, batch: np.ndarray, covariance: Covariance) -> np.ndarray:
    """Of the neighbours' errors, for each node. No height is trusted further than the variogram's nugget allows."""
    least_noise = max(covariance.nugget - epoch.pass_variance, _LEAST_NOISE * covariance.partial_sill)
    noise = np.maximum(epoch.white_noise[epoch.kriged.rows[batch]], least_noise)
    return pass_covariances(epoch, batch) + noise[:, :, None] * np.eye(NEIGHBOURS)


def _with_weights(epoch: EpochModel, weights: np.ndarray) -> EpochModel:
    heights = epoch.points["h"].to_numpy()[epoch.kriged.rows]
    estimate = np.sum(weights * heights, axis=1)
    return replace(epoch, kriged=epoch.kriged._replace(estimate=estimate, weights=weights))


def _at_nodes(epoch: EpochModel, chosen: np.ndarray) -> EpochModel:
    kriged = Kriged(*(field[chosen] for field in epoch.kriged))
    return replace(epoch, kriged=kriged, misfit=epoch.misfit[chosen])
