"""Brisset and Rémy's total inverse method: a large-scale surface first, then the undulations on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Self

import numpy as np
import pandas as pd
from scipy import ndimage

from firnline.corrections.closest_point import Spline, filled
from firnline.errors import InputError, require_positive
from firnline.grids import Grid
from firnline.numerics.tiles import Tiled
from firnline.projection import Bounds, inside, pad
from firnline.surface.inversion.budgets import PAPER, SHORTEST, Survey, calibrated, first_budgets, look_at
from firnline.surface.inversion.collocation import Budget, Cells, Solution, cell_of, segments

_BLOCK = 8  # cells between the centres of solutions; each solution fades out over this distance
_MARGIN = 12  # cells beyond which the edge of a spline is no longer felt
_UNKNOWN = 1e4  # m; the first step knows nothing of the height


@dataclass(frozen=True, eq=False)
class _Layer:
    """What one step finds."""

    h: Spline
    errors: np.ndarray

    def error(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The standard error in metres, interpolated linearly so that it cannot swing below zero."""
        grid = self.h.grid
        at = [(y - grid.y0) / grid.spacing, (x - grid.x0) / grid.spacing]
        return ndimage.map_coordinates(self.errors, at, order=1, mode="nearest")

    def datum(self, centre: np.ndarray) -> float:
        """How well this layer is known at one place, as the reference for the next."""
        return max(float(self.error(centre[:1], centre[1:])[0]), 0.01)


@dataclass(frozen=True, eq=False)
class Estimate:
    """The surface that the heights describe, as a function of x and y. For nadir heights it is the apparent one."""

    reference: _Layer
    undulations: _Layer
    cells: Cells
    reach: float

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
        require_positive(orbit_error=orbit_error or None)
        if practical_range is not None and not SHORTEST <= practical_range <= 500e3:
            raise InputError(f"practical_range is in metres, from {SHORTEST:g} to 500000, not {practical_range}")
        if preset not in ("data", "paper"):
            raise InputError(f"preset must be data or paper, not {preset!r}")
        tiled = Tiled.of(points)
        sample, bounds = tiled.sample(), tiled.source.bounds
        survey, extent = look_at(sample), max(bounds[2] - bounds[0], bounds[3] - bounds[1])
        large, short = first_budgets(survey, extent, practical_range) if preset == "data" else _paper(practical_range)
        cells = _coarse_cells(tiled, large)
        large = calibrated(cells, large, survey, _unknown) if preset == "data" else large
        reference = _first_step(cells, large, bounds)
        if preset == "data":
            short = calibrated(_residual_cells(sample, reference, short), short, survey, reference.datum)
        return cls(survey, large, short if orbit_error is None else replace(short, orbit=orbit_error), reference)

    @property
    def reach(self) -> float:
        """Metres from the heights beyond which nothing is mapped. It spans the usual space between tracks."""
        return float(np.clip(self.survey.gap, 2 * self.short.cell, 20 * self.short.cell))

    @property
    def halo(self) -> float:
        """Metres beyond `bounds` from which `estimate` may use a point."""
        return _radius(self.short, self.reach) + (_MARGIN + _BLOCK + 3) * self.short.cell

    def table(self) -> pd.DataFrame:
        """Both budgets, rounded for a reader."""
        rows = {
            name: {
                "Signal (m)": ", ".join(f"{part.partial_sill**0.5:.1f}" for part in budget.signal),
                "at ranges (km)": ", ".join(f"{part.practical_range / 1000:.0f}" for part in budget.signal),
                "Unresolved (m)": round(budget.unresolved, 2),
                "Orbit (m)": round(budget.orbit, 2),
                "Noise (m)": round(budget.noise, 2),
                "Cell (km)": round(budget.cell / 1000, 1),
            }
            for name, budget in (("Large scale", self.large), ("Undulations", self.short))
        }
        return pd.DataFrame.from_dict(rows, orient="index")

    def estimate(self, points: pd.DataFrame, bounds: Bounds) -> Estimate:
        """The second step, for use inside `bounds`."""
        cells = _residual_cells(points, self.reference, self.short)
        grid = Grid.covering(pad(bounds, _MARGIN * self.short.cell), self.short.cell, "")
        h, error, weight = _blend(cells, self.short, grid, self.reach, self.reference.datum)
        undulations = _Layer(Spline.through(grid, h), error + (1 - weight) * self.short.relief)
        return Estimate(self.reference, undulations, cells, self.reach)


