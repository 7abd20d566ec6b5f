from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest

from firnline.change.epochs import epoch_means
from firnline.change.network.adjustment import adjust
from firnline.change.series import monthly_change, network_of, seasonal_change
from firnline.errors import DataWarning, InputError, UnsuitedInput
from firnline.geostat.noise import noise_map
from firnline.points import reproject
from firnline.selection import Selection
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import GEOSAT_GEODETIC, ground_tracks
from firnline.simulate.surfaces import plane
from firnline.simulate.survey import Truth, measure, steady_change
from firnline.times import to_years
from firnline.validation.split_half import split_half

CENTRE, BOX = box_around(77, -70, "EPSG:3031", 40e3, 40e3)
TRUTH = Truth(plane(CENTRE, 2000, (0.003, 0)), steady_change(-0.5), 0.2, 0.05, direction_bias=0.2)


@cache
def survey():
    return measure(ground_tracks(GEOSAT_GEODETIC, BOX, "EPSG:3031", "2000-01-01", 730), TRUTH)


def planted(series):
    true = epoch_means(survey()["time"], -0.5 * to_years(survey()["time"]), series.edges)
    return true - true[0]


@pytest.mark.parametrize(("method", "rows"), [(monthly_change, 24), (seasonal_change, 8)])
def test_both_columns_give_the_planted_change(method, rows):
    series = method(survey())
    table = series.table
    assert list(table) == ["time", "dh", "dh_error", "dh_paper", "dh_paper_error", "anomaly", "anomaly_error"]
    assert len(table) == rows
    for column in ("dh", "dh_paper"):
        assert np.sqrt(np.mean((table[column] - planted(series)) ** 2)) < 0.1
    np.testing.assert_allclose(series.covariance_table.set_index("time").to_numpy().diagonal(), table["dh_error"] ** 2)
    assert series.warnings == []
    assert series.summary["method"] == "crossovers"


def test_first_months_without_crossovers_are_empty_and_reported():
    points = survey()
    lone = points[points["track"] == points["track"][0]]
    early = lone.assign(x=lone["x"] + 1e5, time=lone["time"] - pd.Timedelta(days=50), track=-1)
    series = monthly_change(pd.concat([early, points], ignore_index=True))
    assert series.table.iloc[:2, 1:].isna().all(axis=None)
    assert (series.table.iloc[2, 1:5] == 0).all()
    assert "2 of 26, starting on 1999-11-01, 1999-12-01" in series.warnings[0]


def test_seasons_with_one_kind_of_crossover_still_have_the_adjusted_series():
    series = seasonal_change(survey()[survey()["ascending"] == (survey()["time"] < "2000-12-26")], start="2000")
    assert np.isfinite(series.fit.dh).all()
    assert "cannot be told from real change" in series.warnings[0]
    assert "published method gives no series" in series.warnings[1]


def test_seasons_do_without_a_noise_map():
    lengths = survey().groupby([survey()["time"].dt.year, "ascending", "track"]).size().sort_values(kind="stable")
    longest = lengths.groupby(["time", "ascending"]).tail(3).index.get_level_values("track")
    ends = survey()[survey()["track"].isin(longest)].groupby("track").nth([0, -1])
    series = seasonal_change(ends, 366, max_gap=None, start="2000")
    assert "No noise map" in series.remarks[0]
    assert series.paper.dh[1] == pytest.approx(-0.5, abs=0.4)


def test_unsuited_points_are_refused_by_cause():
    points = survey()
    one_pass = points[points["track"] == points[points["ascending"]]["track"].mode()[0]]
    elsewhere = one_pass.assign(x=one_pass["x"] + 2e5, time=one_pass["time"] + pd.Timedelta(days=99), track=10**6)
    with pytest.raises(UnsuitedInput, match="all passes are ascending, and too little ground was measured in two"):
        monthly_change(pd.concat([one_pass, elsewhere], ignore_index=True))
    with pytest.raises(UnsuitedInput, match="too short"):
        seasonal_change(points, 1000)
    with pytest.raises(UnsuitedInput, match="raise max_gap"):
        network_of(points, max_gap=10)
    with pytest.raises(InputError, match="backscatter column"):
        monthly_change(points, correct_backscatter=True)
    with pytest.raises(UnsuitedInput, match="does not vary"):
        monthly_change(points.assign(backscatter=9.0), correct_backscatter=True)


def test_the_backscatter_correction_removes_a_false_cycle_and_trend():
    points, rng = survey(), np.random.default_rng(0)
    years = to_years(points["time"]) - 2000
    power = np.sin(2 * np.pi * years) + 0.5 * years
    measured = np.where(rng.uniform(size=len(points)) < 0.02, np.nan, 10 + power + rng.normal(0, 0.3, len(points)))
    series = monthly_change(points.assign(h=points["h"] - 0.3 * power, backscatter=measured), correct_backscatter=True)
    found = series.backscatter
    assert found.sensitivity == pytest.approx(-0.3, abs=3 * found.error)
    assert found.error < 0.03
    assert series.warnings == []
    assert np.std(series.fit.dh - planted(series)) < 0.05 < 0.15 < np.std(found.before.dh - planted(series))


