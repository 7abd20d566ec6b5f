"""Surveys of ice that thins in a planted pattern, under surface mass balance and firn variability."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import shapely

from firnline.grids import Grid
from firnline.projection import NORTH, transform
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import CRYOSAT_2, ground_tracks
from firnline.simulate.series import autoregression
from firnline.simulate.surfaces import Surface, combined, dome, plane, undulations
from firnline.simulate.survey import Change, Truth, measure
from firnline.simulate.variability import random_walk_field


class _Outlet(NamedTuple):
    """An outlet glacier, which flows west."""

    north: float  # m from the region's centre, at the margin
    thinning: float  # m/yr, at the margin
    bend: float  # m north for each metre inland


_START_YEAR = 2011
_CENTRE, _BOUNDS = box_around(-46.7, 69.3, NORTH, width=230e3, height=170e3)
_OUTLETS = (
    _Outlet(north=44e3, thinning=1.5, bend=0.12),
    _Outlet(north=-2e3, thinning=3.0, bend=0.0),
    _Outlet(north=-48e3, thinning=0.9, bend=-0.1),
)
_BASIN_NAMES = ("North", "Central", "South")
_BASIN_SIDES = (67e3, 24e3, -25e3, -68e3)  # m north of the region's centre
_VARIABILITY_PATTERNS = 8
_VARIABILITY_MEMORY = 6  # months


@dataclass(frozen=True)
class Thinning(Truth):
    """A Truth that also holds the lasting dh/dt, in m/yr."""

    rate: Surface = plane((0, 0), 0)  # noqa: RUF009 - a function, so nothing mutable is shared

    def rate_on(self, grid: Grid, crs: str = NORTH) -> np.ndarray:
        """dh/dt at the centres of a grid's cells, for a survey that was made in `crs`."""
        x, y = transform(*grid.nodes(), grid.crs, crs)
        return self.rate(x, y).reshape(grid.shape)


def thinning(
    surface: Surface, rate: Surface, *, weather: float = 0.05, seed: int = 0, walk: float = 0, **errors: float
) -> Thinning:
    """This dh/dt in m/yr, an annual cycle of 0.1 m, and surface mass balance and firn variability.

    `weather` is the RMS of that variability, in metres. Its anomalies last half a year and span 150 km.
    `walk` adds anomalies as wide that accumulate, by so many metres RMS in a year.
    `errors` replace the defaults for Truth's noise, orbit_error and the rest.
    """
    variability = _surface_variability(weather, seed)
    accumulated = random_walk_field(walk, start=_START_YEAR, seed=seed) if walk else None

    def change(x: np.ndarray, y: np.ndarray, years: np.ndarray) -> np.ndarray:
        trend = rate(x, y) * (years - _START_YEAR)
        annual_cycle = 0.1 * np.cos(2 * np.pi * (years - 0.3))
        anomaly = variability(x, y, years)
        if accumulated is not None:
            anomaly = anomaly + accumulated(x, y, years)
        return trend + annual_cycle + anomaly

    truth = Thinning(
        surface,
        change,
        noise=0.3,
        orbit_error=0.1,
        direction_bias=0.2,
        outliers=0.005,
        outlier_size=50,
        gaps=0.03,
        rate=rate,
    )
    return replace(truth, **errors)  # type: ignore[arg-type]


def outlet_glaciers(seed: int = 0) -> tuple[pd.DataFrame, Thinning]:
    """Eight years of CryoSat-2's orbit over an invented ice margin, placed in West Greenland. Three outlet glaciers
    thin by up to 3 m/yr while the interior thickens a little, and the basins are invented too.
    """
    flank = plane(_CENTRE, height=1500, slope=(0.007, 0))
    relief = undulations(rms=3, wavelength=20e3, waves=24, seed=seed)
    truth = thinning(combined(flank, relief), _outlet_dhdt, seed=seed)

    basins = list(outlet_basins().values())
    tracks = _tracks_over(shapely.union_all(basins), years=8, sampling=1200, seed=seed)
    return measure(tracks, truth, seed), truth


def outlet_basins(crs: str = NORTH) -> dict[str, shapely.Geometry]:
    """The catchments of the three glaciers of `outlet_glaciers`."""
    left, bottom, right, top = _BOUNDS

    y = np.linspace(bottom, top, 171)
    north = y - _CENTRE[1]
    divide_x = right - 4e3 - 70e3 * (north / 85e3) ** 2 + 4e3 * np.sin(north / 14e3)
    margin = np.column_stack([_margin_x(y), y])
    divide = np.column_stack([divide_x, y])
    ice = _polygon_between(margin, divide)

    x = np.linspace(left - 20e3, right + 20e3, 271)
    east = x - left
    sides = []
    for side_at_margin in _BASIN_SIDES:
        fanned_out = side_at_margin * (1 + east / 800e3)
        meander = 3e3 * np.sin(east / 22e3 + side_at_margin / 3e4)
        side_y = _CENTRE[1] + (fanned_out + meander)
        sides.append(np.column_stack([x, side_y]))

    basins = [ice & _polygon_between(northern, southern) for northern, southern in pairwise(sides)]
    to_crs = partial(transform, source=NORTH, target=crs)
    projected = shapely.transform(basins, to_crs, interleaved=False)
    return dict(zip(_BASIN_NAMES, projected, strict=True))


