"""Map sheets: a box of degrees and the UTM grid inscribed in it (Herzfeld, section 3.2, the TRANSVIEW tool).

Eastings are 500 km on the central meridian. Northings count from the equator, so they are negative in the south.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import shapely

from firnline.errors import InputError, require_positive
from firnline.grids import Grid
from firnline.points import checked_points, reproject
from firnline.projection import inside, scale_factor, to_lonlat, to_xy, transform

FALSE_EASTING = 500_000.0
"""Metres: x on a sheet's central meridian."""

_UTM_ZONE_WIDTH = 6  # degrees
_LAMBERT_MERIDIAN = 69  # degrees east; every row of an atlas has a sheet on Lambert Glacier's meridian
_POINTS_PER_SIDE = 201  # of an outline
_BOTTOM, _RIGHT, _TOP, _LEFT = range(4)  # the rows of the arrays that `_rectangle_sides` gives


class _Row(NamedTuple):
    """A ring of sheets about the pole, in degrees."""

    south: float
    north: float
    width: int  # of a sheet
    step: int  # from one central meridian to the next


_ATLAS_ROWS = {
    "geosat": [
        _Row(-64, -60, width=16, step=12),
        _Row(-68, -63, width=16, step=12),
        _Row(-72.1, -67, width=16, step=12),
    ],
    "ers1": [
        _Row(-68, -63, width=16, step=12),
        _Row(-72.1, -67, width=16, step=12),
        _Row(-77, -71, width=36, step=24),
        _Row(-80, -75, width=36, step=24),
        _Row(-81.5, -78, width=36, step=24),
    ],
}
ATLAS_NAMES = tuple(_ATLAS_ROWS)

_LON = r"\d+(?:\.\d+)?W?"
_LAT = r"\d+N?"
_SHEET_NAME = re.compile(f"m(?P<meridian>{_LON})e(?P<west>{_LON})-(?P<east>{_LON})n(?P<near>{_LAT})-(?P<far>{_LAT})")


