"""Whether sheets that ring a pole leave gaps: Herzfeld's first condition for an atlas (section 3.2.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from firnline.errors import InputError
from firnline.projection import to_lonlat
from firnline.surface.atlas.sheets import Sheet

_POLE = shapely.Point(0, 0)


@dataclass(frozen=True)
class Coverage:
    """What the grids of an atlas cover. Shapes are in `crs`, which keeps areas true.

    `gaps` are holes between sheets. The atlas's two rims are scalloped, since straight sides cannot follow a
    parallel: `south` and `north` bound the band of latitude that neither rim cuts into.
    """

    crs: str
    covered: shapely.Polygon
    gaps: list[shapely.Polygon]
    south: float
    north: float


def coverage(sheets: Sequence[Sheet]) -> Coverage:
    """Unite the grids' outlines as polygons, so that no gap can hide between sample points."""
    pole_latitude = np.copysign(90, sheets[0].north)
    crs = f"+proj=laea +lat_0={pole_latitude:.0f} +datum=WGS84 +units=m"
    covered = shapely.union_all([sheet.grid_outline(crs) for sheet in sheets])

    polar_cap = None
    gaps = []
    if isinstance(covered, shapely.Polygon):
        for ring in covered.interiors:
            hole = shapely.Polygon(ring)
            if hole.contains(_POLE):
                polar_cap = hole
            else:
                gaps.append(hole)
    if polar_cap is None:
        raise InputError("the sheets do not join into one ring about the pole; widen their overlaps")

    cap_x, cap_y = shapely.get_coordinates(polar_cap).T
    inner_radius = np.hypot(cap_x, cap_y).max()
    outer_radius = covered.exterior.distance(_POLE)
    _, latitudes = to_lonlat([inner_radius, outer_radius], 0, crs)
    return Coverage(crs, covered, gaps, south=float(latitudes.min()), north=float(latitudes.max()))
