"""Monthly series of elevation change, as in the Monte Carlo test of Ferguson and others (2004, section IV-B)."""

from dataclasses import dataclass

import numpy as np

_FINAL_NOISE = 0.02  # m, to which the white noise falls
_EARLY_EXCESS_NOISE = 0.06  # m, more in the first month


@dataclass(frozen=True)
class SimulatedSeries:
    """Replicates of one monthly series."""

    years: np.ndarray  # (months,), from 0
    dh: np.ndarray  # (replicates, months), m; NaN in the gaps
    dh_error: np.ndarray  # (months,), m: the white noise alone


def seasonal_series(
    replicates: int,
    months: int = 60,
    amplitude: float = 0.15,
    *,
    rate: float = 0.0,
    gaps: float = 0.0,
    red_noise: float = 0.0,
    phi: float = 0.0,
    seed: int | tuple[int, ...] = 0,
) -> SimulatedSeries:
    """A trend of `rate` m/yr, an annual sine whose amplitude changes from year to year, and noise.

    Each year's amplitude is Gaussian, with mean `amplitude` and half that as its standard deviation. The record
    starts and ends in mid-cycle, so five years take six amplitudes. The white noise falls with time, as
    2 + 6 exp(−month / 12) cm. `red_noise` (m) is the standard deviation of added AR(1) noise, whose correlation
    from month to month is `phi`. Each month is missing with probability `gaps`.

    >>> seasonal_series(3, months=66).dh.shape
    (3, 66)
    """
    rng = np.random.default_rng(seed)
    month = np.arange(months)
    shape = (replicates, months)
    trend = rate * month / 12

    cycle_of_month = (month + 6) // 12
    cycle_count = cycle_of_month[-1] + 1
    amplitudes = rng.normal(amplitude, amplitude / 2, (replicates, cycle_count))
    annual_sine = np.sin(2 * np.pi * month / 12)
    seasons = amplitudes[:, cycle_of_month] * annual_sine

    dh_error = _FINAL_NOISE + _EARLY_EXCESS_NOISE * np.exp(-month / 12)
    white = rng.normal(0, dh_error, shape)
    red = red_noise * autoregression(rng.normal(size=shape), phi)

    dh = trend + seasons + white + red
    is_missing = rng.random(shape) < gaps
    dh[is_missing] = np.nan
    return SimulatedSeries(month / 12, dh, dh_error)


def autoregression(white: np.ndarray, phi: float) -> np.ndarray:
    """Stationary AR(1) noise of unit variance along each row, from white noise of unit variance."""
    innovation_size = np.sqrt(1 - phi**2)
    red = white.copy()
    for month in range(1, red.shape[1]):
        red[:, month] = phi * red[:, month - 1] + innovation_size * white[:, month]
    return red
