import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from scipy.interpolate import RectBivariateSpline

from firnline import io
from firnline.corrections.coregistration import coregister
from firnline.errors import InputError
from firnline.grids import Grid
from firnline.io.dem import open_dem
from firnline.numerics.subgrid import subgrid
from firnline.projection import to_lonlat, to_xy
from firnline.simulate.laser import laser_survey
from firnline.simulate.terrain import flawed_dem, rough_terrain

SMALL = {"tracks": 1, "cycles": 2, "step": 60, "pointing": 300}
SHIFT = (32, -24)


@pytest.fixture(scope="module")
def terrain():
    return rough_terrain(14_000, 50)


@pytest.fixture(scope="module")
def points(terrain):
    return laser_survey(terrain, **SMALL)[0]


def shift_of(reference):
    return np.array([reference.shift_x, reference.shift_y])


def miss(reference, shift=SHIFT):
    return np.linalg.norm(shift_of(reference) - shift)


@pytest.mark.parametrize("shift", [SHIFT, (-170, 210)])
def test_shift_and_bias_come_back(terrain, points, shift):
    reference = coregister(open_dem(flawed_dem(terrain, shift)), points)
    assert miss(reference, shift) < 2
    assert reference.bias == pytest.approx(30, abs=0.5)
    assert 0.1 < reference.shift_x_error < 1.5
    assert reference.fixed_directions == 2
    assert f"{reference.shift_x:+.2f} ± " in reference.sentence()


def test_change_that_mimics_a_shift_is_not_taken_for_one(terrain):
    """The ice cap's broad shape moves by 100 m, as if one side thinned and the other thickened, and its foot sinks."""

    def change(x, y, years):
        radius = np.hypot(x, y + 2e6)
        return 100 * 1.5e-3 * x / np.sqrt(radius) - 40 * (radius / 1e4) ** 2

    points, _ = laser_survey(terrain, change=change, cloud_tops=0.2, blunders=0.03, **SMALL)
    assert miss(coregister(open_dem(flawed_dem(terrain)), points)) < 2


def test_the_bias_is_of_the_ground_when_most_heights_are_clouds(terrain):
    points, truth = laser_survey(terrain, **SMALL | {"cycles": 4}, clouds=0, cloud_tops=0.6)
    assert truth.is_cloud_top.mean() > 0.5
    reference = coregister(open_dem(flawed_dem(terrain)), points)
    assert reference.bias == pytest.approx(30, abs=1)
    assert miss(reference) < 3


def test_a_dem_in_degrees_on_a_geoid(terrain, points):
    dem = flawed_dem(terrain, bias=0, voids=0)
    corner_lon, corner_lat = to_lonlat(*np.meshgrid(dem["x"][[0, -1]], dem["y"][[0, -1]]), "EPSG:3413")
    lon = np.arange(corner_lon.min(), corner_lon.max(), 0.001)
    lat = np.arange(corner_lat.max(), corner_lat.min(), -0.0003)
    x, y = to_xy(lon, lat[:, None], "EPSG:3413")
    geoid = 40 + 3e-4 * x + 2 * np.sin((y + 2e6) / 5000)
    heights = RectBivariateSpline(dem["y"], dem["x"], dem).ev(y, x) - geoid
    reference = coregister(open_dem(xr.DataArray(heights, {"lat": lat, "lon": lon}, ("lat", "lon"))), points)
    assert miss(reference) < 2
    assert reference.bias == pytest.approx(-40, abs=1)


@pytest.mark.parametrize("dem_error", [0, 1.5])
def test_a_plane_fixes_no_shift(terrain, dem_error):
    plane = terrain.copy(data=(900 + 0.02 * terrain["x"]).broadcast_like(terrain))
    points, _ = laser_survey(plane, **SMALL)
    reference = coregister(open_dem(flawed_dem(plane, error=dem_error)), points)
    assert reference.fixed_directions == 0
    assert shift_of(reference).tolist() == [0, 0]
    assert np.isnan(reference.shift_x_error)
    assert "not shifted" in reference.sentence()


def test_a_few_hills_on_a_plain_fix_the_shift_of_a_noisy_dem(terrain):
    hills = (terrain - ndimage.gaussian_filter(terrain, 10)) * np.exp(-(((terrain["y"] + 2e6) / 1500) ** 2))
    plain = terrain.copy(data=500 + 10 * hills)
    points, _ = laser_survey(plain, **SMALL)
    assert miss(coregister(open_dem(flawed_dem(plain, error=3, error_length=100)), points)) < 3


