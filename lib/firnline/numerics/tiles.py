"""Working through a record tile by tile: the one mechanism for data of any size.

A method splits into settings, taken once from `sample()`, and a local function whose result at a place depends
only on the points within a halo of it. `map` or `map_grid` then applies that function to every tile. The points
may be a table in memory or a store on disk, and the tiles may run here or on Dask: the method cannot tell.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Protocol, Self, TypeVar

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
T = TypeVar("T")
Task = Callable[[], Any]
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
    """A point table in memory, as a Source."""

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
        return float(np.diff(self._index.start).max()) / self._index.cell**2

    @cached_property
    def _index(self) -> Index:
        return build_index(self.table["x"], self.table["y"], 25_000)

    def _within(self, bounds: Bounds) -> pd.DataFrame:
        if inside(self.bounds[::2], self.bounds[1::2], bounds).all():
            return self.table
        left, bottom, right, top = bounds
        radius = np.hypot(right - left, top - bottom) / 2 + 1
        rows = within(self._index, (left + right) / 2, (bottom + top) / 2, radius)
        rows = rows[inside(self.table["x"].to_numpy()[rows], self.table["y"].to_numpy()[rows], bounds)]
        return self.table.iloc[np.sort(rows)].reset_index(drop=True)

    def loader(self, bounds: Bounds) -> Callable[[], pd.DataFrame]:
        return partial(pd.DataFrame.copy, self._within(bounds), deep=False)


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
    steps: tuple[Callable[[pd.DataFrame], pd.DataFrame], ...] = ()

    def __post_init__(self) -> None:
        require_positive(tile_size=self.tile_size)
        left, bottom, right, top = self.source.bounds
        if self.tile_size and ((right - left) / self.tile_size + 1) * ((top - bottom) / self.tile_size + 1) > MAX_TILES:
            raise InputError(
                f"a tile_size of {self.tile_size:g} m gives more than {MAX_TILES:,} tiles; it is in metres"
            )

    @classmethod
    def of(cls, points: "pd.DataFrame | Tiled") -> "Tiled":
        """Let a method take a plain table too."""
        return points if isinstance(points, Tiled) else cls(TableSource(points))

    def then(self, step: Callable[[pd.DataFrame], pd.DataFrame]) -> Self:
        """The same record with a row-by-row `step`, such as a filter, applied to whatever is loaded."""
        return replace(self, steps=(*self.steps, step))

    def grid(self, spacing: float) -> Grid:
        """The grid that covers the record."""
        return Grid.covering(self.source.bounds, spacing, self.source.crs)

    def centre(self) -> tuple[float, float]:
        """The position of a measurement in the thick of the record."""
        xy = self.thinned(10_000)[["x", "y"]].to_numpy()
        x, y = xy[np.argmin(np.hypot(*(xy - np.median(xy, axis=0)).T))]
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
        boxes, patches, count = self._boxes(np.sqrt(limit / 16 / self._density())), [], 0
        for number in np.random.default_rng(0).permutation(len(boxes)):
            patches.append(self.within(boxes[number]))
            if (count := count + len(patches[-1])) > 0.8 * limit:
                break
        return pd.concat(patches).sort_values(["track", "time"], ignore_index=True)

    def thinned(self, limit: int = 200_000) -> pd.DataFrame:
        """Every n-th point of the record, to draw."""
        keep = partial(_every, -(-self.source.count // limit))
        return pd.concat(self.map(keep, halo=0)).sort_values(["track", "time"], ignore_index=True)

    def map(self, work: Callable[[pd.DataFrame, Bounds], T], halo: float) -> list[T]:
        """`work(points, tile)` for each tile with points in it or its halo. Tiles do not overlap: see `inside`."""
        boxes = self._boxes(self._tile_side())
        tasks = (self._task(work, box, pad(box, halo), self.source.crs) for box in boxes)
        return [result for result in self.engine(tasks, len(boxes)) if result is not None]

    def map_grid(self, work: GridWork, grid: Grid, halo: float) -> xr.Dataset | None:
        """`work(points, block)` for each block of `grid`, joined into one Dataset; None if no block gave any.

        The points come in the grid's projection. Nodes of a block with no points, or for which `work` returns
        None, are NaN, or 0 in whole-number variables.
        """
        return self.map_grids(work, [grid], halo).get(grid)

    def map_grids(self, work: GridWork, grids: Iterable[Grid], halo: float) -> dict[Grid, xr.Dataset]:
        """`map_grid` for several grids, whose blocks the engine may then run side by side."""
        spans = [(grid, span) for grid in grids for span in _spans(grid, self._tile_side())]
        blocks = (grid.part(*span) for grid, span in spans)
        tasks = (self._task(work, block, pad(block.bounds, halo), block.crs) for block in blocks)
        joined: dict[Grid, xr.Dataset] = {}
        for (grid, span), part in zip(spans, self.engine(tasks, len(spans)), strict=True):
            if part is not None:
                if grid not in joined:
                    joined[grid] = _blank_like(part, grid)
                for name, variable in part.data_vars.items():
                    joined[grid][name].data[(..., *span)] = variable.data
        return joined

    def _task(self, work: Callable[..., Any], tile: Bounds | Grid, reach: Bounds, crs: str) -> Task:
        load = self.source.loader(transform_bounds(reach, crs, self.source.crs))
        return partial(_run_tile, work, load, (*self.steps, partial(reproject, crs=crs)), tile)

    def _tile_side(self) -> float:
        """Where the points are densest, a tile may hold eight times the usual number."""
        if self.tile_size or self.source.count <= self.points_per_tile:
            return self.tile_size or 1e8
        return float(np.sqrt(self.points_per_tile / max(self._density(), self.source.peak_density / 8)))

    def _density(self) -> float:
        left, bottom, right, top = pad(self.source.bounds, 1)
        return self.source.count / ((right - left) * (top - bottom))

    def _boxes(self, side: float) -> list[Bounds]:
        left, bottom, right, top = pad(self.source.bounds, 1)
        xs, ys = np.append(np.arange(left, right, side), right), np.append(np.arange(bottom, top, side), top)
        return [(xs[i], ys[j], xs[i + 1], ys[j + 1]) for j in range(len(ys) - 1) for i in range(len(xs) - 1)]


def _spans(grid: Grid, side: float) -> list[tuple[slice, slice]]:
    nodes = max(1, round(side / grid.spacing))
    rows, columns = ([slice(first, first + nodes) for first in range(0, size, nodes)] for size in grid.shape)
    return [(row, column) for row in rows for column in columns]


def _load(load: Callable[[], pd.DataFrame], steps: Iterable[Callable[..., pd.DataFrame]]) -> pd.DataFrame:
    points = load()
    for step in steps:
        points = step(points)
    return points


def _run_tile(work: Callable[..., T], load: Callable[[], pd.DataFrame], steps: Any, tile: Any) -> T | None:
    points = _load(load, steps)
    return work(points, tile) if len(points) else None


def _every(stride: int, points: pd.DataFrame, tile: Bounds) -> pd.DataFrame:
    return points.iloc[::stride].copy()


def _blank_like(part: xr.Dataset, grid: Grid) -> xr.Dataset:
    """An empty Dataset on `grid` with the variables of `part`, whose last two dimensions are y and x."""
    variables = {}
    for name, variable in part.data_vars.items():
        blank = np.nan if variable.dtype.kind == "f" else 0
        values = np.full(variable.shape[:-2] + grid.shape, blank, variable.dtype)
        variables[str(name)] = xr.Variable(variable.dims, values, variable.attrs)
    others = {name: coord for name, coord in part.coords.variables.items() if name not in ("x", "y", "crs")}
    return grid.dataset(**variables).assign_coords(others).assign_attrs(part.attrs)
