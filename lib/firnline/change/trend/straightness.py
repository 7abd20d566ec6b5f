"""Whether a straight line describes a series: tests for a slow swing, a bend and a step.

Their noise has no random walk, which would explain any of the three. A series that plainly wanders is not straight.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, ndtr

from firnline.change.trend.ordered_series import OrderedSeries
from firnline.change.trend.variability import WITHOUT_WALK

_FIRN_MEMORY = 0.5
"""Years that surface mass balance and firn variability are allowed. What lasts longer departs from the line."""

_NEGLIGIBLE = 0.01
"""Of a series' range. Smaller departures, as from leap days, do not count."""

_FALSE_ALARM = 0.002
"""The p-value below which each of the three tests flags a series."""

_MAX_BENDS = 3
"""Polynomial terms beyond the line, so up to the fourth degree."""

_SPARE_EPOCHS_PER_BEND = 3


def is_straight(series: OrderedSeries, residuals: np.ndarray) -> bool:
    """Whether the series neither wanders for longer than firn variability does, nor bends, nor steps."""
    if np.ptp(residuals) < _NEGLIGIBLE * np.ptp(series.dh):
        return True

    distinct_epochs = np.unique(series.years.round(2)).size  # those within days of each other count once
    spare_epochs = distinct_epochs - series.resolved.sum()
    bends = min(_MAX_BENDS, spare_epochs // _SPARE_EPOCHS_PER_BEND)
    if bends < 1:
        return True

    whiten = _whitening_matrix(series, bends)
    dh = whiten @ series.dh
    bend_columns = series.polynomials(degree=bends + 1)[:, 2:]
    basis = np.linalg.qr(whiten @ np.column_stack([series.design, bend_columns])).Q

    least_p_value = min(
        _swing_p_value(series),
        _bend_p_value(dh, basis[:, -bends:]),
        _step_p_value(dh, basis, whiten),
    )
    return bool(least_p_value > _FALSE_ALARM)


def _whitening_matrix(series: OrderedSeries, bends: int) -> np.ndarray:
    """The matrix that makes the series' noise, as estimated about a fit with `bends`, white and of unit variance."""
    excess = series.variability(WITHOUT_WALK, 2 * _FIRN_MEMORY, bends).excess()
    return solve_triangular(series.cholesky_factor(excess), np.eye(series.years.size), lower=True)


def _swing_p_value(series: OrderedSeries) -> float:
    """The likelihood ratio test of a memory as long as the record, against that of firn variability."""
    short_deviance = series.variability(WITHOUT_WALK, _FIRN_MEMORY).deviance.min()
    long_deviance = series.variability(WITHOUT_WALK, series.span).deviance.min()
    return chdtrc(1, max(short_deviance - long_deviance, 0))


def _bend_p_value(dh: np.ndarray, bend_basis: np.ndarray) -> float:
    """The χ² test of what the polynomial terms explain. `dh` is whitened, and the basis orthonormal."""
    explained = np.sum((dh @ bend_basis) ** 2)
    return chdtrc(bend_basis.shape[1], explained)


def _step_p_value(dh: np.ndarray, basis: np.ndarray, whiten: np.ndarray) -> float:
    """The test of the clearest step beside the terms of `basis`, with Bonferroni's allowance for the search."""
    epoch_count = dh.size
    step_after_each_epoch = np.tri(epoch_count, k=-1)
    steps = whiten @ step_after_each_epoch[:, 1:-2]  # at least two epochs on each side
    steps -= basis @ (basis.T @ steps)
    z_scores = np.abs(dh @ steps) / np.linalg.norm(steps, axis=0)
    return 2 * epoch_count * ndtr(-z_scores.max())
