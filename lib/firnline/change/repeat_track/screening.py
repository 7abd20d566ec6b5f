"""Blunders and cloud tops in profiles, found with no DEM.

Away from clouds, no height is rejected for the size of its change alone, short of 300 m. A blunder stands out from its
own track. A cloud top lies far above other overflights, and also fails to follow the shape of the ground that they saw.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from firnline.change.repeat_track.profiles import blocks, changes, divided_difference, stretches
from firnline.kernels import kernel
from firnline.numerics.robust import is_outlier, spread_by_group
from firnline.times import YEAR

SPIKE_SIGMAS = 6.0
"""High, since crags and crevasses give the misfits long tails."""

SPIKE_FLOOR = 2.0
"""Metres. Smaller blunders are left to the fit at each place, which can compare overflights."""

LOW_CLOUD = 20.0
"""Metres above another overflight, beyond what `FASTEST_CHANGE` allows, that make a height suspect."""

FASTEST_CHANGE = 40.0
"""Metres a year, about what an outlet glacier in retreat can lose. Faster change is kept if it is smooth."""

HIGH_CLOUD = 100.0
"""Metres above the overflights before and after that make a height suspect, however long ago they were."""

CERTAIN_CLOUD = 300.0
"""Metres from which a suspect height is rejected whatever its shape, unless other overflights confirm it."""

CLOUD_WINDOW = 4000.0
"""Metres to either side along a run, over which its heights are judged together."""

_SPIKE_WINDOW = 5  # points
_JUMP = 30.0  # m
_JUMP_SIGMAS = 10.0
_SAME_LEVEL = 10.0  # m
_CONFIRMING_OVERFLIGHTS = 2
_ROUGH = 3.0  # m by which the difference from the other overflight varies from place to place
_ROUGH_SHARE = 0.4
_FEWEST_TO_SHOW_SHAPE = 5  # places
_OVERCAST = 0.4  # share of the heights in a block
_STEEPNESS_MARGIN = 2.0  # the slope across track may be this many times that along it
_LEAST_STEEPNESS = 0.02


def is_spike(profiles: pd.DataFrame, block_length: float) -> np.ndarray:
    """Points far from the cubic through their four neighbours, and further from it than those are from theirs."""
    stretch = stretches(profiles)
    length = np.bincount(stretch)
    first = (np.cumsum(length) - length)[stretch]
    judged = np.flatnonzero(length[stretch] >= _SPIKE_WINDOW)
    # At the ends of a stretch the window slides inward.
    last_start = (first + length[stretch])[judged] - _SPIKE_WINDOW
    start = np.clip(judged - _SPIKE_WINDOW // 2, first[judged], last_start)
    window = start[:, None] + np.arange(_SPIKE_WINDOW)

    weights = divided_difference(profiles["distance"].to_numpy()[window])
    h = profiles["h"].to_numpy()[window]
    misfit = np.zeros(len(profiles))
    misfit[judged] = np.abs(np.sum(weights * h, axis=1)) / np.linalg.norm(weights, axis=1)
    spread = spread_by_group(misfit[judged], blocks(profiles, block_length)[judged])
    is_worst = misfit[judged] >= misfit[window].max(axis=1)
    spikes = np.zeros(len(profiles), bool)
    spikes[judged] = is_worst & is_outlier(misfit[judged], spread, SPIKE_SIGMAS, SPIKE_FLOOR)
    return spikes


def with_runs(profiles: pd.DataFrame, block_length: float) -> pd.DataFrame:
    """The profiles with their `slope`, and cut into a `run` at each pause and at each `jump` (m) in height."""
    stretch = stretches(profiles)
    is_step = np.diff(stretch, prepend=-1) == 0
    length = profiles["distance"].diff().where(is_step)
    slope = profiles["h"].diff() / length
    by_stretch = slope.groupby(stretch)
    before = by_stretch.shift(1).fillna(0)
    after = by_stretch.shift(-1).fillna(0)
    usual_slope = slope.clip(np.minimum(before, after), np.maximum(before, after))  # the median of the three

    surprise = (slope - usual_slope) * length
    bend = (slope - (before + after) / 2) * length
    spread = spread_by_group(bend, blocks(profiles, block_length))
    is_jump = is_outlier(surprise, spread, _JUMP_SIGMAS, _JUMP)
    run = np.cumsum(~is_step | is_jump)
    return profiles.assign(run=run, slope=usual_slope, jump=np.where(is_jump, surprise, 0.0))


def is_off_the_ground(profiles: pd.DataFrame, samples: pd.DataFrame, block_length: float, *, above: bool) -> np.ndarray:
    """The points of runs that lie far `above` the other overflights, or far below them, and are not real change."""
    if samples.empty:
        return np.zeros(len(profiles), bool)
    sign = 1.0 if above else -1.0
    found = _compared(samples, block_length, sign)
    run = samples["run"].to_numpy()
    near = _Window.of(run, samples["distance"].to_numpy())

    is_step = ~changes(samples, "run") & found.is_suspect & np.roll(found.is_suspect, 1)
    is_rough_step = is_step & (np.abs(np.diff(found.excess, prepend=0)) > _ROUGH)
    is_rough = near.total(is_rough_step) > _ROUGH_SHARE * near.total(is_step)
    is_short = near.total(found.is_compared) < _FEWEST_TO_SHOW_SHAPE
    is_cut_off = _is_cut_off(profiles, samples, sign) & (found.excess > HIGH_CLOUD)
    is_mostly_suspect = near.total(found.is_suspect) > near.total(found.is_compared) / 2
    is_unlike_ground = is_mostly_suspect & (is_rough | is_short | is_cut_off)
    is_rejected = is_unlike_ground | (found.is_suspect & (found.excess > CERTAIN_CLOUD))

    # Beside a cloud, the shape of a suspect run is no defence. Where most heights are cloud, the rest may be too.
    block = blocks(samples, block_length)
    rejected = pd.Series(is_rejected)
    is_beside_cloud = rejected.groupby([block, samples["overflight"].to_numpy()]).transform("any").to_numpy()
    is_overcast = rejected.groupby(block).transform("mean").to_numpy() > _OVERCAST
    is_rejected |= (is_beside_cloud & found.is_suspect) | (is_overcast & found.is_higher & above)

    # Each point shares the verdict on the last sample before it in its run, or else the first after it.
    verdict = np.full(len(profiles), np.nan)
    verdict[samples["point"]] = is_rejected
    verdicts = pd.Series(verdict).groupby(profiles["run"].to_numpy())
    return verdicts.ffill().fillna(verdicts.bfill()).to_numpy() == 1


class _Window(NamedTuple):
    """For each sample, the rows of its run that lie within `CLOUD_WINDOW` of it."""

    start: np.ndarray
    stop: np.ndarray

    @classmethod
    def of(cls, run: np.ndarray, distance: np.ndarray) -> "_Window":
        key = (run.astype(np.int64) << 32) + np.round(distance).astype(np.int64)
        reach = int(CLOUD_WINDOW)
        return cls(np.searchsorted(key, key - reach), np.searchsorted(key, key + reach, side="right"))

    def total(self, marks: np.ndarray) -> np.ndarray:
        running = np.append(0, np.cumsum(marks))
        return running[self.stop] - running[self.start]


def _is_cut_off(profiles: pd.DataFrame, samples: pd.DataFrame, sign: float) -> np.ndarray:
    """The samples whose track jumps to their run, or back from it, close by."""
    first = np.flatnonzero(changes(profiles, "run"))
    last = np.append(first[1:], len(profiles)) - 1
    run = np.searchsorted(first, samples["point"], side="right") - 1
    distance = profiles["distance"].to_numpy()
    jump = sign * np.append(profiles["jump"], 0)
    from_start = samples["distance"].to_numpy() - distance[first[run]]
    to_end = distance[last[run]] - samples["distance"].to_numpy()
    jumps_to = (jump[first[run]] > HIGH_CLOUD) & (from_start < CLOUD_WINDOW)
    jumps_back = (jump[last[run] + 1] < -HIGH_CLOUD) & (to_end < CLOUD_WINDOW)
    return jumps_to | jumps_back


class _Comparison(NamedTuple):
    is_compared: np.ndarray
    is_suspect: np.ndarray
    is_higher: np.ndarray  # than another overflight, and level with none
    excess: np.ndarray  # m beyond the overflight that makes a sample suspect


def _compared(samples: pd.DataFrame, block_length: float, sign: float) -> _Comparison:
    """Each sample against the other overflights at its place."""
    place = samples["place"].to_numpy()
    block = blocks(samples, block_length)
    at_place = samples["slope"].abs().groupby(place).transform("median").fillna(0).to_numpy()
    steepness = np.fmax(at_place, spread_by_group(samples["slope"], block))
    order = np.lexsort((samples["overflight"], place))
    in_order = _compare_at_places(
        np.flatnonzero(np.diff(place[order], prepend=-1, append=-1)),
        samples["overflight"].to_numpy(np.int64)[order],
        samples["seconds"].to_numpy()[order] / YEAR,
        samples["offset"].to_numpy()[order],
        sign * samples["h"].to_numpy()[order],
        _STEEPNESS_MARGIN * steepness[order] + _LEAST_STEEPNESS,
        sign > 0,
    )
    back = np.argsort(order)
    return _Comparison(*(values[back] for values in in_order))


@kernel
def _compare_at_places(
    edges: np.ndarray,
    overflight: np.ndarray,
    years: np.ndarray,
    offset: np.ndarray,
    h: np.ndarray,
    steepness: np.ndarray,
    for_clouds: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The fields of a `_Comparison`, for samples sorted by place and overflight."""
    is_compared = np.zeros(len(h), np.bool_)
    is_suspect = np.zeros(len(h), np.bool_)
    is_higher = np.zeros(len(h), np.bool_)
    excess = np.zeros(len(h))
    for place in range(len(edges) - 1):
        stop = edges[place + 1]
        for row in range(edges[place], stop):
            confirming = 0
            too_fast = 0.0
            over_before = np.inf
            over_after = np.inf
            other = edges[place]
            while other < stop:
                # Of each overflight, take the beam that is nearest across track.
                beam = other
                while other < stop and overflight[other] == overflight[beam]:
                    if abs(offset[other] - offset[row]) < abs(offset[beam] - offset[row]):
                        beam = other
                    other += 1
                if overflight[beam] == overflight[row]:
                    continue
                is_compared[row] = True
                rise = h[row] - h[beam]
                unexplained = rise - steepness[row] * abs(offset[beam] - offset[row])
                confirming += abs(rise) < _SAME_LEVEL
                is_higher[row] |= unexplained > _SAME_LEVEL
                if for_clouds and unexplained > LOW_CLOUD + FASTEST_CHANGE * abs(years[row] - years[beam]):
                    too_fast = max(too_fast, rise)
                if overflight[beam] < overflight[row]:
                    over_before = unexplained
                elif over_after == np.inf:
                    over_after = unexplained

            is_higher[row] &= confirming == 0
            over_both = min(over_before, over_after)
            is_between = max(over_before, over_after) < np.inf
            stands_out = is_between and over_both > LOW_CLOUD
            stands_out |= for_clouds and is_compared[row] and over_both > HIGH_CLOUD
            is_suspect[row] = (too_fast > 0 or stands_out) and confirming < _CONFIRMING_OVERFLIGHTS
            if is_suspect[row]:
                excess[row] = too_fast if too_fast > 0 else over_both
    return is_compared, is_suspect, is_higher, excess
