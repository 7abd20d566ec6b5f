"""A quick look at one place: its noise, its monthly series and its trend."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from firnline.change.series import Series, monthly_change
from firnline.change.trend.calibrated import Trend, trend_or_period_rate
from firnline.errors import UnsuitedInput, require_positive
from firnline.geostat.noise import noise_at
from firnline.geostat.noise_neighbourhoods import LocalNoise
from firnline.numerics.tiles import Tiled
from firnline.projection import pad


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
            period = f"{self.trend.period_trend:+.3f} ± {self.trend.period_trend_error:.3f}"
            sentences.append(f"The trend is {period} m/yr over this record.")
            if np.isfinite(self.trend.trend):
                sentences.append(f"The long-term rate is {self.trend.trend:+.3f} ± {self.trend.trend_error:.3f} m/yr.")
            if not self.trend.straight:
                sentences.append("A straight line does not describe the series.")
        if self.series is not None and self.series.surface is not None:
            sentences.append("Crossovers are absent or few here, so the series comes from a surface fit.")
        if self.reason:
            sentences.append(f"No trend: {self.reason}.")
        return " ".join(sentences)


def look_at(points: pd.DataFrame | Tiled, x: float, y: float, radius: float) -> Place:
    """Everything that the points within `radius` metres of map position (x, y) can tell."""
    require_positive(radius=radius)
    in_square = Tiled.of(points).within(pad((x, y, x, y), radius))
    distance = np.hypot(in_square["x"] - x, in_square["y"] - y)
    near = in_square[distance <= radius].reset_index(drop=True)
    if near.empty:
        return Place(x, y, radius, count=0, reason="no pass comes this near")

    # Each step needs more data than the one before, and what was found before a refusal is kept.
    noise = None
    series = None
    trend = None
    reason = ""
    try:
        local_noise = noise_at(near, x, y)
        if local_noise.status:
            noise = local_noise
        series = monthly_change(near)
        trend = trend_or_period_rate(series.table["time"], series.table["dh"], series.covariance)
    except UnsuitedInput as error:
        reason = str(error)
    return Place(x, y, radius, len(near), noise, series, trend, reason)
