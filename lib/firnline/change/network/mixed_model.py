"""The algebra under the network adjustment: crossover differences d = Z (F β + o) + C n.

Z takes a descending pass from an ascending one, F gives each pass its fixed terms β, o is the passes' random
offsets, and C interpolates the measurements' noise n. Crossovers that share measurements share their weight, and
all errors are carried through C itself, so a measurement counts once however many crossovers it enters.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import splu

_DENSE = 6000
"""Passes of one direction up to which a dense factor, of 290 MB, is the quicker."""


def own_variance(noise: sparse.csr_array) -> np.ndarray:
    """The variance of each crossover: the diagonal of C Cᵀ."""
    return np.add.reduceat(noise.data**2, noise.indptr[:-1])


def shared_variance(noise: sparse.csr_array) -> np.ndarray:
    """The variance of each crossover plus its covariances with all others: |C| |C|ᵀ 1.

    Its inverse is the weight. Ten copies of one crossover weigh together as much as one alone.
    """
    size = sparse.csr_array((np.abs(noise.data), noise.indices, noise.indptr), noise.shape)
    return size @ np.bincount(size.indices, size.data, size.shape[1])


class MixedModel:
    """Generalised least squares for `design` F, given C as `noise` and the variance of each pass's `offset`.

    `pairs` holds each crossover's two passes, with all ascending passes numbered before the descending ones. Of the
    last `optional` columns of F, any that the crossovers cannot tell from those before it is left out: its term is
    0, and it is False in `estimated`.
    """

    def __init__(
        self, pairs: np.ndarray, design: np.ndarray, optional: int, noise: sparse.csr_array, offset: np.ndarray
    ) -> None:
        self.design, self.noise, self.offset = design, noise, offset
        self.weight = 1 / shared_variance(noise)
        self._difference = _signed_pairs(pairs, np.ones(len(pairs)))
        self._gather = _signed_pairs(pairs, self.weight).T.tocsr()
        self._normal = self._gather @ self._difference
        self._solve = _solver(self._normal, 1 / offset, ascending=pairs[:, 0].max() + 1)
        response = self._solve(design / offset[:, None])
        information = design.T @ (self._normal @ response)
        self.estimated = used = _independent(information, optional)
        self._gain = np.zeros_like(response)
        self._gain[:, used] = response[:, used] @ np.linalg.inv(information[used][:, used])

    def fit(self, d: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The fixed terms, the crossovers' residuals and the passes' offsets, for each column of differences."""
        sums = self._gather @ d
        terms = self._gain.T @ sums
        levels = self.design @ terms
        offsets = self._solve(sums - self._normal @ levels)
        return terms, d - self._difference @ (levels + offsets), offsets

    def covariance(self) -> np.ndarray:
        """The covariance of the fixed terms: what the fit lets through of the noise and of the offsets."""
        noise, offsets = self._gather @ self.noise, self._normal @ self._gain
        result = self._gain.T @ ((noise @ noise.T) @ self._gain) + offsets.T @ (self.offset[:, None] * offsets)
        return (result + result.T) / 2

    def components(self, d: np.ndarray, groups: np.ndarray, profiles: np.ndarray) -> list[np.ndarray]:
        """The variances that match `d`: a factor on each group's noise, and one on each profile of offset variance.

        `groups` numbers the two sides of each crossover, and a row of `profiles` has a value for each pass. The fit
        of `d` leaves a sum of squared residuals in each group, and one of squared offsets for each profile. Made-up
        errors of one kind at a time go through the same fit, which shows how much that kind adds to each sum, and
        the factors follow by a linear solve.
        """
        rng, draws = np.random.default_rng(0), int(np.clip(2**19 // len(d), 2, 32))
        sides = groups == np.arange(groups.max() + 1)[:, None, None]
        members = np.zeros((len(sides), self.noise.shape[1]))
        members[np.repeat(groups, 2), self.noise.indices] = 1
        weights = self.weight * sides.sum(axis=2), profiles / self.offset**2

        def sums(columns: np.ndarray) -> np.ndarray:
            squares = (np.einsum("ij,ij->i", part, part) / part.shape[1] for part in self.fit(columns)[1:])
            return np.concatenate([weight @ square for weight, square in zip(weights, squares, strict=True)])

        def made_up(variance: np.ndarray) -> np.ndarray:
            return np.sqrt(variance)[:, None] * (2 * rng.integers(2, size=(len(variance), draws), dtype=np.int8) - 1)

        kinds = [(self.noise, member) for member in members] + [(self._difference, profile) for profile in profiles]
        expected = np.column_stack([sums(matrix @ made_up(variance)) for matrix, variance in kinds])
        return np.split(_match(expected, sums(d[:, None]), len(sides)), [len(sides)])


def _match(expected: np.ndarray, observed: np.ndarray, groups: int) -> np.ndarray:
    """Factors of at least 0 that make the expected sums the observed ones. The last kind may be absent.

    Where not all sums can be met those of the offsets prevail, since the passes' scatter is what reaches the series.
    """
    trust = np.where(np.arange(len(observed)) < groups, 1, 100) / np.maximum(observed, 1e-30)
    expected, observed = trust[:, None] * expected, trust * observed
    factors = nnls(expected, observed)[0]
    return factors if factors[-1] else np.append(nnls(expected[:-1, :-1], observed[:-1])[0], 0)


def _signed_pairs(pairs: np.ndarray, size: np.ndarray) -> sparse.csr_array:
    """The matrix that takes the second of each pair from the first, and multiplies by `size`."""
    values, starts = np.column_stack([size, -size]).ravel(), np.arange(0, pairs.size + 1, 2)
    return sparse.csr_array((values, pairs.ravel(), starts), (len(pairs), pairs.max() + 1))


def _independent(information: np.ndarray, optional: int) -> np.ndarray:
    """Which terms to keep: all but those of the last `optional` that add no information to the ones before."""
    used = np.arange(len(information)) < len(information) - optional
    for term in np.flatnonzero(~used):
        shared = information[term, used] @ np.linalg.solve(information[used][:, used], information[used, term])
        used[term] = information[term, term] - shared > 1e-8 * information.diagonal().max()
    return used


def _solver(normal: sparse.csr_array, extra: np.ndarray, ascending: int) -> Callable[[np.ndarray], np.ndarray]:
    """A solver for normal + diag(extra). No two ascending passes cross, so they are eliminated by a division."""
    first, second = np.split(normal.diagonal() + extra, [ascending])
    links = normal[:ascending, ascending:]
    if len(first) * len(second) < 10 * links.nnz + 50_000:
        links = links.toarray()
        scaled = links / first[:, None]
    else:
        scaled = sparse.diags_array(1 / first) @ links
    solve_reduced = _factor(second, scaled.T @ links)

    def solve(columns: np.ndarray) -> np.ndarray:
        down = solve_reduced(columns[ascending:] - scaled.T @ columns[:ascending])
        return np.vstack([columns[:ascending] / first[:, None] - scaled @ down, down])

    return solve


def _factor(diagonal: np.ndarray, less: np.ndarray | sparse.sparray) -> Callable[[np.ndarray], np.ndarray]:
    """A solver for the positive definite matrix diag(diagonal) − less."""
    if sparse.issparse(less) and len(diagonal) > _DENSE:
        return splu(sparse.csc_array(sparse.diags_array(diagonal) - less), "MMD_AT_PLUS_A", 0).solve
    matrix = (-less).toarray() if isinstance(less, sparse.sparray) else -less
    matrix[np.diag_indices_from(matrix)] += diagonal
    return partial(linalg.cho_solve, linalg.cho_factor(matrix, overwrite_a=True), check_finite=False)
