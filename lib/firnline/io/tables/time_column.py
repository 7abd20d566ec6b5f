"""Working out how a table gives its times: as timestamps, text, numbers, or parts in several columns."""

import re

import numpy as np
import pandas as pd

from firnline.column_names import CALENDAR_ROLES
from firnline.errors import InputError
from firnline.io.tables import dates
from firnline.io.tables.cells import RoleColumns
from firnline.io.tables.epoch_words import units_in_prose, units_in_words
from firnline.io.tables.numbers import holds_numbers, is_text
from firnline.io.tables.written_dates import to_months
from firnline.times import FIRST_YEAR, LAST_YEAR

_LAST_LIKELY_YEAR = 2100
"""A larger number is not taken for a decimal year unless the user says so."""

_COUNTING_WORD = r"(?i)\b(s|secs?|seconds|ms|hours|days?|delta)\b"
"""In a label, it says that the numbers are a count from some epoch, however much they look like years."""

_PACKED_DATE = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{6})?\.0"
"""A float that reads as yyyymmdd or yyyymmddhhmmss."""

_USUAL_UNITS = (
    "seconds since 2000-01-01",
    "seconds since 1970-01-01",
    "seconds since 2018-01-01",
    "seconds since 1985-01-01",
    "GPS seconds since 1980-01-06",
    "milliseconds since 1970-01-01",
    "microseconds since 1970-01-01",
    "nanoseconds since 1970-01-01",
)
_USUAL_DAY_UNITS = ("excel", "mjd", "days since 2000-01-01", "days since 1970-01-01", "days since 1950-01-01")
_MOST_DAYS = 100_000
_MOST_UNITS_SHOWN = 3
_FIRST_ALTIMETRY = np.datetime64("1975-01-01")

_PACKED = "yyyymmdd"
_DECIMAL_YEARS = "decimal years"
_SAMPLE_FOR_CLOCK = 100
_SAMPLE_FOR_PACKED_DATES = 200


def read_times(columns: RoleColumns) -> np.ndarray:
    """The UTC time of each row, or NaT."""
    if "time" not in columns:
        return _from_calendar(columns)
    cells = columns.cells("time")
    is_time_of_day = _is_time_of_day(cells)

    if cells.dtype.kind == "M":
        if cells.dt.tz:  # their own zone is the only one to apply, whatever the label says
            return dates.within_years(cells.dt.tz_convert(None).to_numpy())
        time = dates.within_years(cells.to_numpy())
    elif is_time_of_day and "date" in columns:
        days = columns.cells("date").astype("str").str.removesuffix(" 00:00:00")
        time = _from_text(columns, days + " " + cells)
    elif is_time_of_day and "year" in columns and "day" in columns:
        return _from_calendar(columns)
    elif holds_numbers(cells):
        return _from_numbers(columns, "time")
    else:
        time = _from_text(columns, cells)
    return dates.to_utc(time, columns.description("time"))


def _is_time_of_day(cells: pd.Series) -> bool:
    if not is_text(cells):
        return False
    starts_as_clock = cells.head(_SAMPLE_FOR_CLOCK).str.match(r"\d\d?:\d\d")
    return bool(starts_as_clock.any())


def _from_text(columns: RoleColumns, cells: pd.Series) -> np.ndarray:
    time = dates.from_text(cells, columns.options.date_order)
    columns.report_unread("time", cells, np.isnat(time), "date")
    return time


def _from_calendar(columns: RoleColumns) -> np.ndarray:
    """Times from a column of years and those of its parts. A year alone, or with a fraction, is a decimal year."""
    has_parts = "month" in columns or "doy" in columns
    if not has_parts or (columns.numbers("year") % 1 > 0).any():
        columns.labels["time"] = columns.labels["year"]
        return _from_numbers(columns, "year")

    parts = {}
    for role in CALENDAR_ROLES:
        if role not in columns:
            continue
        if role == "month" and not holds_numbers(columns.cells(role)):
            parts[role] = to_months(columns.cells(role))
        else:
            parts[role] = columns.numbers(role)
    time = dates.from_calendar(parts)
    if "time" not in columns:
        return time

    any_day = "2000-01-01"
    on_that_day = _from_text(columns, any_day + " " + columns.cells("time"))
    time_of_day = on_that_day - np.datetime64(any_day)
    return time + time_of_day


