"""Mission products: real granules where there are any, and made-up ones in each product's layout."""

import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from firnline.errors import InputError
from firnline.io import identify, read_points
from firnline.io.missions.releases import superseded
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


def test_screening_can_be_turned_off_but_lets_no_fill_value_in(tmp_path):
    reading = read_points(granule(tmp_path / "a.h5", atl06_beam("gt1l")), screen=False)
    assert reading.table["h"].tolist() == [1, 2, 4]
    assert reading.dropped == {"with no height": 1}


def test_atl06_has_its_geolocation_error_and_tide(tmp_path):
    extra = {"h_li_sigma": np.full(4, 0.3), "sigma_geo_h": np.float32([0.4, 0.4, 0.4, 3.4028235e38])}
    extra |= {"geophysical/tide_ocean": np.float32([1, 1, 1, 3.4028235e38]), "geophysical/dac": np.full(4, 0.25)}
    points = read_points(granule(tmp_path / "a.h5", atl06_beam("gt1l", **extra))).table
    np.testing.assert_allclose(points[["h_error", "tide"]], [[0.5, 1.25], [0.5, np.nan]], rtol=1e-6)
    assert points[["laser", "relocated"]].to_numpy().all()


def test_variables_of_unequal_length_are_damage(tmp_path):
    with pytest.raises(InputError, match="differ in shape"):
        read_points(granule(tmp_path / "a.h5", atl06_beam("gt1l", sigma_geo_h=[1, 2])))


def read_atl11(path, anomaly, fit_quality=0):
    """`anomaly` is the height above the DEM, by reference point and cycle."""
    place = np.arange(len(anomaly))
    dem = 1000 + 2.0 * place
    variables = {"latitude": 70 + place / 1850, "longitude": np.full(len(place), -40), "h_corr": dem[:, None] + anomaly}
    variables["delta_time"] = 5e7 + place[:, None] / 100 + 91 * 86400 * np.arange(anomaly.shape[1])
    variables |= {"quality_summary": np.zeros(anomaly.shape), "ref_surf/dem_h": dem}
    variables["ref_surf/fit_quality"] = np.broadcast_to(fit_quality, place.shape)
    return read_points(granule(path / "a.h5", under("pt1", **variables)))


@pytest.mark.parametrize(("roughness", "cycles"), [(0, [0]), (0, [3]), (20, [1]), (20, [0, 1]), (200, [2, 3])])
def test_atl11_loses_cloud_tops(tmp_path, roughness, cycles):
    rng = np.random.default_rng(1)
    anomaly = rng.normal(0, 0.3, (100, 4))
    anomaly[20:60, cycles] = rng.normal(900, roughness, (40, len(cycles)))
    assert read_atl11(tmp_path, anomaly).dropped == {"over 100 m from the product's DEM": 40 * len(cycles)}


@pytest.mark.parametrize(
    ("change", "roughness"),
    [([-130, -140, -150, -160], 5), ([0, 0, 0, -150], 0.3), ([-200], 0.3), ([0, 60, 110, 120, 125], 5)],
    ids=["crevassed thinning", "sudden loss", "one cycle", "surge"],
)
def test_atl11_keeps_coherent_change_from_an_old_dem(tmp_path, change, roughness):
    anomaly = np.random.default_rng(2).normal(change, roughness, (100, len(change)))
    anomaly[50, -1] += 700
    assert read_atl11(tmp_path, anomaly).dropped == {"over 100 m from the product's DEM": 1}


def test_atl11_keeps_steep_surfaces_but_not_poor_fits(tmp_path):
    reading = read_atl11(tmp_path, np.zeros((4, 2)), fit_quality=[0, 1, 2, 3])
    assert sorted(reading.table["h"]) == [1000, 1000, 1004, 1004]
    assert reading.dropped == {"with a poorly fitted reference surface": 4}


