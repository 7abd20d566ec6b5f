"""Crossovers: where an ascending pass meets a descending one, with both heights interpolated linearly.

Each step between two measurements is a segment. Segments are cut into pieces no longer than a common length,
so two that cross have pieces whose middles lie within that length, and the neighbour index finds them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.kernels import in_threads, kernel
from firnline.numerics.neighbours import Index, build_index, rows_near, run_near
from firnline.numerics.robust import robust_spread
from firnline.numerics.sampling import sampling_step
from firnline.numerics.tiles import Tiled
from firnline.points import checked_points, crs_of
from firnline.projection import Bounds, inside, to_lonlat

_INTERPOLATED = ("h", "h_error", "backscatter")
_Segment = tuple[float, float, float, float]  # x and y of its first point, then of its second
_COPIED = ("track", "mission")
MAX_GAP = 1000.0
"""Metres over which a height is interpolated, at most, unless the user says otherwise."""

_STEPS_BRIDGED = 2.5
"""Usual steps that a widened gap spans: enough to bridge one missing measurement, but not two."""

SWATH = 15_000
"""Metres that a relocated echo may jump aside. A tile must see such an echo, or it would join its neighbours."""


class _Pieces(NamedTuple):
    """Parts of segments. A segment is named by the row of its first point."""

    row: np.ndarray
    part: np.ndarray
    parts: np.ndarray
    x: np.ndarray
    y: np.ndarray


def find_crossovers(
    points: pd.DataFrame | Tiled, max_gap: float | None = MAX_GAP, min_angle: float = 0
) -> pd.DataFrame:
    """Every intersection of an ascending and a descending pass, in order of their tracks and time.

    No height is interpolated over more than `max_gap` metres (None: no limit), and segments must meet at
    `min_angle` degrees or more. The table has x, y, lat, lon and angle, and with the endings _asc and _desc:
    time, h, track, and h_error, backscatter and mission where the points have them.

    From a plain table it also has `row` and `weight`: the height is (1 − weight) h[row] + weight h[row + 1],
    which tells which crossovers share a measurement.
    """
    require_positive(max_gap=max_gap)
    if not 0 <= min_angle <= 90:
        raise InputError(f"min_angle must be from 0 to 90 degrees, not {min_angle}")
    if not isinstance(points, Tiled):
        return _cross(checked_points(points), max_gap, min_angle)
    if max_gap is None:  # a segment could span any number of tiles
        return _cross(points.whole(), None, min_angle).filter(regex="^(?!row_|weight_)")
    tables = points.map(partial(_cross_tile, max_gap=max_gap, min_angle=min_angle), halo=max_gap + SWATH)
    return pd.concat(tables).sort_values(["track_asc", "time_asc", "track_desc", "time_desc"], ignore_index=True)


def suited_max_gap(points: pd.DataFrame) -> float:
    """The `max_gap` for methods that have no such parameter: `MAX_GAP`, or more for coarsely sampled points."""
    return max(MAX_GAP, _STEPS_BRIDGED * sampling_step(points))


def require_both_directions(points: pd.DataFrame) -> None:
    """Refuse points that can have no crossover, because all passes run one way."""
    if points["ascending"].nunique() == 1:
        direction = "ascending" if points["ascending"].iloc[0] else "descending"
        raise UnsuitedInput(f"all passes are {direction}; crossovers need both ascending and descending passes")


def crossover_statistics(crossovers: pd.DataFrame) -> dict[str, float]:
    """Count, median and robust spread of h_asc − h_desc; with the prefix short_, of those under 30 days apart."""
    difference = crossovers["h_asc"] - crossovers["h_desc"]
    short = (crossovers["time_asc"] - crossovers["time_desc"]).abs() < pd.Timedelta(days=30)
    statistics: dict[str, float] = {}
    for prefix, values in (("", difference), ("short_", difference[short])):
        found = {"crossovers": len(values), "median_difference": values.median(), "spread": robust_spread(values)}
        statistics |= {prefix + name: value for name, value in found.items()}
    return statistics


def _cross_tile(points: pd.DataFrame, tile: Bounds, max_gap: float, min_angle: float) -> pd.DataFrame:
    table = _cross(points, max_gap, min_angle)
    return table[inside(table["x"], table["y"], tile)].filter(regex="^(?!row_|weight_)")


def _cross(points: pd.DataFrame, max_gap: float | None, min_angle: float) -> pd.DataFrame:
    x, y, track = np.array(points["x"], float), np.array(points["y"], float), points["track"].to_numpy()
    length = np.sqrt(np.diff(x) ** 2 + np.diff(y) ** 2)
    usable = (track[1:] == track[:-1]) & (length > 0) & (length <= (max_gap or np.inf))
    rows = np.flatnonzero(usable)
    last = np.zeros(len(x), bool)  # segments whose end point starts no other
    last[rows] = ~_continues(rows, x, y, track)
    reach = 1.25 * float(np.mean(length[rows])) if len(rows) else 1.0
    ascending = points["ascending"].to_numpy()[rows]
    up, down = (_cut(x, y, rows[side], length, reach) for side in (ascending, ~ascending))
    reach = max(float((length[side.row] / side.parts).max(initial=1e-6)) for side in (up, down))
    index = build_index(down.x, down.y, reach)
    down = _Pieces(*(column[index.order] for column in down))
    search = partial(_search, x, y, last, up, down, index, reach * (1 + 1e-6), float(min_angle))
    found = np.concatenate(in_threads(search, len(up.row), min_chunk=5000))
    return _table(points, found)


def _continues(rows: np.ndarray, x: np.ndarray, y: np.ndarray, track: np.ndarray) -> np.ndarray:
    """Whether the next segment starts where each of these ends, on the same pass."""
    ends, following = rows[:-1] + 1, rows[1:]
    joined = (track[ends] == track[following]) & (x[ends] == x[following]) & (y[ends] == y[following])
    return np.append(joined, False)[: len(rows)]


def _cut(x: np.ndarray, y: np.ndarray, rows: np.ndarray, length: np.ndarray, reach: float) -> _Pieces:
    counts = np.ceil(length[rows] / reach).astype(np.int64)
    row, parts = np.repeat(rows, counts), np.repeat(counts, counts)
    part = np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    share = (part + 0.5) / parts
    return _Pieces(row, part, parts, _between(x, row, share), _between(y, row, share))


def _between(values: np.ndarray, row: np.ndarray, weight: np.ndarray) -> np.ndarray:
    first = values[row]
    return first + weight * (values[1:][row] - first)


@kernel
def _sides(a: _Segment, b: _Segment) -> tuple[float, float]:
    """How far the ends of segment a lie to the left of the line of b, times b's length.

    A point's side is computed alike for both segments that share it, so rounding cannot lose or double a crossing.
    """
    dx, dy = b[2] - b[0], b[3] - b[1]
    return dx * (a[1] - b[1]) - dy * (a[0] - b[0]), dx * (a[3] - b[1]) - dy * (a[2] - b[0])


@kernel
def _owns(before: float, after: float, is_last: bool, part: int, parts: int) -> bool:
    """Whether a crossing lies in this piece. A segment owns its first point, and its second only if none follows."""
    if before == after or (after == 0 and not is_last):
        return False
    return min(int(before / (before - after) * parts), parts - 1) == part


@kernel
def _search(
    x: np.ndarray,
    y: np.ndarray,
    last: np.ndarray,
    up: _Pieces,
    down: _Pieces,
    index: Index,
    reach: float,
    min_angle: float,
    start: int,
    stop: int,
) -> np.ndarray:
    """Rows of (ascending row, its weight, descending row, its weight, angle) for pieces `start` to `stop`."""
    found = [(0.0, 0.0, 0.0, 0.0, 0.0)][:0]
    for i in range(start, stop):
        a = up.row[i]
        ours = x[a], y[a], x[a + 1], y[a + 1]
        low, high = rows_near(index, up.y[i], reach)
        for cell_row in range(low, high):
            first, end = run_near(index, cell_row, up.x[i], reach)
            for j in range(first, end):
                b = down.row[j]
                theirs = x[b], y[b], x[b + 1], y[b + 1]
                (a0, a1), (b0, b1) = _sides(ours, theirs), _sides(theirs, ours)
                if max(a0 * a1, b0 * b1) > 0 or not _owns(a0, a1, last[a], up.part[i], up.parts[i]):
                    continue
                ax, ay, bx, by = x[a + 1] - x[a], y[a + 1] - y[a], x[b + 1] - x[b], y[b + 1] - y[b]
                angle = np.degrees(np.arctan2(abs(ax * by - ay * bx), abs(ax * bx + ay * by)))
                if angle >= min_angle and _owns(b0, b1, last[b], down.part[j], down.parts[j]):
                    found.append((float(a), a0 / (a0 - a1), float(b), b0 / (b0 - b1), angle))
    return np.array(found) if found else np.empty((0, 5))


def _table(points: pd.DataFrame, found: np.ndarray) -> pd.DataFrame:
    found = found[np.argsort(found[:, 0] + found[:, 1] / 2, kind="stable")]
    sides = {"asc": (found[:, 0].astype(int), found[:, 1]), "desc": (found[:, 2].astype(int), found[:, 3])}
    x, y = (_between(points[name].to_numpy(), *sides["asc"]) for name in "xy")
    lon, lat = np.hstack(in_threads(lambda i, j: to_lonlat(x[i:j], y[i:j], crs_of(points)), len(x), min_chunk=20_000))
    columns = {"x": x, "y": y, "lat": lat, "lon": lon}
    for name in ("time", *_INTERPOLATED, *_COPIED):
        for side, (row, weight) in sides.items() if name in points else ():
            if name in _COPIED:
                columns[f"{name}_{side}"] = points[name].array.take(row)
            else:
                columns[f"{name}_{side}"] = _between(points[name].to_numpy(), row, weight)
    columns["angle"] = found[:, 4]
    for side, (row, weight) in sides.items():
        columns |= {f"row_{side}": row, f"weight_{side}": weight}
    table = pd.DataFrame(columns, copy=False)
    table.attrs = {"crs": crs_of(points)}
    return table
