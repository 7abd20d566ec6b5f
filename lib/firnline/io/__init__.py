"""Readers and writers: the only code that opens data files.

Each is imported when it is first used, so that the runner can find files and keep folders without pandas.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # for editors and type checkers
    from firnline.io.files import find_files
    from firnline.io.outlines import read_outline, read_outlines
    from firnline.io.rasters import read_raster
    from firnline.io.reading import (
        Reading,
        frame_holds_series,
        identify,
        read_each,
        read_frame,
        read_points,
        read_series,
        read_series_frame,
    )
    from firnline.io.writers import write_product

__all__ = [
    "Reading",
    "find_files",
    "frame_holds_series",
    "identify",
    "read_each",
    "read_frame",
    "read_outline",
    "read_outlines",
    "read_points",
    "read_raster",
    "read_series",
    "read_series_frame",
    "write_product",
]

_HOMES = ("files", "reading", "outlines", "rasters", "writers")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"firnline.io.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'firnline.io' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
