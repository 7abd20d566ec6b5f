"""The surveys that the change notebooks run on when given no input. Each mimics its paper's setting.

Here and in the other modules, a report shows the first paragraph of an example survey's docstring to its reader.
"""

import numpy as np
import pandas as pd

from firnline.projection import NORTH, SOUTH, Bounds, to_xy
from firnline.simulate.laser import LaserTruth, laser_survey
from firnline.simulate.orbits import ERS_35_DAY, GEOSAT_GEODETIC, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure, steady_change
from firnline.simulate.terrain import rough_terrain
from firnline.times import DAY, YEAR, to_years

LINGLE_SEASONS = np.array([0, -1.5, 1.3, 0.5, 1.7, -0.98])
"""Metres: the change that Lingle and others found from spring 1985 to summer 1986, planted here."""

_SEASON = 90 * DAY


def box_around(lon: float, lat: float, crs: str, width: float, height: float) -> tuple[tuple[float, float], Bounds]:
    """A place's map position, and the box of this size in metres that is centred on it."""
    x, y = map(float, to_xy(lon, lat, crs))
    left = x - width / 2
    right = x + width / 2
    bottom = y - height / 2
    top = y + height / 2
    return (x, y), (left, bottom, right, top)


def west_greenland(seed: int = 0) -> tuple[pd.DataFrame, Truth]:
    """The West Greenland ablation zone as Geosat's drifting orbit saw it in 1985 and 1986."""
    start = "1985-04-01"
    width = 80e3
    centre, bounds = box_around(-48.9, 69.6, NORTH, width, height=300e3)
    inland_edge = bounds[2]
    tracks = ground_tracks(GEOSAT_GEODETIC, bounds, NORTH, start, days=540, seed=seed)

    def seasons(x: np.ndarray, y: np.ndarray, years: np.ndarray) -> np.ndarray:
        seconds = (years - to_years(start)) * YEAR
        season = (seconds // _SEASON).astype(int)
        return LINGLE_SEASONS.take(season, mode="clip")

    def noise(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """6 m inland, and up to 16 m at the margin."""
        toward_margin = (inland_edge - x) / width
        excess_at_margin = 8 + 2 * np.sin((y - centre[1]) / 40e3)
        return 6 + toward_margin * excess_at_margin

    flank = plane(centre, height=1200, slope=(0.011, 0))
    relief = undulations(rms=12, wavelength=14e3, seed=seed)
    truth = Truth(
        surface=combined(flank, relief),
        change=seasons,
        noise=noise,
        orbit_error=0.65,
        direction_bias=-0.46,
        outliers=0.01,
        gaps=0.15,
    )
    return measure(tracks, truth, seed), truth


def east_antarctica(seed: int = 0) -> tuple[pd.DataFrame, Truth]:
    """Five years of the ERS 35-day repeat over East Antarctica, around 71.5°S 77°E."""
    centre, bounds = box_around(77, -71.5, SOUTH, width=110e3, height=110e3)
    tracks = ground_tracks(ERS_35_DAY, bounds, SOUTH, "1995-06-01", days=1826, seed=seed)
    flank = plane(centre, height=2100, slope=(-0.003, 0.001))
    relief = undulations(rms=3, wavelength=20e3, seed=seed)
    truth = Truth(
        surface=combined(flank, relief),
        change=steady_change(rate=-0.05, amplitude=0.15, since=1995.4),
        noise=0.3,
        orbit_error=0.1,
        direction_bias=0.2,
        outliers=0.005,
        outlier_size=10,
        gaps=0.05,
    )
    return measure(tracks, truth, seed), truth


def thinning_ice_cap(seed: int = 0) -> tuple[pd.DataFrame, LaserTruth]:
    """Three years of a six-beam laser like ICESat-2's over a rough ice cap, which thins by 2 m/yr at its foot."""
    return laser_survey(rough_terrain(seed=seed), tracks=1, pointing=20, seasonal=0.2, seed=seed)
