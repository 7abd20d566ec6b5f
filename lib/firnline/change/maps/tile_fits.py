"""One pass over the tiles, which gives the series of the cells and of the parts of cells that outlines cut.

An outline is an ice mask. A cell on a glacier's edge holds rock too, so its part within the outline is fitted again
from the heights that lie there.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from firnline.change.maps.cell_samples import points_for_grid
from firnline.change.maps.cells import Cells, Window
from firnline.change.maps.supports import cell_centres
from firnline.grids import Grid
from firnline.numerics.cell_overlap import Cover, cover
from firnline.numerics.tiles import Task, Tiled
from firnline.projection import inside, pad, scale_factor

_WHOLE_SHARE = 0.999  # of a cell's area


class CellMethod(Protocol):
    """A way from points to the series of cells."""

    @property
    def edges(self) -> np.ndarray: ...
    @property
    def unit(self) -> str: ...

    def halo(self, grid: Grid) -> float:
        """How far beyond its block a tile must reach, in metres."""

    def fit(self, points: pd.DataFrame, grid: Grid, window: Window | None = None) -> Cells:
        """From checked points in the grid's projection."""


class CutOutline(NamedTuple):
    """An outline on a grid."""

    shape: shapely.Geometry
    cover: Cover
    share: np.ndarray  # of each cell of the cover that lies within the outline

    @property
    def is_cut(self) -> np.ndarray:
        return self.share < _WHOLE_SHARE


class PartSeries(NamedTuple):
    """A row for each part of a cell that has a series."""

    basin: np.ndarray  # the outline's number
    cell: np.ndarray  # the flat index in the map
    series: Cells

    @classmethod
    def empty(cls, grid: Grid, edges: np.ndarray) -> "PartSeries":
        no_rows = np.zeros(0, int)
        return cls(no_rows, no_rows, Cells.blank(no_rows, replace(grid, nx=0), edges))


class _Edge(NamedTuple):
    """An outline, and the centres of the cells that it cuts."""

    basin: int
    shape: shapely.Geometry
    x: np.ndarray
    y: np.ndarray


class _TileResult(NamedTuple):
    cells: xr.Dataset | None
    parts: list[PartSeries]


def cut_outlines(outlines: Mapping[str, shapely.Geometry], grid: Grid) -> dict[str, CutOutline]:
    """Lay outlines, given in the grid's projection, on the grid."""
    cut = {}
    for name, shape in outlines.items():
        overlap = cover(shape, grid)
        centre_x, centre_y = cell_centres(grid, overlap.cell)
        scale = scale_factor(centre_x + overlap.offset[:, 0], centre_y + overlap.offset[:, 1], grid.crs)
        cut[name] = CutOutline(shape, overlap, overlap.area * (scale / grid.spacing) ** 2)
    return cut


@dataclass(frozen=True)
class TileFits:
    """A record, its grid, and the method for its cells."""

    tiled: Tiled
    grid: Grid
    method: CellMethod

    def run(self, outlines: Iterable[CutOutline], whole_cells: bool = True) -> tuple[xr.Dataset | None, PartSeries]:
        """The series of the cells, if they are wanted and any tile has points, and those of the parts."""
        edges = []
        for number, outline in enumerate(outlines):
            x, y = cell_centres(self.grid, outline.cover.cell[outline.is_cut])
            edges.append(_Edge(number, outline.shape, x, y))

        parts = [PartSeries.empty(self.grid, self.method.edges)]

        def engine(tasks: Iterable[Task], total: int) -> Iterator[xr.Dataset | None]:
            """`map_grid` joins the cells, and the parts, which lie on no grid, are set aside here."""
            for result in self.tiled.engine(tasks, total):
                if result is None:
                    yield None
                else:
                    parts.extend(result.parts)
                    yield result.cells

        work: Any = partial(_fit_tile, self.method, self.grid, edges, whole_cells)
        cells = replace(self.tiled, engine=engine).map_grid(work, self.grid, self.method.halo(self.grid))

        basin = np.concatenate([part.basin for part in parts])
        cell = np.concatenate([part.cell for part in parts])
        order = np.lexsort([cell, basin])  # so that the tiling changes nothing
        series = Cells.joined(part.series for part in parts)
        return cells, PartSeries(basin[order], cell[order], series.take(order))


def _fit_tile(
    method: CellMethod, whole_grid: Grid, edges: list[_Edge], whole_cells: bool, points: pd.DataFrame, block: Grid
) -> _TileResult:
    points = points_for_grid(points, block)
    cells = None
    if whole_cells:
        cells = method.fit(points, block).dataset(block, method.edges, method.unit)
    parts = [_fit_parts(method, whole_grid, edge, points, block) for edge in edges]
    return _TileResult(cells, [part for part in parts if part is not None])


def _fit_parts(
    method: CellMethod, whole_grid: Grid, edge: _Edge, points: pd.DataFrame, block: Grid
) -> PartSeries | None:
    """The series of the block's cells that one outline cuts, from the points within it."""
    cell_in_block = block.cell_of(edge.x, edge.y)
    in_block = cell_in_block >= 0
    if not in_block.any():
        return None
    row, column = np.divmod(cell_in_block[in_block], block.nx)
    grid = block.part(slice(row.min(), row.max() + 1), slice(column.min(), column.max() + 1))

    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    near = np.flatnonzero(inside(x, y, pad(grid.bounds, method.halo(grid))))
    shapely.prepare(edge.shape)
    within = near[shapely.contains_xy(edge.shape, x[near], y[near])]
    if len(within) == 0:
        return None

    cut_cells = grid.cell_of(edge.x[in_block], edge.y[in_block])
    series = method.fit(points.iloc[within].reset_index(drop=True), grid, Window(edge.shape, cut_cells))
    solved = np.flatnonzero(series.used)
    cell = whole_grid.cell_of(*cell_centres(grid, solved))
    return PartSeries(np.full(len(solved), edge.basin), cell, series.take(solved))
