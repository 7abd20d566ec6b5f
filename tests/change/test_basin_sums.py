import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr

from firnline.change.basins.sums import basin_change
from firnline.change.maps.cells import Status
from firnline.change.maps.gaps import fill_gaps
from firnline.change.maps.rate_map import change_map
from firnline.change.seasonal_terms import RATE, seasonal_design
from firnline.errors import InputError
from firnline.grids import Grid
from firnline.io import read_outlines
from firnline.io.writers import write_product
from firnline.numerics.cell_overlap import cover
from firnline.projection import NORTH, to_lonlat
from firnline.simulate.thinning import greenland
from firnline.times import to_years

GRID = Grid(NORTH, 0, -2_500_000, 10_000, 20, 20)
TIME = pd.date_range("2011-01-01", periods=60, freq="MS")
YEARS = to_years(TIME) - to_years(TIME[0])
X, Y = np.meshgrid(GRID.x, GRID.y)
SQUARE = shapely.box(*GRID.bounds)


def made_map(rate, empty=False, shared=0.0, seed=0):
    """A map of cells with 0.1 m of noise of their own and `shared` metres in common, each seen every other month."""
    rng, measured = np.random.default_rng(seed), ~np.broadcast_to(empty, GRID.shape)
    dh = rate * YEARS[:, None, None] + rng.normal(0, 0.1, (60, *GRID.shape)) + rng.normal(0, shared, (60, 1, 1))
    seen = (rng.uniform(size=dh.shape) < 0.5) & measured
    dh, zeros = np.where(seen, dh, np.nan), np.zeros(GRID.shape)
    fields = {"dhdt": np.where(measured, rate, np.nan), "dhdt_error": np.where(measured, 0.013, np.nan)}
    fields |= {"x_offset": zeros, "y_offset": zeros, "inflation": zeros + 1, "status": measured.astype(np.int8)}
    fields |= {"dh": dh, "dh_error": np.where(seen, 0.1, np.nan)}
    return GRID.dataset(**{name: GRID.field(v, "", name) for name, v in fields.items()}).assign_coords(time=TIME)


def geodesic_km2(shape):
    dense = shapely.orient_polygons(shapely.segmentize(shape, 1000))
    degrees = shapely.transform(dense, lambda xy: np.column_stack(to_lonlat(*xy.T, NORTH)))
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(degrees)[0]) / 1e6


def test_part_cells_add_up_to_the_geodesic_area():
    ring = shapely.Point(90e3, -2400e3).buffer(73e3) - shapely.Point(80e3, -2410e3).buffer(12e3)
    shape = ring | shapely.box(1000, -2499e3, 2000, -2498e3)
    assert cover(shape, GRID).area.sum() / 1e6 == pytest.approx(geodesic_km2(shape), rel=1e-5)
    assert shape.area / 1e6 != pytest.approx(geodesic_km2(shape), rel=0.01)


def test_volume_mass_and_sea_level_follow_from_the_rate():
    sums = basin_change(made_map(-0.5), {"007": SQUARE}, density=900)
    row, volume = sums.table.iloc[0], -0.5e-3 * geodesic_km2(SQUARE)
    assert (row.basin, row.observed) == ("007", pytest.approx(1))
    assert [row.dvdt_km3, row.dmdt_gt, row.sea_level_mm] == pytest.approx(
        volume * np.array([1, 0.9, -0.9 / 362.5]), 1e-4
    )
    assert sums.series.dv_km3.to_numpy() == pytest.approx(volume * YEARS, abs=5 * sums.series.dv_km3_error.max())
    assert sums.series.dh[0] == sums.series.dh_error[0] == 0
    with pytest.raises(InputError, match="kg/m³"):
        basin_change(made_map(0), density=0.917)


def test_part_cells_follow_the_gradient_of_the_rate():
    shape = shapely.box(6e3, -2490e3, 27e3, -2400e3)  # whole cells would put its middle 1 km too far east
    total = basin_change(made_map(-1e-5 * X), {"strip": shape}).total
    assert total["dhdt"] == pytest.approx(-1e-5 * shape.centroid.x, abs=1e-4)


def test_basins_off_the_map_stay_in_the_table():
    far, half = shapely.box(500e3, -1500e3, 600e3, -1400e3), shapely.box(95e3, GRID.bounds[1], 395e3, GRID.bounds[3])
    sums = basin_change(made_map(-0.5), {"far": far, "part": half})
    assert sums.table.area_km2.tolist() == pytest.approx([geodesic_km2(far), geodesic_km2(half)], rel=1e-4)
    assert sums.table.observed.tolist() == pytest.approx([0, 1 / 3], abs=0.01)
    assert sums.table.dhdt.tolist() == pytest.approx([np.nan, -0.5], nan_ok=True)
    assert set(sums.series.basin) == {"part"}
    assert [warning.split(" in ")[1][:3] for warning in sums.warnings] == ["far", "par"]
    assert basin_change(made_map(-0.5), {"far": far}).series.empty


