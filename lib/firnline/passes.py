"""Splitting a record into passes, and finding their direction."""

import numpy as np

from firnline.kernels import kernel

LONGEST_GAP = 1200.0
"""Seconds. An ice sheet is crossed in less, and the next revolution comes later."""

_STEPS_IN_LONG_GAP = 20
"""A named track that is sampled very slowly is not split at fewer of its usual steps than this."""

# A shorter gap ends a pass if it is longer than both of these, and was not flown at about the usual speed.
_SHORT_GAP = 10.0  # s
_STEPS_IN_SHORT_GAP = 10
_SPEED_TOLERANCE = 0.3  # share of the usual speed

_ZIGZAG = 0.09
"""Degrees of latitude, or 10 km: a relocated echo never strays further than this from its ground track."""

_SMOOTH_STEPS = 5
"""Steps that the latitude must run each way for a single turn to be the orbit's, however slight it is."""


def split_passes(
    seconds: np.ndarray, lat: np.ndarray, x: np.ndarray, y: np.ndarray, group: np.ndarray, *, named: bool
) -> np.ndarray:
    """Mark the first row of each pass, for rows sorted by `group` (mission, beam, track) and then time.

    A pass ends at a long gap, where the latitude turns, and at a shorter gap that the platform cannot have
    flown straight through. The last rule is left out if the groups are tracks that the file `named`.
    """
    same_group = group[1:] == group[:-1]
    step = np.diff(seconds)
    usual_step = float(np.median(step[same_group])) if same_group.any() else 0.0

    long_gap = LONGEST_GAP
    if named:
        long_gap = max(LONGEST_GAP, _STEPS_IN_LONG_GAP * usual_step)
    breaks = ~same_group | (step > long_gap)

    flown = ~breaks & (step > 0)
    if not named and flown.any():
        distance = np.hypot(np.diff(x), np.diff(y))
        breaks[flown] = _not_flown_straight(distance[flown], step[flown], usual_step)

    starts_pass = np.ones(len(seconds), bool)
    starts_pass[1:] = breaks
    stretch_edges = np.append(np.flatnonzero(starts_pass), len(lat))
    _mark_turns(lat, stretch_edges, starts_pass)
    return starts_pass


def _not_flown_straight(distance: np.ndarray, step: np.ndarray, usual_step: float) -> np.ndarray:
    """Which steps are gaps whose ends lie too near, or too far apart, for the usual speed."""
    speed = distance / step
    usual_speed = np.median(speed)
    is_gap = step > max(_SHORT_GAP, _STEPS_IN_SHORT_GAP * usual_step)
    unusual_speed = np.abs(speed - usual_speed) > _SPEED_TOLERANCE * usual_speed
    return is_gap & unusual_speed


@kernel
def _mark_turns(lat: np.ndarray, stretch_edges: np.ndarray, starts_pass: np.ndarray) -> None:
    """Within each stretch that has no gap, start a pass after each extreme of latitude that is more than a zigzag."""
    for stretch in range(len(stretch_edges) - 1):
        start = stretch_edges[stretch]
        stop = stretch_edges[stretch + 1]
        threshold = 0.0 if _turns_once_smoothly(lat[start:stop]) else _ZIGZAG
        heading = 0  # 1 northward, −1 southward, 0 not yet known
        lowest = start
        highest = start
        for row in range(start + 1, stop):
            if lat[row] < lat[lowest]:
                lowest = row
            if lat[row] > lat[highest]:
                highest = row
            if heading <= 0 and lat[row] - lat[lowest] > threshold:
                if heading < 0:
                    starts_pass[lowest + 1] = True
                heading = 1
                highest = row
            elif heading >= 0 and lat[highest] - lat[row] > threshold:
                if heading > 0:
                    starts_pass[highest + 1] = True
                heading = -1
                lowest = row


@kernel
def _turns_once_smoothly(lat: np.ndarray) -> bool:
    """Whether the latitude runs one way and then the other, for at least five steps each."""
    turns = 0
    row_after_turn = 0
    previous_step = 0.0
    for row in range(1, len(lat)):
        step = lat[row] - lat[row - 1]
        if step * previous_step < 0:
            turns += 1
            row_after_turn = row
        if step != 0:
            previous_step = step
    return turns == 1 and _SMOOTH_STEPS < row_after_turn <= len(lat) - _SMOOTH_STEPS


def is_ascending(lat: np.ndarray, first: np.ndarray) -> np.ndarray:
    """For each row, whether its pass heads north, from the trend of latitude over the whole pass.

    `first` marks the first row of each pass.
    """
    pass_of_row = np.cumsum(first) - 1
    row = np.arange(len(lat))
    middle_row = np.bincount(pass_of_row, row) / np.bincount(pass_of_row)
    rows_from_middle = row - middle_row[pass_of_row]
    lat_from_start = lat - lat[first][pass_of_row]
    trend = np.bincount(pass_of_row, rows_from_middle * lat_from_start)
    return trend[pass_of_row] > 0
