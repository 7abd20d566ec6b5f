"""Monthly series of grid cells from all their heights, with the topography fitted and taken out.

In each cell, h = B(x, y) + f(t) + t (g · [x, y]) + mission and direction biases + pass offset + noise.
B is a biquadratic of its own in each of up to 32 patches, so that it follows undulations shorter than the cell.
f is a line, an annual cycle and a half-yearly spline whose size is estimated; g is the gradient of the rate.
A month's height is f there, plus the weighted mean of its passes' residuals.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.epochs import epoch_of, middles
from firnline.change.maps.cells import Cells
from firnline.change.maps.pass_model import Design, Solution, fit_passes
from firnline.grids import Grid
from firnline.kernels import in_threads, kernel
from firnline.numerics.least_squares import biquadratic, median
from firnline.numerics.neighbours import counting_sort
from firnline.passes import LONGEST_GAP
from firnline.times import to_seconds, to_years

_MIN_PASSES, _MIN_FREEDOM = 5, 1.0
_PATCH_POINTS, _PATCH_SPREAD, _SPLITS = 60, 0.12, 5  # a patch is halved from this count and this RMS width in km
_KNOT_STEP = 0.5  # years

# Prior standard deviations. They are wide, and matter only where the tracks leave a term open.
_SURFACE = np.array([100.0, 100, 100, 30, 30, 30])  # m, m/km, m/km²
_BIASES = np.array([30.0, 3.0])  # m: a mission's offset, and ascending minus descending
_LEVEL, _RATE, _GRADIENT = 100.0, 100.0, 1.0  # m, m/yr, m/yr across the cell
_CYCLE, _KNOT = 0.2, 0.5  # m. A track's place can follow the season, so a freer cycle would take up relief


class _Sample(NamedTuple):
    """One cell's points, sorted by pass, and its passes in time order."""

    cell: int
    rows: np.ndarray  # in the point table
    x: np.ndarray  # km from the cell's centre
    y: np.ndarray
    h: np.ndarray
    start: np.ndarray  # each pass's first point, and the total at the end
    years: np.ndarray  # of each pass, from the start of the first month
    month: np.ndarray
    mission: np.ndarray
    ascending: np.ndarray


def surface_fit_series(points: pd.DataFrame, grid: Grid, edges: np.ndarray) -> xr.Dataset:
    """Each cell's series over the months with these `edges`, from the cell's own points alone."""
    cells = Cells.blank(grid.cell_of(points["x"], points["y"]), grid, edges)
    in_month = _time_terms(_years(middles(edges), edges), _years(edges[-1], edges))
    rate = in_month.shape[1] - 1

    def record(sample: _Sample, fit: Solution) -> None:
        cell, weight = sample.cell, np.bincount(sample.month, fit.weight, len(in_month))
        weight[weight == 0] = np.nan
        residual = np.bincount(sample.month, fit.weight * fit.residual, len(in_month)) / weight
        cells.dh[cell], cells.dh_error[cell] = in_month @ fit.terms[: rate + 1] + residual, weight**-0.5
        cells.inflation[cell] = np.linalg.norm(fit.root[:, rate]) / fit.root[rate, rate]
        cells.used[cell], cells.passes[cell] = fit.kept.sum(), np.count_nonzero(fit.weight)
        cells.freedom[cell] = fit.freedom
        cells.offset[cell] = 1000 * sample.x.mean(), 1000 * sample.y.mean()

    _fit_cells(points, grid, edges, record)
    return cells.dataset(grid, edges, "heights")


def edited_heights(points: pd.DataFrame, grid: Grid, edges: np.ndarray) -> np.ndarray:
    """Which rows the fit edits out. Those off the grid, or in a cell too thin to fit, are not judged."""
    edited = np.zeros(len(points), bool)
    _fit_cells(points, grid, edges, lambda sample, fit: edited.put(sample.rows, ~fit.kept))
    return edited


def _fit_cells(
    points: pd.DataFrame, grid: Grid, edges: np.ndarray, record: Callable[[_Sample, Solution], None]
) -> None:
    samples, length = _samples(points, grid, edges), _years(edges[-1], edges)

    def work(start: int, stop: int) -> None:
        for sample in samples[start:stop]:
            fit = fit_passes(_design(sample, length, grid.spacing / 1000))
            if fit.freedom >= _MIN_FREEDOM:
                record(sample, fit)

    in_threads(work, len(samples), min_chunk=16)


def _years(time: Any, edges: np.ndarray) -> Any:
    return to_years(time) - to_years(edges[0])


