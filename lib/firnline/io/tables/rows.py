"""The rows of the result: incomplete, impossible and repeated ones are left out, and those of files are joined."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
import pyproj

from firnline.column_names import MARKS, OPTIONAL_NUMBERS
from firnline.errors import InputError
from firnline.io.raw import Raw
from firnline.io.tables.numbers import to_labels, without_fills
from firnline.projection import projected_crs, to_lonlat

_FARTHEST_MAP_POSITION = 2e7
"""Metres from a map's origin: half way round the Earth."""

_ICE_SHEET_REACH_IN_KM = 3500
"""Both ice sheets lie within this of their map's origin, so x and y that are all smaller may be in km."""

_GREENLAND_LATITUDES = (59, 84)
_GREENLAND_LONGITUDES = (-66, -11)  # further west, swapped Greenland is real ice in East Antarctica


def complete_rows(table: pd.DataFrame, raw: Raw, needs: dict[str, list[str]]) -> pd.DataFrame:
    """The rows that have all that `needs` lists; the rest are counted by the first thing that they lack.

    A column that is empty throughout is left out too.
    """
    is_known = {name: column.notna().to_numpy() for name, column in table.items()}
    checks = {}
    for need, names in needs.items():
        checks[f"with no {need}"] = np.all([is_known[name] for name in names], axis=0)
    table = _rows_that_pass(table, raw, checks)
    empty_columns = [name for name, known in is_known.items() if not known.any()]
    if len(table) and empty_columns:
        return table.drop(columns=empty_columns)
    return table


def _rows_that_pass(table: pd.DataFrame, raw: Raw, checks: dict[str, np.ndarray]) -> pd.DataFrame:
    """The rows that pass every check. Each other row is counted under the first that it fails."""
    keep = np.ones(len(table), bool)
    for reason, passed in checks.items():
        raw.dropped[reason] += int((keep & ~passed).sum())
        keep &= passed
    return table if keep.all() else table[keep]


def clean_points(table: pd.DataFrame, raw: Raw, crs: str | int | None) -> pd.DataFrame:
    """Complete rows with sound positions. `attrs` holds the crs, if the user or the file names one."""
    has_degrees = "lat" in table
    position = ["lat", "lon"] if has_degrees else ["x", "y"]
    if raw.ready:  # no converter has seen it
        table = _without_fill_values(table, ["h", *OPTIONAL_NUMBERS, *position])
    table = complete_rows(table, raw, {"height": ["h"], "position": position, "time": ["time"]})

    if crs is None and raw.crs and (raw.ready or raw.geometry or not has_degrees):
        crs = raw.crs
        raw.notes.append(f"x and y are in {projected_crs(crs)}, as the file states.")
    if len(table):
        check_positions = _check_degrees if has_degrees else _check_metres
        table = check_positions(table, raw, crs)

    table = table.reset_index(drop=True)
    table.attrs = {} if crs is None else {"crs": projected_crs(crs)}
    return table


