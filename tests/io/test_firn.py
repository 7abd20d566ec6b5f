"""Firn models in the layouts of their publishers, each holding one planted field."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from firnline.change.epochs import middles, month_edges
from firnline.errors import InputError
from firnline.io import firn as firn_module
from firnline.io.firn import read_firn
from firnline.io.model_grids import Area, Window
from firnline.projection import GEOGRAPHIC, NORTH, transform
from firnline.times import from_years, to_years

AREA = Area(NORTH, (0, -2100e3, 100e3, -2000e3))
EDGES = month_edges(np.array(["2011-01-10", "2012-12-10"], "datetime64[ns]"))
MONTHS = to_years(middles(EDGES))
X = np.arange(-100e3, 200e3, 12.5e3)
Y = np.arange(-2200e3, -1850e3, 12.5e3)
PLACES = (np.array([3e3, 51e3, 97e3]), np.array([-2090e3, -2044e3, -2003e3]))
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 18.0,
    "grid_north_pole_longitude": 142.5,
}


def planted(x, y, years):
    """(time, ...), in metres. It is linear, so that interpolation is exact."""
    rate = -0.1 + 1e-6 * x + 2e-6 * (y + 2050e3)
    return 15 + np.multiply.outer(years - 2011, rate)


def gsfc(step=5):
    """MATLAB's order, positions as matrices, single precision, no projection, and zeros off the ice."""
    years = np.arange(2009, 2014, step / 365.25)
    x, y = np.meshgrid(X, Y, indexing="ij")
    air = planted(x, y, years)
    air[:, x < -20e3] = 0
    cube = (("time", "x", "y"), air.astype(np.float32))
    coords = {"time": years.astype(np.float32), "x": (("x", "y"), x), "y": (("x", "y"), y)}
    return xr.Dataset({"FAC": cube, "h_a": (cube[0], 3 * cube[1])}, coords)


def imau():
    years = np.arange(2009, 2014, 10 / 365.25)
    rotated = pyproj.CRS.from_cf(POLE).to_string()
    rlon = np.arange(-4, 1, 0.1)
    rlat = np.arange(-3, 2, 0.1)
    lon, lat = transform(*np.meshgrid(rlon, rlat), rotated, GEOGRAPHIC)
    air = planted(*transform(lon, lat, GEOGRAPHIC, NORTH), years)
    variables = {
        "FirnAir": (("time", "rlat", "rlon"), air, {"units": "m"}),
        "lon": (("rlat", "rlon"), lon),
        "lat": (("rlat", "rlon"), lat),
        "rotated_pole": ((), 0, POLE),
    }
    return xr.Dataset(variables, {"time": ("time", years, {"units": "year"}), "rlon": rlon, "rlat": rlat})


def gemb():
    years = 2009 + (np.arange(60) + 0.5) / 12
    air = planted(*np.meshgrid(X, Y[::-1]), years)
    variables = {
        "centered_FAC": (("y", "x"), air[0]),
        "dFAC": (("time", "y", "x"), air - air[0], {"units": "m of air"}),
        "Polar_Stereographic": ((), 0, {"semi_major_axis": 6378.137, "spatial_epsg": "3413"}),
    }
    return xr.Dataset(variables, {"time": ("time", years, {"units": "decimal years"}), "x": X, "y": Y[::-1]})


def in_degrees():
    lon = np.arange(305, 330, 0.25)
    lat = np.arange(69, 74, 0.1)
    years = np.arange(2009.0, 2015)
    air = planted(*transform(*np.meshgrid(lon, lat), GEOGRAPHIC, NORTH), years)
    variables = {"fac": (("time", "latitude", "longitude"), 1000 * air, {"units": "mm"})}
    return xr.Dataset(variables, {"time": from_years(years), "longitude": lon, "latitude": lat})


def timed(values, **attrs):
    return gemb().assign_coords(time=("time", values, attrs))


