"""The East Antarctic plateau as ERS-1 saw it in late 1992: what the Brisset and Rémy notebooks run on by default."""

import numpy as np
import pandas as pd

from firnline.corrections.closest_point import closest_shift, effective_height, relocation_rise
from firnline.corrections.retracking import retrack
from firnline.echoes import Echoes
from firnline.points import crs_of
from firnline.projection import SOUTH, scale_factor
from firnline.simulate.echoes import ERS_ICE, ERS_OCEAN, simulate_echoes
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import ERS_35_DAY, ground_tracks
from firnline.simulate.surfaces import Surface, combined, dome, plane, undulations
from firnline.simulate.survey import Truth, measure

_PASSES_PER_CYCLE = 2 * ERS_35_DAY.revolutions
_LAKE_RADIUS = 40e3  # m
_SHORE_WIDTH = 15e3  # m, over which the undulations return


def ers_cycle(lat: float, side: float, start: str = "1992-11-01", seed: int = 0) -> tuple[pd.DataFrame, tuple]:
    """The ground tracks of one 35-day cycle in a square at 120°E, `side` metres wide, and the square's centre."""
    centre, bounds = box_around(120, lat, SOUTH, side, side)
    tracks = ground_tracks(ERS_35_DAY, bounds, SOUTH, start, days=35, seed=seed)
    return tracks, centre


def apparent_heights(points: pd.DataFrame, surface: Surface) -> np.ndarray:
    """The altitude less the range to the closest point of `surface`: what a perfect altimeter would report."""
    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    above_surface = points["altitude"] - surface(x, y)
    map_scale = scale_factor(x, y, crs_of(points))
    satellite_height = effective_height(above_surface) * map_scale**2

    shift_x, shift_y = closest_shift(surface, x, y, satellite_height).T
    closest_height = surface(x + shift_x, y + shift_y)
    shift = np.hypot(shift_x, shift_y)
    return closest_height - relocation_rise(shift, satellite_height)


def _radar_heights(tracks: pd.DataFrame, truth: Truth, seed: int) -> pd.DataFrame:
    """Measurements that carry the slope-induced error, besides the errors of `truth`."""
    points = measure(tracks, truth, seed)
    nadir_height = truth.surface(points["x"].to_numpy(), points["y"].to_numpy())
    slope_error = apparent_heights(points, truth.surface) - nadir_height
    return points.assign(h=points["h"] + slope_error, relocated=False)


def ers_echoes(seed: int = 0) -> tuple[Echoes, Truth]:
    """One ERS-1 cycle in ice mode and one in ocean mode, over undulating ice at 78°S. Each echo is the sum of the
    returns from the surface's facets, with speckle.
    """
    october, centre = ers_cycle(lat=-78, side=70e3, start="1992-09-27", seed=seed)
    november, _ = ers_cycle(lat=-78, side=70e3, start="1992-11-01", seed=seed)
    november = november.assign(track=november["track"] + _PASSES_PER_CYCLE)

    flank = plane(centre, height=3200, slope=(0.002, 0.001))
    relief = undulations(rms=3, wavelength=25e3, seed=seed)
    truth = Truth(combined(flank, relief))

    ice_mode = simulate_echoes(october, truth, ERS_ICE, seed)
    ocean_mode = simulate_echoes(november, truth, ERS_OCEAN, seed + 1)
    table = pd.concat([ice_mode.table, ocean_mode.table], ignore_index=True)
    power = np.vstack([ice_mode.power, ocean_mode.power])
    return Echoes(table, power), truth


def steep_flank(seed: int = 0) -> tuple[pd.DataFrame, Truth]:
    """One ERS-1 cycle at 80°S over an undulating flank that rises 6 m a kilometre. Each height comes from the
    closest point of the surface, with 0.2 m of noise.
    """
    tracks, centre = ers_cycle(lat=-80, side=90e3, seed=seed)
    flank = plane(centre, height=2500, slope=(0.005, 0.0035))
    relief = undulations(rms=4, wavelength=35e3, seed=seed)
    truth = Truth(combined(flank, relief), noise=0.2)
    return _radar_heights(tracks, truth, seed), truth


def undulating_plateau(seed: int = 0) -> tuple[pd.DataFrame, Truth]:
    """One ERS-1 cycle at 73°S, where the tracks lie far apart, over a dome's flank with 5 m undulations. The heights
    carry the slope-induced error, 1 m of orbit error, 1 m of noise, outliers and gaps.
    """
    tracks, centre = ers_cycle(lat=-73, side=200e3, seed=seed)
    summit = (centre[0] - 450e3, centre[1] + 200e3)
    ice_sheet = dome(summit, radius=1000e3, height=3600)
    relief = undulations(rms=5, wavelength=40e3, seed=seed)
    truth = Truth(combined(ice_sheet, relief), noise=1.0, orbit_error=1.0, outliers=0.005, gaps=0.05)
    return _radar_heights(tracks, truth, seed), truth


def subglacial_lake(seed: int = 0) -> tuple[pd.DataFrame, Truth]:
    """Retracked ERS-1 echoes at 73°S, over undulations that grow with the slope. In the middle lies a smooth patch
    80 km wide, as over a subglacial lake. The backscatter follows from the surface's facets alone.
    """
    tracks, centre = ers_cycle(lat=-73, side=250e3, seed=seed)
    centre_x, centre_y = centre
    waves = undulations(rms=3, wavelength=15e3, waves=24, seed=seed)

    def surface(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        downstream = (x - centre_x) / 150e3 + 1.5  # the slope and the undulations are in proportion to it
        flank = 3200 - 90 * downstream**2
        relief = waves(x, y) * downstream / 1.5

        from_centre = np.hypot(x - centre_x, y - centre_y)
        grounded = np.clip((from_centre - _LAKE_RADIUS) / _SHORE_WIDTH, 0, 1)
        taper = np.sin(np.pi / 2 * grounded) ** 2
        return flank + relief * taper

    truth = Truth(surface)
    echoes = simulate_echoes(tracks, truth, ERS_OCEAN, seed)
    points = retrack(echoes).dropna(subset="h", ignore_index=True)
    return points, truth
