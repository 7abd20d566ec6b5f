"""Measures of spread that outliers do not move, and the edit that rests on them.

The edit that is iterated with a fit is `least_squares.edited_fit`.
"""

from typing import Any

import numpy as np
import pandas as pd

from firnline.kernels import kernel, unsigned_range

MAD_TO_SIGMA = 1.4826
"""The standard deviation of Gaussian values over their median absolute deviation."""


def robust_spread(values: Any) -> float:
    """1.4826 times the median absolute deviation: the standard deviation, for Gaussian values. Skips NaN.

    >>> round(robust_spread([1, 2, 3, 4, 9000]), 2)
    1.48
    """
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if values.size == 0:
        return np.nan
    deviation = np.abs(values - np.median(values))
    return float(MAD_TO_SIGMA * np.median(deviation))


def spread_by_group(residual: Any, group: Any) -> np.ndarray:
    """For each residual, the robust spread about zero of the residuals in its group. Skips NaN.

    >>> spread_by_group([1, -1, 90, 10], [0, 0, 0, 1]).round(2).tolist()
    [1.48, 1.48, 1.48, 14.83]
    """
    size = pd.Series(np.abs(np.asarray(residual, float)))
    usual_size = size.groupby(np.asarray(group)).transform("median")
    return MAD_TO_SIGMA * usual_size.to_numpy()


def is_outlier(residual: Any, spread: Any, sigmas: float, floor: float = 0.0) -> np.ndarray:
    """The σ edit: which residuals are larger than both `sigmas` times `spread` and `floor`.

    Where the residual or the spread is NaN nothing can be judged, and the answer is no.

    >>> is_outlier([1, -4, np.nan], 1.0, sigmas=3).tolist()
    [False, True, False]
    """
    limit = np.maximum(sigmas * np.asarray(spread), floor)
    return np.abs(np.asarray(residual)) > limit


@kernel
def spread_about_zero(residual: np.ndarray) -> float:
    """The robust spread of finite residuals from a fit, for use in kernels. NaN of none."""
    return MAD_TO_SIGMA * median(np.abs(residual))


@kernel
def median(values: np.ndarray) -> float:
    """The upper middle value; NaN of none. It compiles far sooner than numpy's.

    >>> median(np.array([4.0, 1, 1, 9, 1, 7]))
    4.0
    """
    return median_in_place(values.copy(), len(values))


@kernel
def median_in_place(values: np.ndarray, count: int) -> float:
    """That of the first `count` values, which it reorders, by Hoare's selection."""
    if count == 0:
        return np.nan
    middle = count // 2
    low = 0
    high = count
    while high - low > 1:
        pivot = values[low + (high - low) * 3 // 8]  # the very middle of sizes along a slope would be their least
        split = _smaller_first(values, low, high, pivot)
        if split == low:  # the pivot is the least value, and may be there many times
            split = _smaller_first(values, low, high, np.nextafter(pivot, np.inf))
            if middle < split or split == low:
                return pivot
        if middle < split:
            high = split
        else:
            low = split
    return values[middle]


@kernel(inline="always")
def _smaller_first(values: np.ndarray, low: int, high: int, limit: float) -> int:
    """Move the values below the limit to the front of this range, and return where the others start.

    Every value is swapped, since a branch that goes either way at random costs more.
    """
    split = np.uint64(low)
    for place in unsigned_range(low, high):
        value = values[place]
        values[place] = values[split]
        values[split] = value
        split += np.uint64(value < limit)
    return int(np.int64(split))