@dataclass(frozen=True)
class Sheet:
    """A nominal area in degrees. Longitudes are unwrapped: `west` < `east`, both within 90° of `meridian`."""

    west: float
    east: float
    south: float
    north: float
    meridian: float
    spacing: float = 3000.0  # m between the nodes of its grid

    @classmethod
    def of(cls, box: Sequence[float], meridian: float | None = None, spacing: float = 3000.0) -> Self:
        """The sheet of [west, east, south, north], by default on the UTM central meridian nearest its middle.

        The box runs eastward from `west`, so it may cross the date line.

        >>> Sheet.of([175, -169, 65, 70]).name
        'm183e175-191n65N-70N'
        """
        require_positive(spacing=spacing)
        if not _is_box(box):
            raise InputError(
                "a sheet's box is [west, east, south, north] in degrees, with south below north and short of the "
                f"poles, not {list(box)}"
            )
        west, east, south, north = box
        width = (east - west) % 360
        if meridian is None:
            zone = (west + width / 2) // _UTM_ZONE_WIDTH
            meridian = zone * _UTM_ZONE_WIDTH + _UTM_ZONE_WIDTH // 2
        meridian %= 360

        west_offset = _wrapped(west - meridian)
        if not -90 < west_offset < west_offset + width < 90:
            raise InputError(
                f"the box {list(box)} must run eastward from west to east and stay within 90° of its central "
                f"meridian, {meridian:g}°E"
            )
        west = meridian + west_offset
        east = west + width
        return cls(round(west, 9), round(east, 9), south, north, meridian, spacing)

    @property
    def name(self) -> str:
        """Central meridian, longitudes and latitudes, as in m69e61-77n67-721. Latitudes are south unless marked N."""
        turn = 360 if self.east > 360 else 0  # a sheet across Greenwich counts westward from it
        meridian = _lon_text(self.meridian - turn)
        west = _lon_text(self.west - turn)
        east = _lon_text(self.east - turn)
        equatorward, poleward = sorted((self.south, self.north), key=abs)
        return f"m{meridian}e{west}-{east}n{_lat_text(equatorward)}-{_lat_text(poleward)}"

    @property
    def crs(self) -> str:
        """UTM about the central meridian, with no false northing."""
        lon = _wrapped(self.meridian)
        return f"+proj=tmerc +lon_0={lon:.10g} +k=0.9996 +x_0={FALSE_EASTING:.0f} +y_0=0 +datum=WGS84 +units=m"

    @cached_property
    def grid(self) -> Grid:
        """The inscribed grid: each side stops at the innermost point of the nominal area's side.

        Nodes lie at multiples of the spacing from the central meridian and from the equator.
        """
        spacing = float(self.spacing)
        x, y = self._nominal_sides(self.crs)
        column = (x - FALSE_EASTING) / spacing
        row = y / spacing
        first_column = math.ceil(column[_LEFT].max())
        last_column = math.floor(column[_RIGHT].min())
        first_row = math.ceil(row[_BOTTOM].max())
        last_row = math.floor(row[_TOP].min())
        if first_column >= last_column or first_row >= last_row:
            raise InputError(
                f"no grid of {self.spacing:g} m fits inside sheet {self.name}: choose a finer spacing, a central "
                "meridian nearer its middle, or a box that is less long and thin"
            )
        return Grid(
            self.crs,
            x0=FALSE_EASTING + first_column * spacing,
            y0=first_row * spacing,
            spacing=spacing,
            nx=last_column - first_column + 1,
            ny=last_row - first_row + 1,
        )

    def cropped_to(self, points: pd.DataFrame) -> tuple[pd.DataFrame, Grid]:
        """The points that lie on the grid, in its projection, and the part of the grid that they span."""
        points = reproject(checked_points(points), self.crs)
        on_grid = inside(points["x"], points["y"], self.grid.bounds)
        points = points[on_grid].reset_index(drop=True)
        if points.empty:
            raise InputError(f"no point lies on sheet {self.name}; atlas_sheets lists the others")

        cells = self.grid.cell_of(points["x"], points["y"])
        rows, columns = np.divmod(cells, self.grid.nx)
        row_span = slice(rows.min(), rows.max() + 1)
        column_span = slice(columns.min(), columns.max() + 1)
        return points, self.grid.part(row_span, column_span)

    def nominal_outline(self, crs: str | None = None) -> shapely.Polygon:
        """The box of degrees, in the sheet's own projection or in `crs`."""
        x, y = self._nominal_sides(crs or self.crs)
        return _polygon_of_sides(x, y)

    def grid_outline(self, crs: str | None = None) -> shapely.Polygon:
        """The line through the grid's outermost nodes, in the sheet's own projection or in `crs`."""
        x, y = self._grid_sides()
        x, y = transform(x, y, self.crs, crs or self.crs)
        return _polygon_of_sides(x, y)

    def overlaps(self) -> dict[str, float]:
        """Degrees by which each side of the grid falls short of the nominal area, at worst.

        A neighbouring sheet must reach this far into the nominal area, or a gap is left.
        """
        x, y = self._grid_sides()
        lon, lat = to_lonlat(x, y, self.crs)
        return {
            "west": float(_wrapped(lon[_LEFT] - self.west).max()),
            "east": float(_wrapped(self.east - lon[_RIGHT]).max()),
            "south": float(lat[_BOTTOM].max() - self.south),
            "north": float(self.north - lat[_TOP].min()),
        }

    def distortion(self) -> dict[str, float]:
        """The least and greatest scale on the grid, and the widest angle in degrees between grid and true north."""
        # The extremes lie on the grid's edge, save the least scale, which lies on the central meridian.
        edge_x, edge_y = self._grid_sides()
        nearest_meridian = np.clip(FALSE_EASTING, edge_x.min(), edge_x.max())
        x = np.append(edge_x, nearest_meridian)
        y = np.append(edge_y, edge_y.mean())
        scale = scale_factor(x, y, self.crs)

        lon, lat = to_lonlat(x, y, self.crs)
        north_x, north_y = to_xy(lon, lat + 1e-5, self.crs)
        convergence = np.degrees(np.arctan2(north_x - x, north_y - y))
        return {
            "scale_min": float(scale.min()),
            "scale_max": float(scale.max()),
            "convergence": float(np.abs(convergence).max()),
        }

    def _nominal_sides(self, crs: str) -> tuple[np.ndarray, np.ndarray]:
        lon, lat = _rectangle_sides(self.west, self.east, self.south, self.north)
        return to_xy(lon, lat, crs)

    def _grid_sides(self) -> tuple[np.ndarray, np.ndarray]:
        x = self.grid.x
        y = self.grid.y
        return _rectangle_sides(x[0], x[-1], y[0], y[-1])


