"""A series as the mean over its area, from any geometry. Slow tests use seeds that the model was not tuned on."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely

import firnline
from firnline.change.epochs import middles, month_edges
from firnline.change.network.adjustment import adjust
from firnline.change.regional.anomaly import smoothed_anomaly
from firnline.change.regional.area import area_of
from firnline.change.seasonal_terms import RATE, resolved_terms, seasonal_design
from firnline.change.series import monthly_change, seasonal_change
from firnline.errors import DataWarning
from firnline.report.series import headline
from firnline.simulate.examples import box_around
from firnline.simulate.laser import laser_survey
from firnline.simulate.orbits import CRYOSAT_2, ERS_35_DAY, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure
from firnline.simulate.terrain import flawed_dem, rough_terrain
from firnline.times import to_years
from firnline.validation.split_half import split_half_of_points

SOUTH = "EPSG:3031"


def steady(years):
    return -0.3 * (years - 2010) + 0.1 * np.sin(2 * np.pi * years)


def thinning(years):
    return -2 * (years - 2010)


def peaks(years):
    """A lake that fills by 4 m in three months and drains as fast, every 1.2 years."""
    return 4 * np.maximum(0, 1 - np.abs((years - 2010) % 1.2 - 0.6) / 0.25)


@cache
def tracks(orbit, latitude, size, seed):
    centre, box = box_around(77, latitude, SOUTH, size, size)
    return centre, box, ground_tracks(orbit, box, SOUTH, "2010-01-01", 1096, seed=seed)


def radar(seed, course, orbit=ERS_35_DAY, latitude=-71.5, size=60e3, bowl=False, ascending=False):
    """Points, their outline, and its true mean change as a function of years. A bowl's west is thinly sampled."""
    rng = np.random.default_rng(seed)
    centre, box, nadir = tracks(orbit, latitude, size, seed // 10)
    if ascending:
        nadir = nadir[nadir["ascending"]]
    if bowl and orbit is CRYOSAT_2:
        nadir = nadir[(nadir["x"] > centre[0]) | (nadir["track"] % 3 == 0)]
    middle = centre + rng.normal(0, size / 10, 2)
    width = size / 5 if bowl else np.inf

    def shape(x, y):
        return np.exp(-0.5 * (np.hypot(x - middle[0], y - middle[1]) / width) ** 2)

    surface = combined(plane(centre, 2000, (-0.003, 0.001)), undulations(3, 20e3, seed=seed))
    truth = Truth(surface, lambda x, y, years: shape(x, y) * course(years), 0.3, 0.1, 0.2, 0.02, 10, 0.1)
    x, y = np.meshgrid(np.linspace(box[0], box[2], 200), np.linspace(box[1], box[3], 200))
    mean_shape = shape(x, y).mean()
    return measure(nadir.reset_index(drop=True), truth, rng), shapely.box(*box), lambda t: mean_shape * course(t)


def radar_series(seed, course, **setting):
    points, outline, true_mean = radar(seed, course, **setting)
    series = monthly_change(points, outline=outline)
    return series, true_mean(to_years(middles(series.edges)))


def laser_series(seed, dem=False, **setting):
    """Six beams over rough terrain, with clouds and blunders, and thinning that follows elevation."""
    terrain = rough_terrain(seed=seed)
    points, truth = laser_survey(terrain, step=80, seed=seed, **{"both_directions": False} | setting)
    series = firnline.monthly_series(points, dem=flawed_dem(terrain, seed=seed) if dem else None)
    mean_rate = truth.rate(series.area.x, series.area.y) @ series.area.share
    return series, mean_rate * to_years(middles(series.edges))


def misses(series, true):
    """Of the anomalies, in metres."""
    miss = (series.table["anomaly"] - true).dropna()
    return miss - miss.mean()


def rate_miss(series, true):
    with_data = np.flatnonzero(np.isfinite(series.fit.dh))
    period = slice(with_data[0], with_data[-1] + 1)
    years = to_years(middles(series.edges))[period]
    design = seasonal_design(years - years[0])[:, resolved_terms(years)]
    return series.period_rate.value - np.linalg.lstsq(design, true[period])[0][RATE]


def test_ascending_passes_alone_give_the_planted_trend():
    points, _, true_mean = radar(0, steady, ascending=True)
    series = monthly_change(points)
    assert series.summary["method"] == "surface_fit"
    assert "Since all passes are ascending" in series.remarks[0]
    assert series.warnings == []
    assert series.table[["dh_paper", "dh_paper_error"]].isna().all(axis=None)
    assert np.linalg.eigvalsh(series.covariance[1:, 1:]).min() > 0
    assert misses(series, true_mean(to_years(series.table["time"]))).std() < 0.1
    trend = firnline.ar_trend(series)
    assert trend.trend == pytest.approx(-0.3, abs=0.03)
    assert series.period_rate == pytest.approx((-0.3, 0.015), abs=0.025)
    assert seasonal_change(points).period_rate.value == pytest.approx(-0.3, abs=0.03)


def test_the_surface_fit_takes_out_a_missions_offset_and_backscatter():
    points, _, _ = radar(1, steady, ascending=True)
    years = to_years(points["time"])
    is_new = (years > 2012) | ((years > 2011) & (points.groupby("track").ngroup() % 2 == 0))
    power = np.cos(2 * np.pi * years) + 0.5 * (years - 2010)
    points = points.assign(h=points["h"] + 1.5 * is_new - 0.4 * power, backscatter=10 + power)
    series = monthly_change(points.assign(mission=np.where(is_new, "new", "old")), correct_backscatter=True)
    assert series.fit.offsets["new"][0] == pytest.approx(1.5, abs=0.15)
    assert series.backscatter.sensitivity == pytest.approx(-0.4, abs=0.06)
    assert series.period_rate.value == pytest.approx(-0.3, abs=0.1)


@pytest.mark.parametrize("course", [thinning, peaks])
def test_an_unevenly_sampled_bowl_gives_its_area_mean(course):
    series, true = radar_series(0, course, orbit=CRYOSAT_2, latitude=-82, size=20e3, bowl=True)
    where_sampled = np.nanstd(adjust(series.network, series.edges).dh - true)
    miss = misses(series, true)
    assert series.method == "crossovers"
    assert miss.std() < min(0.15, 0.8 * where_sampled)
    assert (miss / series.table["anomaly_error"]).std() == pytest.approx(1, abs=0.4)


def test_the_outline_sets_the_area_and_ground_out_of_reach_is_reported():
    points, outline, _ = radar(0, steady)
    left, bottom, right, top = outline.bounds
    assert area_of(points).kind == "span"
    assert area_of(points, outline).size == pytest.approx(60e3**2, rel=0.02)
    with pytest.warns(DataWarning, match=r"[78]\d% of the outline lies more than 30 km from any height"):
        series = firnline.monthly_series(points, region=shapely.box(left, bottom, right + 300e3, top), end="2010")
    assert series.summary["mean_over"] == "outline"


def test_two_distant_sites_do_not_span_the_ground_between():
    points, _, _ = radar(0, steady)
    both = pd.concat([points, points.assign(x=points["x"] + 300e3, track=points["track"] + 10**6)])
    both.attrs = points.attrs
    assert area_of(both).size == pytest.approx(2 * area_of(points).size, rel=0.2)


def test_two_overflights_keep_a_large_loss_and_ignore_cloud_tops():
    """An outlet loses 80 m. Clouds hide it in some surveys, and the series then speaks of the rest of the line."""
    planted = []
    for seed in range(1, 5):
        terrain = rough_terrain(seed=seed)

        def outlet(x, y, years, middle=float(terrain["y"].mean())):  # noqa: B008
            return -320 * years * np.exp(-(((y - middle) / 2500) ** 2))

        setting = {"tracks": 1, "cycles": 2, "both_directions": False, "rate": 0, "cloud_tops": 0.1}
        points, _ = laser_survey(terrain, change=outlet, seed=seed, **setting)
        series = monthly_change(points)
        planted.append(outlet(series.area.x, series.area.y, np.ptp(to_years(points["time"]))) @ series.area.share)
        assert series.summary["change"] == pytest.approx(planted[-1], rel=0.1, abs=0.5)
        assert "% of it that was measured twice" in headline(series, "month")
    assert min(planted) < -20


def test_tracks_that_never_share_a_month_make_one_series():
    series, true = laser_series(0)
    assert series.surface.sets == 2
    assert series.table["dh"].count() >= 22
    assert abs(rate_miss(series, true)) < 0.05
    assert misses(series, true).std() < 0.2


@pytest.mark.filterwarnings("ignore::firnline.errors.DataWarning")
def test_a_dem_serves_beams_that_lie_far_off_their_tracks():
    series, true = laser_series(0, dem=True, pointing=1000)
    assert sum(series.dem_dropped.values()) > 0
    assert abs(rate_miss(series, true)) < 0.15


def test_crossovers_at_one_place_give_way_to_the_surface_fit():
    points, _, _ = radar(0, steady)
    crossover = firnline.crossovers(points).iloc[0]
    on_two_lines = np.zeros(len(points), bool)
    for side in ("asc", "desc"):
        one_pass = points[points["track"] == crossover[f"track_{side}"]]
        is_near = shapely.contains_xy(shapely.LineString(one_pass[["x", "y"]]).buffer(2000), points["x"], points["y"])
        on_two_lines |= is_near & (points["ascending"] == (side == "asc"))
    series = monthly_change(points[on_two_lines].reset_index(drop=True))
    assert "one or two places" in series.remarks[0]
    assert series.period_rate.value == pytest.approx(-0.3, abs=0.05)


def test_lone_passes_far_apart_are_warned_of():
    series, _ = radar_series(0, steady, orbit=CRYOSAT_2, size=30e3, ascending=True)
    assert "relief between them can look like change" in series.warnings[0]


def test_the_split_half_check_does_without_crossovers():
    points, _, _ = radar(0, steady, size=100e3, ascending=True)
    points = points[points["time"] < "2011-07"]
    check = split_half_of_points(points, month_edges(points["time"]), splits=2)
    assert (check.method, check.dealt) == ("surface_fit", "passes")
    assert 0.6 < check.ratio < 1.4

    points, _ = laser_survey(rough_terrain(), tracks=1, cycles=4, step=80, both_directions=False)
    check = split_half_of_points(points, month_edges(points["time"]), splits=2)
    assert check.dealt == "ground"
    assert check.ratio < 2


@pytest.mark.parametrize("course", [steady, peaks])
def test_the_smoothed_curve_beats_the_values_and_its_band_holds(course):
    rng = np.random.default_rng(0)
    years = 2010 + np.arange(60) / 12
    true = course(years) - course(years).mean()
    curves = [smoothed_anomaly(years, true + rng.normal(0, 0.4, 60), 0.4**2 * np.eye(60)) for _ in range(20)]
    value, error = np.swapaxes(curves, 0, 1)
    assert np.std(value - true) < (0.15 if course is steady else 0.39)
    assert 0.9 < np.mean(np.abs(value - true) < 1.96 * error) < 0.995


@pytest.mark.filterwarnings("ignore::firnline.errors.DataWarning")
def test_two_atl06_granules_keep_the_outlet_glaciers_loss(real_data):
    """Segment by segment, the median change is −4.7 m and the lower quartile −38 m."""
    series = firnline.monthly_series(sorted((real_data / "icesat2").glob("*_0627*.h5")))
    print("\n" + headline(series, "month"))
    assert -25 < series.summary["change"] < -18
    assert series.summary["change_error"] < 2
    assert series.summary["mean_over"] == "line"


@pytest.mark.filterwarnings("ignore::firnline.errors.DataWarning")
def test_atl11_is_not_harmed_by_its_cloud_tops(real_data):
    """Cycle 10 minus cycle 6 has a median of −0.33 m, and 8% of the heights are over 100 m off."""
    series = firnline.monthly_series(next((real_data / "icesat2").glob("*ATL11*.h5")))
    print("\n" + headline(series, "month"))
    anomaly = series.table.set_index("time")["anomaly"].dropna()
    assert len(anomaly) == 7
    assert anomaly.abs().max() < 1
    assert anomaly["2021-03"].item() - anomaly["2020-03"].item() == pytest.approx(-0.33, abs=0.3)


POLAR = {"orbit": CRYOSAT_2, "latitude": -82, "size": 20e3, "bowl": True}
CASES = {
    "ERS, ascending": lambda seed: radar_series(seed, steady, ascending=True),
    "six beams, ascending": laser_series,
    "thinning bowl, ERS": lambda seed: radar_series(seed, thinning, bowl=True),
    "thinning bowl, CryoSat-2": lambda seed: radar_series(seed, thinning, **POLAR),
    "lake with peaks, CryoSat-2": lambda seed: radar_series(seed, peaks, **POLAR),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_intervals_of_the_area_mean_hold(case, request):
    if case == "thinning bowl, ERS":
        reason = "too wide: the few places where ERS tracks cross cannot show that the bowl is smooth between them"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    surveys = [CASES[case](seed) for seed in range(1000, 1020)]
    miss = pd.concat([misses(series, true) for series, true in surveys]).to_numpy()
    error = pd.concat([series.table["anomaly_error"].dropna() for series, _ in surveys]).to_numpy()
    rate_misses = np.array([rate_miss(series, true) for series, true in surveys])
    rate_errors = np.array([series.period_rate.error for series, _ in surveys])
    held = np.mean(np.abs(miss) < 1.96 * error)
    rates_held = np.sum(np.abs(rate_misses) < 1.96 * rate_errors)
    print(
        f"\n{case}: anomalies {held:.1%}, RMS {rms(miss):.3f} m, stated {rms(error):.3f}; "
        f"rates {rates_held} of 20, RMS {rms(rate_misses):.4f} m/yr, stated {rms(rate_errors):.4f}"
    )
    assert 0.9 <= held <= 0.99
    assert rates_held >= 17


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
