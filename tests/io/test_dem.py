import pickle
import tracemalloc

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr

from firnline.errors import InputError
from firnline.io import dem as dem_module
from firnline.io.dem import open_dem
from firnline.projection import to_lonlat, to_xy

CRS = "EPSG:3413"
TOP = -2_000_000


def bowl(x, y):
    """A quadratic, which cubic convolution reproduces exactly."""
    south = TOP - y
    return 500 + 0.03 * x - 0.02 * south + 2e-6 * x * south + 1e-6 * x**2


def raster(size=200, pixel=30):
    x = pixel * (np.arange(size) + 0.5)
    y = TOP - x
    return xr.DataArray(bowl(x, y[:, None]), {"y": y, "x": x}, ("y", "x"), name="z", attrs={"crs": CRS})


def write_tif(path, values, pixel=30, scale=1, offset=0, **options):
    options = {"crs": CRS, "transform": rasterio.Affine(pixel, 0, 0, 0, -pixel, TOP)} | options
    rows, columns = values.shape
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, dtype=values.dtype, **options) as out:
        out.write(values, 1)
        out.scales = [scale]
        out.offsets = [offset]
    return path


def places(least=200, greatest=5800):
    x, south = np.random.default_rng(0).uniform(least, greatest, (2, 500))
    return x, TOP - south


@pytest.mark.parametrize("form", ["tif", "vrt", "netcdf", "array", "transposed", "dataset", "rioxarray"])
def test_every_form_gives_the_exact_surface_and_survives_a_pickle(tmp_path, form):
    tif = write_tif(tmp_path / "dem.tif", raster().to_numpy())
    if form == "vrt":
        given = tmp_path / "dem.vrt"
        rasterio.shutil.copy(tif, given, driver="VRT")
    elif form == "netcdf":
        given = tmp_path / "dem.nc"
        raster().to_netcdf(given)
    elif form == "rioxarray":
        given = pytest.importorskip("rioxarray").open_rasterio(tif)
    else:
        forms = {"tif": str(tif), "array": raster(), "transposed": raster().sortby("y").T}
        given = forms.get(form, raster().to_dataset())
    dem = pickle.loads(pickle.dumps(open_dem(given)))
    x, y = places()
    assert dem.heights(x, y, CRS) == pytest.approx(bowl(x, y), abs=1e-3)
    assert dem.heights(*to_lonlat(x, y, CRS), "EPSG:4326") == pytest.approx(bowl(x, y), abs=1e-3)
    assert dem.heights(x, y, CRS, resolution=100) == pytest.approx(bowl(x, y), abs=1e-3)
    assert np.isnan(dem.heights([-10, 7000, np.nan, np.inf], TOP - 100, CRS)).all()


@pytest.mark.parametrize("suffix", ["tif", "nc"])
@pytest.mark.parametrize(("fill", "tagged"), [(1234, True), (-32767, False), (-9999, False)])
def test_packed_heights_and_voids(tmp_path, suffix, fill, tagged):
    packed = ((raster() - 600) / 0.02).round().astype("int16")
    packed = packed.where(packed != fill, fill + 1).where(packed != -9999, -9998)
    packed[60:70, 60:70] = fill
    path = tmp_path / f"dem.{suffix}"
    if suffix == "tif":
        write_tif(path, packed.to_numpy(), scale=0.02, offset=600, nodata=fill if tagged else None)
    else:
        packed.attrs = {"crs": CRS, "scale_factor": 0.02, "add_offset": 600}
        packed.to_netcdf(path, encoding={"z": {"_FillValue": fill if tagged else None}})
    x = np.arange(1500, 2400, 7.0)
    heights = open_dem(path).heights(x, TOP - x, CRS)
    beside_void = (x >= 59.5 * 30) & (x < 70.5 * 30)
    assert np.array_equal(np.isnan(heights), beside_void)
    assert heights[~beside_void] == pytest.approx(bowl(x, TOP - x)[~beside_void], abs=0.05)


def test_degrees_across_the_date_line():
    lon = np.arange(179, 181, 0.01)
    lat = np.arange(-79, -78, 0.002)
    dem = open_dem(xr.DataArray(lon + 10 * (lat[:, None] + 80), {"lat": lat, "lon": lon}, ("lat", "lon")))
    x, y = to_xy([179.5, -179.5], -78.5, "EPSG:3031")
    assert dem.heights(x, y, "EPSG:3031") == pytest.approx([194.5, 195.5], abs=1e-3)
    assert dem.pixel_size == pytest.approx(223, abs=1)


def test_a_rotated_grid(tmp_path):
    affine = rasterio.Affine(24, 18, -3000, 18, -24, TOP - 3000)
    column, row = np.meshgrid(np.arange(400) + 0.5, np.arange(400) + 0.5)
    values = bowl(-3000 + 24 * column + 18 * row, TOP - 3000 + 18 * column - 24 * row)
    dem = open_dem(write_tif(tmp_path / "dem.tif", values, transform=affine))
    x, y = places(2000, 4000)
    assert dem.heights(x, y, CRS) == pytest.approx(bowl(x, y), abs=1e-3)


def test_a_diagonal_track_over_a_40_gb_raster_is_read_by_windows(tmp_path, monkeypatch):
    side = 100_000
    layout = {"crs": CRS, "transform": rasterio.Affine(2, 0, 0, 0, -2, TOP), "nodata": -9999, "dtype": "float32"}
    storage = {"tiled": True, "sparse_ok": True, "bigtiff": "yes"}
    with rasterio.open(tmp_path / "dem.tif", "w", "GTiff", side, side, 1, **layout, **storage) as out:
        for first in (0, side - 512):
            centres = 2 * (first + np.arange(512) + 0.5)
            plane = 0.01 * centres + 0.002 * centres[:, None]
            out.write(plane.astype("float32"), 1, window=((first, first + 512), (first, first + 512)))
    monkeypatch.setattr(dem_module, "_WINDOWS_KEPT", 50)
    monkeypatch.setattr(dem_module, "_WINDOWS_AT_ONCE", 50)
    dem = open_dem(tmp_path / "dem.tif")
    x = np.arange(50, 2 * side - 50, 20.0)

    tracemalloc.start()
    heights = dem.heights(x, TOP - x, CRS)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()

    written = (x < 1000) | (x > 2 * side - 1000)
    assert heights[written] == pytest.approx(0.012 * x[written], abs=1e-3)
    assert np.isnan(heights[(x > 1100) & (x < 2 * side - 1100)]).all()
    assert peak < 8e6  # the windows under the track hold 130 MB
    assert len(pickle.dumps(dem)) < 2000


def test_bad_dems_are_named(tmp_path):
    (tmp_path / "text.tif").write_text("no raster")
    write_tif(tmp_path / "nowhere.tif", np.ones((9, 9)), crs=None)
    cases = [
        (tmp_path / "absent.tif", r"absent\.tif: no such file"),
        (tmp_path / "text.tif", r"text\.tif: it is not a sound"),
        (tmp_path / "nowhere.tif", r"nowhere\.tif: it names no projection"),
        (raster().drop_attrs(), "the DEM: it names no projection"),
        (raster().isel(x=[0, 1, 5]), "not evenly spaced"),
        (raster().sel(y=slice(TOP - 900, TOP)), "fewer than two cells along y"),
        (raster().expand_dims(time=2), "alone"),
        (raster().assign_attrs(crs="EPSG:4326"), "outside the coordinate system"),
        (np.ones((3, 3)), "not ndarray"),
    ]
    for given, message in cases:
        with pytest.raises(InputError, match=message):
            open_dem(given)
