"""Profiles through terrain models, and the length and width of a floating tongue (Herzfeld, section 5.2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from firnline.errors import InputError
from firnline.grids import Grid, checked_grid, sample
from firnline.numerics.robust import robust_spread
from firnline.projection import scale_factor, to_xy
from firnline.surface.grounding import SHELF_SLOPE, GroundingLine, true_runs

_SAMPLES_PER_CELL = 6
_INLAND = 60e3  # m that a chosen profile reaches upstream of the grounding line
_LONGEST_PATH = 1e7  # m
_WIDEST_TURN = 25  # degrees from seaward by which a chosen profile may turn toward the shelf's centre

_LEAST_STEP = 15.0  # m: the least lasting rise or fall that ends floating ice
_STEP_SPREADS = 3  # on a noisy profile, it must also pass this many robust spreads of the rise from cell to cell
_LASTING_CELLS = 3  # either side of a step, over which the level is judged
_BREAK_WIDTH = 6000  # m either side of a grounding line, over which kriging rounds off its break in slope

_FORWARD = 1
_BACKWARD = -1


@dataclass(frozen=True)
class Tongue:
    """Floating ice, in ground metres. NaN where the profile meets no grounding line."""

    grounding: float = np.nan  # along the flow line
    length: float = np.nan  # from there to the ice front
    width: float = np.nan
    cut_off: bool = False  # the data end before the ice does, so length or width is a lower bound


@dataclass(frozen=True, eq=False)
class Sections:
    """A flow line, a line across its floating part if there is one, and what each epoch shows on them."""

    along: shapely.LineString
    across: shapely.LineString | None
    profiles: pd.DataFrame  # profile (along or across), epoch (from 0), distance, x, y, h
    tongues: list[Tongue]


class _Span(NamedTuple):
    """The part of a profile that is afloat, in ground metres from its start."""

    start: float
    stop: float
    cut_off: bool  # it is the data that end there, not the ice

    @property
    def length(self) -> float:
        return self.stop - self.start


class _Edge(NamedTuple):
    """Where level ice ends on a profile."""

    distance: float
    cut_off: bool


def sections(
    dems: xr.DataArray,
    lines: Sequence[GroundingLine],
    path: Sequence[Sequence[float]] | None = None,
    shelf_slope: float = SHELF_SLOPE,
) -> Sections:
    """Profiles through (time, y, x) heights, along a `path` of [longitude, latitude] that starts upstream.

    By default it runs seaward through the middle of the first grounding line or, with none, down the mean slope.
    The width is taken two thirds of the way from the first epoch's grounding line to its front.
    """
    dems = checked_grid(dems)
    if not isinstance(dems, xr.DataArray) or dems.ndim != 3:
        raise InputError("sections need heights with the dimensions (time, y, x), such as change['h']")
    grid = Grid.of(dems)
    along = _default_path(dems[0], lines[0]) if path is None else _given_path(path, grid)
    along_profiles = [_profile(dem, along) for dem in dems]
    spans = []
    for epoch, line in enumerate(lines):
        spans.append(_span_along(along_profiles[epoch], along, line, shelf_slope))

    across = None
    across_profiles = []
    floating = [span for span in spans if span.length > 0]
    if floating:
        two_thirds = (floating[0].start + 2 * floating[0].stop) / 3
        across = _path_across(along_profiles[0], two_thirds, grid)
        across_profiles = [_profile(dem, across) for dem in dems]

    tongues = []
    for epoch, span in enumerate(spans):
        if span.length > 0:
            width = _span_across(across_profiles[epoch], across, lines[epoch], shelf_slope)
            tongues.append(Tongue(span.start, span.length, width.length, span.cut_off or width.cut_off))
        else:
            tongues.append(Tongue(span.start))

    table = _profile_table({"along": along_profiles, "across": across_profiles})
    return Sections(along, across, table, tongues)


def _profile_table(profiles: dict[str, list[pd.DataFrame]]) -> pd.DataFrame:
    """All profiles in one table, each row labelled with its direction and epoch."""
    tables = []
    for direction, by_epoch in profiles.items():
        for epoch, profile in enumerate(by_epoch):
            labelled = profile.assign(profile=direction, epoch=epoch)
            tables.append(labelled[["profile", "epoch", *profile.columns]])
    return pd.concat(tables, ignore_index=True)


def _given_path(path: Sequence[Sequence[float]], grid: Grid) -> shapely.LineString:
    are_places = all(len(place) == 2 and not abs(place[1]) > 90 for place in path)
    if len(path) < 2 or not are_places:
        raise InputError(f"profile must list two or more [longitude, latitude] from upstream down, not {path}")

    lon, lat = np.transpose(path)
    places = np.column_stack(to_xy(lon, lat, grid.crs))
    if np.isfinite(places).all():
        line = shapely.LineString(places)
        if 0 < line.length < _LONGEST_PATH and line.intersects(shapely.box(*grid.bounds)):
            return line
    raise InputError(f"profile {path} does not cross the data; give [longitude, latitude] pairs in degrees")


def _default_path(dem: xr.DataArray, line: GroundingLine) -> shapely.LineString:
    frame = shapely.box(*Grid.of(dem).bounds)
    past_the_frame = frame.length
    if line.vertices.empty:
        middle, heading = _down_the_slope(dem)
        upstream = past_the_frame
    else:
        middle, heading = _down_the_shelf(line)
        upstream = _INLAND
    start = middle - upstream * heading
    end = middle + past_the_frame * heading
    return shapely.LineString([start, end]).intersection(frame)


def _down_the_slope(dem: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The middle of the data, and the direction in which a plane through them falls."""
    heights = dem.to_numpy().ravel()
    known = np.isfinite(heights)
    places = np.column_stack(Grid.of(dem).nodes())[known]
    heights = heights[known]
    middle = places.mean(axis=0)
    gradient, *_ = np.linalg.lstsq(places - middle, heights - heights.mean())
    return middle, -_unit(gradient)


