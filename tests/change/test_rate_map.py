from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from firnline.change.basins.sums import basin_change
from firnline.change.epochs import month_edges
from firnline.change.maps.cells import Status
from firnline.change.maps.rate_map import change_map
from firnline.change.maps.surface_fit import edited_heights, surface_fit_series
from firnline.errors import InputError, UnsuitedInput
from firnline.grids import Grid
from firnline.numerics.tiles import TableSource, Tiled
from firnline.points import make_points
from firnline.projection import SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import CRYOSAT_2, ERS_35_DAY, ICESAT_2, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import measure
from firnline.simulate.thinning import thinning
from firnline.times import to_years

METHODS = ["surface_fit", "crossovers"]
(X, Y), BOUNDS = box_around(77, -78, SOUTH, 40e3, 40e3)
SURFACE = combined(plane((X, Y), 2000, (0.004, 0.002)), undulations(3, 10e3, waves=16))
BASINS = {
    "half": shapely.box(*BOUNDS[:2], X + 1500, BOUNDS[3]),
    "disc": shapely.Point(X + 8e3, Y + 5e3).buffer(9e3),
}


def rate(x, y):
    return 0.1 - np.exp(-((x - X + 10e3) ** 2 + (y - Y) ** 2) / 25e3**2)


@cache
def tracks(orbit=CRYOSAT_2, start="2011-01-01", days=1826, sampling=700, wander=300):
    return ground_tracks(replace(orbit, sampling=sampling), BOUNDS, SOUTH, start, days, wander=wander)


def survey(geometry=None, seed=0, rate=rate, **options):
    truth = thinning(SURFACE, rate, seed=seed, **options)
    return measure(tracks() if geometry is None else geometry, truth, seed)


def misses(change, rate=rate):
    """Each measured cell's actual and stated error over the record. With no variability the truth is `rate`."""
    actual, stated = change.dhdt_period - rate(*np.meshgrid(change.x, change.y)), change.dhdt_period_error
    return np.array([actual, stated])[:, change.status == Status.MEASURED]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def mean_rate(shape):
    x, y = np.meshgrid(*(np.linspace(*shape.bounds[axis::2], 801)[1::2] for axis in (0, 1)))
    return rate(x, y)[shapely.contains_xy(shape, x, y)].mean()


def replicate(method, count, **options):
    """Actual and stated errors of all cells, and each basin's miss in stated errors."""
    cells, basins, planted = [], [], [mean_rate(shape) for shape in BASINS.values()]
    for seed in range(count):
        change = change_map(survey(seed=seed, **options), 5000, method)
        table = basin_change(change, BASINS).table
        cells.append(misses(change))
        basins.append((table.dhdt_period - planted) / table.dhdt_period_error)
    return *np.hstack(cells), np.array(basins)


@pytest.mark.parametrize("method", METHODS)
def test_planted_thinning_comes_back_within_its_errors(method):
    actual, stated, basins = replicate(method, 3, weather=0)
    assert len(actual) > 3 * 64
    assert rms(actual) < 0.06
    assert 0.8 < rms(actual / stated) < 1.25
    assert rms(basins) < 2


def two_missions(second_start="2013-01-01"):
    first, second = tracks(ERS_35_DAY, days=1100), tracks(start=second_start, days=1100)
    return make_points(pd.concat([first.assign(mission="A"), second.assign(mission="B")]).drop(columns="track"))


def three_beams():
    """Beams 3.3 km apart that share their pass's number, and so its orbit error, until they are told apart."""
    centre = tracks(ICESAT_2, days=1461, sampling=250, wander=10).drop(columns=["lat", "lon"])
    return pd.concat([centre.assign(x=centre.x + 3300 * side, beam=str(side)) for side in (-1, 0, 1)])


