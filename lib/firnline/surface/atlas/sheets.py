"""Map sheets: a box of degrees and the UTM grid inscribed in it (Herzfeld, section 3.2, the TRANSVIEW tool).

Eastings are 500 km on the central meridian. Northings count from the equator, so they are negative in the south.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import shapely

from firnline.errors import InputError, require_positive
from firnline.grids import Grid
from firnline.points import reproject
from firnline.projection import inside, scale_factor, to_lonlat, to_xy, transform

_FALSE_EASTING = 500_000.0
_EDGE = 201  # points along each side of an outline
_NARROW, _WIDE = (16, 12), (36, 24)  # degrees of longitude: a sheet's width, and the step to the next
_ROWS = {
    "geosat": [(-64, -60, *_NARROW), (-68, -63, *_NARROW), (-72.1, -67, *_NARROW)],
    "ers1": [
        (-68, -63, *_NARROW),
        (-72.1, -67, *_NARROW),
        (-77, -71, *_WIDE),
        (-80, -75, *_WIDE),
        (-81.5, -78, *_WIDE),
    ],
}
_LON, _LAT = r"(\d+(?:\.\d+)?W?)", r"(\d+N?)"
_NAME = re.compile(f"m{_LON}e{_LON}-{_LON}n{_LAT}-{_LAT}")


@dataclass(frozen=True)
class Sheet:
    """A nominal area in degrees. Longitudes are unwrapped: `west` < `east`, both within 90° of `meridian`."""

    west: float
    east: float
    south: float
    north: float
    meridian: float
    spacing: float = 3000.0

    @classmethod
    def of(cls, box: Sequence[float], meridian: float | None = None, spacing: float = 3000.0) -> Self:
        """The sheet of [west, east, south, north], by default on the UTM central meridian nearest its middle.

        The box runs eastward from `west`, so it may cross the date line.

        >>> Sheet.of([175, -169, 65, 70]).name
        'm183e175-191n65N-70N'
        """
        require_positive(spacing=spacing)
        if len(box) != 4 or not (abs(box[0]) <= 360 and abs(box[1]) <= 360 and -90 < box[2] < box[3] < 90):
            raise InputError(
                "a sheet's box is [west, east, south, north] in degrees, with south below north and short of the "
                f"poles, not {list(box)}"
            )
        west, width = box[0], (box[1] - box[0]) % 360
        meridian = (west + width / 2) // 6 * 6 + 3 if meridian is None else meridian
        meridian %= 360
        offset = (west - meridian + 180) % 360 - 180
        if not -90 < offset < offset + width < 90:
            raise InputError(
                f"the box {list(box)} must run eastward from west to east and stay within 90° of its central "
                f"meridian, {meridian:g}°E"
            )
        return cls(round(meridian + offset, 9), round(meridian + offset + width, 9), box[2], box[3], meridian, spacing)

    @property
    def name(self) -> str:
        """Central meridian, longitudes and latitudes, as in m69e61-77n67-721. Latitudes are south unless marked N."""
        turn = 360 if self.east > 360 else 0  # a sheet across Greenwich counts westward from it
        meridian, west, east = (_lon_text(lon - turn) for lon in (self.meridian, self.west, self.east))
        near, far = (_lat_text(lat) for lat in sorted((self.south, self.north), key=abs))
        return f"m{meridian}e{west}-{east}n{near}-{far}"

    @property
    def crs(self) -> str:
        """UTM about the central meridian, with no false northing."""
        lon = (self.meridian + 180) % 360 - 180
        return f"+proj=tmerc +lon_0={lon:.10g} +k=0.9996 +x_0={_FALSE_EASTING:.0f} +y_0=0 +datum=WGS84 +units=m"

    @cached_property
    def grid(self) -> Grid:
        """The inscribed grid: each side stops at the innermost point of the nominal area's side.

        Nodes lie at multiples of the spacing from the central meridian and from the equator.
        """
        x, y = to_xy(*_sides(self.west, self.east, self.south, self.north), self.crs)
        x, y = (x - _FALSE_EASTING) / self.spacing, y / self.spacing
        bottom, right, top, left = (
            math.ceil(y[0].max()),
            math.floor(x[1].min()),
            math.floor(y[2].min()),
            math.ceil(x[3].max()),
        )
        if left >= right or bottom >= top:
            raise InputError(
                f"no grid of {self.spacing:g} m fits inside sheet {self.name}: choose a finer spacing, a central "
                "meridian nearer its middle, or a box that is less long and thin"
            )
        step = float(self.spacing)
        return Grid(self.crs, _FALSE_EASTING + left * step, bottom * step, step, right - left + 1, top - bottom + 1)

    def cropped_to(self, points: pd.DataFrame) -> tuple[pd.DataFrame, Grid]:
        """The points that lie on the grid, in its projection, and the part of the grid that they span."""
        points = reproject(points, self.crs)
        points = points[inside(points["x"], points["y"], self.grid.bounds)].reset_index(drop=True)
        if points.empty:
            raise InputError(f"no point lies on sheet {self.name}; atlas_sheets lists the others")
        rows, columns = np.divmod(self.grid.cell_of(points["x"], points["y"]), self.grid.nx)
        return points, self.grid.part(slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1))

    def nominal_outline(self, crs: str | None = None) -> shapely.Polygon:
        """The box of degrees, in the sheet's own projection or in `crs`."""
        return _polygon(*to_xy(*_sides(self.west, self.east, self.south, self.north), crs or self.crs))

    def grid_outline(self, crs: str | None = None) -> shapely.Polygon:
        """The line through the grid's outermost nodes, in the sheet's own projection or in `crs`."""
        return _polygon(*transform(*self._grid_sides(), self.crs, crs or self.crs))

    def overlaps(self) -> dict[str, float]:
        """Degrees by which each side of the grid falls short of the nominal area, at worst.

        A neighbouring sheet must reach this far into the nominal area, or a gap is left.
        """
        lon, lat = to_lonlat(*self._grid_sides(), self.crs)
        return {
            "west": float(((lon[3] - self.west + 180) % 360 - 180).max()),
            "east": float(((self.east - lon[1] + 180) % 360 - 180).max()),
            "south": float(lat[0].max() - self.south),
            "north": float(self.north - lat[2].min()),
        }

    def distortion(self) -> dict[str, float]:
        """The least and greatest scale on the grid, and the widest angle in degrees between grid and true north."""
        x, y = self._grid_sides()
        x, y = np.append(x, np.clip(_FALSE_EASTING, x.min(), x.max())), np.append(y, y.mean())
        scale, (lon, lat) = scale_factor(x, y, self.crs), to_lonlat(x, y, self.crs)
        ahead_x, ahead_y = to_xy(lon, lat + 1e-5, self.crs)
        turn = np.degrees(np.abs(np.arctan2(ahead_x - x, ahead_y - y)))
        return {"scale_min": float(scale.min()), "scale_max": float(scale.max()), "convergence": float(turn.max())}

    def _grid_sides(self) -> tuple[np.ndarray, np.ndarray]:
        x, y = self.grid.x, self.grid.y
        return _sides(x[0], x[-1], y[0], y[-1])


