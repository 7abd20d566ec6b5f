"""Seasonal change as Lingle, Brenner and Zwally published it: Eqs 4 to 8, and the referencing of all pairs."""

from typing import NamedTuple

import numpy as np

from firnline.change.epochs import PaperSeries, reference_epoch

PAPER_EDIT = 20
"""Metres. The paper drops crossover differences larger than this. The limit is fixed, and centred on zero."""


class _Estimate(NamedTuple):
    """Elevation changes in metres, with their variances in m². Both are NaN where there are no crossovers."""

    dh: np.ndarray
    variance: np.ndarray


def lingle_series(
    difference: np.ndarray, season: np.ndarray, noise: np.ndarray, count: int, edit: float
) -> PaperSeries:
    """The change in each of `count` seasons, from crossover differences (m, ascending minus descending).

    `season` holds the season of each crossover's ascending and descending side, and `noise` the noise of one height
    there (m). Differences larger than `edit` metres are dropped. A pair of seasons needs crossovers of both kinds.

    >>> lingle_series(np.array([-1.5, 0.5]), np.array([[0, 1], [1, 0]]), np.ones(2), 2, 20).dh  # a bias of −0.5 m
    array([0., 1.])
    """
    kept = np.abs(difference) <= edit
    means = _weighted_means(difference[kept], season[kept], noise[kept], count)
    pairs = _cancel_orbit_bias(means)
    series = _refer_to_first_season(pairs)
    return PaperSeries(series.dh, np.sqrt(series.variance), edited=int(np.sum(~kept)))


def _weighted_means(difference: np.ndarray, season: np.ndarray, noise: np.ndarray, count: int) -> _Estimate:
    """Eqs 4, 5 and 7: the mean difference for each ascending season (row) and descending season (column).

    Above the diagonal the ascending pass came first, which is Eq. 4. Below it is Eq. 5.
    """
    pair = season[:, 0] * count + season[:, 1]
    weight = 1 / (2 * noise**2)  # 1 / σᵢ², where σᵢ = √2 eᵢ

    total_weight = np.bincount(pair, weight, count**2).reshape(count, count)  # W₁ and W₂
    total_weight = np.where(total_weight > 0, total_weight, np.nan)
    weighted_sum = np.bincount(pair, weight * difference, count**2).reshape(count, count)

    mean = weighted_sum / total_weight  # Eqs 4 and 5
    variance = 1 / total_weight  # Eq. 7
    return _Estimate(mean, variance)


def _cancel_orbit_bias(means: _Estimate) -> _Estimate:
    """Eqs 6 and 8: the change from each season (row) to each later one (column)."""
    ascending_first = means.dh  # Δh₁ = bias − change
    descending_first = means.dh.T  # Δh₂ = bias + change
    change = (-ascending_first + descending_first) / 2  # Eq. 6
    variance = (means.variance + means.variance.T) / 4  # Eq. 8, squared
    return _Estimate(change, variance)


def _refer_to_first_season(pairs: _Estimate) -> _Estimate:
    """The paragraph after Eq. 8: reach each season by way of every earlier one, and average by inverse variance."""
    count = len(pairs.dh)
    dh = np.full(count, np.nan)
    variance = np.full(count, np.nan)
    first = reference_epoch(pairs.dh)
    if first is None:
        return _Estimate(dh, variance)

    dh[first] = 0
    variance[first] = 0
    for season in range(first + 1, count):
        by_way_of_earlier = dh[:season] + pairs.dh[:season, season]
        weight = 1 / (variance[:season] + pairs.variance[:season, season])
        if np.isfinite(by_way_of_earlier).any():
            variance[season] = 1 / np.nansum(weight)  # as in Eq. 7
            dh[season] = np.nansum(weight * by_way_of_earlier) * variance[season]
    return _Estimate(dh, variance)
