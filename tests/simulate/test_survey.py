import numpy as np
import pytest

from firnline.projection import SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import ERS_35_DAY, ground_tracks
from firnline.simulate.surfaces import plane, undulations
from firnline.simulate.survey import Truth, measure, steady_change
from firnline.times import to_years

FLAT = plane((0, 0), 0)


@pytest.fixture(scope="module")
def tracks():
    return ground_tracks(ERS_35_DAY, box_around(77, -75, SOUTH, 80e3, 80e3)[1], SOUTH, "1995-01-01", 1500)


def test_each_error_has_its_planted_size(tracks):
    assert measure(tracks, Truth(FLAT, noise=2))["h"].std() == pytest.approx(2, rel=0.02)
    by_pass = measure(tracks, Truth(FLAT, orbit_error=0.5)).groupby("track")["h"]
    assert (by_pass.first().std(), by_pass.std().max()) == pytest.approx((0.5, 0), abs=0.05)
    assert measure(tracks, Truth(FLAT, direction_bias=0.4)).groupby("ascending")["h"].mean().tolist() == pytest.approx(
        [-0.2, 0.2]
    )
    assert (measure(tracks, Truth(FLAT, outliers=0.1))["h"] != 0).mean() == pytest.approx(0.1, abs=0.01)
    assert len(measure(tracks, Truth(FLAT, gaps=0.3))) / len(tracks) == pytest.approx(0.7, abs=0.02)


def test_change_and_seed(tracks):
    points = measure(tracks, Truth(FLAT, steady_change(rate=-0.3), noise=0.1), seed=4)
    assert np.polyfit(to_years(points["time"]), points["h"], 1)[0] == pytest.approx(-0.3, abs=0.002)
    assert points.equals(measure(tracks, Truth(FLAT, steady_change(rate=-0.3), noise=0.1), seed=4))


def test_bare_shuffled_positions_are_measured_on_the_surface(tracks):
    bare = tracks[["time", "lat", "lon"]].rename(columns={"lat": "latitude"}).sample(5000, random_state=0)
    points = measure(bare, Truth(plane((0, 0), 0, (0.001, 0))))
    expected = tracks.loc[bare.index].sort_values("time")["x"] / 1000
    assert points["h"].to_numpy() == pytest.approx(expected.to_numpy())


def test_undulations_have_their_height():
    x, y = np.random.default_rng(0).uniform(0, 2e6, (2, 20_000))
    assert undulations(5, 20e3)(x, y).std() == pytest.approx(5, rel=0.03)
