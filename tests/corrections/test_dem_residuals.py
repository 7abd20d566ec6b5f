import numpy as np
import pytest
import xarray as xr
from scipy.spatial import KDTree

from firnline import io
from firnline.corrections.coregistration import coregister
from firnline.corrections.dem_residuals import BLUNDER, CLOUD_TOP, NO_DEM, subtract_dem
from firnline.corrections.reference_dem import ReferenceDem
from firnline.io.dem import open_dem
from firnline.simulate.laser import laser_survey
from firnline.simulate.terrain import flawed_dem, rough_terrain
from firnline.tracks.overflights import overflight_numbers

CLEAR = {"tracks": 1, "step": 60, "clouds": 0, "cloud_tops": 0, "blunders": 0}


@pytest.fixture(scope="module")
def terrain():
    return rough_terrain(12_000, 50)


def aligned(terrain, voids=0):
    return ReferenceDem(open_dem(flawed_dem(terrain, voids=voids)), "EPSG:3413", 32, -24, 30)


def test_clouds_blunders_and_voids_are_dropped_and_counted(terrain):
    points, truth = laser_survey(terrain, tracks=1, cycles=6, step=60, cloud_tops=0.1, blunders=0.01)
    points["row"] = points.index
    before = points.copy()
    reference = aligned(terrain, voids=0.05)
    kept, dropped = subtract_dem(points, reference)

    has_dem = np.isfinite(reference.heights(points["x"], points["y"]))
    assert dropped[NO_DEM] == (~has_dem).sum()
    assert dropped[CLOUD_TOP] == pytest.approx((truth.is_cloud_top & has_dem).sum(), rel=0.01)
    assert dropped[BLUNDER] == pytest.approx((truth.is_blunder & has_dem).sum(), rel=0.05)
    assert sum(dropped.values()) == len(points) - len(kept)
    assert not truth.is_cloud_top[kept["row"]].any()
    assert (kept["h"] + kept["dem_h"]).to_numpy() == pytest.approx(points["h"].to_numpy()[kept["row"]])
    assert kept["h"].std() < 2
    assert kept.attrs == points.attrs
    assert points.equals(before)


@pytest.mark.parametrize(
    ("first", "last", "step", "cycles"),
    [(0, -86, 60, 2), (86, 0, 60, 2), (0, -86, 300, 2), (0, -180, 60, 2), (190, 130, 60, 8), (-300, -380, 60, 8)],
)
def test_real_change_is_kept_on_a_narrow_glacier_with_sheer_sides(terrain, first, last, step, cycles):
    def change(x, y, years):
        share = (years - years.min()) / np.ptp(years)
        return np.where(np.abs(y + 2e6) < 300, first + (last - first) * share, 0)

    options = CLEAR | {"step": step, "both_directions": False}
    points, _ = laser_survey(terrain, cycles=cycles, change=change, **options)
    kept, _ = subtract_dem(points, aligned(terrain))
    on_glacier = (np.abs(points["y"] + 2e6) < 300).sum()
    assert (np.abs(kept["y"] + 2e6) < 300).sum() >= 0.97 * on_glacier > 0


def test_low_cloud_is_found_from_the_dates_before_and_after(terrain):
    points, _ = laser_survey(terrain, cycles=3, both_directions=False, **CLEAR)
    in_cloud = (overflight_numbers(points) == 1) & (np.abs(points["y"] + 2e6) < 2000)
    kept, dropped = subtract_dem(points.assign(h=points["h"] + 45 * in_cloud), aligned(terrain))
    assert dropped[CLOUD_TOP] == pytest.approx(in_cloud.sum(), rel=0.02)
    assert (kept["h"] > 20).sum() <= 0.02 * in_cloud.sum()


def test_no_points_or_none_on_the_dem(terrain):
    points, _ = laser_survey(terrain, cycles=1, **CLEAR)
    assert "dem_h" in subtract_dem(points[:0], aligned(terrain)).points
    kept, dropped = subtract_dem(points, ReferenceDem(open_dem(terrain * np.nan), "EPSG:3413"))
    assert kept.empty
    assert dropped == {NO_DEM: len(points)}


@pytest.mark.slow
@pytest.mark.parametrize("dem_year", [2019, 2021])
def test_the_86_m_loss_of_a_real_outlet_glacier_is_kept(real_data, dem_year):
    """The DEM is one year's heights, spread to the nearest 20 m pixels."""
    points = io.read_points(sorted((real_data / "icesat2").glob("*_0627*.h5"))).table
    source = points[points["time"].dt.year == dem_year]
    x = np.arange(source["x"].min() - 100, source["x"].max() + 100, 20)
    y = np.arange(source["y"].min() - 100, source["y"].max() + 100, 20)
    nodes = np.stack(np.meshgrid(x, y), axis=-1)
    _, nearest = KDTree(source[["x", "y"]]).query(nodes, distance_upper_bound=70)
    heights = np.append(source["h"], np.nan)[nearest]
    dem = open_dem(xr.DataArray(heights, {"y": y, "x": x}, ("y", "x"), attrs=points.attrs))

    reference = coregister(dem, points)
    kept, _ = subtract_dem(points, reference)
    before = points["h"] - reference.heights(points["x"], points["y"])
    assert kept["h"].abs().max() == pytest.approx(86, abs=1.5)
    assert (kept["h"].abs() > 50).sum() > 0.97 * (before.abs() > 50).sum()
