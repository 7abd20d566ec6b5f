"""What both noise estimators share: the circle around a node, its drift, and the polynomial that ends at the noise.

Lingle and others split the heights around a node into a smooth drift m and residuals r:

    z = m + r    (Eq. 1)
    r = z − m    (Eq. 2)

The drift is a biquadratic surface, fitted by unweighted least squares.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from firnline.errors import require_positive
from firnline.numerics.least_squares import biquadratic, edited_fit
from firnline.numerics.neighbours import build_index, within
from firnline.numerics.robust import is_outlier
from firnline.numerics.sampling import sampling_step
from firnline.numerics.tiles import Tiled

DRIFT_EDIT_SIGMAS = 3.0
"""Heights further than this from a neighbourhood's drift are left out of it, and of its semivariogram.

It is the customary edit of such surface fits. Gaussian noise loses only 0.3% of its heights to it, and 1.3% of its σ.
"""

POWERS = np.array([0, 2, 3, 4])
"""The powers of lag in the polynomial. The paper's criterion 1 is that the linear term is zero."""

WIDENINGS = (1, 4 / 3, 5 / 3, 2)
"""The radii that are tried, as multiples of the first. The paper gives no step and no limit."""

FEWEST_POINTS = 30
FEWEST_PAIRS = 100
FEWEST_LAG_STEPS = 5

# More would add time, and no precision that matters.
MAX_PAIRS = 200_000
_MAX_DRIFT_POINTS = 3000

_LEAST_EDIT = 1e-6  # m, so that rounding errors are not outliers where there is no noise


@dataclass(frozen=True)
class NoiseScales:
    """The lengths of the method, in metres. The paper's are 662 m, 4 km and 15 km."""

    lag_step: float
    max_lag: float
    radius: float  # of a neighbourhood, before any widening

    @classmethod
    def of(cls, points: pd.DataFrame | Tiled, radius: float = 15_000, max_lag: float = 4000) -> Self:
        """The step is the data's own. Sampling too coarse to give five lags stretches the other two."""
        require_positive(radius=radius, max_lag=max_lag)
        lag_step = sampling_step(Tiled.of(points).sample())
        max_lag = max(max_lag, FEWEST_LAG_STEPS * lag_step)
        radius = max(radius, 2 * max_lag)
        return cls(lag_step, float(max_lag), float(radius))


class LocalNoise(NamedTuple):
    """One neighbourhood's semivariogram, and the polynomial that extrapolates it."""

    status: int  # an index into STATUS, or PAPER_STATUS
    radius: float = np.nan  # m
    lag: np.ndarray = np.empty(0)  # m
    semivariance: np.ndarray = np.empty(0)  # m²
    coefficients: np.ndarray = np.full(4, np.nan)  # of 1, h², h³ and h⁴, with h in metres

    @property
    def noise(self) -> float:
        """The root of the semivariance at zero lag, in metres."""
        return float(np.sqrt(self.coefficients[0]))

    def polynomial(self, lag: np.ndarray) -> np.ndarray:
        """The fitted semivariance at these lags, in m²."""
        terms = np.asarray(lag, float)[:, None] ** POWERS
        return terms @ self.coefficients


class Neighbourhood(NamedTuple):
    """The heights in a circle around a node, less their drift and without outliers. All in metres."""

    radius: float
    x: np.ndarray  # from the node
    y: np.ndarray
    residual: np.ndarray  # r of Eq. 2


class IndexedHeights:
    """The points of a survey, ready to give the neighbourhoods of any node."""

    def __init__(self, points: pd.DataFrame, scales: NoiseScales) -> None:
        self.x = np.array(points["x"], float)
        self.y = np.array(points["y"], float)
        self.h = np.array(points["h"], float)
        self.first_radius = scales.radius
        self.index = build_index(self.x, self.y, scales.radius / 2)

    def around(self, node_x: float, node_y: float) -> Iterator[Neighbourhood]:
        """Ever wider circles that hold enough heights, each with a drift of its own."""
        for widening in WIDENINGS:
            radius = float(self.first_radius * widening)
            rows = np.sort(within(self.index, node_x, node_y, radius))
            if len(rows) == 0:
                return  # a hole stays a hole
            if len(rows) >= FEWEST_POINTS:
                x = self.x[rows] - node_x
                y = self.y[rows] - node_y
                yield _without_drift(radius, x, y, self.h[rows])


def _without_drift(radius: float, x: np.ndarray, y: np.ndarray, height: np.ndarray) -> Neighbourhood:
    design = biquadratic(x, y)
    stride = len(height) // _MAX_DRIFT_POINTS + 1
    sampled_design = design[::stride].copy()
    sampled_height = height[::stride].copy()
    coefficients, _, _, sigma = edited_fit(sampled_design, sampled_height, DRIFT_EDIT_SIGMAS)

    drift = design @ coefficients  # m of Eq. 1
    residual = height - drift  # Eq. 2
    kept = ~is_outlier(residual, sigma, DRIFT_EDIT_SIGMAS, _LEAST_EDIT)
    return Neighbourhood(radius, x[kept], y[kept], residual[kept])
