"""Each cell's sensitivities, from the narrowest square of cells around it that gives a stable estimate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from firnline.change.penetration.anomalies import USUAL_SENSITIVITY, Anomalies
from firnline.change.seasonal_terms import resolved_terms, seasonal_design
from firnline.corrections.backscatter import Sensitivity, sensitivity_from_halves
from firnline.grids import Grid

_LARGEST_ERRORS = np.array([USUAL_SENSITIVITY, 1.0])  # m/dB and m/m: a looser estimate says nothing new

# A narrower pool is taken if its correction is known to this RMS, or nearly as well as the wider one's,
# or if its sensitivities differ from the wider one's by so many standard errors.
_STABLE_ERROR = 0.01  # m
_NEARLY_AS_WELL = 1.15
_CLEAR_DIFFERENCE = 3.5
_MAX_REFUSALS = 2  # narrower pools in a row that are not taken, after which a cell tries no more

_WIDEST_POOL = 200e3  # m
_BLOCKS_ACROSS_POOL = 3
_FEWEST_MONTHS = 10

# The regressors that are tried, in turn. Where both follow one event they cannot be told apart, and one serves.
_BOTH = [0, 1]
_BACKSCATTER = [0]
_WIDTH = [1]


class Sensitivities(NamedTuple):
    """A row for each cell of the `Anomalies`, and a column for each regressor. One that is not used has 0."""

    value: np.ndarray
    covariance: np.ndarray  # (cells, 2, 2)
    pool_width: np.ndarray  # m; NaN where no pool gave an estimate


class _Pool(NamedTuple):
    rows: np.ndarray  # the cells of its middle block, which it serves
    sums: np.ndarray  # as in `Anomalies`, over all its cells
    width: float  # m


def pooled_sensitivities(anomalies: Anomalies, grid: Grid, years: np.ndarray) -> Sensitivities:
    """`years` are the middles of the months."""
    cell_count = len(anomalies.cell)
    found = Sensitivities(np.zeros((cell_count, 2)), np.zeros((cell_count, 2, 2)), np.full(cell_count, np.nan))
    for regressors in (_BOTH, _BACKSCATTER, _WIDTH):
        members = np.flatnonzero(anomalies.has_width | (regressors == _BACKSCATTER))
        is_open = np.isnan(found.pool_width)
        error = np.full(cell_count, np.inf)
        refusals = np.zeros(cell_count, int)
        for pool in _narrowing_pools(anomalies, members, grid):
            rows = pool.rows[is_open[pool.rows] & (refusals[pool.rows] < _MAX_REFUSALS)]
            if len(rows) == 0:
                continue
            first = rows[0]  # blocks are nested, so the cells of one have had the same wider pools
            refusals[rows] += np.isfinite(error[rows])
            estimate = _estimate(pool.sums, regressors, years)
            if estimate is None:
                continue
            sensitivity, pool_error = estimate
            is_stable = pool_error <= max(_STABLE_ERROR, _NEARLY_AS_WELL * error[first])
            if not is_stable and not _differs(sensitivity, found.value[first, regressors]):
                continue
            refusals[rows] = 0
            error[rows] = min(pool_error, error[first])
            found.value[np.ix_(rows, regressors)] = sensitivity.value
            found.covariance[np.ix_(rows, regressors, regressors)] = sensitivity.covariance
            found.pool_width[rows] = pool.width
    found.covariance[np.isnan(found.pool_width), 0, 0] = USUAL_SENSITIVITY**2
    return found


def _differs(sensitivity: Sensitivity, other: np.ndarray) -> bool:
    difference = sensitivity.value - other
    return bool(difference @ np.linalg.solve(sensitivity.covariance, difference) > _CLEAR_DIFFERENCE**2)


def _narrowing_pools(anomalies: Anomalies, members: np.ndarray, grid: Grid) -> Iterator[_Pool]:
    """The 3 × 3 blocks around each block of the `members`, for blocks of ... 4, 2 and 1 cells a side."""
    if len(members) == 0:
        return
    place = np.column_stack(np.divmod(anomalies.cell[members], grid.nx))
    cell_sums = anomalies.sums.reshape(len(anomalies.cell), -1)
    widest_side = min(max(grid.shape) - 1, _WIDEST_POOL / (_BLOCKS_ACROSS_POOL * grid.spacing))
    for level in reversed(range(max(int(widest_side), 1).bit_length())):
        side = 2**level
        blocks, block_of_member = np.unique(place // side, axis=0, return_inverse=True)
        ones = np.ones(len(members), np.float32)
        membership = sparse.csr_array((ones, (block_of_member, members)), shape=(len(blocks), len(cell_sums)))
        block_sums = membership @ cell_sums
        rows_of_blocks = np.split(membership.indices, membership.indptr[1:-1])
        neighbours = KDTree(blocks).query_ball_point(blocks, r=1, p=np.inf)
        for rows, around in zip(rows_of_blocks, neighbours, strict=True):
            sums = block_sums[around].sum(axis=0, dtype=float).reshape(anomalies.sums.shape[1:])
            yield _Pool(rows, sums, _BLOCKS_ACROSS_POOL * side * grid.spacing)


def _estimate(sums: np.ndarray, regressors: list[int], years: np.ndarray) -> tuple[Sensitivity, float] | None:
    """From the months that both halves saw: the sensitivity, and the RMS error in metres of its correction."""
    seen = (sums[..., 0] > 0).all(axis=0)
    if seen.sum() < _FEWEST_MONTHS:
        return None
    years = years[seen]
    weight = sums[:, seen, :1]
    means = sums[:, seen, 1:] / weight
    halves = np.concatenate([means[..., :1], means[..., 1:][..., regressors]], axis=-1)
    variance = (1 / weight[..., 0]).sum(axis=0)
    line_and_seasons = seasonal_design(years)[:, resolved_terms(years)][:, 1:]
    sensitivity = sensitivity_from_halves(years, halves, variance, line_and_seasons)
    if sensitivity is None or (sensitivity.covariance.diagonal() > _LARGEST_ERRORS[regressors] ** 2).any():
        return None

    first, second = halves[..., 1:]
    mean_square = np.sum(sensitivity.covariance * (first.T @ second)) / len(years)
    return sensitivity, float(np.sqrt(abs(mean_square)))
