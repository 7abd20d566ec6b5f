"""What CryoSat-2's products need beyond their variables: retrackers, tides, the sea, and swath points."""

import numpy as np

from firnline.io.missions.granules import Granule, stated_crs
from firnline.io.missions.layout import Arrays, Beam, Bit
from firnline.io.raw import Unreadable
from firnline.projection import GEOGRAPHIC, transform

_LRM_MODE = 1
_FIRST_ERROR_BIT = {
    "flag_quality_20_ku": 7,  # in L2I
    "flag_prod_status_20_ku": 19,  # in L2
}
_ERROR_BIT_ORDER = ("sig0_3", "sig0_2", "sig0_1", "height_3", "height_2", "height_1")

_APPLIED_FLAGS = ("flag_height_20_ku", "flag_cor_applied_20_ku")  # in L2I, and in L2
_TIDE_TERMS = {
    "ocean_tide_01": Bit("ocean_tide_applied", 21),
    "ocean_tide_eq_01": Bit("ocean_tide_equil_applied", 20),
    "hf_fluct_total_cor_01": Bit("hf_fluctuations_applied", 24),
    "inv_bar_cor_01": Bit("inv_bar_applied", 25),
}

_LRM_GATE = 0.468426  # m
_OCEAN = 0
_SEA_LEVEL = 5.0
"""Metres from the geoid within which a height is of the sea or its ice. An ice shelf stands higher."""

_THEMATIC_AFLOAT = (0, 2)  # Cryo-TEMPO's ocean and floating ice


def choose_retracker(beam: Beam, arrays: Arrays) -> Arrays:
    """The land-ice height is retracker 3's (OCOG) in LRM, and retracker 1's in the other modes."""
    heights = np.full(beam.shape, np.nan)
    backscatter = np.full(beam.shape, np.nan)
    for retracker, rows in _rows_of_retracker(beam).items():
        heights = np.where(rows, beam.required(f"height_{retracker}_20_ku"), heights)
        sigma0 = beam.optional(f"sig0_{retracker}_20_ku")
        if sigma0 is not None:
            is_sound = rows & ~_in_error(beam, f"sig0_{retracker}")
            backscatter = np.where(is_sound, sigma0, backscatter)
    return {"h": heights, "backscatter": backscatter}


def height_in_error(beam: Beam, arrays: Arrays) -> np.ndarray:
    """The rows in which the chosen retracker's height has its error bit set."""
    in_error = np.zeros(beam.shape, bool)
    for retracker, rows in _rows_of_retracker(beam).items():
        in_error |= rows & _in_error(beam, f"height_{retracker}")
    return in_error


def _in_lrm(beam: Beam) -> np.ndarray:
    mode = beam.optional("flag_instr_mode_op_20_ku")
    if mode is None:
        file_mode = str(beam.granule.attrs().get("sir_op_mode"))
        return np.full(beam.shape, "LRM" in file_mode)
    return mode == _LRM_MODE


def _rows_of_retracker(beam: Beam) -> dict[int, np.ndarray]:
    in_lrm = _in_lrm(beam)
    rows_of_retracker = {1: ~in_lrm, 3: in_lrm}
    return {retracker: rows for retracker, rows in rows_of_retracker.items() if rows.any()}


def _in_error(beam: Beam, quantity: str) -> np.ndarray:
    """Where a height's or backscatter's error bit is set, or the flags are missing."""
    for variable, first_bit in _FIRST_ERROR_BIT.items():
        position = first_bit + _ERROR_BIT_ORDER.index(quantity)
        is_set = beam.is_set(variable, Bit(f"{quantity}_error", position))
        if is_set is not None:
            return is_set | np.isnan(beam.required(variable))
    return np.array(False)


def add_tides(beam: Beam, arrays: Arrays) -> Arrays:
    """The tide and atmospheric correction, as `tide_removed` where the flags say so, and else as `tide`."""
    ocean_tide = beam.at_each_record("ocean_tide_01")
    tide_applied = beam.is_set(_APPLIED_FLAGS, _TIDE_TERMS["ocean_tide_01"])
    if ocean_tide is None or tide_applied is None:
        return {}

    held = np.zeros(beam.shape)
    removed = np.zeros(beam.shape)
    barometer_applied = beam.is_set(_APPLIED_FLAGS, _TIDE_TERMS["inv_bar_cor_01"])
    for variable, bit in _TIDE_TERMS.items():
        values = beam.at_each_record(variable)
        if values is None:
            continue
        values = np.nan_to_num(values)
        applied = np.asarray(beam.is_set(_APPLIED_FLAGS, bit))
        removed += np.where(applied, values, 0)
        # The dynamic correction includes the inverse barometer, so a height lacks one of them at most.
        if variable == "hf_fluct_total_cor_01":
            applied = applied | barometer_applied
        if variable != "inv_bar_cor_01":
            held += np.where(applied, 0, values)

    is_modelled = tide_applied | (np.nan_to_num(ocean_tide) != 0)  # off its ocean, the model gives 0
    is_known = is_modelled | (removed != 0)
    return {"tide": np.where(is_known, held, np.nan), "tide_removed": np.where(is_known, removed, np.nan)}


