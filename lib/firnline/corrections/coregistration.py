"""Finding a DEM's horizontal shift and vertical bias from the heights, where the surface itself has changed.

Thinning that grows downhill, or differs by side, correlates with slope just as a shift does. So only short relief is
used: the *bend* of the residual h − DEM along a track, which is its value less the line through the values about
150 m before and after. A bend is free of offsets, tilts, the geoid and smooth change. The shift is the one that
makes the bends least, by a loss that blunders and cloud tops cannot move.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from firnline.corrections.dem_residuals import CLOUD_HEIGHT
from firnline.corrections.reference_dem import PartialShift, ReferenceDem
from firnline.errors import InputError
from firnline.io.dem import Dem
from firnline.numerics.robust import robust_spread, spread_by_group
from firnline.numerics.sampling import sampling_step
from firnline.points import checked_points, crs_of

MAX_SHIFT_ERROR = 10.0
"""Metres. In a direction in which the shift is less certain than this, none is applied."""

MIN_SIGNIFICANCE = 5.0
"""Standard errors by which the loss must curve upward. Matching noise with noise reaches 3 or so."""

_SAMPLE_POINTS = 30_000
_STRETCH_POINTS = 60
_BEND_REACH = 150.0  # m
_LONGEST_ARM = 2.5  # times the usual one
_BLOCK = 1000.0  # m; bends in different squares of this side have independent errors
_FEWEST_BLOCKS = 10
_SLOPE_CLASSES = 5
_LEAST_SPREAD = 0.02  # m
_CAUCHY_WIDTH = 2.5  # standard deviations

_SEARCH_STEPS = (96.0, 48.0, 24.0)  # m
_MOVES_PER_STEP = 4
_FINE_STEP = 8.0  # m
_NEWTON_ITERATIONS = 8
_SETTLED = 0.1  # m

_BIAS_PARTS = 4  # along each side of the sample

_FOOT = 0.3048  # m
_LARGEST_GEOID = 110.0  # m
_LARGEST_BIAS = 500.0  # m
_CLEARLY_BETTER = 3.0  # times

# The nine shifts about a trial one, in steps, and the map from their losses to a quadratic's coefficients.
_STENCIL = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (1, -1), (-1, 1), (-1, -1)], float)
_TO_QUADRATIC = np.linalg.pinv([[1, u, v, u * u / 2, u * v, v * v / 2] for u, v in _STENCIL])


@dataclass(frozen=True, eq=False)
class _Bends:
    """Triples of heights along a track. `before`, `middle` and `after` are rows of x, y and h."""

    dem: Dem
    crs: str
    x: np.ndarray
    y: np.ndarray
    h: np.ndarray
    before: np.ndarray
    middle: np.ndarray
    after: np.ndarray
    share_of_after: np.ndarray  # in the line through the two ends
    slope_class: np.ndarray
    block: np.ndarray

    def at(self, shifts: np.ndarray) -> np.ndarray:
        """The bends, a row for each shift."""
        residual = self.h - self.dem.heights(self.x + shifts[:, :1], self.y + shifts[:, 1:], self.crs)
        line = (1 - self.share_of_after) * residual[:, self.before] + self.share_of_after * residual[:, self.after]
        return residual[:, self.middle] - line

    def losses(self, shift: np.ndarray, step: float) -> np.ndarray:
        """Cauchy's loss at the nine shifts about `shift`, a row for each block in which the DEM has heights."""
        bends = self.at(shift + step * _STENCIL)
        known = np.isfinite(bends).all(axis=0)
        bends = bends[:, known]
        # Steep ground has the larger errors, in the DEM and in the heights.
        spread = np.maximum(spread_by_group(bends[0], self.slope_class[known]), _LEAST_SPREAD)
        loss = _CAUCHY_WIDTH**2 / 2 * np.log1p((bends / spread / _CAUCHY_WIDTH) ** 2)
        return pd.DataFrame(loss.T).groupby(self.block[known]).sum().to_numpy()


