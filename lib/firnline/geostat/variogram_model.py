"""The spatial structure of a survey's heights: Herzfeld's variogram model, and what altimetry adds to it.

The paper's model is Eq. 4. The additions are a regional slope, an error that each pass shares, and a roughness
that varies from place to place.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from firnline.geostat.covariance import Covariance, Model
from firnline.geostat.heights import checked_heights
from firnline.geostat.kriging import NEIGHBOURS, Kriged, krige
from firnline.geostat.variogram import semivariogram
from firnline.geostat.variogram_fit import fit_covariance

_MAX_PAIRS = 2e7
_MAX_LAG_CLASSES = 60
_LEAST_SQUARE_SIDE = 30_000  # m, of the squares whose slope is taken out
_LIKELIHOOD_PLACES = 1500  # neighbourhoods whose likelihood splits the nugget

# The likelihood is searched over the white noise and the pass error, both in units of the first nugget, and the prior.
_FIRST_GUESS = (0.7, 0.3, 10)
_SEARCH_BOUNDS = ((1e-3, 1e3), (1e-3, 1e3), (1, 1000))


@dataclass(frozen=True, eq=False)
class Structure:
    """A variogram model whose nugget is split into the error that a pass shares and the noise of each height."""

    covariance: Covariance
    variogram: pd.DataFrame  # the experimental one, plain and residual
    paper: Covariance  # the model without a regional slope, fitted as the paper does
    pass_variance: float = 0.0  # m², part of the nugget
    stated_variance: float = 0.0  # m², the mean square of the points' own `h_error`
    prior: float | None = None  # as in `krige`: the lower, the more the roughness varies from place to place
    quadrants: bool = True  # False for a survey so small that all of its points serve every node

    def white_noise(self, points: pd.DataFrame) -> np.ndarray:
        """Each height's own variance in m²: its `h_error` squared, plus what those leave unexplained of the nugget."""
        white_variance = self.covariance.nugget - self.pass_variance
        unexplained = max(white_variance - self.stated_variance, 0)
        stated = _stated_variances(points)
        return np.where(np.isfinite(stated), stated + unexplained, white_variance)

    def krige(self, points: pd.DataFrame, x: np.ndarray, y: np.ndarray, **options: Any) -> Kriged:
        """The surface at these places under this structure. Options go to `krige`."""
        points, source_row = checked_heights(points, "track")
        options["prior"] = self.prior
        options["quadrants"] = self.quadrants
        kriged = krige(
            points["x"],
            points["y"],
            points["h"],
            x,
            y,
            self.covariance,
            variance=self.white_noise(points),
            track=points["track"],
            pass_variance=self.pass_variance,
            **options,
        )
        is_used = kriged.rows >= 0
        kriged.rows[is_used] = source_row[kriged.rows[is_used]]
        return kriged

    def plain(self) -> Self:
        """The paper's kriging: one stationary model, and white noise."""
        return replace(self, covariance=self.paper, pass_variance=0.0, prior=None)


def fit_structure(points: pd.DataFrame, step: float, max_lag: float, model: Model, **given: Any) -> Structure:
    """The structure of screened points that lie `step` metres apart along their passes, to lags of `max_lag` metres.

    `nugget`, `partial_sill` and `practical_range` are fitted where they are None. If none is, nothing is added.
    """
    points = checked_heights(points, "track").table
    lag_step = max(step, max_lag / _MAX_LAG_CLASSES)
    variogram = _variogram(points, lag_step, max_lag, residual=True)
    stated_variance = _mean_stated_variance(points)
    quadrants = len(points) > NEIGHBOURS

    if None not in given.values():
        covariance = Covariance(**given, model=model)
        return Structure(covariance, variogram, paper=covariance, stated_variance=stated_variance, quadrants=quadrants)

    square_side = max(3 * max_lag, _LEAST_SQUARE_SIDE)
    levelled, removed_slope = _levelled(points, square_side)
    levelled_variogram = _variogram(levelled, lag_step, max_lag)
    covariance = fit_covariance(levelled_variogram, model, slope=None, **given)
    whole_slope = float(np.hypot(covariance.slope, removed_slope))

    from_variogram = Structure(
        covariance=replace(covariance, slope=whole_slope),
        variogram=variogram,
        paper=fit_covariance(variogram, model, **given),
        stated_variance=stated_variance,
        quadrants=quadrants,
    )
    hold_nugget = given["nugget"] is not None
    return _with_likeliest_noise(from_variogram, points, max_lag, hold_nugget)