def _from_numbers(columns: RoleColumns, role: str) -> np.ndarray:
    values = columns.numbers(role)
    known = values[np.isfinite(values)]
    if not len(known):
        return np.full(len(values), "NaT", "datetime64[ns]")

    units = _time_units(columns, known)
    if units == _PACKED:
        digits = pd.Series(values).astype("Int64").astype("str")
        time = _from_text(columns, digits)
    else:
        time = dates.from_units(values, units)

    converted_count = np.count_nonzero(~np.isnat(time))
    if converted_count < len(known) / 2:
        span = f"between {FIRST_YEAR} and {LAST_YEAR}"
        raise InputError(f"as {units}, a time of {known[0]:g} is not {span}; check time_units")
    columns.raw.notes.append(f"Times are {units}.")
    if columns.options.time_units:  # the user's word overrules a time scale in the label
        return dates.to_utc(time, units)
    return dates.to_utc(time, f"{units} {columns.description('time')}")


def _time_units(columns: RoleColumns, values: np.ndarray) -> str:
    """The user's word, else the file's. Only years and packed dates speak for themselves."""
    label = columns.labels["time"]
    given = columns.options.time_units
    stated = _stated_units(columns)
    like_years = _look_like_years(values)
    labelled_as_years = re.search(r"(?i)y(ea)?r", label)
    labelled_as_count = re.search(_COUNTING_WORD, columns.description("time"))

    if like_years and labelled_as_years and not stated:
        return _DECIMAL_YEARS
    if given:
        if like_years and "since" in given:
            columns.raw.warnings.append(f"its times look like decimal years, but time_units says {given}")
        return units_in_words(given) or given
    if stated:
        return stated
    if like_years and not labelled_as_count:
        return _DECIMAL_YEARS
    in_comments = _units_in_comments(columns.raw.comments)
    if len(in_comments) == 1:
        return in_comments.pop()
    if not labelled_as_count and _look_like_packed_dates(values):
        return _PACKED

    raise InputError(
        f"the times in column {label!r} are numbers with no epoch ({values[0]:.12g}); set time_units, such as "
        f"{_likely_units(label, values)}"
    )


def _likely_units(label: str, values: np.ndarray) -> str:
    """Examples of units, with the date that each gives. None puts the data in the future, or before altimetry."""
    candidates = list(_USUAL_UNITS)
    if "delta" in label.lower():  # ICESat-2 has delta_time
        candidates.insert(0, "seconds since 2018-01-01")
    elif np.median(values) < _MOST_DAYS:
        candidates = list(_USUAL_DAY_UNITS) + candidates

    ends = np.percentile(values, [1, 99], method="nearest")  # a few may be fill values
    examples = []
    for units in dict.fromkeys(candidates):
        first, last = dates.from_units(ends, units)
        if first >= _FIRST_ALTIMETRY and last <= np.datetime64("now"):
            examples.append(f"{units!r} (they would start on {first.astype('datetime64[D]')})")
    return " or ".join(examples[:_MOST_UNITS_SHOWN]) or "'seconds since YYYY-MM-DD'"


def _stated_units(columns: RoleColumns) -> str | None:
    """The full units, epoch included, that the column's unit or its label gives."""
    label_as_words = columns.labels["time"].replace("_", " ")
    for text in (columns.unit("time"), label_as_words):
        if dates.are_time_units(text):
            return units_in_words(text) or text
    return None


def _units_in_comments(comments: str) -> set[str]:
    """Failing any that are understood, those in CF's form, so that the error can name them."""
    in_cf_form = {f"{step} since {epoch}" for step, epoch in re.findall(dates.SINCE, comments)}
    return units_in_prose(comments) or in_cf_form


def _look_like_years(values: np.ndarray) -> bool:
    """Whether all are years, but for one, or one in a hundred: a total at the foot of the table, say."""
    other_count = np.count_nonzero((values < FIRST_YEAR) | (values > _LAST_LIKELY_YEAR))
    allowed = max(1, len(values) // 100) if len(values) > 3 else 0
    return bool(other_count <= allowed)


def _look_like_packed_dates(values: np.ndarray) -> bool:
    step = len(values) // _SAMPLE_FOR_PACKED_DATES + 1
    return all(re.fullmatch(_PACKED_DATE, str(value)) for value in values[::step])
