"""Tables as services export them: their geometry, quality flags, tides and lasers. All values are made up."""

import json

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio.raw
import pyproj
import pytest
import shapely

from firnline import io
from firnline.corrections.relocated import relocation_state
from firnline.errors import InputError, UnsuitedInput
from firnline.projection import to_xy
from firnline.surface.slope_correction import correct_slope

ROWS = 6
TIME = pd.Timestamp("2020-03-01 10:00") + pd.to_timedelta(50 * np.arange(ROWS), "ms")
LAT = 70 + 0.003 * np.arange(ROWS)
LON = np.full(ROWS, -45.5)
HEIGHT = 2000.0 + np.arange(ROWS)


def plain(**more):
    return pd.DataFrame({"time": TIME, "lat": LAT, "lon": LON, "h": HEIGHT, **more})


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "table.csv", index=False)
        return io.read_points(tmp_path / "table.csv", **options)

    return read


def assert_plain(points):
    assert points["time"].tolist() == TIME.tolist()
    assert points["h"].tolist() == HEIGHT.tolist()
    np.testing.assert_allclose(points[["lat", "lon"]], np.column_stack([LAT, LON]), rtol=0, atol=1e-8)


def write_geoparquet(path, table, geometry, **about):
    arrow = pa.Table.from_pandas(table, preserve_index=False).append_column("geometry", pa.array(geometry))
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": about}}
    pq.write_table(arrow.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    return path


def write_layer(path, table, shapes, crs="EPSG:4326", **options):
    table = table.astype(dict.fromkeys(table.select_dtypes("datetime"), "str"))
    fields = [column.to_numpy() for _, column in table.items()]
    geometry_type = shapes[0].geom_type + (" Z" if shapes[0].has_z else "")
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), fields, list(table), crs=crs, geometry_type=geometry_type, **options
    )
    return path


# Quality


@pytest.mark.parametrize("name", ["atl06_quality_summary", "Quality_Summary", "elev_use_flg"])
def test_a_known_flag_is_applied_counted_and_can_be_turned_off(read, name):
    table = plain(**{name: [0, 1, 0, 1, 1, None]})
    table.loc[4, "h"] = np.nan
    reading = read(table)
    assert reading.table["h"].tolist() == [2000, 2002, 2005]
    assert reading.dropped == {f"flagged by {name.lower()}": 2, "with no height": 1}
    assert io.read_frame(table).dropped == reading.dropped
    assert len(read(table, screen=False).table) == len(read(table, columns={"quality": None}).table) == 5


def test_each_bit_of_pflags_is_counted_and_the_last_iteration_is_no_fault(read):
    reading = read(plain(pflags=[0, 1, 2, 3, 4, 8]))
    assert reading.table["h"].tolist() == [2000, 2004]
    assert reading.dropped == {
        "flagged by pflags (too short a spread of photons)": 2,
        "flagged by pflags (too few photons)": 1,
        "flagged by pflags (out of bounds)": 1,
    }


@pytest.mark.parametrize("flags", [[1, 1, 0, 1, 1, 1], [True, True, False, True, True, True]])
def test_a_flag_of_unknown_meaning_is_applied_only_when_asked_for(read, flags):
    table = plain(quality=flags)
    unasked = read(table)
    assert len(unasked.table) == ROWS
    assert "{good: quality}" in unasked.warnings[0]
    assert read(table, columns={"good": "quality"}).dropped == {"not marked good by quality": 1}
    mistaken = read(table, columns={"quality": "quality"})
    assert mistaken.table["h"].tolist() == [2002]
    assert "most rows were left out" in mistaken.warnings[0]


def test_a_measurement_that_a_list_calls_quality_is_ignored(tmp_path):
    table = pd.concat([plain(), plain(time=TIME + pd.Timedelta(days=9))]).assign(q=1e6 + np.arange(2 * ROWS))
    table.to_csv(tmp_path / "a.txt", index=False, header=False)
    reading = io.read_points(tmp_path / "a.txt", columns=["time", "lat", "lon", "h", "quality"])
    assert (len(reading.table), reading.dropped, reading.warnings) == (2 * ROWS, {}, [])


def test_a_series_may_have_a_flag():
    series = pd.DataFrame({"time": [2010.1, 2010.2, 2010.3], "dh": [0, 9, 1.0], "bad": [0, 2, 0]})
    assert io.read_series_frame(series, columns={"quality": "bad"}).table["dh"].tolist() == [0, 1]
    assert len(io.read_series_frame(series, columns={"quality": "bad"}, screen=False).table) == 3


# Tides and errors


def test_the_tide_is_the_table_s_own_or_the_sum_of_its_parts(read):
    parts = plain(tide_ocean=[0.5] * 5 + [3.4028235e38], dac=[np.nan] + [0.25] * 5)
    points = read(parts).table
    np.testing.assert_array_equal(points["tide"], [0.5, 0.75, 0.75, 0.75, 0.75, np.nan])
    assert_plain(points)
    assert not {"tide_ocean", "dac"} & set(points)
    assert read(parts.assign(**{"Tide (cm)": 50})).table["tide"].eq(0.5).all()


