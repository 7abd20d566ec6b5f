"""A basin's two rates, and the parts of their errors.

The period rate is the weighted least-squares rate of the basin's series. Its variance has three parts:
- measurement: the months' errors, with the pass offsets that cells share, and the variability that gaps in time let in;
- unobserved area: that of `mean_rate`;
- mission offsets: what the fitted offsets between missions may have taken from the rate, or added to it.

The long-term rate is the mean of the cells' long-term rates. Its error adds the variability of the basin's own series,
since surface mass balance and firn anomalies are wider than cells, and do not average out.
"""

from typing import NamedTuple

import numpy as np

from firnline.change.basins.series import BasinSeries
from firnline.change.maps.cell_rates import seasonal_variance
from firnline.change.maps.measurements import Measurements
from firnline.change.trend.calibrated import Trend, calibrated_trends, trend_or_period_rate
from firnline.change.trend.period import period_weights
from firnline.change.trend.variability import candidates_for

_NOTABLE_INFLATION = 1.001

_CALIBRATION = 1.1
"""An empirical factor on the error that the months give. Without it, simulated basins missed by 1.1 errors RMS."""


class ErrorParts(NamedTuple):
    """The independent parts of the period rate's standard error, in m/yr."""

    measurement: float = np.nan
    unobserved_area: float = np.nan
    mission_offsets: float = np.nan


class BasinRates(NamedTuple):
    """In m/yr. The defaults are those of a basin with no data."""

    period: float = np.nan
    period_error_parts: ErrorParts = ErrorParts()
    long_term: float = np.nan
    long_term_error: float = np.nan
    mean_of_period_rates: float = np.nan  # of the cells: the line from which the series' anomaly departs
    straight: bool | None = None

    @property
    def period_error(self) -> float:
        return float(np.linalg.norm(self.period_error_parts))


def basin_rates(series: BasinSeries, cells: Measurements, weight: np.ndarray, sampling_error: float) -> BasinRates:
    """From the measured pieces that enter the basin's mean, with their weights in it."""
    mean_of_period_rates = float(weight @ cells.period_rate)
    long_term = float(weight @ cells.long_term_rate)
    fit = trend_or_period_rate(series.years, series.anomaly, series.variance)

    def typical(values: np.ndarray) -> float:
        return float(np.quantile(values, 0.5, weights=np.abs(weight), method="inverted_cdf"))

    inflation = typical(cells.inflation)
    mission_inflation = typical(cells.mission_inflation)

    stated_variance = period_weights(series.years, series.variance) ** 2 @ np.nan_to_num(series.variance)
    from_series = stated_variance * (_CALIBRATION * inflation / mission_inflation) ** 2 + _variance_from_gaps(
        series, fit
    )
    if_independent = weight**2 @ (cells.period_error / cells.mission_inflation) ** 2
    measurement_variance = max(from_series, if_independent)
    mission_variance = (mission_inflation**2 - 1) * measurement_variance
    if mission_inflation > _NOTABLE_INFLATION:
        mission_variance += (mission_inflation**2 - 1) * _likely_variability(series)
    parts = ErrorParts(float(np.sqrt(measurement_variance)), sampling_error, float(np.sqrt(mission_variance)))

    least_variance = measurement_variance + mission_variance
    if np.isnan(fit.trend):
        long_term_variance = least_variance + typical(cells.long_term_error**2 - cells.period_error**2)
    else:
        off_best_fit = long_term - (mean_of_period_rates + fit.trend)
        long_term_variance = max(_long_term_variance(fit, off_best_fit, inflation, stated_variance), least_variance)
    return BasinRates(
        period=mean_of_period_rates + fit.period_trend,
        period_error_parts=parts,
        long_term=long_term,
        long_term_error=float(np.sqrt(long_term_variance + sampling_error**2)),
        mean_of_period_rates=mean_of_period_rates,
        straight=fit.straight,
    )


def _variance_from_gaps(series: BasinSeries, fit: Trend) -> float:
    """What missing months and uneven weights let in. Two or three months cannot show it, and miss the seasons too."""
    if np.isnan(fit.period_sampling_error):
        return float(seasonal_variance(series.years, series.variance))
    return fit.period_sampling_error**2


def _likely_variability(series: BasinSeries) -> float:
    """What variability adds to the variance of the series' rate, and so may be mistaken for an offset of a mission.

    It is the amount that the series shows, and not, as in the long-term error, all that it cannot rule out.
    """
    fit = calibrated_trends(series.years, [series.anomaly], [series.variance], candidates_for().period_prior).iloc[0]
    return float(np.fmax(fit["trend_error"] ** 2 - fit["period_trend_error"] ** 2, 0))


def _long_term_variance(fit: Trend, off_best_fit: float, inflation: float, stated_variance: float) -> float:
    """The mean of the cells' rates is not the best fit to the basin's series, and errs independently of it.

    The cells' `inflation` widens the whole error. Below 1 it means that the months' measurement errors partly cancel,
    which surface mass balance and firn variability does not, so it narrows their part alone.
    """
    variance = fit.trend_error**2
    if fit.straight:
        variance += off_best_fit**2
    if inflation >= 1:
        return variance * inflation**2
    return variance - (1 - inflation**2) * stated_variance
