"""The shape of an image's pixels on the ground. Texture in two directions can be compared only at like distances."""

from typing import NamedTuple

import numpy as np
import pyproj
import xarray as xr

_ELLIPSOID = pyproj.Geod(ellps="WGS84")


class Pixel(NamedTuple):
    """A pixel's sides along x and y, in `unit`."""

    width: float
    height: float
    unit: str
    in_degrees: bool = False  # whether the image's coordinates are

    @property
    def column_stride(self) -> int:
        """Of so many columns one is used, so that the pixels in use are about square."""
        return max(round(self.height / self.width), 1)

    @property
    def row_stride(self) -> int:
        """The same for rows."""
        return max(round(self.width / self.height), 1)


def pixel_of(image: xr.DataArray) -> Pixel:
    """The pixel of an image whose axes are in order. One in degrees is measured in metres, at the image's middle."""
    x = image["x"].to_numpy()
    y = image["y"].to_numpy()
    width = float(abs(x[1] - x[0]))
    height = float(abs(y[1] - y[0]))
    if "crs" not in image.coords or "crs_wkt" not in image["crs"].attrs:
        return Pixel(width, height, "pixels")

    crs = pyproj.CRS(image["crs"].attrs["crs_wkt"])
    if not crs.is_geographic:
        unit = crs.axis_info[0].unit_name
        return Pixel(width, height, "m" if unit == "metre" else unit)

    latitude = float(np.median(y))
    ground_width = _ELLIPSOID.line_length([0, width], [latitude, latitude])
    ground_height = _ELLIPSOID.line_length([0, 0], [latitude - height / 2, latitude + height / 2])
    return Pixel(ground_width, ground_height, "m", in_degrees=True)
