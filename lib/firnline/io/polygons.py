"""Bringing a user's polygons into the data's projection, whole across the date line and round a pole."""

from functools import cache

import numpy as np
import pyproj
import shapely

from firnline.errors import InputError
from firnline.io.tables.rows import pole_of
from firnline.projection import GEOGRAPHIC, to_lonlat, transform

# Edges are cut this short before they are projected, which keeps them true to well under a metre.
_STEP_DEGREES = 0.05
_STEP_METRES = 1000.0

# Projected vertices are rounded to a micrometre, which shuts the hairline between 180° W and 180° E.
_DECIMALS_OF_METRES = 6
_DECIMALS_OF_DEGREES = 11

_MAX_LONGITUDE = 360.0
_MAX_LATITUDE = 90.001  # a pole, with rounding

Rings = list[np.ndarray]
"""A polygon's outer ring, then its holes."""


def could_be_degrees(vertices: np.ndarray) -> bool:
    """Whether every row could be a longitude and a latitude, in that order."""
    return bool((np.abs(vertices) <= [_MAX_LONGITUDE, _MAX_LATITUDE]).all())


def source_crs(vertices: np.ndarray, stated: str | None, crs: str) -> str:
    """The CRS that vertices are in: a stated projection; else degrees if they could be; else the data's `crs`.

    Stated degrees are not trusted, since GeoJSON counts as degrees by default and people save map metres in it too.
    """
    if stated and not pyproj.CRS(stated).is_geographic:
        return stated
    if could_be_degrees(vertices):
        return stated or GEOGRAPHIC
    if np.abs(vertices).max() <= _MAX_LONGITUDE:
        raise InputError("it has latitudes beyond 90°; longitude must come first")
    return crs


def project_shape(shape: shapely.Geometry | None, source: str, crs: str) -> shapely.Geometry:
    """The area of any geometry, valid and in `crs`."""
    polygons = [project_polygon(rings, source, crs) for rings in _polygons_in(shape)]
    return merged(polygons)


def merged(shapes: list[shapely.Geometry]) -> shapely.Geometry:
    """The union of valid shapes. Most features are a single one, which needs no work."""
    if len(shapes) == 1:
        return shapes[0]
    return shapely.union_all(shapes)


def project_polygon(rings: Rings, source: str, crs: str) -> shapely.Geometry:
    """A valid polygon. Each ring is closed and repaired in `crs`, where neither the date line nor a pole is an edge."""
    polygon = _area_within(rings[0], source, crs)
    holes = [_area_within(hole, source, crs) for hole in rings[1:]]
    if not holes:
        return polygon
    return polygon.difference(merged(holes))


def check_hemisphere(shapes: list[shapely.Geometry], crs: str) -> None:
    """Refuse shapes in a polar `crs` that lie wholly in the other hemisphere."""
    if not pyproj.CRS(crs).is_projected:
        return
    pole = pole_of(crs)
    if not pole:
        return
    x, y = shapely.get_coordinates(shapes).T
    _, lat = to_lonlat(x, y, crs)
    if not (lat * pole >= 0).any():
        raise InputError(f"it lies in the other hemisphere than the data ({crs}), or has latitude before longitude")


def _polygons_in(shape: shapely.Geometry | None) -> list[Rings]:
    """The polygons in any geometry. A closed line counts as one."""
    if shape is None or shape.is_empty:
        return []
    if isinstance(shape, shapely.Polygon):
        rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shape)]
        return [rings]
    if isinstance(shape, shapely.LineString) and shape.is_closed:
        rings = [shapely.get_coordinates(shape)]
        return [rings]
    polygons = []
    for part in getattr(shape, "geoms", []):
        polygons += _polygons_in(part)
    return polygons


def _area_within(ring: np.ndarray, source: str, crs: str) -> shapely.Geometry:
    if len(ring) < 3:
        return shapely.Polygon()
    polygon = shapely.polygons(_project_ring(ring, source, crs))
    if polygon.is_valid:
        return polygon
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def _project_ring(ring: np.ndarray, source: str, crs: str) -> np.ndarray:
    """The ring in `crs`, with enough vertices added that its edges keep the course they have in `source`."""
    if _are_same(source, crs):
        return ring
    if (ring[0] != ring[-1]).any():
        ring = np.vstack([ring, ring[:1]])

    if _is_geographic(source):
        line = shapely.LineString(_unwrap_longitudes(ring)).segmentize(_STEP_DEGREES)
        x, y = shapely.get_coordinates(line).T
        x = (x + 180) % 360 - 180
    else:
        line = shapely.LineString(ring).segmentize(_STEP_METRES)
        x, y = shapely.get_coordinates(line).T

    projected = np.column_stack(transform(x, y, source, crs))
    if not np.isfinite(projected).all():
        raise InputError(f"it lies where {crs} does not reach; check that it is of the same region as the data")
    decimals = _DECIMALS_OF_DEGREES if _is_geographic(crs) else _DECIMALS_OF_METRES
    return projected.round(decimals)


@cache
def _are_same(source: str, crs: str) -> bool:
    """Cached, as is the next: parsing a CRS takes longer than projecting a ring."""
    return pyproj.CRS(source) == pyproj.CRS(crs)


@cache
def _is_geographic(crs: str) -> bool:
    return pyproj.CRS(crs).is_geographic


def _unwrap_longitudes(ring: np.ndarray) -> np.ndarray:
    """Edges go the short way round, but for the side of a box that runs the whole way round a parallel."""
    differs_from_last = np.diff(ring, axis=0).any(axis=1)
    lon, lat = ring[np.append(True, differs_from_last)].T

    step = np.diff(lon)
    between_meridians = (np.roll(step, 1) == 0) & (np.roll(step, -1) == 0)
    circles_the_pole = between_meridians & (np.abs(step) == 360)
    date_line_crossings = np.where(circles_the_pole, 0, np.round(step / 360))
    turns = np.append(0, np.cumsum(date_line_crossings))
    return np.column_stack([lon - 360 * turns, np.clip(lat, -90, 90)])
