"""From the change where the data lie to its mean over an area.

The change at a place is the area's mean, plus one pattern that grows with time and one that follows the series:

    Δh(x, t) = s(t) + a(x) t + b(x) s(t),    where a and b have a mean of 0 over the area.

The first is a margin that thins faster than the interior, the second a lake that moves most at its middle. An
adjustment knows only s, so it takes for change whatever part of the patterns each epoch's passes fly over. Here the
patterns are estimated from its residuals and taken out, and their uncertainty is added to the covariance.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from firnline.change.epochs import epoch_of, middles
from firnline.change.network.adjustment import Adjustment, adjustment_of, fit_network
from firnline.change.network.crossover_graph import Network
from firnline.change.network.mixed_model import PassModel
from firnline.change.regional.anomaly import mean_weights, own_variances
from firnline.change.regional.area import Area
from firnline.change.regional.smoothing import smoother
from firnline.change.regional.unevenness import Sites, candidate_roots, fit_patterns, sites_of
from firnline.times import to_years

_ROUNDS = 4

_SETTLED = 0.1
"""The rounds end once the patterns move by less than this share of the residuals' RMS."""

_LEAST_BEND = 0.05
"""The share of a series' RMS that must depart from a line, for its pattern to be told from the line's."""

_LEAST_SCALE = 0.5
"""Where the area's mean is a smaller share than this of what was sampled, it says little of any one place."""


class Sampled(NamedTuple):
    """One adjustment of measurements from which the patterns, as far as they were known, had been taken."""

    adjustment: Adjustment
    model: PassModel  # of the kept measurements; its first terms are the epochs that are not their own reference
    reference: np.ndarray  # for each epoch, the one that it is counted from; −1 if it has no value
    years: np.ndarray  # of each epoch


class _AreaSeries(NamedTuple):
    """At the epochs that have a value, in metres."""

    dh: np.ndarray
    covariance: np.ndarray
    course: np.ndarray  # smoothed


def network_mean(network: Network, edges: np.ndarray, area: Area) -> Adjustment:
    """The network adjustment, as the mean over an area."""
    position = np.column_stack([network.x, network.y])
    sites = sites_of(position, area)
    epoch = epoch_of(network.time, edges)
    sampling = sampling_matrix(sites, epoch, signs=[1, -1], epoch_count=len(edges) - 1)
    adjust = partial(_adjust_network, network, edges)
    return area_mean(adjust, network.difference, sampling, candidate_roots(sites, position, area))


def _adjust_network(network: Network, edges: np.ndarray, difference: np.ndarray) -> Sampled:
    fit, kept, widening = fit_network(replace(network, difference=difference), edges)
    reference = np.where(np.isfinite(fit.dh), fit.tied_epochs[0], -1)
    return Sampled(adjustment_of(fit, kept, widening), fit.model, reference, to_years(middles(edges)))


def sampling_matrix(sites: Sites, epoch: np.ndarray, signs: list[int], epoch_count: int) -> sparse.csr_array:
    """The matrix that takes a flattened (site, epoch) field into the measurements. `epoch` has a column a sign."""
    columns = sites.number[:, None] * epoch_count + epoch
    values = np.tile(np.array(signs, float), len(epoch))
    row_starts = np.arange(0, columns.size + 1, len(signs))
    shape = (len(epoch), len(sites.position) * epoch_count)
    return sparse.csr_array((values, columns.ravel(), row_starts), shape)


def area_mean(
    adjust: Callable[[np.ndarray], Sampled],
    measured: np.ndarray,
    sampling: sparse.csr_array,
    roots: list[np.ndarray],
    least_rounds: int = 1,
) -> Adjustment:
    """Adjust the `measured` values and estimate the patterns by turns, so that uneven change is not edited as noise."""
    uneven = np.zeros(len(measured))
    course = None
    for finished_rounds in range(1, _ROUNDS + 1):
        sampled = adjust(measured - uneven)
        kept = sampled.adjustment.kept
        series, field = _estimate(sampled, measured[kept], sampling[kept], roots, course)
        course = np.interp(sampled.years, sampled.years[sampled.reference >= 0], series.course)

        previous = uneven
        uneven = sampling @ field.ravel()
        residuals = sampled.model.fit(np.column_stack([measured - uneven, uneven - previous])[kept]).residuals
        scatter, movement = sampled.model.weight @ residuals**2
        if finished_rounds >= least_rounds and movement < _SETTLED**2 * scatter:
            break

    known = sampled.reference >= 0
    dh = np.full(len(known), np.nan)
    dh[known] = series.dh
    covariance = np.full((len(known), len(known)), np.nan)
    covariance[np.ix_(known, known)] = series.covariance
    return replace(sampled.adjustment, dh=dh, covariance=covariance)


