"""Monthly series of grid cells, each from a network adjustment of the crossovers that lie in it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from firnline.change.epochs import epoch_means, epoch_of
from firnline.change.maps.cell_samples import points_for_grid
from firnline.change.maps.cells import Cells, Window
from firnline.change.maps.pass_draws import pass_signs
from firnline.change.maps.surface_fit import edited_heights
from firnline.change.network.adjustment import Adjustment, adjustment_of, fit_network
from firnline.change.network.crossover_graph import ASCENDING, Network
from firnline.errors import UnsuitedInput
from firnline.grids import Grid
from firnline.numerics.neighbours import counting_sort
from firnline.points import bounds_of, checked_points
from firnline.projection import pad
from firnline.tracks.crossovers import SWATH, find_crossovers, require_both_directions, suited_max_gap

Variances = dict[str, tuple[float, float]]
"""For each mission, the variance of a height and that of a pass's offset, in m²."""

_MIN_CROSSOVERS = 6
_SPARE_PASSES = 15  # beyond one a month: enough for a cell to estimate its own variances
_POOLED_CELLS = 12


@dataclass(frozen=True)
class CrossoverSeries:
    """The settings of the method. Call it with a tile's points and its block of the grid."""

    edges: np.ndarray
    max_gap: float  # m
    variances: Variances  # for cells too thin to estimate their own
    unit = "crossovers"

    @classmethod
    def of(cls, crossovers: pd.DataFrame, max_gap: float, grid: Grid, edges: np.ndarray) -> Self:
        """Take the variances from a sample's richer cells, or from larger cells if none is rich enough."""
        network = _network(crossovers)
        fits = _fits_to_pool(network, crossovers, grid, edges)
        variances = {}
        for mission in network.missions:
            estimates = [fit.variances[mission] for fit in fits]
            of_height, of_offset = np.median(estimates, axis=0)
            variances[mission] = (of_height, of_offset)
        return cls(edges, max_gap, variances)

    def halo(self, grid: Grid) -> float:
        """How far beyond its block a tile must reach, in metres."""
        return self.max_gap + max(SWATH, grid.spacing + 1)

    def __call__(self, points: pd.DataFrame, grid: Grid) -> xr.Dataset:
        return self.fit(points_for_grid(points, grid), grid).dataset(grid, self.edges, self.unit)

    def fit(self, points: pd.DataFrame, grid: Grid, window: Window | None = None) -> Cells:
        """The series of all cells, or of those in the `window`. `points` come from `points_for_grid`."""
        crossovers = find_crossovers(points, self.max_gap)
        if window is not None:
            crossovers = crossovers[np.isin(grid.cell_of(crossovers["x"], crossovers["y"]), window.cell)]
        cells = Cells.blank(grid.cell_of(crossovers["x"], crossovers["y"]), grid, self.edges)

        if len(crossovers) > 0:
            crossovers = crossovers[~self._touches_outlier(crossovers, points, grid)]
        if len(crossovers) == 0:
            return cells
        for cell, network in _cell_networks(_network(crossovers), grid):
            fit = self._adjust_cell(network)
            if fit is not None:
                _store_series(cells, cell, network, fit, self.edges)

        elevation = points["dem_h" if "dem_h" in points else "h"].to_numpy(float)[crossovers["row_asc"]]
        x = crossovers["x"].to_numpy()
        y = crossovers["y"].to_numpy()
        cells.locate_data(x, y, elevation, grid.cell_of(x, y), grid, window)
        return cells

    def _touches_outlier(self, crossovers: pd.DataFrame, points: pd.DataFrame, grid: Grid) -> np.ndarray:
        """Which crossovers are interpolated from a height that the surface fit edits out.

        One outlier can enter all of a pass's crossovers in a cell, and would then look like change.
        """
        wider_grid = Grid.covering(pad(grid.bounds, self.max_gap), grid.spacing, grid.crs)
        edited = edited_heights(points, wider_grid, self.edges)
        row_before = crossovers[["row_asc", "row_desc"]].to_numpy()
        side_has_outlier = edited[row_before] | edited[row_before + 1]
        return side_has_outlier.any(axis=1)

    def _adjust_cell(self, network: Network) -> Adjustment | None:
        """A rich cell estimates its own variances, and a thin one takes the pooled ones."""
        if _is_rich(network, self.edges):
            return _try_to_adjust(network, self.edges)
        noisiest = max(self.variances.values())  # for a mission that the sample did not hold
        pooled = {mission: self.variances.get(mission, noisiest) for mission in network.missions}
        return _try_to_adjust(network, self.edges, pooled)


