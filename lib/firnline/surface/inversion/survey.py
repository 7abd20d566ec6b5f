"""A first look at the heights, to set the scales of the total inverse method: variogram, noise and track spacing."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

from firnline.errors import UnsuitedInput
from firnline.geostat.covariance import Covariance
from firnline.geostat.variogram import semivariogram
from firnline.geostat.variogram_fit import fit_covariance
from firnline.numerics.least_squares import biquadratic, edited_fit
from firnline.numerics.robust import is_outlier, robust_spread
from firnline.points import checked_points
from firnline.surface.inversion.cells import EDIT, cell_of

PATCH_SIDE = 150e3
"""Metres. Relief on a larger scale belongs to the first step."""

LEAST_SPREAD = 0.01
"""Metres. No standard deviation is taken to be smaller."""

DRIFT_EDIT = 3.0
"""Standard deviations past which a height does not shape its patch's drift, as in Lingle and others.

It stays in the variogram up to `EDIT`.
"""

_FEWEST_POINTS = 50
_MOST_PATCHES = 6
_LAG_STEPS = 120  # across a patch; the variogram goes a third of the way
_MOST_PAIRS = 5e6  # in the variogram of one patch
_GAP_CELLS = 150  # across a patch; the points in each count as one when the gaps are measured
_FEATURELESS_SHARE = 0.1  # of the nugget; a smaller partial sill shows no undulations
_FEWEST_SECOND_DIFFERENCES = 11
_PASS_WIDTH_SHARE = 0.1  # of its length, by which one pass may curve and still be a line
_LINE_WIDTH = 100.0  # m, the standard deviation of several passes about one line


@dataclass(frozen=True, eq=False)
class Survey:
    """What a first look at the heights shows."""

    variogram: pd.DataFrame  # of the heights less a biquadratic drift
    covariance: Covariance  # the Gaussian model of it
    length: float  # m, the practical range of the undulations; infinite if none show
    noise: float  # m, from second differences along the tracks
    bulge: float  # m, the spread of the drift about a plane
    gap: float  # m, the usual width of the spaces between the tracks


def look_at(points: pd.DataFrame) -> Survey:
    """The variogram, noise and track spacing of up to six patches of the points."""
    points = checked_points(points)
    _require_area(points)
    patches = [_without_drift(patch) for patch in _patches(points)]
    side = max(_longer_side(patch) for patch in patches)
    variogram = _pooled_variogram(patches, side)
    covariance = fit_covariance(variogram)
    length = _undulation_length(covariance)

    levelled = [_without_pass_means(patch) for patch in patches]
    if pd.concat(levelled)["h"].var() < pd.concat(patches)["h"].var() / 2:
        # Offsets between passes outweigh the relief, and look like undulations as narrow as the space between tracks.
        levelled_covariance = fit_covariance(_pooled_variogram(levelled, side))
        length = max(length, _undulation_length(levelled_covariance))

    gaps = [_usual_gap(patch, side / _GAP_CELLS) for patch in patches]
    return Survey(
        variogram=variogram,
        covariance=covariance,
        length=length,
        noise=max(_noise(patches, covariance), LEAST_SPREAD),
        bulge=max(patch["bulge"].std() for patch in patches),
        gap=float(np.median(gaps)),
    )


def on_one_line(points: pd.DataFrame) -> bool:
    """Whether the points are one pass, which may curve a little, or several within some 100 m of a straight line."""
    points = checked_points(points)
    position_covariance = np.cov(points["x"], points["y"], ddof=0)
    axis_variances = np.abs(np.linalg.eigvalsh(position_covariance))
    width, length = np.sqrt(axis_variances)
    if points["track"].nunique() == 1:
        return bool(width <= _PASS_WIDTH_SHARE * length)
    return bool(width <= _LINE_WIDTH)


def _require_area(points: pd.DataFrame) -> None:
    if len(points) < _FEWEST_POINTS:
        raise UnsuitedInput(f"{len(points)} points are too few to map a surface; at least {_FEWEST_POINTS} are needed")
    if on_one_line(points):
        raise UnsuitedInput("the points lie along one line, which shows no slope across it; add neighbouring passes")


def _patches(points: pd.DataFrame) -> list[pd.DataFrame]:
    """The points in a few of the better filled squares, about `PATCH_SIDE` wide, into which the survey divides."""
    from_corner = points[["x", "y"]] - points[["x", "y"]].min()
    extent = from_corner.max()
    squares_across = np.maximum(1, np.round(extent / PATCH_SIDE))
    square = from_corner // ((extent + 1) / squares_across)

    rows_by_square = square.groupby(["x", "y"]).indices.values()
    fullest_first = sorted(rows_by_square, key=len, reverse=True)
    fuller_half = fullest_first[: math.ceil(len(fullest_first) / 2)]
    stride = math.ceil(len(fuller_half) / _MOST_PATCHES)
    return [points.iloc[rows] for rows in fuller_half[::stride]]


def _without_drift(patch: pd.DataFrame) -> pd.DataFrame:
    """The patch with a biquadratic drift taken from h, and without outliers. `bulge` is the drift less a plane."""
    x = _about_median(patch["x"])
    y = _about_median(patch["y"])
    h = _about_median(patch["h"])
    design = biquadratic(x, y)
    _, residual, _, sigma = edited_fit(design, h, DRIFT_EDIT)

    drift = h - residual
    plane_design = design[:, :3].copy()
    _, bulge, _, _ = edited_fit(plane_design, drift, EDIT)

    outlying = is_outlier(residual, max(sigma, LEAST_SPREAD), EDIT)
    return patch.assign(h=residual, bulge=bulge)[~outlying]


def _about_median(values: pd.Series) -> np.ndarray:
    return np.array(values - values.median(), float)


def _without_pass_means(patch: pd.DataFrame) -> pd.DataFrame:
    pass_mean = patch.groupby("track")["h"].transform("mean")
    return patch.assign(h=patch["h"] - pass_mean)


def _longer_side(patch: pd.DataFrame) -> float:
    return np.ptp(patch[["x", "y"]].to_numpy(), axis=0).max()


def _pooled_variogram(patches: list[pd.DataFrame], side: float) -> pd.DataFrame:
    """The mean of the patches' variograms, weighted by their pairs."""
    lag_step = side / _LAG_STEPS
    max_lag = side / 3
    variograms = pd.concat(
        semivariogram(patch["x"], patch["y"], patch["h"], lag_step, max_lag, max_pairs=_MOST_PAIRS) for patch in patches
    )
    pairs = variograms["pairs"].groupby(level=0).sum()
    weighted_sums = variograms.mul(variograms["pairs"], axis=0).groupby(level=0).sum()
    return weighted_sums.div(pairs, axis=0).assign(pairs=pairs)


