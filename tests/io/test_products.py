"""Mission products: real granules where there are any, and made-up ones in each product's layout."""

import re

import h5py
import numpy as np
import pandas as pd
import pytest

from firnline.errors import InputError
from firnline.io import identify, read_points
from firnline.io.tables.dates import tai_to_utc

LAT, LON, STEPS = np.array([70.0, 70.003, 70.006, 70.009]), np.full(4, 320.0), 0.05 * np.arange(4)


def granule(path, variables, attrs=None):
    with h5py.File(path, "w") as file:
        file.update(variables)
        for name, values in (attrs or {}).items():
            file[name].attrs.update(values)
    return path


def under(group, **variables):
    return {f"{group}/{name}": values for name, values in variables.items()}


def atl06_beam(beam, **changes):
    variables = {"latitude": LAT, "longitude": LON - 360, "delta_time": 86400 + STEPS}
    variables |= {"h_li": np.float32([1, 2, 3.4028235e38, 4]), "atl06_quality_summary": [0, 1, 0, 0]} | changes
    return under(
        f"{beam}/land_ice_segments", **{name: values for name, values in variables.items() if values is not None}
    )


def test_leap_seconds():
    tai = np.array(["1985-04-01T00:00:22", "2016-12-31T23:59:59", "2017-01-01T00:00:37"], "datetime64[s]")
    assert tai_to_utc(tai).astype(str).tolist() == ["1985-04-01T00:00:00", "2016-12-31T23:59:23", "2017-01-01T00:00:00"]


def test_atl06_with_beams_missing(tmp_path):
    empty = {name: np.array([]) for name in atl06_beam("gt2r")}
    variables = atl06_beam("gt1l") | atl06_beam("gt3r") | empty | {"gt2l/residual_histogram/count": [1]}
    reading = read_points(granule(tmp_path / "renamed.dat", variables))
    assert reading.table.groupby(["track", "beam"])["h"].agg(list).tolist() == [[1, 4], [1, 4]]
    assert reading.table["time"][0] == pd.Timestamp("2018-01-02")
    assert reading.dropped == {"flagged by the product": 2, "with no height": 2}


def test_a_subset_that_lacks_variables(tmp_path):
    reading = read_points(granule(tmp_path / "a.h5", atl06_beam("gt1l", atl06_quality_summary=None)))
    assert len(reading.table) == 3
    assert "lacks atl06_quality_summary" in reading.warnings[0]
    with pytest.raises(InputError, match="ATL06, but lacks gt1l/land_ice_segments/delta_time"):
        read_points(granule(tmp_path / "b.h5", atl06_beam("gt1l", delta_time=None)))


