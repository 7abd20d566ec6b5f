import numpy as np
import pytest

from firnline.change.maps.pass_model import Design, fit_passes


def line_through_passes(noise, offset, passes=300, seed=0):
    """h = 2 t + 3 x, with t shared by a pass of 8 points; even and odd passes are of two missions."""
    rng, number = np.random.default_rng(seed), np.repeat(np.arange(passes), 8)
    t, x, mission = np.linspace(-1, 1, passes), rng.normal(size=len(number)), np.arange(passes) % 2
    h = 2 * t[number] + 3 * x + rng.normal(0, np.take(offset, mission))[number]
    h += rng.normal(0, np.take(noise, mission[number]))
    shared, columns = np.c_[np.ones(passes), t], np.full((len(h), 1), 2)
    return Design(h, x[:, None], columns, 8 * np.arange(passes + 1), shared, mission, np.full(3, 1e4), slice(0))


def test_it_agrees_with_dense_generalised_least_squares():
    design = line_through_passes([0.5, 0.5], [0.3, 0.3], passes=100)
    fit, number = fit_passes(design), np.repeat(np.arange(100), 8)
    x = np.c_[design.shared[number], design.values]
    weighted = np.linalg.solve(0.25 * np.eye(800) + 0.09 * (number[:, None] == number), x)
    covariance = np.linalg.inv(x.T @ weighted)
    error = np.sqrt(covariance.diagonal())
    assert (np.abs(fit.terms - covariance @ weighted.T @ design.h) < 0.5 * error).all()
    assert np.linalg.norm(fit.root, axis=0) == pytest.approx(error, rel=0.2)
    assert fit.freedom == pytest.approx(98, abs=0.2)


def test_each_mission_has_its_own_variances():
    fit = fit_passes(line_through_passes([1.0, 0.05], [0.1, 0.2]))
    stated = [np.median(fit.weight[mission::2]) ** -0.5 for mission in (0, 1)]
    assert stated == pytest.approx([np.sqrt(0.01 + 1 / 8), 0.2], rel=0.15)
