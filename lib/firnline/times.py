"""Times are UTC, held as `datetime64[ns]` with no zone. Rates are per year of 365.25 days."""

from typing import Any

import numpy as np
import pandas as pd

from firnline.errors import InputError

DAY = 86_400.0
YEAR = 365.25 * DAY
EPOCH = np.datetime64("2000-01-01", "ns")

FIRST_YEAR = 1900
LAST_YEAR = 2200
"""A number outside these years is a fill value, or a time in other units."""

_ACCEPTED = "give datetimes, ISO text such as 2012-07-31T12:00, or decimal years such as 2012.58"


def as_times(values: Any) -> np.ndarray:
    """UTC times, in the shape of `values`, from datetimes, ISO text or calendar decimal years.

    A time with no zone is taken as UTC, and a missing value gives NaT. Any other number is refused,
    since its unit and epoch cannot be known.

    >>> as_times(["2012-07-02T02:00+02:00"]) == as_times([2012.5])
    array([ True])
    """
    if isinstance(getattr(values, "dtype", None), pd.DatetimeTZDtype):
        return pd.DatetimeIndex(values).tz_convert(None).as_unit("ns").to_numpy()
    values = np.asarray(values)
    if values.dtype == "datetime64[ns]":
        return values
    numbers = _as_numbers(values)
    if numbers is None:
        return _parsed_times(values)
    not_years = (numbers <= FIRST_YEAR) | (numbers >= LAST_YEAR)
    if not not_years.any():
        return from_decimal_years(numbers)
    if all(isinstance(value, str) for value in values[not_years]):  # 20120731 is ISO text too
        return _parsed_times(values)
    raise InputError(f"the time {numbers[not_years][0]:g} is not a year from {FIRST_YEAR} to {LAST_YEAR}; {_ACCEPTED}")


def as_years(values: Any) -> np.ndarray:
    """A time axis in years. Times go through `to_years`; numbers are years already, counted from any origin.

    >>> as_years(["2004-01-01"]).tolist(), as_years([0, 0.5]).tolist()
    ([2004.0], [0.0, 0.5])
    """
    if isinstance(getattr(values, "dtype", None), pd.DatetimeTZDtype):
        return to_years(values)
    numbers = _as_numbers(np.asarray(values))
    if numbers is None or (np.abs(numbers) >= LAST_YEAR).any():
        return to_years(values)
    return numbers


def _as_numbers(values: np.ndarray) -> np.ndarray | None:
    """The values as floats, or None if they are not all numbers."""
    if values.dtype.kind in "iuf":
        return values.astype(float, copy=False)
    if values.dtype.kind not in "OU":
        return None
    if pd.api.types.infer_dtype(values.ravel()).startswith(("date", "timedelta")):
        return None
    try:
        return np.where(pd.isna(values), "nan", values).astype(float)
    except (TypeError, ValueError):
        return None


def _parsed_times(values: np.ndarray) -> np.ndarray:
    """Times from ISO text, from datetime objects, or from `datetime64` in another unit."""
    if values.dtype.kind not in "MOU":
        raise InputError(f"values of type {values.dtype} are not times; {_ACCEPTED}")
    flat = values.ravel()
    parsed = pd.to_datetime(flat, format="ISO8601", utc=True, errors="coerce").tz_convert(None)
    unreadable = parsed.isna() & pd.notna(flat)
    out_of_range = (parsed < pd.Timestamp.min) | (parsed > pd.Timestamp.max)
    for value in flat[unreadable | out_of_range]:
        if str(value).strip() not in ("", "NaT"):
            raise InputError(f"the time {str(value)!r} is not understood; {_ACCEPTED}")
    return parsed.as_unit("ns").to_numpy().reshape(values.shape)


def to_seconds(time: Any) -> np.ndarray:
    """Seconds since 2000-01-01, leap seconds not counted."""
    return (as_times(time) - EPOCH) / np.timedelta64(1, "s")


def from_seconds(seconds: Any, epoch: np.datetime64 = EPOCH) -> np.ndarray:
    """The times that lie `seconds` after `epoch`; NaN gives NaT."""
    nanoseconds = np.round(np.asarray(seconds, float) * 1e9)
    return epoch + nanoseconds.astype("timedelta64[ns]")


def to_years(time: Any) -> np.ndarray:
    """A uniform time axis for rates: 2000 plus the years of 365.25 days since 2000-01-01.

    It stays within a day of the calendar's decimal year.

    >>> float(to_years("2004-01-01"))
    2004.0
    """
    return 2000 + to_seconds(time) / YEAR


def from_years(years: Any) -> np.ndarray:
    """The inverse of `to_years`."""
    years_since_epoch = np.asarray(years, float) - 2000
    return from_seconds(years_since_epoch * YEAR)


def from_decimal_years(years: Any) -> np.ndarray:
    """Times from calendar decimal years, whose fraction is of that year's own 365 or 366 days.

    NaN, and a year outside `FIRST_YEAR` to `LAST_YEAR`, give NaT.

    >>> str(from_decimal_years(np.array([2012.5]))[0])[:19]
    '2012-07-02T00:00:00'
    """
    years = np.asarray(years, float)
    plausible = (years > FIRST_YEAR) & (years < LAST_YEAR)
    years = np.where(plausible, years, 2000.0)
    whole_years = np.floor(years)
    calendar_year = (whole_years - 1970).astype(np.int64).astype("datetime64[Y]")
    year_start = to_seconds(calendar_year.astype("datetime64[ns]"))
    year_end = to_seconds((calendar_year + 1).astype("datetime64[ns]"))
    seconds = year_start + (years - whole_years) * (year_end - year_start)
    # A float holds a year only to 7 µs, so the time is rounded to 0.1 ms.
    ticks = np.round(seconds * 1e4).astype(np.int64)
    times = EPOCH + ticks * np.timedelta64(100, "us")
    return np.where(plausible, times, np.datetime64("NaT", "ns"))