def _estimate(
    sampled: Sampled,
    measured: np.ndarray,
    sampling: sparse.csr_array,
    roots: list[np.ndarray],
    course: np.ndarray | None,
) -> tuple[_AreaSeries, np.ndarray]:
    """The area's series, and the (site, epoch) field of departures from it. `course` is the last round's series."""
    model = sampled.model
    known = sampled.reference >= 0
    is_term = known & (sampled.reference != np.arange(len(known)))
    term_count = is_term.sum()
    identity = np.eye(len(known))
    response = (identity[is_term] - identity[sampled.reference[is_term]])[:, known]

    terms = model.fit(measured[:, None]).terms[:term_count, 0]
    covariance = sampled.adjustment.covariance[np.ix_(is_term, is_term)]
    if course is None:
        first_guess = _series_of(sampled, terms, covariance, response)
        course = np.interp(sampled.years, sampled.years[known], first_guess.course)

    modes = _modes(sampled.years, course, known)
    site_identity = sparse.eye_array(len(roots[0]))
    columns = sparse.hstack([sampling @ sparse.kron(site_identity, mode[:, None]) for mode in modes], format="csr")
    shift, information, evidence = model.probe(columns, measured)
    shift = shift[:term_count]
    usual = np.hypot(course[known].std(), np.sqrt(np.median(covariance.diagonal()))) / 2
    patterns = fit_patterns(information, evidence, roots, usual)
    terms = terms - shift @ patterns.values.ravel()
    covariance = covariance + shift @ patterns.covariance @ shift.T
    series = _series_of(sampled, terms, covariance, response)

    # The second pattern was taken out in proportion to a guess at the series. What the guess missed is still seen
    # through it: too faintly in an epoch that was sampled at a lake's shore, and too strongly at its middle.
    if len(modes) > 1:
        mode = modes[1, known]
        scale = mode @ series.course / len(mode)
        if scale > _LEAST_SCALE * course[known].std():
            gain_columns = sampling @ sparse.kron(patterns.values[1][:, None] / scale, sparse.csr_array(identity))
            extra_response = model.terms_of(sparse.csr_array(gain_columns))[:term_count, known]
            missed = np.eye(len(mode)) - np.outer(mode, mode) / len(mode)
            series = _series_of(sampled, terms, covariance, response + extra_response @ missed)
            better_mode = (series.course - series.course.mean()) / scale
            modes[1] = np.interp(sampled.years, sampled.years[known], better_mode)
    return series, patterns.values.T @ modes


def _modes(years: np.ndarray, course: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Time, and the course unless that is a line too: a row each, with a mean of 0 and an RMS of 1."""
    time = (years - years[known].mean()) / years[known].std()
    course = course - course[known].mean()
    bend = course - time * np.mean((time * course)[known])
    if bend[known].std() <= _LEAST_BEND * course[known].std():
        return time[None]
    return np.array([time, course / course[known].std()])


def _series_of(sampled: Sampled, terms: np.ndarray, covariance: np.ndarray, response: np.ndarray) -> _AreaSeries:
    """The series, from `terms` that are `response @ series` plus errors.

    The terms are taken as they are, and the smoothed course supplies only what they lack: the level of each set of
    epochs that no measurement ties to the others, and any part of an epoch's change that its passes did not see.
    """
    known = sampled.reference >= 0
    reference = sampled.reference[known]
    is_term = reference != np.flatnonzero(known)
    placing = np.eye(len(reference))[:, is_term]
    epoch_covariance = placing @ covariance @ placing.T

    about_set_means = np.eye(len(reference))
    for one_reference in np.unique(reference):
        in_set = np.ix_(reference == one_reference, reference == one_reference)
        about_set_means[in_set] -= mean_weights(own_variances(epoch_covariance[in_set]))
    direct = about_set_means @ placing

    gain, prior = smoother(sampled.years[known], terms, covariance, response)
    identity = np.eye(len(reference))
    from_terms = direct + (identity - direct @ response) @ gain
    from_course = from_terms @ response - identity

    from_terms = from_terms - from_terms[0]
    from_course = from_course - from_course[0]
    total = from_terms @ covariance @ from_terms.T + from_course @ prior @ from_course.T
    return _AreaSeries(from_terms @ terms, (total + total.T) / 2, gain @ terms)
