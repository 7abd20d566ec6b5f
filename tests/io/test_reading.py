"""Folders, binary tables and series."""

import shutil
import subprocess
import sys

import h5py
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from firnline.errors import InputError
from firnline.io import find_files, identify, read_each, read_points, read_series, write_product
from firnline.io.tables import containers as tables
from firnline.points import make_points


@pytest.fixture
def table():
    """Two passes, the first heading north."""
    seconds = np.r_[0:12, 86400:86412]
    return pd.DataFrame(
        {
            "time": np.datetime64("2019-03-05T10:00", "ns") + seconds * np.timedelta64(1, "s"),
            "lat": -75 + 0.0625 * np.r_[0:12, 12:0:-1],
            "lon": -100 - 0.125 * np.arange(24),
            "h": 2000 + 0.25 * np.arange(24),
        }
    )


def assert_points(reading, table, crs=None):
    expected = make_points(table, crs)
    pd.testing.assert_frame_equal(reading.table, expected, check_like=True)
    assert reading.table.attrs == expected.attrs


def test_row_order_longitude_range_and_repeats_do_not_matter(tmp_path, table):
    pd.concat([table, table[:3]]).assign(lon=lambda rows: rows.lon % 360)[::-1].to_csv(tmp_path / "a.csv")
    reading = read_points(tmp_path / "a.csv")
    assert_points(reading, table)
    assert reading.dropped == {"repeated": 3}


def test_a_folder_with_strays(tmp_path, table):
    for folder in ("2019 [a]", ".git", "out", "all.store"):
        (tmp_path / folder).mkdir()
        table.assign(h=0).to_csv(tmp_path / folder / "b.csv")
    table[:12].to_csv(tmp_path / "a.csv")
    table[12:].to_csv(tmp_path / "2019 [a]" / "b.csv")
    shutil.copy(tmp_path / "a.csv", tmp_path / "copy.csv")
    for name in ("README.txt", "a.csv.md5", "SHA256SUMS", "._a.csv", "out/.firnline.json", "browse.jpg", "notes.txt"):
        (tmp_path / name).write_text("Some words.")
    (tmp_path / "empty.h5").touch()
    (tmp_path / "cut.parquet").write_bytes(table.to_parquet()[:-100])

    reading = read_points([tmp_path, tmp_path / "a.csv", str(tmp_path / "*.csv")])
    assert_points(reading, table)
    assert [file.name for file in reading.files] == ["a.csv", "copy.csv", "b.csv"]
    assert reading.dropped == {"repeated": 12}
    for warning, name in zip(reading.warnings, ["cut.parquet", "empty.h5", "notes.txt"], strict=True):
        assert warning.startswith("Skipped") and name in warning
    assert find_files(tmp_path / "2019 [a]") == [tmp_path / "2019 [a]" / "b.csv"]
    assert identify(tmp_path) == "points"


def test_nothing_to_read(tmp_path):
    for name, message in [("a.csv", "a.csv: no such file"), ("*.h5", "no file matches"), ("", "holds no data files")]:
        with pytest.raises(InputError, match=message):
            read_points(tmp_path / name)
    for name in "ab":
        (tmp_path / f"{name}.h5").touch()
    for read in (read_points, identify):
        with pytest.raises(InputError, match=r"none of the 2 files can be read; .*a\.h5: the file is empty"):
            read(tmp_path)


def test_a_file_that_needs_an_option_is_never_skipped(tmp_path, table):
    table.to_csv(tmp_path / "a.csv")
    table.to_csv(tmp_path / "b.csv", date_format="%d/%m/%Y %H:%M:%S")
    with pytest.raises(InputError, match=r"b\.csv: .* date_order"):
        read_points(tmp_path)


def test_files_may_differ_in_columns_and_kind_of_position(tmp_path, table):
    points = make_points(table)
    points[:12].drop(columns=["lat", "lon"]).assign(relocated=True).to_csv(tmp_path / "a.csv")
    table[12:].assign(track="B").to_csv(tmp_path / "b.csv")
    assert_points(read_points(tmp_path, crs=3031), table.assign(relocated=np.arange(24) < 12))


