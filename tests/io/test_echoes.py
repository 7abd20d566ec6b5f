import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

from firnline.corrections.retracking import retrack
from firnline.errors import InputError
from firnline.io.missions.echoes import read_echoes


@pytest.fixture
def lrm(real_data):
    return next(real_data.glob("cryosat2/*LRM_1B*"))


def test_a_real_file_is_read_whole_and_in_utc(lrm):
    echoes = read_echoes(lrm).echoes
    assert echoes.power.shape == (2315, 128)
    assert np.isfinite(echoes.power).all()
    assert abs(echoes.table["time"][0] - pd.Timestamp("2020-09-30 23:56:09")) < pd.Timedelta("1s")


def test_sar_waveforms_are_refused_by_name(real_data):
    with pytest.raises(InputError, match=r"SIR_SAR_1B.*holds SAR waveforms"):
        read_echoes(next(real_data.glob("cryosat2/*SAR_1B*")))


def test_a_table_is_refused(tmp_path):
    (tmp_path / "points.csv").write_text("time,lat,lon,h\n")
    with pytest.raises(InputError, match=r"points\.csv: it holds no radar echoes"):
        read_echoes(tmp_path)


def test_damaged_files_are_skipped_and_repeats_count_once(lrm, tmp_path):
    for name, size in (("a.nc", None), ("b.nc", None), ("cut.nc", 50_000), ("empty.nc", 0)):
        (tmp_path / name).write_bytes(lrm.read_bytes()[:size])
    reading = read_echoes(tmp_path)
    assert len(reading.echoes.power) == 2315
    assert reading.dropped == {"repeated": 2315}
    assert ["cut.nc" in reading.warnings[0], "empty.nc" in reading.warnings[1]] == [True, True]


def test_degraded_blocks_and_missing_corrections_are_reported(lrm, tmp_path):
    with h5py.File(shutil.copyfile(lrm, tmp_path / "edited.nc"), "r+") as file:
        file["flag_mcd_20_ku"][7] = -(2**31)
        file["flag_mcd_20_ku"][8] = 8  # only a warning
        del file["mod_dry_tropo_cor_01"], file["pole_tide_01"]
    reading = read_echoes(tmp_path)
    points, whole = retrack(reading.echoes), retrack(read_echoes(lrm).echoes)
    assert points["retracking_flag"][7:9].tolist() == ["bad_record", "ok"]
    assert "2,315 echoes lack" in reading.warnings[0]
    assert 0 < (points["h"] - whole["h"]).abs().max() < 0.2  # the formula against an atmospheric model
