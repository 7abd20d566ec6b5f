"""Reading a mission's product, which is recognised by its content, as its entry in `catalogue` says."""

import posixpath
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from firnline.io.missions.catalogue import PRODUCTS
from firnline.io.missions.granules import Granule
from firnline.io.missions.layout import Arrays, Beam, Flag, Product
from firnline.io.options import DEFAULTS, Options
from firnline.io.raw import Raw, Unreadable
from firnline.io.tables.dates import from_text, from_units, to_utc
from firnline.io.tables.numbers import to_numbers, without_fills

_ILATM2_COLUMNS = {
    "time": "UTC_Seconds_Of_Day",
    "lat": "Latitude(deg)",
    "lon": "Longitude(deg)",
    "h": "WGS84_Ellipsoid_Height(m)",
    "beam": "Track_Identifier",
}
"""IceBridge ILATM2, the one product that is text."""

_ILATM2_DAY = re.compile(r"(?<!\d)((?:19|20)\d{6})_\d{6}")  # YYYYMMDD_hhmmss
_SECONDS_IN_DAY = 86_400

_SATELLITE_ATTRIBUTES = ("mission_name", "mission", "platform", "product_name")

_ESSENTIAL_COLUMNS = ("time", "lat", "lon", "x", "y")


def holds_echoes(granule: Granule) -> bool:
    """Whether this is a CryoSat-2 Level 1b file."""
    return "pwr_waveform_20_ku" in granule


def read_product(granule: Granule, path: Path, options: Options = DEFAULTS) -> Raw | None:
    """The heights of a mission product, less those that it flags. None if the file is no known product."""
    beams = _recognise(granule)
    if not beams:
        return None
    product = beams[0].product

    tables = []
    dropped: Counter[str] = Counter()
    for beam in beams:
        try:
            tables.append(_read_beam(beam, options, dropped))
        except ValueError as error:
            if "broadcast" not in str(error):
                raise
            raise Unreadable(f"it is {product.name}, but its variables differ in shape") from None
    table = pd.concat(tables, ignore_index=True)

    raw = _as_raw(table, product.name, _mission(granule, product, path), laser=product.laser)
    raw.dropped = dropped
    if options.screens:
        raw.warnings += _doubts_about_screening(beams, dropped, kept=int(table["h"].count()))
    return raw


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
    shape = arrays["h"].shape
    table = pd.DataFrame({column: np.broadcast_to(values, shape).ravel() for column, values in arrays.items()})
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
    for column in arrays.keys() & _ESSENTIAL_COLUMNS:  # a row that lacks one is counted later, for that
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
        name = posixpath.basename(flag.variable)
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
    if not all(label in raw.table for label in _ILATM2_COLUMNS.values()):
        return None
    day = _ILATM2_DAY.search(f"{raw.comments} {path.name}")
    if day is None:
        raise Unreadable("it is ILATM2, but neither its header nor its name gives the day, as ILATM2_YYYYMMDD_hhmmss")
    table = pd.DataFrame({column: to_numbers(raw.table[label]) for column, label in _ILATM2_COLUMNS.items()})
    table["beam"] = raw.table[_ILATM2_COLUMNS["beam"]].array  # a label, so as the file has it

    # The seconds of the day start again from zero on a flight that goes on past midnight.
    seconds = table["time"]
    first_second = seconds.bfill().iloc[0]
    past_midnight = seconds < first_second - _SECONDS_IN_DAY / 2
    seconds = seconds.mask(past_midnight, seconds + _SECONDS_IN_DAY)
    midnight = from_text(pd.Series([day[1]]))[0]
    table["time"] = midnight + pd.to_timedelta(seconds, "s")

    product = _as_raw(table, "IceBridge ILATM2", "IceBridge", laser=True)
    product.dropped = raw.dropped
    product.warnings = raw.warnings
    return product
