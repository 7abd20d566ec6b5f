"""HDF5 and netCDF files behind one small interface."""

import io
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from firnline.io.files import format_of
from firnline.io.raw import Unreadable, blaming

_LINK_ATTRIBUTES = ("DIMENSION_LIST", "REFERENCE_LIST")
"""HDF5's own links between variables and their dimensions."""

_CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "crs", "epsg", "spatial_epsg", "proj4", "geospatial_projection")
"""Where files state a CRS as text, in order of preference."""


@dataclass(frozen=True)
class Granule:
    """An open file. Variables are named by their path, such as "gt1l/land_ice_segments/h_li"."""

    file: Any

    def __contains__(self, name: str) -> bool:
        return name in self.file

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of every variable."""
        shapes: dict[str, tuple[int, ...]] = {}

        def note_shape(name: str, item: Any) -> None:
            if hasattr(item, "shape"):  # a group has none
                shapes[name] = item.shape or ()

        self.file.visititems(note_shape)
        return shapes

    def attrs(self, name: str = "/") -> dict[str, Any]:
        """The attributes of a variable or of the file, with text decoded and lone numbers unwrapped."""
        attrs = self._item(name).attrs
        return {key: _plain_attribute(attrs[key]) for key in attrs if key not in _LINK_ATTRIBUTES}

    def raw(self, name: str) -> np.ndarray:
        """The values as stored: neither masked nor scaled."""
        return np.asarray(self._item(name)[()])

    def values(self, name: str) -> np.ndarray:
        """The values as scaled floats, NaN where they equal a fill value that the file declares."""
        values = self.raw(name).astype(float)
        attrs = self.attrs(name)
        for key in ("_FillValue", "missing_value"):
            with suppress(KeyError, ValueError):  # not declared, or not a number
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
        file = h5py.File(path, locking="best-effort") if h5py.is_hdf5(path) else _open_netcdf3(path)
        with file:
            yield Granule(file)


def _open_netcdf3(path: Path) -> Any:
    """A netCDF-3 file, copied to an HDF5 file in memory."""
    import h5py
    from scipy.io import netcdf_file

    copy = h5py.File(io.BytesIO(), "w")
    with blaming(path, ValueError, IndexError, TypeError), path.open("rb") as file:
        source = netcdf_file(file, mmap=False)
        copy.attrs.update(source._attributes)
        for name, variable in source.variables.items():
            dataset = copy.create_dataset(name, data=variable.data)
            dataset.attrs.update(variable._attributes)
    return copy


def _plain_attribute(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value


def stated_crs(*attributes: Mapping[str, Any]) -> str | None:
    """The first CRS in the attributes of a file or its variables: as text, or as a CF grid mapping."""
    for key in _CRS_ATTRIBUTES:
        for attrs in attributes:
            if key not in attrs:
                continue
            text = str(attrs[key]).removeprefix("+init=")
            with suppress(pyproj.exceptions.CRSError):
                return pyproj.CRS(text).to_string()
    for attrs in attributes:
        with suppress(pyproj.exceptions.CRSError, KeyError):
            return pyproj.CRS.from_cf(dict(attrs)).to_string()
    return None


def stated_codes(attrs: Mapping[Any, Any]) -> dict[int, str]:
    """The meaning of each code of a CF flag variable. Some products write the codes as text.

    >>> stated_codes({"flag_values": "0b, 3b", "flag_meanings": "ocean floating_ice"})
    {0: 'ocean', 3: 'floating_ice'}
    """
    meanings = str(attrs.get("flag_meanings", "")).replace(",", " ").split()
    values = attrs.get("flag_values", range(len(meanings)))
    if isinstance(values, str):
        values = re.findall(r"-?\d+", values)
    return {int(code): meaning for code, meaning in zip(np.ravel(values), meanings, strict=False)}
