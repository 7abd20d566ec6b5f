import numpy as np
import pytest
import shapely

from firnline.errors import InputError
from firnline.grids import Grid
from firnline.projection import SOUTH, to_xy
from firnline.simulate.surfaces import undulations
from firnline.surface.grounding import grounding_line, line_features, line_shifts

CENTRE = np.array(to_xy(180, -71, SOUTH))  # on the date line, where the scale is true
GRID = Grid.covering((*(CENTRE - 70e3), *(CENTRE + 70e3)), 3000, SOUTH)


def terrain(shape, heading=0.0, seed=0):
    """Heights that depend on the distance inland, with 1 m of noise; and that distance, as a function."""

    def inland(x, y):
        return (x - CENTRE[0]) * np.cos(heading) + (y - CENTRE[1]) * np.sin(heading)

    h = shape(inland(*GRID.nodes())) + np.random.default_rng(seed).normal(size=GRID.nx * GRID.ny)
    return GRID.dataset(h=GRID.field(h, "m", "height"))["h"], inland


def hinge(at, slope=0.006):
    return lambda s: 70 + 0.0003 * s + slope * np.maximum(s - at, 0)


@pytest.mark.parametrize(("heading", "slope", "advance"), [(0, 0.006, 10e3), (0.7, 0.003, -7e3), (4, 0.02, 1e3)])
def test_a_straight_break_and_its_shift(heading, slope, advance):
    (before, inland), (after, _) = terrain(hinge(0, slope), heading), terrain(hinge(-advance, slope), heading, 1)
    first, second = grounding_line(before), grounding_line(after)
    assert first.shape.length > 100e3
    assert np.abs(inland(first.vertices["x"], first.vertices["y"])).max() < 1500
    assert np.median(line_shifts(first, second)) == pytest.approx(advance, abs=500)


def test_a_convex_margin_is_found_within_a_cell():
    dem, inland = terrain(lambda s: 70 + 600 * (1 - np.exp(-np.maximum(s, 0) / 30e3)), 2)
    found = grounding_line(dem).vertices
    assert abs(np.median(inland(found["x"], found["y"]))) < 3000


@pytest.mark.parametrize(
    "shape",
    [
        lambda s: 100 + 0.006 * s,
        lambda s: 50 + 0 * s,
        lambda s: 50 + 30 * np.tanh(s / 2500),
        lambda s: hinge(0)(s) + 2000,
        lambda s: 100 + 0.006 * np.minimum(s, 0),
        lambda s: 100 + undulations(8, 15e3)(*GRID.nodes()),
        lambda s: np.nan * s,
    ],
    ids=["slope", "shelf", "ice front", "high plateau", "top of a slope", "undulations", "no data"],
)
def test_other_terrain_has_no_line(shape):
    line = grounding_line(terrain(shape)[0])
    assert line_features({"2020": line}) == {"type": "FeatureCollection", "features": []}
    assert line_shifts(line, line).size == 0


def test_geojson_is_cut_at_the_date_line():
    (feature,) = line_features({"2020": grounding_line(terrain(hinge(0), np.pi / 2)[0])})["features"]
    parts = shapely.get_parts(shapely.geometry.shape(feature["geometry"]))
    assert sorted(np.round(shapely.bounds(parts)).tolist()) == [[-180, -71, -178, -71], [178, -71, 180, -71]]


@pytest.mark.parametrize(
    "rearranged",
    [
        lambda dem: dem[::-1],
        lambda dem: dem[:, ::-1],
        lambda dem: dem.transpose("x", "y"),
        lambda dem: dem[::-1].expand_dims("band"),
    ],
    ids=["y descending", "x descending", "transposed", "one band of a raster"],
)
def test_the_layout_of_the_grid_does_not_move_the_line(rearranged):
    dem, _ = terrain(hinge(0), 0.7)
    expected = grounding_line(dem).vertices
    assert len(expected) > 20
    assert grounding_line(rearranged(dem)).vertices.equals(expected)


def test_every_second_cell_gives_the_same_line():
    dem, inland = terrain(hinge(0), 0.7)
    line = grounding_line(dem[::-2, ::2])
    assert line.shape.length > 80e3
    assert np.abs(inland(line.vertices["x"], line.vertices["y"])).max() < 3000  # half a cell
    assert abs(np.median(line_shifts(grounding_line(dem), line))) < 500


def test_several_epochs_at_once_are_refused():
    with pytest.raises(InputError, match="one epoch"):
        grounding_line(terrain(hinge(0))[0].expand_dims(time=2))
