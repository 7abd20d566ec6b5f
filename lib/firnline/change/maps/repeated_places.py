"""Taking out the relief where every overflight gives its height at the very same places, as in ATL11.

A fitted surface misses metres of rough ground, which pass for change wherever cloud hides part of a pass. A place
that is measured again needs no surface: its own level can be subtracted.
"""

import numpy as np
import pandas as pd

from firnline.kernels import kernel
from firnline.numerics.robust import is_outlier, spread_by_group
from firnline.times import to_years
from firnline.tracks.overflights import overflight_numbers

_SAME_PLACE = 0.1  # m
_REPEATED_SHARE = 0.5  # of a cell's heights
_SHORTEST_INTERVAL = 0.05  # years, over which a rate is taken
_BUCKETS_A_PLACE = 8
_POLISHING_ROUNDS = 4
_LEVEL_LIMIT = 5.0  # robust standard deviations, within which heights are averaged for a place's level


def less_repeated_relief(points: pd.DataFrame, cell: np.ndarray) -> np.ndarray:
    """Each row's height: in a `cell` of repeated places, less its place's level, and NaN if the place is seen once."""
    h = points["h"].to_numpy(float, copy=True)
    column, row = (np.rint(points[axis].to_numpy(float) / _SAME_PLACE).astype(np.int64) for axis in "xy")
    place = (column << 32) + row
    if not _could_repeat(place, cell):
        return h

    table = pd.DataFrame({"h": h, "place": place, "cell": cell, "years": to_years(points["time"])})
    dates = table.groupby("place")["years"]
    is_repeated = dates.transform("max") - dates.transform("min") > _SHORTEST_INTERVAL
    in_repeated_cell = is_repeated.groupby(table["cell"]).transform("mean") > _REPEATED_SHARE
    h[in_repeated_cell] = np.nan
    if in_repeated_cell.any():
        table = table.assign(overflight=overflight_numbers(points))[in_repeated_cell & is_repeated]
        h[table.index] = table["h"] - _levels_of_places(table)
    return h


def _could_repeat(place: np.ndarray, cell: np.ndarray) -> bool:
    """A quick test. Among a million radar echoes, a few share a place by chance."""
    suspects = np.flatnonzero(_shares_a_bucket(place))
    is_shared = pd.Index(place[suspects]).duplicated(keep=False)
    count = np.bincount(cell + 1)
    shared_count = np.bincount(cell[suspects[is_shared]] + 1, minlength=len(count))
    return bool((shared_count > _REPEATED_SHARE * count).any())


@kernel
def _shares_a_bucket(place: np.ndarray) -> np.ndarray:
    """True of all places that recur, and of a few others. It takes a tenth of the time of sorting them."""
    bucket = np.empty(len(place), np.int64)
    is_taken = np.zeros(_BUCKETS_A_PLACE * len(place) + 1, np.bool_)
    is_shared = np.zeros(len(is_taken), np.bool_)
    for row in range(len(place)):
        bucket[row] = place[row] % len(is_taken)
        is_shared[bucket[row]] |= is_taken[bucket[row]]
        is_taken[bucket[row]] = True
    return is_shared[bucket]


def _levels_of_places(table: pd.DataFrame) -> pd.Series:
    """By Tukey's median polish of h = the place's level + the change of its cell at that overflight."""
    place = table["place"]
    visit = table.groupby(["cell", "overflight"]).ngroup()

    def about_place(values: pd.Series) -> pd.Series:
        return values - values.groupby(place).transform("median")

    # Starting from the cell's rate gives a common date to the levels of tracks that share no place.
    interval = about_place(table["years"])
    rates = about_place(table["h"]) / interval.where(interval.abs() > _SHORTEST_INTERVAL / 2)
    rate = rates.groupby(table["cell"]).transform("median").fillna(0)
    change = rate * (table["years"] - table["years"].groupby(table["cell"]).transform("mean"))
    for _ in range(_POLISHING_ROUNDS):
        residual = about_place(table["h"] - change)
        change += residual.groupby(visit).transform("median")

    # A median would leave one height of each place with no residual, and so hide the noise.
    relief = table["h"] - change
    residual = about_place(relief)
    spread = spread_by_group(residual.where(residual != 0), table["cell"])
    usual_residual = residual.mask(is_outlier(residual, spread, _LEVEL_LIMIT))
    return relief - residual + usual_residual.groupby(place).transform("mean").fillna(0)
