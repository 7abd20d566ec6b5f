"""Measures of spread that outliers do not move."""

from typing import Any

import numpy as np


def robust_spread(values: Any) -> float:
    """1.4826 times the median absolute deviation: the standard deviation, for Gaussian values. Skips NaN.

    >>> round(robust_spread([1, 2, 3, 4, 9000]), 2)
    1.48
    """
    values = np.asarray(values, float)
    values = values[np.isfinite(values)]
    if values.size == 0:
        return np.nan
    return float(1.4826 * np.median(np.abs(values - np.median(values))))