class _Bowl(NamedTuple):
    """The quadratic through each block's loss about a shift."""

    gradient: np.ndarray  # (blocks, 2)
    curvature: np.ndarray  # (blocks, 2, 2)

    def axes(self) -> np.ndarray:
        """The principal directions, as rows."""
        return np.linalg.eigh(self.curvature.sum(axis=0)).eigenvectors.T

    def curvature_along(self, direction: np.ndarray) -> np.ndarray:
        return self.curvature @ direction @ direction

    def influence(self, direction: np.ndarray) -> np.ndarray:
        """Each block's part of Newton's step along a principal direction."""
        return -(self.gradient @ direction) / self.curvature_along(direction).sum()

    def fixes(self, direction: np.ndarray) -> bool:
        """Whether the blocks agree that there is a minimum along a direction, and on where it is."""
        curvature = self.curvature_along(direction)
        if len(curvature) < _FEWEST_BLOCKS:
            return False
        total = curvature.sum()
        if total <= MIN_SIGNIFICANCE * curvature.std(ddof=1) * np.sqrt(len(curvature)):
            return False
        error_from_noise = 1 / np.sqrt(total)
        error_from_blocks = np.linalg.norm(self.influence(direction))
        distance_to_minimum = abs(self.influence(direction).sum())
        return bool(np.max([error_from_noise, error_from_blocks, distance_to_minimum]) < MAX_SHIFT_ERROR)


def coregister(dem: Dem, points: pd.DataFrame) -> ReferenceDem:
    """The DEM with the shift and the bias that a sample of the points gives. The sample must hold unbroken tracks.

    Shifts of up to about 300 m are found. A DEM that misses the points, or is in feet, is an InputError.
    """
    points = checked_points(points)
    unshifted = ReferenceDem(dem, crs_of(points))
    sample = _stretches_on(unshifted, points)
    _check_units(unshifted, sample)
    bends = _bends(unshifted, sample)
    return _with_bias(_with_shift(unshifted, bends), sample, bends)


def _stretches_on(reference: ReferenceDem, points: pd.DataFrame) -> pd.DataFrame:
    """Some 30,000 points that have a DEM height, `dem_h`, in stretches of track drawn at random."""
    stretch = np.arange(len(points)) // _STRETCH_POINTS
    turn = np.random.default_rng(0).permutation(stretch[-1] + 1)[stretch]
    batch = turn // (_SAMPLE_POINTS // _STRETCH_POINTS)
    parts = []
    count = 0
    for _, part in points[["x", "y", "h", "time", "track"]].groupby(batch):
        part = part.assign(dem_h=reference.heights(part["x"], part["y"])).dropna()
        parts.append(part)
        count += len(part)
        if count > _SAMPLE_POINTS / 2:
            break
    if count == 0:
        raise InputError(f"{reference.dem.name} has no height under any point; check its extent and coordinate system")
    return pd.concat(parts).sort_values(["track", "time"], ignore_index=True)


def _check_units(reference: ReferenceDem, sample: pd.DataFrame) -> None:
    """Refuse a DEM that fits far better as feet, in its relief or else in its level."""
    as_metres = sample["dem_h"] - sample["h"]
    as_feet = _FOOT * sample["dem_h"] - sample["h"]
    if abs(as_feet.median()) > _LARGEST_GEOID:
        return
    spread_as_metres = robust_spread(as_metres)
    spread_as_feet = robust_spread(as_feet)
    relief_fits = spread_as_metres > _CLEARLY_BETTER * spread_as_feet
    level_fits = as_metres.median() > 2 * _LARGEST_GEOID and spread_as_feet < _CLEARLY_BETTER * spread_as_metres
    if relief_fits or level_fits:
        raise InputError(f"{reference.dem.name} seems to be in feet; multiply it by {_FOOT} to give metres")


