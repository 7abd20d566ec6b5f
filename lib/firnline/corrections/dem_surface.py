"""A DEM in any coordinate system, as a smooth surface over the points' map."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from scipy import ndimage

from firnline.corrections.closest_point import REACH, STEP
from firnline.corrections.spline import Surface, filled
from firnline.errors import InputError
from firnline.grids import grid_crs
from firnline.points import checked_points, crs_of
from firnline.projection import transform

_OFF_THE_DEM = "the DEM does not cover the points; check its extent and its coordinate system"
_BORDER = 8  # pixels beyond which a spline no longer feels the edge of its raster
_CROP_MARGIN = 1.2 * REACH  # m around the points
_FINEST_PIXEL = STEP / 2  # m
_FAR_OFF = 1e9  # pixels; stands for the infinite position of a place that the DEM's projection cannot show


@dataclass(frozen=True, eq=False)
class _Pixels:
    """Where places on the points' map lie in a raster with ascending, even axes."""

    map_crs: str
    raster_crs: str
    in_degrees: bool
    x_axis: np.ndarray
    y_axis: np.ndarray

    @classmethod
    def of(cls, raster: xr.DataArray, map_crs: str) -> Self:
        if min(raster.shape) < 2:
            raise InputError(_OFF_THE_DEM)
        raster_crs = grid_crs(raster)
        in_degrees = pyproj.CRS(raster_crs).is_geographic
        return cls(map_crs, raster_crs, in_degrees, raster["x"].to_numpy(), raster["y"].to_numpy())

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The fractional row and column of map positions, as an array (2, n)."""
        raster_x, raster_y = transform(x, y, self.map_crs, self.raster_crs)
        if self.in_degrees:  # take each longitude within half a turn of the raster's middle
            middle = (self.x_axis[0] + self.x_axis[-1]) / 2
            raster_x = middle + (raster_x - middle + 180) % 360 - 180
        row = (raster_y - self.y_axis[0]) / np.diff(self.y_axis).mean()
        column = (raster_x - self.x_axis[0]) / np.diff(self.x_axis).mean()
        return np.clip([row, column], -_FAR_OFF, _FAR_OFF)


def dem_surface(dem: xr.DataArray, points: pd.DataFrame) -> Surface:
    """The bicubic spline through the part of `dem` that the points' echoes can reach; NaN where it has no data.

    Pixels are first averaged to about 250 m, since an echo sees nothing finer.
    """
    points = checked_points(points)
    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    dem = dem.transpose("y", "x").sortby(["y", "x"])
    _require_even_axes(dem)
    dem_pixels = _Pixels.of(dem, crs_of(points))
    part = _cropped(dem, dem_pixels, x, y)
    part = _averaged(part, dem_pixels, x, y)

    pixels = _Pixels.of(part, crs_of(points))
    known = part.notnull().to_numpy()
    if not _has_data(known, pixels.at(x, y)).any():
        raise InputError(_OFF_THE_DEM)

    # The slope is carried on past the edge: a kink there would make the spline ring, and pass for curvature.
    heights = filled(part.to_numpy().astype(float))
    heights = np.pad(heights, _BORDER, "reflect", reflect_type="odd")
    coefficients = ndimage.spline_filter(heights, mode="nearest")

    def surface(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        position = pixels.at(x, y)
        h = ndimage.map_coordinates(coefficients, position + _BORDER, mode="nearest", prefilter=False)
        return np.where(_has_data(known, position), h, np.nan)

    return surface


def _require_even_axes(dem: xr.DataArray) -> None:
    """No pixel may lie half a pixel from its place. `checked_grid` would also refuse degrees and oblong pixels."""
    if min(dem.shape) < 2:
        return
    for name in ("x", "y"):
        axis = dem[name].to_numpy().astype(float)
        even_axis, pixel_size = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
        if np.abs(axis - even_axis).max() >= pixel_size / 2:
            raise InputError(f"the DEM's {name} coordinates are not evenly spaced; resample it to a regular grid")


def _cropped(dem: xr.DataArray, pixels: _Pixels, x: np.ndarray, y: np.ndarray) -> xr.DataArray:
    """The part of the DEM within reach of the points."""
    corners = np.hstack(
        [
            pixels.at(x - _CROP_MARGIN, y - _CROP_MARGIN),
            pixels.at(x - _CROP_MARGIN, y + _CROP_MARGIN),
            pixels.at(x + _CROP_MARGIN, y - _CROP_MARGIN),
            pixels.at(x + _CROP_MARGIN, y + _CROP_MARGIN),
        ]
    )
    lowest = corners.min(axis=1).astype(int)
    highest = corners.max(axis=1).astype(int)
    first_row, first_column = np.maximum(lowest - _BORDER, 0)
    stop_row, stop_column = np.maximum(highest + _BORDER + 1, 0)
    return dem[first_row:stop_row, first_column:stop_column]


def _averaged(dem: xr.DataArray, pixels: _Pixels, x: np.ndarray, y: np.ndarray) -> xr.DataArray:
    """The means of as many rows and columns as span `_FINEST_PIXEL` at the points."""
    here = pixels.at(x, y)
    moved_in_x = pixels.at(x + _FINEST_PIXEL, y) - here
    moved_in_y = pixels.at(x, y + _FINEST_PIXEL) - here
    spanned = np.median(np.hypot(moved_in_x, moved_in_y), axis=1)
    rows, columns = np.maximum(spanned, 1).astype(int).tolist()
    return dem.coarsen(y=rows, x=columns, boundary="trim").mean()


def _has_data(known: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Whether the pixel nearest to each row and column is `known`; False off the raster."""
    return ndimage.map_coordinates(known, position, order=0, mode="grid-constant")
