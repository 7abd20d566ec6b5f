"""Which series are good enough for a rate. `cells` is the Dataset of `Cells.dataset`, of a map's cells or of parts."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from firnline.change.maps.cells import Status, months_with_data
from firnline.change.maps.neighbourhood import median_of_nearest

MIN_MONTHS = 5
"""A series needs data in this many months to show its own errors, and a rate needs first and last so far apart."""

THIN_CELL_ERROR_RATIO = 5
"""A cell with fewer data than its neighbours, and this many times their error, gets no rate.

Thinner sampling alone does not raise an error so far: the cell has too few heights to tell outliers from the rest.
"""

CORRUPTED_CELL_ERROR_RATIO = 20
"""A cell whose error is this many times the map's median, and this many metres, gets no rate.

No surface scatters so much from month to month: the cell holds clouds or lost echoes.
"""

LARGEST_UNCONFIRMED_CHANGE = 120.0
"""Metres. A cell with too few passes to outvote a cloud top gets no rate if its heights differ by more."""

UNCONFIRMED_CHANGE_RATIO = 5
"""Nor if they differ by this many times as much as in the nearest well-sampled cells, and by over 10 m."""

_LEAST_SUSPECT_CHANGE = 10.0  # m
_LARGEST_UNCONFIRMED_INFLATION = 10  # beyond it, few passes cannot tell the slope between them from change
_CONFIRMED_SHARE = 0.1  # of the series: fewer are no guide to the others

_MIN_TYPICAL_ERROR = 1.0  # m: so that a rough cell in a very precise map is not taken as corrupted
_MIN_SPAN_SHARE = 0.5  # of the cells' median time span


class Norms(NamedTuple):
    """What is usual in a map. The parts of its cells are held to the same."""

    span: float  # months
    error: float  # m, of a month's height

    @classmethod
    def of(cls, cells: xr.Dataset) -> Self:
        """From the cells with a full series, or if they are few, from all that could bear a rate."""
        typical = _has_full_series(cells)
        if not _are_enough(typical, cells):
            typical = could_bear_a_rate(cells)
        error = typical_monthly_error(cells) * cells["inflation"].data
        return cls(float(np.median(_span(cells)[typical])), float(np.median(error[typical])))


class Surroundings(NamedTuple):
    """Where the series lie."""

    x: np.ndarray
    y: np.ndarray
    median: Callable[[np.ndarray], np.ndarray]  # of a field, around each series


def typical_monthly_error(cells: xr.Dataset) -> np.ndarray:
    """The error in metres that would give a cell the same total weight if all its months had it; NaN with no series."""
    total_weight = np.zeros(cells["count"].shape, np.float32)
    for error in cells["dh_error"].data:  # month by month, since the cube is large
        total_weight += np.nan_to_num(error**-2.0)
    total_weight[total_weight == 0] = np.nan
    return np.sqrt(months_with_data(cells) / total_weight)


def could_bear_a_rate(cells: xr.Dataset) -> np.ndarray:
    """The cells with at least two months, far enough apart."""
    return (months_with_data(cells) >= 2) & (_span(cells) >= MIN_MONTHS)


def cell_status(cells: xr.Dataset, monthly_error: np.ndarray, norms: Norms, around: Surroundings) -> np.ndarray:
    """The `Status` of each cell, given its `typical_monthly_error`."""
    is_empty = cells["count"].data + cells["edited"].data == 0
    is_short = _span(cells) < _MIN_SPAN_SHARE * norms.span  # it would give the rate of another period than the rest

    has_full_series = _has_full_series(cells)
    has_few_epochs = could_bear_a_rate(cells) & ~has_full_series & ~is_short
    has_series = has_full_series | (has_few_epochs & ~_is_implausible(cells, has_full_series, around))
    is_poor = ~has_series | _has_poor_data(cells, monthly_error, has_series, norms, around)
    return np.select(
        [is_empty, is_poor, is_short],
        [Status.NO_DATA, Status.POOR_DATA, Status.SHORT_RECORD],
        default=Status.MEASURED,
    )


def _has_full_series(cells: xr.Dataset) -> np.ndarray:
    """The cells with enough passes to check each other."""
    return (months_with_data(cells) >= MIN_MONTHS) & (cells["freedom"].data >= 1)


def _are_enough(has_full_series: np.ndarray, cells: xr.Dataset) -> bool:
    return bool(has_full_series.sum() > _CONFIRMED_SHARE * could_bear_a_rate(cells).sum())


def _has_poor_data(
    cells: xr.Dataset, monthly_error: np.ndarray, has_series: np.ndarray, norms: Norms, around: Surroundings
) -> np.ndarray:
    """The cells whose error stands out from their neighbours', or from the whole map's."""
    count = np.where(has_series, cells["count"], np.nan)
    error = np.where(has_series, monthly_error * cells["inflation"].data, np.nan)

    has_fewer_data = count < around.median(count)
    is_noisier = error > THIN_CELL_ERROR_RATIO * around.median(error)
    is_corrupted = error > CORRUPTED_CELL_ERROR_RATIO * max(norms.error, _MIN_TYPICAL_ERROR)
    return (has_fewer_data & is_noisier) | is_corrupted


def _is_implausible(cells: xr.Dataset, has_full_series: np.ndarray, around: Surroundings) -> np.ndarray:
    """The cells whose change, if few passes alone show it, is more likely a cloud or a slope."""
    change = np.fmax.reduce(cells["dh"].data) - np.fmin.reduce(cells["dh"].data)
    limit = np.full(change.shape, LARGEST_UNCONFIRMED_CHANGE)
    if _are_enough(has_full_series, cells):
        judged = np.isfinite(change) & ~has_full_series
        nearby = median_of_nearest(around.x, around.y, np.where(has_full_series, change, np.nan), judged)
        limit = np.clip(UNCONFIRMED_CHANGE_RATIO * nearby, _LEAST_SUSPECT_CHANGE, limit)
    return (change > limit) | (cells["inflation"].data > _LARGEST_UNCONFIRMED_INFLATION)


def _span(cells: xr.Dataset) -> np.ndarray:
    """Months from each cell's first to its last, both counted."""
    has_height = np.isfinite(cells["dh"].data)
    months_before_first = has_height.argmax(axis=0)
    months_after_last = has_height[::-1].argmax(axis=0)
    return len(has_height) - months_before_first - months_after_last
