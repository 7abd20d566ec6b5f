"""Slope and curvature along a pass: all that one line of heights shows of the surface."""

import numpy as np
import pandas as pd

from firnline.numerics.least_squares import edited_fit

_HALF_WINDOW = 3000.0  # m; about two footprints
_FEWEST = 4  # heights on each side, however far apart they lie


def along_track_derivatives(points: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The gradient (n, 2) and Hessian (n, 2, 2) at each point, if the surface is level across its pass.

    They are those of a parabola through the heights around it, less outliers. A pass too short for that gives NaN.
    """
    place, h = points[["x", "y"]].to_numpy(), points["h"].to_numpy()
    gradient, hessian = np.full((len(h), 2), np.nan), np.full((len(h), 2, 2), np.nan)
    for rows in points.groupby("track").indices.values():
        along = np.append(0, np.cumsum(np.hypot(*np.diff(place[rows], axis=0).T)))
        order = np.arange(len(rows))
        firsts = np.minimum(np.searchsorted(along, along - _HALF_WINDOW), np.maximum(order - _FEWEST, 0))
        stops = np.maximum(np.searchsorted(along, along + _HALF_WINDOW), order + _FEWEST + 1)
        for row, first, stop in zip(rows, firsts, stops, strict=True):
            near = rows[first:stop]
            chord = place[near[-1]] - place[near[0]]
            if len(near) > _FEWEST and chord.any():
                heading = chord / np.hypot(*chord)
                design = np.vander((place[near] - place[row]) @ heading, 3, increasing=True)
                _, slope, bend = edited_fit(design, h[near], 5.0)[0]
                gradient[row], hessian[row] = slope * heading, 2 * bend * np.outer(heading, heading)
    return gradient, hessian
