"""Change maps from six laser beams: a reference DEM, outlines as ice masks, and few epochs."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import firnline
from firnline.grids import Grid, checked_grid
from firnline.io import read_outlines, read_raster
from firnline.io.writers import write_product
from firnline.plot.basins import basin_figures, basin_table
from firnline.simulate.laser import laser_survey
from firnline.simulate.terrain import flawed_dem, rough_terrain

pytestmark = pytest.mark.filterwarnings("ignore::firnline.DataWarning")

TERRAIN = rough_terrain(size=14_000, spacing=100)
LEFT, BOTTOM, RIGHT, TOP = Grid.of(TERRAIN).bounds
GLACIERS = {
    f"{width} m": shapely.box(LEFT + 500, BOTTOM + south, RIGHT - 500, BOTTOM + south + width)
    for south, width in [(1300, 600), (4100, 1200), (8700, 2500)]
}
GLACIER_RATES = [-1.0, -2.0, -0.5]


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def cell_misses(change, truth):
    actual = change.dhdt_period - truth.cell_rates(Grid.of(change))
    return np.array([actual, change.dhdt_period_error])[:, change.status == 1]


@cache
def glaciers_between_rock():
    def rate(x, y, z):
        return np.select([y < BOTTOM + 3000, y < BOTTOM + 7000], GLACIER_RATES[:2], GLACIER_RATES[2])

    terrain = rough_terrain(size=14_000, spacing=100, relief=5)
    points, _ = laser_survey(terrain, tracks=1, step=60, outlines=GLACIERS, rate=rate)
    return points, firnline.change_map(points, spacing=3000, basins=GLACIERS)


def test_narrow_glaciers_are_not_diluted_by_rock():
    _, change = glaciers_between_rock()
    sums = firnline.details(change).basins
    assert sums.table.dhdt_period.tolist() == pytest.approx(GLACIER_RATES, rel=0.03)
    assert sums.table.dhdt.tolist() == pytest.approx(GLACIER_RATES, rel=0.03)
    assert sums.total["dvdt_period_km3"] == pytest.approx(sums.table.dvdt_period_km3.sum(), rel=0.01)
    series = sums.series[sums.series.basin == "600 m"].dropna()
    years = (series.time - series.time.iloc[0]).dt.days / 365.25
    assert rms(series.dh + years) < 0.2
    assert not sums.diluted


def test_basin_change_goes_back_to_the_heights_while_it_can(tmp_path):
    points, with_outlines = glaciers_between_rock()
    expected = firnline.details(with_outlines).basins.table
    change = firnline.change_map(points, spacing=3000, tile_size=6000)
    xr.testing.assert_allclose(change, with_outlines, atol=1e-5)  # the map shows everything, outlines or not
    for same in (change.copy(deep=True).assign(note=change.dhdt), change.sortby("y", ascending=False)):
        pd.testing.assert_frame_equal(firnline.basin_change(same, GLACIERS).table, expected, rtol=1e-3)
    assert firnline.basin_change(points, GLACIERS).table.dhdt.tolist() == pytest.approx(GLACIER_RATES, rel=0.03)

    write_product(change, tmp_path / "change.nc")
    change["dhdt_period"].data[2, 2] += 1
    for without_heights in (change, change.isel(x=slice(1, None)), tmp_path / "change.nc"):
        with pytest.warns(firnline.DataWarning, match="Much of 600 m, 1200 m.* shared with other ground"):
            assert firnline.basin_change(without_heights, GLACIERS).table.dhdt[0] > -0.5


def test_overlapping_outlines_count_once_in_the_total():
    _, change = glaciers_between_rock()
    whole = GLACIERS["2500 m"]
    sums = firnline.basin_change(change, {"west": whole & shapely.box(LEFT, BOTTOM, LEFT + 8000, TOP), "all": whole})
    assert sums.total["area_km2"] == pytest.approx(sums.table.area_km2[1])
    assert sums.total["dvdt_period_km3"] == pytest.approx(sums.table.dvdt_period_km3[1])


def test_of_many_basins_the_report_shows_the_largest():
    _, change = glaciers_between_rock()
    strips = {f"strip {k}": shapely.box(LEFT, BOTTOM + 400 * k, RIGHT, BOTTOM + 401 * k + 300) for k in range(32)}
    sums = firnline.basin_change(change.drop_encoding(), strips)
    assert len(sums.table) == 32
    assert basin_table(sums)["Basin"].tolist() == [f"strip {k}" for k in range(31, 19, -1)]
    assert [len(figure.axes) for figure in basin_figures(sums)] == [6]


def test_a_dem_carries_the_rates_from_the_tracks_to_cells_gaps_and_basins():
    points, truth = laser_survey(TERRAIN, tracks=1, step=80, seed=1)
    cap = shapely.box(LEFT, BOTTOM, RIGHT, TOP).buffer(-1000)
    plain = firnline.change_map(points, spacing=2000, basins=cap, fill=True)
    change = firnline.change_map(points, spacing=2000, basins=cap, fill=True, dem=flawed_dem(TERRAIN))
    assert (change.dem_shift_x, change.dem_shift_y) == pytest.approx((32, -24), abs=3)

    actual, stated = cell_misses(change, truth)
    assert rms(actual) < min(0.12, rms(cell_misses(plain, truth)[0]))
    assert 0.5 < rms(actual / stated) < 1.5
    in_gaps = (change.dhdt_period - truth.cell_rates(Grid.of(change))).data[change.status == 4]
    assert 0 < rms(in_gaps) < 0.25
    total = firnline.details(change).basins.total
    assert abs(total["dhdt_period"] - truth.outline_rate(cap)) < min(2.5 * total["dhdt_period_error"], 0.15)


def test_ascending_passes_alone_give_the_planted_trend():
    points, _ = laser_survey(TERRAIN, tracks=1, step=80, both_directions=False, rate=-0.7, seasonal=0.3)
    total = firnline.details(firnline.change_map(points, dem=flawed_dem(TERRAIN))).basins.total
    assert abs(total["dhdt_period"] + 0.7) < min(2 * total["dhdt_period_error"], 0.04)


def test_two_overflights_keep_a_large_loss_and_give_no_rate_from_cloud():
    def rate(x, y, z):
        return -40 * np.exp(-(((y - BOTTOM - 4000) / 2500) ** 2))

    points, truth = laser_survey(
        TERRAIN, tracks=1, cycles=9, step=20, both_directions=False, rate=rate, clouds=0, cloud_tops=0
    )
    days = (points.time - points.time.min()).dt.days
    points = points[(days < 5) | (days > 700)]
    in_cloud = (points.y > TOP - 3000) & (points.time > "2020")
    with pytest.warns(firnline.DataWarning) as caught:
        change = firnline.change_map(points.assign(h=points.h + 300 * in_cloud))
    assert "only the cells along the tracks" in " ".join(str(warning.message) for warning in caught)
    assert change.x.spacing == 1000
    assert change.dhdt_period.min() < -36
    assert change.dhdt_period.sel(y=slice(TOP - 2500, None)).isnull().all()
    actual, stated = cell_misses(change.sel(y=slice(None, TOP - 3500)), truth)
    assert len(actual) > 30
    assert np.median(np.abs(actual)) < 0.5
    assert np.mean(np.abs(actual) < 1.96 * stated) > 0.85


def test_places_that_repeat_exactly_need_no_model_of_their_relief():
    """As in ATL11. Rocks 5 m high lie under tracks that cloud hides in part."""
    points, truth = laser_survey(TERRAIN, tracks=1, cycles=7, step=60, pointing=0, rate=-0.5, clouds=0.3)
    place, places = pd.factorize(points.x + 1j * points.y)
    rocks = np.random.default_rng(0).normal(0, 5, len(places))[place]
    actual, stated = cell_misses(firnline.change_map(points.assign(h=points.h + rocks), spacing=1000), truth)
    assert len(actual) > 50
    assert rms(actual) < 0.12
    assert 0.5 < rms(actual / stated) < 1.3


def test_a_real_atl11_granule_gives_no_rate_from_cloud_tops(real_data):
    change = firnline.change_map(real_data / "icesat2" / "*ATL11*.h5")
    assert change.dhdt_period.count() > (change.status > 0).sum() / 2
    assert abs(change.dhdt_period).max() < 5


def test_two_real_overflights_show_the_outlet_glacier(real_data):
    change = firnline.change_map(real_data / "icesat2" / "*_0627*.h5")
    assert -43 < change.dhdt_period.min() < -33  # the largest loss of a segment is 86 m in two years
    assert change.dhdt_period.median() == pytest.approx(-4.7 / 2, abs=1.5)


def real_terrain(real_data, name):
    """The terrain, the ice, and the basins."""
    if name == "ice cap":
        terrain = checked_grid(read_raster(real_data / "dem" / "vavilov_EPSG32646_90m.tif"))
        corners = [(535e3 + 14e3 * east, 8790e3 + 12e3 * north) for east in range(3) for north in range(3)]
        basins = {f"{x} {y}": shapely.box(x, y, x + 14e3, y + 12e3) for x, y in corners}
        return terrain.sel(x=slice(532e3, 580e3), y=slice(8788e3, 8828e3)), None, basins
    terrain = checked_grid(read_raster(real_data / "mountains" / "AST_L1A_00303182012144228_Z.tif"))
    outlines = read_outlines(real_data / "mountains" / "17_rgi60_glacier_outlines.gpkg", "EPSG:32718")
    on_terrain = {name: shape & shapely.box(*Grid.of(terrain).bounds) for name, shape in outlines.items()}
    glaciers = {name: shape for name, shape in on_terrain.items() if shape.area > 3e5}
    return terrain, glaciers, glaciers


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "with_dem"),
    [
        ("ice cap", True),
        ("ice cap", False),
        ("mountains", True),
        pytest.param("mountains", False, marks=pytest.mark.xfail(strict=True, reason="all the basins' intervals hold")),
    ],
)
def test_intervals_hold_over_real_terrain(real_data, name, with_dem):
    terrain, ice, basins = real_terrain(real_data, name)
    found = []
    for seed, pointing in enumerate([5, 100, 1000] * 3, start=4000):
        step = 120 if ice is None else 60
        points, truth = laser_survey(terrain, step=step, pointing=pointing, outlines=ice, seed=seed)
        with warnings.catch_warnings(action="ignore"):
            change = firnline.change_map(
                points, basins=basins, dem=flawed_dem(terrain, seed=seed) if with_dem else None
            )
        table = firnline.details(change).basins.table
        of_basins = [
            table.dhdt_period - [truth.outline_rate(basin) for basin in basins.values()],
            table.dhdt_period_error,
        ]
        for kind, (actual, stated) in {"cells": cell_misses(change, truth), "basins": of_basins}.items():
            found.append(pd.DataFrame({"kind": kind, "pointing": pointing, "actual": actual, "stated": stated}))
    found = pd.concat(found).dropna()
    found["held"] = found.actual.abs() < 1.96 * found.stated
    by_pointing = found.groupby(["kind", "pointing"]).agg(
        n=("held", "size"), held=("held", "mean"), rms=("actual", rms)
    )
    held = found.groupby("kind").held.mean()
    print(f"\n{name}, DEM {with_dem}: held {held.round(3).to_dict()}\n{by_pointing.round(3)}")
    assert held.between(0.90, 0.99).all()
    if with_dem and name == "ice cap":
        assert (by_pointing.loc["cells", "rms"] < 0.12).all()
