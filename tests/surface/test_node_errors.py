"""The errors of each cell of `dem_change`, against simulated surveys whose epochs differ in noise."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from firnline.grids import Grid
from firnline.points import make_points
from firnline.projection import SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import ERS_35_DAY, ERS_168_DAY, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure
from firnline.surface.dem_change.epoch_models import epoch_models

CENTRE, BOUNDS = box_around(77, -71, SOUTH, 60e3, 60e3)
GRID = Grid.covering(BOUNDS, 3000, SOUTH)
PRECISE = 0.3  # m of noise


@cache
def tracks(orbit, start, days, seed):
    return make_points(ground_tracks(orbit, BOUNDS, SOUTH, start, days, seed=seed), SOUTH)


def scores(old_tracks, new_tracks, noise_ratio, seed, patches=0.0):
    """Actual over stated error, for the cells of dh and of each epoch's h.

    The old survey is the noisier. Both have pass errors of a third of their noise. The change varies by `patches` m.
    """
    surface = combined(plane(CENTRE, 2000, (0.003, 0.001)), undulations(3.0, 15e3, seed=seed))
    change = combined(plane(CENTRE, -2), undulations(patches, 20e3, seed=seed + 1))
    noise = PRECISE * noise_ratio
    rng = np.random.default_rng(seed)
    old = measure(old_tracks, Truth(surface, noise=noise, orbit_error=noise / 3), rng)
    new = measure(new_tracks, Truth(combined(surface, change), noise=PRECISE, orbit_error=PRECISE / 3), rng)
    models = epoch_models([old, new], GRID)

    found = models.dataset()
    x, y = np.meshgrid(GRID.x, GRID.y)
    return {
        "dh": (found["dh"].values - change(x, y)) / found["dh_error"].values,
        "old h": (found["h"].values[0] - surface(x, y)) / found["h_error"].values[0],
        "new h": (found["h"].values[1] - surface(x, y) - change(x, y)) / found["h_error"].values[1],
    }


def share_held(surveys):
    pooled = {name: np.concatenate([survey[name].ravel() for survey in surveys]) for name in surveys[0]}
    return pd.Series({name: np.mean(np.abs(score[np.isfinite(score)]) < 1.96) for name, score in pooled.items()})


def drifting(larger):
    """The tracks of two surveys that do not repeat each other."""
    old_days = 168 if larger == "noisy" else 84
    new_days = 84 if larger == "noisy" else 168
    return tracks(ERS_168_DAY, "1994", old_days, 0), tracks(ERS_168_DAY, "1998", new_days, 1)


def repeating():
    return tracks(ERS_35_DAY, "1994", 140, 0), tracks(ERS_35_DAY, "1998", 140, 0)


@pytest.mark.parametrize("larger", ["noisy", "precise"])
def test_cells_carry_each_epochs_own_noise(larger):
    held = share_held([scores(*drifting(larger), 16, seed=0)])
    assert held.between(0.88, 0.995).all()  # one survey has only 400 cells


def test_repeated_tracks_cancel_the_relief_but_not_an_uneven_change():
    even = scores(*repeating(), 1, seed=0)["dh"]
    uneven = scores(*repeating(), 1, seed=0, patches=2.0)["dh"]
    assert 0.7 < np.sqrt(np.nanmean(even**2)) < 1.3
    assert 0.7 < np.sqrt(np.nanmean(uneven**2)) < 1.3


@pytest.mark.slow
@pytest.mark.parametrize("noise_ratio", [1, 4, 16])
@pytest.mark.parametrize("larger", ["noisy", "precise"])
def test_cell_intervals_hold(larger, noise_ratio):
    seeds = range(1000 * noise_ratio, 1000 * noise_ratio + 3)
    held = share_held([scores(*drifting(larger), noise_ratio, seed) for seed in seeds])
    print(f"\nlarger epoch {larger}, noise ratio {noise_ratio}: {held.round(3).to_dict()}")
    assert held.between(0.90, 0.99).all()


@pytest.mark.slow
@pytest.mark.parametrize("patches", [0.0, 2.0])
def test_cell_intervals_hold_on_repeated_tracks(patches):
    held = share_held([scores(*repeating(), 1, seed, patches) for seed in range(500, 503)])
    print(f"\nrepeated tracks, {patches} m of uneven change: {held.round(3).to_dict()}")
    assert 0.90 <= held["dh"] <= 0.99
