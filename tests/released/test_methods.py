"""Methods of released classes that the library itself no longer calls, against planted values and formulas."""

import numpy as np
import pytest
from firnline.change.basin_series import BasinSeries
from firnline.change.mixed_model import MixedModel
from scipy import sparse

from firnline.change.trend import calibrated_trend

YEARS = np.arange(120) / 12
NOISE = 0.05  # m
LINE_ERROR = NOISE / np.linalg.norm(YEARS - YEARS.mean())  # m/yr, of a least-squares slope


def series_of(signal):
    anomaly = signal + np.random.default_rng(0).normal(0, NOISE, len(YEARS))
    return BasinSeries(YEARS, anomaly, np.full(len(YEARS), NOISE**2), np.ones(len(YEARS)))


def test_inflation_widens_all_of_a_rate_error_and_narrows_only_the_measurements_part():
    series = series_of(0)
    error, straight = series.rate_error(inflation=1)
    assert straight
    long_term = calibrated_trend(YEARS, series.anomaly, series.variance)
    assert error == pytest.approx(np.hypot(long_term.trend_error, long_term.trend), rel=0.1)  # their priors differ
    assert series.rate_error(2)[0] == pytest.approx(2 * error)
    assert error**2 - series.rate_error(0.5)[0] ** 2 == pytest.approx(0.75 * LINE_ERROR**2)


def test_a_rate_error_holds_the_trend_left_in_the_anomaly_and_flags_a_bend():
    assert series_of(0.1 * YEARS).rate_error(1)[0] == pytest.approx(0.1, rel=0.05)
    assert not series_of(0.1 * (YEARS - 5) ** 2).rate_error(1)[1]


def test_components_find_the_planted_noise_and_offsets():
    """Each of 100 ascending passes crosses 100 descending ones, and each side lies midway between two heights."""
    rng = np.random.default_rng(0)
    pairs = np.indices((100, 100)).reshape(2, -1).T + np.array([0, 100])
    noise = sparse.csr_array(sparse.kron(sparse.eye_array(len(pairs)), [[0.5, 0.5, -0.5, -0.5]], format="csr"))
    offsets = rng.normal(0, 2, 200)
    d = offsets[pairs[:, 0]] - offsets[pairs[:, 1]] + noise @ rng.normal(0, 0.5, noise.shape[1])
    is_ascending = np.arange(200) < 100
    model = MixedModel(pairs, is_ascending[:, None].astype(float), 0, noise, np.ones(200))

    noise_factors, offset_factors = model.components(d=d, groups=np.zeros_like(pairs), profiles=np.ones((1, 200)))
    assert noise_factors == pytest.approx([0.5**2], rel=0.1)
    assert offset_factors == pytest.approx([offsets.var()], rel=0.1)
