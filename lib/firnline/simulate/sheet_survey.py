"""Surveys for terrain models, and the two kinds of bad track that Herzfeld found in ERS-1 data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from firnline.projection import SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import ERS_168_DAY, Orbit, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure
from firnline.surface.atlas.sheets import sheet_named

_TRACK_OFFSET = 50  # m, as in Herzfeld's section 3.1
_MASSIF_RADIUS = 35e3  # m


@dataclass(frozen=True)
class SheetTruth(Truth):
    """A Truth that also names the corrupted passes."""

    bad_tracks: tuple[int, ...] = ()


def plant_bad_tracks(points: pd.DataFrame, count: int, seed: int = 0) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """The points with `count` passes corrupted, and which: in turn 50 m high, and unevenly 100 to 1,500 m low.

    They are drawn from the passes that have a quarter of the longest one's points; a shorter one may cross nothing.
    """
    rng = np.random.default_rng(seed)
    points_per_pass = points["track"].value_counts().sort_index()
    is_long = points_per_pass >= points_per_pass.max() / 4
    bad_tracks = rng.choice(points_per_pass.index[is_long], count, replace=False)

    heights = np.array(points["h"])
    for number, track in enumerate(bad_tracks):
        rows = np.flatnonzero(points["track"] == track)
        if number % 2 == 0:
            heights[rows] += _TRACK_OFFSET
        else:
            mean_drop = rng.uniform(200, 1000)
            unevenness = 1 + np.sin(rows / 50) / 2
            heights[rows] -= mean_drop * unevenness
    return points.assign(h=heights), tuple(sorted(map(int, bad_tracks)))


def lambert_sheet(seed: int = 0) -> tuple[pd.DataFrame, SheetTruth]:
    """A basin that drains north through a trough, on the Lambert Glacier sheet, as ERS-1's geodetic orbit would see
    it in 74 days of 1995. Six passes are corrupted, and lock is lost over a massif 70 km wide."""
    grid = sheet_named("m69e61-77n67-721").grid
    _, bottom, right, top = grid.bounds
    relief = undulations(rms=6, wavelength=25e3, seed=seed)

    def surface(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        inland = (top - y) / (top - bottom)  # 0 at the coast and 1 at the sheet's southern edge
        meander = 60e3 * np.sin((top - y) / 150e3)
        from_axis = x - 500e3 - meander
        trough_width = 70e3 + 90e3 * inland
        trough_depth = 0.8 * np.exp(-((from_axis / trough_width) ** 2))  # as a share of the plateau's height
        plateau = 500 + 2000 * inland
        return 80 + plateau * (1 - trough_depth) + relief(x, y)

    tracks = ground_tracks(ERS_168_DAY, grid.bounds, grid.crs, "1995-01-01", days=74, seed=seed)
    from_massif = np.hypot(tracks["x"] - right + 110e3, tracks["y"] - bottom - 150e3)
    tracks = tracks[from_massif > _MASSIF_RADIUS]

    truth = SheetTruth(surface, noise=3.0, orbit_error=0.5, outliers=0.003, outlier_size=100, gaps=0.1)
    points = measure(tracks, truth, seed)
    points, bad_tracks = plant_bad_tracks(points, count=6, seed=seed)
    return points, replace(truth, bad_tracks=bad_tracks)


def sloping_survey(
    orbit: Orbit, days: float, side: float, relief: float, *, lat: float = -69, seed: int = 0, **errors: Any
) -> tuple[pd.DataFrame, Truth]:
    """A square of ice, `side` metres wide, with a slope of 0.5% and undulations of `relief` metres RMS and 14 km.

    `errors` are fields of `Truth`.
    """
    centre, bounds = box_around(70, lat, SOUTH, side, side)
    tracks = ground_tracks(orbit, bounds, SOUTH, "1995-01-01", days, seed=seed)
    flank = plane(centre, height=1500, slope=(0.005, 0))
    waves = undulations(rms=relief, wavelength=14e3, seed=seed)
    truth = Truth(combined(flank, waves), **errors)
    return measure(tracks, truth, seed), truth
