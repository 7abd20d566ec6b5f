import numpy as np
import pandas as pd
import pytest

from firnline.numerics.nearest import nearest, sampling_step, search_index


@pytest.mark.parametrize("quadrants", [False, True])
@pytest.mark.parametrize("radius", [np.inf, 7.0])
@pytest.mark.parametrize("height", [50, 1])
def test_equals_brute_force_with_ties_and_places_outside(quadrants, radius, height):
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


def test_the_step_ignores_gaps_and_scattered_points_get_their_spacing():
    x = np.delete(np.arange(100) * 662.0, np.arange(20, 40))
    assert sampling_step(pd.DataFrame({"x": x, "y": 0.0, "track": 1})) == 662
    x, y = np.random.default_rng(0).uniform(0, 100e3, (2, 2500))
    assert sampling_step(pd.DataFrame({"x": x, "y": y, "track": 1})) == pytest.approx(
        2000 * (8 / np.pi) ** 0.5, rel=0.1
    )