def test_an_error_that_cells_share_does_not_average_out():
    own, shared = (basin_change(made_map(0, shared=size)) for size in (0, 0.1))
    of_one_series = 0.1 / np.sqrt(np.sum((YEARS - YEARS.mean()) ** 2))
    assert own.total["dhdt_period_error"] < 0.15 * of_one_series
    assert 0.8 < shared.total["dhdt_period_error"] / of_one_series < 1.8
    assert shared.series.dh_error[1:].median() == pytest.approx(0.1 * np.sqrt(2), rel=0.3)


def test_cancelling_measurement_errors_leave_the_real_variability_in_the_error():
    change = made_map(0)
    change["dh"] += 0.1 * np.sin(YEARS * 3)[:, None, None]
    plain, narrowed, widened = (
        basin_change(change.assign(inflation=factor * change.inflation)).total["dhdt_error"] for factor in (1, 0.5, 2)
    )
    assert 0.9 * plain < narrowed < plain
    assert widened == pytest.approx(2 * plain)


def test_a_gap_is_kriged_flagged_and_paid_for():
    rate, hole = -np.exp(-((X - 60e3) ** 2 + (Y + 2400e3) ** 2) / 60e3**2), np.hypot(X - 90e3, Y + 2400e3) < 28e3
    change = made_map(rate, hole | (X > 175e3))
    filled = fill_gaps(change)
    assert ((filled.status == Status.FILLED) == hole).all()
    assert (np.abs(filled.dhdt - rate).data[hole] < np.minimum(2 * filled.dhdt_error.data[hole], 0.15)).all()
    assert fill_gaps(change, {"all": SQUARE}).dhdt.notnull().all()
    assert change.dhdt.isnull().data[hole].all()
    whole, gappy = (basin_change(case, {"all": SQUARE}) for case in (made_map(rate), change))
    assert whole.total_error_parts["unobserved_area"] < 1e-6 < gappy.total_error_parts["unobserved_area"]
    assert gappy.total["dhdt_period_error"] > whole.total["dhdt_period_error"]
    assert abs(gappy.total["dhdt"] - whole.total["dhdt"]) < 2 * gappy.total_error_parts["unobserved_area"] < 0.005


def test_a_hole_among_very_few_cells_is_filled():
    small = made_map(-0.5, (X == 10e3) & (Y == -2490e3)).isel(x=slice(3), y=slice(2))
    filled = fill_gaps(small).isel(x=1, y=1)
    assert (filled.status, filled.dhdt) == (Status.FILLED, pytest.approx(-0.5))
    assert filled.dhdt_error > 0.013


BOWL = -np.exp(-((X - 60e3) ** 2 + (Y + 2440e3) ** 2) / 60e3**2)
HOLE = np.hypot(X - 90e3, Y + 2420e3) < 18e3
INNER = {"inner": shapely.box(22e3, -2478e3, 133e3, -2391e3)}


def lopsided_map():
    """No flip or transposition maps it onto itself."""
    change = made_map(BOWL, HOLE)
    months = change.dh.notnull().sum("time")
    return change.assign(x_offset=change.x_offset + 900, y_offset=change.y_offset - 400, months=months)


def reopened(change, folder, **options):
    write_product(change, folder / "change.nc")
    return xr.open_dataset(folder / "change.nc", **options)


SAME_MAP = {
    "y descending": lambda change, _: change.sortby("y", ascending=False),
    "x descending": lambda change, _: change.isel(x=slice(None, None, -1)),
    "time descending": lambda change, _: change.isel(time=slice(None, None, -1)),
    "transposed": lambda change, _: change.transpose("x", "y", "time"),
    "reopened": reopened,
    "reopened in chunks": lambda change, folder: reopened(change, folder, chunks={"x": 7}),
}


@pytest.mark.parametrize("case", SAME_MAP)
def test_the_layout_of_a_map_changes_no_sum_and_no_filled_rate(case, tmp_path):
    plain = lopsided_map()
    with SAME_MAP[case](plain, tmp_path) as change:
        before = change.copy(deep=True)
        for basins in (INNER, None):
            found = basin_change(change, basins)
            expected = basin_change(plain, basins)
            pd.testing.assert_frame_equal(found.table, expected.table)
            pd.testing.assert_frame_equal(found.series, expected.series, check_dtype=False)
            rates = ["dhdt", "dhdt_error", "status"]
            xr.testing.assert_allclose(fill_gaps(change, basins)[rates], fill_gaps(plain, basins)[rates])
        xr.testing.assert_identical(change, before)


