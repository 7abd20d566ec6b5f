"""Telling beams apart in a table that does not name them.

Sorted by time, such a table jumps from beam to beam, and one track holds them all.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from firnline.kernels import kernel
from firnline.numerics.tiles import TableSource, Tiled

_SAMPLE_POINTS = 300_000
_ROWS_IN_SIGHT = 150  # to either side; six beams measure about this many points in _LONGEST_LINK
_LONGEST_LINK = 500.0  # m
_BEAM_WIDTH = 30.0  # m; a third of the distance between the beams of an ICESat-2 pair


def with_beams_apart(points: Tiled) -> Tiled:
    """The record with a track for each beam. If that takes any change, a store is brought into memory."""
    sample = points.sample(_SAMPLE_POINTS)
    if "beam" in sample and sample["beam"].notna().all():
        return points
    separated = beams_apart(sample)
    if separated is sample:
        return points
    if points.source.count > _SAMPLE_POINTS:
        separated = beams_apart(points.whole())
    return replace(points, source=TableSource(separated), steps=())


def beams_apart(points: pd.DataFrame) -> pd.DataFrame:
    """A point table in which tracks that jump between beams are cut into pieces of one beam; itself if none does."""
    track = pd.factorize(points["track"])[0]
    previous = _previous_in_beam(points["x"].to_numpy(), points["y"].to_numpy(), track)
    skips_rows = (previous >= 0) & (previous < np.arange(len(points)) - 1)
    is_mixed = (np.bincount(track, skips_rows) > np.bincount(track) / 2)[track]
    if not is_mixed.any():
        return points
    piece = np.where(is_mixed, _first_in_beam(previous), np.searchsorted(track, track))
    return points.assign(track=pd.factorize(piece)[0]).sort_values("track", kind="stable", ignore_index=True)


@kernel
def _previous_in_beam(x: np.ndarray, y: np.ndarray, track: np.ndarray) -> np.ndarray:
    """For each row, the latest earlier one that lies straight behind it, or −1."""
    previous = np.full(len(x), -1)
    for row in range(len(x)):
        # The points close by are of one beam or one pair, so their long axis is the direction of flight.
        first = max(row - _ROWS_IN_SIGHT, 0)
        elongation = 0.0
        shear = 0.0
        for other in range(first, min(row + _ROWS_IN_SIGHT, len(x))):
            dx = x[other] - x[row]
            dy = y[other] - y[row]
            if track[other] == track[row] and dx**2 + dy**2 < (2 * _LONGEST_LINK) ** 2:
                elongation += dx**2 - dy**2
                shear += 2 * dx * dy
        heading = np.arctan2(shear, elongation) / 2

        for other in range(row - 1, first - 1, -1):
            dx = x[other] - x[row]
            dy = y[other] - y[row]
            if track[other] != track[row]:
                break
            if np.hypot(dx, dy) < _LONGEST_LINK and abs(dy * np.cos(heading) - dx * np.sin(heading)) < _BEAM_WIDTH:
                previous[row] = other
                break
    return previous


@kernel
def _first_in_beam(previous: np.ndarray) -> np.ndarray:
    """The row at which each row's chain begins. Of two rows that follow the same one, the second begins a new chain."""
    first = np.arange(len(previous))
    is_followed = np.zeros(len(previous), np.bool_)
    for row in range(len(previous)):
        if previous[row] >= 0 and not is_followed[previous[row]]:
            first[row] = first[previous[row]]
            is_followed[previous[row]] = True
    return first