def _samples(points: pd.DataFrame, grid: Grid, edges: np.ndarray) -> list[_Sample]:
    """The cells that enough passes cross. A visit is one pass's points in one cell."""
    time, cell = points["time"].to_numpy(), grid.cell_of(points["x"], points["y"])
    mission = np.zeros(len(points), np.int64)
    if "mission" in points:
        mission += pd.factorize(points["mission"], sort=True, use_na_sentinel=False)[0]
    number = _pass_numbers(points, to_seconds(time), mission)
    rows = counting_sort(number, number.max() + 1)[0]
    rows = rows[cell[rows] >= 0]
    rows = rows[counting_sort(cell[rows], grid.nx * grid.ny)[0]]
    cell, (x, y, h) = cell[rows], (points[name].to_numpy(float)[rows] for name in "xyh")
    of_points = rows, (x - grid.x[cell % grid.nx]) / 1000, (y - grid.y[cell // grid.nx]) / 1000, h
    start = np.flatnonzero(np.diff(cell, prepend=-1) | np.diff(number[rows], prepend=-1))
    lead, first = rows[start], np.searchsorted(cell[start], np.arange(grid.nx * grid.ny + 1))
    ascending = points["ascending"].to_numpy(float)
    of_visits = _years(time[lead], edges), epoch_of(time[lead], edges), mission[lead], ascending[lead]
    start, samples = np.append(start, len(rows)), []
    for own in np.flatnonzero(np.diff(first) >= _MIN_PASSES):
        low, high = first[own : own + 2]
        fields = [values[start[low] : start[high]] for values in of_points]
        fields += [start[low : high + 1] - start[low], *(values[low:high] for values in of_visits)]
        samples.append(_Sample(int(own), *fields))
    return samples


def _pass_numbers(points: pd.DataFrame, seconds: np.ndarray, mission: np.ndarray) -> np.ndarray:
    """Passes counted in time order. The beams of one overflight share an orbit, so they count as one pass."""
    _, first, track = np.unique(points["track"].to_numpy(), return_index=True, return_inverse=True)
    if "beam" in points:
        order = np.lexsort((seconds[first], mission[first]))
        first = first[order]
        new = np.r_[True, (np.diff(seconds[first]) > LONGEST_GAP) | (np.diff(mission[first]) != 0)]
        first, track = first[new], (np.cumsum(new) - 1)[np.argsort(order)][track]
    return np.argsort(np.argsort(seconds[first], kind="stable"))[track]


def _time_terms(years: np.ndarray, length: float) -> np.ndarray:
    """The columns of f over a record of this length: a level, the annual cycle, the spline's knots, and the rate."""
    knots = np.maximum(1 - np.abs(years[:, None] / _KNOT_STEP - np.arange(length / _KNOT_STEP + 1)), 0)
    angle = 2 * np.pi * years
    return np.column_stack([np.ones(len(years)), np.cos(angle), np.sin(angle), knots, years - length / 2])


def _design(sample: _Sample, length: float, width: float) -> Design:
    """One cell's model. Its columns are f, each mission's two biases, g, and each patch's B, in that order."""
    time, own = _time_terms(sample.years, length), sample.mission[:, None] == np.arange(sample.mission.max() + 1)
    shared = np.hstack([time, own, own * (sample.ascending[:, None] - 0.5)])
    patch, patches = _patches(sample.x, sample.y)
    h, surface = _surface_terms(sample.x, sample.y, sample.h, *counting_sort(patch, patches))
    since = np.repeat(sample.years - sample.years.mean(), np.diff(sample.start))
    values = np.column_stack([since * (sample.x - sample.x.mean()), since * (sample.y - sample.y.mean()), surface])
    columns = shared.shape[1] + np.arange(8) + 6 * patch[:, None] * (np.arange(8) >= 2)
    knots = time.shape[1] - 4
    of_shared = [_LEVEL, _CYCLE, _CYCLE], [_KNOT] * knots, [_RATE], np.repeat(_BIASES, own.shape[1])
    prior = np.concatenate([*of_shared, [_GRADIENT / width] * 2, *[_SURFACE] * patches]) ** 2
    return Design(h, values, columns, sample.start, shared, sample.mission, prior, slice(3, 3 + knots))


@kernel
def _surface_terms(
    x: np.ndarray, y: np.ndarray, h: np.ndarray, order: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Heights, and biquadratic terms in x and y, all measured from the median of the point's patch."""
    local = np.empty((3, len(h)))
    for k in range(len(start) - 1):
        rows = order[start[k] : start[k + 1]]
        for a, values in enumerate((x, y, h)):
            middle = median(values[rows])
            for row in rows:
                local[a, row] = values[row] - middle
    return local[2], biquadratic(local[0], local[1])


@kernel
def _patches(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, int]:
    """Each point's patch, and their number. Patches are halved across their longer side while they are rich."""
    patch, patches = np.zeros(len(x), np.int64), 1
    for _ in range(_SPLITS):
        sums, half = np.zeros((patches, 5)), np.zeros(patches, np.int64)
        for i, k in enumerate(patch):
            for a, term in enumerate((1.0, x[i], y[i], x[i] ** 2, y[i] ** 2)):
                sums[k, a] += term
        for part, own in enumerate(sums):  # from sums to means and variances
            for a in range(1, 5):
                own[a] = own[a] / own[0] - (own[a - 2] ** 2 if a > 2 else 0.0)
            if own[0] >= _PATCH_POINTS and max(own[3], own[4]) > _PATCH_SPREAD**2:
                half[part], patches = patches, patches + 1
        for i, k in enumerate(patch):
            if half[k] and (x[i] > sums[k, 1] if sums[k, 3] > sums[k, 4] else y[i] > sums[k, 2]):
                patch[i] = half[k]
    return patch, patches
