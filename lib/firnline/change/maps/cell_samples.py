"""Sorting a point table into the cells of a grid, and each cell's points into passes.

A pass here is an overflight: its beams share an orbit, and so an orbit error. A visit is one pass's points in one cell.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firnline.change.epochs import epoch_of
from firnline.change.maps.pass_draws import pass_signs
from firnline.grids import Grid
from firnline.numerics.neighbours import counting_sort
from firnline.points import checked_points, reproject
from firnline.times import to_years
from firnline.tracks.overflights import overflight_numbers

METRES_PER_KM = 1000

FEW_PASSES = 5
"""With fewer passes, a cell's errors must come from the scatter of its points."""

_MIN_PASSES = 2
_MIN_POINTS_OF_FEW_PASSES = 16


class CellSample(NamedTuple):
    """One cell's points, sorted by pass, and its passes in time order."""

    cell: int  # flat index

    # A value a point.
    rows: np.ndarray  # in the point table, from which any further column can be taken
    x: np.ndarray  # km from the cell's centre
    y: np.ndarray
    h: np.ndarray  # m
    dem_h: np.ndarray | None  # m: the DEM's height, if one was subtracted

    # A value a pass.
    start: np.ndarray  # its first point, and the total at the end
    years: np.ndarray  # from the start of the first month
    month: np.ndarray
    mission: np.ndarray  # from 0
    ascending: np.ndarray  # 1 or 0
    sign: np.ndarray  # of `pass_signs`


def points_for_grid(points: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """The checked point table, in the grid's projection. It may be reordered and shorter."""
    return reproject(checked_points(points), grid.crs)


def cell_samples(points: pd.DataFrame, grid: Grid, edges: np.ndarray) -> list[CellSample]:
    """The samples of the cells that enough passes cross, for the months with these `edges`.

    `points` come from `points_for_grid`.
    """
    if points.empty:
        return []
    cell_count = grid.nx * grid.ny
    cell_of_row = grid.cell_of(points["x"], points["y"])
    pass_of_row = overflight_numbers(points)

    # The points on the grid, by cell and then by pass.
    rows, _ = counting_sort(pass_of_row, pass_of_row.max() + 1)
    rows = rows[cell_of_row[rows] >= 0]
    by_cell, _ = counting_sort(cell_of_row[rows], cell_count)
    rows = rows[by_cell]
    cell = cell_of_row[rows]
    x = (points["x"].to_numpy(float)[rows] - grid.x[cell % grid.nx]) / METRES_PER_KM
    y = (points["y"].to_numpy(float)[rows] - grid.y[cell // grid.nx]) / METRES_PER_KM
    h = points["h"].to_numpy(float)[rows]
    dem_h = points["dem_h"].to_numpy(float)[rows] if "dem_h" in points else None

    # The visits, each described by its first point.
    starts_cell = np.diff(cell, prepend=-1) != 0
    starts_pass = np.diff(pass_of_row[rows], prepend=-1) != 0
    visit_starts = np.flatnonzero(starts_cell | starts_pass)
    first_row_of_visit = rows[visit_starts]
    time = points["time"].to_numpy()[first_row_of_visit]
    years = years_into_record(time, edges)
    month = epoch_of(time, edges)
    mission = _mission_numbers(points)[first_row_of_visit]
    ascending = points["ascending"].to_numpy(float)[first_row_of_visit]
    sign = pass_signs(time, ascending)

    first_visit_of_cell = np.searchsorted(cell[visit_starts], np.arange(cell_count + 1))
    visit_edges = np.append(visit_starts, len(rows))
    pass_count = np.diff(first_visit_of_cell)
    point_count = np.diff(visit_edges[first_visit_of_cell])
    has_long_passes = (pass_count >= _MIN_PASSES) & (point_count >= _MIN_POINTS_OF_FEW_PASSES)
    samples = []
    for number in np.flatnonzero((pass_count >= FEW_PASSES) | has_long_passes):
        visits = slice(first_visit_of_cell[number], first_visit_of_cell[number + 1])
        pass_edges = visit_edges[visits.start : visits.stop + 1]
        in_cell = slice(pass_edges[0], pass_edges[-1])
        sample = CellSample(
            cell=int(number),
            rows=rows[in_cell],
            x=x[in_cell],
            y=y[in_cell],
            h=h[in_cell],
            dem_h=None if dem_h is None else dem_h[in_cell],
            start=pass_edges - in_cell.start,
            years=years[visits],
            month=month[visits],
            mission=mission[visits],
            ascending=ascending[visits],
            sign=sign[visits],
        )
        samples.append(sample)
    return samples


def years_into_record(time: Any, edges: np.ndarray) -> Any:
    """Years since the start of the first month."""
    return to_years(time) - to_years(edges[0])


def _mission_numbers(points: pd.DataFrame) -> np.ndarray:
    """Each row's mission, counted from 0 in the order of their names."""
    if "mission" not in points:
        return np.zeros(len(points), np.int64)
    numbers, _ = pd.factorize(points["mission"], sort=True, use_na_sentinel=False)
    return numbers.astype(np.int64)
