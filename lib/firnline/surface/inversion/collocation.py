"""The inversion of one window of cells: least-squares collocation with signal, orbit error and noise.

With d the mean heights, c their covariance with the surface at a place, and σ² the surface's a priori variance:

    C = signal + unresolved relief + orbit error + noise     the covariance of d, a term for each part of the budget
    ĥ = cᵀ C⁻¹ d                                             the estimate
    σ² − cᵀ C⁻¹ c                                            its a posteriori variance

The last is Brisset and Rémy's "difference between the a priori error and the information gained".
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from firnline.geostat.covariance import Covariance
from firnline.numerics.robust import robust_spread
from firnline.surface.inversion.cells import Window

PASS_EDIT = 5.0
"""Standard deviations by which the other cells must contradict a whole pass for its offset to be freed.

Orbit error is near normal, so chance does not reach this.
"""

LONE_CELL_EDIT = 10.0
"""The same for a cell that one or two passes make up. Real relief has long tails, so it is twice a pass's."""

CONFIRMED_CELL_EDIT = 30.0
"""The same for a cell that several passes confirm, which is far more likely to be real relief than an outlier."""

_LONE_SHARE = 0.4  # a cell is lone if its passes' squared shares add up to more: two equal passes give 1/2, three 1/3
_MOST_WIDENING = 4  # of those limits, where a whole window is rougher than the budget
_PLANE_TERMS = 3  # height, and rise in x and in y
_JITTER = 1e-7  # of the relief's variance, added to the diagonal to keep the factorisation sound
_PRIOR_DEGREES_OF_FREEDOM = 5  # the weight of the budget's relief against a window's own


@dataclass(frozen=True)
class Budget:
    """What the heights of one step are made of, and the size of the cells in which they are averaged."""

    signal: tuple[Covariance, ...]  # their sum; their nuggets are not used
    unresolved: float  # m, standard deviation of the relief that is too short for the cells
    orbit: float  # m, standard deviation of the orbit error
    noise: float  # m, standard deviation of one height
    cell: float  # m
    radius: float  # m; no cell further than this from its centre enters a solution
    adaptive: bool = False  # whether the error follows the strength of the local relief

    @property
    def relief(self) -> float:
        """The standard deviation of the surface, σ, in metres."""
        signal_variance = sum(part.partial_sill for part in self.signal)
        return float(np.sqrt(signal_variance + self.unresolved**2))

    @property
    def scatter(self) -> float:
        """The standard deviation of one height about the surface, in metres."""
        return float(np.hypot(self.orbit, self.noise))


