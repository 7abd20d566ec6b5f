"""Values at the nodes of a model's grid of any shape, and linear interpolation between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import Delaunay, KDTree, QhullError

_WIDEST_TRIANGLE = 2.5
"""Times the reach. A triangle with a longer side spans a hole in the model, and is not interpolated over."""


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes at which a model has values, in map metres."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray  # (layers, nodes), such as a layer a month
    reach: float  # m: half the diagonal of the model's cells. A place further from any node is not covered

    def weights(self, x: np.ndarray, y: np.ndarray) -> sparse.csr_array:
        """A row a place and a column a node. A row adds up to 1, or is empty where the model does not reach.

        >>> nodes = Nodes(np.array([0.0, 4, 0]), np.array([0.0, 0, 4]), np.zeros((1, 3)), reach=3)
        >>> nodes.weights(np.array([1, -1, 9]), np.array([1, 0, 9])).toarray().tolist()
        [[0.5, 0.25, 0.25], [1.0, 0.0, 0.0], [0.0, 0.0, 0.0]]
        """
        shape = (len(x), len(self.x))
        if len(self.x) == 0:
            return sparse.csr_array(shape)
        places = np.column_stack([x, y])
        distance, nearest = KDTree(np.column_stack([self.x, self.y])).query(places)
        covered = np.flatnonzero(distance <= self.reach)

        corners = np.repeat(nearest[covered, None], 3, axis=1)
        shares = np.full(corners.shape, 1 / 3)
        if self._mesh is not None:
            triangle = self._mesh.find_simplex(places[covered])
            within = (triangle >= 0) & self._is_small[triangle]
            corners[within] = self._mesh.simplices[triangle[within]]
            shares[within] = _barycentric(self._mesh.transform[triangle[within]], places[covered[within]])
        return sparse.csr_array((shares.ravel(), (np.repeat(covered, 3), corners.ravel())), shape)

    @cached_property
    def _mesh(self) -> Delaunay | None:
        """None if the nodes are too few, or lie on one line."""
        try:
            return Delaunay(np.column_stack([self.x, self.y]))
        except QhullError:
            return None

    @cached_property
    def _is_small(self) -> np.ndarray:
        assert self._mesh is not None
        corners = self._mesh.points[self._mesh.simplices]
        sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
        return sides.max(axis=1) <= _WIDEST_TRIANGLE * self.reach


def _barycentric(transform: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each place's shares of its triangle's three corners, from scipy's affine `transform` of that triangle."""
    first_two = np.einsum("pij,pj->pi", transform[:, :2], places - transform[:, 2])
    return np.column_stack([first_two, 1 - first_two.sum(axis=1)])
