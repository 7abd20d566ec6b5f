"""The grounding line as the break in slope of a terrain model, and its shift (Herzfeld, section 4.3).

The edge of the nearly level ice gives a first line. From each of its points a profile runs up the slope, and two
straight pieces are fitted to it. They meet at the break, which smoothing rounds off but does not move.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import contourpy
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage

from firnline.errors import InputError, require_positive
from firnline.grids import Grid, checked_grid, sample
from firnline.projection import scale_factor, to_lonlat

SHELF_SLOPE = 0.0015
"""Metres per metre: floating ice is flatter than this, and grounded ice steeper."""

_VERTEX_COLUMNS = ["x", "y", "dx", "dy"]

_SMOOTHING = 3000.0  # m; σ of the Gaussian that smooths the slope. Twice this gives the direction uphill
_LEAST_SMOOTHING = 0.7  # cells
_LEAST_KNOWN_WEIGHT = 0.25  # share of the Gaussian that must fall on data

_ARM = 12_000.0  # m of profile on each side of the break
_LEAST_ARM_CELLS = 4
_PROFILE_SAMPLES = 49
_TRIAL_BREAKS = 41
_SEARCH_REACHES = (0.6, 0.25, 0.25)  # arms either side of the break found so far, in which each round looks

_HIGHEST_SHELF = 300.0  # m above the ellipsoid: ice afloat there would be some 2.5 km thick
_SMALLEST_SHELF = 500e6  # m² of level ice; a subglacial lake or a hollow is smaller
_SEA_CLEARANCE = 15.0  # m by which a shelf stands above the sea

_LEAST_SHIFT_COSINE = 0.8  # of the angle between a shift and the direction of flow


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
        parts = [part[["x", "y"]].to_numpy() for _, part in self.vertices.groupby("part")]
        return shapely.MultiLineString(parts)


class _Hinges(NamedTuple):
    """Two straight pieces that meet, fitted to each of many profiles that run uphill."""

    position: np.ndarray  # m from the middle of the profile to the break
    height: np.ndarray  # m, at the break
    seaward_slope: np.ndarray  # m/m
    inland_slope: np.ndarray  # m/m


def grounding_line(dem: xr.DataArray, shelf_slope: float = SHELF_SLOPE) -> GroundingLine:
    """Where 500 km² or more of low, level surface meets ice that climbs steadily, along at least 12 km.

    `dem` holds heights in metres above the ellipsoid. Ice is level where its slope is under `shelf_slope` (m/m).
    """
    require_positive(shelf_slope=shelf_slope)
    dem = _checked_dem(dem)
    grid = Grid.of(dem)
    level_areas = _level_areas(dem, shelf_slope)
    regional_gradient = _smoothed_gradient(dem, 2 * _SMOOTHING)

    parts = []
    area_of_part = []
    for area_number, area in enumerate(level_areas):
        for ring in shapely.get_rings(area):
            edge = _opened_at_lowest(ring, dem)
            uphill = _uphill_at(edge, regional_gradient)
            for stretch in _stretches_of_break(dem, edge, uphill, shelf_slope):
                parts.append(pd.DataFrame(stretch, columns=_VERTEX_COLUMNS))
                area_of_part.append(area_number)
    if not parts:
        no_vertices = pd.DataFrame(columns=[*_VERTEX_COLUMNS, "part", "on_shelf"])
        return GroundingLine(grid.crs, no_vertices, shapely.Polygon())

    shelf_number = _main_shelf(dem, level_areas, set(area_of_part))
    for number, part in enumerate(parts):
        part["part"] = number
        part["on_shelf"] = area_of_part[number] == shelf_number
    vertices = pd.concat(parts, ignore_index=True)
    return GroundingLine(grid.crs, vertices, shapely.make_valid(level_areas[shelf_number]))


def _checked_dem(dem: xr.DataArray) -> xr.DataArray:
    """One (y, x) field of heights. A single band or epoch may be a third dimension."""
    dem = checked_grid(dem)
    if not isinstance(dem, xr.DataArray) or dem.size != dem.sizes["y"] * dem.sizes["x"]:
        raise InputError("a grounding line needs the heights of one epoch, such as change['h'].isel(time=0)")
    return dem.squeeze(dem.dims[:-2]).astype(float)


def _smoothed_gradient(dem: xr.DataArray, smoothing: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Rise per metre along x and along y, smoothed over `smoothing` metres. It bridges the smallest holes."""
    spacing = Grid.of(dem).spacing
    sigma = max(smoothing / spacing, _LEAST_SMOOTHING)
    padded = np.pad(dem.to_numpy(), 1, constant_values=np.nan)  # the map's edge is like the edge of any hole
    rise_y, rise_x = np.gradient(padded, spacing)
    smooth_x = _smoothed(rise_x[1:-1, 1:-1], sigma)
    smooth_y = _smoothed(rise_y[1:-1, 1:-1], sigma)
    return dem.copy(data=smooth_x), dem.copy(data=smooth_y)


