"""How much a change varies from place to place, beyond what its errors explain."""

import numpy as np

from firnline.geostat.covariance import Covariance
from firnline.numerics.neighbours import nearest, search_index

_ADJACENT = 4  # nodes
_LEAST_VARIANCE = 1e-8  # m²
_LEAST_CORRELATION = 0.05  # between adjacent nodes, which makes the range no shorter than their distance


def change_covariance(nodes: np.ndarray, dh: np.ndarray, variance: np.ndarray) -> Covariance | None:
    """A Gaussian covariance of the change `dh` at the nodes; None if its error `variance` explains its scatter.

    The sill is the excess scatter of all nodes, and the range follows from that between adjacent ones.
    """
    known = np.isfinite(dh)
    if known.sum() <= _ADJACENT:
        return None
    x, y = nodes[known].T
    dh = dh[known]
    variance = np.maximum(variance[known], _LEAST_VARIANCE)

    mean = np.average(dh, weights=1 / variance)
    sill = _excess((dh - mean) ** 2, variance)
    if sill < _LEAST_VARIANCE:
        return None

    adjacent = nearest(search_index(x, y), x, y, _ADJACENT + 1)[:, 1:]  # the nearest of all is the node itself
    lag = float(np.median(np.hypot(x[adjacent] - x[:, None], y[adjacent] - y[:, None])))
    half_squares = (dh[adjacent] - dh[:, None]) ** 2 / 2
    semivariance = _excess(half_squares, (variance[adjacent] + variance[:, None]) / 2)

    practical_range = float(np.hypot(np.ptp(x), np.ptp(y)))
    correlation = max(1 - semivariance / sill, _LEAST_CORRELATION)
    if correlation < 1:
        practical_range = min(lag * np.sqrt(-3 / np.log(correlation)), practical_range)
    return Covariance(nugget=0, partial_sill=sill, practical_range=practical_range)


def _excess(squares: np.ndarray, expected: np.ndarray) -> float:
    """The mean by which squares pass what errors would give. Those with more than the usual error count less."""
    weights = 1 / np.maximum(expected, np.median(expected)) ** 2
    return float(np.average(squares - expected, weights=weights))