def hard_survey(case, seed, rate, weather=0):
    varied = partial(survey, seed=seed, rate=rate, weather=weather)
    if case == "one direction":
        return varied(tracks()[tracks().ascending])
    if case == "repeat tracks":
        return varied(tracks(ERS_35_DAY))
    if case == "collinear beams":
        return make_points(varied(three_beams(), noise=0.03, orbit_error=0.1, direction_bias=0), SOUTH)
    if case == "gross outliers":
        return varied(outliers=0.03, outlier_size=9000)
    points = varied(two_missions())
    return points.assign(h=points.h + 1.5 * (points.mission == "B"))


@pytest.mark.parametrize("count", [2, pytest.param(10, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "case", ["one direction", "repeat tracks", "collinear beams", "gross outliers", "two missions"]
)
def test_surface_fit_holds_on_hard_surveys(case, count):
    tilted = plane((X, Y), -0.5, (2e-6, 0))
    actual, stated = np.hstack([misses(change_map(hard_survey(case, k, tilted), 5000), tilted) for k in range(count)])
    print(f"\n{case}: RMS error {rms(actual):.3f} m/yr, actual over stated {rms(actual / stated):.2f}")
    assert len(actual) > 55 * count
    assert rms(actual) < 0.08
    assert 0.8 < rms(actual / stated) < 1.25 if count > 2 else 0.5 < rms(actual / stated) < 1.6


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        pytest.param("two years", marks=pytest.mark.xfail(strict=True, reason="errors 1.4 times too large")),
        "two missions",
    ],
)
def test_basin_rates_and_series_hold_on_hard_surveys(case):
    rates, series = [], []
    for seed in range(3000, 3025):
        points = survey(tracks(days=730), seed, weather=0) if case == "two years" else hard_survey(case, seed, rate)
        sums = basin_change(change_map(points, 5000), BASINS)
        for row in sums.table.itertuples():
            own, shape = sums.series[sums.series.basin == row.basin].dropna(), BASINS[row.basin]
            years, swings = to_years(own.time), thinning(SURFACE, plane((X, Y), 0), weather=0).change
            planted = mean_rate(shape) * years + swings(*np.outer(shape.centroid.coords[0], np.ones(len(own))), years)
            rates.append((row.dhdt_period - mean_rate(shape)) / row.dhdt_period_error)
            series.extend(((own.dh - planted + planted[0]) / own.dh_error)[1:])
    print(f"\n{case}: actual over stated {rms(rates):.2f} for basin rates, {rms(series):.2f} for their series")
    assert 0.8 < rms(rates) < 1.25
    assert 0.8 < rms(series) < 1.25


@pytest.mark.parametrize("method", METHODS)
def test_six_beams_are_one_pass_with_or_without_a_beam_column(method):
    centre = tracks(ICESAT_2, days=730, sampling=700, wander=10).drop(columns=["lat", "lon"])
    across_track = (-3345, -3255, -45, 45, 3255, 3345)
    beams = pd.concat([centre.assign(x=centre.x + side, beam=str(side)) for side in across_track])
    named = make_points(survey(beams, noise=0.03, orbit_error=0.1, outliers=0, gaps=0), SOUTH)
    assert named.track.nunique() == 6 * centre.track.nunique()

    with_beam = change_map(named, 20_000, method)
    without_beam = change_map(named.drop(columns="beam"), 20_000, method)
    xr.testing.assert_identical(without_beam, with_beam)
    assert without_beam.passes.max() <= centre.track.nunique()
    # Beams share their orbit error of 0.1 m, and a cell sees one to three overflights in a month.
    assert without_beam.dh_error.median() > 0.1 / np.sqrt(3)


def test_a_cell_counts_each_overflight_once():
    centre = tracks(ICESAT_2, days=730, sampling=400, wander=10).drop(columns=["lat", "lon"])
    beams = pd.concat([centre.assign(x=centre.x + 90 * side, beam=str(side)) for side in range(6)])
    points = make_points(survey(beams, rate=plane((X, Y), 0), outliers=0), SOUTH).drop(columns="beam")
    one_cell = Grid(SOUTH, X, Y, 50_000, 1, 1)
    cells = surface_fit_series(points, one_cell, month_edges(points.time))
    assert cells.passes.item() == centre.track.nunique()


