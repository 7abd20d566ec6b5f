"""Monthly series of grid cells from all their heights, with the topography fitted and taken out.

`cell_samples` sorts the points into cells and passes, `cell_model` sets up each cell's model, and `pass_model`
fits it. A month's height is the model's change in time, f, plus the weighted mean of its passes' residuals.
"""

from collections.abc import Callable
from dataclasses import dataclass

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
from firnline.change.maps.cells import Cells, Window
from firnline.change.maps.pass_model import Solution, fit_passes
from firnline.change.maps.repeated_places import less_repeated_relief
from firnline.grids import Grid
from firnline.kernels import in_threads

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
        if window is not None:
            points = points[np.isin(grid.cell_of(points["x"], points["y"]), window.cell)]
        cells = Cells.blank(grid.cell_of(points["x"], points["y"]), grid, self.edges)
        record_years = years_into_record(self.edges[-1], self.edges)
        month_terms = time_terms(years_into_record(middles(self.edges), self.edges), record_years)
        elevation = points["dem_h" if "dem_h" in points else "h"].to_numpy(float, copy=True)
        h = less_repeated_relief(points, grid)
        is_usable = np.isfinite(h)
        points = points.assign(h=h)
        if not is_usable.all():
            points = points[is_usable]
            elevation = elevation[is_usable]

        def store_series(sample: CellSample, fit: Solution) -> None:
            _store_series(cells, sample, fit, month_terms)
            if sample.dem_h is None:
                elevation[sample.rows[~fit.kept]] = np.nan

        _fit_each_cell(points, grid, self.edges, store_series)
        cells.locate_data(points["x"].to_numpy(float), points["y"].to_numpy(float), elevation, grid, window)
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
            pass_count = np.count_nonzero(fit.weight)
            has_long_passes = pass_count > 1 and fit.kept.sum() - pass_count >= _MIN_DEGREES_WITHIN
            if fit.freedom >= _MIN_DEGREES_BETWEEN or has_long_passes:
                store(sample, fit)

    in_threads(fit_cells, len(samples), min_chunk=_MIN_CELLS_PER_THREAD)


def _store_series(cells: Cells, sample: CellSample, fit: Solution, month_terms: np.ndarray) -> None:
    """Fill in one cell's row. The months with no pass are NaN."""
    month_count, term_count = month_terms.shape
    weight = np.bincount(sample.month, fit.weight, minlength=month_count)
    weight[weight == 0] = np.nan

    def monthly_mean(of_pass: np.ndarray) -> np.ndarray:
        return np.bincount(sample.month, fit.weight * of_pass, minlength=month_count) / weight

    cell = sample.cell
    cells.dh[cell] = month_terms @ fit.terms[:term_count] + monthly_mean(fit.residual)
    cells.dh_error[cell] = weight**-0.5
    cells.pass_draw[cell] = monthly_mean(fit.offset * sample.sign)
    cells.freedom[cell] = fit.freedom
    cells.used[cell] = fit.kept.sum()
    cells.passes[cell] = np.count_nonzero(fit.weight)

    # Each row of the root adds to the rate's variance what not knowing one more term does.
    rate_column = term_count - 1
    added_variance = fit.root[:, rate_column] ** 2
    after_missions = term_count + sample.mission.max() + 1
    from_missions = added_variance[term_count:after_missions].sum()
    from_the_rest = added_variance[after_missions:].sum()

    since_middle = sample.years - np.average(sample.years, weights=fit.weight)
    precision_of_line = fit.weight @ since_middle**2
    cells.mission_inflation[cell] = np.sqrt(1 + from_missions / added_variance[rate_column])
    cells.inflation[cell] = cells.mission_inflation[cell] * np.sqrt(1 + from_the_rest * precision_of_line)
