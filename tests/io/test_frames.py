"""DataFrames in memory take the same path as files."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

from firnline.errors import InputError
from firnline.io import frame_holds_series, read_frame, read_points, read_series_frame
from firnline.points import make_points

ROWS = 40
SECONDS = np.r_[np.arange(20), 86_400 + np.arange(20)]
TIME = pd.Timestamp("2012-07-02").as_unit("ns") + pd.to_timedelta(SECONDS, "s")
LAT = np.r_[np.linspace(-80, -79, 20), np.linspace(-79, -80, 20)]
LON = np.linspace(10, 11, ROWS)
HEIGHT = 2000.0 + np.arange(ROWS)


def survey(**changes):
    return pd.DataFrame({"UTC": TIME, "Latitude": LAT, "Longitude": LON, "elev": HEIGHT} | changes)


def projected(crs):
    return pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(LON, LAT)


def assert_is_the_survey(points):
    assert np.abs(points["time"] - TIME).max() < pd.Timedelta("1ms")
    assert points["time"].dtype == "datetime64[ns]"
    np.testing.assert_allclose(points[["lat", "lon", "h"]].T, [LAT, LON, HEIGHT], atol=1e-7)
    assert points["track"].tolist() == [0] * 20 + [1] * 20
    assert points["ascending"].tolist() == [True] * 20 + [False] * 20


def test_a_shuffled_frame_reads_as_its_file_does_and_is_unchanged(tmp_path):
    frame = pd.concat([survey(), survey().head(3), survey(elev=-9999.0).head(2)]).sample(frac=1, random_state=0)
    before = frame.copy()
    frame.to_csv(tmp_path / "a.csv", index=False)
    reading = read_frame(frame)
    assert_is_the_survey(reading.table)
    assert reading.dropped == {"with no height": 2, "repeated": 3}
    assert reading.files == []
    pd.testing.assert_frame_equal(reading.table, read_points(tmp_path / "a.csv").table)
    pd.testing.assert_frame_equal(frame, before)
    assert frame.attrs == {}


ZONED = TIME.tz_localize("UTC").tz_convert("Pacific/Auckland")
TIMES = {
    "zone": ZONED,
    "seconds": TIME.as_unit("s"),
    "objects": pd.Series(list(ZONED), dtype=object),
    "text": TIME.strftime("%d %b %Y %H:%M:%S"),
    "categories": pd.Categorical(TIME),
    "arrow": pd.Series(ZONED).astype("timestamp[us, tz=Pacific/Auckland][pyarrow]"),
    "decimal years": 2012.5 + SECONDS / (366 * 86_400),
}


@pytest.mark.parametrize("kind", TIMES)
def test_times_of_any_kind(kind):
    assert_is_the_survey(read_frame(survey(UTC=TIMES[kind])).table)


@pytest.mark.parametrize("name", [None, "when", "time"])
def test_times_in_the_index(name):
    frame = survey().drop(columns="UTC").set_axis(ZONED.rename(name))
    assert_is_the_survey(read_frame(frame).table)
    assert "time" not in frame


def test_a_zone_in_both_the_label_and_the_times_is_applied_once():
    frame = survey(UTC=ZONED).rename(columns={"UTC": "time (UTC+12)"})
    assert_is_the_survey(read_frame(frame).table)


def test_a_header_of_two_rows_gives_units():
    labels = pd.MultiIndex.from_tuples([("time", ""), ("lat", "deg"), ("lon", "deg"), ("h", "cm")])
    assert_is_the_survey(read_frame(survey(elev=100 * HEIGHT).set_axis(labels, axis=1)).table)


def test_nullable_types_and_an_index_of_positions():
    frame = survey().convert_dtypes().set_index(["Latitude", "Longitude"])
    assert_is_the_survey(read_frame(frame).table)


def test_numbered_columns_go_by_their_own_labels():
    frame = survey().set_axis(range(4), axis=1)
    assert_is_the_survey(read_frame(frame, columns={"time": 0, "lat": 1, "lon": 2, "h": 3}).table)
    assert_is_the_survey(read_frame(frame, columns=["time", "lat", "lon", "h"]).table)


def test_attrs_give_the_projection_and_the_source():
    x, y = projected(3976)
    frame = pd.DataFrame({"time": TIME, "x": x, "y": y, "h": HEIGHT})
    with pytest.raises(InputError, match=r"^the table: it has x and y, but not their projection"):
        read_frame(frame)
    frame.attrs = {"crs": "EPSG:3976", "source": "simulated"}
    points = read_frame(frame).table
    assert_is_the_survey(points)
    assert points.attrs == frame.attrs
    assert "it says that x and y are in EPSG:3976" in read_frame(frame, crs=3031).warnings[0]


def geo_frame(shapes, crs):
    """As much of a GeoDataFrame as the reader uses: a `geometry` that has a `crs`."""

    class GeoFrame(pd.DataFrame):
        @property
        def geometry(self):
            column = pd.Series(self["shape"])
            column.crs = pyproj.CRS(crs)
            return column

    return GeoFrame({"time": TIME, "h": HEIGHT, "x": 0.0, "shape": shapes})


@pytest.mark.parametrize(
    ("own", "asked", "result"), [(4326, None, "EPSG:3031"), (3976, None, "EPSG:3976"), (3976, 3031, "EPSG:3031")]
)
def test_point_geometry_gives_the_positions(own, asked, result):
    points = read_frame(geo_frame(shapely.points(*projected(own)), own), crs=asked).table
    assert_is_the_survey(points)
    assert points.attrs["crs"] == result


def test_missing_geometry_is_counted_and_other_shapes_are_refused():
    shapes = shapely.points(LON, LAT)
    shapes[:2] = [None, shapely.Point()]
    assert read_frame(geo_frame(shapes, 4326)).dropped == {"with no position": 2}
    shapes[0] = shapely.box(0, 0, 1, 1)
    with pytest.raises(InputError, match="must be points, but it holds a Polygon"):
        read_frame(geo_frame(shapes, 4326))


@pytest.mark.parametrize("crs", ["EPSG:3031", "EPSG:3976"])
def test_a_point_table_keeps_its_tracks_and_columns_after_a_shuffle_and_a_merge(crs):
    table = pd.DataFrame({"time": TIME, "lat": LAT, "lon": LON, "h": HEIGHT, "track": np.repeat([7, 3, 9, 5], 10)})
    points = make_points(table.assign(beam=2, sigma=0.5, slope=np.arange(ROWS)), crs)
    names = pd.DataFrame({"track": [3, 5, 7, 9], "name": list("abcd")})
    merged = points.merge(names)
    reading = read_frame(merged.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(reading.table, merged)
    assert reading.table.attrs == {"crs": crs}
    assert not frame_holds_series(merged)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (survey().drop(columns="elev"), "no height"),
        (survey(elev=np.nan), r"no row can be used \(40 with no height\)"),
        (survey().head(0), "it holds no rows"),
        (survey(UTC=SECONDS), "the times in column 'UTC' are numbers with no epoch"),
        (pd.concat([survey(), survey()["elev"]], axis=1), "h could be"),
        (survey(UTC="10:20:30", day=5), r"40 cell\(s\) of column 'UTC' hold no date"),
        (HEIGHT, "it must be a pandas DataFrame, not ndarray"),
    ],
)
def test_errors_name_the_table(frame, message):
    with pytest.raises(InputError, match=f"^the table: {message}"):
        read_frame(frame)


def test_a_series():
    frame = pd.DataFrame({"Year": [2013.0, 2012.5, 2014.0], "Change (cm)": [20, 10, None], "sigma": [2, 1, 3]})
    frame.attrs["source"] = "simulated"
    reading = read_series_frame(frame)
    assert reading.table.to_dict("list") == {
        "time": [pd.Timestamp("2012-07-02"), pd.Timestamp("2013-01-01")],
        "dh": [0.1, 0.2],
        "dh_error": [0.01, 0.02],
    }
    assert reading.dropped == {"with no value": 1}
    assert reading.table.attrs == {"source": "simulated"}
    assert frame_holds_series(frame)
    assert not frame_holds_series(survey())
    with pytest.raises(InputError, match=r"^the table: it holds points"):
        read_series_frame(survey())
