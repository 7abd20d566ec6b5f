"""Leaving out the rows that cannot be used, and refusing positions that cannot be right."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd
import pyproj

from firnline.errors import InputError
from firnline.io.raw import Raw
from firnline.io.tables.numbers import to_labels, without_fills
from firnline.projection import projected_crs, to_lonlat


def complete_rows(table: pd.DataFrame, raw: Raw, needs: dict[str, list[str]]) -> pd.DataFrame:
    """The rows that have all that `needs` lists; the rest are counted by the first thing that they lack."""
    known = {name: column.notna().to_numpy() for name, column in table.items()}
    tests = {f"with no {what}": np.all([known[name] for name in names], axis=0) for what, names in needs.items()}
    table = _keep(table, raw, tests)
    empty = [name for name in known if len(table) and not known[name].any()]
    return table.drop(columns=empty) if empty else table


def _keep(table: pd.DataFrame, raw: Raw, tests: dict[str, np.ndarray]) -> pd.DataFrame:
    keep = np.ones(len(table), bool)
    for reason, passed in tests.items():
        raw.dropped[reason] += int((keep & ~passed).sum())
        keep &= passed
    return table if keep.all() else table[keep]


def clean_points(table: pd.DataFrame, raw: Raw, crs: str | int | None) -> pd.DataFrame:
    """Complete rows with sound positions. `attrs` holds the crs, if the user or the file names one."""
    position = ["lat", "lon"] if "lat" in table else ["x", "y"]
    if raw.ready:
        measured = [name for name in ("h", "h_error", "backscatter", "altitude", *position) if name in table]
        table = table.assign(**{name: without_fills(table[name].to_numpy(float)) for name in measured})
    table = complete_rows(table, raw, {"height": ["h"], "position": position, "time": ["time"]})
    if crs is None and raw.crs and (position == ["x", "y"] or raw.ready):
        crs = raw.crs
        raw.notes.append(f"x and y are in {projected_crs(crs)}, as the file states.")
    if len(table) and position == ["x", "y"]:
        table = _check_metres(table, raw, crs)
    elif len(table):
        table = _check_degrees(table, raw, crs)
    table = table.reset_index(drop=True)
    table.attrs = {} if crs is None else {"crs": projected_crs(crs)}
    return table


def _check_metres(table: pd.DataFrame, raw: Raw, crs: str | int | None) -> pd.DataFrame:
    x, y = table["x"].to_numpy(), table["y"].to_numpy()
    filled = np.isnan(without_fills(x)) & np.isnan(without_fills(y))  # one alone may be a true −9999 m
    reach = sorted(np.abs(values[~filled]).max(initial=0) for values in (x, y))
    if reach[0] <= 90 and 0 < reach[1] <= 360:
        raise InputError("x and y look like degrees, not metres; if they are, set columns to {lon: x, lat: y}")
    if crs is None:
        raise InputError("it has x and y, but not their projection; set crs, such as EPSG:3031 or EPSG:3413")
    if reach[1] < 3500:
        raw.warnings.append("x and y are all within 3.5 km of the map's origin; if they are in km, label them 'x (km)'")
    return _keep(table, raw, {"with no position": ~filled, "off the globe": np.maximum(abs(x), abs(y)) < 2e7})


def _check_degrees(table: pd.DataFrame, raw: Raw, crs: str | int | None) -> pd.DataFrame:
    lat, lon = np.abs(table["lat"].to_numpy()), np.abs(table["lon"].to_numpy())
    on_globe = (lat <= 90) & (lon <= 360)
    if not raw.ready:
        swapped = "lat and lon look swapped ({}); if they are, set columns to {{lat: lon, lon: lat}}"
        if (lat > 90).sum() > max(1, len(lat) / 100) and lon.max() <= 90:
            raise InputError(swapped.format(f"a latitude of {lat.max():g}"))
        if on_globe.mean() < 0.5:
            raise InputError("lat and lon are not degrees; if they are map metres, name them x and y in columns")
        if lon.min() >= 60 and lon.max() <= 90 and np.median(lat) < 58 and not (crs and not pole_of(str(crs))):
            raise InputError(swapped.format("only the longitudes are polar") + ", and if not, give a local crs")
    tests = {"off the globe": on_globe}
    if crs is not None and (pole := pole_of(str(crs))):
        tests["in the other hemisphere than crs"] = table["lat"].to_numpy() * pole >= 0
    return _keep(table, raw, tests)


@lru_cache(maxsize=16)
def pole_of(crs: str) -> int:
    """1 for a projection about the north pole, −1 about the south pole, and 0 for any other."""
    method = pyproj.CRS(projected_crs(crs)).coordinate_operation
    latitude = float(to_lonlat(0, 0, projected_crs(crs))[1])
    polar = abs(latitude) > 89 or (method is not None and "Polar" in method.method_name)
    return int(np.sign(latitude)) if polar else 0


def join(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table from those of several files, which may differ in their columns and kind of position."""
    crs = [table.attrs.get("crs") for table in tables]
    source = next(({"source": "simulated"} for table in tables if "source" in table.attrs), {})
    if any("lat" in table for table in tables) or len(set(crs)) > 1:
        tables = [_in_degrees(table) for table in tables]
    joined = pd.concat(tables, ignore_index=True)
    if "ascending" in joined and joined["ascending"].hasnans:
        del joined["ascending"]
    if "relocated" in joined:
        joined["relocated"] = joined["relocated"].eq(True)
    if "track" in joined and joined["track"].dtype == object:
        joined["track"] = to_labels(joined["track"])
    joined.attrs = source | ({"crs": crs[0]} if len(set(crs)) == 1 and crs[0] else {})
    return joined


def _in_degrees(table: pd.DataFrame) -> pd.DataFrame:
    if "lat" not in table:
        lon, lat = to_lonlat(table["x"], table["y"], table.attrs["crs"])
        table = table.assign(lat=lat, lon=lon)
    return table.drop(columns=["x", "y"], errors="ignore")


def without_repeats(table: pd.DataFrame) -> pd.DataFrame:
    """The table with only the first of any rows that agree in time, position, height and beam."""
    names = [name for name in ("time", "lat", "lon", "x", "y", "h", "dh") if name in table]
    key = table["time"].to_numpy().view(np.int64) ^ table[names[-1]].to_numpy(float).view(np.int64)
    ordered = np.sort(key)  # far cheaper than comparing whole rows, and it clears nearly all
    shared = ordered[1:][ordered[1:] == ordered[:-1]]
    if not shared.size:
        return table
    suspects, keep = np.flatnonzero(pd.Series(key).isin(shared)), np.ones(len(table), bool)
    keep[suspects] = ~table[names + ["beam"] * ("beam" in table)].iloc[suspects].duplicated().to_numpy()
    return table[keep].reset_index(drop=True)
