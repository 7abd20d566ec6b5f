"""The table in a Parquet or GeoParquet file."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import shapely

from firnline.column_names import known_roles
from firnline.io.missions.granules import stated_crs
from firnline.io.options import Columns
from firnline.io.raw import Raw, Unreadable, blaming, check_version, distinct_labels
from firnline.io.tables.geometry import add_positions

_GEOPARQUET_DEFAULT_CRS = "OGC:CRS84"
_UNNAMED_INDEX = "__index_level_0__"


def read_parquet(path: Path, columns: Columns, batch_rows: int) -> Iterator[Raw]:
    """The file's table, `batch_rows` at a time."""
    import pyarrow.parquet as pq

    with blaming(path, pa.ArrowException, json.JSONDecodeError, UnicodeError), pq.ParquetFile(path) as file:
        schema = file.schema_arrow
        metadata = (file.metadata.metadata or {}) | (schema.metadata or {})
        own_attrs = json.loads(metadata.get(b"firnline", "{}"))
        check_version(own_attrs.get("format", 0))
        pandas_attrs = json.loads(metadata.get(b"PANDAS_ATTRS", "{}"))
        crs = stated_crs(own_attrs, pandas_attrs)
        if not file.metadata.num_rows:
            raise Unreadable("it holds no rows")

        fields = [field for field in schema if not pa.types.is_nested(field.type) or _holds_points(field)]
        names = [field.name for field in fields]
        units = {field.name: field.metadata.get(b"units", b"").decode() for field in fields if field.metadata}
        geometry, geometry_crs = _stated_geometry(json.loads(metadata.get(b"geo", "{}")))
        has_degrees = {"lat", "lon"} <= known_roles(names)
        is_point_table = bool(own_attrs) and {"time", "lat", "lon", "h"} <= set(names)
        simulated = own_attrs.get("source") == "simulated"
        note = "Parquet, written by firnline." if own_attrs else "Parquet."

        for batch in file.iter_batches(batch_rows, columns=names):
            raw = Raw(_as_frame(batch), [note], ready=is_point_table, units=dict(units), crs=crs, simulated=simulated)
            if geometry in names and not has_degrees:
                add_positions(raw, geometry, geometry_crs, columns)
            yield raw


def _stated_geometry(geo: dict[str, Any]) -> tuple[str, Any]:
    """The name of a GeoParquet file's geometry column, and its CRS: None if it says that this is not known."""
    name = geo.get("primary_column", "")
    about = geo.get("columns", {}).get(name, {})
    return name, about.get("crs", _GEOPARQUET_DEFAULT_CRS)


def _holds_points(field: pa.Field) -> bool:
    """Whether the column holds points as GeoArrow does, a number for each coordinate."""
    return pa.types.is_struct(field.type) and [part.name for part in field.type][:2] == ["x", "y"]


def _as_frame(batch: pa.RecordBatch) -> pd.DataFrame:
    table = batch.to_pandas(ignore_metadata=True, date_as_object=False)
    table.columns = pd.Index(distinct_labels(list(table.columns)))
    for label, field, column in zip(table.columns, batch.schema, batch.columns, strict=True):
        if _holds_points(field):
            coordinates = [part.to_numpy(zero_copy_only=False) for part in column.flatten()]
            table[label] = shapely.points(*coordinates[:3])

    index_holds_times = _UNNAMED_INDEX in table and table[_UNNAMED_INDEX].dtype.kind == "M"
    if index_holds_times and "time" not in known_roles(list(table.columns)):
        return table.rename(columns={_UNNAMED_INDEX: "time"})
    return table
