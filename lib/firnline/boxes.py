"""Boxes of longitude and latitude, and telling when a list gives their edges in another order than firnline's.

firnline's order is west, east, south, north, as in GMT and cartopy. GeoJSON, shapely and earthaccess write west,
south, east, north, and such a list is often a valid box in firnline's order too, only a much larger one.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

from firnline.errors import InputError

_POLAR_LATITUDE = 55.0
"""Poleward of this, a box of any height may be a sector of an ice sheet."""

# Degrees. A box that is not polar is suspect above the first height, and no box is believable above the second.
_SUSPECT_HEIGHT = 20.0
_GREATEST_HEIGHT = 35.0

_SUSPECT_WIDTH = 300.0
"""Degrees. A wider box that stops short of the whole circle most likely has its edges mixed up."""

_AREA_RATIO = 10.0
"""A suspect box is refused if the other reading of its numbers is this many times smaller."""


class Box(NamedTuple):
    """Edges in degrees, whose order is beyond doubt. It runs eastward from `west`, so it may cross the date line."""

    west: float
    east: float
    south: float
    north: float

    @property
    def width(self) -> float:
        """Degrees eastward from `west` to `east`. From a meridian to itself is the whole circle."""
        return (self.east - self.west) % 360 or 360.0

    @property
    def height(self) -> float:
        """Degrees from `south` to `north`."""
        return self.north - self.south


def as_box(region: Sequence[float] | Mapping[str, float]) -> Box:
    """The checked box of [west, east, south, north], or of a mapping with those four keys.

    A list that makes sense only as west, south, east, north is refused. A mapping is taken at its word.

    >>> as_box({"west": -50, "south": 69, "east": -48, "north": 70})
    Box(west=-50.0, east=-48.0, south=69.0, north=70.0)
    """
    if isinstance(region, Mapping):
        return _from_mapping(region)
    if len(region) != len(Box._fields) or not all(map(_is_number, region)):
        raise InputError(f"region must be four numbers, [west, east, south, north] in degrees, not {_listed(region)}")

    box = Box(*map(float, region))
    other = other_reading(region)
    if not _is_valid(box):
        message = f"region must be [west, east, south, north] in degrees, with south below north, not {_listed(box)}"
        if other:
            message += f". If those are west, south, east, north, write {as_mapping(other)}"
        raise InputError(message)
    if other and _is_mixed_up(box, other):
        raise InputError(
            f"region {_listed(box)} is read as [west, east, south, north], which is a box of {_size(box)}. "
            f"As west, south, east, north it would be {_size(other)}. "
            f"Write {as_mapping(other)} for the small box, or {as_mapping(box)} for the large one"
        )
    return box


def other_reading(region: Sequence[float]) -> Box | None:
    """The box that a list would be as west, south, east, north, if it would be one."""
    if isinstance(region, Box):
        return None
    west, south, east, north = map(float, region)
    box = Box(west, east, south, north)
    return box if _is_valid(box) else None


def is_ordinary(box: Box) -> bool:
    """Whether the box is no higher than one round an ice sheet, and does not nearly circle the globe."""
    return box.height <= _GREATEST_HEIGHT and box.width <= _SUSPECT_WIDTH


def as_mapping(box: Box) -> str:
    """The box as a user would write it, in Python or in YAML."""
    edges = [f'"{name}": {getattr(box, name):.10g}' for name in ("west", "south", "east", "north")]
    return "{" + ", ".join(edges) + "}"


def _from_mapping(edges: Mapping[str, Any]) -> Box:
    if set(edges) != set(Box._fields) or not all(map(_is_number, edges.values())):
        raise InputError(f"region as a mapping needs a number for each of west, south, east and north, not {edges}")
    box = Box(*[float(edges[name]) for name in Box._fields])
    if not _is_valid(box):
        raise InputError(
            f"region must be in degrees, with south below north and west apart from east, not {as_mapping(box)}"
        )
    return box


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_valid(box: Box) -> bool:
    valid_longitudes = box.west != box.east and abs(box.west) <= 360 and abs(box.east) <= 360
    return valid_longitudes and -90 <= box.south < box.north <= 90


def _is_mixed_up(box: Box, other: Box) -> bool:
    """Whether the box has a shape that no survey has, while the other reading is an ordinary one within it."""
    is_polar = box.south >= _POLAR_LATITUDE or box.north <= -_POLAR_LATITUDE
    starts_at_pole = box.south == -90
    is_too_high = box.height > _SUSPECT_HEIGHT and not is_polar and not starts_at_pole
    is_too_wide = _SUSPECT_WIDTH < box.width < 360
    other_is_ordinary = is_ordinary(other) and _AREA_RATIO * _area(other) < _area(box)
    return (is_too_high or is_too_wide) and other_is_ordinary


def _area(box: Box) -> float:
    """On a sphere of unit radius."""
    zone_height = math.sin(math.radians(box.north)) - math.sin(math.radians(box.south))
    return math.radians(box.width) * zone_height


def _size(box: Box) -> str:
    return f"{box.width:.4g}° of longitude by {box.height:.4g}° of latitude"


def _listed(edges: Sequence[Any]) -> str:
    texts = [f"{edge:.10g}" if _is_number(edge) else repr(edge) for edge in edges]
    return f"[{', '.join(texts)}]"
