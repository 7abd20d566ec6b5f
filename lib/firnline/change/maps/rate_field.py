"""From the rates where the data lie to the mean rates of areas, by block kriging.

A piece is a cell, or the part of one within a basin. A measured piece keeps its own rate, and is only carried from the
support of its data to that of its area. A piece with no data is kriged. The pieces are worked through in groups of
neighbours, each with a covariance of its own, since a rate varies far more at a margin than inland.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from firnline.change.maps.rate_covariance import fine_variance, fit_covariance, smooth_components
from firnline.change.maps.supports import Supports
from firnline.kernels import in_threads, kernel
from firnline.numerics.student import student_widening

# The most pieces in a group.
_MOST_MEASURED = 110
_MOST_PIECES = 450

_NEIGHBOURS = 6  # the nearest measured pieces of its basin, which join a piece's group as data
_FEWEST_DATA = 60  # of a group, where there are so many at all
_BASINS_APART = 1e8  # m: a third coordinate, which keeps a search within a basin

# The scatter of so many neighbours, and the group's with the weight of so many, set the scale of a piece's error.
_SCALE_NEIGHBOURS = 8
_SCALE_PRIOR = 4

_GROUPS_AT_ONCE = 64  # in threads

_LEAST_ERROR = 1e-4  # m/yr

TrustedError = Callable[[np.ndarray], float]
"""From the errors of a group's data, the largest with which a piece keeps its own rate and leans on no other."""


class Pieces(NamedTuple):
    """An element a piece. Every basin has a measured one; in the others, all that follows `area` is NaN."""

    basin: np.ndarray  # a number
    area: Supports
    data: Supports
    unevenness: np.ndarray
    rate: np.ndarray  # m/yr, over the data
    error: np.ndarray  # m/yr

    @property
    def measured(self) -> np.ndarray:
        return np.isfinite(self.rate)


class Group(NamedTuple):
    """The mean rates of some pieces are `weights` times the rates of the pieces in `data`."""

    pieces: np.ndarray  # indices
    data: np.ndarray
    weights: np.ndarray  # (pieces, data)
    covariance: np.ndarray  # (pieces, pieces), in (m/yr)²: of the errors that would remain if those rates were exact


class AreaRates(NamedTuple):
    """In m/yr, and NaN for the pieces that were not wanted."""

    rate: np.ndarray
    error: np.ndarray


def kriged_groups(
    pieces: Pieces, wanted: np.ndarray, spacing: float, trusted_error: TrustedError = np.max
) -> Iterator[Group]:
    """The `wanted` pieces, a mask, group by group."""
    measured = np.flatnonzero(pieces.measured)
    position = np.column_stack([pieces.area.x, pieces.area.y])
    in_basin = np.column_stack([position, _BASINS_APART * pieces.basin])
    by_basin = KDTree(in_basin[measured])
    by_position = KDTree(position[measured])

    wanted_pieces = np.flatnonzero(wanted)
    distance = np.empty((len(wanted), min(_NEIGHBOURS, len(measured))))
    nearest = np.empty(distance.shape, int)
    ranks = np.arange(distance.shape[1]) + 1
    distance[wanted_pieces], nearest[wanted_pieces] = by_basin.query(in_basin[wanted_pieces], ranks)

    def krige(groups: list[np.ndarray], start: int, stop: int) -> list[Group]:
        kriged = []
        for members in groups[start:stop]:
            _, central = by_position.query(position[members].mean(axis=0), min(_FEWEST_DATA, len(measured)))
            neighbours = nearest[members][distance[members] < _BASINS_APART]
            own = members[np.isfinite(pieces.rate[members])]
            data = np.unique(np.concatenate([measured[neighbours], measured[central].ravel(), own]))
            kriged.append(_krige(pieces, members, data, spacing, trusted_error))
        return kriged

    all_groups = list(_split(wanted_pieces, pieces))
    for first in range(0, len(all_groups), _GROUPS_AT_ONCE):
        groups = all_groups[first : first + _GROUPS_AT_ONCE]
        for kriged in in_threads(partial(krige, groups), len(groups), min_chunk=2, parts_per_thread=16):
            yield from kriged


def area_rates(pieces: Pieces, wanted: np.ndarray, spacing: float, trusted_error: float = np.inf) -> AreaRates:
    """The mean rate of each `wanted` piece over its area, with its whole error."""
    rate = np.full(len(wanted), np.nan)
    error = np.full(len(wanted), np.nan)
    for group in kriged_groups(pieces, wanted, spacing, lambda _: trusted_error):
        rate[group.pieces] = group.weights @ pieces.rate[group.data]
        measurement_variance = group.weights**2 @ pieces.error[group.data] ** 2
        error[group.pieces] = np.sqrt(measurement_variance + np.maximum(group.covariance.diagonal(), 0))
    return AreaRates(rate, error)


