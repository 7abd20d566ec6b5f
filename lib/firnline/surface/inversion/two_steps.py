"""Brisset and Rémy's total inverse method: a large-scale surface first, then the undulations on it.

1. The heights are inverted for a large-scale surface, the reference: `Inversion.of`.
2. Their residuals from it are inverted for the undulations: `Inversion.estimate`.
3. The surface is the sum of the two: `Estimate`.

In each step, solutions are made around fixed places on the map and blended, so a node depends only on the heights
near it.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import ndimage

from firnline.corrections.spline import Spline, filled
from firnline.errors import InputError, require_positive
from firnline.grids import Grid
from firnline.numerics.tiles import Tiled
from firnline.points import checked_points
from firnline.projection import Bounds, inside, pad
from firnline.surface.inversion.budgets import SHORTEST, Datum, calibrated, first_budgets, paper_budgets
from firnline.surface.inversion.cells import Cells, cell_of, segments
from firnline.surface.inversion.collocation import Budget, Solution
from firnline.surface.inversion.survey import LEAST_SPREAD, Survey, look_at

_BLOCK = 8  # cells between the centres of solutions; each solution fades out over this distance
_BLOCK_DIAGONAL = 1.45  # blocks, a little over √2: the furthest node that a solution has any weight at
_MARGIN = 12  # cells beyond which the edge of a spline is no longer felt
_UNKNOWN_HEIGHT = 1e4  # m; the first step knows nothing of the height
_LONGEST_RANGE = 500e3  # m
_LEAST_REACH = 2  # cells
_GREATEST_REACH = 20  # cells
_LEAST_WEIGHT = 1e-9  # of the solutions at a node, for it to have a value


@dataclass(frozen=True, eq=False)
class _Layer:
    """What one step finds: heights, and their standard errors at the spline's nodes, in metres."""

    h: Spline
    errors: np.ndarray

    def error(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The standard error in metres, interpolated linearly so that it cannot swing below zero."""
        grid = self.h.grid
        row = (y - grid.y0) / grid.spacing
        column = (x - grid.x0) / grid.spacing
        return ndimage.map_coordinates(self.errors, [row, column], order=1, mode="nearest")

    def datum(self, centre: np.ndarray) -> float:
        """How well this layer is known at one place, as the reference for the next."""
        error = self.error(centre[:1], centre[1:]).item()
        return max(error, LEAST_SPREAD)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The surface that the heights describe, as a function of x and y. For nadir heights it is the apparent one."""

    reference: _Layer
    undulations: _Layer
    cells: Cells
    reach: float  # m

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.reference.h(x, y) + self.undulations.h(x, y)

    def error(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The a posteriori standard error, in metres."""
        return self.undulations.error(x, y)

    def covers(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Which places lie near enough to the heights to be mapped."""
        return self.cells.distance(np.column_stack([x, y])) <= self.reach


@dataclass(frozen=True, eq=False)
class Inversion:
    """The settings of both steps, and the large-scale surface of the first. Made once for a whole record."""

    survey: Survey
    large: Budget
    short: Budget
    reference: _Layer

    @classmethod
    def of(
        cls,
        points: pd.DataFrame | Tiled,
        preset: Literal["data", "paper"] = "data",
        *,
        practical_range: float | None = None,
        orbit_error: float | None = None,
    ) -> Self:
        """Take the covariances from the data or from the paper, and make the first step.

        `practical_range` (m) replaces that of the undulations. `orbit_error` (m) replaces the standard deviation
        of the orbit error and leaves the rest as it is, so 0 gives the same inversion without that term.
        """
        _check_settings(preset, practical_range, orbit_error)
        tiled = Tiled.of(points)
        sample = tiled.sample()
        survey = look_at(sample)
        bounds = tiled.source.bounds

        if preset == "paper":
            large, short = paper_budgets(practical_range)
            reference = _first_step(_coarse_cells(tiled, large), large, bounds)
        else:
            left, bottom, right, top = bounds
            extent = max(right - left, top - bottom)
            large, short = first_budgets(survey, extent, practical_range)
            coarse_cells = _coarse_cells(tiled, large)
            large = calibrated(coarse_cells, large, survey, _unknown_datum)
            reference = _first_step(coarse_cells, large, bounds)
            residual_cells = _residual_cells(sample, reference, short)
            short = calibrated(residual_cells, short, survey, reference.datum)

        if orbit_error is not None:
            short = replace(short, orbit=orbit_error)
        return cls(survey, large, short, reference)

    @property
    def reach(self) -> float:
        """Metres from the heights beyond which nothing is mapped. It spans the usual space between tracks."""
        cell = self.short.cell
        return float(np.clip(self.survey.gap, _LEAST_REACH * cell, _GREATEST_REACH * cell))

    @property
    def halo(self) -> float:
        """Metres beyond `bounds` from which `estimate` may use a point."""
        spare_cells = 3  # for the rounding of the grid and of the cells
        cells_to_last_centre = _MARGIN + _BLOCK + spare_cells
        return _window_radius(self.short, self.reach) + cells_to_last_centre * self.short.cell

    def table(self) -> pd.DataFrame:
        """Both budgets, rounded for a reader."""
        rows = {"Large scale": _budget_row(self.large), "Undulations": _budget_row(self.short)}
        return pd.DataFrame.from_dict(rows, orient="index")

    def estimate(self, points: pd.DataFrame, bounds: Bounds) -> Estimate:
        """The second step, for use inside `bounds`."""
        budget = self.short
        cells = _residual_cells(checked_points(points), self.reference, budget)
        grid = Grid.covering(pad(bounds, _MARGIN * budget.cell), budget.cell, "")
        blend = _blend(cells, budget, grid, self.reach, self.reference.datum)

        # Away from the data the undulations fade to 0, and their error rises to its a priori value.
        error = blend.error + (1 - blend.weight) * budget.relief
        undulations = _Layer(Spline.through(grid, blend.h), error)
        return Estimate(self.reference, undulations, cells, self.reach)


def _check_settings(preset: str, practical_range: float | None, orbit_error: float | None) -> None:
    if orbit_error != 0:
        require_positive(orbit_error=orbit_error)
    if practical_range is not None and not SHORTEST <= practical_range <= _LONGEST_RANGE:
        raise InputError(
            f"practical_range is in metres, from {SHORTEST:g} to {_LONGEST_RANGE:g}, not {practical_range}"
        )
    if preset not in ("data", "paper"):
        raise InputError(f"preset must be data or paper, not {preset!r}")


def _budget_row(budget: Budget) -> dict[str, str | float]:
    spreads = [f"{part.partial_sill**0.5:.1f}" for part in budget.signal]
    ranges = [f"{part.practical_range / 1000:.0f}" for part in budget.signal]
    return {
        "Signal (m)": ", ".join(spreads),
        "at ranges (km)": ", ".join(ranges),
        "Unresolved (m)": round(budget.unresolved, 2),
        "Orbit (m)": round(budget.orbit, 2),
        "Noise (m)": round(budget.noise, 2),
        "Cell (km)": round(budget.cell / 1000, 1),
    }


def _unknown_datum(centre: np.ndarray) -> float:
    return _UNKNOWN_HEIGHT


def _coarse_cells(tiled: Tiled, budget: Budget) -> Cells:
    """The first step's cells, gathered from the tiles. They are few enough to hold for any record."""
    parts = tiled.map(partial(_tile_segments, budget), halo=2 * budget.cell)
    return Cells(pd.concat(parts).sort_values(["cell", "track"]))


def _tile_segments(budget: Budget, points: pd.DataFrame, tile: Bounds) -> pd.DataFrame:
    """A cell belongs to the tile that holds the middle of its points."""
    by_cell = points[["x", "y"]].groupby(cell_of(points, budget.cell))
    middle = by_cell.transform("median")
    own_points = points[inside(middle["x"], middle["y"], tile)]
    return segments(own_points, budget.cell, budget.scatter)


def _first_step(cells: Cells, budget: Budget, bounds: Bounds) -> _Layer:
    """The large-scale surface. Away from the data it keeps the nearest value that it has."""
    grid = Grid.covering(pad(bounds, 2 * _MARGIN * budget.cell), budget.cell, "")
    blend = _blend(cells, budget, grid, _BLOCK * budget.cell, _unknown_datum)
    weight = np.where(blend.weight > _LEAST_WEIGHT, blend.weight, np.nan)
    h = filled(blend.h / weight)
    error = filled(blend.error / weight)
    return _Layer(Spline.through(grid, h), error)


def _residual_cells(points: pd.DataFrame, reference: _Layer, budget: Budget) -> Cells:
    """The second step's cells, of the heights less the large-scale surface."""
    large_scale = reference.h(points["x"].to_numpy(), points["y"].to_numpy())
    residuals = points.assign(h=points["h"] - large_scale)
    return Cells(segments(residuals, budget.cell, budget.scatter))


def _window_radius(budget: Budget, reach: float) -> float:
    """Metres: the budget's radius, or more if that is needed to span the space between tracks."""
    return max(budget.radius, reach + 1.5 * _BLOCK * budget.cell)


class _Blend(NamedTuple):
    """Sums over the solutions, at each node of a grid."""

    h: np.ndarray  # of weight times height
    error: np.ndarray  # of weight times standard error
    weight: np.ndarray  # 1 within `reach` of a cell, and falling to 0 beyond


def _blend(cells: Cells, budget: Budget, grid: Grid, reach: float, datum: Datum) -> _Blend:
    """Solve a window at every block of the grid that lies near the cells, and add the solutions up.

    The weights, cos² in x and in y, add up to 1 and have no step in slope, so the blend has no seam.
    """
    block_side = _BLOCK * budget.cell
    blocks = Grid.covering(pad(grid.bounds, block_side / 2), block_side, "")
    centres = np.column_stack(blocks.nodes())
    near_data = cells.distance(centres) < reach + _BLOCK_DIAGONAL * block_side
    radius = _window_radius(budget, reach)

    x_axis = grid.x
    y_axis = grid.y
    blend = _Blend(np.zeros(grid.shape), np.zeros(grid.shape), np.zeros(grid.shape))
    for centre in centres[near_data]:
        columns, column_weight = _taper(x_axis, centre[0], block_side)
        rows, row_weight = _taper(y_axis, centre[1], block_side)
        weight = np.outer(row_weight, column_weight)
        if weight.size == 0:
            continue
        solution = Solution(cells.window(centre, radius), budget, datum(centre))
        nodes = np.column_stack(grid.part(rows, columns).nodes())
        h, error = solution.predict(nodes)
        blend.h[rows, columns] += weight * h.reshape(weight.shape)
        blend.error[rows, columns] += weight * error.reshape(weight.shape)
        blend.weight[rows, columns] += weight
    return blend


def _taper(axis: np.ndarray, centre: float, block_side: float) -> tuple[slice, np.ndarray]:
    """The nodes of an axis within one block of `centre`, and their cos² weights."""
    half_width = 0.999 * block_side  # nodes a whole block away have no weight
    start, stop = np.searchsorted(axis, [centre - half_width, centre + half_width])
    phase = np.pi / 2 * (axis[start:stop] - centre) / block_side
    return slice(start, stop), np.cos(phase) ** 2