def greenland(ice: shapely.Geometry, years: float = 5, seed: int = 0) -> tuple[pd.DataFrame, Thinning]:
    """CryoSat-2's orbit, one height in 8 km, over an outline in EPSG:3413 that thins to the south and at its edges."""
    centre = (ice.centroid.x, ice.centroid.y)

    def dhdt(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        east = (x - centre[0]) / 450e3  # about ±1 at Greenland's coasts
        north = (y - centre[1]) / 1200e3
        thinning_at_edge = 0.5 - 0.25 * north
        toward_edge = (east**2 + north**2) ** 2
        return 0.05 - thinning_at_edge * toward_edge

    ice_sheet = dome(centre, radius=1600e3, height=3200)
    relief = undulations(rms=1, wavelength=60e3, waves=12, seed=seed)
    truth = thinning(combined(ice_sheet, relief), dhdt, seed=seed)
    tracks = _tracks_over(ice, years, sampling=8000, seed=seed)
    return measure(tracks, truth, seed), truth


def _outlet_dhdt(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """dh/dt in m/yr: the whole margin thins, and each glacier more so, along a trunk that widens inland."""
    inland = np.maximum(x - _margin_x(y), 0)
    meander = 6e3 * np.sin(inland / 22e3)
    trunk_width = 9e3 + 0.08 * inland
    dhdt = 0.22 - 0.65 * np.exp(-inland / 75e3)
    for outlet in _OUTLETS:
        from_trunk = y - _CENTRE[1] - outlet.north - outlet.bend * inland - meander
        decay = np.exp(-inland / 42e3 - (from_trunk / trunk_width) ** 2)
        dhdt = dhdt - outlet.thinning * decay
    return dhdt


def _margin_x(y: np.ndarray) -> np.ndarray:
    """The map x of the ice margin, which has a bay at each outlet."""
    north = y - _CENTRE[1]
    bays = 0.0
    for outlet in _OUTLETS:
        from_outlet = (north - outlet.north) / 7e3
        bays = bays + 4e3 * np.exp(-(from_outlet**2))
    meander = 5e3 * np.sin(north / 30e3)
    return _BOUNDS[0] + 8e3 + meander + bays


def _polygon_between(one_line: np.ndarray, other_line: np.ndarray) -> shapely.Polygon:
    """The area between two lines that run the same way."""
    return shapely.Polygon(np.vstack([one_line, other_line[::-1]]))


def _tracks_over(ice: shapely.Geometry, years: float, sampling: float, seed: int) -> pd.DataFrame:
    """CryoSat-2's ground tracks within an outline, with a point every `sampling` metres."""
    orbit = replace(CRYOSAT_2, sampling=sampling)
    days = np.floor(365.25 * years)
    tracks = ground_tracks(orbit, ice.bounds, NORTH, f"{_START_YEAR}-01-01", days, seed=seed)
    on_ice = shapely.contains_xy(ice, tracks["x"], tracks["y"])
    return tracks[on_ice]


def _surface_variability(rms: float, seed: int) -> Change:
    """Waves about 600 km long, whose monthly amplitudes from 1980 to 2040 are AR(1) with a memory of six months."""
    rng = np.random.default_rng([seed, 1])
    month_starts = 1980 + np.arange(60 * 12 + 1) / 12
    white = rng.standard_normal((len(month_starts), _VARIABILITY_PATTERNS))
    amplitudes = autoregression(white.T, phi=np.exp(-1 / _VARIABILITY_MEMORY))

    pattern_rms = rms / np.sqrt(_VARIABILITY_PATTERNS)
    patterns = []
    for _ in range(_VARIABILITY_PATTERNS):
        pattern_seed = int(rng.integers(2**32))
        patterns.append(undulations(pattern_rms, wavelength=600e3, waves=2, seed=pattern_seed))

    def variability(x: np.ndarray, y: np.ndarray, years: np.ndarray) -> np.ndarray:
        anomaly = np.zeros(())
        for pattern, monthly_amplitude in zip(patterns, amplitudes, strict=True):
            amplitude = np.interp(years, month_starts, monthly_amplitude)
            anomaly = anomaly + pattern(x, y) * amplitude
        return np.asarray(anomaly)

    return variability
