"""version_1/ holds a study and its files as release 0.1.0 stored them. The heights are simulated."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import firnline
from firnline.io import read_raster
from firnline.io.folders import read_summary
from firnline.run.study import read_study

pytestmark = pytest.mark.filterwarnings("ignore::firnline.DataWarning")


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copytree(Path(__file__).parent / "version_1", tmp_path / "stored"))


@pytest.mark.parametrize("name", ["points.parquet", "points.store"])
def test_points_open_whole(stored, name):
    saved = pd.read_parquet(stored / "points.parquet")
    points = firnline.read(stored / name)
    assert len(saved) == 464
    pd.testing.assert_frame_equal(points[list(saved)], saved, check_dtype=False, check_categorical=False)
    assert (points.attrs["crs"], points.attrs["source"]) == ("EPSG:3031", "simulated")


def test_the_study_opens(stored):
    steps = read_study(stored / "study.yml", {})
    assert [step.name for step in steps] == ["crossovers", "series", "ar_trend", "change_map"]
    assert steps[2].needs == ["series"]
    assert steps[3].parameters["density"] == 917


def test_crossovers_are_those_of_the_stored_points(stored):
    saved = pd.read_parquet(stored / "crossovers" / "crossovers.parquet")
    found = firnline.crossovers(stored / "points.store")
    pd.testing.assert_frame_equal(found[list(saved)], saved, check_dtype=False, check_categorical=False, atol=1e-6)
    assert firnline.quicklook(saved).axes


def test_a_series_opens_with_its_covariance(stored):
    trend = firnline.ar_trend(stored / "series" / "series.csv")
    saved = pd.read_csv(stored / "series" / "series.csv")
    assert trend.table["dh"].tolist() == pytest.approx(saved["dh"].tolist())
    covariance = pd.read_csv(stored / "series" / "covariance.csv", index_col="time").to_numpy()
    assert trend.trend_error == pytest.approx(firnline.ar_trend(saved, covariance=covariance).trend_error)


def test_a_change_map_opens_and_gives_its_basin(stored):
    change = xr.load_dataset(stored / "change_map" / "change.nc")
    saved = pd.read_csv(stored / "change_map" / "basins.csv")
    table = firnline.basin_change(change, density=917).table
    for column in ("area_km2", "dhdt", "dvdt_km3", "dmdt_gt"):
        assert table[column].tolist() == pytest.approx(saved[column].tolist(), rel=1e-4)
    assert int(read_raster(stored / "change_map" / "change.nc").count()) == int(change["dhdt"].count())
    assert firnline.quicklook(change).axes


def test_a_summary_opens(stored):
    summary = read_summary(stored / "series")
    assert (summary["format_version"], summary["simulated"], summary["epochs"]) == (1, True, 24)
