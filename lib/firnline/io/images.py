"""Sets of images: those to classify, and a training folder with one subfolder a class."""

from collections.abc import Iterable
from pathlib import Path

import xarray as xr

from firnline.errors import InputError
from firnline.io.files import find_files
from firnline.io.rasters import read_raster

_SUFFIXES = {".tif", ".tiff", ".gtiff", ".jp2", ".png", ".jpg", ".jpeg"}
_GRID_SUFFIXES = {".nc", ".nc4", ".grd", ".h5", ".hdf5", ".asc", ".vrt"}


def image_files(files: Iterable[Path]) -> list[Path]:
    """The images among some files, without their hidden and side files. Where there is none, the grids."""
    visible = [file for file in files if not file.name.startswith(".")]
    images = [file for file in visible if file.suffix.lower() in _SUFFIXES]
    return images or [file for file in visible if file.suffix.lower() in _GRID_SUFFIXES]


def read_images(files: Iterable[Path]) -> list[xr.DataArray]:
    """Each image, named by its path so that messages can point to it."""
    return [read_raster(file).rename(str(file)) for file in files]


def training_files(folder: str | Path) -> dict[str, list[Path]]:
    """The images of each class, by the name of its subfolder."""
    folder = Path(folder).expanduser()
    if not folder.is_dir():
        raise InputError(f"training {folder}: no such folder")
    subfolders = sorted(path for path in folder.iterdir() if path.is_dir() and not path.name.startswith("."))
    if len(subfolders) < 2:
        raise InputError(f"training {folder}: needs a subfolder of images for each of two or more classes")

    images_by_class = {}
    for subfolder in subfolders:
        files = find_files(subfolder) if any(subfolder.iterdir()) else []
        images = image_files(files)
        if not images:
            raise InputError(f"training {folder}: the subfolder {subfolder.name} holds no image")
        images_by_class[subfolder.name] = images
    return images_by_class
