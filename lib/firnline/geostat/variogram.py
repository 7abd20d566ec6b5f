"""The experimental semivariogram, plain and residual (Herzfeld, Eqs 1 to 3), and the fit of a model to it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar, nnls

from firnline.errors import UnsuitedInput, require_positive
from firnline.geostat.covariance import Covariance, Model
from firnline.kernels import in_threads, kernel
from firnline.numerics.neighbours import Index, build_index, rows_near, run_near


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
    sums = lag_sums(x, y, z, step, int(max_lag / step + 1e-9) + 1, residual=residual, max_pairs=max_pairs)
    classes = np.flatnonzero(sums[:, 0])
    pairs, lags, squares = sums[classes, :3].T
    table = {"lag": lags / pairs, "pairs": pairs.astype(int), "semivariance": squares / (2 * pairs)}
    if residual:
        table["residual"] = np.maximum(squares - _drift_squares(sums[classes]), 0) / (2 * pairs)
    return pd.DataFrame(table, classes, copy=False)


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

    Pairs whose dz² is past `limit`, one value or one a class, are left out.
    """
    reach = (classes - 0.5) * step
    index = build_index(x, y, reach / 4)
    stride = 1 if max_pairs == np.inf else int(_pair_count(index, reach) / max_pairs) + 1
    z, limits = np.asarray(z, float)[index.order], np.append(np.full(classes, limit, float), np.inf)
    work = partial(_sum_pairs, index, z, float(step), limits, residual, stride)
    return np.sum(in_threads(work, -(-len(index.x) // stride), min_chunk=2000), axis=(0, 1))[:classes]


@kernel
def _pair_count(index: Index, reach: float) -> float:
    """Roughly how many pairs lie within `reach`, from the cells around some hundreds of the points."""
    count, stride = 0, len(index.x) // 500 + 1
    for i in range(0, len(index.x), stride):
        low, high = rows_near(index, index.y[i], reach)
        for row in range(low, high):
            first, stop = run_near(index, row, index.x[i], reach)
            count += stop - first
    return count * stride / 3


@kernel(fastmath={"contract", "arcp"})
def _sum_pairs(
    index: Index, z: np.ndarray, step: float, limits: np.ndarray, residual: bool, stride: int, start: int, stop: int
) -> np.ndarray:
    """Each entry pairs with the entries after it, so every pair counts once.

    Lags are found for a whole run first, in vector instructions. Successive pairs then add to four separate copies
    of the sums, so that none waits for the one before.
    """
    beyond, reach = len(limits) - 1, (len(limits) - 1.5) * step  # the last class takes what is too far
    sums, lags, classes = np.zeros((4, beyond + 1, 8)), np.empty(len(z)), np.empty(len(z), np.uint32)
    for i in range(start * stride, stop * stride, stride):
        x0, y0, z0 = index.x[i], index.y[i], z[i]
        for row in range(rows_near(index, y0, 0.0)[0], rows_near(index, y0, reach)[1]):
            below = max(index.bottom + row * index.cell - y0, 0.0)
            first, end = run_near(index, row, x0, np.sqrt(max(reach**2 - below**2, 0.0)))
            run = slice(max(first, i + 1), end)
            xs, ys, zs = index.x[run], index.y[run], z[run]
            for j in range(len(zs)):
                lags[j] = np.sqrt((xs[j] - x0) ** 2 + (ys[j] - y0) ** 2)
                classes[j] = np.int32(min(lags[j] / step + 0.5, beyond))
            for j in range(len(zs)):
                copy, p, lag, dz = j & 3, classes[j], lags[j], zs[j] - z0
                if dz * dz <= limits[p]:
                    sums[copy, p, 0] += 1
                    sums[copy, p, 1] += lag
                    sums[copy, p, 2] += dz * dz
                    if residual and lag > 0:
                        east, north = (xs[j] - x0) / lag, (ys[j] - y0) / lag
                        for k, term in enumerate((east * dz, north * dz, east * east, east * north, north * north)):
                            sums[copy, p, 3 + k] += term
    return sums


def _drift_squares(sums: np.ndarray) -> np.ndarray:
    """The part of each class's Σ dz² that a mean difference, varying as the cosine of direction, explains."""
    moments, normal = sums[:, 3:5], sums[:, [5, 6, 6, 7]].reshape(-1, 2, 2)
    return np.einsum("pi,pij,pj->p", moments, np.linalg.pinv(normal, rtol=1e-9, hermitian=True), moments)


def fit_covariance(
    variogram: pd.DataFrame,
    model: Model = "gaussian",
    *,
    nugget: float | None = None,
    partial_sill: float | None = None,
    practical_range: float | None = None,
    slope: float | None = 0.0,
) -> Covariance:
    """The model nearest to a table from `semivariogram`. Parameters that are None are fitted, the others held.

    Misfits are relative, and each octave of lags counts alike: the short ones set the error on a track, the long
    ones the error between tracks. A class of under some 200 pairs counts less.
    """
    require_positive(practical_range=practical_range, partial_sill=partial_sill)
    lag, gamma = variogram["lag"].to_numpy(), variogram["semivariance"].to_numpy()
    if len(lag) < 3:
        raise UnsuitedInput(f"the points have pairs at only {len(lag)} lags, too few to fit a variogram")
    floor = max(1e-9 * gamma.max(), 1e-12)
    precision = 1 / (1 + 200 / variogram["pairs"].to_numpy())
    weight = np.sqrt(precision / np.maximum(lag, lag[1])) / np.maximum(gamma, floor)
    given = np.array([nugget, partial_sill, slope and slope**2], float)
    free = np.isnan(given)

    def fit(log_range: float) -> tuple[float, np.ndarray]:
        """The misfit at one range, and the nugget, partial sill and squared slope that give it."""
        shape = Covariance(0, 1, np.exp(log_range), model).semivariance(lag)
        design, values = np.column_stack([np.ones_like(lag), shape, lag**2 / 4]), np.nan_to_num(given)
        if free.any():
            values[free] = nnls(design[:, free] * weight[:, None], (gamma - design @ values) * weight)[0]
        return float(np.linalg.norm((gamma - design @ values) * weight)), values

    if practical_range is None:
        longest = lag[-1] * (2 if slope is None else 10)  # a longer range could not be told from a slope
        practical_range = float(np.exp(_minimum(lambda trial: fit(trial)[0], np.log(2 * lag[1]), np.log(longest))))
    nugget, partial_sill, squared_slope = map(float, fit(np.log(practical_range))[1])
    return Covariance(nugget, max(partial_sill, floor), practical_range, model, squared_slope**0.5)


def _minimum(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function with several dips is least: a scan, then a search around its best value."""
    trials = np.linspace(low, high, 40)
    best = int(np.argmin([function(trial) for trial in trials]))
    return minimize_scalar(function, bounds=trials[np.clip([best - 1, best + 1], 0, 39)], method="bounded").x
