"""UTC times from written dates, decimal years, and counts since an epoch."""

import re
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa

from firnline.errors import InputError
from firnline.io.tables.epoch_words import units_in_words
from firnline.io.tables.written_dates import HOUR, MINUTE, day_seconds, written_seconds
from firnline.times import DAY, EPOCH, FIRST_YEAR, LAST_YEAR, YEAR, from_decimal_years, from_seconds

_FIRST_GREGORIAN_YEAR = 1583
"""Before it calendars differ, so an earlier epoch is refused."""

# TAI − UTC was 10 s in 1972, and grew by 1 s at the start of each of these months (IERS Bulletin C).
_TAI_MINUS_UTC_IN_1972 = 10
_LEAP_MONTHS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01 "
    "1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS_IN_UTC = np.array(_LEAP_MONTHS.split(), "datetime64[ns]")
_SECOND = np.timedelta64(1, "s")
_TAI_MINUS_GPS = 19 * _SECOND

_SECONDS_PER_STEP = {
    "n(ano)?s(ec(ond)?s?)?": 1e-9,
    "(us|micros)(ec(ond)?s?)?": 1e-6,
    "m(illi)?s(ec(ond)?s?)?": 1e-3,
    "s(ec(ond)?s?)?": 1,
    "min(ute)?s?": MINUTE,
    "h((ou)?rs?)?": HOUR,
    "d(ays?)?": DAY,
    "weeks?": 7 * DAY,
    "y(ea)?rs?": YEAR,
}
_NAMED_UNITS = {
    r"mjd|modified julian da(y|te)s?": "days since 1858-11-17",
    r"unix( ?time(stamp)?)?|posix": "seconds since 1970-01-01",
    r"excel": "days since 1899-12-30",
}
_DECIMAL_YEARS = r"(dec(imal)?[ _]?)?y(ea)?rs?"
_TIME_SCALE = r"\(?\b(tai|gps)\b\)?|^utc "
_ZONE = r"(?i)(?:utc|gmt) ?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"

SINCE = r"(?i)\b([a-z]+)[ _]since[ _](\d{4}[-_]\d\d?[-_]\d\d?(?:[ T]\d\d?:[\d:.]*\d)?(?: ?(?:TAI|GPS))?)"
"""CF's units of time as they stand in running text."""


def tai_to_utc(time: np.ndarray) -> np.ndarray:
    """UTC from times labelled in TAI.

    >>> str(tai_to_utc(np.datetime64("2020-01-01T00:00:37")))
    '2020-01-01T00:00:00'
    """
    offset_after_leap = _TAI_MINUS_UTC_IN_1972 + 1 + np.arange(len(_LEAPS_IN_UTC))
    leaps_in_tai = _LEAPS_IN_UTC + offset_after_leap * _SECOND
    leaps_so_far = np.searchsorted(leaps_in_tai, time, side="right")
    return time - (_TAI_MINUS_UTC_IN_1972 + leaps_so_far) * _SECOND


def to_utc(time: np.ndarray, description: str) -> np.ndarray:
    """UTC from times on the scale that a description names, if any: TAI, GPS, or a zone such as UTC+2."""
    words = re.split("[^a-z]+", description.lower())
    if "gps" in words:
        return tai_to_utc(time + _TAI_MINUS_GPS)
    if "tai" in words:
        return tai_to_utc(time)
    zone = re.search(_ZONE, description)
    if zone is None or "since" in words:  # the zone of an epoch is applied with the epoch
        return time
    offset = int(zone["hours"]) * HOUR + int(zone["minutes"] or 0) * MINUTE
    if zone["sign"] == "-":
        offset = -offset
    return time - offset * _SECOND


def are_time_units(text: str) -> bool:
    """Whether the text is meant as the full units of a numeric time, epoch included."""
    text = text.strip().lower()
    if re.search(r"\bsince\b", text) or units_in_words(text):
        return True
    return any(re.fullmatch(name, text) for name in _NAMED_UNITS)


