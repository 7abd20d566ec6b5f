from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import shapely
import xarray as xr

import firnline
from firnline.change.penetration.correction import correct_penetration
from firnline.change.penetration.errors import penetration_statistics
from firnline.errors import DataWarning, InputError, UnsuitedInput
from firnline.numerics.tiles import TableSource, Tiled
from firnline.projection import SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import CRYOSAT_2, ground_tracks
from firnline.simulate.penetration import melt_step, with_backscatter
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import measure, steady_change
from firnline.simulate.thinning import thinning
from firnline.simulate.variability import ar1_field
from firnline.times import to_years

pytestmark = pytest.mark.filterwarnings("ignore:A straight line does not describe")

(X, Y), BOUNDS = box_around(77, -78, SOUTH, 40e3, 40e3)
SURFACE = combined(plane((X, Y), 2000, (0.004, 0.002)), undulations(3, 10e3, waves=16))
SPACING = 10_000
STEP = melt_step(3, 2013.54)
FALSE_RATE = 0.27  # m/yr: 1.5 × 0.9 m / 5 years, for that step at 0.3 m/dB


@cache
def tracks():
    return ground_tracks(replace(CRYOSAT_2, sampling=700), BOUNDS, SOUTH, "2011-01-01", 1826, wander=300)


@cache
def heights(seed):
    """Ice that thins by 0.5 m/yr, with seasons and firn variability, and no penetration."""
    return measure(tracks(), thinning(SURFACE, plane((X, Y), -0.5), seed=seed), seed)


def mapped(points, correct=True, **options):
    return firnline.change_map(points, spacing=SPACING, correct_backscatter=correct, **options)


@cache
def clean_map(seed):
    return mapped(heights(seed), correct=False)


@cache
def stepped(seed=10):
    return with_backscatter(heights(seed), STEP, 0.3, echo_coupling=-0.1, seed=seed)


@cache
def corrected_map():
    return mapped(stepped(), density=917)


def total(change):
    return firnline.details(change).basins.total


def bias(change, seed=10):
    return total(change)["dhdt_period"] - total(clean_map(seed))["dhdt_period"]


def unrelated_backscatter(seed):
    """A drift, an annual cycle and anomalies, in dB."""
    drift = steady_change(rate=0.4, amplitude=1, since=2011)
    anomalies = ar1_field(1, seed=seed + 500)
    return lambda x, y, years: drift(x, y, years) + anomalies(x, y, years)


def sensitivities(points, **options):
    return correct_penetration(Tiled(TableSource(points), **options), SPACING).sensitivities.value


def test_a_step_in_penetration_is_taken_out_of_the_rates():
    change = corrected_map()
    assert bias(mapped(stepped(), correct=False)) == pytest.approx(FALSE_RATE, abs=0.02)
    assert abs(bias(change)) < FALSE_RATE / 5
    found = penetration_statistics(change)
    assert found["backscatter_sensitivity"] == pytest.approx(0.3, abs=0.05)
    assert found["dhdt_backscatter"] == pytest.approx(FALSE_RATE, abs=0.05)


def test_the_error_of_the_sensitivity_reaches_cells_and_basins():
    change = corrected_map()
    plain = mapped(correct_penetration(Tiled.of(stepped()), SPACING).points, correct=False, density=917)
    added = change["dhdt_backscatter_error"]
    for name in ("dhdt_error", "dhdt_period_error"):
        np.testing.assert_allclose(change[name], np.hypot(plain[name], added), rtol=1e-5)
        expected = np.hypot(total(plain)[name], float(added.mean()))
        assert total(change)[name] == pytest.approx(expected, rel=0.02)

    sums = firnline.details(change).basins
    row = sums.table.iloc[0]
    assert row["dmdt_period_gt_error"] == pytest.approx(row["dhdt_period_error"] * row["area_km2"] * 917e-6)
    assert np.linalg.norm(list(sums.total_error_parts.values())) == pytest.approx(row["dhdt_period_error"])
    assert sums.series["dh_error"].iloc[-1] > firnline.details(plain).basins.series["dh_error"].iloc[-1]
    reopened = firnline.basin_change(xr.Dataset(change.data_vars).transpose("time", "x", "y"))
    assert reopened.total["dhdt_period_error"] == pytest.approx(row["dhdt_period_error"])


def test_real_thinning_is_kept_beside_unrelated_backscatter():
    change = mapped(with_backscatter(heights(10), unrelated_backscatter(10), 0, echo_coupling=0.1))
    assert abs(bias(change)) < 0.02


def test_backscatter_that_only_drifts_gives_no_sensitivity_and_a_wider_error():
    drift = steady_change(rate=0.4, amplitude=1, since=2011)
    with pytest.warns(DataWarning, match="They are not corrected"):
        change = mapped(with_backscatter(heights(10), drift, 0))
    np.testing.assert_allclose(change["dhdt_period"], clean_map(10)["dhdt_period"], atol=1e-6)
    assert total(change)["dhdt_period_error"] == pytest.approx(0.3 * 0.4, rel=0.2)


def test_an_offset_of_backscatter_between_missions_is_no_signal():
    points = stepped()
    is_later = (points["time"] > "2015") | ((points["time"] > "2014") & (points["track"] % 2 == 0))
    points = points.assign(mission=np.where(is_later, "later", "earlier"))
    offset = points.assign(backscatter=points["backscatter"] + 5 * is_later)
    expected, found = (correct_penetration(Tiled.of(table), SPACING).points.whole() for table in (points, offset))
    assert np.median(np.abs(found["h"] - expected["h"])) < 0.01


