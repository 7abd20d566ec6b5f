"""With no notebook named, the runner chooses those that suit the survey's geometry."""

import json

import pytest

from firnline.io import write_product
from firnline.io.folders import update_record
from firnline.report.catalogue import built_in
from firnline.report.pages import write_index
from firnline.report.suitability import unsuited
from firnline.simulate.examples import west_greenland
from firnline.simulate.laser import laser_survey
from firnline.simulate.terrain import rough_terrain

MAPS_OF_THE_SURFACE = {"kriged_dem", "topography", "dem_change", "noise_map"}


def left_out(inputs):
    return set(unsuited(built_in().values(), {"inputs": inputs}))


def saved(points, folder):
    write_product(points, folder / "points.parquet")
    return folder / "points.parquet"


def test_one_repeated_line_gets_profiles_and_no_terrain_model(tmp_path):
    points, _ = laser_survey(rough_terrain(), tracks=1, cycles=3, both_directions=False)
    names = left_out(saved(points, tmp_path))
    assert names >= MAPS_OF_THE_SURFACE | {"crossovers", "roughness"}
    assert not names & {"repeat_track", "change_map", "monthly_series", "ar_trend"}


def test_a_drifting_orbit_gets_maps_and_no_profiles(tmp_path):
    names = left_out(saved(west_greenland()[0], tmp_path))
    assert "repeat_track" in names
    assert not names & (MAPS_OF_THE_SURFACE | {"crossovers", "change_map"})


@pytest.mark.parametrize("pattern", ["*ATL11*.h5", "*ATL06*_0627*.h5"])
def test_real_laser_granules_get_profiles_and_no_terrain_model(real_data, pattern):
    names = left_out(sorted((real_data / "icesat2").glob(pattern)))
    assert names >= MAPS_OF_THE_SURFACE | {"slope_correction"}
    assert "repeat_track" not in names


def test_a_small_lake_counts_as_an_area(lake, tmp_path):
    assert not left_out(saved(lake("Mac2")[0], tmp_path)) & MAPS_OF_THE_SURFACE


def test_the_index_lists_a_rejected_result_last_and_without_its_figure(tmp_path):
    for name, order, rejected in (("doubtful", 1, True), ("sound", 2, False)):
        (tmp_path / name).mkdir()
        update_record(tmp_path / name, title=name, order=order, question="change", products=["figure.png"])
        (tmp_path / name / "report.html").touch()
        (tmp_path / name / "summary.json").write_text(json.dumps({"headline": name, "rejected": rejected}))
    page = write_index(tmp_path, {}, {}).read_text("utf-8")
    assert page.index("sound/figure.png") < page.index("Rejected by their own checks") < page.index("doubtful/report")
    assert "doubtful/figure.png" not in page
