"""The table in an xlsx workbook. Sheets are read by way of text, so that titles and headers are found as there."""

import csv
import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

from firnline.column_names import known_roles
from firnline.io.raw import Raw, Unreadable, blaming
from firnline.io.tables.text import parse_text

_SIGNS_OF_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, ValueError, SyntaxError)


def read_workbook(path: Path) -> Raw:
    """The table of the first sheet among those that have most of the usual column names."""
    tables = _tables_by_sheet(path)
    if not tables:
        raise Unreadable("no sheet holds rows of numbers")
    role_counts = {title: len(known_roles(raw.labels)) for title, raw in tables.items()}
    title = max(role_counts, key=lambda title: role_counts[title])
    raw = tables.pop(title)
    raw.notes = [f"Sheet {title!r} of a workbook."]
    if tables:
        others = ", ".join(map(repr, tables))
        raw.warnings.append(f"only the sheet {title!r} was read, not {others}")
    return raw


def _tables_by_sheet(path: Path) -> dict[str, Raw]:
    import openpyxl

    tables = {}
    with blaming(path, *_SIGNS_OF_DAMAGE), path.open("rb") as file:
        if "xl/workbook.xml" not in zipfile.ZipFile(file).namelist():
            raise Unreadable("it is an archive, not an xlsx workbook; unpack it")
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in workbook.worksheets:
            try:
                tables[sheet.title] = parse_text(_sheet_as_text(sheet))
            except Unreadable:  # a sheet of notes, say
                continue
    return tables


def _sheet_as_text(sheet: Any) -> bytes:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = []
    for values in sheet.values:
        rows.append([_cell_as_text(value) for value in values])
    width = max(map(len, rows), default=0)

    text = io.StringIO()
    writer = csv.writer(text, delimiter=";", lineterminator="\n")
    for row in rows:
        padding = [""] * (width - len(row))
        writer.writerow(row + padding)
    return text.getvalue().encode()


def _cell_as_text(value: object) -> str:
    if value is None:
        return ""
    return " ".join(str(value).split())
