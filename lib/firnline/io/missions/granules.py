"""HDF5 and netCDF files behind one small interface."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from firnline.io.files import format_of
from firnline.io.raw import Unreadable, blaming
from firnline.io.tables.dates import tai_to_utc

__all__ = ["Granule", "open_granule", "stated_crs", "tai_to_utc"]


@dataclass(frozen=True)
class Granule:
    """An open file. Variables are named by their path, such as "gt1l/land_ice_segments/h_li"."""

    file: Any

    def __contains__(self, name: str) -> bool:
        return name in self.file

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of every variable."""
        shapes: dict[str, tuple[int, ...]] = {}
        self.file.visititems(
            lambda name, item: shapes.update({name: item.shape or ()} if hasattr(item, "shape") else {})
        )
        return shapes

    def attrs(self, name: str = "/") -> dict[str, Any]:
        """The attributes of a variable or of the file, with text decoded and lone numbers unwrapped."""
        attrs = self._item(name).attrs
        return {key: _plain(attrs[key]) for key in attrs if key not in ("DIMENSION_LIST", "REFERENCE_LIST")}

    def raw(self, name: str) -> np.ndarray:
        """The values as stored: neither masked nor scaled."""
        return np.asarray(self._item(name)[()])

    def values(self, name: str) -> np.ndarray:
        """The values as scaled floats, NaN where they equal a fill value that the file declares."""
        stored, attrs = self.raw(name), self.attrs(name)
        values = stored.astype(float)
        for key in ("_FillValue", "missing_value"):
            with suppress(KeyError, ValueError):
                fill = np.asarray(attrs[key], float)
                values[np.isin(values, fill)] = np.nan
        return values * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)

    def _item(self, name: str) -> Any:
        if name not in self.file:
            raise Unreadable(f"it has no variable {name}")
        return self.file[name]


@contextmanager
def open_granule(path: str | Path) -> Iterator[Granule]:
    """Open an HDF5 or netCDF file. Damage, whenever it shows, is an InputError that names the file."""
    import h5py

    path = Path(path)
    with blaming(path, RuntimeError, KeyError):
        if format_of(path) != "granule":
            raise Unreadable("it is not an HDF5 or netCDF file")
        with h5py.File(path, locking="best-effort") if h5py.is_hdf5(path) else _classic(path) as file:
            yield Granule(file)


def _classic(path: Path) -> Any:
    """A netCDF-3 file, copied to an HDF5 file in memory."""
    import h5py
    from scipy.io import netcdf_file

    copy = h5py.File(io.BytesIO(), "w")
    with blaming(path, ValueError, IndexError, TypeError), path.open("rb") as file:
        source = netcdf_file(file, mmap=False)
        copy.attrs.update(source._attributes)
        for name, variable in source.variables.items():
            copy.create_dataset(name, data=variable.data).attrs.update(variable._attributes)
    return copy


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def stated_crs(*attributes: Mapping[str, Any]) -> str | None:
    """The first CRS in the attributes of a file or its variables: as text, or as a CF grid mapping."""
    keys = ("crs_wkt", "spatial_ref", "crs", "epsg", "spatial_epsg", "proj4", "geospatial_projection")
    for text in (str(attrs[key]) for key in keys for attrs in attributes if key in attrs):
        with suppress(pyproj.exceptions.CRSError):
            return pyproj.CRS(text.removeprefix("+init=")).to_string()
    for attrs in attributes:
        with suppress(pyproj.exceptions.CRSError, KeyError):
            return pyproj.CRS.from_cf(dict(attrs)).to_string()
    return None
