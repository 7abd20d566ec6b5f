"""Points away from the poles: their labels are believed, and they get a projection that suits the place."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from firnline import io
from firnline.errors import InputError
from firnline.points import crs_of, make_points
from firnline.projection import default_crs, projected_crs


def one_pass(lat, lon, day="2020-01-01"):
    time = pd.Timestamp(day) + pd.to_timedelta([0, 1], "s")
    return pd.DataFrame({"time": time, "latitude": lat, "longitude": lon, "h": 5000.0})


@pytest.mark.parametrize(
    ("lat", "lon", "crs"),
    [
        ([28.0, 28.06], [86.9, 86.9], "EPSG:32645"),  # Khumbu
        ([-49.5, -49.44], [-73.5, -73.5], "EPSG:32718"),  # Patagonia
        ([46.5, 46.56], [8.0, 8.0], "EPSG:32632"),  # the Alps
        ([-0.03, 0.03], [-78.0, -78.01], "EPSG:32617"),  # across the equator
        ([52.0, 52.06], [179.99, -179.99], None),  # across the date line
        ([28.0, 42.0], [98.0, 70.0], None),  # High Mountain Asia
    ],
)
def test_distances_on_the_default_map_are_those_on_the_ground(tmp_path, lat, lon, crs):
    one_pass(lat, lon).to_csv(tmp_path / "a.csv", index=False)
    points = io.read_points(tmp_path / "a.csv").table
    assert (points["lat"].tolist(), points["lon"].tolist()) == (lat, lon)
    assert crs in (None, crs_of(points))
    assert projected_crs(crs_of(points)) == crs_of(points)
    on_map = np.hypot(np.ptp(points["x"]), np.ptp(points["y"]))
    assert on_map == pytest.approx(pyproj.Geod(ellps="WGS84").line_length(lon, lat), rel=0.005)

    io.write_product(points, tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(io.read_points(tmp_path / "a.parquet").table, points)
    merged = points.copy()
    merged.attrs = {}
    assert crs_of(merged) == crs_of(points)


@pytest.mark.parametrize(
    ("lat", "lon", "crs"),
    [
        ([59.8], [-43.9], "EPSG:3413"),  # Cape Farewell
        ([63.6], [-19.1], "EPSG:3413"),  # Iceland
        ([-60.6], [-45.5], "EPSG:3031"),  # the South Orkneys
        ([-50, -79], [-73, -80], "EPSG:3031"),  # a granule that starts in Patagonia
        ([50, 50, 50], [-120, 10, 90], "EPSG:3413"),  # all round the hemisphere
    ],
)
def test_polar_data_keep_their_projection(lat, lon, crs):
    assert default_crs(lat, lon) == crs


def test_places_half_a_world_apart_need_a_choice():
    with pytest.raises(InputError, match="both hemispheres"):
        default_crs([28, -49.5], [86.9, -73.5])


def test_greenland_with_swapped_labels_is_read_with_a_warning():
    reading = io.read_frame(one_pass([-45.0, -45.01], [72.0, 72.06]))
    assert reading.table["lat"].tolist() == [-45, -45.01]
    assert "if they are from Greenland" in reading.warnings[0]
    assert io.read_frame(one_pass([28.0, 28.06], 86.9)).warnings == []


@pytest.mark.parametrize(
    "places",
    [
        [(28, 83.9), (28, 86.9), (28, 89.0)],
        [(-0.5, 37.3), (0.4, 37.3)],
        [(28, 98.0), (42, 70.0)],
        [(57, -132.0), (60, -140.0), (56, -130.0)],
    ],
)
def test_files_read_one_at_a_time_get_the_projection_of_the_whole(tmp_path, places):
    for number, (lat, lon) in enumerate(places):
        one_pass([lat, lat + 0.06], lon, f"202{number}-01-01").to_csv(tmp_path / f"{number}.csv", index=False)
    whole = crs_of(io.read_points(tmp_path).table)
    tables = [reading.table for reading in io.read_each(tmp_path)]
    assert [crs_of(make_points(table, table.attrs.get("crs"))) for table in tables] == [whole] * len(places)


@pytest.mark.parametrize(("lat", "lon", "warned"), [(-71.5, 77.0, False), (-45.0, 72.0, True)])
def test_only_open_ocean_is_suspected_of_being_greenland_swapped(tmp_path, lat, lon, warned):
    (tmp_path / "heights.csv").write_text(f"time,lat,lon,h\n2020-01-01,{lat},{lon},2000\n")
    warnings = io.read_points(tmp_path / "heights.csv").warnings
    assert any("Indian Ocean" in warning for warning in warnings) == warned
