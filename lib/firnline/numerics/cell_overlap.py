"""Which cells of a grid an outline covers, and with how much of its true area."""

from typing import NamedTuple

import numpy as np
import pyproj
import shapely

from firnline.grids import Grid
from firnline.projection import scale_factor, to_lonlat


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
    frame, half = shapely.box(*grid.bounds), grid.spacing / 2
    within, rows = shape & frame, [np.empty((0, 4))]
    for row in np.flatnonzero((grid.y + half > within.bounds[1]) & (grid.y - half < within.bounds[3])):
        strip = within & shapely.box(grid.bounds[0], grid.y[row] - half, grid.bounds[2], grid.y[row] + half)
        shapely.prepare(strip)
        columns = np.flatnonzero((grid.x + half > strip.bounds[0]) & (grid.x - half < strip.bounds[2]))
        parts = shapely.box(grid.x[columns] - half, grid.y[row] - half, grid.x[columns] + half, grid.y[row] + half)
        cut = ~shapely.covers(strip, parts)
        parts[cut] = shapely.intersection(strip, parts[cut])
        used = shapely.area(parts) > 0
        centroids = shapely.get_coordinates(shapely.centroid(parts[used]))
        rows.append(np.c_[row * grid.nx + columns[used], shapely.area(parts[used]), centroids])
    number, area, x, y = np.concatenate(rows).T
    cell = number.astype(int)
    offset = np.c_[x - grid.x[cell % grid.nx], y - grid.y[cell // grid.nx]]
    return Cover(cell, area / scale_factor(x, y, grid.crs) ** 2, offset, _geodesic_area(shape - frame, grid.crs))


def _geodesic_area(shape: shapely.Geometry, crs: str) -> float:
    dense = shapely.orient_polygons(shapely.segmentize(shape, max(shape.length / 1000, 1)))
    degrees = shapely.transform(dense, lambda x, y: to_lonlat(x, y, crs), interleaved=False)
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(degrees)[0]) if shape.area > 0 else 0.0
