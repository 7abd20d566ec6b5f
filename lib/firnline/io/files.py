"""Finding the files that a user names, and telling their format from their first bytes."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from firnline.errors import InputError
from firnline.io.folders import RECORD
from firnline.io.raw import Unreadable

Inputs = str | Path | Iterable[str | Path]

_COMPANION = re.compile(
    r"""
      ^( [._] | ~\$ | thumbs\.db | desktop\.ini )                   # hidden, or left by a program
    | ^( readme | licen[cs]e | copying | citation | changelog )
    | ^( manifest | checksum | md5sum | sha\d*sum )
    | ^covariance\.csv$                                             # belongs to the series beside it
    | ( ~ | \.bak | \.log )$
    | \.( md5 | sha\d* | cksum | crc )$
    | \.( md | rst | html? | pdf | docx? )$                         # documents
    | \.( xml | xsd | json | ya?ml | hdr )$                         # metadata
    | \.( ipynb | py | sh | m | r )$                                # programs
    | \.( shx | dbf | prj | cpg | qix | sb[nx] | gpkg-\w+ )$         # a GIS file's side files
    | \.( qml | ovr | tfw )$                                        # a raster's side files
    """,
    re.IGNORECASE | re.VERBOSE,
)
"""The names of files that lie among data, and are not data."""

_GIS_SUFFIXES = (".shp", ".gpkg", ".geojson", ".fgb")  # outlines among other files, and else points
_PREVIEW_SUFFIXES = (".png", ".jpg", ".jpeg")  # data only where there is nothing else

_FORMAT_BY_SIGNATURE = {
    b"\x89HDF": "granule",  # HDF5, and so netCDF-4
    b"CDF\x01": "granule",  # netCDF-3
    b"CDF\x02": "granule",  # netCDF-3 with 64-bit offsets
    b"PAR1": "parquet",
    b"PK\x03\x04": "xlsx",
    b"II*\0": "image",  # TIFF, in either byte order
    b"MM\0*": "image",
    b"II+\0": "image",  # BigTIFF, in either byte order
    b"MM\0+": "image",
    b"\x89PNG": "image",
    b"\xff\xd8\xff\xe0": "image",  # JPEG
    b"\xff\xd8\xff\xe1": "image",  # JPEG with Exif
    b"\0\0\0\x0c": "image",  # JPEG 2000
}
_TEXT_GRID_START = re.compile(rb"(?i)\s*ncols\s+\d|DSAA\s|<VRTDataset")  # Esri's, Surfer's and GDAL's
_SIGNATURE_BYTES = 32
_OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"


def find_files(inputs: Inputs) -> list[Path]:
    """The files named by a file, a folder, a glob, or a list of them: each once, in order of name.

    Folders are searched to any depth. Hidden files, READMEs, checksums and the like are skipped.
    """
    names = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    if not names or not all(str(name).strip() for name in names):
        raise InputError("no input is named; give a file, a folder or a glob")

    by_real_path: dict[str, Path] = {}
    for name in names:
        expanded = os.path.expanduser(str(name))  # noqa: PTH111 (Path's raises on "~$a.xlsx")
        for path in _files_named_by(Path(expanded)):
            by_real_path.setdefault(os.path.realpath(path), path)
    return list(by_real_path.values())


def _files_named_by(path: Path) -> list[Path]:
    """The data files of one file, folder or glob."""
    if path.is_file():
        return [path]

    pattern = str(path)
    if path.exists():  # a folder, whose name may hold brackets
        pattern = glob.escape(pattern)
    matches = glob.glob(pattern, recursive=True)  # noqa: PTH207 (the pattern may be absolute)
    if not matches:
        cause = "no file matches" if glob.has_magic(pattern) else "no such file or folder"
        raise InputError(f"{path}: {cause}")

    files: list[Path] = []
    for match in sorted(map(Path, matches)):
        files += _data_files_in(match)
    if not files:
        raise InputError(f"{path}: it holds no data files")
    without_gis_files = [file for file in files if file.suffix.lower() not in _GIS_SUFFIXES]
    plain_data = [file for file in without_gis_files if file.suffix.lower() not in _PREVIEW_SUFFIXES]
    return plain_data or without_gis_files or files


def _data_files_in(path: Path) -> Iterator[Path]:
    """The file itself, or those under the folder but for the reports and stores of earlier runs."""
    if _is_data_file(path):
        yield path
    for folder, subfolders, names in os.walk(path):
        # os.walk descends into what is left in this list.
        subfolders[:] = [name for name in sorted(subfolders) if _may_hold_data(Path(folder, name))]
        for name in sorted(names):
            file = Path(folder, name)
            if _is_data_file(file):
                yield file


def _is_data_file(path: Path) -> bool:
    return not _COMPANION.search(path.name) and path.is_file()


def _may_hold_data(folder: Path) -> bool:
    if folder.name.startswith((".", "__")) or folder.suffix == ".store":
        return False
    is_report = os.path.exists(folder / RECORD)  # noqa: PTH110 (Path's raises on a locked folder)
    return not is_report


def format_of(path: Path) -> str:
    """One of granule (HDF5 or netCDF), parquet, xlsx, image and text. The suffix plays no part."""
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    if _TEXT_GRID_START.match(start):
        return "image"
    signature = start[:4]
    if not signature:
        raise Unreadable("the file is empty")
    if signature == _OLD_EXCEL_SIGNATURE:
        raise Unreadable("it is an old Excel workbook; save it as .xlsx or CSV")
    return _FORMAT_BY_SIGNATURE.get(signature, "text")
