import numpy as np
import pytest
from statsmodels.regression.linear_model import GLSAR, OLS
from statsmodels.tsa.ar_model import AutoReg

from firnline.change.published.ferguson_rivals import weighted_trends
from firnline.change.published.ferguson_trend import ar_trends
from firnline.errors import InputError
from firnline.simulate.series import seasonal_series
from firnline.times import from_years


def steps_1_to_4(design, y, gaps, order, first):
    """One order by statsmodels, fitted from month `first`."""
    y = y.copy()
    for _ in range(50):
        line = OLS(y, design).fit()
        residuals = line.resid.copy()
        phi = AutoReg(residuals, order, trend="n", hold_back=first).fit().params
        for i in gaps[gaps < order][::-1]:
            residuals[i] = phi @ residuals[i + 1 : i + 1 + order]
        for i in gaps[gaps >= order]:
            residuals[i] = phi @ residuals[i - order : i][::-1]
        old, y = y, line.fittedvalues + residuals
        if not gaps.size or np.mean(np.abs(1 - old[gaps] / y[gaps])) < 0.02:
            break
    return GLSAR(y[first - order :], design[first - order :], rho=phi).fit()


def by_statsmodels(years, dh, error):
    gaps, known = np.flatnonzero(np.isnan(dh)), np.isfinite(dh)
    design, y = np.c_[1 / error, years / error], dh / error
    for column in design.T:
        column[gaps] = np.polyval(np.polyfit(years[known], column[known], 2), years[gaps])
    design[gaps, 0] = np.maximum(design[gaps, 0], design[known, 0].min())
    y[gaps] = OLS(y[known], design[known]).fit().predict(design[gaps])
    m = len(y) - 12
    aic = [m * np.log((m - 2) / m * steps_1_to_4(design, y, gaps, M, 12).scale) + 2 * (M + 2) for M in range(1, 13)]
    order = int(np.argmin(aic)) + 1
    fit = steps_1_to_4(design, y, gaps, order, order)
    return fit.params[1], fit.bse[1], order


@pytest.mark.parametrize(("months", "gaps"), [(60, []), (120, []), (60, [21, 22, 40]), (66, [1, 2, 9, 30, 64])])
def test_the_steps_agree_with_statsmodels(months, gaps):
    series = seasonal_series(4, months, rate=-0.05, red_noise=0.02, phi=0.6, seed=months + len(gaps))
    series.dh[:, gaps] = np.nan
    ours = ar_trends(series.years, series.dh, series.dh_error)
    theirs = [by_statsmodels(series.years, dh, series.dh_error) for dh in series.dh]
    np.testing.assert_allclose(np.c_[ours.trend, ours.trend_error, ours.order], theirs, rtol=1e-8)


def test_filled_gaps_follow_the_cycle_also_at_the_start():
    years, gaps = np.arange(60) / 12, [1, 3, 20, 21, 45]
    truth = 3 - 0.1 * years + 0.3 * np.sin(2 * np.pi * years + 1)
    dh = truth + np.random.default_rng(0).normal(0, 0.01, 60)
    dh[gaps] = np.nan
    result = ar_trends(years, dh - 3, 0.01)
    assert np.abs(result.filled[0] + 3 - truth).max() < 0.05
    assert np.isnan(dh[gaps]).all()


def test_without_the_reverse_pass_an_early_gap_truncates():
    series = seasonal_series(1)
    series.dh[0, 1] = np.nan
    result = ar_trends(series.years, series.dh, series.dh_error, reverse=False)
    rest = ar_trends(series.years[2:], series.dh[:, 2:], series.dh_error[2:])
    assert np.isnan(result.filled[0, :2]).all()
    assert result.trend == pytest.approx(rest.trend)


def test_truncation_keeps_half_of_the_data():
    series = seasonal_series(50, gaps=0.2)
    result = ar_trends(series.years, series.dh, series.dh_error, reverse=False)
    used = np.isfinite(result.residuals + series.dh).sum(axis=1)
    assert (used >= np.isfinite(series.dh).sum(axis=1) // 2).all()


def test_missing_ends_are_trimmed_and_thin_rows_get_no_fit():
    series = seasonal_series(3, 80)
    series.dh[0, :5] = series.dh[0, -3:] = series.dh[1] = series.dh[2, 12:] = np.nan
    result = ar_trends(series.years, series.dh, series.dh_error)
    inner = ar_trends(series.years[5:-3], series.dh[0, 5:-3], series.dh_error[5:-3])
    assert result.trend[0] == pytest.approx(inner.trend[0])
    assert result.order[1:].tolist() == [0, 0]
    assert np.isnan(result.trend[1:]).all()
    assert np.isnan(result.filled[1:]).all()


@pytest.mark.parametrize("amplitude", [0, 0.2])
def test_a_noise_free_series(amplitude):
    years = np.arange(60) / 12
    result = ar_trends(years, amplitude * np.sin(2 * np.pi * years + 1) - 0.1 * years, 0.05)
    assert result.trend[0] == pytest.approx(-0.1, abs=0.002)


def test_a_steady_cycle_with_little_noise_is_the_methods_weak_spot():
    years = np.arange(60) / 12
    dh = 0.2 * np.sin(2 * np.pi * years) + np.random.default_rng(0).normal(0, 0.02, (500, 60))
    ar, (sinusoidal, _) = ar_trends(years, dh, 0.02), weighted_trends(years, dh, 0.02, harmonics=1)
    print(f"spread of the trends: AR {ar.trend.std():.3f}, sinusoidal {sinusoidal.std():.3f} m/yr")
    assert ar.trend.std() > 5 * sinusoidal.std()
    assert np.mean(np.abs(ar.trend) < 1.96 * ar.trend_error) > 0.9


def test_order_zero_is_refused():
    with pytest.raises(InputError, match="max_order"):
        ar_trends(np.arange(60) / 12, np.zeros(60), 1, max_order=0)


def test_datetimes_give_the_trends_of_their_years():
    series = seasonal_series(3, rate=0.1, gaps=0.1)
    times = from_years(2000 + series.years)
    data = (series.dh, series.dh_error)
    np.testing.assert_allclose(ar_trends(times, *data).trend, ar_trends(series.years, *data).trend, rtol=1e-6)
    np.testing.assert_allclose(weighted_trends(times, *data, 1), weighted_trends(series.years, *data, 1), rtol=1e-6)


def test_shuffled_months_are_refused():
    years = np.random.default_rng(0).permutation(60) / 12
    with pytest.raises(InputError, match="sort the series by time"):
        ar_trends(years, 0.1 * years, 1)
