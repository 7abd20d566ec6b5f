"""From a raw table's cells to columns with firnline's names, types and units."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firnline.column_names import CALENDAR_ROLES, split_label
from firnline.errors import InputError
from firnline.io.options import Options
from firnline.io.raw import Raw
from firnline.io.tables import dates
from firnline.io.tables.numbers import (
    MISSING,
    decimal_marks,
    holds_numbers,
    is_text,
    to_flags,
    to_labels,
    to_numbers,
    without_fills,
)

_LENGTHS = ("x", "y", "h", "h_error", "altitude", "dh", "dh_error")
_NUMBERS = ("lat", "lon", *_LENGTHS, "backscatter")
_METRES = {
    "km|kilomet(er|re)s?": 1e3,
    "cm|centimet(er|re)s?": 1e-2,
    "mm|millimet(er|re)s?": 1e-3,
    "ft|f(ee|oo)t": 0.3048,
}
_GEOID = r"geoid|egm ?\d+|sea level|\b(m ?)?a\.? ?m?s\.? ?l\b|\bmsl\b|\bortho(metric)?\b"


@dataclass
class Converter:
    """Reads the columns that `labels` names by role, and adds what it finds to the raw table's account."""

    raw: Raw
    labels: dict[str, str]
    options: Options

    def __post_init__(self) -> None:
        numeric = {
            label: self.raw.table[label] for role, label in self.labels.items() if role in (*_NUMBERS, *CALENDAR_ROLES)
        }
        if "time" in self.labels and holds_numbers(self._cells("time")):
            numeric[self.labels["time"]] = self._cells("time")
        self._marks = dict.fromkeys(numeric, self.options.decimal) if self.options.decimal else decimal_marks(numeric)
        if "," in self._marks.values():
            self.raw.notes.append("Numbers have a decimal comma.")

    def table(self) -> pd.DataFrame:
        """The converted columns. Rows with gaps are still there."""
        columns: dict[str, np.ndarray | pd.Series] = {"time": self._time()}
        for role in self.labels:
            if role in _NUMBERS:
                columns[role] = self._in_our_units(role, self._numbers(role))
            elif role in ("mission", "beam", "track"):
                columns[role] = _track(self._cells(role)) if role == "track" else to_labels(self._cells(role))
            elif role in ("ascending", "relocated") and (flags := self._flags(role)) is not None:
                columns[role] = flags
        return pd.DataFrame(columns, self.raw.table.index, copy=False)

    def datum(self) -> str:
        """What the heights are measured from, by their label, a column of datums, or the lines above the table."""
        above = re.findall(r"(?i)(?:above|relative to|vertical[ _]datum|referenced to)[^\n,;]{0,40}", self.raw.comments)
        stated = list(self._cells("datum").dropna().unique()) if "datum" in self.labels else []
        datums = {_datum(str(text)) for text in stated} - {None}
        if len(datums) > 1:
            raise InputError(
                f"its heights mix vertical datums ({', '.join(map(str, stated[:4]))}); convert them to WGS84"
            )
        return next(filter(None, [_datum(self._described("h")), *datums, *map(_datum, above)]), self.raw.datum)

    def series_units(self) -> str:
        """Metres, unless the file says that its series is of mass or volume."""
        text = self._described("dh") + ("" if self.raw.has_header else self.raw.comments)
        kinds = {"Gt": r"(?i)\b(gt|gigaton(ne)?s?)\b", "km³": r"\bkm(\^?3|³)"}
        return next((unit for unit, pattern in kinds.items() if re.search(pattern, text)), "m")

    def _cells(self, role: str) -> pd.Series:
        cells = self.raw.table[self.labels[role]]
        return cells.astype("str") if cells.dtype.kind == "O" else cells

    def _unit(self, role: str) -> str:
        return self.raw.units.get(self.labels[role]) or split_label(self.labels[role])[1]

    def _described(self, role: str) -> str:
        """The column's label and unit, as words."""
        return f"{self.labels[role]} {self.raw.units.get(self.labels[role], '')}".replace("_", " ")

    def _numbers(self, role: str) -> np.ndarray:
        values = to_numbers(self._cells(role), self._marks.get(self.labels[role], "."))
        self._report_unread(role, self._cells(role), np.isnan(values), "number")
        return without_fills(values, codes=role not in ("x", "y"))

    def _report_unread(self, role: str, cells: pd.Series, failed: np.ndarray, kind: str) -> None:
        """Warn of cells that hold something, but no `kind`. If most of a needed column does, it is misnamed."""
        if not is_text(cells) or not failed.any():
            return
        unread = cells[failed].dropna()
        unread = unread[~unread.str.fullmatch(MISSING)]
        if len(unread):
            problem = f"{len(unread):,} cell(s) of column {self.labels[role]!r} hold no {kind}: {unread.iloc[0][:40]!r}"
            if 2 * len(unread) > len(cells) and role in ("time", "lat", "lon", "x", "y", "h", "dh"):
                raise InputError(f"{problem}; check columns and {'date_order' if kind == 'date' else 'decimal'}")
            self.raw.warnings.append(problem)

    def _in_our_units(self, role: str, values: np.ndarray) -> np.ndarray:
        text = self._described(role).lower()
        if role == "dh_error" and not self._unit(role) and not re.search(r"\b[ckm]?m\b", text):
            text = self._described("dh").lower()
        if role in ("lat", "lon"):
            values = np.degrees(values) if re.search(r"\brad(ians?)?\b", text) else values
            backwards = re.search(r"(\b|deg)(s|south|w|west)\b", text) and not re.search(r"\b(n|north|e|east)\b", text)
            return -values if backwards and not (values < 0).any() else values
        for unit, metres in _METRES.items():
            if role in _LENGTHS and (found := re.search(rf"\b({unit})\b(?!\^)", text)):
                self.raw.notes.append(f"{role} was converted from {found[0]} to m.")
                values = values * metres
        return np.where(values < 0, np.nan, values) if role.endswith("_error") else values

    def _flags(self, role: str) -> np.ndarray | None:
        cells = self._cells(role)
        flags = to_flags(cells.where(self._cells("h").notna(), cells.iloc[0]))  # rows with no height will go
        if flags is None:
            self.raw.warnings.append(f"column {self.labels[role]!r} is not all true or false, and was left out")
        return flags

    def _time(self) -> np.ndarray:
        if "time" not in self.labels or (self._is_clock() and "date" not in self.labels and "day" in self.labels):
            return self._from_calendar()
        cells = self._cells("time")
        if cells.dtype.kind == "M":
            time = dates.within_years((cells.dt.tz_convert(None) if cells.dt.tz else cells).to_numpy())
        elif self._is_clock() and "date" in self.labels:
            time = self._from_text(self._cells("date").astype("str").str.removesuffix(" 00:00:00") + " " + cells)
        elif holds_numbers(cells):
            return self._from_numbers(self._numbers("time"))
        else:
            time = self._from_text(cells)
        return dates.to_utc(time, self._described("time"))

    def _is_clock(self) -> bool:
        cells = self._cells("time").head(100)
        return is_text(cells) and bool(cells.str.match(r"\d\d?:\d\d").any())

    def _from_text(self, cells: pd.Series) -> np.ndarray:
        time = dates.from_text(cells, self.options.date_order)
        self._report_unread("time", cells, np.isnat(time), "date")
        return time

    def _from_calendar(self) -> np.ndarray:
        if not {"month", "doy"} & set(self.labels) or (self._numbers("year") % 1 > 0).any():
            self.labels["time"] = self.labels["year"]
            return self._from_numbers(self._numbers("year"))
        named = "month" in self.labels and not holds_numbers(self._cells("month"))
        parts = {
            role: self._numbers(role)
            for role in CALENDAR_ROLES
            if role in self.labels and (role != "month" or not named)
        }
        time = dates.from_calendar(parts | ({"month": dates.to_months(self._cells("month"))} if named else {}))
        if "time" in self.labels:
            return time + (self._from_text("2000-01-01 " + self._cells("time")) - np.datetime64("2000-01-01"))
        return time

    def _from_numbers(self, values: np.ndarray) -> np.ndarray:
        known = values[np.isfinite(values)]
        if not len(known):
            return np.full(len(values), "NaT", "datetime64[ns]")
        units = self._time_units(known)
        if units == "yyyymmdd":
            time = self._from_text(pd.Series(values).astype("Int64").astype("str"))
        else:
            time = dates.from_units(values, units)
        if 2 * np.isnat(time).sum() > 2 * len(values) - len(known):
            raise InputError(f"as {units}, a time of {known[0]:g} is not between 1900 and 2200; check time_units")
        self.raw.notes.append(f"Times are {units}.")
        return dates.to_utc(time, units if self.options.time_units else f"{units} {self._described('time')}")

    def _time_units(self, values: np.ndarray) -> str:
        """The user's word, else the file's. Only years and packed dates speak for themselves."""
        label, unit = self.labels["time"], self._unit("time")
        stated = [text for text in (unit, label.replace("_", " ")) if dates.are_time_units(text)]
        counted = re.search(r"(?i)\b(s|secs?|seconds|ms|hours|days?|delta)\b", self._described("time"))
        strays = ((values < dates.FIRST_YEAR) | (values > 2100)).sum()
        year_like = not strays or (len(values) > 3 and strays <= max(1, len(values) // 100))  # a total, say
        if year_like and not stated and re.search(r"(?i)y(ea)?r", label):
            return "decimal years"
        if given := self.options.time_units:
            if year_like and "since" in given:
                self.raw.warnings.append(f"its times look like decimal years, but time_units says {given}")
            return given
        if stated or (year_like and not counted):
            return stated[0] if stated else "decimal years"
        above = {
            f"{step} since {epoch.replace('_', '-')}" for step, epoch in re.findall(dates.SINCE, self.raw.comments)
        }
        if len(above) == 1:
            return above.pop()
        packed = r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{6})?\.0"
        if not counted and all(re.fullmatch(packed, str(value)) for value in values[:: len(values) // 200 + 1]):
            return "yyyymmdd"
        epoch = "seconds since 2018-01-01" if "delta" in label.lower() else "seconds since 2000-01-01"
        raise InputError(
            f"the times in column {label!r} are numbers with no epoch ({values[0]:.12g}); set time_units, such as "
            f"'{epoch}', or 'excel' for a spreadsheet's serial dates"
        )


def _track(cells: pd.Series) -> pd.Series:
    """Whole numbers where the ids all are, else text."""
    if pd.api.types.is_integer_dtype(cells) and not cells.hasnans:
        return cells.astype(np.int64)
    labels = to_labels(cells)
    whole = labels.drop_duplicates().dropna().str.fullmatch(r"-?\d{1,15}").all()
    return pd.Series(to_numbers(labels), cells.index) if whole else labels


def _datum(text: str) -> str | None:
    kinds = {"the geoid": _GEOID, "the TOPEX ellipsoid": "topex|t/p", "the WGS84 ellipsoid": "wgs|ellipsoid"}
    return next((name for name, pattern in kinds.items() if re.search(pattern, text, re.IGNORECASE)), None)