def _undulation_length(covariance: Covariance) -> float:
    least_sill = _FEATURELESS_SHARE * covariance.nugget + LEAST_SPREAD**2
    if covariance.partial_sill < least_sill:
        return np.inf
    return covariance.practical_range


def _noise(patches: list[pd.DataFrame], covariance: Covariance) -> float:
    """The standard deviation of one height: from second differences along the passes, else from the nugget."""
    differences = np.concatenate([_second_differences(patch) for patch in patches])
    if len(differences) < _FEWEST_SECOND_DIFFERENCES:
        return covariance.nugget**0.5
    return robust_spread(differences) / 6**0.5  # h₀ − 2h₁ + h₂ has 1 + 4 + 1 times the variance of one height


def _second_differences(patch: pd.DataFrame) -> np.ndarray:
    track = patch["track"].to_numpy()
    within_one_pass = track[2:] == track[:-2]
    return np.diff(patch["h"], 2)[within_one_pass]


def _usual_gap(patch: pd.DataFrame, cell: float) -> float:
    """The median, by area, of the greatest height of the triangles between the points, in metres."""
    places = patch[["x", "y"]].groupby(cell_of(patch, cell)).mean().to_numpy()
    if len(places) < 4:  # too few to triangulate
        return 0.0
    triangles = Delaunay(places - places[0], qhull_options="QJ").simplices
    corners = places[triangles]
    sides = corners - np.roll(corners, 1, axis=1)
    twice_area = np.abs(np.linalg.det(sides[:, :2])) + 1e-9  # flat triangles must still have a weight
    shortest_side = np.linalg.norm(sides, axis=2).min(axis=1)
    greatest_height = twice_area / shortest_side
    return np.quantile(greatest_height, 0.5, weights=twice_area, method="inverted_cdf")
