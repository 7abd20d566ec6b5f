"""What both methods of `change_map` give for a block of cells: a monthly series each, and how it was sampled."""

from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from firnline.change.epochs import middles
from firnline.grids import Grid
from firnline.times import to_years


class Status(IntEnum):
    """The codes of a change map's `status`."""

    NO_DATA = 0
    MEASURED = 1
    POOR_DATA = 2
    SHORT_RECORD = 3
    FILLED = 4


class Cells(NamedTuple):
    """A row a cell, in the grid's flat order. A method fills in the rows that it can solve."""

    dh: np.ndarray  # (cells, months), in metres from a level of each cell's own
    dh_error: np.ndarray  # the part of each month's error that the other months do not share
    inflation: np.ndarray  # the factor by which the errors that months do share raise the error of a rate
    freedom: np.ndarray  # the degrees of freedom from which the size of the errors was estimated
    offset: np.ndarray  # (cells, 2): from the cell's centre to the middle of its data, in metres
    points: np.ndarray  # the heights or crossovers in the cell
    used: np.ndarray  # those that the fit kept
    passes: np.ndarray

    @classmethod
    def blank(cls, cell: np.ndarray, grid: Grid, edges: np.ndarray) -> Self:
        """Nothing solved yet, for data that lie in these cells, or in −1 if off the grid."""
        cell_count = grid.nx * grid.ny
        month_count = len(edges) - 1
        points = np.bincount(cell[cell >= 0], minlength=cell_count)
        return cls(
            dh=np.full((cell_count, month_count), np.nan, np.float32),
            dh_error=np.full((cell_count, month_count), np.nan, np.float32),
            inflation=np.full(cell_count, np.nan),
            freedom=np.zeros(cell_count),
            offset=np.zeros((cell_count, 2)),
            points=points.astype(np.int32),
            used=np.zeros(cell_count, np.int32),
            passes=np.zeros(cell_count, np.int32),
        )

    def dataset(self, grid: Grid, edges: np.ndarray, unit: str) -> xr.Dataset:
        """The same on the grid. `unit` names the data: heights or crossovers."""
        dh = self.dh.T.reshape(-1, *grid.shape)
        dh_error = self.dh_error.T.reshape(-1, *grid.shape)
        cells = grid.dataset(
            count=grid.field(self.used, "1", f"{unit} used"),
            edited=grid.field(self.points - self.used, "1", f"{unit} not used"),
            passes=grid.field(self.passes, "1", "passes used"),
            x_offset=grid.field(self.offset[:, 0], "m", "x of the middle of the data, from the cell's centre"),
            y_offset=grid.field(self.offset[:, 1], "m", "y of the middle of the data, from the cell's centre"),
            inflation=grid.field(self.inflation, "1", "factor on the rate's error for errors that months share"),
            freedom=grid.field(self.freedom, "1", "degrees of freedom of the errors"),
            dh=grid.field(dh, "m", "height change since the first month"),
            dh_error=grid.field(dh_error, "m", "standard error of the month's height"),
        )
        return cells.assign_coords(time=middles(edges))


def months_with_data(cells: xr.Dataset) -> np.ndarray:
    """In how many months each cell has a height, as a (y, x) field."""
    has_height = np.isfinite(cells["dh"].to_numpy())
    return has_height.sum(axis=0, dtype=np.int32)


def years_since_first_month(cells: xr.Dataset) -> np.ndarray:
    """The time axis of the cells' series."""
    years = to_years(cells["time"])
    return years - years[0]