def cryosat(count, **variables):
    steps = np.arange(count)
    common = {"time_20_ku": 6e8 + steps / 20, "lat_poca_20_ku": -75 - steps / 300, "lon_poca_20_ku": np.full(count, 9)}
    heights = {"height_1_20_ku": 100.0 + steps, "height_3_20_ku": 100.0 + steps}
    return common | heights | {"flag_instr_mode_op_20_ku": np.full(count, 3)} | variables


def test_cryosat_warnings_each_have_their_reason(tmp_path):
    flags = {"flag_prod_status_20_ku": [0, 2**27, 2**26, 2**11, 2**4, 1], "flag_instr_mode_op_20_ku": [3] * 4 + [1] * 2}
    path = granule(tmp_path / "a.nc", cryosat(6, **flags))
    reading = read_points(path)
    assert reading.table["h"].tolist() == [100, 105]
    reasons = [
        "in a degraded block",
        "with an orbit error",
        "with an ambiguous SARIn phase",
        "with no valid slope model",
    ]
    assert reading.dropped == dict.fromkeys(reasons, 1)
    assert len(read_points(path, screen=False).table) == 6


def test_cryosat_loses_the_sea_but_not_ice_seen_from_above_it(tmp_path):
    variables = cryosat(3, surf_type_20_ku=[0, 0, 2], geoid_20_ku=[99.5, 60, 101])
    reading = read_points(granule(tmp_path / "a.nc", variables))
    assert (reading.table["h"].tolist(), reading.dropped) == ([101, 102], {"over the ocean": 1})


def test_cryosat_tides_follow_its_flags(tmp_path):
    tide, dynamic, barometer = 2**21 + 2**20, 2**24, 2**25
    variables = cryosat(4, flag_height_20_ku=[tide + dynamic, tide + barometer, 0, 0], ind_meas_1hz_20_ku=[0, 0, 0, 1])
    variables |= {"ocean_tide_01": [1.0, 0], "ocean_tide_eq_01": [0.01, 0.01]}
    variables |= {"hf_fluct_total_cor_01": [0.2, 0.2], "inv_bar_cor_01": [0.1, 3]}
    points = read_points(granule(tmp_path / "a.nc", variables)).table
    np.testing.assert_allclose(points["tide"], [0, 0, 1.21, np.nan])
    np.testing.assert_allclose(points["tide_removed"], [1.21, 1.11, 0, np.nan])


def test_cryosat_has_a_leading_edge_width_in_lrm_alone(tmp_path):
    variables = cryosat(2, flag_instr_mode_op_20_ku=[1, 3], retracker_output_4_20_ku=[2000, 50000])
    points = read_points(granule(tmp_path / "a.nc", variables)).table
    np.testing.assert_allclose(points["leading_edge_width"], [0.936852, np.nan])


def test_cryo_tempo_keeps_the_ice(tmp_path):
    steps = np.arange(5)
    variables = {"time": 6e8 + steps / 20, "latitude": 70 + steps / 300, "longitude": np.full(5, -40)}
    variables |= {"elevation": 10.0 * steps, "surface_type": steps, "instrument_mode": np.full(5, 3)}
    reading = read_points(granule(tmp_path / "a.nc", variables))
    np.testing.assert_array_equal(reading.table[["h", "tide"]], [[10, np.nan], [20, 0]])
    assert reading.dropped == {"over the ocean": 1, "on ice-free land": 1, "on land outside Greenland": 1}


def glas(count, **variables):
    steps = np.arange(count)
    common = {"Time/d_UTCTime_40": 1.3e8 + steps / 40, "Elevation_Surfaces/d_elev": 100.0 + steps}
    common |= {"Geolocation/d_lat": -75 - steps / 600, "Geolocation/d_lon": np.full(count, 100)}
    for name in ("Geophysical/d_deltaEllip", "Elevation_Corrections/d_satElevCorr", "Quality/elev_use_flg"):
        common[name] = np.zeros(count)
    return under("Data_40HZ", **common | variables)


