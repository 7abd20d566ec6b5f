import numpy as np
import pandas as pd
import pytest
import xarray as xr

from firnline.corrections.relocated import altitude_of, relocation_state
from firnline.errors import InputError, UnsuitedInput
from firnline.grids import crs_coordinate
from firnline.points import make_points
from firnline.projection import GEOGRAPHIC, SOUTH, scale_factor, to_lonlat, to_xy, transform
from firnline.simulate.plateau import apparent_heights, ers_cycle
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.surface.slope_correction import correct_slope

TRACKS, CENTRE = ers_cycle(-80, 40e3)
FLANK = combined(plane(CENTRE, 2500, (0.0057, 0.0038)), undulations(4, 35e3, waves=8))


def dem_of(surface, crs=SOUTH, step=400.0, half=45e3):
    (x0, y0), (dx, dy) = transform(*CENTRE, SOUTH, crs), (1 / 19e3, 1 / 111e3) if crs == GEOGRAPHIC else (1, 1)
    x, y = (middle + unit * np.arange(-half, half, step) for middle, unit in ((x0, dx), (y0, dy)))
    heights = surface(*transform(*np.meshgrid(x, y), crs, SOUTH))
    return xr.DataArray(heights, {"y": y, "x": x, "crs": crs_coordinate(crs)}, ("y", "x"))


def misfit(points, surface=FLANK):
    return points["h"] - surface(points["x"], points["y"])


@pytest.fixture(scope="module")
def measured():
    """Altitude less the least straight-line distance to the surface, in Earth-centred coordinates on WGS84."""

    def in_space(x, y, h):
        lon, lat = np.radians(to_lonlat(x, y, SOUTH))
        squared = 0.00669437999014
        normal = 6378137 / np.sqrt(1 - squared * np.sin(lat) ** 2)
        ring = (normal + h) * np.cos(lat)
        return np.array([ring * np.cos(lon), ring * np.sin(lon), (normal * (1 - squared) + h) * np.sin(lat)])

    x, y, altitude = (TRACKS[name].to_numpy() for name in ("x", "y", "altitude"))
    satellite, offsets = in_space(x, y, altitude)[..., None], np.mgrid[-4:5, -4:5].reshape(2, -1)
    for step in (2000, 400, 80, 16):
        east, north = x[:, None] + step * offsets[0], y[:, None] + step * offsets[1]
        ranges = np.linalg.norm(in_space(east, north, FLANK(east, north)) - satellite, axis=0)
        x, y = (values[np.arange(len(x)), ranges.argmin(axis=1)] for values in (east, north))
    return TRACKS.assign(h=altitude - ranges.min(axis=1))


@pytest.mark.parametrize(("slope", "error"), [(0.001, 0.4), (0.002, 1.6), (0.005, 10)])
def test_a_flat_earth_gives_the_papers_errors(slope, error):
    surface = plane(CENTRE, 0, (0, slope / float(scale_factor(*CENTRE, SOUTH))))
    points = TRACKS.assign(h=surface(TRACKS["x"], TRACKS["y"]))
    flat = correct_slope(points, "direct", altitude=800e3, flat_earth=True)
    assert flat["slope_correction"].to_numpy() == pytest.approx(-error, rel=0.003)
    assert (flat["h_paper"] - points["h"]).to_numpy() == pytest.approx(-error, rel=0.003)
    curved = correct_slope(points, "direct", altitude=800e3, dem=dem_of(surface, step=2000))
    assert curved["slope_correction"].to_numpy() == pytest.approx(-error / (1 + 800 / 6371), rel=0.003)