def _down_the_shelf(line: GroundingLine) -> tuple[np.ndarray, np.ndarray]:
    """The middle of the shelf's grounding line, and the way to the shelf's centre if that is within 25° of seaward."""
    vertices = line.vertices[line.vertices["on_shelf"]]
    places = vertices[["x", "y"]].to_numpy()
    distance_from_mean = np.linalg.norm(places - places.mean(axis=0), axis=1)
    middle = places[np.argmin(distance_from_mean)]

    seaward = _unit(vertices[["dx", "dy"]].to_numpy().sum(axis=0))
    shelf_centre = np.array(line.shelf.centroid.coords[0])
    to_centre = _unit(shelf_centre - middle)
    if to_centre @ seaward > np.cos(np.radians(_WIDEST_TURN)):
        return middle, to_centre
    return middle, seaward


def _unit(vector: np.ndarray) -> np.ndarray:
    """The vector's direction; along x if it has none."""
    if not vector.any():
        return np.array([1.0, 0.0])
    return vector / np.hypot(*vector)


def _profile(dem: xr.DataArray, path: shapely.LineString) -> pd.DataFrame:
    """Heights against distance on the ground. Their number is odd, so that one lies at the path's middle."""
    grid = Grid.of(dem)
    steps_to_middle = int(np.ceil(_SAMPLES_PER_CELL / 2 * path.length / grid.spacing))
    steps = 2 * steps_to_middle
    places = path.interpolate(np.linspace(0, path.length, steps + 1))
    x, y = shapely.get_coordinates(places).T

    ground_steps = path.length / steps / scale_factor(x[1:], y[1:], grid.crs)
    distance = np.append(0, np.cumsum(ground_steps))
    return pd.DataFrame({"distance": distance, "x": x, "y": y, "h": sample(dem, x, y)})


def _path_across(profile: pd.DataFrame, distance: float, grid: Grid) -> shapely.LineString:
    """The line at right angles to a profile, with its middle on it. It spans the grid."""
    row = np.clip(np.searchsorted(profile["distance"], distance), 1, len(profile) - 1)
    places = profile[["x", "y"]].to_numpy()
    middle = places[row]
    step_x, step_y = middle - places[row - 1]
    sideways = _unit(np.array([step_y, -step_x]))

    corners = shapely.get_coordinates(shapely.box(*grid.bounds))
    half_length = np.abs((corners - middle) @ sideways).max()
    return shapely.LineString([middle - half_length * sideways, middle + half_length * sideways])


