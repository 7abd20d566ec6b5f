"""The covariances of the total inverse method: the paper's, or those of the data."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

from firnline.errors import UnsuitedInput
from firnline.geostat.covariance import Covariance
from firnline.geostat.variogram import fit_covariance, semivariogram
from firnline.numerics.least_squares import biquadratic, edited_fit
from firnline.numerics.robust import robust_spread
from firnline.surface.inversion.collocation import EDIT, REVOLUTION, WINDOW, Budget, Cells, Solution, Window, cell_of

PAPER = (
    Budget((Covariance(0, 700**2, 150e3 * 3**0.5),), unresolved=7, orbit=1, noise=1, cell=15e3, radius=450e3),
    Budget((Covariance(0, 7**2, 20e3 * 3**0.5),), unresolved=0, orbit=1, noise=1, cell=4e3, radius=120e3),
)
"""Brisset and Rémy's two steps. Their decorrelation lengths L are read as in exp(−d² / L²)."""

SHORTEST = 1500.0
"""Metres: the least range of the undulations, which is the width of a radar footprint."""

_PATCH = 150e3  # m; relief on a larger scale belongs to the first step
_LEAST = 0.01  # m; no standard deviation is taken to be smaller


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
    _require_area(points)
    patches = list(_patches(points))
    side = max(np.ptp(patch[["x", "y"]].to_numpy(), axis=0).max() for patch in patches)
    variogram = _pooled_variogram(patches, side)
    covariance = fit_covariance(variogram)
    length = _length(covariance)
    levelled = [p.assign(h=p["h"] - p.groupby("track")["h"].transform("mean")) for p in patches]
    if pd.concat(levelled)["h"].var() < pd.concat(patches)["h"].var() / 2:
        # Offsets between passes outweigh the relief, and look like undulations as narrow as the space between tracks.
        length = max(length, _length(fit_covariance(_pooled_variogram(levelled, side))))
    bends = np.concatenate([_bends(patch) for patch in patches])
    noise = robust_spread(bends) / 6**0.5 if len(bends) > 10 else covariance.nugget**0.5
    bulge, gap = max(p["bulge"].std() for p in patches), float(np.median([_gap(p, side / 150) for p in patches]))
    return Survey(variogram, covariance, length, max(noise, _LEAST), bulge, gap)


def _pooled_variogram(patches: list[pd.DataFrame], side: float) -> pd.DataFrame:
    """The mean of the patches' variograms, weighted by their pairs."""
    tables = pd.concat(semivariogram(p["x"], p["y"], p["h"], side / 120, side / 3, max_pairs=5e6) for p in patches)
    sums = tables.mul(tables["pairs"], axis=0).assign(pairs=tables["pairs"]).groupby(level=0).sum()
    return sums.div(sums["pairs"], axis=0).assign(pairs=sums["pairs"])


def _length(covariance: Covariance) -> float:
    featureless = covariance.partial_sill < 0.1 * covariance.nugget + _LEAST**2
    return np.inf if featureless else covariance.practical_range


def on_one_line(points: pd.DataFrame) -> bool:
    """Whether the points are one pass, which may curve a little, or several within some 100 m of a straight line."""
    width, length = np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(points["x"], points["y"], ddof=0))))
    return bool(width <= (0.1 * length if points["track"].nunique() == 1 else 100))


def _require_area(points: pd.DataFrame) -> None:
    if len(points) < 50:
        raise UnsuitedInput(f"{len(points)} points are too few to map a surface; at least 50 are needed")
    if on_one_line(points):
        raise UnsuitedInput("the points lie along one line, which shows no slope across it; add neighbouring passes")