@pytest.mark.parametrize("method", ["direct", "relocation"])
@pytest.mark.parametrize("crs", [None, SOUTH, "EPSG:32751", GEOGRAPHIC])
def test_little_is_left_of_15_m_against_an_exact_search(measured, method, crs):
    original = measured.copy()
    corrected = correct_slope(measured, method, dem=None if crs is None else dem_of(FLANK, crs))
    before, after = (np.sqrt(np.mean(misfit(points).to_numpy() ** 2)) for points in (measured, corrected))
    paper = np.sqrt(np.mean(misfit(measured.assign(h=corrected["h_paper"])) ** 2))
    print(f"{method}, {crs or 'own surface'}: {before:.1f} m to {after:.3f} m RMS; to second order, {paper:.2f} m")
    assert before > 15
    assert after < 0.3
    assert after < paper < before / 20
    assert corrected["relocated"].all()
    sure = corrected["slope_flag"] == "ok"
    print(f"{sure.mean():.0%} are flagged ok, and off by {misfit(corrected)[sure].abs().max():.2f} m at most")
    assert sure.all() or (method, crs) == ("direct", None)  # which reads the surface past the downhill edge
    assert sure.mean() > 0.7
    assert misfit(corrected)[sure].abs().max() < 1
    assert corrected["x"].equals(measured["x"]) == (method == "direct")
    np.testing.assert_allclose(corrected["h"] - corrected["slope_correction"], measured["h"])
    np.testing.assert_allclose(to_xy(corrected["lon"], corrected["lat"], SOUTH), corrected[["x", "y"]].T, atol=0.01)
    pd.testing.assert_frame_equal(measured, original)


def test_the_papers_formula_is_exact_on_a_paraboloid():
    def saddle(x, y):
        east, north = x - CENTRE[0], y - CENTRE[1]
        return 2000 + 0.004 * east + 5e-8 * east**2 + 1e-7 * east * north - 1e-7 * north**2

    points = TRACKS.assign(h=apparent_heights(TRACKS, saddle))
    for dem in (None, dem_of(saddle, step=2000)):
        assert misfit(points.assign(h=correct_slope(points, dem=dem)["h_paper"]), saddle).abs().median() < 0.02


def test_orbit_errors_and_outliers_stay_out_of_the_slopes(measured):
    rng = np.random.default_rng(0)
    errors = rng.normal(0, 1, 1002)[measured["track"]] + 9000 * (rng.uniform(size=len(measured)) < 0.01)
    corrected = correct_slope(measured.assign(h=measured["h"] + errors))
    assert (misfit(corrected) - errors).abs().max() < 0.3