def _stated_variances(points: pd.DataFrame) -> np.ndarray:
    """The square of each point's `h_error`, or NaN where it has none."""
    if "h_error" not in points:
        return np.full(len(points), np.nan)
    return points["h_error"].to_numpy(float) ** 2


def _mean_stated_variance(points: pd.DataFrame) -> float:
    stated = _stated_variances(points)
    known = stated[np.isfinite(stated)]
    if len(known) == 0:
        return 0.0
    return float(np.mean(known))


def _variogram(points: pd.DataFrame, step: float, max_lag: float, residual: bool = False) -> pd.DataFrame:
    return semivariogram(points["x"], points["y"], points["h"], step, max_lag, residual=residual, max_pairs=_MAX_PAIRS)


def _levelled(points: pd.DataFrame, side: float) -> tuple[pd.DataFrame, float]:
    """The points with the slope of each square taken out, and the RMS of those slopes.

    Tracks sample few directions, so a slope left in would swamp the relief unevenly from lag to lag. The squares are
    moved apart, so that no pair spans two.
    """
    x = np.array(points["x"], float)
    y = np.array(points["y"], float)
    h = np.array(points["h"], float)
    square_column = (x - x.min()) // side
    square_row = (y - y.min()) // side
    rows_of_square = points.groupby([square_column, square_row]).indices

    squared_slopes = 0.0  # summed over the points
    for rows in rows_of_square.values():
        dx = x[rows] - x[rows].mean()
        dy = y[rows] - y[rows].mean()
        dh = h[rows] - h[rows].mean()
        design = np.column_stack([dx, dy])
        slope = np.linalg.lstsq(design, dh, rcond=0.05)[0]  # a lone track has no cross slope
        h[rows] -= design @ slope
        squared_slopes += len(rows) * slope @ slope

    levelled = points.assign(x=x + square_column * side, y=y + square_row * side, h=h)
    rms_slope = float(np.sqrt(squared_slopes / len(points)))
    return levelled, rms_slope


def _with_likeliest_noise(first: Structure, points: pd.DataFrame, radius: float, hold_nugget: bool) -> Structure:
    """The nugget, its shared part and the prior under which the heights around scattered points are likeliest.

    The variogram cannot give these: it mixes pairs within and between passes, and averages rough ice with smooth.
    """
    stride = len(points) // _LIKELIHOOD_PLACES + 1
    x = points["x"].to_numpy()[::stride]
    y = points["y"].to_numpy()[::stride]

    # The neighbours are the same in every trial, so the trials need search only among them.
    first_kriged = first.krige(points, x, y, radius=radius, weights=True)
    used_rows = np.unique(first_kriged.rows)
    neighbours = points.iloc[used_rows[used_rows >= 0]]

    least_semivariance = float(first.variogram["semivariance"].min())
    unit_variance = max(first.covariance.nugget, least_semivariance / 10, 1e-8)

    def structure_at(log_parameters: np.ndarray) -> Structure:
        white, shared, prior = np.exp(log_parameters).tolist()
        if hold_nugget:
            nugget = first.covariance.nugget
            pass_variance = nugget * shared / (white + shared)
        else:
            white_variance = max(unit_variance * white, first.stated_variance)
            pass_variance = unit_variance * shared
            nugget = white_variance + pass_variance
        covariance = replace(first.covariance, nugget=nugget)
        return replace(first, covariance=covariance, pass_variance=pass_variance, prior=prior)

    def mean_deviance(log_parameters: np.ndarray) -> float:
        kriged = structure_at(log_parameters).krige(neighbours, x, y, radius=radius)
        return float(kriged.deviance.mean())

    best = minimize(
        mean_deviance,
        np.log(_FIRST_GUESS),
        bounds=np.log(_SEARCH_BOUNDS),
        options={"eps": 1e-4, "ftol": 1e-6},
    )
    return structure_at(best.x)
