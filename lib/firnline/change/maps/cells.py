"""What both methods of `change_map` give for a block of cells: a monthly series each, and how it was sampled."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
import shapely
import xarray as xr

from firnline.change.epochs import middles
from firnline.change.maps.supports import Supports, cell_centres, unevenness
from firnline.grids import Grid
from firnline.times import to_years


class Status(IntEnum):
    """The codes of a change map's `status`."""

    NO_DATA = 0
    MEASURED = 1
    POOR_DATA = 2
    SHORT_RECORD = 3
    FILLED = 4


class Window(NamedTuple):
    """Some cells, of which only the parts within an outline are to be fitted."""

    outline: shapely.Geometry
    cell: np.ndarray  # flat indices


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
    mission_inflation: np.ndarray  # the part of `inflation` that comes of the offsets between missions
    pass_draw: np.ndarray  # (cells, months), in metres: see `pass_draws`
    spread: np.ndarray  # (cells, 3): the data's standard deviations along x and y in metres, and their correlation
    unevenness: np.ndarray
    elevation: np.ndarray  # (cells, 2): the mean and the standard deviation of the data's elevation, in metres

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
            mission_inflation=np.ones(cell_count),
            pass_draw=np.full((cell_count, month_count), np.nan, np.float32),
            spread=np.zeros((cell_count, 3)),
            unevenness=np.zeros(cell_count),
            elevation=np.full((cell_count, 2), np.nan),
        )

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """The rows of one after those of the other."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(*(values[rows] for values in self))

    def locate_data(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray, cell_of_datum: np.ndarray, grid: Grid, window: Window | None
    ) -> None:
        """Fill in where the data of the solved cells lie, from their positions and elevations."""
        cell = np.flatnonzero(self.used)
        number_of_cell = np.full(len(self.used) + 1, -1)  # the last serves cell −1
        number_of_cell[cell] = np.arange(len(cell))
        number = number_of_cell[cell_of_datum]
        data = Supports.of_points(x, y, z, number, len(cell))

        centre_x, centre_y = cell_centres(grid, cell)
        correlation = data.xy / np.sqrt(data.xx * data.yy + 1)  # 1 m⁴ keeps it defined for a line along an axis
        outline = None if window is None else window.outline
        self.offset[cell] = np.column_stack([data.x - centre_x, data.y - centre_y])
        self.spread[cell] = np.column_stack([np.sqrt(data.xx), np.sqrt(data.yy), correlation])
        self.elevation[cell] = np.column_stack([data.z, np.sqrt(data.zz)])
        self.unevenness[cell] = unevenness(x, y, number, cell, grid, outline)

    def dataset(self, grid: Grid, edges: np.ndarray, unit: str) -> xr.Dataset:
        """The same on the grid. `unit` names the data: heights or crossovers."""
        dh = self.dh.T.reshape(-1, *grid.shape)
        dh_error = self.dh_error.T.reshape(-1, *grid.shape)
        pass_draw = self.pass_draw.T.reshape(-1, *grid.shape)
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
            elevation=grid.field(self.elevation[:, 0], "m", "mean elevation of the data"),
            elevation_spread=grid.field(self.elevation[:, 1], "m", "standard deviation of the data's elevation"),
            x_spread=grid.field(self.spread[:, 0], "m", "standard deviation of the data's x"),
            y_spread=grid.field(self.spread[:, 1], "m", "standard deviation of the data's y"),
            xy_correlation=grid.field(self.spread[:, 2], "1", "correlation of the data's x and y"),
            unevenness=grid.field(self.unevenness, "1", "how unevenly the data cover the cell"),
            mission_inflation=grid.field(self.mission_inflation, "1", "the part of inflation due to mission offsets"),
            pass_draw=grid.field(pass_draw, "m", "the month's error under one random draw of the passes' offsets"),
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
