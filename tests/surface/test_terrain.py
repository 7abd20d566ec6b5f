import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

from firnline.errors import InputError, UnsuitedInput
from firnline.geostat.covariance import PRESETS
from firnline.geostat.kriging import krige
from firnline.grids import Grid
from firnline.io import read_points
from firnline.numerics.robust import robust_spread
from firnline.numerics.tiles import TableSource, Tiled
from firnline.points import make_points
from firnline.simulate import orbits
from firnline.simulate.sheet_survey import sloping_survey
from firnline.surface.terrain import cross_validate, fit_terrain, krige_points, terrain_model, validation_statistics


def mapped(points, **options):
    fit = fit_terrain(points, **options)
    return fit, terrain_model(points, Tiled.of(points).grid(3000), fit)


def miss(dem, truth):
    return (dem["h"] - truth.surface(*np.meshgrid(dem["x"], dem["y"]))).to_numpy()


@pytest.fixture(scope="module")
def survey():
    return sloping_survey(orbits.GEOSAT_GEODETIC, 200, 90e3, 5, noise=1.0)


SURVEYS = {  # orbit, days, side, relief, noise, orbit error
    "Geosat geodetic": (orbits.GEOSAT_GEODETIC, 200, 100e3, 12, 2.0, 0.65),
    "one ERS cycle": (orbits.ERS_35_DAY, 35, 250e3, 3, 0.3, 0.5),
    "Geosat repeat": (orbits.GEOSAT_REPEAT, 170, 250e3, 5, 1.0, 0.3),
    "CryoSat-2": (orbits.CRYOSAT_2, 1100, 100e3, 5, 0.3, 0.1),
    "ICESat-2": (orbits.ICESAT_2, 270, 100e3, 5, 0.05, 0.03),
}


def scores(name, seed):
    *geometry, noise, orbit_error = SURVEYS[name]
    points, truth = sloping_survey(*geometry, noise=noise, orbit_error=orbit_error, outliers=0.01, seed=seed)
    fit, dem = mapped(points)
    plain = terrain_model(points, Grid.of(dem), replace(fit, structure=fit.structure.plain()))
    found = {
        "noise": (fit.covariance.nugget - fit.structure.pass_variance) ** 0.5 / noise,
        "orbit_error": fit.structure.pass_variance**0.5 / orbit_error,
        "cv_ratio": validation_statistics(cross_validate(points, fit))["cv_ratio"],
    }
    for ending, each in (("", dem), ("_paper", plain)):
        found[f"rms{ending}"] = np.sqrt(np.nanmean(miss(each, truth) ** 2))
        found[f"covered{ending}"] = int((np.abs(miss(each, truth)) < 1.96 * each["h_error"]).sum()) / int(
            each["h"].count()
        )
    return found


@pytest.mark.parametrize(
    ("name", "seeds"),
    [
        ("Geosat geodetic", 1),
        ("one ERS cycle", 1),
        *(pytest.param(name, 5, marks=pytest.mark.slow) for name in SURVEYS),
    ],
)
def test_stated_errors_hold_against_the_planted_surface(name, seeds):
    mean = pd.DataFrame(scores(name, seed) for seed in range(seeds)).mean()
    print(name, mean.round(3).to_dict())
    assert 0.9 < mean["covered"] < 0.98
    assert mean["noise"] == pytest.approx(1, abs=0.1)
    assert mean["orbit_error"] == pytest.approx(1, abs=0.4)
    assert mean["cv_ratio"] == pytest.approx(1, abs=0.15)


def test_a_preset_gives_the_papers_kriging(survey):
    points = survey[0]
    fit, dem = mapped(points, preset="geosat")
    at = np.meshgrid(dem["x"], dem["y"])
    expected = krige(points["x"], points["y"], points["h"], *at, PRESETS["geosat"], radius=fit.search_radius)
    assert dem["h"].to_numpy().ravel() == pytest.approx(expected.estimate)
    assert dem["h_error"].to_numpy().ravel() == pytest.approx(expected.error)
    assert fit_terrain(points, preset="ers1", nugget=0).covariance.sill == 18


def test_tiles_agree_with_the_whole():
    points, _ = sloping_survey(orbits.GEOSAT_GEODETIC, 100, 260e3, 5, noise=1.0, outliers=0.02)
    fit, dem = mapped(points)
    tiled = terrain_model(Tiled(TableSource(points), tile_size=90e3), Tiled.of(points).grid(3000), fit)
    xr.testing.assert_allclose(tiled, dem, rtol=1e-9)
    assert dem["outliers"].sum() == fit.screen.flag_outliers(points).sum() > 500


