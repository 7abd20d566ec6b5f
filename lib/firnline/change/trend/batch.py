"""Both rates of many series that share their times and have independent errors, in time linear in the epochs.

The steps are those of `calibrated.py` for one series, with a Kalman filter in place of the Cholesky factor.
"""

from typing import NamedTuple

import numpy as np

from firnline.change.seasonal_terms import RATE, rate_weights, resolved_columns
from firnline.change.trend.likelihood import Candidates
from firnline.change.trend.ordered_series import MIN_EPOCHS, own_variances
from firnline.change.trend.period import Period, part_of, unstated_variances
from firnline.change.trend.processes import whitened
from firnline.change.trend.variability import LONGEST_MEMORY, Variability, mean_model, weigh_candidates
from firnline.kernels import in_threads, kernel

COLUMNS = ("trend", "trend_error", "period_trend", "period_trend_error", "period_sampling_error")

_ROWS_PER_THREAD = 64


class Batch(NamedTuple):
    """A row a series and a column an epoch, in order of time."""

    period: Period
    place: np.ndarray  # each epoch's index in the period
    dh: np.ndarray
    stated: np.ndarray  # variances

    @classmethod
    def of(cls, years: np.ndarray, dh: np.ndarray, stated: np.ndarray) -> "Batch":
        """At least two of the `years` must differ."""
        dated = np.flatnonzero(np.isfinite(years))
        order = dated[np.argsort(years[dated], kind="stable")]
        period = Period.of(years)
        place = np.searchsorted(period.years, years[order] - years[order[0]])
        return cls(period, place, dh.take(order, axis=1), stated.take(order, axis=1))

    def rates(self, candidates: Candidates) -> np.ndarray:
        """A row of COLUMNS a series; NaN for one with too few epochs."""
        rates = np.full((len(self.dh), len(COLUMNS)), np.nan)
        in_threads(lambda start, stop: _fit_rows(self, candidates, start, stop, rates), len(rates), _ROWS_PER_THREAD)
        return rates

    def deviances(self, candidates: Candidates) -> np.ndarray:
        """A row a series and a column a candidate; NaN for a series with too few epochs."""
        table = np.full((len(self.dh), candidates.prior.size), np.nan)
        in_threads(lambda start, stop: _weigh_rows(self, candidates, start, stop, table), len(table), _ROWS_PER_THREAD)
        return table


class _Series(NamedTuple):
    """The epochs with data of one row."""

    place: np.ndarray
    dh: np.ndarray
    variances: np.ndarray
    has_errors: bool
    distinct_epochs: int


@kernel
def _fit_rows(batch: Batch, candidates: Candidates, start: int, stop: int, rates: np.ndarray) -> None:
    for row in range(start, stop):
        series = _series_of(batch, row)
        if series.distinct_epochs < MIN_EPOCHS:
            continue
        resolved, design, variability = _fit_variability(batch.period, series, candidates)
        trend, trend_variance = _long_term_rate(series, design, variability)

        weights = rate_weights(design, 1 / series.variances)
        period_trend = 0.0
        stated = 0.0
        for epoch in range(weights.size):
            period_trend += weights[epoch] * (series.dh[epoch] - series.dh[0])
            stated += weights[epoch] ** 2 * series.variances[epoch]
        unstated, sampling = unstated_variances(
            batch.period, series.place, weights, series.variances, series.has_errors, resolved, variability
        )

        rates[row, 0] = trend
        rates[row, 1] = np.sqrt(trend_variance)
        rates[row, 2] = period_trend
        rates[row, 3] = np.sqrt(stated + unstated + sampling)
        rates[row, 4] = np.sqrt(sampling)


@kernel
def _weigh_rows(batch: Batch, candidates: Candidates, start: int, stop: int, deviances: np.ndarray) -> None:
    for row in range(start, stop):
        series = _series_of(batch, row)
        if series.distinct_epochs < MIN_EPOCHS:
            continue
        _, _, variability = _fit_variability(batch.period, series, candidates)
        for c in range(variability.deviance.size):
            deviances[row, c] = variability.deviance[c]


@kernel
def _series_of(batch: Batch, row: int) -> _Series:
    place = np.empty(batch.place.size, np.int64)
    dh = np.empty(batch.place.size)
    stated = np.empty(batch.place.size)
    count = 0
    distinct_epochs = 0
    has_errors = False
    for epoch in range(batch.place.size):
        if np.isfinite(batch.dh[row, epoch]) and np.isfinite(batch.stated[row, epoch]):
            place[count] = batch.place[epoch]
            dh[count] = batch.dh[row, epoch]
            stated[count] = batch.stated[row, epoch]
            has_errors |= stated[count] > 0
            distinct_epochs += count == 0 or place[count] != place[count - 1]
            count += 1
    return _Series(place[:count], dh[:count], own_variances(stated[:count], dh[:count]), has_errors, distinct_epochs)


@kernel
def _fit_variability(
    period: Period, series: _Series, candidates: Candidates
) -> tuple[np.ndarray, np.ndarray, Variability]:
    """Which terms the series resolves, its design of those, and its variability about them."""
    years = np.empty(series.place.size)
    for epoch in range(years.size):
        years[epoch] = period.years[series.place[epoch]]
    span = years[-1] - years[0]

    every_term = np.ones(period.design.shape[1], np.bool_)
    resolved = resolved_columns(part_of(period.design, series.place, every_term), span)
    design = part_of(period.design, series.place, resolved)
    first_wave = np.int64(RATE + 1)  # a literal would be compiled apart from the call for a single series
    longest = LONGEST_MEMORY * span
    variability = weigh_candidates(years, series.dh, series.variances, design, first_wave, longest, candidates)
    return resolved, design, variability


@kernel
def _long_term_rate(series: _Series, design: np.ndarray, variability: Variability) -> tuple[float, float]:
    """The rate and its variance, by generalised least squares: a plain fit to the whitened columns."""
    scale, sizes = mean_model(variability, variability.candidates.prior)
    epoch_count, term_count = design.shape
    columns = np.empty((epoch_count, term_count + 1))
    variances = np.empty(epoch_count)
    for epoch in range(epoch_count):
        for term in range(term_count):
            columns[epoch, term] = design[epoch, term]
        columns[epoch, term_count] = series.dh[epoch] - series.dh[0]
        variances[epoch] = scale * series.variances[epoch]

    white = whitened(variability.processes, sizes, variances, columns)
    weights = rate_weights(white[:, :term_count].copy(), np.ones(epoch_count))
    rate = 0.0
    variance = 0.0
    for epoch in range(epoch_count):
        rate += weights[epoch] * white[epoch, term_count]
        variance += weights[epoch] ** 2
    return rate, variance
