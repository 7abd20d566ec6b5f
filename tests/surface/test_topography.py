from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from firnline.corrections.retracking import retrack
from firnline.errors import InputError, UnsuitedInput
from firnline.grids import grid_crs, sample
from firnline.io import read_points, read_raster
from firnline.numerics.robust import robust_spread
from firnline.numerics.tiles import TableSource, Tiled
from firnline.projection import scale_factor
from firnline.simulate.echoes import simulate_echoes
from firnline.simulate.orbits import ERS_35_DAY, ground_tracks
from firnline.simulate.plateau import ers_cycle
from firnline.simulate.surfaces import combined, dome, plane, undulations
from firnline.simulate.survey import Truth, measure
from firnline.surface.inversion.two_steps import Inversion
from firnline.surface.topography import held_out_ratio, topography


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def misfit(result, surface, name="h"):
    return result[name] - surface(*np.meshgrid(result["x"], result["y"]))


def survey(lat=-80, side=100e3, wavelength=40e3, seed=0):
    tracks, (x, y) = ers_cycle(lat, side, seed=seed)
    surface = combined(dome((x - 400e3, y), 1000e3, 3500), undulations(5, wavelength, seed=seed))
    truth = Truth(surface, noise=0.5, orbit_error=1, outliers=0.01, outlier_size=3000)
    return measure(tracks, truth, seed).assign(relocated=True), surface


def with_and_without_orbit(points, surface, inversion):
    """The RMS error with the orbit term and without, and actual over stated error with it."""
    blind = replace(inversion, short=replace(inversion.short, orbit=0))
    full, plain = (topography(points, inversion=each) for each in (inversion, blind))
    return rms(misfit(full, surface)), rms(misfit(plain, surface)), rms(misfit(full, surface) / full["h_error"])


@pytest.fixture(scope="module")
def plateau():
    points, surface = survey()
    return points, surface, Inversion.of(points)


@pytest.mark.slow
def test_the_orbit_term_halves_the_error_and_the_stated_error_holds(plateau):
    """Surveys are pooled, as most of one's error is a single number: the mean orbit error of its passes."""
    others = [(*each, Inversion.of(each[0])) for each in (survey(seed=seed) for seed in (1, 2, 3))]
    full, plain, ratio = map(rms, np.transpose([with_and_without_orbit(*each) for each in (plateau, *others)]))
    assert full <= plain / 2
    assert 0.6 < ratio < 1.4
    assert plateau[2].short.orbit == pytest.approx(1, rel=0.35)
    assert plateau[2].short.noise == pytest.approx(0.5, rel=0.15)
    assert 0.6 < held_out_ratio(plateau[0], plateau[2]) < 1.4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lat", "wavelength", "preset", "halved"),
    [
        (-80, 40e3, "data", True),
        (-80, 20e3, "data", True),
        (-80, 60e3, "paper", True),
        (-76, 40e3, "data", False),
        (-71, 20e3, "data", False),
    ],
)
def test_errors_over_several_surveys(lat, wavelength, preset, halved):
    surveys = [survey(lat, 150e3, wavelength, seed) for seed in range(4)]
    runs = np.array([with_and_without_orbit(*each, Inversion.of(each[0], preset)) for each in surveys])
    full, plain, ratio = map(rms, runs.T)
    print(f"\n{-lat}°S, {wavelength:g} m, {preset}: {full:.2f} m, {plain:.2f} m with no orbit term; ratio {ratio:.2f}")
    assert 0.6 < ratio < 1.4
    assert full < (plain / 2 if halved else plain)


@pytest.mark.parametrize(
    ("lat", "side"), [(-77, 80e3), *(pytest.param(lat, 150e3, marks=pytest.mark.slow) for lat in (-74, -80))]
)
def test_each_stage_from_echo_to_topography_lowers_the_error(lat, side):
    tracks, centre = ers_cycle(lat, side)
    surface = combined(plane(centre, 3000, (0.002, 0.001)), undulations(5, 40e3, waves=24))
    echoes = simulate_echoes(tracks, Truth(surface, orbit_error=1))
    points = retrack(echoes).dropna(subset="h")
    result, below = topography(points), surface(points["x"], points["y"])
    tracked = points["altitude"] - points["window_range"] - points["dry_troposphere"]
    mapped = [sample(result[name], points["x"], points["y"]) for name in ("h_apparent", "h")]
    errors, whole = [rms(h - below) for h in (tracked, points["h"], *mapped)], rms(misfit(result, surface))
    print(f"\n{-lat}°S: tracker, retracked, inverted, slope-corrected: {np.round(errors, 2)} m; map {whole:.2f} m")
    assert errors == sorted(errors, reverse=True)
    assert whole < 1
    assert rms(misfit(result, surface, "h_paper")) < 1


@pytest.mark.slow
def test_the_stated_error_follows_the_local_relief():
    tracks, (middle, _) = ers_cycle(-72, 360e3)
    waves = undulations(1, 30e3)
    truth = Truth(lambda x, y: 3000 + waves(x, y) * (3 + 2 * np.tanh((x - middle) / 30e3)), noise=0.3, orbit_error=0.3)
    result = topography(measure(tracks, truth), slope_correct=False)
    scores = misfit(result, truth.surface) / result["h_error"]
    smooth, rough = (rms(scores.where(side * (result["x"] - middle) > 60e3)) for side in (-1, 1))
    print(f"\nratio {smooth:.2f} under 1 m of relief, {rough:.2f} under 5 m")
    assert 0.6 < smooth < 1.4
    assert 0.6 < rough < 1.4


