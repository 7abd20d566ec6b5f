"""Finding the table in the first lines of a text: its separator, its header and its first row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

from firnline.column_names import known_roles
from firnline.io.raw import Unreadable

COMMENT = r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//|!|>|```|HDR\b)"
"""The start of a line that is no row. A spreadsheet's error, such as #DIV/0!, is a cell."""

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
"""In order of preference, since a comma or a space may also stand within a cell."""

SPLIT_TIME = r"(\d[-/.]\d+[-/.]\d+) (\d\d?:\d\d)"
"""A date and its time of day, which count as one cell in a table that spaces separate."""

UNNAMED = "\0"
"""Pads a header that is one name short. It fits only if that column is empty, as when rows end in a separator."""

_NUMBER = r"[-+−–(]?[.,]?\d(?:[\d.,'\xa0\u202f]*\d)?\.?(?:[eEdD][-+]?\d+)?(?:[-)]|°? ?[NSEW]?)"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY = rf"\d{{1,4}}[-/]\d\d?(?:[-/]\d+)?|\d+\.\d+\.\d+|(?:\d+[- ])?{_MONTH}[- ](?:\d+,? )?\d+|\d{{8}}T\d+Z?"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[A-Za-z]{1,4})?(?: ?[-+][\d:]+)?"
_VALUE = re.compile(rf"{_NUMBER}|(?:{_DAY})(?:[T ]{_CLOCK})?|{_CLOCK}|(?i:nan)")
"""A cell that is a number, a date or a time of day."""

_HEADER_PREFIX = r"(?i)^\s*(?:[#%!]+|//|HDR\b) *(?:(?:columns?|fields?) *[:=])?"
_NAME_WITH_UNITS = r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])*"
_WIDE_GAP = r"\s{2,}|\t"

_SAMPLE_LINES = 16
_FEWEST_COLUMNS = 2
"""A row holds at least this many values, and a header this many names."""

_STEADY_RUN = 3
"""This many rows in succession are surely the table, and no title that happens to hold numbers."""


@dataclass(frozen=True)
class Layout:
    """`names` is empty if no header fits. `start` counts the lines before the first row."""

    separator: str
    width: int
    names: list[str]
    start: int
    split_times: bool


class _HeaderRank(NamedTuple):
    """How likely a line is to be the header. The larger is the likelier, field by field."""

    plain_and_known: bool
    known_role_count: int
    plain: bool  # it is not a comment
    line_number: int


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    if separator == " ":
        words = re.findall(r'"[^"]*"|\S+', line)
        return [word.strip('"') for word in words]
    reader = csv.reader([line], delimiter=separator, skipinitialspace=True)
    return [cell.strip() for cell in next(reader, [])]


def is_comment(line: str) -> bool:
    """Whether the line starts with one of the usual marks of a comment."""
    return bool(re.match(COMMENT, line))


def find_layout(lines: list[str]) -> Layout:
    """The layout under the first separator that cuts the lines into numbers and dates."""
    body = [line for line in lines if re.search(r"\d", line) and not is_comment(line)]
    step = len(body) // _SAMPLE_LINES + 1
    rows = {separator: _rows_among(body[::step], separator) for separator in SEPARATORS}
    most_rows = max(map(len, rows.values()))
    if not most_rows:
        raise Unreadable("it holds no rows of numbers")
    workable = [separator for separator in SEPARATORS if len(rows[separator]) > most_rows / 2]
    separator = workable[0]
    layout = _layout_with(lines, separator, _usual_width(rows[separator]))

    spaced_rows = rows[" "]
    if separator == "\t" and spaced_rows and _is_aligned_with_tabs(rows["\t"], has_header=bool(layout.names)):
        layout = _layout_with(lines, " ", _usual_width(spaced_rows))
    if layout.separator == " " and not layout.names:
        first_row = " ".join(spaced_rows[0])
        if re.search(SPLIT_TIME, first_row):
            layout = _layout_with(lines, " ", layout.width - 1, split_times=True)
    return layout


def _rows_among(lines: list[str], separator: str) -> list[list[str]]:
    """The cells of those lines that this separator cuts into rows."""
    rows = []
    for line in lines:
        cells = split(line, separator)
        if _count_values(cells) < _FEWEST_COLUMNS:
            continue
        # In a table that spaces separate, a comma may be a decimal mark, and a tab may be padding.
        if separator in "\t," and any(_is_run_of_values(cell) for cell in cells):
            continue
        rows.append(cells)
    return rows


def _count_values(cells: list[str]) -> int:
    return sum(1 for cell in cells if _VALUE.fullmatch(cell))


def _is_run_of_values(cell: str) -> bool:
    """Whether the cell is itself several values that spaces separate."""
    if " " not in cell or _VALUE.fullmatch(cell):
        return False
    words = cell.split()
    return _count_values(words) == len(words)


