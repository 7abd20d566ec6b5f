import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial import KDTree

from firnline.errors import InputError
from firnline.grids import Grid
from firnline.numerics.tiles import TableSource, Tiled
from firnline.points import bounds_of, reproject
from firnline.simulate.examples import west_greenland


@pytest.fixture(scope="module")
def points():
    return west_greenland()[0]


def count_near(points, grid):
    counts = KDTree(points[["x", "y"]]).query_ball_point(np.column_stack(grid.nodes()), 4000, return_length=True)
    return grid.dataset(count=grid.field(counts, "1", "points within 4 km"))


@pytest.mark.parametrize("crs", ["EPSG:3413", "EPSG:32622"])
def test_tiles_join_without_a_seam(points, crs):
    moved = reproject(points, crs)
    grid = Grid.covering(bounds_of(moved), 5000, crs)
    tiled = Tiled(TableSource(points), tile_size=35e3).map_grid(count_near, grid, halo=4001)
    xr.testing.assert_identical(tiled, count_near(moved, grid))


def test_each_point_is_in_one_tile(points):
    tiled = Tiled(TableSource(points), points_per_tile=5000)
    assert len(tiled.map(lambda part, tile: len(part), halo=0)) > 10
    pd.testing.assert_frame_equal(tiled.thinned(len(points)), points)


def test_a_sample_keeps_the_full_density(points):
    sample = Tiled.of(points).sample(20_000)
    assert 10_000 < len(sample) < 20_000
    assert sample["time"].diff().median() == pytest.approx(points["time"].diff().median(), abs=pd.Timedelta("1ms"))


def test_a_tile_size_in_kilometres_is_refused(points):
    with pytest.raises(InputError, match="in metres"):
        Tiled(TableSource(points), tile_size=100)