def test_the_error_includes_that_of_the_geolocation(read):
    points = read(plain(h_li_sigma=0.03, sigma_geo_h=[0.04] * 5 + [np.nan])).table
    np.testing.assert_allclose(points["h_error"], [0.05] * 5 + [0.03])
    pd.testing.assert_frame_equal(io.read_frame(points).table, points)


# Lasers

LASER_TIME = pd.Timestamp("2020-03-01") + pd.to_timedelta(np.arange(40) * 20 / 6900, "s")


@pytest.mark.parametrize(
    "table",
    [
        plain(gt="gt1l").rename(columns={"h": "h_mean"}),
        plain().rename(columns={"h": "h_li"}),
        plain(beam="gt2r"),
        plain(mission="icesat2", relocated=False),
        plain(laser=True),
        pd.DataFrame({"time": LASER_TIME, "lat": 70 + np.arange(40) * 20 / 111e3, "lon": -45, "h": 1000.0})[::-1],
    ],
    ids=["SlideRule", "ATL06", "beam", "mission", "mark", "sampling"],
)
def test_laser_heights_get_no_slope_correction(read, table):
    points = read(table).table
    assert points["laser"].all()
    assert points["relocated"].all()
    assert relocation_state(points)[0]
    with pytest.raises(UnsuitedInput, match="laser heights need no slope correction"):
        correct_slope(points)


def test_radar_heights_are_not_taken_for_a_laser_s(read):
    time = pd.Timestamp("2020-03-01") + pd.to_timedelta(np.arange(40) / 80, "s")
    finest_radar = pd.DataFrame({"time": time, "lat": 70 + np.arange(40) * 85 / 111e3, "lon": -45, "h_mean": 1000.0})
    assert not {"laser", "relocated", "mission"} & set(read(finest_radar).table)
    both = read(plain(mission=["CryoSat-2"] * 3 + ["ICESat-2"] * 3)).table
    assert both["laser"].tolist() == [False] * 3 + [True] * 3


# Geometry


def test_sliderule_geoparquet_gives_the_planted_rate(tmp_path):
    visits = []
    for cycle in range(3, 7):
        years = (cycle - 3) / 4
        for code in (10, 20):
            time = TIME + pd.Timedelta(days=365.25 * years)
            visit = {"time_ns": time, "h_mean": HEIGHT - 0.5 * years, "rgt": 126, "cycle": cycle, "gt": code}
            visits.append(pd.DataFrame(visit).assign(spot=code // 10, lat=LAT, lon=LON + code / 1e4))
    table = pd.concat(visits)
    shapes = shapely.points(table.pop("lon"), table.pop("lat"))
    path = write_geoparquet(tmp_path / "a.parquet", table, shapely.to_wkb(shapes), encoding="WKB")

    assert io.identify(path) == "points"
    with pytest.raises(InputError, match="holds points, not a series"):
        io.read_series(path)
    points = io.read_points(path).table
    assert points.groupby("track").size().tolist() == [ROWS] * 8
    assert set(points["beam"]) == {"gt1l", "gt1r"}
    assert set(points["mission"]) == {"ICESat-2"}
    for _, place in points.groupby(["lat", "lon"]):
        years = (place["time"] - TIME[0]) / pd.Timedelta(days=365.25)
        assert np.polyfit(years, place["h"], 1)[0] == pytest.approx(-0.5)

    for columns in ({"geometry": "geometry"}, {"lat": "geometry", "lon": "geometry"}, {"x": "geometry"}):
        pd.testing.assert_frame_equal(io.read_points(path, columns=columns).table, points)
    pd.testing.assert_frame_equal(io.read_frame(pd.read_parquet(path)).table, points)


def test_cycles_part_the_passes_of_a_table_with_one_height_from_each(read):
    table = plain(time=pd.date_range("2019-01-01", periods=ROWS, freq="91D"), rgt=7, cycle=np.arange(ROWS))
    assert read(table).table["track"].nunique() == ROWS


def test_geoparquet_in_a_projection_and_as_geoarrow(tmp_path):
    x, y = to_xy(LON, LAT, "EPSG:32623")
    geometry = pa.StructArray.from_arrays([x, y], ["x", "y"])
    crs = pyproj.CRS(32623).to_json_dict()
    path = write_geoparquet(tmp_path / "a.parquet", plain()[["time", "h"]], geometry, encoding="point", crs=crs)
    assert io.read_points(path).table.attrs["crs"] == "EPSG:32623"
    assert_plain(io.read_points(path, crs=3413).table)


@pytest.mark.parametrize(
    ("name", "own", "result"),
    [
        ("a.gpkg", "EPSG:32623", "EPSG:32623"),
        ("a.gpkg", "EPSG:3857", "EPSG:3413"),
        ("a.shp", "EPSG:3413", "EPSG:3413"),
        ("a.geojson", "EPSG:4326", "EPSG:3413"),
        ("a.fgb", "EPSG:4326", "EPSG:3413"),
    ],
)
@pytest.mark.filterwarnings("ignore:Normalized/laundered")
def test_points_in_a_gis_file(tmp_path, name, own, result):
    table = pd.DataFrame({"time": TIME, "h_li": HEIGHT, "atl06_quality_summary": [0] * 5 + [1]})
    path = write_layer(tmp_path / name, table, shapely.points(*to_xy(LON, LAT, own)), own)
    assert io.identify(path) == "points"
    points = io.read_points(tmp_path, screen=False).table
    assert_plain(points)
    assert points.attrs["crs"] == result
    assert io.read_points(path).dropped == {"flagged by atl06_quality_summary": 1}


def test_layers_of_points_are_joined_and_outlines_are_not_data(tmp_path):
    shapes = shapely.points(LON, LAT, HEIGHT)
    outline = np.array([shapely.box(-46, 69, -45, 71)])
    for layer, rows in (("first", slice(0, 3)), ("second", slice(3, None))):
        write_layer(tmp_path / "a.gpkg", plain()[["time"]][rows], shapes[rows], layer=layer)
    write_layer(tmp_path / "a.gpkg", pd.DataFrame({"id": [1]}), outline, layer="basin")
    assert_plain(io.read_points(tmp_path / "a.gpkg").table)
    with pytest.raises(InputError, match="holds no points"):
        io.read_points(write_layer(tmp_path / "b.geojson", pd.DataFrame({"id": [1]}), outline))


@pytest.mark.parametrize("spell", [shapely.to_wkt, shapely.to_geojson, lambda shapes: shapely.to_wkb(shapes, hex=True)])
def test_geometry_written_out_in_a_text_table(read, tmp_path, spell):
    assert_plain(read(plain()[["time", "h"]].assign(geometry=spell(shapely.points(LON, LAT)))).table)
    assert io.identify(tmp_path / "table.csv") == "points"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (plain().rename(columns={"lat": "lat_20_ku", "lon": "lon_20_ku"}), "holds points"),
        (plain().rename(columns={"h": "dh"}), "holds points"),
        (plain()[["time", "h"]].assign(geometry="unreadable " + pd.Series(LAT).astype(str)), "holds points"),
        (plain()[["time", "h"]], "0.05 s apart"),
    ],
)
def test_points_are_never_read_as_a_series(table, message):
    with pytest.raises(InputError, match=message):
        io.read_series_frame(table)


