"""Surveys for terrain models, and the two kinds of bad track that Herzfeld found in ERS-1 data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from firnline.projection import SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import ERS_168_DAY, Orbit, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure
from firnline.surface.atlas.sheets import sheet_named


@dataclass(frozen=True)
class SheetTruth(Truth):
    bad_tracks: tuple[int, ...] = ()


def plant_bad_tracks(points: pd.DataFrame, count: int, seed: int = 0) -> tuple[pd.DataFrame, tuple[int, ...]]:
    """The points with `count` passes spoilt, and which: in turn 50 m high, and unevenly 100 to 1,500 m low.

    They are drawn from the passes that have a quarter of the longest one's points; a shorter one may cross nothing.
    """
    rng, sizes, h = np.random.default_rng(seed), points["track"].value_counts().sort_index(), np.array(points["h"])
    tracks = rng.choice(sizes.index[sizes >= sizes.max() / 4], count, replace=False)
    for number, track in enumerate(tracks):
        rows = np.flatnonzero(points["track"] == track)
        h[rows] += -rng.uniform(200, 1000) * (1 + np.sin(rows / 50) / 2) if number % 2 else 50
    return points.assign(h=h), tuple(sorted(map(int, tracks)))


def lambert_sheet(seed: int = 0) -> tuple[pd.DataFrame, SheetTruth]:
    """A basin that drains north through a trough, on the Lambert Glacier sheet, as ERS-1's geodetic orbit would see
    it in 74 days of 1995. Six passes are spoilt, and lock is lost over a massif 70 km wide."""
    grid, relief = sheet_named("m69e61-77n67-721").grid, undulations(6, 25e3, seed=seed)
    _, bottom, right, top = grid.bounds

    def surface(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        inland, across = (top - y) / (top - bottom), x - 500e3 - 60e3 * np.sin((top - y) / 150e3)
        trough = 0.8 * np.exp(-((across / (70e3 + 90e3 * inland)) ** 2))
        return 80 + (500 + 2000 * inland) * (1 - trough) + relief(x, y)

    tracks = ground_tracks(ERS_168_DAY, grid.bounds, grid.crs, "1995-01-01", 74, seed=seed)
    tracks = tracks[np.hypot(tracks["x"] - right + 110e3, tracks["y"] - bottom - 150e3) > 35e3]
    errors: dict[str, Any] = {"noise": 3.0, "orbit_error": 0.5, "outliers": 0.003, "outlier_size": 100, "gaps": 0.1}
    points, bad = plant_bad_tracks(measure(tracks, Truth(surface, **errors), seed), 6, seed)
    return points, SheetTruth(surface, **errors, bad_tracks=bad)


def sloping_survey(
    orbit: Orbit, days: float, side: float, relief: float, *, lat: float = -69, seed: int = 0, **errors: Any
) -> tuple[pd.DataFrame, Truth]:
    """A square of ice, `side` metres wide, with a slope of 0.5% and undulations of `relief` metres RMS and 14 km.

    `errors` are fields of `Truth`.
    """
    centre, bounds = box_around(70, lat, SOUTH, side, side)
    truth = Truth(combined(plane(centre, 1500, (0.005, 0)), undulations(relief, 14e3, seed=seed)), **errors)
    return measure(ground_tracks(orbit, bounds, SOUTH, "1995-01-01", days, seed=seed), truth, seed), truth
