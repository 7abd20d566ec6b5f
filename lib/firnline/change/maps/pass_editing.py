"""The outlier edit of `pass_model`: a point is judged against its pass, and a pass against the fit.

Points are sorted by pass and passes by time, and `start` holds each pass's first point and the total at the end.
"""

import numpy as np

from firnline.kernels import kernel
from firnline.numerics.robust import median, spread_about_zero

POINT_LIMIT = 3.5
"""Robust standard deviations from its pass's median, beyond which a height is edited out.

Gaussian noise loses one height in 2,000, so the noise that is estimated from the rest is hardly biased.
"""

PASS_LIMIT = 5.0
"""Robust standard deviations from the fit, beyond which a whole pass is edited out.

It is wider than `POINT_LIMIT` because a pass's departure also holds real change that the model does not follow.
"""

LARGEST_STEP = 30.0
"""Metres. A jump that two passes in a row agree on is taken as real, up to this size.

A draining lake lowers the surface by metres, whereas two passes can both meet cloud tops that are far higher.
"""

MIN_SIGMA = 0.003
"""Metres. No standard deviation is taken as smaller, so that noise-free data keep finite weights."""


@kernel
def kept_points(residual: np.ndarray, start: np.ndarray, mission: np.ndarray, mission_count: int) -> np.ndarray:
    """Keep the points that lie near their pass's median, in the passes that lie near the fit or a neighbour."""
    pass_count = len(mission)
    pass_median = np.empty(pass_count)
    for p in range(pass_count):
        pass_median[p] = median(residual[start[p] : start[p + 1]])

    kept = np.zeros(len(residual), np.bool_)
    for number in range(mission_count):
        passes: np.ndarray = np.flatnonzero(mission == number)
        noise = _noise_within_passes(residual, start, pass_median, passes)
        pass_spread = spread_about_zero(pass_median[passes])
        for p in passes:
            point_count = start[p + 1] - start[p]
            pass_sigma = np.sqrt(pass_spread**2 + noise**2 / point_count)
            if _departure(pass_median, p) <= PASS_LIMIT * pass_sigma:
                for point in range(start[p], start[p + 1]):
                    kept[point] = abs(residual[point] - pass_median[p]) <= POINT_LIMIT * noise
    return kept


@kernel
def _noise_within_passes(residual: np.ndarray, start: np.ndarray, pass_median: np.ndarray, passes: np.ndarray) -> float:
    """The robust standard deviation of these passes' points about their own medians."""
    deviations = np.empty(len(residual))
    count = 0
    for p in passes:
        for point in range(start[p], start[p + 1]):
            deviation = abs(residual[point] - pass_median[p])
            if deviation > 0:  # the point that is the median says nothing about the noise
                deviations[count] = deviation
                count += 1
    if count == 0:
        return MIN_SIGMA
    return spread_about_zero(deviations[:count]) + MIN_SIGMA


@kernel
def _departure(pass_median: np.ndarray, p: int) -> float:
    """How far pass p lies from the fit, or from the pass before or after it if that is nearer."""
    departure = abs(pass_median[p])
    if departure >= LARGEST_STEP:
        return departure
    for neighbour in (p - 1, p + 1):
        if 0 <= neighbour < len(pass_median):
            departure = min(departure, abs(pass_median[p] - pass_median[neighbour]))
    return departure
