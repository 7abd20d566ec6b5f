import numpy as np
import pytest

from firnline.errors import DataWarning
from firnline.geostat.variogram_model import fit_structure
from firnline.simulate.orbits import ERS_168_DAY
from firnline.simulate.sheet_survey import sloping_survey

GIVEN = {"nugget": 1, "partial_sill": 9, "practical_range": 10_000}


@pytest.mark.parametrize("columns", [["x", "y", "h", "track"], ["time", "lat", "lon", "h"]])
def test_kriging_names_the_rows_of_a_shuffled_table_with_missing_heights(columns):
    points, _ = sloping_survey(ERS_168_DAY, 80, 40e3, 3, noise=1)
    points.loc[::7, "h"] = np.nan
    complete = points.dropna(subset="h")
    x = complete["x"].to_numpy()[::100] + 123
    y = complete["y"].to_numpy()[::100] + 45
    expected = fit_structure(complete, 350, 10_000, "gaussian", **GIVEN).krige(complete, x, y)

    table = points[columns].sample(frac=1, random_state=0)
    with pytest.warns(DataWarning, match="were dropped"):
        structure = fit_structure(table, 350, 10_000, "gaussian", **GIVEN)
        kriged = structure.krige(table, x, y, weights=True)
    heights = np.where(kriged.rows >= 0, table["h"].to_numpy()[kriged.rows], 0)
    assert kriged.estimate == pytest.approx(expected.estimate)
    assert (kriged.weights * heights).sum(axis=1) == pytest.approx(expected.estimate)
