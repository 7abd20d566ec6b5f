"""Lines are found where tracks were planted, and nowhere else."""

import numpy as np
import pandas as pd
import pytest

from firnline.errors import UnsuitedInput
from firnline.points import make_points
from firnline.projection import NORTH, SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import CRYOSAT_2, ERS_35_DAY, GEOSAT_GEODETIC, ground_tracks
from firnline.tracks.repeat_tracks import find_lines, repeated_share

ALONG = np.arange(0, 30_000, 50.0)


def flights(paths):
    """A point table of one flight a month along each path, which is a pair of x and y."""
    tables = []
    for month, (x, y) in enumerate(paths):
        time = pd.Timestamp("2015") + pd.to_timedelta(month * 30 * 86_400 + np.arange(len(x)) * 0.4, "s")
        tables.append(pd.DataFrame({"x": x, "y": y - 2e6, "time": time, "h": 0.0, "flight": month}))
    return make_points(pd.concat(tables), NORTH)


def straight(degrees, offset):
    angle = np.radians(degrees)
    along = ALONG - ALONG.mean()
    return along * np.cos(angle) - offset * np.sin(angle), along * np.sin(angle) + offset * np.cos(angle)


def lines_by_flight(points):
    located = find_lines(points).locate(points)
    return located.assign(flight=points["flight"])


def test_crossing_and_neighbouring_lines_are_kept_apart():
    planted = [(80, 0), (92, 0), (80, 1500), (170, 0)]
    points = flights([straight(degrees, offset + miss) for miss in (-30, 40) for degrees, offset in planted])
    located = lines_by_flight(points)
    assert len(located) > 0.99 * len(points)
    assert located["line"].nunique() == 4
    assert (located.groupby(located["flight"] % 4)["line"].nunique() == 1).all()


def test_a_curved_line_flown_both_ways_is_one_line_with_true_distances():
    angle = ALONG / 6000  # most of a circle
    inner = (6000 * np.cos(angle), 6000 * np.sin(angle))
    outer = (6040 * np.cos(angle[::-1]), 6040 * np.sin(angle[::-1]))
    points = flights([inner, outer])
    located = lines_by_flight(points)
    assert located["line"].nunique() == 1
    assert len(located) > 0.98 * len(points)
    offsets = located.groupby("flight")["offset"].median()
    assert abs(offsets[0] - offsets[1]) == pytest.approx(40, abs=1)
    assert np.ptp(located["distance"]) == pytest.approx(30_000, rel=0.02)


def test_a_line_goes_on_across_a_gap():
    is_seen = np.abs(ALONG - 15_000) > 6000
    paths = [straight(60, offset) for offset in (0, 25)]
    assert lines_by_flight(flights([(x[is_seen], y[is_seen]) for x, y in paths]))["line"].nunique() == 1


def test_a_line_flown_once_is_left_out():
    located = lines_by_flight(flights([straight(80, 0), straight(80, 20), straight(20, 0)]))
    assert set(located["flight"]) == {0, 1}


def test_a_radar_repeat_with_a_kilometre_of_scatter_is_found():
    bounds = box_around(77, -71.5, SOUTH, 50e3, 50e3)[1]
    points = ground_tracks(ERS_35_DAY, bounds, SOUTH, "1995", days=700, wander=1000)
    located = find_lines(points).locate(points)
    assert repeated_share(points) > 0.9
    assert len(located) > 0.95 * len(points)
    nominal_track = points["track"] % (2 * ERS_35_DAY.revolutions)
    assert (nominal_track.groupby(located["line"]).nunique() == 1).all()


@pytest.mark.parametrize(
    ("orbit", "lat", "days"), [(CRYOSAT_2, -84, 1000), (CRYOSAT_2, -70, 360), (GEOSAT_GEODETIC, -68, 540)]
)
def test_a_drifting_orbit_has_no_lines(orbit, lat, days):
    points = ground_tracks(orbit, box_around(77, lat, SOUTH, 30e3, 30e3)[1], SOUTH, "2011", days)
    assert repeated_share(points) == 0
    with pytest.raises(UnsuitedInput, match="no line is flown twice"):
        find_lines(points)


def test_real_cryosat_passes_have_no_lines(lake):
    assert repeated_share(lake()[0]) == 0


@pytest.mark.parametrize("rows", [1, 3, 600])
def test_one_overflight_has_no_lines(rows):
    points = flights([straight(80, 0)]).head(rows)
    assert repeated_share(points) == 0
    with pytest.raises(UnsuitedInput):
        find_lines(points)
