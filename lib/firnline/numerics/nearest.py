"""The nearest points to a place, overall or in each quadrant, and what they tell of a survey's sampling."""

from typing import Any

import numpy as np
import pandas as pd

from firnline.kernels import kernel
from firnline.numerics.neighbours import Index, build_index

_NO_TRACK = np.iinfo(np.int64).min


def search_index(x: Any, y: Any) -> Index:
    """An index whose cells hold one point each if they are spread evenly."""
    return build_index(x, y, np.sqrt(np.ptp(x) * np.ptp(y) / len(x)))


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
    x, y = np.array(x, float), np.array(y, float)
    banned = np.full(len(x), _NO_TRACK) if leave_out is None else np.array(leave_out, np.int64)
    sectors = 4 if quadrants else 1
    return _search(
        index, index.order if track is None else track, x, y, banned, sectors, count // sectors, 1.0 * radius
    )


@kernel
def _search(
    index: Index,
    track: np.ndarray,
    xs: np.ndarray,
    ys: np.ndarray,
    banned: np.ndarray,
    sectors: int,
    count: int,
    radius: float,
) -> np.ndarray:
    """Walk outwards through each quadrant's rows of cells, no further than the worst point kept so far."""
    entry_x, entry_y, order, start = index[:4]
    found = np.empty((len(xs), sectors * count), np.int64)
    squares, rows = np.empty(sectors * count), np.empty(sectors * count, np.int64)
    for place in range(len(xs)):
        x, y = xs[place], ys[place]
        column = int(min(max((x - index.left) / index.cell, 0.0), index.nx - 1.0))
        home = int(min(max((y - index.bottom) / index.cell, 0.0), index.ny - 1.0))
        reach = radius
        if sectors == 1 and place and banned[place] == banned[place - 1]:  # the last place's points are this near
            moved = np.sqrt((x - xs[place - 1]) ** 2 + (y - ys[place - 1]) ** 2)
            reach = min(radius, 1.000001 * (np.sqrt(squares[-1]) + moved))
        for slot in range(len(rows)):
            squares[slot], rows[slot] = reach**2, len(order)
        for offset in range(index.ny):
            done = True
            for quadrant in range(4):
                west, south, best = quadrant & 1, quadrant >> 1, count * quadrant if sectors > 1 else 0
                row, worst = home - offset if south else home + offset, best + count - 1
                gap = (index.bottom + (row + south) * index.cell - y) ** 2 if offset else 0.0
                if row < 0 or row >= index.ny or gap > squares[worst]:
                    continue
                done = False
                k, end = start[row * index.nx + column + west] - west, start[(row + 1 - west) * index.nx] - west
                while k != end:
                    dx, dy, point = entry_x[k] - x, entry_y[k] - y, order[k]
                    square, slot, k = dx * dx + dy * dy, worst, k + 1 - 2 * west
                    if square > squares[worst]:
                        if max(abs(dx) - index.cell, 0.0) ** 2 + gap > squares[worst]:
                            break
                    elif (
                        (dx < 0) + 2 * (dy < 0) == quadrant
                        and _before(square, point, squares[worst], rows[worst])
                        and track[point] != banned[place]
                    ):
                        while slot > best and _before(square, point, squares[slot - 1], rows[slot - 1]):
                            squares[slot], rows[slot] = squares[slot - 1], rows[slot - 1]
                            slot -= 1
                        squares[slot], rows[slot] = square, point
            if done:
                break
        for slot in range(len(rows)):
            found[place, slot] = rows[slot] if rows[slot] < len(order) else -1
    return found


@kernel(inline="always")
def _before(square: float, row: int, other_square: float, other_row: int) -> bool:
    return square < other_square or (square == other_square and row < other_row)


def neighbour_distance(points: pd.DataFrame, rank: int, at: tuple[Any, Any] | None = None) -> np.ndarray:
    """The distance to the `rank`-th nearest point, or to the last there is, from some 1,000 points or from `at`."""
    x, y = points["x"].to_numpy(), points["y"].to_numpy()
    at_x, at_y = (x[:: len(x) // 1000 + 1], y[:: len(x) // 1000 + 1]) if at is None else at
    rows = nearest(search_index(x, y), at_x, at_y, min(rank, len(x)))[:, -1]
    return np.hypot(x[rows] - at_x, y[rows] - at_y)


def sampling_step(points: pd.DataFrame) -> float:
    """The usual distance between successive measurements of a pass, in whole metres.

    Scattered points, which have no such step, get the distance to their eighth neighbour, and 1 km at least.
    """
    steps = np.hypot(np.diff(points["x"]), np.diff(points["y"]))
    steps = steps[(np.diff(points["track"]) == 0) & (steps > 0)]
    step = np.median(steps) if len(steps) else np.inf
    if step > 1000:
        step = min(step, max(np.median(neighbour_distance(points, 9)), 1000))
    return float(max(round(step), 1))