def test_binary_cells_are_refused_in_words():
    with pytest.raises(InputError, match="binary data"):
        io.read_frame(plain(blob=b"\xff\xfe"), columns={"beam": "blob"})


# OpenAltimetry


def open_altimetry(name, segments, lat, lon, h, flags):
    table = {"segment_id": segments, "longitude": lon, "latitude": lat, "h_li": h, "atl06_quality_summary": flags}
    return pd.DataFrame(table).assign(track_id=1290, beam="gt1l", file_name=f"processed_{name}")


@pytest.mark.parametrize("date", [{}, {"date": "2020-12-17"}])
def test_open_altimetry_has_its_times_from_granule_and_segment(read, date):
    name = "ATL06_20201217154357_12900905_005_01.h5"
    table = open_altimetry(name, 566420 + np.arange(ROWS), 78.1 - 0.00018 * np.arange(ROWS), -22.4, HEIGHT, 0)
    reading = read(table.assign(**date)[::-1])
    points = reading.table
    assert points["h"].tolist() == HEIGHT.tolist()
    assert points["track"].eq(1290).all()
    assert not points["ascending"].any()
    assert reading.warnings == []
    # The granule starts at 80° N, which is 212 km back along the track.
    seconds = (points["time"] - pd.Timestamp("2020-12-17 15:43:57")).dt.total_seconds()
    assert seconds[0] == pytest.approx(212 / 7, abs=2)


def test_times_from_segments_against_real_granules(real_data):
    paths = sorted((real_data / "icesat2").rglob("*ATL06_*.h5"))
    assert len(paths) == 4
    for path in paths:
        with h5py.File(path) as file:
            beam = next(file[name] for name in file if f"{name}/land_ice_segments" in file)["land_ice_segments"]
            names = ("segment_id", "latitude", "longitude", "delta_time")
            segments, lat, lon, seconds = (beam[name][:] for name in names)
        points = io.read_frame(open_altimetry(path.name, segments, lat, lon, 100.0, 0)).table
        error = (points["time"] - pd.Timestamp("2018-01-01")).dt.total_seconds() - seconds
        print(path.name, f"{error.abs().max():.1f} s")
        assert error.abs().max() < 60


@pytest.mark.parametrize(
    ("name", "rows", "beams"),
    [("atl06_10rows.parquet", 10, {"gt2l"}), ("atl03x-surface_TEST_small_GEO.parquet", 28, {"gt1l", "gt1r"})],
)
def test_real_sliderule_files(real_data, name, rows, beams):
    path = real_data / "sliderule" / name
    reading = io.read_points(path)
    assert (len(reading.table), set(reading.table["beam"]), reading.warnings) == (rows, beams, [])
    own = pq.read_table(path, columns=["rgt", "cycle", "gt"]).to_pandas(ignore_metadata=True)
    assert reading.table["track"].nunique() == len(own.drop_duplicates())
