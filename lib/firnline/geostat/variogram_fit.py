"""The fit of a variogram model (Herzfeld, Eq. 4) to an experimental semivariogram (Eq. 1).

At a given range the model is linear in its nugget, partial sill and squared slope. So those are found by
non-negative least squares, and only the range is searched for.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar, nnls

from firnline.errors import UnsuitedInput, require_positive
from firnline.geostat.covariance import Covariance, Model

_FEWEST_LAGS = 3
_HALF_WEIGHT_PAIRS = 200  # a class with this many pairs counts half as much as a full one
_SCAN_LENGTH = 40  # ranges that are tried before the search narrows


class _LinearFit(NamedTuple):
    """The best model at one range."""

    misfit: float
    nugget: float  # m²
    partial_sill: float  # m²
    squared_slope: float


def fit_covariance(
    variogram: pd.DataFrame,
    model: Model = "gaussian",
    *,
    nugget: float | None = None,
    partial_sill: float | None = None,
    practical_range: float | None = None,
    slope: float | None = 0.0,
) -> Covariance:
    """The model nearest to a table from `semivariogram`. Parameters that are None are fitted, the others held.

    Misfits are relative, and each octave of lags counts alike: the short ones set the error on a track, the long
    ones the error between tracks. A class of under some 200 pairs counts less. Units are those of `Covariance`.
    """
    require_positive(practical_range=practical_range, partial_sill=partial_sill)
    lag = variogram["lag"].to_numpy()
    gamma = variogram["semivariance"].to_numpy()
    pairs = variogram["pairs"].to_numpy()
    if len(lag) < _FEWEST_LAGS:
        raise UnsuitedInput(f"the points have pairs at only {len(lag)} lags, too few to fit a variogram")

    least_variance = max(1e-9 * gamma.max(), 1e-12)
    precision = 1 / (1 + _HALF_WEIGHT_PAIRS / pairs)
    classes_per_octave = np.maximum(lag, lag[1])  # but for a factor; the first lag may be 0
    weight = np.sqrt(precision / classes_per_octave) / np.maximum(gamma, least_variance)

    squared_slope = None if slope is None else slope**2
    given = np.array([nugget, partial_sill, squared_slope], float)
    is_free = np.isnan(given)

    def fit_at(log_range: float) -> _LinearFit:
        unit_model = Covariance(nugget=0, partial_sill=1, practical_range=np.exp(log_range), model=model)
        design = np.column_stack([np.ones_like(lag), unit_model.semivariance(lag), lag**2 / 4])
        parameters = np.nan_to_num(given)
        if is_free.any():
            left_to_explain = gamma - design @ parameters
            fitted, _ = nnls(design[:, is_free] * weight[:, None], left_to_explain * weight)
            parameters[is_free] = fitted
        residual = gamma - design @ parameters
        misfit = float(np.linalg.norm(residual * weight))
        return _LinearFit(misfit, *parameters.tolist())

    def misfit_at(log_range: float) -> float:
        return fit_at(log_range).misfit

    if practical_range is None:
        shortest_range = 2 * lag[1]
        longest_range = 10 * lag[-1]
        if slope is None:
            longest_range = 2 * lag[-1]  # a longer range could not be told from a slope
        log_range = _global_minimum(misfit_at, np.log(shortest_range), np.log(longest_range))
        practical_range = float(np.exp(log_range))

    best = fit_at(np.log(practical_range))
    return Covariance(
        nugget=best.nugget,
        partial_sill=max(best.partial_sill, least_variance),
        practical_range=practical_range,
        model=model,
        slope=best.squared_slope**0.5,
    )


def _global_minimum(function: Callable[[float], float], low: float, high: float) -> float:
    """Where a function with several dips is least: a scan, then a search around its best value."""
    trials = np.linspace(low, high, _SCAN_LENGTH)
    values = [function(trial) for trial in trials]
    best = int(np.argmin(values))
    bracket = trials.take([best - 1, best + 1], mode="clip")
    return minimize_scalar(function, bounds=bracket, method="bounded").x
