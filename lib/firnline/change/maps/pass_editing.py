"""The outlier edit of `pass_model`: a point is judged against its pass, and a pass against the fit.

Points are sorted by pass and passes by time, and `start` holds each pass's first point and the total at the end.
"""

import numpy as np

from firnline.kernels import kernel, unsigned_range
from firnline.numerics.robust import MAD_TO_SIGMA, median_in_place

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
    scratch = np.empty(len(residual))
    pass_median = np.empty(pass_count)
    for p in range(pass_count):
        point_count = start[p + 1] - start[p]
        for place in range(point_count):
            scratch[place] = residual[start[p] + place]
        pass_median[p] = median_in_place(scratch, point_count)

    kept = np.zeros(len(residual), np.bool_)
    for number in range(mission_count):
        noise, pass_spread = _spreads(residual, start, pass_median, mission, number, scratch)
        for p in range(pass_count):
            pass_variance = pass_spread**2 + noise**2 / (start[p + 1] - start[p])
            if mission[p] == number and _departure(pass_median, p) ** 2 <= PASS_LIMIT**2 * pass_variance:
                for point in unsigned_range(start[p], start[p + 1]):
                    kept[point] = abs(residual[point] - pass_median[p]) <= POINT_LIMIT * noise
    return kept


@kernel
def _spreads(
    residual: np.ndarray,
    start: np.ndarray,
    pass_median: np.ndarray,
    mission: np.ndarray,
    number: int,
    scratch: np.ndarray,
) -> tuple[float, float]:
    """One mission's robust standard deviations: of points about their pass's median, and of those about the fit."""
    count = 0
    for p in range(len(mission)):
        if mission[p] == number:
            for point in unsigned_range(start[p], start[p + 1]):
                scratch[count] = abs(residual[point] - pass_median[p])
                count += scratch[count] > 0  # the point that is the median says nothing about the noise
    noise = MIN_SIGMA
    if count > 0:
        noise += MAD_TO_SIGMA * median_in_place(scratch, count)

    count = 0
    for p in range(len(mission)):
        if mission[p] == number:
            scratch[count] = abs(pass_median[p])
            count += 1
    return noise, MAD_TO_SIGMA * median_in_place(scratch, count)


@kernel(inline="always")
def _departure(pass_median: np.ndarray, p: int) -> float:
    """How far pass p lies from the fit, or from the pass before or after it if that is nearer."""
    departure = abs(pass_median[p])
    if departure >= LARGEST_STEP:
        return departure
    for neighbour in (p - 1, p + 1):
        if 0 <= neighbour < len(pass_median):
            departure = min(departure, abs(pass_median[p] - pass_median[neighbour]))
    return departure