def _bends(reference: ReferenceDem, sample: pd.DataFrame) -> _Bends:
    x = sample["x"].to_numpy()
    y = sample["y"].to_numpy()
    track = sample["track"].to_numpy()
    step = sampling_step(sample)
    reach = max(_BEND_REACH, reference.pixel_size)
    lag = int(np.clip(round(reach / step), 1, _STRETCH_POINTS // 4))

    middle = np.arange(lag, len(sample) - lag)
    arm_before = np.hypot(x[middle] - x[middle - lag], y[middle] - y[middle - lag])
    arm_after = np.hypot(x[middle] - x[middle + lag], y[middle] - y[middle + lag])
    usable = track[middle - lag] == track[middle + lag]
    usable &= np.maximum(arm_before, arm_after) < _LONGEST_ARM * lag * step
    usable &= np.minimum(arm_before, arm_after) > 0
    middle = middle[usable]

    slope = np.hypot(*reference.slopes(x[middle], y[middle], baseline=reach))
    rank = np.argsort(np.argsort(slope))
    squares = np.floor(x[middle] / _BLOCK) + 1j * np.floor(y[middle] / _BLOCK)
    return _Bends(
        dem=reference.dem,
        crs=reference.crs,
        x=x,
        y=y,
        h=sample["h"].to_numpy(),
        before=middle - lag,
        middle=middle,
        after=middle + lag,
        share_of_after=arm_before[usable] / (arm_before + arm_after)[usable],
        slope_class=rank * _SLOPE_CLASSES // max(len(rank), 1),
        block=pd.factorize(squares)[0],
    )


def _with_shift(reference: ReferenceDem, bends: _Bends) -> ReferenceDem:
    shift, bowl = _refined(bends, _searched(bends))
    fixed = [direction for direction in bowl.axes() if bowl.fixes(direction)]
    if len(fixed) == 2:
        # The sandwich estimate: it counts the DEM's own errors once, however often a block was flown.
        influence = sum(np.outer(bowl.influence(direction), direction) for direction in fixed)
        errors = np.linalg.norm(influence, axis=0)
        shifted = replace(reference, shift_x=float(shift[0]), shift_y=float(shift[1]))
        return replace(shifted, shift_x_error=float(errors[0]), shift_y_error=float(errors[1]))
    if len(fixed) == 1:
        direction = fixed[0]
        shift, bowl = _refined(bends, direction * (shift @ direction), only=direction)
        if bowl.fixes(direction):
            azimuth = np.degrees(np.arctan2(direction[0], direction[1])) % 180
            partial_shift = PartialShift(float(azimuth), float(np.linalg.norm(bowl.influence(direction))))
            return replace(reference, shift_x=float(shift[0]), shift_y=float(shift[1]), partial_shift=partial_shift)
    return reference


def _searched(bends: _Bends) -> np.ndarray:
    """A shift near the best, by moving to the best of nine in ever smaller steps."""
    shift = np.zeros(2)
    for step in _SEARCH_STEPS:
        for _ in range(_MOVES_PER_STEP):
            best = np.argmin(bends.losses(shift, step).sum(axis=0))
            if best == 0:
                break
            shift = shift + step * _STENCIL[best]
    return shift


def _refined(bends: _Bends, shift: np.ndarray, only: np.ndarray | None = None) -> tuple[np.ndarray, _Bowl]:
    """The best shift by Newton's method, along the direction `only` if one is given, and the loss about it."""
    for _ in range(_NEWTON_ITERATIONS):
        bowl = _bowl(bends.losses(shift, _FINE_STEP))
        directions = bowl.axes() if only is None else [only]
        move = np.zeros(2)
        for direction in directions:
            if bowl.curvature_along(direction).sum() > 0:
                distance = np.clip(bowl.influence(direction).sum(), -_FINE_STEP, _FINE_STEP)
            else:
                distance = -_FINE_STEP * np.sign(np.sum(bowl.gradient @ direction))
            move += distance * direction
        shift = shift + move
        if np.linalg.norm(move) < _SETTLED:
            break
    return shift, bowl


def _bowl(losses: np.ndarray) -> _Bowl:
    _, along_x, along_y, xx, xy, yy = _TO_QUADRATIC @ (losses - losses[:, :1]).T
    gradient = np.column_stack([along_x, along_y]) / _FINE_STEP
    curvature = np.column_stack([xx, xy, xy, yy]).reshape(-1, 2, 2) / _FINE_STEP**2
    return _Bowl(gradient, curvature)


def _with_bias(reference: ReferenceDem, sample: pd.DataFrame, bends: _Bends) -> ReferenceDem:
    """The median of the DEM minus the heights, without cloud tops. Its error is from how parts of the area differ."""
    sample = sample.assign(excess=reference.heights(sample["x"], sample["y"]) - sample["h"])

    # Cloud tops are rough, so the straighter half of the residuals finds the ground even if most are clouds.
    size = np.abs(bends.at(np.array([[reference.shift_x, reference.shift_y]]))[0])
    is_straight = size <= pd.Series(size).median()
    straight = sample.iloc[bends.middle[is_straight]] if is_straight.any() else sample
    level = straight["excess"].quantile(0.5, interpolation="higher")
    if not abs(level) < _LARGEST_BIAS:
        raise InputError(
            f"{reference.dem.name} differs from the heights by {level:+,.0f} m; it must give this surface, in metres"
        )
    ground = sample[sample["excess"] > level - CLOUD_HEIGHT]

    parts = [pd.cut(ground[axis], _BIAS_PARTS, labels=False) for axis in ("x", "y")]
    return replace(
        reference,
        bias=float(ground["excess"].median()),
        bias_error=float(ground["excess"].groupby(parts).median().sem()),
        epoch=ground["time"].mean(),
        scatter=robust_spread(ground["excess"]),
    )
