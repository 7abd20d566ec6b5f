"""Outlines of regions and basins: from GIS files, plain lists of vertices, shapely geometries or a GeoDataFrame."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from firnline.column_names import known_roles
from firnline.errors import InputError
from firnline.io.polygons import check_hemisphere, could_be_degrees, project_polygon, project_shape, source_crs
from firnline.io.raw import Unreadable, blaming
from firnline.io.tables.layout import find_layout, split
from firnline.io.tables.numbers import decimal_marks, to_numbers
from firnline.io.tables.text import load_text

_GIS_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".zip", ".kml", ".fgb", ".gml")

_NAME_FIELDS = ["name", "basin|label|glacier|lake|catchment", "region|sector"]
"""Patterns for the fields that may name a feature, likeliest first."""

_ID_FIELD = re.compile(r"(^|_|object|f)id$", re.IGNORECASE)

_UNNAMED = "outline"
"""What geometries in memory are called, with a number if there are several, when nothing else names them."""

_LAYOUT_LINES = 2000
"""The lines of a vertex list from which its header and separator are told."""


class _Feature(NamedTuple):
    name: str
    shape: shapely.Geometry


class _FieldRank(NamedTuple):
    """How well a field would name the features. The lowest is the best."""

    mostly_empty: bool
    constant: bool
    tier: int
    minus_distinct_values: int


def read_outlines(path: str | Path, crs: str) -> dict[str, shapely.Geometry]:
    """The polygons of a file by name, valid and in `crs`. Features that share a name are merged.

    A file that states no CRS is taken to be in degrees if all its coordinates could be, and else in `crs`.
    """
    path = Path(path).expanduser()
    with blaming(path):
        path.open("rb").close()  # so that a missing or locked file is reported as that
        if path.suffix.lower() in _GIS_SUFFIXES:
            features = _read_gis_file(path, crs)
        else:
            features = [_Feature(path.stem, _read_vertex_list(path, crs))]
        return _merge_by_name(features, crs)


def read_outline(path: str | Path, crs: str) -> shapely.Geometry:
    """The union of a file's polygons, in `crs`."""
    return as_outline(path, crs)


def as_outlines(outlines: Any, crs: str) -> dict[str, shapely.Geometry]:
    """Polygons by name, valid and in `crs`, from any form in which a user may hold them.

    `outlines` is one of:

    - a path, as for `read_outlines`;
    - a GeoDataFrame or GeoSeries, which has its own CRS and is named by the same rule as a file;
    - a shapely geometry, a list of them, or a mapping from names to them. They are taken to be in degrees if all
      their coordinates could be, and else in `crs`.

    >>> boxes = [shapely.box(0, 1e6, 1e4, 1.1e6), shapely.box(60, -72, 80, -67)]
    >>> as_outlines(boxes[0], "EPSG:3031")["outline"].area
    1000000000.0
    >>> list(as_outlines({"Amery": boxes[1]}, "EPSG:3031"))
    ['Amery']
    """
    if isinstance(outlines, str | os.PathLike):
        return read_outlines(Path(outlines), crs)
    try:
        if isinstance(outlines, pd.DataFrame | pd.Series) and hasattr(outlines, "geometry"):
            features = _features_of_table(outlines, crs)
        else:
            features = _features_of_geometries(outlines, crs)
        return _merge_by_name(features, crs)
    except InputError as error:
        raise InputError(f"the outline: {error}") from None


def as_outline(outlines: Any, crs: str) -> shapely.Geometry:
    """The union of the polygons that `as_outlines` finds, in `crs`."""
    by_name = as_outlines(outlines, crs)
    return shapely.union_all(list(by_name.values()))


def _merge_by_name(features: list[_Feature], crs: str) -> dict[str, shapely.Geometry]:
    """One shape for each name, leaving out those with no area."""
    shapes_by_name = defaultdict(list)
    for feature in features:
        shapes_by_name[feature.name].append(feature.shape)

    outlines = {}
    for name, shapes in shapes_by_name.items():
        merged = shapely.union_all(shapes)
        if merged.area > 0:
            outlines[name] = merged
    if not outlines:
        raise InputError("it holds no polygon")
    check_hemisphere(list(outlines.values()), crs)
    return outlines


def _project_features(names: list[str], shapes: list, stated_crs: str | None, crs: str) -> list[_Feature]:
    """Shapes that share one CRS, stated or not, moved to `crs`."""
    for shape in shapes:
        if shape is not None and not isinstance(shape, shapely.Geometry):
            raise InputError(
                f"it holds a {type(shape).__name__}; give a path, shapely geometries or a GeoDataFrame of polygons"
            )
    source = source_crs(shapely.get_coordinates(shapes), stated_crs, crs)
    features = []
    for name, shape in zip(names, shapes, strict=True):
        features.append(_Feature(name, project_shape(shape, source, crs)))
    return features


def _features_of_geometries(geometries: Any, crs: str) -> list[_Feature]:
    """The features of one shapely geometry, or of a list or a mapping of them."""
    if isinstance(geometries, Mapping):
        names = [str(name) for name in geometries]
        return _project_features(names, list(geometries.values()), None, crs)
    shapes = list(geometries) if isinstance(geometries, Iterable) else [geometries]
    return _project_features(_numbered_names(_UNNAMED, len(shapes)), shapes, None, crs)


