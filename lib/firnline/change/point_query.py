"""A quick look at one place: its noise, its monthly series and its trend."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firnline.change.series import Series, monthly_change
from firnline.change.trend.calibrated import Trend, calibrated_trend
from firnline.errors import UnsuitedInput, require_positive
from firnline.geostat.noise import LocalNoise, noise_at
from firnline.numerics.tiles import Tiled
from firnline.projection import pad
from firnline.times import to_years


@dataclass(frozen=True)
class Place:
    """The circle of `radius` metres around map position (x, y). What could not be found is None, for `reason`."""

    x: float
    y: float
    radius: float
    count: int
    noise: LocalNoise | None = None
    series: Series | None = None
    trend: Trend | None = None
    reason: str = ""

    def __str__(self) -> str:
        sentences = [f"{self.count:,} points lie within {self.radius / 1000:g} km."]
        if self.noise is not None:
            sentences.append(f"The noise is {self.noise.noise:.2f} m.")
        if self.trend is not None:
            sentences.append(f"The trend is {self.trend.trend:+.3f} ± {self.trend.trend_error:.3f} m/yr.")
            sentences += [] if self.trend.straight else ["A straight line does not describe the series."]
        return " ".join(sentences + [f"No trend: {self.reason}."] * bool(self.reason))


def look_at(points: pd.DataFrame | Tiled, x: float, y: float, radius: float) -> Place:
    """Everything that the points within `radius` of a place can tell."""
    require_positive(radius=radius)
    near = Tiled.of(points).within(pad((x, y, x, y), radius))
    near = near[np.hypot(near["x"] - x, near["y"] - y) <= radius].reset_index(drop=True)
    noise, series, trend, reason = None, None, None, ""
    try:
        if near.empty:
            raise UnsuitedInput("no pass comes this near")
        found = noise_at(near, x, y)
        noise = found if found.status else None
        series = monthly_change(near)
        trend = calibrated_trend(to_years(series.table["time"]), series.table["dh"], series.covariance)
    except UnsuitedInput as error:
        reason = str(error)
    return Place(x, y, radius, len(near), noise, series, trend, reason)
