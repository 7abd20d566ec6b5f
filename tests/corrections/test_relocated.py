"""Which heights may get a radar's slope correction."""

import numpy as np
import pandas as pd
import pytest

import firnline
from firnline.corrections.relocated import altitude_of, is_partly_relocated, relocation_state
from firnline.errors import UnsuitedInput
from firnline.points import make_points


def one_pass(mission, count, year, zigzag=0.0, **columns):
    steps = np.arange(count)
    time = pd.Timestamp(year, 1, 1) + pd.to_timedelta(steps / 20, "s")
    x = 1e6 + zigzag * (-1) ** steps
    return pd.DataFrame({"time": time, "x": x, "y": 350.0 * steps, "h": 2000.0, "mission": mission, **columns})


def record(*passes):
    return make_points(pd.concat(passes), "EPSG:3031")


@pytest.mark.parametrize("relocated", [None, False, True])
def test_laser_heights_are_refused_whatever_is_said(relocated):
    laser = one_pass("ICESat", 10, 2005, laser=True)
    with pytest.raises(UnsuitedInput, match="laser heights need no slope correction:"):
        firnline.slope_correction(record(laser), relocated=relocated)
    with pytest.raises(UnsuitedInput, match=r"10 of the 60.*radar heights alone"):
        firnline.slope_correction(record(laser, one_pass("ERS-1", 50, 1994)), relocated=relocated)


def test_a_relocated_mission_is_not_hidden_by_a_larger_one_at_nadir():
    nadir = one_pass("ERS-1", 100, 1994)
    mixed = record(nadir, one_pass("CryoSat-2", 10, 2015, zigzag=200))
    relocated, reason = relocation_state(mixed)
    assert relocated
    assert reason.startswith("in CryoSat-2")
    assert is_partly_relocated(mixed)
    assert not is_partly_relocated(record(nadir))


def test_a_missing_altitude_is_that_of_the_same_mission():
    points = record(one_pass("ERS-1", 9, 1994, altitude=790e3), one_pass("CryoSat-2", 2, 2015, altitude=[720e3, None]))
    assert altitude_of(points)[-1] == 720e3
