"""Finding a DEM's horizontal shift and vertical bias from the heights, where the surface itself has changed.

Thinning that grows downhill, or differs by side, correlates with slope just as a shift does. So only short relief is
used: the *bend* of the residual h − DEM along a track, which is its value less the line through the values about
250 m before and after. A bend is free of offsets, tilts, the geoid and smooth change. The shift is the one that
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
"""Standard errors by which the heights must follow the DEM's relief, and by which the loss must have a minimum."""

_SAMPLE_SQUARE = 3000.0  # m
_SAMPLE_SQUARES = 600  # which bounds the part of the DEM that is read
_MOST_BENDS = 15_000
_SAME_GROUND = 80.0  # m
_BEND_REACH = 250.0  # m
_LONGEST_ARM = 2.5  # times the usual one
_BLOCK = 1000.0  # m; bends in different squares of this side have independent errors
_FEWEST_BLOCKS = 10
_RELIEF_CLASSES = 5
_LEAST_SPREAD = 0.02  # m
_CAUCHY_WIDTH = 2.5  # standard deviations

_SEARCH_STEPS = (96.0, 48.0, 24.0)  # m
_MOVES_PER_STEP = 4
_FINE_STEP = 8.0  # m
_WIDE_STEP = 48.0  # m; over this a true minimum stands out from the DEM's noise
_NEWTON_ITERATIONS = 8
_SETTLED = 0.1  # m
_LEAST_SHIFT_ERROR = 0.005  # pixels; in mountains the blocks agree better than the shift comes back

_LEVEL_STEP = 20.0  # m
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
    block: np.ndarray
    relief: np.ndarray  # the usual bend of the heights themselves in the block, in metres

    def of(self, values: np.ndarray) -> np.ndarray:
        """The bends of values whose last axis runs over the points."""
        line = (1 - self.share_of_after) * values[..., self.before] + self.share_of_after * values[..., self.after]
        return values[..., self.middle] - line

    def show_dem_relief(self, shift: np.ndarray) -> bool:
        """Whether the heights bend the way the DEM does. Over a plane, or under a radar's footprint, they do not."""
        dem_h = self.dem.heights(self.x + shift[0], self.y + shift[1], self.crs)
        same_way = pd.Series(np.sign(self.of(self.h) * self.of(dem_h)))
        by_block = same_way.groupby(self.block).sum()
        return bool(by_block.sum() > MIN_SIGNIFICANCE * np.linalg.norm(by_block - by_block.mean()))

    def losses(self, shift: np.ndarray, step: float) -> np.ndarray:
        """Cauchy's loss at the nine shifts about `shift`, a row for each block in which the DEM has heights."""
        shifts = shift + step * _STENCIL
        bends = self.of(self.h - self.dem.heights(self.x + shifts[:, :1], self.y + shifts[:, 1:], self.crs))
        known = np.isfinite(bends).all(axis=0)
        bends = bends[:, known]
        relief = self.relief[known]

        # Rough ground has the larger errors, in the DEM and in the heights.
        rank = np.argsort(np.argsort(relief))
        relief_class = rank * _RELIEF_CLASSES // max(len(rank), 1)
        spread = np.maximum(spread_by_group(bends[0], relief_class), _LEAST_SPREAD)
        loss = _CAUCHY_WIDTH**2 / 2 * np.log1p((bends / spread / _CAUCHY_WIDTH) ** 2)
        # Where the ground is smoother than those errors, the DEM's relief is mostly false.
        weight = relief**2 / (relief**2 + spread**2)
        return pd.DataFrame((weight * loss).T).groupby(self.block[known]).sum().to_numpy()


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

    def error(self, direction: np.ndarray) -> float:
        """From how the blocks disagree, so that errors of the DEM count once, however often a block was flown."""
        return float(np.linalg.norm(self.influence(direction)))

    def has_minimum(self, direction: np.ndarray) -> bool:
        """Whether the loss curves upward along a direction by more than noise would make it."""
        curvature = self.curvature_along(direction)
        if len(curvature) < _FEWEST_BLOCKS:
            return False
        # Not the standard deviation: a few cliffs may hold most of the information. Only noise curves downward.
        noise_from_downward = np.sqrt(2) * np.linalg.norm(curvature[curvature < 0])
        noise_from_spread = robust_spread(curvature) * np.sqrt(len(curvature))
        return bool(curvature.sum() > MIN_SIGNIFICANCE * max(noise_from_downward, noise_from_spread))

    def is_precise(self, direction: np.ndarray) -> bool:
        """Whether the minimum along a direction has been reached, and is known to `MAX_SHIFT_ERROR`."""
        curvature = self.curvature_along(direction).sum()
        if curvature < MAX_SHIFT_ERROR**-2:  # too flat, even if all errors were independent
            return False
        distance_to_minimum = abs(self.influence(direction).sum())
        return bool(max(self.error(direction), distance_to_minimum) < MAX_SHIFT_ERROR)


