"""Parameters that only a Jupyter user can set: objects in memory."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

from firnline.report.notebook import Report
from firnline.simulate.examples import west_greenland

NORTH_OF = 69.6
BOX = shapely.box(-55, NORTH_OF, -45, 75).segmentize(0.01)


@pytest.fixture(scope="module")
def heights():
    return west_greenland()[0].query("time < '1985-06-01'")


def run(heights, folder, **parameters):
    """The points in use, and the summary."""
    report = Report("crossovers", {"output_dir": folder, **parameters})
    points = report.points(lambda: (heights, None))
    report.finish()
    return points, json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(
    "region, recorded",
    [
        (np.array([-55, -45, NORTH_OF, 75]), [-55, -45, NORTH_OF, 75]),
        (BOX, "<Polygon in memory>"),
        ([BOX], ["<Polygon in memory>"]),
        (geopandas.GeoDataFrame(geometry=[BOX], crs=4326), "<GeoDataFrame in memory>"),
    ],
)
def test_a_region_in_memory_is_applied_and_recorded(heights, tmp_path, region, recorded):
    points, summary = run(heights, tmp_path, region=region)
    assert 0 < len(points) == (heights["lat"] > NORTH_OF).sum() < len(heights)
    assert summary["parameters"]["region"] == recorded


def test_floating_ice_in_memory_has_its_tide_removed(heights, tmp_path):
    shelf = geopandas.GeoDataFrame(geometry=[BOX], crs=4326)
    points, _ = run(heights.assign(tide=0.5), tmp_path, floating=shelf)
    removed = heights["h"].to_numpy() - points["h"].to_numpy()
    np.testing.assert_allclose(removed, np.where(heights["lat"] > NORTH_OF, 0.5, 0), atol=1e-6)


def test_a_table_a_date_and_a_numpy_number_count_too(heights, tmp_path):
    table = heights[["time", "lat", "lon", "h"]].iloc[::2]
    start = pd.Timestamp("1985-05-01")
    points, summary = run(heights, tmp_path, inputs=table, start=start, min_elevation=np.int64(1200))
    assert len(points) == ((table["time"] >= start) & (table["h"] >= 1200)).sum()
    assert summary["parameters"]["min_elevation"] == 1200
    assert summary["parameters"]["inputs"] == "<DataFrame in memory>"
