"""What the cells around a cell tell about its error. Fields are (y, x), and NaN where a cell has no value."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_WINDOW = 5  # cells a side
_PRIOR_DEGREES_OF_FREEDOM = 6.0  # the weight of the neighbours' error beside a cell's own


class _Steps(NamedTuple):
    """The differences between each cell and its two neighbours along one axis."""

    from_previous: np.ndarray
    to_next: np.ndarray


def local_median(field: np.ndarray) -> np.ndarray:
    """The median of the 5 × 5 cells around each cell that has a value; of an even count, the upper middle one.

    >>> local_median(np.array([[1, 90, 3, np.nan]])).tolist()
    [[3.0, 3.0, 3.0, nan]]
    """
    has_value = np.isfinite(field)
    padded = np.pad(field, _WINDOW // 2, constant_values=np.nan)
    windows = sliding_window_view(padded, (_WINDOW, _WINDOW))[has_value]
    ranked = np.sort(windows.reshape(-1, _WINDOW**2))  # NaN sorts last
    middle = np.isfinite(ranked).sum(axis=1) // 2

    medians = np.full(field.shape, np.nan)
    medians[has_value] = ranked[np.arange(len(ranked)), middle]
    return medians


def moderation(error: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The factor that draws errors estimated from few degrees of freedom towards those of the cells around them.

    With f degrees of freedom and the neighbours' error s₀, s² becomes (f s² + 6 s₀²) / (f + 6), since a handful of
    passes can agree by chance.
    """
    variance_ratio = (local_median(error) / error) ** 2
    pooled = freedom + _PRIOR_DEGREES_OF_FREEDOM * variance_ratio
    return np.sqrt(pooled / (freedom + _PRIOR_DEGREES_OF_FREEDOM))


def gradient(field: np.ndarray) -> np.ndarray:
    """The change per cell along x and along y, from whichever neighbours have values; 0 where none has.

    >>> gradient(np.array([[1, 2, 5, np.nan]]))[0].tolist()
    [[1.0, 2.0, 3.0, 0.0]]
    """
    slopes = []
    for steps in _steps_along_x_and_y(field):
        neighbours = np.isfinite(steps).sum(axis=0)
        slopes.append(np.nansum(steps, axis=0) / np.maximum(neighbours, 1))
    return np.array(slopes)


def resolution_error(rate: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """How far the rate at a cell's centre may lie from the mean rate where its data are, `offset` cells aside.

    Its variance is |∇r|² d² / 2 + (∇²r / 24)², for a slope of any direction and for the bend across the cell.
    """
    squared_slope = np.sum(gradient(rate) ** 2, axis=0)
    laplacian = np.zeros(rate.shape)
    for steps in _steps_along_x_and_y(rate):
        laplacian += np.nan_to_num(steps.to_next - steps.from_previous)

    variance_from_slope = squared_slope * offset**2 / 2
    variance_from_bend = (laplacian / 24) ** 2
    return np.sqrt(variance_from_slope + variance_from_bend)


def _steps_along_x_and_y(field: np.ndarray) -> tuple[_Steps, _Steps]:
    x_differences = np.diff(field, axis=1, prepend=np.nan, append=np.nan)
    y_differences = np.diff(field, axis=0, prepend=np.nan, append=np.nan)
    along_x = _Steps(from_previous=x_differences[:, :-1], to_next=x_differences[:, 1:])
    along_y = _Steps(from_previous=y_differences[:-1], to_next=y_differences[1:])
    return along_x, along_y
