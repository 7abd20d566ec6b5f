"""Rasters: DEMs, geoids and images, from a file or from a user's xarray object."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyproj

from firnline.errors import InputError
from firnline.io.files import format_of
from firnline.io.missions.granules import stated_crs
from firnline.io.netcdf_files import open_netcdf
from firnline.io.raw import Unreadable, blaming, check_version
from firnline.io.voids import untagged_voids
from firnline.projection import GEOGRAPHIC

if TYPE_CHECKING:
    import xarray as xr

MAX_CELLS = 500_000_000

_AXIS_NAMES = {"x": ("x", "lon", "longitude", "easting"), "y": ("y", "lat", "latitude", "northing")}
_SURFACE_NAMES = ("h", "surface", "elevation", "dem", "z", "height")
NO_DATA_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")

_GLOBAL_SPAN_DEGREES = 350
"""A grid wider than this goes round the Earth, and so may be cut at any meridian."""


def read_raster(path: str | Path, variable: str | None = None) -> xr.DataArray:
    """One field on (y, x) cell centres, both ascending, with NaN for no data and a `crs` coordinate.

    It is the first band of a GeoTIFF. Of a netCDF file it is `variable`; else the one with a surface's usual
    name; else the first. A picture with no georeferencing has pixels for coordinates and no `crs`.
    """
    path = Path(path).expanduser()
    with blaming(path):
        if format_of(path) == "granule":
            field, crs = _read_netcdf(path, variable)
        else:
            field, crs = _read_with_gdal(path)
    return _standard_form(field, crs)


def as_raster(raster: str | Path | xr.DataArray | xr.Dataset, variable: str | None = None) -> xr.DataArray:
    """What `read_raster` gives, from a path or from an xarray object, which is left as it is.

    A DataArray may be firnline's own or rioxarray's, with axes in either direction, in metres or in degrees. No-data
    values, scale and offset in its attributes are applied, and of several bands the first is taken. A Dataset is
    treated as a netCDF file is.
    """
    import xarray as xr

    if isinstance(raster, str | Path):
        return read_raster(raster, variable)
    try:
        if isinstance(raster, xr.Dataset):
            field = choose_field(raster, variable)
        elif isinstance(raster, xr.DataArray):
            field = raster
        else:
            raise InputError(f"it is a {type(raster).__name__}; give a path or an xarray DataArray")
        if "band" in field.dims:
            field = field.isel(band=0, drop=True)
        if not is_map(field):
            dimensions = ", ".join(map(str, field.dims))
            raise InputError(
                f"it must have coordinates x and y, or longitude and latitude, alone; its dimensions are {dimensions}"
            )
        crs = None if _is_picture(field) else find_crs(field, raster)
        field = _on_y_and_x(field)
    except InputError as error:
        raise InputError(f"the raster: {error}") from None
    return _standard_form(_unpack(field), crs)


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(f"its {columns:,} × {rows:,} cells are past the limit of {MAX_CELLS:,}; crop or coarsen it")
    if rows * columns == 0:
        raise InputError("it has no cells; if it is a slice, check the direction in which y runs")


def _read_with_gdal(path: Path) -> tuple[xr.DataArray, str | None]:
    """The first band of a GeoTIFF or a picture, and its CRS."""
    import rasterio
    import xarray as xr

    # The caller learns of missing georeferencing from the missing CRS.
    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
        try:
            source = rasterio.open(path)
        except rasterio.errors.RasterioIOError:
            raise Unreadable("it is not a sound GeoTIFF or netCDF raster") from None

    with source:
        _check_size(source.height, source.width)
        affine = source.transform
        if affine.is_identity:  # a picture, whose first row is its top
            affine = rasterio.Affine(1, 0, 0, 0, -1, source.height)
        if affine.b or affine.d:
            raise InputError("its grid is rotated; warp it to north-up, with gdalwarp for one")

        float_type = np.result_type(source.dtypes[0], np.float32)
        try:
            values = source.read(1, masked=True, out_dtype=float_type).filled(np.nan)
        except rasterio.errors.RasterioIOError:
            raise Unreadable("its pixels are damaged or cut short, or lie in a file that is missing") from None
        values[untagged_voids(values)] = np.nan
        values *= source.scales[0]
        values += source.offsets[0]

        x = affine.c + affine.a * (np.arange(source.width) + 0.5)
        y = affine.f + affine.e * (np.arange(source.height) + 0.5)
        coords = {
            "y": ("y", y, {"spacing": abs(affine.e)}),
            "x": ("x", x, {"spacing": abs(affine.a)}),
        }
        field = xr.DataArray(values, coords, dims=("y", "x"), name=source.descriptions[0])
        crs = source.crs.to_wkt() if source.crs else None
    return field, crs


def _read_netcdf(path: Path, variable: str | None) -> tuple[xr.DataArray, str | None]:
    """One variable of a netCDF file, and its CRS."""
    with open_netcdf(path, decode_times=False, decode_timedelta=False) as dataset:
        check_version(dataset.attrs.get("firnline_format", 0))
        field = choose_field(dataset, variable)
        crs = find_crs(field, dataset)
        return _on_y_and_x(field), crs


def choose_field(dataset: xr.Dataset, variable: str | None) -> xr.DataArray:
    maps = {str(name): field for name, field in dataset.items() if is_map(field)}
    candidates = [variable] if variable else [*_SURFACE_NAMES, *maps]
    for name in candidates:
        if name in maps:
            return maps[name]
    message = f"it has no {variable or 'variable'} on x and y, or on longitude and latitude, alone"
    raise Unreadable(f"{message}: {_why_no_map(dataset, variable)}")


def _why_no_map(dataset: xr.Dataset, variable: str | None) -> str:
    """What keeps the variable asked for, or else the largest, from being a map, and the cure."""
    fields = {str(name): field for name, field in dataset.items() if field.ndim >= 2}
    if not fields:
        return "none of its variables has two dimensions; if they lie in a group, open it with xarray and save it"
    if variable and variable not in fields:
        return f"its grids are {', '.join(fields)}"
    positions = [str(name) for name in dataset.variables if str(name).lower() in _AXIS_NAMES["x"] + _AXIS_NAMES["y"]]
    name = variable or max(fields, key=lambda name: (name not in positions, fields[name].size))
    field = fields[name]

    axes = map_axes(field)
    if sorted(axes.values()) == ["x", "y"]:
        layers = [f"{size} along {dimension}" for dimension, size in field.sizes.items() if dimension not in axes]
        return f"{name} has several layers ({', '.join(layers)}); select one and save it"
    if any(dataset[position].ndim > 1 for position in positions):
        return f"{name} has a position for each cell, and no axes; warp it to a regular grid, with gdalwarp for one"
    dimensions = ", ".join(map(str, field.dims))
    return f"{name} lies on {dimensions}; give it coordinates named x and y, or lon and lat"


def map_axes(field: xr.DataArray) -> dict[Hashable, str]:
    """Which of the field's dimensions is "x", and which "y"."""
    axes = {}
    for dimension in field.dims:
        if dimension not in field.indexes:
            continue
        for axis, names in _AXIS_NAMES.items():
            if str(dimension).lower() in names or field[dimension].attrs.get("axis") == axis.upper():
                axes[dimension] = axis
    return axes


