"""Finding the table in the first lines of a text: its separator, its header and its first row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from firnline.column_names import known_roles
from firnline.io.raw import Unreadable

COMMENT = r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//|!|>|```|HDR\b)"
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
SPLIT_TIME = r"(\d[-/.]\d+[-/.]\d+) (\d\d?:\d\d)"
"""A date and its time of day, which count as one cell in a table that spaces separate."""

UNNAMED = "\0"
"""Pads a header that is one name short. It fits only if that column is empty, as when rows end in a separator."""

_NUMBER = r"[-+−–(]?[.,]?\d(?:[\d.,'\xa0\u202f]*\d)?\.?(?:[eEdD][-+]?\d+)?(?:[-)]|°? ?[NSEW]?)"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY = rf"\d{{1,4}}[-/]\d\d?(?:[-/]\d+)?|\d+\.\d+\.\d+|(?:\d+[- ])?{_MONTH}[- ](?:\d+,? )?\d+|\d{{8}}T\d+Z?"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[A-Za-z]{1,4})?(?: ?[-+][\d:]+)?"
_VALUE = re.compile(rf"{_NUMBER}|(?:{_DAY})(?:[T ]{_CLOCK})?|{_CLOCK}|(?i:nan)")


@dataclass(frozen=True)
class Layout:
    """`names` is empty if no header fits. `start` counts the lines before the first row."""

    separator: str
    width: int
    names: list[str]
    start: int
    split_times: bool


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def find_layout(lines: list[str]) -> Layout:
    """The layout under the first separator that cuts the lines into numbers and dates."""
    body = [line for line in lines if re.search(r"\d", line) and not _is_comment(line)]
    sample = body[:: len(body) // 16 + 1]
    rows = {mark: [cells for line in sample if _is_row(cells := split(line, mark), mark)] for mark in SEPARATORS}
    if not any(rows.values()):
        raise Unreadable("it holds no rows of numbers")
    separator = next(mark for mark in rows if 2 * len(rows[mark]) > max(map(len, rows.values())))
    layout = _with_header(lines, separator, _usual_width(rows[separator]))
    if separator == "\t" and rows[" "] and _is_padded(rows["\t"], headed=bool(layout.names)):
        layout = _with_header(lines, " ", _usual_width(rows[" "]))
    if layout.separator == " " and not layout.names and re.search(SPLIT_TIME, " ".join(rows[" "][0])):
        return _with_header(lines, " ", layout.width - 1, split_times=True)
    return layout


def _is_comment(line: str) -> bool:
    return bool(re.match(COMMENT, line))


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _values(cells: list[str]) -> int:
    return sum(bool(_VALUE.fullmatch(cell)) for cell in cells)


def _is_row(cells: list[str], separator: str) -> bool:
    """Whether there are two values or more, and no cell is itself a run of values that spaces separate."""
    runs = (cell.split() for cell in cells if " " in cell and separator in "\t," and not _VALUE.fullmatch(cell))
    return _values(cells) >= 2 and not any(_values(words) == len(words) for words in runs)


def _is_padded(rows: list[list[str]], *, headed: bool) -> bool:
    """Whether tabs align the columns, one or several at a time, so that two in a row are no empty cell."""
    uneven = len(set(map(len, rows))) > 1 or (not headed and all("" in row[:-1] for row in rows))
    return uneven and len({sum(map(bool, row)) for row in rows}) == 1


def _with_header(lines: list[str], separator: str, width: int, *, split_times: bool = False) -> Layout:
    """The header is the line above the rows that holds most of the usual names, commented or not."""
    first, steady = _first_rows(lines, separator, width + split_times)
    numbered = lines[first].startswith('"1"')
    headers = {row: _names(lines[row], separator, width, numbered=numbered) for row in range(steady)}
    ranks = {}
    for row, names in headers.items():
        known, plain = len(known_roles(names)), not _is_comment(lines[row])
        if known >= 2 or (row < first and sum(map(bool, names)) >= 2 and plain):
            ranks[row] = (plain and known >= 2, known, plain, row)
    if not ranks:
        while first and not _is_comment(lines[first - 1]) and _values(split(lines[first - 1], separator)):
            first -= 1  # a spoilt row is to be counted, not passed over as a title
        return Layout(separator, width, [], first, split_times)
    row = max(ranks, key=ranks.__getitem__)
    units = headers.get(row + 1, [])
    if not any(units) or _is_comment(lines[row + 1]) != _is_comment(lines[row]):
        return Layout(separator, width, headers[row], row + 1, split_times)
    return Layout(separator, width, list(map(_with_unit, headers[row], units)), row + 2, split_times)


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit.strip('()[]')})" if unit.strip(f"-{UNNAMED}") else name


def _first_rows(lines: list[str], separator: str, width: int) -> tuple[int, int]:
    """The first line that could be a row, and the first of three in a run: a title may hold numbers too."""
    rows: list[int] = []
    for number, line in enumerate(lines):
        if not _is_comment(line) and len(cells := split(line, separator)) == width and _values(cells) >= 2:
            rows.append(number)
            if len(rows) >= 3 and rows[-3] == number - 2:
                return rows[0], rows[-3]
    if not rows:
        raise Unreadable("its rows differ in their number of columns")
    return rows[0], rows[0]


def _names(line: str, separator: str, width: int, *, numbered: bool) -> list[str]:
    """The line as `width` names, if it can be cut so. R gives no name to its column of row numbers."""
    text = re.sub(r"(?i)^\s*(?:[#%!]+|//|HDR\b) *(?:(?:columns?|fields?) *[:=])?", "", line)
    cuts = [split(text, separator)]
    if separator in " \t" or _is_comment(line):  # a comment need not use the rows' separator
        cuts += [re.findall(r"[^\s(\[]+(?: ?[(\[][^)\]]*[)\]])*", text), re.split(r"\s{2,}|\t", text.strip())]
        cuts += [split(text, mark) for mark in ",;|"]
    if len(cuts[0]) == width - 1 and (numbered or separator != " "):
        cuts.append(["", *cuts[0]] if numbered else [*cuts[0], UNNAMED])
    cuts = [names[:width] for names in cuts if len(names) >= width and not any(names[width:])]
    cuts = [names for names in cuts if not _values(names) or len(known_roles(names)) > 2]
    return max(cuts, key=lambda names: len(known_roles(names)), default=[])
