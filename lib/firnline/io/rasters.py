"""Rasters: DEMs, geoids and images."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyproj

from firnline.errors import InputError
from firnline.io.files import format_of
from firnline.io.missions.granules import stated_crs
from firnline.io.raw import Unreadable, blaming, check_version
from firnline.projection import GEOGRAPHIC

if TYPE_CHECKING:
    import xarray as xr

MAX_CELLS = 500_000_000

_AXES = {"x": ("x", "lon", "longitude", "easting"), "y": ("y", "lat", "latitude", "northing")}
_SURFACES = ("h", "surface", "elevation", "dem", "z", "height")


def read_raster(path: str | Path, variable: str | None = None) -> xr.DataArray:
    """One field on (y, x) cell centres, both ascending, with NaN for no data and a `crs` coordinate.

    It is the first band of a GeoTIFF. Of a netCDF file it is `variable`; else the one with a surface's usual
    name; else the first. A picture with no georeferencing has pixels for coordinates and no `crs`.
    """
    path = Path(path).expanduser()
    with blaming(path):
        field, crs = _netcdf(path, variable) if format_of(path) == "granule" else _gdal(path)
    field.values[~(np.abs(field.values) < 1e30) | (field.values == -9999)] = np.nan
    return _on_axes(field, crs)


def _check_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise InputError(f"its {columns:,} × {rows:,} cells are past the limit of {MAX_CELLS:,}; crop or coarsen it")


def _gdal(path: Path) -> tuple[xr.DataArray, str | None]:
    import rasterio
    import xarray as xr

    with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):  # told by `crs`
        try:
            source = rasterio.open(path)
        except rasterio.errors.RasterioIOError:
            raise Unreadable("it is not a sound GeoTIFF or netCDF raster") from None
    with source:
        _check_size(*source.shape)
        place = rasterio.Affine(1, 0, 0, 0, -1, source.height) if source.transform.is_identity else source.transform
        if place.b or place.d:
            raise InputError("its grid is rotated; warp it to north-up, with gdalwarp for one")
        values = source.read(1, masked=True, out_dtype=np.result_type(source.dtypes[0], np.float32)).filled(np.nan)
        values *= source.scales[0]
        values += source.offsets[0]
        x = ("x", place.c + place.a * (np.arange(source.width) + 0.5), {"spacing": abs(place.a)})
        y = ("y", place.f + place.e * (np.arange(source.height) + 0.5), {"spacing": abs(place.e)})
        field = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), source.descriptions[0])
        return field, source.crs.to_wkt() if source.crs else None


def _netcdf(path: Path, variable: str | None) -> tuple[xr.DataArray, str | None]:
    import xarray as xr

    with xr.open_dataset(path, engine="netcdf4", decode_times=False, decode_timedelta=False) as dataset:
        check_version(dataset.attrs.get("firnline_format", 0))
        axes = {name: axis for name in dataset.indexes for axis in "xy" if _is_axis(dataset[name], axis)}
        fields = {str(name): field for name, field in dataset.items() if _is_map(field, axes)}
        name = variable or next((name for name in (*_SURFACES, *fields) if name in fields), None)
        if name not in fields:
            raise Unreadable(f"it has no {variable or 'variable'} on x and y, or on longitude and latitude, alone")
        field = fields[name].squeeze([dim for dim in fields[name].dims if dim not in axes], drop=True)
        _check_size(*field.shape)
        mappings = [item.attrs for item in dataset.variables.values() if not item.ndim]
        degrees = any("deg" in dataset[dim].attrs.get("units", "") or str(dim)[0] == "l" for dim in field.dims)
        crs = stated_crs(*mappings, dataset.attrs) or (GEOGRAPHIC if degrees else None)
        if crs is None:
            raise InputError("it names no projection; give it a CF grid_mapping, or a global attribute crs")
        field = field.reset_coords(drop=True).rename({dim: axes[dim] for dim in field.dims if dim != axes[dim]})
        metres = {axis: field[axis].values * (1000.0 if field[axis].attrs.get("units") == "km" else 1) for axis in "xy"}
        field = field.assign_coords({axis: (axis, metres[axis].astype(float), field[axis].attrs) for axis in "xy"})
        return field.transpose("y", "x").astype(np.result_type(field.dtype, np.float32)).load(), crs


def _is_axis(coordinate: xr.DataArray, axis: str) -> bool:
    return str(coordinate.name).lower() in _AXES[axis] or coordinate.attrs.get("axis") == axis.upper()


def _is_map(field: xr.DataArray, axes: dict) -> bool:
    others = [size for dim, size in field.sizes.items() if dim not in axes]
    return sorted(axes[dim] for dim in field.dims if dim in axes) == ["x", "y"] and set(others) <= {1}


def _on_axes(field: xr.DataArray, crs: str | None) -> xr.DataArray:
    """Sorted axes that state their spacing, with longitudes from −180 to 180 unless that would cut the grid."""
    from firnline.grids import crs_coordinate

    x = field["x"].to_numpy()
    if crs and pyproj.CRS(crs).is_geographic and x.max() > 180 and (x.min() >= 180 or np.ptp(x) > 350):
        field = field.assign_coords(x=(x + 180) % 360 - 180).drop_duplicates("x")
    for axis in "yx":
        field = field.isel({axis: slice(None, None, -1)}) if field[axis][0] > field[axis][-1] else field
        field = field if field.indexes[axis].is_monotonic_increasing else field.sortby(axis)
        centres = field[axis].to_numpy()
        stated = field[axis].attrs.get("spacing", np.nan)
        spacing = np.ptp(centres) / (len(centres) - 1) if len(centres) > 1 else stated
        spacing = stated if np.isclose(spacing, stated) else spacing
        field = field.assign_coords({axis: (axis, centres, {"spacing": float(spacing)})})
    field = field.copy(data=np.ascontiguousarray(field.values), deep=False).drop_encoding()
    return field.assign_coords(crs=crs_coordinate(crs)).assign_attrs(grid_mapping="crs") if crs else field