def test_glah12_flags_and_tide(tmp_path):
    flags = {"Quality/sigma_att_flg": [0, 100, 0, 0, 0, 0], "Waveform/i_numPk": [1, 1, 4, 1, 1, 1]}
    flags |= {"Elevation_Flags/elv_cloud_flg": [0, 0, 0, 1, 0, 0], "Quality/sat_corr_flg": [2, 0, 0, 0, 3, 0]}
    flags["Geophysical/d_ocElv"] = [0.5, 0, 0, 0, 0, 0]
    reading = read_points(granule(tmp_path / "a.H5", glas(6, **flags)))
    np.testing.assert_array_equal(reading.table[["h", "tide", "tide_removed"]], [[100, 0, 0.5], [105, np.nan, np.nan]])
    assert list(reading.dropped.values()) == [1, 1, 1, 1]
    assert not reading.warnings


def test_a_cloud_flag_on_most_shots_is_doubted(tmp_path):
    reading = read_points(granule(tmp_path / "a.H5", glas(3, **{"Elevation_Flags/elv_cloud_flg": [1, 1, 0]})))
    assert "weak laser" in reading.warnings[0]


@pytest.mark.parametrize("crs", [None, "EPSG:32622"])
def test_eolis_passes_are_whole(tmp_path, crs):
    rng = np.random.default_rng(3)
    second = np.tile(np.repeat(np.arange(4), 50), 2)
    northward = np.repeat([1, -1], 200)
    variables = {"time": np.int32(1420070400 + second + 43200 * (northward < 0)), "elevation": rng.normal(1200, 1, 400)}
    variables |= {"x": rng.normal(-18e4, 3e3, 400), "y": rng.normal(-228e4 + 7e3 * second * northward, 6e3)}
    projection = "+proj=stere +lat_0=90 +lat_ts=70 +lon_0=-45 +k=1 +x_0=0 +y_0=0 +datum=WGS84 +units=m +no_defs"
    attrs = {"/": {"geospatial_projection": projection}, "time": {"units": "Seconds from 1970 in the UTC timezone."}}
    reading = read_points(granule(tmp_path / "a.nc", variables, attrs), crs=crs)
    assert reading.warnings == []  # whole seconds across a swath are the product's way, and no rounding
    points = reading.table
    assert points.loc[0, ["time", "mission", "relocated"]].tolist() == [pd.Timestamp("2015-01-01"), "CryoSat-2", True]
    assert points.groupby("track")["ascending"].agg(["first", "size"]).to_numpy().tolist() == [[1, 200], [0, 200]]
    np.testing.assert_allclose(points[["lat", "lon"]].mean(), [69.1, -49.5], atol=0.1)
    points[["time", "lat", "lon", "h"]].to_csv(tmp_path / "plain.csv", index=False)
    assert any("if its times are rounded" in warning for warning in read_points(tmp_path / "plain.csv").warnings)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("ILATM2_v1_090331_114520_smooth_nadir3seg_50pt", "2009-03-31 11:45:05"),
        ("BLATM2_930623_114520_smooth_nadir5seg", "1993-06-23 11:45:12"),
    ],
)
def test_icebridge_version_1_is_in_gps_time(tmp_path, name, start):
    rows = [f"{42320 + n / 4} {76 + n * 3e-4:.6f} 300.0 1500.0 0.001 0.002 8.1 500 0 0 0\n" for n in range(8)]
    (tmp_path / name).write_text("".join(rows))
    points = read_points(tmp_path).table
    assert len(points) == 8
    assert points.loc[0, ["time", "lat", "lon", "h", "laser"]].tolist() == [pd.Timestamp(start), 76, -60, 1500, True]


