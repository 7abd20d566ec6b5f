"""Seasonal change as Lingle, Brenner and Zwally published it: Eqs 4 to 8, and the referencing of all pairs."""

import numpy as np

from firnline.change.epochs import PaperSeries, reference_epoch


def lingle_series(
    difference: np.ndarray, season: np.ndarray, noise: np.ndarray, count: int, edit: float
) -> PaperSeries:
    """The change in each of `count` seasons, from crossover differences (m, ascending minus descending).

    `season` holds the season of each crossover's ascending and descending side, and `noise` the noise of one height
    there. Differences larger than `edit` metres are dropped. A pair of seasons needs crossovers of both kinds.

    >>> lingle_series(np.array([-1.5, 0.5]), np.array([[0, 1], [1, 0]]), np.ones(2), 2, 20).dh  # a bias of −0.5 m
    array([0., 1.])
    """
    kept = np.abs(difference) <= edit
    change, variance = _pairs(difference[kept], season[kept], noise[kept], count)
    dh, dh_variance = np.full((2, count), np.nan)
    if (first := reference_epoch(change)) is not None:
        dh[first] = dh_variance[first] = 0
        for later in range(first + 1, count):
            paths, weight = dh[:later] + change[:later, later], 1 / (dh_variance[:later] + variance[:later, later])
            if np.isfinite(paths).any():
                dh_variance[later] = 1 / np.nansum(weight)
                dh[later] = np.nansum(weight * paths) * dh_variance[later]
    return PaperSeries(dh, np.sqrt(dh_variance), int((~kept).sum()))


def _pairs(difference: np.ndarray, season: np.ndarray, noise: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The change from each season (row) to each other (column), and its variance."""
    cell, weight = season @ [count, 1], 1 / (2 * noise**2)
    total, weighted = (np.bincount(cell, w, count**2).reshape(count, count) for w in (weight, weight * difference))
    total = np.where(total > 0, total, np.nan)
    mean = weighted / total  # Eq. 4 above the diagonal, Eq. 5 below
    return (mean.T - mean) / 2, (1 / total + 1 / total.T) / 4  # Eq. 6; Eqs 7 and 8
