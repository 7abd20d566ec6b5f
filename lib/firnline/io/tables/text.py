"""Text tables: decompressed, decoded, and cut into cells that are still text."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from firnline.io.raw import Raw, Unreadable, blaming, distinct_labels
from firnline.io.tables.layout import SEPARATORS, SPLIT_TIME, UNNAMED, Layout, find_layout, is_comment

MAX_LINE = 100_000
"""Bytes."""

_HEAD_BYTES = 2**18
"""The header must lie within them."""

_BLOCK_BYTES = 2**22
_LONGEST_LINE_SHOWN = 80

_TOLERATED_MISFITS = 5
"""Lines of another width that even the shortest table may have. A longer one may have as many as it has rows."""

_SNIFFED_BYTES = 2000
_TOLERATED_CONTROL_CODES = 10
"""A file with more than this in its first `_SNIFFED_BYTES` is binary."""

_COMPRESSORS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FIRST_ESCAPE = 0xDC00
_WINDOWS_CHARACTERS = {_FIRST_ESCAPE + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
"""The Windows-1252 character for each code point with which Python escapes a byte that is not UTF-8."""

_COMMENT_STARTS = ("#", "%", "/", "!", ">", "`", "HDR")
_END_OF_DOS_FILE = b"\x1a"


def load_text(path: Path, encoding: str | None, *, peek: bool = False) -> tuple[bytes, list[str]]:
    """A file as UTF-8 with plain line ends, and notes on its encoding. `peek` gives only its first lines."""
    open_file = _opener(path)
    with blaming(path, EOFError, zlib.error, lzma.LZMAError), open_file(path, "rb") as file:
        start = file.read(_HEAD_BYTES)
        encoding = _marked_encoding(start) or encoding
        rough_start = start.decode(encoding or "latin-1", "ignore").encode()
        head = _plain_lines(rough_start)  # refuses a binary file before memory is taken for it
        if peek and len(start) == _HEAD_BYTES:
            last_line_end = head.rfind(b"\n")
            return head[:last_line_end], []
        data, notes = _to_utf8(start + file.read(), encoding)
    return _plain_lines(data), notes


def _opener(path: Path) -> Callable[..., Any]:
    """The `open` that suits the file's compression, which is told by its first bytes and not by its name."""
    with path.open("rb") as file:
        start = file.read(max(map(len, _COMPRESSORS)))
    for signature, compressor in _COMPRESSORS.items():
        if start.startswith(signature):
            return compressor.open
    return open


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 betray."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    start = data[:200]
    even_zeros = start[0::2].count(0)
    odd_zeros = start[1::2].count(0)
    if odd_zeros > 10 and not even_zeros:
        return "utf-16-le"
    if even_zeros > 10 and not odd_zeros:
        return "utf-16-be"
    return None


def _to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    if encoding is None and data.isascii():
        return data, []
    try:
        return data.decode(encoding or "utf-8").encode(), []
    except UnicodeError as error:
        if encoding not in (None, "utf-8"):
            raise Unreadable(f"it is not sound {encoding} text ({error}); check encoding") from None
    text = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_CHARACTERS)
    note = "Bytes that are not UTF-8 were read as Windows-1252. If names look wrong, set encoding."
    return text.encode(), [note]


def _plain_lines(data: bytes) -> bytes:
    """The text with Unix line ends and no stray marks. Binary data and overlong lines are refused."""
    control_codes = re.findall(rb"[\x01-\x08\x0e-\x19]", data[:_SNIFFED_BYTES])
    if len(control_codes) > _TOLERATED_CONTROL_CODES:
        raise Unreadable("it is not text, Parquet, xlsx, HDF5 or netCDF")
    data = data.replace(codecs.BOM_UTF8, b"")
    data = data.replace(b"\0", b"")
    data = data.removesuffix(_END_OF_DOS_FILE)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    line_ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    line_lengths = np.diff(line_ends, prepend=-1, append=len(data)) - 1
    too_long = np.flatnonzero(line_lengths > MAX_LINE)
    if too_long.size:
        raise Unreadable(f"line {too_long[0] + 1} is longer than the limit of {MAX_LINE:,} bytes")
    return data


