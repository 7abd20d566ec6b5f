"""Bad tracks: whole passes that lie far above or below those that they cross (Herzfeld, section 3.1).

The report names its two targets, tracks far too low and tracks about 50 m off, but not its algorithm. Here each
pass is compared at its crossovers with the passes nearest to it in time, so that real change is not taken for error.

A crossing is a crossover seen from one of its two passes: that `track`, its `partner`, and the `offset` (m) of the
first above the second, `years` apart. A site is a square of the map: crossovers in one share their measurements.
"""

from functools import partial

import numpy as np
import pandas as pd

from firnline.errors import require_positive
from firnline.numerics.robust import robust_spread
from firnline.numerics.sampling import sampling_step
from firnline.numerics.tiles import Tiled
from firnline.projection import Bounds, inside
from firnline.times import YEAR
from firnline.tracks.crossovers import SWATH, find_crossovers, suited_max_gap

MIN_OFFSET = 20
"""Metres that a bad track must be off, by default: under half the 50 m of the report's, and far past orbit error."""

OFFSET_EDIT = 5.0
"""Standard errors that a bad track must be off. Normal errors do that to one pass in 1.7 million."""

_FASTEST_CHANGE = 10.0  # m/yr; a difference that dh/dt this fast would explain is no evidence
_SMALLEST_SITE = 2000.0  # m
_MOST_SITES = 2_000_000
_SITES_IN_COLUMN = 2**26  # more than any map has, so that column and row make one number
_MEDIAN_WINDOW = 5  # heights along a pass
_CROSSINGS_PER_SITE = 3
_ENOUGH_SITES = 3  # for a pass to be judged whatever its partners are, or to be a partner
_SHORT_INTERVAL = 0.25  # years
_SHORTEST_CROSSINGS = 15  # of a pass, that count however long their intervals
_MEDIAN_ERROR_RATIO = 1.25  # a median's standard error over a mean's


def find_bad_tracks(points: pd.DataFrame | Tiled, min_offset: float = MIN_OFFSET) -> pd.DataFrame:
    """A row for each pass that can be judged: `track`, `time`, crossing `sites`, median `offset` (m), and `bad`.

    A pass is bad if its offset is past both `min_offset` and five standard errors, and three quarters of its sites
    show half of `min_offset`. The worst go first, and those that they crossed are then judged without them.
    """
    require_positive(min_offset=min_offset)
    crossings = _usable(_all_crossings(Tiled.of(points)))
    spread = _sound_spread(crossings, min_offset)

    removed = []
    while True:
        passes = _judge(crossings, min_offset, spread)
        worst = _worst_locally(passes, crossings)
        if worst.empty:
            break
        removed.append(passes.loc[worst])
        with_worst = crossings["track"].isin(worst) | crossings["partner"].isin(worst)
        crossings = crossings[~with_worst]

    judged = pd.concat([*removed, passes])
    return judged.drop(columns="strength").sort_index().reset_index()


def remove_bad_tracks(
    points: pd.DataFrame | Tiled, min_offset: float | None = MIN_OFFSET
) -> tuple[Tiled, pd.DataFrame]:
    """The record without its bad tracks, and the table of `find_bad_tracks` with the `points` that each has lost.

    With no `min_offset`, no pass is judged.
    """
    tiled = Tiled.of(points)
    if min_offset is None:
        no_passes = pd.DataFrame(columns=["track", "time", "sites", "offset", "bad", "points"])
        return tiled, no_passes.astype({"bad": bool})

    passes = find_bad_tracks(tiled, min_offset).assign(points=0)
    bad_tracks = passes.loc[passes["bad"], "track"].tolist()
    if not bad_tracks:
        return tiled, passes
    counts_by_tile = tiled.map(partial(_count_points, tracks=bad_tracks), halo=0)
    passes.loc[passes["bad"], "points"] = sum(counts_by_tile)
    return tiled.then(partial(_drop_tracks, tracks=bad_tracks)), passes


def _drop_tracks(points: pd.DataFrame, tracks: list[int]) -> pd.DataFrame:
    return points[~points["track"].isin(tracks)].reset_index(drop=True)


def _count_points(points: pd.DataFrame, tile: Bounds, tracks: list[int]) -> np.ndarray:
    counts = points["track"].value_counts()
    return counts.reindex(tracks, fill_value=0).to_numpy()


def _all_crossings(tiled: Tiled) -> pd.DataFrame:
    """The crossings of the whole record, the shortest interval first."""
    sample = tiled.sample()
    max_gap = suited_max_gap(sample)
    track_length = sampling_step(sample) * tiled.source.count
    site_size = max(_SMALLEST_SITE, track_length / _MOST_SITES)
    work = partial(_tile_crossings, max_gap=max_gap, site_size=site_size)
    parts = tiled.map(work, halo=4 * max_gap + SWATH)
    return _nearest_in_time(pd.concat(parts, ignore_index=True))


