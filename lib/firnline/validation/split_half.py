"""A check of error bars that needs no truth: two halves of the passes must differ by what their errors predict."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import shapely

from firnline.change.network.adjustment import Adjustment, adjust
from firnline.change.network.crossover_graph import Network
from firnline.change.regional.area import Area, area_of, cell_numbers
from firnline.change.regional.area_mean import network_mean
from firnline.change.regional.choice import adjust_points
from firnline.change.regional.surface_fit import surface_fit
from firnline.errors import UnsuitedInput
from firnline.points import checked_points
from firnline.tracks.crossovers import MAX_GAP
from firnline.tracks.overflights import overflight_numbers

_PASSES_PER_EPOCH = 2  # usual, for both halves to have most epochs
_BLOCKS_ALONG = 32  # the area's length


@dataclass(frozen=True)
class SplitHalf:
    """A row a split and a column an epoch, in metres; NaN where either half has no value."""

    difference: np.ndarray  # between the halves' series, less its mean
    predicted: np.ndarray  # its standard error, from the halves' covariances
    method: str = "crossovers"  # or "surface_fit"
    dealt: str = "passes"  # or "ground"

    @property
    def ratio(self) -> float:
        """The RMS of the differences over their predicted errors: 1 if errors hold, more if they are too small."""
        normalised = self.difference / self.predicted
        return float(np.sqrt(np.nanmean(normalised**2)))


def split_half(
    network: Network, edges: np.ndarray, splits: int = 8, seed: int = 0, area: Area | None = None
) -> SplitHalf:
    """Deal the passes at random into two halves and adjust each from scratch, `splits` times over.

    The halves share no measurement, so their errors are independent. Each keeps a quarter of the crossovers. With an
    `area`, each half's series is its mean over that.
    """

    def adjust_half(has_pass: np.ndarray) -> Adjustment:
        half = network.take(has_pass[network.passes].all(axis=1))
        if area is None or len(half) == 0:
            return adjust(half, edges)
        return network_mean(half, edges, area)

    return _deal(adjust_half, network.passes.max() + 1, splits, seed)


def split_half_of_points(
    points: pd.DataFrame,
    edges: np.ndarray,
    max_gap: float | None = MAX_GAP,
    *,
    outline: shapely.Geometry | None = None,
    splits: int = 8,
    seed: int = 0,
) -> SplitHalf:
    """The check of whichever series the points give: that of their crossovers, or that of the surface fit.

    Where an epoch usually has one pass, blocks of ground are dealt instead. Both halves then share each pass's
    offset, so it is left out of their errors, and goes unchecked.
    """
    points = checked_points(points)
    area = area_of(points, outline)
    whole = adjust_points(points, edges, area, max_gap)
    if whole.network is not None:
        with suppress(UnsuitedInput):  # a quarter of the crossovers may be too few
            return split_half(whole.network, edges, splits, seed, area)

    if whole.surface is not None:
        area = whole.surface.area

    def halves(part: np.ndarray, pass_offsets: bool) -> SplitHalf:
        def adjust_half(has_part: np.ndarray) -> Adjustment:
            half = points[has_part[part]].reset_index(drop=True)
            if half.empty:
                raise UnsuitedInput("a half has no points")
            return surface_fit(half, edges, area, pass_offsets=pass_offsets)[0]

        return replace(_deal(adjust_half, part.max() + 1, splits, seed), method="surface_fit")

    passes = whole.fit.passes
    if np.median(passes[passes > 0]) >= _PASSES_PER_EPOCH:
        with suppress(UnsuitedInput):
            return halves(overflight_numbers(points), pass_offsets=True)
    block = cell_numbers(points[["x", "y"]].to_numpy(float), area.length / _BLOCKS_ALONG)
    return replace(halves(block, pass_offsets=False), dealt="ground")


def _deal(adjust_half: Callable[[np.ndarray], Adjustment], part_count: int, splits: int, seed: int) -> SplitHalf:
    """Compare random halves of so many parts. `adjust_half` is told which parts its half has."""
    rng = np.random.default_rng(seed)
    differences = []
    predicted_errors = []
    for _ in range(splits):
        in_first = rng.permutation(part_count) % 2 == 0
        try:
            difference, predicted = _compare(adjust_half(in_first), adjust_half(~in_first))
        except UnsuitedInput:
            continue  # another deal may leave both halves enough
        differences.append(difference)
        predicted_errors.append(predicted)

    if not differences:
        raise UnsuitedInput("half of the passes make no series, so there are too few for the split-half check")
    return SplitHalf(np.array(differences), np.array(predicted_errors))


def _compare(first: Adjustment, second: Adjustment) -> tuple[np.ndarray, np.ndarray]:
    """The difference of two series at each epoch, and its standard error.

    The halves may start at different epochs, so their mean difference is taken out.
    """
    difference = first.dh - second.dh
    in_both = np.isfinite(difference)
    if in_both.sum() < 2:
        raise UnsuitedInput("the halves have no two epochs in common")
    difference -= difference[in_both].mean()

    covariance = first.covariance + second.covariance
    covariance = covariance[np.ix_(in_both, in_both)]
    variance_about_mean = covariance.diagonal() - 2 * covariance.mean(axis=0) + covariance.mean()
    predicted = np.full(len(difference), np.nan)
    predicted[in_both] = np.sqrt(variance_about_mean)
    return difference, predicted
