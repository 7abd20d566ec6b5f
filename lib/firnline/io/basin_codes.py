"""Basins given as a raster of their codes, as firn models publish them beside their series."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

from firnline.errors import InputError
from firnline.io.files import format_of
from firnline.io.polygons import project_shape
from firnline.io.rasters import as_raster
from firnline.io.raw import blaming
from firnline.numerics.pixels import pixel_outlines

_MOST_CODES = 2000


def is_basin_raster(basins: Any) -> bool:
    """Whether this is a raster, and not outlines."""
    if isinstance(basins, xr.DataArray):
        return True
    if not isinstance(basins, str | PathLike):
        return False
    path = Path(basins).expanduser()
    with blaming(path):
        return path.is_file() and format_of(path) in ("granule", "image")


def outlines_of_codes(basins: Any, crs: str) -> dict[str, shapely.Geometry]:
    """The outline in `crs` of each code above 0, which is also its name."""
    raster = as_raster(Path(basins) if isinstance(basins, PathLike) else basins)
    values = raster.to_numpy()
    codes = np.unique(values[values > 0])
    if "crs" not in raster.coords or not 0 < len(codes) <= _MOST_CODES:
        raise InputError(f"a raster of basins needs a projection, and from 1 to {_MOST_CODES:,} codes above 0")
    numbers = np.where(values > 0, np.searchsorted(codes, values) + 1, 0)
    size = (raster["x"].attrs["spacing"], raster["y"].attrs["spacing"])
    shapes = pixel_outlines(numbers, raster["x"].to_numpy(), raster["y"].to_numpy(), size)
    own_crs = raster["crs"].attrs["crs_wkt"]
    return {f"{code:.7g}": project_shape(shapes[number], own_crs, crs) for number, code in enumerate(codes, 1)}
