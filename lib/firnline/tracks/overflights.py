"""Overflights: the tracks that one platform measured together, and that therefore share an orbit error.

ICESat-2's six beams are six tracks but one overflight. Counting them as six independent passes would make
errors too small. The rule needs no `beam` column: tracks of one mission and direction are one overflight
if their times overlap, or nearly do.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firnline.times import to_seconds

SAME_OVERFLIGHT = 20.0
"""Seconds from the end of one track to the start of the next, at most, within an overflight.

Cloud or an outline can leave two beams no time in common, and a satellite flies 140 km in this time.
An aircraft needs minutes to begin another line in the same direction.
"""


class Overflights(NamedTuple):
    """Overflights are numbered from 0, in the order of their start."""

    number: np.ndarray  # of each measurement
    start: np.ndarray  # of each overflight: its first time, in the seconds given


def overflight_numbers(points: pd.DataFrame) -> np.ndarray:
    """The overflight of each row of a point table, counted from 0 in time order."""
    if points.empty:
        return np.zeros(0, np.int64)
    track = points["track"].to_numpy()
    ascending = points["ascending"].to_numpy()
    mission = _codes(points["mission"]) if "mission" in points else np.zeros(len(points), np.int8)

    # A run of like rows is told by its earliest and its latest time alone.
    differs = (track[1:] != track[:-1]) | (ascending[1:] != ascending[:-1]) | (mission[1:] != mission[:-1])
    first = np.flatnonzero(np.append(True, differs))
    time = points["time"].to_numpy()
    ends = np.concatenate([np.minimum.reduceat(time, first), np.maximum.reduceat(time, first)])
    twice = np.tile(first, 2)
    number = group_overflights(track[twice], to_seconds(ends), ascending[twice], mission[twice]).number
    return np.repeat(number[: len(first)], np.diff(first, append=len(points)))


def group_overflights(track: Any, seconds: Any, ascending: Any, mission: Any = None) -> Overflights:
    """Group measurements, in any order, into overflights. Missions may be names or numbers.

    The other arguments are broadcast to the shape of `track`. For a crossover table, give a column for each
    side and `ascending=[True, False]`.

    >>> group_overflights([1, 1, 2, 2, 3], [6000, 6009, 6000, 6009, 0], True).number.tolist()
    [1, 1, 1, 1, 0]
    """
    shape = np.shape(track)
    seconds = np.broadcast_to(seconds, shape).ravel()
    # Only tracks of one kind, that is of one mission and direction, can be flown together.
    kind = np.broadcast_to(ascending, shape).ravel().astype(np.int64)
    if mission is not None:
        kind += 2 * np.broadcast_to(_codes(mission), shape).ravel()
    kind_count = kind.max(initial=0) + 1
    track_of_row, track_keys = pd.factorize(_codes(track).ravel() * kind_count + kind)

    track_start = np.full(len(track_keys), np.inf)
    track_end = np.full(len(track_keys), -np.inf)
    np.minimum.at(track_start, track_of_row, seconds.astype(float))
    np.maximum.at(track_end, track_of_row, seconds.astype(float))
    leader = _leading_tracks(track_keys % kind_count, track_start, track_end)

    leaders = np.unique(leader)
    leaders = leaders[np.argsort(track_start[leaders], kind="stable")]
    number_of_leader = np.zeros(len(leader), np.int64)
    number_of_leader[leaders] = np.arange(len(leaders))
    number = number_of_leader[leader][track_of_row]
    return Overflights(number.reshape(shape), track_start[leaders])


def _codes(labels: Any) -> np.ndarray:
    """Labels as whole numbers in the same shape. Missing labels count as one more label."""
    flat = labels if isinstance(labels, pd.Series) else np.ravel(labels)
    codes, _ = pd.factorize(flat, use_na_sentinel=False)
    return codes.reshape(np.shape(labels))


def _leading_tracks(kind: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """For each track, the first track of its overflight."""
    leader = np.empty(len(kind), np.int64)
    for this_kind in np.unique(kind):
        tracks = np.flatnonzero(kind == this_kind)
        tracks = tracks[np.argsort(start[tracks], kind="stable")]
        flown_until = np.maximum.accumulate(end[tracks])
        leads = np.ones(len(tracks), bool)
        leads[1:] = start[tracks[1:]] > flown_until[:-1] + SAME_OVERFLIGHT
        leader[tracks] = tracks[leads][np.cumsum(leads) - 1]
    return leader
