"""Subtracting a reference DEM from the heights, and rejecting cloud tops and blunders against it.

A residual is never rejected for its size alone, since a glacier may lose 86 m in two years. Real change runs on along
the track, shows in the other beam of a pair, and persists from date to date; blunders and clouds fail one of these.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree

from firnline.corrections.reference_dem import ReferenceDem
from firnline.numerics.robust import MAD_TO_SIGMA, is_outlier
from firnline.points import checked_points, crs_of
from firnline.projection import Bounds, inside, transform
from firnline.tracks.overflights import overflight_numbers

NO_DEM = "over voids in the DEM or off it"
CLOUD_TOP = "cloud tops above the DEM"
BLUNDER = "blunders against the DEM"

SCREEN_HALO = 3000.0
"""Metres of record around a tile that the tests should see. A longer run is judged by the part in sight."""

CLOUD_HEIGHT = 100.0
"""Metres above the DEM from which a run of heights needs support."""

BLUNDER_DEPTH = 200.0
"""The same below the DEM, where real change is larger and clouds are not found."""

LOW_CLOUD_HEIGHT = 20.0
"""Metres above the DEM, and above all that the overflights before and after saw there, that make a cloud top."""

SPIKE_SIGMAS = 5.0
"""Wide, since over crevasses and cliffs the residuals have long tails."""

SPIKE_FLOOR = 4.0
"""Metres. A smaller spike may be the DEM's own error, and is left to the edit of the fit that follows."""

_LONGEST_GAP = 1000.0  # m
_RUN_JUMP = 40.0  # m between successive residuals
_NEAR_DEM = 50.0  # m
_FEWEST_NEAR_DEM = 3  # points of a run
_PLACE = 500.0  # m; the side of the squares in which overflights are compared
_SAME_LEVEL = 30.0  # m
_AGREEING_OVERFLIGHTS = 2

_SPIKE_WINDOW = 5  # points
_SPREAD_WINDOW = 21
_PAIR_REACH = 150.0  # m
_PAIR_NEIGHBOURS = 24


class Subtracted(NamedTuple):
    """The points that remain, and the count of those dropped for each reason."""

    points: pd.DataFrame
    dropped: dict[str, int]


def subtract_dem(points: pd.DataFrame, reference: ReferenceDem, tile: Bounds | None = None) -> Subtracted:
    """The points with the DEM's height as `dem_h`, and with `h` less that; without cloud tops and blunders.

    Points with no DEM height are dropped too, since a height among residuals would pass for change. If a `tile` is
    given, only the points dropped inside it are counted.
    """
    if points.empty:
        return Subtracted(points.assign(dem_h=np.nan), {})
    points = checked_points(points)
    x, y = transform(points["x"], points["y"], crs_of(points), reference.crs)
    dem_h = reference.heights(x, y)
    residuals = points.assign(h=points["h"] - dem_h, dem_h=dem_h).reset_index(drop=True)

    table = pd.DataFrame({"x": x, "y": y, "residual": residuals["h"], "track": residuals["track"]})
    table["overflight"] = overflight_numbers(points)
    table["place"] = pd.factorize(np.floor(x / _PLACE) + 1j * np.floor(y / _PLACE))[0]
    counted = np.ones(len(points), bool) if tile is None else inside(points["x"], points["y"], tile)

    dropped = dict.fromkeys([NO_DEM, CLOUD_TOP, BLUNDER], 0)
    tests = [
        (NO_DEM, _lacks_dem),
        (CLOUD_TOP, _is_high_cloud),
        (BLUNDER, _is_far_below),
        (BLUNDER, _is_spike),
        (CLOUD_TOP, _is_low_cloud),
    ]
    for reason, test in tests:
        if table.empty:
            break
        fails = test(table)
        dropped[reason] += int(counted[table.index[fails]].sum())
        table = table[~fails]
    kept = residuals.iloc[table.index].reset_index(drop=True)
    return Subtracted(kept, {reason: count for reason, count in dropped.items() if count})


def _lacks_dem(table: pd.DataFrame) -> np.ndarray:
    return table["residual"].isna().to_numpy()


def _is_high_cloud(table: pd.DataFrame) -> np.ndarray:
    return _is_unsupported(table, table["residual"], CLOUD_HEIGHT)


def _is_far_below(table: pd.DataFrame) -> np.ndarray:
    return _is_unsupported(table, -table["residual"], BLUNDER_DEPTH)


def _is_unsupported(table: pd.DataFrame, distance: pd.Series, limit: float) -> np.ndarray:
    """Runs whose `distance` from the DEM is past the limit, that never come near it, and that no other date shows."""
    if not (distance > limit).any():
        return np.zeros(len(table), bool)
    jumps = distance.diff().abs().to_numpy() > _RUN_JUMP
    run = np.cumsum(_starts_stretch(table) | jumps)
    is_far = distance.groupby(run).transform("median") > limit
    points_near_dem = (distance < _NEAR_DEM).groupby(run).transform("sum")
    is_suspect = (is_far & (points_near_dem < _FEWEST_NEAR_DEM)).to_numpy()

    is_repeated = pd.Series(_is_repeated(table, is_suspect))
    is_confirmed = is_repeated.groupby(run).transform("mean").to_numpy() >= 0.5
    return is_suspect & ~is_confirmed


