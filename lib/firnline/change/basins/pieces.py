"""Basins cut into pieces along the edges of the cells, each piece with its area and with what was measured in it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from firnline.change.maps.finished_map import measured_cells
from firnline.change.maps.measurements import Measurements, whole_cells
from firnline.change.maps.rate_map import Parts
from firnline.change.maps.supports import Supports, cell_centres
from firnline.change.maps.tile_fits import CutOutline
from firnline.corrections.reference_dem import ReferenceDem
from firnline.grids import Grid
from firnline.numerics.cell_overlap import Cover, cover

NO_ROW = -1

_SAMPLES_PER_SIDE = 14  # of a cut cell, for the shape and the elevations of its part
_PIECES_BEYOND = 12  # along the longer side of what lies off the map
_LEAST_OVERLAP = 1e-6  # share of an outline's area: less is rounding


class _Cut(NamedTuple):
    """An element a piece."""

    basin: np.ndarray
    row: np.ndarray
    area: np.ndarray
    area_in_total: np.ndarray
    supports: Supports


@dataclass(frozen=True)
class BasinPieces:
    """The pieces of the basins that hold a measured one. The measured pieces come first."""

    basin: np.ndarray  # the outline's number
    row: np.ndarray  # its data: a cell's flat index, or the cells' count plus the number of a part, or NO_ROW
    area: np.ndarray  # m² on the ellipsoid
    area_in_total: np.ndarray  # m² that no larger basin covers too
    supports: Supports  # of the areas
    measurements: Measurements

    @classmethod
    def of_outlines(cls, change: xr.Dataset, outlines: Mapping[str, CutOutline], parts: Parts | None) -> Self | None:
        """From a checked map; None if no basin has data. Without `parts`, a cut cell stands for its part."""
        rows = _rows_of_data(change, list(outlines.values()), parts)
        with_data = {basin: outline for basin, outline in enumerate(outlines.values()) if (rows[basin] != NO_ROW).any()}
        if not with_data:
            return None
        reference = None if parts is None else parts.reference
        remainders = _less_larger_outlines({basin: outline.shape for basin, outline in with_data.items()})

        grid = Grid.of(change)
        cells = whole_cells(change, np.arange(grid.nx * grid.ny))
        cuts = []
        for basin, outline in with_data.items():
            cuts += _cut_basin(basin, outline, rows[basin], remainders.get(basin), grid, cells, reference)
        *arrays, supports = zip(*cuts, strict=True)
        return cls._measured_first(_Cut._make([*map(np.concatenate, arrays), Supports.joined(supports)]), change, parts)

    @classmethod
    def of_measured_cells(cls, change: xr.Dataset) -> Self | None:
        """The measured cells as one basin."""
        cell = np.flatnonzero(measured_cells(change))
        if len(cell) == 0:
            return None
        area = Grid.of(change).cell_areas().flat[cell]
        return cls._measured_first(_Cut(np.zeros_like(cell), cell, area, area, whole_cells(change, cell)), change, None)

    @classmethod
    def _measured_first(cls, cut: _Cut, change: xr.Dataset, parts: Parts | None) -> Self:
        grid = Grid.of(change)
        cell_count = grid.nx * grid.ny
        of_cells = np.flatnonzero((cut.row != NO_ROW) & (cut.row < cell_count))
        of_parts = np.flatnonzero(cut.row >= cell_count)
        order = np.concatenate([of_cells, of_parts, np.flatnonzero(cut.row == NO_ROW)])

        measurements = [Measurements.of(change, cut.row[of_cells], grid, cut.row[of_cells])]
        if parts is not None and parts.rates is not None:
            part = cut.row[of_parts] - cell_count
            measurements.append(Measurements.of(parts.rates, part, grid, parts.cell[part]))
        return cls(
            basin=cut.basin[order],
            row=cut.row[order],
            area=cut.area[order],
            area_in_total=cut.area_in_total[order],
            supports=cut.supports.take(order),
            measurements=Measurements.joined(measurements),
        )

    @property
    def measured_count(self) -> int:
        return len(self.measurements.period_rate)


def _rows_of_data(change: xr.Dataset, outlines: list[CutOutline], parts: Parts | None) -> list[np.ndarray]:
    """The `row` of each cell that each outline overlaps."""
    measured = measured_cells(change).ravel()
    rows = [np.where(measured[outline.cover.cell], outline.cover.cell, NO_ROW) for outline in outlines]
    if parts is None:
        return rows

    for row, outline in zip(rows, outlines, strict=True):
        row[outline.is_cut] = NO_ROW
    if parts.rates is not None:
        for part in np.flatnonzero(measured_cells(parts.rates)):
            basin = parts.basin[part]
            place = np.searchsorted(outlines[basin].cover.cell, parts.cell[part])
            rows[basin][place] = len(measured) + part
    return rows


def _less_larger_outlines(shapes: dict[int, shapely.Geometry]) -> dict[int, shapely.Geometry]:
    """What remains of those outlines that overlap a larger one, so that the total counts no ground twice."""
    basins = sorted(shapes, key=lambda basin: -shapes[basin].area)
    by_size = np.array([shapes[basin] for basin in basins])
    tree = shapely.STRtree(by_size)
    remainders = {}
    for rank, shape in enumerate(by_size):
        neighbours = tree.query(shape)
        remainder = shape
        for larger in by_size[neighbours[neighbours < rank]]:
            remainder = remainder - larger
        if remainder.area < (1 - _LEAST_OVERLAP) * shape.area:
            remainders[basins[rank]] = remainder
    return remainders


def _cut_basin(
    basin: int,
    outline: CutOutline,
    row: np.ndarray,
    remainder: shapely.Geometry | None,
    grid: Grid,
    cells: Supports,
    reference: ReferenceDem | None,
) -> list[_Cut]:
    """The pieces on the map, and any larger ones beyond it."""
    overlap = outline.cover
    supports = cells.take(overlap.cell)
    is_cut = outline.is_cut
    cut_cells = Cover(overlap.cell[is_cut], overlap.area[is_cut], overlap.offset[is_cut], beyond=0)
    of_parts = _part_supports(outline.shape, cut_cells, grid, reference)
    if reference is None:  # the map may still know the elevations of whole cells
        of_parts = of_parts._replace(z=supports.z[is_cut], zz=supports.zz[is_cut])
    for moment, of_part in zip(supports, of_parts, strict=True):
        moment[is_cut] = of_part

    in_total = overlap if remainder is None else cover(remainder, grid)
    area_in_total = pd.Series(in_total.area, in_total.cell).reindex(overlap.cell, fill_value=0.0).to_numpy()
    on_map = _Cut(np.full(len(row), basin), row, overlap.area, area_in_total, supports)
    if overlap.beyond == 0:
        return [on_map]

    off_map = outline.shape - shapely.box(*grid.bounds)
    left, bottom, right, top = off_map.bounds
    spacing = max(grid.spacing, (right - left) / _PIECES_BEYOND, (top - bottom) / _PIECES_BEYOND)
    coarse_grid = Grid.covering(off_map.bounds, spacing, grid.crs)
    coarse = cover(off_map, coarse_grid)
    share = coarse.area / coarse.area.sum()
    beyond = _Cut(
        basin=np.full(len(share), basin),
        row=np.full(len(share), NO_ROW),
        area=share * overlap.beyond,
        area_in_total=share * in_total.beyond,
        supports=_part_supports(off_map, coarse, coarse_grid, reference),
    )
    return [on_map, beyond]


def _part_supports(shape: shapely.Geometry, overlap: Cover, grid: Grid, reference: ReferenceDem | None) -> Supports:
    """The moments of an outline's part of each cell, from places spread evenly over it."""
    count = len(overlap.cell)
    centre = np.column_stack(cell_centres(grid, overlap.cell))
    centroid = centre + overlap.offset
    low = np.maximum(centre - grid.spacing / 2, shape.bounds[:2])
    high = np.minimum(centre + grid.spacing / 2, shape.bounds[2:])
    step = (high - low) / _SAMPLES_PER_SIDE

    rows, columns = np.divmod(np.arange(_SAMPLES_PER_SIDE**2), _SAMPLES_PER_SIDE)
    x = low[:, :1] + step[:, :1] * (columns + 0.5)
    y = low[:, 1:] + step[:, 1:] * (rows + 0.5)
    shapely.prepare(shape)
    within = shapely.contains_xy(shape, x, y)

    # A sliver that holds none of the places is taken at its centroid.
    is_sliver = ~within.any(axis=1)
    x[is_sliver, 0] = centroid[is_sliver, 0]
    y[is_sliver, 0] = centroid[is_sliver, 1]
    within[is_sliver, 0] = True

    z = np.full(within.sum(), np.nan)
    if reference is not None and count > 0:
        z = reference.heights(x[within], y[within], resolution=step.min() / 2)
    sampled = Supports.of_points(x[within], y[within], z, np.nonzero(within)[0], count)
    return sampled._replace(
        x=centroid[:, 0],
        y=centroid[:, 1],
        xx=sampled.xx + step[:, 0] ** 2 / 12,
        yy=sampled.yy + step[:, 1] ** 2 / 12,
    )
