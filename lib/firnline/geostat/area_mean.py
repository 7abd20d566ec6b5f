"""The error of a mean over grid cells whose errors are correlated in space."""

from collections.abc import Callable

import numpy as np
from scipy import fft


def area_mean_error(
    weights: np.ndarray, errors: np.ndarray, spacing: float, correlation: Callable[[np.ndarray], np.ndarray]
) -> float:
    """The standard error of the weighted mean of a (y, x) field: √(Σᵢ Σⱼ wᵢ σᵢ wⱼ σⱼ ρ(dᵢⱼ)) / Σ wᵢ.

    `weights` are cell areas, 0 outside the outline; `errors` are each cell's σ; `correlation` gives ρ at distances
    in metres. Cells with no finite error are left out. The double sum is exact, and by FFT costs n log n.

    >>> cells = np.ones((10, 10))
    >>> round(area_mean_error(cells, 2 * cells, 1000, lambda distance: distance == 0), 6)
    0.2
    >>> round(area_mean_error(cells, 2 * cells, 1000, np.ones_like), 6)
    2.0
    """
    used = (weights > 0) & np.isfinite(errors)
    if not used.any():
        return np.nan
    weighted_errors = np.where(used, weights * errors, 0.0)

    rows, columns = np.nonzero(used)
    used_rows = slice(rows.min(), rows.max() + 1)
    used_columns = slice(columns.min(), columns.max() + 1)
    variance = sum_variance(weighted_errors[used_rows, used_columns], spacing, correlation)
    return float(np.sqrt(variance) / weights[used].sum())


def sum_variance(weights: np.ndarray, spacing: float, covariance: Callable[[np.ndarray], np.ndarray]) -> float:
    """Σᵢ Σⱼ wᵢ wⱼ C(dᵢⱼ): the variance of a weighted sum of a stationary field's values on a (y, x) grid.

    `spacing` is the grid's, and `covariance` gives C at distances, both in metres.
    """
    # Padding to twice the size keeps the transform's wrap-around from pairing opposite edges.
    padded_shape = [fft.next_fast_len(2 * size - 1, real=True) for size in weights.shape]
    power_spectrum = np.abs(fft.rfft2(weights, padded_shape)) ** 2
    weight_products = fft.irfft2(power_spectrum, padded_shape)  # Σ wᵢ wⱼ at each offset j − i

    dy = spacing * _wrapped_offsets(padded_shape[0])
    dx = spacing * _wrapped_offsets(padded_shape[1])
    distance = np.hypot(dy[:, None], dx)
    variance = float(np.sum(weight_products * covariance(distance)))
    return max(variance, 0.0)


def _wrapped_offsets(size: int) -> np.ndarray:
    """How many cells each position of a periodic axis lies from the first."""
    position = np.arange(size)
    return np.minimum(position, size - position)
