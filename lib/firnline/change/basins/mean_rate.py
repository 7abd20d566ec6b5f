"""The mean dh/dt of a basin as a weighted sum of measured rates, and the error that comes of where those lie."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from firnline.change.basins.pieces import BasinPieces
from firnline.change.maps.gaps import REACH
from firnline.change.maps.rate_field import Pieces, distance_to_data, kriged_groups
from firnline.change.maps.supports import Supports

_FINE_GAP = 1.5  # cells from data, beyond which empty pieces are merged

_NOISY_RATIO = 3.0
"""A piece with over so many times the usual error around it, such as a sliver, leans on its neighbours."""


class MeanWeights(NamedTuple):
    """A row for each outline, and a last one for their total."""

    weights: sparse.csr_array  # of the measured pieces' rates; a row adds up to 1, or is empty
    sampling_error: np.ndarray  # m/yr: of the area that the data do not cover


def mean_weights(basins: BasinPieces, basin_count: int, spacing: float) -> MeanWeights:
    """By the block kriging of `rate_field`.

    A basin has a level of its own, and takes from the others only how the rate depends on elevation. Far from any
    data, the rate may differ by more than a fitted covariance can know, so such area adds the spread of the rates.
    """
    pieces, shares = _with_merged_gaps(basins, _area_shares(basins, basin_count), spacing)
    rows = []
    columns = []
    values = []
    variance = np.zeros(basin_count + 1)
    for group in kriged_groups(pieces, np.ones(len(pieces.basin), bool), spacing, _trusted_error):
        concerned = np.append(np.unique(pieces.basin[group.pieces]), basin_count)
        share = shares[:, group.pieces].tocsr()[concerned].toarray()
        variance[concerned] += np.sum((share @ group.covariance) * share, axis=1)
        rows.append(np.repeat(concerned, len(group.data)))
        columns.append(np.tile(group.data, len(concerned)))
        values.append((share @ group.weights).ravel())

    places = (np.concatenate(rows), np.concatenate(columns))
    weights = sparse.csr_array((np.concatenate(values), places), shape=(basin_count + 1, basins.measured_count))
    remote_error = (shares @ _is_remote(pieces, basin_count, spacing)) * np.std(basins.measurements.period_rate)
    return MeanWeights(weights, np.sqrt(np.maximum(variance, 0) + remote_error**2))


def plain_weights(basins: BasinPieces, spacing: float, knows_its_data: bool) -> MeanWeights:
    """For the measured cells as one basin, the plain mean of the map. What kriging would change counts as error.

    Unless the map `knows_its_data`, by their spread within the cells, they are taken to cover them.
    """
    weights = _area_shares(basins, 1).tocsr()
    if not knows_its_data:
        return MeanWeights(weights, np.zeros(2))
    kriged = mean_weights(basins, 1, spacing)
    change = (kriged.weights - weights) @ basins.measurements.period_rate
    return MeanWeights(weights, np.hypot(kriged.sampling_error, change))


def _trusted_error(errors: np.ndarray) -> float:
    return _NOISY_RATIO * float(np.median(errors))


def _area_shares(basins: BasinPieces, basin_count: int) -> sparse.csc_array:
    """Each piece's (column) share of each basin, and of the total (rows)."""
    piece = np.arange(len(basins.basin))
    of_basin = basins.area / np.bincount(basins.basin, basins.area)[basins.basin]
    of_total = basins.area_in_total / basins.area_in_total.sum()
    rows = np.append(basins.basin, np.full(len(piece), basin_count))
    return sparse.csc_array((np.append(of_basin, of_total), (rows, np.tile(piece, 2))), (basin_count + 1, len(piece)))


def _with_merged_gaps(basins: BasinPieces, shares: sparse.csc_array, spacing: float) -> tuple[Pieces, sparse.csc_array]:
    """Empty pieces are merged into squares about as wide as their distance from data.

    A wide gap then stays within one group, which keeps the correlation of its errors, and costs little.
    """
    pieces = basins.measurements.with_gaps(basins.basin, basins.supports)
    doublings = np.ceil(np.log2(np.maximum(distance_to_data(pieces) / (_FINE_GAP * spacing), 1)))
    side = spacing * 2**doublings
    piece = np.arange(len(side))
    squares = pd.DataFrame(
        {
            "alone": np.where(doublings == 0, piece, len(piece)),
            "basin": pieces.basin,
            "side": side,
            "column": pieces.area.x // side,
            "row": pieces.area.y // side,
        }
    )
    number = squares.groupby(list(squares)).ngroup().to_numpy()  # the measured pieces stay first, and in order
    _, first_piece = np.unique(number, return_index=True)

    supports = basins.supports.merged(number, basins.area, len(first_piece))
    merging = sparse.csc_array((np.ones(len(piece)), (piece, number)))
    return basins.measurements.with_gaps(basins.basin[first_piece], supports), (shares @ merging).tocsc()


def _is_remote(pieces: Pieces, basin_count: int, spacing: float) -> np.ndarray:
    """The pieces that lie beyond the reach of kriging, and further from their basin's data than those are wide."""
    data = pieces.data.take(np.flatnonzero(pieces.measured))
    extent = Supports.merged(data, pieces.basin[pieces.measured], np.ones(len(data.x)), basin_count)
    reach = np.maximum(REACH * spacing, np.sqrt(extent.xx + extent.yy))
    return distance_to_data(pieces) > reach[pieces.basin]
