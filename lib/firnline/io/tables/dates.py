"""UTC times from written dates, decimal years, and counts since an epoch."""

import re
from contextlib import suppress
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from firnline.errors import InputError
from firnline.io.tables.numbers import to_numbers
from firnline.times import DAY, EPOCH, YEAR, from_seconds

FIRST_YEAR, LAST_YEAR = 1900, 2200

# TAI − UTC was 10 s in 1972, and grew by 1 s at the start of each of these months (IERS Bulletin C).
_LEAP_MONTHS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01 "
    "1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS = np.array(_LEAP_MONTHS.split(), "datetime64[ns]")
_SECOND = np.timedelta64(1, "s")
_STEPS = {
    "n(ano)?s(ec(ond)?s?)?": 1e-9,
    "(us|micros)(ec(ond)?s?)?": 1e-6,
    "m(illi)?s(ec(ond)?s?)?": 1e-3,
    "s(ec(ond)?s?)?": 1,
    "min(ute)?s?": 60,
    "h((ou)?rs?)?": 3600,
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
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_RESPELLINGS = [
    (r"^(\d\d?:[\d:.]+) (\d.*)$", r"\2 \1"),
    (r"^'|\"|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", ""),
    (r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3"),
    (r"^(\d{4})[-/ ](\d\d?|[a-z]+)$", r"\1-\2-01"),
    (r"^(\d\d?|[a-z]+)[-/ ](\d{4})$", r"\2-\1-01"),
    (r"^([a-z]+)-(\d\d)$", r"01-\1-\2"),
]
_DATE = (
    r"^(?P<a>\d{1,4}|[a-z]{3,9})(?P<apart>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9})[-/., ]+(?P<c>\d{1,4})"
    r"(?:[t ,_]+(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:[.,](?P<fraction>\d+))?)? ?(?P<half>[ap]m)?)?"
    r" ?(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?$"
)
SINCE = r"(?i)\b([a-z]+)[ _]since[ _](\d{4}[-_]\d\d?[-_]\d\d?(?:[ T]\d\d?:[\d:.]*\d)?(?: ?(?:TAI|GPS))?)"
"""Units of time as they stand in running text."""


def tai_to_utc(time: np.ndarray) -> np.ndarray:
    """UTC from times labelled in TAI.

    >>> str(tai_to_utc(np.datetime64("2020-01-01T00:00:37")))
    '2020-01-01T00:00:00'
    """
    starts = _LEAPS + (11 + np.arange(len(_LEAPS))) * _SECOND
    return time - (10 + np.searchsorted(starts, time, side="right")) * _SECOND


def to_utc(time: np.ndarray, description: str) -> np.ndarray:
    """UTC from times on the scale that a description names, if any: TAI, GPS, or a zone such as UTC+2."""
    words = re.split("[^a-z]+", description.lower())
    if "tai" in words or "gps" in words:
        return tai_to_utc(time + 19 * ("gps" in words) * _SECOND)
    if "since" not in words and (zone := re.search(r"(?i)(?:utc|gmt) ?([-+])(\d\d?):?(\d\d)?", description)):
        return time - int(zone[1] + "1") * (int(zone[2]) * 3600 + int(zone[3] or 0) * 60) * _SECOND
    return time


def are_time_units(text: str) -> bool:
    """Whether the text is meant as the full units of a numeric time, epoch included."""
    return bool(re.search(r"\bsince\b", text, re.I) or re.fullmatch("|".join(_NAMED_UNITS), text.strip(), re.I))


def from_units(values: np.ndarray, units: str) -> np.ndarray:
    """Times from numbers in CF units, or in "decimal years", "mjd", "unix" or "excel". The scale is not applied.

    >>> str(from_units(np.array([1.5]), "days since 2000-01-01")[0])[:19]
    '2000-01-02T12:00:00'
    """
    if re.fullmatch(_DECIMAL_YEARS, units.strip().lower()):
        return from_decimal_years(values)
    step, epoch = _step_and_epoch(units)
    return _times(values * step + epoch)


@lru_cache(maxsize=64)
def _step_and_epoch(units: str) -> tuple[float, float]:
    """Both in seconds, the epoch from 2000."""
    text = units.strip().lower()
    text = next((full for name, full in _NAMED_UNITS.items() if re.fullmatch(name, text)), text)
    step, _, epoch = re.sub(r"\(?\b(tai|gps)\b\)?|^utc ", "", text).partition(" since ")
    seconds = next((length for name, length in _STEPS.items() if re.fullmatch(name, step.strip())), None)
    epoch = re.sub(r"^(\d{4})$", r"\1-01-01", epoch.strip())
    start = _written_seconds(pd.Series([epoch], dtype="str"), "ymd" if epoch[:4].isdigit() else None)[0]
    if seconds is None or not start > -417 * YEAR:  # before 1583 calendars differ
        raise InputError(f"time_units {units!r} is not understood; write it like 'seconds since 2000-01-01'")
    return seconds, start


def from_decimal_years(years: np.ndarray) -> np.ndarray:
    """Calendar decimal years: the fraction is of that year's own 365 or 366 days.

    >>> str(from_decimal_years(np.array([2012.5]))[0])[:19]
    '2012-07-02T00:00:00'
    """
    whole = np.floor(years)
    start, end = _day_seconds(whole, 1, 1), _day_seconds(whole + 1, 1, 1)
    return _times(np.round(start + (years - whole) * (end - start), 4))  # a float holds a year to 7 µs


def from_calendar(parts: dict[str, np.ndarray]) -> np.ndarray:
    """Times from a year and any of month, day, doy, hour, minute and second."""
    days = _day_seconds(parts["year"], parts.get("month", 1), parts.get("day", 1))
    if "month" not in parts:
        days += (parts.get("doy", 1) - 1) * DAY
    return _times(days + parts.get("hour", 0) * 3600 + parts.get("minute", 0) * 60 + parts.get("second", 0))


def from_text(cells: pd.Series, order: str | None = None) -> np.ndarray:
    """Times from written dates; NaT for a cell that is none. Unless the dates settle it, `order` must."""
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            return within_years(pa.array(cells).cast(pa.timestamp("ns", zone)).to_numpy(zero_copy_only=False))
    return _times(_written_seconds(cells, order))


def within_years(time: np.ndarray) -> np.ndarray:
    """The times in nanoseconds, with NaT for those too early or late to be anything but a fill value."""
    year = time.astype("datetime64[s]")
    sound = (year > np.datetime64(str(FIRST_YEAR))) & (year < np.datetime64(str(LAST_YEAR)))
    return np.where(sound, time, np.array("NaT", time.dtype)).astype("datetime64[ns]")


def _times(seconds: np.ndarray) -> np.ndarray:
    seconds = np.where((seconds > (FIRST_YEAR - 2000) * YEAR) & (seconds < (LAST_YEAR - 2000) * YEAR), seconds, np.nan)
    whole = np.floor(seconds)
    return from_seconds(whole) + (from_seconds(np.round(seconds - whole, 6)) - EPOCH)


def _day_seconds(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray:
    """Seconds from 2000 to the start of a day; NaN if the calendar has no such day."""
    sound = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(sound, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first, following = (
        (start.astype("datetime64[D]") - np.datetime64("2000-01-01")).astype(float) for start in (months, months + 1)
    )
    return np.where(sound & (first + day - 1 < following), (first + day - 1) * DAY, np.nan)


def _written_seconds(cells: pd.Series, order: str | None) -> np.ndarray:
    text = cells.str.normalize("NFKC").str.lower().str.strip()
    for pattern, plain in _RESPELLINGS:
        text = text.str.replace(pattern, plain, regex=True)
    found = pc.extract_regex(pa.array(text), _DATE)
    parts = pa.table(found.flatten(), [field.name for field in found.type]).to_pandas()
    return _days(parts, cells, order) + _clock(parts)


def _days(parts: pd.DataFrame, cells: pd.Series, order: str | None) -> np.ndarray:
    """The days under the one order of day, month and year that fits the dates."""
    readings = {name: _ordered(parts, name) for name in ("ymd", "dmy", "mdy")}
    full_year, named_month = parts["a"].str.len() == 4, (parts["a"] + parts["b"]).str.contains("[a-z]")
    plain = np.where(
        full_year, readings["ymd"], np.where(named_month, np.fmax(readings["dmy"], readings["mdy"]), np.nan)
    )
    if order:
        return np.where(np.isnan(readings[order]), plain, readings[order])
    if not (parts["apart"] == "-").any():  # nobody writes 19/03/25 for March 2019
        del readings["ymd"]
    options = np.array([np.where(np.isnan(plain), days, plain) for days in readings.values()])
    known = np.isfinite(options)
    fitting = options[(known == known.any(axis=0)).all(axis=1)]
    if not len(fitting):
        raise InputError("some dates have the day first and some the month; set date_order to dmy or mdy")
    if (unsure := np.flatnonzero(np.ptp(fitting, axis=0) > 0)).size:
        raise InputError(f"the date {cells.iloc[unsure[0]]!r} can be read two ways; set date_order to dmy, mdy or ymd")
    return fitting[0]


def _ordered(parts: pd.DataFrame, order: str) -> np.ndarray:
    year, month, day = (parts["abc"[order.index(letter)]] for letter in "ymd")
    number, digits = _counts(year), year.str.len().to_numpy()
    number = np.select([digits == 4, digits == 2], [number, number + np.where(number < 70, 2000, 1900)], np.nan)
    return _day_seconds(number, to_months(month), _counts(day))


def _counts(cells: pd.Series) -> np.ndarray:
    return to_numbers(cells.where(cells.str.isdigit()))


def to_months(cells: pd.Series) -> np.ndarray:
    """Months from 1 to 12, from their numbers or English names."""
    named = pc.index_in(pa.array(cells.str.lower().str[:3]), pa.array(_MONTHS)).to_numpy(zero_copy_only=False)
    return np.fmax(named + 1, _counts(cells))


def _clock(parts: pd.DataFrame) -> np.ndarray:
    """Seconds from the day's start to the time of day, in UTC."""
    hour, minute, second, zone_hour, zone_minute = (
        np.nan_to_num(_counts(parts[name])) for name in ("hour", "minute", "second", "zone_hour", "zone_minute")
    )
    sound = (hour <= 24) & (minute < 60) & (second <= 60)
    hour = np.select([parts["half"] == "am", parts["half"] == "pm"], [hour % 12, hour % 12 + 12], hour)
    zone = np.where(parts["sign"] == "-", -1, 1) * (zone_hour * 3600 + zone_minute * 60)
    return np.where(sound, hour * 3600 + minute * 60 + second + to_numbers("0." + parts["fraction"]) - zone, np.nan)
