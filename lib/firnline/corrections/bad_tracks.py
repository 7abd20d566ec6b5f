"""Bad tracks: whole passes that lie far above or below those that they cross (Herzfeld, section 3.1).

The report names its two targets, tracks far too low and tracks about 50 m off, but not its algorithm. Here each
pass is compared at its crossovers with the passes nearest to it in time, so that real change is not taken for error.
"""

from functools import partial

import numpy as np
import pandas as pd

from firnline.errors import require_positive
from firnline.numerics.nearest import sampling_step
from firnline.numerics.robust import robust_spread
from firnline.numerics.tiles import Tiled
from firnline.projection import Bounds, inside
from firnline.times import YEAR
from firnline.tracks.crossovers import find_crossovers

_FASTEST_CHANGE = 10.0  # m/yr; a difference that change this fast would explain is no evidence
_MOST_SITES = 2_000_000
_SWATH = 15_000  # m that a relocated echo may lie aside


def find_bad_tracks(points: pd.DataFrame | Tiled, min_offset: float = 20) -> pd.DataFrame:
    """A row for each pass that can be judged: `track`, `time`, crossing `sites`, median `offset` (m), and `bad`.

    A pass is bad if its offset is past both `min_offset` and five standard errors, and three quarters of its sites
    show half of `min_offset`. The worst go first, and those that they crossed are then judged without them.
    """
    require_positive(min_offset=min_offset)
    tiled = Tiled.of(points)
    step = sampling_step(tiled.sample())
    max_gap, site = max(1000.0, 2.5 * step), max(2000.0, step * tiled.source.count / _MOST_SITES)
    parts = tiled.map(partial(_crossings, max_gap=max_gap, site=site), halo=4 * max_gap + _SWATH)
    crossings = _telling(_nearest_in_time(pd.concat(parts, ignore_index=True)))
    spread, removed = _sound_spread(crossings, min_offset), []
    while True:
        passes = _judge(crossings, min_offset, spread)
        worst = _worst_locally(passes, crossings)
        if worst.empty:
            break
        removed.append(passes.loc[worst])
        crossings = crossings[~crossings["track"].isin(worst) & ~crossings["partner"].isin(worst)]
    return pd.concat([*removed, passes]).drop(columns="strength").sort_index().reset_index()


def remove_bad_tracks(points: pd.DataFrame | Tiled, min_offset: float | None = 20) -> tuple[Tiled, pd.DataFrame]:
    """The record without its bad tracks, and the table of `find_bad_tracks` with the `points` that each has lost.

    With no `min_offset`, no pass is judged.
    """
    tiled = Tiled.of(points)
    if min_offset is None:
        return tiled, pd.DataFrame(columns=["track", "time", "sites", "offset", "bad", "points"]).astype({"bad": bool})
    passes = find_bad_tracks(tiled, min_offset).assign(points=0)
    if tracks := passes["track"][passes["bad"]].tolist():
        passes.loc[passes["bad"], "points"] = sum(tiled.map(partial(_count, tracks=tracks), halo=0))
        tiled = tiled.then(partial(_drop, tracks=tracks))
    return tiled, passes


def _drop(points: pd.DataFrame, tracks: list[int]) -> pd.DataFrame:
    return points[~points["track"].isin(tracks)].reset_index(drop=True)


def _count(points: pd.DataFrame, tile: Bounds, tracks: list[int]) -> np.ndarray:
    return points["track"].value_counts().reindex(tracks, fill_value=0).to_numpy()