def test_map_metres_stay_exact(tmp_path, table):
    metres = table[["time", "h"]].assign(x=5000.0 * np.arange(24), y=1e6)
    metres.to_csv(tmp_path / "a.csv")
    assert read_points(tmp_path, crs="EPSG:3031").table["x"].tolist() == metres["x"].tolist()


def test_mixed_hemispheres(tmp_path, table):
    table.assign(lat=table["lat"] * np.repeat([1, -1], 12)).to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="both hemispheres"):
        read_points(tmp_path)
    reading = read_points(tmp_path, crs="EPSG:3413")
    assert (reading.table["lat"] > 0).all()
    assert reading.dropped == {"in the other hemisphere than crs": 12}


@pytest.mark.parametrize("label", ["Elevation (m a.s.l.)", "h_egm2008", "orthometric height"])
def test_mixed_vertical_datums(tmp_path, table, label):
    table[:12].rename(columns={"h": label}).to_csv(tmp_path / "a.csv")
    assert "above the geoid" in read_points(tmp_path).warnings[0]
    table[12:].to_csv(tmp_path / "b.csv")
    with pytest.raises(InputError, match=r"b\.csv: .*WGS84 .*a\.csv to the geoid"):
        read_points(tmp_path)


def test_beams_that_no_column_tells_apart_are_warned_of(tmp_path, table):
    beams = pd.concat([table.assign(lon=table["lon"] + n, beam=n) for n in range(3)])
    beams.to_csv(tmp_path / "a.csv")
    reading = read_points(tmp_path)
    assert (reading.table["track"].nunique(), reading.warnings) == (6, [])
    assert "name a beam or track column" in read_points(tmp_path, columns={"beam": None}).warnings[0]


def test_a_workbook(tmp_path, table):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["A survey"]}).to_excel(book, sheet_name="Notes")
        table.to_excel(book, sheet_name="Data", startrow=2, startcol=1, index=False)
        book.sheets["Data"]["A1"] = "Heights, 2019"
    assert_points(read_points(tmp_path), table)


def test_anyones_parquet(tmp_path, table):
    zoned = table.assign(time=table["time"].dt.tz_localize("UTC").dt.tz_convert("Etc/GMT-9").dt.as_unit("ms"))
    zoned.rename(columns={"h": "Elevation"}).set_index("time").astype(np.float32).to_parquet(tmp_path / "a.parquet")
    assert_points(read_points(tmp_path), table)


@pytest.mark.parametrize("suffix", [".parquet", ".csv"])
def test_own_points_read_back(tmp_path, table, suffix):
    extra = {"mission": "=A1", "beam": "gt1l", "relocated": True, "h_error": 0.5, "backscatter": -3.25}
    points = make_points(table.assign(**extra, track=np.repeat([70, 3], 12)))
    assert_points(read_points(write_product(points, tmp_path / f"a{suffix}")), points)


def test_own_parquet_keeps_its_crs_label_and_every_column(tmp_path, table, monkeypatch):
    points = make_points(table.assign(slope=0.5), "EPSG:6932")
    points.attrs["source"] = "simulated"
    monkeypatch.setattr(tables, "BATCH_ROWS", 10)
    [path] = write_product(points, tmp_path / "a.parquet")
    read = read_points(path, columns=["x", "y", "h", "time"], time_units="days since 2000-01-01").table
    pd.testing.assert_frame_equal(read, points, check_exact=True)
    assert read.attrs == {"crs": "EPSG:6932", "source": "simulated"}
    assert [len(reading.table) for reading in read_each(path)] == [10, 10, 4]


@pytest.mark.parametrize(("about", "message"), [('{"format": 2}', "format 2, newer than 1; upgrade"), ("{", "damaged")])
def test_parquet_in_a_newer_or_corrupted_format_is_refused(tmp_path, table, about, message):
    [path] = write_product(make_points(table), tmp_path / "a.parquet")
    pq.write_table(pq.read_table(path).replace_schema_metadata({"firnline": about}), path)
    with pytest.raises(InputError, match=message):
        read_points(path)


