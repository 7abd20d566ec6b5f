"""Point stores, as `firnline read` builds and opens them."""

import json

import pandas as pd
import pytest

from firnline import io
from firnline.errors import InputError
from firnline.io import store_writer
from firnline.io.store import find_store
from firnline.numerics.tiles import Tiled
from firnline.points import reproject
from firnline.simulate.examples import west_greenland


@pytest.fixture
def files(tmp_path):
    """Files that cut passes in two and overlap by 50 rows, and one that is empty."""
    table = west_greenland()[0].query("time < '1985-08-01'")[["time", "lat", "lon", "h"]]
    (tmp_path / "in").mkdir()
    for first in range(0, len(table), 4000):
        table[first : first + 4050].to_parquet(tmp_path / "in" / f"{first:05}.parquet")
    (tmp_path / "in" / "empty.csv").touch()
    return tmp_path / "in"


def test_a_store_holds_what_a_table_would(firnline, files, monkeypatch):
    monkeypatch.setattr(store_writer, "_BATCH", 5000)
    status, out, _ = firnline("read", files, "-o", "a.store")
    assert status == 0 and "empty.csv" in out and "200 repeated" in out
    pd.testing.assert_frame_equal(Tiled(find_store("a.store")).whole(), io.read_points(files).table)


def test_selection_in_a_store(firnline, files):
    selection = ["-p", "region=[-49.5, -48, 69, 70]", "-p", "start=1985-05"]
    firnline("read", files, "-o", "a.store")
    firnline("read", files, "-o", "plain.parquet", *selection)
    _, out, _ = firnline("read", "a.store", "-o", "stored.parquet", *selection)
    plain = pd.read_parquet("plain.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet("stored.parquet"), plain)
    assert f"{len(plain):,} points" in out
    assert "no points are left" in firnline("read", "a.store", "-p", "region=[0, 1, 60, 61]")[2]


def test_a_store_is_replaced_only_by_a_whole_one(firnline, files, tmp_path):
    firnline("read", files, "-o", "a.store")
    count = find_store("a.store").count
    assert "no points are left" in firnline("read", files, "-o", "a.store", "-p", "start=2020")[2]
    assert find_store("a.store").count == count
    (tmp_path / "b.store").mkdir()
    assert "is not a store" in firnline("read", files, "-o", "b.store")[2]


def test_a_later_or_damaged_store_is_named(firnline, files, tmp_path):
    firnline("read", files, "-o", "a.store")
    next((tmp_path / "a.store" / "tiles").iterdir()).write_text("")
    assert "missing or damaged" in firnline("read", "a.store", "-o", "a.csv")[2]
    (tmp_path / "a.store" / "store.json").write_text(json.dumps({"format_version": 2}))
    assert "later firnline" in firnline("read", "a.store")[2]


def test_a_users_table_is_checked_before_it_is_stored(files, tmp_path):
    points = io.read_points(files).table
    own = points.sample(frac=1, random_state=0).rename(columns={"lat": "latitude"})
    own["time"] = own["time"].dt.tz_localize("UTC").dt.tz_convert("America/Nuuk")
    own.attrs = {}
    store_writer.write_store([own], tmp_path / "a.store", None, {})
    stored = Tiled(find_store(tmp_path / "a.store")).whole()
    pd.testing.assert_frame_equal(stored, points, check_like=True)

    with pytest.raises(InputError, match="one projection"):
        store_writer.write_store([points, reproject(points, "EPSG:32622")], tmp_path / "b.store", None, {})
