"""Geoid grids, in any format that PROJ reads. Only files on this machine are used: nothing is downloaded."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pyproj

from firnline.errors import InputError

_FILES_OF_MODEL = {
    "egm96": ("egm96_15.gtx", "us_nga_egm96_15.tif"),
    "egm2008": ("egm08_25.gtx", "us_nga_egm08_25.tif"),
}
_SYSTEM_FOLDERS = ("/usr/share/proj", "/usr/local/share/proj")


@dataclass(frozen=True)
class Geoid:
    """A grid of the geoid's height above the WGS84 ellipsoid."""

    path: Path
    _shift: pyproj.Transformer

    @classmethod
    def open(cls, name: str | Path) -> Self:
        """From a path, the name of a file in one of PROJ's folders, or "egm96" or "egm2008"."""
        path = _find_grid(str(name))
        if "," in str(path) or '"' in str(path):
            raise InputError(f"PROJ cannot open geoid {path}, whose path holds a comma or a quote; move or rename it")
        try:
            shift = pyproj.Transformer.from_pipeline(f'+proj=vgridshift +grids="{path}" +multiplier=1')
        except pyproj.exceptions.ProjError:
            raise InputError(f"geoid {name} is not a grid that PROJ reads, such as a .gtx or a GeoTIFF") from None
        return cls(path, shift)

    def height(self, lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
        """Metres above the ellipsoid at these places, which are in degrees."""
        # Lists, since pyproj takes an array of one value for a scalar.
        longitudes = list(lon)
        latitudes = list(lat)
        sea_level = [0.0] * len(longitudes)
        _, _, shifted = self._shift.transform(longitudes, latitudes, sea_level)
        height = np.array(shifted)

        uncovered = np.flatnonzero(~np.isfinite(height))
        if uncovered.size:
            first = uncovered[0]
            raise InputError(
                f"geoid {self.path.name} does not cover latitude {latitudes[first]:.2f}, "
                f"longitude {longitudes[first]:.2f}; give a wider grid, or a smaller `region`"
            )
        return height


def _find_grid(name: str) -> Path:
    file_names = [name, *_FILES_OF_MODEL.get(name.lower(), ())]
    for folder in _search_folders():
        for file_name in file_names:
            path = Path(folder) / os.path.expanduser(file_name)  # noqa: PTH111 (Path's raises on an unknown user)
            if path.is_file():
                return path.resolve()
    raise InputError(f"geoid {name} is no file here or in PROJ's folders; give its path, or install proj-data")


def _search_folders() -> list[str]:
    """The working folder, then those in which PROJ keeps grids."""
    return [
        ".",
        *pyproj.datadir.get_data_dir().split(os.pathsep),
        pyproj.datadir.get_user_data_dir(),
        *os.environ.get("PROJ_DATA", "").split(os.pathsep),
        *_SYSTEM_FOLDERS,
    ]
