"""What crossovers add to terrain models: the size of the pass errors, and a second estimate of the change."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
import shapely

from firnline.change.epochs import epoch_of
from firnline.change.network.adjustment import Adjustment, Network, adjust
from firnline.errors import UnsuitedInput
from firnline.numerics.nearest import sampling_step
from firnline.points import bounds_of
from firnline.selection import in_region
from firnline.tracks.crossovers import find_crossovers

_PLENTY = 50  # crossovers between two epochs


def crossover_pass_variance(points: pd.DataFrame) -> float:
    """The variance, in m², of the error that a pass shares, from one epoch's crossovers; NaN if they are too few.

    It may be a small part of the nugget and still rule the error of a mean, so it takes an adjustment to find it.
    """
    time = points["time"]
    fit = _adjusted(_crossovers(points), [time.min(), time.median(), time.max()])
    return np.nan if fit is None else max(shared for _, shared in fit.variances.values())


def crossover_changes(epochs: Sequence[pd.DataFrame], outlines: Iterable[shapely.Geometry | None]) -> np.ndarray:
    """For each outline and epoch, the change since the first epoch and its error; NaN where crossovers give none."""
    points = pd.concat(epochs).sort_values(["track", "time"], ignore_index=True)
    crossovers, edges = _crossovers(points), [*(table["time"].min() for table in epochs), points["time"].max()]
    return np.array([_mean_changes(crossovers[in_region(crossovers, outline)], edges) for outline in outlines])


def _mean_changes(crossovers: pd.DataFrame, edges: list[pd.Timestamp]) -> np.ndarray:
    """The adjustment's change, or where crossovers are plenty their mean over the area, with its error.

    The adjustment fits one change to all and edits what disagrees, so it would miss a patch of strong change.
    """
    fit = _adjusted(crossovers, edges)
    if fit is None or fit.dh[0] != 0:
        return np.full((len(edges) - 1, 2), np.nan)
    changes, bounds = np.column_stack([fit.dh, fit.error]), _edges(edges)
    up, down = (epoch_of(crossovers[f"time_{side}"].to_numpy(), bounds) for side in ("asc", "desc"))
    rise = (crossovers["h_asc"] - crossovers["h_desc"] - np.nan_to_num(fit.direction_bias[0])) * np.sign(up - down)
    for epoch in range(1, len(changes)):
        direct = (np.minimum(up, down) == 0) & (np.maximum(up, down) == epoch)
        if direct.sum() >= _PLENTY:
            cells = _cell_medians(crossovers[direct], rise[direct])
            changes[epoch] = cells.mean(), np.hypot(fit.error[epoch], cells.sem() if len(cells) > 1 else 0)
    return changes


def _cell_medians(crossovers: pd.DataFrame, values: pd.Series) -> pd.Series:
    """Equal squares count alike, however many crossovers they hold. There are about three to a square."""
    left, bottom, right, top = bounds_of(crossovers)
    side = max(np.sqrt(3 * (right - left) * (top - bottom) / len(crossovers)), 2000)
    return values.groupby([crossovers["x"] // side, crossovers["y"] // side]).median()


def _crossovers(points: pd.DataFrame) -> pd.DataFrame:
    return find_crossovers(points, max_gap=max(1000, 2.5 * sampling_step(points)))


def _edges(edges: list[pd.Timestamp]) -> np.ndarray:
    margin = np.array([-1] * (len(edges) - 1) + [1], "timedelta64[ms]")  # interpolated times are rounded
    return np.array(edges, "datetime64[ns]") + margin


def _adjusted(crossovers: pd.DataFrame, edges: list[pd.Timestamp]) -> Adjustment | None:
    try:
        return adjust(Network.of(crossovers), _edges(edges)) if len(crossovers) else None
    except UnsuitedInput:
        return None
