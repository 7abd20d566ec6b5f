"""Each cell's monthly anomalies of height, backscatter and leading-edge width, from two halves of its passes."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from firnline.change.maps.cell_model import cell_design, time_terms
from firnline.change.maps.cell_samples import METRES_PER_KM, CellSample, cell_samples, sample_of, years_into_record
from firnline.change.maps.pass_model import fit_passes
from firnline.change.maps.supports import cell_centres
from firnline.change.seasonal_terms import RATE, resolved_terms, seasonal_design
from firnline.errors import InputError, UnsuitedInput
from firnline.grids import Grid
from firnline.kernels import in_threads, kernel
from firnline.numerics.tiles import Tiled
from firnline.projection import Bounds, inside

REGRESSORS = ("backscatter", "leading_edge_width")

USUAL_SENSITIVITY = 0.3
"""m/dB: the size, of either sign, that is assumed until the data give a sensitivity."""

_SHARE_WITH_WIDTH = 0.9  # of a cell's points, for the width to be used there
_MIN_CELLS_PER_THREAD = 16


class Anomalies(NamedTuple):
    """A row for each cell that has backscatter. Anomalies are about the cell's own line, seasons and biases."""

    cell: np.ndarray  # flat index in the grid
    sums: np.ndarray  # (cells, 2 halves, months, 4): the passes' weight, and its products with h and `REGRESSORS`
    rate: np.ndarray  # (cells, 2): of the `REGRESSORS`, per year; NaN where the cell is too thin to fit
    has_width: np.ndarray
    points: np.ndarray  # (cells, 2): how many have backscatter, and how many of those a width too


class Survey(NamedTuple):
    """What one pass over the tiles finds."""

    anomalies: Anomalies
    levels: pd.DataFrame  # the median `REGRESSORS` of each cell and mission
    point_count: int  # with or without backscatter


def survey_backscatter(tiled: Tiled, grid: Grid, edges: np.ndarray) -> Survey:
    """Fit all cells, for the months with these `edges`."""
    tiles = tiled.map(partial(_survey_tile, grid, edges, tiled.source.bounds), halo=grid.spacing)
    with_backscatter = [tile for tile in tiles if len(tile.levels)]
    if not with_backscatter:
        raise InputError("correct_backscatter needs a backscatter column (dB) with values, and the points have none")
    fields = zip(*(tile.anomalies for tile in with_backscatter), strict=True)
    anomalies = Anomalies(*map(np.concatenate, fields))
    levels = pd.concat([tile.levels for tile in with_backscatter])
    return Survey(anomalies, levels, sum(tile.point_count for tile in tiles))