def _features_of_table(table: Any, crs: str) -> list[_Feature]:
    """The features of a GeoDataFrame or a GeoSeries."""
    fields = pd.DataFrame(table)
    is_geometry = fields.dtypes.astype(str) == "geometry"
    fields = fields.loc[:, ~is_geometry.to_numpy()]

    # An index that only counts rows is no field. One that was set, as by `dissolve`, often holds the names.
    counts_rows = fields.index.name is None and pd.api.types.is_integer_dtype(fields.index)
    repeats_a_field = any(name in fields for name in fields.index.names)
    fields = fields.reset_index(drop=counts_rows or repeats_a_field)

    stated_crs = getattr(table.geometry, "crs", None)
    if stated_crs is not None:
        stated_crs = stated_crs.to_string()
    return _project_features(_feature_names(fields, _UNNAMED), list(table.geometry), stated_crs, crs)


def _read_gis_file(path: Path, crs: str) -> list[_Feature]:
    """The features of every layer that has geometries."""
    import pyogrio.errors
    import pyogrio.raw

    features = []
    try:
        for layer, geometry_type in pyogrio.list_layers(path):
            if geometry_type is None:
                continue
            metadata, _, wkb, field_values = pyogrio.raw.read(path, layer, force_2d=True)
            shapes = list(shapely.from_wkb(wkb, on_invalid="fix"))
            columns = dict(zip(metadata["fields"], field_values, strict=True))
            fields = pd.DataFrame(columns, index=range(len(shapes)))
            features += _project_features(_feature_names(fields, layer), shapes, metadata["crs"], crs)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        message = f"it is not a sound {path.suffix} file"
        if path.suffix.lower() == ".shp":
            message += "; it needs its .shx and .dbf beside it"
        raise Unreadable(message) from None
    return features


def _numbered_names(layer: str, count: int) -> list[str]:
    if count == 1:
        return [layer]
    return [f"{layer} {number}" for number in range(1, count + 1)]


def _feature_names(fields: pd.DataFrame, layer: str) -> list[str]:
    """From the field most like a name; where that is empty, from the next; failing all, the layer's and a number."""
    texts = {}
    ranks = {}
    for field, values in fields.items():
        text = values.convert_dtypes().astype("str").str.strip().replace("", np.nan)
        tier = _name_tier(str(field), values, text)
        if tier is None:
            continue
        texts[field] = text
        ranks[field] = _FieldRank(
            mostly_empty=2 * text.count() < len(text),
            constant=text.nunique() == 1,
            tier=tier,
            minus_distinct_values=-text.nunique(),
        )

    names = pd.Series(np.nan, index=fields.index, dtype="str")
    for field in sorted(ranks, key=lambda field: ranks[field]):
        names = names.fillna(texts[field])
    numbered = pd.Series(_numbered_names(layer, len(fields)), dtype="str")
    return list(names.fillna(numbered))


def _name_tier(field: str, values: pd.Series, text: pd.Series) -> int | None:
    """How like a name a field is, 0 being the likeliest. None if it cannot be one.

    After the fields of `_NAME_FIELDS` come any text that differs in every row, and then numeric identifiers.
    """
    is_text = values.dtype.kind == "O"
    is_whole_number = values.dtype.kind in "iuf" and not (values % 1 > 0).any()
    if not is_text and not is_whole_number:
        return None
    for tier, pattern in enumerate(_NAME_FIELDS):
        if re.search(pattern, field, re.IGNORECASE):
            return tier
    if not text.is_unique:
        return None
    if is_text:
        return len(_NAME_FIELDS)
    if _ID_FIELD.search(field):
        return len(_NAME_FIELDS) + 1
    return None


def _read_vertex_list(path: Path, crs: str) -> shapely.Geometry:
    """Rings of x y text, parted by lines that hold no vertex. One ring inside another is a hole."""
    vertices = _read_vertices(path)
    is_vertex = np.isfinite(vertices).all(axis=1)
    source = source_crs(vertices[is_vertex], None, crs)

    rings = []
    for block in np.split(vertices, np.flatnonzero(~is_vertex)):
        rings.append(block[np.isfinite(block).all(axis=1)])
    if all(len(ring) < 3 for ring in rings):  # one ring, with blank lines between its vertices
        rings = [vertices[is_vertex]]

    polygons = [project_polygon([ring], source, crs) for ring in rings]
    outline = shapely.Polygon()
    for polygon in sorted(polygons, key=shapely.area, reverse=True):
        is_hole = outline.contains(polygon)
        outline = outline.difference(polygon) if is_hole else outline.union(polygon)
    return outline


def _read_vertices(path: Path) -> np.ndarray:
    """A row of x and y, or longitude and latitude, for each line but comments. NaN where it holds no vertex."""
    content = load_text(path, None)[0]
    lines = content.decode().split("\n")
    layout = find_layout(lines[:_LAYOUT_LINES])
    x_column = _column_with_role(layout.names, ("x", "lon"), default=0)
    y_column = _column_with_role(layout.names, ("y", "lat"), default=1)

    x_cells: list[str | None] = []
    y_cells: list[str | None] = []
    for line in lines[layout.start :]:
        if line.lstrip().startswith(("#", "%")):
            continue
        row = split(line, layout.separator)
        is_complete = len(row) > max(x_column, y_column)
        x_cells.append(row[x_column] if is_complete else None)
        y_cells.append(row[y_column] if is_complete else None)

    cells = {"x": pd.Series(x_cells, dtype="str"), "y": pd.Series(y_cells, dtype="str")}
    marks = decimal_marks(cells)
    vertices = np.column_stack([to_numbers(cells[axis], marks[axis]) for axis in "xy"])

    known = vertices[np.isfinite(vertices).all(axis=1)]
    latitude_first = could_be_degrees(known[:, ::-1]) and not could_be_degrees(known)
    if latitude_first and not layout.names:
        return vertices[:, ::-1]
    return vertices


def _column_with_role(header: Iterable[str], roles: tuple[str, str], default: int) -> int:
    """The position of the first column named as one of `roles`, which are in order of preference."""
    for role in roles:
        for position, name in enumerate(header):
            if role in known_roles([name]):
                return position
    return default
