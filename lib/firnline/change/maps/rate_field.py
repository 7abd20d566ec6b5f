"""From the rates where the data lie to the mean rates of areas, by block kriging.

A piece is a cell, or the part of one within a basin. A measured piece keeps its own rate, and is only carried from the
support of its data to that of its area. A piece with no data is kriged. The pieces are worked through in groups of
neighbours, each with a covariance of its own, since a rate varies far more at a margin than inland.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from firnline.change.maps.rate_covariance import fine_variance, fit_sizes, smooth_components
from firnline.change.maps.supports import Supports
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

    for members in _split(np.flatnonzero(wanted), pieces):
        distance, nearest = by_basin.query(in_basin[members], min(_NEIGHBOURS, len(measured)))
        _, central = by_position.query(position[members].mean(axis=0), min(_FEWEST_DATA, len(measured)))
        neighbours = measured[np.union1d(nearest[distance < _BASINS_APART], central)]
        data = np.union1d(neighbours, members[pieces.measured[members]])
        yield _krige(pieces, members, data, spacing, trusted_error)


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
    _, basin, counts = np.unique(pieces.basin[members], return_inverse=True, return_counts=True)
    if len(counts) == 1:
        halves = np.array_split(members[np.argsort(along, kind="stable")], 2)
    else:
        basins_in_order = np.argsort(np.bincount(basin, along) / counts, kind="stable")
        in_first_half = np.isin(basin, basins_in_order[: len(counts) // 2])
        halves = [members[in_first_half], members[~in_first_half]]
    for half in halves:
        yield from _split(half, pieces)


def _krige(pieces: Pieces, members: np.ndarray, data: np.ndarray, spacing: float, trusted_error: TrustedError) -> Group:
    count = len(data)
    rate = pieces.rate[data]
    error = np.maximum(pieces.error[data], _LEAST_ERROR)
    components = _components(pieces, members, data, spacing)
    basins = np.unique(pieces.basin[data])
    data_levels = pieces.basin[data, None] == basins
    member_levels = pieces.basin[members, None] == basins

    fit = fit_sizes(components[:, :count, :count].copy(), data_levels, rate, error**2)
    covariance = np.tensordot(fit.sizes, components, axes=1)
    precision = fit.inverse[:count, :count]
    weights = np.hstack([covariance[count:, :count], member_levels]) @ fit.inverse[:, :count]

    # Kriging smooths. Giving each measured piece its residual back leaves it its own rate, carried to its area.
    trust = np.minimum(trusted_error(error) / error, 1) ** 2
    residual_weights = (trust * error**2)[:, None] * precision
    is_own = members[:, None] == data
    weights += is_own @ residual_weights

    miss = np.hstack([weights, -np.eye(len(members))])
    scale = _local_scale(pieces, members, data, precision)
    return Group(members, data, weights, (miss @ covariance @ miss.T) * np.outer(scale, scale))


def _components(pieces: Pieces, members: np.ndarray, data: np.ndarray, spacing: float) -> np.ndarray:
    """Each component's covariance among the supports of the data, and then those of the members' areas."""
    piece = np.concatenate([data, members])
    supports = Supports.joined([pieces.data.take(data), pieces.area.take(members)])
    smooth = smooth_components(supports, pieces.basin[piece], len(data), spacing)

    # The data see the mean fine detail of their piece's area, and more of it the less evenly they cover that.
    fine = (piece[:, None] == piece) * fine_variance(pieces.area.take(piece), spacing)
    of_data = np.arange(len(data))
    fine[of_data, of_data] += pieces.unevenness[data]
    return np.array([*smooth, fine])


def _local_scale(pieces: Pieces, members: np.ndarray, data: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The factor on each member's error: how much worse than expected the data near it predict each other."""
    squared_miss = np.ones(len(data))  # in standard errors, of each datum left out in turn
    has_company = np.bincount(pieces.basin[data])[pieces.basin[data]] > 1
    whitened = precision @ pieces.rate[data]
    squared_miss[has_company] = whitened[has_company] ** 2 / precision.diagonal()[has_company]

    dx = np.subtract.outer(pieces.area.x[members], pieces.area.x[data])
    dy = np.subtract.outer(pieces.area.y[members], pieces.area.y[data])
    nearest = np.argsort(dx**2 + dy**2, axis=1, kind="stable")[:, :_SCALE_NEIGHBOURS]
    degrees_of_freedom = nearest.shape[1] + _SCALE_PRIOR
    variance_factor = (squared_miss[nearest].sum(axis=1) + _SCALE_PRIOR) / degrees_of_freedom
    return np.sqrt(variance_factor * student_widening(degrees_of_freedom))
