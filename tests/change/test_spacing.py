import numpy as np
import pandas as pd
import pytest

from firnline.change.epochs import month_edges
from firnline.change.maps.spacing import choose_spacing


def lattice(apart, width=100e3, months=24):
    """Repeat tracks `apart` metres from each other in both directions, all flown every month."""
    along, across, month = (
        a.ravel() for a in np.meshgrid(np.arange(0, width, 300), np.arange(0, width, apart), range(months))
    )
    time = np.datetime64("2020-01-15") + np.timedelta64(30, "D") * month
    one = pd.DataFrame({"x": along, "y": across, "time": time, "track": across + month})
    return pd.concat([one, one.assign(x=across, y=along, track=-1 - one.track)])


@pytest.mark.parametrize(("apart", "expected"), [(2900, 2000), (7000, 5000), (14_000, 10_000)])
def test_cells_are_just_large_enough_to_close_the_gaps_between_tracks(apart, expected):
    """Cells of side s hold a track in the share 1 − (1 − s / apart)², which passes 80% at s = 0.55 apart."""
    points = lattice(apart)
    assert choose_spacing(points, (0, 0, 100e3, 100e3), month_edges(points.time), 0.2) == expected


def test_a_continent_gets_no_grid_of_millions_of_cells():
    points = lattice(900, width=20e3)
    assert choose_spacing(points, (0, 0, 20e3, 20e3), month_edges(points.time), 0.2) == 1000
    assert choose_spacing(points, (0, 0, 5000e3, 5000e3), month_edges(points.time), 0.2) == 10_000
