"""The points in a GIS file: a GeoPackage, a shapefile, GeoJSON or FlatGeobuf."""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from firnline.column_names import POINTS, known_roles
from firnline.io.options import Columns
from firnline.io.raw import Raw, Unreadable, distinct_labels
from firnline.io.tables.geometry import add_positions
from firnline.io.tables.known import FLAGS

_START_OF_GIS_FILE = re.compile(
    rb"""
      SQLite\ format                                                # GeoPackage
    | \0\0\x27\x0a                                                  # shapefile
    | fgb\x03                                                       # FlatGeobuf
    | (\xef\xbb\xbf)? \s* \{ .* "(Feature|FeatureCollection)"       # GeoJSON
    """,
    re.VERBOSE | re.DOTALL,
)
_SNIFFED_BYTES = 4096

_LONGEST_SHAPEFILE_NAME = 10
_WHOLE_NAMES = {name[:_LONGEST_SHAPEFILE_NAME]: name for name in [*FLAGS, *POINTS]}
"""The names that a shapefile cuts short, by what is left of them."""


def is_gis_file(path: Path) -> bool:
    """Whether the file starts as one of these formats does."""
    with path.open("rb") as file:
        return bool(_START_OF_GIS_FILE.match(file.read(_SNIFFED_BYTES)))


def read_layers(path: Path, columns: Columns, most_rows: int | None = None) -> Iterator[Raw]:
    """The table of each layer of points that has as many of the usual columns as any."""
    import pyogrio.errors

    try:
        layers = _layers_of_points(path)
        role_counts = {layer: len(known_roles(list(pyogrio.read_info(path, layer)["fields"]))) for layer in layers}
        skipped = [layer for layer in layers if role_counts[layer] < max(role_counts.values())]
        for layer in layers:
            if layer in skipped:
                continue
            raw = _read_layer(path, layer, columns, most_rows)
            if skipped:
                names = ", ".join(map(repr, skipped))
                raw.warnings.append(f"layers with fewer of the usual columns were not read: {names}")
            yield raw
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, UnicodeError):
        cure = "; it needs its .shx and .dbf beside it" if path.suffix.lower() == ".shp" else ""
        raise Unreadable(f"it is not a sound GIS file{cure}") from None


def _layers_of_points(path: Path) -> list[str]:
    import pyogrio

    layers = []
    for layer, geometry_type in pyogrio.list_layers(path):
        if geometry_type is not None and ("Point" in geometry_type or geometry_type == "Unknown"):
            layers.append(layer)
    if not layers:
        raise Unreadable("it holds no points; an outline goes in the parameter region")
    return layers


def _read_layer(path: Path, layer: str, columns: Columns, most_rows: int | None) -> Raw:
    import pyogrio.raw

    # As text, the times keep their zones.
    about, _, wkb, fields = pyogrio.raw.read(path, layer, max_features=most_rows, datetime_as_string=True)
    if not len(wkb):
        raise Unreadable("it holds no rows")
    names = [_WHOLE_NAMES.get(name, name) for name in about["fields"]]
    labels = distinct_labels([*names, "geometry"])
    table = pd.DataFrame(dict(zip(labels, [*fields, wkb], strict=True)))
    raw = Raw(table, ["Points of a GIS file."])

    # A GeoPackage must name a CRS, and has placeholders for none.
    crs = None if "undefined" in str(about["crs"]).lower() else about["crs"]
    add_positions(raw, labels[-1], crs, columns)
    return raw
