"""Ordinary kriging from the 4 nearest points of each quadrant (Herzfeld, section 3.3.2).

The height at a node is a weighted sum of its neighbours' heights (Eq. 8), whose weights sum to 1 (Eq. 9) and give
the least error variance. This module finds the neighbours, and `kriging_system` solves for their weights.
"""

from typing import Any, NamedTuple

import numpy as np

from firnline.errors import require_positive
from firnline.geostat.covariance import Covariance
from firnline.geostat.kriging_system import Measurements, Variances, gather_neighbours, solve_batch
from firnline.kernels import in_threads
from firnline.numerics.neighbours import nearest, search_index

NEIGHBOURS = 16
_BATCH_SIZE = 248  # places whose systems fit the processor's cache together

# A trace of noise, as a share of the partial sill, keeps coincident points solvable.
# The Gaussian model needs more, or it overshoots the data by far.
_LEAST_NOISE = 1e-10
_LEAST_NOISE_GAUSSIAN = 1e-6


class Kriged(NamedTuple):
    """Estimates and their standard errors. NaN where no point is in reach."""

    estimate: np.ndarray  # Eq. 8
    error: np.ndarray  # of the surface itself: it leaves out the noise that a new measurement would have
    misfit: np.ndarray  # the factor by which `error` was scaled to the scatter of the neighbours
    deviance: np.ndarray  # −2 log of the neighbours' restricted likelihood, but for a constant; 0 without `prior`
    rows: np.ndarray  # (places, 16): the points used, −1 for none. No columns unless `weights` was asked for
    weights: np.ndarray  # their weights α, which sum to 1 (Eq. 9)

    @classmethod
    def blank(cls, places: int, weights: bool) -> "Kriged":
        """A result in which no place has an estimate yet."""
        columns = NEIGHBOURS if weights else 0
        return cls(
            estimate=np.full(places, np.nan),
            error=np.full(places, np.nan),
            misfit=np.full(places, np.nan),
            deviance=np.full(places, np.nan),
            rows=np.full((places, columns), -1),
            weights=np.zeros((places, columns)),
        )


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
    Without `quadrants`, the 16 nearest points serve. With `weights`, the result holds the points used and their
    weights.

    With `prior`, the model's variance is only a first guess, worth that many points. Each place updates it from its
    own neighbours (a Student-t process), so that errors are larger on rough ice. Estimates do not change.

    >>> kriged = krige([-1000, 1000], [0, 0], [10, 20], [0, 9000], [0, 0], Covariance(1, 4, 5000), radius=3000)
    >>> kriged.estimate.round(6).tolist()
    [15.0, nan]
    """
    if radius != np.inf:
        require_positive(radius=radius)
    x = np.array(x, float).ravel()
    y = np.array(y, float).ravel()
    z = np.array(z, float).ravel()
    at_x = np.array(at_x, float).ravel()
    at_y = np.array(at_y, float).ravel()

    result = Kriged.blank(len(at_x), weights)
    if len(x) == 0:
        return result

    if track is None:
        track = np.zeros(len(x))
    noise_variance = _noise_variance(covariance, variance, len(x))
    points = Measurements(x, y, z, noise_variance, np.array(track, np.int64))
    index = search_index(x, y)
    variances = Variances(
        surface=float(covariance.partial_sill),
        slope=float(covariance.slope**2 / 2),
        pass_offset=float(pass_variance),
        prior=float(prior or 0),
    )

    def krige_batch(batch: slice) -> None:
        node_x = at_x[batch]
        node_y = at_y[batch]
        barred_track = None if leave_out is None else leave_out[batch]
        rows = nearest(
            index, node_x, node_y, NEIGHBOURS, radius, quadrants=quadrants, track=points.track, leave_out=barred_track
        )
        if rows.max() < 0:
            return
        neighbours, lags = gather_neighbours(points, rows, node_x, node_y)
        solution = solve_batch(neighbours, covariance.signal(lags), variances)
        result.estimate[batch] = solution.estimate
        result.error[batch] = solution.error
        result.misfit[batch] = solution.misfit
        result.deviance[batch] = solution.deviance
        if weights:
            result.rows[batch] = rows
            result.weights[batch] = np.where(rows < 0, 0, solution.weights.T)

    def krige_span(start: int, stop: int) -> None:
        for first in range(start, stop, _BATCH_SIZE):
            end = min(first + _BATCH_SIZE, stop)
            krige_batch(slice(first, end))

    in_threads(krige_span, len(at_x), min_chunk=4 * _BATCH_SIZE)
    return result


def _noise_variance(covariance: Covariance, variance: Any, point_count: int) -> np.ndarray:
    """Each point's noise in m²: its own or else the nugget, and never quite zero."""
    if variance is None:
        variance = covariance.nugget
    least_share = _LEAST_NOISE_GAUSSIAN if covariance.model == "gaussian" else _LEAST_NOISE
    variance_of_point = np.full(point_count, variance, float)
    return np.maximum(variance_of_point, covariance.partial_sill * least_share)
