"""Where the models are read: over the data of each cell, and evenly over each zone."""

from typing import NamedTuple, Self

import numpy as np
import shapely
from scipy import sparse

from firnline.change.maps.supports import Supports
from firnline.change.mass.zones import Zone
from firnline.numerics.nodes import Nodes
from firnline.projection import scale_factor

_STEPS_ACROSS_DATA = np.array([-1, 0, 1]) * np.sqrt(1.5)
"""In standard deviations: three places with the mean and the spread of the data."""

# Places within a zone.
_MOST_PLACES = 4000
_FEWEST_PLACES = 100
_PLACES_IN_ALL = 100_000
_LARGEST_LATTICE = 1_000_000


class Places(NamedTuple):
    """Positions in groups, each of which stands for a cell, a part of one, or a zone."""

    x: np.ndarray
    y: np.ndarray
    averaging: sparse.csr_array  # (groups, positions); a row adds up to 1
    zone_shares: sparse.csr_array  # (groups, zones): how much of each group lies in each zone

    @classmethod
    def of_data(cls, data: Supports, zone_shares: sparse.csr_array) -> Self:
        """Nine positions for each support."""
        along_x, along_y = np.meshgrid(_STEPS_ACROSS_DATA, _STEPS_ACROSS_DATA)
        x = data.x[:, None] + np.outer(np.sqrt(data.xx), along_x)
        y = data.y[:, None] + np.outer(np.sqrt(data.yy), along_y)
        group = np.repeat(np.arange(len(x)), along_x.size)
        return cls(x.ravel(), y.ravel(), _averaging(group, np.ones(x.size), len(x)), zone_shares)

    @classmethod
    def of_zones(cls, zones: list[Zone], crs: str) -> Self:
        """A lattice over each zone, weighted by true area."""
        count = int(np.clip(_PLACES_IN_ALL / len(zones), _FEWEST_PLACES, _MOST_PLACES))
        lattices = [_lattice(zone.shape, count) for zone in zones]
        x, y = np.vstack(lattices).T
        group = np.repeat(np.arange(len(zones)), [len(lattice) for lattice in lattices])
        averaging = _averaging(group, scale_factor(x, y, crs) ** -2, len(zones))
        return cls(x, y, averaging, sparse.eye_array(len(zones), format="csr"))

    def node_weights(self, nodes: Nodes) -> sparse.csr_array:
        """(groups, nodes). A row adds up to the share of its group that the model covers."""
        return self.averaging @ nodes.weights(self.x, self.y)

    def mean_of(self, field: Nodes | float | None, elsewhere: float) -> "FieldMeans":
        """Each group's mean of a map, a number or nothing, with the value `elsewhere` for what it does not cover."""
        count = self.averaging.shape[0]
        if field is None:
            return FieldMeans(np.full(count, elsewhere), np.ones(count))
        if not isinstance(field, Nodes):
            return FieldMeans(np.full(count, field), np.zeros(count))
        weights = self.node_weights(field)
        missing = np.maximum(1 - weights.sum(axis=1), 0).round(9)
        return FieldMeans(weights @ field.values[0] + missing * elsewhere, missing)


class FieldMeans(NamedTuple):
    """A value for each group of places."""

    mean: np.ndarray
    missing: np.ndarray  # the share that the field does not cover


def shares_in_total(zones: list[Zone], places: Places) -> np.ndarray:
    """The share of each zone that no larger one covers too, so that the total counts no ground twice."""
    shapes = np.array([zone.shape for zone in zones])
    shapely.prepare(shapes)
    rank = np.argsort(np.argsort(-shapely.area(shapes), kind="stable"))
    tree = shapely.STRtree(shapes)
    shares = np.ones(len(zones))
    for number, shape in enumerate(shapes):
        own = places.averaging[[number]]
        is_taken = np.zeros(own.nnz, bool)
        for other in tree.query(shape):
            if rank[other] < rank[number]:
                is_taken |= shapely.contains_xy(shapes[other], places.x[own.indices], places.y[own.indices])
        shares[number] -= own.data[is_taken].sum()
    return shares


def _averaging(group: np.ndarray, weight: np.ndarray, group_count: int) -> sparse.csr_array:
    share = weight / np.bincount(group, weight, group_count)[group]
    return sparse.csr_array((share, (group, np.arange(len(group)))), (group_count, len(group)))


def _lattice(shape: shapely.Geometry, count: int) -> np.ndarray:
    """About `count` rows of x and y, spread evenly within an outline."""
    left, bottom, right, top = shape.bounds
    area_per_place = max(shape.area / count, (right - left) * (top - bottom) / _LARGEST_LATTICE)
    axes = []
    for low, high in ((left, right), (bottom, top)):
        steps = np.ceil((high - low) / np.sqrt(area_per_place))
        axes.append(low + (high - low) * (np.arange(steps) + 0.5) / steps)
    x, y = np.meshgrid(*axes)
    shapely.prepare(shape)
    within = shapely.contains_xy(shape, x, y)
    if not within.any():
        return shapely.get_coordinates(shape.point_on_surface())
    return np.column_stack([x[within], y[within]])
