"""What the cells around a cell tell about its error. Fields are (y, x), and NaN where a cell has no value."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_PRIOR_FREEDOM = 6.0


def local_median(field: np.ndarray) -> np.ndarray:
    """The median of the 5 × 5 cells around each cell that has a value.

    >>> local_median(np.array([[1, 90, 3, np.nan]])).tolist()
    [[3.0, 3.0, 3.0, nan]]
    """
    known, result = np.isfinite(field), np.full(field.shape, np.nan)
    windows = sliding_window_view(np.pad(field, 2, constant_values=np.nan), (5, 5))[known]
    ranked = np.sort(windows.reshape(-1, 25))  # NaN sorts last
    result[known] = ranked[np.arange(len(ranked)), np.isfinite(ranked).sum(axis=1) // 2]
    return result


def moderation(error: np.ndarray, freedom: np.ndarray) -> np.ndarray:
    """The factor that draws errors estimated from few degrees of freedom towards those of the cells around them.

    s² becomes (f s² + 6 s₀²) / (f + 6), since a handful of passes can agree by chance.
    """
    return np.sqrt((freedom + _PRIOR_FREEDOM * (local_median(error) / error) ** 2) / (freedom + _PRIOR_FREEDOM))


def gradient(field: np.ndarray) -> np.ndarray:
    """The change per cell along x and along y, from whichever neighbours have values; 0 where none has.

    >>> gradient(np.array([[1, 2, 5, np.nan]]))[0].tolist()
    [[1.0, 2.0, 3.0, 0.0]]
    """
    steps = _steps(field)
    return np.nansum(steps, axis=1) / np.maximum(np.isfinite(steps).sum(axis=1), 1)


def resolution_error(rate: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """How far the rate at a cell's centre may lie from the mean rate where its data are, `offset` cells aside.

    Its variance is |∇r|² d² / 2 + (∇²r / 24)², for a slope of any direction and for the bend across the cell.
    """
    steps = _steps(rate)
    bend = np.nansum(steps[:, 1] - steps[:, 0], axis=0)
    return np.sqrt(np.sum(gradient(rate) ** 2, axis=0) * offset**2 / 2 + (bend / 24) ** 2)


def _steps(field: np.ndarray) -> np.ndarray:
    """Along x and along y, the step from the cell before and the step to the cell after."""
    x, y = (np.diff(field, axis=axis, prepend=np.nan, append=np.nan) for axis in (1, 0))
    return np.array([[x[:, :-1], x[:, 1:]], [y[:-1], y[1:]]])
