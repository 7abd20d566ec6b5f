"""An ice stream that feeds a shelf and a floating tongue, placed on the Lambert Glacier sheet. It flows north."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import shapely

from firnline.grids import Grid
from firnline.points import make_points
from firnline.simulate.orbits import GEOSAT_GEODETIC, ground_tracks
from firnline.simulate.surfaces import Surface, undulations
from firnline.simulate.survey import Truth, measure
from firnline.surface.atlas.sheets import sheet_named

LAMBERT = sheet_named("m69e61-77n67-721")
BOUNDS = (425e3, -7_960e3, 575e3, -7_750e3)
ADVANCE = 10e3  # m that the grounding line moves between the surveys
TONGUE_WIDTH = 42e3  # m
AXIS = 500e3  # map x of the centre line
HEAD = -7_903e3  # map y at which the centre line first floats
FRONT = -7_785e3  # map y at which the ice ends

_SEA_LEVEL = 17.0  # m above the ellipsoid
_SHELF_HEIGHT = 100  # m, at HEAD
_SHELF_SLOPE = 0.0003
_STREAM_SLOPE = 0.007
_THICKENING = 1.0  # m between the surveys
_EMBAYMENT_LENGTH = 50e3  # m by which the grounding line lies further north beside the stream
_SURVEY_STARTS = ("1978-07-10", "1989-07-10")
_YEAR_OF_CHANGE = 1985
_SAMPLES_ACROSS_CELL = 6


def ice_stream(seed: int = 0, advance: float = ADVANCE, days: float = 60) -> tuple[pd.DataFrame, Truth]:
    """An ice stream and its floating tongue on the Lambert Glacier sheet, seen from Geosat's orbit in 1978 and 1989.

    Each survey lasts `days`. Between them the grounding line moves `advance` metres downstream.
    """
    relief = undulations(rms=5, wavelength=20e3, seed=seed)
    before = partial(_surface, relief=relief, advance=0, thickening=0)
    after = partial(_surface, relief=relief, advance=advance, thickening=_THICKENING)

    def change(x: np.ndarray, y: np.ndarray, years: np.ndarray) -> np.ndarray:
        difference = after(x, y) - before(x, y)
        return np.where(years > _YEAR_OF_CHANGE, difference, 0.0)

    def noise(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        is_grounded = y < _grounding_line_y(x, advance=0)
        return np.where(is_grounded, 4.0, 2.0)

    surveys = []
    for number, start in enumerate(_SURVEY_STARTS):
        survey = ground_tracks(GEOSAT_GEODETIC, BOUNDS, LAMBERT.crs, start, days, seed=2 * seed + number)
        surveys.append(survey)
    tracks = make_points(pd.concat(surveys), LAMBERT.crs)
    truth = Truth(before, change, noise, orbit_error=0.65, outliers=0.002, gaps=0.05)
    return measure(tracks, truth, seed), truth


def planted_mean_change(truth: Truth, grid: Grid, mapped: np.ndarray) -> float:
    """The mean change in metres over the `mapped` cells, a mask of the grid.

    It is sampled all over each cell. The change breaks along the grid's columns, so the nodes alone would be biased.
    """
    mapped = np.ravel(mapped)
    x, y = grid.nodes()
    years = np.full(mapped.sum(), _YEAR_OF_CHANGE + 1)
    shares = (np.arange(_SAMPLES_ACROSS_CELL) + 0.5) / _SAMPLES_ACROSS_CELL
    offsets = (shares - 0.5) * grid.spacing
    samples = [truth.change(x[mapped] + dx, y[mapped] + dy, years) for dx, dy in product(offsets, repeat=2)]
    return float(np.average(np.mean(samples, axis=0), weights=grid.cell_areas().ravel()[mapped]))


def planted_grounding_line(advance: float = 0) -> shapely.LineString:
    """Where the stream goes afloat, across the width of the tongue, after an `advance` in metres."""
    x = AXIS + np.linspace(-0.5, 0.5, 101) * TONGUE_WIDTH
    y = _grounding_line_y(x, advance)
    return shapely.LineString(np.column_stack([x, y]))


def _grounding_line_y(x: np.ndarray, advance: float | np.ndarray) -> np.ndarray:
    """The map y at which the ice goes afloat. Only the stream advances, and not the ice beside it."""
    across = (x - AXIS) / 27e3
    in_stream = np.exp(-(across**4))  # 1 on the centre line, falling to 0 beyond the stream's sides
    return HEAD + _EMBAYMENT_LENGTH * (1 - in_stream) + advance * in_stream


def _surface(x: np.ndarray, y: np.ndarray, relief: Surface, advance: float, thickening: float) -> np.ndarray:
    """The higher of a nearly level shelf, or the sea, and grounded ice that climbs from the grounding line."""
    shelf = _SHELF_HEIGHT + thickening - _SHELF_SLOPE * (y - HEAD)
    on_tongue = (np.abs(x - AXIS) < TONGUE_WIDTH / 2) & (y < FRONT)
    afloat = np.where(on_tongue, shelf, _SEA_LEVEL)

    upstream = np.maximum(_grounding_line_y(x, advance=0) - y, 0)
    local_advance = advance * np.exp(-upstream / 40e3)  # the thickening dies away upstream
    inland = _grounding_line_y(x, local_advance) - y
    share_of_relief = np.clip(inland / 20e3, 0, 1)
    grounded = shelf + _STREAM_SLOPE * inland + relief(x, y) * share_of_relief
    return np.maximum(grounded, afloat)
