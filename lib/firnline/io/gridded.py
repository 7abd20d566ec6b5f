"""Grids as CF netCDF and as GeoTIFF."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from firnline import __version__
from firnline.errors import InputError
from firnline.io.netcdf_files import save_netcdf
from firnline.io.raw import FORMAT_VERSION

if TYPE_CHECKING:
    import xarray as xr

_INT32_LIMIT = 2**31
"""CF 1.8 has no 64-bit integers."""

_TIME_ENCODING = {"units": "seconds since 2000-01-01", "calendar": "standard", "dtype": "float64"}
_COMPRESSION = {"zlib": True, "complevel": 1}

_MAPPING_ATTRIBUTES = {"crs_wkt", "spatial_ref", "grid_mapping_name"}

_MAX_MISPLACEMENT = 0.1
"""Cells. It allows for coordinates in single precision, and not for a missing row or column."""


def _as_dataset(grid: xr.Dataset | xr.DataArray) -> xr.Dataset:
    import xarray as xr

    if isinstance(grid, xr.DataArray):
        return grid.to_dataset(name=grid.name or "values")
    return grid


def _with_crs(grid: xr.Dataset | xr.DataArray) -> xr.Dataset | xr.DataArray:
    """The grid with firnline's `crs` coordinate in place of any other grid mapping, such as rioxarray's."""
    from firnline.grids import crs_coordinate, grid_crs

    variables = _as_dataset(grid).variables
    mappings = [name for name, variable in variables.items() if _MAPPING_ATTRIBUTES & set(variable.attrs)]
    mappings = [name for name in mappings if variables[name].ndim == 0]
    if mappings == ["crs"] and "crs" in grid.coords and "crs_wkt" in grid["crs"].attrs:
        return grid
    try:
        crs = grid_crs(grid)
    except InputError:  # a picture
        return grid
    return grid.drop_vars(mappings).assign_coords(crs=crs_coordinate(crs))


def maps_in(grid: xr.Dataset | xr.DataArray) -> list[xr.DataArray]:
    """The (y, x) variables, in order."""
    dataset = _as_dataset(grid)
    if dataset.sizes.get("band") == 1:  # as rioxarray opens a GeoTIFF
        dataset = dataset.squeeze("band", drop=True)
    fields = dataset.values()
    return [field.transpose("y", "x") for field in fields if set(field.dims) == {"y", "x"}]


def write_netcdf(grid: xr.Dataset | xr.DataArray, path: Path) -> None:
    """Write compressed netCDF-4, adding what CF 1.8 asks of the file, its times and its grid mapping."""
    dataset = _as_dataset(_with_crs(grid)).drop_encoding().copy()
    if "crs" in dataset.coords:
        dataset = dataset.reset_coords("crs")
    has_crs = "crs" in dataset

    dataset.attrs = _storable(_global_attributes(dataset))
    for name, variable in dataset.variables.items():
        variable.attrs = _storable(_variable_attributes(str(name), variable, has_crs=has_crs))
        variable.encoding = _encoding(variable, is_axis=name in dataset.dims)

    if has_crs:  # so that xarray opens it as a coordinate again
        dataset = dataset.set_coords("crs")
    save_netcdf(dataset, path)


def _global_attributes(dataset: xr.Dataset) -> dict[str, Any]:
    long_names = [field.attrs["long_name"] for field in dataset.values() if "long_name" in field.attrs]
    return {
        "title": long_names[0] if long_names else "firnline",
        "history": f"Written by firnline {__version__}",
        **dataset.attrs,
        "Conventions": "CF-1.8",
        "firnline_format": FORMAT_VERSION,
    }


def _variable_attributes(name: str, variable: xr.Variable, *, has_crs: bool) -> dict[str, Any]:
    """The variable's own attributes, with those that CF asks for and it lacks."""
    attrs = dict(variable.attrs)
    if has_crs:
        attrs.pop("grid_mapping", None)
    if variable.dtype.kind == "M":
        attrs.setdefault("standard_name", "time")
        if variable.dims == (name,):
            attrs.setdefault("axis", "T")
    if attrs.get("units") == "dB":  # which CF knows only by its UDUNITS formula
        attrs["units"] = "0.1 lg(re 1)"
        attrs["long_name"] = f"{attrs.get('long_name', name)}, in dB"
    if has_crs and {"y", "x"} <= set(variable.dims):
        attrs["grid_mapping"] = "crs"
    if attrs.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in attrs:
        attrs["latitude_of_projection_origin"] = math.copysign(90, attrs["standard_parallel"])  # pyproj omits it
    if "standard_name" not in attrs:
        attrs.setdefault("long_name", name.replace("_", " "))
    return attrs


