"""The ground that a series is the mean over: an outline, the ground that the data span, or one line of track."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import Delaunay, KDTree

from firnline.points import bounds_of, crs_of
from firnline.projection import Bounds, pad, scale_factor
from firnline.tracks.overflights import overflight_numbers

Elevation = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A terrain model's heights at map x and y, in metres; NaN where it has none."""

WIDEST_GAP = 60_000.0
"""Metres between tracks that still count as spanned. The 35-day repeat leaves 40 km at 60° of latitude."""

# The data are one line if all tracks run the same way, within one swath that each overflight covers.
_WIDEST_SWATH = 8000.0  # m; ICESat-2's six beams span 6.6 km
_WIDEST_WANDER = 3000.0  # m
_LEAST_ALIGNMENT = 0.95

_NODES = 1000
_MOST_TRIAL_NODES = 500_000
_CELLS_ACROSS = 60  # the points are thinned to one in each of these, to find what they span


@dataclass(frozen=True)
class Area:
    """Nodes that lie evenly over the ground, each with its share of it."""

    kind: Literal["outline", "span", "line"]
    x: np.ndarray
    y: np.ndarray
    share: np.ndarray
    size: float  # m²; 0 for a line
    length: float  # m, from corner to corner
    is_one_line: bool  # whether the data are, whatever the kind
    out_of_reach: float = 0.0  # the share of an outline that is left out, as too far from any height
    elevation: Elevation | None = None
    repeated: float | None = None  # the share of a line that was measured twice, once it is cut down to that

    def where_repeated(self, position: np.ndarray, reach: float) -> "Area":
        """A line cut down to the nodes within `reach` of these (x, y). What lay under cloud may differ altogether."""
        if self.kind != "line" or self.repeated is not None or len(position) == 0:
            return self
        distance, _ = KDTree(position).query(np.column_stack([self.x, self.y]))
        near = distance <= max(reach, self.length / _NODES, distance.min())
        repeated = self.share[near].sum()
        return replace(self, x=self.x[near], y=self.y[near], share=self.share[near] / repeated, repeated=repeated)

    def __str__(self) -> str:
        if self.kind == "line":
            part = "" if self.repeated is None else f" (the {self.repeated:.0%} of it that was measured twice)"
            return f"along one line of track, {_kilometres(self.length / 1e3)} km long{part}"
        size = _kilometres(self.size / 1e6)
        if self.kind == "span":
            return f"over the {size} km² that the data span"
        sampling = ", sampled along one line" if self.is_one_line else ""
        return f"over {size} km² of the outline{sampling}"


class _Nodes(NamedTuple):
    position: np.ndarray  # (nodes, 2)
    size: float  # m² on the map, of all together


def area_of(points: pd.DataFrame, outline: shapely.Geometry | None = None, elevation: Elevation | None = None) -> Area:
    """The part of the `outline` that is within reach of the points or, with none, the ground that they span."""
    position = points[["x", "y"]].to_numpy(float)
    bounds = bounds_of(points)
    length = max(float(np.hypot(*np.ptp(position, axis=0))), 1.0)
    cell_size = length / _CELLS_ACROSS
    corners = position[one_in_each_cell(position, cell_size)]
    widest_gap = max(WIDEST_GAP, 3 * cell_size)
    span = _spanned(corners, bounds, widest_gap)

    is_one_line = len(span.position) == 0 or (span.size < _WIDEST_SWATH * length and _follow_one_line(points))

    kind: Literal["outline", "span", "line"] = "span"
    nodes = span
    out_of_reach = 0.0
    in_outline = None if outline is None else _within_reach(outline, corners, bounds, widest_gap / 2)
    if outline is not None and in_outline is not None and len(in_outline.position):
        kind = "outline"
        nodes = in_outline
        out_of_reach = 1 - nodes.size / outline.area
    elif is_one_line:
        kind = "line"
        nodes = _Nodes(position[one_in_each_cell(position, length / _NODES)], size=0.0)

    x, y = nodes.position.T
    true_over_map = scale_factor(x, y, crs_of(points)) ** -2
    return Area(
        kind=kind,
        x=x,
        y=y,
        share=true_over_map / true_over_map.sum(),
        size=nodes.size * true_over_map.mean(),
        length=length,
        is_one_line=is_one_line,
        out_of_reach=out_of_reach,
        elevation=elevation,
    )


