import numpy as np
import pandas as pd
import pytest

from firnline.numerics.sampling import sampling_step


def test_the_step_ignores_gaps_and_scattered_points_get_their_spacing():
    x = np.delete(np.arange(100) * 662.0, np.arange(20, 40))
    assert sampling_step(pd.DataFrame({"x": x, "y": 0.0, "track": 1})) == 662
    x, y = np.random.default_rng(0).uniform(0, 100e3, (2, 2500))
    assert sampling_step(pd.DataFrame({"x": x, "y": y, "track": 1})) == pytest.approx(
        2000 * (8 / np.pi) ** 0.5, rel=0.1
    )
