"""A six-beam laser survey like ICESat-2's, repeated every 91 days over a given terrain that thins."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage

from firnline.corrections.spline import filled
from firnline.errors import InputError, require_positive
from firnline.grids import Grid, checked_grid
from firnline.numerics.subgrid import subgrid
from firnline.points import COLUMNS
from firnline.projection import to_lonlat, to_xy
from firnline.simulate.surfaces import undulations
from firnline.times import to_years

START = pd.Timestamp("2019-01-01")
CYCLE = pd.Timedelta(days=91)

BEAMS = {"gt1l": -3345.0, "gt1r": -3255.0, "gt2l": -45.0, "gt2r": 45.0, "gt3l": 3255.0, "gt3r": 3345.0}
"""Metres to the right of the reference track."""

_GROUND_SPEED = 7000.0  # m/s
_HEADING = np.radians(12)  # between a track and the meridian

# The default dh/dt, in m/yr.
_RATE_AT_FOOT = -2.0
_RATE_AT_TOP = 0.1
_RATE_ACROSS = 0.4  # from one side of the terrain to the other
_RATE_OF_PATCHES = 0.15  # RMS
_PATCH_WAVELENGTH = 6000.0  # m

_CLOUD_LENGTH = 3000.0  # m along track
_CLOUD_HEIGHTS = (120.0, 2000.0)  # m above the ground
_CLOUD_ROUGHNESS = 8.0  # m
_BLUNDER_SIZES = (5.0, 100.0)  # m

_SAMPLES_PER_CELL_SIDE = 12
_SAMPLES_PER_OUTLINE = 40_000

Rate = Callable[[np.ndarray, np.ndarray, np.ndarray], Any]
"""dh/dt in m/yr, from x, y and the terrain's height."""

Change = Callable[[np.ndarray, np.ndarray, np.ndarray], Any]
"""Elevation change in metres, from x, y and the years since the middle of the survey."""


