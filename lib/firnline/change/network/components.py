"""Variance components: how large the measurements' noise and the passes' offsets are, from the scatter of a fit.

The fit of the differences leaves a sum of squared residuals in each group of crossovers, and one of squared offsets
for each profile of offset variance. Made-up errors of one kind at a time go through the same fit, which shows how
much that kind adds to each sum, and the variances follow by a linear solve.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from firnline.change.network.crossover_graph import MEASUREMENTS_PER_SIDE
from firnline.change.network.mixed_model import MixedModel

# Made-up errors are drawn for about this many crossovers in all. A large network averages well in few draws.
_SIMULATED_CROSSOVERS = 2**19
_MIN_DRAWS = 2
_MAX_DRAWS = 32

_OFFSET_PRIORITY = 100
"""Where not all sums can be met those of the offsets prevail, since the passes' scatter is what reaches the series."""


class Components(NamedTuple):
    """The factors that make a model's variances match the data."""

    noise: np.ndarray  # on each group's noise variance
    offset: np.ndarray  # on each profile


def variance_components(
    model: MixedModel, difference: np.ndarray, groups: np.ndarray, profiles: np.ndarray
) -> Components:
    """The variances that match the differences.

    `groups` numbers the two sides of each crossover. A row of `profiles` has an offset variance for each pass; the
    last row may be all zeros.
    """
    group_count = groups.max() + 1
    sides_in_group = np.array([np.sum(groups == group, axis=1) for group in range(group_count)])
    residual_weights = model.weight * sides_in_group
    offset_weights = profiles / model.offset**2

    def sums_of_squares(columns: np.ndarray) -> np.ndarray:
        solution = model.fit(columns)
        of_residuals = residual_weights @ _mean_square_of_rows(solution.residuals)
        of_offsets = offset_weights @ _mean_square_of_rows(solution.offsets)
        return np.concatenate([of_residuals, of_offsets])

    measurement_in_group = np.zeros((group_count, model.noise.shape[1]))
    measurement_in_group[np.repeat(groups, MEASUREMENTS_PER_SIDE), model.noise.indices] = 1

    rng = np.random.default_rng(0)
    draws = int(np.clip(_SIMULATED_CROSSOVERS // len(difference), _MIN_DRAWS, _MAX_DRAWS))
    expected = []
    for variance in measurement_in_group:
        noise = _made_up_errors(variance, draws, rng)
        expected.append(sums_of_squares(model.noise @ noise))
    for variance in profiles:
        offsets = _made_up_errors(variance, draws, rng)
        expected.append(sums_of_squares(model.differencing @ offsets))

    observed = sums_of_squares(difference[:, None])
    factors = _matching_factors(np.column_stack(expected), observed, group_count)
    return Components(noise=factors[:group_count], offset=factors[group_count:])


def _made_up_errors(variance: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Random signs on the standard deviations, a column a draw. Their squares vary less than Gaussian ones."""
    signs = 2 * rng.integers(2, size=(len(variance), draws), dtype=np.int8) - 1
    return np.sqrt(variance)[:, None] * signs


def _mean_square_of_rows(values: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", values, values) / values.shape[1]


def _matching_factors(expected: np.ndarray, observed: np.ndarray, group_count: int) -> np.ndarray:
    """Factors of at least 0 on the columns of `expected` that make its sums the observed ones."""
    priority = np.full(len(observed), _OFFSET_PRIORITY)
    priority[:group_count] = 1
    weight = priority / np.maximum(observed, 1e-30)  # so that misfits are relative
    expected = weight[:, None] * expected
    observed = weight * observed

    factors, _ = nnls(expected, observed)
    if factors[-1] > 0:
        return factors

    # The last kind of error is absent, so its sum has no say in the others.
    factors, _ = nnls(expected[:-1, :-1], observed[:-1])
    return np.append(factors, 0)
