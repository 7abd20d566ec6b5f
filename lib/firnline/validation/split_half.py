"""A check of error bars that needs no truth: two halves of the passes must differ by what their errors predict."""

from dataclasses import dataclass

import numpy as np

from firnline.change.network.adjustment import Adjustment, adjust
from firnline.change.network.crossover_graph import Network
from firnline.errors import UnsuitedInput


@dataclass(frozen=True)
class SplitHalf:
    """A row a split and a column an epoch, in metres; NaN where either half has no value."""

    difference: np.ndarray  # between the halves' series, less its mean
    predicted: np.ndarray  # its standard error, from the halves' covariances

    @property
    def ratio(self) -> float:
        """The RMS of the differences over their predicted errors: 1 if errors hold, more if they are too small."""
        normalised = self.difference / self.predicted
        return float(np.sqrt(np.nanmean(normalised**2)))


def split_half(network: Network, edges: np.ndarray, splits: int = 8, seed: int = 0) -> SplitHalf:
    """Deal the passes at random into two halves and adjust each from scratch, `splits` times over.

    The halves share no measurement, so their errors are independent. Each keeps a quarter of the crossovers.
    """
    rng = np.random.default_rng(seed)
    pass_count = network.passes.max() + 1
    differences = []
    predicted_errors = []
    for _ in range(splits):
        half_of_pass = rng.permutation(pass_count) % 2
        half_of_side = half_of_pass[network.passes]  # (crossovers, 2)
        both_in_first = (half_of_side == 0).all(axis=1)
        both_in_second = (half_of_side == 1).all(axis=1)
        try:
            first = adjust(network.take(both_in_first), edges)
            second = adjust(network.take(both_in_second), edges)
            difference, predicted = _compare(first, second)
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
