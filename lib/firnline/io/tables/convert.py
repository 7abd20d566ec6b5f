"""From a raw table's cells to columns with firnline's names, types and units."""

import re

import numpy as np
import pandas as pd

from firnline.column_names import FLAG_ROLES
from firnline.errors import InputError
from firnline.io.raw import WGS84
from firnline.io.tables.cells import LENGTH_ROLES, MEASURED_ROLES, RoleColumns
from firnline.io.tables.numbers import to_flags, to_labels, to_numbers
from firnline.io.tables.time_column import read_times

_METRES_PER_UNIT = {
    "km|kilomet(er|re)s?": 1e3,
    "cm|centimet(er|re)s?": 1e-2,
    "mm|millimet(er|re)s?": 1e-3,
    "ft|f(ee|oo)t": 0.3048,
}
_SERIES_UNITS = {
    "Gt": r"(?i)\b(gt|gigaton(ne)?s?)\b",
    "km³": r"\bkm(\^?3|³)",
}
_DATUMS = {
    "the geoid": r"geoid|egm ?\d+|sea level|\b(m ?)?a\.? ?m?s\.? ?l\b|\bmsl\b|\bortho(metric)?\b",
    "the TOPEX ellipsoid": "topex|t/p",
    WGS84: "wgs|ellipsoid",
}
_REMARK_ON_DATUM = r"(?i)(?:above|relative to|vertical[ _]datum|referenced to)[^\n,;]{0,40}"
_MOST_DATUMS_SHOWN = 4


