"""Map projections. A CRS is passed around as text that pyproj reads, such as "EPSG:3031"."""

from functools import lru_cache
from typing import Any

import numpy as np
import pyproj

from firnline.errors import InputError

SOUTH = "EPSG:3031"
NORTH = "EPSG:3413"
GEOGRAPHIC = "EPSG:4326"
EARTH_RADIUS = 6_371_000.0

Bounds = tuple[float, float, float, float]
"""xmin, ymin, xmax, ymax in map metres, as in shapely."""

# Polar stereographic, equal-area and universal polar projections in which ice sheet data are published.
_USUAL_IN_SOUTH = (SOUTH, "EPSG:3976", "EPSG:3032", "EPSG:6932", "EPSG:32761")
_USUAL_IN_NORTH = (NORTH, "EPSG:3995", "EPSG:3996", "EPSG:6931", "EPSG:32661")

_POLAR_LATITUDE = 58
"""Degrees. Greenland ends at 59.8° N, and the islands off Antarctica at 60° S."""

_UTM_REACH = 600_000.0
"""Metres from a zone's central meridian, where its scale is off by 0.4%."""

_LOCAL_REACH = 45
"""Degrees of arc from the centre of a stereographic projection, where its scale is off by 17%."""

_SAME_PLACE = 2.0
"""Metres by which two positions may differ through rounding alone, as in a text file or in single precision."""


def default_crs(lat: Any, lon: Any = None) -> str:
    """The projection that suits these places. Without `lon` it is always a polar one.

    Places that reach beyond 58° get their hemisphere's polar stereographic projection. Others get their UTM
    zone, or, if they are spread too widely for one, a stereographic projection about their centre.

    >>> default_crs([59.8], [-43.9]), default_crs([28.0], [86.9])
    ('EPSG:3413', 'EPSG:32645')
    """
    if lon is not None and not reaches_polar_region(lat):
        local = _local_crs(*occupied_cells(lat, lon))
        if local is not None:
            return local
    in_south = np.nanmin(lat) < 0
    in_north = np.nanmax(lat) > 0
    if in_south and in_north:
        raise InputError(
            f"the points lie in both hemispheres; set crs to {SOUTH} for the south or {NORTH} for the north"
        )
    return SOUTH if in_south else NORTH


def reaches_polar_region(lat: Any) -> bool:
    """Whether any latitude calls for a polar projection."""
    return bool(np.nanmax(np.abs(lat)) > _POLAR_LATITUDE)


def occupied_cells(lat: Any, lon: Any) -> tuple[np.ndarray, np.ndarray]:
    """The latitude and longitude of the centre of each one-degree cell that holds a place.

    The default projection depends on nothing else, so it can be found for more points than fit in memory.
    """
    lat, lon = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
    known = np.isfinite(lat + lon)
    row = np.floor(lat[known] + 90).astype(int)
    column = np.floor(lon[known] + 180).astype(int) % 360
    cells = np.flatnonzero(np.bincount(row * 360 + column))
    return cells // 360 - 89.5, cells % 360 - 179.5


def _local_crs(lat: np.ndarray, lon: np.ndarray) -> str | None:
    """A conformal projection about these places; None if they are spread over too much of the globe for one."""
    directions = _unit_vectors(lat, lon)
    centre = directions.mean(axis=0)
    if (directions @ centre <= np.cos(np.radians(_LOCAL_REACH)) * np.linalg.norm(centre)).any():
        return None
    centre_lon = np.degrees(np.arctan2(centre[1], centre[0]))
    centre_lat = np.degrees(np.arctan2(centre[2], np.hypot(centre[0], centre[1])))

    zone = _utm_zone(centre_lon)
    central_meridian = 6 * zone - 183
    sine_from_meridian = np.cos(np.radians(lat)) * np.sin(np.radians(lon - central_meridian))
    if EARTH_RADIUS * np.abs(sine_from_meridian).max() <= _UTM_REACH:
        return _utm_crs(zone, south=centre_lat < 0)
    return projected_crs(f"+proj=stere +lat_0={round(centre_lat)} +lon_0={round(centre_lon)} +datum=WGS84 +units=m")


