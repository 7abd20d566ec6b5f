"""What the slope correction must know of the points: whether it is made already, and how high the satellite flew."""

import numpy as np
import pandas as pd

from firnline.errors import InputError
from firnline.points import checked_points

_PAPER_ALTITUDE = 800e3  # m; Brisset and Rémy's H
_LOWEST_ALTITUDE = 100e3  # m
_HIGHEST_ALTITUDE = 3000e3  # m
_ZIGZAG_SHARE = 0.1  # of the spacing along a pass, by which relocated echoes lie aside


def relocation_state(points: pd.DataFrame) -> tuple[bool, str]:
    """Whether any heights are already corrected for slope, and a clause that says how that is known.

    A `laser` or `relocated` column decides. Without one the positions do: nadir points lie on a smooth line, whereas
    echoes that were placed one by one zigzag about it, by more than a tenth of their spacing.
    """
    if "laser" in points and points["laser"].any():
        return True, "laser heights need no slope correction"
    if "relocated" in points:
        if points["relocated"].any():
            return True, "the input marks them as relocated or corrected"
        return False, "the input marks them as not relocated"

    points = checked_points(points)

    # Each point is compared with the chord from the point before it to the point after.
    track = points["track"].to_numpy()
    places = points[["x", "y"]].to_numpy()
    chord = places[2:] - places[:-2]
    step = places[1:-1] - places[:-2]
    usable = (track[2:] == track[:-2]) & chord.any(axis=1)
    if not usable.any():
        return False, "the input does not say, and its passes are too short to tell"

    chord_x, chord_y = chord[usable].T
    step_x, step_y = step[usable].T
    chord_length = np.hypot(chord_x, chord_y)
    off_chord = np.abs(chord_x * step_y - chord_y * step_x) / chord_length
    zigzag = np.median(off_chord)
    spacing = np.median(chord_length) / 2
    if zigzag > _ZIGZAG_SHARE * spacing:
        return True, f"they zigzag about their tracks by {zigzag:.0f} m, as relocated echoes do"
    return False, "the input does not say, and they lie on smooth tracks, as nadir points do"


def altitude_of(points: pd.DataFrame, altitude: float | None = None) -> np.ndarray:
    """The satellite's altitude at each point, in metres: as given, else the points' own, else the paper's."""
    if altitude is not None:
        altitudes = np.full(len(points), altitude, float)
    elif _has_altitude(points):
        own = points["altitude"]
        altitudes = own.fillna(own.median()).to_numpy(float)
    else:
        altitudes = np.full(len(points), _PAPER_ALTITUDE)

    plausible = (altitudes >= _LOWEST_ALTITUDE) & (altitudes <= _HIGHEST_ALTITUDE)
    if not plausible.all():
        limits = f"{_LOWEST_ALTITUDE:.0f} to {_HIGHEST_ALTITUDE:.0f}"
        raise InputError(f"altitude is the satellite's, in metres ({limits}), not {altitudes[~plausible][0]:g}")
    return altitudes


def altitude_note(points: pd.DataFrame, altitude: float | None = None) -> str:
    """A sentence on the altitude that `altitude_of` gives."""
    if altitude is not None:
        source = "as given"
    elif _has_altitude(points):
        source = "from the input"
    else:
        source = "assumed; set `altitude` if that is wrong"
    kilometres = np.median(altitude_of(points, altitude)) / 1000
    return f"The satellite's altitude is {kilometres:.0f} km ({source})."


def _has_altitude(points: pd.DataFrame) -> bool:
    return "altitude" in points and bool(points["altitude"].notna().any())
