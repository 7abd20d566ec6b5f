import numpy as np
import pytest

from firnline.errors import InputError
from firnline.simulate.variability import ar1_anomalies, ar1_field, random_walk, random_walk_field

YEARS = np.array([2010, 2010.1, 2010.5, 2012, 2016])


def test_a_random_walk_has_the_covariance_of_brownian_motion():
    elapsed = YEARS - YEARS[0]
    found = np.cov(random_walk(YEARS, 2, 40_000).T)
    np.testing.assert_allclose(found, 4 * np.minimum.outer(elapsed, elapsed), rtol=0.05, atol=0.05)


def test_ar1_anomalies_forget_exponentially():
    lag = np.abs(YEARS - YEARS[:, None])
    found = np.cov(ar1_anomalies(YEARS, 2, 0.5, 40_000).T)
    np.testing.assert_allclose(found, 4 * np.exp(-lag / 0.5), atol=0.1)


def test_fields_have_their_stated_size_and_reach():
    x, y = np.random.default_rng(0).uniform(0, 1e7, (2, 300, 1))
    years = np.arange(1980.0, 2040)
    walk = random_walk_field(0.1, 200e3, start=2005)
    assert np.diff(walk(x, y, years)).std() == pytest.approx(0.1, rel=0.1)
    np.testing.assert_allclose(walk(x, y, 2005.0), 0, atol=1e-12)

    field = ar1_field(0.05, wavelength=200e3)
    here = field(x, y, years).ravel()
    assert here.std() == pytest.approx(0.05, rel=0.1)
    correlation = [np.corrcoef(here, field(x + shift, y, years).ravel())[0, 1] for shift in (2e3, 50e3, 2000e3)]
    assert correlation == pytest.approx([1, 0.5, 0], abs=0.25)


def test_the_seed_decides():
    values = [random_walk_field(0.1, seed=seed)(0, 0, YEARS) for seed in (1, 1, 2)]
    assert np.array_equal(values[0], values[1])
    assert not np.allclose(values[0], values[2])


def test_unordered_years_are_refused():
    with pytest.raises(InputError, match="must ascend"):
        random_walk(YEARS[::-1], 0.1)
