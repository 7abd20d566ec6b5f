"""Radar echoes as the sum of the returns from the facets of a surface. No shape of echo is assumed."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from firnline.corrections.troposphere import dry_troposphere
from firnline.echoes import Echoes
from firnline.grids import Grid
from firnline.kernels import in_threads, kernel
from firnline.points import bounds_of, checked_points, crs_of
from firnline.projection import EARTH_RADIUS, pad, scale_factor
from firnline.simulate.survey import Truth

_BINS_PER_GATE = 8
_BEAM_WIDTH = np.radians(1.3)  # the antenna's full width at half power
_REACH = 12_000.0  # m from nadir; the two-way gain is down to 11% there
_PULSE_WIDTH = 0.513  # gates, the standard deviation of the compressed pulse
_SASTRUGI = 0.15  # m RMS, the roughness within a facet
_THERMAL_NOISE = 0.01  # as a share of the usual peak power


@dataclass(frozen=True)
class Mode:
    """How an altimeter samples its echo."""

    name: str
    gate_width: float  # m
    facet: float  # m, the side of the facets that resolve such gates
    gates: int = 64
    looks: int = 50  # pulses averaged in an echo


ERS_OCEAN = Mode("ocean", gate_width=0.4542, facet=200)
ERS_ICE = Mode("ice", gate_width=1.8169, facet=400)


class _Viewpoints(NamedTuple):
    """Where the satellite is for each echo."""

    column: np.ndarray  # of nadir in the grid of facets, with its fraction
    row: np.ndarray
    altitude: np.ndarray  # m
    facet_side: np.ndarray  # m on the ground
    first_return_gate: np.ndarray


def simulate_echoes(tracks: pd.DataFrame, truth: Truth, mode: Mode = ERS_OCEAN, seed: int = 0) -> Echoes:
    """Echoes of `truth.surface` along `tracks`, from `ground_tracks`, with speckle and thermal noise.

    The tracker holds the first return only to within some gates of the middle. The range is delayed by dry air,
    and each pass's altitude is wrong by `truth.orbit_error`.
    """
    tracks = checked_points(tracks.assign(h=0.0))  # only the geometry matters
    rng = np.random.default_rng(seed)
    jitter = rng.normal(0, 0.25 * mode.gates, len(tracks))
    tracker_lag = gaussian_filter1d(jitter, sigma=4)  # gates; about 4 RMS of 64
    mean_power, least_range = _mean_echoes(tracks, truth, mode, mode.gates / 2 + tracker_lag)

    thermal_noise = _THERMAL_NOISE * np.median(mean_power.max(axis=1))
    speckle = rng.gamma(mode.looks, 1 / mode.looks, mean_power.shape)
    power = (mean_power + thermal_noise) * speckle

    pass_of_echo, passes = pd.factorize(tracks["track"])
    orbit_error = rng.normal(0, truth.orbit_error, len(passes))
    dry_correction = dry_troposphere(tracks["altitude"] - least_range)
    table = tracks[["time", "lat", "lon", "track", "ascending"]].assign(
        altitude=tracks["altitude"] + orbit_error[pass_of_echo],
        window_range=least_range - tracker_lag * mode.gate_width - dry_correction,
        gate_width=mode.gate_width,
        mode=mode.name,
    )
    return Echoes(table.reset_index(drop=True), power)


def _mean_echoes(
    tracks: pd.DataFrame, truth: Truth, mode: Mode, first_return_gate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Echoes without noise, each with its first return at the given gate; and the range of that return, in metres."""
    lit_area = pad(bounds_of(tracks), 1.2 * _REACH)
    facets = Grid.covering(lit_area, mode.facet, crs_of(tracks))
    heights = truth.surface(*facets.nodes()).reshape(facets.shape)

    x = np.array(tracks["x"], float)
    y = np.array(tracks["y"], float)
    viewpoints = _Viewpoints(
        column=(x - facets.x0) / mode.facet,
        row=(y - facets.y0) / mode.facet,
        altitude=np.array(tracks["altitude"], float),
        facet_side=mode.facet / scale_factor(x, y, facets.crs),
        first_return_gate=first_return_gate,
    )

    echo_count = len(tracks)
    binned_power = np.zeros((echo_count, mode.gates * _BINS_PER_GATE))
    least_range = np.empty(echo_count)
    work = partial(_sum_facets, heights, viewpoints, mode.gate_width, binned_power, least_range)
    in_threads(work, echo_count)

    blur = np.hypot(_PULSE_WIDTH, _SASTRUGI / mode.gate_width)  # gates
    blurred = gaussian_filter1d(binned_power, blur * _BINS_PER_GATE, axis=1)
    return blurred[:, ::_BINS_PER_GATE], least_range


@kernel(fastmath=True)
def _sum_facets(
    heights: np.ndarray,
    viewpoints: _Viewpoints,
    gate_width: float,
    binned_power: np.ndarray,
    least_range: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Add each facet's area, times the antenna's gain, to the bin of its range over a round Earth."""
    for echo in range(start, stop):
        column = viewpoints.column[echo]
        row = viewpoints.row[echo]
        altitude = viewpoints.altitude[echo]
        side = viewpoints.facet_side[echo]
        first_return_gate = viewpoints.first_return_gate[echo]

        # The square of facets around nadir, and the squared distances of its columns and rows from nadir.
        reach = int(_REACH / side)
        first_row = int(row) - reach
        first_column = int(column) - reach
        size = 2 * reach + 2
        ranges = np.empty((size, size))
        dx_squared = np.empty(size)
        dy_squared = np.empty(size)
        for k in range(size):
            dx_squared[k] = ((first_column + k - column) * side) ** 2
            dy_squared[k] = ((first_row + k - row) * side) ** 2

        least = np.inf
        for i in range(size):
            for j in range(size):
                height = heights[first_row + i, first_column + j]
                curvature = (1 + altitude / EARTH_RADIUS) * (1 + height / EARTH_RADIUS)
                sideways_squared = curvature * (dx_squared[j] + dy_squared[i])
                ranges[i, j] = np.sqrt((altitude - height) ** 2 + sideways_squared)
                least = min(least, ranges[i, j])

        for i in range(size):
            for j in range(size):
                gate = (ranges[i, j] - least) / gate_width + first_return_gate
                range_bin = int(gate * _BINS_PER_GATE + 0.5)
                if 0 <= range_bin < binned_power.shape[1]:
                    distance_squared = dx_squared[j] + dy_squared[i]
                    gain = np.exp(-8 * np.log(2) * distance_squared / (altitude * _BEAM_WIDTH) ** 2)
                    binned_power[echo, range_bin] += gain * side**2 / gate_width * 1e-6  # the area is in km²
        least_range[echo] = least
