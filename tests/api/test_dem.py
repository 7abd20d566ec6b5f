import json
import pickle

import numpy as np
import pytest

from firnline import io
from firnline.api import dem as dem_module
from firnline.api.dem import reference_dem, relative_to_dem
from firnline.errors import DataWarning
from firnline.io.store import find_store
from firnline.io.store_writer import write_store
from firnline.numerics.tiles import Tiled
from firnline.report.dem import report_dem
from firnline.report.notebook import Report
from firnline.simulate.laser import laser_survey
from firnline.simulate.terrain import flawed_dem, rough_terrain


@pytest.fixture(scope="module")
def terrain():
    return rough_terrain(14_000, 50)


@pytest.fixture(scope="module")
def points(terrain):
    return Tiled.of(laser_survey(terrain, tracks=1, cycles=3, step=60, cloud_tops=0.05)[0])


@pytest.fixture(scope="module")
def reference(terrain, points, tmp_path_factory):
    path = tmp_path_factory.mktemp("dem") / "dem.tif"
    io.write_product(flawed_dem(terrain), path)
    return reference_dem(path, points)


def test_no_dem_changes_nothing(points):
    assert reference_dem(None, points) is None
    assert relative_to_dem(points, None) == (points, {})


def test_a_reference_is_small_and_is_not_co_registered_twice(points, reference):
    assert len(pickle.dumps(reference)) < 2000
    assert reference_dem(reference, points) is reference


def test_a_tiled_store_gives_what_a_table_does(points, reference, tmp_path):
    write_store([points.whole()], tmp_path / "store", 5000, {})
    stored = relative_to_dem(Tiled(find_store(tmp_path / "store"), tile_size=5000), reference)
    in_memory = relative_to_dem(points, reference)
    assert len(in_memory.dropped) == 3
    assert stored.dropped == in_memory.dropped
    assert np.sort(stored.points.whole()["h"]) == pytest.approx(np.sort(in_memory.points.whole()["h"]), abs=1e-3)


def test_a_dem_of_a_part_of_a_large_record_is_co_registered_there_and_warned_of(terrain, points, monkeypatch):
    monkeypatch.setattr(dem_module, "_SAMPLE_POINTS", 2500)
    reference = reference_dem(flawed_dem(terrain).sel(y=slice(-1_998_500, None)), points)
    assert (reference.shift_x, reference.shift_y) == pytest.approx((32, -24), abs=3)
    table = points.whole()
    share = np.isnan(reference.heights(table["x"], table["y"])).mean()
    assert share > 0.5
    with pytest.warns(DataWarning, match=f"{share:.0%} of the points lie over voids"):
        relative_to_dem(points, reference)


def test_an_unfixed_shift_and_a_bad_fit_are_warned_of(terrain, points):
    with pytest.warns(DataWarning) as caught:
        reference_dem(terrain * 0 + 800, points)
    assert "not shifted" in str(caught[0].message)
    assert "fits the heights badly" in str(caught[1].message)


def test_the_report_has_the_shift_and_keeps_its_headline(reference, tmp_path):
    report = Report("change_map", {"output_dir": str(tmp_path)})
    report_dem(report, None)
    report_dem(report, reference, {"cloud tops above the DEM": 7})
    report.result("The ice thins.")
    report.finish()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["headline"] == "The ice thins."
    for name in ("shift_x", "shift_y", "bias", "shift_x_error", "shift_y_error", "bias_error"):
        assert summary[f"dem_{name}"] == pytest.approx(getattr(reference, name))
    assert summary["dropped"] == {"cloud tops above the DEM": 7}
    assert summary["inputs"][0]["path"].endswith("dem.tif")
