"""The mission products. Each is recognised by its content, and all that is known of it stands in its entry."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from firnline.io.missions.granules import Granule
from firnline.io.raw import Raw, Unreadable
from firnline.io.tables.dates import from_text, from_units, to_utc
from firnline.io.tables.numbers import to_numbers, without_fills

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class _Product:
    """`variables` gives the path of each column, `|` between alternatives; `bad` is non-zero for rows to drop."""

    name: str
    missions: dict[str, str]  # by a pattern in the file's attributes or name
    variables: dict[str, str]
    time_units: str
    beams: tuple[str, ...] = ("",)
    finish: Callable[[Granule, Arrays], Arrays] = lambda granule, arrays: arrays
    trust_units: bool = False  # whether units of time in the file take the place of `time_units`
    marks: tuple[str, ...] = ()  # variables that tell it from a plain table with the same columns

    def path(self, granule: Granule, column: str, beam: str) -> str | None:
        return next((path for path in self.variables[column].format(beam).split("|") if path in granule), None)

    def beams_in(self, granule: Granule) -> list[str]:
        marked = not self.marks or any(name in granule for name in self.marks)
        return [beam for beam in self.beams if marked and self.path(granule, "h", beam)]


def _by_cycle(granule: Granule, arrays: Arrays) -> Arrays:
    """ATL11 has a position a reference point, and all else a point and cycle."""
    return {name: np.broadcast_to(values.T, arrays["h"].T.shape).ravel() for name, values in arrays.items()}


def _by_mode(granule: Granule, arrays: Arrays) -> Arrays:
    """CryoSat-2's land-ice height is retracker 3's (OCOG) in LRM, and retracker 1's in the other modes."""
    if "flag_instr_mode_op_20_ku" in granule:
        lrm = granule.values("flag_instr_mode_op_20_ku") == 1
    else:
        lrm = np.full(len(arrays["h"]), "LRM" in str(granule.attrs().get("sir_op_mode")))
    chosen: Arrays = {}
    for retracker, rows in ((1, ~lrm), (3, lrm)):
        height, power = f"height_{retracker}", f"sig0_{retracker}"
        if rows.any():
            found = {"h": granule.values(f"{height}_20_ku"), "bad": _cryosat_error(granule, height)}
            if f"{power}_20_ku" in granule:
                found["backscatter"] = np.where(
                    _cryosat_error(granule, power), np.nan, granule.values(f"{power}_20_ku")
                )
            chosen |= {name: np.where(rows, values, chosen.get(name, np.nan)) for name, values in found.items()}
    return arrays | chosen


def _cryosat_error(granule: Granule, quantity: str) -> np.ndarray:
    """The error bit of a height or backscatter: where the file's own masks put it, else where the format does."""
    order = ["sig0_3", "sig0_2", "sig0_1", "height_3", "height_2", "height_1"]
    for name, lowest_bit in (("flag_quality_20_ku", 7), ("flag_prod_status_20_ku", 19)):  # of L2I, and of L2
        if name in granule:
            attrs, flags = granule.attrs(name), granule.raw(name).astype(np.int64)
            masks = dict(
                zip(attrs.get("flag_meanings", "").split(), np.ravel(attrs.get("flag_masks", [])), strict=False)
            )
            mask = int(masks.get(f"{quantity}_error", 1 << lowest_bit + order.index(quantity)))
            return (flags & mask != 0) | (flags == attrs.get("_FillValue"))
    return np.array(False)


def _onto_wgs84(granule: Granule, arrays: Arrays) -> Arrays:
    """GLAS heights are on the TOPEX ellipsoid, and lack the saturation correction."""
    names = ("Geophysical/d_deltaEllip", "Elevation_Corrections/d_satElevCorr")
    ellipsoid, saturation = (without_fills(granule.values(f"Data_40HZ/{name}")) for name in names)
    return arrays | {"h": arrays["h"] - ellipsoid + saturation}


def _under(group: str, **variables: str) -> dict[str, str]:
    return {column: f"{group}/{path}" for column, path in variables.items()}


