"""The experimental semivariogram, plain and residual (Herzfeld, section 3.3.1). Over the n pairs at a lag h:

γ(h) = Σ [z(xᵢ) − z(xᵢ + h)]² / 2n    (Eq. 1, which is also Eq. 3 of Lingle and others)
res(h) = γ(h) − m(h)² / 2             (Eq. 2)
m(h) = Σ [z(xᵢ) − z(xᵢ + h)] / n      (Eq. 3, the drift)
"""

from functools import partial
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from firnline.errors import require_positive
from firnline.kernels import in_threads, kernel
from firnline.numerics.neighbours import Index, build_index, rows_near, run_near

# The columns of `lag_sums`. A pair's heights differ by dz, and (east, north) is the unit vector between them.
PAIRS = 0
SUM_LAG = 1
SUM_DZ_SQUARED = 2
SUM_EAST_DZ = 3
_SUM_NORTH_DZ = 4
_SUM_EAST_EAST = 5
_SUM_EAST_NORTH = 6
_SUM_NORTH_NORTH = 7
_COLUMN_COUNT = 8

_COPIES = 4  # of the sums, in the kernel; a power of two


def semivariogram(
    x: Any, y: Any, z: Any, step: float, max_lag: float, *, residual: bool = False, max_pairs: float = np.inf
) -> pd.DataFrame:
    """γ = Σ (z_i − z_j)² / 2n over the n pairs in each class of lags, p · step ± step / 2, up to `max_lag`.

    A row a class that has pairs, indexed by p: their mean `lag`, their number `pairs`, and `semivariance`.
    Where there would be more than about `max_pairs`, only every n-th point looks for partners.

    `residual` adds the column γ − m² / 2, where m is the mean difference at that lag. In the plane m varies
    with direction, as a cosine; along a line this is Herzfeld's Eq. 2 exactly.

    >>> semivariogram([0, 1, 2, 3], [0, 0, 0, 0], [0, 2, 4, 6], step=1, max_lag=2, residual=True).round(9)
       lag  pairs  semivariance  residual
    1  1.0      3           2.0       0.0
    2  2.0      2           8.0       0.0
    """
    require_positive(step=step, max_lag=max_lag)
    last_class = int(max_lag / step + 1e-9)  # rounding must not lose a class that lies at max_lag exactly
    sums = lag_sums(x, y, z, step, last_class + 1, residual=residual, max_pairs=max_pairs)

    filled_classes = np.flatnonzero(sums[:, PAIRS])
    sums = sums[filled_classes]
    pairs = sums[:, PAIRS]
    squares = sums[:, SUM_DZ_SQUARED]
    table = {
        "lag": sums[:, SUM_LAG] / pairs,
        "pairs": pairs.astype(int),
        "semivariance": squares / (2 * pairs),  # Eq. 1
    }
    if residual:
        residual_squares = np.maximum(squares - _drift_squares(sums), 0)
        table["residual"] = residual_squares / (2 * pairs)  # Eq. 2
    return pd.DataFrame(table, filled_classes, copy=False)


def _drift_squares(sums: np.ndarray) -> np.ndarray:
    """The part of each class's Σ dz² that a mean difference, varying as the cosine of direction, explains.

    It is the regression of dz on the pairs' unit vectors. Along a line it comes to n m², with the m of Eq. 3.
    """
    moments = sums[:, [SUM_EAST_DZ, _SUM_NORTH_DZ]]
    products = sums[:, [_SUM_EAST_EAST, _SUM_EAST_NORTH, _SUM_EAST_NORTH, _SUM_NORTH_NORTH]]
    normal_matrices = products.reshape(-1, 2, 2)
    inverses = np.linalg.pinv(normal_matrices, rtol=1e-9, hermitian=True)  # singular along a line
    return np.einsum("pi,pij,pj->p", moments, inverses, moments)


