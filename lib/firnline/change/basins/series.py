"""A basin's monthly series from those of its cells, and the error of its rate that this series shows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from firnline.change.trend.calibrated import calibrated_trend, calibrated_trends
from firnline.change.trend.variability import lasting_prior
from firnline.times import to_years

_THIN_MONTH = 0.2  # a month that saw less than this share of the usual area is left out


@dataclass(frozen=True)
class BasinSeries:
    """A value a month. `anomaly` and `variance` are NaN in the months that are left out."""

    years: np.ndarray  # since the first month
    anomaly: np.ndarray  # the cells' mean departure from their own lines
    variance: np.ndarray
    share: np.ndarray  # of the cells' weight that was seen

    @classmethod
    def of(cls, change: xr.Dataset, cell: np.ndarray, weight: np.ndarray) -> Self:
        """From these measured cells of a change map, by flat index, with weights that add up to 1."""
        years = to_years(change["time"]) - to_years(change["time"][0])
        departure, error = (change[name].data.reshape(len(years), -1)[:, cell] for name in ("dh", "dh_error"))
        departure -= np.outer(years, change["dhdt"].data.flat[cell])
        anomaly, variance, share = _monthly_means(departure, error, weight)
        thin = share < _THIN_MONTH * np.median(share[share > 0])
        anomaly[thin] = variance[thin] = np.nan
        return cls(years, anomaly, variance * _shared_factor(years, anomaly, variance), share)

    def rate_error(self, inflation: float) -> tuple[float, bool]:
        """The error of the mean of the cells' rates, and whether the series is straight.

        That mean is not the best fit to the basin's series. It is off by the trend left in the anomaly, which is
        independent of the best fit's own error. The cells' `inflation` widens the whole error. Below 1 it means
        that the months' measurement errors partly cancel, which the weather does not, so it narrows their part alone.
        `_shared_factor` has already put faint and short-lived weather into the variances, so the prior leaves it out.
        """
        straight = calibrated_trend(self.years, self.anomaly, self.variance).straight
        fit = calibrated_trends(self.years, [self.anomaly], [self.variance], lasting_prior()).iloc[0]
        error = np.hypot(fit["trend_error"], fit["trend"] if straight else 0)
        if inflation >= 1:
            return float(error * inflation), straight
        weight = np.nan_to_num(1 / self.variance)
        of_measurements = 1 / (weight @ (self.years - np.average(self.years, weights=weight)) ** 2)
        return float(np.sqrt(error**2 - (1 - inflation**2) * of_measurements)), straight

    def heights(self, rate: float, drift: float) -> tuple[np.ndarray, np.ndarray]:
        """The change since the first month kept, and its error. `drift` is the rate's error that no month shows."""
        first = np.isfinite(self.anomaly).argmax()
        since = self.years - self.years[first]
        error = np.sqrt(self.variance + self.variance[first] + (drift * since) ** 2)
        error[first] = 0
        return self.anomaly - self.anomaly[first] + rate * since, error


def _monthly_means(values: np.ndarray, error: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each month of a (month, cell) array with gaps: the weighted mean, its variance, and the weight seen.

    A cell's weight is shared among its months by their precision, as in its own trend. Each month sees other
    cells, so a level a cell and a mean a month are fitted in turn.
    """
    seen = np.isfinite(values)
    values, variance, part = (np.where(seen, field, 0) for field in (values, error**2, error**-2.0))
    part /= part.sum(axis=0)
    total, mean = np.where(seen.any(axis=1), part @ weight, 1), np.zeros(len(seen))
    of_cell, of_month = np.sum(part * values, axis=0), (part * values) @ weight
    for _ in range(4):
        level = of_cell - mean @ part
        mean = (of_month - part @ (weight * level)) / total
    return mean, (part**2 * variance) @ weight**2 / total**2, seen @ weight


def _shared_factor(years: np.ndarray, anomaly: np.ndarray, variance: np.ndarray) -> float:
    """By how much the series' scatter from month to month exceeds what independent cells would give.

    A pass carries its orbit error into every cell that it crosses, so a basin averages fewer errors than cells.
    """
    seen = np.isfinite(anomaly)
    if seen.sum() < 8:
        return 1.0
    left = (anomaly - calibrated_trend(years, anomaly, variance).fit)[seen]
    ratio = np.diff(left, 2) ** 2 / np.convolve(variance[seen], [1, 4, 1], "valid")
    return max(float(np.mean(np.minimum(ratio, 20 * np.median(ratio)))), 1.0)  # the cap is at 3σ, for steps
