"""A surface as a function of map x and y, and the bicubic spline that makes one of a raster."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from firnline.grids import Grid

Surface = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Heights in metres at map x and y."""


@dataclass(frozen=True, eq=False)
class Spline:
    """The bicubic spline through values on a grid, as a Surface. Beyond the grid it keeps the edge's value."""

    grid: Grid
    coefficients: np.ndarray

    @classmethod
    def through(cls, grid: Grid, values: np.ndarray) -> Self:
        """The spline through `values`, which have the grid's shape and no NaN."""
        return cls(grid, ndimage.spline_filter(values, mode="nearest"))

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        row = (y - self.grid.y0) / self.grid.spacing
        column = (x - self.grid.x0) / self.grid.spacing
        return ndimage.map_coordinates(self.coefficients, [row, column], mode="nearest", prefilter=False)


def filled(values: np.ndarray) -> np.ndarray:
    """A raster with each NaN replaced by the nearest value."""
    nearest_known = ndimage.distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    return values[tuple(nearest_known)]
