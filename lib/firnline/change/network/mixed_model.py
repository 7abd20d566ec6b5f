"""The algebra under the network adjustment: crossover differences d = Z (F β + o) + C n.

Z takes a descending pass from an ascending one, F gives each pass its fixed terms β, o is the passes' random
offsets, and C interpolates the measurements' noise n. Crossovers that share measurements share their weight, and
all errors are carried through C itself, so a measurement counts once however many crossovers it enters.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

_DENSE = 6000
"""Passes of one direction up to which a dense factor, of 290 MB, is the quicker."""

# Dense products are the quicker for a matrix with no more than this many elements for each that is not zero, plus
# those that cost as much as a sparse product takes to set up.
_ELEMENTS_PER_NONZERO = 10
_SPARSE_OVERHEAD = 50_000

_NO_INFORMATION = 1e-8
"""Of the best known term's information. A term that adds less cannot be told from those before it."""

_Solver = Callable[[np.ndarray], np.ndarray]


class Solution(NamedTuple):
    """In metres, with a column for each column of differences."""

    terms: np.ndarray  # β
    residuals: np.ndarray  # of the crossovers
    offsets: np.ndarray  # o


def own_variance(noise: sparse.csr_array) -> np.ndarray:
    """The variance of each crossover: the diagonal of C Cᵀ."""
    row_starts = noise.indptr[:-1]
    return np.add.reduceat(noise.data**2, row_starts)


def shared_variance(noise: sparse.csr_array) -> np.ndarray:
    """The variance of each crossover plus its covariances with all others: |C| |C|ᵀ 1.

    Its inverse is the weight. Ten copies of one crossover weigh together as much as one alone.
    """
    magnitude = sparse.csr_array((np.abs(noise.data), noise.indices, noise.indptr), noise.shape)
    column_sums = np.bincount(magnitude.indices, magnitude.data, magnitude.shape[1])
    return magnitude @ column_sums


class Probe(NamedTuple):
    """What a fit makes of further unknowns, each of which would add one column to the measurements."""

    shift: np.ndarray  # (terms, unknowns): how far each moves the fixed terms
    information: np.ndarray  # their normal matrix, with the fixed terms and the offsets eliminated
    evidence: np.ndarray  # its right side


