"""The period rate: how fast a series changed over the years of its record.

It is Σ aᵢ dhᵢ, with the weights a of a weighted least-squares line with seasonal terms. What it estimates is the same
fit to the true heights with even weights b, over the whole record and its gaps. So its error has two parts:

    a′ C a + (a − b)′ K (a − b),

the measurement error, from the covariance C, and the sampling error, by which gaps and uneven weights let in the
variability, whose covariance is K. A complete record with equal errors has no sampling error.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from firnline.change.seasonal_terms import RATE, rate_weights, resolved_columns, seasonal_design
from firnline.change.trend.ordered_series import OrderedSeries, own_variances
from firnline.change.trend.processes import PROCESS_COUNT, WHITE, processes_at, variances_of_sum
from firnline.change.trend.variability import (
    LARGEST_RED_NOISE,
    LARGEST_WALK,
    STUDENT_WIDENING,
    Variability,
    candidates_for,
    deviance_at,
    mean_model,
    mixture,
    posterior,
)
from firnline.errors import InputError
from firnline.kernels import in_threads, kernel
from firnline.numerics.robust import median
from firnline.numerics.student import student_widening
from firnline.times import as_years

MIN_PERIOD_EPOCHS = 2

_CADENCE_QUANTILE = 0.25
"""Of the steps between epochs: the record's own cadence, even where most of its epochs are absent."""

_MOST_FILLING = 10
"""Where epochs come in bursts, the gaps are filled with at most about so many times as many."""

_UNDERSTATED = 2.0
"""Errors are understated if larger ones lower the deviance by this much."""

_BRIEF_MEMORY_PENALTY = 2.0
"""Added to the deviance of the shortest memory in that test. Such scatter is more often error than real change."""

_LEAST_SCALE = 1e-12
"""Keeps the logarithm finite for a series without noise."""


class Period(NamedTuple):
    """A record's times, with its gaps filled at its own cadence."""

    years: np.ndarray  # ascending, since the first
    design: np.ndarray  # all of `seasonal_design`
    even_weights: np.ndarray  # b

    @classmethod
    def of(cls, years: np.ndarray) -> "Period":
        """From all of a record's times, with or without data. At least two must differ."""
        given = np.unique(years[np.isfinite(years)])
        filled = _without_gaps(given - given[0])
        design = seasonal_design(filled)
        resolved = resolved_columns(design, filled[-1])
        duration = np.gradient(filled)  # for which each epoch stands
        return cls(filled, design, rate_weights(np.ascontiguousarray(design[:, resolved]), duration))


class PeriodRate(NamedTuple):
    """In the series' units per year."""

    rate: float
    error: float  # of measurement and sampling together
    sampling_error: float


def period_weights(years: Any, variances: Any) -> np.ndarray:
    """The weights a of the period rate Σ aᵢ dhᵢ, for epochs with these independent variances.

    `variances` has an element an epoch, or a row of them a series. NaN marks a gap, whose weight is 0. A series with
    fewer than two epochs gets NaN.

    >>> period_weights([2010, 2011, 2012], [1, np.nan, 4]).round(6).tolist()
    [-0.5, 0.0, 0.5]
    """
    years = as_years(years)
    variances = np.asarray(variances, float)
    if variances.shape[-1:] != years.shape:
        raise InputError(f"years {years.shape} and variances {variances.shape} differ in shape")
    rows = np.array(variances.reshape(-1, years.size), order="C")
    weights = np.zeros(rows.shape)
    fill = partial(_fill_weights, seasonal_design(years - np.nanmin(years)), rows, weights)
    in_threads(fill, len(rows))
    return weights.reshape(variances.shape)


@kernel
def _fill_weights(design: np.ndarray, variances: np.ndarray, weights: np.ndarray, start: int, stop: int) -> None:
    """`period_weights` of these rows."""
    every_term = np.ones(design.shape[1], np.bool_)
    used = np.empty(len(design), np.int64)
    stated = np.empty(len(design))
    for row in range(start, stop):
        count = 0
        first_year = np.inf
        last_year = -np.inf
        for epoch in range(len(design)):
            if np.isfinite(design[epoch, RATE]) and np.isfinite(variances[row, epoch]):
                used[count] = epoch
                stated[count] = variances[row, epoch]
                count += 1
                first_year = min(first_year, design[epoch, RATE])
                last_year = max(last_year, design[epoch, RATE])
        if not last_year > first_year:
            weights[row] = np.nan
            continue

        resolved = resolved_columns(part_of(design, used[:count], every_term), last_year - first_year)
        precision = 1 / own_variances(stated[:count], np.ones(count))
        for place, weight in enumerate(rate_weights(part_of(design, used[:count], resolved), precision)):
            weights[row, used[place]] = weight


