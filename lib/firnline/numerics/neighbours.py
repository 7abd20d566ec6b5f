"""The neighbour search: the points within a radius of a place, or the nearest ones, from an index of square cells.

Points are stored cell by cell and cells row by row, so the candidates in one row of cells are one slice.
A kernel can search for itself: it loops over the cell rows that `rows_near` gives, then over the entries
that `run_near` gives.
"""

from typing import Any, NamedTuple

import numpy as np

from firnline.kernels import kernel

_MOST_CELLS_PER_POINT = 8
_SMALLEST_CELL = 1e-9  # m, for points that all lie in one place
_NO_TRACK = np.iinfo(np.int64).min
_ROUNDING_MARGIN = 1.000001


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
    x = np.asarray(x, float)
    y = np.asarray(y, float)
    left, width = _extent(x)
    bottom, height = _extent(y)

    most_cells = _MOST_CELLS_PER_POINT * len(x) + 1
    least_for_area = np.sqrt(width * height / most_cells)
    least_for_line = (width + height) / most_cells
    cell = float(max(cell, least_for_area, least_for_line, _SMALLEST_CELL))
    nx = int(width / cell) + 1
    ny = int(height / cell) + 1

    column = ((x - left) / cell).astype(np.int64)
    row = ((y - bottom) / cell).astype(np.int64)
    order, start = counting_sort(row * nx + column, nx * ny)
    return Index(x[order], y[order], order, start, left, bottom, cell, nx, ny)


def search_index(x: Any, y: Any) -> Index:
    """An index suited to `nearest`: its cells hold one point each if the points are spread evenly."""
    area_per_point = np.ptp(x) * np.ptp(y) / len(x)
    return build_index(x, y, np.sqrt(area_per_point))


def _extent(values: np.ndarray) -> tuple[float, float]:
    """The lowest value, and the distance from it to the highest."""
    if len(values) == 0:
        return 0.0, 0.0
    lowest = float(values.min())
    return lowest, float(values.max()) - lowest


