"""Positions from a column of point geometries: shapely's objects, WKB, WKT or GeoJSON."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyproj
import shapely

from firnline.column_names import GEOMETRY_NAMES, POSITION_ROLES, known_roles, spellings
from firnline.errors import InputError
from firnline.io.options import Columns
from firnline.io.raw import Raw, Unreadable
from firnline.projection import to_lonlat


def geometry_label(raw: Raw, columns: Columns) -> str | None:
    """The column that the user calls `geometry`, else the first with one of its usual names."""
    if isinstance(columns, Mapping) and "geometry" in columns:
        asked = columns["geometry"]
        if isinstance(asked, int) and 1 <= asked <= len(raw.labels):
            return raw.labels[asked - 1]
        if asked is not None and asked not in raw.labels:
            raise Unreadable(f"columns asks for the geometry {asked!r}, but it has no such column")
        return None if asked is None else str(asked)
    return next((label for label in raw.labels if spellings(label).whole in GEOMETRY_NAMES), None)


def add_unlabelled_positions(raw: Raw, columns: Columns) -> None:
    """Take the positions from a column of geometries in no stated CRS, if no other columns give them."""
    if raw.geometry is not None or has_positions(raw):
        return
    label = geometry_label(raw, columns)
    if label is not None:
        add_positions(raw, label, None, columns)


def has_positions(raw: Raw) -> bool:
    """Whether the labels name both coordinates."""
    roles = known_roles(raw.labels)
    return {"lat", "lon"} <= roles or {"x", "y"} <= roles


def add_positions(raw: Raw, label: str, crs: Any, columns: Columns) -> None:
    """Replace a column of points by their coordinates, unless `columns` says that the positions are elsewhere.

    `crs` is that of the points, or None. A table with no height takes the points' third coordinate.
    """
    shapes = _as_shapes(raw.table[label])
    if shapely.is_missing(shapes).all():
        return
    raw.table = raw.table.drop(columns=label)
    raw.geometry = label
    if _names_other_position(columns, label):
        return

    points = _as_points(shapes)
    position_labels = [name for name in raw.labels if _is_position(name)]
    if crs is None and {"lat", "lon"} <= known_roles(position_labels):
        return
    x = shapely.get_x(points)
    y = shapely.get_y(points)
    raw.table = raw.table.drop(columns=position_labels)
    raw.notes.append("Positions are those of its geometry.")
    if crs is not None:
        raw.crs = _horizontal_crs(crs, raw)
        lon, lat = to_lonlat(x, y, raw.crs)
        raw.table = raw.table.assign(lat=lat, lon=lon)
    elif _could_be_degrees(x, y):
        raw.notes.append("The geometry names no CRS, and was taken for longitude and latitude.")
        raw.table = raw.table.assign(lat=y, lon=x)
    else:
        raw.table = raw.table.assign(x=x, y=y)

    if "h" not in known_roles(raw.labels) and shapely.has_z(points).any():
        z = shapely.get_z(points)
        if np.nan_to_num(z).any():  # some programs give every point a third coordinate of 0
            raw.table["z"] = z


def _as_shapes(cells: pd.Series) -> np.ndarray:
    """The geometries, with None for a cell that holds none."""
    values = cells.to_numpy(object, copy=True)
    values[pd.isna(values)] = None
    first = next((value for value in values if value is not None), None)
    if not isinstance(first, str | bytes):
        shapes = np.where(shapely.is_geometry(values), values, np.array(None))
    else:
        values[[not isinstance(value, type(first)) for value in values]] = None
        if isinstance(first, bytes) or first.startswith(("00", "01")):  # WKB, which text holds in hexadecimal
            shapes = shapely.from_wkb(values, on_invalid="ignore")
        elif first.startswith("{"):
            shapes = shapely.from_geojson(values, on_invalid="ignore")
        else:
            shapes = shapely.from_wkt(values, on_invalid="ignore")
    shapes[shapely.is_empty(shapes)] = None
    return shapes


def _as_points(shapes: np.ndarray) -> np.ndarray:
    """Points. A GIS often saves each as a collection of one."""
    is_collection = shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOINT
    is_lone_point = is_collection & (shapely.get_num_geometries(shapes) == 1)
    shapes[is_lone_point] = shapely.get_geometry(shapes[is_lone_point], 0)
    others = shapes[shapely.get_type_id(shapes) > shapely.GeometryType.POINT]
    if len(others):
        raise Unreadable(
            f"its geometry must be points, but it holds a {others[0].geom_type}; an outline goes in region"
        )
    return shapes


def _horizontal_crs(crs: Any, raw: Raw) -> str:
    """The CRS without its vertical part, which goes among the remarks that may name the heights' datum."""
    try:
        parsed = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError("the CRS of its geometry is not known; save it again with an EPSG code") from None
    if parsed.is_compound:
        raw.comments += f"\nvertical datum {parsed.sub_crs_list[-1].name}"
        parsed = parsed.sub_crs_list[0]
    if not (parsed.is_geographic or parsed.is_projected):
        raise InputError(f"its geometry is in {parsed.name!r}, which is neither degrees nor a map; give it its CRS")
    return parsed.to_string()


def _could_be_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    return bool(np.nanmax(np.abs(x)) <= 360 and np.nanmax(np.abs(y)) <= 90)


def _is_position(name: str) -> bool:
    return bool(known_roles([name]).intersection(POSITION_ROLES))


def _names_other_position(columns: Columns, label: str) -> bool:
    if isinstance(columns, Mapping):
        return any(_is_position(str(role)) and name != label for role, name in columns.items())
    return any(_is_position(str(name)) for name in columns or ())
