"""The mass balance against planted rates and exact formulas, on a square of ice whose eastern third may float."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import firnline
from firnline.change.mass.budget import ERRORS, TERMS
from firnline.grids import Grid
from firnline.io import write_product
from firnline.plot.mass import budget_figures, budget_table
from firnline.projection import SOUTH
from firnline.simulate.ice_sheet import IceSheet, firn_cube, survey, tracks_over
from firnline.simulate.surfaces import plane

pytestmark = pytest.mark.filterwarnings("ignore::firnline.DataWarning")

LEFT = 1010e3
SQUARE = shapely.box(LEFT, -30e3, LEFT + 60e3, 30e3)
BASINS = {"1": SQUARE & shapely.box(0, 3e3, 2e6, 1e5), "2": SQUARE & shapely.box(0, -1e5, 2e6, 3e3)}
SHELF = shapely.box(LEFT + 36e3, -1e5, 2e6, 1e5)
MODEL_GRID = Grid.covering(SQUARE.buffer(10e3).bounds, 2500, SOUTH)
YEARS = np.arange(2011.5, 2016.5, 1 / 36)
EXACT = {"firn_error": 0, "uplift_error": 0, "density_error": 0}
UPLIFT = {"uplift": 20, "uplift_units": "mm/yr"}
AFLOAT = 917 * 1028 / (1028 - 917)


def firn_air(x, y, years):
    """A drift, a cycle, and one melt summer, which differ from north to south."""
    melt = np.tanh((years - 2014.5) / 0.2)
    return (1 + y / 60e3) * (-0.03 * (years - 2012) + 0.15 * np.cos(2 * np.pi * years) - 0.25 * melt)


def ice_rate(x, y):
    return -0.2 - 0.3 * (x - LEFT) / 60e3


SHEET = IceSheet(SOUTH, BASINS, plane((LEFT, 0), 900), ice_rate, firn_air, plane((0, 0), 0.02), start=2012, years=4)
FIRN = firn_cube(firn_air, MODEL_GRID, YEARS)


def drifting(rate):
    return (FIRN + rate * (FIRN["time"] - 2012)).assign_attrs(FIRN.attrs)


def gigatonnes(row, metres, density=917):
    return row["area_km2"] * 1e6 * metres * density / 1e12


@pytest.fixture(scope="module")
def tracks():
    return tracks_over(SHEET, sampling=4000)


@pytest.fixture(scope="module")
def change(tracks):
    return firnline.change_map(survey(SHEET, tracks), basins=BASINS, spacing=20_000)


@pytest.fixture(scope="module")
def exact(change):
    return firnline.mass_balance(change, firn=FIRN, **UPLIFT, **EXACT)


def warned(change, **parameters):
    with warnings.catch_warnings(record=True, action="always") as caught:
        mass = firnline.mass_balance(change, **parameters)
    return mass, " ".join(str(warning.message) for warning in caught)


def test_the_planted_mass_comes_back_where_one_density_is_half_too_large(exact):
    for row in exact.table.to_dict("records"):
        assert row["dmdt_gt"] == pytest.approx(SHEET.mass_rate(row["basin"]), rel=0.05)
        assert row["firn_gt"] == pytest.approx(-0.917 * SHEET.firn_rate(row["basin"]), rel=0.04)
        assert row["uplift_gt"] == pytest.approx(gigatonnes(row, -0.02))
        assert row["assumed"] == ""
    assert exact.total["volume_gt"] < 1.4 * SHEET.mass_rate()
    assert exact.total["sea_level_mm"] == pytest.approx(-exact.total["dmdt_gt"] / 362.5)


def test_the_budget_starts_from_the_basin_sums_and_adds_up(change):
    mass = firnline.mass_balance(change, firn=FIRN, **UPLIFT)
    volume = firnline.details(change).basins.table["dvdt_period_km3"]
    np.testing.assert_allclose(mass.table["volume_gt"], 0.917 * volume)
    np.testing.assert_allclose(mass.table[[f"{term}_gt" for term in TERMS]].sum(axis=1), mass.table["dmdt_gt"])
    errors = mass.table[[f"{source}_gt_error" for source in ERRORS]]
    np.testing.assert_allclose(np.linalg.norm(errors, axis=1), mass.table["dmdt_gt_error"])
    assert mass.total["assumed"] == "firn uplift density"
    assert budget_table(mass)["Firn air"].str.endswith("*").all()
    assert len(next(budget_figures(mass)).axes) == 9


def test_firn_is_subtracted_month_by_month(exact):
    series = exact.total_series
    elapsed = (series["time"] - series["time"][0]).dt.days / 365.25
    melt_step = abs(gigatonnes(exact.total, 0.5))
    assert (series["dm_gt"] - SHEET.mass_rate() * elapsed).std() < melt_step / 8
    assert series["dm_gt_error"][0] == 0


def test_the_map_has_the_planted_rates(exact):
    truth = 917 * ice_rate(*np.meshgrid(exact.map["x"], exact.map["y"]))
    assert np.nanmax(abs(exact.map["dmdt"] - truth)) < 917 * 0.04
    assert firnline.quicklook(exact).axes


def test_the_basins_share_the_errors_of_the_models(change):
    mass = firnline.mass_balance(change, firn=FIRN, **UPLIFT, firn_error=0.01, uplift_error=0.002, density_error=0)
    for row in [*mass.table.to_dict("records"), mass.total]:
        assert row["firn_gt_error"] == pytest.approx(gigatonnes(row, 0.01))
        assert row["uplift_gt_error"] == pytest.approx(gigatonnes(row, 0.002))


def test_the_error_of_a_backscatter_correction_reaches_the_mass(change, exact):
    corrected = change.assign(dhdt_backscatter_error=xr.full_like(change["dhdt"], 0.03))
    total = firnline.mass_balance(corrected, firn=FIRN).total
    expected = np.hypot(exact.total["measurement_gt_error"], gigatonnes(total, 0.03))
    assert total["measurement_gt_error"] == pytest.approx(expected)


def test_overlapping_basins_count_once(change, exact):
    mass = firnline.mass_balance(change, basins={"all": SQUARE, **BASINS}, firn=FIRN, **UPLIFT)
    assert mass.total["uplift_gt"] == pytest.approx(exact.total["uplift_gt"], rel=1e-4)
    assert mass.total["dmdt_gt"] == pytest.approx(mass.table["dmdt_gt"][0], rel=1e-6)


def test_several_models_give_their_mean_and_their_spread(change, exact):
    mass = firnline.mass_balance(change, firn=[drifting(-0.02), FIRN + 7, drifting(0.02)], **UPLIFT)
    assert mass.total["dmdt_gt"] == pytest.approx(exact.total["dmdt_gt"], rel=1e-4)
    assert mass.total["firn_gt_error"] == pytest.approx(gigatonnes(mass.total, 0.02), rel=1e-3)
    assert "firn" not in mass.total["assumed"]


def test_a_series_for_each_basin(change, exact):
    series = pd.DataFrame({"time": YEARS, "2": firn_air(0, -13.5e3, YEARS), "1.0": firn_air(0, 16.5e3, YEARS)})
    mass = firnline.mass_balance(change, firn=series, **UPLIFT)
    np.testing.assert_allclose(mass.table["firn_gt"], exact.table["firn_gt"], rtol=0.04)
    with pytest.raises(firnline.InputError, match=r"no series.* for 2; its basins are 3, 1\.0"):
        firnline.mass_balance(change, firn=series.rename(columns={"2": "3"}))


@pytest.mark.parametrize(
    ("firn", "missing", "words"),
    [
        (FIRN.sel(time=slice(None, 2014)), 0.5, "lacks 24 of the record's 48 months, from January 2014"),
        (FIRN.where(FIRN["x"] < LEFT + 29e3), 0.5, "does not cover 5"),
    ],
)
def test_a_firn_model_that_falls_short_is_reported_and_widens_the_error(change, firn, missing, words):
    mass, said = warned(change, firn=firn, **UPLIFT, **EXACT)
    assert words in said
    assert mass.total["firn_missing"] == pytest.approx(missing, abs=0.03)
    assert mass.total["assumed"] == "firn"
    assert mass.total["firn_gt_error"] > gigatonnes(mass.total, 0.03)


def test_an_uplift_map_that_falls_short(change):
    uplift = xr.full_like(FIRN[0], 20).where(FIRN["x"] < LEFT + 29e3).assign_attrs(units="mm/yr")
    mass, said = warned(change, uplift=uplift, uplift_error=0)
    assert "The map of uplift does not cover 5" in said
    assert mass.total["uplift_gt"] == pytest.approx(gigatonnes(mass.total, -0.01), rel=0.05)
    assert mass.total["uplift_gt_error"] == pytest.approx(gigatonnes(mass.total, 0.01), rel=0.05)


def test_with_no_firn_model_the_range_from_snow_to_ice_is_the_error(change):
    mass, said = warned(change, density=600)
    volume = mass.total["dvdt_period_km3"]
    assert mass.total["dmdt_gt"] == pytest.approx(0.6 * volume)
    assert mass.total["dmdt_if_snow_gt"] == pytest.approx(0.35 * volume, rel=1e-3)
    assert mass.total["dmdt_if_ice_gt"] == pytest.approx(0.917 * volume)
    assert mass.total["density_gt_error"] == pytest.approx((0.917 - 0.35) / 2 * -volume, rel=1e-3)
    assert "No firn model" in said


def test_a_map_of_density(change):
    density = xr.full_like(FIRN[0], 900).where(FIRN["y"] > 3e3, 400)
    mass = firnline.mass_balance(change, density=density, density_error=10)
    np.testing.assert_allclose(mass.table["dmdt_gt"] / mass.table["dvdt_period_km3"], [0.9, 0.4], rtol=0.04)


def test_a_saved_map_and_a_raster_of_basins(change, exact, tmp_path):
    write_product(change, tmp_path / "change.nc")
    grid = Grid(SOUTH, LEFT + 500, -29.5e3, 1000, 60, 60)
    write_product(grid.dataset(code=grid.field(np.where(grid.nodes()[1] > 3e3, 1, 2), "1", "")), tmp_path / "b.tif")
    mass = firnline.mass_balance(tmp_path / "change.nc", basins=tmp_path / "b.tif", firn=FIRN, **UPLIFT)
    assert mass.table["basin"].tolist() == ["1", "2"]
    np.testing.assert_allclose(mass.table["dmdt_gt"], exact.table["dmdt_gt"], rtol=0.03)
    assert mass.map.attrs["source"] == "simulated"


def test_a_map_of_version_1():
    path = Path(__file__).parents[1] / "released" / "version_1" / "change_map" / "change.nc"
    air = pd.DataFrame({"time": [1980, 2040], "FAC": [0, 6]})
    mass = firnline.mass_balance(path, firn=air)
    assert mass.total["dvdt_period_km3"] == pytest.approx(firnline.basin_change(path).total["dvdt_period_km3"])
    assert mass.total["firn_gt"] == pytest.approx(gigatonnes(mass.total, -0.1), rel=1e-3)


def test_a_basin_with_no_data_has_an_empty_row_and_a_total_from_too_little_is_rejected(change):
    basins = {"far": shapely.box(0, 1e6, 1e4, 1.1e6), "wide": SQUARE.buffer(100e3)}
    with pytest.warns(firnline.DataWarning, match="Under 10%"):
        mass = firnline.mass_balance(change, basins=basins)
    assert mass.table["dmdt_gt"].isna().tolist() == [True, False]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"firn": FIRN, "density": 400}, "what is left is ice"),
        ({"density": 0.9}, "kg/m³"),
        ({"uplift": 0, "uplift_error": 2}, "m/yr"),
        ({"firn_error": 0.01}, "give `firn`"),
        ({"start": "2013"}, "cannot take start"),
        ({"basins": shapely.box(0, 1e6, 1e4, 1.1e6)}, "no basin holds"),
    ],
)
def test_bad_input(change, parameters, message):
    with pytest.raises(firnline.InputError, match=message):
        firnline.mass_balance(change, **parameters)


def test_a_thinning_shelf_with_tides_gives_its_mass_loss_and_no_sea_level(tracks):
    shelf = replace(SHEET, shelf=SQUARE.buffer(1e3), ice_rate=plane((0, 0), -3))
    mass = firnline.mass_balance(survey(shelf, tracks, seed=1), floating=True, basins=SQUARE, firn=FIRN, **UPLIFT)
    assert mass.total["dmdt_gt"] == pytest.approx(shelf.mass_rate(), rel=0.05)
    assert mass.total["sea_level_mm"] == mass.total["sea_level_mm_error"] == mass.total["uplift_gt"] == 0
    assert (mass.series["sea_level_mm"] == 0).all()
    assert mass.total["floating_gt_error"] == pytest.approx(gigatonnes(mass.total, 0.003, AFLOAT))


def test_a_partly_floating_basin_from_heights_and_from_a_saved_map(tracks):
    sheet = replace(SHEET, shelf=SHELF, ice_rate=lambda x, y: np.where(x > LEFT + 36e3, -6, -1.0))
    grid = Grid(SOUTH, LEFT - 4500, -34.5e3, 1000, 70, 70)
    mask = grid.dataset(mask=grid.field(sheet.floats(*grid.nodes()), "1", "floating"))["mask"]
    points = survey(sheet, tracks, seed=2)
    from_heights = firnline.mass_balance(points, floating=mask, basins=BASINS, firn=FIRN, spacing=20_000, **UPLIFT)
    saved = from_heights.change.drop_encoding()
    from_map = firnline.mass_balance(saved, floating=SHELF, basins=BASINS, firn=FIRN, **UPLIFT)
    for mass in (from_heights, from_map):
        assert mass.total["floating"] == pytest.approx(0.4, abs=0.002)
        assert mass.total["dmdt_gt"] == pytest.approx(sheet.mass_rate(), rel=0.05)
        assert mass.total["sea_level_mm"] == pytest.approx(-sheet.mass_rate(grounded_only=True) / 362.5, rel=0.03)
    with pytest.raises(firnline.InputError, match="give its outline or mask"):
        firnline.mass_balance(firnline.as_points(points, floating=SHELF))
