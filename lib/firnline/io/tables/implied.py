"""Completing a raw table with what it implies but has no plain column for."""

from firnline.io.options import Columns
from firnline.io.raw import Raw
from firnline.io.tables.geometry import add_unlabelled_positions
from firnline.io.tables.segment_times import add_segment_times
from firnline.io.tables.sources import add_known_units


def add_implied_columns(raw: Raw, columns: Columns) -> None:
    """Positions from a geometry, times from ICESat-2's segments, and the units of a known table's times."""
    add_unlabelled_positions(raw, columns)
    add_segment_times(raw, columns)
    add_known_units(raw, columns)
