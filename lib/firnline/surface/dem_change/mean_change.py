"""The mean change of terrain models inside outlines, with its error, beside the estimate from crossovers.

A mean of kriged heights is a weighted sum Σ wᵢ zᵢ of the measurements, so its error follows from theirs.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import shapely

from firnline.geostat.area_mean import sum_variance
from firnline.geostat.covariance import Covariance
from firnline.grids import Grid
from firnline.passes import LONGEST_GAP
from firnline.surface.dem_change.epoch_crossovers import crossover_changes
from firnline.surface.dem_change.epoch_models import EpochModel, EpochModels
from firnline.times import to_seconds

_FINE_NODES = 1000  # along a side, at most, of the lattice on which the surface's covariance is summed


def mean_changes(models: EpochModels, outlines: Mapping[str, shapely.Geometry | None]) -> pd.DataFrame:
    """A row for each outline and each epoch after the first, which it is compared with. None outlines all the grid.

    `dh` and `dh_error` come from the terrain models, over the `area_km2` that both cover. `naive_error` takes the
    cells for independent. `crossover_dh` and `crossover_error` come from a network adjustment, where one is possible.
    """
    first, *later = models.epochs
    by_crossovers = crossover_changes([epoch.points for epoch in models.epochs], outlines.values())
    rows, cell_areas = [], models.grid.cell_areas().ravel()
    for (name, outline), estimates in zip(outlines.items(), by_crossovers, strict=True):
        areas = cell_areas * (1 if outline is None else _shares_inside(models.grid, outline))
        for epoch, (dh, error) in zip(later, estimates[1:], strict=True):
            row = {"outline": name, "epoch": epoch.name} | _mean_change(first, epoch, areas)
            rows.append(row | {"crossover_dh": dh, "crossover_error": error})
    return pd.DataFrame(rows)


def _shares_inside(grid: Grid, outline: shapely.Geometry) -> np.ndarray:
    """The share of each cell that lies inside an outline."""
    (x, y), half = grid.nodes(), grid.spacing / 2
    left, bottom, right, top = outline.bounds
    near = np.flatnonzero((x + half > left) & (x - half < right) & (y + half > bottom) & (y - half < top))
    cells, shares = shapely.box(x[near] - half, y[near] - half, x[near] + half, y[near] + half), np.zeros(len(x))
    shapely.prepare(outline)
    shares[near] = whole = shapely.contains(outline, cells)
    cut = shapely.intersects(outline, cells) & ~whole
    shares[near[cut]] = shapely.area(shapely.intersection(cells[cut], outline)) / grid.spacing**2
    return shares


def _mean_change(first: EpochModel, second: EpochModel, areas: np.ndarray) -> dict[str, float]:
    dh = second.kriged.estimate - first.kriged.estimate
    nodes = np.flatnonzero(np.isfinite(dh) & (areas > 0))
    if not len(nodes):
        return {"area_km2": 0.0, "dh": np.nan, "dh_error": np.nan, "naive_error": np.nan}
    shares = areas[nodes] / areas[nodes].sum()
    variance = _noise_variance(first, nodes, shares) + _noise_variance(second, nodes, shares)
    variance += np.mean([_relief_variance(first, second, nodes, shares, judge) for judge in (first, second)])
    return {
        "area_km2": areas[nodes].sum() / 1e6,
        "dh": shares @ dh[nodes],
        "dh_error": np.sqrt(variance),
        "naive_error": np.linalg.norm(shares * np.hypot(first.kriged.error, second.kriged.error)[nodes]),
    }


def _point_weights(epoch: EpochModel, nodes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The weight of each measurement in a weighted sum of nodes."""
    rows, weights = epoch.kriged.rows[nodes], epoch.kriged.weights[nodes] * shares[:, None]
    return np.bincount(rows[rows >= 0], weights[rows >= 0], len(epoch.points))


def _noise_variance(epoch: EpochModel, nodes: np.ndarray, shares: np.ndarray) -> float:
    """Σ wᵢ² σᵢ² for the noise of each height, and σₚ² Σₚ (Σ wᵢ)² for the error that those of a pass share."""
    own = _point_weights(epoch, nodes, shares * epoch.misfit[nodes]) ** 2 @ epoch.structure.white_noise(epoch.points)
    by_pass = np.bincount(_overflights(epoch.points), _point_weights(epoch, nodes, shares))
    return float(own + epoch.pass_variance * by_pass @ by_pass)


def _overflights(points: pd.DataFrame) -> np.ndarray:
    """A number for each pass. Beams that were flown together share one, as they share their orbit error."""
    if "beam" not in points:
        return pd.factorize(points["track"])[0]
    seconds = to_seconds(points["time"])
    times = np.unique(seconds)
    return np.searchsorted(times[1:][np.diff(times) > LONGEST_GAP], seconds, side="right")


def _relief_variance(
    first: EpochModel, second: EpochModel, nodes: np.ndarray, shares: np.ndarray, judge: EpochModel
) -> float:
    """The false change from sampling one rough surface in different places: Σ Σ wᵢ wⱼ C(dᵢⱼ), with `judge`'s C."""
    shares = shares * judge.misfit[nodes]
    weights = np.concatenate([-_point_weights(first, nodes, shares), _point_weights(second, nodes, shares)])
    places = np.concatenate([epoch.points[["y", "x"]].to_numpy() for epoch in (first, second)])
    return _scattered_sum_variance(places[weights != 0], weights[weights != 0], judge.structure.covariance)


def _scattered_sum_variance(places: np.ndarray, weights: np.ndarray, covariance: Covariance) -> float:
    """For weights that sum to zero. They are spread bilinearly onto a lattice that resolves the covariance."""
    places = places - places.min(axis=0)
    step = max(covariance.practical_range / 25, places.max() / _FINE_NODES)
    corner, part = np.divmod(places / step, 1)
    lattice = np.zeros(corner.max(axis=0).astype(int) + 2)
    for side in np.ndindex(2, 2):
        np.add.at(lattice, tuple((corner + side).astype(int).T), weights * np.where(side, part, 1 - part).prod(axis=1))
    tilt = covariance.slope**2 / 2 * np.sum((weights @ places) ** 2)
    return sum_variance(lattice, step, covariance.signal) + float(tilt)
