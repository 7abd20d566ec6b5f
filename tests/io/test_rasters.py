import numpy as np
import pytest
import rasterio
import xarray as xr
from PIL import Image

import firnline
from firnline.errors import InputError
from firnline.grids import Grid, crs_coordinate, grid_crs, sample
from firnline.io import identify, rasters, read_raster, write_product

X, Y = 1050.0 + 100 * np.arange(4), 5050.0 + 100 * np.arange(3)
PLANE = X + 2 * Y[:, None]


def geotiff(path, values, place, **more):
    with rasterio.open(path, "w", "GTiff", 4, 3, 1, "EPSG:3413", rasterio.Affine(*place), values.dtype, **more) as out:
        out.write(values, 1)
    return path


def assert_plane(field):
    assert (field.dims, grid_crs(field)) == (("y", "x"), "EPSG:3413")
    assert Grid.of(field) == Grid("EPSG:3413", 1050, 5050, 100, 4, 3)
    assert sample(field, 1234, 5111) == pytest.approx(1234 + 2 * 5111)


def test_geotiff_in_either_row_order(tmp_path):
    assert_plane(read_raster(geotiff(tmp_path / "a.tif", PLANE[::-1], (100, 0, 1000, 0, -100, 5300))))
    assert_plane(read_raster(geotiff(tmp_path / "b.tif", PLANE, (100, 0, 1000, 0, 100, 5000))))


def test_packed_values_and_no_data(tmp_path):
    path = geotiff(tmp_path / "a.tif", np.int16(np.arange(12).reshape(3, 4)), (100, 0, 0, 0, 100, 500), nodata=1)
    with rasterio.open(path, "r+") as file:
        file.scales, file.offsets = [0.5], [100]
    np.testing.assert_array_equal(read_raster(path)[0], [100, np.nan, 101, 101.5])


@pytest.mark.parametrize(
    "change",
    [
        lambda grid: grid,
        lambda grid: grid.isel(y=slice(None, None, -1)).transpose("x", "y"),
        lambda grid: grid.expand_dims(time=[0.0]),
        lambda grid: grid.drop_vars("crs").assign_attrs(proj4="+init=EPSG:3413"),
        lambda grid: grid.assign_coords(x=("x", X / 1000, {"units": "km"}), y=("y", Y / 1000, {"units": "km"})),
    ],
)
def test_netcdf(tmp_path, change):
    variables = {"mask": (("y", "x"), 0 * PLANE), "surface": (("y", "x"), PLANE)}
    change(xr.Dataset(variables, {"x": X, "y": Y, "crs": crs_coordinate("EPSG:3413")})).to_netcdf(tmp_path / "a.nc")
    assert_plane(read_raster(tmp_path / "a.nc"))
    assert not read_raster(tmp_path / "a.nc", "mask").any()
    assert identify(tmp_path) == "image"


def test_a_global_grid_from_0_to_360(tmp_path):
    lon = np.arange(361.0)
    geoid = xr.DataArray(np.tile(np.sin(np.radians(lon)), (2, 1)), {"lat": [-60, -80], "lon": lon}, name="geoid")
    geoid.to_netcdf(tmp_path / "a.nc")
    field = read_raster(tmp_path / "a.nc")
    assert grid_crs(field) == "EPSG:4326"
    assert sample(field, [-90, 30], -70) == pytest.approx([-1, 0.5])


def test_a_picture_has_no_crs_and_stays_upright(tmp_path):
    Image.fromarray(np.uint8([[1, 2], [3, 4]])).save(tmp_path / "a.png")
    picture = read_raster(tmp_path / "a.png")
    assert "crs" not in picture.coords
    assert picture.values.tolist() == [[3, 4], [1, 2]]
    [path] = write_product(picture, tmp_path / "b.tif")
    xr.testing.assert_equal(read_raster(path), picture)


def test_refusals(tmp_path, monkeypatch):
    (tmp_path / "words.tif").write_text("words")
    geotiff(tmp_path / "rotated.tif", PLANE, (100, 10, 0, 10, -100, 0))
    xr.DataArray(PLANE, {"y": Y, "x": X}, name="h").to_netcdf(tmp_path / "bare.nc")
    xr.Dataset(attrs={"firnline_format": 2}).to_netcdf(tmp_path / "newer.nc")
    causes = {"none.tif": "no such", "words.tif": "not a sound", "rotated.tif": "rotated", "bare.nc": "no projection"}
    for name, cause in (causes | {"newer.nc": "upgrade firnline"}).items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_raster(tmp_path / name)
    monkeypatch.setattr(rasters, "MAX_CELLS", 11)
    with pytest.raises(InputError, match="4 × 3 cells are past the limit"):
        read_raster(tmp_path / "rotated.tif")


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_rioxarray_array_is_read_as_its_file_is(tmp_path, options):
    rioxarray = pytest.importorskip("rioxarray")
    path = geotiff(tmp_path / "a.tif", np.int16(np.arange(12).reshape(3, 4)), (100, 0, 0, 0, -100, 500), nodata=1)
    with rasterio.open(path, "r+") as file:
        file.scales = [0.5]
        file.offsets = [100]
    with rioxarray.open_rasterio(path, **options) as given:
        field = rasters.as_raster(given)
    xr.testing.assert_equal(field, read_raster(path))
    xr.testing.assert_identical(rasters.as_raster(field), field)
    assert grid_crs(field) == "EPSG:3413"


