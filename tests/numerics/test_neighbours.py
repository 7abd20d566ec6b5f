import numpy as np
import pytest
from scipy.spatial import KDTree

from firnline.numerics.neighbours import build_index, within


@pytest.mark.parametrize("cell", [0.001, 30, 1e6])
def test_equals_a_kd_tree(cell):
    rng = np.random.default_rng(0)
    xy = rng.normal(0, 100, (2000, 2))
    index, tree = build_index(*xy.T, cell), KDTree(xy)
    for x, y in rng.normal(0, 250, (100, 2)):
        assert sorted(within(index, x, y, 60.0)) == sorted(tree.query_ball_point([x, y], 60))


def test_no_points():
    assert within(build_index([], [], 10), 0.0, 0.0, 5.0).size == 0
