"""An altimeter's measurements of a changing surface."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from firnline.points import checked_points
from firnline.simulate.surfaces import Surface
from firnline.times import to_years

Change = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""Elevation change in metres at map x, y and a time in years, as `to_years` gives it."""

_GAP_LENGTH = 16
"""The successive heights that are lost together, as when the tracker loses lock."""


def steady_change(rate: float = 0, amplitude: float = 0, since: float = 2000, peak: float = 0.25) -> Change:
    """The same change everywhere: a trend and an annual cycle.

    The trend is `rate` m/yr, and is zero in the year `since`. The cycle has an `amplitude` in metres, and is highest
    when the share `peak` of the year has passed.
    """

    def change(x: np.ndarray, y: np.ndarray, years: np.ndarray) -> np.ndarray:
        trend = rate * (years - since)
        annual_cycle = amplitude * np.cos(2 * np.pi * (years - peak))
        return trend + annual_cycle

    return change


@dataclass(frozen=True)
class Truth:
    """What a survey was made from. It is for judging an estimate, never for making one."""

    surface: Surface
    change: Change = steady_change()  # noqa: RUF009 - a function, so nothing mutable is shared
    noise: float | Surface = 0.0  # m, standard deviation of each height; may vary in space
    orbit_error: float = 0.0  # m, standard deviation of each pass's offset
    direction_bias: float = 0.0  # m, ascending minus descending
    outliers: float = 0.0  # share of heights that are outliers
    outlier_size: float = 50.0  # m, their standard deviation
    gaps: float = 0.0  # share of heights lost, in runs of 16, as when the tracker loses lock

    def noise_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The standard deviation of the noise at these places, in metres."""
        if callable(self.noise):
            return self.noise(x, y)
        return np.full(np.shape(x), float(self.noise))


def measure(tracks: pd.DataFrame, truth: Truth, seed: int | np.random.Generator = 0) -> pd.DataFrame:
    """Simulated heights along `tracks`, from `ground_tracks`. One geometry serves any number of replicates."""
    # A table that has the whole geometry is left in its order, which the random draws follow.
    if not all(name in tracks for name in ("time", "x", "y", "track", "ascending")):
        tracks = checked_points(tracks.assign(h=0.0))
    rng = np.random.default_rng(seed)
    point_count = len(tracks)
    x = tracks["x"].to_numpy()
    y = tracks["y"].to_numpy()
    years = to_years(tracks["time"])
    true_height = truth.surface(x, y) + truth.change(x, y, years)

    noise = truth.noise_at(x, y) * rng.standard_normal(point_count)

    pass_of_point, passes = pd.factorize(tracks["track"])
    offset_of_pass = rng.normal(0, truth.orbit_error, len(passes))
    orbit_error = offset_of_pass[pass_of_point]

    ascending = tracks["ascending"].to_numpy()
    direction_bias = truth.direction_bias * (ascending - 0.5)

    outlier_size = rng.normal(0, truth.outlier_size, point_count)
    is_outlier = rng.uniform(size=point_count) < truth.outliers
    outlier_error = np.where(is_outlier, outlier_size, 0.0)

    run_count = point_count // _GAP_LENGTH + 1
    run_is_lost = rng.uniform(size=run_count) < truth.gaps
    run_of_point = np.arange(point_count) // _GAP_LENGTH
    is_lost = run_is_lost[run_of_point]

    height = true_height + noise + orbit_error + direction_bias + outlier_error
    points = tracks.assign(h=height)
    return points[~is_lost].reset_index(drop=True)
