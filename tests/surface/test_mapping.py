import numpy as np
import pytest

from firnline.errors import InputError, UnsuitedInput
from firnline.grids import Grid
from firnline.numerics.tiles import Tiled
from firnline.projection import SOUTH, to_lonlat, transform
from firnline.simulate.orbits import ERS_168_DAY
from firnline.simulate.sheet_survey import sloping_survey
from firnline.surface.atlas.mapping import above_geoid, chosen_grids, dem_table, map_grids
from firnline.surface.terrain import fit_terrain, krige_points


@pytest.fixture(scope="module")
def survey():
    points, _ = sloping_survey(ERS_168_DAY, 168, 200e3, 5, lat=-67.5, noise=1.0, outliers=0.01)
    tiled, fit = Tiled.of(points), fit_terrain(points)
    return tiled, fit, map_grids(tiled, chosen_grids(tiled, "ers1", 3000), fit)


def test_an_atlas_has_a_model_for_each_sheet_with_data(survey):
    table = dem_table(survey[2]).set_index("file")
    assert table.loc["dem_m69e61-77n67-721.nc", ["nx", "ny"]].tolist() == [183, 182]
    assert 2 <= len(table) <= 4


def test_sheets_on_one_meridian_are_equal_where_they_overlap(survey):
    difference = survey[2]["dem_m69e61-77n67-721"]["h"] - survey[2]["dem_m69e61-77n63-68"]["h"]
    assert difference.count() > 500
    assert np.abs(difference).max() < 1e-6


def test_sheets_on_different_meridians_agree_within_their_errors(survey):
    from firnline.points import reproject

    tiled, fit, dems = survey
    dem = map_grids(tiled, chosen_grids(tiled, "m81e67-95n66-70", 3000), fit)["dem"]
    grid, other = Grid.of(dem), Grid.of(dems["dem_m69e61-77n67-721"]).crs
    points = reproject(tiled.whole(), other)
    there = krige_points(points[~fit.screen.flag_outliers(points)], *transform(*grid.nodes(), grid.crs, other), fit)
    difference = dem["h"] - there.estimate.reshape(grid.shape)
    share = float(np.sqrt(((difference / dem["h_error"]) ** 2).mean()))
    print(f"{int(difference.count())} nodes: median {np.abs(difference).median():.2f} m, RMS {share:.2f} errors")
    assert difference.count() > 500
    assert share < 0.5


def test_heights_above_a_geoid_are_lower_by_its_height(survey):
    dem = survey[2]["dem_m69e61-77n67-721"]
    moved = above_geoid(dem, lambda lon, lat: lon + lat / 2, "tilted")
    lon, lat = to_lonlat(*np.meshgrid(dem["x"], dem["y"]), Grid.of(dem).crs)
    np.testing.assert_allclose(moved["h"], dem["h"] - lon - lat / 2)
    np.testing.assert_allclose(moved["h"] + moved["geoid"], dem["h"])


def test_a_sheet_without_data_and_an_atlas_too_fine_are_refused(survey):
    tiled, fit, _ = survey
    with pytest.raises(UnsuitedInput, match="covers the data"):
        map_grids(tiled, chosen_grids(tiled, "m117e109-125n63-68", 3000), fit)
    with pytest.raises(InputError, match="one sheet at a time"):
        chosen_grids(tiled, "ers1", 400)
    assert chosen_grids(tiled, None, 3000)["dem"].crs == SOUTH


def test_a_geoid_is_taken_from_a_model_with_y_descending(survey):
    dem = survey[2]["dem_m69e61-77n67-721"]
    flipped = dem.isel(y=slice(None, None, -1)).transpose("x", "y")
    assert above_geoid(flipped, np.add, "tilted").equals(above_geoid(dem, np.add, "tilted"))
