"""What the cells around a cell tell about its error. Fields are (y, x), and NaN where a cell has no value."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from firnline.change.maps.pass_model import SETTLED_DEGREES_OF_FREEDOM

_WINDOW = 5  # cells a side
_PRIOR_DEGREES_OF_FREEDOM = 6.0  # the weight of the neighbours' error beside a cell's own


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


def median_of_nearest(x: np.ndarray, y: np.ndarray, field: np.ndarray, at: np.ndarray | None = None) -> np.ndarray:
    """As `local_median`, of the 25 nearest values of places that lie on no grid, or far apart on one.

    It is found where the mask `at` holds, and by default where there is a value.
    """
    has_value = np.isfinite(field)
    if at is None:
        at = has_value
    medians = np.full(field.shape, np.nan)
    if has_value.any():
        tree = KDTree(np.column_stack([x[has_value], y[has_value]]))
        ranks = np.arange(min(_WINDOW**2, tree.n)) + 1
        _, nearest = tree.query(np.column_stack([x[at], y[at]]), ranks)
        medians[at] = np.median(field[has_value][nearest], axis=1)
    return medians


def moderation(
    error: np.ndarray, freedom: np.ndarray, median_around: Callable[[np.ndarray], np.ndarray] = local_median
) -> np.ndarray:
    """The factor that draws errors estimated from few degrees of freedom towards those of the cells around them.

    With f degrees of freedom and the neighbours' error s₀, s² becomes (f s² + 6 s₀²) / (f + 6), since a handful of
    passes can agree by chance. The error of very few passes rests on the scatter of their points, and is not lowered.
    """
    variance_ratio = (median_around(error) / error) ** 2
    pooled = freedom + _PRIOR_DEGREES_OF_FREEDOM * variance_ratio
    factor = np.sqrt(pooled / (freedom + _PRIOR_DEGREES_OF_FREEDOM))
    return np.where(freedom < SETTLED_DEGREES_OF_FREEDOM, np.maximum(factor, 1), factor)
