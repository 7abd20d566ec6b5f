"""Finding the lines that were flown more than once, from positions and times alone.

Each track is thinned to nodes that carry its heading. The distances between parallel nodes show whether tracks bunch
into lines, and how wide those are. A line is then traced through each bunch, and gives the points near it a distance
along it and an offset across it.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from firnline.errors import UnsuitedInput
from firnline.kernels import kernel
from firnline.numerics.neighbours import Index, build_index, within
from firnline.numerics.robust import median
from firnline.numerics.tiles import Tiled
from firnline.projection import Bounds, inside, pad
from firnline.times import DAY, to_seconds
from firnline.tracks.beams import with_beams_apart
from firnline.tracks.overflights import SAME_OVERFLIGHT, group_overflights

SHORTEST_REPEAT = DAY / 2
"""Seconds between two overflights for the second to be a repeat."""

PARALLEL = np.radians(6.0)
"""Tracks that meet at more than this are crossing. Ascending and descending ones do, except where the orbit turns."""

_SHORTEST_NODE_SPACING = 500.0  # m
_STEPS_BETWEEN_NODES = 6
_FRAGMENT_BASELINE = 4  # node spacings, over which a short fragment of a track looks for its heading
_SAMPLE_POINTS = 300_000
_PROBES = 250

_REACHES = (200.0, 400.0, 800.0, 1500.0, 2200.0, 3000.0)  # m; the half-widths that a line may have
_BUNCHED = 0.25  # neighbours from one to two reaches away, over those within one
_WELL_BUNCHED = 0.05
_FEWEST_REPEATED = 0.05  # share of the nodes
_NEARLY_ALL = 0.95
_WIDE_REACH = 1500.0  # m; just under half of the distance between ICESat-2's pairs
_LEAST_IN_CORE = 0.4  # share of a wide line's neighbours that lie within half of its reach
_PAIR_WIDTH = 200.0  # m
_LASER_CYCLE = 85 * DAY  # a little under ICESat-2's

_SHARPEST_TURN = np.radians(25.0)  # from one vertex to the next
_LONGEST_GAP = 60_000.0  # m without data, across which a line goes on
_ASTRAY = 0.02  # m to the side for each metre of such a gap
_CENTRING_ROUNDS = 4
_PROJECTION_ROUNDS = 3


@dataclass(frozen=True)
class Sampling:
    """How a record is sampled along its tracks."""

    steps: dict[Hashable, float]  # the usual metres between points, by mission
    is_collocated: bool  # whether repeats have the very same positions, as ATL11's do

    @classmethod
    def of(cls, points: pd.DataFrame) -> Self:
        """From a point table, which may be a sample of the record."""
        length = np.hypot(points["x"].diff(), points["y"].diff())
        is_step = (points["track"].diff() == 0) & (length > 0)
        steps = length[is_step].groupby(_missions(points)[is_step]).median()
        is_collocated = points.duplicated(["x", "y"], keep=False) & ~points.duplicated(["x", "y", "time"], keep=False)
        return cls(steps.round(1).clip(lower=0.1).to_dict(), bool(is_collocated.mean() > 0.5))

    @property
    def step(self) -> float:
        """That of the mission whose points lie furthest apart."""
        return max(self.steps.values(), default=0.0)

    @property
    def node_spacing(self) -> float:
        return max(_SHORTEST_NODE_SPACING, _STEPS_BETWEEN_NODES * self.step)

    @property
    def heading_halo(self) -> float:
        """The metres of record that decide a node and its heading."""
        return (2 * _FRAGMENT_BASELINE + 2) * self.node_spacing

    def step_of(self, points: pd.DataFrame) -> np.ndarray:
        """The usual step of each row's mission."""
        return _missions(points).map(self.steps).astype(float).fillna(self.step).to_numpy()


