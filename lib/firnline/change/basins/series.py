"""A basin's monthly series from those of its cells, and the error of its rate that this series shows."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from firnline.change.maps.cells import years_since_first_month
from firnline.change.trend.calibrated import calibrated_trend, calibrated_trends
from firnline.change.trend.variability import lasting_prior

SCATTER_CAP = 20
"""A month's squared second difference counts as at most this many times their median, in `_shared_error_factor`.

For Gaussian errors that is at 3σ. It keeps a real step in the series from being taken as noise.
"""

_THIN_MONTH = 0.2  # a month that saw less than this share of the usual area is left out
_MIN_MONTHS_FOR_SCATTER = 8
_LEVELLING_ROUNDS = 4


class _MonthlyMeans(NamedTuple):
    """A value a month."""

    mean: np.ndarray  # m
    variance: np.ndarray  # m², if the cells were independent
    share: np.ndarray  # of the cells' weight that was seen


@dataclass(frozen=True)
class BasinSeries:
    """A value a month. `anomaly` and `variance` are NaN in the months that are left out."""

    years: np.ndarray  # since the first month
    anomaly: np.ndarray  # m: the cells' mean departure from their own lines
    variance: np.ndarray  # m²
    share: np.ndarray  # of the cells' weight that was seen

    @classmethod
    def of(cls, change: xr.Dataset, cell: np.ndarray, weight: np.ndarray) -> Self:
        """From these measured cells of a map from `checked_map`, by flat index, with weights that add up to 1."""
        years = years_since_first_month(change)
        row, column = np.divmod(cell, change.sizes["x"])
        rate = change["dhdt"].data[row, column]
        error = change["dh_error"].data[:, row, column]
        departure = change["dh"].data[:, row, column]  # a copy, since it is indexed by arrays
        departure -= np.outer(years, rate)

        anomaly, variance, share = _monthly_means(departure, error, weight)
        usual_share = np.median(share[share > 0])
        is_thin = share < _THIN_MONTH * usual_share
        anomaly[is_thin] = np.nan
        variance[is_thin] = np.nan

        variance *= _shared_error_factor(years, anomaly, variance)
        return cls(years, anomaly, variance, share)

    def rate_error(self, inflation: float) -> tuple[float, bool]:
        """The error of the mean of the cells' rates in m/yr, and whether the series is straight.

        That mean is not the best fit to the basin's series. It is off by the trend left in the anomaly, which is
        independent of the best fit's own error.

        The cells' `inflation` widens the whole error. Below 1 it means that the months' measurement errors partly
        cancel, which surface mass balance and firn variability does not, so it narrows their part alone.
        `_shared_error_factor` has already put faint and short-lived variability into the variances, so the prior
        leaves it out.
        """
        straight = calibrated_trend(self.years, self.anomaly, self.variance).straight
        fit = calibrated_trends(self.years, [self.anomaly], [self.variance], lasting_prior()).iloc[0]
        error = fit["trend_error"]
        if straight:
            error = np.hypot(error, fit["trend"])
        if inflation >= 1:
            return float(error * inflation), straight

        weight = np.nan_to_num(1 / self.variance)
        since_middle = self.years - np.average(self.years, weights=weight)
        measurement_variance = 1 / (weight @ since_middle**2)
        cancelled_variance = (1 - inflation**2) * measurement_variance
        return float(np.sqrt(error**2 - cancelled_variance)), straight

    def heights(self, rate: float, drift: float) -> tuple[np.ndarray, np.ndarray]:
        """The change since the first month kept, and its error, in metres.

        `rate` is the basin's, in m/yr, and `drift` is the part of its error that no month shows.
        """
        first = np.isfinite(self.anomaly).argmax()
        elapsed = self.years - self.years[first]
        dh = self.anomaly - self.anomaly[first] + rate * elapsed
        error = np.sqrt(self.variance + self.variance[first] + (drift * elapsed) ** 2)
        error[first] = 0
        return dh, error


def _monthly_means(values: np.ndarray, error: np.ndarray, cell_weight: np.ndarray) -> _MonthlyMeans:
    """The weighted mean over the cells, for each month of a (month, cell) array with gaps.

    A cell's weight is shared among its months by their precision, as in its own trend. Each month sees other
    cells, so a level a cell and a mean a month are fitted in turn.
    """
    seen = np.isfinite(values)
    values = np.where(seen, values, 0)
    variance = np.where(seen, error**2, 0)
    precision = np.where(seen, error**-2.0, 0)
    month_share = precision / precision.sum(axis=0)  # of each cell's weight
    month_weight = np.where(seen.any(axis=1), month_share @ cell_weight, 1)

    weighted_values = month_share * values
    cell_mean = weighted_values.sum(axis=0)
    month_sum = weighted_values @ cell_weight
    month_mean = np.zeros(len(values))
    for _ in range(_LEVELLING_ROUNDS):
        cell_level = cell_mean - month_mean @ month_share
        sum_of_levels = month_share @ (cell_weight * cell_level)
        month_mean = (month_sum - sum_of_levels) / month_weight

    variance_of_sum = (month_share**2 * variance) @ cell_weight**2
    return _MonthlyMeans(month_mean, variance_of_sum / month_weight**2, seen @ cell_weight)


def _shared_error_factor(years: np.ndarray, anomaly: np.ndarray, variance: np.ndarray) -> float:
    """By how much the series' variance from month to month exceeds what independent cells would give; at least 1.

    A pass carries its orbit error into every cell that it crosses, so a basin averages fewer errors than cells.
    """
    seen = np.isfinite(anomaly)
    if seen.sum() < _MIN_MONTHS_FOR_SCATTER:
        return 1.0
    residual = anomaly - calibrated_trend(years, anomaly, variance).fit

    # Second differences, with their coefficients 1, −2 and 1, are blind to slow real change.
    second_difference = np.diff(residual[seen], 2)
    expected_variance = np.convolve(variance[seen], [1, 4, 1], "valid")
    ratio = second_difference**2 / expected_variance
    capped_ratio = np.minimum(ratio, SCATTER_CAP * np.median(ratio))
    return max(float(capped_ratio.mean()), 1.0)