def add_leading_edge_width(beam: Beam, arrays: Arrays) -> Arrays:
    """L2I has the width in LRM alone, in thousandths of a gate. In SARIn the variable holds something else."""
    width = beam.optional("retracker_output_4_20_ku")
    if width is None:
        return {}
    is_fitted = _in_lrm(beam) & (width > 0)
    return {"leading_edge_width": np.where(is_fitted, width / 1000 * _LRM_GATE, np.nan)}


def over_the_ocean(beam: Beam, arrays: Arrays) -> np.ndarray | None:
    """The heights of the sea.

    The surface type is that of a coarse mask at nadir, whereas the echo may come from ice 10 km aside, so the
    height must also be near sea level, or have found no land in the DEM that checks its phase.
    """
    surface_type = beam.optional("surf_type_20_ku")
    if surface_type is None:
        return None
    is_sea = np.zeros(beam.shape, bool)
    for geoid in (beam.optional("geoid_20_ku"), beam.at_each_record("geoid_01")):
        if geoid is not None:
            is_sea |= np.abs(arrays["h"] - geoid) < _SEA_LEVEL
    ambiguity = beam.optional("flag_sarin_ambiguity_warning_20_ku")
    if ambiguity is not None:
        is_sea |= ambiguity == 1
    return is_sea & (surface_type == _OCEAN)


def add_thematic_tide(beam: Beam, arrays: Arrays) -> Arrays:
    """Cryo-TEMPO has removed the tide over floating ice and the ocean, and does not say how much it was."""
    surface_type = beam.optional("surface_type")
    if surface_type is None:
        return {}
    return {"tide": np.where(np.isin(surface_type, _THEMATIC_AFLOAT), 0.0, np.nan)}


def is_thematic(granule: Granule) -> bool:
    """Whether a file with latitude, longitude and elevation is Cryo-TEMPO's, and not a plain table."""
    return "instrument_mode" in granule or "reference_dem" in granule


def is_swath(granule: Granule) -> bool:
    """Whether a file with an elevation holds the points of CryoTEMPO-EOLIS, and not a plain table or its grid."""
    if "time" not in granule or granule.file["elevation"].ndim != 1:
        return False
    if "isSwath" in granule or "is_swath" in granule:
        return True
    time_units = str(granule.attrs("time").get("units"))
    return "geospatial_projection" in granule.attrs() and "from 1970" in time_units


def locate_swath(beam: Beam, arrays: Arrays) -> Arrays:
    """EOLIS has x and y in a projection for each region, or else degrees."""
    if beam.find("lat"):
        return {"lat": beam.required("lat"), "lon": beam.required("lon")}
    crs = stated_crs(beam.granule.attrs())
    if crs is None:
        raise Unreadable(f"it is {beam.product.name}, but names no projection in geospatial_projection")
    lon, lat = transform(beam.required("x"), beam.required("y"), crs, GEOGRAPHIC)
    return {"lat": lat, "lon": lon}


def add_swath_direction(beam: Beam, arrays: Arrays) -> Arrays:
    """Points of a swath scatter too far to be followed one by one, so each pass's direction is fitted here.

    All get one `track`, which the point table then splits at the gaps in time alone.
    """
    from firnline.passes import LONGEST_GAP, is_ascending  # brings in numba, which no other reader needs

    located = np.flatnonzero(np.isfinite(arrays["time"] + arrays["lat"]))
    rows = located[np.argsort(arrays["time"][located], kind="stable")]
    starts_pass = np.diff(arrays["time"][rows], prepend=-np.inf) > LONGEST_GAP
    ascending = np.zeros(beam.shape, bool)
    ascending[rows] = is_ascending(arrays["lat"][rows], starts_pass)
    return {"track": np.zeros(beam.shape, np.int64), "ascending": ascending}
