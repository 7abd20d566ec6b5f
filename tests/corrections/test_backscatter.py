import numpy as np
import pandas as pd
import pytest

from firnline.corrections.backscatter import backscatter_sensitivity, noise_share
from firnline.errors import UnsuitedInput
from firnline.times import to_years

YEARS = np.arange(96) / 12


@pytest.mark.parametrize("lake", [0, 3])
def test_the_sensitivity_holds_its_error_beside_real_change(lake):
    rng, scores = np.random.default_rng(0), []
    covariance = 0.05**2 * (np.eye(96) + 1)
    for _ in range(100):
        power = np.sin(2 * np.pi * YEARS) + np.cumsum(rng.normal(0, 0.2, 96))
        real = -0.2 * YEARS + lake * np.tanh(YEARS - rng.uniform(2, 6))
        dh = np.where(rng.uniform(size=96) < 0.1, np.nan, real + 0.25 * power + rng.normal(0, 0.05, 96))
        k, error = backscatter_sensitivity(YEARS, dh, covariance, power)
        scores.append((k - 0.25) / error)
        assert error < 0.06
    assert abs(np.mean(scores)) < 0.3
    assert np.mean(np.abs(scores) < 1.96) >= 0.9


def test_the_share_of_noise_leaves_out_the_line_and_the_reference():
    noise = np.random.default_rng(0).normal(0, 0.5, 96)
    change = 3 * YEARS + np.sin(2 * np.pi * YEARS) + noise + 7
    assert noise_share(YEARS, change, 0.25 * np.eye(96) + 49) == pytest.approx(0.25 / (0.25 + 0.5), abs=0.08)


def test_a_short_series_is_refused():
    with pytest.raises(UnsuitedInput, match="5 epochs"):
        backscatter_sensitivity(YEARS[:4], np.zeros(4), np.eye(4), np.array([0, 1.0, 0, 1]))


def test_dates_in_any_order_serve_as_years_do():
    rng = np.random.default_rng(0)
    dates = pd.date_range("2011-01-01", periods=96, freq="MS")
    years = to_years(dates)
    power = np.sin(2 * np.pi * years)
    dh = 0.25 * power + rng.normal(0, 0.05, 96)
    covariance = 0.05**2 * np.eye(96)
    order = rng.permutation(96)
    found = backscatter_sensitivity(dates[order], dh[order], covariance, power[order])
    assert found == pytest.approx(backscatter_sensitivity(years, dh, covariance, power))
    assert noise_share(dates, power, covariance) == pytest.approx(noise_share(years, power, covariance))
