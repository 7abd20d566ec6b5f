"""Text tables: unpacked, decoded, and cut into cells that are still text."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from firnline.io.raw import Raw, Unreadable, blaming
from firnline.io.tables.layout import COMMENT, SEPARATORS, SPLIT_TIME, UNNAMED, Layout, find_layout

MAX_LINE = 100_000
"""Bytes."""

_HEAD = 1 << 18
"""Bytes. The header must lie within them."""

_PACKERS = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def load_text(path: Path, encoding: str | None, *, peek: bool = False) -> tuple[bytes, list[str]]:
    """A file as UTF-8 with plain line ends, and notes on its encoding. `peek` gives only its first lines."""
    with path.open("rb") as file:
        start = file.read(5)
    opener = next((packer.open for magic, packer in _PACKERS.items() if start.startswith(magic)), open)
    with blaming(path, EOFError, zlib.error, lzma.LZMAError), opener(path, "rb") as file:
        data = file.read(_HEAD)
        whole = len(data) < _HEAD
        encoding = _marked_encoding(data) or encoding
        head = _plain_lines(data.decode(encoding or "latin-1", "ignore").encode())  # refuses before memory is taken
        if peek and not whole:
            return head[: head.rfind(b"\n")], []
        data, notes = _to_utf8(data + file.read(), encoding)
    return _plain_lines(data), notes


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 betray."""
    if data.startswith(codecs.BOM_UTF8):
        return "utf-8"
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    unmarked = "utf-16-le" if odd > 10 and not even else "utf-16-be" if even > 10 and not odd else None
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), unmarked)


def _to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    if encoding is None and data.isascii():
        return data, []
    try:
        return data.decode(encoding or "utf-8").encode(), []
    except UnicodeError as error:
        if encoding not in (None, "utf-8"):
            raise Unreadable(f"it is not sound {encoding} text ({error}); check encoding") from None
    note = "Bytes that are not UTF-8 were read as Windows-1252. If names look wrong, set encoding."
    return data.decode("utf-8", "surrogateescape").translate(_WINDOWS).encode(), [note]


def _plain_lines(data: bytes) -> bytes:
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:2000])) > 10:
        raise Unreadable("it is not text, Parquet, xlsx, HDF5 or netCDF")
    data = data.replace(codecs.BOM_UTF8, b"").replace(b"\0", b"").removesuffix(b"\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    ends = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
    lengths = np.diff(ends, prepend=-1, append=len(data)) - 1
    if lengths.max() > MAX_LINE:
        raise Unreadable(f"line {np.argmax(lengths > MAX_LINE) + 1} is longer than the limit of {MAX_LINE:,} bytes")
    return data


def parse_text(data: bytes) -> Raw:
    """The table in UTF-8 text. Lines that do not fit it are counted, and the first is shown in a warning."""
    lines = data[:_HEAD].decode(errors="ignore").split("\n")
    layout = find_layout(lines[: -1 if len(data) > _HEAD else None])
    above = "\n".join(lines[: layout.start])
    table, misfits = _cells(data[len(above.encode()) + bool(layout.start) :], layout)
    if len(misfits) > max(len(table), 5):
        raise Unreadable(f"most lines lack the {layout.width} columns of the first rows, such as {misfits[0][:80]!r}")
    table, has_header = _named(table, layout.names)
    raw = Raw(table, [f"Text separated by {SEPARATORS[layout.separator]}."], has_header, comments=above)
    if misfits:
        raw.dropped["with the wrong number of columns"] = len(misfits)
        raw.warnings.append(f"left out {len(misfits):,} line(s) without {layout.width} columns: {misfits[0][:80]!r}")
    return raw


def _cells(body: bytes, layout: Layout) -> tuple[pd.DataFrame, list[str]]:
    """The rows that are not empty, comments or the header again, and the lines that have another width."""
    if layout.separator == " ":
        body = _single_spaced(body)
        body = re.sub(SPLIT_TIME.encode(), rb"\1T\2", body) if layout.split_times else body
    elif b' "' in body:
        body = body.replace(layout.separator.encode() + b' "', layout.separator.encode() + b'"')
    misfits: list[str] = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        if not re.match(COMMENT, row.text):
            misfits.extend(line for line in row.text.split("\n") if line.strip(" \t,;|"))
        return "skip"

    names, quotes = [str(number + 1) for number in range(layout.width)], body.count(b'"')
    quoted = quotes > 0 and quotes % 2 == 0  # one left open would swallow the rest of the file
    table = pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
        pyarrow.csv.ParseOptions(
            delimiter=layout.separator,
            quote_char=quoted and '"',
            newlines_in_values=quoted,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )
    cells = pa.table([_trimmed(column) for column in table.columns], names).to_pandas()
    first = cells["1"]
    marked = first[first.str.startswith(("#", "%", "/", "!", ">", "`", "HDR"))]
    comments = [row for row, cell in marked.items() if re.match(COMMENT, cell)]
    if layout.names:  # files joined end to end repeat their header
        comments += list(cells.index[(first == layout.names[0]) & (cells["2"] == layout.names[1])])
    cells = cells.drop(comments) if comments else cells
    return (cells.dropna(how="all") if first.hasnans else cells), misfits


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    column = pc.ascii_trim_whitespace(column)
    empty = pc.equal(column, "")
    return pc.if_else(empty, None, column) if pc.any(empty).as_py() else column


def _single_spaced(body: bytes) -> bytes:
    """Aligned columns with one space between them, and none at either end of a line."""
    codes = np.frombuffer(b"\n" + body.replace(b"\t", b" ") + b"\n", np.uint8)
    padding = (codes[1:] == ord(" ")) & (codes[:-1] <= ord(" "))
    return codes[1:][~padding].tobytes().replace(b" \n", b"\n")


def _named(table: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, bool]:
    """The table under its header's names, less nameless empty columns at its end. Others go by number."""
    names = names or [""] * table.shape[1]
    while len(names) > 2 and names[-1] in ("", UNNAMED) and table.iloc[:, -1].isna().all():
        table, names = table.iloc[:, :-1], names[:-1]
    if UNNAMED in names:
        return table, False
    labels = [name or number for name, number in zip(names, table, strict=True)]
    labels = [label + " " * labels[:place].count(label) for place, label in enumerate(labels)]
    return table.set_axis(labels, axis=1), any(names)
