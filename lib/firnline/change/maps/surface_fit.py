"""Monthly series of grid cells from all their heights, with the topography fitted and taken out.

`cell_samples` sorts the points into cells and passes, `cell_model` sets up each cell's model, and `pass_model`
fits it. A month's height is the model's change in time, f, plus the weighted mean of its passes' residuals.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.epochs import middles
from firnline.change.maps.cell_model import cell_design, time_terms
from firnline.change.maps.cell_samples import (
    METRES_PER_KM,
    CellSample,
    CellSamples,
    cell_samples,
    points_for_grid,
    sample_of,
    years_into_record,
)
from firnline.change.maps.cells import Cells, Window
from firnline.change.maps.pass_model import Solution, fit_passes
from firnline.change.maps.repeated_places import less_repeated_relief
from firnline.grids import Grid
from firnline.kernels import in_threads, kernel

# A cell's errors are estimated from the scatter of its passes' means, or else of the points within its passes.
_MIN_DEGREES_BETWEEN = 1.0
_MIN_DEGREES_WITHIN = 12

_MIN_CELLS_PER_THREAD = 16


@dataclass(frozen=True)
class SurfaceFit:
    """The method, for the months with these `edges`."""

    edges: np.ndarray
    unit = "heights"

    def halo(self, grid: Grid) -> float:
        """A cell is fitted from its own points alone."""
        return 1.0

    def fit(self, points: pd.DataFrame, grid: Grid, window: Window | None = None) -> Cells:
        """The series of all cells, or of those in the `window`. `points` come from `points_for_grid`."""
        cell = grid.cell_of(points["x"], points["y"])
        if window is not None:
            in_window = np.isin(cell, window.cell)
            points = points[in_window]
            cell = cell[in_window]
        cells = Cells.blank(cell, grid, self.edges)
        h = less_repeated_relief(points, cell)
        cell[np.isnan(h)] = -1
        edited = _fit_cells(points.assign(h=h), cell, grid, self.edges, cells)

        elevation = points["dem_h"].to_numpy(float) if "dem_h" in points else np.where(edited, np.nan, points["h"])
        cells.locate_data(points["x"].to_numpy(float), points["y"].to_numpy(float), elevation, cell, grid, window)
        return cells


def surface_fit_series(points: pd.DataFrame, grid: Grid, edges: np.ndarray) -> xr.Dataset:
    """Each cell's series over the months with these `edges`, from the cell's own points alone."""
    method = SurfaceFit(edges)
    return method.fit(points_for_grid(points, grid), grid).dataset(grid, edges, method.unit)


def edited_heights(points: pd.DataFrame, grid: Grid, edges: np.ndarray) -> np.ndarray:
    """Which rows the fit edits out. Those off the grid, incomplete, or in a cell too thin to fit, are not judged."""
    edited = np.zeros(len(points), bool)
    numbered = points.assign(given_row=np.arange(len(points)))  # the check may reorder and drop rows
    points = points_for_grid(numbered, grid)
    cell = grid.cell_of(points["x"], points["y"])
    edited[points["given_row"]] = _fit_cells(points, cell, grid, edges, Cells.blank(cell, grid, edges))
    return edited


def _fit_cells(points: pd.DataFrame, cell: np.ndarray, grid: Grid, edges: np.ndarray, cells: Cells) -> np.ndarray:
    """Fill in the series of the `cells`, and return which points were edited out."""
    edited = np.zeros(len(points), bool)
    if points.empty:
        return edited
    samples = cell_samples(points, cell, grid, edges)
    record_years = float(years_into_record(edges[-1], edges))
    month_terms = time_terms(years_into_record(middles(edges), edges), record_years)
    cell_km = grid.spacing / METRES_PER_KM

    def fit_part(start: int, stop: int) -> None:
        _fit_samples(samples, samples.cell[start:stop], record_years, cell_km, month_terms, cells, edited)

    in_threads(fit_part, len(samples.cell), min_chunk=_MIN_CELLS_PER_THREAD, parts_per_thread=16)
    return edited


@kernel
def _fit_samples(
    samples: CellSamples,
    chosen: np.ndarray,
    record_years: float,
    cell_km: float,
    month_terms: np.ndarray,
    cells: Cells,
    edited: np.ndarray,
) -> None:
    for cell in chosen:
        sample = sample_of(samples, cell)
        fit = fit_passes(cell_design(sample, record_years, cell_km))
        pass_count = 0
        for weight in fit.weight:
            pass_count += weight > 0
        kept_count = 0
        for is_kept in fit.kept:
            kept_count += is_kept

        has_long_passes = pass_count > 1 and kept_count - pass_count >= _MIN_DEGREES_WITHIN
        if fit.freedom >= _MIN_DEGREES_BETWEEN or has_long_passes:
            cells.freedom[cell] = fit.freedom
            cells.used[cell] = kept_count
            cells.passes[cell] = pass_count
            _store_series(cells, sample, fit, month_terms)
            cells.mission_inflation[cell], cells.inflation[cell] = _inflations(sample, fit, month_terms.shape[1])
            for point in range(len(sample.rows)):
                edited[sample.rows[point]] = not fit.kept[point]


@kernel
def _store_series(cells: Cells, sample: CellSample, fit: Solution, month_terms: np.ndarray) -> None:
    """Fill in the months of one cell's row that have a pass."""
    month_count, term_count = month_terms.shape
    weight = np.zeros(month_count)
    residual = np.zeros(month_count)
    draw = np.zeros(month_count)
    for p in range(len(sample.month)):
        month = sample.month[p]
        weight[month] += fit.weight[p]
        residual[month] += fit.weight[p] * fit.residual[p]
        draw[month] += fit.weight[p] * fit.offset[p] * sample.sign[p]

    for month in range(month_count):
        if weight[month] > 0:
            change = 0.0
            for term in range(term_count):
                change += month_terms[month, term] * fit.terms[term]
            cells.dh[sample.cell, month] = change + residual[month] / weight[month]
            cells.dh_error[sample.cell, month] = 1 / np.sqrt(weight[month])
            cells.pass_draw[sample.cell, month] = draw[month] / weight[month]


@kernel
def _inflations(sample: CellSample, fit: Solution, term_count: int) -> tuple[float, float]:
    """The factors on the rate's error for not knowing the missions' offsets, and for not knowing all terms but f."""
    total_weight = 0.0
    weighted_years = 0.0
    after_missions = term_count
    for p in range(len(sample.years)):
        total_weight += fit.weight[p]
        weighted_years += fit.weight[p] * sample.years[p]
        after_missions = max(after_missions, term_count + sample.mission[p] + 1)
    precision_of_line = 0.0
    for p in range(len(sample.years)):
        precision_of_line += fit.weight[p] * (sample.years[p] - weighted_years / total_weight) ** 2

    # Each row of the root adds to the rate's variance what not knowing one more term does.
    rate_column = term_count - 1
    from_missions = 0.0
    for row in range(term_count, after_missions):
        from_missions += fit.root[row, rate_column] ** 2
    with_the_rest_known = fit.root[rate_column, rate_column] ** 2
    from_the_rest = max(fit.variance[rate_column] - with_the_rest_known - from_missions, 0.0)

    of_missions = np.sqrt(1 + from_missions / with_the_rest_known)
    return of_missions, of_missions * np.sqrt(1 + from_the_rest * precision_of_line)
