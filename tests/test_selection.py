import json

import pandas as pd
import pytest
import shapely

import firnline
from firnline.boxes import as_box
from firnline.errors import InputError
from firnline.points import make_points
from firnline.selection import Selection

POINTS = make_points(
    pd.DataFrame(
        {
            "time": pd.to_datetime(["2010-01-01 00:00", "2011-06-30 23:00", "2011-07-01 01:00", "2012-12-31 12:00"]),
            "lat": [-70.0, -72.0, -74.0, -76.0],
            "lon": [175.0, -175.0, 5.0, -5.0],
            "h": [100.0, 200.0, 300.0, 400.0],
        }
    )
)


@pytest.mark.parametrize(
    "selection, heights",
    [
        (Selection([170, -170, -90, -60]), [100, 200]),
        (Selection([170, 190, -90, -60]), [100, 200]),
        (Selection([-10, 10, -90, -60]), [300, 400]),
        (Selection([350, 10, -75, -60]), [300]),
        (Selection([-180, 180, -73, -60]), [100, 200]),
        (Selection(shapely.Point(POINTS["x"][2], POINTS["y"][2]).buffer(10)), [300]),
        (Selection(start="2011", end="2011-06-30"), [200]),
        (Selection(start="2011-07-01T02:00+02:00", end="2012"), [300, 400]),
        (Selection(min_elevation=150, max_elevation=[[-70, 250], [-76, 350]]), [200, 300]),
    ],
)
def test_keeps(selection, heights):
    kept, dropped = selection.apply(POINTS)
    assert kept["h"].tolist() == heights
    assert sum(dropped.values()) == 4 - len(heights)


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"region": [0, 10, -60, -70]}, "south below north"),
        ({"region": [0, 10]}, "west, east, south, north"),
        ({"start": "01/02/2012"}, "start must be a date"),
        ({"start": "2012.5"}, "start must be a date"),
        ({"end": "2012-13-01"}, "end must be a date"),
        ({"start": "2013", "end": "2012"}, "after end"),
    ],
)
def test_refuses(options, cause):
    with pytest.raises(InputError, match=cause):
        Selection(**options)


TWO_SITES = make_points(
    pd.DataFrame({"time": pd.Timestamp("2020"), "lat": 69.5, "lon": [-49.0, -44.0], "h": [1000.0, 2500.0]})
)


@pytest.mark.parametrize(
    "region",
    [
        [-50, 69, -48, 70],  # west Greenland
        [-75, 58, -10, 85],  # all of it
        [10, 76, 30, 81],  # Svalbard
        [-25, 63, -13, 67],  # Iceland
        [7, 45, 8, 46],  # the Alps
        [-74, -47.5, -73, -46],  # Patagonia
        [86, 27, 87, 28],  # Khumbu
        [60, -72, 80, -67],  # Amery
        [-110, -76, -100, -74],  # Thwaites
        [-70, -72, -68, -66],  # the Antarctic Peninsula
        [-180, -90, 180, -60],
    ],
)
def test_west_south_east_north_is_refused_with_both_orders(region):
    with pytest.raises(InputError, match=r"west, east, south, north.*west, south, east, north") as refusal:
        firnline.as_points(TWO_SITES, region=region)
    edges = dict(zip(["west", "south", "east", "north"], region, strict=True))
    assert json.dumps(edges) in str(refusal.value)


@pytest.mark.parametrize(
    "region",
    [
        [-75, -10, 58, 85],
        [10, 35, 76, 81],
        [52, 70, 69, 77],
        [-100, -65, -90, -60],
        [-85, -62, -84, -60],
        [-100, -52, -90, -50],
        [-70, -65, -68, -64],
        [-180, 180, 60, 90],
        [0, -0.001, 80, 90],
        [0, 360, -90, 90],
        [100, -60, 60, 85],
        [-90, 0, -85, 85],
        [-180, 0, -90, 90],
        [65, 105, 25, 47],
    ],
)
def test_sensible_boxes_keep_their_order(region):
    assert list(as_box(region)) == region


def test_a_mapping_is_taken_at_its_word():
    small = {"west": -50, "south": 69, "east": -48, "north": 70}
    large = {"west": -50, "east": 69, "south": -48, "north": 70}
    assert firnline.as_points(TWO_SITES, region=small)["h"].tolist() == [1000]
    assert firnline.as_points(TWO_SITES, region=large)["h"].tolist() == [1000, 2500]
    assert Selection(small).bounds("EPSG:3413") == Selection([-50, -48, 69, 70]).bounds("EPSG:3413")
    for flawed in ({"west": -50}, small | {"top": 1}, small | {"south": 71}, small | {"east": "far"}):
        with pytest.raises(InputError, match="south"):
            firnline.as_points(TWO_SITES, region=flawed)


def test_where_both_orders_are_sensible_the_data_tell():
    peninsula = pd.DataFrame({"time": [pd.Timestamp("2020")], "lat": -73.0, "lon": -72.0, "h": 500.0})
    with pytest.raises(InputError, match=r"west, east, south, north.*west, south, east, north.*holds points"):
        firnline.as_points(peninsula, region=[-80, -75, -70, -65])
