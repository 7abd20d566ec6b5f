"""The autoregressive trend of Ferguson, Davis and Cavanaugh (2004, section III), for a batch of monthly series.

The kernels hold a series as `data`, three rows: z* = 1 / SE, x* = time / SE and y* = dh / SE (Eq. 13). They copy
arrays by plain loops, which numba compiles much sooner than assignments to slices.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from firnline.change.published.ferguson_gaps import (
    MIN_MONTHS,
    fill_initially,
    highest_order,
    predict_gaps,
    series_start,
)
from firnline.errors import InputError
from firnline.kernels import in_threads, kernel
from firnline.numerics.least_squares import solve_normal
from firnline.times import as_years

MAX_ORDER = 12
"""The highest AR order that is tried. The paper names none; a year of lags suits monthly data."""

_FILL_TOLERANCE = 0.02
"""The mean relative change of the filled values at which the filling has converged: the paper's 2%."""

_MAX_FILL_ROUNDS = 50

_ERASED = 1e-6
"""The share of Σ z*² below which Eq. 15 has erased the line. Noise-free data give such a unit root."""

# The rows of `data`.
_Z = 0
_X = 1
_Y = 2


@dataclass(frozen=True)
class ArTrends:
    """An element or a row a series. Where no order can be fitted, `order` is 0 and the rest is NaN."""

    trend: np.ndarray  # per year
    trend_error: np.ndarray  # Eq. 30b
    order: np.ndarray
    filled: np.ndarray  # the series with its gaps filled; NaN where it was truncated
    fit: np.ndarray  # the line plus the AR prediction from earlier months
    residuals: np.ndarray  # of Eq. 16, in units of each month's standard error


class _Batch(NamedTuple):
    """The input of the kernels, with a row a series."""

    data: np.ndarray
    gap: np.ndarray  # True for each month with no data
    first_with_data: np.ndarray
    stop: np.ndarray  # the month after the last with data


class _Results(NamedTuple):
    """What the kernels fill in, with a row a series."""

    order: np.ndarray
    beta: np.ndarray
    beta_variance: np.ndarray
    filled_y: np.ndarray
    residuals: np.ndarray


class _Line(NamedTuple):
    """A least-squares fit of y = α z + β x."""

    beta: float
    beta_variance: float
    mean_square: float  # of the residuals: σ²
    residuals: np.ndarray


class _OrderFit(NamedTuple):
    """The outcome of steps 1 to 4 for one order."""

    filled_y: np.ndarray  # y* from the start of the series
    line: _Line  # of step 4
    line_erased: bool


def ar_trends(years: Any, dh: Any, dh_error: Any, *, max_order: int = MAX_ORDER, reverse: bool = True) -> ArTrends:
    """Fit each row of `dh` by the paper's five steps. Columns are consecutive months; NaN marks a gap.

    The model is a line, y = α + β x + e (Eq. 12a), whose errors follow an AR process of order M (Eqs 11b and 12b).
    `years` are decimal years or datetimes, and `dh_error` is each month's standard error, in the unit of `dh`.

    Orders 1 to `max_order` are compared by Eq. 17 on the same last months, and the best is then fitted to all
    that it can use. A gap too early for the forward filling is filled in reversed time; with `reverse=False`
    the series is truncated after it. An order needs 12 months with data, 3 a coefficient, and half of the series'.

    >>> from firnline.simulate.series import seasonal_series
    >>> series = seasonal_series(1000, rate=-0.1)
    >>> round(float(ar_trends(series.years, series.dh, series.dh_error).trend.mean()), 2)
    -0.1
    """
    if max_order < 1:
        raise InputError(f"max_order must be at least 1, not {max_order}")
    years = as_years(years)
    steps = np.diff(years)
    if (steps > 0).any() and (steps < 0).any():
        raise InputError("the autoregressive trend needs consecutive months; sort the series by time")
    elapsed = years - years[0]

    data = _standardise(elapsed, np.atleast_2d(dh), np.asarray(dh_error, float))
    z = data[:, _Z]
    x = data[:, _X]
    y = data[:, _Y]
    gap = ~np.isfinite(y)
    can_be_filled = gap.any(axis=1) & (np.sum(~gap, axis=1) >= MIN_MONTHS)
    for row in np.flatnonzero(can_be_filled):
        fill_initially(z[row], x[row], y[row], gap[row])

    series_count, month_count = gap.shape
    trailing_gaps = gap[:, ::-1].argmin(axis=1)
    batch = _Batch(data, gap, first_with_data=gap.argmin(axis=1), stop=month_count - trailing_gaps)
    results = _Results(
        order=np.zeros(series_count, int),
        beta=np.full(series_count, np.nan),
        beta_variance=np.full(series_count, np.nan),
        filled_y=np.full(gap.shape, np.nan),
        residuals=np.full(gap.shape, np.nan),
    )
    in_threads(partial(_fit_batch, batch, max_order, reverse, results), series_count)

    # In a gap, x* / z* is not quite the time, so the filled value is moved along the line to its month.
    along_line = results.beta[:, None] * (z * elapsed - x)
    filled = (results.filled_y + along_line) / z
    return ArTrends(
        trend=results.beta,
        trend_error=np.sqrt(results.beta_variance),
        order=results.order,
        filled=filled,
        fit=filled - results.residuals / z,
        residuals=results.residuals,
    )


