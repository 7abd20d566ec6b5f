"""Reading a mission's product, which is recognised by its content, as its entry in `catalogue` says."""

import posixpath
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from firnline.io.missions.catalogue import ATLAS_BEAMS, NOT_READ, PRODUCTS
from firnline.io.missions.granules import Granule
from firnline.io.missions.icebridge import ilatm2_table
from firnline.io.missions.layout import Arrays, Beam, Flag, NotRead, Product
from firnline.io.options import DEFAULTS, Options
from firnline.io.raw import Raw, Unreadable
from firnline.io.tables.dates import from_units, to_utc
from firnline.io.tables.numbers import without_fills

_SATELLITE_ATTRIBUTES = ("mission_name", "mission", "platform", "product_name")
_NAME_ATTRIBUTES = ("short_name", "ShortName", "identifier_product_type")

_ESSENTIAL_COLUMNS = ("time", "lat", "lon")


def holds_echoes(granule: Granule) -> bool:
    """Whether this is a CryoSat-2 Level 1b file."""
    return "pwr_waveform_20_ku" in granule


def read_product(granule: Granule, path: Path, options: Options = DEFAULTS) -> Raw | None:
    """The heights of a mission product, less those that it flags. None if the file is no known product."""
    _refuse_by_content(granule)
    beams = _recognise(granule)
    if not beams:
        return None
    product = beams[0].product

    dropped: Counter[str] = Counter()
    table = pd.concat([_read_beam(beam, options, dropped) for beam in beams], ignore_index=True)

    raw = _as_raw(table, product.name, _mission(granule, product, path), laser=product.laser)
    raw.dropped = dropped
    if options.screens:
        raw.warnings += _doubts_about_screening(beams, dropped, kept=int(table["h"].count()))
    return raw


def refuse_by_name(path: Path) -> None:
    """Refuse a file that has its producer's name for a product that is not read."""
    for product in NOT_READ:
        if product.file_name and re.search(product.file_name, path.name):
            raise _refusal(product)


def _refuse_by_content(granule: Granule) -> None:
    attrs = granule.attrs()
    own_names = [str(attrs[key]) for key in _NAME_ATTRIBUTES if str(attrs.get(key, ""))]
    for product in NOT_READ:
        has_mark = product.mark and any(product.mark.format(beam=beam) in granule for beam in ATLAS_BEAMS)
        if has_mark or product.short_name in own_names:
            raise _refusal(product)


def _refusal(product: NotRead) -> Unreadable:
    return Unreadable(f"it is {product.name}, which firnline does not read as heights; {product.advice}")


def _recognise(granule: Granule) -> list[Beam]:
    """The beams of the first product whose heights the file has."""
    for product in PRODUCTS:
        beams = product.beams_in(granule)
        if beams:
            return beams
    return []


def _read_beam(beam: Beam, options: Options, dropped: Counter[str]) -> pd.DataFrame:
    """One beam's rows, with times in UTC. Those that screening removes are added to `dropped`."""
    arrays = _read_arrays(beam)
    table = pd.DataFrame({column: np.broadcast_to(values, beam.shape).ravel() for column, values in arrays.items()})
    table["time"] = _utc_times(beam, table["time"].to_numpy())
    if beam.name:
        table["beam"] = beam.name
    if not options.screens:
        return table
    return table[~_screened_out(beam, arrays, dropped).ravel()]


def _read_arrays(beam: Beam) -> Arrays:
    arrays = {}
    for column, names in beam.product.variables.items():
        if column in _ESSENTIAL_COLUMNS or beam.find(names):
            arrays[column] = beam.required(names)
    for step in beam.product.steps:
        arrays |= step(beam, arrays)
    arrays["h"] = without_fills(arrays["h"])
    return arrays


def _utc_times(beam: Beam, counts: np.ndarray) -> np.ndarray:
    product = beam.product
    units = product.time_units
    path = beam.find(product.variables["time"])
    if product.trust_units and path:
        units = str(beam.granule.attrs(path).get("units", units))
    clock_time = from_units(without_fills(counts), units)
    return to_utc(clock_time, units)


def _screened_out(beam: Beam, arrays: Arrays, dropped: Counter[str]) -> np.ndarray:
    """Which heights fail the product's screening. Each is counted under the first test that it fails."""
    heights = arrays["h"]
    for column in _ESSENTIAL_COLUMNS:  # a row that lacks one is counted later, for that
        heights = np.where(np.isnan(arrays[column]), np.nan, heights)

    screened_out = np.zeros(heights.shape, bool)
    for test in beam.product.screening:
        fails = test.fails(beam, arrays | {"h": heights})
        if fails is None:
            continue
        removed = np.broadcast_to(fails, heights.shape) & np.isfinite(heights)
        dropped[test.reason] += int(removed.sum())
        screened_out |= removed
        heights = np.where(removed, np.nan, heights)
    return screened_out


def _doubts_about_screening(beams: list[Beam], dropped: Counter[str], kept: int) -> list[str]:
    """Warnings of a flag that the file lacks, or that removed more than it should be trusted with."""
    warnings = []
    for flag in beams[0].product.screening:
        if not isinstance(flag, Flag):
            continue
        name = posixpath.basename(beams[0].paths(flag.variable)[0])
        if flag.expected and not all(beam.find(flag.variable) for beam in beams):
            warnings.append(f"it lacks {name}, so doubtful heights are kept")
        if flag.caution and dropped[flag.reason] > kept:
            warnings.append(f"{name} removed most of its heights, but {flag.caution}; screen=false keeps them")
    return warnings


def _mission(granule: Granule, product: Product, path: Path) -> str:
    """The satellite that the file's attributes name, or else its own name or its folder's."""
    attrs = granule.attrs()
    clues = [str(attrs.get(key, "")) for key in _SATELLITE_ATTRIBUTES]
    clues += [path.name, path.parent.name]
    for clue in clues:
        for satellite, pattern in product.satellites.items():
            if re.search(pattern, clue):
                return satellite
    return product.mission


def _as_raw(table: pd.DataFrame, name: str, mission: str, *, laser: bool) -> Raw:
    note = f"{name}: times in UTC, heights above WGS84 that need no slope correction."
    return Raw(table.assign(mission=mission, relocated=True, laser=laser), [note], ready=True)


def read_icebridge(raw: Raw, path: Path, options: Options = DEFAULTS) -> Raw | None:
    """IceBridge ILATM2, from its text table; None for any other. Each block across the swath is a beam."""
    table = ilatm2_table(raw, path)
    if table is None:
        return None
    product = _as_raw(table, "IceBridge ILATM2", "IceBridge", laser=True)
    product.dropped = raw.dropped
    product.warnings = raw.warnings
    return product