def _paper(practical_range: float | None) -> tuple[Budget, Budget]:
    large, short = PAPER
    scale = practical_range / short.signal[0].practical_range if practical_range else 1
    signal = replace(short.signal[0], practical_range=scale * short.signal[0].practical_range)
    return large, replace(short, signal=(signal,), cell=scale * short.cell, radius=scale * short.radius)


def _unknown(centre: np.ndarray) -> float:
    return _UNKNOWN


def _coarse_cells(tiled: Tiled, budget: Budget) -> Cells:
    """The first step's cells, gathered from the tiles. They are few enough to hold for any record."""
    parts = tiled.map(partial(_tile_segments, budget), halo=2 * budget.cell)
    return Cells(pd.concat(parts).sort_values(["cell", "track"]))


def _tile_segments(budget: Budget, points: pd.DataFrame, tile: Bounds) -> pd.DataFrame:
    """A cell belongs to the tile that holds the middle of its points."""
    middle = points[["x", "y"]].groupby(cell_of(points, budget.cell)).transform("median")
    return segments(points[inside(middle["x"], middle["y"], tile)], budget.cell, budget.scatter)


def _first_step(cells: Cells, budget: Budget, bounds: Bounds) -> _Layer:
    grid = Grid.covering(pad(bounds, 2 * _MARGIN * budget.cell), budget.cell, "")
    h, error, weight = _blend(cells, budget, grid, _BLOCK * budget.cell, _unknown)
    weight = np.where(weight > 1e-9, weight, np.nan)
    return _Layer(Spline.through(grid, filled(h / weight)), filled(error / weight))


def _residual_cells(points: pd.DataFrame, reference: _Layer, budget: Budget) -> Cells:
    residual = points["h"] - reference.h(points["x"].to_numpy(), points["y"].to_numpy())
    return Cells(segments(points.assign(h=residual), budget.cell, budget.scatter))


def _radius(budget: Budget, reach: float) -> float:
    """That of a window: the budget's, or more if that is needed to span the space between tracks."""
    return max(budget.radius, reach + 1.5 * _BLOCK * budget.cell)


def _blend(
    cells: Cells, budget: Budget, grid: Grid, reach: float, datum: Callable[[np.ndarray], float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weighted sums of the solutions and of their errors, and the sum of the weights: 1 within `reach` of a cell.

    The weights, cos² in x and in y, add up to 1 and have no step in slope, so the blend has no seam.
    """
    side, sums = _BLOCK * budget.cell, np.zeros((3, *grid.shape))
    centres = np.column_stack(Grid.covering(pad(grid.bounds, side / 2), side, "").nodes())
    xs, ys = grid.x, grid.y
    for centre in centres[cells.distance(centres) < reach + 1.45 * side]:
        (columns, across), (rows, along) = _taper(xs, centre[0], side), _taper(ys, centre[1], side)
        if (weight := np.outer(along, across)).size:
            solution = Solution(cells.window(centre, _radius(budget, reach)), budget, datum(centre))
            h, error = solution.predict(np.column_stack(grid.part(rows, columns).nodes()))
            sums[:, rows, columns] += weight * np.reshape([h, error, np.ones_like(h)], (3, *weight.shape))
    return sums[0], sums[1], sums[2]


def _taper(axis: np.ndarray, centre: float, side: float) -> tuple[slice, np.ndarray]:
    near = slice(*np.searchsorted(axis, [centre - 0.999 * side, centre + 0.999 * side]))
    return near, np.cos(np.pi / 2 * (axis[near] - centre) / side) ** 2
