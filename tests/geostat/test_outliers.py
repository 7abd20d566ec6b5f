import numpy as np
import pytest

from firnline.errors import DataWarning
from firnline.geostat.outliers import Screen
from firnline.simulate.ice_stream import ice_stream
from firnline.simulate.orbits import ERS_35_DAY
from firnline.simulate.sheet_survey import sloping_survey


def test_finds_spikes_and_a_run_of_outliers_on_a_lone_track():
    points, _ = sloping_survey(ERS_35_DAY, 35, 150e3, 3, noise=0.5)
    error = np.zeros(len(points))
    error[7::97], error[2000:2040] = 25, 9000
    points = points.assign(h=points["h"] + error)
    flagged = Screen.suited_to(points).flag_outliers(points)
    assert flagged[error > 0].all()
    assert flagged[error == 0].mean() < 0.002


@pytest.mark.parametrize("columns", [["x", "y", "h"], ["time", "lat", "lon", "h"]])
def test_flags_follow_the_rows_of_a_shuffled_table_with_missing_heights(columns):
    points, _ = sloping_survey(ERS_35_DAY, 35, 60e3, 3, noise=0.5)
    table = points[columns].sample(frac=1, random_state=0, ignore_index=True)
    table.loc[[3, 40], "h"] = np.nan
    table.loc[[20, 300], "h"] += 500
    with pytest.warns(DataWarning, match="were dropped"):
        flagged = Screen.suited_to(table).flag_outliers(table)
    assert len(flagged) == len(table)
    assert np.flatnonzero(flagged).tolist() == [20, 300]


def test_spares_the_break_in_slope_at_a_grounding_line():
    points, truth = ice_stream(advance=0)
    sound = np.abs(points["h"] - truth.surface(points["x"], points["y"])) < 10
    near_line = (np.abs(points["x"] - 500e3) < 15e3) & (np.abs(points["y"] + 7903e3) < 8e3)
    assert (sound & near_line).sum() > 200
    assert not Screen.suited_to(points).flag_outliers(points)[sound & near_line].any()