def atlas(name: str, spacing: float = 3000.0) -> list[Sheet]:
    """The sheets of the "geosat" or the "ers1" atlas of Antarctica, row by row from the north.

    >>> len(atlas("geosat")), len(atlas("ers1"))
    (90, 105)
    """
    if name not in _ROWS:
        raise InputError(f"atlas must be {' or '.join(_ROWS)}, not {name!r}")
    return [
        Sheet.of([meridian - width / 2, (meridian + width / 2) % 360, south, north], meridian, spacing)
        for south, north, width, step in _ROWS[name]
        for meridian in range(69 % step, 360, step)  # every row has a sheet on Lambert Glacier's meridian
    ]


def sheet_named(name: str, spacing: float = 3000.0) -> Sheet:
    """The sheet that a name describes, whether or not it is part of an atlas.

    >>> sheet_named("m69e61-77n67-721").grid.shape
    (182, 183)
    """
    if not (match := _NAME.fullmatch(name.strip())):
        raise InputError(f"sheet {name!r} is not a name such as m69e61-77n67-721; atlas_sheets lists them")
    meridian, west, east = map(_lon_value, match.groups()[:3])
    return Sheet.of([west, east, *sorted(map(_lat_value, match.groups()[3:]))], meridian, spacing)


def sheet_table(sheets: Sequence[Sheet]) -> pd.DataFrame:
    """A row a sheet: its grid in metres, its nominal area and needed overlaps in degrees, and its distortion."""
    return pd.DataFrame(map(_row, sheets))


def _row(sheet: Sheet) -> dict[str, object]:
    grid = sheet.grid
    return (
        {"name": sheet.name, "nx": grid.nx, "ny": grid.ny}
        | {name: getattr(sheet, name) for name in ("spacing", "meridian", "west", "east", "south", "north")}
        | {"x_min": grid.x0, "x_max": grid.x[-1], "y_min": grid.y0, "y_max": grid.y[-1]}
        | {f"overlap_{side}": degrees for side, degrees in sheet.overlaps().items()}
        | sheet.distortion()
        | {"crs": sheet.crs}
    )


def _sides(left: float, right: float, bottom: float, top: float) -> tuple[np.ndarray, np.ndarray]:
    """Points along a rectangle, anticlockwise: a row each for its bottom, right, top and left side."""
    x, y = np.array([left, right, right, left]), np.array([bottom, bottom, top, top])
    return np.linspace(x, np.roll(x, -1), _EDGE, axis=1), np.linspace(y, np.roll(y, -1), _EDGE, axis=1)


def _polygon(x: np.ndarray, y: np.ndarray) -> shapely.Polygon:
    return shapely.Polygon(np.column_stack([x[:, :-1].ravel(), y[:, :-1].ravel()]))


def _lon_text(lon: float) -> str:
    return f"{abs(lon):.7g}" + "W" * (lon < 0)


def _lat_text(lat: float) -> str:
    """Two digits of whole degrees, then the decimals with no point."""
    digits = f"{abs(lat):07.4f}"
    return digits[:2] + digits[3:].rstrip("0") + "N" * (lat > 0)


def _lon_value(text: str) -> float:
    degrees = float(text.removesuffix("W"))
    degrees = degrees / 10 if degrees > 360 else degrees  # the report writes 148.5 as 1485
    return -degrees if text.endswith("W") else degrees


def _lat_value(text: str) -> float:
    digits = text.removesuffix("N")
    degrees = float(f"{digits[:2]}.{digits[2:]}")
    return degrees if text.endswith("N") else -degrees
