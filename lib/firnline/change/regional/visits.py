"""Heights reduced to visits: one level for each overflight of each small patch of ground.

Each patch has a biquadratic surface. Its shape is fitted here to the heights within each visit, which no change
between visits can disturb. What they leave open, such as the slope across a single beam, goes on to `surface_fit`.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from firnline.change.regional.area import cell_numbers, one_in_each_cell
from firnline.numerics.robust import is_outlier, spread_by_group

SLOPES = slice(1, 3)
"""Of a surface's terms, which are 1, x, y, x², xy and y²."""

_CURVATURES = slice(3, 6)
_TERM_COUNT = 6

_SMALLEST_PATCH = 150.0  # m, which holds both beams of a pair
_LARGEST_PATCH = 10_000.0  # m
_STEPS_PER_PATCH = 3
_GROWTH = 1.5
_SOME_REPEATS = 0.4  # of the visits
_MOST_REPEATS = 0.85  # of the share that patches three times as wide would give

CLOUD_LIMIT = 120.0
"""Metres from a patch's lower visits past which a visit is a cloud top or a blunder. The next two widen it."""

_FASTEST_CHANGE = 10.0  # m/yr
_STEEPEST_SLOPE = 0.05  # across a large patch

# A lower cloud top is known by being much more ragged along the track than the ground below it.
_LOWEST_CLOUD = 15.0  # m
_RAGGED_RATIO = 5.0
_LEAST_RAGGED = 2.0  # m

POINT_SIGMAS = 5.0
"""Robust standard deviations of a patch's heights about their visits' levels."""

_ROUNDS = 3
_LEAST_NOISE = 1e-3  # m
_PRIOR_DEGREES_OF_FREEDOM = 4  # with which a patch's noise is drawn toward the usual
_STARTING_SLOPE = 0.1
_MOST_CORRELATION = 0.95  # of successive residuals

# A track along a contour shows nothing of the slope across it, so the slopes seen set only a lower limit.
_LEAST_SLOPE = 0.01
_LEAST_SLOPE_ON_DEM = 0.0002


@dataclass(frozen=True)
class Visits:
    """An element a visit, in order of patch and then of time, unless it says otherwise."""

    patch: np.ndarray
    overflight: np.ndarray
    position: np.ndarray  # (visits, 2): the x and y of the patch
    level: np.ndarray  # m above the patch's surface
    variance: np.ndarray  # m², of the level, from the scatter of the heights
    terms: np.ndarray  # (visits, 6): the mean of the surface's terms, with x and y in patch sizes
    precision: np.ndarray  # (patches, 6, 6): what is known of each surface, in 1/m²
    slope_variance: float  # m² across a patch: the prior on the slopes
    noise: np.ndarray  # for each mission, the usual variance of a height, in m²
    patch_size: float  # m
    on_dem: bool  # whether a DEM had been taken from the heights
    outliers: int  # heights left out as cloud tops or blunders


class _Surfaces(NamedTuple):
    coefficients: np.ndarray  # (patches, 6)
    precision: np.ndarray  # (patches, 6, 6)


