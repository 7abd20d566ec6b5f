import numpy as np
import pytest

from firnline.change.maps.pass_equations import blank_sums, solve, update_sums
from firnline.change.maps.pass_model import Design, fit_passes
from firnline.change.maps.patch_equations import solve_by_patch
from firnline.numerics.least_squares import biquadratic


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


def patches_under_passes(passes, patches, common):
    """Each pass of 24 points crosses three patches. Five terms are a pass's own, and `common` ones all patches'."""
    rng = np.random.default_rng(1)
    count = 24 * passes
    shared = rng.normal(size=(passes, 5)) * (rng.random((passes, 5)) < 0.6)
    shared[:, 0] = 1
    patch = np.repeat(rng.integers(patches, size=3 * passes), 8)
    values = np.c_[rng.normal(size=(count, common)), biquadratic(*rng.normal(size=(2, count)))]
    columns = 5 + np.arange(common + 6) + 6 * patch[:, None] * (np.arange(common + 6) >= common)
    prior = rng.uniform(10, 1e4, 5 + common + 6 * patches)
    start = 24 * np.arange(passes + 1)
    h = rng.normal(size=count)
    return Design(h, values, columns, start, shared, np.arange(passes) % 2, prior, slice(0), patches)


@pytest.mark.parametrize("passes, patches, common", [(4, 2, 2), (30, 9, 3), (45, 32, 2)])
@pytest.mark.parametrize("offset", [[0.01, 0.04], [1e-5, 30.0]])
def test_both_solvers_equal_dense_algebra(passes, patches, common, offset):
    design = patches_under_passes(passes, patches, common)
    noise = np.array([0.09, 2.0])
    offset = np.array(offset)
    number = np.repeat(np.arange(passes), 24)
    kept = (number != 2) & (np.arange(len(number)) % 11 > 0)
    sums = blank_sums(design, 2)
    update_sums(sums, design, np.ones(len(kept), bool))
    update_sums(sums, design, kept)

    x = np.zeros((len(number), len(design.prior)))
    x[:, :5] = design.shared[number]
    np.put_along_axis(x, design.columns, design.values, axis=1)
    x, number = x[kept], number[kept]
    mission = design.mission[number]
    weighted = np.linalg.solve(np.diag(noise[mission]) + offset[mission] * (number[:, None] == number), x)
    normal = x.T @ weighted + np.diag(1 / design.prior)
    covariance = np.linalg.inv(normal)
    redundancy = np.zeros(passes)
    for p in np.unique(number):
        mean = x[number == p].mean(axis=0)
        redundancy[p] = 1 - mean @ covariance @ mean / (offset[p % 2] + noise[p % 2] / np.sum(number == p))

    dense = solve(sums, design, noise, offset, design.prior)
    by_patch = solve_by_patch(sums, design, noise, offset, design.prior, with_root=True)
    for solved in (dense, by_patch):
        assert solved.terms == pytest.approx(covariance @ weighted.T @ design.h[kept], abs=1e-6)
        assert solved.variance[: 5 + common] == pytest.approx(covariance.diagonal()[: 5 + common], rel=1e-6)
        assert solved.redundancy == pytest.approx(redundancy, abs=1e-6)
        assert solved.root[:5, :5].T @ solved.root[:5, :5] == pytest.approx(np.linalg.inv(normal[:5, :5]), rel=1e-6)

    # The patches' variances serve only to count the terms that the data determine.
    assert np.sum((dense.variance - by_patch.variance) / design.prior) == pytest.approx(0.5, abs=0.5)
