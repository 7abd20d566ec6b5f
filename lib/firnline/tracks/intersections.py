"""Where the segments of ascending passes cross those of descending ones.

Each step between two measurements is a segment, named by the row of its first point. Segments are cut into
pieces no longer than a common length, so two that cross have pieces whose middles lie within that length,
and the neighbour index finds them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from firnline.kernels import in_threads, kernel
from firnline.numerics.neighbours import Index, build_index, rows_near, run_near

_PIECE_LENGTH = 1.25
"""In mean segment lengths. Most segments then stay whole, and a few long ones do not widen every search."""

_SHORTEST_REACH = 1e-6  # m
_ROUNDING_MARGIN = 1 + 1e-6
_PIECES_PER_THREAD = 5000  # at least


class Places(NamedTuple):
    """Places on segments: each lies the share `weight` of the way from the point in `row` to the next."""

    row: np.ndarray
    weight: np.ndarray

    def interpolate(self, values: np.ndarray) -> np.ndarray:
        """A column of the points, of numbers or times, at these places."""
        at_start = values[self.row]
        at_end = values[1:][self.row]
        return at_start + self.weight * (at_end - at_start)


class Intersections(NamedTuple):
    """Crossings, in their order along the ascending passes."""

    ascending: Places
    descending: Places
    angle: np.ndarray  # degrees, from 0 to 90


class _Pieces(NamedTuple):
    """Equal parts of segments."""

    row: np.ndarray  # the segment
    part: np.ndarray  # which of its parts this is, from 0
    parts: np.ndarray  # how many it has
    x: np.ndarray  # of the piece's middle
    y: np.ndarray


class _Segment(NamedTuple):
    start_x: float
    start_y: float
    end_x: float
    end_y: float


def find_intersections(
    x: np.ndarray, y: np.ndarray, track: np.ndarray, ascending: np.ndarray, max_length: float, min_angle: float
) -> Intersections:
    """The crossings, at `min_angle` degrees or more, of segments up to `max_length` metres long.

    The points are sorted by track and time.
    """
    length = np.sqrt(np.diff(x) ** 2 + np.diff(y) ** 2)
    same_track = track[1:] == track[:-1]
    segments = np.flatnonzero(same_track & (length > 0) & (length <= max_length))
    ends_chain = np.zeros(len(x), bool)
    ends_chain[segments] = ~_is_continued(segments, x, y, track)

    piece_length = _PIECE_LENGTH * float(np.mean(length[segments])) if len(segments) else 1.0
    ascends = ascending[segments]
    up = _cut(x, y, segments[ascends], length, piece_length)
    down = _cut(x, y, segments[~ascends], length, piece_length)
    reach = max(_longest_piece(up, length), _longest_piece(down, length))

    index = build_index(down.x, down.y, reach)
    down_by_cell = _Pieces._make(column[index.order] for column in down)
    search = partial(_search, x, y, ends_chain, up, down_by_cell, index, reach * _ROUNDING_MARGIN, float(min_angle))
    found = np.concatenate(in_threads(search, len(up.row), min_chunk=_PIECES_PER_THREAD))

    position_along_passes = found[:, 0] + found[:, 1] / 2  # halved, so that a segment's end precedes the next one
    found = found[np.argsort(position_along_passes, kind="stable")]
    return Intersections(
        ascending=Places(row=found[:, 0].astype(int), weight=found[:, 1]),
        descending=Places(row=found[:, 2].astype(int), weight=found[:, 3]),
        angle=found[:, 4],
    )


def _is_continued(segments: np.ndarray, x: np.ndarray, y: np.ndarray, track: np.ndarray) -> np.ndarray:
    """Whether the next segment starts where each of these ends, on the same pass."""
    end = segments[:-1] + 1
    next_start = segments[1:]
    same_place = (x[end] == x[next_start]) & (y[end] == y[next_start])
    continued = np.zeros(len(segments), bool)
    continued[:-1] = same_place & (track[end] == track[next_start])
    return continued


def _cut(x: np.ndarray, y: np.ndarray, segments: np.ndarray, length: np.ndarray, piece_length: float) -> _Pieces:
    """Each segment in as few equal pieces as keep within `piece_length`."""
    counts = np.ceil(length[segments] / piece_length).astype(np.int64)
    first_piece = np.cumsum(counts) - counts
    row = np.repeat(segments, counts)
    parts = np.repeat(counts, counts)
    part = np.arange(len(row)) - np.repeat(first_piece, counts)
    middles = Places(row, (part + 0.5) / parts)
    return _Pieces(row, part, parts, middles.interpolate(x), middles.interpolate(y))


def _longest_piece(pieces: _Pieces, segment_length: np.ndarray) -> float:
    piece_length = segment_length[pieces.row] / pieces.parts
    return float(piece_length.max(initial=_SHORTEST_REACH))


@kernel
def _search(
    x: np.ndarray,
    y: np.ndarray,
    ends_chain: np.ndarray,
    up: _Pieces,
    down: _Pieces,
    index: Index,
    reach: float,
    min_angle: float,
    start: int,
    stop: int,
) -> np.ndarray:
    """Rows of (ascending row, its weight, descending row, its weight, angle) for the pieces `start` to `stop` of `up`.

    The pieces of `down` are in the order of the `index`.
    """
    found = [(0.0, 0.0, 0.0, 0.0, 0.0)][:0]  # an empty list whose type numba can tell
    for up_piece in range(start, stop):
        up_row = up.row[up_piece]
        up_segment = _Segment(x[up_row], y[up_row], x[up_row + 1], y[up_row + 1])
        first_cell_row, stop_cell_row = rows_near(index, up.y[up_piece], reach)
        for cell_row in range(first_cell_row, stop_cell_row):
            first_piece, stop_piece = run_near(index, cell_row, up.x[up_piece], reach)
            for down_piece in range(first_piece, stop_piece):
                down_row = down.row[down_piece]
                down_segment = _Segment(x[down_row], y[down_row], x[down_row + 1], y[down_row + 1])

                # Two segments cross if the ends of each lie on opposite sides of the other.
                up_start, up_end = _sides(up_segment, down_segment)
                down_start, down_end = _sides(down_segment, up_segment)
                if max(up_start * up_end, down_start * down_end) > 0:
                    continue
                if not _owns(up_start, up_end, ends_chain[up_row], up.part[up_piece], up.parts[up_piece]):
                    continue
                if not _owns(down_start, down_end, ends_chain[down_row], down.part[down_piece], down.parts[down_piece]):
                    continue

                angle = _angle_between(up_segment, down_segment)
                if angle >= min_angle:
                    up_weight = up_start / (up_start - up_end)
                    down_weight = down_start / (down_start - down_end)
                    found.append((float(up_row), up_weight, float(down_row), down_weight, angle))
    if not found:
        return np.empty((0, 5))
    return np.array(found)


@kernel
def _sides(segment: _Segment, other: _Segment) -> tuple[float, float]:
    """How far a segment's start and end lie to the left of the other's line, times the other's length.

    A point's side is computed alike for both segments that share it, so rounding cannot lose or double a crossing.
    """
    dx = other.end_x - other.start_x
    dy = other.end_y - other.start_y
    start_side = dx * (segment.start_y - other.start_y) - dy * (segment.start_x - other.start_x)
    end_side = dx * (segment.end_y - other.start_y) - dy * (segment.end_x - other.start_x)
    return start_side, end_side


@kernel
def _owns(start_side: float, end_side: float, ends_chain: bool, part: int, parts: int) -> bool:
    """Whether a crossing lies in this piece. A segment owns its first point, and its second only if none follows."""
    if start_side == end_side:  # parallel
        return False
    if end_side == 0 and not ends_chain:
        return False
    weight = start_side / (start_side - end_side)
    return min(int(weight * parts), parts - 1) == part


@kernel
def _angle_between(segment: _Segment, other: _Segment) -> float:
    """In degrees, from 0 to 90."""
    dx = segment.end_x - segment.start_x
    dy = segment.end_y - segment.start_y
    other_dx = other.end_x - other.start_x
    other_dy = other.end_y - other.start_y
    cross_product = dx * other_dy - dy * other_dx
    dot_product = dx * other_dx + dy * other_dy
    return np.degrees(np.arctan2(abs(cross_product), abs(dot_product)))
