"""Functions of `firnline.change.neighbourhood` that the library no longer uses.

Fields are (y, x), and NaN where a cell has no value.
"""

import numpy as np


def gradient(field: np.ndarray) -> np.ndarray:
    """The change per cell along x and along y, from whichever neighbours have values; 0 where none has.

    >>> gradient(np.array([[1, 2, 5, np.nan]]))[0].tolist()
    [[1.0, 2.0, 3.0, 0.0]]
    """
    steps = _steps(field)
    step_count = np.isfinite(steps).sum(axis=1)
    return np.nansum(steps, axis=1) / np.maximum(step_count, 1)


def resolution_error(rate: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """How far the rate at a cell's centre may lie from the mean rate where its data are, `offset` cells aside.

    Its variance is |∇r|² d² / 2 + (∇²r / 24)², for a slope of any direction and for the bend across the cell.
    """
    steps = _steps(rate)
    bend = np.nansum(steps[:, 1] - steps[:, 0], axis=0)
    squared_slope = np.sum(gradient(rate) ** 2, axis=0)
    return np.sqrt(squared_slope * offset**2 / 2 + (bend / 24) ** 2)


def _steps(field: np.ndarray) -> np.ndarray:
    """Along x and along y, the step from the cell before and the step to the cell after."""
    along_x = np.diff(field, axis=1, prepend=np.nan, append=np.nan)
    along_y = np.diff(field, axis=0, prepend=np.nan, append=np.nan)
    return np.array([[along_x[:, :-1], along_x[:, 1:]], [along_y[:-1], along_y[1:]]])
