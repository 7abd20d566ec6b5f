"""The mission products. Each is recognised by its content, and all that is known of it stands in its entry."""

import posixpath
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from firnline.io.missions.granules import Granule
from firnline.io.options import DEFAULTS, Options
from firnline.io.raw import Raw, Unreadable
from firnline.io.tables.dates import from_text, from_units, to_utc
from firnline.io.tables.numbers import to_numbers, without_fills

Arrays = dict[str, np.ndarray]
"""One beam's values, by the name of their column in the point table."""


@dataclass(frozen=True, kw_only=True)
class _Product:
    """One entry of `_PRODUCTS`."""

    name: str

    mission: str

    satellites: dict[str, str] = field(default_factory=dict)
    """Names that take the place of `mission`, each with a pattern to find in the file's attributes or name."""

    beams: tuple[str, ...] = ("",)

    group: str = ""
    """The group that holds the variables. "{beam}" stands for each of `beams`."""

    variables: dict[str, str | tuple[str, ...]]
    """The variable of each column, or several of which the first present is read. A leading "/" is the file's root.

    "bad" is no column: rows in which it is not zero are dropped.
    """

    time_units: str

    trust_units: bool = False
    """Whether units of time in the file take the place of `time_units`."""

    marks: tuple[str, ...] = ()
    """Variables, one of which must be there, that tell the product from a plain table with the same columns."""

    finish: Callable[[Granule, Arrays], Arrays] | None = None
    """Whatever more the product needs, once a beam's variables are read."""

    def paths(self, column: str, beam: str) -> list[str]:
        """Where in a file a column may be."""
        names = self.variables[column]
        if isinstance(names, str):
            names = (names,)
        group = self.group.format(beam=beam)
        return [posixpath.join(group, name).lstrip("/") for name in names]

    def find(self, granule: Granule, column: str, beam: str) -> str | None:
        """Where in this file a column is."""
        for path in self.paths(column, beam):
            if path in granule:
                return path
        return None

    def beams_in(self, granule: Granule) -> list[str]:
        """The beams that have heights. A file of another product has none."""
        if self.marks and not any(name in granule for name in self.marks):
            return []
        return [beam for beam in self.beams if self.find(granule, "h", beam)]


def _flatten_cycles(granule: Granule, arrays: Arrays) -> Arrays:
    """ATL11 has one position for each reference point, and all else for each point and cycle."""
    cycles_by_points = arrays["h"].T.shape
    flat = {}
    for column, values in arrays.items():
        flat[column] = np.broadcast_to(values.T, cycles_by_points).ravel()
    return flat


_CRYOSAT_LRM_MODE = 1
_CRYOSAT_FIRST_ERROR_BIT = {
    "flag_quality_20_ku": 7,  # in L2I
    "flag_prod_status_20_ku": 19,  # in L2
}
_CRYOSAT_ERROR_BIT_ORDER = ("sig0_3", "sig0_2", "sig0_1", "height_3", "height_2", "height_1")


def _choose_cryosat_retracker(granule: Granule, arrays: Arrays) -> Arrays:
    """CryoSat-2's land-ice height is retracker 3's (OCOG) in LRM, and retracker 1's in the other modes."""
    if "flag_instr_mode_op_20_ku" in granule:
        in_lrm = granule.values("flag_instr_mode_op_20_ku") == _CRYOSAT_LRM_MODE
    else:
        file_mode = str(granule.attrs().get("sir_op_mode"))
        in_lrm = np.full(len(arrays["h"]), "LRM" in file_mode)

    rows_of_retracker = {1: ~in_lrm, 3: in_lrm}
    chosen: Arrays = {}
    for retracker, rows in rows_of_retracker.items():
        if not rows.any():
            continue
        for column, values in _read_cryosat_retracker(granule, retracker).items():
            in_other_rows = chosen.get(column, np.nan)
            chosen[column] = np.where(rows, values, in_other_rows)
    return arrays | chosen


def _read_cryosat_retracker(granule: Granule, retracker: int) -> Arrays:
    height = f"height_{retracker}"
    backscatter = f"sig0_{retracker}"
    arrays = {
        "h": granule.values(f"{height}_20_ku"),
        "bad": _cryosat_error(granule, height),
    }
    if f"{backscatter}_20_ku" in granule:
        in_error = _cryosat_error(granule, backscatter)
        arrays["backscatter"] = np.where(in_error, np.nan, granule.values(f"{backscatter}_20_ku"))
    return arrays


