"""A DEM that has been aligned with the heights, as a surface over the points' map."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firnline.grids import Grid
from firnline.io.dem import Dem
from firnline.numerics.subgrid import subgrid
from firnline.projection import transform

_SHORTEST_BASELINE = 40.0  # m; the length of an ATL06 segment
_PLACES_AT_ONCE = 1_000_000
_PIXELS_BETWEEN_PLACES = 3  # that are read of a finer DEM, for the elevations of cells


class Slopes(NamedTuple):
    """The rise in metres for each map metre along x, and along y."""

    x: np.ndarray
    y: np.ndarray


class PartialShift(NamedTuple):
    """The one direction in which terrain such as parallel ridges fixes a shift."""

    azimuth: float  # degrees clockwise from the map's y, 0 to 180
    error: float  # m


@dataclass(frozen=True, eq=False)
class ReferenceDem:
    """The surface DEM(x + shift_x, y + shift_y) − bias, for x and y in `crs`. All lengths are in metres.

    The shift and the bias are the DEM's faults: it lies `shift_x` too far along x, and `bias` too high. The shift's
    errors are NaN unless the terrain fixes it in both directions. `bias` is the median of the DEM minus the heights,
    whose mean date is `epoch`, so it includes any geoid and the real change between the DEM's date and that one.
    `scatter` is the robust spread of the heights about this surface.
    """

    dem: Dem
    crs: str
    shift_x: float = 0.0
    shift_y: float = 0.0
    bias: float = 0.0
    shift_x_error: float = np.nan
    shift_y_error: float = np.nan
    bias_error: float = np.nan
    partial_shift: PartialShift | None = None
    epoch: pd.Timestamp | None = None
    scatter: float = np.nan

    @property
    def fixed_directions(self) -> int:
        """In how many directions the terrain fixes the shift. None is applied in any other."""
        if self.partial_shift is not None:
            return 1
        return 2 if np.isfinite(self.shift_x_error) else 0

    @property
    def pixel_size(self) -> float:
        return self.dem.pixel_size

    def heights(self, x: Any, y: Any, resolution: float = 0) -> np.ndarray:
        """The surface, with NaN over voids and off the DEM. For `resolution`, see `Dem.heights`."""
        return self.dem.heights(np.add(x, self.shift_x), np.add(y, self.shift_y), self.crs, resolution) - self.bias

    def slopes(self, x: Any, y: Any, baseline: float | None = None) -> Slopes:
        """Central differences over `baseline` metres: by default a pixel, and at least 40 m."""
        if baseline is None:
            baseline = max(self.pixel_size, _SHORTEST_BASELINE)
        x, y = np.broadcast_arrays(x, y)
        half = baseline / 2
        right, left, above, below = self.heights([x + half, x - half, x, x], [y, y, y + half, y - half])
        return Slopes((right - left) / baseline, (above - below) / baseline)

    def cell_elevations(self, grid: Grid, per_side: int = 8) -> np.ndarray:
        """The surface at the places of `subgrid(grid, per_side)`, shaped (ny, nx, per_side²). It is read decimated."""
        resolution = grid.spacing / per_side / _PIXELS_BETWEEN_PLACES
        elevations = np.empty((*grid.shape, per_side**2), np.float32)
        rows_at_once = max(1, _PLACES_AT_ONCE // (grid.nx * per_side**2))
        for first_row in range(0, grid.ny, rows_at_once):
            rows = slice(first_row, first_row + rows_at_once)
            x, y = subgrid(grid.part(rows, slice(None)), per_side)
            x, y = transform(x, y, grid.crs, self.crs)
            elevations[rows] = self.heights(x, y, resolution)
        return elevations

    def summary(self) -> dict[str, float]:
        """The shift and the bias with their errors, under the names that they have in summary.json."""
        values = {}
        for name in ("shift_x", "shift_y", "bias"):
            values[f"dem_{name}"] = getattr(self, name)
            values[f"dem_{name}_error"] = getattr(self, f"{name}_error")
        return values

    def sentence(self) -> str:
        """The shift and the bias in words."""
        side = "above" if self.bias >= 0 else "below"
        when = "" if self.epoch is None else f" of about {self.epoch:%B %Y}"
        error = f" ± {self.bias_error:.2f}" if np.isfinite(self.bias_error) else ""
        return (
            f"{self.shift_sentence()} It lies {abs(self.bias):.2f}{error} m {side} the heights{when}, "
            "which includes any geoid and any real change since it was made; this bias was removed. "
            f"The heights scatter about it by {self.scatter:.1f} m."
        )

    def shift_sentence(self) -> str:
        """The shift in words."""
        if self.partial_shift is not None:
            size = np.hypot(self.shift_x, self.shift_y)
            return (
                f"The terrain fixes the DEM's position only along a line {self.partial_shift.azimuth:.0f}° clockwise "
                f"from the map's y. It was moved back by {size:.1f} ± {self.partial_shift.error:.1f} m along that "
                "line, and not across it."
            )
        if self.fixed_directions == 0:
            return "The heights show too little of the DEM's relief to fix its position, so it was not shifted."
        return (
            f"The DEM is misplaced by {self.shift_x:+.2f} ± {self.shift_x_error:.2f} m in x and "
            f"{self.shift_y:+.2f} ± {self.shift_y_error:.2f} m in y, and was moved back."
        )
