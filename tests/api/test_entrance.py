"""The public functions take what users have, and give what the plain point table gives."""

import re
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import firnline
from firnline.grids import Grid
from firnline.io import write_product
from firnline.simulate.examples import east_antarctica
from firnline.times import to_years

README = Path(__file__).parents[2] / "README.md"


@pytest.fixture(scope="module")
def points():
    table = east_antarctica()[0]
    near = np.hypot(table["x"] - table["x"].median(), table["y"] - table["y"].median()) < 25_000
    return table[near].reset_index(drop=True)


@pytest.fixture(scope="module")
def series(points):
    return firnline.monthly_series(points)


@pytest.fixture(scope="module")
def rates(points):
    return firnline.change_map(points, spacing=10_000)


def own_frame(points):
    names = {"time": "Date", "lat": "latitude", "lon": "longitude", "h": "elevation"}
    frame = points[list(names)].rename(columns=names).sample(frac=1, random_state=0)
    frame.attrs = {}
    return frame


FORMS = {
    "own names, shuffled": own_frame,
    "sorted by latitude": lambda points: points.sort_values("lat"),
    "in a time zone": lambda points: points.assign(time=points["time"].dt.tz_localize("UTC").dt.tz_convert("Japan")),
    "merged": lambda points: points.merge(pd.DataFrame({"track": points["track"].unique(), "note": "x"})),
    "indexed by time": lambda points: points[["time", "lat", "lon", "h"]].set_index("time"),
    "geometry": lambda points: geopandas.GeoDataFrame(
        points[["time", "h"]], geometry=geopandas.points_from_xy(points["lon"], points["lat"]), crs=4326
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_table_gives_the_same_series_and_is_not_changed(points, series, form):
    frame = FORMS[form](points)
    before = frame.copy()
    np.testing.assert_allclose(firnline.monthly_series(frame).table["dh"], series.table["dh"], atol=2e-3)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize("form", [own_frame, pd.DataFrame.copy])
def test_missing_heights_are_counted_in_a_warning(points, form):
    holed = points.assign(h=points["h"].mask(points.index < 7))
    with pytest.warns(firnline.DataWarning, match=r"\b7\b"):
        assert len(firnline.as_points(form(holed))) == len(points) - 7


def run_readme_example(source):
    example = re.search(r"```python\n(.*?)```", README.read_text("utf-8"), re.DOTALL)[1]
    assert len([line for line in example.splitlines() if line]) == 5
    namespace = {}
    exec(example.replace('"granules/"', "source"), {"source": source}, namespace)
    return namespace


@pytest.mark.parametrize("saved", [True, False])
def test_the_readme_example_finds_the_planted_trend(points, saved, tmp_path):
    frame = own_frame(points)
    frame.to_csv(tmp_path / "heights.csv", index=False)
    found = run_readme_example(tmp_path if saved else frame)
    assert found["trend"].trend == pytest.approx(-0.05, abs=0.03)


@pytest.mark.filterwarnings("ignore::firnline.DataWarning")
def test_the_readme_example_runs_on_lake_mercer(lake):
    heights, outline, published = lake()
    found = run_readme_example(firnline.as_points(heights, region=outline))
    months = found["trend"].table.dropna(subset="dh")
    expected = np.interp(to_years(months["time"]), *published.T)
    assert np.corrcoef(months["dh"], expected)[0, 1] > 0.95


def test_a_trend_is_the_same_from_a_result_its_files_or_its_points(points, series, tmp_path):
    write_product(series.table, tmp_path / "series.csv")
    write_product(series.covariance_table, tmp_path / "covariance.csv")
    trend = firnline.ar_trend(series)
    for other in (firnline.ar_trend(points), firnline.ar_trend(tmp_path / "series.csv")):
        assert (other.trend, other.trend_error) == pytest.approx((trend.trend, trend.trend_error), rel=1e-4)


def test_a_trend_of_values_indexed_by_time():
    time = pd.date_range("2010-01-15", periods=72, freq="30D", tz="UTC")
    dh = 0.4 * np.arange(72) * 30 / 365.25 + np.random.default_rng(0).normal(0, 0.01, 72)
    assert firnline.ar_trend(pd.Series(dh, time)).trend == pytest.approx(0.4, abs=0.005)


def test_outlines_of_any_kind_give_the_same_basin(points, rates, tmp_path):
    circle = shapely.Point(points["x"].median(), points["y"].median()).buffer(15_000)
    frame = geopandas.GeoDataFrame({"name": ["lake"]}, geometry=[circle], crs=3031).to_crs(4326)
    frame.to_file(tmp_path / "lake.geojson")
    volumes = [
        firnline.basin_change(rates, basins).total["dvdt_km3"] for basins in (circle, frame, tmp_path / "lake.geojson")
    ]
    assert volumes == pytest.approx([volumes[0]] * 3, rel=1e-3)
    assert volumes[0] == pytest.approx(-0.05 * np.pi * 15**2 / 1000, rel=0.4)


def test_a_map_saves_with_xarray_and_then_has_no_details(rates, tmp_path):
    rates.to_netcdf(tmp_path / "rates.nc")
    reopened = xr.load_dataset(tmp_path / "rates.nc")
    assert firnline.quicklook(reopened).axes
    with pytest.raises(firnline.InputError, match="no details"):
        firnline.details(reopened)


def test_results_show_as_a_line_and_a_table(series, rates):
    basins = firnline.basin_change(rates, {"<b>": shapely.box(*Grid.of(rates).bounds)})
    for result in (series, firnline.ar_trend(series), basins):
        assert len(repr(result)) < 160
        assert "<table" in result._repr_html_()
        assert "<b>" not in result._repr_html_()
        assert firnline.quicklook(result).axes


def test_points_and_crossovers_have_a_quick_look(points):
    for table in (points, firnline.crossovers(points)):
        assert firnline.quicklook(table).axes


@pytest.mark.parametrize("wrong", [None, 3, np.zeros((4, 4))])
def test_what_is_no_table_is_refused_by_its_type(wrong):
    with pytest.raises(firnline.InputError, match=type(wrong).__name__):
        firnline.change_map(wrong)