_ATLAS_TIME = "GPS seconds since 2018-01-01 00:00:18"  # which was midnight in UTC
_ATLAS = {"time": "delta_time", "lat": "latitude", "lon": "longitude"}
_PRODUCTS = [
    _Product(
        "ICESat-2 ATL06",
        {"": "ICESat-2"},
        _under("{0}/land_ice_segments", **_ATLAS, h="h_li", h_error="h_li_sigma", bad="atl06_quality_summary"),
        _ATLAS_TIME,
        beams=("gt1l", "gt1r", "gt2l", "gt2r", "gt3l", "gt3r"),
    ),
    _Product(
        "ICESat-2 ATL11",
        {"": "ICESat-2"},
        _under("{0}", **_ATLAS, h="h_corr", h_error="h_corr_sigma", bad="quality_summary"),
        _ATLAS_TIME,
        beams=("pt1", "pt2", "pt3"),
        finish=_by_cycle,
    ),
    _Product(
        "CryoSat-2 Level 2",
        {"": "CryoSat-2"},
        {
            "time": "time_20_ku",
            "lat": "lat_poca_20_ku",
            "lon": "lon_poca_20_ku",
            "h": "height_1_20_ku|height_3_20_ku",
            "altitude": "alt_20_ku",
        },
        "TAI seconds since 2000-01-01",
        finish=_by_mode,
    ),
    _Product(
        "Cryo-TEMPO land ice",
        {"": "CryoSat-2"},
        {
            "time": "time",
            "lat": "latitude",
            "lon": "longitude",
            "h": "elevation",
            "h_error": "uncertainty",
            "backscatter": "backscatter",
        },
        "seconds since 2000-01-01",
        trust_units=True,
        marks=("instrument_mode", "reference_dem"),
    ),
    _Product(
        "ICESat GLAH12",
        {"": "ICESat"},
        _under(
            "Data_40HZ",
            time="Time/d_UTCTime_40|Data_40HZ/DS_UTCTime_40",
            lat="Geolocation/d_lat",
            lon="Geolocation/d_lon",
            h="Elevation_Surfaces/d_elev",
            bad="Quality/elev_use_flg",
        ),
        "seconds since 2000-01-01 12:00:00",
        finish=_onto_wgs84,
    ),
    _Product(
        "Sentinel-3 land ice",
        {"Sentinel.?3A|S3A_": "Sentinel-3A", "Sentinel.?3B|S3B_": "Sentinel-3B", "": "Sentinel-3"},
        {
            "time": "time_20_ku",
            "lat": "lat_cor_20_ku",
            "lon": "lon_cor_20_ku",
            "h": "elevation_ice_sheet_20_ku",
            "backscatter": "sig0_ice_sheet_20_ku",
            "altitude": "alt_20_ku",
            "bad": "waveform_qual_ice_20_ku",
        },
        "seconds since 2000-01-01",
    ),
    _Product(
        "FDR4ALT land ice",
        {"ER1_|ERS.?1": "ERS-1", "ER2_|ERS.?2": "ERS-2", "EN1_|(?i:envisat)": "Envisat", "": "ERS or Envisat"},
        _under(
            "expert",
            time="time|main/time|time",
            lat="ice_sheet_lat_poca",
            lon="ice_sheet_lon_poca",
            h="ice_sheet_elevation_ice1_roemer",
            backscatter="sigma0_ice1",
            bad="retracking_ice1_qual",
        ),
        "not stated",
        trust_units=True,
    ),
]


def holds_echoes(granule: Granule) -> bool:
    """Whether this is a CryoSat-2 Level 1b file."""
    return "pwr_waveform_20_ku" in granule


def read_product(granule: Granule, path: Path) -> Raw | None:
    """The heights of a mission product, less those that it flags. None if the file is no known product."""
    product = next((product for product in _PRODUCTS if product.beams_in(granule)), None)
    if product is None:
        return None
    beams = product.beams_in(granule)
    table = pd.concat([_read_beam(granule, product, beam) for beam in beams], ignore_index=True)
    raw = _as_raw(table, product.name, _mission(granule, product, path))
    if "bad" in product.variables and not all(product.path(granule, "bad", beam) for beam in beams):
        raw.warnings.append(f"it lacks {product.variables['bad'].rpartition('/')[2]}, so doubtful heights are kept")
    bad = raw.table.pop("bad").ne(0) & raw.table["h"].notna()
    raw.table, raw.dropped["flagged by the product"] = raw.table[~bad], int(bad.sum())
    return raw


def _read_beam(granule: Granule, product: _Product, beam: str) -> pd.DataFrame:
    paths = {column: path for column in product.variables if (path := product.path(granule, column, beam))}
    if lacking := [column for column in ("time", "lat", "lon") if column not in paths]:
        raise Unreadable(f"it is {product.name}, but lacks {product.variables[lacking[0]].format(beam)}")
    arrays = product.finish(granule, {column: granule.values(path) for column, path in paths.items()})
    if len({values.shape for values in arrays.values()}) > 1 or arrays["h"].ndim != 1:
        raise Unreadable(f"it is {product.name}, but its variables differ in shape")
    units = product.time_units
    if product.trust_units:
        units = str(granule.attrs(paths["time"]).get("units", units))
    arrays["time"] = to_utc(from_units(without_fills(arrays["time"]), units), units)
    return pd.DataFrame({"bad": 0} | arrays | ({"beam": beam} if beam else {}))


def _mission(granule: Granule, product: _Product, path: Path) -> str:
    attrs = granule.attrs()
    texts = [str(attrs.get(key, "")) for key in ("mission_name", "mission", "platform", "product_name")]
    texts += [path.name, path.parent.name]
    named = (name for text in texts for mark, name in product.missions.items() if mark and re.search(mark, text))
    return next(named, product.missions[""])


def _as_raw(table: pd.DataFrame, name: str, mission: str) -> Raw:
    note = f"{name}: times in UTC, heights above WGS84 that need no slope correction."
    return Raw(table.assign(mission=mission, relocated=True), [note], ready=True)


def read_icebridge(raw: Raw, path: Path) -> Raw | None:
    """IceBridge ILATM2, from its text table; None for any other. Each block across the swath is a beam."""
    names = {"time": "UTC_Seconds_Of_Day", "lat": "Latitude(deg)", "lon": "Longitude(deg)"}
    names |= {"h": "WGS84_Ellipsoid_Height(m)", "beam": "Track_Identifier"}
    if not set(names.values()) <= set(raw.table):
        return None
    day = re.search(r"(?<!\d)((?:19|20)\d{6})_\d{6}", f"{raw.comments} {path.name}")
    if day is None:
        raise Unreadable("it is ILATM2, but neither its header nor its name gives the day, as ILATM2_YYYYMMDD_hhmmss")
    table = pd.DataFrame({column: to_numbers(raw.table[label]) for column, label in names.items()})
    seconds = table["time"] + 86_400 * (table["time"] < table["time"].bfill().iloc[0] - 43_200)  # past midnight
    midnight = from_text(pd.Series([day[1]]))[0]
    table = table.assign(time=midnight + pd.to_timedelta(seconds, "s"), beam=raw.table["Track_Identifier"].array)
    product = _as_raw(table, "IceBridge ILATM2", "IceBridge")
    product.dropped, product.warnings = raw.dropped, raw.warnings
    return product
