"""The grounding line as the break in slope of a terrain model, and its shift (Herzfeld, section 4.3).

The edge of the nearly level ice gives a first line. From each of its points a profile runs up the slope, and two
straight pieces are fitted to it. They meet at the break, which smoothing rounds off but does not move.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import contourpy
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage

from firnline.errors import require_positive
from firnline.grids import Grid, sample
from firnline.projection import scale_factor, to_lonlat

SHELF_SLOPE = 0.0015
"""Metres per metre: floating ice is flatter than this, and grounded ice steeper."""

_COLUMNS = ["x", "y", "dx", "dy"]
_SMOOTHING = 3000.0  # m
_ARM = 12_000.0  # m of profile on each side of the break; four cells, if that is more
_HIGHEST = 300.0  # m above the ellipsoid: ice afloat there would be some 2.5 km thick
_SMALLEST = 500e6  # m² of level ice; a subglacial lake or a hollow is smaller
_SEA_CLEARANCE = 15.0  # m by which a shelf stands above the sea


@dataclass(frozen=True, eq=False)
class GroundingLine:
    """`vertices` has a row a point of the line: x, y, the unit vector seaward (dx, dy), and its `part`.

    `shelf` is the largest level area at the line, the open sea aside; `vertices.on_shelf` marks where they touch.
    """

    crs: str
    vertices: pd.DataFrame
    shelf: shapely.Geometry

    @property
    def shape(self) -> shapely.MultiLineString:
        """The line on the map. It is empty where the terrain shows none."""
        return shapely.MultiLineString([part[["x", "y"]].to_numpy() for _, part in self.vertices.groupby("part")])


def grounding_line(dem: xr.DataArray, shelf_slope: float = SHELF_SLOPE) -> GroundingLine:
    """Where 500 km² or more of low, level surface meets ice that climbs steadily, along at least 12 km."""
    require_positive(shelf_slope=shelf_slope)
    grid = Grid.of(dem)
    arm, regional = max(_ARM, 4 * grid.spacing), _gradient(dem, 2 * _SMOOTHING)
    areas, lines = _level_areas(grid, np.hypot(*_gradient(dem, _SMOOTHING)), shelf_slope), []
    for number, area in enumerate(areas):
        for ring in map(shapely.get_coordinates, shapely.get_rings(area)):
            places = np.roll(
                ring[:-1], -np.argmin(np.nan_to_num(sample(dem, *ring[:-1].T))), axis=0
            )  # start far from a break
            uphill = np.column_stack(
                [sample(dem.copy(data=part), places[:, 0], places[:, 1], "nearest") for part in regional]
            )
            uphill /= np.maximum(np.hypot(*uphill.T), 1e-12)[:, None]
            lines += [(number, line) for line in _refined(dem, places, uphill, arm, shelf_slope)]
    if not lines:
        return GroundingLine(grid.crs, pd.DataFrame(columns=[*_COLUMNS, "part", "on_shelf"]), shapely.Polygon())
    shelf = _main_shelf(dem, areas, {number for number, _ in lines})
    tables = (
        pd.DataFrame(line, columns=_COLUMNS).assign(part=part, on_shelf=number == shelf)
        for part, (number, line) in enumerate(lines)
    )
    return GroundingLine(grid.crs, pd.concat(tables, ignore_index=True), shapely.make_valid(areas[shelf]))


def _gradient(dem: xr.DataArray, smoothing: float) -> np.ndarray:
    """Smoothed rise per metre along x and y. It bridges the smallest holes."""
    spacing = Grid.of(dem).spacing
    gradient = np.array(np.gradient(np.pad(dem.to_numpy(), 1, constant_values=np.nan), spacing))[::-1, 1:-1, 1:-1]
    smooth = partial(ndimage.gaussian_filter, sigma=max(smoothing / spacing, 0.7), axes=(1, 2))
    total, weight = smooth(np.nan_to_num(gradient)), smooth(1.0 * np.isfinite(gradient))
    return total / np.where(weight > 0.25, weight, np.nan)


def _level_areas(grid: Grid, slope: np.ndarray, limit: float) -> list[shapely.Polygon]:
    if min(grid.shape) < 2:
        return []
    filled = contourpy.contour_generator(grid.x, grid.y, slope, fill_type="OuterOffset").filled(-1, limit)
    rings = (np.split(points, cuts[1:-1]) for points, cuts in zip(*cast(Any, filled), strict=True))
    return [area for outer, *holes in rings if (area := shapely.Polygon(outer, holes)).area >= _SMALLEST]


def _refined(dem: xr.DataArray, places: np.ndarray, uphill: np.ndarray, arm: float, limit: float) -> list[np.ndarray]:
    """The stretches of a first line that are true breaks, moved onto them: rows of x, y, dx and dy."""
    along, moved = np.linspace(-arm, arm, 49), np.zeros(len(places))

    def heights(distances: np.ndarray) -> np.ndarray:
        return sample(dem, *(places.T[..., None] + uphill.T[..., None] * (moved[:, None] + distances)))

    for reach in (0.6, 0.25, 0.25):  # centre the profile on the break found so far
        offset, (height, lower, upper) = _hinge(along, heights(along), reach * arm)
        moved += offset
    far = np.diff(heights(arm * np.array([0.75, 1.5])))[:, 0] / (0.75 * arm)  # above an ice cliff it is level again
    good = (np.abs(lower) < limit) & (upper > lower + limit) & (far > np.maximum(limit, upper / 3))
    good &= (np.isfinite(heights(along[along < 0])).mean(axis=1) > 0.5) & (height < _HIGHEST) & (abs(offset) < arm / 8)
    good |= ndimage.binary_closing(good)
    stretches = []
    for (run,) in ndimage.find_objects(ndimage.label(good)[0]):
        line = places[run] + moved[run, None] * uphill[run]
        line = ndimage.median_filter(line, (2 * round(0.75 * arm / Grid.of(dem).spacing) + 1, 1), mode="nearest")
        if len(line) > 2 and np.hypot(*np.ptp(line, axis=0)) >= arm:
            stretches.append(np.hstack([line, -uphill[run]]))
    return stretches


def _hinge(along: np.ndarray, heights: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit h = h₀ + a min(s − b, 0) + c max(s − b, 0) to each row. Gives b, within `reach` of 0, and (h₀, a, c).

    >>> along = np.arange(-10.0, 11)
    >>> offset, terms = _hinge(along, 50 + np.maximum(along - 2, 0)[None] * 3, 5)
    >>> offset.tolist(), np.abs(terms).round(3).ravel().tolist()
    ([2.0], [50.0, 0.0, 3.0])
    """
    breaks = np.linspace(-reach, reach, 41)
    beyond = along - breaks[:, None]
    design = np.stack([np.ones_like(beyond), np.minimum(beyond, 0), np.maximum(beyond, 0)], axis=-1)
    normal = np.tensordot(np.isfinite(heights), design[..., None] * design[..., None, :], (1, 1)) + 1e-9 * np.eye(3)
    moments = np.tensordot(np.nan_to_num(heights), design, (1, 1))
    terms = np.linalg.solve(normal, moments[..., None])[..., 0]
    best = np.argmax(np.sum(terms * moments, axis=-1), axis=1)  # the most explained is the least left over
    return breaks[best], terms[np.arange(len(best)), best].T


