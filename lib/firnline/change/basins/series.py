"""A basin's monthly series from those of its cells, with errors that allow for the passes that cells share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from firnline.change.maps.cells import years_since_first_month
from firnline.change.seasonal_terms import resolved_terms, seasonal_design
from firnline.change.trend.calibrated import calibrated_trend, calibrated_trends
from firnline.change.trend.period import period_weights
from firnline.change.trend.variability import lasting_prior

SCATTER_CAP = 20
"""A month's squared second difference counts as at most this many times their median, in `_scatter_factor`.

For Gaussian errors that is at 3σ. It keeps a real step in the series from being taken as noise.
"""

_THIN_MONTH = 0.2  # a month that saw less than this share of the usual area is left out
_MIN_MONTHS_FOR_SCATTER = 8
_LEVELLING_ROUNDS = 4
_CELLS_AT_ONCE = 5000

_SCATTER_LEEWAY = 3.0
"""Over the root of the number of months: by so much, 1.5 standard errors, the scatter may fall short by chance."""


class _Heights(NamedTuple):
    """An element for each month in which a cell was seen. The values are in metres."""

    month: np.ndarray
    cell: np.ndarray  # its place among the basin's cells
    departure: np.ndarray  # from the cell's own line
    error: np.ndarray
    pass_draw: np.ndarray  # 0 if the map has none


class _MonthlyMeans(NamedTuple):
    """A value a month."""

    mean: np.ndarray  # m
    variance: np.ndarray  # m², if the cells were independent
    share: np.ndarray  # of the cells' weight that was seen
    sharing: np.ndarray  # the factor on that variance for the passes that cells share; it is right on average


@dataclass(frozen=True)
class BasinSeries:
    """A value a month. `anomaly` and `variance` are NaN in the months that are left out."""

    years: np.ndarray  # since the first month
    anomaly: np.ndarray  # m: the cells' mean departure from their own lines
    variance: np.ndarray  # m²
    share: np.ndarray  # of the cells' weight that was seen

    @classmethod
    def of(cls, change: xr.Dataset, cell: np.ndarray, weight: np.ndarray, parts: xr.Dataset | None = None) -> Self:
        """From these measured cells of a map from `checked_map`, by flat index, with weights that add up to 1.

        Indices past the map's last cell go on into the `parts`.
        """
        years = years_since_first_month(change)
        cell_count = change["status"].size
        is_part = cell >= cell_count
        blocks = [*_heights_of(change, cell, np.flatnonzero(~is_part), years)]
        if parts is not None:
            blocks += _heights_of(parts, cell - cell_count, np.flatnonzero(is_part), years)
        heights = _Heights(*map(np.concatenate, zip(*blocks, strict=True)))

        anomaly, variance, share, sharing = _monthly_means(heights, weight, len(years))
        usual_share = np.median(share[share > 0])
        is_left_out = share < _THIN_MONTH * usual_share
        if np.count_nonzero(~is_left_out) < 2:
            is_left_out = share == 0
        anomaly[is_left_out] = np.nan
        variance[is_left_out] = np.nan

        # The scatter from month to month holds real change too, so it only bounds the errors from above.
        scatter = _scatter_factor(years, anomaly, variance)
        if "pass_draw" in change:
            sharing = sharing[~is_left_out]
            bound = scatter * (1 + _SCATTER_LEEWAY / np.sqrt(len(sharing)))
            # A month is precise when a long pass crosses many cells, so those that count most also share most.
            factor = np.average(sharing, weights=1 / variance[~is_left_out])
            if sharing.mean() > bound:
                factor *= bound / sharing.mean()
        else:
            factor = scatter
        return cls(years, anomaly, variance * np.fmax(factor, 1), share)

    def rate_error(self, inflation: float) -> tuple[float, bool]:
        """The error of the mean of the cells' long-term rates, in m/yr, and whether the series is straight.

        Kept for released programs. An `inflation` above 1 widens the whole error; one below 1 narrows only the part
        that comes from the measurements.
        """
        straight = calibrated_trend(self.years, self.anomaly, self.variance).straight
        fit = calibrated_trends(self.years, [self.anomaly], [self.variance], lasting_prior()).iloc[0]
        trend_left = fit["trend"] if straight else 0
        error = np.hypot(fit["trend_error"], trend_left)
        if inflation >= 1:
            return float(error * inflation), straight
        weight = np.nan_to_num(1 / self.variance)
        centred_years = self.years - np.average(self.years, weights=weight)
        measurement_variance = 1 / (weight @ centred_years**2)
        return float(np.sqrt(error**2 - (1 - inflation**2) * measurement_variance)), straight

    def heights(self, rate: float, drift: float) -> tuple[np.ndarray, np.ndarray]:
        """The change since the first month kept, and its error, in metres.

        `rate` is the mean of the cells', in m/yr, and `drift` is the part of its error that no month shows.
        """
        first = np.isfinite(self.anomaly).argmax()
        elapsed = self.years - self.years[first]
        dh = self.anomaly - self.anomaly[first] + rate * elapsed
        error = np.sqrt(self.variance + self.variance[first] + (drift * elapsed) ** 2)
        error[first] = 0
        return dh, error


def _heights_of(rates: xr.Dataset, cell: np.ndarray, places: np.ndarray, years: np.ndarray) -> Iterator[_Heights]:
    """Those of `cell[places]`, in blocks, since the cube is large.

    The lines are fitted anew, so that a correction which a user has made to the rates is not undone by the cube.
    """
    for first in range(0, len(places), _CELLS_AT_ONCE):
        place = places[first : first + _CELLS_AT_ONCE].astype(np.int32)
        row, column = np.divmod(cell[place], rates.sizes["x"])
        dh = rates["dh"].data[:, row, column]
        error = rates["dh_error"].data[:, row, column]
        pass_draw = rates["pass_draw"].data[:, row, column] if "pass_draw" in rates else 0 * error
        if "dhdt_period" in rates:
            rate = np.nansum(period_weights(years, error.T**2) * dh.T, axis=1)
        else:
            rate = rates["dhdt"].data[row, column]

        departure = dh - np.outer(years, rate)
        seen = np.isfinite(departure)
        month, in_block = np.nonzero(seen)
        draw = np.nan_to_num(pass_draw[seen])
        yield _Heights(month.astype(np.int32), place[in_block], departure[seen], error[seen], draw)


def _monthly_means(heights: _Heights, cell_weight: np.ndarray, month_count: int) -> _MonthlyMeans:
    """The weighted mean over the cells, for each month.

    A cell's weight is shared among its months by their precision, as in its own trend. Each month sees other
    cells, so a level a cell and a mean a month are fitted in turn.
    """
    month, cell, departure, error, pass_draw = heights
    by_month: Callable[..., np.ndarray] = partial(np.bincount, month, minlength=month_count)
    by_cell: Callable[..., np.ndarray] = partial(np.bincount, cell, minlength=len(cell_weight))
    variance = error.astype(float) ** 2
    month_share = 1 / (variance * by_cell(1 / variance)[cell])  # of each cell's weight
    weight = month_share * cell_weight[cell]
    weight /= by_month(weight)[month]

    month_mean = np.zeros(month_count)
    for _ in range(_LEVELLING_ROUNDS):
        cell_level = by_cell(month_share * (departure - month_mean[month]))
        month_mean = by_month(weight * (departure - cell_level[cell]))
    measurement_variance = by_month(weight**2 * variance)

    # The cells that a month missed may have changed otherwise than those that it saw.
    share = by_month(cell_weight[cell])
    residual = departure - month_mean[month] - cell_level[cell]
    has_company = by_month() > 1
    excess = by_month(weight * (residual**2 - variance))[has_company].sum() / max(has_company.sum(), 1)
    own_variance = measurement_variance + max(excess, 0) * by_month(weight**2) * np.maximum(1 - share, 0)

    draws = weight * pass_draw
    between_cells = by_month(draws) ** 2 - by_month(draws**2)
    between_cells *= _offset_size_correction(np.sqrt(by_cell(pass_draw**2) / by_cell(variance)), cell_weight)
    sharing = 1 + between_cells / np.where(share > 0, measurement_variance, np.nan)
    return _MonthlyMeans(month_mean, own_variance, share, sharing)


def _offset_size_correction(size: np.ndarray, cell_weight: np.ndarray) -> float:
    """Each cell estimates the offsets' variance without bias, so the mean of the roots, which the draws add, is low."""
    mean_size = cell_weight @ size
    return float(cell_weight @ size**2 / mean_size**2) if mean_size > 0 else 1.0


def _scatter_factor(years: np.ndarray, anomaly: np.ndarray, variance: np.ndarray) -> float:
    """By how much the series' variance from month to month exceeds `variance`; NaN if the months are too few."""
    seen = np.isfinite(anomaly)
    if seen.sum() < _MIN_MONTHS_FOR_SCATTER:
        return np.nan
    design = seasonal_design(years[seen])[:, resolved_terms(years[seen])]
    residual = anomaly[seen] - design @ np.linalg.lstsq(design, anomaly[seen])[0]

    # Second differences, with their coefficients 1, −2 and 1, are blind to slow real change.
    second_difference = np.diff(residual, 2)
    expected_variance = np.convolve(variance[seen], [1, 4, 1], "valid")
    ratio = second_difference**2 / expected_variance
    capped_ratio = np.minimum(ratio, SCATTER_CAP * np.median(ratio))
    return float(capped_ratio.mean())
