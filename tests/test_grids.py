import numpy as np
import pyproj
import pytest
import xarray as xr

from firnline.errors import InputError
from firnline.grids import Grid, checked_grid, sample
from firnline.projection import SOUTH, to_lonlat

GRID = Grid.covering((1e6, 5e5, 1.04e6, 5.2e5), 10_000, SOUTH)


def test_sampling_a_plane_is_exact_in_either_row_order():
    x, y = GRID.nodes()
    field = GRID.dataset(h=GRID.field(2 * x - y, "m", "plane"))["h"]
    for rows in (field, field[::-1]):
        np.testing.assert_allclose(sample(rows, [1.013e6, 2e6], [5.07e5, 5e5]), [2 * 1.013e6 - 5.07e5, np.nan])
    assert Grid.of(field) == GRID


def test_each_node_lies_in_its_own_cell():
    assert GRID.cell_of(*GRID.nodes()).tolist() == list(range(15))
    assert GRID.cell_of([0], [0]).tolist() == [-1]


def test_cell_areas_are_geodesic():
    left, bottom, right, top = GRID.bounds
    corners = to_lonlat([left, right, right, left], [bottom, bottom, top, top], SOUTH)
    area, _ = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*corners)
    assert GRID.cell_areas().sum() == pytest.approx(abs(area), rel=1e-4)


def test_a_spacing_in_kilometres_is_refused():
    with pytest.raises(InputError, match="spacing is in metres"):
        Grid.covering(GRID.bounds, 3, SOUTH)


@pytest.fixture
def plane():
    x, y = GRID.nodes()
    return GRID.dataset(h=GRID.field(2 * x - y, "m", "plane"))


def test_a_grid_in_any_order_is_restored(plane):
    given = plane.isel(x=[4, 2, 3, 1, 0], y=[2, 1, 0]).transpose("x", "y")
    before = given.copy(deep=True)
    xr.testing.assert_identical(checked_grid(given), plane)
    xr.testing.assert_identical(checked_grid(given["h"]), plane["h"])
    xr.testing.assert_identical(checked_grid(plane), plane)
    xr.testing.assert_identical(given, before)


def test_every_second_cell_is_a_coarser_grid(plane):
    coarse = plane.isel(x=slice(None, None, 2), y=slice(None, None, 2))
    assert Grid.of(coarse) == Grid(SOUTH, 1e6, 5e5, 20_000, 3, 2)
    assert checked_grid(coarse)["x"].attrs["spacing"] == 20_000
    assert plane["x"].attrs["spacing"] == 10_000


def test_a_single_row_or_cell_keeps_its_spacing(plane):
    assert Grid.of(plane.isel(y=[1])).spacing == Grid.of(plane.isel(x=[1], y=[1])).spacing == 10_000


def test_coordinates_in_single_precision_are_regular():
    centres = (2e6 + 30.1 * np.arange(200)).astype(np.float32)
    field = xr.DataArray(np.zeros((200, 200)), {"y": centres, "x": centres}, attrs={"crs": SOUTH})
    assert Grid.of(checked_grid(field)).spacing == pytest.approx(30.1, abs=0.001)


def test_the_projection_is_found_under_other_names(plane):
    from_rioxarray = plane["h"].rename(crs="spatial_ref").drop_attrs(deep=False)
    with_mapping = plane.rename(crs="polar_stereographic").reset_coords()
    with_mapping["h"].attrs["grid_mapping"] = "polar_stereographic"
    for given in (from_rioxarray, with_mapping, plane.reset_coords()):
        checked = checked_grid(given)
        assert "crs" in checked.coords
        assert Grid.of(checked) == GRID


@pytest.mark.parametrize("check", [checked_grid, Grid.of])
@pytest.mark.parametrize(
    "disturb, cause",
    [
        (lambda plane: plane.isel(x=[0, 1, 3]), "x is not evenly spaced"),
        (lambda plane: plane.isel(x=[0, 2, 4]), "20000 m by 10000 m"),
        (lambda plane: plane.isel(x=[]), "no cells"),
        (lambda plane: plane.drop_vars("crs"), "does not name its projection"),
        (lambda plane: plane.rename(x="lon"), "needs the dimensions x and y"),
    ],
)
def test_what_is_no_square_grid_is_refused(plane, check, disturb, cause):
    with pytest.raises(InputError, match=cause):
        check(disturb(plane))


def test_degrees_and_kilometres_are_refused(plane):
    with pytest.raises(InputError, match="not a map projection in metres"):
        checked_grid(plane.drop_vars("crs").assign_attrs(crs="EPSG:4326"))
    plane["x"].attrs["units"] = "km"
    with pytest.raises(InputError, match="kilometres"):
        checked_grid(plane)


def test_cells_are_not_numbered_against_the_order_of_the_data(plane):
    with pytest.raises(InputError, match="y descends"):
        Grid.of(plane.isel(y=[2, 1, 0]))