def _usual_width(rows: list[list[str]]) -> int:
    width, _ = Counter(map(len, rows)).most_common(1)[0]
    return width


def _count_filled(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _is_aligned_with_tabs(rows: list[list[str]], *, has_header: bool) -> bool:
    """Whether tabs align the columns, one or several at a time, so that two in a row are no empty cell."""
    widths = {len(row) for row in rows}
    filled_widths = {_count_filled(row) for row in rows}
    if len(filled_widths) > 1:
        return False
    every_row_has_gap = all("" in row[:-1] for row in rows)
    return len(widths) > 1 or (every_row_has_gap and not has_header)


def _layout_with(lines: list[str], separator: str, width: int, *, split_times: bool = False) -> Layout:
    """The layout of a table of this separator and width: its header, any line of units, and its first row."""
    cells_per_line = width + 1 if split_times else width
    first_row, first_steady_row = _first_rows(lines, separator, cells_per_line)
    numbered = lines[first_row].startswith('"1"')
    names_by_line = [_as_names(line, separator, width, numbered=numbered) for line in lines[:first_steady_row]]

    header = _find_header(lines, names_by_line, first_row)
    if header is None:
        start = _start_of_corrupted_rows(lines, separator, first_row)
        return Layout(separator, width, [], start, split_times)

    names = names_by_line[header]
    start = header + 1
    units = names_by_line[start] if start < len(names_by_line) else []
    if any(units) and is_comment(lines[start]) == is_comment(lines[header]):
        names = list(map(_with_unit, names, units))
        start += 1
    return Layout(separator, width, names, start, split_times)


def _first_rows(lines: list[str], separator: str, width: int) -> tuple[int, int]:
    """The first line that could be a row, and the first of a steady run of them: a title may hold numbers too."""
    rows: list[int] = []
    for number, line in enumerate(lines):
        if is_comment(line):
            continue
        cells = split(line, separator)
        if len(cells) != width or _count_values(cells) < _FEWEST_COLUMNS:
            continue
        rows.append(number)
        run_start = number - _STEADY_RUN + 1
        if len(rows) >= _STEADY_RUN and rows[-_STEADY_RUN] == run_start:
            return rows[0], run_start
    if not rows:
        raise Unreadable("its rows differ in their number of columns")
    return rows[0], rows[0]


def _find_header(lines: list[str], names_by_line: list[list[str]], first_row: int) -> int | None:
    """The number of the line above the rows that holds most of the usual names, commented or not."""
    ranks = []
    for number, names in enumerate(names_by_line):
        plain = not is_comment(lines[number])
        known_role_count = len(known_roles(names))
        known = known_role_count >= _FEWEST_COLUMNS
        placed_as_header = plain and number < first_row and _count_filled(names) >= _FEWEST_COLUMNS
        if known or placed_as_header:
            ranks.append(_HeaderRank(plain and known, known_role_count, plain, number))
    if not ranks:
        return None
    return max(ranks).line_number


def _start_of_corrupted_rows(lines: list[str], separator: str, first_row: int) -> int:
    """With no header, lines with a value just above the first row are rows to be counted, not titles to skip."""
    start = first_row
    while start > 0:
        above = lines[start - 1]
        if is_comment(above) or not _count_values(split(above, separator)):
            break
        start -= 1
    return start


def _with_unit(name: str, unit: str) -> str:
    if not unit.strip("-" + UNNAMED):
        return name
    return f"{name} ({unit.strip('()[]')})"


def _as_names(line: str, separator: str, width: int, *, numbered: bool) -> list[str]:
    """The line as `width` names, if it can be cut so. If the rows are `numbered`, as by R, that column has none."""
    text = re.sub(_HEADER_PREFIX, "", line)
    as_rows_are_cut = split(text, separator)
    cuts = [as_rows_are_cut]
    if separator in " \t" or is_comment(line):  # a comment need not use the rows' separator
        cuts.append(re.findall(_NAME_WITH_UNITS, text))
        cuts.append(re.split(_WIDE_GAP, text.strip()))
        cuts += [split(text, other) for other in ",;|"]
    if len(as_rows_are_cut) == width - 1:
        if numbered:
            cuts.append(["", *as_rows_are_cut])
        elif separator != " ":
            cuts.append([*as_rows_are_cut, UNNAMED])

    fitting = []
    for cut in cuts:
        names = cut[:width]
        if len(names) < width or any(cut[width:]):
            continue
        # A number among the names is believed only if the other names are clearly a header's.
        if not _count_values(names) or len(known_roles(names)) > _FEWEST_COLUMNS:
            fitting.append(names)
    return max(fitting, key=lambda names: len(known_roles(names)), default=[])