def _cryosat_error(granule: Granule, quantity: str) -> np.ndarray:
    """The error bit of a height or backscatter: where the file's own masks put it, else where the format does."""
    for name, first_bit in _CRYOSAT_FIRST_ERROR_BIT.items():
        if name not in granule:
            continue
        attrs = granule.attrs(name)
        meanings = attrs.get("flag_meanings", "").split()
        masks = np.ravel(attrs.get("flag_masks", []))
        stated_masks = dict(zip(meanings, masks, strict=False))
        usual_bit = first_bit + _CRYOSAT_ERROR_BIT_ORDER.index(quantity)
        mask = int(stated_masks.get(f"{quantity}_error", 1 << usual_bit))

        flags = granule.raw(name).astype(np.int64)
        is_set = (flags & mask) != 0
        is_missing = flags == attrs.get("_FillValue")
        return is_set | is_missing
    return np.array(False)


def _correct_glas_heights(granule: Granule, arrays: Arrays) -> Arrays:
    """GLAS heights are on the TOPEX ellipsoid, not WGS84, and lack the saturation correction."""
    ellipsoid_offset = without_fills(granule.values("Data_40HZ/Geophysical/d_deltaEllip"))
    saturation = without_fills(granule.values("Data_40HZ/Elevation_Corrections/d_satElevCorr"))
    return arrays | {"h": arrays["h"] - ellipsoid_offset + saturation}


_ATLAS_TIME_UNITS = "GPS seconds since 2018-01-01 00:00:18"  # which was midnight in UTC

_PRODUCTS = [
    _Product(
        name="ICESat-2 ATL06",
        mission="ICESat-2",
        beams=("gt1l", "gt1r", "gt2l", "gt2r", "gt3l", "gt3r"),
        group="{beam}/land_ice_segments",
        variables={
            "time": "delta_time",
            "lat": "latitude",
            "lon": "longitude",
            "h": "h_li",
            "h_error": "h_li_sigma",
            "bad": "atl06_quality_summary",
        },
        time_units=_ATLAS_TIME_UNITS,
    ),
    _Product(
        name="ICESat-2 ATL11",
        mission="ICESat-2",
        beams=("pt1", "pt2", "pt3"),
        group="{beam}",
        variables={
            "time": "delta_time",
            "lat": "latitude",
            "lon": "longitude",
            "h": "h_corr",
            "h_error": "h_corr_sigma",
            "bad": "quality_summary",
        },
        time_units=_ATLAS_TIME_UNITS,
        finish=_flatten_cycles,
    ),
    _Product(
        name="CryoSat-2 Level 2",
        mission="CryoSat-2",
        variables={
            "time": "time_20_ku",
            "lat": "lat_poca_20_ku",
            "lon": "lon_poca_20_ku",
            "h": ("height_1_20_ku", "height_3_20_ku"),
            "altitude": "alt_20_ku",
        },
        time_units="TAI seconds since 2000-01-01",
        finish=_choose_cryosat_retracker,
    ),
    _Product(
        name="Cryo-TEMPO land ice",
        mission="CryoSat-2",
        variables={
            "time": "time",
            "lat": "latitude",
            "lon": "longitude",
            "h": "elevation",
            "h_error": "uncertainty",
            "backscatter": "backscatter",
        },
        time_units="seconds since 2000-01-01",
        trust_units=True,
        marks=("instrument_mode", "reference_dem"),
    ),
    _Product(
        name="ICESat GLAH12",
        mission="ICESat",
        group="Data_40HZ",
        variables={
            "time": ("Time/d_UTCTime_40", "DS_UTCTime_40"),
            "lat": "Geolocation/d_lat",
            "lon": "Geolocation/d_lon",
            "h": "Elevation_Surfaces/d_elev",
            "bad": "Quality/elev_use_flg",
        },
        time_units="seconds since 2000-01-01 12:00:00",
        finish=_correct_glas_heights,
    ),
    _Product(
        name="Sentinel-3 land ice",
        mission="Sentinel-3",
        satellites={
            "Sentinel-3A": "Sentinel.?3A|S3A_",
            "Sentinel-3B": "Sentinel.?3B|S3B_",
        },
        variables={
            "time": "time_20_ku",
            "lat": "lat_cor_20_ku",
            "lon": "lon_cor_20_ku",
            "h": "elevation_ice_sheet_20_ku",
            "backscatter": "sig0_ice_sheet_20_ku",
            "altitude": "alt_20_ku",
            "bad": "waveform_qual_ice_20_ku",
        },
        time_units="seconds since 2000-01-01",
    ),
    _Product(
        name="FDR4ALT land ice",
        mission="ERS or Envisat",
        satellites={
            "ERS-1": "ER1_|ERS.?1",
            "ERS-2": "ER2_|ERS.?2",
            "Envisat": "EN1_|(?i:envisat)",
        },
        group="expert",
        variables={
            "time": ("time", "/main/time", "/time"),
            "lat": "ice_sheet_lat_poca",
            "lon": "ice_sheet_lon_poca",
            "h": "ice_sheet_elevation_ice1_roemer",
            "backscatter": "sigma0_ice1",
            "bad": "retracking_ice1_qual",
        },
        time_units="not stated",
        trust_units=True,
    ),
]
"""The products in HDF5 or netCDF. A file is the first of them whose heights it has."""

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