def test_a_cropped_map_gives_the_planted_volume():
    cropped = made_map(BOWL, HOLE).isel(x=slice(1, 16), y=slice(1, 13))
    fine = Grid(NORTH, 22_500, -2_477_500, 1000, 111, 87)  # tiles the inner basin
    x, y = fine.nodes()
    planted_rate = -np.exp(-((x - 60e3) ** 2 + (y + 2440e3) ** 2) / 60e3**2)
    planted_volume = planted_rate @ fine.cell_areas().ravel() / 1e9
    assert basin_change(cropped, INNER).total["dvdt_km3"] == pytest.approx(planted_volume, rel=0.01)

    filled = fill_gaps(cropped).reindex(x=GRID.x, y=GRID.y)
    assert ((filled.status == Status.FILLED) == HOLE).all()
    assert filled.dhdt.data[HOLE] == pytest.approx(BOWL[HOLE], abs=0.1)


def test_a_crop_that_cuts_a_basin_shows_in_its_observed_share():
    sums = basin_change(made_map(-0.5).isel(x=slice(0, 8)), {"all": SQUARE})
    assert sums.total["dvdt_km3"] == pytest.approx(-0.5e-3 * geodesic_km2(SQUARE), rel=1e-4)
    assert sums.total["observed"] == pytest.approx(0.4, abs=0.01)
    assert "mostly extrapolated" in sums.warnings[0]


def test_masked_cells_count_as_empty():
    whole = made_map(BOWL)
    keep = whole.dhdt.copy(data=~HOLE)
    expected = basin_change(made_map(BOWL, HOLE), INNER).table
    for masked in (whole.where(keep), whole.assign(dhdt=whole.dhdt.where(keep))):
        pd.testing.assert_frame_equal(basin_change(masked, INNER).table, expected)
        assert ((fill_gaps(masked).status == Status.FILLED) == HOLE).all()
    assert np.isnan(basin_change(whole.where(whole.x < 0), INNER).total["dhdt"])


@pytest.mark.parametrize("function", [basin_change, fill_gaps])
def test_a_thinned_or_incomplete_map_is_refused(function):
    change = lopsided_map()
    every_second = slice(None, None, 2)
    with pytest.raises(InputError, match="cells of 10000 m, but they now lie 20000 m apart"):
        function(change.isel(x=every_second, y=every_second), INNER)
    with pytest.raises(InputError, match="must be square"):
        function(change.isel(x=every_second), INNER)
    with pytest.raises(InputError, match="lacks dhdt_error, status"):
        function(change[["dhdt"]], INNER)
    with pytest.raises(InputError, match="not a DataArray"):
        function(change.dhdt, INNER)


def test_a_map_cut_in_time_is_not_given_the_rates_of_the_whole_record():
    with pytest.raises(InputError, match="not the rates of this period"):
        basin_change(lopsided_map().sel(time=slice("2011", "2012")), INNER)


@pytest.mark.parametrize(("years", "spacing"), [(1.5, 100_000), pytest.param(5, None, marks=pytest.mark.slow)])
def test_greenland_basins_have_their_geodesic_areas_and_planted_rates(real_data, years, spacing):
    basins = read_outlines(real_data / "basins" / "Greenland_Basins_PS_v1.4.2.shp", NORTH)
    points, truth = greenland(shapely.union_all(list(basins.values())), years)
    change = change_map(points, spacing)
    sums = basin_change(change, basins)
    table, fine = sums.table, Grid.covering(Grid.of(change).bounds, 5000, NORTH)
    (x, y), area = fine.nodes(), fine.cell_areas().ravel()
    inside = [shapely.contains_xy(shape, x, y) for shape in basins.values()]
    planted = [np.average(truth.rate(x[cells], y[cells]), weights=area[cells]) for cells in inside]
    off = np.abs(table.area_km2 / [geodesic_km2(shape) for shape in basins.values()] - 1).max()
    miss = (table.dhdt - planted) / table.dhdt_error
    print(f"\n{len(points):,} points, {change.x.spacing:g} m; areas within {off:.1e}; misses {miss.round(1).tolist()}")
    assert table.basin.tolist() == ["CE", "CW", "NO", "NE", "NW", "SE", "SW"]
    assert off < 0.01
    assert (miss.abs() < 3).all()

    on_ice = np.flatnonzero(np.any(inside, axis=0))
    sample = on_ice[::7]
    dates = to_years(change.time)
    heights = [
        np.average(truth.change(x[sample], y[sample], date + 0 * sample), weights=area[sample]) for date in dates
    ]
    true_rate = np.linalg.lstsq(seasonal_design(dates - dates[0]), heights)[0][RATE]
    true_rate += np.average(truth.rate(x[on_ice], y[on_ice]), weights=area[on_ice])
    true_rate -= np.average(truth.rate(x[sample], y[sample]), weights=area[sample])
    off_km3 = sums.total["dvdt_period_km3"] - true_rate * sums.total["area_km2"] / 1000
    print(f"{sums!r}; the period rate is {off_km3:+.1f} km³/yr off")
    if years == 5:
        assert abs(off_km3) < 3 * sums.total["dvdt_period_km3_error"] < 15