def _storable(attrs: dict[str, Any]) -> dict[str, Any]:
    """netCDF has no None and no booleans, and CF 1.8 no 64-bit integers."""
    storable = {}
    for key, value in attrs.items():
        if isinstance(value, int) and abs(value) < _INT32_LIMIT:
            storable[key] = np.int32(value)
        elif value is not None:
            storable[key] = value
    return storable


def _encoding(variable: xr.Variable, *, is_axis: bool) -> dict[str, Any]:
    encoding: dict[str, Any] = {}
    if is_axis:
        encoding["_FillValue"] = None
    if variable.ndim > 1:
        encoding |= _COMPRESSION
    if variable.dtype.kind == "M":
        encoding |= _TIME_ENCODING

    is_wide_integer = variable.dtype.kind in "iu" and variable.dtype not in (np.int8, np.int16)
    if is_wide_integer and "flag_values" not in variable.attrs:  # flags must keep the type of their values
        largest = np.abs(variable.values).max(initial=0)
        encoding["dtype"] = "int32" if largest < _INT32_LIMIT else "float64"
    return encoding


def write_geotiff(grid: xr.Dataset | xr.DataArray, path: Path) -> None:
    """Write a band a (y, x) variable, north up. Whole numbers alone keep their type, with 0 for no data in flags."""
    import rasterio

    grid = _with_crs(grid)
    bands = [band.sortby("x").sortby("y", ascending=False) for band in maps_in(grid)]
    if not bands:
        raise InputError("a GeoTIFF needs a variable on y and x alone; select one layer, or write .nc")
    dtype = _band_type(bands)
    rows, columns = bands[0].shape
    crs = grid["crs"].attrs.get("crs_wkt") if "crs" in grid.coords else None

    # The top left corner is half a cell beyond the first centre.
    x = bands[0]["x"]
    y = bands[0]["y"]
    cell_width = _spacing(x)
    cell_height = _spacing(y)
    left = float(x[0]) - cell_width / 2
    top = float(y[0]) + cell_height / 2

    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=columns,
        height=rows,
        count=len(bands),
        crs=crs,
        transform=rasterio.Affine(cell_width, 0, left, 0, -cell_height, top),
        dtype=dtype,
        nodata=_no_data_value(bands),
        compress="deflate",
        interleave="band",
        bigtiff="if_safer",
    ) as file:
        file.update_tags(**_tags(grid.attrs))
        for number, band in enumerate(bands, start=1):
            file.write(band.to_numpy().astype(dtype), number)
            file.set_band_description(number, str(band.name))
            file.set_band_unit(number, band.attrs.get("units", ""))
            file.update_tags(number, **_tags(band.attrs))


def _are_integers(bands: list[xr.DataArray]) -> bool:
    return all(band.dtype.kind in "iu" for band in bands)


def _band_type(bands: list[xr.DataArray]) -> np.dtype:
    """The one type that all the bands of a GeoTIFF must share."""
    if not _are_integers(bands):
        return np.dtype(np.float32)
    dtype = np.result_type(*[band.dtype for band in bands])
    if dtype == np.int8 and all(band.min() >= 0 for band in bands):
        return np.dtype(np.uint8)  # GDAL before 3.7 has no signed byte
    return dtype


def _no_data_value(bands: list[xr.DataArray]) -> float | None:
    stated_fills = {band.attrs.get("_FillValue") for band in bands}
    if len(stated_fills) == 1 and None not in stated_fills:  # still among the values, as rioxarray leaves it
        return stated_fills.pop()
    if not _are_integers(bands):
        return np.nan
    if all("flag_values" in band.attrs for band in bands):
        return 0
    return None


def _spacing(axis: xr.DataArray) -> float:
    if axis.size == 1:
        return axis.attrs["spacing"]
    centres = axis.to_numpy()
    spacing = float(np.ptp(centres)) / (axis.size - 1)
    even_centres = np.linspace(centres[0], centres[-1], axis.size)
    if np.abs(centres - even_centres).max() > _MAX_MISPLACEMENT * spacing:
        raise InputError(f"the grid is unevenly spaced in {axis.name}, so a GeoTIFF would misplace its cells")
    return spacing


def _tags(attrs: dict[str, Any]) -> dict[str, str]:
    """Attributes as GeoTIFF tags, which are text."""
    tags = {}
    for key, value in attrs.items():
        if key != "grid_mapping":
            tags[key] = " ".join(str(item) for item in np.ravel(value))
    return tags