def visits_of(
    points: pd.DataFrame, overflight: np.ndarray, years: np.ndarray, mission: np.ndarray, patch_size: float
) -> Visits:
    """The visits of checked points, given each one's `overflight`, and each overflight's time and mission."""
    position = points[["x", "y"]].to_numpy(float)
    centres = spread_out(position, patch_size)
    _, patch = KDTree(centres).query(position)
    visit_keys, visit = np.unique(patch * len(years) + overflight, return_inverse=True)
    patch_of_visit, overflight_of_visit = np.divmod(visit_keys, len(years))

    h = points["h"].to_numpy(float)
    roughness = _medians(_bends(h, points["track"].to_numpy()), visit)
    is_ground = _is_ground(_medians(h, visit), roughness, patch_of_visit, years[overflight_of_visit], patch_size)
    is_clear = is_ground[visit]
    x, y = ((position - centres[patch]) / patch_size).T
    terms = np.column_stack([np.ones(len(x)), x, y, x * x, x * y, y * y])

    # Each mission has a noise of its own in each patch.
    mission_count = mission.max() + 1
    group_of_visit = patch_of_visit * mission_count + mission[overflight_of_visit]
    group = group_of_visit[visit]
    mission_of_group = np.tile(np.arange(mission_count), len(centres))

    least_slope = _LEAST_SLOPE_ON_DEM if "dem_h" in points else _LEAST_SLOPE
    prior = np.full(_TERM_COUNT, (_STARTING_SLOPE * patch_size) ** 2)
    residual = h
    noise = np.ones(len(mission_of_group))
    for _ in range(_ROUNDS):
        kept = is_clear & ~_stands_out(residual, is_clear, visit, group, mission[overflight])
        count = np.bincount(visit, kept)
        within_terms = np.column_stack([term - _means(term, visit, kept)[visit] for term in terms.T])
        within_h = h - _means(h, visit, kept)[visit]
        surfaces = _fit_surfaces(within_terms, within_h, patch, kept / noise[group], prior)
        residual = h - np.einsum("ij,ij->i", terms, surfaces.coefficients[patch])

        level = _means(residual, visit, kept)
        squares = np.bincount(group, kept * (residual - level[visit]) ** 2, len(noise))
        determined = 1 - np.linalg.inv(surfaces.precision).diagonal(axis1=1, axis2=2) / prior
        spare = np.bincount(group_of_visit, np.maximum(count - 1, 0), len(noise)).reshape(-1, mission_count)
        share_left = 1 - determined[:, 1:].sum(axis=1) / np.maximum(spare.sum(axis=1), 1)
        noise, usual_noise = _noise_variances(squares, (spare * share_left[:, None]).ravel(), mission_of_group)
        noise *= _run_length(kept * (residual - level[visit]) / np.sqrt(noise[group]), visit)

        fitted_prior = prior
        prior = _learnt_prior(prior, surfaces.coefficients, determined, least_slope * patch_size)

    surfaces.precision[:, 0, 0] = 0  # a patch's height is free
    used = count > 0
    mean_terms = np.column_stack([_means(term, visit, kept) for term in terms.T])
    level -= _medians(np.where(used, level, np.nan), patch_of_visit)[patch_of_visit]
    return Visits(
        patch=patch_of_visit[used],
        overflight=overflight_of_visit[used],
        position=centres[patch_of_visit[used]],
        level=level[used],
        variance=noise[group_of_visit[used]] / count[used],
        terms=mean_terms[used],
        precision=surfaces.precision,
        slope_variance=float(fitted_prior[SLOPES][0]),
        noise=usual_noise,
        patch_size=patch_size,
        on_dem="dem_h" in points,
        outliers=int((~kept).sum()),
    )


def spread_out(position: np.ndarray, distance: float) -> np.ndarray:
    """Some of these (x, y), no two of them closer than `distance`. Unlike a grid's cells, they follow the tracks."""
    candidates = position[one_in_each_cell(position, distance / 3)]
    tree = KDTree(candidates)
    is_free = np.ones(len(candidates), bool)
    chosen = []
    for number, candidate in enumerate(candidates):
        if is_free[number]:
            chosen.append(number)
            is_free[tree.query_ball_point(candidate, distance)] = False
    return candidates[chosen]


def patch_sizes(position: np.ndarray, overflight: np.ndarray, step: float) -> list[float]:
    """The sizes worth trying: the least that gives some repeats, and the least past which few more are gained.

    On a repeat orbit they are the same. Elsewhere small patches follow the relief, and large ones tie more passes.
    """

    @cache
    def share_of_repeats(size: float) -> float:
        cell = cell_numbers(position, size)
        visit_count = len(pd.unique(cell * (overflight.max() + 1) + overflight))
        return 1 - (cell.max() + 1) / visit_count

    size = min(max(_SMALLEST_PATCH, _STEPS_PER_PATCH * step), _LARGEST_PATCH)
    sizes: list[float] = []
    while _GROWTH * size < _LARGEST_PATCH and share_of_repeats(size) <= _MOST_REPEATS * share_of_repeats(3 * size):
        if not sizes and share_of_repeats(size) >= _SOME_REPEATS:
            sizes.append(size)
        size *= _GROWTH
    return [*sizes, size]


def _bends(h: np.ndarray, track: np.ndarray) -> np.ndarray:
    """How far each height lies from the mean of the two beside it; NaN at the ends of a track."""
    bend = np.full(len(h), np.nan)
    bend[1:-1] = np.where(track[:-2] == track[2:], np.abs(h[1:-1] - (h[:-2] + h[2:]) / 2), np.nan)
    return bend


