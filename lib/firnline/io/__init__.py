"""Readers and writers: the only code that opens data files."""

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
