"""Basins split at the grounding line. A metre of height is nine times the mass afloat, so the two sides never mix."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import shapely
import xarray as xr

from firnline.change.maps.finished_map import measured_cells
from firnline.grids import Grid
from firnline.numerics.pixels import pixel_outlines
from firnline.projection import Bounds

MAPPED_AREA = "mapped area"

_LEAST_SHARE = 1e-5  # of a basin: a smaller zone is rounding
_MASK_PIXELS = 2500  # along the longer side of the area over which a mask is traced
_SAMPLES_A_PIXEL = 4

Afloat: TypeAlias = bool | shapely.Geometry
"""Where the ice floats: everywhere, nowhere, or within an outline."""


class Zone(NamedTuple):
    """The grounded or the floating ice of a basin."""

    name: str  # the basin's, unless it has both
    basin: str
    floating: bool
    shape: shapely.Geometry


def split_basins(basins: Mapping[str, shapely.Geometry], afloat: Afloat) -> list[Zone]:
    """One or two zones for each basin, in order.

    >>> zones = split_basins({"Ross": shapely.box(0, 0, 4, 1)}, shapely.box(3, 0, 9, 9))
    >>> [(zone.name, zone.shape.area) for zone in zones]
    [('Ross, grounded', 3.0), ('Ross, floating', 1.0)]
    """
    if isinstance(afloat, bool):
        return [Zone(name, name, afloat, shape) for name, shape in basins.items()]
    zones = []
    for name, shape in basins.items():
        floating = _polygons(shape & afloat)
        share = floating.area / shape.area
        if _LEAST_SHARE < share < 1 - _LEAST_SHARE:
            zones.append(Zone(f"{name}, grounded", name, False, _polygons(shape - afloat)))
            zones.append(Zone(f"{name}, floating", name, True, floating))
        else:
            zones.append(Zone(name, name, share > 0.5, shape))
    return zones


def outlines_of(zones: list[Zone]) -> dict[str, shapely.Geometry]:
    """As the basin sums take them."""
    return {zone.name: zone.shape for zone in zones}


def mapped_area(change: xr.Dataset) -> dict[str, shapely.Geometry]:
    """The measured cells of a checked map as one basin."""
    grid = Grid.of(change)
    outlines = pixel_outlines(measured_cells(change), grid.x, grid.y, (grid.spacing, grid.spacing))
    return {MAPPED_AREA: outlines[1]}


def traced(covers: Callable[[np.ndarray, np.ndarray], np.ndarray], bounds: Bounds, crs: str, pixel: float) -> Afloat:
    """The outline of the places within the bounds that a mask `covers`, whose pixels are about so many metres."""
    left, bottom, right, top = bounds
    spacing = max((right - left) / _MASK_PIXELS, (top - bottom) / _MASK_PIXELS, pixel / _SAMPLES_A_PIXEL)
    centres = Grid.covering(bounds, spacing, crs)
    # The pixels' edges then lie on round numbers, as those of most masks do.
    x = np.append(centres.x, centres.x[-1] + spacing) - spacing / 2
    y = np.append(centres.y, centres.y[-1] + spacing) - spacing / 2
    is_afloat = np.array([covers(x, np.full(len(x), north)) for north in y])
    return pixel_outlines(is_afloat, x, y, (spacing, spacing)).get(1, False)


def _polygons(shape: shapely.Geometry) -> shapely.Geometry:
    """Without the lines and points at which two outlines only touch."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))