def _is_repeated(table: pd.DataFrame, is_suspect: np.ndarray) -> np.ndarray:
    """Which suspect points lie at a level that two other overflights saw at that place, or the only other one."""
    at_suspect_place = table["place"].isin(table["place"][is_suspect])
    nearby = table.assign(is_suspect=is_suspect)[at_suspect_place]
    by_visit = nearby.groupby(["place", "overflight", "is_suspect"])
    visits = by_visit["residual"].median().reset_index()

    suspect_visits = visits[visits["is_suspect"]].reset_index(names="visit")
    pairs = suspect_visits.merge(visits, on="place", suffixes=("", "_other"))
    pairs = pairs[pairs["overflight"] != pairs["overflight_other"]]
    pairs = pairs.assign(agrees=(pairs["residual"] - pairs["residual_other"]).abs() < _SAME_LEVEL)
    others = pairs.groupby(["visit", "overflight_other"])["agrees"].any().groupby("visit").agg(["sum", "size"])
    repeated_visits = others.index[others["sum"] >= np.minimum(others["size"], _AGREEING_OVERFLIGHTS)]

    is_repeated = np.zeros(len(table), bool)
    is_repeated[at_suspect_place] = by_visit.ngroup().isin(repeated_visits)
    return is_repeated


def _is_spike(table: pd.DataFrame) -> np.ndarray:
    """One or two points that stand out from the running median of their track, and that no other beam confirms."""
    residual = table["residual"].to_numpy()
    starts = _starts_stretch(table)
    stretch = np.cumsum(starts) - 1
    first_row = np.flatnonzero(starts)[stretch]
    length = np.bincount(stretch)[stretch]

    # At the ends of a stretch the window slides inward. A stretch shorter than the window is not judged.
    judged = np.flatnonzero(length >= _SPIKE_WINDOW)
    half = _SPIKE_WINDOW // 2
    centre = np.clip(judged, first_row[judged] + half, (first_row + length)[judged] - 1 - half)
    deviation = np.zeros(len(table))
    deviation[judged] = residual[judged] - ndimage.median_filter(residual, _SPIKE_WINDOW)[centre]

    difference = np.abs(np.diff(residual, prepend=residual[0]))
    spread = MAD_TO_SIGMA * ndimage.median_filter(difference, _SPREAD_WINDOW) / np.sqrt(2)
    is_spike = is_outlier(deviation, spread, SPIKE_SIGMAS, SPIKE_FLOOR)
    spikes = np.flatnonzero(is_spike)
    if len(spikes):
        is_spike[spikes] = ~_other_beam_agrees(table, spikes, tolerance=np.abs(deviation[spikes]) / 4)
    return is_spike


def _other_beam_agrees(table: pd.DataFrame, rows: np.ndarray, tolerance: np.ndarray) -> np.ndarray:
    """Whether another track of the same overflight has, close to each of the rows, the same residual."""
    apart_in_time = 2 * _PAIR_REACH * table["overflight"]
    position = np.column_stack([table["x"], table["y"], apart_in_time])
    tree = KDTree(position, balanced_tree=False, compact_nodes=False)
    distance, neighbour = tree.query(position[rows], _PAIR_NEIGHBOURS, distance_upper_bound=_PAIR_REACH)
    neighbour = np.where(np.isfinite(distance), neighbour, rows[:, None])

    track = table["track"].to_numpy()
    residual = table["residual"].to_numpy()
    is_other_beam = track[neighbour] != track[rows, None]
    agrees = np.abs(residual[neighbour] - residual[rows, None]) < tolerance[:, None]
    return (is_other_beam & agrees).any(axis=1)


def _is_low_cloud(table: pd.DataFrame) -> np.ndarray:
    """Points well above both the overflight before and the one after. The first and the last cannot be judged."""
    by_visit = table.groupby(["place", "overflight"])
    highest = by_visit["residual"].max().groupby("place")
    highest_around = np.maximum(highest.shift(1).to_numpy(), highest.shift(-1).to_numpy())
    ceiling = np.maximum(highest_around, 0) + LOW_CLOUD_HEIGHT
    return table["residual"].to_numpy() > ceiling[by_visit.ngroup()]


def _starts_stretch(table: pd.DataFrame) -> np.ndarray:
    """The first row of each track, and each row after a gap."""
    step = np.hypot(table["x"].diff(), table["y"].diff())
    return ((table["track"].diff() != 0) | (step > _LONGEST_GAP)).to_numpy()