def test_damaged_granules_are_named_and_skipped(tmp_path):
    whole = granule(tmp_path / "a.h5", atl06_beam("gt1l", delta_time=4e7 + STEPS)).read_bytes()
    (tmp_path / "b.h5").write_bytes(whole[: len(whole) // 2])
    granule(tmp_path / "c.h5", {"orbit_info/rgt": [1], "ancillary_data/start": [2]}, {"/": {"short_name": "ATL06"}})
    (tmp_path / "d.h5").write_text("<html><title>401 Unauthorized</title></html>")
    reading = read_points(tmp_path)
    assert [file.name for file in reading.files] == ["a.h5"]
    assert [re.search(r"\w\.h5", warning)[0] for warning in reading.warnings] == ["b.h5", "c.h5", "d.h5"]


def test_atl11_has_a_pass_a_cycle(tmp_path):
    heights, times = np.arange(16.0).reshape(4, 4), STEPS[:, None] + 91 * 86400 * np.arange(4)
    variables = under(
        "pt2", latitude=LAT, longitude=LON, delta_time=times, h_corr=heights, quality_summary=heights == 5
    )
    points = read_points(granule(tmp_path / "a.h5", variables)).table
    assert points["track"].nunique() == 4
    assert points.query("track == 1")[["h", "lat"]].to_numpy().tolist() == [[1, LAT[0]], [9, LAT[2]], [13, LAT[3]]]


@pytest.mark.parametrize(
    ("flag", "height_1", "height_3"), [("flag_quality_20_ku", 4096, 1024), ("flag_prod_status_20_ku", 2**24, 2**22)]
)
def test_cryosat_takes_each_modes_own_height_and_flag(tmp_path, flag, height_1, height_3):
    variables = {"time_20_ku": 86400 * 6210 + 37 + STEPS, "lat_poca_20_ku": LAT, "lon_poca_20_ku": LON}
    variables |= {"height_1_20_ku": [1000, 1100, 1200, 1300], "height_3_20_ku": [3000, 3100, 0, 0]}
    variables |= {
        "sig0_1_20_ku": np.full(4, 1),
        "sig0_3_20_ku": np.full(4, 3),
        "flag_instr_mode_op_20_ku": [1, 1, 3, 3],
    }
    variables[flag] = np.int32([height_1, height_3, height_3, height_1]) + 3
    scaled = {name: {"scale_factor": 0.001} for name in ("height_1_20_ku", "height_3_20_ku")}
    points = read_points(granule(tmp_path / "a.nc", variables, scaled)).table
    assert points[["h", "backscatter"]].to_numpy().tolist() == [[3.0, 3], [1.2, 1]]
    assert points["time"][0] == pd.Timestamp("2017-01-01")


def test_glah12(tmp_path):
    variables = {
        "Time/d_UTCTime_40": 86400 * 1461 + STEPS,
        "Geolocation/d_lat": LAT,
        "Geolocation/d_lon": LON,
        "Elevation_Surfaces/d_elev": [100, 200, 1.7976931348623157e308, 400],
        "Geophysical/d_deltaEllip": np.full(4, 0.75),
        "Elevation_Corrections/d_satElevCorr": [0.25, 0, 0, 1.7976931348623157e308],
        "Quality/elev_use_flg": [0, 1, 0, 0],
    }
    points = read_points(granule(tmp_path / "a.H5", under("Data_40HZ", **variables))).table
    assert points[["time", "lon", "h"]].to_numpy().tolist() == [[pd.Timestamp("2004-01-01 12:00"), -40, 99.5]]


def test_sentinel_3(tmp_path):
    variables = {"time_20_ku": 86400 * 7305 + STEPS, "lat_cor_20_ku": LAT, "lon_cor_20_ku": LON}
    variables |= {"elevation_ice_sheet_20_ku": [10, 20, 77, 40], "waveform_qual_ice_20_ku": [0, 2, 0, 0]}
    attrs = {"/": {"mission_name": "Sentinel 3B"}, "elevation_ice_sheet_20_ku": {"_FillValue": 77}}
    points = read_points(granule(tmp_path / "standard_measurement.nc", variables, attrs)).table
    assert points["h"].tolist() == [10, 40]
    assert points.loc[0, ["time", "mission", "relocated"]].tolist() == [pd.Timestamp("2020-01-01"), "Sentinel-3B", True]


def test_fdr4alt(tmp_path):
    variables = {"time": 18262 + STEPS / 86400, "ice_sheet_lat_poca": LAT, "ice_sheet_lon_poca": LON}
    variables |= {"ice_sheet_elevation_ice1_roemer": [1, 2, 3, 4], "retracking_ice1_qual": [0, 0, 1, 0]}
    units = {"expert/time": {"units": "days since 1950-01-01 00:00:00.0"}}
    points = read_points(granule(tmp_path / "ER2_F4A_ALT_TDP_LI.nc", under("expert", **variables), units)).table
    assert points["h"].tolist() == [1, 2, 4]
    assert points.loc[0, ["time", "mission"]].tolist() == [pd.Timestamp("2000-01-01"), "ERS-2"]


def test_icebridge_past_midnight(tmp_path):
    (tmp_path / "renamed.csv").write_text(
        "# Filename: ILATM2_20161031_235900_smooth.csv\n"
        "# UTC_Seconds_Of_Day, Latitude(deg), Longitude(deg), WGS84_Ellipsoid_Height(m), Track_Identifier\n"
        "86399.75, -75.0, 250.0, 10.5, 0\n0.0, -75.0003, 250.0, 11.5, 0\n"
    )
    points = read_points(tmp_path).table
    assert points["time"].tolist() == [pd.Timestamp("2016-10-31 23:59:59.75"), pd.Timestamp("2016-11-01")]


def test_echoes_are_sent_to_retracking(tmp_path):
    path = granule(tmp_path / "a.nc", {"pwr_waveform_20_ku": np.zeros((4, 128))})
    assert identify(path) == "echoes"
    with pytest.raises(InputError, match="retracking"):
        read_points(path)


@pytest.mark.parametrize(
    ("day", "count"), [("20181014", 851), ("20181218", 1782), ("20191106", 5786), ("20211102", 3667)]
)
def test_real_atl06(real_data, day, count):
    [path] = real_data.glob(f"icesat2/*ATL06_{day}*")
    points = read_points(path).table
    start = pd.Timestamp(re.search(r"\d{14}", path.name)[0])
    assert len(points) == count
    assert points["time"].between(start, start + pd.Timedelta("9min")).all()
    assert points["track"].nunique() == points["beam"].nunique()


def test_real_atl11(real_data):
    [path] = real_data.glob("icesat2/*ATL11*")
    with h5py.File(path) as file:
        good = [(file[f"pt{n}/quality_summary"][:] == 0) & (file[f"pt{n}/h_corr"][:] < 1e30) for n in (1, 2, 3)]
        dem = pd.concat([pd.Series(file[f"pt{n}/ref_surf/dem_h"][:], file[f"pt{n}/latitude"][:]) for n in (1, 2, 3)])
    reading = read_points(path)
    points = reading.table
    above_dem = points["h"] - points["lat"].map(dem)
    assert above_dem.max() < 100
    assert (above_dem < -100).mean() < 0.003
    screened_out = reading.dropped["with a poorly fitted reference surface"]
    screened_out += reading.dropped["over 100 m from the product's DEM"]
    assert len(points) + screened_out == sum(mask.sum() for mask in good)
    assert len(points) > 0.89 * sum(mask.sum() for mask in good)
    assert points["track"].nunique() == sum(mask.any(axis=0).sum() for mask in good)


@pytest.mark.parametrize("name", ["LRMI2", "SINI2", "TDP_LI_ANTARC", "TDP_LI_GREENL"])
def test_real_cryosat_is_one_pass_within_the_times_in_its_name(real_data, name):
    [path] = real_data.glob(f"cryosat2/*{name}*")
    points = read_points(path).table
    start, end = map(pd.Timestamp, re.findall(r"\d{8}T\d{6}", path.name))
    assert points["time"].dt.round("s").between(start, end).all()
    assert points["track"].nunique() == 1
    assert points["relocated"].all()


@pytest.mark.parametrize(("day", "count"), [("20140429_155335", 6167), ("20180418_133300", 872)])
def test_real_icebridge(real_data, day, count):
    points = read_points(real_data / "icebridge" / f"ILATM2_{day}*").table
    assert (len(points), points["track"].nunique()) == (count, 4)
    assert abs(points["time"].min() - pd.Timestamp(day.replace("_", "T"))) < pd.Timedelta("20s")