def _smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    """The Gaussian-weighted mean of the known values about each cell; NaN where too few are known."""
    total = ndimage.gaussian_filter(np.nan_to_num(values), sigma)
    weight = ndimage.gaussian_filter(np.isfinite(values).astype(float), sigma)
    return total / np.where(weight > _LEAST_KNOWN_WEIGHT, weight, np.nan)


def _level_areas(dem: xr.DataArray, shelf_slope: float) -> list[shapely.Polygon]:
    """The areas that are flat and large enough to be a shelf, or the sea."""
    grid = Grid.of(dem)
    if min(grid.shape) < 2:
        return []
    rise_x, rise_y = _smoothed_gradient(dem, _SMOOTHING)
    slope = np.hypot(rise_x.to_numpy(), rise_y.to_numpy())
    contours: Any = contourpy.contour_generator(grid.x, grid.y, slope, fill_type="OuterOffset")
    vertices_by_area, ring_starts_by_area = contours.filled(-1, shelf_slope)

    areas = []
    for vertices, ring_starts in zip(vertices_by_area, ring_starts_by_area, strict=True):
        outer, *holes = np.split(vertices, ring_starts[1:-1])
        area = shapely.Polygon(outer, holes)
        if area.area >= _SMALLEST_SHELF:
            areas.append(area)
    return areas


def _opened_at_lowest(ring: shapely.LinearRing, dem: xr.DataArray) -> np.ndarray:
    """A ring's vertices as rows of x and y. They start at the lowest, so that the ends fall far from a break."""
    vertices = shapely.get_coordinates(ring)[:-1]
    heights = sample(dem, vertices[:, 0], vertices[:, 1])
    lowest = np.argmin(np.nan_to_num(heights))
    return np.roll(vertices, -lowest, axis=0)


def _uphill_at(places: np.ndarray, gradient: tuple[xr.DataArray, xr.DataArray]) -> np.ndarray:
    """The unit vector up the slope at each place."""
    x, y = places.T
    rise_x = sample(gradient[0], x, y, "nearest")
    rise_y = sample(gradient[1], x, y, "nearest")
    slope = np.maximum(np.hypot(rise_x, rise_y), 1e-12)
    return np.column_stack([rise_x / slope, rise_y / slope])


def _stretches_of_break(
    dem: xr.DataArray, edge: np.ndarray, uphill: np.ndarray, shelf_slope: float
) -> list[np.ndarray]:
    """The stretches of a level area's edge that are true breaks, moved onto them: rows of x, y, dx and dy."""
    spacing = Grid.of(dem).spacing
    arm = max(_ARM, _LEAST_ARM_CELLS * spacing)
    along = np.linspace(-arm, arm, _PROFILE_SAMPLES)

    breaks = edge
    for reach in _SEARCH_REACHES:
        heights = _heights_uphill(dem, breaks, uphill, along)
        hinges = _fit_hinges(along, heights, reach * arm)
        breaks = breaks + hinges.position[:, None] * uphill

    is_level_seaward = np.abs(hinges.seaward_slope) < shelf_slope
    steepens = hinges.inland_slope > hinges.seaward_slope + shelf_slope
    is_low = hinges.height < _HIGHEST_SHELF
    has_settled = np.abs(hinges.position) < arm / 8

    # An ice cliff steepens too, but above it the ice is level again.
    near_height, far_height = _heights_uphill(dem, breaks, uphill, arm * np.array([0.75, 1.5])).T
    far_slope = (far_height - near_height) / (0.75 * arm)
    keeps_climbing = far_slope > np.maximum(shelf_slope, hinges.inland_slope / 3)

    seaward_heights = _heights_uphill(dem, breaks, uphill, along[along < 0])
    is_seen_seaward = np.isfinite(seaward_heights).mean(axis=1) > 0.5

    is_break = is_level_seaward & steepens & is_low & has_settled & keeps_climbing & is_seen_seaward
    is_break |= ndimage.binary_closing(is_break)

    median_window = 2 * round(0.75 * arm / spacing) + 1  # vertices
    stretches = []
    for run in true_runs(is_break):
        line = ndimage.median_filter(breaks[run], (median_window, 1), mode="nearest")
        extent_x, extent_y = np.ptp(line, axis=0)
        if len(line) > 2 and np.hypot(extent_x, extent_y) >= arm:
            seaward = -uphill[run]
            stretches.append(np.hstack([line, seaward]))
    return stretches


def true_runs(mask: np.ndarray) -> list[slice]:
    """The unbroken runs of True in a row of flags.

    >>> true_runs(np.array([True, True, False, True]))
    [slice(0, 2, None), slice(3, 4, None)]
    """
    labels, _ = ndimage.label(mask)
    return [run for (run,) in ndimage.find_objects(labels)]