def _crossings(points: pd.DataFrame, tile: Bounds, max_gap: float, site: float) -> pd.DataFrame:
    """Each crossover from both sides. A site is a square of the map: crossovers in one share their measurements."""
    found = find_crossovers(_despiked(points), max_gap)
    found = found[inside(found["x"], found["y"], tile)]
    shared = {
        "site": (found["x"] // site * 2**26 + found["y"] // site).astype(np.int64),
        "years": (found["time_asc"] - found["time_desc"]).abs().dt.total_seconds() / YEAR,
    }
    sides = [
        {"track": found[f"track_{own}"], "partner": found[f"track_{other}"], "time": found[f"time_{own}"]}
        | {"offset": found[f"h_{own}"] - found[f"h_{other}"]}
        for own, other in (("asc", "desc"), ("desc", "asc"))
    ]
    return _nearest_in_time(pd.concat([pd.DataFrame(side | shared) for side in sides], ignore_index=True))


def _despiked(points: pd.DataFrame) -> pd.DataFrame:
    """A running median of five along each pass, less its ends, so that one wild height cannot condemn it."""
    track, h = points["track"].to_numpy(), points["h"].to_numpy()
    window = np.clip(np.arange(len(h))[:, None] + np.arange(-2, 3), 0, len(h) - 1)
    inner = (track[window[:, 0]] == track[window[:, 4]]) & (window[:, 4] - window[:, 0] == 4)
    return points[["time", "x", "y", "track", "ascending"]].assign(h=np.sort(h[window])[:, 2])[inner]


def _nearest_in_time(crossings: pd.DataFrame) -> pd.DataFrame:
    """The three crossings of each pass at each site that span the least time."""
    return crossings.sort_values(["years", "track", "partner"]).groupby(["track", "site"]).head(3)


def _telling(crossings: pd.DataFrame) -> pd.DataFrame:
    """The crossings that can convict, with the `excess` of each over what change could explain.

    They are those within three months, or else a pass's 15 shortest. The partner must itself have three sites.
    """
    sites = crossings.groupby("track")["site"].nunique()
    crossings = crossings[crossings["partner"].isin(sites.index[sites >= 3])]
    crossings = crossings[(crossings["years"] <= 0.25) | (crossings.groupby("track").cumcount() < 15)]
    allowed = _FASTEST_CHANGE * crossings["years"]
    return crossings.assign(excess=crossings["offset"] - crossings["offset"].clip(-allowed, allowed))


def _sound_spread(crossings: pd.DataFrame, min_offset: float) -> float:
    """The scatter of crossings between passes that are under no suspicion."""
    offset = crossings.groupby("track")["excess"].median()
    sound = offset.index[offset.abs() <= min_offset]
    between = crossings["track"].isin(sound) & crossings["partner"].isin(sound)
    return robust_spread(crossings["excess"][between] if between.any() else crossings["excess"])


def _judge(crossings: pd.DataFrame, min_offset: float, spread: float) -> pd.DataFrame:
    sites = crossings.groupby(["track", "site"])[["offset", "excess"]].median().groupby("track")
    excess, count = sites["excess"].median(), sites.size()
    strength = excess.abs() * np.sqrt(count) / 1.25  # a median's standard error is 1.25 times a mean's
    low, high = sites["excess"].quantile(0.25, "lower"), sites["excess"].quantile(0.75, "higher")
    steady = (low > min_offset / 2) | (high < -min_offset / 2)
    table = {"time": crossings.groupby("track")["time"].min(), "sites": count, "offset": sites["offset"].median()}
    doubtful_witness = (crossings["partner"].map(excess).abs() > min_offset / 2).groupby(crossings["track"]).any()
    witnessed = (count >= 3) | ~doubtful_witness  # one or two crossings convict only if their partners are sound
    bad = steady & witnessed & (excess.abs() > min_offset) & (strength > 5 * spread)
    return pd.DataFrame(table | {"bad": bad, "strength": strength})


def _worst_locally(passes: pd.DataFrame, crossings: pd.DataFrame) -> pd.Index:
    """The suspects that cross no stronger suspect."""
    strength = passes["strength"][passes["bad"]]
    rival = crossings["partner"].map(strength).groupby(crossings["track"]).max()
    return strength.index[~(rival.reindex(strength.index) > strength)]
