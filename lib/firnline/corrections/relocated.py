"""What the slope correction must know of the points: whether it is made already, and how high the satellite flew."""

import numpy as np
import pandas as pd

from firnline.errors import InputError, UnsuitedInput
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
    laser = _marked(points, "laser")
    if laser.any():
        return True, f"laser heights need no slope correction{_share(laser)}"
    if "relocated" in points:
        relocated = _marked(points, "relocated")
        if relocated.any():
            return True, f"the input marks them as relocated or corrected{_share(relocated)}"
        return False, "the input marks them as not relocated"

    states = _states_by_mission(checked_points(points))
    for mission, (zigzags, reason) in states.items():
        if zigzags:
            return True, reason if len(states) == 1 else f"in {mission}, {reason}"
    return next(iter(states.values()))


def is_partly_relocated(points: pd.DataFrame) -> bool:
    """Whether some heights need a slope correction and others do not, as in a record of several missions."""
    if "relocated" in points or "laser" in points:
        states = _marked(points, "relocated") | _marked(points, "laser")
    else:
        states = np.array([zigzags for zigzags, _ in _states_by_mission(checked_points(points)).values()])
    return bool(states.any() and not states.all())


def require_radar(points: pd.DataFrame) -> None:
    """Refuse laser heights, which no parameter can make fit for a slope correction."""
    laser = _marked(points, "laser")
    if not laser.any():
        return
    cure = "use them as they are" if laser.all() else "correct the radar heights alone, and then give both together"
    raise UnsuitedInput(
        f"laser heights need no slope correction{_share(laser)}: a laser measures where it points, and a radar's "
        f"correction would corrupt them; {cure}"
    )


def _marked(points: pd.DataFrame, mark: str) -> np.ndarray:
    if mark not in points:
        return np.zeros(len(points), bool)
    return points[mark].eq(True).to_numpy(bool, na_value=False)


def _share(marked: np.ndarray) -> str:
    """How many are marked, unless all are."""
    return "" if marked.all() else f", and {marked.sum():,} of the {len(marked):,} are such"


def _states_by_mission(points: pd.DataFrame) -> dict[str, tuple[bool, str]]:
    """Each mission is judged alone, or a larger one on smooth tracks would hide one that zigzags."""
    if "mission" not in points or points.empty:
        return {"": _zigzag_state(points)}
    by_mission = points[["track", "x", "y"]].groupby(points["mission"], dropna=False)
    return {str(mission): _zigzag_state(rows) for mission, rows in by_mission}


def _zigzag_state(points: pd.DataFrame) -> tuple[bool, str]:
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
        if "mission" in points:
            own = own.fillna(own.groupby(points["mission"], dropna=False).transform("median"))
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
        missing = points["altitude"].isna().sum()
        if missing:
            source += f"; {missing:,} heights have none, and take that of the others"
    else:
        source = "assumed; set `altitude` if that is wrong"
    kilometres = np.median(altitude_of(points, altitude)) / 1000
    return f"The satellite's altitude is {kilometres:.0f} km ({source})."


def _has_altitude(points: pd.DataFrame) -> bool:
    return "altitude" in points and bool(points["altitude"].notna().any())
