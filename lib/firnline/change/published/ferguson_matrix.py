"""Monthly series as Ferguson, Davis and Cavanaugh published them: Eqs 1 to 10, and the single-reference series.

A crossover is of the kind AD if its ascending pass is the later one, and DA if its descending pass is.
"""

from typing import NamedTuple

import numpy as np

from firnline.change.epochs import PaperSeries, reference_epoch

EDIT_SIGMAS = 3
"""Sample standard deviations from the mean of one kind of crossover in one element. The paper's value, after Eq. 4."""

_AD = 0
_DA = 1


class _Changes(NamedTuple):
    """An element for each crossover that links two different months."""

    dh: np.ndarray  # m, later minus earlier
    kind: np.ndarray  # _AD or _DA
    earlier_month: np.ndarray
    later_month: np.ndarray


class _Statistics(NamedTuple):
    """Of the edited changes, indexed by kind, earlier month and later month. All are 0 where there are none."""

    n: np.ndarray
    mean: np.ndarray  # m
    sample_variance: np.ndarray  # SD², in m²


class _Matrix(NamedTuple):
    """Eq. 2, or one row of it: from month i (row) to a later month j (column). NaN where there are no crossovers."""

    dh: np.ndarray  # m
    variance: np.ndarray  # SE², in m²
    n: np.ndarray  # crossovers


def ferguson_series(difference: np.ndarray, month: np.ndarray, count: int) -> tuple[PaperSeries, PaperSeries]:
    """The series from the full matrix of `count` months, and the one from its reference row alone.

    `difference` is in metres, ascending minus descending, and `month` holds the month of both sides.
    """
    changes = _elevation_changes(difference, month)
    statistics = _edited_statistics(changes, count)
    edited = len(changes.dh) - int(statistics.n.sum())
    matrix = _combine_kinds(statistics)

    first = reference_epoch(matrix.dh)  # the paper's month 1
    if first is None:
        empty = PaperSeries(np.full(count, np.nan), np.full(count, np.nan), edited)
        return empty, empty

    reference_row = _reference_row(matrix, first)
    referred = _refer_to_row(matrix, reference_row)
    dh, variance = _average_columns(referred)
    dh[first] = 0
    variance[first] = 0

    full_matrix = PaperSeries(dh, np.sqrt(variance), edited)
    single_reference = PaperSeries(reference_row.dh, np.sqrt(reference_row.variance), edited)
    return full_matrix, single_reference


def _elevation_changes(difference: np.ndarray, month: np.ndarray) -> _Changes:
    """Eq. 1: each crossover's later height minus its earlier one."""
    apart = month[:, 0] != month[:, 1]
    difference = difference[apart]
    ascending_month = month[apart, 0]
    descending_month = month[apart, 1]

    is_ad = ascending_month > descending_month
    return _Changes(
        dh=np.where(is_ad, difference, -difference),  # Eq. 1a, else Eq. 1b
        kind=np.where(is_ad, _AD, _DA),
        earlier_month=np.minimum(ascending_month, descending_month),
        later_month=np.maximum(ascending_month, descending_month),
    )


def _edited_statistics(changes: _Changes, count: int) -> _Statistics:
    """The iterative 3σ edit after Eq. 4, of the AD and the DA crossovers of each element separately."""
    shape = (2, count, count)
    group_count = 2 * count**2
    group = np.ravel_multi_index((changes.kind, changes.earlier_month, changes.later_month), shape)
    dh = changes.dh
    while True:
        n = np.bincount(group, minlength=group_count)
        mean = np.bincount(group, dh, group_count) / np.maximum(n, 1)
        squares = (dh - mean[group]) ** 2
        variance = np.bincount(group, squares, group_count) / np.maximum(n - 1, 1)
        kept = squares <= EDIT_SIGMAS**2 * variance[group]
        if kept.all():
            return _Statistics(n.reshape(shape), mean.reshape(shape), variance.reshape(shape))
        group = group[kept]
        dh = dh[kept]


def _combine_kinds(statistics: _Statistics) -> _Matrix:
    """Eqs 3 and 4: each element of the matrix, from its AD and DA crossovers."""
    n = statistics.n
    mean = statistics.mean
    # A lone crossover has no standard deviation of its own.
    sd_squared = np.where(n == 1, _pooled_variance(statistics), statistics.sample_variance)

    n_total = n[_AD] + n[_DA]
    divisor = np.where(n_total > 0, n_total, np.nan)
    dh = (n[_AD] * mean[_AD] + n[_DA] * mean[_DA]) / divisor  # Eq. 3
    variance = (n[_AD] * sd_squared[_AD] + n[_DA] * sd_squared[_DA]) / divisor**2  # Eq. 4, squared
    return _Matrix(dh, variance, n_total)


def _pooled_variance(statistics: _Statistics) -> float:
    """The sample variance of all groups together, each about its own mean; NaN if none has two crossovers."""
    several = statistics.n > 1
    if not several.any():
        return np.nan
    return float(np.average(statistics.sample_variance[several], weights=statistics.n[several] - 1))


def _reference_row(matrix: _Matrix, first: int) -> _Matrix:
    """The paper's row 1, which is also the conventional series. The reference month itself is 0 ± 0."""
    dh = matrix.dh[first].copy()
    variance = matrix.variance[first].copy()
    dh[first] = 0
    variance[first] = 0
    return _Matrix(dh, variance, matrix.n[first])


def _refer_to_row(matrix: _Matrix, row: _Matrix) -> _Matrix:
    """Eqs 5 to 7: add element 1×i of the reference row to every element of row i."""
    dh = row.dh[:, None] + matrix.dh  # Eq. 5
    variance = row.variance[:, None] + matrix.variance  # Eq. 6, squared
    n = row.n[:, None] + matrix.n  # Eq. 7, which is printed with n(1×j) where Eqs 5 and 6 need n(1×i)
    return _Matrix(dh, variance, np.where(np.isfinite(dh), n, 0))


def _average_columns(referred: _Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Eqs 8 to 10: each month's change and its variance; NaN for a month whose column is empty."""
    present = referred.n > 0
    column_total = referred.n.sum(axis=0)  # Eq. 8
    weight = referred.n / np.where(column_total > 0, column_total, np.nan)
    dh = np.sum(weight * np.where(present, referred.dh, 0), axis=0)  # Eq. 9
    variance = np.sum(weight**2 * np.where(present, referred.variance, 0), axis=0)  # Eq. 10, squared
    return dh, variance
