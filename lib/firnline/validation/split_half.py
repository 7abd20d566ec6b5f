"""A check of error bars that needs no truth: two halves of the passes must differ by what their errors predict."""

from dataclasses import dataclass

import numpy as np

from firnline.change.network.adjustment import Adjustment, Network, adjust
from firnline.errors import UnsuitedInput


@dataclass(frozen=True)
class SplitHalf:
    """A row a split and a column an epoch, in metres; NaN where either half has no value."""

    difference: np.ndarray  # between the halves' series, less its mean
    predicted: np.ndarray  # its standard error, from the halves' covariances

    @property
    def ratio(self) -> float:
        """The RMS of the differences over their predicted errors: 1 if errors hold, more if they are too small."""
        return float(np.sqrt(np.nanmean((self.difference / self.predicted) ** 2)))


def split_half(network: Network, edges: np.ndarray, splits: int = 8, seed: int = 0) -> SplitHalf:
    """Deal the passes at random into two halves and adjust each from scratch, `splits` times over.

    The halves share no measurement, so their errors are independent. Each keeps a quarter of the crossovers.
    """
    rng, rows = np.random.default_rng(seed), []
    for _ in range(splits):
        half = rng.permutation(network.passes.max() + 1)[network.passes] % 2
        try:
            rows.append(_compare(*(adjust(network.take((half == side).all(1)), edges) for side in (0, 1))))
        except UnsuitedInput:
            continue
    if not rows:
        raise UnsuitedInput("half of the passes make no series, so there are too few for the split-half check")
    return SplitHalf(*np.stack(rows, axis=1))


def _compare(first: Adjustment, second: Adjustment) -> np.ndarray:
    """The halves may start at different epochs, so their mean difference is taken out."""
    both = np.isfinite(first.dh + second.dh)
    if both.sum() < 2:
        raise UnsuitedInput("the halves have no two epochs in common")
    difference, covariance = (first.dh - second.dh)[both], (first.covariance + second.covariance)[np.ix_(both, both)]
    result = np.full((2, len(both)), np.nan)
    result[0, both] = difference - difference.mean()
    result[1, both] = np.sqrt(covariance.diagonal() - 2 * covariance.mean(0) + covariance.mean())
    return result
