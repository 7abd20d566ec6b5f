import numpy as np
import pytest

from firnline.grids import Grid
from firnline.plot.maps import draw_field, grid_figure, map_figure
from firnline.plot.terrain import draw_terrain
from firnline.projection import NORTH, SOUTH
from firnline.simulate.examples import box_around


@pytest.mark.parametrize(
    "lon, lat, crs, size",
    [(180, -78, SOUTH, 400e3), (0, -90, SOUTH, 5500e3), (-45, 60.5, NORTH, 300e3), (72, -69, "EPSG:32742", 500e3)],
    ids=["date line", "Antarctica", "Cape Farewell", "UTM"],
)
def test_a_map_has_its_field_coast_graticule_and_scale(lon, lat, crs, size):
    grid = Grid.covering(box_around(lon, lat, crs, size, size)[1], size / 20, crs)
    figure, ax = map_figure(crs, grid.bounds)
    image = draw_field(ax, grid.dataset(h=grid.field(grid.nodes()[0], "m", "height"))["h"])
    figure.draw_without_rendering()
    left, bottom, right, top = grid.bounds
    assert list(image.get_extent()) == [left, right, bottom, top]
    x, y = ax.lines[0].get_data()
    assert np.count_nonzero((x > left) & (x < right) & (y > bottom) & (y < top)) > 20
    assert sum(label.get_visible() for label in ax.artists[0].label_artists) >= 2
    assert ax.texts[0].get_text().endswith(" km")


def test_every_second_cell_of_a_flipped_field_is_drawn_where_it_lies():
    grid = Grid(SOUTH, 0, 1e6, 1000, 5, 5)
    h = grid.dataset(h=grid.field(np.arange(25.0), "m", "height"))["h"]
    thinned = h[::-2, ::-2].transpose("x", "y")
    _, ax = grid_figure(thinned)
    draw_terrain(ax, thinned)
    colours, shading = ax.images
    assert list(colours.get_extent()) == list(shading.get_extent()) == [-1000, 5000, 999_000, 1_005_000]
    assert colours.get_array().tolist() == h[::2, ::2].to_numpy().tolist()
