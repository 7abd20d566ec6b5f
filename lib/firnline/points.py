"""The point table that every method takes: a DataFrame with one row a height, sorted by track and time.

It always has the `COLUMNS`. Where they are known it also has `h_error` (m), `backscatter` (dB), `altitude`
(m), `mission`, `beam`, `relocated` (whether the height needs no slope correction), `laser`, `leading_edge_width`,
`tide` (m of ocean tide and atmospheric correction that h still holds) and `tide_removed` (m that the product has
already taken out). `attrs["crs"]` names the projection of x and y.
"""

import re

import numpy as np
import pandas as pd

from firnline.column_names import CALENDAR_ROLES, point_columns
from firnline.errors import InputError, warn
from firnline.passes import is_ascending, split_passes
from firnline.projection import Bounds, default_crs, matching_crs, projected_crs, to_lonlat, to_xy
from firnline.times import as_times, to_seconds

COLUMNS = ["time", "lat", "lon", "h", "x", "y", "track", "ascending"]

_POSITIONS = ["lat", "lon", "x", "y"]

_OTHER_UNIT = re.compile(r"(?i)(?<![a-z])([kcm]m|ft|feet|rad|radians|tai|gps|since|(utc|gmt) ?[-+])(?![a-z])")
"""In a column's label, a unit or time scale that is not firnline's."""

_LONGEST_PAUSE = np.timedelta64(1, "D")
"""A track that pauses for longer is two passes with one number, as after a `concat` of two point tables."""


def make_points(table: pd.DataFrame, crs: str | int | None = None) -> pd.DataFrame:
    """A point table from rows, in any order, of time, h, and either lat and lon or x and y in `crs`.

    Columns may have other usual names, such as `latitude` or `elevation`, and times may be whatever
    `as_times` takes. Rows that lack a time, height or position are dropped, with a warning.
    Passes and their direction are derived where `track` and `ascending` are missing. A given track that
    holds several passes, as a reference track over many cycles does, is split, and all are then renumbered.

    >>> time = pd.to_datetime(["2020-01-01 00:00:00", "2020-01-01 00:00:01", "2020-01-02 00:00:00"])
    >>> points = make_points(pd.DataFrame({"time": time, "lat": [-80, -79.9, -80], "lon": 0, "h": 100}))
    >>> crs_of(points), points.track.tolist()
    ('EPSG:3031', [0, 0, 1])
    """
    table = _complete_rows(_with_standard_names(table, crs))
    if crs is None:
        crs = _default_crs_of(table)
    return _assembled(table, projected_crs(crs))


def checked_points(table: pd.DataFrame) -> pd.DataFrame:
    """The entrance check of every method: `table` itself if it is a valid point table, else a new one that is.

    It repairs what `make_points` does, but keeps the projection of x and y. If a merge has lost its name, it is
    recognised from lat and lon. The result may have fewer rows than `table`, and in another order.

    >>> points = make_points(pd.DataFrame({"time": [2020.1, 2020.2], "lat": -80, "lon": 0, "h": 100}))
    >>> checked_points(points) is points, checked_points(points[::-1]).equals(points)
    (True, True)
    """
    if _is_point_table(table):
        return table
    table = _complete_rows(_with_standard_names(table))
    crs = projected_crs(table.attrs.get("crs") or _recovered_crs(table))
    # A tile must keep the track numbers of the record that it was cut from.
    keep_passes = "crs" in table.attrs and _has_ordered_passes(table)
    points = _assembled(table, crs, keep_passes=keep_passes)
    points.attrs = {**table.attrs, "crs": crs}
    return points


def crs_of(table: pd.DataFrame) -> str:
    """The projection of a point or crossover table's x and y."""
    if "crs" in table.attrs:
        return table.attrs["crs"]
    crs = _recognised_crs(table)
    if crs is None:
        raise InputError("the table does not name the projection of x and y; set table.attrs['crs'], as to 'EPSG:3031'")
    return crs


def bounds_of(table: pd.DataFrame) -> Bounds:
    """The box that holds the table's x and y."""
    x = table["x"]
    y = table["y"]
    return float(x.min()), float(y.min()), float(x.max()), float(y.max())


def reproject(points: pd.DataFrame, crs: str) -> pd.DataFrame:
    """The same points with x and y in another projection."""
    if crs == points.attrs.get("crs"):
        return points
    if not _has_degrees(points):
        points = _with_positions(points, crs_of(points))
    moved = _with_positions(points, crs)
    moved.attrs = {"crs": crs}
    return moved


