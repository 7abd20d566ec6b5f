"""Simulated surface mass balance and firn variability, as series and as fields.

Height is the sum of past anomalies of surface mass balance, so it wanders like a random walk. AR(1) anomalies forget
their past, and suit what relaxes, such as a radar's penetration into the firn.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from firnline.errors import InputError, require_positive
from firnline.simulate.surfaces import undulations

Field = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""An anomaly in metres, from map x and y in metres and decimal years."""

Seed = int | tuple[int, ...]

_FIELD_YEARS = 1970 + np.arange(80 * 12 + 1) / 12
"""The months at which a field is drawn. It is linear between them, and constant outside them."""

_PATTERNS = 16
_WAVES_PER_PATTERN = 2


def random_walk(years: Any, step: float, replicates: int = 1, *, seed: Seed = 0) -> np.ndarray:
    """Accumulating anomalies in metres, a row a replicate, from 0 at the first of the ascending `years`.

    `step` is the RMS change over one year, in metres. Over Δ years it is `step` √Δ.

    >>> walks = random_walk([2010, 2011, 2014], step=0.1, replicates=5000)
    >>> walks.std(axis=0).round(2).tolist()
    [0.0, 0.1, 0.2]
    """
    intervals = _intervals(years)
    white = np.random.default_rng(seed).standard_normal((replicates, intervals.size))
    return np.cumsum(step * np.sqrt(intervals) * white, axis=1)


def ar1_anomalies(years: Any, rms: float, memory: float, replicates: int = 1, *, seed: Seed = 0) -> np.ndarray:
    """Stationary anomalies of `rms` metres at the ascending `years`, a row a replicate.

    Those Δ years apart have the correlation exp(−Δ / `memory`).
    """
    require_positive(memory=memory)
    decay = np.exp(-_intervals(years) / memory)
    anomalies = np.random.default_rng(seed).standard_normal((replicates, decay.size))
    for epoch in range(1, decay.size):
        remembered = decay[epoch] * anomalies[:, epoch - 1]
        renewed = np.sqrt(1 - decay[epoch] ** 2) * anomalies[:, epoch]
        anomalies[:, epoch] = remembered + renewed
    return rms * anomalies


def random_walk_field(step: float, wavelength: float = 600e3, *, start: float = 2011, seed: int = 0) -> Field:
    """A `random_walk` at every place, which is 0 in the year `start`.

    The pattern is of waves within a factor of two of `wavelength`, in metres. Places a quarter of that apart are
    correlated by about a half. `step` is an RMS over many wavelengths.
    """
    amplitudes = random_walk(_FIELD_YEARS, step, _PATTERNS, seed=(seed, 1))
    at_start = [np.interp(start, _FIELD_YEARS, amplitude) for amplitude in amplitudes]
    return _field(amplitudes - np.array(at_start)[:, None], wavelength, seed=(seed, 2))


def ar1_field(rms: float, memory: float = 0.5, wavelength: float = 600e3, *, seed: int = 0) -> Field:
    """`ar1_anomalies` at every place, with a `memory` in years. The pattern is as in `random_walk_field`."""
    amplitudes = ar1_anomalies(_FIELD_YEARS, rms, memory, _PATTERNS, seed=(seed, 3))
    return _field(amplitudes, wavelength, seed=(seed, 4))


def _intervals(years: Any) -> np.ndarray:
    """Years since the epoch before; 0 for the first."""
    years = np.asarray(years, float)
    intervals = np.diff(years, prepend=years[:1])
    if not (intervals >= 0).all():
        raise InputError("the years of a simulated series must ascend")
    return intervals


def _field(amplitudes: np.ndarray, wavelength: float, seed: Seed) -> Field:
    """The sum of fixed patterns, each with a row of monthly `amplitudes`. Their mean squares add up to 1."""
    require_positive(wavelength=wavelength)
    pattern_rms = 1 / np.sqrt(_PATTERNS)
    patterns = []
    for pattern_seed in np.random.default_rng(seed).integers(2**32, size=_PATTERNS):
        patterns.append(undulations(pattern_rms, wavelength, waves=_WAVES_PER_PATTERN, seed=int(pattern_seed)))

    def field(x: np.ndarray, y: np.ndarray, years: np.ndarray) -> np.ndarray:
        anomaly = np.zeros(())
        for pattern, monthly_amplitude in zip(patterns, amplitudes, strict=True):
            anomaly = anomaly + pattern(x, y) * np.interp(years, _FIELD_YEARS, monthly_amplitude)
        return np.asarray(anomaly)

    return field
