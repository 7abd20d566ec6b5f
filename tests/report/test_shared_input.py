import hashlib
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
import pytest

from firnline import io
from firnline.api.loading import load_points
from firnline.errors import InputError
from firnline.io import reading
from firnline.report import shared_input
from firnline.report.catalogue import built_in
from firnline.report.shared_input import checksums, load_shared, sharing_input
from firnline.report.suitability import unsuited
from firnline.simulate.examples import west_greenland


@pytest.fixture(scope="module")
def heights():
    return west_greenland()[0].query("time < '1985-06-01'")[["time", "lat", "lon", "h"]]


@pytest.fixture
def inputs(tmp_path, heights):
    """A folder with a table that lacks ten heights, and a file that must be skipped."""
    folder = tmp_path / "inputs"
    folder.mkdir()
    heights.assign(h=heights["h"].shift(10)).to_csv(folder / "a.csv", index=False)
    (folder / "empty.csv").touch()
    return folder


@pytest.fixture
def reads(monkeypatch):
    calls = []
    read_points = reading.read_points

    def counted(*arguments, **options):
        calls.append(arguments)
        return read_points(*arguments, **options)

    monkeypatch.setattr(reading, "read_points", counted)
    return calls


def test_notebooks_side_by_side_share_one_reading_and_its_account(inputs, reads):
    selections = [{"screen": True}, {"end": "1985-04"}, {"min_elevation": 1200}]
    settings = [{"inputs": [str(inputs)], **selection} for selection in selections]
    with sharing_input(), ThreadPoolExecutor(3) as pool:
        shared = list(pool.map(load_shared, settings))
        unsuited(built_in().values(), {"inputs": [str(inputs)]})
    assert len(reads) == 1

    for loaded, parameters in zip(shared, settings, strict=True):
        alone = load_points(parameters)
        assert alone.dropped["with no height"] == 10 and "empty.csv" in alone.warnings[0]
        assert replace(loaded, points=None) == replace(alone, points=None)
        pd.testing.assert_frame_equal(loaded.points.whole(), alone.points.whole())
        assert loaded.points.whole().attrs == alone.points.whole().attrs


def test_other_options_or_changed_files_are_read_anew(inputs, heights):
    path = inputs / "a.csv"
    with sharing_input():
        before = load_shared({"inputs": inputs}).points.whole()
        assert load_shared({"inputs": inputs, "crs": "EPSG:32622"}).points.source.crs == "EPSG:32622"
        checksums([path])

        heights.to_csv(path, index=False)
        assert len(load_shared({"inputs": inputs}).points.whole()) == len(before) + 10
        assert checksums([path]) == [hashlib.sha256(path.read_bytes()).hexdigest()]

        heights.assign(time=heights["time"] + pd.Timedelta(days=100)).to_csv(inputs / "b.csv", index=False)
        assert len(load_shared({"inputs": inputs}).points.whole()) == 2 * len(heights)


def test_nothing_is_left_or_kept_outside_a_run(inputs, reads, tmp_path, monkeypatch):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    environment = dict(os.environ)
    with pytest.raises(InputError, match="no points are left"), sharing_input():
        load_shared({"inputs": inputs, "start": "2000"})
    load_shared({"inputs": inputs})
    assert len(reads) == 2
    assert not list(scratch.iterdir())
    assert dict(os.environ) == environment


def test_a_full_disk_costs_only_a_second_reading(inputs, reads, monkeypatch):
    def dump(result, file, protocol):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(shared_input.pickle, "dump", dump)
    with sharing_input():
        counts = [len(load_shared({"inputs": inputs}).points.whole()) for _ in range(2)]
    assert len(reads) == 2
    assert counts == [len(io.read_points(inputs).table)] * 2