@pytest.mark.parametrize(
    ("name", "variables", "attrs", "message"),
    [
        ("a.h5", {"gt2r/heights/h_ph": [1.0]}, {}, "ATL03.*use ATL06"),
        ("a.h5", {"gt1l/land_segments/latitude": [1.0]}, {}, "ATL08.*use ATL06"),
        ("a.nc", {"h": np.zeros((2, 2))}, {"short_name": "ATL14"}, "ATL14.*parameter dem"),
        ("ATL15_GL_0314_01km_003_01.nc", {"x": [1.0]}, {}, "ATL15.*use ATL11"),
        ("a.H5", glas(2), {"ShortName": "GLAH06"}, "GLAH06.*use GLAH12"),
        ("ILATM1B_20090331_114520.atm4cT3.qi", {}, {}, "ILATM1B.*use ILATM2"),
    ],
)
def test_a_known_product_that_is_not_read_is_named(tmp_path, name, variables, attrs, message):
    with pytest.raises(InputError, match=message):
        read_points(granule(tmp_path / name, variables, {"/": attrs}))


def test_of_two_releases_the_newer_is_read(tmp_path):
    for release in (5, 6):
        beam = atl06_beam("gt1l", h_li=np.full(4, release))
        granule(tmp_path / f"ATL06_20190401071200_01000303_00{release}_01.h5", beam)
    reading = read_points(tmp_path)
    assert reading.table["h"].tolist() == [6, 6, 6]
    assert "newer release" in reading.notes[0]


@pytest.mark.parametrize(
    ("older", "newer", "other"),
    [
        ("ATL06_20190401071201_01000303_005_02.h5", "ATL06_20190401071200_01000303_006_01.h5", ("0303_", "0304_")),
        ("ATL11_135803_0311_004_01.h5", "ATL11_135803_0319_006_01.h5", ("5803", "5804")),
        ("GLAH12_633_2131_002_0071_0_01_0001.H5", "GLAH12_634_2131_002_0071_0_01_0001.H5", ("0071", "0085")),
        (
            "ILATM2_090331_114520_smooth_nadir3seg_50pt",
            "ILATM2_20090331_114520_smooth_nadir3seg_50pt.csv",
            ("45", "55"),
        ),
        (
            "CS_OFFL_SIR_SINI2__20190504T122546_20190504T122726_D001.nc",
            "CS_LTA__SIR_SINI2__20190504T122547_20190504T122725_E001.nc",
            ("T12", "T13"),
        ),
        (
            "CS_OFFL_SIR_TDP_LI_ANTARC_20100718T001450_20100718T001611_01_02650_B001.nc",
            "CS_OFFL_SIR_TDP_LI_ANTARC_20100718T001450_20100718T001611_01_02650_C001.nc",
            ("TDP_LI_ANTARC", "SINI2_"),
        ),
        (
            "CS_OFFL_THEM_POINT_ICELAND___2020_01_0_0_V201.nc",
            "CS_OFFL_THEM_POINT_ICELAND___2020_01_0_0_V301.nc",
            ("0_0_", "0_1_"),
        ),
        (
            "S3A_SR_2_LAN_LI_20200101T000000_20200101T001000_20200126T000000_0600_053_187______LN3_O_NT_004.SEN3/a.nc",
            "S3A_SR_2_LAN_LI_20200101T000001_20200101T001000_20230601T000000_0599_053_187______LN3_R_NT_005.SEN3/a.nc",
            ("S3A", "S3B"),
        ),
    ],
)
def test_releases_are_told_by_name(older, newer, other):
    another_granule = older.replace(*other)
    assert superseded([Path(newer), Path(older), Path(another_granule)]) == {Path(older): Path(newer)}


def test_real_sarin_loses_its_ambiguous_heights(real_data):
    reading = read_points(real_data / "cryosat2" / "*SINI2*")
    assert reading.dropped["with an ambiguous SARIn phase"] == 35
    assert len(reading.table) == 1438
    assert (reading.table["tide_removed"].fillna(0) != 0).sum() == 34


def test_real_thinning_of_86_m_is_kept(real_data):
    points = read_points(real_data / "icesat2" / "*ATL06_*_0627*").table.sort_values("y")
    is_later = points["time"].dt.year == 2021
    pairs = pd.merge_asof(points[is_later], points[~is_later], on="y", by="beam", direction="nearest", tolerance=10)
    assert (pairs["h_x"] - pairs["h_y"]).min() == pytest.approx(-86, abs=2)
