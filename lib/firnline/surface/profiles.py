"""Profiles through terrain models, and the length and width of a floating tongue (Herzfeld, section 5.2)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage

from firnline.errors import InputError
from firnline.grids import Grid, sample
from firnline.numerics.robust import robust_spread
from firnline.projection import scale_factor, to_xy
from firnline.surface.grounding import SHELF_SLOPE, GroundingLine

_STEP = 15.0  # m: the least lasting rise or fall that ends floating ice; more on a noisy profile
_PER_CELL = 6  # samples
_INLAND = 60e3  # m that a chosen profile reaches upstream of the grounding line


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
    grid = Grid.of(dems)
    along = _default_path(dems[0], lines[0]) if path is None else _given_path(path, grid)
    tables = {("along", k): _profile(dem, along) for k, dem in enumerate(dems)}
    spans = [_floating_span(tables["along", k], along, line, shelf_slope) for k, line in enumerate(lines)]
    across, tongues = None, []
    if floating := [(start, stop) for start, stop, _ in spans if stop > start]:
        across = _crossing(tables["along", 0], (floating[0][0] + 2 * floating[0][1]) / 3, grid)
        tables |= {("across", k): _profile(dem, across) for k, dem in enumerate(dems)}
    for k, (start, stop, cut_off) in enumerate(spans):
        if across is None or not stop > start:
            tongues.append(Tongue(start))
            continue
        table, marks = tables["across", k], _crossings(tables["across", k], across, lines[k])
        middle = table["distance"].iloc[len(table) // 2]
        (left, open_left), (right, open_right) = (_edge(table, middle, way, marks, shelf_slope) for way in (-1, 1))
        tongues.append(Tongue(start, stop - start, right - left, cut_off or open_left or open_right))
    profiles = pd.concat(tables, names=["profile", "epoch"]).reset_index(["profile", "epoch"]).reset_index(drop=True)
    return Sections(along, across, profiles, tongues)


def _given_path(path: Sequence[Sequence[float]], grid: Grid) -> shapely.LineString:
    if len(path) < 2 or any(len(place) != 2 or abs(place[1]) > 90 for place in path):
        raise InputError(f"profile must list two or more [longitude, latitude] from upstream down, not {path}")
    lon, lat = np.transpose(path)
    places = np.column_stack(to_xy(lon, lat, grid.crs))
    line = shapely.LineString(places) if np.isfinite(places).all() else shapely.LineString()
    if not 0 < line.length < 1e7 or not line.intersects(shapely.box(*grid.bounds)):
        raise InputError(f"profile {path} does not cross the data; give [longitude, latitude] pairs in degrees")
    return line


def _default_path(dem: xr.DataArray, line: GroundingLine) -> shapely.LineString:
    box = shapely.box(*Grid.of(dem).bounds)
    middle, heading = _down_the_slope(dem) if line.vertices.empty else _down_the_shelf(line)
    behind = box.length if line.vertices.empty else _INLAND
    return shapely.LineString(middle + np.outer([-behind, box.length], heading)).intersection(box)


def _down_the_slope(dem: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The middle of the data, and the direction in which a plane through them falls."""
    heights = dem.to_numpy().ravel()
    places, heights = np.column_stack(Grid.of(dem).nodes())[np.isfinite(heights)], heights[np.isfinite(heights)]
    middle = places.mean(axis=0)
    return middle, -_unit(np.linalg.lstsq(places - middle, heights - heights.mean())[0])


def _down_the_shelf(line: GroundingLine) -> tuple[np.ndarray, np.ndarray]:
    """The middle of the shelf's grounding line, and the way to the shelf's centre if that is within 25° of seaward."""
    vertices = line.vertices.loc[line.vertices["on_shelf"], ["x", "y", "dx", "dy"]].to_numpy()
    from_middle = np.hypot(*(vertices[:, :2] - vertices[:, :2].mean(axis=0)).T)
    middle, seaward = vertices[np.argmin(from_middle), :2], _unit(vertices[:, 2:].sum(axis=0))
    to_centre = _unit(np.array(line.shelf.centroid.coords[0]) - middle)
    return middle, to_centre if to_centre @ seaward > np.cos(np.radians(25)) else seaward


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.hypot(*vector) if vector.any() else np.array([1.0, 0.0])


