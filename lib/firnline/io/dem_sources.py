"""Where a DEM's pixels come from: a file that GDAL reads, a netCDF file, or an xarray object. None is read whole."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyproj
import xarray as xr

from firnline.errors import InputError
from firnline.io.files import format_of
from firnline.io.netcdf_files import open_netcdf
from firnline.io.rasters import NO_DATA_ATTRIBUTES, choose_field, find_crs, is_map, map_axes
from firnline.io.raw import Unreadable, blaming
from firnline.io.voids import USUAL_FILLS

_GDAL_CACHE_BYTES = 128 * 2**20
_UNTAGGED_FILLS = (*USUAL_FILLS, 32767, 65535)  # unlike an image, a DEM has no saturated pixels

# No surface is lower or higher. The upper limit lets a DEM in feet through, so that it can be recognised.
_LOWEST_SURFACE = -500.0
_HIGHEST_SURFACE = 30_000.0

_UNEVENNESS = 0.1
"""The share of a pixel by which a centre may lie off its place, as it does in single precision."""

Read = Callable[[slice, slice, int], np.ndarray]
"""read(rows, columns, stride): heights with NaN for voids, from the middle of each square of `stride` pixels."""


class Layout(NamedTuple):
    """The centre of the pixel in (row, column) lies at `origin + column * column_step + row * row_step` in `crs`."""

    crs: str
    rows: int
    columns: int
    origin: tuple[float, float]
    column_step: tuple[float, float]
    row_step: tuple[float, float]


class PixelSource(Protocol):
    """It holds no open file, so that it can be sent to a worker."""

    def layout(self) -> Layout: ...
    def opened(self) -> AbstractContextManager[Read]: ...


def pixel_source(dem: Path | xr.DataArray | xr.Dataset) -> PixelSource:
    """The source that suits a file's content, or an xarray object."""
    if isinstance(dem, xr.DataArray | xr.Dataset):
        return _XarraySource(dem)
    with blaming(dem):
        is_netcdf = format_of(dem) == "granule"
        modified = dem.stat().st_mtime_ns
    if is_netcdf:
        return _NetcdfSource(dem, modified)
    return _GdalSource(dem, modified)


@dataclass(frozen=True)
class _GdalSource:
    path: Path
    modified: int  # tiles are kept under a hash of their task, which must change when the file does

    def layout(self) -> Layout:
        with self._dataset() as dataset:
            if not dataset.crs or dataset.transform.is_identity:
                raise InputError("it names no projection; give it one, with gdal_edit -a_srs for one")
            affine = dataset.transform
            return Layout(
                crs=pyproj.CRS(dataset.crs.to_wkt()).to_string(),
                rows=dataset.height,
                columns=dataset.width,
                origin=dataset.xy(0, 0),
                column_step=(affine.a, affine.d),
                row_step=(affine.b, affine.e),
            )

    @contextmanager
    def opened(self) -> Iterator[Read]:
        with self._dataset() as dataset:
            yield partial(_read_band, dataset)

    @contextmanager
    def _dataset(self) -> Iterator[Any]:
        import rasterio

        with blaming(self.path), rasterio.Env(GDAL_CACHEMAX=_GDAL_CACHE_BYTES):
            with warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning):
                try:
                    dataset = rasterio.open(self.path)
                except rasterio.errors.RasterioIOError:
                    raise Unreadable("it is not a sound GeoTIFF, VRT or netCDF raster") from None
            with dataset:
                yield dataset


@dataclass(frozen=True)
class _NetcdfSource:
    path: Path
    modified: int

    def layout(self) -> Layout:
        with self._dataset() as dataset:
            return _XarraySource(dataset).layout()

    @contextmanager
    def opened(self) -> Iterator[Read]:
        with self._dataset() as dataset, _XarraySource(dataset).opened() as read:
            yield read

    @contextmanager
    def _dataset(self) -> Iterator[xr.Dataset]:
        # Left packed, since an untagged fill value cannot be recognised once it has been scaled.
        undecoded: dict[str, Any] = {"mask_and_scale": False, "decode_times": False, "decode_timedelta": False}
        with blaming(self.path), open_netcdf(self.path, cache=False, **undecoded) as dataset:
            yield dataset


