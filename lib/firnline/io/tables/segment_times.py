"""Times for ICESat-2 heights that come with none, as OpenAltimetry's do, from their granule and segment.

A granule's name gives the time at which it starts, and which of the orbit's 14 regions it covers. Segments are
20 m long and are numbered from the orbit's ascending crossing of the equator.
"""

import numpy as np
import pandas as pd

from firnline.column_names import known_roles
from firnline.io.options import Columns
from firnline.io.raw import Raw
from firnline.io.tables.columns import label_named
from firnline.io.tables.numbers import to_labels, to_numbers

_GRANULE_NAME = r"ATL\d\d_(?P<start>\d{14})_\d{6}(?P<region>0[1-9]|1[0-4])_"

_REGION_STARTS = np.array([0, 27, 59.6, 80.2, 99.8, 120.4, 153, 180, 207, 230, 259.2, 280.8, 310, 333])
"""Degrees round the orbit. The regions meet at the equator, at 27°, 59.5° and 80° N, and at 27°, 50° and 79° S."""

_SEGMENTS_PER_ORBIT = 2_005_000
_ORBIT_SECONDS = 5657.0


def add_segment_times(raw: Raw, columns: Columns) -> None:
    """Add a column of times to a table that names each row's granule and segment, but has at most a date."""
    granule_label = label_named("file_name", raw, columns)
    segment_label = label_named("segment_id", raw, columns)
    if granule_label is None or segment_label is None:
        return
    date_label = label_named("date", raw, columns)
    if "time" in known_roles([label for label in raw.labels if label != date_label]):
        return
    if date_label is not None and _has_time_of_day(raw.table[date_label]):
        return

    granule_of_row, names = pd.factorize(to_labels(raw.table[granule_label]), use_na_sentinel=False)
    granules = pd.Series(names, dtype="str").str.extract(_GRANULE_NAME)
    start = pd.to_datetime(granules["start"], format="%Y%m%d%H%M%S", errors="coerce")
    if start.isna().all():
        return
    region = granules["region"].fillna("1").astype(int).to_numpy()
    orbit_at_start = _REGION_STARTS[region - 1] / 360
    orbit_at_row = to_numbers(raw.table[segment_label]) / _SEGMENTS_PER_ORBIT
    orbits_flown = orbit_at_row - orbit_at_start[granule_of_row]
    seconds = np.where(np.abs(orbits_flown) <= 1, orbits_flown * _ORBIT_SECONDS, np.nan)

    raw.table["time"] = start.to_numpy()[granule_of_row] + pd.to_timedelta(seconds, "s").round("us")
    raw.notes.append("Times are estimated from each row's granule and segment, to within a minute.")


def _has_time_of_day(dates: pd.Series) -> bool:
    return bool(dates.astype("str").str.contains(r"[1-9]\d?:\d\d|:\d?[1-9]").any())
