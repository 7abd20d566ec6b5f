"""From a DataFrame in memory to its raw table. The user's frame is never changed."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import shapely

from firnline.column_names import MARKS, OPTIONAL_NUMBERS, known_roles
from firnline.errors import InputError
from firnline.io.options import Columns, Options
from firnline.io.raw import Raw, distinct_labels
from firnline.io.tables.convert import Converter
from firnline.io.tables.geometry import add_positions
from firnline.io.tables.implied import add_implied_columns
from firnline.projection import projected_crs

_POINT_COLUMNS = ("time", "lat", "lon", "h", "track", "ascending")
"""A frame with all these is taken for a firnline point table. Its x and y follow from lat and lon."""

_CHECKED_COLUMNS = ("time", "lat", "lon", "h", "ascending", *OPTIONAL_NUMBERS, *MARKS)
"""The columns of a point table whose types a merge or a trip through CSV may have changed."""


def raw_frame(frame: pd.DataFrame, options: Options) -> tuple[Raw, Options]:
    """The frame as a raw table, and the options completed by what the frame says of itself."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"it must be a pandas DataFrame, not {type(frame).__name__}")
    if frame.empty:
        raise InputError("it holds no rows")

    options = replace(options, columns=_with_text_labels(options.columns, frame))
    labels = distinct_labels([_as_text(label) for label in frame.columns])
    table = pd.DataFrame(frame).set_axis(labels, axis=1).reset_index(drop=True)
    table.attrs = {}
    raw = Raw(
        table,
        notes=[],
        has_header=not pd.api.types.is_integer_dtype(frame.columns),
        crs=frame.attrs.get("crs"),
        simulated=frame.attrs.get("source") == "simulated",
    )
    _add_index(raw, frame.index, options.columns)
    _add_geometry(raw, frame, options.columns)
    if not options.columns and set(_POINT_COLUMNS) <= set(raw.labels):
        _restore_point_table(raw, options)
    else:
        add_implied_columns(raw, options.columns)
    return raw, replace(options, crs=_choose_crs(raw, options.crs))


def _as_text(label: Hashable) -> str:
    """A label as text. The lower levels of a two-row header are units or remarks."""
    if not isinstance(label, tuple):
        return str(label)
    name, *lower_levels = label
    remark = " ".join(map(str, lower_levels)).strip()
    return f"{name} ({remark})" if remark else str(name)


def _with_text_labels(columns: Columns, frame: pd.DataFrame) -> Columns:
    """A number in `columns` counts from 1, as for files, unless the frame has a column of that very label."""
    if not isinstance(columns, Mapping):
        return columns
    labels = list(frame.columns)
    renamed = dict(columns)
    for role, name in columns.items():
        if name is not None and name in labels:
            renamed[role] = _as_text(name)
    return renamed


def _add_index(raw: Raw, index: pd.Index, columns: Columns) -> None:
    """Add as columns the levels of the index that hold times, have a known name, or are asked for."""
    asked = list(columns.values()) if isinstance(columns, Mapping) else []
    for number in range(index.nlevels):
        level = index.get_level_values(number)
        label = str(level.name)
        holds_times = isinstance(level, pd.DatetimeIndex | pd.PeriodIndex)
        if label not in asked:
            if holds_times and "time" not in known_roles(raw.labels):
                label = "time"
            elif not known_roles([label]):
                continue
        if label not in raw.labels:
            raw.table[label] = level


def _add_geometry(raw: Raw, frame: pd.DataFrame, columns: Columns) -> None:
    """Take the positions from a GeoDataFrame's points, which know their CRS."""
    geometry: Any = getattr(frame, "geometry", None)
    if not isinstance(geometry, pd.Series):
        return
    crs = getattr(geometry, "crs", None)
    if crs is not None or shapely.is_geometry(geometry.to_numpy(object)).any():
        add_positions(raw, _as_text(geometry.name), crs, columns)


def _restore_point_table(raw: Raw, options: Options) -> None:
    """Give a firnline point table its usual types again. Its tracks and extra columns stay as they are."""
    labels = {name: name for name in _CHECKED_COLUMNS if name in raw.labels}
    converted = Converter(raw, labels, options).table()
    unchecked = raw.table.drop(columns=list(labels))
    restored = pd.concat([converted, unchecked], axis=1)
    raw.table = restored[[label for label in raw.labels if label in restored]]
    raw.ready = True
    if raw.crs is None:  # a merge loses the attrs
        raw.crs = _recognised_crs(raw.table)


def _recognised_crs(points: pd.DataFrame) -> str | None:
    from firnline.points import crs_of  # brings in numba, which importing the readers must not

    try:
        return crs_of(points)
    except InputError:
        return None


def _choose_crs(raw: Raw, given: str | int | None) -> str | int | None:
    """The user's projection, else the frame's own. A frame's CRS that is no map in metres is of no use here."""
    stated = raw.crs
    raw.crs = None
    has_degrees = {"lat", "lon"} <= known_roles(raw.labels)
    if stated is None:
        return given
    try:
        stated = projected_crs(stated)
    except InputError:
        if has_degrees or given is not None:
            return given
        raise
    if given is None:
        return stated
    if not has_degrees and projected_crs(given) != stated:
        raw.warnings.append(f"it says that x and y are in {stated}, but they were taken to be in crs {given}")
    return given