def is_map(field: xr.DataArray) -> bool:
    """Whether the field has one x and one y axis, and a single layer along any other."""
    axes = map_axes(field)
    other_sizes = [size for dimension, size in field.sizes.items() if dimension not in axes]
    return sorted(axes.values()) == ["x", "y"] and all(size == 1 for size in other_sizes)


def _is_picture(field: xr.DataArray) -> bool:
    """Whether this is what `read_raster` makes of a picture: pixels for coordinates, and no CRS."""
    return set(field.coords) == {"x", "y"} and all(field[axis].attrs.get("spacing") == 1 for axis in "xy")


def find_crs(field: xr.DataArray, holder: xr.Dataset | xr.DataArray) -> str:
    """The CRS that a field, or the Dataset that holds it, states. Failing that, degrees if its axes are in them."""
    import xarray as xr

    variables = holder.variables if isinstance(holder, xr.Dataset) else holder.coords.variables
    scalars = {name: variable.attrs for name, variable in variables.items() if variable.ndim == 0}
    grid_mapping = field.attrs.get("grid_mapping") or field.encoding.get("grid_mapping")
    crs = stated_crs(scalars.get(grid_mapping, {})) or stated_crs(*scalars.values(), holder.attrs, field.attrs)
    if crs:
        return crs
    for dimension in map_axes(field):
        if "deg" in field[dimension].attrs.get("units", "") or str(dimension).lower().startswith(("lon", "lat")):
            return GEOGRAPHIC
    raise InputError("it names no projection; give it a CF grid_mapping, or a global attribute crs")


