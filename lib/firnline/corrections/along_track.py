"""Slope and curvature along a pass: all that one line of heights shows of the surface."""

import numpy as np
import pandas as pd

from firnline.numerics.least_squares import edited_fit
from firnline.points import checked_points

PARABOLA_EDIT = 5.0
"""Standard deviations off the local parabola past which a height is left out of it.

A window holds as few as five heights, whose spread is too poorly known for the usual 3σ.
"""

_HALF_WINDOW = 3000.0  # m; about two footprints
_FEWEST = 4  # heights on each side, however far apart they lie


def along_track_derivatives(points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The gradient (n, 2) and Hessian (n, 2, 2) at each point, if the surface is level across its pass.

    They are those of a parabola through the heights around it, less outliers. A pass too short for that gives NaN,
    and so does a row with no height.
    """
    gradient = np.full((len(points), 2), np.nan)
    hessian = np.full((len(points), 2, 2), np.nan)
    points = checked_points(points.assign(input_row=np.arange(len(points))))
    input_row = points["input_row"].to_numpy()
    places = points[["x", "y"]].to_numpy()
    h = points["h"].to_numpy()

    for pass_rows in points.groupby("track").indices.values():
        starts, stops = _windows(places[pass_rows])
        for row, start, stop in zip(pass_rows, starts, stops, strict=True):
            window = pass_rows[start:stop]
            chord = places[window[-1]] - places[window[0]]
            if len(window) <= _FEWEST or not chord.any():
                continue
            heading = chord / np.hypot(*chord)
            distance = (places[window] - places[row]) @ heading
            slope, curvature = _fit_parabola(distance, h[window])
            gradient[input_row[row]] = slope * heading
            hessian[input_row[row]] = curvature * np.outer(heading, heading)
    return gradient, hessian


def _windows(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each point of one pass, the start and the stop of the points around it."""
    steps = np.diff(places, axis=0)
    distance = np.append(0, np.cumsum(np.hypot(*steps.T)))
    starts = np.searchsorted(distance, distance - _HALF_WINDOW)
    stops = np.searchsorted(distance, distance + _HALF_WINDOW)

    position = np.arange(len(places))
    latest_starts = np.maximum(position - _FEWEST, 0)
    earliest_stops = position + _FEWEST + 1
    return np.minimum(starts, latest_starts), np.maximum(stops, earliest_stops)


def _fit_parabola(distance: np.ndarray, h: np.ndarray) -> tuple[float, float]:
    """The slope g′ and the curvature g″ (1/m) at distance 0."""
    design = np.vander(distance, 3, increasing=True)
    coefficients = edited_fit(design, h, PARABOLA_EDIT)[0]
    return coefficients[1], 2 * coefficients[2]
