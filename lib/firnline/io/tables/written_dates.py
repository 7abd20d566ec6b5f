"""Dates and times of day as people write them, in any order of day, month and year.

Results are seconds since 2000-01-01 in UTC, with NaN for a cell that is no date.
"""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from firnline.errors import InputError
from firnline.io.tables.numbers import to_numbers
from firnline.times import DAY

MINUTE = 60
HOUR = 3600

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]

_CENTURY_PIVOT = 70
"""A year of two digits lies between 1970 and 2069."""

_RESPELLINGS = [
    (r"^(\d\d?:[\d:.]+) (\d.*)$", r"\2 \1"),  # the time of day comes first
    (r"^'|\"|^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", ""),  # quotes, or a weekday
    (r"^(\d{4})(\d\d)(\d\d)[t _]?(\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),  # 20190305T102030
    (r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3"),  # 20190305
    (r"^(\d{4})[-/ ](\d\d?|[a-z]+)$", r"\1-\2-01"),  # 2019-03
    (r"^(\d\d?|[a-z]+)[-/ ](\d{4})$", r"\2-\1-01"),  # Mar 2019
    (r"^([a-z]+)-(\d\d)$", r"01-\1-\2"),  # Mar-19
]

_DATE_FIELDS = ("left", "middle", "right")
_DATE = r"(?P<left>\d{1,4}|[a-z]{3,9})(?P<separator>[-/. ]) ?(?P<middle>\d\d?|[a-z]{3,9})[-/., ]+(?P<right>\d{1,4})"
_CLOCK = r"(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:[.,](?P<fraction>\d+))?)? ?(?P<half>[ap]m)?"
_ZONE = r"(?:z|utc|gmt)? ?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
_DATE_AND_TIME = rf"^{_DATE}(?:[t ,_]+{_CLOCK})? ?{_ZONE}$"


def written_seconds(cells: pd.Series, order: str | None) -> np.ndarray:
    """The times that the cells spell out. Unless the dates settle their order, `order` must."""
    text = cells.str.normalize("NFKC").str.lower().str.strip()
    for pattern, plain in _RESPELLINGS:
        text = text.str.replace(pattern, plain, regex=True)
    matches = pc.extract_regex(pa.array(text), _DATE_AND_TIME)
    names = [field.name for field in matches.type]
    fields = pa.table(matches.flatten(), names).to_pandas()
    return _start_of_days(fields, cells, order) + _time_of_day(fields)


def day_seconds(year: np.ndarray, month: np.ndarray | int, day: np.ndarray | int) -> np.ndarray:
    """Seconds from 2000 to the start of a day; NaN if the calendar has no such day."""
    month_exists = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12)
    months_since_1970 = np.where(month_exists, (year - 1970) * 12 + month - 1, 0)
    months = months_since_1970.astype(np.int64).astype("datetime64[M]")
    days = _days_since_2000(months) + day - 1
    day_exists = month_exists & (day >= 1) & (days < _days_since_2000(months + 1))
    return np.where(day_exists, days * DAY, np.nan)


def _days_since_2000(months: np.ndarray) -> np.ndarray:
    elapsed = months.astype("datetime64[D]") - np.datetime64("2000-01-01")
    return elapsed.astype(float)


def to_months(cells: pd.Series) -> np.ndarray:
    """Months from 1 to 12, from their numbers or English names."""
    abbreviations = pa.array(cells.str.lower().str[:3])
    place_of_name = pc.index_in(abbreviations, pa.array(MONTHS)).to_numpy(zero_copy_only=False)
    return np.fmax(place_of_name + 1, _whole_numbers(cells))


def _whole_numbers(cells: pd.Series) -> np.ndarray:
    return to_numbers(cells.where(cells.str.isdigit()))


def _start_of_days(fields: pd.DataFrame, cells: pd.Series, order: str | None) -> np.ndarray:
    """The days under the one order of day, month and year that fits the dates."""
    by_order = {name: _in_order(fields, name) for name in ("ymd", "dmy", "mdy")}

    # A date that starts with a full year, or that names its month, can be read only one way.
    starts_with_year = fields["left"].str.len() == 4
    names_month = (fields["left"] + fields["middle"]).str.contains("[a-z]")
    by_month_name = np.where(names_month, np.fmax(by_order["dmy"], by_order["mdy"]), np.nan)
    evident = np.where(starts_with_year, by_order["ymd"], by_month_name)
    if order:
        return _filled_from(by_order[order], evident)

    if not (fields["separator"] == "-").any():  # nobody writes 19/03/25 for March 2019
        del by_order["ymd"]
    candidates = np.array([_filled_from(evident, days) for days in by_order.values()])
    is_read = np.isfinite(candidates)
    is_readable = is_read.any(axis=0)
    reads_every_date = (is_read == is_readable).all(axis=1)
    fitting = candidates[reads_every_date]
    if not len(fitting):
        raise InputError("some dates have the day first and some the month; set date_order to dmy or mdy")
    ambiguous_rows = np.flatnonzero(np.ptp(fitting, axis=0) > 0)
    if ambiguous_rows.size:
        example = cells.iloc[ambiguous_rows[0]]
        raise InputError(f"the date {example!r} can be read two ways; set date_order to dmy, mdy or ymd")
    return fitting[0]


def _filled_from(values: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), fallback, values)


def _in_order(fields: pd.DataFrame, order: str) -> np.ndarray:
    """The start of each day, if its three fields are in an order such as "dmy"."""
    field_of = dict(zip(order, _DATE_FIELDS, strict=True))
    year = _years(fields[field_of["y"]])
    month = to_months(fields[field_of["m"]])
    day = _whole_numbers(fields[field_of["d"]])
    return day_seconds(year, month, day)


def _years(cells: pd.Series) -> np.ndarray:
    """Years from four digits or two."""
    number = _whole_numbers(cells)
    digits = cells.str.len().to_numpy()
    century = np.where(number < _CENTURY_PIVOT, 2000, 1900)
    return np.select([digits == 4, digits == 2], [number, century + number], np.nan)


def _time_of_day(fields: pd.DataFrame) -> np.ndarray:
    """Seconds from the day's start to the time of day, in UTC."""

    def number_or_zero(name: str) -> np.ndarray:
        return np.nan_to_num(_whole_numbers(fields[name]))

    hour = number_or_zero("hour")
    minute = number_or_zero("minute")
    second = number_or_zero("second")
    fraction = to_numbers("0." + fields["fraction"])
    is_on_clock = (hour <= 24) & (minute < 60) & (second <= 60)  # 24:00 and a leap second exist

    hour = np.where(fields["half"] == "am", hour % 12, hour)
    hour = np.where(fields["half"] == "pm", hour % 12 + 12, hour)
    local_seconds = hour * HOUR + minute * MINUTE + second + fraction

    zone_sign = np.where(fields["sign"] == "-", -1, 1)
    zone_seconds = number_or_zero("zone_hour") * HOUR + number_or_zero("zone_minute") * MINUTE
    return np.where(is_on_clock, local_seconds - zone_sign * zone_seconds, np.nan)
