import numpy as np
import pandas as pd
import pytest

from firnline.points import make_points
from firnline.projection import SOUTH
from firnline.times import DAY, from_seconds, to_seconds
from firnline.tracks.crossovers import find_crossovers
from firnline.tracks.overflights import group_overflights, overflight_numbers


@pytest.fixture(scope="module")
def beams():
    """32 overflights of six beams, known only as tracks. Cloud hides a different part of each beam."""
    rng = np.random.default_rng(0)
    tracks = []
    for overflight in range(32):
        heading = 1 if overflight % 2 else -1
        middle = rng.uniform(-2000, 2000)
        for across in (-3345, -3255, -45, 45, 3255, 3345):
            along = rng.uniform(-15e3, 5e3) + np.arange(0, 10e3, 100)
            track = {
                "time": from_seconds(overflight * 10 * DAY + along / 7000),
                "x": middle + across + 0.3 * along,
                "y": 1e6 + heading * along,
                "h": 0.0,
                "track": 1000 - len(tracks),
                "overflight": overflight,
            }
            tracks.append(pd.DataFrame(track))
    return make_points(pd.concat(tracks), SOUTH)


def test_six_beams_are_one_overflight_without_a_beam_column(beams):
    assert beams["track"].nunique() == 192
    for points in (beams, beams.sample(frac=1, random_state=0)):
        np.testing.assert_array_equal(overflight_numbers(points), points["overflight"])


def test_crossovers_give_the_same_overflights(beams):
    crossovers = find_crossovers(beams)
    seconds = to_seconds(crossovers[["time_asc", "time_desc"]])
    found = group_overflights(crossovers[["track_asc", "track_desc"]].to_numpy(), seconds, [True, False])
    truth = beams["overflight"].to_numpy()[crossovers[["row_asc", "row_desc"]]]
    np.testing.assert_array_equal(found.number, truth)
    assert found.start.tolist() == [seconds[truth == number].min() for number in range(32)]


@pytest.mark.parametrize("other", ["B", None])
def test_missions_that_fly_together_stay_apart(beams, other):
    both = pd.concat([beams.assign(mission="A"), beams.assign(mission=other)])
    assert overflight_numbers(both).max() + 1 == 64


def test_directions_and_successive_flight_lines_stay_apart():
    assert group_overflights([1, 2], [0, 1], [True, False]).number.tolist() == [0, 1]
    assert group_overflights([1, 1, 2, 2], [0, 300, 420, 720], True).number.tolist() == [0, 0, 1, 1]


def test_a_long_beam_joins_short_ones():
    assert group_overflights([1, 1, 2, 3], [0, 200, 10, 190], True).number.tolist() == [0, 0, 0, 0]


def test_no_points(beams):
    assert overflight_numbers(beams.iloc[:0]).size == 0
