"""How much a series varies about its fit beyond its stated errors, and with what memory.

A candidate model of the residuals' covariance, for epochs at the times tᵢ and tⱼ that lie Δ years apart, is

    s² [Dᵢⱼ + r exp(−Δ / τ) + w min(tᵢ, tⱼ) / (n T) + q cᵢ cⱼ exp(−Δ / 1.5)],    s ≥ 1:

the stated variances D, AR(1) noise in continuous time, a random walk, and a size of the mean seasonal cycle c that
changes from year to year. The walk is scaled by the n epochs and their span T, so that a given w is as hard to see
in any record.

A snowy month tends to follow a snowy one, so the walk may be persistent: its steps are then AR(1) with the memory τ.
It is smoother from month to month than a plain walk that wanders as far. Its variogram is that of the plain walk less
that of AR(1) noise, so it is the same model with r = −w τ / (2 n T).

A short record cannot settle r, τ, w and q, and the single best candidate gives errors that are too small. So the
candidates on a grid are averaged, each weighted by its prior and its restricted likelihood.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from firnline.change.trend.likelihood import Candidates, restricted_likelihood
from firnline.change.trend.processes import (
    CYCLE,
    MEMORY_COUNT,
    PROCESS_COUNT,
    WALK,
    WHITE,
    Processes,
    Shapes,
    covariance_matrix,
    processes_at,
)
from firnline.errors import InputError
from firnline.kernels import kernel
from firnline.numerics.least_squares import least_squares
from firnline.numerics.robust import median
from firnline.numerics.student import student_widening
from firnline.times import as_years

MAX_EPOCHS = 600
"""A longer series is averaged in this many intervals, since the work on a full covariance grows with their cube."""

LONGEST_MEMORY = 0.25
"""Of the record's span: the largest τ. What lasts longer is left to the random walk."""

_SHORTEST_MEMORY = 1.5
"""The least τ above 0, in steps between epochs. A shorter one could not be told from measurement errors."""

# The grid's values of r, w and q, in units of the median stated variance. A walk of w = 10 doubles a trend's
# variance, and beside the largest r or w the measurement errors are negligible.
LARGEST_RED_NOISE = 1000.0
LARGEST_WALK = 1e7
_RED_NOISE_VARIANCES = np.geomspace(0.15, LARGEST_RED_NOISE, 9)
_WALK_VARIANCES = np.geomspace(10, LARGEST_WALK, 13)
_CYCLE_VARIANCES = (0, 0.5, 3, 16, 100)

_MEMORIES_BESIDE_A_WALK = (1, 2)
"""The two shortest. A walk stands in for the others."""

_MEMORIES_OF_STEPS = (1, 3)
"""Of a persistent walk: a month and a half, and about half a year, in a monthly series of several years."""

_FIRST_LASTING_MEMORY = 2
"""The τ that is about a quarter of a year, in a monthly series of several years."""


class _Shares(NamedTuple):
    """The prior probability of each kind of candidate."""

    neither: float
    red_noise: float
    walk: float
    both: float
    persistent_walk: float


_TREND_SHARES = _Shares(neither=0.004, red_noise=0.011, walk=0.45, both=0.135, persistent_walk=0.4)
"""Snowfall accumulates everywhere, and a few years of heights cannot tell a walk from noise with a long memory."""

_PERIOD_SHARES = _Shares(neither=0.1, red_noise=0.3, walk=0.4, both=0.2, persistent_walk=0)
"""The period rate's error should be right on average, where that of the trend must be safe."""

_PLAIN_WALK = 1e5
_WALK_ODDS_EXPONENT = 0.55
"""For the trend, a walk's odds rise with this power of w, up to the size that a record shows plainly.

The line takes up most of a walk, so a fainter one usually looks smaller than it is.
"""

_POOLING_ROUNDS = 200

_POOLED_DRAWS = 32
"""A learnt prior is thinned to at most so many candidates beside the pure walks, which speeds up the fits."""

STUDENT_WIDENING = np.array([np.nan] + [student_widening(count) for count in range(1, MAX_EPOCHS)])
"""By degrees of freedom, as a table for the kernels."""