def _standardise(years: np.ndarray, dh: np.ndarray, dh_error: np.ndarray) -> np.ndarray:
    """Eq. 13: the `data` of each series."""
    data = np.empty((len(dh), 3, years.size))
    data[:, _Z] = 1 / dh_error
    data[:, _X] = years / dh_error
    data[:, _Y] = dh / dh_error
    return data


@kernel
def _fit_batch(batch: _Batch, max_order: int, reverse: bool, results: _Results, first_row: int, stop_row: int) -> None:
    """Choose the order of each of these series, and fit it to all the months that it can use."""
    for row in range(first_row, stop_row):
        data = batch.data[row]
        gap = batch.gap[row, : batch.stop[row]]
        order = _best_order(data, gap, batch.first_with_data[row], max_order, reverse)
        if order == 0:
            continue

        start = series_start(gap, batch.first_with_data[row], order, reverse)
        first_fitted = start + order
        fit = _fit_order(data, gap, order, start, first_fitted)

        results.order[row] = order
        results.beta[row] = fit.line.beta
        results.beta_variance[row] = fit.line.beta_variance
        for month in range(start, gap.size):
            results.filled_y[row, month] = fit.filled_y[month - start]
        for month in range(first_fitted, gap.size):
            results.residuals[row, month] = fit.line.residuals[month - first_fitted]


@kernel
def _best_order(data: np.ndarray, gap: np.ndarray, first_with_data: int, max_order: int, reverse: bool) -> int:
    """Step 5: the order with the least AIC, or 0. All are fitted to the m months that the highest can predict."""
    highest = highest_order(gap, first_with_data, max_order, reverse)  # M*
    first_fitted = series_start(gap, first_with_data, highest, reverse) + highest
    m = gap.size - first_fitted

    best_order = 0
    least_aic = np.inf
    for order in range(1, highest + 1):
        start = series_start(gap, first_with_data, order, reverse)
        fit = _fit_order(data, gap, order, start, first_fitted)
        aic = _aic(fit.line.mean_square, m, order)
        if aic < least_aic and not fit.line_erased:
            best_order = order
            least_aic = aic
    return best_order


@kernel
def _aic(mean_square: float, m: int, order: int) -> float:
    """Eq. 17: Akaike's information criterion."""
    return m * np.log((m - 2) / m * mean_square) + 2 * (order + 2)


@kernel
def _fit_order(whole: np.ndarray, gap: np.ndarray, order: int, start: int, first_fitted: int) -> _OrderFit:
    """Steps 1 to 4 on the series from month `start`. The months before `first_fitted` serve only as lags."""
    data = np.empty((3, gap.size - start))
    for row in range(3):
        source = whole[row, start:]
        for month in range(data.shape[1]):
            data[row, month] = source[month]
    held_back = first_fitted - start

    phi = _fill_and_estimate(data, gap[start:], order, held_back)  # steps 1 and 2
    transformed = _transform(data, phi, held_back)  # step 3
    line = _fit_line(transformed)  # step 4

    line_erased = _dot(transformed[_Z], transformed[_Z]) < _ERASED * _dot(data[_Z], data[_Z])
    return _OrderFit(data[_Y], line, line_erased)