def _grounding_distances(profile: pd.DataFrame, path: shapely.LineString, line: GroundingLine) -> np.ndarray:
    """The distances at which a profile crosses the grounding line, in order."""
    crossings = shapely.points(shapely.get_coordinates(path.intersection(line.shape)))
    share_of_path = np.sort(shapely.line_locate_point(path, crossings, normalized=True))
    return np.interp(share_of_path, np.linspace(0, 1, len(profile)), profile["distance"])


def _span_along(profile: pd.DataFrame, path: shapely.LineString, line: GroundingLine, shelf_slope: float) -> _Span:
    """From where the flow line first goes afloat to where the floating ice ends."""
    groundings = _grounding_distances(profile, path, line)
    if len(groundings) == 0:
        return _Span(np.nan, np.nan, cut_off=False)
    afloat = float(groundings[0])
    front = _end_of_level_ice(profile, afloat + _BREAK_WIDTH, _FORWARD, groundings[1:], shelf_slope)
    return _Span(afloat, front.distance, front.cut_off)


def _span_across(profile: pd.DataFrame, path: shapely.LineString, line: GroundingLine, shelf_slope: float) -> _Span:
    """From one side to the other of the floating ice on which the profile's middle lies."""
    groundings = _grounding_distances(profile, path, line)
    middle = profile["distance"].iloc[len(profile) // 2]
    first = _end_of_level_ice(profile, middle, _BACKWARD, groundings, shelf_slope)
    last = _end_of_level_ice(profile, middle, _FORWARD, groundings, shelf_slope)
    return _Span(first.distance, last.distance, first.cut_off or last.cut_off)


def _end_of_level_ice(
    profile: pd.DataFrame, start: float, direction: int, groundings: np.ndarray, shelf_slope: float
) -> _Edge:
    """Walk from `start`, forward or backward, to the first lasting rise or fall, or else to the end of the data.

    A cliff, which kriging smears, is placed at half its height. A rise begins at one of the `groundings`, if one
    is near.
    """
    is_ahead = direction * (profile["distance"] - start) >= 0
    ahead = profile[is_ahead].dropna().iloc[::direction]
    if ahead.empty:
        return _Edge(float(start), cut_off=True)
    distance = ahead["distance"].to_numpy()
    h = ahead["h"].to_numpy()

    noise = robust_spread(np.diff(h[::_SAMPLES_PER_CELL]))
    least_step = np.fmax(_LEAST_STEP, _STEP_SPREADS * noise)
    window = _LASTING_CELLS * _SAMPLES_PER_CELL

    for first, last in _steep_stretches(distance, h, shelf_slope):
        rise = h[last] - h[first]
        level_before = np.median(h[: first + 1][-window:])
        level_after = np.median(h[last:][:window])
        lasting_rise = level_after - level_before

        if max(rise, lasting_rise) < -least_step:
            half_height = (h[first] + h[last]) / 2
            foot_to_top = np.arange(last, first - 1, -1)
            cliff = np.interp(half_height, h[foot_to_top], distance[foot_to_top])
            return _Edge(float(cliff), cut_off=False)

        if min(rise, lasting_rise) > least_step:
            nearby = groundings[np.abs(groundings - distance[first]) < _BREAK_WIDTH]
            foot = nearby[0] if len(nearby) else distance[first]
            return _Edge(float(foot), cut_off=False)

    return _Edge(float(distance[-1]), cut_off=True)


def _steep_stretches(distance: np.ndarray, h: np.ndarray, shelf_slope: float) -> list[tuple[int, int]]:
    """The first and last sample of each stretch that falls, or climbs, more steeply than a shelf; in order."""
    if len(h) < 2:
        return []
    slope = np.diff(h) / np.abs(np.diff(distance))
    runs = true_runs(slope < -shelf_slope) + true_runs(slope > shelf_slope)
    return sorted((run.start, run.stop) for run in runs)