def _candidate_grid() -> Candidates:
    """Every q with each of: nothing more, AR(1) noise, a walk, a walk with brief AR(1) noise, and a persistent walk."""
    kinds = [(0.0, WHITE, 0.0)]
    kinds += product(_RED_NOISE_VARIANCES, range(MEMORY_COUNT + 1), [0.0])
    kinds += product([0.0], [WHITE], _WALK_VARIANCES)
    kinds += product(_RED_NOISE_VARIANCES[1::2], _MEMORIES_BESIDE_A_WALK, _WALK_VARIANCES)
    kinds += product([0.0], _MEMORIES_OF_STEPS, _WALK_VARIANCES)
    rows = [(*kind, cycle_variance) for cycle_variance, kind in product(_CYCLE_VARIANCES, kinds)]
    red_noise, memory, walk, cycle_variance = np.array(rows).T.copy()

    persistent = (red_noise == 0) & (memory != WHITE)
    kind = (red_noise > 0) + 2 * (walk > 0) + 2 * persistent  # in the order of the shares
    walk_odds = np.clip(walk, 1, _PLAIN_WALK) ** _WALK_ODDS_EXPONENT
    prior = _shared_out(_TREND_SHARES, kind, walk_odds)
    period_prior = _shared_out(_PERIOD_SHARES, kind, np.ones(walk.size))
    return Candidates(red_noise, memory.astype(int), walk, cycle_variance, prior, period_prior, persistent)