class Solution:
    """The inversion of one window. `terms` are those of C: each signal, unresolved relief, orbit error and noise.

    A plane is solved for too, whose height and whose rise over the budget's radius have the a priori standard
    deviation `datum` (m). It borders the matrix, which keeps that well conditioned however large `datum` is.
    """

    def __init__(self, window: Window, budget: Budget, datum: float) -> None:
        self.window = window
        self.budget = budget
        cell_count = len(window.h)

        lags = cdist(window.at, window.at)
        signals = [part.signal(lags) for part in budget.signal]
        unresolved = budget.unresolved**2 * np.eye(cell_count)
        orbit = budget.orbit**2 * window.orbit
        noise = np.diag(budget.noise**2 * window.noise)
        self.terms = [*signals, unresolved, orbit, noise]

        self._relief_covariance = sum(signals[1:], signals[0]) + unresolved
        self._error_covariance = orbit + noise
        self._error_covariance[np.diag_indices(cell_count)] += _JITTER * budget.relief**2
        covariance = self._relief_covariance + self._error_covariance

        self._inverse = _bordered_inverse(covariance, self._plane_design(window.at), datum)
        self._free_outliers()
        self._weights = self._inverse[:, :cell_count] @ window.h  # C⁻¹ d, then the plane's coefficients

    def predict(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The surface at these places (n, 2), and its standard error, in metres."""
        lags = cdist(places, self.window.at)
        signal = sum(part.signal(lags) for part in self.budget.signal)
        cross_covariance = np.hstack([signal, self._plane_design(places)])  # cᵀ
        h = cross_covariance @ self._weights

        gain = cross_covariance @ self._inverse  # cᵀ C⁻¹
        information = np.einsum("ij,ij->i", gain, cross_covariance)
        variance = np.maximum(self.budget.relief**2 - information, 0)
        if self.budget.adaptive:
            variance = self._rescaled_to_local_relief(variance, gain[:, :-_PLANE_TERMS])
        return h, np.sqrt(variance)

    def evidence(self, term: np.ndarray) -> tuple[float, float]:
        """How much of a term T of the covariance the heights show, and how much they should by the budget.

        These are dᵀ C⁻¹ T C⁻¹ d and trace(C⁻¹ T), in degrees of freedom. They are equal where the size of T has the
        greatest restricted likelihood.
        """
        weights = self._weights[:-_PLANE_TERMS]
        inverse = self._inverse[:-_PLANE_TERMS, :-_PLANE_TERMS]
        observed = weights @ term @ weights
        expected = np.einsum("ij,ij", inverse, term)
        return float(observed), float(expected)

    def _rescaled_to_local_relief(self, variance: np.ndarray, cell_gain: np.ndarray) -> np.ndarray:
        """The variance with the part that comes from the relief scaled to the relief that this window shows."""
        from_measurement = np.einsum("ij,ij->i", cell_gain @ self._error_covariance, cell_gain)
        from_relief = np.maximum(variance - from_measurement, 0)
        observed, expected = self.evidence(self._relief_covariance)
        scale = (observed + _PRIOR_DEGREES_OF_FREEDOM) / (expected + _PRIOR_DEGREES_OF_FREEDOM)
        return from_measurement + from_relief * scale

    def _plane_design(self, places: np.ndarray) -> np.ndarray:
        offsets = (places - self.window.centre) / self.budget.radius
        return np.column_stack([np.ones(len(places)), offsets])

    def _free_outliers(self) -> None:
        """Baarda's data snooping: free the cell or the pass that the others contradict most, and look again.

        A suspect s is the pattern that an offset of 1 m in one cell, or in one pass, leaves in the means. Its score
        sᵀ C⁻¹ d / √(sᵀ C⁻¹ s) is a standard normal if it has no such offset. To free it is to solve for the offset.
        """
        h = self.window.h
        cell_count = len(h)
        suspects, limits = self._suspects()
        for sweep in range(cell_count // 4):
            response = suspects @ self._inverse[:cell_count]  # sᵀ C⁻¹
            cell_response = response[:, :cell_count]
            variance = suspects.multiply(cell_response).sum(axis=1)
            if sweep == 0:
                least_variance = 1e-6 * np.abs(variance) + 1e-300  # what is freed already has none left
            spread = np.sqrt(np.where(variance > least_variance, variance, np.inf))
            score = cell_response @ h / spread

            widening = np.clip(robust_spread(score[:cell_count]), 1, _MOST_WIDENING)
            outlying = np.abs(score) > limits * widening
            if not outlying.any():
                return
            worst = np.argmax(np.where(outlying, np.abs(score), 0))
            self._inverse -= np.outer(response[worst], response[worst] / variance[worst])

    def _suspects(self) -> tuple[sparse.csr_array, np.ndarray]:
        """A row for each cell and, if the budget has an orbit error, for each pass; and the limit of each."""
        shares = self.window.shares
        cell_count, pass_count = shares.shape
        cells = sparse.eye_array(cell_count, format="csr")
        lone = shares.power(2).sum(axis=1) > _LONE_SHARE
        cell_limits = np.where(lone, LONE_CELL_EDIT, CONFIRMED_CELL_EDIT)
        if not self.budget.orbit:
            return cells, cell_limits
        cells_and_passes = sparse.vstack([cells, shares.T], "csr")
        return cells_and_passes, np.append(cell_limits, np.full(pass_count, PASS_EDIT))


def _bordered_inverse(covariance: np.ndarray, plane: np.ndarray, datum: float) -> np.ndarray:
    """The inverse of [[C, F], [Fᵀ, −I / datum²]], through Cholesky's factor of C: three times as fast as `inv`."""
    factor, _ = lapack.dpotrf(covariance.T, lower=True)
    lower_triangle, _ = lapack.dpotri(factor, lower=True)
    inverse = lower_triangle + lower_triangle.T
    np.fill_diagonal(inverse, lower_triangle.diagonal())

    identity = np.eye(_PLANE_TERMS)
    weighted_plane = inverse @ plane
    schur_complement = plane.T @ weighted_plane + identity / datum**2
    border = np.vstack([weighted_plane, -identity])
    return np.pad(inverse, (0, _PLANE_TERMS)) - border @ np.linalg.solve(schur_complement, border.T)
