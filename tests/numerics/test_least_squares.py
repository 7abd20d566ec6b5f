import numpy as np
import pytest

from firnline.numerics.least_squares import biquadratic, edited_fit, least_squares


def test_least_squares_equals_numpy():
    rng = np.random.default_rng(0)
    design, z, weight = biquadratic(*rng.uniform(-15e3, 15e3, (2, 80))), rng.normal(size=80), rng.uniform(size=80)
    expected = np.linalg.lstsq(design * weight[:, None] ** 0.5, z * weight**0.5)[0]
    assert design @ least_squares(design, z, weight) == pytest.approx(design @ expected, abs=1e-6)


def test_a_straight_track_gets_its_parabola():
    x = np.linspace(-9e3, 9e3, 30)
    design, z = biquadratic(x, 700 + 0.6 * x), 900 + x / 100 + (x / 3e3) ** 2
    assert design @ least_squares(design, z, np.ones(30)) == pytest.approx(z)


def test_gently_curved_tracks_are_fitted_as_well_as_straight_ones():
    rng, along = np.random.default_rng(0), np.linspace(-7e3, 7e3, 40)
    for _ in range(3000):
        heading, across = rng.uniform(0, np.pi), rng.uniform(-3e3, 3e3) + along**2 / 10 ** rng.uniform(6, 9)
        x, y = along * np.cos(heading) - across * np.sin(heading), along * np.sin(heading) + across * np.cos(heading)
        design, z = biquadratic(x, y), 1300 + along / 200 + rng.normal(0, 0.5, 40)
        assert np.std(z - design @ least_squares(design, z, np.ones(40))) < 1


def test_the_edit_survives_a_quarter_of_outliers():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(-15e3, 15e3, (2, 2000))
    z = 1000 + x / 100 - x * y / 1e7 + rng.normal(0, 2, 2000)
    z[:500] += rng.uniform(50, 9000, 500)
    coefficients, _, kept, _ = edited_fit(biquadratic(x, y), z, 3.0)
    assert coefficients[[0, 1, 4]] == pytest.approx([1000, 0.01, -1e-7], rel=0.02)
    assert not kept[:500].any()
    assert kept[500:].mean() > 0.99