class PassModel:
    """Generalised least squares for measurements Z (F β + o), whose other errors have the weights W.

    Of the last `optional` columns of F, any that the measurements cannot tell from those before it is left out: its
    term is 0, and it is False in `estimated`.

    With N = Zᵀ W Z and G the offsets' variances, the terms' information is Fᵀ N (N + G⁻¹)⁻¹ G⁻¹ F.
    """

    design: np.ndarray  # F
    offset: np.ndarray  # the diagonal of G
    weight: np.ndarray  # the diagonal of W
    differencing: sparse.csr_array  # Z
    _normal: sparse.csr_array  # N
    _solve: _Solver  # applies (N + G⁻¹)⁻¹

    def _sums(self, columns: Any) -> Any:
        """Zᵀ W times these dense or sparse columns."""
        raise NotImplementedError

    def _products(self, left: Any, right: Any) -> Any:
        """leftᵀ W right."""
        return left.T @ (sparse.diags_array(self.weight) @ right)

    def _less_surfaces(self, residuals: np.ndarray) -> np.ndarray:
        """The residuals less any surface that is fitted to them. At a crossover it has cancelled."""
        return residuals

    def _set_gain(self, optional: int) -> None:
        response = self._solve(self.design / self.offset[:, None])
        information = self.design.T @ (self._normal @ response)

        estimated = _estimable_terms(information, optional)
        self.estimated = estimated
        self._gain = np.zeros_like(response)  # β = gainᵀ Zᵀ W d
        self._gain[:, estimated] = response[:, estimated] @ np.linalg.inv(information[estimated][:, estimated])

    def _terms_and_offsets(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms = self._gain.T @ sums
        return terms, self._solve(sums - self._normal @ (self.design @ terms))

    def fit(self, d: np.ndarray) -> Solution:
        """The fixed terms, the residuals and the passes' offsets, for each column of measurements."""
        terms, offsets = self._terms_and_offsets(self._sums(d))
        residuals = d - self.differencing @ (self.design @ terms + offsets)
        return Solution(terms, self._less_surfaces(residuals), offsets)

    def terms_of(self, columns: sparse.csr_array) -> np.ndarray:
        """The fixed terms alone, for each of many sparse columns."""
        return self._gain.T @ self._sums(columns).toarray()

    def probe(self, columns: sparse.csr_array, d: np.ndarray) -> Probe:
        """The normal equations of the unknowns that multiply these columns, given the measurements `d`."""
        sums = self._sums(columns).toarray()
        terms, offsets = self._terms_and_offsets(sums)
        pass_levels = self.design @ terms + offsets
        information = self._products(columns, columns).toarray() - sums.T @ pass_levels
        evidence = self._products(columns, d) - pass_levels.T @ self._sums(d)
        return Probe(terms, (information + information.T) / 2, evidence)


class MixedModel(PassModel):
    """The model of crossovers for `design` F, given C as `noise` and the variance of each pass's `offset`.

    `pairs` holds each crossover's two passes, with all ascending passes numbered before the descending ones.
    """

    def __init__(
        self, pairs: np.ndarray, design: np.ndarray, optional: int, noise: sparse.csr_array, offset: np.ndarray
    ) -> None:
        self.design = design
        self.noise = noise
        self.offset = offset
        self.weight = 1 / shared_variance(noise)
        self.differencing = _signed_pairs(pairs, np.ones(len(pairs)))
        self._sum_by_pass = _signed_pairs(pairs, self.weight).T.tocsr()  # Zᵀ W
        self._normal = self._sum_by_pass @ self.differencing

        ascending_count = pairs[:, 0].max() + 1
        self._solve = _pass_solver(self._normal, 1 / offset, ascending_count)
        self._set_gain(optional)

    def _sums(self, columns: Any) -> Any:
        return self._sum_by_pass @ columns

    def covariance(self) -> np.ndarray:
        """The covariance of the fixed terms: what the fit lets through of the noise and of the offsets."""
        noise_in_sums = self._sum_by_pass @ self.noise
        from_noise = self._gain.T @ ((noise_in_sums @ noise_in_sums.T) @ self._gain)

        offsets_in_terms = self._normal @ self._gain
        from_offsets = offsets_in_terms.T @ (self.offset[:, None] * offsets_in_terms)

        covariance = from_noise + from_offsets
        return (covariance + covariance.T) / 2

    def components(self, d: np.ndarray, groups: np.ndarray, profiles: np.ndarray) -> list[np.ndarray]:
        """The released form of `variance_components`: factors on each group's noise, and on each offset profile."""
        from firnline.change.network.components import variance_components  # which imports this module

        return list(variance_components(self, d, groups, profiles))


def _signed_pairs(pairs: np.ndarray, size: np.ndarray) -> sparse.csr_array:
    """The matrix that takes the second of each pair from the first, and multiplies by `size`."""
    values = np.column_stack([size, -size]).ravel()
    row_starts = np.arange(0, pairs.size + 1, 2)
    return sparse.csr_array((values, pairs.ravel(), row_starts), shape=(len(pairs), pairs.max() + 1))


def _estimable_terms(information: np.ndarray, optional: int) -> np.ndarray:
    """Which terms to keep: all but those of the last `optional` that add no information to the ones before."""
    term_count = len(information)
    first_optional = term_count - optional
    least_information = _NO_INFORMATION * information.diagonal().max()

    kept = np.arange(term_count) < first_optional
    for term in range(first_optional, term_count):
        regression = np.linalg.solve(information[kept][:, kept], information[kept, term])
        own_information = information[term, term] - information[term, kept] @ regression
        kept[term] = own_information > least_information
    return kept


def _pass_solver(normal: sparse.csr_array, precision: np.ndarray, ascending_count: int) -> _Solver:
    """A solver for normal + diag(precision). No two ascending passes cross, so they are eliminated by a division."""
    diagonal = normal.diagonal() + precision
    ascending_diagonal = diagonal[:ascending_count]
    descending_diagonal = diagonal[ascending_count:]

    links = normal[:ascending_count, ascending_count:]
    element_count = len(ascending_diagonal) * len(descending_diagonal)
    if element_count < _ELEMENTS_PER_NONZERO * links.nnz + _SPARSE_OVERHEAD:
        links = links.toarray()
        scaled_links = links / ascending_diagonal[:, None]
    else:
        scaled_links = sparse.diags_array(1 / ascending_diagonal) @ links
    solve_descending = factorise(descending_diagonal, scaled_links.T @ links)  # the Schur complement

    def solve(columns: np.ndarray) -> np.ndarray:
        ascending_side = columns[:ascending_count]
        descending_side = columns[ascending_count:]
        descending = solve_descending(descending_side - scaled_links.T @ ascending_side)
        ascending = ascending_side / ascending_diagonal[:, None] - scaled_links @ descending
        return np.vstack([ascending, descending])

    return solve


def factorise(diagonal: np.ndarray, eliminated: np.ndarray | sparse.sparray) -> _Solver:
    """A solver for the positive definite matrix diag(diagonal) − eliminated."""
    if sparse.issparse(eliminated) and len(diagonal) > _DENSE:
        sparse_matrix = sparse.csc_array(sparse.diags_array(diagonal) - eliminated)
        return splu(sparse_matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

    matrix = -eliminated
    if isinstance(matrix, sparse.sparray):
        matrix = matrix.toarray()
    matrix[np.diag_indices_from(matrix)] += diagonal
    factor = linalg.cho_factor(matrix, overwrite_a=True)
    return partial(linalg.cho_solve, factor, check_finite=False)