def holds_echoes(granule: Granule) -> bool:
    """Whether this is a CryoSat-2 Level 1b file."""
    return "pwr_waveform_20_ku" in granule


def read_product(granule: Granule, path: Path, options: Options = DEFAULTS) -> Raw | None:
    """The heights of a mission product, less those that it flags. None if the file is no known product."""
    product = _recognise(granule)
    if product is None:
        return None
    beams = product.beams_in(granule)
    table = pd.concat([_read_beam(granule, product, beam) for beam in beams], ignore_index=True)

    flagged = table.pop("bad").ne(0) & table["h"].notna() & options.screens
    raw = _as_raw(table[~flagged], product.name, _mission(granule, product, path))
    raw.dropped["flagged by the product"] = int(flagged.sum())
    if "bad" in product.variables and not all(product.find(granule, "bad", beam) for beam in beams):
        flag_path = product.paths("bad", beams[0])[-1]
        raw.warnings.append(f"it lacks {posixpath.basename(flag_path)}, so doubtful heights are kept")
    return raw


def _recognise(granule: Granule) -> _Product | None:
    for product in _PRODUCTS:
        if product.beams_in(granule):
            return product
    return None


def _read_beam(granule: Granule, product: _Product, beam: str) -> pd.DataFrame:
    """One beam's columns, with times in UTC."""
    paths = {}
    for column in product.variables:
        path = product.find(granule, column, beam)
        if path is not None:
            paths[column] = path
        elif column in ("time", "lat", "lon"):
            wanted = " or ".join(product.paths(column, beam))
            raise Unreadable(f"it is {product.name}, but lacks {wanted}")

    arrays = {column: granule.values(path) for column, path in paths.items()}
    if product.finish is not None:
        arrays = product.finish(granule, arrays)
    shapes = {values.shape for values in arrays.values()}
    if len(shapes) > 1 or arrays["h"].ndim != 1:
        raise Unreadable(f"it is {product.name}, but its variables differ in shape")

    units = product.time_units
    if product.trust_units:
        units = str(granule.attrs(paths["time"]).get("units", units))
    clock_time = from_units(without_fills(arrays["time"]), units)
    arrays["time"] = to_utc(clock_time, units)

    table = pd.DataFrame(arrays)
    if "bad" not in table:
        table["bad"] = 0
    if beam:
        table["beam"] = beam
    return table


def _mission(granule: Granule, product: _Product, path: Path) -> str:
    """The satellite that the file's attributes name, or else its own name or its folder's."""
    attrs = granule.attrs()
    clues = [str(attrs.get(key, "")) for key in _SATELLITE_ATTRIBUTES]
    clues += [path.name, path.parent.name]
    for clue in clues:
        for satellite, pattern in product.satellites.items():
            if re.search(pattern, clue):
                return satellite
    return product.mission


def _as_raw(table: pd.DataFrame, name: str, mission: str) -> Raw:
    note = f"{name}: times in UTC, heights above WGS84 that need no slope correction."
    return Raw(table.assign(mission=mission, relocated=True), [note], ready=True)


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

    product = _as_raw(table, "IceBridge ILATM2", "IceBridge")
    product.dropped = raw.dropped
    product.warnings = raw.warnings
    return product
