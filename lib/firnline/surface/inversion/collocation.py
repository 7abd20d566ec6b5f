"""One step of the total inverse method: least-squares collocation with signal, orbit error and noise.

Heights are averaged in small cells, so the cost of a solution is bounded however dense they are. Each mean keeps
the share that every pass has in it, so the orbit error is still told from the signal. Solutions are made around
fixed places on the map and blended, so a node depends only on the heights near it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import lapack
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from firnline.geostat.covariance import Covariance
from firnline.numerics.nearest import nearest, search_index
from firnline.numerics.robust import robust_spread
from firnline.times import to_seconds

REVOLUTION = 6030.0
"""Seconds. Every altimeter over the ice sheets has had a period within 7% of this."""

WINDOW = 500
"""The most cells in one solution."""

EDIT = 5.0
"""Heights, cells and passes that lie further off than this many standard deviations are left out."""

_NOISE_LENGTH = 350.0  # m along a track over which the noise is correlated
_OWN_SHARE = 0.2  # of the orbit error's variance, which a pass shares with no other, however near in time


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
        """The standard deviation of the surface, in metres."""
        return float(np.sqrt(sum(part.partial_sill for part in self.signal) + self.unresolved**2))

    @property
    def scatter(self) -> float:
        """The standard deviation of one height about the surface, in metres."""
        return float(np.hypot(self.orbit, self.noise))


def cell_of(points: pd.DataFrame, cell: float) -> np.ndarray:
    """A number for each point's cell, the same in every tile."""
    column, row = (np.floor(points[name].to_numpy() / cell).astype(np.int64) for name in "xy")
    return row * 2**32 + column


def segments(points: pd.DataFrame, cell: float, scatter: float) -> pd.DataFrame:
    """The mean x, y, h and seconds of each pass in each cell, their `count`, and how many are `independent`.

    Heights far from their cell's median, by its own spread and by `scatter`, are left out first.
    """
    table = points[["track", "x", "y", "h"]].assign(cell=cell_of(points, cell), seconds=to_seconds(points["time"]))
    off = (table["h"] - table.groupby("cell")["h"].transform("median")).abs()
    table = table[off <= EDIT * np.maximum(1.4826 * off.groupby(table["cell"]).transform("median"), scatter)]
    groups = table.groupby(["cell", "track"])
    length, count = np.sqrt(12 * groups[["x", "y"]].var(ddof=0).sum(axis=1)), groups.size()
    return groups.mean().assign(count=count, independent=np.minimum(count, 1 + length / _NOISE_LENGTH)).reset_index()


class Window(NamedTuple):
    """The cells of one solution."""

    centre: np.ndarray
    at: np.ndarray  # (cells, 2)
    h: np.ndarray
    noise: np.ndarray  # the variance of each mean, for a noise of 1 m
    shares: sparse.csr_array  # (cells, passes)
    orbit: np.ndarray  # the covariance of the means, for an orbit error of 1 m


class Cells:
    """The mean of each cell, from a table of `segments` in the order of cell and track."""

    def __init__(self, table: pd.DataFrame) -> None:
        number, count = pd.factorize(table["cell"])[0], table["count"].to_numpy()
        share = count / np.bincount(number, count)[number]
        x, y, self.h = (np.bincount(number, share * table[name].to_numpy()) for name in "xyh")
        self.at = np.column_stack([x, y])
        self._noise = np.bincount(number, share**2 / table["independent"].to_numpy())
        self._segments = sparse.csr_array((share, (number, np.arange(len(table)))))
        self._track, self._seconds = table["track"].to_numpy(), table["seconds"].to_numpy()
        meet = (np.diff(number) == 0) & (np.abs(np.diff(self._seconds)) > REVOLUTION / 4)
        self.differences = np.diff(table["h"])[meet]  # between passes in one cell
        self.duration = float(np.ptp(self._seconds))
        self._index = search_index(x, y)

    def distance(self, places: np.ndarray) -> np.ndarray:
        """From each place to the nearest mean."""
        rows = nearest(self._index, places[:, 0], places[:, 1], 1)[:, 0]
        return np.hypot(*(self.at[rows] - places).T)

    def window(self, centre: np.ndarray, radius: float) -> Window:
        """The cells nearest to `centre`."""
        rows = nearest(self._index, centre[:1], centre[1:], WINDOW, radius)[0]
        rows = rows[rows >= 0]
        parts = self._segments[rows]
        _, first, number = np.unique(self._track[parts.indices], return_index=True, return_inverse=True)
        shares = sparse.csr_array((parts.data, number, parts.indptr))
        orbit = shares @ (shares @ _orbit_correlation(self._seconds[parts.indices[first]])).toarray().T
        return Window(centre, self.at[rows], self.h[rows], self._noise[rows], shares, orbit)


