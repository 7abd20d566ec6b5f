"""From monthly series to their two rates. Cubes are (time, y, x) and fields are (y, x), for cells and parts alike."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.maps.cells import Status, months_with_data, years_since_first_month
from firnline.change.maps.neighbourhood import moderation
from firnline.change.maps.screening import Norms, Surroundings, cell_status, typical_monthly_error
from firnline.change.trend.calibrated import calibrated_trends, learn_prior
from firnline.change.trend.period import period_weights
from firnline.grids import Grid
from firnline.numerics.tiles import Task

Engine = Callable[[Iterable[Task], int], Iterator[Any]]

_CELLS_PER_TASK = 5000
_CELLS_FOR_PRIOR = 400
_FIRST_YEAR = 11.5 / 12  # years: holds twelve months, whatever their lengths

# What is assumed for a series of two or three epochs, which cannot show it.
_ASSUMED_CYCLE = 0.3  # m, RMS of the annual cycle's sine and of its cosine term
_ASSUMED_WALK = 0.3  # m, RMS of a year's anomaly
_FEWEST_GUIDES = 10  # longer series, from which their variability is taken instead

_RELEASED_ORDER = ("count", "edited", "passes", "x_offset", "y_offset", "inflation", "dh", "dh_error")


class Screened(NamedTuple):
    """Series that are ready for their trends. Those that get no rate are NaN."""

    cells: xr.Dataset
    status: np.ndarray

    @classmethod
    def of(cls, cells: xr.Dataset, norms: Norms, around: Surroundings) -> Self:
        """The cube is large, so this takes it over from `cells` and changes it in place."""
        monthly_error = typical_monthly_error(cells)
        status = cell_status(cells, monthly_error, norms, around)
        rejected = status != Status.MEASURED
        for name in ("dh", "dh_error", "pass_draw"):
            cells[name].data[:, rejected] = np.nan
        monthly_error[rejected] = np.nan

        factor = moderation(monthly_error, cells["freedom"].data, around.median)
        cells["dh_error"].data *= factor
        cells["pass_draw"].data *= factor
        return cls(cells, status)

    @property
    def measured(self) -> np.ndarray:
        """The flat indices of the series that get a rate."""
        return np.flatnonzero(self.status == Status.MEASURED)

    def batch(self, cell: np.ndarray) -> "_Batch":
        row, column = np.unravel_index(cell, self.status.shape)
        dh = self.cells["dh"].data[:, row, column].T.astype(float)
        error = self.cells["dh_error"].data[:, row, column].T.astype(float)
        return _Batch(dh, error**2)


class _Batch(NamedTuple):
    """The series of some cells, with a row a cell and a column a month."""

    dh: np.ndarray
    variance: np.ndarray


def variability_prior(series: Screened) -> np.ndarray:
    """How much interannual variability there is, which the cells learn together."""
    stride = len(series.measured) // _CELLS_FOR_PRIOR + 1
    sample = series.batch(series.measured[::stride])
    return learn_prior(years_since_first_month(series.cells), sample.dh, sample.variance)


def with_rates(series: Screened, prior: np.ndarray, engine: Engine) -> xr.Dataset:
    """The series with the rates of their data, and referred in place to the record's first month."""
    cells = series.cells
    grid = Grid.of(cells)
    measured = series.measured
    trends = _fit_trends(series, prior, engine)

    def field(values: Any) -> np.ndarray:
        on_grid = np.full(grid.shape, np.nan)
        on_grid.flat[measured] = values
        return on_grid

    cells["dh"].data -= field(trends["first_height"])

    # Errors of the topography and the biases come of the measurements alone. An offset between missions is also
    # mistaken for whatever the surface did in between, and so grows with the long-term error.
    mission_inflation = cells["mission_inflation"].data
    other_inflation = cells["inflation"].data / mission_inflation
    period_variance = field(trends["period_trend_error"] ** 2)
    variability = np.maximum(field(trends["trend_error"] ** 2) - period_variance, 0)
    period_variance *= other_inflation**2
    period_variance += (mission_inflation**2 - 1) * (period_variance + variability)

    status_names = [code.name.lower() for code in Status]
    rates = grid.dataset(
        dhdt=grid.field(field(trends["trend"]), "m year-1", "long-term rate of elevation change"),
        dhdt_error=grid.field(
            np.sqrt(period_variance + variability), "m year-1", "standard error of the long-term rate"
        ),
        status=grid.flags(series.status, status_names, "how the cell's rate was found"),
        months=grid.field(months_with_data(cells), "1", "months with data"),
    )
    rates = rates.assign(cells[list(_RELEASED_ORDER)].data_vars)  # the bands of change.tif keep their numbers
    rates = rates.assign(
        dhdt_period=grid.field(field(trends["period_trend"]), "m year-1", "rate of elevation change over the record"),
        dhdt_period_error=grid.field(
            np.sqrt(period_variance), "m year-1", "standard error of the rate over the record"
        ),
    )
    return rates.assign(cells.drop_vars(["freedom", *_RELEASED_ORDER]).data_vars)


def seasonal_variance(years: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """What an assumed annual cycle adds to the variance of the period rate of each series that cannot resolve it.

    >>> seasonal_variance(np.array([0, 1, 1.5]), np.array([[1, 1, np.nan], [1, np.nan, 1]])).round(3).tolist()
    [0.0, 0.16]
    """
    leak = period_weights(years, variance) @ np.exp(2j * np.pi * years)
    return (_ASSUMED_CYCLE * np.abs(leak)) ** 2


def _fit_trends(series: Screened, prior: np.ndarray, engine: Engine) -> pd.DataFrame:
    """The table of `calibrated_trends`, in batches on the engine, and each series' `first_height`."""
    years = years_since_first_month(series.cells)
    batches = np.array_split(series.measured, len(series.measured) // _CELLS_PER_TASK + 1)
    tasks = (partial(_batch_trends, years, series.batch(cell), prior) for cell in batches)
    trends = pd.concat(engine(tasks, len(batches)), ignore_index=True)

    # Two or three epochs give one rate, which then also stands for the long term.
    is_brief = trends["trend"].isna()
    guides = trends[~is_brief]
    variability = _ASSUMED_WALK**2 / years[-1]
    if len(guides) >= _FEWEST_GUIDES:
        variability = max(np.median(guides["trend_error"] ** 2 - guides["period_trend_error"] ** 2), 0)
        sampling_error = guides["period_sampling_error"].median()
        trends.loc[is_brief, "period_trend_error"] = np.hypot(trends["period_trend_error"], sampling_error)
    trends.loc[is_brief, "trend"] = trends["period_trend"]
    trends.loc[is_brief, "trend_error"] = np.sqrt(trends["period_trend_error"] ** 2 + variability)
    return trends


def _batch_trends(years: np.ndarray, series: _Batch, prior: np.ndarray) -> pd.DataFrame:
    trends = calibrated_trends(years, series.dh, series.variance, prior)
    is_brief = trends["trend"].isna().to_numpy()
    stated_variance = trends.loc[is_brief, "period_trend_error"] ** 2
    unseen_cycle = seasonal_variance(years, series.variance[is_brief])
    trends.loc[is_brief, "period_trend_error"] = np.sqrt(stated_variance + unseen_cycle)
    return trends.assign(first_height=_first_height(years, series, trends["period_trend"].to_numpy()))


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
