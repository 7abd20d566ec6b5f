"""The algebra under the surface fit: the visits' levels are v = Z (F β + o) + Q q + e.

Z gives each visit its overflight, which has fixed terms β and a random offset o as in the network adjustment. Q holds
the terms of each patch's surface, and q is what the heights within the visits left unknown of it. With q eliminated,
the levels' weights W become R = W − Vᵀ V, where V = L⁻¹ Qᵀ W and L Lᵀ is the normal matrix of q.
"""

from typing import Any

import numpy as np
from scipy import sparse

from firnline.change.network.mixed_model import PassModel, factorise
from firnline.change.regional.visits import SLOPES, Visits, patch_normals

_MOST_PROBES = 200  # overflights up to which the offsets' degrees of freedom are exact, and not sampled


class PatchModel(PassModel):
    """Generalised least squares for the `kept` visits, given each one's `variance` and its row of the `design`.

    `set_offsets` completes it, and may be called again with other variances.
    """

    def __init__(
        self, visits: Visits, kept: np.ndarray, variance: np.ndarray, row: np.ndarray, design: np.ndarray, optional: int
    ) -> None:
        self.design = design
        self.weight = 1 / variance
        self._optional = optional
        self._slope_variance = visits.slope_variance
        count = len(row)
        self.differencing = sparse.csr_array((np.ones(count), row, np.arange(count + 1)), (count, len(design)))

        patches, patch = np.unique(visits.patch[kept], return_inverse=True)
        terms = visits.terms[kept]
        normals = visits.precision[patches] + patch_normals(terms, self.weight, patch, len(patches))
        self._inverse_root = np.linalg.inv(np.linalg.cholesky(normals))  # L⁻¹
        whitened = np.einsum("iab,ib->ia", self._inverse_root[patch], terms)
        self.redundancy = 1 - self.weight * np.sum(whitened**2, axis=1)  # the degrees of freedom that each keeps

        term_count = terms.shape[1]
        values = (self.weight[:, None] * whitened).ravel()
        rows = (term_count * patch[:, None] + np.arange(term_count)).ravel()
        column_starts = np.arange(0, len(values) + 1, term_count)
        self._surfaces = sparse.csc_array((values, rows, column_starts), (term_count * len(patches), count)).tocsr()
        self._surfaces_by_pass = self._surfaces @ self.differencing
        self._normal = sparse.csr_array(self._sums(self.differencing))

    def set_offsets(self, offset: np.ndarray) -> None:
        """Take these variances of the overflights' offsets."""
        self.offset = offset
        self._solve = factorise(1 / offset, -self._normal)
        self._set_gain(self._optional)

    def _sums(self, columns: Any) -> Any:
        weighted = sparse.diags_array(self.weight) @ columns
        return self.differencing.T @ weighted - self._surfaces_by_pass.T @ (self._surfaces @ columns)

    def _products(self, left: Any, right: Any) -> Any:
        weighted = sparse.diags_array(self.weight) @ right
        return left.T @ weighted - (self._surfaces @ left).T @ (self._surfaces @ right)

    def _less_surfaces(self, residuals: np.ndarray) -> np.ndarray:
        return residuals - self._surfaces.T @ (self._surfaces @ residuals) / self.weight[:, None]

    def offset_degrees_of_freedom(self) -> np.ndarray:
        """How much of each overflight's offset the data set, from 0 to 1. It is 0 for the only one of an epoch."""
        count = len(self.offset)
        if count <= _MOST_PROBES:
            probes = np.eye(count)
        else:
            signs = np.random.default_rng(0).choice([-1, 1], (count, _MOST_PROBES))
            probes = signs / np.sqrt(_MOST_PROBES)
        _, offsets = self._terms_and_offsets(self._normal @ probes)
        return np.sum(probes * offsets, axis=1)

    def covariance(self, noise_factor: float) -> np.ndarray:
        """The covariance of the fixed terms, with the variance of the visits' own errors times `noise_factor`."""
        offsets_in_terms = self._normal @ self._gain
        from_offsets = offsets_in_terms.T @ (self.offset[:, None] * offsets_in_terms)
        from_noise = self._gain.T @ offsets_in_terms

        # The patches' slopes are taken as independent, but a regional slope is the same in all. Where the heights
        # do not fix it, an overflight that lies to one side of the others looks like change.
        surface_sums = self._inverse_root[:, :, SLOPES].reshape(-1, 2)
        regional_slope = self._gain.T @ (self._surfaces_by_pass.T @ surface_sums)
        from_slope = regional_slope @ regional_slope.T / self._slope_variance

        covariance = from_offsets + noise_factor * from_noise + from_slope
        return (covariance + covariance.T) / 2