@pytest.mark.parametrize("with_dem", [False, True])
def test_a_hollow_too_tight_to_see_into_is_flagged(with_dem):
    def bowl(x, y):  # its curvature at the bottom is 3 / H
        return 2000 - 35 * np.exp(-((x - CENTRE[0]) ** 2 + (y - CENTRE[1]) ** 2) / 4000**2)

    east, north = np.mgrid[-12e3:12e3:500, -12e3:12e3:500].reshape(2, -1)
    table = {"time": pd.to_datetime(east * 20 + north / 7000, unit="s"), "x": CENTRE[0] + east, "y": CENTRE[1] + north}
    points = make_points(pd.DataFrame(table).assign(h=0, altitude=800e3, track=east // 500), SOUTH)
    points = points.assign(h=apparent_heights(points, bowl))
    flag = correct_slope(points, dem=dem_of(bowl) if with_dem else None)["slope_flag"]
    distance = np.hypot(points["x"] - CENTRE[0], points["y"] - CENTRE[1])
    assert flag[distance < 600].eq("hollow").all()
    assert flag[distance > 5000].eq("ok").all()


def test_a_fine_dem_is_averaged_and_its_row_order_does_not_matter(measured):
    rough = dem_of(FLANK, step=60, half=16e3)
    rough += np.random.default_rng(0).normal(0, 0.3, rough.shape)
    corrected = correct_slope(measured, "direct", dem=rough)
    pd.testing.assert_frame_equal(corrected, correct_slope(measured, "direct", dem=rough[::-1]))
    assert misfit(corrected).std() < 0.15
    off = np.maximum(abs(measured["x"] - CENTRE[0]), abs(measured["y"] - CENTRE[1]))
    assert corrected["slope_flag"][off > 16.5e3].eq("no_slope").all()
    assert corrected["h"].isna().equals(corrected["slope_flag"] == "no_slope")
    assert corrected["h"][off < 9e3].notna().all()


@pytest.mark.parametrize("away", [-1e6, 1e6])
def test_a_dem_of_another_place_is_refused(measured, away):
    dem = dem_of(FLANK, step=2000)
    with pytest.raises(InputError, match="does not cover"):
        correct_slope(measured, dem=dem.assign_coords(x=dem["x"] + away))


@pytest.mark.parametrize("method", ["direct", "relocation"])
def test_one_pass_is_corrected_for_the_slope_along_it(method):
    def ramp(x, y):
        along = 0.6 * (x - CENTRE[0]) + 0.8 * (y - CENTRE[1])
        return 2000 + 0.006 * along + 5e-8 * along**2

    along = np.arange(-20e3, 20e3, 350)
    table = {"time": pd.to_datetime(along / 7000, unit="s"), "x": CENTRE[0] + 0.6 * along, "y": CENTRE[1] + 0.8 * along}
    points = make_points(pd.DataFrame(table).assign(h=0, altitude=800e3), SOUTH)
    outlier = 9000 * (points.index == 50)
    corrected = correct_slope(points.assign(h=apparent_heights(points, ramp) + outlier), method)
    assert (misfit(corrected, ramp) - outlier).abs().max() < 0.3
    assert corrected["slope_error"].median() > 10
    assert corrected["slope_flag"].eq("uncertain").all()
    with pytest.raises(UnsuitedInput, match=r"too few.*`dem`"):
        correct_slope(points[:3])


def test_the_edge_of_a_dem_adds_no_curvature():
    surface = plane(CENTRE, 2000, (0.01, 0))
    points = TRACKS.assign(h=apparent_heights(TRACKS, surface))
    corrected = correct_slope(points, "direct", dem=dem_of(surface, half=15e3)).dropna(subset="h")
    assert misfit(corrected, surface).abs().max() < 0.01
    assert (corrected["h_paper"] - corrected["h"]).abs().max() < 0.05


def test_relocated_heights_are_corrected_only_on_the_users_say(measured):
    dem = dem_of(FLANK, step=2000)
    once = correct_slope(measured, dem=dem)
    with pytest.raises(UnsuitedInput, match="already relocated"):
        correct_slope(once, dem=dem)
    assert (correct_slope(once, dem=dem, relocated=False)["h"] > once["h"]).all()


def test_real_relocated_echoes_are_known_by_their_zigzag(lake):
    assert relocation_state(lake()[0])[0]
    assert not relocation_state(TRACKS.round({"x": -1, "y": -1}))[0]
    assert not relocation_state(TRACKS[::20])[0]


def test_the_altitude_is_the_users_or_the_points_or_the_papers():
    bare = TRACKS.drop(columns="altitude")
    assert [altitude_of(*given)[0] for given in ((TRACKS, 717e3), (TRACKS,), (bare,))] == [717e3, 785e3, 800e3]
    with pytest.raises(InputError, match="in metres"):
        altitude_of(TRACKS, 800)


@pytest.mark.parametrize("surface", ["dem", "line", "own"])
def test_rows_in_any_order_come_back_in_that_order_with_their_missing_heights(measured, surface):
    dem = dem_of(FLANK, step=2000) if surface == "dem" else None
    points = measured[measured["track"] == measured["track"].mode()[0]] if surface == "line" else measured
    missing = points.index[[5, 40]]
    expected = correct_slope(points.drop(missing), dem=dem)

    untidy = points.assign(h=points["h"].drop(missing), time=points["time"].dt.tz_localize("UTC"))
    untidy = untidy.sample(frac=1, random_state=0)
    untidy.attrs = {}
    corrected = correct_slope(untidy, dem=dem)
    assert corrected.index.equals(untidy.index)
    assert corrected.attrs["crs"] == SOUTH
    assert corrected.loc[missing, "slope_flag"].eq("no_slope").all()
    assert corrected.loc[missing, "h"].isna().all()
    pd.testing.assert_frame_equal(corrected.loc[expected.index], expected, check_like=True, atol=1e-4)


def test_shuffled_nadir_points_do_not_pass_for_relocated_ones():
    assert not relocation_state(TRACKS.sample(frac=1, random_state=0))[0]


def test_a_dem_with_missing_columns_is_refused(measured):
    with pytest.raises(InputError, match="not evenly spaced"):
        correct_slope(measured, dem=dem_of(FLANK, step=2000).drop_isel(x=[10, 11, 12]))