def _is_point_table(table: pd.DataFrame) -> bool:
    if not isinstance(table, pd.DataFrame) or not table.attrs.get("crs"):
        return False
    if not (table.columns.is_unique and table.index.is_unique):
        return False
    if not all(name in table for name in COLUMNS):
        return False
    for name in ["h", *_POSITIONS]:
        values = table[name]
        if values.dtype != np.float64 or not np.isfinite(values.to_numpy()).all():
            return False
    if table["time"].dtype != "datetime64[ns]" or table["time"].hasnans:
        return False
    return _has_ordered_passes(table)


def _has_ordered_passes(table: pd.DataFrame) -> bool:
    """Whether the rows are sorted by track and time, and each track is one pass in one direction."""
    if "track" not in table or "ascending" not in table:
        return False
    track = table["track"].to_numpy()
    ascending = table["ascending"].to_numpy()
    if track.dtype.kind not in "iu" or ascending.dtype != bool:
        return False
    if (track[1:] < track[:-1]).any():
        return False
    step = np.diff(table["time"].to_numpy()).view(np.int64)  # ns; whole numbers compare faster than times
    longest_step = _LONGEST_PAUSE // np.timedelta64(1, "ns")
    breaks = (step < 0) | (step > longest_step) | (ascending[1:] != ascending[:-1])
    same_track = track[1:] == track[:-1]
    return not (breaks & same_track).any()


def _has_degrees(table: pd.DataFrame) -> bool:
    return "lat" in table and "lon" in table


def _has_metres(table: pd.DataFrame) -> bool:
    return "x" in table and "y" in table


def _with_standard_names(table: pd.DataFrame, crs: str | int | None = None) -> pd.DataFrame:
    """The table with time, h and a position under those names. One that has them already is not renamed."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"points must be a pandas DataFrame, not {type(table).__name__}")
    if not table.columns.is_unique:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"the table has more than one column named {repeated!r}")
    is_located = _has_degrees(table) or crs is not None or "crs" in table.attrs
    if _missing_columns(table) or not is_located:
        table = _renamed(table)
    if "time" not in table and isinstance(table.index, pd.DatetimeIndex):
        table = table.assign(time=table.index)
    missing = _missing_columns(table)
    if missing:
        present = ", ".join(map(str, table.columns))
        raise InputError(f"the table has no column for {' or '.join(missing)}; its columns are: {present}")
    return table.reset_index(drop=True)


def _missing_columns(table: pd.DataFrame) -> list[str]:
    missing = [name for name in ("time", "h") if name not in table]
    if not _has_degrees(table) and not _has_metres(table):
        missing.append("lat and lon (or x and y)")
    return missing


def _renamed(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each column that the file reader would know under firnline's name. No unit is converted."""
    labels = point_columns(table.columns)
    calendar_parts = [role for role in CALENDAR_ROLES if role in labels]
    if "time" not in labels and calendar_parts == ["year"]:
        labels["time"] = labels.pop("year")
    new_names = {}
    for role, label in labels.items():
        if role in table or role in (*CALENDAR_ROLES, "date"):
            continue
        if _OTHER_UNIT.search(label):
            raise InputError(f"the column {label!r} is not in metres, degrees or UTC; convert it, and name it {role}")
        new_names[label] = role
    return table.rename(columns=new_names)


