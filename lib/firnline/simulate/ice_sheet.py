"""Surveys of an ice sheet whose mass balance is known: its ice, its firn, its bedrock, its shelves and their tides."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from firnline.change.seasonal_terms import seasonal_design
from firnline.grids import Grid
from firnline.projection import SOUTH, scale_factor, to_xy, transform
from firnline.simulate.orbits import CRYOSAT_2, ground_tracks
from firnline.simulate.surfaces import Surface, undulations
from firnline.simulate.survey import Truth, measure
from firnline.simulate.variability import Field, random_walk_field
from firnline.times import to_seconds

# kg/m³. They are the simulation's own, so that a slip in the method's shows.
_ICE = 917.0
_SEA_WATER = 1028.0

_TIDES = ((0.45, 12.4206), (0.3, 12.0), (0.35, 23.9345), (0.3, 25.8193))  # m and hours: M2, S2, K1 and O1
_LOST_RUN = 3  # successive echoes that are lost together
_PLACES_IN_A_BASIN = 20_000

# The invented ice sheet, which lies where no real coast crosses its map.
_CENTRE = tuple(float(value) for value in to_xy(90, -77, SOUTH))
_SEMI_AXES = (310e3, 205e3)  # m
_START_YEAR = 2012
_YEARS = 6
_DIVIDES = {"Basin A": 35, "Basin B": 110, "Basin C": 180, "Basin D": 240, "Basin E": 305}  # degrees from +x
_OUTLETS = ((205, 3.2), (150, 1.6), (272, 1.0), (350, 1.3))  # degrees, and m/yr of thinning at the margin
_SHELF_DIRECTION = 68  # degrees
_MODEL_SPACING = 20e3  # m


@dataclass(frozen=True)
class IceSheet:
    """What a survey was made from. It is for judging an estimate, never for making one."""

    crs: str
    basins: dict[str, shapely.Geometry]
    surface: Surface
    ice_rate: Surface  # m/yr of ice thickness
    firn_air: Field  # m, from any level
    uplift: Surface  # m/yr
    start: int  # the record's first year
    years: int
    shelf: shapely.Geometry | None = None
    models: dict[str, Any] = field(default_factory=dict)  # the `firn` and `uplift` that a user has, with their faults

    def floats(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self.shelf is None:
            return np.zeros(np.shape(x), bool)
        shapely.prepare(self.shelf)
        return shapely.contains_xy(self.shelf, x, y)

    def elevation_change(self, x: np.ndarray, y: np.ndarray, years: np.ndarray) -> np.ndarray:
        """In metres, without the tide. Air weighs nothing, so all of it shows at the surface, even afloat."""
        freeboard_rate = self.ice_rate(x, y) * (1 - _ICE / _SEA_WATER)
        rate = np.where(self.floats(x, y), freeboard_rate, self.ice_rate(x, y) + self.uplift(x, y))
        return rate * (years - self.start) + self.firn_air(x, y, years)

    def mass_rate(self, basin: str | None = None, *, grounded_only: bool = False) -> float:
        """In Gt/yr, of one basin or of all."""

        def rate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return np.where(grounded_only & self.floats(x, y), 0, self.ice_rate(x, y))

        return _ICE * self._volume_rate(rate, basin) / 1e12

    def firn_rate(self, basin: str | None = None) -> float:
        """The rate of the air's volume over the record, in km³/yr."""
        months = self.start + (np.arange(12 * self.years) + 0.5) / 12
        weights = np.linalg.pinv(seasonal_design(months - self.start))[1]

        def rate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return weights @ np.array([self.firn_air(x, y, np.full(len(x), month)) for month in months])

        return self._volume_rate(rate, basin, _PLACES_IN_A_BASIN // 20) / 1e9

    def inputs(self, crs: str | None = None) -> dict[str, Any]:
        """What a user would give `mass_balance` beside heights in `crs`, which is by default the simulation's."""
        to_crs = partial(transform, source=self.crs, target=crs or self.crs)
        shelf, *basins = shapely.transform([self.shelf, *self.basins.values()], to_crs, interleaved=False)
        return {"basins": dict(zip(self.basins, basins, strict=True)), "floating": shelf, **self.models}

    def _volume_rate(self, rate: Surface, basin: str | None, places: int = _PLACES_IN_A_BASIN) -> float:
        """In m³/yr, by summing a fine grid over true areas."""
        total = 0.0
        for shape in self.basins.values() if basin is None else [self.basins[basin]]:
            grid = Grid.covering(shape.bounds, np.sqrt(shape.area / places), self.crs)
            x, y = grid.nodes()
            within = shapely.contains_xy(shape, x, y)
            x = x[within]
            y = y[within]
            total += shape.area * np.mean(rate(x, y) / scale_factor(x, y, self.crs) ** 2)
        return float(total)


def tracks_over(sheet: IceSheet, sampling: float, seed: int = 0) -> pd.DataFrame:
    """CryoSat-2's ground tracks over the basins, with a point every `sampling` metres."""
    ice = shapely.union_all(list(sheet.basins.values()))
    orbit = replace(CRYOSAT_2, sampling=sampling)
    days = np.floor(365.25 * sheet.years) - 1
    tracks = ground_tracks(orbit, ice.bounds, sheet.crs, f"{sheet.start}-01-01", days, seed=seed)
    shapely.prepare(ice)
    return tracks[shapely.contains_xy(ice, tracks["x"], tracks["y"])].reset_index(drop=True)


def survey(sheet: IceSheet, tracks: pd.DataFrame, is_margin: Any = False, seed: int = 0) -> pd.DataFrame:
    """Heights along the tracks, with 0.3 m of noise, 0.1 m of orbit error and a few outliers.

    A third of the echoes that `is_margin` marks are lost, in short runs. Floating heights hold the `tide` of their row.
    """
    rng = np.random.default_rng([seed, 5])
    run_is_lost = rng.uniform(size=len(tracks) // _LOST_RUN + 1) < 1 / 3
    is_lost = is_margin & run_is_lost[np.arange(len(tracks)) // _LOST_RUN]

    truth = Truth(sheet.surface, sheet.elevation_change, noise=0.3, orbit_error=0.1, direction_bias=0.2, outliers=0.005)
    points = measure(tracks[~is_lost], truth, seed)
    if sheet.shelf is not None:
        hours = to_seconds(points["time"]) / 3600
        tide = sum(amplitude * np.cos(2 * np.pi * hours / period) for amplitude, period in _TIDES)
        floats = sheet.floats(points["x"].to_numpy(), points["y"].to_numpy())
        points = points.assign(h=points["h"] + floats * tide, tide=np.where(floats, tide, 0))
    points.attrs["source"] = "simulated"
    return points


def firn_cube(firn_air: Field, grid: Grid, years: np.ndarray) -> xr.DataArray:
    """Air content as a model publishes it, with decimal years for time."""
    x, y = grid.nodes()
    air = np.broadcast_to(firn_air(x, y, years[:, None]), (len(years), len(x))).reshape(-1, *grid.shape)
    return grid.dataset(FAC=grid.field(air, "m", "firn air content")).assign_coords(time=years)["FAC"]


def ice_sheet(seed: int = 0, sampling: float = 12_000) -> tuple[pd.DataFrame, IceSheet]:
    """Six years of CryoSat-2's orbit over an invented ice sheet, placed in East Antarctica. Its margin and four outlet
    glaciers thin, its interior thickens, its firn loses air, its bed rises, and an ice shelf melts from below. A third
    of the margin's echoes are lost. The three firn models and the map of uplift are invented too, each with faults.
    """
    grounded = _grounded_ice()
    shelf = _shelf(grounded)
    walk = random_walk_field(0.08, wavelength=900e3, start=_START_YEAR, seed=seed)

    def firn_air(x: np.ndarray, y: np.ndarray, years: np.ndarray) -> np.ndarray:
        outward = np.minimum(_outward(x, y), 1)
        melt_summer = 0.22 * (1 + np.tanh((years - _START_YEAR - 3.05) / 0.12)) / 2
        annual_cycle = (0.04 + 0.14 * outward**2) * np.cos(2 * np.pi * (years - 0.8))
        return walk(x, y, years) + annual_cycle - (0.3 + outward**2) * (melt_summer + 0.008 * (years - _START_YEAR))

    def ice_rate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.where(shapely.contains_xy(shelf, x, y), -1.1, _grounded_rate(x, y))

    relief = undulations(rms=1, wavelength=80e3, waves=8, seed=seed)

    def surface(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 60 + 2400 * np.maximum(1 - _outward(x, y) ** 2, 0) ** 2 + relief(x, y)

    basins = _basins(grounded | shelf)
    sheet = IceSheet(SOUTH, basins, surface, ice_rate, firn_air, _uplift, _START_YEAR, _YEARS, shelf)
    sheet = replace(sheet, models=_flawed_models(sheet, seed))
    tracks = tracks_over(sheet, sampling, seed)
    is_margin = _outward(tracks["x"].to_numpy(), tracks["y"].to_numpy()) > 0.8
    return survey(sheet, tracks, is_margin, seed), sheet


def _direction(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Radians about the centre, as if the ice sheet were round."""
    return np.arctan2((y - _CENTRE[1]) / _SEMI_AXES[1], (x - _CENTRE[0]) / _SEMI_AXES[0])


def _margin(direction: np.ndarray) -> np.ndarray:
    """The distance to the grounded margin, in semi-axes. It has lobes, and a bay for the shelf."""
    lobes = 0.07 * np.sin(3 * direction + 1) + 0.04 * np.sin(5 * direction) + 0.015 * np.sin(11 * direction + 2)
    bay = 0.32 * np.exp(-((_turn(direction, _SHELF_DIRECTION) / 0.3) ** 2))
    return 1 + lobes - bay


def _outward(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """0 at the summit, and 1 at the grounded margin."""
    distance = np.hypot((x - _CENTRE[0]) / _SEMI_AXES[0], (y - _CENTRE[1]) / _SEMI_AXES[1])
    share_of_margin = np.minimum(distance, 0.7) / 0.7  # the lobes fade toward the summit
    return distance / (1 + share_of_margin**2 * (_margin(_direction(x, y)) - 1))


def _turn(direction: np.ndarray, degrees: float) -> np.ndarray:
    """Radians from one direction to another, within half a turn."""
    return (direction - np.radians(degrees) + np.pi) % (2 * np.pi) - np.pi


def _at(direction: np.ndarray, distance: Any) -> np.ndarray:
    """Rows of x and y, for distances in semi-axes."""
    x = _CENTRE[0] + _SEMI_AXES[0] * distance * np.cos(direction)
    y = _CENTRE[1] + _SEMI_AXES[1] * distance * np.sin(direction)
    return np.column_stack([x, y])


def _grounded_ice() -> shapely.Polygon:
    direction = np.radians(np.arange(360))
    return shapely.Polygon(_at(direction, _margin(direction)))


def _shelf(grounded: shapely.Polygon) -> shapely.Geometry:
    """The bay, out to a gently curved front."""
    direction = np.radians(_SHELF_DIRECTION + np.linspace(-30, 30, 61))
    bay = shapely.Polygon(np.vstack([_CENTRE, _at(direction, 0.93)])) - grounded
    return max(shapely.get_parts(bay), key=shapely.area)


def _basins(ice: shapely.Geometry) -> dict[str, shapely.Geometry]:
    """Sectors between divides that wind from the summit to the margin."""
    distance = np.linspace(0, 1.6, 60)
    divides = [_at(np.radians(start) + 0.07 * np.sin(7 * distance + start), distance) for start in _DIVIDES.values()]
    basins = {}
    for name, first, second in zip(_DIVIDES, divides, [*divides[1:], divides[0]], strict=True):
        beyond = (first[-1] + second[-1]) - _CENTRE
        basins[name] = ice & shapely.Polygon(np.vstack([first, beyond, second[:0:-1]]))
    return basins


def _grounded_rate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """m/yr of ice."""
    outward = np.minimum(_outward(x, y), 1)
    rate = 0.07 - 0.42 * outward**4
    for degrees, thinning in _OUTLETS:
        from_trunk = _turn(_direction(x, y), degrees) * outward / 0.15
        rate = rate - thinning * np.exp(-(from_trunk**2)) * outward**5
    return rate


def _uplift(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """m/yr: most in the southwest, where most ice has gone."""
    distance = np.hypot(x - _CENTRE[0] + 200e3, y - _CENTRE[1] + 60e3)
    return 0.002 + 0.014 * np.exp(-((distance / 280e3) ** 2))


def _flawed_models(sheet: IceSheet, seed: int) -> dict[str, Any]:
    """Three firn models, each wrong by a fifth of the change and by a drift, and uplift that is a fifth too small."""
    rng = np.random.default_rng([seed, 6])
    ice = shapely.union_all(list(sheet.basins.values()))
    grid = Grid.covering(ice.buffer(_MODEL_SPACING).bounds, _MODEL_SPACING, sheet.crs)
    years = np.arange(sheet.start - 0.1, sheet.start + sheet.years + 0.1, 10 / 365.25)
    air = firn_cube(sheet.firn_air, grid, years)
    firn = []
    for _ in range(3):
        drift = rng.normal(0, 0.004) * (air["time"] - sheet.start)
        firn.append((rng.normal(1, 0.2) * air + drift).assign_attrs(air.attrs))
    uplift = grid.field(800 * sheet.uplift(*grid.nodes()), "mm/yr", "bedrock uplift")
    return {"firn": firn, "uplift": grid.dataset(uplift=uplift)["uplift"]}