def _main_shelf(dem: xr.DataArray, areas: list[shapely.Polygon], candidates: set[int]) -> int:
    """The largest candidate, preferring those that stand above the lowest level area, which may be the sea."""
    heights = np.array(
        [np.nanmedian(sample(dem, area.exterior.xy[0], area.exterior.xy[1], "nearest")) for area in areas]
    )
    return max(candidates, key=lambda k: (heights[k] > heights.min() + _SEA_CLEARANCE, areas[k].area))


def line_shifts(earlier: GroundingLine, later: GroundingLine) -> np.ndarray:
    """How far points of the earlier line lie from the later one, in ground metres; an advance is positive.

    Points are left out where the later line lies beside them rather than ahead or behind, as it does at its gaps.
    """
    if earlier.vertices.empty or later.vertices.empty:
        return np.empty(0)
    places, seaward = (earlier.vertices[names].to_numpy() for names in (["x", "y"], ["dx", "dy"]))
    steps = shapely.get_coordinates(shapely.shortest_line(shapely.points(places), later.shape))[1::2] - places
    distance, ahead = np.hypot(*steps.T), np.sum(steps * seaward, axis=1)
    return (np.sign(ahead) * distance / scale_factor(places[:, 0], places[:, 1], earlier.crs))[
        np.abs(ahead) >= 0.8 * distance
    ]


def grounding_zones(lines: Sequence[GroundingLine]) -> dict[str, shapely.Geometry]:
    """The shelf that is level in every epoch with a line, and the ground within 12 km of those lines."""
    lines = [line for line in lines if not line.vertices.empty]
    if not lines:
        return {}
    places = pd.concat(line.vertices.loc[line.vertices["on_shelf"], ["x", "y"]] for line in lines)
    zones = {
        "shelf": shapely.intersection_all([line.shelf for line in lines]),
        "grounding zone": shapely.union_all(shapely.buffer(shapely.points(places.to_numpy()), _ARM)),
    }
    return {name: zone for name, zone in zones.items() if zone.area}


def line_features(lines: Mapping[str, GroundingLine], **properties: Any) -> dict[str, Any]:
    """GeoJSON with a feature for each named epoch that has a line. Lines are cut at the date line."""
    features = [
        {
            "type": "Feature",
            "properties": {"epoch": name} | properties,
            "geometry": {"type": "MultiLineString", "coordinates": _in_degrees(line)},
        }
        for name, line in lines.items()
        if not line.vertices.empty
    ]
    return {"type": "FeatureCollection", "features": features}


def _in_degrees(line: GroundingLine) -> list[list[list[float]]]:
    pieces = []
    for part in line.shape.geoms:
        lon, lat = to_lonlat(part.xy[0], part.xy[1], line.crs)
        whole = np.column_stack([np.unwrap(lon, period=360), lat])
        for turn in (-360, 0, 360):
            pieces += list(
                shapely.get_parts(
                    shapely.clip_by_rect(shapely.LineString(whole + np.array([turn, 0])), -180, -90, 180, 90)
                )
            )
    return [shapely.get_coordinates(piece).round(5).tolist() for piece in pieces if not piece.is_empty]
