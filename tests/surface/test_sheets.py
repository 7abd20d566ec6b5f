import numpy as np
import pandas as pd
import pyproj
import pytest

from firnline.errors import InputError
from firnline.points import make_points
from firnline.projection import to_lonlat, to_xy
from firnline.surface.atlas.sheets import Sheet, atlas, sheet_named, sheet_table

BOXES = [
    ([61, 77, -72.1, -67], None),
    ([-53, -37, 67, 72.1], None),  # Greenland
    ([172, -170, -80, -75], None),  # across the date line
    ([170, 190, 60.25, 66], None),
    ([-11, 5, -72.1, -67], None),  # across Greenwich
    ([70, 74.5, -70, -68], 69),  # wholly east of the meridian
    ([62, 68, 68, 70], 69),  # wholly west of it
    ([30, 36, -2, 3], None),  # across the equator
]


@pytest.mark.parametrize(("name", "nx", "ny"), [("m69e61-77n67-721", 183, 182), ("m117e109-125n63-68", 223, 178)])
def test_the_reports_sheets_have_the_printed_size(name, nx, ny):
    grid = sheet_named(name).grid
    assert (grid.nx, grid.ny) == (nx, ny)
    assert not ((grid.x - 500_000) % 3000).any()
    assert not (grid.y % 3000).any()


def test_coordinates_are_utm_without_the_false_northing():
    x, y = to_xy(72, -70, sheet_named("m69e61-77n67-721").crs)
    east, north = to_xy(72, -70, "EPSG:32742")
    assert np.hypot(x - east, y - (north - 1e7)) < 1e-3


def test_the_atlases_hold_the_sheets_that_the_report_shows():
    geosat, ers1 = ({sheet.name for sheet in atlas(name)} for name in ("geosat", "ers1"))
    assert {"m69e61-77n67-721", "m3We11W-5n67-721", "m33e25-41n67-721"} <= geosat
    assert {"m69e61-77n67-721", "m117e109-125n63-68", "m237e219-255n75-80"} <= ers1


def test_all_sheets_of_a_row_share_one_grid():
    rows = sheet_table(atlas("geosat")[::7]).groupby("south")[["nx", "ny", "x_min", "y_min"]]
    assert (rows.nunique() == 1).all(axis=None)


def test_names_give_back_their_sheets():
    sheets = atlas("ers1") + [Sheet.of(*case) for case in BOXES]
    assert [sheet_named(sheet.name) for sheet in sheets] == sheets
    assert sheet_named("m147e142-1485n665-685") == Sheet(142, 148.5, -68.5, -66.5, 147)


@pytest.mark.parametrize(("box", "meridian"), BOXES)
def test_the_grid_lies_inside_the_box_and_the_overlaps_are_the_least_that_do(box, meridian):
    sheet = Sheet.of(box, meridian)
    lon, lat = (values.reshape(sheet.grid.shape) for values in to_lonlat(*sheet.grid.nodes(), sheet.crs))
    from_west, from_east = (lon - box[0]) % 360, (box[1] - lon) % 360
    assert max(from_west.max(), from_east.max()) <= (box[1] - box[0]) % 360
    assert box[2] <= lat.min() < lat.max() <= box[3]
    short = [from_west[:, 0].max(), from_east[:, -1].max(), lat[0].max() - box[2], box[3] - lat[-1].min()]
    assert list(sheet.overlaps().values()) == pytest.approx(short, abs=1e-3)


def test_the_hemispheres_mirror_each_other():
    south, north = Sheet.of([61, 77, -72.1, -67]), Sheet.of([61, 77, 67, 72.1])
    assert north.grid.y.tolist() == (-south.grid.y[::-1]).tolist()
    assert north.overlaps()["north"] == pytest.approx(south.overlaps()["south"])


def test_distortion_matches_geodesics():
    sheet = sheet_named("m69e61-77n67-721")
    lon, lat = to_lonlat(sheet.grid.x[-1], sheet.grid.y[0] + np.array([0, 100]), sheet.crs)
    azimuth, _, ground = pyproj.Geod(ellps="WGS84").inv(lon[0], lat[0], lon[1], lat[1])
    expected = {"scale_min": 0.9996, "scale_max": 100 / ground, "convergence": abs(azimuth)}
    assert sheet.distortion() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: atlas("seasat"), "geosat or ers1"),
        (lambda: sheet_named("Lambert"), "not a name"),
        (lambda: Sheet.of([0, 10, -60, -70]), "south below north"),
        (lambda: Sheet.of([0, 10, -90, -70]), "short of the poles"),
        (lambda: Sheet.of([77, 61, -72, -67]), "eastward"),
        (lambda: Sheet.of([0, 0.01, -70, -69]).grid, "no grid"),
        (lambda: Sheet.of([0, 10, -70, -60], spacing=0), "spacing"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_cropping_keeps_the_sheets_nodes_and_the_points_on_them():
    sheet, place = sheet_named("m69e61-77n67-721"), {"lon": [69, 70, 100], "lat": [-70, -70.2, -70]}
    points = make_points(pd.DataFrame(place).assign(time=pd.Timestamp("2000"), h=0))
    kept, grid = sheet.cropped_to(points)
    assert sorted(grid.cell_of(kept["x"], kept["y"])) == [grid.nx - 1, grid.nx * (grid.ny - 1)]
    assert set(grid.x) <= set(sheet.grid.x) and set(grid.y) <= set(sheet.grid.y)
    with pytest.raises(InputError, match="no point lies"):
        sheet_named("m237e219-255n75-80").cropped_to(points)
