"""From the cells' monthly series to their dh/dt. Cubes are (time, y, x) and fields are (y, x)."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from firnline.change.maps.neighbourhood import resolution_error
from firnline.change.trend.calibrated import calibrated_trends, learn_prior
from firnline.grids import Grid
from firnline.numerics.tiles import Task

Engine = Callable[[Iterable[Task], int], Iterator[Any]]

_CELLS_PER_TASK = 250
_CELLS_FOR_PRIOR = 400
_FIRST_YEAR = 11.5 / 12  # years: holds twelve months, whatever their lengths


class CellTrends(NamedTuple):
    """Fields that are NaN outside the cells that were fitted."""

    rate: np.ndarray  # m/yr
    error: np.ndarray  # m/yr, as if the months' errors were independent
    first_height: np.ndarray  # m: the series' value in the record's first month


class _Batch(NamedTuple):
    """The series of some cells, with a row a cell and a column a month."""

    dh: np.ndarray
    variance: np.ndarray


def fit_cell_trends(
    years: np.ndarray, dh: np.ndarray, dh_error: np.ndarray, measured: np.ndarray, engine: Engine
) -> CellTrends:
    """The calibrated trend of each `measured` cell of the cube `dh`, in batches on the `engine`.

    `years` count from the record's first month. The cells learn together how much interannual variability there is.
    """

    def series_of(cells: np.ndarray) -> _Batch:
        """`cells` holds (row, column) pairs."""
        rows, columns = cells.T
        heights = dh[:, rows, columns].T.astype(float)
        errors = dh_error[:, rows, columns].T.astype(float)
        return _Batch(heights, errors**2)

    measured_cells = np.argwhere(measured)
    stride = len(measured_cells) // _CELLS_FOR_PRIOR + 1
    sample = series_of(measured_cells[::stride])
    prior = learn_prior(years, sample.dh, sample.variance)

    batch_count = len(measured_cells) // _CELLS_PER_TASK + 1
    batches = np.array_split(measured_cells, batch_count)

    def tasks() -> Iterator[Task]:
        for cells in batches:
            series = series_of(cells)
            yield partial(calibrated_trends, years, series.dh, series.variance, prior)

    rate = np.full(measured.shape, np.nan)
    error = np.full(measured.shape, np.nan)
    first_height = np.full(measured.shape, np.nan)
    for cells, trends in zip(batches, engine(tasks(), batch_count), strict=True):
        rows, columns = cells.T
        rate[rows, columns] = trends["trend"]
        error[rows, columns] = trends["trend_error"]
        first_height[rows, columns] = _first_height(years, series_of(cells), rate[rows, columns])
    return CellTrends(rate, error, first_height)


def full_rate_error(cells: xr.Dataset, rate: np.ndarray, trend_error: np.ndarray) -> np.ndarray:
    """A trend's error in m/yr, widened for what the months share and for data that lie off the cell's centre."""
    offset = np.hypot(cells["x_offset"].data, cells["y_offset"].data)
    offset_in_cells = offset / Grid.of(cells).spacing
    inflated_error = trend_error * cells["inflation"].data
    return np.hypot(inflated_error, resolution_error(rate, offset_in_cells))


def _first_height(years: np.ndarray, series: _Batch, rate: np.ndarray) -> np.ndarray:
    """Each series' height in the record's first month: the mean of its first year of data, carried back at its rate.

    Most cells have no pass in that month. Their own first months would give each a different epoch and a noisy
    zero, which degrades any mean over cells.
    """
    first_month = np.isfinite(series.dh).argmax(axis=1)
    in_first_year = years < years[first_month, None] + _FIRST_YEAR
    weight = np.where(in_first_year, 1 / series.variance, 0)
    carried_back = series.dh - rate[:, None] * years
    return np.nansum(weight * carried_back, axis=1) / np.nansum(weight, axis=1)