def sampling_variance(years: Any, dh: Any, covariance: Any = None, weights: Any = None, prior: Any = None) -> float:
    """(a − b)′ K (a − b), for the variability that this series shows.

    The arguments are as for `calibrated_trends`. `weights` are a, an element an epoch, and by default the series' own.
    Those of a mean of cells' rates are the mean of their `period_weights`, and may fall on gaps of the series.
    """
    years = as_years(years)
    series = OrderedSeries.of(years, dh, covariance)
    period = Period.of(years)
    variability = series.shortened().variability(candidates_for(prior))
    if weights is None:
        return period_rate(series, period, variability).sampling_error ** 2

    weights = np.asarray(weights, float)
    if weights.shape != years.shape:
        raise InputError(f"years {years.shape} and weights {weights.shape} differ in shape")
    dated = np.isfinite(years)
    place = np.searchsorted(period.years, years[dated] - series.origin)
    _, sizes = _period_model(variability, series.has_errors)
    return _sampling_variance(period, place, weights[dated], series.resolved, variability, sizes)


def period_rate(series: OrderedSeries, period: Period, variability: Variability) -> PeriodRate:
    """That of a series within the `period` of its record."""
    weights = rate_weights(series.design, 1 / series.variances)
    place = np.searchsorted(period.years, series.years)
    unstated, sampling = unstated_variances(
        period, place, weights, series.variances, series.has_errors, series.resolved, variability
    )
    variance = series.measurement_variance(weights) + unstated + sampling
    return PeriodRate(_rate(series, weights), float(np.sqrt(variance)), float(np.sqrt(sampling)))


def plain_period_rate(series: OrderedSeries) -> PeriodRate:
    """That of too few epochs to show their variability: the stated errors are propagated, and nothing is added.

    With none stated the error comes from the residuals, and is NaN if the line leaves none.
    """
    weights = rate_weights(series.design, 1 / series.variances)
    degrees_of_freedom = series.dh.size - series.design.shape[1]
    if series.has_errors:
        variance = series.measurement_variance(weights)
    elif degrees_of_freedom > 0:
        residuals = series.dh - series.design @ period_terms(series)
        scatter = residuals @ residuals / degrees_of_freedom
        variance = scatter * student_widening(degrees_of_freedom) * (weights @ weights)
    else:
        variance = np.nan
    return PeriodRate(_rate(series, weights), float(np.sqrt(variance)), np.nan)


def period_terms(series: OrderedSeries) -> np.ndarray:
    """All resolved terms of the weighted fit, of which the period rate is the one at RATE."""
    error = np.sqrt(series.variances)
    return np.linalg.lstsq(series.design / error[:, None], series.dh / error)[0]


@kernel
def unstated_variances(
    period: Period,
    place: np.ndarray,
    weights: np.ndarray,
    variances: np.ndarray,
    has_errors: bool,
    resolved: np.ndarray,
    variability: Variability,
) -> tuple[float, float]:
    """What the stated errors leave out of the rate's variance: measurement error, and then sampling error.

    `place` is each epoch's index in the period, and `weights` are a.
    """
    scale, sizes = _period_model(variability, has_errors)
    # The variability may be that of a long series' means, whose unit of variance is smaller.
    white_variance = sizes[WHITE] / variability.unit_variance * median(variances)
    unstated = 0.0
    for epoch in range(weights.size):
        unstated += weights[epoch] ** 2 * ((scale - 1) * variances[epoch] + white_variance)
    return max(unstated, 0.0), _sampling_variance(period, place, weights, resolved, variability, sizes)


@kernel
def part_of(design: np.ndarray, rows: np.ndarray, resolved: np.ndarray) -> np.ndarray:
    """These `rows` of the `resolved` columns."""
    column_count = 0
    for is_resolved in resolved:
        column_count += is_resolved
    part = np.empty((rows.size, column_count))
    column = 0
    for term in range(resolved.size):
        if resolved[term]:
            for row in range(rows.size):
                part[row, column] = design[rows[row], term]
            column += 1
    return part


