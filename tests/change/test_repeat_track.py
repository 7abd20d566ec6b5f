"""`repeat_track` against planted truths, and against matched segments of real granules."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import firnline
from firnline import io
from firnline.change.repeat_track.estimate import CLOUD_TOP
from firnline.errors import DataWarning, RejectedResult
from firnline.io.store_building import build_store
from firnline.points import make_points
from firnline.projection import NORTH, SOUTH
from firnline.selection import Selection
from firnline.simulate.examples import box_around
from firnline.simulate.laser import laser_survey
from firnline.simulate.orbits import ERS_35_DAY, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure, steady_change
from firnline.simulate.terrain import flawed_dem, rough_terrain
from firnline.times import YEAR, to_years

pytestmark = pytest.mark.filterwarnings("ignore::firnline.errors.DataWarning")

NORTHING = -2e6


def survey(visits, height, beams=(0,), step=20.0, length=8000, noise=0.02):
    """Overflights along y at (year, x), each with its own sampling phase, of height(x, along, year)."""
    rng = np.random.default_rng(0)
    tables = []
    for year, offset in visits:
        for beam in beams:
            along = np.arange(rng.uniform(0, step), length, step)
            x = np.full(len(along), float(offset + beam))
            time = pd.Timestamp("2019") + pd.to_timedelta(year * YEAR + along / 7000, "s")
            h = height(x, along, year) + rng.normal(0, noise, len(along))
            tables.append(pd.DataFrame({"x": x, "y": NORTHING + along, "time": time, "h": h, "beam": beam}))
    return make_points(pd.concat(tables), NORTH)


def flank(x, along, year):
    return 900 + 0.03 * x + 0.03 * along - 1.0 * year


def later(result):
    return result.along_track[result.along_track.duplicated(["x", "y"])]


def test_a_beam_pair_gives_the_slope_from_two_overflights():
    result = firnline.repeat_track(survey([(0, 0), (2, 60)], flank, beams=(-45, 45)))
    assert (result.table["slope_source"] == "beam pair").mean() > 0.98
    assert result.summary["median_dhdt"] == pytest.approx(-1, abs=0.01)
    assert result.summary["typical_dhdt_error"] < 0.05
    rows = result.along_track
    true_height = flank(rows["x"], rows["y"] - NORTHING, to_years(rows["time"]) - to_years("2019-01-01"))
    assert np.median(np.abs(rows["height"] - true_height)) < 0.03


def test_scattered_repeats_give_the_slope():
    visits = zip(np.arange(8) / 2, [0, 150, -120, 60, -160, 130, -40, 90], strict=True)
    result = firnline.repeat_track(survey(visits, flank, step=170, length=20_000))
    assert set(result.table["slope_source"]) == {"repeats"}
    assert result.summary["median_dhdt"] == pytest.approx(-1, abs=0.01)
    assert later(result)["dh_error"].median() < 0.15


@pytest.mark.parametrize("visits", [[(0, 0), (2, 200)], [(year / 2, 50 * year) for year in range(6)]])
def test_the_error_owns_up_to_a_slope_that_passes_for_change(visits):
    """The tracks move 100 m/yr up a slope of 3%, which adds 3 m/yr."""
    with pytest.warns(RejectedResult, match="cannot be told from change"):
        result = firnline.repeat_track(survey(visits, flank))
    assert set(result.table["slope_source"]) == {"prior"}
    assert result.summary["median_dhdt"] == pytest.approx(2, abs=0.05)
    assert 2.5 < result.summary["typical_dhdt_error"] < 4


def test_relief_along_track_does_not_leak_into_change():
    def waves(x, along, year):
        return 500 + 10 * np.sin(along / 60) - year

    result = firnline.repeat_track(survey([(0, 0), (1, 0), (2, 0)], waves, noise=0))
    assert np.percentile(np.abs(result.table["dhdt"] + 1), 98) < 0.005  # a straight line would leave 0.14 m


def test_the_error_holds_what_an_overflight_shares():
    shared = np.random.default_rng(1).normal(0, 0.2, 16)

    def shifted(x, along, year):
        return flank(x, along, year) + shared[round(4 * year)]

    years = np.arange(16) / 4
    result = firnline.repeat_track(survey([(year, 0) for year in years], shifted, beams=(-45, 45), length=2000))
    exact = shared.std(ddof=1) / np.sqrt(np.sum((years - years.mean()) ** 2))
    assert result.summary["typical_dhdt_error"] == pytest.approx(exact, rel=0.3)
    assert later(result)["dh_error"].median() == pytest.approx(np.sqrt(2) * shared.std(), rel=0.3)


@pytest.mark.parametrize("change", [-180, 120])
@pytest.mark.parametrize("years", [[0, 2], [0, 0.5, 1, 1.5, 2]])
def test_large_real_change_is_kept(change, years):
    def surge(x, along, year):
        return flank(x, along, 0) + (year == 2) * change * np.minimum(along / 2000, 1)

    result = firnline.repeat_track(survey([(year, 3 * year) for year in years], surge, beams=(-45, 45)))
    last = result.along_track[result.along_track["time"] > "2020-12"]
    assert len(last) >= 198
    assert last["dh"].median() == pytest.approx(change, abs=0.1)


@pytest.mark.parametrize(("years", "cloudy"), [([0, 2], 0), ([0, 2], 2), ([0, 1, 2, 3], 1)])
@pytest.mark.parametrize("roughness", [0, 8])
def test_cloud_tops_and_blunders_give_no_rates(years, cloudy, roughness):
    rng = np.random.default_rng(2)

    def with_faults(x, along, year):
        cloud = (year == cloudy) * (np.abs(along - 4000) < 1000) * rng.normal(160, roughness, len(x))
        blunders = (np.arange(len(x)) % 97 == 30 + 7 * year) * -8
        return flank(x, along, year) + cloud + blunders

    result = firnline.repeat_track(survey([(year, year) for year in years], with_faults, beams=(-45, 45)))
    assert result.dropped[CLOUD_TOP] > 100
    assert len(result.table) > 140
    assert np.abs(result.table["dhdt"] + 1).max() < 0.1


def test_a_rate_from_under_a_year_says_so():
    with pytest.warns(DataWarning, match="hold seasonal change"):
        result = firnline.repeat_track(survey([(0, 0), (0.25, 2)], flank, beams=(-45, 45), length=2000))
    assert result.table["under_a_year"].all()
    assert "seasonal" in result.describe()


def test_a_curved_flight_and_its_return_give_the_change():
    angle = np.arange(0, 4, 0.006)
    tables = []
    for year, turn in [(2015, angle), (2017, angle[::-1] + 0.002)]:
        x = 5000 * np.cos(turn)
        y = 5000 * np.sin(turn)
        time = pd.Timestamp(str(year)) + pd.to_timedelta(np.arange(len(x)) / 4, "s")
        tables.append(pd.DataFrame({"x": x, "y": y + NORTHING, "time": time, "h": 0.02 * x + 2 * (2020 - year)}))
    result = firnline.repeat_track(pd.concat(tables), crs=NORTH, spacing=100)
    assert len(result.table) >= 190
    assert np.abs(later(result)["dh"] + 4).max() < 0.01


@pytest.fixture(scope="module")
def laser():
    terrain = rough_terrain(9000)
    return terrain, *laser_survey(terrain, tracks=1, cycles=8, pointing=300, both_directions=False, rate=-0.8)


def test_ascending_passes_alone_give_the_trend_and_a_dem_sharpens_it(laser):
    terrain, points, _ = laser
    plain = firnline.repeat_track(points)
    with_dem = firnline.repeat_track(points, dem=flawed_dem(terrain))
    for result in (plain, with_dem):
        assert result.summary["median_dhdt"] == pytest.approx(-0.8, abs=0.05)
        assert (np.abs(result.table["dhdt"] + 0.8) < 1.96 * result.table["dhdt_error"]).mean() > 0.88
    assert with_dem.summary["typical_dhdt_error"] < plain.summary["typical_dhdt_error"]
    assert with_dem.summary["dem_shift_x"] == pytest.approx(32, abs=5)
    assert with_dem.along_track["height"].median() == pytest.approx(plain.along_track["height"].median(), abs=15)


def test_beams_need_not_be_named(laser):
    points = laser[1]
    named = firnline.repeat_track(points).summary
    bare = firnline.repeat_track(points[["time", "lat", "lon", "h", "h_error"]].sample(frac=1, random_state=0)).summary
    for name in ("lines", "overflights", "places", "median_dhdt", "typical_dhdt_error"):
        assert bare[name] == pytest.approx(named[name], rel=0.1)


def test_tiles_of_a_store_give_the_same_result(tmp_path, monkeypatch):
    terrain = rough_terrain(60_000, 200).isel(x=slice(130, 170))
    points = laser_survey(terrain, tracks=1, cycles=5, both_directions=False, pointing=30, cloud_tops=0.05)[0]
    points = points[points["beam"].isin(["gt2l", "gt2r"])].reset_index(drop=True)
    io.write_product(points, tmp_path / "points.parquet")
    build_store([io.read_points(tmp_path / "points.parquet")], tmp_path / "points.store", lambda crs: Selection())
    whole = firnline.repeat_track(tmp_path / "points.parquet")
    monkeypatch.setattr("firnline.io.long_table.ROWS_IN_MEMORY", len(whole.along_track) // 3)
    tiled = firnline.repeat_track(tmp_path / "points.store", tile_size=14_000)
    assert tiled.long_table.spills is not None
    assert tiled.summary == pytest.approx(whole.summary)
    pd.testing.assert_frame_equal(tiled.table, whole.table, rtol=1e-6, atol=1e-6)
    pd.testing.assert_frame_equal(tiled.along_track, whole.along_track, rtol=1e-6, atol=1e-6)
    assert tiled.dropped == whole.dropped


@pytest.mark.parametrize("spacing", [0, -5, 0.1, 1e7])
def test_an_impossible_spacing_is_refused(spacing):
    with pytest.raises(firnline.InputError, match=r"spacing|apart"):
        firnline.repeat_track(survey([(0, 0), (2, 5)], flank, length=2000), spacing=spacing)


def test_two_atl06_granules_agree_with_their_matched_segments(real_data):
    points = firnline.read(sorted((real_data / "icesat2").glob("*_0627*.h5")))
    early = points[points["time"] < "2020"]
    late = points[points["time"] > "2020"]
    apart, nearest = KDTree(late[["x", "y"]]).query(early[["x", "y"]])
    matched = early.assign(dh=late["h"].to_numpy()[nearest] - early["h"])[apart < 10]

    result = firnline.repeat_track(points)
    change = later(result)
    apart, nearest = KDTree(matched[["x", "y"]]).query(change[["x", "y"]])
    difference = (change["dh"] - matched["dh"].to_numpy()[nearest])[apart < 70]
    assert result.summary["lines"] == 3
    assert len(difference) > 900
    assert difference.abs().median() < 1
    assert change["dh"].min() < -80
    assert len(firnline.quicklook(result).axes) == 5


@pytest.mark.parametrize("screen", [True, False])
def test_atl11_is_differenced_as_it_is_and_cloud_tops_give_no_rates(real_data, screen):
    points = firnline.read(next((real_data / "icesat2").glob("*ATL11*")), screen=screen)
    rows = firnline.repeat_track(points).along_track

    def cycle_10_less_6(table, column):
        by_month = table.assign(month=table["time"].dt.strftime("%Y-%m")).set_index(["x", "y", "month"])[column]
        return (by_month.xs("2021-03", level="month") - by_month.xs("2020-03", level="month")).dropna()

    change = cycle_10_less_6(rows, "dh")
    assert len(change) > 3300
    assert change.median() == pytest.approx(-0.33, abs=0.05)
    assert np.abs(change - cycle_10_less_6(points, "h")).max() < 1e-6
    assert rows["dh"].abs().max() < 50


def held(result, rate, height):
    """Whether the 95% interval holds the truth, for each rate and for each change."""
    rates = result.table
    rate_miss = (rates["dhdt"] - rate(rates["x"], rates["y"])) / rates["dhdt_error"]
    rows = result.along_track
    true_height = pd.Series(height(rows["x"].to_numpy(), rows["y"].to_numpy(), rows["time"]))
    true_change = true_height - true_height.groupby([rows["x"], rows["y"]]).transform("first")
    change_miss = ((rows["dh"] - true_change) / rows["dh_error"])[later(result).index]
    return rate_miss.dropna().abs() < 1.96, change_miss.dropna().abs() < 1.96


def require_coverage(case, trials):
    rates, changes = (pd.concat(marks) for marks in zip(*trials, strict=True))
    print(f"\n{case}: dhdt {rates.mean():.1%} of {len(rates):,}, dh {changes.mean():.1%} of {len(changes):,}")
    assert 0.9 <= rates.mean() <= 0.99
    assert 0.9 <= changes.mean() <= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("with_dem", [False, True])
@pytest.mark.parametrize(("pointing", "cycles"), [(5, 12), (100, 12), (1000, 12), (100, 2)])
@pytest.mark.parametrize("ground", ["ice cap", "mountains"])
def test_laser_intervals_hold(real_data, ground, pointing, cycles, with_dem):
    outlines = None
    if ground == "ice cap":
        terrain = io.read_raster(real_data / "dem/vavilov_EPSG32646_90m.tif").sortby("y")
        terrain = terrain.isel(x=slice(420, 600), y=slice(180, 360))
    else:
        terrain = io.read_raster(real_data / "mountains/AST_L1A_00303182012144228_Z.tif")
        outlines = io.read_outlines(real_data / "mountains/17_rgi60_glacier_outlines.gpkg", "EPSG:32718")
    trials = []
    for number in range(2 if cycles > 2 else 5):
        seed = 5000 + 10 * pointing + number
        points, truth = laser_survey(terrain, tracks=1, cycles=cycles, pointing=pointing, outlines=outlines, seed=seed)
        result = firnline.repeat_track(points, dem=flawed_dem(terrain, seed=seed) if with_dem else None)
        trials.append(held(result, truth.rate, truth.height))
    require_coverage(f"{ground}, {cycles} cycles, pointing {pointing} m, DEM {with_dem}", trials)


@pytest.mark.slow
@pytest.mark.parametrize("wander", [300, 1000])
def test_radar_intervals_hold(wander):
    centre, bounds = box_around(77, -71.5, SOUTH, 60e3, 60e3)
    change = steady_change(rate=-0.2, amplitude=0.15, since=1995)
    trials = []
    for seed in range(5000, 5005):
        surface = combined(plane(centre, 2000, (0.004, -0.003)), undulations(rms=6, wavelength=9e3, seed=seed))
        truth = Truth(surface, change, noise=0.3, orbit_error=0.15, outliers=0.005, outlier_size=10, gaps=0.05)
        tracks = ground_tracks(ERS_35_DAY, bounds, SOUTH, "1995", days=1100, wander=wander, seed=seed)
        result = firnline.repeat_track(measure(tracks, truth, seed))
        trials.append(held(result, lambda x, y: -0.2, lambda x, y, time: change(x, y, to_years(time))))
    require_coverage(f"radar, scatter {wander} m", trials)
