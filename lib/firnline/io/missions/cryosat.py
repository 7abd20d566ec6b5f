"""What CryoSat-2's products need beyond their variables: each mode's retracker, and the tides that were removed."""

import numpy as np

from firnline.io.missions.layout import Arrays, Beam, Bit

_LRM_MODE = 1
_FIRST_ERROR_BIT = {
    "flag_quality_20_ku": 7,  # in L2I
    "flag_prod_status_20_ku": 19,  # in L2
}
_ERROR_BIT_ORDER = ("sig0_3", "sig0_2", "sig0_1", "height_3", "height_2", "height_1")


def choose_retracker(beam: Beam, arrays: Arrays) -> Arrays:
    """The land-ice height is retracker 3's (OCOG) in LRM, and retracker 1's in the other modes."""
    heights = np.full(arrays["h"].shape, np.nan)
    backscatter = np.full(arrays["h"].shape, np.nan)
    for retracker, rows in _rows_of_retracker(beam, arrays).items():
        heights = np.where(rows, beam.required(f"height_{retracker}_20_ku"), heights)
        sigma0 = beam.optional(f"sig0_{retracker}_20_ku")
        if sigma0 is not None:
            is_sound = rows & ~_in_error(beam, f"sig0_{retracker}")
            backscatter = np.where(is_sound, sigma0, backscatter)
    return {"h": heights, "backscatter": backscatter}


def height_in_error(beam: Beam, arrays: Arrays) -> np.ndarray:
    """The rows in which the chosen retracker's height has its error bit set."""
    in_error = np.zeros(arrays["h"].shape, bool)
    for retracker, rows in _rows_of_retracker(beam, arrays).items():
        in_error |= rows & _in_error(beam, f"height_{retracker}")
    return in_error


def _rows_of_retracker(beam: Beam, arrays: Arrays) -> dict[int, np.ndarray]:
    mode = beam.optional("flag_instr_mode_op_20_ku")
    if mode is None:
        file_mode = str(beam.granule.attrs().get("sir_op_mode"))
        in_lrm = np.full(arrays["h"].shape, "LRM" in file_mode)
    else:
        in_lrm = mode == _LRM_MODE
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
