import numpy as np
import pandas as pd
import pytest

from firnline.change.seasonal_terms import seasonal_design
from firnline.corrections.backscatter import backscatter_sensitivity, noise_share, sensitivity_from_halves
from firnline.errors import UnsuitedInput
from firnline.simulate.variability import ar1_anomalies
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


def from_halves(backscatter, real, rng):
    """At 0.3 m/dB, with noise in backscatter that the heights follow with the opposite sign."""
    noise = rng.normal(0, 0.5, (2, 96))
    dh = real + 0.3 * backscatter - 0.1 * noise + rng.normal(0, 0.05, (2, 96))
    halves = np.stack([dh, backscatter + noise], axis=-1)
    return sensitivity_from_halves(YEARS, halves, np.ones(96), seasonal_design(YEARS)[:, 1:])


def test_halves_are_unbiased_by_noise_and_hold_their_error():
    rng = np.random.default_rng(32)
    backscatter = 2.0 * (YEARS > 3) + 0.2 * YEARS + np.sin(2 * np.pi * YEARS)
    real = -0.5 * YEARS + 0.2 * np.sin(2 * np.pi * YEARS) + ar1_anomalies(YEARS, 0.05, 0.5, 300, seed=32)
    found = [from_halves(backscatter, series, rng) for series in real]
    miss = np.array([fit.value[0] - 0.3 for fit in found])
    error = np.sqrt([fit.covariance[0, 0] for fit in found])
    held = np.mean(np.abs(miss) < 1.96 * error)
    print(f"\nmean miss {miss.mean():+.4f} m/dB, {held:.1%} held")
    assert abs(miss.mean()) < 0.01
    assert np.median(error) < 0.06
    assert 0.9 <= held <= 0.99


def test_halves_that_share_only_a_line_and_seasons_give_nothing():
    rng = np.random.default_rng(0)
    backscatter = 0.2 * YEARS + np.sin(2 * np.pi * YEARS)
    assert all(from_halves(backscatter, -0.5 * YEARS, rng) is None for _ in range(50))