def test_backscatter_that_is_mostly_noise_is_reported():
    power = np.random.default_rng(0).normal(10, 1, len(survey()))
    series = monthly_change(survey().assign(backscatter=power), correct_backscatter=True)
    assert "Noise makes up" in series.warnings[0]


def test_split_halves_agree_with_errors_that_hold_and_expose_those_that_do_not(monkeypatch):
    series = monthly_change(survey())
    assert split_half(series.network, series.edges, 4).ratio == pytest.approx(1, abs=0.25)
    with pytest.raises(UnsuitedInput, match="too few for the split-half"):
        split_half(series.network.take(np.arange(3)), series.edges)
    monkeypatch.setattr("firnline.validation.split_half.adjust", partial(adjust, variances={"": (0.01, 0)}))
    assert split_half(series.network, series.edges, 4).ratio > 1.8


@pytest.mark.parametrize(("name", "limit"), [("SubglacialLakeMercer", 0.237), ("Mac2", 0.171)])
@pytest.mark.parametrize("splits", [1, pytest.param(8, marks=pytest.mark.slow)])
def test_lakes_follow_the_published_series_with_errors_that_hold(lake, name, limit, splits):
    points, outline, published = lake(name)
    series = monthly_change(Selection(outline).apply(points)[0], outline=outline)
    table = series.table
    theirs = pd.Series(np.interp(to_years(table["time"]), *published.T, left=np.nan, right=np.nan))
    misfit = (table["dh"].rolling(3, center=True, min_periods=1).mean() - theirs).std(ddof=0)
    ours, paper = table["dh"].corr(theirs), table["dh_paper"].corr(theirs)
    ratio = split_half(series.network, series.edges, splits, area=series.area).ratio
    print(f"\n{name}: {misfit:.3f} m RMS; correlation {ours:.2f}, as published {paper:.2f}; split-half {ratio:.2f}")
    assert misfit < limit
    assert 0.7 < ratio < 1.4
    assert name == "Mac2" or min(ours, paper) > 0.9


def untidy(points):
    """Shuffled, with a time zone and other names, and with nothing but positions, times and heights."""
    table = pd.DataFrame(
        {
            "latitude": points["lat"],
            "longitude": points["lon"],
            "time": points["time"].dt.tz_localize("UTC").dt.tz_convert("Australia/Hobart"),
            "h": points["h"],
        }
    )
    return table.sample(frac=1, random_state=0)


@pytest.mark.parametrize("method", [monthly_change, seasonal_change])
def test_an_untidy_table_gives_the_same_series(method):
    table = untidy(survey())
    untouched = table.copy()
    pd.testing.assert_frame_equal(method(table).table, method(survey()).table, atol=1e-5)
    pd.testing.assert_frame_equal(table, untouched)


def test_an_untidy_table_gives_the_same_network():
    np.testing.assert_allclose(network_of(untidy(survey())).difference, network_of(survey()).difference, atol=1e-6)


def test_rows_with_no_height_are_dropped_with_a_warning():
    missing = survey().index % 50 == 0
    with pytest.warns(DataWarning):
        series = monthly_change(survey().assign(h=survey()["h"].mask(missing)))
    pd.testing.assert_frame_equal(series.table, monthly_change(survey()[~missing]).table)


def test_a_noise_map_with_y_descending_gives_the_same_weights():
    noise = noise_map(survey())
    upright = seasonal_change(survey(), noise=noise)
    flipped = seasonal_change(survey(), noise=noise.isel(y=slice(None, None, -1)))
    np.testing.assert_array_equal(flipped.paper.error, upright.paper.error)


def test_a_noise_map_in_another_projection_is_refused():
    noise = noise_map(reproject(survey(), "EPSG:3976"))
    with pytest.raises(InputError, match="noise map is in EPSG:3976 and the points are in EPSG:3031"):
        seasonal_change(survey(), noise=noise)


def test_a_poor_first_month_spoils_neither_the_anomalies_nor_the_headline():
    good = monthly_change(survey())
    later = np.arange(len(good.fit.dh)) > 0
    fit = replace(good.fit, dh=good.fit.dh + 3.6 * later, covariance=good.covariance + 2.0**2 * np.outer(later, later))
    poor = replace(good, fit=fit)
    assert poor.summary["change"] == pytest.approx(good.summary["change"] + 3.6)
    assert (poor.table["anomaly_error"][1:] < 1.2 * good.table["anomaly_error"][1:]).all()
    assert poor.table["anomaly_error"][0] == pytest.approx(2, abs=0.05)
    np.testing.assert_allclose(poor.table["anomaly"][1:], good.table["anomaly"][1:], atol=0.03)
    for name in ("period_trend", "last_year_minus_first"):
        assert poor.summary[name] == pytest.approx(-0.5, abs=0.05)
        assert poor.summary[f"{name}_error"] < 0.05
    assert poor.summary["smoothed_highest"] - poor.summary["smoothed_lowest"] == pytest.approx(23 / 24, abs=0.1)


def test_anomalies_are_the_series_less_its_plain_mean():
    series = monthly_change(survey())
    table = series.table
    centring = np.eye(len(table)) - 1 / len(table)
    np.testing.assert_allclose(table["anomaly"], table["dh"] - table["dh"].mean(), atol=1e-12)
    np.testing.assert_allclose(table["anomaly_error"] ** 2, np.diag(centring @ series.covariance @ centring))
