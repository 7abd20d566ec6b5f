"""From a user's files to a point store, one file at a time."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from firnline.errors import InputError
from firnline.io.reading import Reading, account
from firnline.io.store_writer import write_store
from firnline.points import crs_of, make_points
from firnline.selection import Selection

_SMALLEST_TILE_SIZE = 1000.0
"""Metres. A smaller number was most likely meant as kilometres."""


def build_store(
    readings: Iterable[Reading], folder: Path, selection_in: Callable[[str], Selection], tile_size: float | None = None
) -> Reading:
    """Store the selected points of each reading, and return the account of them all, with an empty table.

    `selection_in` makes the selection for a projection, which is known only once the first points are read.
    """
    if tile_size is not None and tile_size < _SMALLEST_TILE_SIZE:
        raise InputError(
            f"tile_size is in metres, and must be at least {_SMALLEST_TILE_SIZE:g} for a store, not {tile_size:g}"
        )
    stream = _PointStream(readings, selection_in)
    repeated = write_store(stream, folder, tile_size, stream.about)

    files, unusable, notes, warnings = account(stream.accounts)
    dropped = Counter(unusable) + stream.unselected + Counter(repeated=repeated)
    return Reading(pd.DataFrame(), files, dict(dropped), notes, warnings)


class _PointStream:
    """The selected points of each reading in turn. What is known of the files is kept as they go by."""

    def __init__(self, readings: Iterable[Reading], selection_in: Callable[[str], Selection]) -> None:
        self._readings = readings
        self._selection_in = selection_in
        self.accounts: list[Reading] = []  # without their tables
        self.unselected: Counter[str] = Counter()
        self.about: dict[str, Any] = {}  # for the store's manifest

    def __iter__(self) -> Iterator[pd.DataFrame]:
        crs = None
        selection = Selection()
        for reading in self._readings:
            self.accounts.append(replace(reading, table=pd.DataFrame()))
            rows = reading.table
            if rows.empty:
                continue
            if rows.attrs.get("source") == "simulated":
                self.about["source"] = "simulated"

            points = make_points(rows, rows.attrs.get("crs"))
            if crs is None:
                crs = crs_of(points)
                selection = self._selection_in(crs)
            if crs_of(points) != crs:
                raise InputError(f"{reading.files[0]} falls in {crs_of(points)}, earlier files in {crs}; set crs")

            selected, unselected = selection.apply(points)
            self.unselected.update(unselected)
            yield selected

        _files, _dropped, _notes, warnings = account(self.accounts)
        self.about["warnings"] = warnings