def test_a_hole_stays_empty_unless_the_radius_spans_it(survey):
    points = survey[0]
    x, y = points["x"].mean(), points["y"].mean()
    points = points[np.hypot(points["x"] - x, points["y"] - y) > 20e3]
    dem = mapped(points)[1]
    distance = np.hypot(dem["x"] - x, dem["y"] - y)
    assert (dem["h"].notnull() & (distance < 8e3)).sum() == (dem["h"].isnull() & (distance > 20e3)).sum() == 0
    assert mapped(points, search_radius=25e3)[1]["h"].notnull().all()


def test_heights_with_large_stated_errors_count_less(survey):
    points, truth = survey
    error = np.where(np.arange(len(points)) % 3, 8.0, 0.0)
    points = points.assign(h=points["h"] + error * np.random.default_rng(1).normal(size=len(points)))
    told, untold = mapped(points.assign(h_error=np.hypot(error, 1)))[1], mapped(points)[1]
    assert np.std(miss(told, truth)) < 0.7 * np.std(miss(untold, truth))
    assert robust_spread(miss(told, truth) / told["h_error"]) == pytest.approx(1, abs=0.2)


def test_each_class_gets_its_own_variogram(survey):
    points, truth = survey
    grid, middle = Tiled.of(points).grid(3000), 3000 * round(points["x"].mean() / 3000) + 1500
    rough = points["x"] > middle
    points = points.assign(h=points["h"] + rough * np.random.default_rng(1).normal(0, 5, len(points)))
    classes = grid.dataset(kind=grid.field(1.0 + (grid.nodes()[0] > middle), "1", "class"))["kind"]
    fit, dem = mapped(points, classes=classes)
    assert [fit.by_class[number].covariance.nugget for number in (1, 2)] == pytest.approx([1, 26], rel=0.15)
    for number in (1, 2):
        assert robust_spread((miss(dem, truth) / dem["h_error"]).where(classes == number)) == pytest.approx(1, abs=0.2)


def test_cross_validation_sees_the_error_of_a_whole_pass():
    points, _ = sloping_survey(orbits.GEOSAT_GEODETIC, 400, 50e3, 1, noise=0.1, orbit_error=2)
    assert validation_statistics(cross_validate(points, fit_terrain(points)))["cv_spread"] > 1.7


def test_a_level_surface_without_noise_and_a_single_track(survey):
    points = survey[0]
    assert mapped(points.assign(h=100.0), search_radius=10e3)[1]["h"].to_numpy() == pytest.approx(100)
    track = points[points["track"] == points["track"].mode()[0]]
    fit, dem = mapped(track)
    assert track["h"].min() - 20 < dem["h"].min() < dem["h"].max() < track["h"].max() + 20
    assert cross_validate(track, fit).empty
    nodes = np.column_stack(Grid.of(dem).nodes())[dem["h"].notnull().to_numpy().ravel()]
    assert cdist(nodes, track[["x", "y"]]).min(axis=1).max() <= fit.covariance.practical_range < fit.search_radius


def test_bad_input_is_named(survey):
    with pytest.raises(UnsuitedInput, match="at least 3 points"):
        fit_terrain(survey[0][:2])
    for name, value in {"nugget": -1, "partial_sill": 0, "search_radius": 0, "preset": "envisat"}.items():
        with pytest.raises(InputError, match=name):
            fit_terrain(survey[0][:500], **{name: value})


