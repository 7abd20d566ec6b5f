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

_SAME_PLACE = 2.0
"""Metres by which two positions may differ through rounding alone, as in a text file or in single precision."""


def default_crs(lat: Any) -> str:
    """The polar stereographic projection of the hemisphere that the latitudes lie in."""
    in_south = np.nanmin(lat) < 0
    in_north = np.nanmax(lat) > 0
    if in_south and in_north:
        raise InputError(
            f"the points lie in both hemispheres; set crs to {SOUTH} for the south or {NORTH} for the north"
        )
    return SOUTH if in_south else NORTH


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
    """The usual polar projection or UTM zone that takes these degrees to these metres; None if none does."""
    known = np.isfinite(lon + lat + x + y)
    if not known.any():
        return None
    for crs in _usual_projections(lon[known][0], lat[known][0]):
        expected_x, expected_y = to_xy(lon[known], lat[known], crs)
        misfit = np.hypot(expected_x - x[known], expected_y - y[known])
        if misfit.max() <= _SAME_PLACE:
            return crs
    return None


def _usual_projections(lon: float, lat: float) -> list[str]:
    """Those of the hemisphere, then the place's UTM zone and the two beside it."""
    if lat < 0:
        candidates = list(_USUAL_IN_SOUTH)
        first_zone_code = 32701
    else:
        candidates = list(_USUAL_IN_NORTH)
        first_zone_code = 32601
    zones_from_date_line = int((lon + 180) // 6)
    for shift in (0, -1, 1):
        code = first_zone_code + (zones_from_date_line + shift) % 60
        candidates.append(f"EPSG:{code}")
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
