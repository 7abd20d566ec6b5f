"""Each track as a profile along its line, and its height at the places that all overflights share.

A table of profiles has a row a point, sorted by line, track and distance. A table of samples has a row for each track
at each place. Both have `line`, `track`, `overflight`, `distance`, `offset`, `h`, `h_error` and `seconds`.
"""

import numpy as np
import pandas as pd

from firnline.times import to_seconds
from firnline.tracks.repeat_tracks import RepeatLines

LONGEST_BRIDGE = 2.5
"""Usual steps over which a height may be interpolated: one missing point."""

LONGEST_PAUSE = 6.0
"""Usual steps without a point that end a stretch of a profile."""

_SHORTEST_OUTER_STEP = 0.3  # share of the step that holds the place; a shorter one would magnify noise
_CUBIC_ERROR = 0.15  # share of the disagreement between the curvatures on the two sides
_QUADRATIC_ERROR = 0.7  # share of the curvature at the place


def profiles_of(points: pd.DataFrame, lines: RepeatLines) -> pd.DataFrame:
    """The points that lie on the lines, with their `row` in the point table and their mission's usual `step`."""
    located = lines.locate(points)
    on_lines = points.iloc[located.index]
    h_error = np.full(len(located), np.nan)
    if "h_error" in points:
        h_error = on_lines["h_error"].to_numpy(float, na_value=np.nan)
    profiles = located.assign(
        row=located.index,
        track=on_lines["track"].to_numpy(),
        overflight=lines.overflight.reindex(on_lines["track"], fill_value=-1).to_numpy(),
        x=on_lines["x"].to_numpy(),
        y=on_lines["y"].to_numpy(),
        h=on_lines["h"].to_numpy(),
        h_error=np.where(np.isfinite(h_error) & (h_error > 0), h_error, np.nan),
        seconds=to_seconds(on_lines["time"]),
        step=lines.sampling.step_of(on_lines),
    )
    order = np.lexsort((profiles["distance"], profiles["track"], profiles["line"]))
    profiles = profiles.iloc[order]
    is_duplicate = (profiles["track"].diff() == 0) & (profiles["distance"].diff() == 0)
    return profiles[~is_duplicate].reset_index(drop=True)


def changes(table: pd.DataFrame, *names: str) -> np.ndarray:
    """The first row, and each row that differs from the one before in any of these columns."""
    differs = np.zeros(len(table), bool)
    differs[:1] = True
    for name in names:
        values = table[name].to_numpy()
        differs[1:] |= values[1:] != values[:-1]
    return differs


def stretches(profiles: pd.DataFrame) -> np.ndarray:
    """A number for each part of a profile that has no long pause."""
    is_after_pause = profiles["distance"].diff() > LONGEST_PAUSE * profiles["step"]
    return np.cumsum(changes(profiles, "line", "track") | is_after_pause.to_numpy()) - 1


def blocks(table: pd.DataFrame, length: float) -> np.ndarray:
    """A key for each part of a line that is `length` metres long. Successive parts have successive keys."""
    return (table["line"].to_numpy(np.int64) << 32) + (table["distance"].to_numpy() // length).astype(np.int64)


def samples_as_measured(profiles: pd.DataFrame) -> pd.DataFrame:
    """For repeats that have the very same positions: each of those is a place, and nothing is interpolated."""
    place = profiles.groupby(["line", "x", "y"]).ngroup()
    # One position may be reached from two vertices, which leaves its distances a hair apart.
    position = profiles[["distance", "offset"]].groupby(place).transform("min")
    samples = profiles.assign(distance=position["distance"], offset=position["offset"])
    return samples.assign(place=place, point=np.arange(len(profiles)), noise_gain=1.0, interpolation_variance=0.0)


def samples_every(spacing: float, profiles: pd.DataFrame) -> pd.DataFrame:
    """Each `run` of a profile at the whole multiples of `spacing`, by the cubic through four points, or through fewer.

    `point` is the row of the profiles before the place, and `noise_gain` the share of a point's variance that remains.
    """
    distance = profiles["distance"].to_numpy()
    length = np.diff(distance, append=np.inf)
    is_bridged = np.roll(~changes(profiles, "run"), -1) & (length <= LONGEST_BRIDGE * profiles["step"].to_numpy())
    first_station = np.ceil(distance / spacing).astype(np.int64)
    count = np.where(is_bridged, np.diff(first_station, append=0), 0)
    point = np.repeat(np.arange(len(profiles)), count)
    station = first_station[point] + np.arange(len(point)) - (np.cumsum(count) - count)[point]

    samples = profiles.iloc[point].reset_index(drop=True).assign(distance=station * spacing, point=point)
    samples["place"] = samples.groupby(["line", "distance"]).ngroup()
    rows = np.clip(point[:, None] + np.arange(-1, 3), 0, len(profiles) - 1)
    shortest = _SHORTEST_OUTER_STEP * length[point]
    has_before = is_bridged[point - 1] & (length[point - 1] > shortest)
    has_after = is_bridged[point + 1] & (length[point + 1] > shortest)

    # The straight line between the two nearest points, bent by the curvature on either side of them.
    position = distance[rows] - station[:, None] * spacing
    share = -position[:, 1] / length[point]
    sag = position[:, 1] * position[:, 2]
    curvature_before = np.zeros(rows.shape)
    curvature_after = np.zeros(rows.shape)
    curvature_before[has_before, :3] = divided_difference(position[has_before, :3])
    curvature_after[has_after, 1:] = divided_difference(position[has_after, 1:])
    has_both = has_before & has_after
    share_after = np.where(has_both, -position[:, 0] / (position[:, 3] - position[:, 0]), has_after)[:, None]
    weights = sag[:, None] * ((1 - share_after) * curvature_before + share_after * curvature_after)
    weights[:, 1] += 1 - share
    weights[:, 2] += share

    h = profiles["h"].to_numpy()[rows]
    bend_before = np.sum(curvature_before * h, axis=1)
    bend_after = np.sum(curvature_after * h, axis=1)
    own_bend = pd.Series(bend_before**2 + bend_after**2) / (has_before.astype(int) + has_after)
    usual_bend = np.sqrt(own_bend.groupby(samples["place"]).transform("mean").to_numpy())
    unknown_bend = np.select(
        [has_both, has_before | has_after],
        [_CUBIC_ERROR * (bend_before - bend_after), _QUADRATIC_ERROR * usual_bend],
        usual_bend,
    )
    noise_gain = np.sum(weights**2, axis=1)
    variance = np.where(weights != 0, weights * profiles["h_error"].to_numpy()[rows], 0.0) ** 2
    samples = samples.assign(
        h=np.sum(weights * h, axis=1),
        offset=np.sum(weights * profiles["offset"].to_numpy()[rows], axis=1),
        h_error=np.sqrt(variance.sum(axis=1) / noise_gain),
        noise_gain=noise_gain,
        interpolation_variance=(sag * unknown_bend) ** 2,
    )
    return samples[np.isfinite(unknown_bend)].reset_index(drop=True)


def divided_difference(position: np.ndarray) -> np.ndarray:
    """For each row of n positions, the weights on their heights that cancel any polynomial of degree n − 2.

    >>> divided_difference(np.array([[0.0, 1, 2]])).tolist()
    [[0.5, -1.0, 0.5]]
    """
    columns = range(position.shape[1])
    product = np.ones(position.shape)
    for column in columns:
        for other in columns:
            if other != column:
                product[:, column] *= position[:, column] - position[:, other]
    return 1 / product