def _heights_uphill(dem: xr.DataArray, places: np.ndarray, uphill: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """A row for each place, of the heights at these distances (m) up the slope from it."""
    x = places[:, [0]] + uphill[:, [0]] * distances
    y = places[:, [1]] + uphill[:, [1]] * distances
    return sample(dem, x, y)


def _fit_hinges(along: np.ndarray, heights: np.ndarray, reach: float) -> _Hinges:
    """Fit h = h₀ + a min(s − b, 0) + c max(s − b, 0) to each row of heights, with the break b within `reach` of 0.

    For a given b the fit is linear, so many are tried and the best is kept. NaN heights are skipped.

    >>> along = np.arange(-10.0, 11)
    >>> hinges = _fit_hinges(along, 50 + 3 * np.maximum(along - 2, 0)[None], 5)
    >>> np.abs(hinges).round(3).ravel().tolist()
    [2.0, 50.0, 0.0, 3.0]
    """
    trial_breaks = np.linspace(-reach, reach, _TRIAL_BREAKS)
    past_break = along - trial_breaks[:, None]
    columns = [np.ones_like(past_break), np.minimum(past_break, 0), np.maximum(past_break, 0)]
    design = np.stack(columns, axis=-1)  # (trial, sample, term)

    # The normal equations of every profile and trial. The ridge keeps a profile with no data solvable.
    products = design[..., :, None] * design[..., None, :]
    normal = np.tensordot(np.isfinite(heights), products, axes=(1, 1)) + 1e-9 * np.eye(3)
    moments = np.tensordot(np.nan_to_num(heights), design, axes=(1, 1))
    terms = np.linalg.solve(normal, moments[..., None])[..., 0]  # (profile, trial, term)

    explained_squares = np.sum(terms * moments, axis=-1)  # the most explained is the least left over
    best = np.argmax(explained_squares, axis=1)
    height, seaward_slope, inland_slope = terms[np.arange(len(best)), best].T
    return _Hinges(trial_breaks[best], height, seaward_slope, inland_slope)


def _main_shelf(dem: xr.DataArray, areas: list[shapely.Polygon], candidates: set[int]) -> int:
    """The largest candidate, preferring those that stand above the lowest level area, which may be the sea."""
    heights = np.empty(len(areas))
    for number, area in enumerate(areas):
        x, y = area.exterior.xy
        heights[number] = np.nanmedian(sample(dem, x, y, "nearest"))
    above_sea = heights > heights.min() + _SEA_CLEARANCE
    return max(candidates, key=lambda number: (above_sea[number], areas[number].area))


def line_shifts(earlier: GroundingLine, later: GroundingLine) -> np.ndarray:
    """How far points of the earlier line lie from the later one, in ground metres; an advance is positive.

    Points are left out where the later line lies beside them rather than ahead or behind, as it does at its gaps.
    """
    if earlier.vertices.empty or later.vertices.empty:
        return np.empty(0)
    places = earlier.vertices[["x", "y"]].to_numpy()
    seaward = earlier.vertices[["dx", "dy"]].to_numpy()

    links = shapely.shortest_line(shapely.points(places), later.shape)
    nearest_on_later = shapely.get_coordinates(shapely.get_point(links, 1))
    steps = nearest_on_later - places
    map_distance = np.hypot(steps[:, 0], steps[:, 1])
    seaward_step = np.sum(steps * seaward, axis=1)

    ground_distance = map_distance / scale_factor(places[:, 0], places[:, 1], earlier.crs)
    shifts = np.sign(seaward_step) * ground_distance
    is_along_flow = np.abs(seaward_step) >= _LEAST_SHIFT_COSINE * map_distance
    return shifts[is_along_flow]


def grounding_zones(lines: Sequence[GroundingLine]) -> dict[str, shapely.Geometry]:
    """The shelf that is level in every epoch with a line, and the ground within 12 km of those lines."""
    shelves = []
    places = []
    for line in lines:
        if not line.vertices.empty:
            shelves.append(line.shelf)
            places.append(line.vertices.loc[line.vertices["on_shelf"], ["x", "y"]])
    if not shelves:
        return {}

    discs = shapely.buffer(shapely.points(np.vstack(places)), _ARM)
    zones = {"shelf": shapely.intersection_all(shelves), "grounding zone": shapely.union_all(discs)}
    return {name: zone for name, zone in zones.items() if zone.area > 0}


def line_features(lines: Mapping[str, GroundingLine], **properties: Any) -> dict[str, Any]:
    """GeoJSON with a feature for each named epoch that has a line. Lines are cut at the date line."""
    features = []
    for epoch, line in lines.items():
        if line.vertices.empty:
            continue
        geometry = {"type": "MultiLineString", "coordinates": _pieces_in_degrees(line)}
        features.append({"type": "Feature", "properties": {"epoch": epoch} | properties, "geometry": geometry})
    return {"type": "FeatureCollection", "features": features}


def _pieces_in_degrees(line: GroundingLine) -> list[list[list[float]]]:
    """Lists of [longitude, latitude], none of which crosses the date line."""
    pieces = []
    for part in line.shape.geoms:
        x, y = part.xy
        lon, lat = to_lonlat(x, y, line.crs)
        lon = np.unwrap(lon, period=360)
        for turn in (-360, 0, 360):
            turned = shapely.LineString(np.column_stack([lon + turn, lat]))
            clipped = shapely.clip_by_rect(turned, -180, -90, 180, 90)
            for piece in shapely.get_parts(clipped):
                if not piece.is_empty:
                    pieces.append(shapely.get_coordinates(piece).round(5).tolist())
    return pieces