def _tile_crossings(points: pd.DataFrame, tile: Bounds, max_gap: float, site_size: float) -> pd.DataFrame:
    """Each crossover of the tile, from both sides."""
    crossovers = find_crossovers(_despiked(points), max_gap)
    crossovers = crossovers[inside(crossovers["x"], crossovers["y"], tile)]
    site_column = crossovers["x"] // site_size
    site_row = crossovers["y"] // site_size
    site = (site_column * _SITES_IN_COLUMN + site_row).astype(np.int64)
    interval = (crossovers["time_asc"] - crossovers["time_desc"]).abs()

    sides = []
    for own, other in (("asc", "desc"), ("desc", "asc")):
        side = {
            "track": crossovers[f"track_{own}"],
            "partner": crossovers[f"track_{other}"],
            "time": crossovers[f"time_{own}"],
            "offset": crossovers[f"h_{own}"] - crossovers[f"h_{other}"],
            "site": site,
            "years": interval.dt.total_seconds() / YEAR,
        }
        sides.append(pd.DataFrame(side))
    return _nearest_in_time(pd.concat(sides, ignore_index=True))


def _despiked(points: pd.DataFrame) -> pd.DataFrame:
    """A running median along each pass, less its ends, so that one outlier cannot flag the whole pass."""
    track = points["track"].to_numpy()
    h = points["h"].to_numpy()
    half = _MEDIAN_WINDOW // 2
    windows = np.arange(len(h))[:, None] + np.arange(-half, half + 1)
    windows = np.clip(windows, 0, len(h) - 1)
    running_median = np.sort(h[windows])[:, half]

    first = windows[:, 0]
    last = windows[:, -1]
    within_one_pass = (track[first] == track[last]) & (last - first == 2 * half)
    smoothed = points[["time", "x", "y", "track", "ascending"]].assign(h=running_median)
    return smoothed[within_one_pass]


def _nearest_in_time(crossings: pd.DataFrame) -> pd.DataFrame:
    """The few crossings of each pass at each site that span the least time, in order of that time."""
    shortest_first = crossings.sort_values(["years", "track", "partner"])
    return shortest_first.groupby(["track", "site"]).head(_CROSSINGS_PER_SITE)


def _usable(crossings: pd.DataFrame) -> pd.DataFrame:
    """The crossings that can flag a pass, with the `excess` (m) of each over what elevation change could explain.

    They are those within three months, or else a pass's 15 shortest. The partner must itself have three sites.
    """
    site_count = crossings.groupby("track")["site"].nunique()
    well_crossed = site_count.index[site_count >= _ENOUGH_SITES]
    crossings = crossings[crossings["partner"].isin(well_crossed)]

    short = crossings["years"] <= _SHORT_INTERVAL
    among_shortest = crossings.groupby("track").cumcount() < _SHORTEST_CROSSINGS
    crossings = crossings[short | among_shortest]

    greatest_change = _FASTEST_CHANGE * crossings["years"]
    explained = crossings["offset"].clip(-greatest_change, greatest_change)
    return crossings.assign(excess=crossings["offset"] - explained)


def _sound_spread(crossings: pd.DataFrame, min_offset: float) -> float:
    """The scatter, in metres, of crossings between passes that are not suspect; of all, if there are none."""
    pass_excess = crossings.groupby("track")["excess"].median()
    sound = pass_excess.index[pass_excess.abs() <= min_offset]
    both_sound = crossings["track"].isin(sound) & crossings["partner"].isin(sound)
    if both_sound.any():
        crossings = crossings[both_sound]
    return robust_spread(crossings["excess"])


def _judge(crossings: pd.DataFrame, min_offset: float, spread: float) -> pd.DataFrame:
    """A row a pass. Its `strength` over `spread` is its excess in standard errors."""
    site_medians = crossings.groupby(["track", "site"])[["offset", "excess"]].median()
    by_pass = site_medians.groupby("track")
    site_count = by_pass.size()
    excess = by_pass["excess"].median()
    strength = excess.abs() * np.sqrt(site_count) / _MEDIAN_ERROR_RATIO
    large = excess.abs() > min_offset
    significant = strength > OFFSET_EDIT * spread

    lower_quartile = by_pass["excess"].quantile(0.25, "lower")
    upper_quartile = by_pass["excess"].quantile(0.75, "higher")
    steady = (lower_quartile > min_offset / 2) | (upper_quartile < -min_offset / 2)

    # One or two sites flag a pass only if its partners are sound.
    partner_is_doubtful = crossings["partner"].map(excess).abs() > min_offset / 2
    has_doubtful_partner = partner_is_doubtful.groupby(crossings["track"]).any()
    confirmed = (site_count >= _ENOUGH_SITES) | ~has_doubtful_partner

    return pd.DataFrame(
        {
            "time": crossings.groupby("track")["time"].min(),
            "sites": site_count,
            "offset": by_pass["offset"].median(),
            "bad": steady & confirmed & large & significant,
            "strength": strength,
        }
    )


def _worst_locally(passes: pd.DataFrame, crossings: pd.DataFrame) -> pd.Index:
    """The flagged passes that cross no flagged pass of greater strength."""
    strength = passes.loc[passes["bad"], "strength"]
    partner_strength = crossings["partner"].map(strength)
    strongest_partner = partner_strength.groupby(crossings["track"]).max()
    crosses_worse = strongest_partner.reindex(strength.index) > strength
    return strength.index[~crosses_worse]
