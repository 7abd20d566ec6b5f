"""The neighbour search: points bucketed in square cells, usable from inside kernels.

Points are stored cell by cell and cells row by row, so the candidates in one row of cells are one slice.
A search loops over the cell rows that `rows_near` gives, then over the entries that `run_near` gives.
"""

from typing import Any, NamedTuple

import numpy as np

from firnline.kernels import kernel


class Index(NamedTuple):
    """`x` and `y` are in cell order; `order[k]` is the original row of entry k."""

    x: np.ndarray
    y: np.ndarray
    order: np.ndarray
    start: np.ndarray  # the first entry of each cell, and the total at the end
    left: float
    bottom: float
    cell: float
    nx: int
    ny: int


def build_index(x: Any, y: Any, cell: float) -> Index:
    """Index points in cells of about `cell` metres; half the search radius to all of it is a good size.

    Cells grow where they would far outnumber the points, so memory stays linear.
    """
    x, y = np.asarray(x, float), np.asarray(y, float)
    left, bottom = (float(x.min()), float(y.min())) if len(x) else (0.0, 0.0)
    width, height = (float(x.max()) - left, float(y.max()) - bottom) if len(x) else (0.0, 0.0)
    most = 8 * len(x) + 1
    cell = float(max(cell, np.sqrt(width * height / most), (width + height) / most, 1e-9))
    nx, ny = int(width / cell) + 1, int(height / cell) + 1
    cells = ((y - bottom) / cell).astype(np.int64) * nx + ((x - left) / cell).astype(np.int64)
    order, start = counting_sort(cells, nx * ny)
    return Index(x[order], y[order], order, start, left, bottom, cell, nx, ny)


@kernel
def counting_sort(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable order for keys in `range(count)`, and where each key's run starts in it."""
    start = np.zeros(count + 1, np.int64)
    for key in keys:
        start[key + 1] += 1
    for key in range(count):
        start[key + 1] += start[key]
    free, order = start.copy(), np.empty(len(keys), np.int64)
    for row, key in enumerate(keys):
        order[free[key]] = row
        free[key] += 1
    return order, start


@kernel(inline="always")
def rows_near(index: Index, y: float, reach: float) -> tuple[int, int]:
    """The range of cell rows that lie within `reach` of y."""
    first = max(np.floor((y - reach - index.bottom) / index.cell), 0.0)
    last = min(np.floor((y + reach - index.bottom) / index.cell), index.ny - 1.0)
    return int(first), int(last) + 1


@kernel(inline="always")
def run_near(index: Index, row: int, x: float, reach: float) -> tuple[int, int]:
    """The range of entries in one cell row whose cells lie within `reach` of x."""
    first = min(max(np.floor((x - reach - index.left) / index.cell), 0.0), float(index.nx))
    stop = min(max(np.floor((x + reach - index.left) / index.cell) + 1, 0.0), float(index.nx))
    return index.start[row * index.nx + int(first)], index.start[row * index.nx + int(stop)]


@kernel
def within(index: Index, x: float, y: float, radius: float) -> np.ndarray:
    """The original rows of the points within `radius` of (x, y).

    >>> within(build_index([0, 30, 500], [0, 40, 0], 100), 0.0, 0.0, 50.0).tolist()
    [0, 1]
    """
    low, high = rows_near(index, y, radius)
    most = 0
    for row in range(low, high):
        first, stop = run_near(index, row, x, radius)
        most += stop - first
    found, count = np.empty(most, np.int64), 0
    for row in range(low, high):
        first, stop = run_near(index, row, x, radius)
        for k in range(first, stop):
            if (index.x[k] - x) ** 2 + (index.y[k] - y) ** 2 <= radius**2:
                found[count] = index.order[k]
                count += 1
    return found[:count]
