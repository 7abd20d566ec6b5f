"""Outlines as ice masks in `dem_change`, on simulated laser surveys of glaciers between stable rock."""

import numpy as np
import pandas as pd
import pytest
import shapely

import firnline
from firnline.errors import DataWarning, RejectedResult
from firnline.numerics.tiles import Tiled
from firnline.points import crs_of
from firnline.simulate.laser import laser_survey
from firnline.simulate.terrain import rough_terrain
from firnline.surface.dem_change.epoch_crossovers import crossover_changes
from firnline.surface.dem_change.epoch_models import epoch_models
from firnline.surface.dem_change.ice_mask import rows_inside
from firnline.surface.dem_change.mean_change import mean_changes
from firnline.surface.dem_change.surveys import split_epochs
from firnline.times import to_years

WIDTHS = {-5000: 600, -1500: 1200, 3500: 2500}  # m, by the glacier's distance from the middle
RATE = -1.0  # m/yr


def glacier_survey(seed, **options):
    """The first and last of five years, and the outlines of three glaciers that the tracks cross."""
    terrain = rough_terrain(size=14_000, seed=seed)
    x = float(terrain["x"].mean())
    y = float(terrain["y"].mean())
    glaciers = {}
    for offset, width in WIDTHS.items():
        glaciers[f"{width} m"] = shapely.box(x - 5000, y + offset - width / 2, x + 5000, y + offset + width / 2)
    points, _ = laser_survey(terrain, cycles=20, outlines=glaciers, rate=RATE, seed=seed, **options)
    return split_epochs(points, ["2019", "2023"]), glaciers


def planted_change(epochs):
    first, last = (to_years(epoch["time"]).mean() for epoch in epochs)
    return RATE * (last - first)


@pytest.fixture(scope="module")
def survey():
    return glacier_survey(0)


def test_glaciers_come_back_undiluted_and_one_without_heights_gets_none(survey):
    epochs, glaciers = survey
    points = pd.concat(epochs)
    on_rock = points[~shapely.intersects_xy(shapely.union_all(list(glaciers.values())), points["x"], points["y"])]
    speck = shapely.Point(on_rock[["x", "y"]].iloc[len(on_rock) // 4]).buffer(2)
    with pytest.warns(DataWarning, match="Too few heights inside 1 of the 4 outlines, such as speck"):
        change = firnline.dem_change(points, outlines={"speck": speck} | glaciers, crs=crs_of(points))

    found = firnline.details(change)
    means = found.means.set_index("outline")
    assert means.loc[list(glaciers), "dh"].tolist() == pytest.approx([planted_change(epochs)] * 3, rel=0.03)
    assert means.loc["speck", ["dh", "dh_error", "crossover_dh"]].isna().all()
    assert found.main_mean["outline"] == "600 m"
    assert change["dh"].notnull().sum() * 9 > 3 * means.loc[list(glaciers), "area_km2"].sum()  # the rock is mapped too


@pytest.mark.slow
def test_glaciers_over_many_surveys():
    misses = []
    scores = []
    for seed in range(100, 105):
        epochs, glaciers = glacier_survey(seed)
        means = mean_changes(epoch_models(epochs, Tiled.of(epochs[0]).grid(3000)), glaciers)
        misses.extend(means["dh"] / planted_change(epochs) - 1)
        scores.extend((means["dh"] - planted_change(epochs)) / means["dh_error"])
    print(f"\nworst miss {np.abs(misses).max():.1%}; intervals that hold {np.sum(np.abs(scores) < 1.96)} of 15")
    assert np.abs(misses).max() < 0.03


def test_one_repeated_track_over_rough_ground_is_rejected():
    terrain = rough_terrain(size=12_000, relief=80)
    points, _ = laser_survey(terrain, tracks=1, cycles=2, both_directions=False, pointing=100)
    with pytest.warns(RejectedResult, match="repeat_track"):
        firnline.dem_change(points)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Rows left out")
@pytest.mark.parametrize("granules", ["*ATL06*_0627*", "*ATL11*"])
def test_real_granules_of_one_track_are_rejected(real_data, granules):
    with pytest.warns(RejectedResult, match="repeat_track"):
        firnline.dem_change(str(real_data / "icesat2" / granules))


def test_no_height_on_rock_enters_a_crossover(survey):
    epochs, _ = survey
    tracks = pd.concat(epochs)
    crossovers = firnline.crossovers(tracks)
    middle = crossovers.iloc[(crossovers["y"] - tracks["y"].mean()).abs().argmin()]
    ice = shapely.box(tracks["x"].min(), middle["y"] - 5, tracks["x"].max(), tracks["y"].max())

    raised = epochs[1].copy()
    raised.loc[~shapely.intersects_xy(ice, raised["x"], raised["y"]), "h"] += 3
    expected = crossover_changes(epochs, [ice])
    assert np.isfinite(expected).all()
    assert crossover_changes([epochs[0], raised], [ice]) == pytest.approx(expected)


def test_rows_inside_are_those_that_shapely_finds(survey):
    (points, _), glaciers = survey
    ring = shapely.Point(points["x"].mean(), points["y"].mean()).buffer(3000).exterior.buffer(500)
    outlines = [ring, shapely.union_all(list(glaciers.values())), shapely.box(0, 0, 1, 1), shapely.Polygon()]
    for outline, rows in zip(outlines, rows_inside(points, outlines), strict=True):
        assert rows.tolist() == np.flatnonzero(shapely.intersects_xy(outline, points["x"], points["y"])).tolist()