def coregister(dem: Dem, points: pd.DataFrame) -> ReferenceDem:
    """The DEM with the shift and the bias that a sample of the points gives. The sample must hold unbroken tracks.

    Shifts of up to about 300 m are found. A DEM that misses the points, or is in feet, is an InputError.
    """
    points = checked_points(points)
    unshifted = ReferenceDem(dem, crs_of(points))
    sample = _sample(unshifted, points)
    _check_units(unshifted, sample)
    ground = _without_clouds(unshifted, sample)
    return _with_bias(_with_shift(unshifted, _bends(unshifted, ground)), ground)


def _square(points: pd.DataFrame, side: float) -> np.ndarray:
    """A number for the square of the map that holds each point."""
    return pd.factorize(np.floor(points["x"] / side) + 1j * np.floor(points["y"] / side))[0]


def _sample(reference: ReferenceDem, points: pd.DataFrame) -> pd.DataFrame:
    """The points of some squares, drawn at random, that have a DEM height, `dem_h`."""
    points = points.loc[reference.dem.spans(points["x"], points["y"], reference.crs), ["x", "y", "h", "time", "track"]]
    square = _square(points, _SAMPLE_SQUARE)
    turn = np.random.default_rng(0).permutation(square.max(initial=0) + 1)[square]
    parts = []
    squares_with_heights = 0
    for _, part in points.groupby(turn // _SAMPLE_SQUARES):
        part = part.assign(dem_h=reference.heights(part["x"], part["y"])).dropna()
        parts.append(part)
        squares_with_heights += len(np.unique(_square(part, _SAMPLE_SQUARE)))
        if squares_with_heights > _SAMPLE_SQUARES / 2:
            break
    if squares_with_heights == 0:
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


def _without_clouds(reference: ReferenceDem, sample: pd.DataFrame) -> pd.DataFrame:
    """The points that are not far above the ground, which is found even if most of them are cloud tops."""
    residual = sample["h"] - sample["dem_h"]
    # The ground is the commonest residual, since clouds are at any height.
    level = _LEVEL_STEP * (residual / _LEVEL_STEP).round().mode()[0]
    if abs(level) > _LARGEST_BIAS:
        raise InputError(
            f"{reference.dem.name} differs from the heights by {-level:+,.0f} m; it must give this surface, in metres"
        )
    return sample[residual < level + CLOUD_HEIGHT]


def _bends(reference: ReferenceDem, sample: pd.DataFrame) -> _Bends:
    """One triple for each bit of ground, since repeats meet the same errors of the DEM; the roughest ground first."""
    every = _every_bend(reference, sample)
    rng = np.random.default_rng(0)
    shuffled = rng.permutation(len(every.middle))
    _, first = np.unique(_square(sample, _SAME_GROUND)[every.middle[shuffled]], return_index=True)
    distinct = shuffled[first]
    priority = every.relief[distinct] * rng.random(len(distinct))
    chosen = distinct[np.argsort(-priority)[:_MOST_BENDS]]

    triples = np.array([every.before[chosen], every.middle[chosen], every.after[chosen]])
    rows, renumbered = np.unique(triples, return_inverse=True)
    before, middle, after = renumbered.reshape(triples.shape)
    return replace(
        every,
        x=every.x[rows],
        y=every.y[rows],
        h=every.h[rows],
        before=before,
        middle=middle,
        after=after,
        share_of_after=every.share_of_after[chosen],
        block=every.block[chosen],
        relief=every.relief[chosen],
    )


def _every_bend(reference: ReferenceDem, sample: pd.DataFrame) -> _Bends:
    x = sample["x"].to_numpy()
    y = sample["y"].to_numpy()
    track = sample["track"].to_numpy()
    step = sampling_step(sample)
    lag = max(1, round(max(_BEND_REACH, reference.pixel_size) / step))

    middle = np.arange(lag, len(sample) - lag)
    arm_before = np.hypot(x[middle] - x[middle - lag], y[middle] - y[middle - lag])
    arm_after = np.hypot(x[middle] - x[middle + lag], y[middle] - y[middle + lag])
    usable = track[middle - lag] == track[middle + lag]
    usable &= np.maximum(arm_before, arm_after) < _LONGEST_ARM * lag * step
    usable &= np.minimum(arm_before, arm_after) > 0
    middle = middle[usable]

    bends = _Bends(
        dem=reference.dem,
        crs=reference.crs,
        x=x,
        y=y,
        h=sample["h"].to_numpy(),
        before=middle - lag,
        middle=middle,
        after=middle + lag,
        share_of_after=arm_before[usable] / (arm_before + arm_after)[usable],
        block=_square(sample, _BLOCK)[middle],
        relief=np.empty(0),
    )
    return replace(bends, relief=spread_by_group(bends.of(bends.h), bends.block))


def _with_shift(reference: ReferenceDem, bends: _Bends) -> ReferenceDem:
    """The reference with the best shift, in those directions in which the terrain fixes it."""
    shift, bowl = _refined(bends, _searched(bends))
    if not bends.show_dem_relief(shift):
        return reference
    wide_bowl = _bowl(bends, shift, _WIDE_STEP)
    fixed = [axis for axis in bowl.axes() if wide_bowl.has_minimum(axis) and bowl.is_precise(axis)]
    least_error = _LEAST_SHIFT_ERROR * reference.pixel_size

    if len(fixed) == 2:
        influence = sum(np.outer(bowl.influence(direction), direction) for direction in fixed)
        errors = np.hypot(np.linalg.norm(influence, axis=0), least_error)
        shifted = replace(reference, shift_x=float(shift[0]), shift_y=float(shift[1]))
        return replace(shifted, shift_x_error=float(errors[0]), shift_y_error=float(errors[1]))
    if len(fixed) == 1:
        # The search has drifted freely along the other direction, so that part is taken back.
        direction = fixed[0]
        shift, bowl = _refined(bends, direction * (shift @ direction), only=direction)
        if bowl.is_precise(direction):
            azimuth = np.degrees(np.arctan2(direction[0], direction[1])) % 180
            error = np.hypot(bowl.error(direction), least_error)
            partial_shift = PartialShift(float(azimuth), float(error))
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
        bowl = _bowl(bends, shift, _FINE_STEP)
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


def _bowl(bends: _Bends, shift: np.ndarray, step: float) -> _Bowl:
    losses = bends.losses(shift, step)
    _, along_x, along_y, xx, xy, yy = _TO_QUADRATIC @ (losses - losses[:, :1]).T
    gradient = np.column_stack([along_x, along_y]) / step
    curvature = np.column_stack([xx, xy, xy, yy]).reshape(-1, 2, 2) / step**2
    return _Bowl(gradient, curvature)


def _with_bias(reference: ReferenceDem, ground: pd.DataFrame) -> ReferenceDem:
    """The median of the DEM minus the heights. Its error is from how parts of the area differ."""
    excess = reference.heights(ground["x"], ground["y"]) - ground["h"]
    parts = [pd.cut(ground[axis], _BIAS_PARTS, labels=False) for axis in ("x", "y")]
    return replace(
        reference,
        bias=float(excess.median()),
        bias_error=float(excess.groupby(parts).median().sem()),
        epoch=ground["time"].mean(),
        scatter=robust_spread(excess),
    )