def cell_numbers(position: np.ndarray, size: float) -> np.ndarray:
    """For each (x, y), its square of this `size`. Those that hold a position are numbered from 0."""
    column, row = ((position - position.min(axis=0)) // size).astype(np.int64).T
    number, _ = pd.factorize(column * (row.max() + 1) + row)
    return number


def one_in_each_cell(position: np.ndarray, size: float) -> np.ndarray:
    """The first row in each square of this `size`."""
    return np.flatnonzero(~pd.Series(cell_numbers(position, size)).duplicated())


def _follow_one_line(points: pd.DataFrame) -> bool:
    """Whether the tracks are parallel, and together little wider than the widest overflight."""
    place = points["x"].to_numpy() + 1j * points["y"].to_numpy()
    starts_track = points["track"].diff().ne(0).to_numpy()
    chord = place[np.roll(starts_track, -1)] - place[starts_track]
    # Squared, a heading is the same whichever way the line was flown.
    heading_squared = np.sum(chord**2)
    if abs(heading_squared) <= _LEAST_ALIGNMENT * np.sum(np.abs(chord) ** 2):
        return False
    across = pd.Series(np.imag(place * np.exp(-0.5j * np.angle(heading_squared))))
    by_overflight = across.groupby(overflight_numbers(points))
    widest_overflight = (by_overflight.max() - by_overflight.min()).max()
    return bool(np.ptp(across) - widest_overflight < _WIDEST_WANDER)


def _spanned(corners: np.ndarray, bounds: Bounds, widest_gap: float) -> _Nodes:
    """The triangles between the corners that have no side longer than the gap."""
    if len(corners) < 4:
        return _Nodes(np.empty((0, 2)), 0.0)
    origin = corners.mean(axis=0)
    mesh = Delaunay(corners - origin, qhull_options="QJ")  # joggled, since the corners may lie on one line
    triangles = corners[mesh.simplices]
    sides = triangles - np.roll(triangles, 1, axis=1)
    is_spanned = np.linalg.norm(sides, axis=2).max(axis=1) <= widest_gap
    size = np.abs(np.linalg.det(sides[is_spanned, :2])).sum() / 2

    trial = _lattice(bounds, size)
    triangle = mesh.find_simplex(trial - origin)
    return _Nodes(trial[(triangle >= 0) & is_spanned[triangle]], size)


def _within_reach(outline: shapely.Geometry, corners: np.ndarray, bounds: Bounds, reach: float) -> _Nodes:
    near = shapely.intersection(outline, shapely.box(*pad(bounds, reach)))
    if near.area == 0:
        return _Nodes(np.empty((0, 2)), 0.0)
    trial = _lattice(near.bounds, near.area)
    inside = trial[shapely.contains_xy(near, *trial.T)]
    distance, _ = KDTree(corners).query(inside)
    reached = inside[distance <= reach]
    return _Nodes(reached, near.area * len(reached) / max(len(inside), 1))


def _lattice(bounds: Bounds, size: float) -> np.ndarray:
    """Nodes over a box, so close that about `_NODES` of them fall on ground of this `size`."""
    left, bottom, right, top = bounds
    box_size = (right - left) * (top - bottom)
    spacing = np.sqrt(max(size / _NODES, box_size / _MOST_TRIAL_NODES, 1.0))
    x, y = np.meshgrid(_centres(left, right, spacing), _centres(bottom, top, spacing))
    return np.column_stack([x.ravel(), y.ravel()])


def _centres(low: float, high: float, spacing: float) -> np.ndarray:
    count = max(round((high - low) / spacing), 1)
    return low + (np.arange(count) + 0.5) * (high - low) / count


def _kilometres(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