@kernel
def counting_sort(keys: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A stable order for keys in `range(count)`, and where each key's run starts in it."""
    start = np.zeros(count + 1, np.int64)
    for key in keys:
        start[key + 1] += 1
    for key in range(count):
        start[key + 1] += start[key]
    next_free = start.copy()
    order = np.empty(len(keys), np.int64)
    for row, key in enumerate(keys):
        order[next_free[key]] = row
        next_free[key] += 1
    return order, start


@kernel(inline="always")
def rows_near(index: Index, y: float, reach: float) -> tuple[int, int]:
    """The range of cell rows that lie within `reach` of y."""
    first = np.floor((y - reach - index.bottom) / index.cell)
    last = np.floor((y + reach - index.bottom) / index.cell)
    first = max(first, 0.0)
    last = min(last, index.ny - 1.0)
    return int(first), int(last) + 1


@kernel(inline="always")
def run_near(index: Index, row: int, x: float, reach: float) -> tuple[int, int]:
    """The range of entries in one cell row whose cells lie within `reach` of x."""
    first = np.floor((x - reach - index.left) / index.cell)
    stop = np.floor((x + reach - index.left) / index.cell) + 1
    first_cell = row * index.nx + _clamped(first, index.nx)
    stop_cell = row * index.nx + _clamped(stop, index.nx)
    return index.start[first_cell], index.start[stop_cell]


@kernel(inline="always")
def _clamped(position: float, highest: int) -> int:
    """The whole part of a position, kept from 0 to `highest`. The position may be infinite."""
    return int(min(max(position, 0.0), float(highest)))


@kernel
def within(index: Index, x: float, y: float, radius: float) -> np.ndarray:
    """The original rows of the points within `radius` of (x, y).

    >>> within(build_index([0, 30, 500], [0, 40, 0], 100), 0.0, 0.0, 50.0).tolist()
    [0, 1]
    """
    first_row, stop_row = rows_near(index, y, radius)
    candidates = 0
    for row in range(first_row, stop_row):
        first, stop = run_near(index, row, x, radius)
        candidates += stop - first

    found = np.empty(candidates, np.int64)
    count = 0
    for row in range(first_row, stop_row):
        first, stop = run_near(index, row, x, radius)
        for entry in range(first, stop):
            dx = index.x[entry] - x
            dy = index.y[entry] - y
            if dx**2 + dy**2 <= radius**2:
                found[count] = index.order[entry]
                count += 1
    return found[:count]


def nearest(
    index: Index,
    x: Any,
    y: Any,
    count: int,
    radius: float = np.inf,
    *,
    quadrants: bool = False,
    track: np.ndarray | None = None,
    leave_out: Any = None,
) -> np.ndarray:
    """For each place, the rows of the `count` nearest points within `radius`, nearest first; −1 where they lack.

    With `quadrants`, a quarter of them come from each quadrant in turn. Of points equally far, the earlier row
    wins. A place does not see the points whose `track` is its value of `leave_out`.

    >>> nearest(search_index([1, 2, -5], [1, 2, 5]), [0], [0], 4, quadrants=True).tolist()
    [[0, 2, -1, -1]]
    """
    x = np.array(x, float)
    y = np.array(y, float)
    if track is None:
        track = index.order
    if leave_out is None:
        leave_out = np.full(len(x), _NO_TRACK)
    leave_out = np.array(leave_out, np.int64)
    sectors = 4 if quadrants else 1
    return _nearest(index, track, x, y, leave_out, sectors, count // sectors, float(radius))


@kernel
def _nearest(
    index: Index,
    track: np.ndarray,
    place_x: np.ndarray,
    place_y: np.ndarray,
    leave_out: np.ndarray,
    sectors: int,
    per_sector: int,
    radius: float,
) -> np.ndarray:
    """Walk outwards through each quadrant's rows of cells, no further than the worst point kept so far.

    Each sector has `per_sector` slots, which hold its best points in order of distance. Distances are squared.
    It is one function because a call that passes arrays would cost as much as the work on a point.
    """
    entry_x = index.x
    entry_y = index.y
    entry_point = index.order
    cell_start = index.start
    no_point = len(entry_point)  # it sorts after every real row

    slots = sectors * per_sector
    kept_distance = np.empty(slots)
    kept_point = np.empty(slots, np.int64)
    found = np.empty((len(place_x), slots), np.int64)

    for place in range(len(place_x)):
        x = place_x[place]
        y = place_y[place]
        home_column = _clamped((x - index.left) / index.cell, index.nx - 1)
        home_row = _clamped((y - index.bottom) / index.cell, index.ny - 1)

        reach = radius
        if sectors == 1 and place > 0 and leave_out[place] == leave_out[place - 1]:
            # The previous place's points are enough, and none of them lies further than this.
            moved = np.sqrt((x - place_x[place - 1]) ** 2 + (y - place_y[place - 1]) ** 2)
            reach = min(radius, _ROUNDING_MARGIN * (np.sqrt(kept_distance[-1]) + moved))
        for slot in range(slots):
            kept_distance[slot] = reach**2
            kept_point[slot] = no_point

        for rows_away in range(index.ny):
            searched = False
            for quadrant in range(4):  # north-east, north-west, south-east, south-west
                west = quadrant & 1
                south = quadrant >> 1
                best = per_sector * quadrant if sectors > 1 else 0
                worst = best + per_sector - 1

                row = home_row - rows_away if south else home_row + rows_away
                near_edge = index.bottom + (row + south) * index.cell
                row_distance = (near_edge - y) ** 2 if rows_away else 0.0
                if row < 0 or row >= index.ny or row_distance > kept_distance[worst]:
                    continue
                searched = True

                # Walk along the row, from the far side of the home column to the edge of the index.
                first_cell = row * index.nx
                if west:
                    entry = cell_start[first_cell + home_column + 1] - 1
                    end = cell_start[first_cell] - 1
                    step = -1
                else:
                    entry = cell_start[first_cell + home_column]
                    end = cell_start[first_cell + index.nx]
                    step = 1
                while entry != end:
                    dx = entry_x[entry] - x
                    dy = entry_y[entry] - y
                    point = entry_point[entry]
                    entry += step
                    distance = dx * dx + dy * dy

                    if distance > kept_distance[worst]:
                        # Entries have no order within a cell, so later ones may be up to a cell nearer.
                        least_dx = max(abs(dx) - index.cell, 0.0)
                        if least_dx**2 + row_distance > kept_distance[worst]:
                            break
                        continue
                    if (dx < 0) + 2 * (dy < 0) != quadrant:
                        continue
                    if not _comes_before(distance, point, kept_distance[worst], kept_point[worst]):
                        continue
                    if track[point] == leave_out[place]:
                        continue

                    slot = worst
                    while slot > best and _comes_before(distance, point, kept_distance[slot - 1], kept_point[slot - 1]):
                        kept_distance[slot] = kept_distance[slot - 1]
                        kept_point[slot] = kept_point[slot - 1]
                        slot -= 1
                    kept_distance[slot] = distance
                    kept_point[slot] = point
            if not searched:
                break

        for slot in range(slots):
            found[place, slot] = kept_point[slot] if kept_point[slot] < no_point else -1
    return found


@kernel(inline="always")
def _comes_before(distance: float, point: int, other_distance: float, other_point: int) -> bool:
    return distance < other_distance or (distance == other_distance and point < other_point)
