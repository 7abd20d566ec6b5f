"""Which visits a surface fit keeps.

None is left out for its size alone, since a glacier may lose 86 m in two years. Real change runs on along the track
and lasts from one date to the next; cloud tops and blunders fail one of these.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from firnline.change.regional.visits import Visits
from firnline.numerics.robust import is_outlier, robust_spread, spread_by_group

VISIT_SIGMAS = 5.0
"""Robust standard deviations, in each of the tests here."""

SPIKE_HEIGHT = 15.0
"""Metres beyond both the visit before and the visit after, which make a low cloud or a corrupted pass."""

LARGE_LEVEL = 2.0
"""Metres from its patch's median, from which a visit must be confirmed by its neighbours along the track."""

_NEIGHBOURS = 6
_CONFIRMING = 2  # of those neighbours,
_AGREEMENT = 0.3  # within this share of the level
_CONFIRMING_ROUNDS = 2  # a visit that is not confirmed itself cannot confirm another


def nearest_of_same_overflight(visits: Visits) -> np.ndarray:
    """For each visit, the nearest others of its overflight. The count of visits stands for a missing one."""
    reach = 2 * _NEIGHBOURS * visits.patch_size
    apart_in_time = np.column_stack([visits.position, 2 * reach * visits.overflight])
    _, nearest = KDTree(apart_in_time).query(apart_in_time, _NEIGHBOURS + 1, distance_upper_bound=reach)
    return nearest[:, 1:]


def screen(visits: Visits, neighbours: np.ndarray) -> np.ndarray:
    """Which visits to keep for the first fit."""
    kept = ~_is_spike_in_time(visits)
    by_patch = pd.Series(np.where(kept, visits.level, np.nan)).groupby(visits.patch)
    is_repeated = kept & (by_patch.transform("count").to_numpy() > 1)
    level = np.where(is_repeated, visits.level - by_patch.transform("median"), np.nan)
    is_large = is_outlier(level, robust_spread(level), VISIT_SIGMAS, floor=LARGE_LEVEL)
    for _ in range(_CONFIRMING_ROUNDS):
        around = _at_neighbours(np.where(kept, level, np.nan), neighbours)
        agrees = np.abs(around - level[:, None]) < _AGREEMENT * np.abs(level[:, None])
        kept &= ~is_large | (agrees.sum(axis=1) >= _CONFIRMING)
    return kept


def stands_out_along_track(
    residual: np.ndarray, variance: np.ndarray, neighbours: np.ndarray, site: np.ndarray, mission: np.ndarray
) -> np.ndarray:
    """The visits whose residual is far from the median of their neighbours', for their site and for their mission."""
    around = pd.DataFrame(_at_neighbours(residual, neighbours)).median(axis=1).to_numpy()
    departure = (residual - around) / np.sqrt(variance)
    spread = np.fmax(spread_by_group(departure, site), spread_by_group(departure, mission))
    return is_outlier(departure, spread, VISIT_SIGMAS, floor=VISIT_SIGMAS)


def _at_neighbours(values: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    return np.append(values, np.nan)[neighbours]


def _is_spike_in_time(visits: Visits) -> np.ndarray:
    """The visits far above, or far below, both the one before and the one after. The ends cannot be judged."""
    step = np.where(np.diff(visits.patch) == 0, np.diff(visits.level), np.nan)
    rise = np.append(np.nan, step)
    fall = np.append(-step, np.nan)
    beyond_both = np.where(rise * fall > 0, np.minimum(np.abs(rise), np.abs(fall)), 0)
    return is_outlier(beyond_both, robust_spread(step), VISIT_SIGMAS, floor=SPIKE_HEIGHT)