def test_flat_hdf5_as_captoolkit_writes_it(tmp_path, table):
    years = 2019 + (table["time"] - pd.Timestamp("2019-01-01")) / pd.Timedelta(days=365)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update({"lat": table.lat, "lon": table.lon, "h_cor": table.h, "t_year": years, "t_sec": np.arange(24)})
        file.update({"bs": np.full(24, 9.5), "bbox": np.arange(4), "mission": np.full(24, b"ERS-1")})
    assert_points(read_points(tmp_path), table.assign(backscatter=9.5, mission="ERS-1"))


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_flat_netcdf(tmp_path, table, form):
    dataset = table.assign(h=table["h"].mask(table.index == 5)).to_xarray().drop_vars("index")
    packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 1000.0, "_FillValue": -7}
    dataset.to_netcdf(tmp_path / "a.nc", format=form, encoding={"h": packing})
    assert_points(read_points(tmp_path), table.drop(5))
    (tmp_path / "a.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:-150])
    with pytest.raises(InputError, match=r"a\.nc: the file is damaged or cut short"):
        read_points(tmp_path)


SERIES = pd.DataFrame(
    {
        "time": np.array(["2010-01-01", "2011-01-01", "2012-01-01", "2013-01-01"], "datetime64[ns]"),
        "dh": [0, -0.5, -1.25, -1.5],
        "dh_error": [0, 0.25, np.nan, 0.5],
    }
)
ROWS = "2010,0,0\n2011,-0.5,0.25\n2012,-1.25,nan\n2013,-1.5,0.5\n"


@pytest.mark.parametrize(
    "text",
    [
        "time,dh,dh_error\n" + ROWS,
        "Year,Elevation change (m),Uncertainty (m)\n" + ROWS,
        "decimal_year,h,sigma_h\n" + ROWS,
        "t,lake_level,lake_level_sigma\n" + ROWS,
        "HDR A lake\nHDR 1 time\nHDR 2 height\n" + ROWS.replace(",", "   "),
        "# Lake Mercer series\n" + ROWS,
        "".join(reversed(ROWS.splitlines(keepends=True))),
        ROWS.replace(",", ";").replace(".", ","),
        "date,dh (cm),error\n2010-01,0,0\n2011-01,-50,25\n2012-01,-125,\n2013-01,-150,50\n",
        "month,dh,dh_error\nJan 2010,0,0\nJan 2011,-.5,.25\nJan 2012,-1.25,\nJan 2013,-1.5,.5\n",
        "month,dh,dh_error\nJan-10,0,0\nJan-11,-.5,.25\nJan-12,-1.25,\nJan-13,-1.5,.5\n",
        "year,month,dh,err\n2010,Jan,0,0\n2011,Jan,-.5,.25\n2012,Jan,-1.25,\n2013,Jan,-1.5,.5\n",
        SERIES.assign(dh_paper=9, dh_paper_error=9).iloc[:, ::-1].to_csv(),
        SERIES.assign(lat=-75, lon=100).to_csv(),
    ],
)
def test_series(tmp_path, text):
    (tmp_path / "series.txt").write_text(text)
    assert identify(tmp_path) == "series"
    reading = read_series(tmp_path)
    pd.testing.assert_frame_equal(reading.table, SERIES)
    assert (reading.units, reading.warnings) == ("m", [])


def test_points_are_no_series(tmp_path, table):
    table.to_csv(tmp_path / "a.csv")
    with pytest.raises(InputError, match="holds points, not a series"):
        read_series(tmp_path)


def test_real_series(real_data):
    grace = read_series(real_data / "grace")
    assert (identify(real_data / "grace"), grace.units, len(grace.table)) == ("series", "Gt", 159)
    assert grace.table.iloc[1].tolist() == [pd.Timestamp("2002-05-08 18:00"), 14.61, 66.61]
    path = real_data / "Siegfried2021-GRL/data/cs2/proc_out/Mac2/Mac2_elevs.dat"
    published = np.loadtxt(path, delimiter=",")[:, 1]
    assert identify(path, columns=["time", "dh"]) == "series"
    assert read_series(path, columns=["time", "dh"]).table["dh"].tolist() == published[~np.isnan(published)].tolist()


def test_real_lake(lake):
    assert len(lake()[0]) == 96_703


def test_importing_the_readers_loads_no_heavy_library():
    heavy = {"h5py", "netCDF4", "rasterio", "pyogrio", "xarray", "numba"}
    code = f"import sys, firnline.io; print(*{heavy} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", code]).strip()
