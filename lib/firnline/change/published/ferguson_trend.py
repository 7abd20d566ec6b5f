"""The autoregressive trend of Ferguson, Davis and Cavanaugh (2004, section III), for a batch of monthly series.

The kernels hold a series as `data`, three rows: z* = 1 / SE, x* = time / SE and y* = dh / SE (Eq. 13).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firnline.errors import InputError
from firnline.kernels import in_threads, kernel
from firnline.numerics.least_squares import solve_normal

MAX_ORDER = 12
MIN_MONTHS = 12  # with data, in the part of a series that is fitted
_TOLERANCE = 0.02  # the mean relative change of the filled values at which the filling has converged
_MAX_ROUNDS = 50

_Line = tuple[float, float, float, float]  # α, β, the residual mean square, the variance of β


@dataclass(frozen=True)
class ArTrends:
    """An element or a row a series. Where no order can be fitted, `order` is 0 and the rest is NaN."""

    trend: np.ndarray  # per year
    trend_error: np.ndarray  # Eq. 30b
    order: np.ndarray
    filled: np.ndarray  # the series with its gaps filled; NaN where it was truncated
    fit: np.ndarray  # the line plus the AR prediction from earlier months
    residuals: np.ndarray  # of Eq. 16, in units of each month's standard error


def ar_trends(years: Any, dh: Any, dh_error: Any, *, max_order: int = MAX_ORDER, reverse: bool = True) -> ArTrends:
    """Fit each row of `dh` by the paper's five steps. Columns are consecutive months; NaN marks a gap.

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
    years = np.asarray(years, float) - years[0]
    data, gap = _standardise(years, np.atleast_2d(dh), np.asarray(dh_error, float))
    first, stop = gap.argmin(axis=1), years.size - gap[:, ::-1].argmin(axis=1)
    order, line, residuals = np.zeros(len(gap), int), np.full((len(gap), 4), np.nan), np.full(gap.shape, np.nan)

    def work(begin: int, end: int) -> None:
        _fit_batch(
            *(array[begin:end] for array in (data, gap, first, stop, order, line, residuals)), max_order, reverse
        )

    in_threads(work, len(gap))
    _, beta, _, beta_variance = line.T
    z, x, y = data.transpose(1, 0, 2)
    filled = (y + beta[:, None] * (z * years - x)) / z  # in a gap, x* / z* is not quite the time
    return ArTrends(beta, np.sqrt(beta_variance), order, filled, filled - residuals / z, residuals)


