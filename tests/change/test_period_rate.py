import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import WLS

import firnline
from firnline.change.seasonal_terms import seasonal_design
from firnline.change.trend.calibrated import calibrated_trend, calibrated_trends
from firnline.change.trend.period import period_weights, sampling_variance
from firnline.errors import InputError, UnsuitedInput
from firnline.simulate.variability import random_walk
from firnline.validation.trend_monte_carlo import measured, rate_scores

YEARS = np.arange(60) / 12
UNEVEN = "gaps and uneven errors"


def wandering_series():
    heights = random_walk(YEARS, 0.2, seed=1)[0] + 0.2 * np.sin(2 * np.pi * YEARS)
    return measured(heights, UNEVEN, np.random.default_rng(2))


@pytest.mark.parametrize("count", [60, 1500])
def test_it_is_the_weighted_fit_of_statsmodels(count):
    rng = np.random.default_rng(0)
    years = np.sort(rng.uniform(0, 5, count))
    dh, variances = measured(0.1 * years**2, UNEVEN, rng)
    fit = WLS(dh, seasonal_design(years), 1 / variances, missing="drop").fit()
    result = calibrated_trend(years, dh, variances)
    assert result.period_trend == pytest.approx(fit.params[1], rel=1e-9)
    np.testing.assert_allclose(result.period_fit, seasonal_design(years) @ fit.params, atol=1e-9)
    weights = period_weights(years, [variances + 0 * dh, np.nan * dh])
    assert weights[0] @ np.nan_to_num(dh) == pytest.approx(fit.params[1], rel=1e-9)
    assert np.isnan(weights[1]).all()


def test_a_complete_record_has_only_the_error_of_its_measurements():
    dh = random_walk(YEARS, 0.5)[0]
    result = calibrated_trend(YEARS, dh, np.full(60, 0.01**2))
    design = seasonal_design(YEARS)
    assert result.period_trend_error == pytest.approx(0.01 * np.linalg.inv(design.T @ design)[1, 1] ** 0.5)
    assert result.trend_error > 100 * result.period_trend_error


def test_the_error_of_a_missions_offset_is_in_it():
    late = YEARS >= 2.5
    covariance = 0.02**2 * np.eye(60) + 0.1**2 * np.outer(late, late)
    weights = np.linalg.pinv(seasonal_design(YEARS))[1]
    result = calibrated_trend(YEARS, 0.1 * YEARS + 0.1 * late, covariance)
    assert result.period_trend_error == pytest.approx(np.sqrt(weights @ covariance @ weights))


def test_absent_rows_are_gaps():
    dh, variances = wandering_series()
    dh[[0, -1]] = np.nanmean(dh)
    seen = np.isfinite(dh)
    listed = calibrated_trend(YEARS, dh, variances)
    absent = calibrated_trend(YEARS[seen], dh[seen], variances[seen])
    assert absent.period_sampling_error == pytest.approx(listed.period_sampling_error)
    assert listed.period_sampling_error > 0.5 * listed.period_trend_error


def test_the_sampling_variance_follows_the_weights():
    dh, variances = wandering_series()
    own = calibrated_trend(YEARS, dh, variances).period_sampling_error ** 2
    uneven = period_weights(YEARS, variances + 0 * dh)
    even = period_weights(YEARS, np.ones(60))
    assert sampling_variance(YEARS, dh, variances) == pytest.approx(own)
    assert sampling_variance(YEARS, dh, variances, (uneven + even) / 2) == pytest.approx(own / 4)
    with pytest.raises(InputError, match="differ in shape"):
        sampling_variance(YEARS, dh, variances, even[1:])


@pytest.mark.parametrize(
    ("step", "sampling", "stated"),
    [(0, UNEVEN, 1), (0.1, UNEVEN, 1), (0, "complete", 0), (0.03, "complete", 0), (0.03, "complete", 0.2)],
)
def test_period_intervals_hold(step, sampling, stated):
    heights = random_walk(YEARS, step, 400, seed=3)
    dh, variances = measured(heights, sampling, np.random.default_rng(4))
    scores = rate_scores(calibrated_trends(YEARS, dh, stated**2 * variances), YEARS, heights, 0)
    assert 0.9 <= scores["period_coverage"] <= 0.985
    assert 0.8 < scores["period_ratio"] < 1.25


@pytest.mark.parametrize(
    ("columns", "error"),
    [
        ({"time": [2010.0, 2012], "dh": [1, 0], "dh_error": [0.3, 0.4]}, 0.25),
        ({"time": [2010.0, 2012], "dh": [0, -1], "dh_error": [0, 0.5]}, 0.25),
        ({"time": [2010.0, 2011, 2012], "dh": [2, 1.2, 1], "dh_error": 0.2}, 0.2 / 2**0.5),
        ({"time": [2010.0, 2011, 2012], "dh": [2, 1.2, 1]}, 0.03**0.5 * 12.706 / 1.96),
        ({"time": [2010.0, 2012], "dh": [2, 1]}, np.nan),
    ],
)
def test_two_or_three_epochs_give_the_period_rate_alone(columns, error):
    with pytest.warns(UserWarning) as caught:
        result = firnline.ar_trend(pd.DataFrame(columns))
    assert any("seasonal change between the epochs is in it" in str(warning.message) for warning in caught)
    assert (result.period_trend, result.period_trend_error) == pytest.approx((-0.5, error), rel=2e-3, nan_ok=True)
    assert np.isnan([result.trend, result.trend_error]).all()
    assert repr(result).startswith("<TrendResult: -0.5")
    assert firnline.quicklook(result).axes


def test_one_epoch_is_refused():
    with pytest.raises(UnsuitedInput, match="at least 2 epochs"):
        firnline.ar_trend(pd.DataFrame({"time": [2010.0, 2010.0], "dh": [0.5, 1]}))