def test_an_array_in_degrees_is_left_as_it_is():
    values = np.array([[1.0, -1], [-9999, 4]])
    given = xr.DataArray(values.copy(), {"lon": [350, 351], "lat": [-70, -71]}, attrs={"nodata": -1})
    field = rasters.as_raster(given)
    np.testing.assert_array_equal(field, [[np.nan, 4], [1, np.nan]])
    assert (list(field.x), list(field.y), grid_crs(field)) == ([-10, -9], [-71, -70], "EPSG:4326")
    np.testing.assert_array_equal(given, values)
    assert given.attrs == {"nodata": -1}


def test_an_array_needs_a_projection_and_one_layer():
    bare = xr.DataArray(PLANE, {"y": Y, "x": X}, name="h")
    placed = bare.assign_attrs(crs="EPSG:3413")
    assert_plane(rasters.as_raster(placed))
    assert_plane(rasters.as_raster(placed.to_dataset()))
    for given, message in [
        (bare, "no projection"),
        (placed.expand_dims(time=2), "dimensions are time, y, x"),
        (placed.sel(y=slice(6000, 5000)), "no cells"),
        (PLANE, "ndarray"),
    ]:
        with pytest.raises(InputError, match=message):
            rasters.as_raster(given)


def test_a_strided_grid_is_written_in_place_and_an_uneven_one_refused(tmp_path):
    field = rasters.as_raster(xr.DataArray(PLANE, {"y": Y, "x": X}, attrs={"crs": "EPSG:3413"}))
    strided = field.isel(x=[0, 2], y=[2, 0])
    write_product(strided, tmp_path / "a.tif")
    xr.testing.assert_equal(read_raster(tmp_path / "a.tif"), strided.sortby("y").astype("float32"))
    with pytest.raises(InputError, match="unevenly spaced in x"):
        write_product(field.isel(x=[0, 1, 3]), tmp_path / "b.tif")
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.parametrize(
    ("dtype", "void"),
    [("float32", -32767), ("int16", -32768), ("int16", -9999), ("float32", np.finfo("f4").min), ("int32", -(2**31))],
)
@pytest.mark.parametrize("scale", [1.0, 0.1])
def test_untagged_voids_are_no_data(tmp_path, dtype, void, scale):
    stored = PLANE.astype(dtype)
    stored[1, 2] = void
    expected = np.where(stored == void, np.nan, PLANE * scale)
    path = geotiff(tmp_path / "a.tif", stored, (100, 0, 1000, 0, 100, 5000))
    with rasterio.open(path, "r+") as file:
        file.scales = [scale]
    given = xr.DataArray(stored, {"y": Y, "x": X}, name="h", attrs={"crs": "EPSG:3413", "scale_factor": scale})
    given.to_netcdf(tmp_path / "a.nc", encoding={"h": {"_FillValue": None}})
    for raster in (path, tmp_path / "a.nc", given):
        np.testing.assert_allclose(rasters.as_raster(raster), expected, rtol=1e-6)


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "int16"])
def test_an_image_may_hold_every_value_of_its_type(dtype):
    limits = np.iinfo(dtype)
    values = np.arange(limits.min, limits.max + 1).astype(dtype).reshape(16, -1)
    axes = {"y": np.arange(16), "x": np.arange(values.shape[1])}
    np.testing.assert_array_equal(rasters.as_raster(xr.DataArray(values, axes, attrs={"crs": "EPSG:3413"})), values)


SQUARE = np.ones((3, 3))


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (xr.Dataset({"h": (("Y", "X"), SQUARE)}, {"Y": Y, "X": Y}), "names no projection"),
        (xr.Dataset({"h": (("row", "column"), SQUARE)}), "lies on row, column"),
        (xr.Dataset(dict.fromkeys(("lat", "lon", "h"), (("j", "i"), SQUARE))), "h has a position for each cell"),
        (xr.Dataset({"h": (("time", "Y", "X"), [SQUARE] * 2)}, {"Y": Y, "X": Y, "time": [0, 1]}), "2 along time"),
    ],
)
def test_a_grid_that_cannot_be_read_says_why(tmp_path, grid, cause):
    grid.to_netcdf(tmp_path / "a.nc")
    with pytest.raises(InputError, match="it is a raster, not a table"):
        firnline.read(tmp_path / "a.nc")
    with pytest.raises(InputError, match=cause):
        firnline.surface_classes(tmp_path / "a.nc")


def test_an_esri_grid_is_a_raster(tmp_path):
    (tmp_path / "a.asc").write_text("ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\n1 2\n3 -9999\n")
    assert identify(tmp_path / "a.asc") == "image"
    np.testing.assert_array_equal(read_raster(tmp_path / "a.asc"), [[3, np.nan], [1, 2]])


@pytest.mark.parametrize("name", ["b.tif", "b.nc"])
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_a_rioxarray_array_is_written_with_its_crs(tmp_path, name):
    rioxarray = pytest.importorskip("rioxarray")
    path = geotiff(tmp_path / "a.tif", PLANE[::-1], (100, 0, 1000, 0, -100, 5300), nodata=PLANE[2, 3])
    with rioxarray.open_rasterio(path) as given:
        written = write_product(given.assign_coords(crs=crs_coordinate("EPSG:3031")), tmp_path / name)  # a stale one
    for file in written:
        assert_plane(read_raster(file))
        assert np.isnan(read_raster(file)[2, 3])