LAYOUTS = {
    "gsfc_fdm_v1_2_1_gris": gsfc,
    "imau": imau,
    "imau_without_degrees": lambda: imau().drop_vars(["lon", "lat"]),
    "gemb": gemb,
    "yearly_millimetres_in_degrees": in_degrees,
    "kilometres": lambda: gemb().assign_coords(x=("x", X / 1e3, {"units": "km"}), y=Y[::-1] / 1e3),
    "months_since": lambda: timed(np.arange(60) + 0.5, units="months since 2009-01-01"),
    "days_of_360": lambda: timed(30 * np.arange(60) + 15, units="days since 2009-01-01", calendar="360_day"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_planted_change(layout, tmp_path):
    path = tmp_path / f"{layout}.nc"
    LAYOUTS[layout]().to_netcdf(path)
    model = read_firn(path, AREA, EDGES)
    air = model.air.values @ model.air.weights(*PLACES).T
    truth = planted(*PLACES, MONTHS)
    np.testing.assert_allclose(air - air[0], truth - truth[0], atol=1e-3)
    assert model.warnings == []


def test_only_the_record_and_the_area_are_read_a_block_at_a_time(tmp_path, monkeypatch):
    gsfc().to_netcdf(tmp_path / "gris.nc")
    whole = read_firn(tmp_path / "gris.nc", AREA, EDGES).air.values
    sizes = []
    read = Window.read
    monkeypatch.setattr(firn_module, "_VALUES_AT_ONCE", 5000)
    monkeypatch.setattr(
        Window, "read", lambda self, field: sizes.append(field.isel(self.slices).size) or read(self, field)
    )
    np.testing.assert_allclose(read_firn(tmp_path / "gris.nc", AREA, EDGES).air.values, whole, atol=1e-5)
    assert max(sizes) <= 5000
    assert sum(sizes) < gsfc()["FAC"].size / 6


def test_a_month_is_the_mean_of_its_days():
    days = pd.date_range("2010-12-01", "2013-02-01") + pd.Timedelta(hours=12)
    daily = pd.Series(np.random.default_rng(0).normal(size=len(days)).cumsum() / 20, days)
    monthly = read_firn(pd.DataFrame({"fac": daily}), AREA, EDGES).air.for_basins(["any"])
    np.testing.assert_allclose(monthly[:, 0], daily["2011":"2012"].resample("MS").mean(), atol=0.01)


def test_what_the_model_lacks_stays_empty():
    model = gemb().sel(time=slice(None, 2012.5)).drop_isel(time=range(27, 33))
    model["dFAC"] = model["dFAC"].where(model["x"] < 60e3)
    air = read_firn(model, AREA, EDGES).air
    assert np.flatnonzero(np.isnan(air.values).all(axis=1)).tolist() == [*range(3, 9), *range(18, 24)]
    assert air.weights(*PLACES).sum(axis=1).round(6).tolist() == [1, 1, 0]


def test_an_unstated_projection_is_warned_of():
    assert "taken to be in EPSG:3413" in read_firn(gemb()["dFAC"], AREA, EDGES).warnings[0]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: gsfc(90).drop_vars("FAC"), "surface height will not do"),
        (lambda: gsfc(90)["h_a"], "surface height will not do"),
        (lambda: gemb().isel(time=0), "must vary through time"),
        (lambda: gemb().isel(time=slice(12)), "runs from 2009-01 to 2009-12, and the heights from 2011-01 to 2012-12"),
        (lambda: gemb().assign_coords(x=X + 900e3), "lies elsewhere"),
        (lambda: timed(np.arange(60)), "not decimal years"),
        (lambda: imau().drop_vars(["lon", "lat", "rotated_pole"]), "position of its pole"),
        (lambda: gemb()["dFAC"].assign_attrs(units="m/yr"), "thickness of air"),
        (lambda: gemb()["dFAC"].assign_attrs(units="kg m-2"), "thickness of air"),
        (lambda: in_degrees()["fac"].assign_attrs(units=""), "state its units"),
    ],
)
def test_a_model_that_cannot_be_used_says_why(model, message):
    with pytest.raises(InputError, match=message):
        read_firn(model(), AREA, EDGES)


@pytest.mark.parametrize(
    "text",
    [
        "time,1.1,5,North\n2010,0,0,0\n2014,4,8,12\n",
        "basin,date,FAC (cm)\n1.1,2010-01-01,0\n1.1,2014-01-01,400\n5.0,2010-01-01,0\n5.0,2014-01-01,800\n"
        "north,2010-01-01,0\nnorth,2014-01-01,1200\n",
    ],
)
def test_series_are_matched_by_name_or_code(text, tmp_path):
    (tmp_path / "firn.csv").write_text(text)
    air = read_firn(tmp_path / "firn.csv", AREA, EDGES).air
    np.testing.assert_allclose(air.for_basins(["NORTH", "Basin 5", "1.1"]), np.outer(MONTHS - 2010, [3, 2, 1]), 2e-3)
    with pytest.raises(InputError, match=r"for 1\.10; its basins are 1\.1, 5"):
        air.for_basins(["5", "1.10"])


def test_the_published_series_by_basin(real_data):
    path = real_data / "greenland" / "firn_by_basin.nc"
    model = read_firn(path, AREA, EDGES)
    published = xr.load_dataset(path)["FAC"].sel(basin=np.float32([7.1, 5]), time=slice(2012, 2013)).mean("time")
    np.testing.assert_allclose(model.air.for_basins(["7.1", "5"])[12:].mean(axis=0), published, atol=0.005)
    assert "taken to be in metres" in model.notes[0]
