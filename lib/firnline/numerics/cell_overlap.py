"""Which cells of a grid an outline covers, and with how much of its true area."""

from typing import NamedTuple

import numpy as np
import pyproj
import shapely

from firnline.grids import Grid
from firnline.projection import scale_factor, to_lonlat

_EDGE_PIECES = 1000
"""An outline is cut into this many pieces for its geodesic area, since a straight edge on the map is no geodesic."""


class Cover(NamedTuple):
    """A row for each cell that an outline overlaps."""

    cell: np.ndarray  # flat index
    area: np.ndarray  # m² on the ellipsoid, of the part within the outline
    offset: np.ndarray  # (cells, 2): from the cell's centre to the centroid of that part, in metres
    beyond: float  # m² of the outline that lie off the grid


def cover(shape: shapely.Geometry, grid: Grid) -> Cover:
    """Cut an outline, given in the grid's projection, along the edges of the cells.

    >>> parts = cover(shapely.box(0, 2.08e6, 1000, 2.0805e6), Grid("EPSG:3031", 0, 2.08e6, 1000, 3, 3))
    >>> parts.cell.tolist(), (parts.area / 1e6).round(2).tolist(), parts.offset[0].tolist()
    ([0, 1], [0.25, 0.25], [250.0, 250.0])
    """
    cell, map_area, centroid = _cut_into_cells(shape, grid)
    scale = scale_factor(centroid[:, 0], centroid[:, 1], grid.crs)
    row, column = np.divmod(cell, grid.nx)
    centre = np.column_stack([grid.x[column], grid.y[row]])
    off_grid = shape - shapely.box(*grid.bounds)
    return Cover(
        cell=cell,
        area=map_area / scale**2,
        offset=centroid - centre,
        beyond=_geodesic_area(off_grid, grid.crs),
    )


def shares_inside(shape: shapely.Geometry, grid: Grid) -> np.ndarray:
    """The share of every cell, in flat order, that lies inside an outline given in the grid's projection.

    >>> shares_inside(shapely.box(-500, 0, 750, 500), Grid("EPSG:3031", 0, 0, 1000, 3, 1)).tolist()
    [0.5, 0.125, 0.0]
    """
    cell, map_area, _ = _cut_into_cells(shape, grid)
    shares = np.zeros(grid.nx * grid.ny)
    shares[cell] = map_area / grid.spacing**2
    return shares


def _cut_into_cells(shape: shapely.Geometry, grid: Grid) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells that an outline overlaps, with the map area and the centroid of its part in each.

    The outline is first cut into a strip for each row, so that a cell meets only a few of its vertices.
    """
    half = grid.spacing / 2
    grid_left, _, grid_right, _ = grid.bounds
    on_grid = shape & shapely.box(*grid.bounds)
    _, lowest, _, highest = on_grid.bounds

    cells = [np.empty(0, int)]
    areas = [np.empty(0)]
    centroids = [np.empty((0, 2))]
    for row in _cells_between(lowest, highest, grid.y, half):
        bottom = grid.y[row] - half
        top = grid.y[row] + half
        strip = on_grid & shapely.box(grid_left, bottom, grid_right, top)
        shapely.prepare(strip)
        strip_left, _, strip_right, _ = strip.bounds
        columns = _cells_between(strip_left, strip_right, grid.x, half)

        parts = shapely.box(grid.x[columns] - half, bottom, grid.x[columns] + half, top)
        on_edge = ~shapely.covers(strip, parts)
        parts[on_edge] = shapely.intersection(strip, parts[on_edge])
        area = shapely.area(parts)
        overlaps = area > 0

        cells.append(row * grid.nx + columns[overlaps])
        areas.append(area[overlaps])
        centroids.append(shapely.get_coordinates(shapely.centroid(parts[overlaps])))
    return np.concatenate(cells), np.concatenate(areas), np.concatenate(centroids)


def _cells_between(low: float, high: float, centres: np.ndarray, half_width: float) -> np.ndarray:
    """The cells along one axis that reach into an interval."""
    return np.flatnonzero((centres + half_width > low) & (centres - half_width < high))


def _geodesic_area(shape: shapely.Geometry, crs: str) -> float:
    """The area on the ellipsoid, in m²."""
    if shape.area == 0:
        return 0.0
    longest_piece = max(shape.length / _EDGE_PIECES, 1)
    dense = shapely.orient_polygons(shapely.segmentize(shape, longest_piece))
    in_degrees = shapely.transform(dense, lambda x, y: to_lonlat(x, y, crs), interleaved=False)
    area, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(in_degrees)
    return abs(area)