def regressors_of(points: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """The `REGRESSORS`, NaN where they are missing, indexed by each point's cell and mission."""
    mission = points["mission"].astype(str).fillna("") if "mission" in points else np.full(len(points), "")
    index = pd.MultiIndex.from_arrays([grid.cell_of(points["x"], points["y"]), mission], names=["cell", "mission"])
    values = points.reindex(columns=REGRESSORS).to_numpy(float, na_value=np.nan)
    return pd.DataFrame(np.where(np.isfinite(values), values, np.nan), index, REGRESSORS)


def _survey_tile(grid: Grid, edges: np.ndarray, bounds: Bounds, points: pd.DataFrame, tile: Bounds) -> Survey:
    """Of the cells whose centres, moved into the record's `bounds` if need be, lie in the tile."""
    if "laser" in points and points["laser"].eq(True).any():
        raise UnsuitedInput(
            "correct_backscatter is for radar heights, and these hold a laser's, which does not penetrate the snow; "
            "map the laser heights apart, without it"
        )
    left, bottom, right, top = bounds
    cell_of_point = grid.cell_of(points["x"], points["y"])
    centre_x, centre_y = cell_centres(grid, cell_of_point)
    points = points[(cell_of_point >= 0) & inside(centre_x.clip(left, right), centre_y.clip(bottom, top), tile)]
    points = points.drop(columns="dem_h", errors="ignore")  # one design serves heights and backscatter
    point_count = len(points)

    regressors = regressors_of(points, grid)
    has_backscatter = regressors["backscatter"].notna().to_numpy()
    regressors = regressors[has_backscatter]
    counts = regressors.groupby("cell").count()
    has_width = counts["leading_edge_width"] >= _SHARE_WITH_WIDTH * counts["backscatter"]
    anomalies = Anomalies(
        cell=counts.index.to_numpy(),
        sums=np.zeros((len(counts), 2, len(edges) - 1, 4), np.float32),
        rate=np.full((len(counts), 2), np.nan),
        has_width=has_width.to_numpy(),
        points=counts.to_numpy(),
    )

    needs_width = has_width.reindex(regressors.index.get_level_values("cell")).to_numpy()
    is_complete = ~needs_width | regressors["leading_edge_width"].notna().to_numpy()
    complete = points[has_backscatter][is_complete].reset_index(drop=True)
    if not complete.empty:
        _fit_cells(anomalies, complete, regressors[is_complete].to_numpy(), grid, edges)
    return Survey(anomalies, regressors.groupby(["cell", "mission"]).median(), point_count)


def _fit_cells(
    anomalies: Anomalies, points: pd.DataFrame, regressors: np.ndarray, grid: Grid, edges: np.ndarray
) -> None:
    """Fill in the `sums` and the `rate`."""
    samples = cell_samples(points, grid.cell_of(points["x"], points["y"]), grid, edges)
    record_years = float(years_into_record(edges[-1], edges))
    cell_km = grid.spacing / METRES_PER_KM

    def fit_cells(start: int, stop: int) -> None:
        for cell in samples.cell[start:stop]:
            sample = sample_of(samples, cell)
            row = int(np.searchsorted(anomalies.cell, sample.cell))
            backscatter, width = regressors[sample.rows].T.copy()
            measured = [sample.h, backscatter, width] if anomalies.has_width[row] else [sample.h, backscatter]
            of_passes = np.zeros((len(sample.years), 3))
            variance = np.zeros_like(of_passes)
            for column, values in enumerate(measured):
                of_passes[:, column], variance[:, column] = _pass_means(
                    sample._replace(h=values), record_years, cell_km
                )
            corrected_variance = variance[:, 0] + USUAL_SENSITIVITY**2 * variance[:, 1]
            _store(anomalies, row, sample, of_passes, 1 / corrected_variance)

    in_threads(fit_cells, len(samples.cell), min_chunk=_MIN_CELLS_PER_THREAD, parts_per_thread=16)


@kernel
def _pass_means(sample: CellSample, record_years: float, cell_km: float) -> tuple[np.ndarray, np.ndarray]:
    """Each pass's mean, less the surface fit's pattern in space and its biases, and its variance; NaN if edited out."""
    fit = fit_passes(cell_design(sample, record_years, cell_km))
    terms = time_terms(sample.years, record_years)
    mean = np.full(len(terms), np.nan)
    variance = np.full(len(terms), np.nan)
    for p, weight in enumerate(fit.weight):
        if weight > 0:
            variance[p] = 1 / weight
            mean[p] = fit.residual[p]
            for term in range(terms.shape[1]):
                mean[p] += terms[p, term] * fit.terms[term]
    return mean, variance


def _store(anomalies: Anomalies, row: int, sample: CellSample, of_passes: np.ndarray, weight: np.ndarray) -> None:
    """One fit with the same weights serves all columns, so what is left of them keeps their proportions."""
    kept = np.isfinite(of_passes).all(axis=1)
    years = sample.years[kept]
    if len(np.unique(sample.month[kept])) < 2:
        return
    _, group = np.unique(2 * sample.mission[kept] + sample.ascending[kept], return_inverse=True)
    biases = group[:, None] == np.arange(1, group.max() + 1)
    design = np.hstack([seasonal_design(years)[:, resolved_terms(years)], biases])
    weight = weight[kept, None]
    terms = np.linalg.lstsq(np.sqrt(weight) * design, np.sqrt(weight) * of_passes[kept])[0]
    anomalies.rate[row] = terms[RATE, 1:]
    if len(years) <= design.shape[1]:
        return

    residuals = of_passes[kept] - design @ terms
    half = (sample.sign[kept] > 0).astype(int)
    np.add.at(anomalies.sums[row], (half, sample.month[kept]), np.hstack([weight, weight * residuals]))