class _Ground:
    """The cubic spline through a raster. It is NaN over the raster's voids and beyond its outermost centres."""

    def __init__(self, terrain: xr.DataArray) -> None:
        terrain = checked_grid(terrain)
        self.grid = Grid.of(terrain)
        self.values = terrain.to_numpy().astype(float)
        self._known = np.isfinite(self.values)
        complete = self.values if self._known.all() else filled(self.values)
        self._coefficients = ndimage.spline_filter(complete, mode="mirror")
        self._slope = np.hypot(*np.gradient(complete, self.grid.spacing))

    def height(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        pixel = self._pixel(x, y)
        height = ndimage.map_coordinates(self._coefficients, pixel, mode="mirror", prefilter=False)
        return np.where(self.covers(x, y), height, np.nan)

    def slope(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(self._slope, self._pixel(x, y), order=0, mode="nearest")

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return ndimage.map_coordinates(self._known, self._pixel(x, y), order=0, mode="constant")

    def _pixel(self, x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
        return [(y - self.grid.y0) / self.grid.spacing, (x - self.grid.x0) / self.grid.spacing]


@dataclass(frozen=True, eq=False)
class LaserTruth:
    """What a laser survey measured. The surface equals the terrain at `epoch`, but for `seasonal` and `change`.

    `is_cloud_top` and `is_blunder` have a value for each row of the points. Rates leave out `change`.
    """

    ground: _Ground
    ice: shapely.Geometry | None
    ice_rate: Rate
    seasonal: float
    change: Change | None
    epoch: pd.Timestamp
    is_cloud_top: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    is_blunder: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    def rate(self, x: Any, y: Any) -> np.ndarray:
        """dh/dt in m/yr: 0 on rock, and NaN off the terrain."""
        x, y = np.broadcast_arrays(np.atleast_1d(x), np.atleast_1d(y))
        terrain = self.ground.height(x, y)
        rate = np.where(self._is_ice(x, y), self.ice_rate(x, y, terrain), 0.0)
        return np.where(np.isnan(terrain), np.nan, rate)

    def height(self, x: Any, y: Any, time: Any) -> np.ndarray:
        """The surface, in metres."""
        x, y, year = np.broadcast_arrays(np.atleast_1d(x), np.atleast_1d(y), to_years(time))
        elapsed = year - to_years(self.epoch)
        terrain = self.ground.height(x, y)
        dh = self.ice_rate(x, y, terrain) * elapsed
        dh = dh + self.seasonal * np.sin(2 * np.pi * year)  # highest in the northern spring
        if self.change is not None:
            dh = dh + self.change(x, y, elapsed)
        return terrain + np.where(self._is_ice(x, y), dh, 0.0)

    def cell_rates(self, grid: Grid, ice_only: bool = False) -> np.ndarray:
        """The mean dh/dt of each cell, or of the ice in it, shaped (ny, nx). The grid is in the terrain's CRS."""
        x, y = subgrid(grid, _SAMPLES_PER_CELL_SIDE)
        rate = self.rate(x, y)
        counted = np.isfinite(rate)
        if ice_only:
            counted &= self._is_ice(x, y)
        with np.errstate(invalid="ignore"):
            return np.sum(rate, axis=-1, where=counted) / counted.sum(axis=-1)

    def outline_rate(self, shape: shapely.Geometry) -> float:
        """The mean dh/dt over the part of an outline that lies on the terrain."""
        shape = shape.intersection(shapely.box(*self.ground.grid.bounds))
        if shape.area == 0:
            return np.nan
        spacing = np.sqrt(shape.envelope.area / _SAMPLES_PER_OUTLINE)
        x, y = Grid.covering(shape.bounds, spacing, self.ground.grid.crs).nodes()
        within = shapely.contains_xy(shape, x, y)
        return float(np.nanmean(self.rate(x[within], y[within])))

    def _is_ice(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.ice is None:
            return np.ones(x.shape, bool)
        return shapely.contains_xy(self.ice, x, y)


class _ReferenceTrack(NamedTuple):
    """A straight line over the terrain."""

    middle: np.ndarray  # x and y
    forward: np.ndarray  # unit vectors
    right: np.ndarray
    ascending: bool
    delay: pd.Timedelta  # from the start of each cycle


def laser_survey(
    terrain: xr.DataArray,
    *,
    tracks: int = 2,
    cycles: int = 12,
    step: float = 40,
    both_directions: bool = True,
    pointing: float = 5,
    outlines: shapely.Geometry | Iterable[shapely.Geometry] | Mapping[str, shapely.Geometry] | None = None,
    rate: float | Rate | None = None,
    seasonal: float = 0,
    change: Change | None = None,
    offset: float = 0.03,
    noise: float = 0.05,
    slope_noise: float = 2,
    clouds: float = 0.15,
    cloud_tops: float = 0.02,
    blunders: float = 0.005,
    seed: int = 0,
) -> tuple[pd.DataFrame, LaserTruth]:
    """Simulated heights from three pairs of beams, 90 m wide and 3.3 km apart, and their truth.

    Parameters
    ----------
    terrain
        Heights on a square grid in a map projection, which becomes that of the points.
    tracks, cycles, step, both_directions
        The reference tracks in each direction, spread evenly; how often each is flown; the metres between heights;
        and whether there are descending tracks as well as ascending ones.
    pointing
        The standard deviation of an overflight's distance from its reference track, in metres.
    outlines
        The ice, in the terrain's projection. All else is stable rock. By default all is ice.
    rate, seasonal, change
        The ice's dh/dt in m/yr, the amplitude of its annual cycle in metres, and any further change. By default
        dh/dt runs from −2 m/yr at the foot of the ice to 0.1 at its top, and differs by side and in patches.
    offset, noise, slope_noise
        Standard deviations in metres: of the error that an overflight's heights share, of a height on level ground,
        and of the further error for each unit of slope. `h_error` states the last two.
    clouds, cloud_tops, blunders
        The shares of heights that are lost in stretches of about 3 km; that come from a cloud 120 to 2,000 m up, in
        such stretches; and that are singly 5 to 100 m wrong.

    >>> from firnline.simulate.terrain import rough_terrain
    >>> points, truth = laser_survey(rough_terrain(10_000, 100), tracks=1, cycles=2, step=200, rate=-1)
    >>> points["beam"].nunique(), truth.rate(points["x"][0], points["y"][0]).tolist()
    (6, [-1.0])
    """
    require_positive(tracks=tracks, cycles=cycles, step=step)
    # Separate streams, so that a seed gives the same tracks and thinning whatever the errors are.
    track_rng, rate_rng, rng = np.random.default_rng(seed).spawn(3)
    ground = _Ground(terrain)
    ice = _union(outlines)
    ice_rate = _rate_function(rate, ground, ice, rate_rng)
    truth = LaserTruth(ground, ice, ice_rate, seasonal, change, epoch=START + cycles * CYCLE / 2)

    reference_tracks = list(_reference_tracks(ground.grid, tracks, both_directions, track_rng))
    reach = np.hypot(ground.grid.nx, ground.grid.ny) * ground.grid.spacing / 2
    along = np.arange(-reach, reach, step)
    overflights: list[pd.DataFrame] = []
    for cycle in range(cycles):
        for reference in reference_tracks:
            columns = _footprints(reference, along, START + cycle * CYCLE, rng.normal(0, pointing))
            columns["track"] = columns["beam"] + len(BEAMS) * len(overflights)
            columns["offset"] = np.full(len(columns["x"]), rng.normal(0, offset))
            is_hidden, cloud_height = _sky(along, clouds, cloud_tops, rng)
            columns["cloud_height"] = np.tile(cloud_height, len(BEAMS))
            is_measured = ground.covers(columns["x"], columns["y"]) & ~np.tile(is_hidden, len(BEAMS))
            overflights.append(pd.DataFrame(columns)[is_measured])
    points = pd.concat(overflights, ignore_index=True)
    if points.empty:
        raise InputError("no beam measures the terrain; give a larger one, more tracks or fewer clouds")

    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    h_error = np.hypot(noise, slope_noise * ground.slope(x, y))
    h = truth.height(x, y, points["time"]) + points["offset"].to_numpy() + rng.normal(0, h_error)

    cloud_height = points["cloud_height"].to_numpy()
    is_cloud_top = cloud_height > 0
    h[is_cloud_top] += rng.normal(cloud_height[is_cloud_top], _CLOUD_ROUGHNESS)
    is_blunder = (rng.random(len(h)) < blunders) & ~is_cloud_top
    blunder_size = _log_uniform(_BLUNDER_SIZES, is_blunder.sum(), rng)
    h[is_blunder] += blunder_size * rng.choice([-1, 1], len(blunder_size))

    lon, lat = to_lonlat(x, y, ground.grid.crs)
    beam = pd.Categorical.from_codes(points["beam"], list(BEAMS))
    points = points.assign(lat=lat, lon=lon, h=h, h_error=h_error, beam=beam)[[*COLUMNS, "h_error", "beam"]]
    points.attrs = {"crs": ground.grid.crs, "source": "simulated"}
    return points, replace(truth, is_cloud_top=is_cloud_top, is_blunder=is_blunder)


def _union(outlines: Any) -> shapely.Geometry | None:
    if outlines is None:
        return None
    if isinstance(outlines, Mapping):
        outlines = outlines.values()
    if isinstance(outlines, shapely.Geometry):
        outlines = [outlines]
    ice = shapely.union_all(list(outlines))
    shapely.prepare(ice)
    return ice


def _rate_function(
    rate: float | Rate | None, ground: _Ground, ice: shapely.Geometry | None, rng: np.random.Generator
) -> Rate:
    if callable(rate):
        return rate
    if rate is not None:
        return lambda x, y, z: np.full(np.shape(z), float(rate))

    grid = ground.grid
    heights = ground.values.ravel()
    if ice is not None:
        heights = heights[shapely.contains_xy(ice, *grid.nodes())]
    if not np.isfinite(heights).any():
        raise InputError("the outlines miss the terrain; they must be in its projection")
    foot, top = np.nanpercentile(heights, [1, 99])
    height_range = max(top - foot, 1.0)
    width = max(grid.shape) * grid.spacing
    side = rng.uniform(0, 2 * np.pi)
    patches = undulations(_RATE_OF_PATCHES, _PATCH_WAVELENGTH, waves=12, seed=int(rng.integers(2**31)))

    def thinning(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
        depth = np.clip((top - z) / height_range, 0, None)
        by_elevation = _RATE_AT_TOP + (_RATE_AT_FOOT - _RATE_AT_TOP) * depth**2
        across = (x - grid.x.mean()) * np.cos(side) + (y - grid.y.mean()) * np.sin(side)
        return by_elevation + _RATE_ACROSS * across / width + patches(x, y)

    return thinning


def _reference_tracks(
    grid: Grid, tracks: int, both_directions: bool, rng: np.random.Generator
) -> Iterator[_ReferenceTrack]:
    """In time order. Each has a share of the cycle to itself, so no two are taken for one overflight."""
    centre = np.array([grid.x.mean(), grid.y.mean()])
    lon, lat = to_lonlat(centre[0], centre[1], grid.crs)
    to_north = centre - np.array(to_xy(lon, lat - 0.01, grid.crs))
    north = np.arctan2(to_north[1], to_north[0])

    directions = [True, False] if both_directions else [True]
    slot = CYCLE / (tracks * len(directions))
    for direction, ascending in enumerate(directions):
        angle = north + _HEADING if ascending else north + np.pi - _HEADING
        forward = np.array([np.cos(angle), np.sin(angle)])
        right = np.array([np.sin(angle), -np.cos(angle)])
        width = grid.spacing * np.hypot(grid.nx * right[0], grid.ny * right[1])
        phase = rng.uniform(0.35, 0.65)
        for number in range(tracks):
            across = width * ((number + phase) / tracks - 0.5)
            delay = slot * (direction * tracks + number + rng.uniform(0.25, 0.75))
            yield _ReferenceTrack(centre + across * right, forward, right, ascending, delay)


def _footprints(
    reference: _ReferenceTrack, along: np.ndarray, cycle_start: pd.Timestamp, off_track: float
) -> dict[str, np.ndarray]:
    """Where and when one overflight measures, beam after beam."""
    beam = np.repeat(np.arange(len(BEAMS)), len(along))
    across = np.array(list(BEAMS.values()))[beam] + off_track
    distance = np.tile(along, len(BEAMS))
    position = reference.middle + np.outer(distance, reference.forward) + np.outer(across, reference.right)
    flight_time = (1e9 * distance / _GROUND_SPEED).astype("timedelta64[ns]")
    return {
        "time": (cycle_start + reference.delay).to_datetime64() + flight_time,
        "x": position[:, 0],
        "y": position[:, 1],
        "ascending": np.full(len(beam), reference.ascending),
        "beam": beam,
    }


def _sky(
    along: np.ndarray, clouds: float, cloud_tops: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Along one overflight: where cloud hides the ground, and the height of the cloud that is measured, or 0."""
    edge_count = rng.poisson(np.ptp(along) / _CLOUD_LENGTH)
    edges = np.sort(rng.uniform(along[0], along[-1], edge_count))
    stretch = np.searchsorted(edges, along)
    draw = rng.random(edge_count + 1)
    is_hidden = draw < clouds
    is_top = ~is_hidden & (draw < clouds + cloud_tops)
    height = np.where(is_top, _log_uniform(_CLOUD_HEIGHTS, len(draw), rng), 0.0)
    return is_hidden[stretch], height[stretch]


def _log_uniform(limits: tuple[float, float], count: int, rng: np.random.Generator) -> np.ndarray:
    least, greatest = np.log(limits)
    return np.exp(rng.uniform(least, greatest, count))
