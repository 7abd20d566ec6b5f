from itertools import product

import numpy as np
import pandas as pd
import pytest

from firnline.change.published.ferguson_trend import ar_trends
from firnline.change.series import monthly_change
from firnline.change.trend.calibrated import calibrated_trend, calibrated_trends, learn_prior, trend_or_period_rate
from firnline.errors import InputError, UnsuitedInput
from firnline.selection import in_region
from firnline.simulate.series import seasonal_series
from firnline.simulate.variability import random_walk
from firnline.times import from_years, to_years
from firnline.validation.trend_monte_carlo import trend_scores

YEARS = np.arange(60) / 12


def calibration(years, dh, covariance, prior=None):
    """Coverage, and the mean stated error over the RMS error, of series with no trend."""
    result = calibrated_trends(years, dh, [covariance] * len(dh), prior)
    scores = trend_scores(result["trend"], result["trend_error"])
    return scores["coverage"], scores["stated_error"] / scores["rms_error"]


@pytest.mark.parametrize(("months", "gaps", "red_noise"), [(60, 0, 0), (60, 0.2, 0.05), (120, 0, 0.05)])
def test_intervals_hold(months, gaps, red_noise):
    series = seasonal_series(200, months, gaps=gaps, red_noise=red_noise, phi=0.8)
    coverage, ratio = calibration(series.years, series.dh, series.dh_error**2)
    assert coverage >= 0.9
    # A few years cannot rule out a walk beneath AR(1) noise, so the error allows for one.
    assert ratio <= (4 if red_noise else 3)


@pytest.mark.slow
def test_coverage_table():
    rows, noises = [], [(0, 0), (0.05, 0.5), (0.10, 0.8)]
    for seed, (months, (red, phi), gaps, amplitude) in enumerate(product([60, 120], noises, [0.2], [0.05, 0.25])):
        series = seasonal_series(300, months, amplitude, gaps=gaps, red_noise=red, phi=phi, seed=(1000, seed))
        ar = ar_trends(series.years, series.dh, series.dh_error)
        paper = trend_scores(ar.trend, ar.trend_error)["coverage"]
        rows.append((months, phi, red, *calibration(series.years, series.dh, series.dh_error**2), paper))
    table = pd.DataFrame(rows, columns=["months", "phi", "red_noise", "coverage", "ratio", "paper_coverage"])
    print(f"\n{table.groupby(['months', 'phi', 'red_noise']).agg(['min', 'max']).round(3).to_string()}")
    assert table["coverage"].min() >= 0.9
    assert table.query("red_noise == 0")["ratio"].max() <= 3


@pytest.mark.slow
def test_short_records_and_false_warnings():
    for months in (24, 36):
        series = seasonal_series(1000, months, seed=months)
        print(f"\n{months} months: coverage {calibration(series.years, series.dh, series.dh_error**2)[0]}")
    for red_noise in (0, 0.1):
        series = seasonal_series(400, red_noise=red_noise, phi=0.8, seed=1)
        share = np.mean([not calibrated_trend(series.years, dh, series.dh_error**2).straight for dh in series.dh])
        print(f"red noise {red_noise} m: {share} warn")
        assert share < 0.05


@pytest.mark.parametrize("years", [YEARS, np.arange(4.0), np.arange(10.0), np.arange(20) * 90 / 365.25])
@pytest.mark.parametrize("stated", [None, 0.1])
def test_errors_that_are_missing_or_too_small_are_scaled_up(years, stated):
    dh = np.random.default_rng(0).normal(size=(200, years.size))
    assert calibration(years, dh, stated and np.full(years.size, stated**2))[0] >= 0.9


def test_the_reference_epoch_has_no_effect():
    series = seasonal_series(1, rate=0.1)
    dh, variances = series.dh[0], series.dh_error**2
    relative = np.eye(60) - np.eye(60)[0]
    plain = calibrated_trend(YEARS, dh, variances)
    referred = calibrated_trend(YEARS, relative @ dh, relative * variances @ relative.T)
    assert (referred.trend, referred.trend_error) == pytest.approx((plain.trend, plain.trend_error))
    np.testing.assert_allclose(referred.fit + dh[0], plain.fit, atol=1e-9)


def test_a_correlated_error_enters_the_trends():
    drift = 0.04**2 * np.outer(YEARS, YEARS)
    result = calibrated_trend(YEARS, 0.1 * YEARS, 1e-4 * np.eye(60) + drift)
    assert result.trend_error == pytest.approx(0.04, rel=0.01)


def test_order_units_and_offsets_do_not_matter():
    series, order = seasonal_series(1, rate=0.1, gaps=0.1), np.random.default_rng(0).permutation(60)
    plain = calibrated_trend(YEARS, series.dh[0], series.dh_error**2)
    other = calibrated_trend(1995.3 + YEARS[order], 1e3 * series.dh[0, order] + 3e6, 1e6 * series.dh_error[order] ** 2)
    assert (other.trend, other.trend_error) == pytest.approx((1e3 * plain.trend, 1e3 * plain.trend_error))


@pytest.mark.parametrize("years", [YEARS, np.arange(5.0), np.arange(3650) / 365, np.geomspace(1, 9, 30)])
@pytest.mark.parametrize("rate", [0, -0.3])
def test_a_noise_free_series_comes_back(years, rate):
    result = calibrated_trend(years, rate * (years + np.cos(2 * np.pi * years)))
    assert result.trend == pytest.approx(rate, abs=1e-5)
    assert 0 < result.trend_error < 1e-3
    assert result.straight


def test_a_daily_series_keeps_its_weight_when_averaged():
    years = np.arange(3650) / 365
    white = 1 / (years.std() * 3650**0.5)
    assert white < calibrated_trend(years, 0.1 * years, np.ones(3650)).trend_error < 3 * white


