"""CryoSat-2 Level 1b waveforms in low-resolution mode (LRM)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from firnline.echoes import Echoes
from firnline.errors import InputError
from firnline.io.files import Inputs, find_files, format_of
from firnline.io.missions.granules import Granule, open_granule, tai_to_utc
from firnline.io.missions.products import holds_echoes
from firnline.io.raw import Unreadable
from firnline.times import from_seconds

_LIGHT = 299_792_458.0
_GATES, _GATE_WIDTH = 128, _LIGHT / (2 * 320e6)
_WRAPPED = 4  # gates; the power that wraps round into the first ones can pass for a leading edge
_OTHERS = ("mod_wet_tropo_cor_01", "iono_cor_gim_01", "solid_earth_tide_01", "pole_tide_01", "load_tide_01")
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
    parts, skipped = {}, []
    for path in find_files(inputs):
        try:
            parts[path] = _read_file(path)
        except Unreadable as error:
            skipped.append(error)
    if not parts:
        raise InputError(min(map(str, skipped), key=lambda cause: _NOT_ECHOES in cause))
    table = pd.concat([part.table for part in parts.values()], ignore_index=True)
    placed = table[["time", "lat", "lon"]].notna().all(axis=1).to_numpy()
    repeated = placed & table.duplicated(["time", "lat", "lon"]).to_numpy()
    if not placed.any():
        raise InputError(f"{next(iter(parts))}: no echo has a time and a position")
    echoes = Echoes(table, np.concatenate([part.power for part in parts.values()]), _WRAPPED).take(placed & ~repeated)
    dropped = {"with no time or position": int((~placed).sum()), "repeated": int(repeated.sum())}
    warnings = [f"Skipped {error}" for error in skipped]
    if lacking := int(echoes.table.pop("incomplete").sum()):
        warnings.append(f"{lacking:,} echoes lack a wet-troposphere, ionosphere or tide correction; it is taken as 0.")
    notes = ["CryoSat-2 Level 1b LRM: times in UTC, with the product's own atmosphere and tide corrections"]
    return EchoReading(echoes, list(parts), {why: count for why, count in dropped.items() if count}, notes, warnings)


def _read_file(path: Path) -> Echoes:
    if path.stat().st_size and format_of(path) != "granule":
        raise Unreadable(f"{path}: {_NOT_ECHOES}")
    with open_granule(path) as granule:
        if not holds_echoes(granule):
            raise Unreadable(_NOT_ECHOES)
        counts = granule.raw("pwr_waveform_20_ku")  # unmasked, as a peak of 65535 is no fill value
        _require_pulse_limited(str(granule.attrs().get("sir_op_mode", "")).strip(), counts.shape[-1])
        watts = granule.values("echo_scale_factor_20_ku") * 2 ** granule.values("echo_scale_pwr_20_ku")
        return Echoes(_records(granule), counts * watts[:, None])


def _require_pulse_limited(mode: str, gates: int) -> None:
    mode = mode or {_GATES: "LRM", 256: "SAR", 1024: "SARIn"}.get(gates, "unknown")
    if "LRM" not in mode or gates != _GATES:
        raise Unreadable(
            f"it holds {mode} waveforms of {gates} gates; these retrackers suit only the pulse-limited echoes of LRM "
            "files, so use this pass's Level 2 heights"
        )


def _records(granule: Granule) -> pd.DataFrame:
    second = granule.values("ind_meas_1hz_20_ku")

    def correction(name: str) -> np.ndarray:
        return pd.Series(granule.values(name) if name in granule else [], dtype=float).reindex(second).to_numpy()

    others = np.array([correction(name) for name in _OTHERS])
    degraded = granule.raw("flag_mcd_20_ku").astype(np.int32) < 0  # the top bit; the rest are only warnings
    columns = {
        "time": tai_to_utc(from_seconds(granule.values("time_20_ku"))),
        "lat": granule.values("lat_20_ku"),
        "lon": granule.values("lon_20_ku"),
        "altitude": granule.values("alt_20_ku"),
        "window_range": np.where(degraded, np.nan, granule.values("window_del_20_ku") * _LIGHT / 2),
        "dry_troposphere": correction("mod_dry_tropo_cor_01"),
        "other_corrections": np.nansum(others, axis=0),
        "incomplete": np.isnan(others).any(axis=0),
    }
    return pd.DataFrame(columns).assign(gate_width=_GATE_WIDTH, mission="CryoSat-2")
