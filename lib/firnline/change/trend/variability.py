"""How much a series varies about its fit beyond its stated errors, and with what memory.

A candidate model of the residuals' covariance, for epochs i and j that lie Δ years apart, is

    s² [Dᵢⱼ + r exp(−Δ / τ) + q cᵢ cⱼ exp(−Δ / 1.5)],    s ≥ 1:

the stated variances D, AR(1) noise in continuous time, and a size of the mean seasonal cycle c that changes from
year to year. A short record cannot settle r, τ and q, and the single best candidate gives errors that are too
small. So the candidates on a grid are averaged, each weighted by its prior and its restricted likelihood.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from firnline.change.trend.likelihood import restricted_likelihood
from firnline.kernels import kernel
from firnline.numerics.student import student_widening
from firnline.times import as_years

_CYCLE_MEMORY = 1.5
"""Years over which the size of the seasonal cycle forgets its past."""

# The grid's values of r and of q, in units of the median stated variance.
_RED_NOISE_VARIANCES = np.geomspace(0.15, 1000, 9)
_CYCLE_VARIANCES = np.array([0, 0.25, 1, 4, 16, 100])

_NO_RED_NOISE = 0.1
"""The prior probability that r = 0."""

_MEMORY_ODDS = np.array([1, 1, 1, 1, 1, 1, 0.5])
"""The prior odds of τ = 0, and then of each τ from the epochs' spacing to the longest, in equal ratios."""

_MEMORY_EXPONENTS = np.linspace(0, 1, _MEMORY_ODDS.size - 1)

_FIRST_LASTING_MEMORY = 3
"""The index of the τ that is about a quarter of a year, in a monthly series of several years."""

_POOLING_ROUNDS = 200


class _Candidates(NamedTuple):
    """An element for each candidate covariance."""

    red_noise: np.ndarray  # r
    memory: np.ndarray  # τ, as an index into the memories
    cycle_variance: np.ndarray  # q
    prior: np.ndarray  # probability


def _candidate_grid() -> _Candidates:
    """Every combination of r, τ and q, and then every q with no AR(1) noise."""
    red_noise, memory, cycle_variance = np.meshgrid(
        _RED_NOISE_VARIANCES, np.arange(_MEMORY_ODDS.size), _CYCLE_VARIANCES
    )
    odds = _MEMORY_ODDS[memory.ravel()]
    prior_with_noise = (1 - _NO_RED_NOISE) * odds / odds.sum()

    without_noise = np.zeros(_CYCLE_VARIANCES.size, int)
    prior_without_noise = np.full(without_noise.size, _NO_RED_NOISE / without_noise.size)
    return _Candidates(
        red_noise=np.append(red_noise, without_noise),
        memory=np.append(memory, without_noise),
        cycle_variance=np.append(cycle_variance, _CYCLE_VARIANCES),
        prior=np.append(prior_with_noise, prior_without_noise),
    )


_CANDIDATES = _candidate_grid()


