"""Tides, echo widths and marks survive every way in which a point table travels."""

import numpy as np
import pandas as pd
import pytest

from firnline import io
from firnline.errors import InputError
from firnline.io.store import find_store
from firnline.io.store_writer import write_store
from firnline.numerics.tiles import Tiled
from firnline.points import make_points

EXTRAS = {"tide": 0.75, "tide_removed": -0.25, "leading_edge_width": 1.5, "laser": True, "relocated": True}


def one_pass(day, **extras):
    time = pd.Timestamp(day) + pd.to_timedelta(np.arange(3), "s")
    return pd.DataFrame({"time": time, "lat": [-80, -79.94, -79.88], "lon": 10.0, "h": 50.0, **extras})


@pytest.fixture
def files(tmp_path):
    one_pass("2020-01-01", **EXTRAS).to_csv(tmp_path / "a.csv", index=False)
    one_pass("2020-02-01").to_csv(tmp_path / "b.csv", index=False)
    return [tmp_path / "a.csv", tmp_path / "b.csv"]


def assert_extras(points):
    for name, value in EXTRAS.items():
        missing = False if value is True else np.nan
        expected = pd.Series([value] * 3 + [missing] * 3, name=name)
        pd.testing.assert_series_equal(points[name], expected)


@pytest.mark.parametrize("name", ["out.parquet", "out.csv"])
def test_joined_with_a_file_that_lacks_them_and_saved(files, tmp_path, name):
    points = io.read_points(files).table
    assert_extras(points)
    io.write_product(points, tmp_path / name)
    assert_extras(io.read_points(tmp_path / name).table)
    assert_extras(io.read_frame(points).table)


@pytest.mark.parametrize("batch", [1, 100])
def test_in_a_store(files, tmp_path, monkeypatch, batch):
    monkeypatch.setattr("firnline.io.store_writer._BATCH", batch)
    tables = (make_points(reading.table) for reading in io.read_each(files))
    write_store(tables, tmp_path / "all.store", None, {})
    assert_extras(Tiled(find_store(tmp_path / "all.store")).whole())


def test_the_older_of_two_releases_is_skipped_with_a_note(tmp_path):
    for release, h in (("005", 1.0), ("006", 2.0)):
        one_pass("2020-01-01", h=h).to_csv(tmp_path / f"ATL06_20200101000000_00010611_{release}_01.csv", index=False)
    reading = io.read_points(tmp_path)
    assert reading.table["h"].tolist() == [2, 2, 2]
    assert reading.notes[0].endswith("_006_01.csv.")


def test_screen_is_true_or_false(files):
    with pytest.raises(InputError, match="screen must be true or false"):
        io.read_points(files, screen="no")
