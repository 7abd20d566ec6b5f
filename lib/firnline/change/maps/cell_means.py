"""From the rate of a cell's data to the mean rate of the cell."""

import numpy as np
import xarray as xr

from firnline.change.maps.cells import years_since_first_month
from firnline.change.maps.finished_map import measured_cells
from firnline.change.maps.measurements import Measurements, whole_cells
from firnline.change.maps.rate_field import area_rates
from firnline.change.maps.supports import Supports
from firnline.corrections.reference_dem import ReferenceDem
from firnline.grids import Grid

_SAMPLES_PER_SIDE = 8

_TRUSTED_CHANGE = 0.15
"""Metres over the record. With a DEM, a cell that is known less well leans on its neighbours at like elevations.

No error is lowered below it, since what the cells share, such as the offsets of passes, is not averaged out so.
"""


def as_cell_means(change: xr.Dataset, reference: ReferenceDem | None) -> xr.Dataset:
    """The map with errors that hold for the means of its cells.

    With a DEM, the rates and the cube are carried to those means; the cube is large, and is changed in place.
    Without one they stay as measured, and the step that kriging would have taken counts as error.
    """
    grid = Grid.of(change)
    if reference is not None:
        change = change.assign(_dem_elevations(grid, reference))
    cell = np.flatnonzero(measured_cells(change))
    measurements = Measurements.of(change, cell, grid, cell)
    pieces = measurements.with_gaps(np.zeros(len(cell), int), whole_cells(change, cell))
    years = years_since_first_month(change)
    trusted_error = np.inf if reference is None else _TRUSTED_CHANGE / years[-1]
    means = area_rates(pieces, pieces.measured, grid.spacing, trusted_error)

    carry = np.full(grid.shape, np.nan)
    carry.flat[cell] = means.rate - pieces.rate
    period_error = np.full(grid.shape, np.nan)
    period_error.flat[cell] = np.maximum(means.error, np.minimum(pieces.error, trusted_error))

    if reference is None:
        period_error = np.hypot(period_error, carry)
    else:
        change["carry"] = grid.field(carry, "m year-1", "the cell's mean rate less that of its data")
        change["dhdt"].data += carry
        change["dhdt_period"].data += carry
        for dh, elapsed in zip(change["dh"].data, years, strict=True):
            dh += carry * elapsed

    data_error = change["dhdt_period_error"].data
    variability = change["dhdt_error"].data ** 2 - data_error**2
    return change.assign(
        dhdt_error=change["dhdt_error"].copy(data=np.sqrt(period_error**2 + variability)),
        dhdt_period_error=change["dhdt_period_error"].copy(data=period_error),
        data_error=grid.field(data_error, "m year-1", "standard error of the period rate of the cell's own data"),
    )


def _dem_elevations(grid: Grid, reference: ReferenceDem) -> dict[str, xr.Variable]:
    """The mean and the spread of the DEM in every cell."""
    samples = reference.cell_elevations(grid, _SAMPLES_PER_SIDE)
    mean = np.empty(grid.shape)
    spread = np.empty(grid.shape)
    column = np.repeat(np.arange(grid.nx), _SAMPLES_PER_SIDE**2)
    anywhere = np.zeros(len(column))
    for row, elevations in enumerate(samples):
        moments = Supports.of_points(anywhere, anywhere, elevations.ravel().astype(float), column, grid.nx)
        mean[row] = moments.z
        spread[row] = np.sqrt(moments.zz)
    return {
        "dem_elevation": grid.field(mean, "m", "mean elevation of the cell"),
        "dem_spread": grid.field(spread, "m", "standard deviation of the cell's elevation"),
    }