class Converter(RoleColumns):
    """Reads the columns that `labels` names by role, and adds what it finds to the raw table's account."""

    def table(self) -> pd.DataFrame:
        """The converted columns. Rows with gaps are still there."""
        columns: dict[str, np.ndarray | pd.Series] = {"time": read_times(self)}
        for role in self.labels:
            if role in ("lat", "lon"):
                columns[role] = self._degrees(role)
            elif role in LENGTH_ROLES:
                columns[role] = self._metres(role)
            elif role in MEASURED_ROLES:
                columns[role] = self.numbers(role)
            elif role in ("mission", "beam"):
                columns[role] = to_labels(self.cells(role))
            elif role == "track":
                columns[role] = self._tracks()
            elif role in FLAG_ROLES:
                flags = self._flags(role)
                if flags is not None:
                    columns[role] = flags
        table = pd.DataFrame(columns, self.raw.table.index, copy=False)
        return self._with_whole_error(self._with_whole_tide(table))

    def datum(self) -> str:
        """What the heights are measured from, by their label, a column of datums, or the lines above the table."""
        in_column = self._texts_of_datum_column()
        in_comments = re.findall(_REMARK_ON_DATUM, self.raw.comments)
        for text in [self.description("h"), *in_column, *in_comments]:
            datum = _datum_named_in(text)
            if datum:
                return datum
        return self.raw.datum

    def series_units(self) -> str:
        """Metres, unless the file says that its series is of mass or volume."""
        text = self.description("dh")
        if not self.raw.has_header:
            text += self.raw.comments
        for unit, pattern in _SERIES_UNITS.items():
            if re.search(pattern, text):
                return unit
        return "m"

    def _with_whole_tide(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table's own `tide`, else the ocean tide plus the dynamic atmospheric correction."""
        if "tide" in table:
            if "dac" in table:
                self.raw.notes.append("tide is taken to include dac; if it does not, map it to tide_ocean in columns.")
        elif "tide_ocean" in table:
            atmosphere = table["dac"].fillna(0) if "dac" in table else 0
            table = table.assign(tide=table["tide_ocean"] + atmosphere)
        return _without(table, "tide_ocean", "dac")

    def _with_whole_error(self, table: pd.DataFrame) -> pd.DataFrame:
        """ICESat-2 gives the error of the fit and that of the geolocation apart. They are independent."""
        if "h_error" in table and "sigma_geo_h" in table:
            table = table.assign(h_error=np.hypot(table["h_error"], table["sigma_geo_h"].fillna(0)))
            self.raw.notes.append("h_error includes sigma_geo_h.")
        return _without(table, "sigma_geo_h")

    def _tracks(self) -> pd.Series:
        """The ids of the tracks. A reference track that is flown in several cycles gets one for each."""
        tracks = _track_ids(self.cells("track"))
        if "cycle" not in self:
            return tracks
        visits = pd.DataFrame({"track": tracks, "cycle": _track_ids(self.cells("cycle"))})
        visit_of_row = visits.groupby(["cycle", "track"], dropna=False).ngroup()
        if visit_of_row.nunique() == tracks.nunique(dropna=False):
            return tracks
        # As text, they mean the same in every file.
        _, first_rows = np.unique(visit_of_row, return_index=True)
        names = [f"{track} in cycle {cycle}" for track, cycle in visits.iloc[first_rows].itertuples(index=False)]
        return pd.Series(names, dtype="str").take(visit_of_row).set_axis(tracks.index)

    def _texts_of_datum_column(self) -> list[str]:
        """Its distinct entries. It is an error if they name more than one datum."""
        if "datum" not in self:
            return []
        texts = [str(cell) for cell in self.cells("datum").dropna().unique()]
        datums = {_datum_named_in(text) for text in texts} - {None}
        if len(datums) > 1:
            shown = ", ".join(texts[:_MOST_DATUMS_SHOWN])
            raise InputError(f"its heights mix vertical datums ({shown}); convert them to WGS84")
        return texts

    def _degrees(self, role: str) -> np.ndarray:
        """Degrees north or east, from radians too, and from unsigned degrees that the label calls south or west."""
        values = self.numbers(role)
        description = self.description(role).lower()
        if re.search(r"\brad(ians?)?\b", description):
            values = np.degrees(values)
        says_south_or_west = re.search(r"(\b|deg)(s|south|w|west)\b", description)
        says_north_or_east = re.search(r"\b(n|north|e|east)\b", description)
        if says_south_or_west and not says_north_or_east and not (values < 0).any():
            return -values
        return values

    def _metres(self, role: str) -> np.ndarray:
        """Metres, from the unit that the column states. A negative error stands for a missing one."""
        values = self.numbers(role)
        description = self.description(role).lower()
        states_unit = self.unit(role) or re.search(r"\b[ckm]?m\b", description)
        if role == "dh_error" and not states_unit:
            description = self.description("dh").lower()
        for unit, metres in _METRES_PER_UNIT.items():
            found = re.search(rf"\b({unit})\b(?!\^)", description)  # km^3 is no length
            if found:
                self.raw.notes.append(f"{role} was converted from {found[0]} to m.")
                values = values * metres
        if role.endswith("_error"):
            return np.where(values < 0, np.nan, values)
        return values

    def _flags(self, role: str) -> np.ndarray | None:
        cells = self.cells(role)
        has_height = self.cells("h").notna()
        cells = cells.where(has_height, cells.iloc[0])  # rows with no height will go, whatever their flag
        flags = to_flags(cells)
        if flags is None:
            self.raw.warnings.append(f"column {self.labels[role]!r} is not all true or false, and was left out")
        return flags


def _without(table: pd.DataFrame, *names: str) -> pd.DataFrame:
    present = [name for name in names if name in table]
    return table.drop(columns=present) if present else table


def _track_ids(cells: pd.Series) -> pd.Series:
    """Whole numbers where the ids all are, else text."""
    if pd.api.types.is_integer_dtype(cells) and not cells.hasnans:
        return cells.astype(np.int64)
    labels = to_labels(cells)
    distinct = labels.drop_duplicates().dropna()
    if distinct.str.fullmatch(r"-?\d{1,15}").all():  # a float holds 15 digits exactly
        return pd.Series(to_numbers(labels), cells.index)
    return labels


def _datum_named_in(text: str) -> str | None:
    for datum, pattern in _DATUMS.items():
        if re.search(pattern, text, re.IGNORECASE):
            return datum
    return None
