"""Sorting a point table into the cells of a grid, and each cell's points into passes.

A pass here is an overflight: its beams share an orbit, and so an orbit error. A visit is one pass's points in one cell.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firnline.change.epochs import epoch_of
from firnline.change.maps.pass_draws import pass_signs
from firnline.grids import Grid
from firnline.kernels import kernel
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
    dem_h: np.ndarray  # m: the DEM's height, if one was subtracted; else empty

    # A value a pass.
    start: np.ndarray  # its first point, and the total at the end
    years: np.ndarray  # from the start of the first month
    month: np.ndarray
    mission: np.ndarray  # from 0
    ascending: np.ndarray  # 1 or 0
    sign: np.ndarray  # of `pass_signs`


class CellSamples(NamedTuple):
    """The samples of many cells, from which `sample_of` takes one."""

    cell: np.ndarray  # the flat indices of the cells that enough passes cross
    first_visit: np.ndarray  # of each cell of the grid, and the total at the end
    joined: CellSample  # those of all cells of the grid, one after the other


def points_for_grid(points: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """The checked point table, in the grid's projection. It may be reordered and shorter."""
    return reproject(checked_points(points), grid.crs)


def cell_samples(points: pd.DataFrame, cell_of_row: np.ndarray, grid: Grid, edges: np.ndarray) -> CellSamples:
    """For the months with these `edges`. `points` come from `points_for_grid`; those in cell −1 are left out."""
    rows, visit_start, first_visit = _sorted_into_visits(cell_of_row, overflight_numbers(points), grid.nx * grid.ny)
    pass_count = np.diff(first_visit)
    point_count = np.diff(visit_start[first_visit])
    has_long_passes = (pass_count >= _MIN_PASSES) & (point_count >= _MIN_POINTS_OF_FEW_PASSES)

    def from_centre(name: str, centres: np.ndarray) -> np.ndarray:
        return (points[name].to_numpy(float)[rows] - np.repeat(centres, point_count)) / METRES_PER_KM

    # A visit is described by its first point.
    first_row = rows[visit_start[:-1]]
    time = points["time"].to_numpy()[first_row]
    ascending = points["ascending"].to_numpy()[first_row].astype(float)
    joined = CellSample(
        cell=-1,
        rows=rows,
        x=from_centre("x", np.tile(grid.x, grid.ny)),
        y=from_centre("y", np.repeat(grid.y, grid.nx)),
        h=points["h"].to_numpy(float)[rows],
        dem_h=points["dem_h"].to_numpy(float)[rows] if "dem_h" in points else np.empty(0),
        start=visit_start,
        years=years_into_record(time, edges),
        month=epoch_of(time, edges),
        mission=_mission_numbers(points)[first_row],
        ascending=ascending,
        sign=pass_signs(time, ascending),
    )
    return CellSamples(np.flatnonzero((pass_count >= FEW_PASSES) | has_long_passes), first_visit, joined)


@kernel
def sample_of(samples: CellSamples, cell: int) -> CellSample:
    joined = samples.joined
    passes = slice(samples.first_visit[cell], samples.first_visit[cell + 1])
    points = slice(joined.start[passes.start], joined.start[passes.stop])
    start = np.empty(passes.stop - passes.start + 1, np.int64)
    for p in range(len(start)):
        start[p] = joined.start[passes.start + p] - points.start
    return CellSample(
        cell=cell,
        rows=joined.rows[points],
        x=joined.x[points],
        y=joined.y[points],
        h=joined.h[points],
        dem_h=joined.dem_h[points],
        start=start,
        years=joined.years[passes],
        month=joined.month[passes],
        mission=joined.mission[passes],
        ascending=joined.ascending[passes],
        sign=joined.sign[passes],
    )


def _sorted_into_visits(
    cell_of_row: np.ndarray, pass_of_row: np.ndarray, cell_count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows on the grid by cell and then by pass, each visit's start among them, and each cell's first visit."""
    rows, _ = counting_sort(pass_of_row, pass_of_row.max(initial=0) + 1)
    rows = rows[cell_of_row[rows] >= 0]
    by_cell, cell_start = counting_sort(cell_of_row[rows], cell_count)
    rows = rows[by_cell]

    starts_visit = np.diff(pass_of_row[rows], prepend=-1, append=-1) != 0
    starts_visit[cell_start] = True
    visit_start = np.flatnonzero(starts_visit)
    return rows, visit_start, np.searchsorted(visit_start, cell_start)


def years_into_record(time: Any, edges: np.ndarray) -> Any:
    """Years since the start of the first month."""
    return to_years(time) - to_years(edges[0])


def _mission_numbers(points: pd.DataFrame) -> np.ndarray:
    """Each row's mission, counted from 0 in the order of their names."""
    if "mission" not in points:
        return np.zeros(len(points), np.int64)
    numbers, _ = pd.factorize(points["mission"], sort=True, use_na_sentinel=False)
    return numbers.astype(np.int64)
