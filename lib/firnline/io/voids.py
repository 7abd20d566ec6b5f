"""Values that mean no data in a raster, even where its file does not say so."""

import numpy as np

USUAL_FILLS = (-9999, -32767, -32768, -99999, -(2**31) + 1, -(2**31))

_SMALLEST_HUGE_FILL = 1e30
"""Larger values are the extremes of single precision, or netCDF's default fill."""

_NEAR = 500
"""In an image that truly reaches a fill value, whole numbers this close to it are more common than itself."""


def untagged_voids(stored: np.ndarray) -> np.ndarray:
    """Which values of a raster of any kind, as stored and before any scaling, are no data.

    A usual fill value counts only if it stands apart from the others, so an image that spans its type's whole range
    loses nothing. Zero and the top of an integer type never count: they are classes, or saturated pixels.

    >>> untagged_voids(np.array([1500, -32767, 65535, 0])).tolist()
    [False, True, False, False]
    >>> untagged_voids(np.array([-32768, -32700, -32650])).tolist()
    [False, False, False]
    """
    is_void = ~(np.abs(stored, dtype=np.result_type(stored, np.float32)) < _SMALLEST_HUGE_FILL)
    low_values = stored[stored < max(USUAL_FILLS) + _NEAR].astype(float)
    is_fill = np.isin(low_values, USUAL_FILLS)
    whole_numbers = low_values[~is_fill & (low_values == np.rint(low_values))]
    for fill, count in zip(*np.unique(low_values[is_fill], return_counts=True), strict=True):
        near_count = np.count_nonzero(np.abs(whole_numbers - fill) <= _NEAR)
        if count > near_count:
            is_void |= stored == fill
    return is_void
