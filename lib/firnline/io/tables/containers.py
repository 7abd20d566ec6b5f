"""From a file of any format to its raw table."""

import csv
import io
import json
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from firnline.column_names import known_roles
from firnline.errors import InputError
from firnline.io.files import format_of
from firnline.io.missions.granules import Granule, open_granule, stated_crs
from firnline.io.missions.products import holds_echoes, read_icebridge, read_product
from firnline.io.options import Options
from firnline.io.raw import Raw, Unreadable, blaming, check_version
from firnline.io.tables.text import load_text, parse_text

BATCH_ROWS = 2_000_000


class NotATable(Unreadable):
    """A sound file of another kind."""


class HoldsEchoes(NotATable):
    """Waveforms."""


class HoldsImage(NotATable):
    """A raster."""


_IMAGE = "it is a raster, not a table; a DEM goes in the parameter dem, and an image to surface_classes"


def raw_tables(path: Path, options: Options, *, peek: bool = False) -> Iterator[Raw]:
    """The file's table: in several parts if it is a long Parquet file, and only its start if `peek` will do."""
    match format_of(path):
        case "parquet":
            yield from _parquet(path, 100 if peek else BATCH_ROWS)
        case "granule":
            yield _granule(path, options)
        case "xlsx":
            yield _workbook(path)
        case "image":
            raise HoldsImage(_IMAGE)
        case _:
            yield _text(path, options, peek)


def _text(path: Path, options: Options, peek: bool) -> Raw:
    data, notes = load_text(path, options.encoding, peek=peek)
    with blaming(path, pa.ArrowInvalid, csv.Error):
        raw = parse_text(data)
    raw.notes += notes
    codes = set(re.findall(r"(?i)\bEPSG[: ]*(\d{4,5})\b", raw.comments)) - {"4326", "4979"}
    raw.crs = f"EPSG:{codes.pop()}" if len(codes) == 1 else None
    return read_icebridge(raw, path) or raw


def _parquet(path: Path, rows: int) -> Iterator[Raw]:
    import pyarrow.parquet as pq

    with blaming(path, pa.ArrowException, json.JSONDecodeError, UnicodeError), pq.ParquetFile(path) as file:
        metadata = file.schema_arrow.metadata or {}
        own = json.loads(metadata.get(b"firnline", "{}"))
        check_version(own.get("format", 0))
        crs = stated_crs(own, json.loads(file.metadata.metadata.get(b"PANDAS_ATTRS", "{}")) if metadata else {})
        names = [field.name for field in file.schema_arrow if not pa.types.is_nested(field.type)]
        ready = bool(own) and {"time", "lat", "lon", "h"} <= set(names)
        if not file.metadata.num_rows:
            raise Unreadable("it holds no rows")
        for batch in file.iter_batches(rows, columns=names):
            table = batch.to_pandas(ignore_metadata=True, date_as_object=False)
            note = "Parquet, written by firnline." if own else "Parquet."
            yield Raw(table, [note], ready=ready, crs=crs, simulated=own.get("source") == "simulated")


def _workbook(path: Path) -> Raw:
    """The first sheet that holds a table, by way of text, so that titles and headers are found as there."""
    import openpyxl

    damage = (zipfile.BadZipFile, zlib.error, KeyError, ValueError, SyntaxError)
    with blaming(path, *damage), path.open("rb") as file:
        if "xl/workbook.xml" not in zipfile.ZipFile(file).namelist():
            raise Unreadable("it is an archive, not an xlsx workbook; unpack it")
        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        tables = {sheet.title: raw for sheet in sheets if (raw := _sheet(sheet))}
    if not tables:
        raise Unreadable("no sheet holds rows of numbers")
    title = max(tables, key=lambda title: len(known_roles(list(tables[title].table))))
    raw = tables.pop(title)
    raw.notes = [f"Sheet {title!r} of a workbook."]
    if tables:
        raw.warnings.append(f"only the sheet {title!r} was read, not {', '.join(map(repr, tables))}")
    return raw


def _sheet(sheet: Any) -> Raw | None:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = [[" ".join(str(cell).split()) if cell is not None else "" for cell in row] for row in sheet.values]
    width, text = max(map(len, rows), default=0), io.StringIO()
    csv.writer(text, delimiter=";", lineterminator="\n").writerows(row + [""] * (width - len(row)) for row in rows)
    try:
        return parse_text(text.getvalue().encode())
    except Unreadable:
        return None


def _granule(path: Path, options: Options) -> Raw:
    with open_granule(path) as granule:
        if holds_echoes(granule):
            raise HoldsEchoes("it holds Level 1b echoes, not heights; run the notebook `retracking` on it first")
        return read_product(granule, path) or _flat(granule, options)


def _flat(granule: Granule, options: Options) -> Raw:
    """The variables of one group and length that hold most of the usual names, as columns."""
    shapes, attrs = granule.shapes(), granule.attrs()
    check_version(attrs.get("firnline_format", 0))
    if any(shape[-2:] in _grid_shapes(shapes) for shape in shapes.values()):
        raise HoldsImage(_IMAGE)
    groups: dict[tuple[str, int], dict[str, str]] = defaultdict(dict)
    for name, shape in shapes.items():
        if len(shape) == 1 or (len(shape) == 2 and 1 in shape):
            group, _, label = name.rpartition("/")
            groups[group, max(shape)][label] = name
    asked = set(options.columns.values()) if isinstance(options.columns, dict) else set()
    scores = {key: (len(known_roles(list(names))) + len(asked & set(names)), key[1]) for key, names in groups.items()}
    best = sorted(scores, key=scores.__getitem__, reverse=True)
    if not best or not best[0][1] or (len(best) > 1 and scores[best[1]][0] == scores[best[0]][0]):
        known = attrs.get("short_name")
        raise Unreadable(
            f"it{f' is {known}, but' if known else ''} holds neither a known product's heights nor one table"
        )
    mappings = [granule.attrs(name) for name, shape in shapes.items() if shape in ((), (1,))]
    raw = Raw(pd.DataFrame(), ["A flat HDF5 or netCDF table."], crs=stated_crs(attrs, *mappings))
    for label, name in groups[best[0]].items():
        _add_variable(raw, granule, label, name)
    return raw


def _grid_shapes(shapes: dict[str, tuple[int, ...]]) -> list[tuple[int, ...]]:
    pairs = [("y", "x"), ("lat", "lon"), ("latitude", "longitude")]
    grids = [shapes[y] + shapes[x] for y, x in pairs if y in shapes and x in shapes]
    return [shape for grid in grids if min(grid, default=0) > 1 for shape in (grid, grid[::-1])]


def _add_variable(raw: Raw, granule: Granule, label: str, name: str) -> None:
    dtype, attrs = granule.file[name].dtype, granule.attrs(name)
    if str(attrs.get("NAME")).startswith("This is a netCDF dimension"):
        return
    if str(attrs.get("calendar", "standard")).lower() not in ("standard", "gregorian", "proleptic_gregorian"):
        raise InputError(f"{label} is on the calendar {attrs['calendar']}, and only the standard one is read")
    if dtype.kind in "fiub":
        raw.table[label] = granule.values(name).ravel()
    elif dtype.kind in "SO" and dtype.metadata:
        raw.table[label] = pd.Series(granule.file[name].asstr("utf-8", "replace")[()].ravel(), dtype="str")
    raw.units[label] = str(attrs.get("units", ""))
    if "h" in known_roles([label]):
        raw.comments += " ".join(str(attrs.get(key, "")) for key in ("standard_name", "long_name")).replace("_", " ")
