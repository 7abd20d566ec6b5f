"""An ice stream that feeds a shelf and a floating tongue, placed on the Lambert Glacier sheet. It flows north."""

from functools import partial

import numpy as np
import pandas as pd
import shapely

from firnline.points import make_points
from firnline.simulate.orbits import GEOSAT_GEODETIC, ground_tracks
from firnline.simulate.surfaces import Surface, undulations
from firnline.simulate.survey import Truth, measure
from firnline.surface.atlas.sheets import sheet_named

LAMBERT = sheet_named("m69e61-77n67-721")
BOUNDS = (425e3, -7_960e3, 575e3, -7_750e3)
ADVANCE, TONGUE_WIDTH = 10e3, 42e3
"""Metres: how far the grounding line moves between the surveys, and the width of the tongue."""
AXIS, HEAD, FRONT = 500e3, -7_903e3, -7_785e3
"""Map metres: the x of the centre line, and the y at which it first floats and at which the ice ends."""

_SEA_LEVEL, _SHELF_SLOPE, _STREAM_SLOPE, _THICKENING = 17.0, 0.0003, 0.007, 1.0


def ice_stream(seed: int = 0, advance: float = ADVANCE, days: float = 60) -> tuple[pd.DataFrame, Truth]:
    """An ice stream and its floating tongue on the Lambert Glacier sheet, seen from Geosat's orbit in 1978 and 1989."""
    relief = undulations(5, 20e3, seed=seed)
    before, after = partial(_surface, relief, 0, 0), partial(_surface, relief, advance, _THICKENING)

    def change(x: np.ndarray, y: np.ndarray, years: np.ndarray) -> np.ndarray:
        return (after(x, y) - before(x, y)) * (years > 1985)

    def noise(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.where(y < _line(x, 0), 4.0, 2.0)

    surveys = [
        ground_tracks(GEOSAT_GEODETIC, BOUNDS, LAMBERT.crs, start, days, seed=2 * seed + number)
        for number, start in enumerate(["1978-07-10", "1989-07-10"])
    ]
    truth = Truth(before, change, noise, orbit_error=0.65, outliers=0.002, gaps=0.05)
    return measure(make_points(pd.concat(surveys), LAMBERT.crs), truth, seed), truth


def planted_grounding_line(advance: float = 0) -> shapely.LineString:
    """Where the stream goes afloat, across the width of the tongue."""
    x = AXIS + np.linspace(-0.5, 0.5, 101) * TONGUE_WIDTH
    return shapely.LineString(np.column_stack([x, _line(x, advance)]))


def _trough(x: np.ndarray) -> np.ndarray:
    """1 on the centre line, falling to 0 beyond the stream's sides."""
    return np.exp(-(((x - AXIS) / 27e3) ** 4))


def _line(x: np.ndarray, advance: float | np.ndarray) -> np.ndarray:
    return HEAD + 50e3 * (1 - _trough(x)) + advance * _trough(x)


def _surface(relief: Surface, advance: float, thickening: float, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The higher of a nearly level shelf, or the sea, and grounded ice that climbs from the grounding line."""
    upstream = np.maximum(_line(x, 0) - y, 0)
    inland = _line(x, advance * np.exp(-upstream / 40e3)) - y  # the thickening dies away upstream
    shelf = 100 + thickening - _SHELF_SLOPE * (y - HEAD)
    grounded = shelf + _STREAM_SLOPE * inland + relief(x, y) * np.clip(inland / 20e3, 0, 1)
    tongue = (np.abs(x - AXIS) < TONGUE_WIDTH / 2) & (y < FRONT)
    return np.maximum(grounded, np.where(tongue, shelf, _SEA_LEVEL))
