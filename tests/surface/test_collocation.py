import numpy as np
import pytest
from scipy.spatial.distance import cdist

from firnline.geostat.covariance import Covariance
from firnline.simulate.plateau import ers_cycle
from firnline.simulate.surfaces import undulations
from firnline.simulate.survey import Truth, measure
from firnline.surface.inversion.cells import REVOLUTION, Cells, segments
from firnline.surface.inversion.collocation import Budget, Solution
from firnline.times import to_seconds

TRACKS, CENTRE = ers_cycle(-80, 30e3)
POINTS = measure(TRACKS, Truth(undulations(3, 30e3), noise=0.5, orbit_error=1))
SIGNAL = Covariance(0, 9, 20e3)
PLACES = CENTRE + np.random.default_rng(0).uniform(-12e3, 12e3, (30, 2))


def solve(points, cell):
    budget = Budget((SIGNAL,), unresolved=0, orbit=1, noise=0.5, cell=cell, radius=50e3)
    window = Cells(segments(points, cell, budget.scatter)).window(np.array(CENTRE), budget.radius)
    return np.array(Solution(window, budget, datum=1e-6).predict(PLACES))


def textbook(points):
    """The inversion of every single height, as the paper writes it."""
    at, turns = points[["x", "y"]].to_numpy(), to_seconds(points["time"])[:, None] / REVOLUTION
    orbit = 0.8 * np.cos(2 * np.pi * cdist(turns, turns)) * np.exp(-3 * cdist(turns, turns) ** 2)
    orbit += 0.2 * np.equal.outer(points["track"].to_numpy(), points["track"].to_numpy())
    cross = SIGNAL.signal(cdist(at, PLACES))
    gain = np.linalg.solve(SIGNAL.signal(cdist(at, at)) + orbit + 0.25 * np.eye(len(at)), cross)
    return np.array([points["h"].to_numpy() @ gain, np.sqrt(9 - np.sum(gain * cross, axis=0))])


def test_with_a_cell_a_height_it_is_the_textbook_inversion():
    assert solve(POINTS[::3], cell=1) == pytest.approx(textbook(POINTS[::3]), abs=0.005)


def test_averaging_in_cells_loses_little():
    (h, error), (exact, least) = solve(POINTS, cell=20e3 / 6), textbook(POINTS)
    assert np.std(h - exact) < 0.5 * least.mean()
    assert error == pytest.approx(least, rel=0.15)


def test_an_outlying_pass_and_a_run_of_outliers_are_edited_out():
    first, second = POINTS["track"].value_counts().index[:2]
    run = POINTS.index.isin(POINTS.index[POINTS["track"] == second][20:45])
    corrupted = POINTS.assign(h=POINTS["h"] + 50 * (POINTS["track"] == first) + 9000 * run)
    assert solve(corrupted, cell=3000)[0] == pytest.approx(solve(POINTS, cell=3000)[0], abs=0.5)