def parse_text(data: bytes) -> Raw:
    """The table in UTF-8 text. Lines that do not fit it are counted, and the first is shown in a warning."""
    lines = data[:_HEAD_BYTES].decode(errors="ignore").split("\n")
    if len(data) > _HEAD_BYTES:
        lines.pop()  # it is cut short
    layout = find_layout(lines)
    preamble = "\n".join(lines[: layout.start])
    body_start = len(preamble.encode()) + 1 if layout.start else 0

    cells, misfits = _split_into_cells(_regularised(data[body_start:], layout), layout)
    cells = _data_rows(cells, layout.names)
    example = misfits[0][:_LONGEST_LINE_SHOWN] if misfits else ""
    if len(misfits) > max(len(cells), _TOLERATED_MISFITS):
        raise Unreadable(f"most lines lack the {layout.width} columns of the first rows, such as {example!r}")

    table, has_header = _with_labels(cells, layout.names)
    note = f"Text separated by {SEPARATORS[layout.separator]}."
    raw = Raw(table, [note], has_header, comments=preamble)
    if misfits:
        raw.dropped["with the wrong number of columns"] = len(misfits)
        raw.warnings.append(f"left out {len(misfits):,} line(s) without {layout.width} columns: {example!r}")
    return raw


def _regularised(body: bytes, layout: Layout) -> bytes:
    """The rows as a CSV parser needs them: one separator between cells, and no space before a quote."""
    if layout.separator == " ":
        body = _single_spaced(body)
        if layout.split_times:
            body = re.sub(SPLIT_TIME.encode(), rb"\1T\2", body)
    elif b' "' in body:
        separator = layout.separator.encode()
        body = body.replace(separator + b' "', separator + b'"')
    return body


def _single_spaced(body: bytes) -> bytes:
    """Aligned columns with one space between them, and none at either end of a line."""
    codes = np.frombuffer(b"\n" + body.replace(b"\t", b" ") + b"\n", np.uint8)
    is_space = codes[1:] == ord(" ")
    follows_blank = codes[:-1] <= ord(" ")
    kept = codes[1:][~(is_space & follows_blank)]
    return kept.tobytes().replace(b" \n", b"\n")


def _split_into_cells(body: bytes, layout: Layout) -> tuple[pd.DataFrame, list[str]]:
    """The cells, in columns numbered from "1", and the lines that have another width."""
    misfits: list[str] = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        if not is_comment(row.text):
            misfits.extend(line for line in row.text.split("\n") if line.strip(" \t,;|"))
        return "skip"

    quote_count = body.count(b'"')
    heed_quotes = quote_count > 0 and quote_count % 2 == 0  # one left open would swallow the rest of the file
    numbers = [str(number) for number in range(1, layout.width + 1)]
    read_options = pyarrow.csv.ReadOptions(column_names=numbers, use_threads=False, block_size=_BLOCK_BYTES)
    parse_options = pyarrow.csv.ParseOptions(
        delimiter=layout.separator,
        quote_char='"' if heed_quotes else False,
        newlines_in_values=heed_quotes,
        invalid_row_handler=set_aside,
    )
    keep_as_text = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(numbers, pa.large_string()))
    table = pyarrow.csv.read_csv(pa.BufferReader(body), read_options, parse_options, keep_as_text)
    columns = [_trimmed(column) for column in table.columns]
    return pa.table(columns, numbers).to_pandas(), misfits


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells without white space around them, and null where nothing is left."""
    column = pc.ascii_trim_whitespace(column)
    is_empty = pc.equal(column, "")
    if pc.any(is_empty).as_py():
        return pc.if_else(is_empty, None, column)
    return column


def _data_rows(cells: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The rows that are not empty, comments or the header again."""
    first_column = cells["1"]
    possible_comments = first_column[first_column.str.startswith(_COMMENT_STARTS)]
    unwanted = [row for row, cell in possible_comments.items() if is_comment(cell)]
    if names:  # files joined end to end repeat their header
        is_header = (first_column == names[0]) & (cells["2"] == names[1])
        unwanted += list(cells.index[is_header])
    if unwanted:
        cells = cells.drop(unwanted)
    if first_column.hasnans:
        cells = cells.dropna(how="all")
    return cells


def _with_labels(table: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, bool]:
    """The table under its header's names, and whether it has a header.

    Nameless empty columns at its end are left out. Other nameless columns go by number.
    """
    names = names or [""] * table.shape[1]
    while len(names) > 2 and names[-1] in ("", UNNAMED) and table.iloc[:, -1].isna().all():
        table = table.iloc[:, :-1]
        names = names[:-1]
    if UNNAMED in names:  # the header is a name short, so it cannot be trusted
        return table, False
    labels = [name or number for name, number in zip(names, table.columns, strict=True)]
    return table.set_axis(distinct_labels(labels), axis=1), any(names)