@kernel
def _fill_and_estimate(data: np.ndarray, gap: np.ndarray, order: int, held_back: int) -> np.ndarray:
    """Repeat steps 1 and 2 until the gaps of `data`, filled in place, settle (section III-D). Returns φ."""
    for _ in range(_MAX_FILL_ROUNDS):
        residuals = _fit_line(data).residuals  # step 1
        phi = _ar_coefficients(residuals, order, held_back)  # step 2
        change = predict_gaps(data[_Y], residuals, gap, phi)  # Eq. 32
        if change < _FILL_TOLERANCE:
            break
    return phi


@kernel
def _fit_line(data: np.ndarray) -> _Line:
    """Steps 1 and 4: ordinary least squares of y on z and x, which is Eq. 14 or, on transformed data, Eq. 16."""
    z = data[_Z]
    x = data[_X]
    y = data[_Y]

    # X′X and X′Y
    zz = _dot(z, z)
    zx = _dot(z, x)
    xx = _dot(x, x)
    zy = _dot(z, y)
    xy = _dot(x, y)

    # Eqs 19 and 29: B = (X′X)⁻¹ X′Y
    determinant = zz * xx - zx * zx
    alpha = (xx * zy - zx * xy) / determinant
    beta = (zz * xy - zx * zy) / determinant

    residuals = np.empty(y.size)
    for month in range(y.size):
        residuals[month] = y[month] - alpha * z[month] - beta * x[month]
    mean_square = _dot(residuals, residuals) / (y.size - 2)

    # Eq. 30b: Var(B) = σ² (X′X)⁻¹
    beta_variance = mean_square * zz / determinant
    return _Line(beta, beta_variance, mean_square, residuals)


@kernel
def _ar_coefficients(residuals: np.ndarray, order: int, held_back: int) -> np.ndarray:
    """Step 2: φ of Eq. 11b, by conditional least squares of the residuals on their own past."""
    products = _lagged_products(residuals, order, held_back)
    normal = np.empty((order, order + 1))  # the last column is the right-hand side
    for j in range(order):
        for k in range(order):
            normal[j, k] = products[j + 1, k + 1]
        normal[j, order] = products[j + 1, 0]
    return solve_normal(normal)


@kernel
def _lagged_products(values: np.ndarray, order: int, held_back: int) -> np.ndarray:
    """Σ values[t − j] values[t − k] over the months t from `held_back` on, for lags j and k from 0 to `order`."""
    products = np.empty((order + 1, order + 1))
    for k in range(order + 1):
        products[0, k] = _dot(values[held_back:], values[held_back - k :])
        products[k, 0] = products[0, k]

    # One more lag on both sides moves the sum back a month: it gains one term and loses one.
    count = values.size
    for j in range(1, order + 1):
        for k in range(j, order + 1):
            gained = values[held_back - j] * values[held_back - k]
            lost = values[count - j] * values[count - k]
            total = products[j - 1, k - 1] + (gained - lost)
            products[j, k] = total
            products[k, j] = total
    return products


@kernel
def _transform(data: np.ndarray, phi: np.ndarray, held_back: int) -> np.ndarray:
    """Step 3, Eq. 15: z**, x** and y**, each month less its AR prediction, for the months from `held_back` on."""
    month_count = data.shape[1] - held_back
    transformed = np.empty((3, month_count))
    for row in range(3):
        current = data[row, held_back:]
        for month in range(month_count):
            transformed[row, month] = current[month]
        for lag in range(1, phi.size + 1):
            coefficient = phi[lag - 1]
            earlier = data[row, held_back - lag :]
            for month in range(month_count):
                transformed[row, month] -= coefficient * earlier[month]
    return transformed


@kernel(fastmath={"reassoc", "contract"})
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """Σ a b over the length of `a`. On a few dozen months this is quicker than a call to BLAS."""
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total
