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
    crs = f"+proj=laea +lat_0={np.copysign(90, sheets[0].north):.0f} +datum=WGS84 +units=m"
    covered = shapely.union_all([sheet.grid_outline(crs) for sheet in sheets])
    holes = [shapely.Polygon(ring) for ring in getattr(covered, "interiors", [])]
    cap = next((hole for hole in holes if hole.contains(_POLE)), None)
    if cap is None:
        raise InputError("the sheets do not join into one ring about the pole; widen their overlaps")
    radii = [np.hypot(*shapely.get_coordinates(cap).T).max(), covered.exterior.distance(_POLE)]
    south, north = sorted(to_lonlat(radii, 0, crs)[1].tolist())
    return Coverage(crs, covered, [hole for hole in holes if hole is not cap], south, north)