def _without_fill_values(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    cleaned = {}
    for name in names:
        if name in table:
            cleaned[name] = without_fills(table[name].to_numpy(float))
    return table.assign(**cleaned)


def _check_metres(table: pd.DataFrame, raw: Raw, crs: str | int | None) -> pd.DataFrame:
    x = np.abs(table["x"].to_numpy())
    y = np.abs(table["y"].to_numpy())
    x_is_fill = np.isnan(without_fills(table["x"].to_numpy()))
    y_is_fill = np.isnan(without_fills(table["y"].to_numpy()))
    has_position = ~(x_is_fill & y_is_fill)  # one alone may be a true −9999 m

    x_reach = x[has_position].max(initial=0)
    y_reach = y[has_position].max(initial=0)
    reach = max(x_reach, y_reach)
    if min(x_reach, y_reach) <= 90 and 0 < reach <= 360:
        raise InputError("x and y look like degrees, not metres; if they are, set columns to {lon: x, lat: y}")
    if crs is None:
        raise InputError("it has x and y, but not their projection; set crs, such as EPSG:3031 or EPSG:3413")
    if reach < _ICE_SHEET_REACH_IN_KM:
        raw.warnings.append("x and y are all within 3.5 km of the map's origin; if they are in km, label them 'x (km)'")

    on_globe = np.maximum(x, y) < _FARTHEST_MAP_POSITION
    return _rows_that_pass(table, raw, {"with no position": has_position, "off the globe": on_globe})


def _check_degrees(table: pd.DataFrame, raw: Raw, crs: str | int | None) -> pd.DataFrame:
    lat = table["lat"].to_numpy()
    unsigned_lat = np.abs(lat)
    unsigned_lon = np.abs(table["lon"].to_numpy())
    on_globe = (unsigned_lat <= 90) & (unsigned_lon <= 360)
    if not raw.ready:
        _refuse_misnamed_degrees(unsigned_lat, unsigned_lon, on_globe)
        _warn_if_swapped_greenland(table, raw)

    checks = {"off the globe": on_globe}
    pole = 0 if crs is None else pole_of(str(crs))
    if pole:
        checks["in the other hemisphere than crs"] = lat * pole >= 0
    return _rows_that_pass(table, raw, checks)


def _refuse_misnamed_degrees(lat: np.ndarray, lon: np.ndarray, on_globe: np.ndarray) -> None:
    """Refuse columns that cannot be what they are called. `lat` and `lon` are without their signs."""
    cure = "if they are, set columns to {lat: lon, lon: lat}"
    lon_could_be_lat = lon.max() <= 90
    tolerated_count = max(1, len(lat) / 100)  # a few corrupted rows are dropped, and prove nothing
    if lon_could_be_lat and (lat > 90).sum() > tolerated_count:
        raise InputError(f"lat and lon look swapped (a latitude of {lat.max():g}); {cure}")
    if on_globe.mean() < 0.5:
        raise InputError("lat and lon are not degrees; if they are map metres, name them x and y in columns")


def _warn_if_swapped_greenland(table: pd.DataFrame, raw: Raw) -> None:
    """The labels are believed. But Greenland, swapped, falls in the Indian Ocean, where there is next to no ice."""
    if table["lon"].between(*_GREENLAND_LATITUDES).all() and table["lat"].between(*_GREENLAND_LONGITUDES).all():
        raw.warnings.append(
            "as labelled, the points lie in the southern Indian Ocean; if they are from Greenland, set columns to "
            "{lat: lon, lon: lat}"
        )


@lru_cache(maxsize=16)
def pole_of(crs: str) -> int:
    """1 for a projection about the north pole, −1 about the south pole, and 0 for any other."""
    crs = projected_crs(crs)
    _, origin_lat = to_lonlat(0, 0, crs)
    method = pyproj.CRS(crs).coordinate_operation
    is_named_polar = method is not None and "Polar" in method.method_name
    if is_named_polar or abs(origin_lat) > 89:
        return int(np.sign(origin_lat))
    return 0


def join(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table from those of several files, which may differ in their columns and kind of position."""
    projections = {table.attrs.get("crs") for table in tables}
    attrs = {}
    if any("source" in table.attrs for table in tables):
        attrs["source"] = "simulated"
    if len(projections) == 1 and None not in projections:
        attrs["crs"] = tables[0].attrs["crs"]

    if len(projections) > 1 or any("lat" in table for table in tables):
        tables = [in_degrees(table) for table in tables]
    joined = pd.concat(tables, ignore_index=True)

    # What only some files had is now missing in the rows of the others.
    if "ascending" in joined and joined["ascending"].hasnans:
        del joined["ascending"]
    joined = with_whole_marks(joined)
    if "track" in joined and joined["track"].dtype == object:
        joined["track"] = to_labels(joined["track"])
    joined.attrs = attrs
    return joined


def with_whole_marks(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each mark false in the rows that came from a file without it."""
    marks = {name: table[name].eq(True) for name in MARKS if name in table}
    return table.assign(**marks)


def in_degrees(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its positions as lat and lon alone."""
    if "lat" not in table:
        lon, lat = to_lonlat(table["x"], table["y"], table.attrs["crs"])
        table = table.assign(lat=lat, lon=lon)
    return table.drop(columns=["x", "y"], errors="ignore")


def without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """The table with only the first of any rows that agree in time, position, height and beam."""
    # Sorting one key is far cheaper than comparing whole rows, and it clears nearly all of them.
    value_name = "dh" if "dh" in table else "h"
    time_bits = table["time"].to_numpy().view(np.int64)
    value_bits = table[value_name].to_numpy(float).view(np.int64)
    keys = time_bits ^ value_bits
    sorted_keys = np.sort(keys)
    shared_keys = sorted_keys[1:][sorted_keys[1:] == sorted_keys[:-1]]
    if not shared_keys.size:
        return table

    compared = [name for name in ("time", "lat", "lon", "x", "y", "h", "dh", "beam") if name in table]
    suspects = np.flatnonzero(pd.Series(keys).isin(shared_keys))
    is_repeat = np.zeros(len(table), bool)
    is_repeat[suspects] = table[compared].iloc[suspects].duplicated().to_numpy()
    return table[~is_repeat].reset_index(drop=True)