def test_ridges_fix_only_the_shift_across_them(terrain):
    across = np.array([0.6, -0.8])
    distance = across[0] * terrain["x"] + across[1] * terrain["y"]
    ridges = 900 + 15 * np.sin(distance / 170) + 25 * np.sin(distance / 410)
    ridges = terrain.copy(data=ridges.transpose("y", "x"))
    points, _ = laser_survey(ridges, **SMALL)
    reference = coregister(open_dem(flawed_dem(ridges)), points)
    assert reference.fixed_directions == 1
    assert miss(reference, across * (across @ SHIFT)) < 3
    assert reference.partial_shift.azimuth == pytest.approx(143, abs=4)
    assert "only along" in reference.sentence()


def test_footprints_that_do_not_see_the_relief_fix_no_shift(terrain):
    blurred = terrain.copy(data=ndimage.gaussian_filter(terrain, 30, mode="nearest"))
    points, _ = laser_survey(blurred, cycles=3, step=350, pointing=1000, noise=0.5)
    assert coregister(open_dem(flawed_dem(terrain)), points).fixed_directions == 0


@pytest.mark.parametrize("count", [1, 4, 50])
def test_a_few_points_give_a_bias_and_no_shift(terrain, count):
    points, _ = laser_survey(terrain, **SMALL, cloud_tops=0, blunders=0)
    reference = coregister(open_dem(terrain + 30), points.iloc[30 : 30 + count])
    assert reference.fixed_directions == 0
    assert reference.bias == pytest.approx(30, abs=0.5)


def test_a_dem_elsewhere_or_in_other_units_is_refused(terrain, points):
    cases = [
        (terrain.assign_coords(x=terrain["x"] + 1e5), "no height under any point"),
        (terrain * np.nan, "no height under any point"),
        (flawed_dem(terrain) / 0.3048, "in feet"),
        (terrain * 10, "in metres"),
    ]
    for dem, message in cases:
        with pytest.raises(InputError, match=message):
            coregister(open_dem(dem), points)


def test_the_reference_gives_the_true_heights_slopes_and_cell_elevations(terrain, points):
    reference = coregister(open_dem(flawed_dem(terrain, error=0, voids=0)), points)
    spline = RectBivariateSpline(terrain["y"], terrain["x"], terrain)
    grid = Grid("EPSG:3413", -4000, -2_002_000, 2000, 5, 3)
    x, y = subgrid(grid, 4)
    slopes = reference.slopes(x, y)
    assert reference.heights(x, y) == pytest.approx(spline.ev(y, x), abs=0.3)
    assert slopes.x == pytest.approx(spline.ev(y, x, dy=1), abs=0.01)
    assert slopes.y == pytest.approx(spline.ev(y, x, dx=1), abs=0.01)

    # At 4 a side every third pixel is read, which loses the smallest hills but not a cell's mean. At 16 all are.
    assert reference.cell_elevations(grid, 4).mean(axis=-1) == pytest.approx(spline.ev(y, x).mean(axis=-1), abs=1)
    x, y = subgrid(grid, 16)
    assert np.abs(reference.cell_elevations(grid, 16) - spline.ev(y, x)).max() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("place", ["ice cap", "mountains"])
def test_the_shift_comes_back_within_3_m_over_real_terrain(real_data, place):
    if place == "ice cap":
        terrain = io.read_raster(real_data / "dem" / "vavilov_EPSG32646_90m.tif")
        options = {"tracks": 4, "step": 60}
        dem_error = 3
    else:
        terrain = io.read_raster(real_data / "mountains" / "AST_L1A_00303182012144228_Z.tif")
        options = {"outlines": io.read_outlines(real_data / "mountains" / "17_rgi60_glacier_outlines.gpkg", 32718)}
        dem_error = 5
    misses = []
    scores = []
    for seed, pointing in enumerate([5, 50, 300, 1000] * 4, start=2000):
        angle = np.random.default_rng(seed).uniform(0, 2 * np.pi)
        shift = 40 * np.array([np.cos(angle), np.sin(angle)])
        points, _ = laser_survey(terrain, cycles=6, pointing=pointing, seed=seed, **options)
        reference = coregister(open_dem(flawed_dem(terrain, shift, error=dem_error, seed=seed)), points)
        misses.append(miss(reference, shift))
        scores.extend((shift_of(reference) - shift) / [reference.shift_x_error, reference.shift_y_error])
        assert reference.bias == pytest.approx(30, abs=1)
    held = np.mean(np.abs(scores) < 1.96)
    print(f"\n{place}: RMS miss {np.sqrt(np.mean(np.square(misses))):.2f} m, worst {max(misses):.2f} m;", end=" ")
    print(f"95% intervals hold {held:.0%} of {len(scores)}")
    assert max(misses) < 3
    assert held >= 0.85