def atlas(name: str, spacing: float = 3000.0) -> list[Sheet]:
    """The sheets of the "geosat" or the "ers1" atlas of Antarctica, row by row from the north.

    >>> len(atlas("geosat")), len(atlas("ers1"))
    (90, 105)
    """
    if name not in ATLAS_NAMES:
        raise InputError(f"atlas must be {' or '.join(ATLAS_NAMES)}, not {name!r}")
    sheets = []
    for row in _ATLAS_ROWS[name]:
        first_meridian = _LAMBERT_MERIDIAN % row.step
        for meridian in range(first_meridian, 360, row.step):
            west = meridian - row.width / 2
            east = (meridian + row.width / 2) % 360
            sheets.append(Sheet.of([west, east, row.south, row.north], meridian, spacing))
    return sheets


def sheet_named(name: str, spacing: float = 3000.0) -> Sheet:
    """The sheet that a name describes, whether or not it is part of an atlas.

    >>> sheet_named("m69e61-77n67-721").grid.shape
    (182, 183)
    """
    match = _SHEET_NAME.fullmatch(name.strip())
    if match is None:
        raise InputError(f"sheet {name!r} is not a name such as m69e61-77n67-721; atlas_sheets lists them")
    meridian = _lon_value(match["meridian"])
    west = _lon_value(match["west"])
    east = _lon_value(match["east"])
    south, north = sorted([_lat_value(match["near"]), _lat_value(match["far"])])
    return Sheet.of([west, east, south, north], meridian, spacing)


def sheet_table(sheets: Sequence[Sheet]) -> pd.DataFrame:
    """A row a sheet: its grid in metres, its nominal area and needed overlaps in degrees, and its distortion."""
    return pd.DataFrame([_table_row(sheet) for sheet in sheets])


def _table_row(sheet: Sheet) -> dict[str, object]:
    grid = sheet.grid
    row: dict[str, object] = {
        "name": sheet.name,
        "nx": grid.nx,
        "ny": grid.ny,
        "spacing": sheet.spacing,
        "meridian": sheet.meridian,
        "west": sheet.west,
        "east": sheet.east,
        "south": sheet.south,
        "north": sheet.north,
        "x_min": grid.x0,
        "x_max": grid.x[-1],
        "y_min": grid.y0,
        "y_max": grid.y[-1],
    }
    for side, degrees in sheet.overlaps().items():
        row[f"overlap_{side}"] = degrees
    row.update(sheet.distortion())
    row["crs"] = sheet.crs
    return row


def _is_box(box: Sequence[float]) -> bool:
    if len(box) != 4:
        return False
    west, east, south, north = box
    return abs(west) <= 360 and abs(east) <= 360 and -90 < south < north < 90


def _wrapped(lon: Any) -> Any:
    """A longitude, or a difference of longitudes, between −180° and 180°."""
    return (lon + 180) % 360 - 180


def _rectangle_sides(left: float, right: float, bottom: float, top: float) -> tuple[np.ndarray, np.ndarray]:
    """x and y along a rectangle, anticlockwise: a row each for its bottom, right, top and left side."""
    corner_x = np.array([left, right, right, left, left])
    corner_y = np.array([bottom, bottom, top, top, bottom])
    x = np.linspace(corner_x[:-1], corner_x[1:], _POINTS_PER_SIDE, axis=1)
    y = np.linspace(corner_y[:-1], corner_y[1:], _POINTS_PER_SIDE, axis=1)
    return x, y


def _polygon_of_sides(x: np.ndarray, y: np.ndarray) -> shapely.Polygon:
    """Each side's last point is left out, since it is the next one's first."""
    vertices = np.column_stack([x[:, :-1].ravel(), y[:, :-1].ravel()])
    return shapely.Polygon(vertices)


def _lon_text(lon: float) -> str:
    suffix = "W" if lon < 0 else ""
    return f"{abs(lon):.7g}{suffix}"


def _lat_text(lat: float) -> str:
    """Two digits of whole degrees, then the decimals with no point."""
    whole, decimals = f"{abs(lat):07.4f}".split(".")
    suffix = "N" if lat > 0 else ""
    return whole + decimals.rstrip("0") + suffix


def _lon_value(text: str) -> float:
    degrees = float(text.removesuffix("W"))
    if degrees > 360:  # the report writes 148.5 as 1485
        degrees /= 10
    return -degrees if text.endswith("W") else degrees


def _lat_value(text: str) -> float:
    digits = text.removesuffix("N")
    degrees = float(f"{digits[:2]}.{digits[2:]}")
    return degrees if text.endswith("N") else -degrees
