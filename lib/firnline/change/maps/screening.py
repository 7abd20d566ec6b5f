"""Which cells' series are good enough for a rate. `cells` is the Dataset of `Cells.dataset`."""

import numpy as np
import xarray as xr

from firnline.change.maps.cells import Status, months_with_data
from firnline.change.maps.neighbourhood import local_median

MIN_MONTHS = 5
"""A cell needs data in this many months for a rate."""

THIN_CELL_ERROR_RATIO = 5
"""A cell with fewer data than its neighbours, and this many times their error, gets no rate.

Thinner sampling alone does not raise an error so far: the cell has too few heights to tell outliers from the rest.
"""

CORRUPTED_CELL_ERROR_RATIO = 20
"""A cell whose error is this many times the map's median, and this many metres, gets no rate.

No surface scatters so much from month to month: the cell holds clouds or lost echoes.
"""

_MIN_TYPICAL_ERROR = 1.0  # m: so that a rough cell in a very precise map is not taken as corrupted
_MIN_SPAN_SHARE = 0.5  # of the cells' median time span


def typical_monthly_error(cells: xr.Dataset) -> np.ndarray:
    """The error in metres that would give a cell the same total weight if all its months had it; NaN with no series."""
    total_weight = np.zeros(cells["count"].shape, np.float32)
    for error in cells["dh_error"].data:  # month by month, since the cube is large
        total_weight += np.nan_to_num(error**-2.0)
    total_weight[total_weight == 0] = np.nan
    return np.sqrt(months_with_data(cells) / total_weight)


def cell_status(cells: xr.Dataset, monthly_error: np.ndarray) -> np.ndarray:
    """The `Status` of each cell, given its `typical_monthly_error`."""
    has_series = months_with_data(cells) >= MIN_MONTHS
    is_empty = cells["count"].data + cells["edited"].data == 0
    is_poor = ~has_series | _has_poor_data(cells, monthly_error, has_series)
    is_short = _has_short_record(cells, has_series)
    return np.select(
        [is_empty, is_poor, is_short],
        [Status.NO_DATA, Status.POOR_DATA, Status.SHORT_RECORD],
        default=Status.MEASURED,
    )


def _has_poor_data(cells: xr.Dataset, monthly_error: np.ndarray, has_series: np.ndarray) -> np.ndarray:
    """The cells whose error stands out from their neighbours', or from the whole map's."""
    count = np.where(has_series, cells["count"], np.nan)
    error = np.where(has_series, monthly_error * cells["inflation"].data, np.nan)

    has_fewer_data = count < local_median(count)
    is_noisier = error > THIN_CELL_ERROR_RATIO * local_median(error)

    typical_error = max(np.nanmedian(error), _MIN_TYPICAL_ERROR)
    is_corrupted = error > CORRUPTED_CELL_ERROR_RATIO * typical_error
    return (has_fewer_data & is_noisier) | is_corrupted


def _has_short_record(cells: xr.Dataset, has_series: np.ndarray) -> np.ndarray:
    """The cells that saw under half the usual span, and so would give the rate of another period than the rest."""
    has_height = np.isfinite(cells["dh"].data)
    months_before_first = has_height.argmax(axis=0)
    months_after_last = has_height[::-1].argmax(axis=0)
    span = len(has_height) - months_before_first - months_after_last
    return span < _MIN_SPAN_SHARE * np.median(span[has_series])
