"""Opening a change.nc that the change_map notebook wrote."""

from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from firnline.io.raw import check_version


def is_change_map(source: Any) -> bool:
    """Whether this is the path of such a file, and not of heights, which may be netCDF too."""
    if not isinstance(source, str | PathLike) or not Path(source).is_file():
        return False
    try:
        with xr.open_dataset(source, engine="netcdf4", decode_cf=False) as dataset:
            return {"dhdt", "status"} <= set(dataset.data_vars)
    except (OSError, ValueError):
        return False


def read_change_map(path: Any) -> xr.Dataset:
    """The whole map, in memory."""
    change = xr.load_dataset(path, engine="netcdf4")
    check_version(change.attrs.get("firnline_format", 0))
    return change