@dataclass(frozen=True, eq=False)
class RepeatLines:
    """The repeated lines, as vertices `sampling.node_spacing` apart, one line after another."""

    x: np.ndarray
    y: np.ndarray
    heading: np.ndarray  # radians from the x axis, with no jump within a line
    first_vertex: np.ndarray  # of each line, and then the count of vertices
    reach: float  # m to either side
    sampling: Sampling
    overflight: pd.Series  # of each track

    def frame(self, line: np.ndarray, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The x, y and heading at a distance along a line."""
        first = self.first_vertex[line]
        last = self.first_vertex[line + 1] - 1
        position = first + distance / self.sampling.node_spacing
        before = np.clip(np.floor(position).astype(np.int64), first, last - 1)
        share = position - before

        def between_vertices(values: np.ndarray) -> np.ndarray:
            return values[before] + share * (values[before + 1] - values[before])

        return between_vertices(self.x), between_vertices(self.y), between_vertices(self.heading)

    def position(self, line: np.ndarray, distance: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The x and y at a distance along a line, and an offset to its left."""
        x, y, heading = self.frame(line, distance)
        return x - offset * np.sin(heading), y + offset * np.cos(heading)

    def locate(self, points: pd.DataFrame) -> pd.DataFrame:
        """The `line`, `distance` and `offset` of the rows that run along a line, indexed by their row number."""
        x = points["x"].to_numpy()
        y = points["y"].to_numpy()
        spacing = self.sampling.node_spacing
        heading = _headings(x, y, points["track"].to_numpy(np.int64), spacing)
        rows = np.flatnonzero(np.isfinite(heading))
        surroundings = pad((x.min(), y.min(), x.max(), y.max()), self.reach + spacing)
        vertices = np.flatnonzero(inside(self.x, self.y, surroundings))

        # Points follow their node to its nearest line, so that the search is made for a few of them only.
        is_node = _is_node(points.iloc[rows], spacing)
        nodes = rows[is_node]
        scale = self.reach + spacing
        tree = KDTree(_with_direction(self.x[vertices], self.y[vertices], self.heading[vertices], scale))
        wanted = _with_direction(x[nodes], y[nodes], heading[nodes], scale)
        nearest = tree.query(wanted, distance_upper_bound=2 * scale)[1][np.cumsum(is_node) - 1]
        is_found = nearest < len(vertices)
        rows = rows[is_found]
        vertex = vertices[nearest[is_found]]

        line = np.searchsorted(self.first_vertex, vertex, side="right") - 1
        distance = (vertex - self.first_vertex[line]) * spacing
        for _ in range(_PROJECTION_ROUNDS):
            line_x, line_y, line_heading = self.frame(line, distance)
            along, offset = _along_and_across(x[rows] - line_x, y[rows] - line_y, line_heading)
            distance = distance + along
        length = (np.diff(self.first_vertex)[line] - 1) * spacing
        is_on_line = (np.abs(offset) <= self.reach) & (distance >= 0) & (distance <= length)
        is_on_line &= np.abs(_angle_between(heading[rows], line_heading)) < PARALLEL
        return pd.DataFrame({"line": line, "distance": distance, "offset": offset}, index=rows)[is_on_line]


def find_lines(points: pd.DataFrame | Tiled) -> RepeatLines:
    """The lines of a record that were flown more than once, in either direction. UnsuitedInput if it has none."""
    points = Tiled.of(points)
    sampling = Sampling.of(points.sample(_SAMPLE_POINTS))
    spacing = sampling.node_spacing
    parts = points.map(partial(_nodes_in_tile, spacing), sampling.heading_halo)
    nodes = pd.concat(parts).sort_values(["track", "seconds", "x", "y"], ignore_index=True)
    bunching = _bunching(nodes, spacing)
    traced = _traced_lines(nodes, spacing, bunching.reach) if bunching.share else []
    if not traced:
        raise UnsuitedInput(
            "no line is flown twice: the data are of one overflight, or of an orbit that drifts, as CryoSat-2's "
            "does. For a drifting orbit, use change_map or monthly_series"
        )
    x, y, heading = np.concatenate(traced).T
    first_vertex = np.cumsum([0, *map(len, traced)])
    overflights = group_overflights(nodes["track"], nodes["seconds"], nodes["ascending"], nodes["mission"])
    overflight = pd.Series(overflights.number).groupby(nodes["track"]).first()
    return RepeatLines(x, y, heading, first_vertex, bunching.reach, sampling, overflight)


def repeated_share(points: pd.DataFrame) -> float:
    """The share of a point table, or of `Tiled.sample`, that lies on repeated lines. It is 0 for a drifting orbit.

    >>> from firnline.simulate.examples import east_antarctica, west_greenland
    >>> round(repeated_share(east_antarctica()[0]), 1), repeated_share(west_greenland()[0])
    (1.0, 0.0)
    """
    points = with_beams_apart(Tiled.of(points)).whole()
    spacing = Sampling.of(points).node_spacing
    return _bunching(_nodes(points, spacing), spacing).share


def _missions(points: pd.DataFrame) -> pd.Series:
    if "mission" in points:
        return points["mission"].astype(object).fillna("")
    return pd.Series("", index=points.index, dtype=object)


def _nodes_in_tile(spacing: float, points: pd.DataFrame, tile: Bounds) -> pd.DataFrame:
    nodes = _nodes(points, spacing)
    return nodes[inside(nodes["x"], nodes["y"], tile)]


def _nodes(points: pd.DataFrame, spacing: float) -> pd.DataFrame:
    heading = _headings(points["x"].to_numpy(), points["y"].to_numpy(), points["track"].to_numpy(np.int64), spacing)
    points = points.assign(heading=heading)[np.isfinite(heading)]
    nodes = points[_is_node(points, spacing)]
    nodes = nodes.assign(seconds=to_seconds(nodes["time"]), mission=_missions(nodes))
    return nodes[["x", "y", "heading", "seconds", "track", "ascending", "mission"]]


def _is_node(points: pd.DataFrame, spacing: float) -> np.ndarray:
    """Where a track enters a square of a fixed grid, which does not depend on how the record is cut into tiles."""
    squares = np.column_stack([points["track"], points["x"] // spacing, points["y"] // spacing])
    is_node = np.ones(len(points), bool)
    is_node[1:] = (squares[1:] != squares[:-1]).any(axis=1)
    return is_node


@kernel
def _headings(x: np.ndarray, y: np.ndarray, track: np.ndarray, baseline: float) -> np.ndarray:
    """The direction of each point's track, from `baseline` behind it to as far ahead. NaN for a lone point."""
    heading = np.full(len(x), np.nan)
    for row in range(len(x)):
        behind = _furthest_row(x, y, track, row, -1, baseline)
        ahead = _furthest_row(x, y, track, row, 1, baseline)
        if np.hypot(x[ahead] - x[behind], y[ahead] - y[behind]) < 0.75 * baseline:
            behind = _furthest_row(x, y, track, row, -1, _FRAGMENT_BASELINE * baseline)
            ahead = _furthest_row(x, y, track, row, 1, _FRAGMENT_BASELINE * baseline)
        if x[ahead] != x[behind] or y[ahead] != y[behind]:
            heading[row] = np.arctan2(y[ahead] - y[behind], x[ahead] - x[behind])
    return heading


@kernel
def _furthest_row(x: np.ndarray, y: np.ndarray, track: np.ndarray, row: int, way: int, baseline: float) -> int:
    other = row + way
    while 0 <= other < len(x) and track[other] == track[row]:
        if (x[other] - x[row]) ** 2 + (y[other] - y[row]) ** 2 > baseline**2:
            break
        other += way
    return other - way


def _along_and_across(dx: np.ndarray, dy: np.ndarray, heading: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    cosine = np.cos(heading)
    sine = np.sin(heading)
    return dx * cosine + dy * sine, dy * cosine - dx * sine


def _angle_between(heading: np.ndarray, other: np.ndarray) -> np.ndarray:
    """From −90° to 90°, since a line may be flown either way."""
    return (heading - other + np.pi / 2) % np.pi - np.pi / 2


def _with_direction(x: np.ndarray, y: np.ndarray, heading: np.ndarray, scale: float) -> np.ndarray:
    """Coordinates in which tracks that are only just parallel lie `scale` apart."""
    radius = scale / (2 * PARALLEL)
    return np.column_stack([x, y, radius * np.cos(2 * heading), radius * np.sin(2 * heading)])


class _Bunching(NamedTuple):
    reach: float  # m; the half-width of a line
    share: float  # of the nodes, that have a repeat within that


def _bunching(nodes: pd.DataFrame, spacing: float) -> _Bunching:
    """Repeats have many parallel neighbours close by and few further off. A drifting orbit has them evenly."""
    if nodes.empty:
        return _Bunching(0.0, 0.0)
    probes = nodes.iloc[np.random.default_rng(0).permutation(len(nodes))[:_PROBES]]
    pairs = _parallel_pairs(probes, nodes, spacing)
    is_other_beam = (pairs["lag"] < SAME_OVERFLIGHT) & pairs["is_other_track"] & (pairs["apart"] < _PAIR_WIDTH)
    has_pairs = pairs["probe"][is_other_beam].nunique() > len(probes) / 2
    repeats = pairs[pairs["lag"] > SHORTEST_REPEAT]

    bunched = []
    well_bunched = []
    for reach in _REACHES:
        near = repeats[repeats["apart"] <= reach]
        found = _Bunching(reach, near["probe"].nunique() / len(probes))
        if found.share < _FEWEST_REPEATED or (has_pairs and reach > _WIDE_REACH):
            continue
        beyond = repeats["apart"].between(reach, 2 * reach).sum() / len(near)
        has_core = reach < _WIDE_REACH or (near["apart"] < reach / 2).mean() >= _LEAST_IN_CORE
        # Beams that are pointed a kilometre off their tracks fill the ground between them, yet return every cycle.
        is_pointed_widely = has_pairs and reach == _WIDE_REACH and near["lag"].median() > _LASER_CYCLE
        if (beyond <= _BUNCHED and has_core) or is_pointed_widely:
            bunched.append(found)
        if beyond <= _WELL_BUNCHED and has_core:
            well_bunched.append(found)
    if not bunched:
        return _Bunching(0.0, 0.0)
    widest = bunched[-1]
    return next((found for found in well_bunched if found.share >= _NEARLY_ALL * widest.share), widest)


def _parallel_pairs(probes: pd.DataFrame, nodes: pd.DataFrame, spacing: float) -> pd.DataFrame:
    """The nodes abreast of each probe: how far `apart` across track, and their `lag` in seconds."""
    radius = np.hypot(2 * _REACHES[-1], spacing)
    tree = KDTree(nodes[["x", "y"]], balanced_tree=False)
    near = KDTree(probes[["x", "y"]]).sparse_distance_matrix(tree, radius, output_type="ndarray")
    names = ["x", "y", "heading", "seconds", "track"]
    probe = {name: probes[name].to_numpy()[near["i"]] for name in names}
    node = {name: nodes[name].to_numpy()[near["j"]] for name in names}
    along, across = _along_and_across(node["x"] - probe["x"], node["y"] - probe["y"], probe["heading"])
    is_parallel = np.abs(_angle_between(node["heading"], probe["heading"])) < PARALLEL
    pairs = {
        "probe": near["i"],
        "apart": np.abs(across),
        "lag": np.abs(node["seconds"] - probe["seconds"]),
        "is_other_track": node["track"] != probe["track"],
    }
    return pd.DataFrame(pairs)[is_parallel & (np.abs(along) <= spacing)]


class _Tracing(NamedTuple):
    """The nodes, and what the lines traced so far have made of them."""

    search: Index
    x: np.ndarray
    y: np.ndarray
    heading: np.ndarray
    seconds: np.ndarray
    track: np.ndarray  # counted from 0
    is_taken: np.ndarray
    seed_of_track: np.ndarray  # of the line that each track last joined
    offset_of_track: np.ndarray  # from that line


def _traced_lines(nodes: pd.DataFrame, spacing: float, reach: float) -> list[np.ndarray]:
    """For each repeated line, the x, y and heading of its vertices. The most flown lines come first."""
    x = np.array(nodes["x"])
    y = np.array(nodes["y"])
    heading = np.array(nodes["heading"])
    seconds = np.array(nodes["seconds"])
    track, tracks = pd.factorize(nodes["track"])
    tracing = _Tracing(
        search=build_index(x, y, reach + spacing),
        x=x,
        y=y,
        heading=heading,
        seconds=seconds,
        track=track,
        is_taken=np.zeros(len(x), bool),
        seed_of_track=np.full(len(tracks), -1),
        offset_of_track=np.zeros(len(tracks)),
    )
    squares = np.floor(_with_direction(x, y, heading, reach + spacing) / (reach + spacing))
    crowd = pd.DataFrame(squares).groupby([0, 1, 2, 3]).transform("size").to_numpy()

    lines = []
    for seed in np.argsort(-crowd, kind="stable"):
        if tracing.is_taken[seed]:
            continue
        period = np.full(2, seconds[seed])
        start = _centred(tracing, seed, spacing, reach)
        ahead = _follow(tracing, seed, start, spacing, reach, period)
        behind = _follow(tracing, seed, start + np.array([0, 0, np.pi]), spacing, reach, period)
        tracing.is_taken[seed] = True
        if period[1] - period[0] > SHORTEST_REPEAT:
            behind = np.array(behind[:0:-1]) - np.array([0, 0, np.pi])
            lines.append(np.concatenate([behind, ahead]))
    return lines


def _centred(tracing: _Tracing, seed: int, spacing: float, reach: float) -> np.ndarray:
    """The x, y and heading of the middle of the bunch of tracks that a node belongs to."""
    heading = tracing.heading[seed]
    near = within(tracing.search, tracing.x[seed], tracing.y[seed], 2 * reach + spacing)
    near = np.sort(near[~tracing.is_taken[near]])
    along, across = _along_and_across(tracing.x[near] - tracing.x[seed], tracing.y[near] - tracing.y[seed], heading)
    is_parallel = np.abs(_angle_between(tracing.heading[near], heading)) < PARALLEL
    across = across[is_parallel & (np.abs(along) <= spacing)]
    centre = 0.0
    for _ in range(_CENTRING_ROUNDS):
        centre = across[np.abs(across - centre) <= reach].mean()
    return np.array([tracing.x[seed] - centre * np.sin(heading), tracing.y[seed] + centre * np.cos(heading), heading])


@kernel
def _follow(
    tracing: _Tracing, seed: int, start: np.ndarray, spacing: float, reach: float, period: np.ndarray
) -> list[tuple[float, float, float]]:
    """March along a bunch of tracks, taking its nodes and widening `period` to their times, and give the vertices.

    The line keeps its distance from each track that has joined it, so it does not swerve where clouds hide some.
    """
    x = start[0]
    y = start[1]
    heading = start[2]
    turn = 0.0
    vertices = [(x, y, heading)]
    last_with_data = 0
    gap = 0.0
    # Offsets are kept as the seed's own flight sees them, since the second march heads the other way.
    side = 1.0 if np.cos(heading - tracing.heading[seed]) > 0 else -1.0
    while gap < _LONGEST_GAP:
        reach_after_gap = reach + _ASTRAY * gap
        near = within(tracing.search, x, y, np.hypot(reach_after_gap, spacing))
        angles = np.empty(len(near))
        shifts = np.empty(len(near))
        count = 0
        for node in near:
            dx = tracing.x[node] - x
            dy = tracing.y[node] - y
            along = dx * np.cos(heading) + dy * np.sin(heading)
            angle = (tracing.heading[node] - heading + np.pi / 2) % np.pi - np.pi / 2
            offset = dy * np.cos(heading) - dx * np.sin(heading) - along * angle / 2  # as it would be on a curve
            angle -= turn * along / spacing
            track = tracing.track[node]
            has_joined = tracing.seed_of_track[track] == seed
            widest_angle = _SHARPEST_TURN if has_joined else PARALLEL
            widest_offset = reach_after_gap if has_joined else reach
            if tracing.is_taken[node] or abs(along) > spacing:
                continue
            if abs(offset) > widest_offset or abs(angle) > widest_angle:
                continue
            if not has_joined:
                tracing.seed_of_track[track] = seed
                tracing.offset_of_track[track] = side * offset
            angles[count] = angle
            shifts[count] = offset - side * tracing.offset_of_track[track]
            count += 1
            tracing.is_taken[node] = along <= 0
            period[0] = min(period[0], tracing.seconds[node])
            period[1] = max(period[1], tracing.seconds[node])

        if count == 0:
            gap += spacing
            turn = 0.0
        elif len(vertices) > 1:
            gap = 0.0
            shift = median(shifts[:count])
            x -= shift * np.sin(heading)
            y += shift * np.cos(heading)
            correction = median(angles[:count])
            heading += correction
            turn += correction / 2
            last_with_data = len(vertices) - 1
            vertices[-1] = (x, y, heading)
        x += spacing * np.cos(heading + turn / 2)
        y += spacing * np.sin(heading + turn / 2)
        heading += turn
        vertices.append((x, y, heading))
    return vertices[: last_with_data + 3]