def from_units(values: np.ndarray, units: str) -> np.ndarray:
    """Times from numbers in CF units or words, "decimal years", "mjd", "unix" or "excel". The scale is not applied.

    >>> str(from_units(np.array([1.5]), "days since 2000-01-01")[0])[:19]
    '2000-01-02T12:00:00'
    """
    if re.fullmatch(_DECIMAL_YEARS, units.strip().lower()):
        return from_decimal_years(values)
    step, epoch = _step_and_epoch(units)
    return _to_times(values * step + epoch)


@lru_cache(maxsize=64)
def _step_and_epoch(units: str) -> tuple[float, float]:
    """Both in seconds, the epoch from 2000."""
    text = (units_in_words(units) or units).strip().lower()
    for name, cf_units in _NAMED_UNITS.items():
        if re.fullmatch(name, text):
            text = cf_units
    text = re.sub(_TIME_SCALE, "", text)
    step_text, _, epoch_text = text.partition(" since ")
    step = _step_seconds(step_text.strip())
    epoch = _epoch_seconds(epoch_text.strip())
    is_gregorian = epoch > (_FIRST_GREGORIAN_YEAR - 2000) * YEAR
    if step is None or not is_gregorian:
        raise InputError(f"time_units {units!r} is not understood; write it like 'seconds since YYYY-MM-DD'")
    return step, epoch


def _step_seconds(text: str) -> float | None:
    for name, seconds in _SECONDS_PER_STEP.items():
        if re.fullmatch(name, text):
            return seconds
    return None


def _epoch_seconds(text: str) -> float:
    if re.fullmatch(r"\d{4}", text):
        text += "-01-01"
    order = "ymd" if text[:4].isdigit() else None
    return written_seconds(pd.Series([text], dtype="str"), order)[0]


def from_calendar(parts: dict[str, np.ndarray]) -> np.ndarray:
    """Times from a year and any of month, day, doy, hour, minute and second."""
    seconds = day_seconds(parts["year"], parts.get("month", 1), parts.get("day", 1))
    if "doy" in parts and "month" not in parts:
        seconds += (parts["doy"] - 1) * DAY
    seconds += parts.get("hour", 0) * HOUR
    seconds += parts.get("minute", 0) * MINUTE
    seconds += parts.get("second", 0)
    return _to_times(seconds)


def from_text(cells: pd.Series, order: str | None = None) -> np.ndarray:
    """Times from written dates; NaT for a cell that is none. Unless the dates settle it, `order` must."""
    for zone in (None, "UTC"):  # Arrow is far faster, if all cells are ISO 8601, either with a zone or without
        try:
            timestamps = pa.array(cells).cast(pa.timestamp("ns", zone))
            return within_years(timestamps.to_numpy(zero_copy_only=False))
        except pa.ArrowInvalid:
            continue
    return _to_times(written_seconds(cells, order))


def within_years(time: np.ndarray) -> np.ndarray:
    """The times in nanoseconds, with NaT for those too early or late to be anything but a fill value."""
    earliest = np.datetime64(str(FIRST_YEAR))
    latest = np.datetime64(str(LAST_YEAR))
    coarse = time.astype("datetime64[s]")  # nanoseconds would overflow
    is_plausible = (coarse > earliest) & (coarse < latest)
    time = np.where(is_plausible, time, np.array("NaT", time.dtype))
    return time.astype("datetime64[ns]")


def _to_times(seconds: np.ndarray) -> np.ndarray:
    """Times from seconds since 2000, to the microsecond that a float holds them to; NaT for fill values."""
    earliest = (FIRST_YEAR - 2000) * YEAR
    latest = (LAST_YEAR - 2000) * YEAR
    is_plausible = (seconds > earliest) & (seconds < latest)
    seconds = np.where(is_plausible, seconds, np.nan)
    whole = np.floor(seconds)
    fraction = np.round(seconds - whole, 6)
    return from_seconds(whole) + (from_seconds(fraction) - EPOCH)
