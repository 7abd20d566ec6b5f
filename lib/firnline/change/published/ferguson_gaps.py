"""Gaps in a monthly series, as section III-D of Ferguson, Davis and Cavanaugh (2004) fills or avoids them.

`gap` is True for each month that has no data. Starred quantities are divided by the month's standard error (Eq. 13).
"""

import numpy as np

from firnline.kernels import kernel

MIN_MONTHS = 12
"""Months with data that the fitted part of a series must hold. The paper asks for a floor, and names none."""

_MONTHS_PER_COEFFICIENT = 3


def fill_initially(z: np.ndarray, x: np.ndarray, y: np.ndarray, gap: np.ndarray) -> None:
    """Fill the gaps of one series in place: z* and x* from quadratics in time (Fig. 2), and y* from the WLS line."""
    known = ~gap
    design = np.column_stack([z[known], x[known]])

    powers_of_time = np.vander(np.linspace(-1, 1, gap.size), 3)
    quadratics = np.linalg.lstsq(powers_of_time[known], design)[0]
    z_in_gaps, x_in_gaps = (powers_of_time[gap] @ quadratics).T
    z[gap] = np.maximum(z_in_gaps, z[known].min())  # a quadratic may dip below zero
    x[gap] = x_in_gaps

    alpha, beta = np.linalg.lstsq(design, y[known])[0]
    y[gap] = alpha * z[gap] + beta * x[gap]


@kernel
def predict_gaps(y: np.ndarray, residuals: np.ndarray, gap: np.ndarray, phi: np.ndarray) -> float:
    """Eq. 32: predict each gap from the months before it, in place. Returns the mean relative change of y*.

    The prediction is of the residual from the line, to which the coefficients `phi` were fitted. A gap with too few
    months before it is predicted in reversed time, from the months after it.
    """
    order = phi.size
    total_change = 0.0
    gap_count = 0
    for step in range(gap.size):
        if step < order:
            month = order - 1 - step
            direction = 1
        else:
            month = step
            direction = -1
        if not gap[month]:
            continue

        correction = -residuals[month]
        for lag in range(1, order + 1):
            correction += phi[lag - 1] * residuals[month + direction * lag]
        residuals[month] += correction
        y[month] += correction

        gap_count += 1
        if correction != 0:
            total_change += abs(correction / y[month])
    return total_change / max(gap_count, 1)


@kernel
def series_start(gap: np.ndarray, first_with_data: int, order: int, reverse: bool) -> int:
    """The month where the series begins: with no reverse pass, after the last gap that has too few months before it."""
    start = first_with_data
    if reverse:
        return start
    for month in range(first_with_data, gap.size):
        if gap[month] and month - start < order:
            start = month + 1
    return start


@kernel
def highest_order(gap: np.ndarray, first_with_data: int, max_order: int, reverse: bool) -> int:
    """M*, the highest order that leaves enough months with data to fit; 0 if none does."""
    half_of_the_data = _months_with_data(gap, first_with_data) // 2
    for order in range(1, max_order + 1):
        first_fitted = series_start(gap, first_with_data, order, reverse) + order
        needed = max(MIN_MONTHS, half_of_the_data, _MONTHS_PER_COEFFICIENT * order)
        if _months_with_data(gap, first_fitted) < needed:
            return order - 1
    return max_order


@kernel
def _months_with_data(gap: np.ndarray, start: int) -> int:
    count = 0
    for month in range(start, gap.size):
        count += not gap[month]
    return count
