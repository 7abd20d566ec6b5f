"""How densely a survey samples the ground."""

from typing import Any

import numpy as np
import pandas as pd

from firnline.numerics.neighbours import nearest, search_index

_SAMPLE_SIZE = 1000

_LONGEST_USUAL_STEP = 1000
"""Metres. No altimeter samples more coarsely, so points with longer steps may not lie along passes at all."""


def neighbour_distance(points: pd.DataFrame, rank: int, at: tuple[Any, Any] | None = None) -> np.ndarray:
    """The distance to the `rank`-th nearest point, or to the last there is, from some 1,000 points or from `at`."""
    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    if at is None:
        stride = len(x) // _SAMPLE_SIZE + 1
        at = (x[::stride], y[::stride])
    place_x, place_y = at
    neighbours = nearest(search_index(x, y), place_x, place_y, min(rank, len(x)))
    furthest = neighbours[:, -1]
    return np.hypot(x[furthest] - place_x, y[furthest] - place_y)


def sampling_step(points: pd.DataFrame) -> float:
    """The usual distance between successive measurements of a pass, in whole metres.

    Scattered points, which have no such step, get the distance to their eighth neighbour, and 1 km at least.
    """
    steps = np.hypot(np.diff(points["x"]), np.diff(points["y"]))
    same_track = np.diff(points["track"]) == 0
    steps = steps[same_track & (steps > 0)]
    step = np.median(steps) if len(steps) else np.inf
    if step > _LONGEST_USUAL_STEP:
        to_eighth_neighbour = np.median(neighbour_distance(points, 9))  # a point is its own nearest
        step = min(step, max(to_eighth_neighbour, _LONGEST_USUAL_STEP))
    return float(max(round(step), 1))