def _standardise(years: np.ndarray, dh: np.ndarray, dh_error: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 13, and the gaps. In them z* and x* come from quadratics in time, and y* from the WLS line."""
    data = np.empty((len(dh), 3, years.size))
    data[:, 0], data[:, 1], data[:, 2] = 1 / dh_error, years / dh_error, dh / dh_error
    gap = ~np.isfinite(data[:, 2])
    powers = np.vander(np.linspace(-1, 1, years.size), 3)
    for row in np.flatnonzero(gap.any(axis=1) & ((~gap).sum(axis=1) >= MIN_MONTHS)):
        known, missing = data[row][:, ~gap[row]], gap[row]
        z, x = (powers[missing] @ np.linalg.lstsq(powers[~missing], known[:2].T)[0]).T
        z = np.maximum(z, known[0].min())  # a quadratic may dip below zero
        alpha, beta = np.linalg.lstsq(known[:2].T, known[2])[0]
        data[row][:, missing] = z, x, alpha * z + beta * x
    return data, gap


@kernel
def _fit_batch(
    data: np.ndarray,
    gap: np.ndarray,
    first: np.ndarray,
    stop: np.ndarray,
    orders: np.ndarray,
    lines: np.ndarray,
    residuals: np.ndarray,
    max_order: int,
    reverse: bool,
) -> None:
    """Step 5 for each series, from its first month with data to its last. `data` is left with the filled values."""
    for row in range(len(data)):
        gaps = gap[row, : stop[row]]
        highest, common = _highest_order(gaps, first[row], max_order, reverse)
        best, least, m = 0, np.inf, gaps.size - common
        for order in range(1, highest + 1):
            _, line, _ = _fit_order(data[row], gaps, _start(gaps, first[row], order, reverse), order, common)
            aic = m * np.log((m - 2) / m * line[2]) + 2 * (order + 2)  # Eq. 17
            if aic < least:
                best, least = order, aic
        start = _start(gaps, first[row], best, reverse) if best else gaps.size
        if best:
            filled, line, noise = _fit_order(data[row], gaps, start, best, start + best)
            orders[row] = best
            lines[row, 0], lines[row, 1], lines[row, 2], lines[row, 3] = line
            for i in range(noise.size):
                residuals[row, start + best + i] = noise[i]
        for i in range(data.shape[2]):
            data[row, 2, i] = filled[2, i - start] if start <= i < gaps.size else np.nan


@kernel
def _highest_order(gap: np.ndarray, first: int, max_order: int, reverse: bool) -> tuple[int, int]:
    """M*, the highest order that leaves enough months with data, and the first month that it can predict."""
    highest, common, floor = 0, 0, max(MIN_MONTHS, _months_with_data(gap, first) // 2)
    for order in range(1, max_order + 1):
        month = _start(gap, first, order, reverse) + order
        if _months_with_data(gap, month) < max(floor, 3 * order):
            break
        highest, common = order, month
    return highest, common


@kernel
def _months_with_data(gap: np.ndarray, first: int) -> int:
    count = 0
    for i in range(first, gap.size):
        count += not gap[i]
    return count


@kernel
def _start(gap: np.ndarray, start: int, order: int, reverse: bool) -> int:
    """Where the series begins: with no reverse pass, after the last gap that has too few months before it."""
    for i in range(start, start if reverse else gap.size):
        if gap[i] and i - start < order:
            start = i + 1
    return start


@kernel
def _fit_order(
    whole: np.ndarray, gap: np.ndarray, start: int, order: int, first: int
) -> tuple[np.ndarray, _Line, np.ndarray]:
    """Steps 1 to 4 on the series from `start`, fitted from month `first`: the filled data, the line, its residuals."""
    gap, first = gap[start:], first - start
    data = np.empty((3, gap.size))
    for row in range(3):
        for i in range(gap.size):
            data[row, i] = whole[row, start + i]
    for _ in range(_MAX_ROUNDS):
        _, residuals = _fit_line(data)  # step 1
        phi = _coefficients(residuals, order, first)  # step 2
        if _fill(data, gap, residuals, phi) < _TOLERANCE:
            break
    filtered = np.zeros((3, gap.size - first))  # step 3, Eq. 15
    for row in range(3):
        for lag in range(order + 1):
            factor, earlier = -phi[lag - 1] if lag else 1.0, data[row, first - lag :]
            for i in range(filtered.shape[1]):
                filtered[row, i] += factor * earlier[i]
    line, residuals = _fit_line(filtered)  # step 4
    if _dot(filtered[0], filtered[0]) < 1e-6 * _dot(data[0], data[0]):  # noise-free data: a unit root erased the line
        line = (line[0], line[1], np.nan, line[3])  # so this order has no AIC
    return data, line, residuals


@kernel
def _fill(data: np.ndarray, gap: np.ndarray, residuals: np.ndarray, phi: np.ndarray) -> float:
    """Predict each gap by Eq. 32, the earliest ones in reversed time. Returns the mean relative change of y*."""
    change, count, order = 0.0, 0, phi.size
    for step in range(gap.size):
        i, direction = (order - 1 - step, 1) if step < order else (step, -1)
        if gap[i]:
            shift = -residuals[i]
            for lag in range(1, order + 1):
                shift += phi[lag - 1] * residuals[i + direction * lag]
            residuals[i] += shift
            data[2, i] += shift
            change += abs(shift / data[2, i]) if shift else 0.0
            count += 1
    return change / max(count, 1)


@kernel
def _coefficients(residuals: np.ndarray, order: int, first: int) -> np.ndarray:
    """Conditional least squares of the residuals from month `first` on their own past."""
    count = residuals.size
    sums = np.empty((order + 1, order + 1))  # of products at lags j and k; each follows from the one at j−1, k−1
    for k in range(order + 1):
        sums[0, k] = sums[k, 0] = _dot(residuals[first:], residuals[first - k :])
    for j in range(1, order + 1):
        for k in range(j, order + 1):
            ends = residuals[first - j] * residuals[first - k] - residuals[count - j] * residuals[count - k]
            sums[j, k] = sums[k, j] = sums[j - 1, k - 1] + ends
    normal = np.empty((order, order + 1))
    for j in range(order):
        for k in range(order + 1):
            normal[j, k] = sums[j + 1, k + 1 if k < order else 0]
    return solve_normal(normal)


@kernel
def _fit_line(data: np.ndarray) -> tuple[_Line, np.ndarray]:
    """Least squares of y on z and x (Eqs 29 and 30b), and its residuals."""
    z, x, y = data[0], data[1], data[2]
    zz, zx, xx, zy, xy = _dot(z, z), _dot(z, x), _dot(x, x), _dot(z, y), _dot(x, y)
    determinant = zz * xx - zx * zx
    alpha, beta = (xx * zy - zx * xy) / determinant, (zz * xy - zx * zy) / determinant
    residuals = np.empty(y.size)
    for i in range(y.size):
        residuals[i] = y[i] - alpha * z[i] - beta * x[i]
    variance = _dot(residuals, residuals) / (y.size - 2)
    return (alpha, beta, variance, variance * zz / determinant), residuals


@kernel(fastmath={"reassoc", "contract"})
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * b[i]
    return total
