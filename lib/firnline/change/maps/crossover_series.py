"""Monthly series of grid cells, each from a network adjustment of the crossovers that lie in it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.epochs import epoch_of
from firnline.change.maps.cells import Cells
from firnline.change.maps.surface_fit import edited_heights
from firnline.change.network.adjustment import Adjustment, Network, adjust
from firnline.errors import UnsuitedInput
from firnline.grids import Grid
from firnline.numerics.nearest import sampling_step
from firnline.numerics.neighbours import counting_sort
from firnline.points import bounds_of
from firnline.projection import pad
from firnline.tracks.crossovers import SWATH, find_crossovers, require_both_directions

_MIN_CROSSOVERS = 6
_SPARE_PASSES = 15  # beyond one a month: enough for a cell to estimate its own variances
_POOLED_CELLS = 12


@dataclass(frozen=True)
class CrossoverSeries:
    """The settings of the method. Call it with a tile's points and its block of the grid."""

    edges: np.ndarray
    max_gap: float
    variances: dict[str, tuple[float, float]]  # of a height and of a pass, by mission, for cells too thin to tell

    @classmethod
    def of(cls, crossovers: pd.DataFrame, max_gap: float, grid: Grid, edges: np.ndarray) -> Self:
        """Take the variances from a sample's richer cells, or from larger cells if none is rich enough."""
        network, spacing = _network(crossovers), grid.spacing
        while True:
            coarse = Grid.covering(bounds_of(crossovers), spacing, grid.crs)
            last = max(coarse.shape) <= 2
            parts = [network] if last else (part for _, part in _by_cell(network, coarse) if _is_rich(part, edges))
            if fits := list(islice(filter(None, (_adjusted(part, edges) for part in parts)), _POOLED_CELLS)):
                pooled = {name: np.median([fit.variances[name] for fit in fits], 0) for name in network.missions}
                return cls(edges, max_gap, {name: (height, offset) for name, (height, offset) in pooled.items()})
            if last:
                raise UnsuitedInput("the crossovers are too few to tell errors from change; try method=surface_fit")
            spacing *= 2

    def halo(self, grid: Grid) -> float:
        """How far beyond its block a tile must reach, in metres."""
        return self.max_gap + max(SWATH, grid.spacing + 1)

    def __call__(self, points: pd.DataFrame, grid: Grid) -> xr.Dataset:
        crossovers = find_crossovers(points, self.max_gap)
        cells = Cells.blank(grid.cell_of(crossovers["x"], crossovers["y"]), grid, self.edges)
        crossovers = crossovers[~self._touch_outliers(crossovers, points, grid)]
        for number, part in _by_cell(_network(crossovers), grid) if len(crossovers) else ():
            pooled = {name: self.variances.get(name, max(self.variances.values())) for name in part.missions}
            if fit := _adjusted(part, self.edges, None if _is_rich(part, self.edges) else pooled):
                cells.dh[number] = fit.dh
                cells.dh_error[number], cells.inflation[number] = _own_errors(fit)
                cells.used[number], cells.passes[number] = fit.kept.sum(), fit.passes.sum()
                cells.freedom[number] = max(fit.passes.sum() - np.count_nonzero(fit.passes), _SPARE_PASSES)
                centre = grid.x[number % grid.nx], grid.y[number // grid.nx]
                cells.offset[number] = np.array([part.x.mean(), part.y.mean()]) - centre
        return cells.dataset(grid, self.edges, "crossovers")

    def _touch_outliers(self, crossovers: pd.DataFrame, points: pd.DataFrame, grid: Grid) -> np.ndarray:
        """One wild height can enter all of a pass's crossovers in a cell, and would then look like change."""
        around = Grid.covering(pad(grid.bounds, self.max_gap), grid.spacing, grid.crs)
        edited, rows = edited_heights(points, around, self.edges), crossovers[["row_asc", "row_desc"]].to_numpy()
        return (edited[rows] | edited[rows + 1]).any(axis=1)


def sample_crossovers(points: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """A sample's crossovers, and the longest step interpolated over: 1 km, or two usual steps if they are longer."""
    require_both_directions(points)
    max_gap = max(1000.0, 2 * sampling_step(points))
    crossovers = find_crossovers(points, max_gap)
    if len(crossovers) < _MIN_CROSSOVERS:
        raise UnsuitedInput(f"the passes cross only {len(crossovers)} times; try method=surface_fit")
    return crossovers, max_gap


def _network(crossovers: pd.DataFrame) -> Network:
    """Stated errors are left out, since the network scales them by their median, which would depend on the tile."""
    return Network.of(crossovers.filter(regex="^(?!h_error_)"))


def _by_cell(network: Network, grid: Grid) -> Iterator[tuple[int, Network]]:
    order, start = counting_sort(grid.cell_of(network.x, network.y) + 1, grid.nx * grid.ny + 1)
    for cell in np.flatnonzero(np.diff(start[1:]) >= _MIN_CROSSOVERS):
        yield int(cell), network.take(order[start[cell + 1] : start[cell + 2]])


def _is_rich(network: Network, edges: np.ndarray) -> bool:
    passes, months = len(np.unique(network.passes)), len(np.unique(epoch_of(network.time, edges)))
    return min(passes, len(network)) >= months + _SPARE_PASSES


def _adjusted(network: Network, edges: np.ndarray, variances: dict | None = None) -> Adjustment | None:
    with suppress(UnsuitedInput):
        return adjust(network, edges, variances)
    return None


def _own_errors(fit: Adjustment) -> tuple[np.ndarray, float]:
    """Each month's error about the series' weighted mean, and how far their correlation widens a rate's error."""
    months = np.flatnonzero(np.isfinite(fit.dh))
    covariance = fit.covariance[np.ix_(months, months)]
    variance = np.ones(len(months))
    for _ in range(2):  # equal weights first, then those that they give
        weight = 1 / variance / np.sum(1 / variance)
        shared = covariance @ weight
        variance = (covariance.diagonal() - 2 * shared + shared @ weight) / (1 - weight)
    slope = (months - np.average(months, weights=1 / variance)) / variance
    errors = np.full(len(fit.dh), np.nan)
    errors[months] = np.sqrt(variance)
    return errors, float(np.sqrt(slope @ covariance @ slope / (slope**2 @ variance)))
