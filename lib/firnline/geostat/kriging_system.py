"""The ordinary kriging system, solved for a batch of nodes at once.

Herzfeld gives the estimate and the condition on its weights, and cites the system that joins them:

    z* = Σ αᵢ zᵢ    (Eq. 8)
    Σ αᵢ = 1        (Eq. 9)
    K α + μ 1 = k

K is the covariance among the neighbours, k is their covariance with the node, and μ is Lagrange's multiplier. Both
K and k come from the model of Eq. 4, as the sill less γ. Let K = L Lᵀ, and *whiten* a vector by multiplying it by
L⁻¹: u = L⁻¹ k, v = L⁻¹ 1 and w = L⁻¹ z. Then

    mean = v·w / v·v                                  the neighbours' generalised least-squares mean
    z* = mean + u·(w − mean v)                        Eq. 8: simple kriging about that mean
    α = L⁻ᵀ (u + v (1 − u·v) / v·v)                   which meets Eq. 9
    error² = C1 − u·u + (1 − u·v)² / v·v

The node is the last axis of every array, and the innermost loop, so that one instruction serves several nodes. That,
and the determinant that the likelihood needs, is why the factorisation is written out here and not left to LAPACK.
"""

from math import lgamma
from typing import NamedTuple

import numpy as np

from firnline.kernels import kernel

# The rows of the array of whitened vectors: u, v and w above.
_TO_NODE = 0
_ONES = 1
_HEIGHTS = 2


class Measurements(NamedTuple):
    """All points, as flat arrays; or the neighbours of a batch of nodes, as (neighbour, node) arrays."""

    x: np.ndarray  # m
    y: np.ndarray
    z: np.ndarray
    variance: np.ndarray  # m², of each one's own noise
    track: np.ndarray


class Variances(NamedTuple):
    """The parts of the model that do not depend on the lag."""

    surface: float  # m², the partial sill C1
    slope: float  # of each component of the regional slope
    pass_offset: float  # m², of the error that the points of one track share
    prior: float  # the points that the model's variance is worth; 0 takes it as known


class Solution(NamedTuple):
    """The fields of `Kriged` for one batch."""

    estimate: np.ndarray
    error: np.ndarray
    misfit: np.ndarray
    deviance: np.ndarray
    weights: np.ndarray  # (neighbour, node)


@kernel(fastmath={"contract"})
def gather_neighbours(
    points: Measurements, rows: np.ndarray, node_x: np.ndarray, node_y: np.ndarray
) -> tuple[Measurements, np.ndarray]:
    """The neighbours, placed relative to their node, and the lags from each to the earlier ones and to the node.

    The lags are a packed lower triangle, with the lag to the node on its diagonal. A missing neighbour, whose row is
    −1, has infinite noise, and so no weight.
    """
    node_count, neighbour_count = rows.shape
    shape = (neighbour_count, node_count)
    x = np.zeros(shape)
    y = np.zeros(shape)
    z = np.zeros(shape)
    variance = np.full(shape, np.inf)
    track = np.zeros(shape, np.int64)
    all_x, all_y, all_z, all_variance, all_track = points
    for i in range(neighbour_count):
        for node in range(node_count):
            row = rows[node, i]
            if row >= 0:
                x[i, node] = all_x[row] - node_x[node]
                y[i, node] = all_y[row] - node_y[node]
                z[i, node] = all_z[row]
                variance[i, node] = all_variance[row]
                track[i, node] = all_track[row]

    lags = np.empty((_row_start(neighbour_count), node_count))
    for i in range(neighbour_count):
        row_start = _row_start(i)
        for j in range(i):
            for node in range(node_count):
                dx = x[i, node] - x[j, node]
                dy = y[i, node] - y[j, node]
                lags[row_start + j, node] = np.sqrt(dx**2 + dy**2)
        for node in range(node_count):
            lags[row_start + i, node] = np.sqrt(x[i, node] ** 2 + y[i, node] ** 2)
    return Measurements(x, y, z, variance, track), lags


@kernel(inline="always")
def _row_start(row: int) -> int:
    """Where a row begins in a packed lower triangle."""
    return row * (row + 1) // 2


@kernel(fastmath={"contract"})
def solve_batch(neighbours: Measurements, signal: np.ndarray, variances: Variances) -> Solution:
    """Krige each node from its neighbours. `signal` is the surface's covariance at the lags of `gather_neighbours`."""
    neighbour_count, node_count = neighbours.x.shape
    lower = np.empty((neighbour_count, neighbour_count, node_count))
    whitened = np.empty((3, neighbour_count, node_count))
    for i in range(neighbour_count):  # both steps in one loop, while the row of L is still in the cache
        _factor_row(lower, i, neighbours, signal, variances)
        covariance_to_node = signal[_row_start(i) + i]
        _whiten_row(whitened, i, lower, covariance_to_node, neighbours.z[i])
    return _estimates(whitened, lower, variances)


