"""CryoSat-2 Level 1b waveforms in low-resolution mode (LRM)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from firnline.echoes import Echoes
from firnline.errors import InputError
from firnline.io.files import Inputs, find_files, format_of
from firnline.io.missions.granules import Granule, open_granule
from firnline.io.missions.products import holds_echoes
from firnline.io.raw import Unreadable
from firnline.io.tables.dates import tai_to_utc
from firnline.times import from_seconds

_SPEED_OF_LIGHT = 299_792_458.0  # m/s
_BANDWIDTH = 320e6  # Hz
_GATE_WIDTH = _SPEED_OF_LIGHT / (2 * _BANDWIDTH)  # m of range

_LRM_GATES = 128
_MODE_BY_GATES = {_LRM_GATES: "LRM", 256: "SAR", 1024: "SARIn"}

_WRAPPED_GATES = 4
"""The power that wraps round into the first gates can pass for a leading edge."""

_OTHER_CORRECTIONS = (
    "mod_wet_tropo_cor_01",
    "iono_cor_gim_01",
    "solid_earth_tide_01",
    "pole_tide_01",
    "load_tide_01",
)
"""The range corrections that apply on grounded ice, besides the dry troposphere."""

_NOT_ECHOES = "it holds no radar echoes; retracking takes CryoSat-2 Level 1b LRM files (SIR_LRM_1B)"


@dataclass(frozen=True)
class EchoReading:
    """Echoes, with the same account of their files as a `Reading` gives."""

    echoes: Echoes
    files: list[Path]
    dropped: dict[str, int]
    notes: list[str]
    warnings: list[str]


def read_echoes(inputs: Inputs) -> EchoReading:
    """The echoes of a file, a folder, a glob or a list of them, in watts. Any other file is named and skipped."""
    by_file = {}
    skipped = []
    for path in find_files(inputs):
        try:
            by_file[path] = _read_file(path)
        except Unreadable as error:
            skipped.append(str(error))
    if not by_file:
        # Why a file of echoes could not be used says more than that other files hold none.
        telling = [cause for cause in skipped if _NOT_ECHOES not in cause]
        raise InputError((telling or skipped)[0])

    files = list(by_file)
    table = pd.concat([part.table for part in by_file.values()], ignore_index=True)
    power = np.concatenate([part.power for part in by_file.values()])

    time_and_place = table[["time", "lat", "lon"]]
    located = time_and_place.notna().all(axis=1).to_numpy()
    if not located.any():
        raise InputError(f"{files[0]}: no echo has a time and a position")
    repeated = located & time_and_place.duplicated().to_numpy()
    echoes = Echoes(table, power, _WRAPPED_GATES).take(located & ~repeated)

    dropped = {}
    if not located.all():
        dropped["with no time or position"] = int((~located).sum())
    if repeated.any():
        dropped["repeated"] = int(repeated.sum())

    warnings = [f"Skipped {cause}" for cause in skipped]
    incomplete = int(echoes.table.pop("incomplete").sum())
    if incomplete:
        warnings.append(
            f"{incomplete:,} echoes lack a wet-troposphere, ionosphere or tide correction; it is taken as 0."
        )
    notes = ["CryoSat-2 Level 1b LRM: times in UTC, with the product's own atmosphere and tide corrections"]
    return EchoReading(echoes, files, dropped, notes, warnings)


def _read_file(path: Path) -> Echoes:
    is_empty = path.stat().st_size == 0  # which open_granule reports
    if not is_empty and format_of(path) != "granule":
        raise Unreadable(f"{path}: {_NOT_ECHOES}")
    with open_granule(path) as granule:
        if not holds_echoes(granule):
            raise Unreadable(_NOT_ECHOES)
        counts = granule.raw("pwr_waveform_20_ku")  # unmasked, as a peak of 65535 is no fill value
        _require_pulse_limited(granule, gates=counts.shape[-1])
        scale = granule.values("echo_scale_factor_20_ku")
        exponent = granule.values("echo_scale_pwr_20_ku")
        watts_per_count = scale * 2**exponent
        return Echoes(_echo_table(granule), counts * watts_per_count[:, None])


def _require_pulse_limited(granule: Granule, gates: int) -> None:
    stated_mode = str(granule.attrs().get("sir_op_mode", "")).strip()
    mode = stated_mode or _MODE_BY_GATES.get(gates, "unknown")
    if "LRM" not in mode or gates != _LRM_GATES:
        raise Unreadable(
            f"it holds {mode} waveforms of {gates} gates; these retrackers suit only the pulse-limited echoes of LRM "
            "files, so use this pass's Level 2 heights"
        )


def _echo_table(granule: Granule) -> pd.DataFrame:
    """A row for each echo: when and where it was taken, the range to its window, and its corrections in metres."""
    other_corrections = np.array([_correction(granule, name) for name in _OTHER_CORRECTIONS])
    degraded = granule.raw("flag_mcd_20_ku").astype(np.int32) < 0  # the top bit; the rest are only warnings
    window_range = granule.values("window_del_20_ku") * _SPEED_OF_LIGHT / 2
    tai = from_seconds(granule.values("time_20_ku"))
    return pd.DataFrame(
        {
            "time": tai_to_utc(tai),
            "lat": granule.values("lat_20_ku"),
            "lon": granule.values("lon_20_ku"),
            "altitude": granule.values("alt_20_ku"),
            "window_range": np.where(degraded, np.nan, window_range),
            "dry_troposphere": _correction(granule, "mod_dry_tropo_cor_01"),
            "other_corrections": np.nansum(other_corrections, axis=0),
            "incomplete": np.isnan(other_corrections).any(axis=0),
            "gate_width": _GATE_WIDTH,
            "mission": "CryoSat-2",
        }
    )


def _correction(granule: Granule, name: str) -> np.ndarray:
    """A 1 Hz correction at each 20 Hz echo. It is NaN where the file lacks it."""
    second_of_echo = granule.values("ind_meas_1hz_20_ku")
    if name not in granule:
        return np.full(len(second_of_echo), np.nan)
    by_second = pd.Series(granule.values(name))
    return by_second.reindex(second_of_echo).to_numpy()