def _patches(points: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Well filled squares of the points, with the drift taken from h and the outliers left out."""
    place = points[["x", "y"]] - points[["x", "y"]].min()
    square = place // ((place.max() + 1) / np.maximum(1, np.round(place.max() / _PATCH)))
    groups = sorted(square.groupby(["x", "y"]).indices.values(), key=len, reverse=True)
    fuller_half = groups[: math.ceil(len(groups) / 2)]
    for rows in fuller_half[:: math.ceil(len(fuller_half) / 6)]:
        patch = points.iloc[rows]
        x, y, h = (np.array(patch[name] - patch[name].median(), float) for name in "xyh")
        _, residual, _, sigma = edited_fit(design := biquadratic(x, y), h, 3.0)
        bulge = edited_fit(design[:, :3].copy(), h - residual, EDIT)[1]
        yield patch.assign(h=residual, bulge=bulge)[np.abs(residual) <= EDIT * max(sigma, _LEAST)]


def _bends(patch: pd.DataFrame) -> np.ndarray:
    track = patch["track"].to_numpy()
    return np.diff(patch["h"], 2)[track[2:] == track[:-2]]


def _gap(patch: pd.DataFrame, cell: float) -> float:
    """The median, by area, of the greatest height of the triangles between the points."""
    at = patch[["x", "y"]].groupby(cell_of(patch, cell)).mean().to_numpy()
    if len(at) < 4:
        return 0.0
    corners = at[Delaunay(at - at[0], qhull_options="QJ").simplices]
    sides = corners - np.roll(corners, 1, axis=1)
    area = np.abs(np.linalg.det(sides[:, :2])) + 1e-9
    return np.quantile(area / np.linalg.norm(sides, axis=2).min(axis=1), 0.5, weights=area, method="inverted_cdf")


def first_budgets(survey: Survey, extent: float, practical_range: float | None = None) -> tuple[Budget, Budget]:
    """Both steps' scales for a record `extent` metres across, with first guesses of their variances.

    Ice has relief on many scales, so each signal is three Gaussian covariances, an octave apart. The middle one of
    the second step has the variogram's range, kept to what the tracks can resolve.
    """
    longest = 1.25 * survey.variogram["lag"].iloc[-1]
    short = practical_range or min(max(survey.length, survey.gap / 2), longest)
    short = max(short, SHORTEST, extent / 600)  # the last bounds the number of cells
    large = max(min(7.5 * short, _PATCH, extent), 2 * short)
    spread = max(survey.variogram["semivariance"].max() ** 0.5, survey.bulge / 10, _LEAST)

    def budget(length: float, sizes: list[float], unresolved: float) -> Budget:
        signal = tuple(Covariance(0, size**2, length * 2 ** (k - 1)) for k, size in enumerate(sizes))
        return Budget(signal, unresolved, spread / 3, survey.noise, length / 6, 6 * length, adaptive=True)

    return budget(large, [spread, 3 * spread, 9 * spread], spread), budget(short, [spread / 2] * 3, spread / 10)


def calibrated(cells: Cells, budget: Budget, survey: Survey, datum: Callable[[np.ndarray], float]) -> Budget:
    """The budget with the variances of greatest restricted likelihood, in up to five windows of the cells.

    Each variance is multiplied by the evidence seen for it over the evidence due, until the two agree. Half a
    degree of freedom is added to what is seen, so that few data cannot prove a variance to be zero.
    """
    count = min(5, math.ceil(len(cells.h) / WINDOW))
    centres = cells.at[((np.arange(count) + 0.5) / count * len(cells.h)).astype(int)]
    windows = [cells.window(centre, budget.radius) for centre in centres]
    least, most = _limits(cells, budget, survey)
    for _ in range(15):
        solutions = (Solution(window, budget, datum(window.centre)) for window in windows)
        seen, due = np.sum([[each.evidence(term) for term in each.terms] for each in solutions], axis=0).T
        factors = np.clip((seen + 0.5) / np.maximum(due, 1e-9), 0.1, 10)
        budget = _resized(budget, np.clip(_sizes(budget) * np.sqrt(factors), least, most).tolist())
        if np.all(np.abs(seen + 0.5 - due) < 0.15 * np.sqrt(np.abs(due) + 1)):
            break
    return replace(budget, radius=min(budget.radius, 1.25 * max(map(_needed_radius, windows))))


def _limits(cells: Cells, budget: Budget, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The noise stays near what the tracks show; the orbit error is at most what passes differ by where they meet."""
    if cells.duration < REVOLUTION / 10:  # one overflight cannot show its orbit error
        orbit = survey.noise
    elif len(cells.differences) > 200:
        orbit = robust_spread(cells.differences) / 2**0.5
    else:
        orbit = 5 * budget.orbit
    most = np.append(30 * _sizes(budget)[:-2], [orbit, 1.5 * survey.noise])
    least = np.append(np.zeros(len(most) - 1), min(survey.noise, survey.covariance.nugget**0.5))
    return np.maximum(least, _LEAST), np.maximum(most, _LEAST)


def _sizes(budget: Budget) -> np.ndarray:
    """The standard deviations, in the order of a solution's terms."""
    signal = [part.partial_sill**0.5 for part in budget.signal]
    return np.array([*signal, budget.unresolved, budget.orbit, budget.noise])


def _resized(budget: Budget, sizes: list[float]) -> Budget:
    *sizes, unresolved, orbit, noise = sizes
    signal = tuple(replace(part, partial_sill=size**2) for part, size in zip(budget.signal, sizes, strict=True))
    return replace(budget, signal=signal, unresolved=unresolved, orbit=orbit, noise=noise)


def _needed_radius(window: Window) -> float:
    """Dense data fill a window from close by, and their tiles then need only a narrow halo."""
    return float(np.hypot(*(window.at[-1] - window.centre))) if len(window.h) == WINDOW else np.inf
