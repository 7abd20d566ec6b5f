"""IceBridge ILATM2, the one product that is text: version 2 with a header, and version 1 with none."""

import re
from pathlib import Path

import pandas as pd

from firnline.io.raw import Raw, Unreadable
from firnline.io.tables.dates import from_text, to_utc
from firnline.io.tables.numbers import to_numbers

_VERSION_2_LABELS = {
    "time": "UTC_Seconds_Of_Day",
    "lat": "Latitude(deg)",
    "lon": "Longitude(deg)",
    "h": "WGS84_Ellipsoid_Height(m)",
    "beam": "Track_Identifier",
}
_VERSION_1_POSITIONS = {"time": 0, "lat": 1, "lon": 2, "h": 3, "beam": 10}
_VERSION_1_COLUMN_COUNT = 11
_VERSION_1_NAME = re.compile(r"[IB]LATM2|_smooth_nadir")

_DAY = re.compile(r"(?<!\d)(?P<century>19|20)?(?P<day>\d{6})_\d{6}")  # YYYYMMDD_hhmmss, or YYMMDD_hhmmss
_SECONDS_IN_DAY = 86_400


def ilatm2_table(raw: Raw, path: Path) -> pd.DataFrame | None:
    """The heights of an ILATM2 text table; None for any other. Each block across the swath is a beam."""
    if all(label in raw.table for label in _VERSION_2_LABELS.values()):
        labels = _VERSION_2_LABELS
        time_scale = "UTC"
    elif not raw.has_header and len(raw.labels) == _VERSION_1_COLUMN_COUNT and _VERSION_1_NAME.search(path.name):
        labels = {column: raw.labels[position] for column, position in _VERSION_1_POSITIONS.items()}
        time_scale = "GPS"
    else:
        return None
    table = pd.DataFrame({column: to_numbers(raw.table[label]) for column, label in labels.items()})
    table["beam"] = raw.table[labels["beam"]].array  # a label, so as the file has it

    # The seconds of the day start again from zero on a flight that goes on past midnight.
    seconds = table["time"]
    first_second = seconds.bfill().iloc[0]
    past_midnight = seconds < first_second - _SECONDS_IN_DAY / 2
    seconds = seconds.mask(past_midnight, seconds + _SECONDS_IN_DAY)
    clock_time = _midnight(f"{raw.comments} {path.name}") + pd.to_timedelta(seconds, "s")
    table["time"] = to_utc(clock_time.to_numpy(), time_scale)
    return table


def _midnight(header_and_name: str) -> pd.Timestamp:
    """The start of the day of the flight."""
    stated = _DAY.search(header_and_name)
    if stated is None:
        raise Unreadable("it is ILATM2, but neither its header nor its name gives the day, as ILATM2_YYYYMMDD_hhmmss")
    century = stated["century"]
    if century is None:
        century = "19" if stated["day"].startswith("9") else "20"  # the first flights were in 1993
    return from_text(pd.Series([century + stated["day"]]))[0]
