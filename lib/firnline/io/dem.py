"""A DEM of any size and in any CRS, as a smooth surface that reads only the windows under the places asked for."""

import os
from collections import OrderedDict
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import xarray as xr

from firnline.errors import InputError
from firnline.io.dem_sources import Layout, PixelSource, Read, pixel_source
from firnline.projection import GEOGRAPHIC, transform

FINEST_PIXEL = 10.0
"""Metres. Finer pixels are averaged up to this size, which is about a laser's footprint."""

_WINDOW = 64  # pixels along a side
_BEFORE = 1  # further pixels that the interpolation needs before a window, and after it
_AFTER = 2
_WINDOWS_AT_ONCE = 512
_WINDOWS_KEPT = 10_000  # 180 MB


class _Level(NamedTuple):
    """A coarser raster. Its pixels are squares of `factor` stored ones: their mean, or else the middle one."""

    factor: int
    averaged: bool


class _Window(NamedTuple):
    level: _Level
    row: int  # counted in windows
    column: int


class _Kept(OrderedDict[_Window, np.ndarray]):
    """The windows last used, the oldest first. A pickle of it is empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Kept, ()


@dataclass(frozen=True, eq=False)
class Dem:
    """Made by `open_dem`. `pixel_size` is that of the stored pixels, in metres."""

    path: Path | None
    source: PixelSource
    layout: Layout
    is_geographic: bool
    pixel_size: float
    _kept: _Kept = field(default_factory=_Kept, repr=False)

    @property
    def name(self) -> str:
        """What messages call it."""
        return f"the DEM {self.path.name}" if self.path else "the DEM"

    def heights(self, x: Any, y: Any, crs: str, resolution: float = 0) -> np.ndarray:
        """Heights at places given in `crs`, by cubic convolution; NaN over voids and beyond the outermost centres.

        A `resolution` in metres, if it is coarser than the pixels, lets only one pixel be read in that distance.
        """
        level = self._level(resolution)
        stored_row, stored_column = self._pixel(x, y, crs)
        row = (stored_row.ravel() + 0.5) / level.factor - 0.5
        column = (stored_column.ravel() + 0.5) / level.factor - 0.5
        last_row = self.layout.rows // level.factor - 1
        last_column = self.layout.columns // level.factor - 1
        on_raster = (row >= 0) & (row <= last_row) & (column >= 0) & (column <= last_column)

        heights = np.full(row.shape, np.nan)
        heights[on_raster] = self._interpolated(level, row[on_raster], column[on_raster])
        return heights.reshape(stored_row.shape)

    def spans(self, x: Any, y: Any, crs: str) -> np.ndarray:
        """Which places lie within the raster's extent, voids included. Nothing is read."""
        row, column = self._pixel(x, y, crs)
        return (row >= 0) & (row <= self.layout.rows - 1) & (column >= 0) & (column <= self.layout.columns - 1)

    def _level(self, resolution: float) -> _Level:
        to_average = max(1, int(FINEST_PIXEL / self.pixel_size + 0.01))
        stride = min(int(resolution / self.pixel_size), self.layout.rows // _WINDOW, self.layout.columns // _WINDOW)
        if stride % 2 == 0:  # only an odd square has a middle pixel
            stride -= 1
        if stride > to_average:
            return _Level(stride, averaged=False)
        return _Level(to_average, averaged=True)

    def _pixel(self, x: Any, y: Any, crs: str) -> tuple[np.ndarray, np.ndarray]:
        """The fractional row and column among the stored pixels."""
        layout = self.layout
        east, north = transform(x, y, crs, layout.crs)
        to_pixels = np.linalg.inv(np.column_stack([layout.column_step, layout.row_step]))
        with np.errstate(invalid="ignore"):  # a place that the DEM's projection cannot show is infinite
            if self.is_geographic:
                middle = _middle(layout)[0]
                east = middle + (east - middle + 180) % 360 - 180
            east = east - layout.origin[0]
            north = north - layout.origin[1]
            column = to_pixels[0, 0] * east + to_pixels[0, 1] * north
            row = to_pixels[1, 0] * east + to_pixels[1, 1] * north
        return np.asarray(row), np.asarray(column)

    def _interpolated(self, level: _Level, row: np.ndarray, column: np.ndarray) -> np.ndarray:
        """Places are sorted by window and taken a batch of windows at a time, which bounds the memory."""
        window_row = row.astype(np.int64) // _WINDOW
        window_column = column.astype(np.int64) // _WINDOW
        windows_in_row = self.layout.columns // _WINDOW + 1
        number = window_row * windows_in_row + window_column
        order = np.argsort(number, kind="stable")
        numbers, counts = np.unique(number[order], return_counts=True)
        first_place = np.append(0, np.cumsum(counts))

        heights = np.empty(len(row))
        for start in range(0, len(numbers), _WINDOWS_AT_ONCE):
            stop = min(start + _WINDOWS_AT_ONCE, len(numbers))
            windows = [_Window(level, *divmod(int(each), windows_in_row)) for each in numbers[start:stop]]
            places = order[first_place[start] : first_place[stop]]
            heights[places] = _cubic_convolution(
                self._stack(windows),
                layer=np.repeat(np.arange(len(windows)), counts[start:stop]),
                row=row[places] - _WINDOW * window_row[places] + _BEFORE,
                column=column[places] - _WINDOW * window_column[places] + _BEFORE,
            )
        return heights

    def _stack(self, windows: list[_Window]) -> np.ndarray:
        """The windows' pixels, a layer each. The file is opened only if some are not kept."""
        layers = []
        with ExitStack() as closing:
            read = None
            for window in windows:
                pixels = self._kept.pop(window, None)
                if pixels is None:
                    read = read or closing.enter_context(self.source.opened())
                    pixels = _read_window(read, self.layout, window)
                self._kept[window] = pixels
                layers.append(pixels)
        while len(self._kept) > _WINDOWS_KEPT:
            self._kept.popitem(last=False)
        return np.stack(layers)


def open_dem(dem: str | os.PathLike[str] | xr.DataArray | xr.Dataset) -> Dem:
    """A DEM from a GeoTIFF, VRT or netCDF file, or from an xarray object. No height is read yet.

    Scale and offset are applied. Voids are the values tagged as no data, the usual fill values (−9999, −32767,
    −32768, 32767, 65535), and heights below −500 m or above 30 km.
    """
    if isinstance(dem, str | os.PathLike):
        path = Path(dem).expanduser().absolute()
        source = pixel_source(path)
        layout = source.layout()
    elif isinstance(dem, xr.DataArray | xr.Dataset):
        path = None
        source = pixel_source(dem)
        try:
            layout = source.layout()
        except InputError as error:
            raise InputError(f"the DEM: {error}") from None
    else:
        raise InputError(f"dem must be a path or an xarray DataArray, not {type(dem).__name__}")

    crs = pyproj.CRS(layout.crs)
    if not (crs.is_geographic or crs.is_projected):
        raise InputError(f"{path or 'the DEM'}: its coordinate system, {crs.name}, is not tied to the Earth")
    return Dem(path, source, layout, crs.is_geographic, _pixel_size(layout, path))


def _middle(layout: Layout) -> np.ndarray:
    diagonal = np.multiply(layout.column_step, layout.columns - 1) + np.multiply(layout.row_step, layout.rows - 1)
    return np.add(layout.origin, diagonal / 2)


def _pixel_size(layout: Layout, path: Path | None) -> float:
    """The longer side of the middle pixel, in metres on the ground."""
    corners = _middle(layout) + np.array([layout.column_step, (0, 0), layout.row_step])
    lon, lat = transform(corners[:, 0], corners[:, 1], layout.crs, GEOGRAPHIC)
    size = np.max(pyproj.Geod(ellps="WGS84").line_lengths(lon, lat))
    if not size > 0:
        raise InputError(f"{path or 'the DEM'}: its coordinates lie outside the coordinate system that it names")
    return float(size)


def _read_window(read: Read, layout: Layout, window: _Window) -> np.ndarray:
    """A window's pixels with the border that interpolation needs, and NaN beyond the raster."""
    factor = window.level.factor
    side = _BEFORE + _WINDOW + _AFTER
    top = window.row * _WINDOW - _BEFORE
    left = window.column * _WINDOW - _BEFORE
    rows = range(max(top, 0), min(top + side, layout.rows // factor))
    columns = range(max(left, 0), min(left + side, layout.columns // factor))
    stored_rows = slice(rows.start * factor, rows.stop * factor)
    stored_columns = slice(columns.start * factor, columns.stop * factor)

    if window.level.averaged:
        stored = read(stored_rows, stored_columns, 1)
        values = _square_means(stored, factor)
    else:
        values = read(stored_rows, stored_columns, factor)
    pixels = np.full((side, side), np.nan, np.float32)
    pixels[rows.start - top : rows.stop - top, columns.start - left : columns.stop - left] = values
    return pixels


def _square_means(values: np.ndarray, factor: int) -> np.ndarray:
    """The mean of each square of `factor` pixels; NaN if most of it is void."""
    if factor == 1:
        return values
    rows, columns = values.shape
    squares = values.reshape(rows // factor, factor, columns // factor, factor)
    is_known = np.isfinite(squares)
    count = is_known.sum(axis=1).sum(axis=-1)
    total = np.where(is_known, squares, 0).sum(axis=1, dtype=float).sum(axis=-1)
    return np.where(2 * count > factor**2, total / np.maximum(count, 1), np.nan)


def _cubic_convolution(stack: np.ndarray, layer: np.ndarray, row: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Keys' interpolation among 4 × 4 pixels, so that a height does not depend on where windows are cut."""
    _, rows, columns = stack.shape
    pixels = stack.ravel()
    whole_row = row.astype(np.int64)
    whole_column = column.astype(np.int64)
    corner = (layer * rows + whole_row) * columns + whole_column
    part_of_row = row - whole_row
    part_of_column = column - whole_column

    in_rows = []
    for row_offset in (-1, 0, 1, 2):
        start = corner + row_offset * columns
        four = [pixels[start + column_offset].astype(float) for column_offset in (-1, 0, 1, 2)]
        in_rows.append(_cubic(four, part_of_column))
    return _cubic(in_rows, part_of_row)


def _cubic(four: list[np.ndarray], part: np.ndarray) -> np.ndarray:
    """The value `part` of the way from the second of four to the third. A missing outer one continues their line."""
    before, start, end, after = four
    rise = end - start
    # By how much the tangent at each end is steeper than the chord.
    start_excess = (end - before) / 2 - rise
    end_excess = (after - start) / 2 - rise
    start_excess[np.isnan(start_excess)] = 0
    end_excess[np.isnan(end_excess)] = 0
    rest = 1 - part
    return start + part * (rise + rest * (rest * start_excess - part * end_excess))