@dataclass(frozen=True)
class Variability:
    """What one series says about each candidate."""

    deviance: np.ndarray  # −2 ln of the restricted likelihood
    scale: np.ndarray  # s²
    variances: np.ndarray  # D
    cycle: np.ndarray  # c, with a mean square of 1
    decay: np.ndarray  # since the epoch before: a column for each τ, and a last one for the cycle

    @classmethod
    def of(
        cls,
        years: np.ndarray,
        dh: np.ndarray,
        variances: np.ndarray,
        smooth: np.ndarray,
        waves: np.ndarray,
        longest: float,
    ) -> "Variability":
        """`years` ascend; the columns of `smooth` and `waves` are fitted; `longest` is the largest τ, in years."""
        design = np.column_stack([smooth, waves])
        error = np.sqrt(variances)
        terms = np.linalg.lstsq(design / error[:, None], dh / error)[0]
        residuals = dh - design @ terms
        degrees_of_freedom = dh.size - terms.size

        wave_terms = terms[smooth.shape[1] :]
        cycle = waves @ wave_terms
        cycle_rms = np.sqrt(cycle @ cycle / cycle.size)
        if cycle_rms > 0:
            cycle /= cycle_rms

        decay = _decay(as_years(years), longest)
        unit_variance = np.median(variances)
        columns = np.column_stack([design, residuals / np.sqrt(unit_variance)])
        log_determinant, sum_of_squares = restricted_likelihood(
            np.ascontiguousarray(columns),
            variances / unit_variance,
            cycle,
            decay,
            _CANDIDATES.red_noise,
            _CANDIDATES.memory,
            _CANDIDATES.cycle_variance,
        )

        scale = np.maximum(sum_of_squares / degrees_of_freedom, 1)
        deviance = log_determinant + degrees_of_freedom * np.log(scale) + sum_of_squares / scale
        # What the scale adds to the stated errors is an estimate, and so widens the interval.
        widened_scale = 1 + (scale - 1) * student_widening(degrees_of_freedom)
        return cls(deviance, widened_scale, variances, cycle, decay)

    @property
    def likelihood(self) -> np.ndarray:
        """Of each candidate, relative to the greatest."""
        return np.exp((self.deviance.min() - self.deviance) / 2)

    def excess(self, prior: np.ndarray | None = None) -> np.ndarray:
        """The posterior mean of the covariance that must be added to that of the measurements."""
        if prior is None:
            prior = _CANDIDATES.prior
        posterior = self.likelihood * prior
        weight = self.scale * posterior / posterior.sum()
        mean_scale = weight.sum()

        weight_in_units = weight * np.median(self.variances)
        variance_of_each_memory = np.bincount(_CANDIDATES.memory, weight_in_units * _CANDIDATES.red_noise)
        cycle_variance = weight_in_units @ _CANDIDATES.cycle_variance
        correlated = _covariance(self.decay, self.cycle, np.append(variance_of_each_memory, cycle_variance))
        return correlated + np.diag((mean_scale - 1) * self.variances)


def pooled_prior(likelihoods: list[np.ndarray]) -> np.ndarray:
    """The shares of the candidates among many series, by expectation-maximisation (empirical Bayes).

    The default prior counts as one more series, so that no candidate is ruled out.
    """
    default = _CANDIDATES.prior
    likelihood = np.reshape(likelihoods, (-1, default.size))  # a row a series
    prior = default
    for _ in range(_POOLING_ROUNDS):
        evidence = likelihood @ prior
        summed_posteriors = prior * ((1 / evidence) @ likelihood)
        prior = (summed_posteriors + default) / (len(likelihood) + 1)
    return prior


def lasting_prior() -> np.ndarray:
    """The default prior, with all its weight for AR(1) noise put on the kinds that move a trend.

    Those are at least as large as the measurement errors, with a memory of about a quarter of a year or more.
    """
    without_noise = np.where(_CANDIDATES.red_noise == 0, _CANDIDATES.prior, 0)

    moves_a_trend = (_CANDIDATES.red_noise >= 1) & (_CANDIDATES.memory >= _FIRST_LASTING_MEMORY)
    odds = _CANDIDATES.prior / _MEMORY_ODDS[_CANDIDATES.memory]  # the longest memory counts as much as the others
    lasting = np.where(moves_a_trend, odds, 0)
    return without_noise + (1 - _NO_RED_NOISE) * lasting / lasting.sum()


def _decay(years: np.ndarray, longest: float) -> np.ndarray:
    """exp(−Δ / τ) from the epoch before to each epoch (row), for each τ of the grid and then the cycle's (column)."""
    steps = np.diff(years, prepend=years[0])
    shortest = max(np.median(steps[1:]), steps.mean() / 10)  # the median alone can be 0, where epochs come in bursts
    ratio = max(longest / shortest, 1)
    memories = np.append(shortest * ratio**_MEMORY_EXPONENTS, _CYCLE_MEMORY)
    no_memory = np.zeros(years.size)
    return np.column_stack([no_memory, np.exp(-steps[:, None] / memories)])


@kernel(fastmath=True)
def _covariance(decay: np.ndarray, cycle: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The covariance matrix of a sum of processes: one with `variances[k]` for each column k of `decay`."""
    epoch_count = cycle.size
    process_count = variances.size
    covariance = np.empty((epoch_count, epoch_count))
    remaining = np.empty(process_count)  # each process's covariance between `epoch` and `earlier`
    for epoch in range(epoch_count):
        for process in range(process_count):
            remaining[process] = variances[process]
        for earlier in range(epoch, -1, -1):
            total = remaining[-1] * cycle[epoch] * cycle[earlier]
            for process in range(process_count - 1):
                total += remaining[process]
            covariance[epoch, earlier] = total
            covariance[earlier, epoch] = total
            for process in range(process_count):
                remaining[process] *= decay[earlier, process]
    return covariance
