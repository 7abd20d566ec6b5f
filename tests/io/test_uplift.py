import numpy as np
import pandas as pd
import pytest
import xarray as xr

from firnline.errors import InputError
from firnline.grids import Grid
from firnline.io import write_product
from firnline.io.model_grids import Area
from firnline.io.uplift import read_uplift
from firnline.projection import NORTH, SOUTH, to_lonlat, to_xy

AREA = Area(SOUTH, (-300e3, -300e3, 300e3, 1500e3))  # across the pole and the meridian of Greenwich
PLACES = (np.array([0, -1e3, 250e3]), np.array([1400e3, 0, -200e3]))


def planted(x, y):
    """mm/yr"""
    return 3 + 2e-6 * x - 1e-6 * y


def table():
    lon, lat = (axis.ravel() for axis in np.meshgrid(np.arange(1, 360, 2), np.arange(-89.5, -60)))
    return pd.DataFrame({"lon": lon, "lat": lat, "rate": planted(*to_xy(lon, lat, SOUTH))})


def raster():
    grid = Grid.covering(AREA.bounds, 50e3, SOUTH)
    return grid.dataset(rate=grid.field(planted(*grid.nodes()) / 1000, "m year-1", "uplift"))


def at_places(uplift):
    return 1000 * uplift.rate.weights(*PLACES) @ uplift.rate.values[0]


@pytest.mark.parametrize(("header", "units"), [("# Units: mm/yr\n", None), ("", "mm/a"), ("lon lat up(mm/yr)\n", None)])
def test_a_text_grid(header, units, tmp_path):
    (tmp_path / "gia.txt").write_text(header + table().to_csv(sep=" ", header=False, index=False))
    np.testing.assert_allclose(at_places(read_uplift(tmp_path / "gia.txt", AREA, units)), planted(*PLACES), 1e-4)


@pytest.mark.parametrize("name", ["uplift.nc", "uplift.tif"])
def test_a_raster_states_its_units(name, tmp_path):
    write_product(raster(), tmp_path / name)
    np.testing.assert_allclose(at_places(read_uplift(tmp_path / name, AREA)), planted(*PLACES), 1e-4)
    with pytest.raises(InputError, match="other units"):
        read_uplift(tmp_path / name, AREA, "mm/yr")


def test_a_list_of_places_in_degrees():
    x, y = Grid.covering(AREA.bounds, 50e3, SOUTH).nodes()
    lon, lat = to_lonlat(x, y, SOUTH)
    places = pd.DataFrame({"latitude": lat, "longitude": lon, "vlm_mm_yr": planted(x, y)})
    np.testing.assert_allclose(at_places(read_uplift(places, AREA)), planted(*PLACES), 1e-4)


def test_a_number():
    assert read_uplift(4, AREA, "mm/yr").rate == 0.004
    assert read_uplift("-2.5 mm/yr", AREA).rate == -0.0025
    assert read_uplift(0, AREA).rate == 0


@pytest.mark.parametrize(
    ("source", "units", "message"),
    [
        (lambda: 0.004, None, "give `uplift_units`"),
        (table, None, "give `uplift_units`"),
        (lambda: 4, "mm", "must be a rate"),
        (lambda: 4, "m/yr", "not plausible"),
        (table, "m/yr", "not plausible"),
        (lambda: raster().assign(error=raster()["rate"]), None, "`uplift_variable`"),
        (lambda: xr.concat([raster(), raster()], "time"), None, "one map"),
    ],
)
def test_nothing_is_guessed(source, units, message):
    with pytest.raises(InputError, match=message):
        read_uplift(source(), AREA, units)


def test_the_published_grid(real_data):
    path = real_data / "greenland" / "GIA_n100_uplift_0km.txt"
    published = np.loadtxt(path, comments="HDR")
    lon, lat, value = published[(published[:, 0] == 310.5) & (published[:, 1] == 66.5)].T
    nodes = read_uplift(path, Area(NORTH, (-600e3, -3300e3, 900e3, -700e3))).rate
    assert nodes.weights(*to_xy(lon, lat, NORTH)) @ nodes.values[0] == pytest.approx(value / 1000, rel=1e-4)