def awkward_rows():
    """Shuffled and repeated times; rows with gaps, short records, a great height, and errors missing or too small."""
    rng = np.random.default_rng(0)
    years = np.append(YEARS, YEARS[[5, 9]])
    variances = rng.uniform(0.01, 0.05, (9, 62)) ** 2
    dh = random_walk(YEARS, 0.1, 9)[:, np.r_[:60, 5, 9]] + rng.normal(0, variances**0.5) + np.sin(2 * np.pi * years)
    dh[rng.random(dh.shape) < 0.2] = np.nan
    dh[0, :20] = np.nan
    dh[1, 9:] = np.nan
    dh[2] += 3000
    variances[3] = 0
    variances[4] /= 100
    variances[5, ::7] = 0
    variances[6, ::3] = np.nan
    dh[7] = np.where(np.isin(np.arange(62), [3, 20, 40]), years**2, np.nan)
    dh[8] = np.where(years == YEARS[5], 1, np.nan)
    order = rng.permutation(62)
    return 2003.2 + years[order], dh[:, order], variances[:, order]


def test_a_batch_equals_its_series():
    years, dh, variances = awkward_rows()
    batch = calibrated_trends(years, dh, variances)
    for row in range(8):
        single = trend_or_period_rate(years, dh[row], variances[row])
        np.testing.assert_allclose(batch.loc[row], [getattr(single, name) for name in batch], rtol=1e-6)
    assert batch.loc[7].isna().tolist() == [True, True, False, False, True]
    assert batch.loc[8].isna().all()


def test_a_batch_takes_every_form_of_covariance_and_a_learnt_prior():
    years, dh, variances = awkward_rows()
    variances[5] = 0.03**2
    mixed = [np.diag(row) if number % 2 else row for number, row in enumerate(variances)]
    mixed[3] = None
    prior = learn_prior(years, dh, variances)
    assert np.count_nonzero(prior) <= 46
    assert prior.sum() == pytest.approx(1)
    np.testing.assert_allclose(learn_prior(years, dh, iter(mixed)), prior, atol=1e-6)
    expected = calibrated_trends(years, dh, variances, prior)
    np.testing.assert_allclose(calibrated_trends(years, dh, iter(mixed), prior), expected, rtol=1e-6)
    assert calibrated_trends(years, []).empty


def test_a_prior_learnt_from_quiet_series_still_allows_for_one_that_wanders():
    rng = np.random.default_rng(0)
    variances = np.full((200, 60), 0.03**2)
    prior = learn_prior(YEARS, rng.normal(0, 0.03, (200, 60)), variances)
    wandering = random_walk(YEARS, 0.5, 200) + rng.normal(0, 0.03, (200, 60))
    assert calibration(YEARS, wandering, variances[0], prior)[0] >= 0.9


@pytest.mark.parametrize("red_noise", [0, 0.05])
def test_a_learnt_prior_fits_the_errors_to_the_batch(red_noise):
    series = seasonal_series(400, amplitude=0, red_noise=red_noise, phi=0.8)
    prior = learn_prior(YEARS, series.dh, [series.dh_error**2] * 400)
    assert 0.8 < calibration(YEARS, series.dh, series.dh_error**2, prior)[1] < 1.25


@pytest.mark.parametrize(
    "departure", [0.1 * (YEARS - 2) ** 2, 1.0 * (YEARS > 3), -4 * np.clip(YEARS - 2, 0, 1), np.sin(2.5 * YEARS)]
)
def test_a_bend_a_step_a_drainage_and_a_swing_are_not_straight(departure):
    series = seasonal_series(10)
    assert not any(calibrated_trend(YEARS, dh + departure, series.dh_error**2).straight for dh in series.dh)


def test_firn_variability_is_straight():
    series = seasonal_series(100, rate=0.5, red_noise=0.05, phi=0.8)
    assert sum(calibrated_trend(YEARS, dh, series.dh_error**2).straight for dh in series.dh) >= 95


def test_lake_mercer_is_not_straight(lake):
    points, outline, published = lake()
    change = monthly_change(points[in_region(points, outline)].reset_index(drop=True))
    assert not calibrated_trend(to_years(change.table["time"]), change.table["dh"], change.covariance).straight
    assert not calibrated_trend(*published.T).straight


def test_bad_input_is_refused():
    with pytest.raises(UnsuitedInput, match="at least 4 epochs; the series has 3"):
        calibrated_trend([0, 1, 2, 2, 3], [0, 1, 2, 3, np.nan])
    with pytest.raises(InputError, match="differ in shape"):
        calibrated_trend(YEARS, YEARS, np.ones(59))


@pytest.mark.parametrize("form", ["array", "zoned", "text"])
def test_datetimes_give_the_trend_of_their_years(form):
    times = from_years(2000 + YEARS)
    if form == "zoned":
        times = pd.Series(times).dt.tz_localize("UTC").dt.tz_convert("Pacific/Auckland")
    if form == "text":
        times = np.datetime_as_string(times, "s").tolist()
    dh = seasonal_series(3, rate=0.1).dh

    result = calibrated_trend(times, dh[0])
    assert result.trend == pytest.approx(0.1, abs=0.03)
    np.testing.assert_allclose(result.fit, calibrated_trend(YEARS, dh[0]).fit, atol=1e-6)
    np.testing.assert_allclose(calibrated_trends(times, dh), calibrated_trends(YEARS, dh), rtol=1e-5, atol=1e-8)
    np.testing.assert_allclose(learn_prior(times, dh), learn_prior(YEARS, dh), atol=1e-6)
