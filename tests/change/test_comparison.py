import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox

from firnline.change.published.ferguson_rivals import weighted_trends
from firnline.change.published.ferguson_trend import ar_trends
from firnline.change.trend.calibrated import calibrated_trend
from firnline.change.trend.comparison import autocorrelation, compare_trends, stated_variances
from firnline.io import read_series, write_product
from firnline.simulate.series import seasonal_series
from firnline.times import from_years, to_years

SERIES = seasonal_series(1, rate=-0.05)


def monthly(freq="MS"):
    time = pd.date_range("1995-06", periods=60, freq=freq)
    return pd.DataFrame({"time": time, "dh": SERIES.dh[0], "dh_error": SERIES.dh_error})


def compare(table):
    return compare_trends(table, stated_variances(table))


@pytest.mark.parametrize("freq", ["MS", "ME"])
def test_absent_and_shuffled_rows_become_gaps_between_months(freq):
    table = monthly(freq)
    result = compare(table.drop([7, 30]).sample(frac=1, random_state=0))
    direct = ar_trends(to_years(table["time"]), table["dh"].mask(table.index.isin([7, 30])), table["dh_error"])
    assert result.months.index[result.months["dh"].isna()].tolist() == [7, 30]
    assert result.rates["paper_trend"] == pytest.approx(direct.trend[0], abs=1e-5)
    assert result.warnings == []


def test_the_ar_model_whitens_the_residuals():
    months = compare(monthly()).months
    assert autocorrelation(months["wls_residual"], 1)[1] > 0.6
    assert abs(autocorrelation(months["ar_residual"], 1)[1]) < 0.25


def test_a_saved_series_gives_nearly_the_trend_of_its_covariance(tmp_path):
    table = monthly()
    table["dh"] -= table["dh"][0]
    table["dh_error"] = np.r_[0, np.hypot(SERIES.dh_error[1:], 0.08)]
    table.loc[[5, 6], ["dh", "dh_error"]] = np.nan
    write_product(table.assign(dh_paper=1.0, dh_paper_error=1.0), tmp_path / "series.csv")
    result = compare(read_series(tmp_path / "series.csv").table)
    exact = calibrated_trend(to_years(table["time"]), table["dh"], SERIES.dh_error**2)
    assert result.rates["trend"] == pytest.approx(exact.trend, abs=0.2 * exact.trend_error)
    assert result.rates["trend_error"] == pytest.approx(exact.trend_error, rel=0.15)
    assert result.rates["paper_trend"] == pytest.approx(-0.05, abs=0.02)


def test_an_unsteady_ar_trend_is_reported():
    years, rng = np.arange(60) / 12, np.random.default_rng(0)
    cycles = 0.2 * np.sin(2 * np.pi * years) + rng.normal(0, 0.02, (200, 60))
    strays = cycles[np.abs(ar_trends(years, cycles, 0.02).trend) > 0.1]
    assert len(strays)
    for dh in strays:
        result = compare(pd.DataFrame({"time": from_years(2000 + years), "dh": dh, "dh_error": 0.02}))
        assert "unsteady" in result.warnings[-1]


def test_the_papers_methods_take_the_papers_series():
    table = monthly()
    rates = compare(table.assign(dh_paper=-table["dh"], dh_paper_error=table["dh_error"])).rates
    assert rates["trend"] < 0 < rates["paper_trend"]


@pytest.mark.parametrize("years", [np.arange(20) / 4, np.arange(20.0), np.arange(9) / 12])
def test_without_monthly_data_the_paper_is_left_out_with_a_reason(years):
    result = compare(pd.DataFrame({"time": from_years(2000 + years), "dh": 0.3 * years}))
    assert result.rates["trend"] == pytest.approx(0.3)
    assert (result.order, result.months) == (None, None)
    assert result.ljung_box == {}
    assert np.isnan(result.rates["paper_trend"])
    assert "does not apply: it needs" in result.warnings[-1]


def test_daily_values_are_averaged_to_months():
    years = np.arange(1826) / 365.25
    dh = 0.1 * years + 0.2 * np.sin(2 * np.pi * years) + np.random.default_rng(0).normal(0, 0.1, years.size)
    result = compare(pd.DataFrame({"time": from_years(2000 + years), "dh": dh}))
    assert len(result.months) in (60, 61)
    assert result.months["dh"].mean() == pytest.approx(dh.mean(), abs=0.005)
    assert result.rates["trend"] == pytest.approx(0.1, abs=0.01)
    assert result.rates["paper_trend"] == pytest.approx(0.1, abs=1.96 * result.rates["paper_trend_error"])


def test_grace_gives_the_published_rate(real_data):
    result = compare(read_series(real_data / "grace").table)
    print({name: round(value, 2) for name, value in result.rates.items()})
    assert result.rates["semiannual_trend"] == pytest.approx(-285.92, abs=0.5)
    assert result.rates["period_trend"] == pytest.approx(-285.92, abs=0.5)
    assert result.rates["period_trend_error"] < 5
    assert result.rates["trend"] == pytest.approx(-285.92, abs=min(1.96 * result.rates["trend_error"], 40))
    assert result.order


def test_the_rival_fits_equal_those_of_the_batch():
    table = monthly().drop([7, 30])
    rates = compare(table).rates
    for harmonics, method in enumerate(["wls_trend", "sinusoidal_trend", "semiannual_trend"]):
        rate, error = weighted_trends(table["time"], table["dh"], table["dh_error"], harmonics)
        assert rates[method] == pytest.approx(rate[0])
        assert rates[f"{method}_error"] == pytest.approx(error[0])


def test_ljung_box_flags_the_cycle_that_wls_leaves():
    result = compare(monthly())
    ar_residuals = result.months["ar_residual"].dropna()
    plain = acorr_ljungbox(ar_residuals, lags=[24], model_df=result.order)["lb_pvalue"].item()
    assert list(result.ljung_box) == ["wls_ljung_box_p", "paper_ljung_box_p"]
    assert result.ljung_box["wls_ljung_box_p"] < 1e-6
    assert result.ljung_box["paper_ljung_box_p"] == pytest.approx(plain)


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_ljung_box_flags_about_one_white_series_in_twenty(gaps):
    comparison = compare(monthly())
    rng = np.random.default_rng(0)
    p_values = []
    for _ in range(400):
        white = np.where(rng.uniform(size=60) < gaps, np.nan, rng.normal(size=60))
        months = pd.DataFrame({"wls_residual": white, "ar_residual": white})
        p_values.append(replace(comparison, months=months).ljung_box["wls_ljung_box_p"])
    flagged = np.mean(np.less(p_values, 0.05))
    print(f"\n{gaps:.0%} gaps: {flagged:.1%} of white series have p < 0.05")
    assert 0.025 < flagged < 0.11


def test_autocorrelation_skips_gaps_and_takes_constant_values():
    assert autocorrelation(pd.Series([3, 1, np.nan, 3, 1]), 9) == pytest.approx([1, -0.5, -0.25, 0.5, -0.25])
    assert autocorrelation(pd.Series([2.0, 2, 2]), 1).tolist() == [0, 0]


def test_times_with_a_zone_give_the_same_comparison():
    table = monthly()
    zoned = table.assign(time=table["time"].dt.tz_localize("UTC").dt.tz_convert("America/Nuuk"))
    assert compare(zoned).rates == compare(table).rates


def test_statsmodels_is_imported_only_when_it_is_used():
    script = "import sys, firnline.change.trend.comparison; assert 'statsmodels' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
