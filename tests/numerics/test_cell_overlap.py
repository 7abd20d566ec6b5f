import numpy as np
import pytest
import shapely

from firnline.grids import Grid
from firnline.numerics.cell_overlap import cover, shares_inside

GRID = Grid("EPSG:3031", 0, 1e6, 1000, 12, 9)
RING = shapely.Point(9000, 1.004e6).buffer(4200) - shapely.Point(8700, 1.004e6).buffer(1500)


def test_shares_equal_the_intersection_with_each_cell():
    x, y = GRID.nodes()
    cells = shapely.box(x - 500, y - 500, x + 500, y + 500)
    expected = shapely.area(shapely.intersection(cells, RING)) / 1e6
    np.testing.assert_allclose(shares_inside(RING, GRID), expected, atol=1e-9)


def test_shares_and_true_areas_agree():
    parts = cover(RING, GRID)
    areas = shares_inside(RING, GRID) * GRID.cell_areas().ravel()
    assert np.flatnonzero(areas).tolist() == parts.cell.tolist()
    assert areas[parts.cell] == pytest.approx(parts.area, rel=1e-4)


def test_an_outline_off_the_grid_covers_nothing():
    assert not shares_inside(shapely.box(0, 0, 10, 10), GRID).any()
