"""What crossovers add to terrain models: the size of the pass errors, and a second estimate of the change."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import shapely

from firnline.change.epochs import epoch_of
from firnline.change.network.adjustment import Adjustment, adjust
from firnline.change.network.crossover_graph import Network
from firnline.errors import UnsuitedInput
from firnline.points import bounds_of, checked_points, crs_of, reproject
from firnline.surface.dem_change.ice_mask import rows_inside
from firnline.tracks.crossovers import find_crossovers, suited_max_gap

_FEWEST_FOR_AREA_MEAN = 50  # crossovers between two epochs
_CROSSOVERS_PER_SQUARE = 3
_SMALLEST_SQUARE = 2000  # m along a side
_TIME_ROUNDING = np.timedelta64(1, "ms")  # a crossover's interpolated time may fall this far outside its epoch


def crossover_pass_variance(points: pd.DataFrame) -> float:
    """The variance, in m², of the error that a pass shares, from one epoch's crossovers; NaN if they are too few.

    It may be a small part of the nugget and still rule the error of a mean, so it takes an adjustment to find it.
    """
    points = checked_points(points)
    time = points["time"]
    halves = _epoch_edges([time.min(), time.median()], time.max())
    adjustment = _try_adjustment(_crossovers(points), halves)
    if adjustment is None:
        return np.nan
    return max(pass_variance for _, pass_variance in adjustment.variances.values())


def crossover_changes(epochs: Sequence[pd.DataFrame], outlines: Iterable[shapely.Geometry | None]) -> np.ndarray:
    """The elevation change since the first epoch and its error, in metres, with the shape (outline, epoch, 2).

    The epochs are taken in order of time. Only the heights inside an outline make its crossovers, and the result is NaN
    where those give none. The outlines are in the projection of the epoch that is given first.
    """
    epochs = [checked_points(epoch) for epoch in epochs]
    outlines = list(outlines)
    points = _joined(epochs)
    max_gap = suited_max_gap(points)
    crossovers = find_crossovers(points, max_gap=max_gap)
    starts = sorted(epoch["time"].min() for epoch in epochs)
    edges = _epoch_edges(starts, points["time"].max())

    ascending_epoch = epoch_of(crossovers["time_asc"].to_numpy(), edges)
    descending_epoch = epoch_of(crossovers["time_desc"].to_numpy(), edges)
    between_epochs = crossovers[ascending_epoch != descending_epoch]

    changes = np.full((len(outlines), len(epochs), 2), np.nan)
    inside = zip(rows_inside(points, outlines), rows_inside(between_epochs, outlines), strict=True)
    for number, (point_rows, crossover_rows) in enumerate(inside):
        if len(point_rows) == len(points):
            changes[number] = _mean_changes(crossovers, edges)
        elif len(point_rows) and len(crossover_rows):
            # A crossover just inside the outline may be interpolated from a height on the rock beside it.
            on_ice = find_crossovers(points.iloc[point_rows], max_gap=max_gap)
            changes[number] = _mean_changes(on_ice, edges)
    return changes


def _joined(epochs: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One point table of all epochs. The entrance check tells apart passes that two epochs have numbered alike."""
    crs = crs_of(epochs[0])
    points = pd.concat([reproject(epoch, crs) for epoch in epochs])
    points.attrs = {"crs": crs}
    return checked_points(points.sort_values(["track", "time"], ignore_index=True))


def _mean_changes(crossovers: pd.DataFrame, edges: np.ndarray) -> np.ndarray:
    """A row an epoch of dh and its error: the adjustment's, or where crossovers are plenty their mean over the area.

    The adjustment fits one change to all and edits what disagrees, so it would miss a patch of strong change.
    """
    epoch_count = len(edges) - 1
    adjustment = _try_adjustment(crossovers, edges)
    if adjustment is None or adjustment.dh[0] != 0:  # NaN there means that the first epoch is tied to no other
        return np.full((epoch_count, 2), np.nan)

    ascending_epoch = epoch_of(crossovers["time_asc"].to_numpy(), edges)
    descending_epoch = epoch_of(crossovers["time_desc"].to_numpy(), edges)
    earlier_epoch = np.minimum(ascending_epoch, descending_epoch)
    later_epoch = np.maximum(ascending_epoch, descending_epoch)
    direction_bias = np.nan_to_num(adjustment.direction_bias[0])
    difference = crossovers["h_asc"] - crossovers["h_desc"] - direction_bias
    later_minus_earlier = difference * np.sign(ascending_epoch - descending_epoch)

    dh = adjustment.dh.copy()
    error = adjustment.error.copy()
    for epoch in range(1, epoch_count):
        with_first_epoch = (earlier_epoch == 0) & (later_epoch == epoch)
        if with_first_epoch.sum() < _FEWEST_FOR_AREA_MEAN:
            continue
        medians = _medians_by_square(crossovers[with_first_epoch], later_minus_earlier[with_first_epoch])
        dh[epoch] = medians.mean()
        if len(medians) > 1:
            error[epoch] = np.hypot(error[epoch], medians.sem())
    return np.column_stack([dh, error])


def _medians_by_square(crossovers: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Equal squares count alike, however many crossovers they hold. There are about three to a square."""
    left, bottom, right, top = bounds_of(crossovers)
    area = (right - left) * (top - bottom)
    side = max(np.sqrt(_CROSSOVERS_PER_SQUARE * area / len(crossovers)), _SMALLEST_SQUARE)
    column = crossovers["x"] // side
    row = crossovers["y"] // side
    return values.groupby([column, row]).median()


def _crossovers(points: pd.DataFrame) -> pd.DataFrame:
    return find_crossovers(points, max_gap=suited_max_gap(points))


def _epoch_edges(starts: list[pd.Timestamp], end: pd.Timestamp) -> np.ndarray:
    """The edges of consecutive epochs, moved outward so that no crossover is lost to rounding."""
    edges = np.array([*starts, end], "datetime64[ns]")
    edges[:-1] -= _TIME_ROUNDING
    edges[-1] += _TIME_ROUNDING
    return edges


def _try_adjustment(crossovers: pd.DataFrame, edges: np.ndarray) -> Adjustment | None:
    """The network adjustment, or None if the crossovers do not allow one."""
    if crossovers.empty:
        return None
    try:
        return adjust(Network.of(crossovers), edges)
    except UnsuitedInput:
        return None
