"""A raw table's columns, looked up by role."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firnline.column_names import CALENDAR_ROLES, ESSENTIAL_ROLES, split_label
from firnline.errors import InputError
from firnline.io.options import Options
from firnline.io.raw import Raw
from firnline.io.tables.numbers import MISSING, decimal_marks, holds_numbers, is_text, to_numbers, without_fills

_TIDE_ROLES = ("tide", "tide_removed", "tide_ocean", "dac")
LENGTH_ROLES = ("x", "y", "h", "h_error", "sigma_geo_h", "altitude", "dh", "dh_error", *_TIDE_ROLES)
MEASURED_ROLES = ("lat", "lon", *LENGTH_ROLES, "backscatter", "leading_edge_width")

_LONGEST_CELL_SHOWN = 40


@dataclass
class RoleColumns:
    """The columns that `labels` names by role. What is found in them is added to the raw table's account."""

    raw: Raw
    labels: dict[str, str]
    options: Options

    def __post_init__(self) -> None:
        self._decimal_marks = self._find_decimal_marks()
        if "," in self._decimal_marks.values():
            self.raw.notes.append("Numbers have a decimal comma.")

    def __contains__(self, role: str) -> bool:
        return role in self.labels

    def cells(self, role: str) -> pd.Series:
        """The column as it stands, but that Python objects and categories become text."""
        cells = self.raw.table[self.labels[role]]
        if cells.dtype.kind != "O":
            return cells
        try:
            return cells.astype("str")
        except UnicodeError:
            raise InputError(f"column {self.labels[role]!r} holds binary data, not {role}; check columns") from None

    def unit(self, role: str) -> str:
        """The unit that the file or the label states, or ""."""
        label = self.labels[role]
        _, unit_in_label = split_label(label)
        return self.raw.units.get(label) or unit_in_label

    def description(self, role: str) -> str:
        """The column's label and unit, as words."""
        label = self.labels[role]
        unit = self.raw.units.get(label, "")
        return f"{label} {unit}".replace("_", " ")

    def numbers(self, role: str) -> np.ndarray:
        """The column as floats in its own unit, with NaN for fill values and for cells that are no number."""
        cells = self.cells(role)
        mark = self._decimal_marks.get(self.labels[role], ".")
        values = to_numbers(cells, mark)
        self.report_unread(role, cells, np.isnan(values), "number")
        is_map_position = role in ("x", "y")  # where −9999 may be true
        return without_fills(values, codes=not is_map_position)

    def report_unread(self, role: str, cells: pd.Series, failed: np.ndarray, kind: str) -> None:
        """Warn of cells that hold something, but no `kind`. If most of a needed column does, it is misnamed."""
        if not is_text(cells) or not failed.any():
            return
        unread = cells[failed].dropna()
        unread = unread[~unread.str.fullmatch(MISSING)]
        if unread.empty:
            return
        example = unread.iloc[0][:_LONGEST_CELL_SHOWN]
        problem = f"{len(unread):,} cell(s) of column {self.labels[role]!r} hold no {kind}: {example!r}"
        if role in ESSENTIAL_ROLES and len(unread) > len(cells) / 2:
            option = "date_order" if kind == "date" else "decimal"
            raise InputError(f"{problem}; check columns and {option}")
        self.raw.warnings.append(problem)

    def _find_decimal_marks(self) -> dict[str, str]:
        numeric = {}
        for role, label in self.labels.items():
            if role in MEASURED_ROLES or role in CALENDAR_ROLES:
                numeric[label] = self.raw.table[label]
        if "time" in self and holds_numbers(self.cells("time")):
            numeric[self.labels["time"]] = self.cells("time")
        if self.options.decimal:
            return dict.fromkeys(numeric, self.options.decimal)
        return decimal_marks(numeric)