def _shared_out(shares: _Shares, kind: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """A prior that divides each kind's share among its candidates by their odds."""
    return np.array(shares)[kind] * odds / np.bincount(kind, odds)[kind]


_CANDIDATES = _candidate_grid()


def candidates_for(prior: Any = None) -> Candidates:
    """The candidates to which `prior` gives weight, with that weight for both rates. None gives the whole grid."""
    if prior is None:
        return _CANDIDATES
    prior = np.asarray(prior, float)
    if prior.shape != _CANDIDATES.prior.shape or not (prior >= 0).all() or not prior.any():
        raise InputError(f"a prior needs a weight for each of {_CANDIDATES.prior.size} candidates, as from learn_prior")
    weighted = _CANDIDATES._replace(prior=prior, period_prior=prior)
    return Candidates(*(field[prior > 0] for field in weighted))


WITHOUT_WALK = candidates_for(np.where(_CANDIDATES.walk == 0, _CANDIDATES.period_prior, 0))


class Variability(NamedTuple):
    """What one series says about each candidate."""

    deviance: np.ndarray  # −2 ln of the restricted likelihood
    scale: np.ndarray  # s², widened by Student's factor
    variances: np.ndarray  # D
    unit_variance: float  # its median
    log_determinant: np.ndarray  # with s = 1, as is the next
    sum_of_squares: np.ndarray
    degrees_of_freedom: int
    candidates: Candidates  # with the r that each persistent walk has in this series
    shapes: Shapes
    processes: Processes

    @classmethod
    def of(
        cls,
        years: np.ndarray,
        dh: np.ndarray,
        variances: np.ndarray,
        smooth: np.ndarray,
        waves: np.ndarray,
        longest: float,
        candidates: Candidates = _CANDIDATES,
    ) -> "Variability":
        """`years` ascend; the columns of `smooth` and `waves` are fitted; `longest` is the largest τ, in years."""
        design = np.ascontiguousarray(np.column_stack([smooth, waves]))
        return weigh_candidates(as_years(years), dh, variances, design, smooth.shape[1], float(longest), candidates)

    @property
    def cycle(self) -> np.ndarray:
        """c, with a mean square of 1."""
        return self.processes.loading[:, CYCLE]

    @property
    def decay(self) -> np.ndarray:
        """Since the epoch before: a column for each τ, one for the walk, and a last one for the cycle."""
        return self.processes.decay

    @property
    def likelihood(self) -> np.ndarray:
        """Of each candidate, relative to the greatest."""
        return np.exp((self.deviance.min() - self.deviance) / 2)

    def excess(self, prior: np.ndarray | None = None) -> np.ndarray:
        """The posterior mean of the covariance that must be added to that of the measurements."""
        if prior is None:
            prior = self.candidates.prior
        scale, sizes = mean_model(self, prior)
        return covariance_matrix(self.processes, sizes) + np.diag((scale - 1) * self.variances)


@kernel
def weigh_candidates(
    years: np.ndarray,
    dh: np.ndarray,
    variances: np.ndarray,
    design: np.ndarray,
    first_wave: int,
    longest: float,
    candidates: Candidates,
) -> Variability:
    """`Variability.of`, for a `design` whose seasonal columns start at `first_wave`."""
    epoch_count, term_count = design.shape
    degrees_of_freedom = epoch_count - term_count
    unit_variance = median(variances)

    relative_variances = np.empty(epoch_count)
    precision = np.empty(epoch_count)
    change = np.empty(epoch_count)  # a large height would cost the fit its digits
    for epoch in range(epoch_count):
        relative_variances[epoch] = variances[epoch] / unit_variance
        precision[epoch] = 1 / relative_variances[epoch]
        change[epoch] = (dh[epoch] - dh[0]) / np.sqrt(unit_variance)
    terms = least_squares(design, change, precision)

    columns = np.empty((epoch_count, term_count + 1))  # the design, and then the residuals
    for epoch in range(epoch_count):
        residual = change[epoch]
        for term in range(term_count):
            columns[epoch, term] = design[epoch, term]
            residual -= design[epoch, term] * terms[term]
        columns[epoch, term_count] = residual

    walk_rate = 1 / (epoch_count * (years[-1] - years[0]))
    shapes = Shapes(_memories(years, longest), walk_rate, _wave_terms(design, terms, first_wave))
    processes = processes_at(shapes, years, design)
    candidates = _with_persistence(candidates, shapes)
    log_determinant, sum_of_squares = restricted_likelihood(columns, relative_variances, processes, candidates)

    deviance = np.empty(sum_of_squares.size)
    widened_scale = np.empty(sum_of_squares.size)
    widening = STUDENT_WIDENING[min(degrees_of_freedom, MAX_EPOCHS - 1)]
    for c in range(sum_of_squares.size):
        scale = max(sum_of_squares[c] / degrees_of_freedom, 1.0)
        deviance[c] = deviance_at(scale, log_determinant[c], sum_of_squares[c], degrees_of_freedom)
        # What the scale adds to the stated errors is an estimate, and so widens the interval.
        widened_scale[c] = 1 + (scale - 1) * widening
    return Variability(
        deviance,
        widened_scale,
        variances,
        unit_variance,
        log_determinant,
        sum_of_squares,
        degrees_of_freedom,
        candidates,
        shapes,
        processes,
    )


@kernel
def deviance_at(scale: float, log_determinant: float, sum_of_squares: float, degrees_of_freedom: int) -> float:
    """−2 ln of a candidate's restricted likelihood, with s² = `scale`."""
    return log_determinant + degrees_of_freedom * np.log(scale) + sum_of_squares / scale


@kernel
def posterior(deviance: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """The probability of each candidate."""
    least = np.inf
    for c in range(prior.size):
        if prior[c] > 0:
            least = min(least, deviance[c])
    probability = np.zeros(prior.size)
    total = 0.0
    for c in range(prior.size):
        if prior[c] > 0:
            probability[c] = prior[c] * np.exp((least - deviance[c]) / 2)
            total += probability[c]
    for c in range(prior.size):
        probability[c] /= total
    return probability


@kernel
def mean_model(variability: Variability, prior: np.ndarray) -> tuple[float, np.ndarray]:
    """The posterior means of s², and of each process's size in the series' units."""
    probability = posterior(variability.deviance, prior)
    return mixture(variability, probability, variability.scale)


@kernel
def mixture(variability: Variability, probability: np.ndarray, scale: np.ndarray) -> tuple[float, np.ndarray]:
    """`mean_model` for candidates with this `probability` and s²."""
    candidates = variability.candidates
    mean_scale = 0.0
    sizes = np.zeros(PROCESS_COUNT)
    for c in range(probability.size):
        mean_scale += probability[c] * scale[c]
        weight = probability[c] * scale[c] * variability.unit_variance
        sizes[candidates.memory[c]] += weight * candidates.red_noise[c]
        sizes[WALK] += weight * candidates.walk[c]
        sizes[CYCLE] += weight * candidates.cycle_variance[c]
    return mean_scale, sizes


def pooled_prior(likelihoods: Any) -> np.ndarray:
    """The shares of the candidates among many series, by expectation-maximisation (empirical Bayes).

    The default prior counts as one more series, so that a walk of any size stays possible.
    """
    default = _CANDIDATES.prior
    likelihood = np.reshape(likelihoods, (-1, default.size))  # a row a series
    prior = _CANDIDATES.period_prior  # faint walks are slow to die out, so start from few
    for _ in range(_POOLING_ROUNDS):
        evidence = likelihood @ prior
        summed_posteriors = prior * ((1 / evidence) @ likelihood)
        prior = (summed_posteriors + default) / (len(likelihood) + 1)
    return _thinned(prior)


def lasting_prior() -> np.ndarray:
    """The default prior, without the AR(1) noise that hardly moves a trend.

    What stays is at least as large as the measurement errors, with a memory of about a quarter of a year or more.
    """
    moves_a_trend = (_CANDIDATES.red_noise >= 1) & (_CANDIDATES.memory >= _FIRST_LASTING_MEMORY)
    odds = np.where(moves_a_trend | (_CANDIDATES.red_noise == 0), _CANDIDATES.prior, 0)
    return odds / odds.sum()


def _thinned(prior: np.ndarray) -> np.ndarray:
    """Nearly the same distribution on few candidates, by drawing at even steps of its cumulative weight.

    Keeping the largest weights would lose the kinds that are spread over many like candidates. The pure walks all
    stay, for the odd series that varies far more than the rest.
    """
    is_pure_walk = (_CANDIDATES.red_noise == 0) & (_CANDIDATES.cycle_variance == 0) & ~_CANDIDATES.persistent
    order = np.lexsort([_CANDIDATES.cycle_variance, _CANDIDATES.red_noise, _CANDIDATES.memory, _CANDIDATES.walk])
    order = order[~is_pure_walk[order]]
    cumulative = np.cumsum(prior[order])
    draw_count = round(_POOLED_DRAWS * cumulative[-1])
    steps = (np.arange(draw_count) + 0.5) / draw_count
    drawn = order[np.searchsorted(cumulative, steps * cumulative[-1])]
    thinned = np.where(is_pure_walk, prior, 0)
    np.add.at(thinned, drawn, cumulative[-1] / max(draw_count, 1))
    return thinned / thinned.sum()


@kernel
def _with_persistence(candidates: Candidates, shapes: Shapes) -> Candidates:
    """The candidates, with the negative r that makes a walk persistent."""
    red_noise = candidates.red_noise.copy()
    for c in range(red_noise.size):
        if candidates.persistent[c]:
            step_memory = shapes.memories[candidates.memory[c] - 1]
            red_noise[c] = -candidates.walk[c] * shapes.walk_rate * step_memory / 2
    return Candidates(
        red_noise,
        candidates.memory,
        candidates.walk,
        candidates.cycle_variance,
        candidates.prior,
        candidates.period_prior,
        candidates.persistent,
    )


@kernel
def _memories(years: np.ndarray, longest: float) -> np.ndarray:
    """Each τ above 0 in years, in equal ratios from the shortest to the `longest`."""
    steps = np.empty(years.size - 1)
    for epoch in range(steps.size):
        steps[epoch] = years[epoch + 1] - years[epoch]
    mean_step = (years[-1] - years[0]) / steps.size
    usual_step = max(median(steps), mean_step / 10)  # the median alone can be 0, where epochs come in bursts
    shortest = _SHORTEST_MEMORY * usual_step
    ratio = max(longest / shortest, 1.0)

    memories = np.empty(MEMORY_COUNT)
    for memory in range(MEMORY_COUNT):
        memories[memory] = shortest * ratio ** (memory / (MEMORY_COUNT - 1))
    return memories


@kernel
def _wave_terms(design: np.ndarray, terms: np.ndarray, first_wave: int) -> np.ndarray:
    """The seasonal ones of the fitted `terms`, scaled so that their cycle has a mean square of 1; 0 for the others."""
    epoch_count, term_count = design.shape
    mean_square = 0.0
    for epoch in range(epoch_count):
        cycle = 0.0
        for term in range(first_wave, term_count):
            cycle += design[epoch, term] * terms[term]
        mean_square += cycle**2 / epoch_count

    wave_terms = np.zeros(term_count)
    if mean_square > 0:
        for term in range(first_wave, term_count):
            wave_terms[term] = terms[term] / np.sqrt(mean_square)
    return wave_terms
