"""How change differs from place to place: a Gaussian process over the sites where it was measured.

A pattern is a value at each site, less its mean over the whole area. So what the sites leave unknown of that mean,
the sampling error, is part of the pattern's covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from firnline.change.regional.area import Area, cell_numbers
from firnline.change.regional.smoothing import expected_size

_MOST_SITES = 128
_CORRELATION_LENGTHS = (1 / 48, 1 / 16, 1 / 6, 1 / 2)  # of the area's length
_LOCAL_SHARE = 0.01  # of a pattern's variance, which differs from one site to the next
_ELEVATION_VARIANCE = 4.0  # of the part of a pattern that follows elevation, over that of the rest
_MOST_NODES = 500  # for the covariance of the area's mean with itself

_SIZES = np.geomspace(1e-4, 1e3, 57)  # of a pattern, over the usual
_SWEEPS = 2


class Sites(NamedTuple):
    """Measurements gathered into squares."""

    number: np.ndarray  # of each measurement's site
    position: np.ndarray  # (sites, 2): the mean x and y of each one's measurements


class Patterns(NamedTuple):
    """A row a pattern and a column a site, in metres."""

    values: np.ndarray
    covariance: np.ndarray  # of the flattened values


def sites_of(position: np.ndarray, area: Area) -> Sites:
    """Gather measurements at these (x, y) into squares, as small as their number allows."""
    size = max(np.sqrt(area.size / _MOST_SITES), area.length / _MOST_SITES)
    number = cell_numbers(position, size)
    while number.max() >= _MOST_SITES:
        size *= 1.15
        number = cell_numbers(position, size)
    sums = np.column_stack([np.bincount(number, coordinate) for coordinate in position.T])
    return Sites(number, sums / np.bincount(number)[:, None])


def candidate_roots(sites: Sites, position: np.ndarray, area: Area) -> list[np.ndarray]:
    """Square roots of the covariances that a pattern of unit size may have, given its measurements' `position`."""
    nodes = np.column_stack([area.x, area.y])
    some = np.random.default_rng(0).permutation(len(nodes))[:_MOST_NODES]
    share_of_some = area.share[some] / area.share[some].sum()
    between_sites = cdist(sites.position, sites.position)
    to_nodes = cdist(sites.position, nodes[some])
    between_nodes = cdist(nodes[some], nodes[some])
    along_elevation = _elevation_terms(sites, position, area)

    roots = []
    for share in _CORRELATION_LENGTHS:
        length = share * area.length
        with_mean = _matern(to_nodes / length) @ share_of_some
        of_mean = share_of_some @ _matern(between_nodes / length) @ share_of_some
        covariance = _matern(between_sites / length) - with_mean - with_mean[:, None] + of_mean
        root = np.linalg.cholesky(covariance + _LOCAL_SHARE * np.eye(len(covariance)))
        roots.append(root)
        if along_elevation is not None:
            roots.append(np.hstack([root, np.sqrt(_ELEVATION_VARIANCE) * along_elevation]))
    return roots


def fit_patterns(information: np.ndarray, evidence: np.ndarray, roots: list[np.ndarray], usual: float) -> Patterns:
    """The patterns whose normal equations are `information @ values = evidence`, each under a prior that suits it.

    The unknowns are those of one or two patterns, one after the other. `usual` is the size in metres to expect of
    them where the data cannot tell.
    """
    site_count = len(roots[0])
    pattern_count = len(evidence) // site_count
    priors = [np.zeros((site_count, site_count)) for _ in range(pattern_count)]
    for _ in range(_SWEEPS if pattern_count > 1 else 1):
        for pattern in range(pattern_count):
            # What the data say of this pattern, once the other has explained what it can.
            priors[pattern] = np.zeros((site_count, site_count))
            explained = information @ _posterior(information, priors)
            own = slice(pattern * site_count, (pattern + 1) * site_count)
            own_information = information[own, own] - explained[own] @ information[:, own]
            own_evidence = evidence[own] - explained[own] @ evidence
            priors[pattern] = _suited_prior(own_information, own_evidence, roots, usual)

    covariance = _posterior(information, priors)
    values = covariance @ evidence
    return Patterns(values.reshape(pattern_count, site_count), covariance)


def _posterior(information: np.ndarray, priors: list[np.ndarray]) -> np.ndarray:
    """(K⁻¹ + information)⁻¹, in a form that needs no inverse of the prior K."""
    prior = linalg.block_diag(*priors)
    covariance = np.linalg.solve(np.eye(len(prior)) + prior @ information, prior)
    return (covariance + covariance.T) / 2


def _suited_prior(information: np.ndarray, evidence: np.ndarray, roots: list[np.ndarray], usual: float) -> np.ndarray:
    """The mean of the candidate covariances, each at its expected size and weighted by its evidence."""
    sizes = usual * _SIZES
    log_evidences = []
    covariances = []
    for root in roots:
        strength, directions = np.linalg.eigh(root.T @ information @ root)
        is_seen = strength > 1e-10 * abs(strength[-1])
        seen = evidence @ root @ directions[:, is_seen]
        variance = 1 + np.outer(sizes**2, strength[is_seen])
        log_likelihood = 0.5 * (np.outer(sizes, seen) ** 2 / variance - np.log(variance)).sum(axis=1)
        log_evidence, size = expected_size(log_likelihood, sizes, usual)
        log_evidences.append(log_evidence)
        covariances.append(size**2 * root @ root.T)
    weight = np.exp(np.array(log_evidences) - max(log_evidences))
    return np.average(covariances, axis=0, weights=weight)


def _matern(lag: np.ndarray) -> np.ndarray:
    """Matérn's correlation of order 3/2, at lags in correlation lengths."""
    scaled = np.sqrt(3) * lag
    return (1 + scaled) * np.exp(-scaled)


def _elevation_terms(sites: Sites, position: np.ndarray, area: Area) -> np.ndarray | None:
    """Each site's mean of elevation and of its square, both standardised over the area; None with no terrain model."""
    if area.elevation is None:
        return None
    at_nodes = area.elevation(area.x, area.y)
    known = np.isfinite(at_nodes)
    if known.sum() < 2 or np.ptp(at_nodes[known]) == 0:
        return None
    mean = np.average(at_nodes[known], weights=area.share[known])
    spread = np.sqrt(np.average((at_nodes[known] - mean) ** 2, weights=area.share[known]))

    standard = (area.elevation(*position.T) - mean) / spread
    terms = np.nan_to_num([standard, (standard**2 - 1) / 2])
    count = np.bincount(sites.number)
    return np.column_stack([np.bincount(sites.number, term) / count for term in terms])
