import numpy as np
import pytest
import shapely

from firnline.grids import Grid, sample
from firnline.points import checked_points
from firnline.simulate.laser import laser_survey
from firnline.simulate.terrain import flawed_dem, rough_terrain
from firnline.tracks.overflights import overflight_numbers

CLEAR = {"clouds": 0, "cloud_tops": 0, "blunders": 0}
EXACT = {"offset": 0, "noise": 0, "slope_noise": 0, **CLEAR}


@pytest.fixture(scope="module")
def terrain():
    return rough_terrain(12_000, 60)


def test_the_survey_is_a_seeded_point_table_of_six_beam_overflights(terrain):
    points, _ = laser_survey(terrain, tracks=1, cycles=3, step=100, **CLEAR)
    assert checked_points(points) is points
    assert points.equals(laser_survey(terrain, tracks=1, cycles=3, step=100, **CLEAR)[0])
    assert points.groupby(overflight_numbers(points))["track"].nunique().tolist() == [6] * 6
    passes = points.groupby("track")
    assert (passes["lat"].last() > passes["lat"].first()).equals(passes["ascending"].first())


def test_beams_lie_in_pairs_and_scatter_as_asked(terrain):
    points, _ = laser_survey(terrain, tracks=1, cycles=60, step=500, both_directions=False, pointing=200, **CLEAR)
    assert points["ascending"].all()
    across = points["x"] * np.cos(np.radians(12)) + points["y"] * np.sin(np.radians(12))
    beams = across.groupby([overflight_numbers(points), points["beam"]], observed=True).mean().unstack()
    assert np.diff(beams.iloc[0]) == pytest.approx([90, 3210, 90, 3210, 90], abs=0.1)
    assert beams["gt2l"].std() == pytest.approx(200, rel=0.3)


def test_errors_are_as_stated_and_the_truth_marks_the_bad_heights(terrain):
    points, truth = laser_survey(terrain, step=100, offset=0, cloud_tops=0.05, seasonal=0.5)
    error = points["h"] - truth.height(points["x"], points["y"], points["time"])
    good = ~truth.is_cloud_top & ~truth.is_blunder
    assert (error / points["h_error"])[good].std() == pytest.approx(1, abs=0.03)
    assert error[truth.is_cloud_top].min() > 80
    assert error[truth.is_blunder].abs().min() > 4


def test_only_ice_changes(terrain):
    glacier = shapely.box(-2000, -2_003_000, 2000, -1_997_000)
    points, truth = laser_survey(terrain, step=200, outlines={"a": glacier}, rate=-1, **EXACT)
    dh = points["h"] - truth.height(points["x"], points["y"], truth.epoch)
    years = (points["time"] - truth.epoch).dt.total_seconds() / (365.25 * 86400)
    on_ice = shapely.contains_xy(glacier, points["x"], points["y"])
    assert dh.to_numpy() == pytest.approx(np.where(on_ice, -years, 0), abs=0.005)

    grid = Grid("EPSG:3413", 1000, -2_000_000, 1000, 3, 1)
    assert truth.cell_rates(grid)[0] == pytest.approx([-1, -0.5, 0])
    assert truth.cell_rates(grid, ice_only=True)[0] == pytest.approx([-1, -1, np.nan], nan_ok=True)
    assert truth.outline_rate(shapely.box(1000, -2_001_000, 5000, -1_999_000)) == pytest.approx(-0.25, abs=0.01)


def test_default_thinning_follows_elevation_but_not_it_alone(terrain):
    points, truth = laser_survey(terrain, cycles=1, step=100, **EXACT)
    rate = truth.rate(points["x"], points["y"])
    by_elevation = np.polynomial.Polynomial.fit(points["h"], rate, 3)(points["h"])
    assert np.corrcoef(points["h"], rate)[0, 1] > 0.7
    assert np.std(rate - by_elevation) > 0.08


def test_the_flawed_dem_is_misplaced_biased_noisy_and_has_voids(terrain):
    dem = flawed_dem(terrain)
    x, y = np.meshgrid(terrain["x"], terrain["y"])
    error = sample(dem, x + 32, y - 24, "nearest") - terrain.to_numpy()
    assert float(dem["x"][0] - terrain["x"][0]) == 32
    assert np.nanmean(error) == pytest.approx(30, abs=0.1)
    assert np.nanstd(error) == pytest.approx(1.5, abs=0.1)
    assert np.isnan(error).mean() == pytest.approx(0.02, abs=0.002)
