"""netCDF files under any path. On Windows the netCDF library cannot open one in a folder such as Données."""

from __future__ import annotations

import mmap
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firnline.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


@contextmanager
def open_netcdf(path: Path, **options: Any) -> Iterator[xr.Dataset]:
    """As `xarray.open_dataset`. Values are read only when they are asked for."""
    import netCDF4
    import xarray as xr

    if _is_ascii(path):
        with xr.open_dataset(path, engine="netcdf4", **options) as dataset:
            yield dataset
        return

    # The map closes when it is dropped. To close it here would fail whenever the library has refused the file.
    with path.open("rb") as file:
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("in-memory.nc", memory=content))
    with xr.open_dataset(store, **options) as dataset:
        yield dataset


def save_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """As `Dataset.to_netcdf`. A file made in memory would lose the order of its variables, so one is made elsewhere."""
    if _is_ascii(path):
        dataset.to_netcdf(path, engine="netcdf4")
        return
    with tempfile.TemporaryDirectory(dir=_ascii_folder()) as scratch:
        draft = Path(scratch) / "draft.nc"
        dataset.to_netcdf(draft, engine="netcdf4")
        shutil.copyfile(draft, path)


def _is_ascii(path: Path) -> bool:
    return str(path.absolute()).isascii()


def _ascii_folder() -> str:
    """A folder for temporary files. On Windows the usual one lies under the user's name, which may not be ASCII."""
    for folder in (tempfile.gettempdir(), os.environ.get("PUBLIC", ""), "/tmp"):
        if folder.isascii() and os.access(folder, os.W_OK):
            return folder
    raise InputError("netCDF can only be written by way of a folder whose path is ASCII; set TMP to such a folder")