def _complete_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a time, a height and a position, with those in their proper types."""
    position = ["lat", "lon"] if _has_degrees(table) else ["x", "y"]
    columns = {"time": as_times(table["time"])}
    complete = ~np.isnat(columns["time"])
    for name in ["h", *position]:
        columns[name] = _numbers(table, name)
        complete &= np.isfinite(columns[name])
    table = table.assign(**columns)
    if not complete.all():
        if not complete.any():
            raise InputError(f"none of the {len(table):,} rows has a time, a height and a position")
        dropped = np.count_nonzero(~complete)
        warn(f"{dropped:,} of {len(table):,} rows lack a time, a height or a position, and were dropped")
        table = table[complete]
    if "lat" in position and (table["lat"].abs() > 90).any():
        raise InputError("some latitudes lie beyond 90 degrees; are lat and lon swapped, or in other units?")
    return table


def _numbers(table: pd.DataFrame, name: str) -> np.ndarray:
    try:
        return table[name].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the column {name} must hold numbers: {error}") from None


def _default_crs_of(table: pd.DataFrame) -> str:
    if not _has_degrees(table):
        return crs_of(table)
    if table.empty:
        raise InputError("the table has no rows")
    return default_crs(table["lat"], table["lon"])


def _recognised_crs(table: pd.DataFrame) -> str | None:
    """The usual projection, if there is one, that takes the table's lat and lon to its x and y."""
    if not _has_degrees(table) or not _has_metres(table):
        return None
    some = table.iloc[:: len(table) // 100 + 1]
    return matching_crs(_numbers(some, "lon"), _numbers(some, "lat"), _numbers(some, "x"), _numbers(some, "y"))


def _recovered_crs(table: pd.DataFrame) -> str:
    """The projection for a table that names none."""
    crs = _recognised_crs(table)
    if crs is None:
        crs = _default_crs_of(table)
        if _has_metres(table):
            warn(f"the table does not name the projection of x and y, so they were made anew in {crs}")
    return crs


def _assembled(table: pd.DataFrame, crs: str, *, keep_passes: bool = False) -> pd.DataFrame:
    """A point table from complete rows."""
    points = _with_positions(table, crs)
    if not keep_passes:
        points = _with_passes(points)
    other_columns = [name for name in points if name not in COLUMNS]
    points = points[COLUMNS + other_columns].reset_index(drop=True)
    points.attrs = {"crs": crs}
    return points


def _with_positions(table: pd.DataFrame, crs: str) -> pd.DataFrame:
    """The table with both kinds of position. Degrees rule where it has both already."""
    if _has_degrees(table):
        lat = table["lat"].to_numpy(float)
        lon = table["lon"].to_numpy(float)
        wrapped_lon = (lon + 180) % 360 - 180
        lon = np.where(np.abs(lon) > 180, wrapped_lon, lon)
        x, y = to_xy(lon, lat, crs)
    else:
        x = table["x"].to_numpy(float)
        y = table["y"].to_numpy(float)
        lon, lat = to_lonlat(x, y, crs)
    return table.assign(lat=lat, lon=lon, x=x, y=y)


def _with_passes(table: pd.DataFrame) -> pd.DataFrame:
    """The table with `track` and `ascending`, sorted by track and time."""
    keys = [name for name in ("mission", "beam", "track") if name in table]
    group = np.zeros(len(table), int)
    if keys:
        group = table.groupby(keys, dropna=False).ngroup().to_numpy()
    order = np.lexsort((table["time"].to_numpy(), group))
    table = table.iloc[order]
    group = group[order]

    seconds = to_seconds(table["time"])
    lat = np.array(table["lat"])
    x = np.array(table["x"])
    y = np.array(table["y"])
    named = "track" in table
    if _states_direction(table):  # then the table says where a pass turns, and the latitude need not
        ascending = table["ascending"].to_numpy(bool)
        starts_pass = split_passes(seconds, np.zeros_like(lat), x, y, group, named=named)
        starts_pass[1:] |= ascending[1:] != ascending[:-1]
    else:
        starts_pass = split_passes(seconds, lat, x, y, group, named=named)
        ascending = is_ascending(lat, starts_pass)

    track = _track_ids(table, seconds, starts_pass)
    return table.assign(track=track, ascending=ascending).sort_values("track", kind="stable")


def _states_direction(table: pd.DataFrame) -> bool:
    """Whether every row has a true or false `ascending`. Codes such as "D" or −1 would all count as true."""
    if "ascending" not in table:
        return False
    ascending = table["ascending"]
    return ascending.dtype == bool or bool(ascending.astype(object).isin([0, 1]).all())


def _track_ids(table: pd.DataFrame, seconds: np.ndarray, starts_pass: np.ndarray) -> np.ndarray:
    """The table's own ids if they are whole numbers, one a pass; else the passes counted in time order."""
    if "track" in table and pd.api.types.is_numeric_dtype(table["track"]):
        given = table["track"][starts_pass]
        if given.is_unique and not given.hasnans and (given % 1 == 0).all():
            return table["track"].to_numpy(np.int64)
    passes_by_time = np.argsort(seconds[starts_pass], kind="stable")
    id_of_pass = np.argsort(passes_by_time)
    pass_of_row = np.cumsum(starts_pass) - 1
    return id_of_pass[pass_of_row]
