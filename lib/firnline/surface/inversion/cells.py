"""The data of the total inverse method: mean heights of small cells, and the covariance of their errors.

Averaging bounds the cost of a solution however dense the heights are. Each mean keeps the share that every pass has
in it, so the orbit error is still told from the signal. A segment is the part of one pass in one cell.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from firnline.numerics.neighbours import nearest, search_index
from firnline.numerics.robust import is_outlier, spread_by_group
from firnline.points import checked_points
from firnline.times import to_seconds

REVOLUTION = 6030.0
"""Seconds. Every altimeter over the ice sheets has had a period within 7% of this."""

WINDOW = 500
"""The most cells in one solution."""

EDIT = 5.0
"""Standard deviations past which a height is an outlier, from its cell's median or from a surface fitted to it.

Real relief has longer tails than a normal curve, so the usual 3σ would cut into it.
"""

_NOISE_LENGTH = 350.0  # m along a track over which the noise is correlated, as in the paper
_OWN_SHARE = 0.2  # of the orbit error's variance, which a pass shares with no other, however near in time
_ORBIT_MEMORY = 2.5  # revolutions past which the orbit errors' correlation, by then under 1e-8, is taken as 0
_CELLS_IN_ROW = 2**32  # more than any map has, so that row and column make one number


def cell_of(points: pd.DataFrame, cell: float) -> np.ndarray:
    """A number for each point's cell, `cell` metres wide. It is the same in every tile."""
    column = np.floor(points["x"].to_numpy() / cell).astype(np.int64)
    row = np.floor(points["y"].to_numpy() / cell).astype(np.int64)
    return row * _CELLS_IN_ROW + column


def segments(points: pd.DataFrame, cell: float, scatter: float) -> pd.DataFrame:
    """The mean x, y, h and seconds of each pass in each cell, their `count`, and how many are `independent`.

    Heights far from their cell's median, by its own spread and by `scatter` (m), are left out first.
    """
    points = checked_points(points)
    table = points[["track", "x", "y", "h"]].assign(cell=cell_of(points, cell), seconds=to_seconds(points["time"]))
    cell_median = table.groupby("cell")["h"].transform("median")
    deviation = table["h"] - cell_median
    cell_spread = spread_by_group(deviation, table["cell"])
    table = table[~is_outlier(deviation, cell_spread, EDIT, floor=EDIT * scatter)]

    by_segment = table.groupby(["cell", "track"])
    count = by_segment.size()
    position_variance = by_segment[["x", "y"]].var(ddof=0).sum(axis=1)
    length = np.sqrt(12 * position_variance)  # points spread evenly over a length L have the variance L² / 12
    independent = np.minimum(count, 1 + length / _NOISE_LENGTH)
    return by_segment.mean().assign(count=count, independent=independent).reset_index()


class Window(NamedTuple):
    """The cells of one solution, the nearest to its centre first."""

    centre: np.ndarray  # x and y
    at: np.ndarray  # (cells, 2), the mean x and y
    h: np.ndarray  # m, the mean heights
    noise: np.ndarray  # the variance of each mean, for a noise of 1 m
    shares: sparse.csr_array  # (cells, passes), the share of each pass in each mean
    orbit: np.ndarray  # the covariance of the means, for an orbit error of 1 m


class Cells:
    """The mean of each cell, from a table of `segments` in the order of cell and track.

    `at` (cells, 2) and `h` are the means. `differences` (m) are between passes of different revolutions in one cell,
    and `duration` (s) is from the first segment to the last.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        cell_of_segment, _ = pd.factorize(table["cell"])
        segment_count = table["count"].to_numpy()
        cell_count = np.bincount(cell_of_segment, segment_count)
        share = segment_count / cell_count[cell_of_segment]

        x = np.bincount(cell_of_segment, share * table["x"].to_numpy())
        y = np.bincount(cell_of_segment, share * table["y"].to_numpy())
        self.at = np.column_stack([x, y])
        self.h = np.bincount(cell_of_segment, share * table["h"].to_numpy())
        self._noise = np.bincount(cell_of_segment, share**2 / table["independent"].to_numpy())
        self._index = search_index(x, y)

        self._segment_shares = sparse.csr_array((share, (cell_of_segment, np.arange(len(table)))))
        self._segment_track = table["track"].to_numpy()
        self._segment_seconds = table["seconds"].to_numpy()

        same_cell = np.diff(cell_of_segment) == 0
        other_revolution = np.abs(np.diff(self._segment_seconds)) > REVOLUTION / 4
        self.differences = np.diff(table["h"])[same_cell & other_revolution]
        self.duration = float(np.ptp(self._segment_seconds))

    def distance(self, places: np.ndarray) -> np.ndarray:
        """Metres from each place (n, 2) to the nearest mean."""
        rows = nearest(self._index, places[:, 0], places[:, 1], 1)[:, 0]
        offsets = self.at[rows] - places
        return np.hypot(*offsets.T)

    def window(self, centre: np.ndarray, radius: float) -> Window:
        """The cells nearest to `centre`, within `radius` metres."""
        rows = nearest(self._index, centre[:1], centre[1:], WINDOW, radius)[0]
        rows = rows[rows >= 0]

        # Number the window's passes from 0, and date each by the first of its segments.
        segment_shares = self._segment_shares[rows]
        segment_rows = segment_shares.indices
        tracks = self._segment_track[segment_rows]
        _, first_of_pass, pass_of_segment = np.unique(tracks, return_index=True, return_inverse=True)
        pass_seconds = self._segment_seconds[segment_rows[first_of_pass]]
        shares = sparse.csr_array((segment_shares.data, pass_of_segment, segment_shares.indptr))

        cell_with_pass = (shares @ _orbit_correlation(pass_seconds)).toarray()
        cell_with_cell = shares @ cell_with_pass.T
        return Window(centre, self.at[rows], self.h[rows], self._noise[rows], shares, cell_with_cell)


def _orbit_correlation(seconds: np.ndarray) -> sparse.csr_array:
    """0.8 cos(2πτ) exp(−3τ²) between two passes τ revolutions apart: one cycle a revolution, lost after about one.

    The paper gives only the period. The rest of the error is each pass's own, so that beams and flight lines minutes
    apart may still disagree.

    >>> _orbit_correlation(np.array([0, 0.01, 0.5, 30]) * REVOLUTION).toarray()[0].round(2).tolist()
    [1.0, 0.8, -0.38, 0.0]
    """
    tree = KDTree(seconds[:, None] / REVOLUTION)
    pairs = tree.sparse_distance_matrix(tree, _ORBIT_MEMORY, output_type="ndarray")
    revolutions = pairs["v"]
    shared = np.cos(2 * np.pi * revolutions) * np.exp(-3 * revolutions**2)
    same_pass = pairs["i"] == pairs["j"]
    correlation = (1 - _OWN_SHARE) * shared + _OWN_SHARE * same_pass
    return sparse.csr_array((correlation, (pairs["i"], pairs["j"])))