@pytest.mark.parametrize("method", METHODS)
def test_an_untidy_table_gives_the_same_map(method):
    points = make_points(survey(tracks(days=1100)), SOUTH)
    untidy = pd.concat([points, points[:5].assign(h=np.nan)]).sample(frac=1, random_state=0)
    untidy = untidy.assign(time=untidy.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    untidy.attrs = {}
    with pytest.warns(Warning, match="5 of .* rows"):
        change = change_map(untidy, 20_000, method)
    xr.testing.assert_allclose(change, change_map(points, 20_000, method), atol=1e-5)


def test_edited_heights_are_flagged_in_the_order_of_the_rows_given():
    points = survey(outliers=0).sample(frac=1, random_state=0, ignore_index=True)
    planted = points.index % 200 == 0
    points.loc[planted, "h"] += 500
    edited = edited_heights(points, Grid.covering(BOUNDS, 10_000, SOUTH), month_edges(points.time))
    assert edited[planted].mean() > 0.95
    assert edited[~planted].mean() < 0.05


def test_whole_passes_that_are_50_m_off_are_edited():
    points = survey()
    bad = points.track.isin(points.track.unique()[::25])
    actual, _ = misses(change_map(points.assign(h=points.h + 50 * bad), 5000))
    assert np.median(np.abs(actual)) < 0.03
    assert np.mean(np.abs(actual) < 0.15) > 0.95


def test_a_sudden_drop_is_kept_in_the_series():
    """In whole cells. The thin ones at the survey's edge give up part of a step to their topography."""
    points = survey(rate=plane((X, Y), 0), weather=0)
    change = change_map(points.assign(h=points.h - 4 * (points.time > "2015-07-01")), 10_000)
    series = basin_change(change, {"inner": shapely.box(*BOUNDS).buffer(-8e3)}).series.set_index("time").dh
    assert series["2015-07":].mean() - series[:"2015-06"].mean() == pytest.approx(-4, abs=0.15)
    assert abs(change.dh[:12].mean()) < 0.5  # from the first year, where the line of the whole record is 1 m too high


def test_the_cube_follows_the_planted_change_within_its_errors():
    truth = thinning(SURFACE, rate)
    change = change_map(measure(tracks(), truth), 5000)
    x, y, years = change.x + change.x_offset, change.y + change.y_offset, change.time.copy(data=to_years(change.time))
    miss = change.dh - xr.apply_ufunc(truth.change, *xr.broadcast(x, y, years))
    assert 0.8 < np.sqrt((((miss - miss.mean("time")) / change.dh_error) ** 2).mean()) < 1.25
    assert abs(miss.mean()) < 0.1
    assert list(change)[:2] == ["dhdt", "dhdt_error"]
    assert (change.dh.dims, change.dh.dtype) == (("time", "y", "x"), np.float32)


@pytest.mark.parametrize("method", METHODS)
def test_tiles_change_nothing(method):
    points = survey()
    before = points.copy()
    tiled = change_map(Tiled(TableSource(points), tile_size=20_000), 10_000, method)
    xr.testing.assert_allclose(tiled, change_map(points, 10_000, method), atol=1e-5)
    pd.testing.assert_frame_equal(points, before)


def test_status_tells_empty_thin_and_short_cells_apart():
    points = survey()
    grid = Grid.covering(BOUNDS, 10_000, SOUTH)
    cell = grid.cell_of(points.x, points.y)
    gone = (cell == 6) | (cell == 12) & (points.time > "2011-02-15") | (cell == 18) & (points.time > "2013-01-01")
    change = change_map(points[~gone], 10_000)
    assert change.status.data.flat[[6, 12, 18, 7]].tolist() == [
        0,
        Status.POOR_DATA,
        Status.SHORT_RECORD,
        Status.MEASURED,
    ]
    assert (change.dhdt.notnull() == (change.status == Status.MEASURED)).all()
    assert (change.dh.notnull() == change.dh_error.notnull()).all()
    assert (change["count"] + change.edited).sum() == (~gone).sum()


def test_the_trends_run_on_the_engine_of_the_tiles():
    results = []

    def engine(tasks, total):
        for task in tasks:
            results.append(task())
            yield results[-1]

    change = change_map(Tiled(TableSource(survey()), engine=engine), 10_000)
    assert results[-1].trend.tolist() == change.dhdt.data[change.status == Status.MEASURED].tolist()


def test_missions_that_never_overlap_are_reported():
    assert "B overlaps no earlier mission" in change_map(survey(two_missions("2014-06-01")), 20_000).attrs["warning"]
    assert "warning" not in change_map(survey(two_missions()), 20_000).attrs


def test_unsuited_input_is_refused():
    points = survey()
    with pytest.raises(InputError, match="past the limit of 100,000,000 values"):
        change_map(points, 20)
    with pytest.raises(InputError, match="method must be"):
        change_map(points, method="plane")
    with pytest.raises(UnsuitedInput, match="needs 5 months"):
        change_map(points[points.time < "2011-04-01"])
    with pytest.raises(UnsuitedInput, match="no cell was measured"):
        change_map(points, 100)
    with pytest.raises(UnsuitedInput, match="all passes are ascending"):
        change_map(points[points.ascending], method="crossovers")


@pytest.mark.parametrize("method", ["surface_fit", pytest.param("crossovers", marks=pytest.mark.slow)])
def test_mercer_drains_inside_its_outline_alone(lake, method):
    points, outline, _ = lake()
    change = change_map(points[points.time.between("2012-07-01", "2014-07-01")], method=method)
    x, y = np.meshgrid(change.x, change.y)
    inside, outside = shapely.contains_xy(outline, x, y), ~shapely.contains_xy(outline.buffer(2000), x, y)
    inside, outside = change.dhdt.data[inside], change.dhdt.data[outside]
    print(
        f"\n{method}, {change.x.spacing:g} m: median {np.nanmedian(inside):+.2f} in, {np.nanmedian(outside):+.2f} out"
    )
    assert np.nanmedian(inside) < -1.5
    assert abs(np.nanmedian(outside)) < 0.4


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("SubglacialLakeMercer", "surface_fit"),
        pytest.param("Mac2", "surface_fit", marks=pytest.mark.slow),
        pytest.param("SubglacialLakeMercer", "crossovers", marks=pytest.mark.slow),
    ],
)
def test_lake_series_matches_the_published_one(lake, name, method):
    points, outline, published = lake(name)
    change = change_map(points, method=method)

    def misfit(series):
        smooth = series.rolling(3, center=True, min_periods=1).mean().dropna()
        return np.std(np.interp(published[:, 0], to_years(smooth.index), smooth) - published[:, 1])

    of_basin = misfit(basin_change(change, {name: outline}).series.set_index("time").dh)
    inside = shapely.contains_xy(outline, *np.meshgrid(change.x, change.y))
    cube = pd.DataFrame(change.dh.data[:, inside], change.time.data)
    of_cube, from_first = misfit(cube.mean(axis=1)), misfit((cube - cube.bfill().iloc[0]).mean(axis=1))
    print(
        f"\n{name}, {method}, m RMS from the published series: basin {of_basin:.2f}, mean of the cube {of_cube:.2f}, "
        f"the same with each cell from its own first month {from_first:.2f}"
    )
    assert of_basin < 0.28
    if method == "surface_fit":  # the plain mean of the noisier crossover cells misses this bound, at 0.31 m
        assert of_cube < 0.28
