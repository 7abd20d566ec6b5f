"""Working through a record tile by tile: the one mechanism for data of any size.

A method splits into settings, taken once from `sample()`, and a local function whose result at a place depends
only on the points within a halo of it. `map` or `map_grid` then applies that function to every tile. The points
may be a table in memory or a store on disk, and the tiles may run here or on Dask: the method cannot tell.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from firnline.errors import InputError, UnsuitedInput, require_positive
from firnline.grids import Grid
from firnline.numerics.neighbours import Index, build_index, within
from firnline.points import bounds_of, checked_points, crs_of, reproject
from firnline.projection import Bounds, inside, pad, transform_bounds

MAX_POINTS = 30_000_000
MAX_TILES = 100_000

_INDEX_CELL = 25_000  # m; the squares in which a table's points are indexed, and its peak density measured
_WHOLE_EARTH = 1e8  # m; the side of a tile that holds any record
_DENSEST_TILE = 8  # where the points are densest, a tile may hold this many times the usual number
_SAMPLE_PATCHES = 16  # at the mean density
_SAMPLE_FILL = 0.8  # share of its limit at which a sample takes no more patches
_POINTS_FOR_CENTRE = 10_000

T = TypeVar("T")
Task = Callable[[], Any]
Step = Callable[[pd.DataFrame], pd.DataFrame]
GridWork = Callable[[pd.DataFrame, Grid], xr.Dataset | None]


class Source(Protocol):
    """Where points come from. `peak_density` is in points per m², where they are densest."""

    @property
    def crs(self) -> str: ...
    @property
    def count(self) -> int: ...
    @property
    def bounds(self) -> Bounds: ...
    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp]: ...
    @property
    def peak_density(self) -> float: ...

    def loader(self, bounds: Bounds) -> Callable[[], pd.DataFrame]:
        """A call that gives the point table inside a box, and is small enough to send to a worker."""


@dataclass(frozen=True, eq=False)
class TableSource:
    """A point table in memory, as a Source. It goes through `checked_points`."""

    table: pd.DataFrame

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", checked_points(self.table))

    @property
    def crs(self) -> str:
        return crs_of(self.table)

    @property
    def count(self) -> int:
        return len(self.table)

    @cached_property
    def bounds(self) -> Bounds:
        return bounds_of(self.table)

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        return self.table["time"].min(), self.table["time"].max()

    @property
    def peak_density(self) -> float:
        points_per_cell = np.diff(self._index.start)
        return float(points_per_cell.max()) / self._index.cell**2

    @cached_property
    def _index(self) -> Index:
        return build_index(self.table["x"], self.table["y"], _INDEX_CELL)

    def _within(self, bounds: Bounds) -> pd.DataFrame:
        least_x, least_y, greatest_x, greatest_y = self.bounds
        if inside([least_x, greatest_x], [least_y, greatest_y], bounds).all():
            return self.table
        # The index finds the points in a circle about the box.
        left, bottom, right, top = bounds
        radius = np.hypot(right - left, top - bottom) / 2 + 1
        rows = within(self._index, (left + right) / 2, (bottom + top) / 2, radius)
        x = self.table["x"].to_numpy()[rows]
        y = self.table["y"].to_numpy()[rows]
        rows = np.sort(rows[inside(x, y, bounds)])
        return self.table.iloc[rows].reset_index(drop=True)

    def loader(self, bounds: Bounds) -> Callable[[], pd.DataFrame]:
        return partial(pd.DataFrame.copy, self._within(bounds), deep=False)


class _Block(NamedTuple):
    """The part of a grid that one task works on."""

    grid: Grid
    rows: slice
    columns: slice


def one_by_one(tasks: Iterable[Task], total: int) -> Iterator[Any]:
    """The plainest engine. An engine takes `total` tasks and yields their results in order."""
    return (task() for task in tasks)


@dataclass(frozen=True)
class Tiled:
    """A source of points, how to cut it, and the engine that runs the tiles.

    By default a tile holds about `points_per_tile` points; `tile_size` fixes its side in metres instead.
    """

    source: Source
    tile_size: float | None = None
    points_per_tile: int = 500_000
    engine: Callable[[Iterable[Task], int], Iterator[Any]] = one_by_one
    steps: tuple[Step, ...] = ()

    def __post_init__(self) -> None:
        require_positive(tile_size=self.tile_size)
        if self.tile_size is None:
            return
        left, bottom, right, top = self.source.bounds
        columns = (right - left) / self.tile_size + 1
        rows = (top - bottom) / self.tile_size + 1
        if columns * rows > MAX_TILES:
            raise InputError(
                f"a tile_size of {self.tile_size:g} m gives more than {MAX_TILES:,} tiles; it is in metres"
            )

    @classmethod
    def of(cls, points: "pd.DataFrame | Tiled") -> "Tiled":
        """Let a method take a plain table too."""
        if isinstance(points, Tiled):
            return points
        return cls(TableSource(points))

    def then(self, step: Step) -> Self:
        """The same record with a row-by-row `step`, such as a filter, applied to whatever is loaded."""
        return replace(self, steps=(*self.steps, step))

    @property
    def columns(self) -> list[str]:
        """Those of the tables that are loaded."""
        left, bottom, _, _ = self.source.bounds
        return list(self.within((left, bottom, left, bottom)).columns)

    def grid(self, spacing: float) -> Grid:
        """The grid that covers the record."""
        return Grid.covering(self.source.bounds, spacing, self.source.crs)

    def centre(self) -> tuple[float, float]:
        """The position of a measurement in the thick of the record."""
        positions = self.thinned(_POINTS_FOR_CENTRE)[["x", "y"]].to_numpy()
        from_median = positions - np.median(positions, axis=0)
        distance = np.hypot(from_median[:, 0], from_median[:, 1])
        x, y = positions[np.argmin(distance)]
        return float(x), float(y)

    def within(self, bounds: Bounds) -> pd.DataFrame:
        """The point table inside a box."""
        return _load(self.source.loader(bounds), self.steps)

    def whole(self) -> pd.DataFrame:
        """The record as one table, for methods that cannot work tile by tile."""
        if self.source.count > MAX_POINTS and not isinstance(self.source, TableSource):
            raise UnsuitedInput(
                f"this method needs all points in memory, and {self.source.count:,} are past the limit of "
                f"{MAX_POINTS:,}; choose a smaller `region`"
            )
        return self.within(pad(self.source.bounds, 1))

    def sample(self, limit: int = 1_000_000) -> pd.DataFrame:
        """The whole record if it has at most `limit` points; else scattered patches of it, at full density."""
        if self.source.count <= limit:
            return self.whole()
        patch_area = limit / _SAMPLE_PATCHES / self._density()
        boxes = self._boxes(np.sqrt(patch_area))
        patches = []
        count = 0
        for number in np.random.default_rng(0).permutation(len(boxes)):
            patch = self.within(boxes[number])
            patches.append(patch)
            count += len(patch)
            if count > _SAMPLE_FILL * limit:
                break
        return _joined(patches)

    def thinned(self, limit: int = 200_000) -> pd.DataFrame:
        """Every n-th point of the record, to draw."""
        stride = math.ceil(self.source.count / limit)
        return _joined(self.map(partial(_every_nth, stride), halo=0))

    def map(self, work: Callable[[pd.DataFrame, Bounds], T], halo: float) -> list[T]:
        """`work(points, tile)` for each tile with points in it or its halo. Tiles do not overlap: see `inside`."""
        return list(self.imap(work, halo))

    def imap(self, work: Callable[[pd.DataFrame, Bounds], T], halo: float) -> Iterator[T]:
        """`map`, one result at a time."""
        boxes = self._boxes(self._tile_side())
        # A generator, so that a tile's points are cut out only when the engine is ready for them.
        tasks = (self._task(work, box, pad(box, halo), self.source.crs) for box in boxes)
        results = self.engine(tasks, len(boxes))
        return (result for result in results if result is not None)

    def map_grid(self, work: GridWork, grid: Grid, halo: float) -> xr.Dataset | None:
        """`work(points, block)` for each block of `grid`, joined into one Dataset; None if no block gave any.

        The points come in the grid's projection. Nodes of a block with no points, or for which `work` returns
        None, are NaN, or 0 in whole-number variables.
        """
        return self.map_grids(work, [grid], halo).get(grid)

    def map_grids(self, work: GridWork, grids: Iterable[Grid], halo: float) -> dict[Grid, xr.Dataset]:
        """`map_grid` for several grids, whose blocks the engine may then run side by side."""
        blocks = []
        for grid in grids:
            blocks.extend(_blocks(grid, self._tile_side()))
        tasks = (self._block_task(work, block, halo) for block in blocks)
        results = self.engine(tasks, len(blocks))

        joined: dict[Grid, xr.Dataset] = {}
        for block, result in zip(blocks, results, strict=True):
            if result is None:
                continue
            if block.grid not in joined:
                joined[block.grid] = _blank_like(result, block.grid)
            whole = joined[block.grid]
            for name, variable in result.data_vars.items():
                whole[name].data[..., block.rows, block.columns] = variable.data
        return joined

    def _block_task(self, work: GridWork, block: _Block, halo: float) -> Task:
        part = block.grid.part(block.rows, block.columns)
        return self._task(work, part, pad(part.bounds, halo), part.crs)

    def _task(self, work: Callable[..., Any], tile: Bounds | Grid, reach: Bounds, crs: str) -> Task:
        """A call that loads the points within `reach`, a box in `crs`, and does the work on them."""
        load = self.source.loader(transform_bounds(reach, crs, self.source.crs))
        steps: tuple[Step, ...] = (*self.steps, partial(reproject, crs=crs))
        return partial(_run_tile, work, load, steps, tile)

    def _tile_side(self) -> float:
        """In metres."""
        if self.tile_size:
            return self.tile_size
        if self.source.count <= self.points_per_tile:
            return _WHOLE_EARTH
        density = max(self._density(), self.source.peak_density / _DENSEST_TILE)
        return float(np.sqrt(self.points_per_tile / density))

    def _density(self) -> float:
        """The mean number of points per m²."""
        left, bottom, right, top = pad(self.source.bounds, 1)
        area = (right - left) * (top - bottom)
        return self.source.count / area

    def _boxes(self, side: float) -> list[Bounds]:
        """Squares that cover the record, row by row. Those on its upper and right edges are cut short."""
        left, bottom, right, top = pad(self.source.bounds, 1)
        x_edges = np.append(np.arange(left, right, side), right)
        y_edges = np.append(np.arange(bottom, top, side), top)
        boxes = []
        for box_bottom, box_top in pairwise(y_edges):
            for box_left, box_right in pairwise(x_edges):
                boxes.append((box_left, box_bottom, box_right, box_top))
        return boxes


def _blocks(grid: Grid, side: float) -> list[_Block]:
    """Square blocks about `side` metres wide, row by row."""
    nodes = max(1, round(side / grid.spacing))
    blocks = []
    for first_row in range(0, grid.ny, nodes):
        rows = slice(first_row, first_row + nodes)
        for first_column in range(0, grid.nx, nodes):
            columns = slice(first_column, first_column + nodes)
            blocks.append(_Block(grid, rows, columns))
    return blocks


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """One point table from those of several tiles."""
    return pd.concat(parts).sort_values(["track", "time"], ignore_index=True)


def _load(load: Callable[[], pd.DataFrame], steps: Iterable[Step]) -> pd.DataFrame:
    points = load()
    for step in steps:
        points = step(points)
    return points


def _run_tile(
    work: Callable[..., T], load: Callable[[], pd.DataFrame], steps: Iterable[Step], tile: Bounds | Grid
) -> T | None:
    points = _load(load, steps)
    if len(points) == 0:
        return None
    return work(points, tile)


def _every_nth(stride: int, points: pd.DataFrame, tile: Bounds) -> pd.DataFrame:
    return points.iloc[::stride].copy()


def _blank_like(part: xr.Dataset, grid: Grid) -> xr.Dataset:
    """An empty Dataset on `grid` with the variables of `part`, whose last two dimensions are y and x."""
    variables = {}
    for name, variable in part.data_vars.items():
        blank = np.nan if variable.dtype.kind == "f" else 0
        values = np.full(variable.shape[:-2] + grid.shape, blank, variable.dtype)
        variables[str(name)] = xr.Variable(variable.dims, values, variable.attrs)
    other_coords = {}
    for name, coord in part.coords.variables.items():
        if name not in ("x", "y", "crs"):
            other_coords[name] = coord
    return grid.dataset(**variables).assign_coords(other_coords).assign_attrs(part.attrs)