def _rate(series: OrderedSeries, weights: np.ndarray) -> float:
    """The weights add up to 0 only to rounding, so the level is taken out first."""
    return float(weights @ (series.dh - series.dh[0]))


def _without_gaps(years: np.ndarray) -> np.ndarray:
    """Distinct ascending years, with more put evenly into each step that is several times the cadence."""
    steps = np.diff(years)
    cadence = max(np.quantile(steps, _CADENCE_QUANTILE, method="lower"), steps.mean() / _MOST_FILLING)
    parts = np.maximum(np.rint(steps / cadence), 1)
    place = np.append(0, np.cumsum(parts))
    return np.interp(np.arange(place[-1] + 1), place, years)


@kernel
def _sampling_variance(
    period: Period,
    place: np.ndarray,
    weights: np.ndarray,
    resolved: np.ndarray,
    variability: Variability,
    sizes: np.ndarray,
) -> float:
    """(a − b)′ K (a − b), where K is that of the processes with these `sizes`. White noise is no part of it."""
    difference = period.even_weights.copy()
    for epoch in range(place.size):
        difference[place[epoch]] -= weights[epoch]
    design = part_of(period.design, np.arange(period.years.size), resolved)
    leaks = variances_of_sum(processes_at(variability.shapes, period.years, design), difference)
    variance = 0.0
    for process in range(WHITE + 1, PROCESS_COUNT):
        variance += sizes[process] * leaks[process]
    return max(variance, 0.0)


@kernel
def _period_model(variability: Variability, has_errors: bool) -> tuple[float, np.ndarray]:
    """The factor on the stated variances, and the size of each process. That of white noise is measurement error.

    Stated errors stand unless the series contradicts them. Else they come from the scatter that no process explains.
    """
    candidates = variability.candidates
    candidate_count = candidates.prior.size
    degrees_of_freedom = variability.degrees_of_freedom

    # Each candidate at the scale that suits it best, whatever errors were stated.
    scale = np.empty(candidate_count)
    deviance = np.empty(candidate_count)
    for c in range(candidate_count):
        sum_of_squares = variability.sum_of_squares[c]
        scale[c] = max(sum_of_squares / degrees_of_freedom, _LEAST_SCALE)
        deviance[c] = deviance_at(scale[c], variability.log_determinant[c], sum_of_squares, degrees_of_freedom)

    if has_errors and not _are_understated(variability, scale, deviance):
        _, sizes = mean_model(variability, candidates.period_prior)
        sizes[WHITE] = 0.0
        return 1.0, sizes

    # The grid is even in the logarithm of the noise, so its many candidates with next to none would outvote the
    # others. The prior is made even in the noise's variance instead.
    prior = np.empty(candidate_count)
    for c in range(candidate_count):
        noise = scale[c]
        if candidates.memory[c] == WHITE:
            noise *= 1 + candidates.red_noise[c]
        prior[c] = candidates.period_prior[c] * noise
        scale[c] *= STUDENT_WIDENING[degrees_of_freedom]
    return mixture(variability, posterior(deviance, prior), scale)


@kernel
def _are_understated(variability: Variability, best_scale: np.ndarray, best_deviance: np.ndarray) -> bool:
    """The likelihood ratio test of any white noise, against no more than was stated."""
    candidates = variability.candidates
    with_any_errors = np.inf
    with_stated_errors = np.inf
    for c in range(best_scale.size):
        if candidates.period_prior[c] == 0:
            continue
        has_red_noise = candidates.red_noise[c] > 0
        penalty = 0.0
        if has_red_noise and candidates.memory[c] == WHITE + 1:
            penalty = _BRIEF_MEMORY_PENALTY
        with_any_errors = min(with_any_errors, best_deviance[c] + penalty)
        if has_red_noise and candidates.memory[c] == WHITE:
            continue

        # At the top of the grid, a scale above 1 only stands for still larger variability.
        noise_is_negligible = candidates.red_noise[c] == LARGEST_RED_NOISE or candidates.walk[c] == LARGEST_WALK
        deviance = best_deviance[c]
        if best_scale[c] > 1 and not noise_is_negligible:
            deviance = variability.log_determinant[c] + variability.sum_of_squares[c]
        with_stated_errors = min(with_stated_errors, deviance + penalty)
    return with_stated_errors - with_any_errors > _UNDERSTATED
