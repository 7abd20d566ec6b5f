"""How the surface varies across a line, judged from how it varies along it.

The semivariogram of height is γ(d) = ½ s² d² + Σ aₖ d² / (d² + Lₖ²): a plane of unknown slope, and relief at fixed
scales Lₖ. The amplitudes aₖ and the noise are fitted to second differences along the tracks, which a plane leaves out.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from firnline.change.repeat_track.profiles import blocks
from firnline.kernels import kernel

SCALES = np.array([40.0, 100.0, 250.0, 600.0, 1500.0, 4000.0])  # m

POOLED_BLOCKS = 2
"""The blocks to either side that help to measure relief as long as a block."""

_LAG_CLASSES = 16  # each twice as long as the last, from one metre up
_EVEN = 0.1  # the two halves of a second difference may differ by this share
_SHORT_LAG = 0.1  # share of a block, under which its own points are enough
_NEIGHBOUR_WEIGHT = 0.01  # at such lags, so that a block with few points still has a value
_LEAST_NOISE = 0.01  # m
_UNMEASURED_NOISE = 1.0  # m
_UNMEASURED_SLOPE = 0.1


class Relief(NamedTuple):
    """For each block of a line."""

    block: np.ndarray  # sorted keys
    amplitudes: np.ndarray  # m², a column for each of the SCALES
    slope_variance: np.ndarray
    noise_variance: np.ndarray  # m²


def measure_relief(profiles: pd.DataFrame, wanted: np.ndarray, block_length: float, longest_lag: float) -> Relief:
    """The relief of the `wanted` blocks, at lags up to `longest_lag`."""
    keys, block = np.unique(np.append(blocks(profiles, block_length), wanted), return_inverse=True)
    sums = np.zeros((len(keys) + 1, _LAG_CLASSES, 4))
    run = np.array(profiles["run"])
    _sum_differences(block, run, np.array(profiles["distance"]), np.array(profiles["h"]), longest_lag, sums)

    wanted = np.unique(wanted)
    is_short = 2.0 ** np.arange(_LAG_CLASSES) < _SHORT_LAG * block_length
    pooled = np.zeros((len(wanted), _LAG_CLASSES, 4))
    for shift in range(-POOLED_BLOCKS, POOLED_BLOCKS + 1):
        neighbour = pd.Index(keys).get_indexer(wanted + shift)  # −1, the empty last row, where there is none
        weight = np.where(is_short, _NEIGHBOUR_WEIGHT, 0.5) ** abs(shift)
        pooled += weight[:, None] * sums[neighbour]

    fitted = np.array([_fit(block_sums) for block_sums in pooled])
    return Relief(wanted, amplitudes=fitted[:, 2:], slope_variance=fitted[:, 0], noise_variance=fitted[:, 1])


@kernel
def _sum_differences(
    block: np.ndarray, run: np.ndarray, distance: np.ndarray, h: np.ndarray, longest_lag: float, sums: np.ndarray
) -> None:
    """Add up, by block and class of lag: the count, the lag, the squared second difference and the squared slope."""
    for row in range(len(h)):
        apart = 1
        while apart <= row < len(h) - apart and run[row - apart] == run[row + apart]:
            behind = distance[row] - distance[row - apart]
            ahead = distance[row + apart] - distance[row]
            lag = (behind + ahead) / 2
            if lag > longest_lag:
                break
            if abs(ahead - behind) <= 2 * _EVEN * lag:
                slope = (h[row + apart] - h[row - apart]) / (2 * lag)
                second_difference = 2 * (h[row - apart] + slope * behind - h[row])
                lag_class = min(int(np.log2(max(lag, 1.0)) + 0.5), _LAG_CLASSES - 1)
                sums[block[row], lag_class, 0] += 1
                sums[block[row], lag_class, 1] += lag
                sums[block[row], lag_class, 2] += second_difference**2
                sums[block[row], lag_class, 3] += slope**2
            apart *= 2


def _fit(sums: np.ndarray) -> np.ndarray:
    """The slope variance, the noise variance and the amplitudes of one block."""
    sums = sums[sums[:, 0] > 0]
    if len(sums) == 0:
        return np.append([_UNMEASURED_SLOPE**2, _UNMEASURED_NOISE**2], np.zeros(len(SCALES)))
    count = sums[:, 0]
    lag, variance, slope_variance = (sums[:, 1:] / count[:, None]).T
    variance = np.maximum(variance, 6 * _LEAST_NOISE**2)

    # A second difference has the variance 8 γ(d) − 2 γ(2d). Relief much shorter than a step is seen as noise.
    squared = (lag[:, None] / SCALES) ** 2
    by_scale = 8 * squared / (1 + squared) - 8 * squared / (1 + 4 * squared)
    by_scale[:, lag[0] > SCALES] = 0
    design = np.column_stack([np.full(len(lag), 6.0), by_scale])
    weight = np.sqrt(np.minimum(count / count.max(), 0.25))
    amplitudes = nnls(design * (weight / variance)[:, None], weight, maxiter=200)[0]
    amplitudes[0] = max(amplitudes[0], _LEAST_NOISE**2)
    return np.append(slope_variance[len(lag) // 2], amplitudes)


@kernel
def relief_covariance(offset: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """For each place, the covariance of the relief at its offsets less the relief at offset 0."""
    places, count = offset.shape
    covariance = np.empty((places, count, count))
    from_centre = np.empty(count)
    for place in range(places):
        for row in range(count):
            from_centre[row] = _semivariance(offset[place, row], amplitudes[place])
            for column in range(row + 1):
                between = _semivariance(offset[place, row] - offset[place, column], amplitudes[place])
                covariance[place, row, column] = from_centre[row] + from_centre[column] - between
                covariance[place, column, row] = covariance[place, row, column]
    return covariance


@kernel
def _semivariance(lag: float, amplitudes: np.ndarray) -> float:
    total = 0.0
    for scale in range(len(SCALES)):
        total += amplitudes[scale] * lag**2 / (lag**2 + SCALES[scale] ** 2)
    return total
