import numpy as np
import pandas as pd
import pytest

from firnline.errors import InputError
from firnline.grids import Grid
from firnline.projection import SOUTH, scale_factor, to_lonlat
from firnline.surface.grounding import grounding_line
from firnline.surface.profiles import sections

GRID = Grid.covering((-60e3, 700e3, 60e3, 900e3), 2000, SOUTH)
X, Y = np.meshgrid(GRID.x, GRID.y)
SCALE = float(scale_factor(0, 810e3, SOUTH))
GROUNDED = 80 + 0.008 * (760e3 - Y)


def measured(h, path=None):
    dems = GRID.dataset(h=GRID.field(h[None], "m", "height"))["h"]
    return sections(dems, [grounding_line(dems[0])], path).tongues[0]


def test_a_tongue_in_the_sea_is_measured_on_the_ground():
    tongue = measured(np.maximum(GROUNDED, np.where((abs(X) < 17e3) & (Y < 861e3), 80, 0)))
    assert (tongue.length, tongue.width) == pytest.approx((101e3 / SCALE, 34e3 / SCALE), abs=700)
    assert not tongue.cut_off


def test_a_shelf_between_walls_that_runs_off_the_map():
    h = np.maximum(np.maximum(GROUNDED, 80), 80 + 0.02 * (abs(X) - 25e3))
    tongue = measured(h, np.column_stack(to_lonlat([0, 0], [720e3, 950e3], SOUTH)).tolist())
    assert (tongue.grounding, tongue.width) == pytest.approx((40e3 / SCALE, 50e3 / SCALE), abs=700)
    assert tongue.cut_off


def test_grounded_ice_has_no_tongue():
    assert np.isnan(measured(GROUNDED).length)


@pytest.mark.parametrize("path", [[[0, -82]], [[0, -820], [1, -82]], [[100, -70], [101, -70]]])
def test_a_bad_path_is_refused(path):
    with pytest.raises(InputError, match="profile"):
        measured(GROUNDED, path)


def tongue_in_the_sea():
    h = np.maximum(GROUNDED, np.where((abs(X) < 18e3) & (Y < 862e3), 80, 0))
    return GRID.dataset(h=GRID.field(h[None], "m", "height"))["h"]


def sections_of(dems):
    return sections(dems, [grounding_line(dems.isel(time=0))])


def test_a_transposed_grid_with_y_descending_gives_the_same_sections():
    dems = tongue_in_the_sea()
    expected = sections_of(dems)
    found = sections_of(dems[:, ::-1].transpose("x", "y", "time"))
    assert found.tongues == expected.tongues
    pd.testing.assert_frame_equal(found.profiles, expected.profiles)


def test_every_second_cell_gives_the_same_tongue():
    """The last floating nodes are at 860 km and ±16 km, and the cliff lies half a cell beyond."""
    tongue = sections_of(tongue_in_the_sea()[:, ::2, ::2]).tongues[0]
    assert (tongue.length, tongue.width) == pytest.approx((102e3 / SCALE, 36e3 / SCALE), abs=1400)
