"""Outlines of regions and basins: from GIS files, plain lists of vertices, shapely geometries or a GeoDataFrame."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from firnline.errors import InputError
from firnline.io.inventories import only_ice
from firnline.io.outline_names import feature_names, numbered_names
from firnline.io.polygons import check_hemisphere, merged, project_shape, source_crs
from firnline.io.raw import Unreadable, blaming
from firnline.io.vertex_lists import read_vertex_list

_GIS_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".zip", ".kml", ".fgb", ".gml")

_UNNAMED = "outline"
"""What geometries in memory are called, with a number if there are several, when nothing else names them."""


class _Feature(NamedTuple):
    name: str
    shape: shapely.Geometry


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
            features = [_Feature(name, shape) for name, shape in read_vertex_list(path, crs).items()]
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
        outline = merged(shapes)
        if outline.area > 0:
            outlines[name] = outline
    if not outlines:
        raise InputError("it holds no polygon")
    check_hemisphere(list(outlines.values()), crs)
    return outlines


def _projected(shapes: list, stated_crs: str | None, crs: str) -> np.ndarray:
    """Shapes that share one CRS, stated or not, moved to `crs`."""
    for shape in shapes:
        if shape is not None and not isinstance(shape, shapely.Geometry):
            raise InputError(
                f"it holds a {type(shape).__name__}; give a path, shapely geometries or a GeoDataFrame of polygons"
            )
    source = source_crs(shapely.get_coordinates(shapes), stated_crs, crs)
    return np.array([project_shape(shape, source, crs) for shape in shapes], dtype=object)


def _features_of_geometries(geometries: Any, crs: str) -> list[_Feature]:
    """The features of one shapely geometry, or of a list or a mapping of them."""
    if isinstance(geometries, Mapping):
        shapes = list(geometries.values())
        names = [str(name) for name in geometries]
    else:
        shapes = list(geometries) if isinstance(geometries, Iterable) else [geometries]
        names = numbered_names(_UNNAMED, len(shapes))
    return list(map(_Feature, names, _projected(shapes, None, crs)))


def _features_of_layer(fields: pd.DataFrame, shapes: np.ndarray, layer: str) -> list[_Feature]:
    """The named features of a layer whose shapes are projected already."""
    fields, shapes = only_ice(fields, shapes)
    return list(map(_Feature, feature_names(fields, layer), shapes))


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
    shapes = _projected(list(table.geometry), stated_crs, crs)
    return _features_of_layer(fields, shapes, _UNNAMED)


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
            features += _features_of_layer(fields, _projected(shapes, metadata["crs"], crs), layer)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError):
        message = f"it is not a sound {path.suffix} file"
        if path.suffix.lower() == ".shp":
            message += "; it needs its .shx and .dbf beside it"
        raise Unreadable(message) from None
    return features
