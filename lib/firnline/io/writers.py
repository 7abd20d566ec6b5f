"""Writing products in formats that pandas, xarray, GDAL and spreadsheets open."""

import csv
import io
import json
import math
import re
import uuid
from collections.abc import Callable, Mapping
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from firnline import __version__
from firnline.errors import InputError
from firnline.io.folders import move, require_replaceable
from firnline.io.gridded import maps_in, write_geotiff, write_netcdf
from firnline.io.long_table import LongTable
from firnline.io.raw import FORMAT_VERSION

_NANOSECONDS_IN = {"s": 10**9, "ms": 10**6, "us": 10**3}

_FORMULA_START = re.compile(r"\s*[-=+@]")
"""How text begins that a spreadsheet would take for a formula."""


def write_product(product: Any, path: str | Path) -> list[Path]:
    """Write a product in the format of the path's suffix, and return the files made.

    A DataFrame goes to .csv or .parquet; a Dataset to .nc, with a GeoTIFF of its (y, x) variables beside it; a
    DataArray to .tif; a mapping to .json or .geojson; a LongTable to .parquet, a batch at a time. No file appears or
    changes until all are complete.
    """
    path = Path(path).expanduser()
    suffixes = _suffixes_for(product)
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    targets = [path]
    if path.suffix.lower() == ".nc" and maps_in(product):
        targets.append(path.with_suffix(".tif"))

    drafts = {target: target.with_name(f".{uuid.uuid4().hex}.part") for target in targets}
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for target, draft in drafts.items():
            write = _WRITERS[target.suffix.lower()]
            write(product, draft)
        require_replaceable(targets)
        for target, draft in drafts.items():
            move(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error})") from None
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()
    return targets


def _suffixes_for(product: Any) -> tuple[str, ...]:
    if isinstance(product, pd.DataFrame):
        return ".parquet", ".csv"
    if isinstance(product, LongTable):
        return (".parquet",)
    if hasattr(product, "coords"):  # a Dataset or a DataArray, told without importing xarray
        return ".nc", ".tif"
    return ".json", ".geojson"


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    """An index that has a name is data."""
    if any(table.index.names) and table.index.name not in table:
        return table.reset_index()
    return table


def _write_parquet(table: pd.DataFrame | LongTable, path: Path) -> None:
    """The table's `attrs` go into the file's metadata, with the format's version."""
    import pyarrow.parquet as pq

    batches = table.batches() if isinstance(table, LongTable) else iter([_with_index(table)])
    arrow = pa.Table.from_pandas(next(batches), preserve_index=False)
    about = {"format": FORMAT_VERSION, "version": __version__} | _as_json_value(table.attrs)
    schema = arrow.schema.with_metadata(arrow.schema.metadata | {b"firnline": json.dumps(about)})
    with path.open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        writer.write_table(arrow)
        for batch in batches:
            writer.write_table(pa.Table.from_pandas(batch, schema, preserve_index=False))


def _write_csv(table: pd.DataFrame, path: Path) -> None:
    table = _with_index(table)
    names = [str(name) for name in table.columns]
    columns = [_csv_column(column) for _, column in table.items()]

    # Arrow writes the rows, for speed, but it would put every name in quotes.
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(_escape_formula(name) for name in names)
    rows_only = pyarrow.csv.WriteOptions(include_header=False)
    with path.open("wb") as file:
        file.write(header.getvalue().encode())
        pyarrow.csv.write_csv(pa.table(columns, names), file, rows_only)


def _csv_column(column: pd.Series) -> pa.Array:
    if column.dtype.kind == "M":
        return _in_coarsest_unit(column)
    if column.dtype.kind in "fiub":
        return pa.array(column)

    codes, distinct_values = pd.factorize(column)
    texts = []
    for value in distinct_values:
        texts.append(_escape_formula(value) if isinstance(value, str) else str(value))
    is_missing = codes < 0
    return pa.array(texts, pa.string()).take(pa.array(codes, mask=is_missing))


def _in_coarsest_unit(times: pd.Series) -> pa.Array:
    """Times that print with no more decimals than they need."""
    in_nanoseconds = pa.array(times).cast(pa.timestamp("ns"))
    ticks = in_nanoseconds.drop_null().cast(pa.int64()).to_numpy()
    for unit, step in _NANOSECONDS_IN.items():
        if not (ticks % step).any():
            return in_nanoseconds.cast(pa.timestamp(unit))
    return in_nanoseconds


def _escape_formula(text: str) -> str:
    """An apostrophe before text that a spreadsheet would take for a formula."""
    if _FORMULA_START.match(text):
        return f"'{text}"
    return text


def _write_json(mapping: Mapping[str, Any], path: Path) -> None:
    is_geojson = "features" in mapping
    indent = None if is_geojson else 2
    text = json.dumps(_as_json_value(mapping), indent=indent, allow_nan=False)
    path.write_text(text + "\n", "utf-8", newline="\n")


def _as_json_value(value: Any) -> Any:
    """The value in JSON's own types, with null for what is not finite."""
    if isinstance(value, Mapping):
        return {str(key): _as_json_value(item) for key, item in value.items()}
    is_array = isinstance(value, np.ndarray) and value.ndim > 0
    if is_array or isinstance(value, list | tuple | pd.Series | pd.Index):
        return [_as_json_value(item) for item in value]

    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic | np.ndarray):
        value = value.item()

    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, int | str):
        return value
    return str(value)


_WRITERS: dict[str, Callable[[Any, Path], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".nc": write_netcdf,
    ".tif": write_geotiff,
    ".json": _write_json,
    ".geojson": _write_json,
}