@pytest.mark.parametrize("name", ["SubglacialLakeMercer", pytest.param("Mac2", marks=pytest.mark.slow)])
def test_real_lakes_survive_their_outliers_with_errors_that_hold(lake, name):
    points = lake(name)[0]
    fit, dem = mapped(points)
    statistics, (low, high) = validation_statistics(cross_validate(points, fit)), points["h"].quantile([0.01, 0.99])
    print(name, {key: round(value, 2) for key, value in statistics.items()}, int(dem["outliers"].sum()), "outliers")
    assert low - 100 < dem["h"].min() < dem["h"].max() < high + 100
    assert 0.7 < statistics["cv_ratio"] < 1.4


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_half_a_million_points_take_under_a_gigabyte():
    """`ru_maxrss` would not do: a child inherits that of the test run."""
    script = """
from firnline.corrections.bad_tracks import remove_bad_tracks
from firnline.surface.terrain import cross_validate, fit_terrain, terrain_model
from firnline.simulate.orbits import ERS_168_DAY
from firnline.simulate.sheet_survey import sloping_survey
points = sloping_survey(ERS_168_DAY, 168, 700e3, 5, noise=1.0, outliers=0.01)[0]
tiled = remove_bad_tracks(points)[0]
fit = fit_terrain(tiled)
terrain_model(tiled, tiled.grid(3000), fit), cross_validate(tiled, fit)
print(len(points), int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) // 1000)
"""
    count, megabytes = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    print(f"{count:,} points: {megabytes} MB")
    assert count > 500_000
    assert megabytes < 1000


def test_fifteen_points_all_serve_every_node_as_in_kt3d(real_data):
    x, y, h = np.loadtxt(real_data / "kt3d" / "test_data.txt").T
    expected = np.loadtxt(real_data / "kt3d" / "test1_answer.asc", skiprows=7, max_rows=100)[::-2]
    points = make_points(pd.DataFrame({"time": pd.Timestamp("2020"), "x": x, "y": y, "h": h}), "EPSG:3031")
    fit = fit_terrain(points, 50, model="exponential", nugget=0, partial_sill=500, practical_range=3000)
    dem = terrain_model(points, Grid("EPSG:3031", 1067275, 241459, 50, 100, 50), fit)
    assert dem["h"].to_numpy() == pytest.approx(expected, abs=1e-4)


def test_a_survey_whose_width_rounds_badly_is_mapped():
    """Here rounding puts the last of the squares in which gaps are sought just past the outermost point."""
    x, y = np.meshgrid(np.linspace(-44296.2, 11343.4, 7), np.linspace(1.5e6, 1.52e6, 7))
    table = pd.DataFrame({"time": pd.Timestamp("2020"), "x": x.ravel(), "y": y.ravel(), "h": 100.0})
    dem = mapped(make_points(table, "EPSG:3031"), preset="ers1")[1]
    assert dem["h"].to_numpy() == pytest.approx(100)


def test_one_granule_over_mountains_is_not_extrapolated_past_its_heights(real_data):
    points = read_points(next(real_data.glob("icesat2/ATL06_*.h5"))).table
    dem = mapped(points)[1]
    assert points["h"].min() - 100 < dem["h"].min() < dem["h"].max() < points["h"].max() + 100


def as_a_user_might_hold(points):
    """The same heights shuffled, in a time zone, under other names, with no projection and with blank rows."""
    table = points[["time", "lat", "lon", "h"]].rename(columns={"lat": "latitude", "lon": "longitude"})
    table["time"] = table["time"].dt.tz_localize("UTC").dt.tz_convert("Pacific/Auckland")
    table = pd.concat([table, table[:5].assign(h=np.nan)]).sample(frac=1, random_state=0)
    table.attrs = {}
    return table


@pytest.mark.filterwarnings("ignore:5 of .* rows lack")
def test_a_table_that_needs_repair_gives_the_same_model(survey):
    table = as_a_user_might_hold(survey[0])
    points = make_points(survey[0][["time", "lat", "lon", "h"]])
    fit, dem = mapped(points)
    xr.testing.assert_allclose(mapped(table)[1], dem)
    pd.testing.assert_frame_equal(cross_validate(table, fit, 500), cross_validate(points, fit, 500))


def test_weights_and_left_out_tracks_refer_to_the_table_as_given(survey):
    points = survey[0]
    fit = fit_terrain(points, preset="geosat")
    table = points.sample(frac=1, random_state=0)
    table["track"] //= 2  # two passes to a number, so the entrance check renumbers them
    places = table[:50]
    left_out = places["track"].to_numpy()
    kriged = krige_points(table, places["x"].to_numpy(), places["y"].to_numpy(), fit, leave_out=left_out, weights=True)
    weighted_sum = np.sum(kriged.weights * table["h"].to_numpy()[kriged.rows], axis=1)
    assert weighted_sum == pytest.approx(kriged.estimate)
    tracks_used = np.where(kriged.rows >= 0, table["track"].to_numpy()[kriged.rows], -1)
    assert (tracks_used != left_out[:, None]).all()
