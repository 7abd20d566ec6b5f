"""Monthly series of grid cells from all their heights, with the topography fitted and taken out.

`cell_samples` sorts the points into cells and passes, `cell_model` sets up each cell's model, and `pass_model`
fits it. A month's height is the model's change in time, f, plus the weighted mean of its passes' residuals.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.epochs import middles
from firnline.change.maps.cell_model import cell_design, time_terms
from firnline.change.maps.cell_samples import (
    METRES_PER_KM,
    CellSample,
    cell_samples,
    points_for_grid,
    years_into_record,
)
from firnline.change.maps.cells import Cells
from firnline.change.maps.pass_model import Solution, fit_passes
from firnline.grids import Grid
from firnline.kernels import in_threads

_MIN_DEGREES_OF_FREEDOM = 1.0  # of the passes' means: with fewer, a cell's errors cannot be estimated
_MIN_CELLS_PER_THREAD = 16


def surface_fit_series(points: pd.DataFrame, grid: Grid, edges: np.ndarray) -> xr.Dataset:
    """Each cell's series over the months with these `edges`, from the cell's own points alone."""
    points = points_for_grid(points, grid)
    cell_of_row = grid.cell_of(points["x"], points["y"])
    cells = Cells.blank(cell_of_row, grid, edges)

    record_years = years_into_record(edges[-1], edges)
    month_terms = time_terms(years_into_record(middles(edges), edges), record_years)
    rate_column = month_terms.shape[1] - 1

    def store_series(sample: CellSample, fit: Solution) -> None:
        cell = sample.cell
        dh, dh_error = _monthly_heights(sample, fit, month_terms)
        cells.dh[cell] = dh
        cells.dh_error[cell] = dh_error
        cells.inflation[cell] = _rate_inflation(fit, rate_column)
        cells.freedom[cell] = fit.freedom
        cells.offset[cell, 0] = METRES_PER_KM * sample.x.mean()
        cells.offset[cell, 1] = METRES_PER_KM * sample.y.mean()
        cells.used[cell] = fit.kept.sum()
        cells.passes[cell] = np.count_nonzero(fit.weight)

    _fit_each_cell(points, grid, edges, store_series)
    return cells.dataset(grid, edges, "heights")


def edited_heights(points: pd.DataFrame, grid: Grid, edges: np.ndarray) -> np.ndarray:
    """Which rows the fit edits out. Those off the grid, incomplete, or in a cell too thin to fit, are not judged."""
    edited = np.zeros(len(points), bool)
    numbered = points.assign(given_row=np.arange(len(points)))  # the check may reorder and drop rows
    points = points_for_grid(numbered, grid)
    given_row = points["given_row"].to_numpy()

    def flag_outliers(sample: CellSample, fit: Solution) -> None:
        edited[given_row[sample.rows]] = ~fit.kept

    _fit_each_cell(points, grid, edges, flag_outliers)
    return edited


def _fit_each_cell(
    points: pd.DataFrame, grid: Grid, edges: np.ndarray, store: Callable[[CellSample, Solution], None]
) -> None:
    """Fit the cells in threads. A solution is large, so each goes to `store` at once and is not kept."""
    samples = cell_samples(points, grid, edges)
    record_years = years_into_record(edges[-1], edges)
    cell_km = grid.spacing / METRES_PER_KM

    def fit_cells(start: int, stop: int) -> None:
        for sample in samples[start:stop]:
            design = cell_design(sample, record_years, cell_km)
            fit = fit_passes(design)
            if fit.freedom >= _MIN_DEGREES_OF_FREEDOM:
                store(sample, fit)

    in_threads(fit_cells, len(samples), min_chunk=_MIN_CELLS_PER_THREAD)


def _monthly_heights(sample: CellSample, fit: Solution, month_terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each month's height and its standard error, in metres; NaN in the months with no pass."""
    month_count, term_count = month_terms.shape
    modelled = month_terms @ fit.terms[:term_count]

    weight = np.bincount(sample.month, fit.weight, minlength=month_count)
    weight[weight == 0] = np.nan
    weighted_residuals = np.bincount(sample.month, fit.weight * fit.residual, minlength=month_count)
    return modelled + weighted_residuals / weight, weight**-0.5


def _rate_inflation(fit: Solution, rate_column: int) -> float:
    """The rate's error in the whole model, over its error if the biases and the topography were known."""
    full_error = np.linalg.norm(fit.root[:, rate_column])
    error_with_rest_known = fit.root[rate_column, rate_column]
    return full_error / error_with_rest_known