def _profile(dem: xr.DataArray, line: shapely.LineString) -> pd.DataFrame:
    """An odd number of heights against distance on the ground."""
    grid = Grid.of(dem)
    steps = 2 * int(np.ceil(_PER_CELL / 2 * line.length / grid.spacing))
    x, y = shapely.get_coordinates(line.interpolate(np.linspace(0, line.length, steps + 1))).T
    distance = np.append(0, np.cumsum(line.length / steps / scale_factor(x[1:], y[1:], grid.crs)))
    return pd.DataFrame({"distance": distance, "x": x, "y": y, "h": sample(dem, x, y)})


def _crossing(profile: pd.DataFrame, distance: float, grid: Grid) -> shapely.LineString:
    """The line at right angles to a profile, with its middle on it."""
    row = np.clip(np.searchsorted(profile["distance"], distance), 1, len(profile) - 1)
    before, here = profile[["x", "y"]].to_numpy()[row - 1 : row + 1]
    sideways = _unit((here - before)[::-1] * [1, -1])
    reach = np.abs((shapely.get_coordinates(shapely.box(*grid.bounds)) - here) @ sideways).max()
    return shapely.LineString([here - reach * sideways, here + reach * sideways])


def _crossings(profile: pd.DataFrame, path: shapely.LineString, line: GroundingLine) -> np.ndarray:
    """The distances at which a profile crosses the grounding line, in order."""
    shares = shapely.line_locate_point(
        path, shapely.points(shapely.get_coordinates(path & line.shape)), normalized=True
    )
    return np.interp(np.sort(shares), np.linspace(0, 1, len(profile)), profile["distance"])


def _floating_span(
    profile: pd.DataFrame, path: shapely.LineString, line: GroundingLine, limit: float
) -> tuple[float, float, bool]:
    """Where the profile goes afloat, where the floating ice ends, and whether it is the data that end there."""
    marks = _crossings(profile, path, line)
    if not len(marks):
        return np.nan, np.nan, False
    return float(marks[0]), *_edge(profile, marks[0] + 6000, 1, marks[1:], limit)


def _edge(profile: pd.DataFrame, start: float, way: int, marks: np.ndarray, limit: float) -> tuple[float, bool]:
    """Walk from `start`, forward or back, to the end of level ice. True if the data end first.

    A cliff, which kriging smears, is placed at half its height. A rise begins at one of the grounding `marks`.
    """
    ahead = profile[way * (profile["distance"] - start) >= 0].dropna().iloc[::way]
    distance, h = ahead["distance"].to_numpy(), ahead["h"].to_numpy()
    slope = np.diff(h) / np.abs(np.diff(distance))
    step = np.fmax(_STEP, 3 * robust_spread(np.diff(h[::_PER_CELL])))
    runs = [
        run for steep in (slope < -limit, slope > limit) for (run,) in ndimage.find_objects(ndimage.label(steep)[0])
    ]
    for run in sorted(runs, key=lambda run: run.start):
        span = slice(run.start, run.stop + 1)
        top, foot = h[run.start], h[run.stop]
        lasting = np.median(h[run.stop : run.stop + 3 * _PER_CELL]) - np.median(h[: run.start + 1][-3 * _PER_CELL :])
        if max(foot - top, lasting) < -step:
            return float(np.interp((top + foot) / 2, h[span][::-1], distance[span][::-1])), False
        if min(foot - top, lasting) > step:
            near = marks[np.abs(marks - distance[run.start]) < 6000]
            return float(near[0] if len(near) else distance[run.start]), False
    return float(distance[-1] if len(distance) else start), True
