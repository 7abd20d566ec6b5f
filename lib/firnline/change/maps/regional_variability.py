"""Variability that is too faint for one cell's series to show, but that the cells of a region share.

Anomalies of surface mass balance are wider than cells. Neighbours thus see one history, not many, and what they learn
together about its size is overconfident. The series of their region is precise enough to show it.
"""

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.maps.cells import years_since_first_month
from firnline.change.maps.finished_map import measured_cells
from firnline.change.trend.calibrated import calibrated_trends
from firnline.grids import Grid

_REGION_SIDE = 60_000.0  # m
_REGION_SIDE_CELLS = (3, 30)  # at least and at most
_VARIANCE_OF_MEDIAN = np.pi / 2  # over that of the mean


def with_regional_variability(change: xr.Dataset) -> xr.Dataset:
    """The map with long-term errors that allow at least for the variability of each cell's region."""
    grid = Grid.of(change)
    years = years_since_first_month(change)
    side = int(np.clip(_REGION_SIDE / grid.spacing, *_REGION_SIDE_CELLS))
    row, column = np.nonzero(measured_cells(change))
    cells = pd.DataFrame({"row": _even_parts(row, side), "column": _even_parts(column, side)})
    regions = list(cells.groupby(["row", "column"]).indices.values())

    anomaly = np.empty((len(regions), len(years)))
    variance = np.empty(anomaly.shape)
    dh, dh_error, rate = (change[name].data for name in ("dh", "dh_error", "dhdt_period"))
    for number, members in enumerate(regions):
        cell = (..., row[members], column[members])
        departure = dh[cell] - np.outer(years, rate[cell])
        anomaly[number], variance[number] = _median_anomaly(departure, dh_error[cell] ** 2)
    trends = calibrated_trends(years, anomaly, variance)
    of_region = (trends["trend_error"] ** 2 - trends["period_trend_error"] ** 2).fillna(0).clip(lower=0)

    least_variance = change["dhdt_period_error"].data ** 2
    for members, variability in zip(regions, of_region, strict=True):
        least_variance[row[members], column[members]] += variability
    error = np.maximum(change["dhdt_error"].data, np.sqrt(least_variance))
    return change.assign(dhdt_error=change["dhdt_error"].copy(data=error))


def _even_parts(index: np.ndarray, side: int) -> np.ndarray:
    """Divide the range of these rows or columns into equal parts about `side` long, so that none is a remnant."""
    length = np.ptp(index) + 1
    part_count = max(round(length / side), 1)
    return (index - index.min()) * part_count // length


def _median_anomaly(departure: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each month's median departure of some cells from their own lines, and its variance. A lake does not move it."""
    departure = departure - np.nanmean(departure, axis=0)
    count = np.maximum(np.isfinite(variance).sum(axis=1), 1)
    return _row_medians(departure), _VARIANCE_OF_MEDIAN * _row_medians(variance) / count


def _row_medians(values: np.ndarray) -> np.ndarray:
    """Of the finite values; NaN of none. For short rows it is ten times faster than `np.nanmedian`."""
    ranked = np.sort(values, axis=1)  # NaN sorts last
    count = np.isfinite(values).sum(axis=1)
    rows = np.arange(len(values))
    return (ranked[rows, (count - 1) // 2] + ranked[rows, count // 2]) / 2