@kernel(fastmath={"contract"})
def _factor_row(lower: np.ndarray, i: int, neighbours: Measurements, signal: np.ndarray, variances: Variances) -> None:
    """Form row i of K, and turn it into row i of its Cholesky factor L. The diagonal of L is stored inverted."""
    x, y, _, noise, track = neighbours
    node_count = x.shape[1]
    row_start = _row_start(i)
    for j in range(i + 1):
        entry = lower[i, j]
        for node in range(node_count):
            covariance = signal[row_start + j, node] if j < i else variances.surface + noise[i, node]
            covariance += variances.slope * (x[i, node] * x[j, node] + y[i, node] * y[j, node])
            same_track = track[i, node] == track[j, node]
            entry[node] = covariance + variances.pass_offset * same_track

        _subtract_products(entry, lower[i], lower[j], j)
        if j < i:
            for node in range(node_count):
                entry[node] *= lower[j, j, node]
        else:
            for node in range(node_count):
                pivot = max(entry[node], noise[i, node])  # only rounding can take it below the noise
                entry[node] = 1 / np.sqrt(pivot)


@kernel(fastmath={"contract"})
def _whiten_row(
    whitened: np.ndarray, i: int, lower: np.ndarray, covariance_to_node: np.ndarray, height: np.ndarray
) -> None:
    """Element i of u, v and w, by forward substitution."""
    node_count = len(height)
    for node in range(node_count):
        whitened[_TO_NODE, i, node] = covariance_to_node[node]
        whitened[_ONES, i, node] = 1.0
        whitened[_HEIGHTS, i, node] = height[node]
    for vector in range(3):
        _subtract_products(whitened[vector, i], whitened[vector], lower[i], i)
        for node in range(node_count):
            whitened[vector, i, node] *= lower[i, i, node]


@kernel(fastmath={"contract"})
def _subtract_products(entry: np.ndarray, left: np.ndarray, right: np.ndarray, count: int) -> None:
    """For each node, take the dot product of the first `count` elements of `left` and `right` from `entry`."""
    for k in range(count):
        for node in range(len(entry)):
            entry[node] -= left[k, node] * right[k, node]


@kernel(fastmath={"contract"})
def _estimates(whitened: np.ndarray, lower: np.ndarray, variances: Variances) -> Solution:
    """The four formulas of the module's docstring, node by node."""
    _, neighbour_count, node_count = whitened.shape
    estimates = np.empty(node_count)
    errors = np.empty(node_count)
    misfits = np.ones(node_count)
    deviances = np.zeros(node_count)
    weights = np.empty((neighbour_count, node_count))

    for node in range(node_count):
        mean_precision = 0.0  # v·v
        weighted_heights = 0.0  # v·w
        for i in range(neighbour_count):
            mean_precision += whitened[_ONES, i, node] ** 2
            weighted_heights += whitened[_ONES, i, node] * whitened[_HEIGHTS, i, node]
        mean = weighted_heights / mean_precision

        estimate = mean
        unexplained = variances.surface  # C1 − u·u
        weight_of_mean = 1.0  # 1 − u·v
        scatter = 0.0
        degrees_of_freedom = -1  # the mean takes one
        determinant = mean_precision
        for i in range(neighbour_count):
            to_node = whitened[_TO_NODE, i, node]
            one = whitened[_ONES, i, node]
            anomaly = whitened[_HEIGHTS, i, node] - mean * one
            estimate += to_node * anomaly
            unexplained -= to_node * to_node
            weight_of_mean -= to_node * one
            scatter += anomaly * anomaly
            inverse_diagonal = lower[i, i, node]
            if inverse_diagonal > 0:  # it is 0 for a missing neighbour
                degrees_of_freedom += 1
                determinant /= inverse_diagonal**2
        estimates[node] = estimate

        for i in range(neighbour_count):
            through_mean = whitened[_ONES, i, node] * weight_of_mean / mean_precision
            weights[i, node] = whitened[_TO_NODE, i, node] + through_mean

        if variances.prior:
            misfits[node], deviances[node] = _rescaling(scatter, degrees_of_freedom, determinant, variances.prior)
        if degrees_of_freedom >= 0:
            error_variance = max(unexplained + weight_of_mean**2 / mean_precision, 0.0)
            errors[node] = misfits[node] * np.sqrt(error_variance)
        else:
            errors[node] = np.nan

    _back_substitute(weights, lower)
    return Solution(estimates, errors, misfits, deviances, weights)


@kernel(fastmath={"contract"})
def _back_substitute(weights: np.ndarray, lower: np.ndarray) -> None:
    """Multiply by L⁻ᵀ, which turns the weights of the whitened heights into α, those of the heights themselves."""
    neighbour_count, node_count = weights.shape
    for i in range(neighbour_count - 1, -1, -1):
        for node in range(node_count):
            weights[i, node] *= lower[i, i, node]
        for j in range(i):
            for node in range(node_count):
                weights[j, node] -= lower[i, j, node] * weights[i, node]


@kernel
def _rescaling(scatter: float, degrees_of_freedom: int, determinant: float, prior: float) -> tuple[float, float]:
    """The root of the updated variance factor, and the deviance under the multivariate t distribution.

    This is not in the paper. `scatter` is the sum of squares of the whitened heights about their mean.
    """
    posterior = prior + degrees_of_freedom
    variance_factor = (prior + scatter) / posterior
    log_gamma_ratio = lgamma(prior / 2) - lgamma(posterior / 2)
    normalisation = degrees_of_freedom * np.log(prior) + 2 * log_gamma_ratio
    deviance = np.log(determinant) + posterior * np.log1p(scatter / prior) + normalisation
    return np.sqrt(variance_factor), deviance
