"""From a file of any format to its raw table."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from firnline.io.files import format_of
from firnline.io.missions.granules import open_granule
from firnline.io.missions.products import holds_echoes, read_icebridge, read_product, refuse_by_name
from firnline.io.options import Options
from firnline.io.raw import Raw, Unreadable, blaming, check_version
from firnline.io.tables.flat import holds_grid, holds_only_fields, read_flat
from firnline.io.tables.implied import add_implied_columns
from firnline.io.tables.layers import is_gis_file, read_layers
from firnline.io.tables.parquet import read_parquet
from firnline.io.tables.text import load_text, parse_text
from firnline.io.tables.workbooks import read_workbook
from firnline.projection import is_fit_for_measuring

BATCH_ROWS = 2_000_000
"""The most rows of a Parquet file that are read at a time."""

_PEEK_ROWS = 100
_GEOGRAPHIC_EPSG_CODES = {"4326", "4979"}
_RASTER_ADVICE = "it is a raster, not a table; surface_classes takes an image, and slope_correction a DEM beside points"


class NotATable(Unreadable):
    """A sound file of another kind."""


class HoldsEchoes(NotATable):
    """Waveforms."""


class HoldsImage(NotATable):
    """A raster."""


def raw_tables(path: Path, options: Options, *, peek: bool = False) -> Iterator[Raw]:
    """The file's table: in several parts if it is a long Parquet file, and only its start if `peek` will do."""
    for raw in _tables_as_stored(path, options, peek):
        if not raw.ready:
            _drop_unusable_crs(raw)
            add_implied_columns(raw, options.columns)
        yield raw


def _drop_unusable_crs(raw: Raw) -> None:
    """Points in degrees, or on a map that is not fit for measuring, get the default projection."""
    if raw.geometry is not None and raw.crs and "lat" in raw.table and not is_fit_for_measuring(raw.crs):
        raw.crs = None


def _tables_as_stored(path: Path, options: Options, peek: bool) -> Iterator[Raw]:
    refuse_by_name(path)
    if is_gis_file(path):
        yield from read_layers(path, options.columns, _PEEK_ROWS if peek else None)
        return
    match format_of(path):
        case "parquet":
            batch_rows = _PEEK_ROWS if peek else BATCH_ROWS
            yield from read_parquet(path, options.columns, batch_rows)
        case "granule":
            yield _read_granule(path, options)
        case "xlsx":
            yield read_workbook(path)
        case "image":
            raise HoldsImage(_RASTER_ADVICE)
        case _:
            yield _read_text(path, options, peek)


def _read_text(path: Path, options: Options, peek: bool) -> Raw:
    data, notes = load_text(path, options.encoding, peek=peek)
    with blaming(path, pa.ArrowInvalid, csv.Error):
        raw = parse_text(data)
    raw.notes += notes
    raw.crs = _projection_in_comments(raw.comments)
    return read_icebridge(raw, path, options) or raw


def _projection_in_comments(comments: str) -> str | None:
    """The EPSG code of a projection, if the lines above the table name just one."""
    codes = set(re.findall(r"(?i)\bEPSG[: ]*(\d{4,5})\b", comments))
    codes -= _GEOGRAPHIC_EPSG_CODES
    if len(codes) != 1:
        return None
    return f"EPSG:{codes.pop()}"


def _read_granule(path: Path, options: Options) -> Raw:
    """An HDF5 or netCDF file: a mission's product, or else a table that someone saved."""
    with open_granule(path) as granule:
        if holds_echoes(granule):
            raise HoldsEchoes(
                "it holds CryoSat-2 Level 1b echoes, not heights; run the notebook `retracking` on it first, "
                "or use the Level 2 product"
            )
        product = read_product(granule, path, options)
        if product:
            return product
        check_version(granule.attrs().get("firnline_format", 0))
        if holds_grid(granule) or (not options.columns and holds_only_fields(granule)):
            raise HoldsImage(_RASTER_ADVICE)
        return read_flat(granule, options.columns)
