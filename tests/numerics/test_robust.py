import numpy as np
import pytest
from scipy.stats import median_abs_deviation

from firnline.numerics.robust import is_outlier, median, robust_spread, spread_about_zero, spread_by_group


def test_robust_spread_equals_scipy():
    values = np.random.default_rng(0).standard_t(2, 501)
    expected = median_abs_deviation(values, scale="normal")
    assert robust_spread([*values, np.nan]) == pytest.approx(expected, rel=1e-5)
    assert spread_about_zero(values - np.median(values)) == pytest.approx(expected, rel=1e-5)


def test_the_edit_finds_planted_outliers_by_each_groups_own_noise():
    group = np.arange(4000) % 2
    noise = np.where(group, 10.0, 0.1)
    residual = np.random.default_rng(0).normal(0, noise)
    residual[:20] = 8 * noise[:20]
    spread = spread_by_group(residual, group)
    assert spread == pytest.approx(noise, rel=0.1)
    assert np.flatnonzero(is_outlier(residual, spread, 6)).tolist() == list(range(20))
    assert np.flatnonzero(is_outlier(residual, spread, 6, floor=1)).tolist() == list(range(1, 20, 2))


def test_what_cannot_be_judged_is_no_outlier():
    assert not is_outlier([np.nan, 100], [1, np.nan], 3, floor=1).any()


@pytest.mark.parametrize("shape", ["random", "ties", "sorted", "valley", "infinite"])
def test_the_compiled_median_is_the_upper_middle_of_the_sorted_values(shape):
    rng = np.random.default_rng(0)
    for count in [*range(1, 40), 100_001]:
        values = {
            "random": rng.normal(size=count),
            "ties": rng.integers(0, 3, count).astype(float),
            "sorted": np.arange(count, dtype=float),
            "valley": np.abs(np.arange(count) - count / 2),
            "infinite": rng.choice([-np.inf, 0, np.inf], count),
        }[shape]
        given = values.copy()
        assert median(values) == np.sort(values)[count // 2]
        assert (values == given).all()
