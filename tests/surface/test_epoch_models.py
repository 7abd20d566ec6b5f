from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from firnline.errors import UnsuitedInput
from firnline.numerics.tiles import Tiled
from firnline.points import make_points
from firnline.simulate import ice_stream as planted
from firnline.simulate.survey import measure
from firnline.surface.dem_change.epoch_models import epoch_models
from firnline.surface.dem_change.mean_change import mean_changes
from firnline.surface.dem_change.surveys import split_epochs
from firnline.surface.grounding import grounding_line
from firnline.surface.profiles import sections


def stream_errors(seed, noise=None):
    """Estimated minus planted, in km: the advance, the first line's place, and the tongue's length and width.

    Then the same for the mean change, in standard errors.
    """
    points, truth = planted.ice_stream(seed)
    points, grid = planted.LAMBERT.cropped_to(measure(points, replace(truth, noise=noise), seed) if noise else points)
    models = epoch_models(split_epochs(points), grid)
    dems, mean = models.dataset()["h"], mean_changes(models, {"all": None}).iloc[0]
    true = truth.change(*grid.nodes(), 1989)[dems.notnull().all("time").to_numpy().ravel()].mean()
    lines = [grounding_line(dem) for dem in dems]
    before, after = sections(dems, lines).tongues
    off = shapely.distance(lines[0].shape, planted.planted_grounding_line().interpolate(0.5, normalized=True))
    errors = [after.grounding - before.grounding - planted.ADVANCE, off, before.length - planted.FRONT + planted.HEAD]
    return np.array([*errors, before.width - planted.TONGUE_WIDTH]) / 1000, (mean["dh"] - true) / mean["dh_error"]


def test_a_planted_advance_and_tongue_come_back_within_a_cell():
    assert np.abs(stream_errors(0)[0]).max() < 3


@pytest.mark.slow
@pytest.mark.parametrize("noise", [None, 250**0.5])
def test_the_advance_over_many_surveys(noise):
    errors, scores = map(np.array, zip(*(stream_errors(seed, noise) for seed in range(100, 103)), strict=True))
    print(f"\nadvance within a cell: {np.sum(np.abs(errors[:, 0]) < 3)} of {len(errors)}")
    print(f"advance, place, length, width (km): RMS {np.sqrt(np.mean(errors**2, 0)).round(2)}")
    print(f"worst {np.abs(errors).max(0).round(2)}; mean change, actual/stated error {np.sqrt(np.mean(scores**2)):.2f}")
    assert np.abs(errors[:, 0]).max() < 3


def test_epochs_that_do_not_meet_do_not_suit():
    points, grid = planted.LAMBERT.cropped_to(planted.ice_stream(days=20)[0])
    first, second = split_epochs(points)
    with pytest.raises(UnsuitedInput, match="no grid node in common"):
        epoch_models([first[first["x"] < 460e3], second[second["x"] > 540e3]], grid)


@pytest.fixture(scope="module", params=["SubglacialLakeMercer", "Mac2"])
def lake_change(lake, request):
    """Early 2012 to 2014: the terrain models, their mean change in the lake, and that of the published series."""
    points, outline, published = lake(request.param)
    models = epoch_models(split_epochs(points, [["2012-01", "2012-06"], "2014"]), Tiled.of(points).grid(3000))
    found, (year, dh) = mean_changes(models, {request.param: outline}).iloc[0], published.T
    expected = np.nanmean(dh[year // 1 == 2014]) - np.nanmean(dh[(year >= 2012) & (year < 2012.5)])
    print(f"\n{found.to_string()}\npublished {expected:.2f}")
    return models, found, expected


def test_the_mean_change_matches_the_published_one(lake_change):
    _, found, expected = lake_change
    assert found["dh"] == pytest.approx(expected, abs=min(3 * found["dh_error"], 0.5))


def test_crossovers_match_the_published_change(lake_change):
    _, found, expected = lake_change
    assert found["crossover_dh"] == pytest.approx(expected, abs=min(3 * found["crossover_error"], 1.0))


def test_a_lake_has_no_grounding_line(lake_change):
    assert all(grounding_line(dem).vertices.empty for dem in lake_change[0].dataset()["h"])


def test_epochs_that_need_repair_give_the_same_change():
    """Each is shuffled and has only degrees, and its passes count from 0. The later one is given first."""
    points, grid = planted.LAMBERT.cropped_to(planted.ice_stream(days=20)[0])
    epochs = split_epochs(make_points(points[["time", "lat", "lon", "h"]], grid.crs))
    tables = []
    for epoch in epochs:
        table = epoch[["time", "lat", "lon", "h"]].rename(columns={"lat": "latitude"}).sample(frac=1, random_state=0)
        table.attrs = {}
        tables.append(table)
    found = epoch_models(tables[::-1], grid)
    expected = epoch_models(epochs, grid)
    xr.testing.assert_allclose(found.dataset(), expected.dataset())
    pd.testing.assert_frame_equal(mean_changes(found, {"all": None}), mean_changes(expected, {"all": None}))
    assert planted.LAMBERT.cropped_to(pd.concat(tables))[1] == grid
