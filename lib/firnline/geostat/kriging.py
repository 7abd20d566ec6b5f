"""Ordinary kriging from the 4 nearest points of each quadrant (Herzfeld, Eqs 8 and 9).

Places are kriged in batches. The place is the last axis of every array, so that one instruction serves several.
"""

from functools import partial
from math import lgamma
from typing import Any, NamedTuple

import numpy as np

from firnline.errors import require_positive
from firnline.geostat.covariance import Covariance
from firnline.kernels import in_threads, kernel
from firnline.numerics.nearest import nearest, search_index

NEIGHBOURS = 16
_BATCH = 248  # places whose systems fit the processor's cache together


class _Data(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    variance: np.ndarray
    track: np.ndarray


class Kriged(NamedTuple):
    """Estimates and their standard errors. NaN where no point is in reach."""

    estimate: np.ndarray
    error: np.ndarray  # of the surface itself: it leaves out the noise that a new measurement would have
    misfit: np.ndarray  # the factor by which `error` was scaled to the scatter of the neighbours
    deviance: np.ndarray  # −2 log of the neighbours' restricted likelihood, but for a constant; 0 without `prior`
    rows: np.ndarray  # (places, 16): the points used, −1 for none. No columns unless `weights` was asked for
    weights: np.ndarray  # their weights, which sum to 1

    @classmethod
    def blank(cls, places: int, weights: bool) -> "Kriged":
        shape = places, NEIGHBOURS if weights else 0
        estimate, error, misfit, deviance = np.full((4, places), np.nan)
        return cls(estimate, error, misfit, deviance, np.full(shape, -1), np.zeros(shape))


def krige(
    x: Any,
    y: Any,
    z: Any,
    at_x: Any,
    at_y: Any,
    covariance: Covariance,
    *,
    radius: float = np.inf,
    variance: Any = None,
    track: Any = None,
    pass_variance: float = 0.0,
    prior: float | None = None,
    leave_out: Any = None,
    quadrants: bool = True,
    weights: bool = False,
) -> Kriged:
    """The surface at (at_x, at_y), from finite values z within `radius` metres.

    `variance` gives each point's own noise, in m², in place of the nugget. The points of one `track` also
    share an error of variance `pass_variance`. `leave_out` names, for each place, a track that it may not use.
    Without `quadrants`, the 16 nearest points serve.

    With `prior`, the model's variance is only a first guess, worth that many points. Each place updates it from its
    own neighbours (a Student-t process), so that errors are larger on rough ice. Estimates do not change.

    >>> kriged = krige([-1000, 1000], [0, 0], [10, 20], [0, 9000], [0, 0], Covariance(1, 4, 5000), radius=3000)
    >>> kriged.estimate.round(6).tolist()
    [15.0, nan]
    """
    require_positive(radius=None if radius == np.inf else radius)
    x, y, z, at_x, at_y = (np.array(values, float).ravel() for values in (x, y, z, at_x, at_y))
    result = Kriged.blank(len(at_x), weights)
    if len(x) == 0:
        return result
    track = np.zeros(len(x), np.int64) if track is None else np.array(track, np.int64)
    data = _Data(x, y, z, _noise(covariance, variance, len(x)), track)
    search = partial(nearest, search_index(x, y), count=NEIGHBOURS, radius=radius, quadrants=quadrants, track=track)
    constants = float(covariance.partial_sill), covariance.slope**2 / 2, float(pass_variance), float(prior or 0)

    def work(start: int, stop: int) -> None:
        for first in range(start, stop, _BATCH):
            batch = slice(first, min(first + _BATCH, stop))
            rows = search(at_x[batch], at_y[batch], leave_out=None if leave_out is None else leave_out[batch])
            if rows.max() >= 0:
                near, lags = _gather(data, rows, at_x[batch], at_y[batch])
                solved, shares = _solve(near, covariance.signal(lags), *constants)
                result.estimate[batch], result.error[batch], result.misfit[batch], result.deviance[batch] = solved
                if weights:
                    result.rows[batch], result.weights[batch] = rows, np.where(rows < 0, 0, shares.T)

    in_threads(work, len(at_x), min_chunk=4 * _BATCH)
    return result


def _noise(covariance: Covariance, variance: Any, count: int) -> np.ndarray:
    """A trace of noise keeps coincident points solvable, and stops the Gaussian model from overshooting wildly."""
    floor = covariance.partial_sill * (1e-6 if covariance.model == "gaussian" else 1e-10)
    return np.maximum(np.full(count, covariance.nugget if variance is None else variance, float), floor)


@kernel(fastmath={"contract"})
def _gather(data: _Data, rows: np.ndarray, at_x: np.ndarray, at_y: np.ndarray) -> tuple[_Data, np.ndarray]:
    """The neighbours, placed relative to their node, and the lags from each to the earlier ones and to the node.

    A missing neighbour has infinite noise, and so no weight.
    """
    places, size = rows.shape
    x, y, z = np.zeros((size, places)), np.zeros((size, places)), np.zeros((size, places))
    variance, track = np.full((size, places), np.inf), np.zeros((size, places), np.int64)
    all_x, all_y, all_z, all_variance, all_track = data
    for i in range(size):
        for p in range(places):
            row = rows[p, i]
            if row >= 0:
                x[i, p], y[i, p], z[i, p] = all_x[row] - at_x[p], all_y[row] - at_y[p], all_z[row]
                variance[i, p], track[i, p] = all_variance[row], all_track[row]
    lags = np.empty((size * (size + 1) // 2, places))
    for i in range(size):
        first = i * (i + 1) // 2
        for j in range(i):
            for p in range(places):
                lags[first + j, p] = np.sqrt((x[i, p] - x[j, p]) ** 2 + (y[i, p] - y[j, p]) ** 2)
        for p in range(places):
            lags[first + i, p] = np.sqrt(x[i, p] ** 2 + y[i, p] ** 2)
    return _Data(x, y, z, variance, track), lags


@kernel(fastmath={"contract"})
def _solve(
    near: _Data, signal: np.ndarray, sill: float, tilt: float, pass_variance: float, prior: float
) -> tuple[np.ndarray, np.ndarray]:
    """Factor the neighbours' covariance K = L Lᵀ row by row, and whiten by L the three vectors that kriging needs.

    They are the covariances to the node, ones, and the heights. `tilt` is the variance of each component of slope.
    """
    x, y, z, variance, track = near
    size, places = x.shape
    lower, white = np.empty((size, size, places)), np.empty((3, size, places))
    for i in range(size):
        first = i * (i + 1) // 2
        for j in range(i + 1):
            entry = lower[i, j]
            for p in range(places):
                entry[p] = signal[first + j, p] if j < i else sill + variance[i, p]
                entry[p] += tilt * (x[i, p] * x[j, p] + y[i, p] * y[j, p])
                entry[p] += pass_variance * (track[i, p] == track[j, p])
            _subtract_products(entry, lower[i], lower[j], j)
            for p in range(places):  # the diagonal is stored inverted; only rounding can take it below the noise
                entry[p] = entry[p] * lower[j, j, p] if j < i else 1 / np.sqrt(max(entry[p], variance[i, p]))
        for p in range(places):
            white[0, i, p], white[1, i, p], white[2, i, p] = signal[first + i, p], 1.0, z[i, p]
        for vector in range(3):
            _subtract_products(white[vector, i], white[vector], lower[i], i)
            for p in range(places):
                white[vector, i, p] *= lower[i, i, p]
    result, weights = _estimates(white, lower, sill, prior)
    for i in range(size - 1, -1, -1):
        for p in range(places):
            weights[i, p] *= lower[i, i, p]
        for j in range(i):
            for p in range(places):
                weights[j, p] -= lower[i, j, p] * weights[i, p]
    return result, weights


@kernel(fastmath={"contract"})
def _subtract_products(entry: np.ndarray, a: np.ndarray, b: np.ndarray, count: int) -> None:
    for k in range(count):
        for p in range(len(entry)):
            entry[p] -= a[k, p] * b[k, p]


@kernel
def _estimates(white: np.ndarray, lower: np.ndarray, sill: float, prior: float) -> tuple[np.ndarray, np.ndarray]:
    """Ordinary kriging is simple kriging about the neighbours' generalised least-squares mean.

    Returns the first four fields of `Kriged`, and the weights that apply to the whitened heights.
    """
    _, size, places = white.shape
    result, weights = np.empty((4, places)), np.empty((size, places))
    for p in range(places):
        precision = total = 0.0
        for i in range(size):
            precision += white[1, i, p] ** 2
            total += white[1, i, p] * white[2, i, p]
        mean = total / precision
        estimate, unexplained, mean_weight, scatter, freedom, determinant = mean, sill, 1.0, 0.0, -1, precision
        for i in range(size):
            link, one = white[0, i, p], white[1, i, p]
            anomaly = white[2, i, p] - mean * one
            estimate += link * anomaly
            unexplained -= link * link
            mean_weight -= link * one
            scatter += anomaly * anomaly
            if lower[i, i, p] > 0:
                freedom, determinant = freedom + 1, determinant / lower[i, i, p] ** 2
        for i in range(size):
            weights[i, p] = white[0, i, p] + white[1, i, p] * mean_weight / precision
        misfit, deviance = _rescaling(scatter, freedom, determinant, prior) if prior else (1.0, 0.0)
        variance = max(unexplained + mean_weight**2 / precision, 0.0) if freedom >= 0 else np.nan
        result[0, p], result[1, p], result[2, p], result[3, p] = estimate, misfit * np.sqrt(variance), misfit, deviance
    return result, weights


@kernel
def _rescaling(scatter: float, freedom: int, determinant: float, prior: float) -> tuple[float, float]:
    """The root of the updated variance factor, and the deviance under the multivariate t distribution."""
    total = prior + freedom
    norm = freedom * np.log(prior) + 2 * (lgamma(prior / 2) - lgamma(total / 2))
    return np.sqrt((prior + scatter) / total), np.log(determinant) + total * np.log1p(scatter / prior) + norm