def _is_ground(
    height: np.ndarray, roughness: np.ndarray, patch: np.ndarray, years: np.ndarray, patch_size: float
) -> np.ndarray:
    """Clouds lie above the ground and may be most of the visits, so the patch's lower quartile stands for it."""
    by_height = np.lexsort((height, patch))
    count = np.bincount(patch)
    first = np.cumsum(count) - count
    ground = by_height[(first + (count - 1) // 4)[patch]]
    limit = CLOUD_LIMIT + _FASTEST_CHANGE * np.abs(years - years[ground]) + _STEEPEST_SLOPE * patch_size
    above_ground = height - height[ground]
    is_ragged = roughness > np.maximum(_RAGGED_RATIO * roughness[ground], _LEAST_RAGGED)
    is_low_cloud = is_ragged & (above_ground > _LOWEST_CLOUD)
    return (np.abs(above_ground) <= limit) & ~is_low_cloud


def _stands_out(
    residual: np.ndarray, is_clear: np.ndarray, visit: np.ndarray, group: np.ndarray, mission: np.ndarray
) -> np.ndarray:
    """The heights that lie far from their visit's median, for their patch and for their mission."""
    departure = residual - _medians(residual, visit)[visit]
    telling = np.where(is_clear & (departure != 0), departure, np.nan)  # the median itself shows no scatter
    spread = np.fmax(spread_by_group(telling, group), spread_by_group(telling, mission))
    return is_outlier(departure, spread, POINT_SIGMAS, floor=_LEAST_NOISE)


def _fit_surfaces(
    terms: np.ndarray, h: np.ndarray, patch: np.ndarray, weight: np.ndarray, prior: np.ndarray
) -> _Surfaces:
    precision = patch_normals(terms, weight, patch, patch.max() + 1) + np.diag(1 / prior)
    right_side = np.column_stack([np.bincount(patch, weight * h * term) for term in terms.T])
    return _Surfaces(np.linalg.solve(precision, right_side[:, :, None])[:, :, 0], precision)


def patch_normals(terms: np.ndarray, weight: np.ndarray, patch: np.ndarray, patch_count: int) -> np.ndarray:
    """Each patch's weighted sums of the products of the terms: (patches, 6, 6)."""
    normals = np.empty((patch_count, _TERM_COUNT, _TERM_COUNT))
    for row, column in zip(*np.triu_indices(_TERM_COUNT), strict=True):
        sums = np.bincount(patch, weight * terms[:, row] * terms[:, column], patch_count)
        normals[:, row, column] = sums
        normals[:, column, row] = sums
    return normals


def _noise_variances(
    squares: np.ndarray, degrees_of_freedom: np.ndarray, mission: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of a height in each group, and the usual one of each mission."""
    is_known = degrees_of_freedom >= 1
    own = np.where(is_known, squares / np.maximum(degrees_of_freedom, 1), np.nan)
    usual = np.fmax(_medians(own, mission), _LEAST_NOISE**2)
    pooled_squares = squares + _PRIOR_DEGREES_OF_FREEDOM * usual[mission]
    return pooled_squares / (np.maximum(degrees_of_freedom, 0) + _PRIOR_DEGREES_OF_FREEDOM), usual


def _run_length(residual: np.ndarray, visit: np.ndarray) -> float:
    """How many successive heights are worth one, since relief that a surface misses runs on along the track."""
    in_same_visit = visit[1:] == visit[:-1]
    before = residual[:-1][in_same_visit]
    after = residual[1:][in_same_visit]
    mean_square = (before @ before + after @ after) / 2
    correlation = np.clip(before @ after / mean_square, 0, _MOST_CORRELATION) if mean_square > 0 else 0.0
    return float((1 + correlation) / (1 - correlation))


def _learnt_prior(prior: np.ndarray, coefficients: np.ndarray, determined: np.ndarray, least: float) -> np.ndarray:
    """The mean squares of the slopes and of the curvatures that the heights determine. The old prior counts as one."""
    learnt = prior.copy()
    for like in (SLOPES, _CURVATURES):
        squares = np.sum(coefficients[:, like] ** 2) + prior[like][0]
        learnt[like] = squares / (determined[:, like].sum() + 1)
    learnt[SLOPES] = np.maximum(learnt[SLOPES], least**2)
    return learnt


def _medians(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The median of each group, none of which may be empty. Skips NaN."""
    return pd.Series(values).groupby(group).median().to_numpy()


def _means(values: np.ndarray, group: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The mean of each group's kept values; 0 of none."""
    return np.bincount(group, kept * values) / np.maximum(np.bincount(group, kept), 1)
