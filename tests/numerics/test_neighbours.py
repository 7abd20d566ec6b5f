import numpy as np
import pytest
from scipy.spatial import KDTree

from firnline.numerics.neighbours import build_index, nearest, search_index, within


@pytest.mark.parametrize("cell", [0.001, 30, 1e6])
def test_equals_a_kd_tree(cell):
    rng = np.random.default_rng(0)
    xy = rng.normal(0, 100, (2000, 2))
    index, tree = build_index(*xy.T, cell), KDTree(xy)
    for x, y in rng.normal(0, 250, (100, 2)):
        assert sorted(within(index, x, y, 60.0)) == sorted(tree.query_ball_point([x, y], 60))


def test_no_points():
    assert within(build_index([], [], 10), 0.0, 0.0, 5.0).size == 0


@pytest.mark.parametrize("quadrants", [False, True])
@pytest.mark.parametrize("radius", [np.inf, 7.0])
@pytest.mark.parametrize("height", [50, 1])
def test_nearest_equals_brute_force_with_ties_and_places_outside(quadrants, radius, height):
    rng = np.random.default_rng(0)
    x, y, track = rng.integers(0, 50, 400), rng.integers(0, height, 400), rng.integers(0, 5, 400)
    at_x, at_y, banned = *rng.integers(-10, 60, (2, 200)), np.arange(200) // 40
    found = nearest(search_index(x, y), at_x, at_y, 16, radius, quadrants=quadrants, track=track, leave_out=banned)
    for place, rows in enumerate(found.reshape(200, 4 if quadrants else 1, -1)):
        dx, dy = x - at_x[place], y - at_y[place]
        order = np.argsort(dx**2 + dy**2, kind="stable")
        allowed = (dx**2 + dy**2 <= radius**2) & (track != banned[place])
        for sector, got in enumerate(rows):
            member = allowed & (quadrants * ((dx < 0) + 2 * (dy < 0)) == sector)
            assert got.tolist() == [*order[member[order]], *[-1] * 16][: len(got)]