def test_the_result_does_not_depend_on_the_tiles():
    tracks, centre = ers_cycle(-76, 150e3)
    points = measure(tracks, Truth(combined(plane(centre, 2000, (0.003, 0)), undulations(4, 60e3)), noise=1))
    points = points[abs(points["y"] - centre[1]) < 5e3]
    tiled = Tiled(TableSource(points), tile_size=50e3)
    whole, parts = (Inversion.of(each, practical_range=6e3) for each in (points, tiled))
    assert parts.halo < 75e3  # so that no tile sees all
    xr.testing.assert_allclose(
        topography(points, 2000, inversion=whole), topography(tiled, 2000, inversion=parts), rtol=0, atol=1e-5
    )


def test_there_is_no_seam(plateau):
    points, surface, inversion = plateau
    error = misfit(topography(points, 500, inversion=inversion), surface).to_numpy()
    for axis in (0, 1):
        bends = np.sqrt(np.nanmean(np.diff(error, 2, axis) ** 2, axis=1 - axis))[20:-20]
        assert bends.max() < 3 * np.median(bends) < 0.02


def test_the_error_grows_between_tracks_and_a_hole_stays_empty():
    points, _ = survey(lat=-70, side=200e3)
    x, y = points["x"].mean(), points["y"].mean()
    result = topography(points[np.hypot(points["x"] - x, points["y"] - y) > 45e3], 2000)
    assert np.isnan(sample(result["h"], x, y))
    assert result["h_error"].where(result["count"] == 0).mean() > 1.5 * result["h_error"].where(result["count"]).mean()


@pytest.mark.parametrize(
    ("relocated", "asked", "lowered"), [(False, None, 1), (True, None, 0), (True, True, 1), (False, False, 0)]
)
def test_slope_is_corrected_once(relocated, asked, lowered):
    tracks, centre = ers_cycle(-80, 30e3)
    surface = plane(centre, 0, (0.005 / float(scale_factor(*centre, "EPSG:3031")), 0))
    points = measure(tracks, Truth(surface)).assign(relocated=relocated)
    result = topography(points, slope_correct=asked, altitude=800e3)
    assert float(misfit(result, surface).median()) == pytest.approx(-lowered * 10 / (1 + 800 / 6371), abs=0.02)
    assert float(result["slope"].median()) == pytest.approx(0.005, rel=0.002)


def test_unusable_input_is_refused(plateau):
    points = plateau[0]
    with pytest.raises(UnsuitedInput, match="too few"):
        topography(points[::500])
    with pytest.raises(InputError, match="spacing"):
        topography(points, 3)
    with pytest.raises(InputError, match="orbit_error"):
        Inversion.of(points, orbit_error=-1)
    with pytest.raises(InputError, match="in metres"):
        Inversion.of(points, practical_range=20)


@pytest.mark.slow
def test_mercer_survives_its_outliers(lake):
    points = lake()[0]
    inversion = Inversion.of(points)
    result, ratio = topography(points, inversion=inversion), held_out_ratio(points, inversion)
    print(f"Mercer: held-out ratio {ratio:.2f}")
    assert points["h"].max() - points["h"].min() > 8000
    assert result["h"].min() > 80
    assert result["h"].max() < 180
    assert "h_apparent" not in result
    assert result["count"].sum() == len(points)
    assert 0.7 < ratio < 1.4


@pytest.mark.slow
def test_errors_on_a_real_ice_cap_with_cliffs(real_data):
    dem = read_raster(next(real_data.glob("dem/*.tif")))
    bounds = (*(float(dem[name].min()) for name in "xy"), *(float(dem[name].max()) for name in "xy"))
    truth = Truth(lambda x, y: sample(dem, x, y), noise=0.5, orbit_error=1)
    points = measure(ground_tracks(ERS_35_DAY, bounds, grid_crs(dem), "1992-11-01", 35), truth)
    result = topography(points, slope_correct=False)
    scores = misfit(result, truth.surface) / result["h_error"]
    held = float((abs(scores) < 2).sum() / scores.count())
    print(f"\nVavilov: ratio {rms(scores):.2f} (RMS), {robust_spread(scores):.2f} (robust); {held:.0%} within 2 errors")
    assert 0.6 < rms(scores) < 1.4


def test_passes_a_minute_apart_on_a_plane_keep_their_own_errors_and_pass_for_no_relief():
    tracks, centre = ers_cycle(-80, 50e3)
    surface = plane(centre, 2000, (0.005, 0))
    points = measure(tracks, Truth(surface, noise=0.3, orbit_error=1))
    passes = points.groupby("track")
    start = pd.Timestamp("2020") + pd.to_timedelta(passes.ngroup(), unit="min")
    points = points.assign(time=start + (points["time"] - passes["time"].transform("min")))
    inversion = Inversion.of(points)
    assert inversion.short.cell > 3000
    assert misfit(topography(points, inversion=inversion, slope_correct=False), surface).std() < 0.3


def test_the_beams_of_one_overflight_show_no_orbit_error(real_data):
    points = read_points(next(real_data.glob("icesat2/ATL06_*.h5"))).table
    assert Inversion.of(points).short.orbit < 1


def test_shuffled_rows_a_lost_crs_and_missing_heights_give_the_same_map(plateau):
    points, _, inversion = plateau
    untidy = pd.concat([points, points[:50].assign(h=np.nan)]).sample(frac=1, random_state=0)
    untidy.attrs = {}
    with pytest.warns(UserWarning, match="50 of .* were dropped"):
        result = topography(untidy, 5000)
    with pytest.warns(UserWarning, match="50 of .* were dropped"):
        ratio = held_out_ratio(untidy, inversion)
    xr.testing.assert_allclose(result, topography(points, 5000, inversion=inversion), atol=1e-4)
    assert ratio == pytest.approx(held_out_ratio(points, inversion), rel=1e-4)
