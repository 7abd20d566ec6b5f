"""Evenly spread places within each cell of a grid, over which a cell's mean is taken."""

import numpy as np

from firnline.grids import Grid


def subgrid(grid: Grid, per_side: int) -> tuple[np.ndarray, np.ndarray]:
    """x and y of the centres of `per_side` × `per_side` equal parts of each cell, shaped (ny, nx, per_side²).

    >>> x, y = subgrid(Grid("EPSG:3031", 0, 0, 1000, 1, 1), 2)
    >>> x.tolist(), y.tolist()
    ([[[-250.0, 250.0, -250.0, 250.0]]], [[[-250.0, -250.0, 250.0, 250.0]]])
    """
    from_centre = grid.spacing * ((np.arange(per_side) + 0.5) / per_side - 0.5)
    x = grid.x[None, :, None] + np.tile(from_centre, per_side)
    y = grid.y[:, None, None] + np.repeat(from_centre, per_side)
    shape = (*grid.shape, per_side**2)
    return np.broadcast_to(x, shape), np.broadcast_to(y, shape)
