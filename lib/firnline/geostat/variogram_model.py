"""The spatial structure of a survey's heights: Herzfeld's variogram model, and what altimetry adds to it."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from firnline.geostat.covariance import Covariance, Model
from firnline.geostat.kriging import NEIGHBOURS, Kriged, krige
from firnline.geostat.variogram import fit_covariance, semivariogram

_MAX_PAIRS = 2e7
_CLASSES = 60
_PLACES = 1500  # neighbourhoods whose likelihood splits the nugget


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
        """Each height's own variance: its `h_error` squared, plus what those leave unexplained of the nugget."""
        white = self.covariance.nugget - self.pass_variance
        own = _stated_variances(points)
        return np.where(np.isfinite(own), own + max(white - self.stated_variance, 0), white)

    def krige(self, points: pd.DataFrame, x: np.ndarray, y: np.ndarray, **options: Any) -> Kriged:
        """The surface at these places under this structure. Options go to `krige`."""
        noise = {"variance": self.white_noise(points), "track": points["track"], "pass_variance": self.pass_variance}
        options |= {"prior": self.prior, "quadrants": self.quadrants}
        return krige(points["x"], points["y"], points["h"], x, y, self.covariance, **noise, **options)

    def plain(self) -> Self:
        """The paper's kriging: one stationary model, and white noise."""
        return replace(self, covariance=self.paper, pass_variance=0.0, prior=None)


def fit_structure(points: pd.DataFrame, step: float, max_lag: float, model: Model, **given: Any) -> Structure:
    """The structure of screened points that lie `step` metres apart along their passes.

    `nugget`, `partial_sill` and `practical_range` are fitted where they are None. If none is, nothing is added.
    """
    lag_step, stated = max(step, max_lag / _CLASSES), _stated_variances(points)
    stated_variance = float(np.mean(stated[np.isfinite(stated)])) if np.isfinite(stated).any() else 0.0
    variogram = _variogram(points, lag_step, max_lag, residual=True)
    structure = partial(Structure, stated_variance=stated_variance, quadrants=len(points) > NEIGHBOURS)
    if None not in given.values():
        covariance = Covariance(**given, model=model)
        return structure(covariance, variogram, covariance)
    levelled, slope = _levelled(points, side=max(3 * max_lag, 30_000))
    covariance = fit_covariance(_variogram(levelled, lag_step, max_lag), model, slope=None, **given)
    covariance = replace(covariance, slope=float(np.hypot(covariance.slope, slope)))
    first = structure(covariance, variogram, fit_covariance(variogram, model, **given))
    return _with_likeliest_noise(first, points, max_lag, held=given["nugget"] is not None)


def _stated_variances(points: pd.DataFrame) -> np.ndarray:
    return points["h_error"].to_numpy(float) ** 2 if "h_error" in points else np.full(len(points), np.nan)


def _variogram(points: pd.DataFrame, step: float, max_lag: float, residual: bool = False) -> pd.DataFrame:
    return semivariogram(points["x"], points["y"], points["h"], step, max_lag, residual=residual, max_pairs=_MAX_PAIRS)


def _levelled(points: pd.DataFrame, side: float) -> tuple[pd.DataFrame, float]:
    """The points with the slope of each square taken out, and the RMS of those slopes.

    Tracks sample few directions, so a slope left in would swamp the relief unevenly from lag to lag. The squares are
    moved apart, so that no pair spans two.
    """
    x, y, h = (np.array(points[name], float) for name in "xyh")
    column, row, squares = (x - x.min()) // side, (y - y.min()) // side, 0.0
    for rows in points.groupby([column, row]).indices.values():
        design = np.column_stack([x[rows] - x[rows].mean(), y[rows] - y[rows].mean()])
        slope = np.linalg.lstsq(design, h[rows] - h[rows].mean(), rcond=0.05)[0]  # a lone track has no cross slope
        h[rows] -= design @ slope
        squares += len(rows) * slope @ slope
    return points.assign(x=x + column * side, y=y + row * side, h=h), float(np.sqrt(squares / len(h)))


def _with_likeliest_noise(first: Structure, points: pd.DataFrame, radius: float, held: bool) -> Structure:
    """The nugget, its shared part and the prior under which the heights around scattered points are likeliest.

    The variogram cannot give these: it mixes pairs within and between passes, and averages rough ice with smooth.
    """
    x, y = points[["x", "y"]].to_numpy()[:: len(points) // _PLACES + 1].T
    rows = np.unique(first.krige(points, x, y, radius=radius, weights=True).rows)
    near = points.iloc[rows[rows >= 0]]
    unit = max(first.covariance.nugget, float(first.variogram["semivariance"].min()) / 10, 1e-8)

    def structure(logs: np.ndarray) -> Structure:
        white, shared, prior = np.exp(logs).tolist()
        nugget = first.covariance.nugget if held else max(unit * white, first.stated_variance) + unit * shared
        share = nugget * shared / (white + shared) if held else unit * shared
        return replace(first, covariance=replace(first.covariance, nugget=nugget), pass_variance=share, prior=prior)

    def deviance(logs: np.ndarray) -> float:
        return float(structure(logs).krige(near, x, y, radius=radius).deviance.mean())

    bounds = np.log([(1e-3, 1e3), (1e-3, 1e3), (1, 1000)])
    return structure(minimize(deviance, np.log([0.7, 0.3, 10]), bounds=bounds, options={"eps": 1e-4, "ftol": 1e-6}).x)