def lag_sums(
    x: Any,
    y: Any,
    z: Any,
    step: float,
    classes: int,
    *,
    residual: bool = False,
    max_pairs: float = np.inf,
    limit: Any = np.inf,
) -> np.ndarray:
    """For each class: the number of pairs, Σ lag and Σ dz²; with `residual`, five sums for the drift follow.

    Class p holds the lags p · step ± step / 2. Pairs whose dz² is past `limit`, one value or one a class, are left out.
    """
    reach = (classes - 0.5) * step
    index = build_index(x, y, reach / 4)
    z_in_index_order = np.asarray(z, float)[index.order]

    stride = 1
    if max_pairs != np.inf:
        stride += int(_pair_count(index, reach) / max_pairs)
    origin_count = ceil(len(index.x) / stride)

    limits = np.full(classes + 1, np.inf)  # one class more takes the pairs that are too far apart
    limits[:classes] = limit

    work = partial(_sum_pairs, index, z_in_index_order, float(step), limits, residual, stride)
    sums_by_thread_and_copy = in_threads(work, origin_count, min_chunk=2000)
    sums = np.sum(sums_by_thread_and_copy, axis=(0, 1))
    return sums[:classes]


@kernel
def _pair_count(index: Index, reach: float) -> float:
    """Roughly how many pairs lie within `reach`, from the cells around some hundreds of the points."""
    stride = len(index.x) // 500 + 1
    candidates = 0
    for i in range(0, len(index.x), stride):
        first_row, stop_row = rows_near(index, index.y[i], reach)
        for row in range(first_row, stop_row):
            first, stop = run_near(index, row, index.x[i], reach)
            candidates += stop - first
    # Each pair is seen from both ends, and the circle fills about two thirds of the cells searched.
    return candidates * stride / 3


@kernel(fastmath={"contract", "arcp"})
def _sum_pairs(
    index: Index, z: np.ndarray, step: float, limits: np.ndarray, residual: bool, stride: int, start: int, stop: int
) -> np.ndarray:
    """Each entry pairs with the entries after it, so every pair counts once.

    Lags are found for a whole run first, in vector instructions. Successive pairs then add to four separate copies
    of the sums, so that none waits for the one before.
    """
    too_far = len(limits) - 1  # the last class
    reach = (too_far - 0.5) * step
    sums = np.zeros((_COPIES, too_far + 1, _COLUMN_COUNT))
    lags = np.empty(len(z))
    classes = np.empty(len(z), np.uint32)

    for i in range(start * stride, stop * stride, stride):
        origin_x = index.x[i]
        origin_y = index.y[i]
        origin_z = z[i]
        own_row, _ = rows_near(index, origin_y, 0.0)
        _, stop_row = rows_near(index, origin_y, reach)
        for row in range(own_row, stop_row):
            distance_to_row = max(index.bottom + row * index.cell - origin_y, 0.0)
            half_chord = np.sqrt(max(reach**2 - distance_to_row**2, 0.0))
            first, end = run_near(index, row, origin_x, half_chord)
            run = slice(max(first, i + 1), end)
            run_x = index.x[run]
            run_y = index.y[run]
            run_z = z[run]

            for j in range(len(run_z)):
                dx = run_x[j] - origin_x
                dy = run_y[j] - origin_y
                lags[j] = np.sqrt(dx**2 + dy**2)
                classes[j] = np.int32(min(lags[j] / step + 0.5, too_far))

            for j in range(len(run_z)):
                copy = j & (_COPIES - 1)
                lag_class = classes[j]
                lag = lags[j]
                dz = run_z[j] - origin_z
                if dz * dz <= limits[lag_class]:
                    sums[copy, lag_class, PAIRS] += 1
                    sums[copy, lag_class, SUM_LAG] += lag
                    sums[copy, lag_class, SUM_DZ_SQUARED] += dz * dz
                    if residual and lag > 0:
                        east = (run_x[j] - origin_x) / lag
                        north = (run_y[j] - origin_y) / lag
                        sums[copy, lag_class, SUM_EAST_DZ] += east * dz
                        sums[copy, lag_class, _SUM_NORTH_DZ] += north * dz
                        sums[copy, lag_class, _SUM_EAST_EAST] += east * east
                        sums[copy, lag_class, _SUM_EAST_NORTH] += east * north
                        sums[copy, lag_class, _SUM_NORTH_NORTH] += north * north
    return sums
