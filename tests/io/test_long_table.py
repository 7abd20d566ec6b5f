import copy
import pickle
import tempfile
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from firnline.errors import InputError
from firnline.io import long_table, write_product
from firnline.io.long_table import LongTable

ORDER = ["track", "time"]


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(long_table, "ROWS_IN_MEMORY", 500)
    monkeypatch.setattr(long_table, "_CHUNKS_A_SPILL", 7)


def tiles(sizes, tracks=40):
    """Each tile has a mission of its own, so no two have the same categories."""
    rng = np.random.default_rng(0)
    for number, size in enumerate(sizes):
        columns = {
            "track": rng.integers(-3, tracks, size),
            "time": pd.to_datetime(rng.integers(0, 10**18, size)),
            "h": rng.normal(size=size),
            "mission": pd.Categorical([f"mission {number}"] * size),
        }
        yield pd.DataFrame(columns)


@pytest.mark.parametrize("sizes", [[0], [3, 0, 4], [500], [501], [501, 0], [501, 2], [2000], [130] * 20])
@pytest.mark.parametrize("tracks", [-2, 40])
def test_it_equals_the_table_joined_in_memory(sizes, tracks, tmp_path):
    expected = pd.concat(tiles(sizes, tracks)).sort_values(ORDER, ignore_index=True)
    table = LongTable.of(tiles(sizes, tracks), ORDER)
    assert len(table) == len(expected)
    pd.testing.assert_frame_equal(table.whole(), expected)

    (long_file,) = write_product(table, tmp_path / "long.parquet")
    (plain_file,) = write_product(expected, tmp_path / "plain.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(long_file), pd.read_parquet(plain_file))
    assert pq.read_schema(long_file).metadata[b"firnline"] == pq.read_schema(plain_file).metadata[b"firnline"]


def test_thinning_takes_every_nth_row():
    table = LongTable.of(tiles([130] * 20), ORDER)
    pd.testing.assert_frame_equal(table.thinned(), table.whole()[::6].reset_index(drop=True))


def test_a_copy_holds_the_rows_after_their_steps():
    table = LongTable.of(tiles([400, 400]), ORDER).then(lambda rows: rows.assign(h=rows["h"] + 1))
    for other in (copy.deepcopy(table), pickle.loads(pickle.dumps(table))):
        pd.testing.assert_frame_equal(other.whole(), table.whole())


def test_ten_times_the_rows_take_little_more_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(long_table, "ROWS_IN_MEMORY", 50_000)

    def peak(tile_count):
        tracemalloc.start()
        write_product(LongTable.of(tiles([20_000] * tile_count, 1000), ORDER), tmp_path / "long.parquet")
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)  # imports
    assert peak(60) < 2 * peak(6)


def test_no_room_on_disk_names_the_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "missing"))
    with pytest.raises(InputError, match=r"missing: a long table cannot wait there.*TMPDIR"):
        LongTable.of(tiles([600]), ORDER)