@dataclass(frozen=True, eq=False)
class _XarraySource:
    holder: xr.DataArray | xr.Dataset

    def layout(self) -> Layout:
        field = self._field()
        y_name, x_name = _y_and_x(field)
        first_x, step_x = _even_axis(field[x_name])
        first_y, step_y = _even_axis(field[y_name])
        return Layout(
            crs=pyproj.CRS(find_crs(field, self.holder)).to_string(),
            rows=field.sizes[y_name],
            columns=field.sizes[x_name],
            origin=(first_x, first_y),
            column_step=(step_x, 0.0),
            row_step=(0.0, step_y),
        )

    @contextmanager
    def opened(self) -> Iterator[Read]:
        field = self._field()
        yield partial(_read_variable, field.variable, *_y_and_x(field))

    def _field(self) -> xr.DataArray:
        field = choose_field(self.holder, None) if isinstance(self.holder, xr.Dataset) else self.holder
        if "band" in field.dims:
            field = field.isel(band=0, drop=True)
        if not is_map(field):
            dimensions = ", ".join(map(str, field.dims))
            raise InputError(f"it must lie on x and y, or longitude and latitude, alone; it lies on {dimensions}")
        if field.dtype.kind not in "iuf":
            raise InputError(f"it holds {field.dtype} values, not heights")
        return field.isel({name: 0 for name in field.dims if name not in map_axes(field)})


def _y_and_x(field: xr.DataArray) -> tuple[Any, Any]:
    """The names of the field's two dimensions."""
    names = {axis: name for name, axis in map_axes(field).items()}
    return names["y"], names["x"]


def _even_axis(axis: xr.DataArray) -> tuple[float, float]:
    """The first centre and the step, in metres or degrees."""
    centres = axis.to_numpy().astype(float)
    if len(centres) < 2:
        raise InputError(f"it has fewer than two cells along {axis.name}; if it is a slice, check its direction")
    if axis.attrs.get("units") == "km":
        centres = 1000 * centres
    even, step = np.linspace(centres[0], centres[-1], len(centres), retstep=True)
    if not np.abs(centres - even).max() < _UNEVENNESS * abs(step):
        raise InputError(f"its {axis.name} is not evenly spaced; interpolate it to a regular grid first")
    return float(centres[0]), float(step)


def _read_band(dataset: Any, rows: slice, columns: slice, stride: int) -> np.ndarray:
    window = ((rows.start, rows.stop), (columns.start, columns.stop))
    shape = ((rows.stop - rows.start) // stride, (columns.stop - columns.start) // stride)
    stored = dataset.read(1, window=window, out_shape=shape, masked=True)
    return _heights(stored.data, np.ma.getmaskarray(stored), dataset.scales[0], dataset.offsets[0])


def _read_variable(
    variable: xr.Variable, y_name: Any, x_name: Any, rows: slice, columns: slice, stride: int
) -> np.ndarray:
    window = {
        y_name: slice(rows.start + stride // 2, rows.stop, stride),
        x_name: slice(columns.start + stride // 2, columns.stop, stride),
    }
    stored = variable.isel(window).transpose(y_name, x_name).to_numpy()
    attrs = variable.attrs
    is_tagged = np.zeros(stored.shape, bool)
    for key in NO_DATA_ATTRIBUTES:
        if attrs.get(key) is not None:
            is_tagged |= np.isin(stored, np.asarray(attrs[key], float))
    if attrs.get("_Unsigned") == "true" and stored.dtype.kind == "i":
        stored = stored.astype(f"u{stored.itemsize}")
    return _heights(stored, is_tagged, attrs.get("scale_factor", 1), attrs.get("add_offset", 0))


def _heights(stored: np.ndarray, is_tagged: np.ndarray, scale: float, offset: float) -> np.ndarray:
    """Stored values as heights, with NaN for those tagged as no data and for those that can only mean it."""
    is_void = is_tagged | np.isin(stored, _UNTAGGED_FILLS)
    heights = np.where(is_void, np.nan, stored).astype(float) * scale + offset
    is_surface = (heights > _LOWEST_SURFACE) & (heights < _HIGHEST_SURFACE)
    return np.where(is_surface, heights, np.nan).astype(np.float32)