def _unit_vectors(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """From the Earth's centre to each place. Unlike longitudes, they can be averaged across the date line."""
    lat = np.radians(lat)
    lon = np.radians(lon)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _utm_zone(lon: float) -> int:
    return int((lon + 180) // 6) % 60 + 1


def _utm_crs(zone: int, *, south: bool) -> str:
    code_before_first_zone = 32700 if south else 32600
    return f"EPSG:{code_before_first_zone + zone}"


def is_fit_for_measuring(crs: str) -> bool:
    """Whether `crs` is a map in metres, and not the Mercator of web maps, whose scale runs away near the poles."""
    parsed = pyproj.CRS(crs)
    if not parsed.is_projected or parsed.axis_info[0].unit_conversion_factor != 1:
        return False
    method = parsed.coordinate_operation.method_name if parsed.coordinate_operation else ""
    return not method.startswith(("Mercator", "Popular Visualisation"))


def projected_crs(crs: str | int) -> str:
    """Check that `crs` is a map projection in metres, and return its usual name.

    >>> projected_crs(3031)
    'EPSG:3031'
    """
    try:
        parsed = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs {crs!r} is not a known coordinate system; try EPSG:3031 or EPSG:3413") from None
    if not parsed.is_projected or parsed.axis_info[0].unit_conversion_factor != 1:
        raise InputError(f"crs {crs!r} is not a map projection in metres, such as EPSG:3031 or EPSG:3413")
    return parsed.to_string()


def matching_crs(lon: np.ndarray, lat: np.ndarray, x: np.ndarray, y: np.ndarray) -> str | None:
    """The usual polar or local projection that takes these degrees to these metres; None if none does."""
    known = np.isfinite(lon + lat + x + y)
    if not known.any():
        return None
    candidates = _usual_projections(lon[known][0], lat[known][0])
    if not reaches_polar_region(lat[known]):
        candidates.append(_local_crs(*occupied_cells(lat, lon)) or candidates[0])
    for crs in candidates:
        expected_x, expected_y = to_xy(lon[known], lat[known], crs)
        misfit = np.hypot(expected_x - x[known], expected_y - y[known])
        if misfit.max() <= _SAME_PLACE:
            return crs
    return None


def _usual_projections(lon: float, lat: float) -> list[str]:
    """Those of the hemisphere, then the UTM zones about the place, and last those across the equator."""
    in_south = lat < 0
    candidates = list(_USUAL_IN_SOUTH if in_south else _USUAL_IN_NORTH)
    for south in (in_south, not in_south):
        for degrees_aside in (0, -6, 6, -12, 12):
            candidates.append(_utm_crs(_utm_zone(lon + degrees_aside), south=south))
    return candidates


@lru_cache(maxsize=128)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def transform(x: Any, y: Any, source: str, target: str) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates from one CRS to another. Geographic ones are in the order longitude, latitude."""
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    if source == target:
        return x, y
    transformer = _transformer(source, target)
    if x.size == 1:  # pyproj takes a lone value for a scalar
        east, north = transformer.transform(x.item(), y.item())
        return np.full(x.shape, east), np.full(x.shape, north)
    return transformer.transform(x, y)


def to_xy(lon: Any, lat: Any, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Map metres from degrees."""
    return transform(lon, lat, GEOGRAPHIC, crs)


def to_lonlat(x: Any, y: Any, crs: str) -> tuple[np.ndarray, np.ndarray]:
    """Degrees from map metres; longitudes run from −180 to 180."""
    return transform(x, y, crs, GEOGRAPHIC)


def transform_bounds(bounds: Bounds, source: str, target: str) -> Bounds:
    """The box in the `target` projection that holds a box in the `source` CRS."""
    if source == target:
        return bounds
    return _transformer(source, target).transform_bounds(*bounds, densify_pts=200)


def pad(bounds: Bounds, margin: float) -> Bounds:
    """The box grown by `margin` on every side."""
    left, bottom, right, top = bounds
    return left - margin, bottom - margin, right + margin, top + margin


def inside(x: Any, y: Any, bounds: Bounds) -> np.ndarray:
    """Which points lie in the box. Its upper edges are left out, so boxes that touch share no point."""
    left, bottom, right, top = bounds
    x = np.asarray(x)
    y = np.asarray(y)
    within_width = (x >= left) & (x < right)
    within_height = (y >= bottom) & (y < top)
    return within_width & within_height


def scale_factor(x: Any, y: Any, crs: str) -> np.ndarray:
    """Map metres per ground metre: the root of the areal scale, so exact for areas in any projection.

    >>> round(float(scale_factor(*to_xy(0, -80, SOUTH), SOUTH)), 3)
    0.98
    """
    lon, lat = to_lonlat(x, y, crs)
    if lon.size == 0:
        return np.empty(lon.shape)
    areal_scale = pyproj.Proj(crs).get_factors(lon, lat).areal_scale
    return np.sqrt(np.reshape(areal_scale, lon.shape))
