"""What Windows does differently, imitated."""

import gc
import io
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from firnline.errors import InputError
from firnline.grids import crs_coordinate
from firnline.io import folders, read_raster, write_product
from firnline.io.dem import open_dem
from firnline.run import cli
from firnline.run.terminal import use_stand_ins

RESULT = "−0.50 ± 0.03 m yr⁻¹, Δσ ≥ 2, Ålesund"


def narrow_output(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return stream.buffer


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("ascii", "-0.50 +/- 0.03 m yr^-1, Deltasigma >= 2, Alesund \\u51b0"),
        ("cp1252", "-0.50 ± 0.03 m yr^-1, Deltasigma >= 2, Ålesund \\u51b0"),
        ("utf-8", f"{RESULT} 冰"),
    ],
)
def test_stand_ins(monkeypatch, encoding, shown):
    output = narrow_output(monkeypatch, encoding)
    use_stand_ins()
    print(RESULT, "冰")
    assert output.getvalue().decode(encoding).strip() == shown


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["--help"], "Usage"),
        (["list"], "kriged_dem"),
        (["list", "kriged_dem"], "nugget"),
        (["read", "a.csv"], "Values"),
    ],
)
def test_commands_on_a_narrow_output(monkeypatch, tmp_path, encoding, arguments, shown):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("time,lat,lon,h,mission\n2020-01-01,-80,10,3000,冰\n", "utf-8")
    output = narrow_output(monkeypatch, encoding)
    monkeypatch.setattr(sys, "argv", ["firnline", *arguments])
    with pytest.raises(SystemExit) as ending:
        cli.main()
    assert not ending.value.code
    assert shown in output.getvalue().decode(encoding)


def test_a_run_on_an_ascii_output(tmp_path, notebook):
    summary = {"headline": RESULT}
    source = f"from firnline.io.folders import *\nupdate_record(Path(output_dir))\nsummary = {summary}"
    notebook("mine", source, "(Path(output_dir) / 'summary.json').write_text(json.dumps(summary))")
    command = [sys.executable, "-m", "firnline", "run", "mine.ipynb", "-o", "données"]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True)
    assert run.returncode == 0, run.stderr
    assert b"mine: -0.50 +/- 0.03 m yr^-1" in run.stdout
    assert b"donnees" in run.stdout


def test_netcdf_never_sees_a_path_that_is_not_ascii(tmp_path, monkeypatch):
    opened = []

    class AsciiOnly(netCDF4.Dataset):
        def __init__(self, path, *arguments, **options):
            opened.append(str(path))
            super().__init__(path, *arguments, **options)

    monkeypatch.setattr(netCDF4, "Dataset", AsciiOnly)
    folder = tmp_path / "Données"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    axis = 100.0 * np.arange(6)
    heights = xr.DataArray(np.add.outer(axis, axis), {"y": axis, "x": axis})
    grid = xr.Dataset({"top": heights, "base": -heights}, {"crs": crs_coordinate("EPSG:3031")})

    path = write_product(grid, folder / "glacière.nc")[0]
    np.testing.assert_array_equal(read_raster(path), heights)  # the first variable, not the first by name
    assert open_dem(path).heights([250.0], [200.0], "EPSG:3031") == pytest.approx(450)
    assert len(opened) >= 3 and all(map(str.isascii, opened))

    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        read_raster(path)
    gc.collect()  # the datasets must go before their class does


def test_a_file_that_is_held_open_leaves_the_earlier_results_whole(tmp_path, monkeypatch):
    def publish(text):
        with folders.publishing(tmp_path, "products") as scratch:
            for name in ("a.csv", "b.csv"):
                (scratch / name).write_text(text)

    def replace(source, target):
        if target.name == "b.csv":
            raise PermissionError
        os.replace(source, target)  # noqa: PTH105

    publish("old")
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(folders, "_PAUSE_SECONDS", 0)
    with pytest.raises(InputError, match=r"b\.csv cannot be replaced; close it"):
        publish("new")
    assert [path.read_text() for path in sorted(tmp_path.glob("*.csv"))] == ["old", "old"]
    assert not list(tmp_path.glob(".draft*"))
