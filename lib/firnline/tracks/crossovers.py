"""Crossovers: where an ascending pass meets a descending one, with both heights interpolated linearly."""

from functools import partial

import numpy as np
import pandas as pd

from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.io.long_table import LongTable
from firnline.kernels import in_threads
from firnline.numerics.robust import robust_spread
from firnline.numerics.sampling import sampling_step
from firnline.numerics.tiles import Tiled
from firnline.points import checked_points, crs_of
from firnline.projection import Bounds, inside, to_lonlat
from firnline.tracks.intersections import Intersections, find_intersections

MAX_GAP = 1000.0
"""Metres over which a height is interpolated, at most, unless the user says otherwise."""

SWATH = 15_000
"""Metres that a relocated echo may jump aside. A tile must see such an echo, or it would join its neighbours."""

_STEPS_BRIDGED = 2.5
"""Usual steps that a widened gap spans: enough to bridge one missing measurement, but not two."""

_SHORT_INTERVAL = pd.Timedelta(days=30)
"""Within this time the surface changes little, so a crossover's difference is mostly error."""

_INTERPOLATED = ("time", "h", "h_error", "backscatter")
_COPIED = ("track", "mission")
_ORDER = ["track_asc", "time_asc", "track_desc", "time_desc"]
_ROW_COLUMNS = ["row_asc", "weight_asc", "row_desc", "weight_desc"]  # they mean nothing outside their tile
_POSITIONS_PER_THREAD = 20_000  # at least


def find_crossovers(
    points: pd.DataFrame | Tiled, max_gap: float | None = MAX_GAP, min_angle: float = 0
) -> pd.DataFrame:
    """Every intersection of an ascending and a descending pass, in order of their tracks and time.

    No height is interpolated over more than `max_gap` metres (None: no limit), and segments must meet at
    `min_angle` degrees or more. The table has x, y, lat, lon and angle, and with the endings _asc and _desc:
    time, h, track, and h_error, backscatter and mission where the points have them.

    From a plain table it also has `row` and `weight`: the height is (1 − weight) h[row] + weight h[row + 1],
    which tells which crossovers share a measurement. The rows are those of `checked_points(points)`.
    """
    if isinstance(points, Tiled):
        return crossovers_by_tile(points, max_gap, min_angle).whole()
    _check_limits(max_gap, min_angle)
    return _crossovers_of(checked_points(points), max_gap, min_angle)


def crossovers_by_tile(points: Tiled, max_gap: float | None, min_angle: float) -> LongTable:
    """`find_crossovers` for a record of any size. Their number grows with the square of its length."""
    _check_limits(max_gap, min_angle)
    if max_gap is None:  # a segment could span any number of tiles
        return LongTable.of([_crossovers_of(points.whole(), None, min_angle).drop(columns=_ROW_COLUMNS)], _ORDER)
    search_tile = partial(_crossovers_in_tile, max_gap=max_gap, min_angle=min_angle)
    return LongTable.of(points.imap(search_tile, halo=max_gap + SWATH), _ORDER)


def _check_limits(max_gap: float | None, min_angle: float) -> None:
    require_positive(max_gap=max_gap)
    if not 0 <= min_angle <= 90:
        raise InputError(f"min_angle must be from 0 to 90 degrees, not {min_angle}")


def suited_max_gap(points: pd.DataFrame) -> float:
    """The `max_gap` for methods that have no such parameter: `MAX_GAP`, or more for coarsely sampled points."""
    return max(MAX_GAP, _STEPS_BRIDGED * sampling_step(points))


def require_both_directions(points: pd.DataFrame) -> None:
    """Refuse points that can have no crossover, because all passes run one way."""
    if "ascending" not in points:
        points = checked_points(points)
    if points["ascending"].nunique() == 1:
        direction = "ascending" if points["ascending"].iloc[0] else "descending"
        raise UnsuitedInput(f"all passes are {direction}; crossovers need both ascending and descending passes")


def crossover_statistics(crossovers: pd.DataFrame) -> dict[str, float]:
    """Count, median and robust spread of h_asc − h_desc; with the prefix short_, of those under 30 days apart."""
    difference = crossovers["h_asc"] - crossovers["h_desc"]
    short_difference = difference[_is_short(crossovers)]
    return {
        "crossovers": len(difference),
        "median_difference": difference.median(),
        "spread": robust_spread(difference),
        "short_crossovers": len(short_difference),
        "short_median_difference": short_difference.median(),
        "short_spread": robust_spread(short_difference),
    }


def crossover_counts(crossovers: LongTable) -> dict[str, float]:
    """The two counts of `crossover_statistics`, of all the rows of a long table."""
    short_count = sum(int(_is_short(batch).sum()) for batch in crossovers.batches())
    return {"crossovers": len(crossovers), "short_crossovers": short_count}


def _is_short(crossovers: pd.DataFrame) -> pd.Series:
    return (crossovers["time_asc"] - crossovers["time_desc"]).abs() < _SHORT_INTERVAL


def _crossovers_in_tile(points: pd.DataFrame, tile: Bounds, max_gap: float, min_angle: float) -> pd.DataFrame:
    crossovers = _crossovers_of(points, max_gap, min_angle)
    in_tile = inside(crossovers["x"], crossovers["y"], tile)
    return crossovers[in_tile].drop(columns=_ROW_COLUMNS)


def _crossovers_of(points: pd.DataFrame, max_gap: float | None, min_angle: float) -> pd.DataFrame:
    intersections = find_intersections(
        x=np.array(points["x"], float),
        y=np.array(points["y"], float),
        track=points["track"].to_numpy(),
        ascending=points["ascending"].to_numpy(),
        max_length=max_gap or np.inf,
        min_angle=min_angle,
    )
    return _crossover_table(points, intersections)


def _crossover_table(points: pd.DataFrame, intersections: Intersections) -> pd.DataFrame:
    """The points' columns on both sides of each intersection."""
    crs = crs_of(points)
    x = intersections.ascending.interpolate(points["x"].to_numpy())
    y = intersections.ascending.interpolate(points["y"].to_numpy())

    def unproject(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        return to_lonlat(x[start:stop], y[start:stop], crs)

    lon, lat = np.hstack(in_threads(unproject, len(x), min_chunk=_POSITIONS_PER_THREAD))
    columns = {"x": x, "y": y, "lat": lat, "lon": lon}

    sides = {"asc": intersections.ascending, "desc": intersections.descending}
    for name in _INTERPOLATED:
        if name in points:
            for side, places in sides.items():
                columns[f"{name}_{side}"] = places.interpolate(points[name].to_numpy())
    for name in _COPIED:
        if name in points:
            for side, places in sides.items():
                columns[f"{name}_{side}"] = points[name].array.take(places.row)
    columns["angle"] = intersections.angle
    for side, places in sides.items():
        columns[f"row_{side}"] = places.row
        columns[f"weight_{side}"] = places.weight

    table = pd.DataFrame(columns, copy=False)
    table.attrs = {"crs": crs}
    return table
