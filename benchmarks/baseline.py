"""The baseline for dh/dt, as peers find it: a k-d tree, and a robust NumPy least squares about each node."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from firnline.numerics.robust import MAD_TO_SIGMA
from firnline.times import to_years

_SWEEPS = 5
_SIGMAS = 3.0
_POINTS_PER_TERM = 2


class Rates(NamedTuple):
    """In m/yr, and NaN at a node with too few points."""

    rate: np.ndarray
    error: np.ndarray


def baseline_rates(points: pd.DataFrame, x: np.ndarray, y: np.ndarray, reach: float, curved: bool) -> Rates:
    """Fit a surface, a trend and an annual cycle to the points within `reach` metres of each node along both axes.

    The surface is a biquadratic if `curved`, and else a plane.
    """
    position = points[["x", "y"]].to_numpy()
    h = points["h"].to_numpy()
    years = to_years(points["time"])
    in_time = np.column_stack([years - years.mean(), np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)])
    tree = KDTree(position, balanced_tree=False)

    rates = Rates(np.full(len(x), np.nan), np.full(len(x), np.nan))
    for node, centre in enumerate(zip(x, y, strict=True)):
        rows = np.array(tree.query_ball_point(centre, reach, p=np.inf), int)
        dx, dy = (position[rows] - centre).T / reach
        surface = [np.ones(len(rows)), dx, dy]
        if curved:
            surface += [dx**2, dx * dy, dy**2]
        design = np.column_stack([in_time[rows], *surface])
        if len(rows) >= _POINTS_PER_TERM * design.shape[1]:
            rates.rate[node], rates.error[node] = _edited_fit(design, h[rows])
    return rates


def _edited_fit(design: np.ndarray, h: np.ndarray) -> tuple[float, float]:
    """The first coefficient and its formal error, after a 3σ edit that is repeated until it settles."""
    kept = np.ones(len(h), bool)
    for _ in range(_SWEEPS):
        terms = np.linalg.lstsq(design[kept], h[kept])[0]
        residual = h - design @ terms
        deviation = np.abs(residual - np.median(residual))
        sigma = MAD_TO_SIGMA * np.median(deviation)
        now_kept = deviation <= _SIGMAS * sigma
        if (now_kept == kept).all():
            break
        kept = now_kept
    covariance = np.linalg.pinv(design[kept].T @ design[kept], hermitian=True)
    return terms[0], sigma * np.sqrt(covariance[0, 0])


def compared(ours: Rates, theirs: Rates, truth: np.ndarray) -> str:
    """The accuracy of both where both give a rate. It raises if ours is the worse."""
    both = np.isfinite(ours.rate + theirs.rate + truth)
    scores = []
    for rate, error in (ours, theirs):
        miss = np.abs(rate - truth)[both]
        scores.append((np.sqrt(np.mean(miss**2)), np.median(miss), np.mean(miss < 1.96 * error[both])))
    rms, median, held = zip(*scores, strict=True)
    if rms[0] > rms[1]:
        raise AssertionError(f"firnline misses the planted rates by {rms[0]:g} m/yr, and the baseline by {rms[1]:g}")
    return (
        f"at {both.sum():,} nodes, firnline and the baseline miss by {rms[0]:.4f} and {rms[1]:.4f} m/yr RMS (median "
        f"{median[0]:.4f} and {median[1]:.4f}); their 95% intervals hold {held[0]:.0%} and {held[1]:.0%}"
    )
