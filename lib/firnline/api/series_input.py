"""From a user's series, in a file or in memory, to its rows and their covariance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from firnline import io
from firnline.api.loading import frame_options, table_options
from firnline.change.series import Series
from firnline.change.trend.comparison import stated_variances
from firnline.errors import InputError
from firnline.io.covariance import read_covariance
from firnline.io.folders import read_summary
from firnline.io.store import find_store
from firnline.numerics.tiles import Tiled
from firnline.selection import Selection
from firnline.times import as_times

_NEED_POSITIONS = ("region", "min_elevation", "max_elevation")


@dataclass(frozen=True)
class LoadedSeries:
    """The rows between `start` and `end`, and the account of how they were read."""

    table: pd.DataFrame
    covariance: np.ndarray  # a matrix, or a variance a row
    reading: io.Reading
    outside_dates: int


def holds_series(source: Any, parameters: Mapping[str, Any]) -> bool:
    """Whether the input is a series of change, and not points."""
    if isinstance(source, Series):
        return True
    if isinstance(source, pd.DataFrame):
        return io.frame_holds_series(source, columns=parameters.get("columns"))
    if isinstance(source, Tiled) or find_store(source):
        return False
    return io.identify(source, **table_options(parameters)) == "series"


def load_series(source: Any, parameters: Mapping[str, Any], covariance: Any = None) -> LoadedSeries:
    """Read a series, and keep its rows from `start` to `end`. A `covariance` belongs to a table's rows as they are."""
    if covariance is not None:
        reading = _as_given(source, covariance)
    elif isinstance(source, Series):
        reading = io.Reading(source.table, [])
        covariance = source.covariance
    elif isinstance(source, pd.DataFrame):
        reading = io.read_series_frame(source, **frame_options(parameters))
    else:
        reading, covariance = _read_with_covariance(source, parameters)
    if any(parameters.get(name) is not None for name in _NEED_POSITIONS):
        warning = "A series has no positions or heights, so region and the elevation limits were not applied."
        reading = replace(reading, warnings=[*reading.warnings, warning])

    covariance = stated_variances(reading.table) if covariance is None else np.asarray(covariance, float)
    dates = Selection(start=parameters.get("start"), end=parameters.get("end"))
    keep = dates.in_period(reading.table["time"])
    kept_covariance = covariance[keep] if covariance.ndim == 1 else covariance[np.ix_(keep, keep)]
    return LoadedSeries(reading.table[keep], kept_covariance, reading, int((~keep).sum()))


def _as_given(source: Any, covariance: Any) -> io.Reading:
    """No row may be dropped or moved, or the covariance would belong to others."""
    table = source.table if isinstance(source, Series) else source
    if not isinstance(table, pd.DataFrame) or not {"time", "dh"} <= set(table.columns):
        raise InputError("a covariance goes with a DataFrame that has the columns time and dh")
    rows = len(table)
    if np.shape(covariance) not in [(rows,), (rows, rows)]:
        raise InputError(f"the covariance has the shape {np.shape(covariance)}, and the series has {rows} rows")
    return io.Reading(table.assign(time=as_times(table["time"])), [])


def _read_with_covariance(paths: Any, parameters: Mapping[str, Any]) -> tuple[io.Reading, np.ndarray | None]:
    """dh_error alone does not show what epochs share, such as the error of a mission's offset, which tilts a trend."""
    reading = io.read_series(paths, **table_options(parameters))
    path = reading.files[0].with_name("covariance.csv")
    covariance = read_covariance(path, reading.table)
    if covariance is None:
        note = "No matching covariance.csv lies beside it, so its epochs' errors are taken as independent."
        return replace(reading, notes=[note, *reading.notes]), None
    earlier_warnings = read_summary(path.parent).get("warnings", [])
    reading = replace(
        reading,
        files=[*reading.files, path],
        notes=["The trend takes the covariance.csv that lies beside the series.", *reading.notes],
        warnings=reading.warnings + [f"When the series was made: {warning}" for warning in earlier_warnings],
    )
    return reading, covariance
