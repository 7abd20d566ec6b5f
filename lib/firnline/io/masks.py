"""Where a mask raster, such as BedMachine's, says that the ice floats."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from firnline.errors import InputError
from firnline.io.dem_sources import Layout, PixelSource, pixel_source
from firnline.io.files import format_of
from firnline.io.missions.granules import stated_codes
from firnline.io.raw import blaming
from firnline.projection import transform

_MASK_NAMES = ("floating", "mask")

_BEDMACHINE_CODES = {0: "ocean", 1: "ice_free_land", 2: "grounded_ice", 3: "floating_ice", 4: "lake_vostok"}
"""Bedmap3 has the same codes for the ocean and for floating ice."""

_BEDMACHINE_FLOATING = 3
_TRUE_CODES = (1, 255)
_MOST_CODES = 32
_PIXELS_AT_ONCE = 4_000_000


@dataclass(frozen=True, eq=False)
class FloatingMask:
    """A mask as runs of equal pixels, row after row, which makes a continent small enough to send to a worker."""

    layout: Layout
    run_starts: np.ndarray
    run_floats: np.ndarray
    note: str  # how its codes were understood

    def covers(self, x: Any, y: Any, crs: str) -> np.ndarray:
        """Which places lie in a floating pixel. None beyond the mask does."""
        layout = self.layout
        east, north = transform(x, y, crs, layout.crs)
        if pyproj.CRS(layout.crs).is_geographic:
            middle = layout.origin[0] + layout.column_step[0] * layout.columns / 2
            east = middle + (east - middle + 180) % 360 - 180
        from_origin = np.stack([np.ravel(east) - layout.origin[0], np.ravel(north) - layout.origin[1]])
        steps = np.column_stack([layout.column_step, layout.row_step])
        column, row = np.floor(np.linalg.solve(steps, from_origin) + 0.5)

        on_mask = (row >= 0) & (row < layout.rows) & (column >= 0) & (column < layout.columns)
        pixel = row[on_mask] * layout.columns + column[on_mask]
        run = np.searchsorted(self.run_starts, pixel.astype(np.int64), side="right") - 1
        covered = np.zeros(on_mask.shape, bool)
        covered[on_mask] = self.run_floats[run]
        return covered.reshape(np.shape(east))


def is_raster_file(path: Path) -> bool:
    """Whether a file holds a mask, and not an outline."""
    with blaming(path):
        return path.suffix.lower() == ".vrt" or format_of(path) in ("granule", "image")


def read_floating_mask(mask: Path | xr.DataArray | xr.Dataset, crs: str) -> FloatingMask:
    """The floating ice and ocean of a mask. An xarray object that names no projection is taken to be in `crs`."""
    if not isinstance(mask, Path):
        return _from_xarray(mask, crs)
    with blaming(mask):
        if format_of(mask) != "granule":
            return _from_pixels(pixel_source(mask), {})
        with xr.open_dataset(mask, engine="netcdf4", cache=False, mask_and_scale=False, decode_times=False) as dataset:
            return _from_xarray(dataset, None)


def _from_xarray(mask: xr.DataArray | xr.Dataset, crs: str | None) -> FloatingMask:
    dataset = mask if isinstance(mask, xr.Dataset) else mask.to_dataset(name="mask")
    maps = [name for name, field in dataset.items() if field.ndim >= 2]
    named = [name for name in _MASK_NAMES if name in maps]
    if not named and len(maps) != 1:
        raise InputError(f"it has no variable named {' or '.join(_MASK_NAMES)}; give the mask as a DataArray")
    name = (named or maps)[0]
    dataset = dataset.drop_vars([other for other in maps if other != name])
    if dataset[name].dtype == bool:
        dataset = dataset.assign({name: dataset[name].astype(np.uint8)})

    try:
        pixel_source(dataset).layout()
    except InputError:
        if crs is None:
            raise
        # A variable that is taken out of its file leaves the file's projection behind.
        dataset = dataset.assign_attrs(crs=crs)
    return _from_pixels(pixel_source(dataset), stated_codes(dataset[name].attrs))


def _from_pixels(source: PixelSource, meanings: dict[int, str]) -> FloatingMask:
    layout = source.layout()
    rows_at_once = max(1, _PIXELS_AT_ONCE // layout.columns)
    starts = []
    codes = []
    with source.opened() as read:
        for first_row in range(0, layout.rows, rows_at_once):
            rows = slice(first_row, min(first_row + rows_at_once, layout.rows))
            pixels = np.nan_to_num(read(rows, slice(0, layout.columns), 1).ravel(), nan=-np.inf)
            starts_run = np.append(True, pixels[1:] != pixels[:-1])
            starts.append(first_row * layout.columns + np.flatnonzero(starts_run))
            codes.append(pixels[starts_run])
            if len(np.unique(codes[-1])) > _MOST_CODES:
                raise InputError("it holds measurements, not the few codes of a mask")

    run_codes = np.concatenate(codes)
    present = set(np.unique(run_codes[np.isfinite(run_codes)]).tolist())
    floating_codes, note = _floating_codes(present, meanings)
    return FloatingMask(layout, np.concatenate(starts), np.isin(run_codes, floating_codes), note)


def _floating_codes(present: set[float], meanings: dict[int, str]) -> tuple[list[int], str]:
    """The codes that mean afloat, and a sentence on how that is known."""
    stated = _afloat(meanings)
    # `mask == 3` may keep the attributes of the mask, whose codes it no longer has.
    is_true_or_false = any(present <= {0, code} for code in _TRUE_CODES)
    if is_true_or_false and not (stated and len(meanings) <= 2):
        return list(_TRUE_CODES), "The mask is taken to be true where the ice floats."
    if stated:
        return list(stated), f"In the mask, {_listed(stated)} are afloat, as its attributes say."
    if not meanings and _BEDMACHINE_FLOATING in present and present <= set(_BEDMACHINE_CODES):
        usual = _afloat(_BEDMACHINE_CODES)
        return list(usual), f"The mask does not explain its codes, so BedMachine's are used: {_listed(usual)}."
    codes = ", ".join(f"{code:g}" for code in sorted(present))
    raise InputError(f"it does not say which of its codes ({codes}) is floating ice; give 1 there and 0 elsewhere")


def _afloat(meanings: dict[int, str]) -> dict[int, str]:
    """Floating ice, and with it the ocean, since a shelf's front moves beyond that of any mask."""
    shelves = {}
    oceans = {}
    for code, meaning in meanings.items():
        words = meaning.lower()
        if ("float" in words or "shel" in words) and "ground" not in words and not words.startswith("no"):
            shelves[code] = meaning
        elif "ocean" in words:
            oceans[code] = meaning
    return oceans | shelves if shelves else {}


def _listed(meanings: dict[int, str]) -> str:
    return " and ".join(f"{code} ({meaning})" for code, meaning in meanings.items())