def _on_y_and_x(field: xr.DataArray) -> xr.DataArray:
    """A copy in memory, as floats with NaN for voids, on (y, x) in metres or degrees and no other coordinate."""
    if field.dtype.kind not in "biuf":
        raise InputError(f"it holds {field.dtype} values, not numbers")
    packing = field.encoding
    axes = map_axes(field)
    other_dimensions = [dimension for dimension in field.dims if dimension not in axes]
    field = field.squeeze(other_dimensions, drop=True).reset_coords(drop=True)
    _check_size(*field.shape)

    field = field.rename({dimension: axis for dimension, axis in axes.items() if dimension != axis})
    for axis in "xy":
        centres = field[axis].to_numpy()
        if field[axis].attrs.get("units") == "km":
            centres = centres * 1000.0
        field = field.assign_coords({axis: (axis, centres.astype(float), field[axis].attrs)})

    float_type = np.result_type(field.dtype, np.float32)
    field = field.transpose("y", "x").astype(float_type).load()
    values = field.to_numpy()
    values[untagged_voids(_as_stored(values, packing))] = np.nan
    return field


def _as_stored(values: np.ndarray, packing: dict[Any, Any]) -> np.ndarray:
    """The values as they were in the file, before xarray applied its scale and offset."""
    if "scale_factor" not in packing and "add_offset" not in packing:
        return values
    return np.rint((values - packing.get("add_offset", 0)) / packing.get("scale_factor", 1))


def _unpack(field: xr.DataArray) -> xr.DataArray:
    """Apply, in place, the no-data values, scale and offset that are still in the attributes."""
    attrs: dict[Hashable, Any] = dict(field.attrs)
    values = field.to_numpy()
    for key in NO_DATA_ATTRIBUTES:
        fills = attrs.pop(key, None)
        if fills is not None:
            values[np.isin(values, np.asarray(fills, values.dtype))] = np.nan
    values *= attrs.pop("scale_factor", 1)
    values += attrs.pop("add_offset", 0)
    field.attrs = attrs
    return field


def _standard_form(field: xr.DataArray, crs: str | None) -> xr.DataArray:
    """Ascending axes that state their spacing, and the `crs` coordinate."""
    from firnline.grids import crs_coordinate

    if crs and pyproj.CRS(crs).is_geographic:
        field = _wrap_longitudes(field)
    for axis in "yx":
        field = _ascending(field, axis)
        field = _with_spacing(field, axis)
    field = field.copy(data=np.ascontiguousarray(field.values), deep=False).drop_encoding()
    if not crs:
        return field
    return field.assign_coords(crs=crs_coordinate(crs)).assign_attrs(grid_mapping="crs")


def _wrap_longitudes(field: xr.DataArray) -> xr.DataArray:
    """Longitudes from −180 to 180, unless that would cut the grid in two."""
    lon = field["x"].to_numpy()
    wholly_west = lon.min() >= 180
    is_global = np.ptp(lon) > _GLOBAL_SPAN_DEGREES
    if lon.max() > 180 and (wholly_west or is_global):
        return field.assign_coords(x=(lon + 180) % 360 - 180).drop_duplicates("x")
    return field


def _ascending(field: xr.DataArray, axis: str) -> xr.DataArray:
    if field[axis][0] > field[axis][-1]:
        field = field.isel({axis: slice(None, None, -1)})  # a view, where sorting would copy
    if not field.indexes[axis].is_monotonic_increasing:
        field = field.sortby(axis)
    return field


def _with_spacing(field: xr.DataArray, axis: str) -> xr.DataArray:
    """The axis with its `spacing` attribute. A stated one is free of rounding, so it is kept if the centres agree."""
    centres = field[axis].to_numpy()
    spacing = field[axis].attrs.get("spacing", np.nan)
    if len(centres) > 1:
        measured = np.ptp(centres) / (len(centres) - 1)
        if not np.isclose(measured, spacing):
            spacing = measured
    return field.assign_coords({axis: (axis, centres, {"spacing": float(spacing)})})