def sample_crossovers(points: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """A sample's crossovers, and the longest step in metres that they are interpolated over."""
    points = checked_points(points)
    require_both_directions(points)
    max_gap = suited_max_gap(points)
    crossovers = find_crossovers(points, max_gap)
    if len(crossovers) < _MIN_CROSSOVERS:
        raise UnsuitedInput(f"the passes cross only {len(crossovers)} times; try method=surface_fit")
    return crossovers, max_gap


def _network(crossovers: pd.DataFrame) -> Network:
    """Stated errors are left out, since the network scales them by their median, which would depend on the tile."""
    without_errors = crossovers.drop(columns=["h_error_asc", "h_error_desc"], errors="ignore")
    return Network.of(without_errors)


def _cell_networks(network: Network, grid: Grid) -> Iterator[tuple[int, Network]]:
    """The flat index and the crossovers of each cell that has enough."""
    cell_count = grid.nx * grid.ny
    cell_of_crossover = grid.cell_of(network.x, network.y)
    order, start = counting_sort(cell_of_crossover + 1, cell_count + 1)
    start = start[1:]  # those off the grid, in cell −1, sort first
    for cell in np.flatnonzero(np.diff(start) >= _MIN_CROSSOVERS):
        in_cell = order[start[cell] : start[cell + 1]]
        yield int(cell), network.take(in_cell)


def _is_rich(network: Network, edges: np.ndarray) -> bool:
    """Whether there are enough passes and crossovers to estimate variances besides the months' heights."""
    pass_count = len(np.unique(network.passes))
    month_count = len(np.unique(epoch_of(network.time, edges)))
    return min(pass_count, len(network)) >= month_count + _SPARE_PASSES


def _try_to_adjust(network: Network, edges: np.ndarray, variances: Variances | None = None) -> Adjustment | None:
    """None if the crossovers make no series.

    Student's factor is left out, since `moderation` allows for a cell's few degrees of freedom.
    """
    try:
        fit, kept, _ = fit_network(network, edges, variances)
    except UnsuitedInput:
        return None
    return adjustment_of(fit, kept, widening=1.0)


def _fits_to_pool(network: Network, crossovers: pd.DataFrame, grid: Grid, edges: np.ndarray) -> list[Adjustment]:
    """The adjustments of some rich cells. Cells are doubled in size until one is rich, or they hold the sample."""
    bounds = bounds_of(crossovers)
    trial_grid = Grid.covering(bounds, grid.spacing, grid.crs)
    while max(trial_grid.shape) > 2:
        fits = _fits_of_rich_cells(network, trial_grid, edges)
        if fits:
            return fits
        trial_grid = Grid.covering(bounds, 2 * trial_grid.spacing, grid.crs)

    fit_of_all = _try_to_adjust(network, edges)
    if fit_of_all is None:
        raise UnsuitedInput("the crossovers are too few to tell errors from change; try method=surface_fit")
    return [fit_of_all]


def _fits_of_rich_cells(network: Network, grid: Grid, edges: np.ndarray) -> list[Adjustment]:
    """The adjustments of the first few cells that can estimate their own variances."""
    fits = []
    for _, cell_network in _cell_networks(network, grid):
        if not _is_rich(cell_network, edges):
            continue
        fit = _try_to_adjust(cell_network, edges)
        if fit is not None:
            fits.append(fit)
        if len(fits) == _POOLED_CELLS:
            break
    return fits


def _store_series(cells: Cells, cell: int, network: Network, fit: Adjustment, edges: np.ndarray) -> None:
    """Fill in one cell's row from the adjustment of its crossovers."""
    dh_error, inflation = _own_errors(fit)
    pass_count = fit.passes.sum()
    month_count = np.count_nonzero(fit.passes)

    cells.dh[cell] = fit.dh
    cells.dh_error[cell] = dh_error
    cells.inflation[cell] = inflation
    cells.freedom[cell] = max(pass_count - month_count, _SPARE_PASSES)  # pooled variances rest on at least these
    cells.pass_draw[cell] = _pass_draw(network.take(fit.kept), fit, edges)
    cells.used[cell] = fit.kept.sum()
    cells.passes[cell] = pass_count


def _pass_draw(network: Network, fit: Adjustment, edges: np.ndarray) -> np.ndarray:
    """The mean of the signed offsets of each month's passes, in metres."""
    _, first_side = np.unique(network.passes, return_index=True)
    time = network.time.flat[first_side]
    ascending = first_side % 2 == ASCENDING
    offset_of_mission = np.sqrt([fit.variances[mission][1] for mission in network.missions])
    offset = offset_of_mission[network.mission.flat[first_side]]
    return epoch_means(time, offset * pass_signs(time, ascending), edges)


def _own_errors(fit: Adjustment) -> tuple[np.ndarray, float]:
    """Each month's error about the series' weighted mean, and how far their correlation widens a rate's error."""
    months = np.flatnonzero(np.isfinite(fit.dh))
    covariance = fit.covariance[np.ix_(months, months)]

    own_variance = np.ones(len(months))
    for _ in range(2):  # equal weights first, then those that they give
        weight = 1 / own_variance / np.sum(1 / own_variance)
        covariance_with_mean = covariance @ weight
        variance_of_mean = covariance_with_mean @ weight
        variance_about_mean = covariance.diagonal() - 2 * covariance_with_mean + variance_of_mean
        own_variance = variance_about_mean / (1 - weight)  # a month pulls the mean towards itself
    errors = np.full(len(fit.dh), np.nan)
    errors[months] = np.sqrt(own_variance)

    middle_month = np.average(months, weights=1 / own_variance)
    slope_weights = (months - middle_month) / own_variance
    true_variance = slope_weights @ covariance @ slope_weights
    variance_if_independent = slope_weights**2 @ own_variance
    return errors, float(np.sqrt(true_variance / variance_if_independent))