def test_the_width_has_a_sensitivity_of_its_own():
    points = stepped()
    widening = ar1_field(0.5, seed=7)(points["x"].to_numpy(), points["y"].to_numpy(), to_years(points["time"]))
    width = 2 + widening + np.random.default_rng(0).normal(0, 0.3, len(points))
    found = penetration_statistics(mapped(points.assign(h=points["h"] - 0.8 * widening, leading_edge_width=width)))
    assert found["width_sensitivity"] == pytest.approx(-0.8, abs=0.1)
    assert found["backscatter_sensitivity"] == pytest.approx(0.3, abs=0.05)


@pytest.mark.parametrize("width_per_db", [0, 0.2, np.nan])
def test_a_width_that_adds_nothing_is_left_out(width_per_db):
    found = sensitivities(stepped().assign(leading_edge_width=width_per_db * stepped()["backscatter"]))
    assert not found[:, 1].any()
    assert np.median(found[:, 0]) == pytest.approx(0.3, abs=0.05)


def test_the_sensitivity_follows_the_ground():
    points = with_backscatter(heights(10), STEP, lambda x, y: np.where(x < X, -0.3, 0.3))
    found = mapped(points)["backscatter_sensitivity"]
    assert float(found.where(found.x < X - 15e3).median()) == pytest.approx(-0.3, abs=0.08)
    assert float(found.where(found.x > X + 15e3).median()) == pytest.approx(0.3, abs=0.08)


def test_tiles_change_nothing():
    whole = sensitivities(stepped())
    np.testing.assert_allclose(np.sort(sensitivities(stepped(), tile_size=23e3), 0), np.sort(whole, 0), atol=1e-4)


@pytest.mark.slow
def test_crossovers_outlines_a_dem_and_filling_work_with_it():
    x = np.arange(X - 25e3, X + 25e3, 250)
    y = np.arange(Y - 25e3, Y + 25e3, 250)
    dem = xr.DataArray(SURFACE(*np.meshgrid(x, y)), {"y": y, "x": x}, attrs={"crs": SOUTH})
    basins = {"disc": shapely.Point(X, Y).buffer(16e3), "far": shapely.Point(X + 1e5, Y).buffer(5e3)}
    with pytest.warns(DataWarning):
        change = mapped(stepped(), method="crossovers", basins=basins, dem=dem, fill=True)
    assert abs(bias(change)) < FALSE_RATE / 5
    assert (change["dhdt_backscatter"].notnull() == change["dhdt"].notnull()).all()


def test_points_without_backscatter_are_counted():
    points = stepped()
    is_missing = np.arange(len(points)) % 5 == 0
    found = correct_penetration(Tiled.of(points.assign(backscatter=points["backscatter"].mask(is_missing))), SPACING)
    assert found.dropped == {"without backscatter": is_missing.sum()}
    assert len(found.points.whole()) == (~is_missing).sum()
    assert "20% of the points" in found.warnings[0]


def test_no_backscatter_and_lasers_are_refused():
    for points in (heights(10), heights(10).assign(backscatter=np.nan)):
        with pytest.raises(InputError, match="needs a backscatter column"):
            mapped(points)
    with pytest.raises(UnsuitedInput, match="for radar heights"):
        mapped(stepped().assign(laser=True))


@pytest.mark.slow
def test_bias_and_coverage_on_fresh_seeds():
    shares, harm, held = [], [], []
    for seed in range(100, 110):
        change = mapped(stepped(seed))
        shares.append(bias(change, seed) / bias(mapped(stepped(seed), correct=False), seed))
        harm.append(bias(mapped(with_backscatter(heights(seed), unrelated_backscatter(seed), 0, seed=seed)), seed))
        miss = np.abs(change["backscatter_sensitivity"] - 0.3) / change["backscatter_sensitivity_error"]
        held.append(float((miss < 1.96).sum() / miss.count()))
    print(
        f"\nshare of the bias left: mean {np.mean(shares):+.3f}, RMS {np.sqrt(np.mean(np.square(shares))):.3f}, worst "
        f"{np.abs(shares).max():.3f}; sensitivities held {np.mean(held):.0%}; with no penetration the rate moves by "
        f"{np.sqrt(np.mean(np.square(harm))):.4f} m/yr RMS"
    )
    assert np.abs(shares).max() < 0.2
    assert np.abs(harm).max() < 0.03
    assert np.mean(held) >= 0.85


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::firnline.errors.DataWarning")
@pytest.mark.parametrize("name", ["SubglacialLakeMercer", "Mac2"])
def test_the_lakes_still_follow_their_published_series(lake, name):
    points, outline, published = lake(name)
    for correct in (False, True):
        change = firnline.change_map(points, basins={name: outline}, correct_backscatter=correct)
        series = firnline.details(change).basins.series.set_index("time")["dh"]
        smooth = series.rolling(3, center=True, min_periods=1).mean().dropna()
        misfit = np.std(np.interp(published[:, 0], to_years(smooth.index), smooth) - published[:, 1])
        rate = f"{total(change)['dhdt_period']:+.3f} ± {total(change)['dhdt_period_error']:.3f} m/yr"
        print(f"\n{name}, corrected {correct}: {misfit:.3f} m RMS from the published series, {rate}")
        assert misfit < 0.28
    print(penetration_statistics(change))