def distance_to_data(pieces: Pieces) -> np.ndarray:
    """Metres from each piece to the nearest measured one of its basin."""
    in_basin = np.column_stack([pieces.area.x, pieces.area.y, _BASINS_APART * pieces.basin])
    distance, _ = KDTree(in_basin[pieces.measured]).query(in_basin)
    return np.asarray(distance)


def _split(members: np.ndarray, pieces: Pieces) -> Iterator[np.ndarray]:
    """Halve the members across their longer side until they are few enough.

    The errors of different groups are taken as independent, so a basin is cut only once it stands alone.
    """
    if len(members) <= _MOST_PIECES and np.isfinite(pieces.rate[members]).sum() <= _MOST_MEASURED:
        if len(members) > 0:
            yield members
        return
    along = max(pieces.area.x[members], pieces.area.y[members], key=np.ptp)
    if np.ptp(pieces.basin[members]) == 0:
        halves = np.array_split(members[np.argsort(along, kind="stable")], 2)
    else:
        _, basin, counts = np.unique(pieces.basin[members], return_inverse=True, return_counts=True)
        basins_in_order = np.argsort(np.bincount(basin, along) / counts, kind="stable")
        in_first_half = np.isin(basin, basins_in_order[: len(counts) // 2])
        halves = [members[in_first_half], members[~in_first_half]]
    for half in halves:
        yield from _split(half, pieces)


def _krige(pieces: Pieces, members: np.ndarray, data: np.ndarray, spacing: float, trusted_error: TrustedError) -> Group:
    count = len(data)
    error = np.maximum(pieces.error[data], _LEAST_ERROR)
    components = _components(pieces, members, data, spacing)
    covariance, precision = fit_covariance(components, pieces.basin[data], pieces.rate[data], error**2)
    among_data = covariance[:count, :count]
    with_data = covariance[count:, :count]

    # The plain mean of a member's basin, and the best estimate of what that misses.
    same_basin = pieces.basin[members, None] == pieces.basin[data]
    basin_mean = same_basin / same_basin.sum(axis=1, keepdims=True)
    unexplained = with_data - basin_mean @ among_data - basin_mean * error**2

    # Kriging smooths. Giving each measured piece its residual back leaves it its own rate, carried to its area.
    trust = np.minimum(trusted_error(error) / error, 1) ** 2
    is_own = members[:, None] == data
    weights = basin_mean + (unexplained + is_own * (trust * error**2)) @ precision

    half = (weights @ among_data / 2 - with_data) @ weights.T
    of_misses = covariance[count:, count:] + half + half.T
    scale = _local_scale(pieces, members, data, precision)
    return Group(members, data, weights, of_misses * np.outer(scale, scale))


def _components(pieces: Pieces, members: np.ndarray, data: np.ndarray, spacing: float) -> np.ndarray:
    """Each component's covariance among the supports of the data, and then those of the members' areas."""
    piece = np.concatenate([data, members])
    supports = Supports.joined([pieces.data.take(data), pieces.area.take(members)])
    components = smooth_components(supports, pieces.basin[piece], len(data), spacing)

    # The data see the mean fine detail of their piece's area, and more of it the less evenly they cover that.
    fine = components[-1]
    np.multiply(piece[:, None] == piece, fine_variance(pieces.area.take(piece), spacing), out=fine)
    of_data = np.arange(len(data))
    fine[of_data, of_data] += pieces.unevenness[data]
    return components


def _local_scale(pieces: Pieces, members: np.ndarray, data: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The factor on each member's error: how much worse than expected the data near it predict each other."""
    squared_miss = np.ones(len(data))  # in standard errors, of each datum left out in turn
    has_company = np.bincount(pieces.basin[data])[pieces.basin[data]] > 1
    whitened = precision @ pieces.rate[data]
    squared_miss[has_company] = whitened[has_company] ** 2 / precision.diagonal()[has_company]

    neighbour_count = min(_SCALE_NEIGHBOURS, len(data))
    squares = _sums_of_nearest(pieces.area.x, pieces.area.y, members, data, squared_miss, neighbour_count)
    degrees_of_freedom = neighbour_count + _SCALE_PRIOR
    return np.sqrt((squares + _SCALE_PRIOR) / degrees_of_freedom * student_widening(degrees_of_freedom))


@kernel
def _sums_of_nearest(
    x: np.ndarray, y: np.ndarray, members: np.ndarray, data: np.ndarray, values: np.ndarray, count: int
) -> np.ndarray:
    """For each member, the sum of the `values` of so many of the nearest data. Of equally near ones the first count."""
    sums = np.zeros(len(members))
    squared_distance = np.empty(len(data))
    for row, member in enumerate(members):
        for column, datum in enumerate(data):
            squared_distance[column] = (x[member] - x[datum]) ** 2 + (y[member] - y[datum]) ** 2
        for _ in range(count):
            nearest = 0
            least = np.inf
            for column in range(len(data)):
                if squared_distance[column] < least:
                    nearest = column
                    least = squared_distance[column]
            sums[row] += values[nearest]
            squared_distance[nearest] = np.inf
    return sums