def _orbit_correlation(seconds: np.ndarray) -> sparse.csr_array:
    """0.8 cos(2πτ) exp(−3τ²) between two passes τ revolutions apart: one cycle a revolution, lost after about one.

    The rest of the error is each pass's own, so that beams and flight lines minutes apart may still disagree.

    >>> _orbit_correlation(np.array([0, 0.01, 0.5, 30]) * REVOLUTION).toarray()[0].round(2).tolist()
    [1.0, 0.8, -0.38, 0.0]
    """
    tree = KDTree(seconds[:, None] / REVOLUTION)
    pairs = tree.sparse_distance_matrix(tree, 2.5, output_type="ndarray")
    shared = np.cos(2 * np.pi * pairs["v"]) * np.exp(-3 * pairs["v"] ** 2)
    values = (1 - _OWN_SHARE) * shared + _OWN_SHARE * (pairs["i"] == pairs["j"])
    return sparse.csr_array((values, (pairs["i"], pairs["j"])))


def _bordered_inverse(covariance: np.ndarray, plane: np.ndarray, datum: float) -> np.ndarray:
    """The inverse of [[C, F], [Fᵀ, −I / datum²]], through Cholesky's factor of C: three times as fast as `inv`."""
    lower = lapack.dpotri(lapack.dpotrf(covariance.T, lower=True)[0], lower=True)[0]
    inverse = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    border = np.vstack([inverse @ plane, -np.eye(3)])
    schur = plane.T @ border[:-3] + np.eye(3) / datum**2
    return np.pad(inverse, (0, 3)) - border @ np.linalg.solve(schur, border.T)


class Solution:
    """The inversion of one window: ĥ = cᵀ C⁻¹ d, with the error σ² − cᵀ C⁻¹ c.

    A plane is solved for too, whose height and whose rise over the budget's radius have the a priori standard
    deviation `datum`. It borders the matrix, which keeps that well conditioned however large `datum` is.
    """

    def __init__(self, window: Window, budget: Budget, datum: float) -> None:
        self.window, self.budget, count = window, budget, len(window.h)
        lags = cdist(window.at, window.at)
        self.terms = [part.signal(lags) for part in budget.signal]
        self.terms.append(budget.unresolved**2 * np.eye(count))
        self._relief = sum(self.terms[1:], self.terms[0])
        self.terms += [budget.orbit**2 * window.orbit, np.diag(budget.noise**2 * window.noise)]
        self._errors = self.terms[-2] + self.terms[-1]
        self._errors[np.diag_indices(count)] += 1e-7 * budget.relief**2  # keeps the factorisation sound
        self._inverse = _bordered_inverse(self._relief + self._errors, self._plane(window.at), datum)
        self._edit()
        self._weights = self._inverse[:, :count] @ window.h

    def _plane(self, places: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(places)), (places - self.window.centre) / self.budget.radius])

    def _edit(self) -> None:
        """Baarda's data snooping: free the cell or the pass that the others contradict most, and look again.

        Real relief has long tails. So a cell must lie twice as far off as a pass, and six times if several passes
        vouch for it; and the limits widen, up to fourfold, where the whole window is rougher than the budget.
        """
        h, count = self.window.h, len(self.window.h)
        suspects = sparse.eye_array(count, format="csr")
        suspects = sparse.vstack([suspects, self.window.shares.T], "csr") if self.budget.orbit else suspects
        lone = self.window.shares.power(2).sum(axis=1) > 0.4
        limit = EDIT * np.append(np.where(lone, 2, 6), np.ones(suspects.shape[0] - count))
        for sweep in range(count // 4):
            response = suspects @ self._inverse[:count]
            variance = suspects.multiply(response[:, :count]).sum(axis=1)
            if sweep == 0:
                floor = 1e-6 * np.abs(variance) + 1e-300  # what is freed already has none left
            score = response[:, :count] @ h / np.sqrt(np.where(variance > floor, variance, np.inf))
            wild = np.abs(score) > limit * np.clip(robust_spread(score[:count]), 1, 4)
            if not wild.any():
                return
            worst = np.argmax(np.abs(score) * wild)
            self._inverse -= np.outer(response[worst], response[worst] / variance[worst])

    def evidence(self, term: np.ndarray) -> tuple[float, float]:
        """How much of a term of the covariance the heights show, and how much they should by the budget."""
        weights = self._weights[:-3]
        return float(weights @ term @ weights), float(np.einsum("ij,ij", self._inverse[:-3, :-3], term))

    def predict(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The surface at these places, and its standard error."""
        lags = cdist(places, self.window.at)
        cross = np.hstack([sum(part.signal(lags) for part in self.budget.signal), self._plane(places)])
        gain = cross @ self._inverse
        variance = np.maximum(self.budget.relief**2 - np.einsum("ij,ij->i", gain, cross), 0)
        if self.budget.adaptive:  # rescale the part that comes from the relief
            measured = np.einsum("ij,ij->i", gain[:, :-3] @ self._errors, gain[:, :-3])
            seen, due = self.evidence(self._relief)
            variance = measured + np.maximum(variance - measured, 0) * (seen + 5) / (due + 5)
        return cross @ self._weights, np.sqrt(variance)
