"""Building a point store from a stream of files, in bounded memory.

Points are spilled to disk in batches sorted by tile. Each tile is then gathered from the spills and written
once, with its passes numbered across all files and its repeated rows removed.
"""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from firnline.errors import InputError
from firnline.io.folders import move, require_replaceable, scratch_folder
from firnline.io.store import MANIFEST, SCHEMA_FILE, STORE_VERSION, TILE_FOLDER, Tile, tile_path
from firnline.io.tables.rows import with_whole_marks, without_repeats
from firnline.passes import LONGEST_GAP
from firnline.points import bounds_of, checked_points, crs_of

_BATCH = 2_000_000
"""Points held in memory before a spill."""

# Unless a tile_size is given, tiles are at least this wide (m), and hold at least this many points on average.
_SMALLEST_TILE = 50_000.0
_FEWEST_IN_TILE = 20_000

_REPETITIVE_COLUMNS = ["track", "mission", "beam", "altitude"]
"""Those that may have few distinct values, and so gain from Parquet's dictionaries."""


def write_store(tables: Iterable[pd.DataFrame], folder: Path, tile_size: float | None, about: dict[str, Any]) -> int:
    """Write point tables of one projection as a store, and return how many repeated rows were left out.

    `about` goes into the manifest as it stands once the tables are used up. An earlier store is replaced only
    when the new one is whole.
    """
    if folder.exists() and not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} exists and is not a store; choose another name")
    folder.parent.mkdir(parents=True, exist_ok=True)

    with scratch_folder(folder.parent) as scratch:
        spills = _Spills(scratch, tile_size or _SMALLEST_TILE)
        for table in tables:
            spills.add(table)
        spills.flush()
        if not spills.passes:
            raise InputError("no points are left to store")
        if tile_size is None:
            spills.coarsen()

        draft = scratch / "new"
        manifest = _write_tiles(spills, draft)
        (draft / MANIFEST).write_text(json.dumps(manifest | about), "utf-8")
        if folder.exists():
            _require_only_store(folder)
            require_replaceable([folder])
            move(folder, scratch / "old")  # to be deleted with the scratch folder
        move(draft, folder)

    stored_count = sum(count for _column, _row, count in manifest["tiles"])
    return spills.point_count - stored_count


def _require_only_store(folder: Path) -> None:
    for path in folder.iterdir():
        if path.name not in (MANIFEST, SCHEMA_FILE, TILE_FOLDER) and not path.name.startswith("."):
            raise InputError(f"{path} is not part of the store, and replacing the store would delete it; move it")


class _Chunk(NamedTuple):
    """The rows of one spill file that lie in one tile."""

    path: Path
    first_row: int
    row_count: int


class _Spills:
    """The points so far. Their `track` is a row of `passes`, which has one for each pass of each file."""

    def __init__(self, scratch: Path, tile_size: float) -> None:
        self.tile_size = tile_size
        self.crs = ""
        self.point_count = 0
        self.passes: list[pd.DataFrame] = []  # a table for each file
        self.schemas: list[pa.Schema] = []  # one for each spill
        self.chunks: dict[Tile, list[_Chunk]] = defaultdict(list)
        self._scratch = scratch
        self._held: list[pd.DataFrame] = []
        self._held_count = 0
        self._pass_count = 0

    def add(self, points: pd.DataFrame) -> None:
        """Take in the points of one file."""
        if points.empty:
            return
        points = checked_points(points)
        if self.crs and crs_of(points) != self.crs:
            raise InputError(f"a store has one projection, but the tables are in {self.crs} and {crs_of(points)}")

        by_pass = points.groupby("track")
        labels = [name for name in ("track", "ascending", "mission", "beam") if name in points]
        passes = by_pass[labels].first()
        passes["start"] = by_pass["time"].min()
        passes["end"] = by_pass["time"].max()
        passes["file"] = len(self.passes)

        self._held.append(points.assign(track=by_pass.ngroup() + self._pass_count))
        self._held_count += len(points)
        self.passes.append(passes)
        self._pass_count += len(passes)
        self.point_count += len(points)
        self.crs = crs_of(points)
        if self._held_count >= _BATCH:
            self.flush()

    def flush(self) -> None:
        """Spill the points in memory to one Arrow file, sorted by tile."""
        if not self._held:
            return
        points = with_whole_marks(pd.concat(self._held, ignore_index=True))
        tile_keys = [(points[axis] // self.tile_size).astype(int) for axis in "xy"]
        rows_by_tile = points.groupby(tile_keys).indices
        order = np.concatenate(list(rows_by_tile.values()))

        # Categories differ from spill to spill, so they are stored as text.
        for name in points.select_dtypes("category"):
            points[name] = points[name].astype("str")
        table = pa.Table.from_pandas(points, preserve_index=False).replace_schema_metadata()
        path = self._scratch / f"{len(self.schemas)}.arrow"
        with pa.OSFile(str(path), "wb") as sink, pa.ipc.new_file(sink, table.schema) as file:
            file.write_table(table.take(order))

        first_row = 0
        for (column, row), rows in rows_by_tile.items():
            self.chunks[int(column), int(row)].append(_Chunk(path, first_row, len(rows)))
            first_row += len(rows)
        self.schemas.append(table.schema)
        self._held = []
        self._held_count = 0

    def coarsen(self) -> None:
        """Merge tiles in squares, so that the average one is worth a file."""
        tiles_to_merge = _FEWEST_IN_TILE * len(self.chunks) / self.point_count
        factor = int(np.ceil(np.sqrt(tiles_to_merge)))
        merged: dict[Tile, list[_Chunk]] = defaultdict(list)
        for (column, row), chunks in self.chunks.items():
            merged[column // factor, row // factor] += chunks
        self.chunks = merged
        self.tile_size *= factor

    def gather(self, tile: Tile, schema: pa.Schema) -> pd.DataFrame:
        """One tile's points from all the spills, with every column of `schema`."""
        parts = [schema.empty_table()]
        for chunk in self.chunks[tile]:
            with pa.memory_map(str(chunk.path)) as source:
                spill = pa.ipc.open_file(source).read_all()
            parts.append(spill.slice(chunk.first_row, chunk.row_count))
        return pa.concat_tables(parts, promote_options="permissive").to_pandas()


def _write_tiles(spills: _Spills, folder: Path) -> dict[str, Any]:
    """Write the store's Parquet files, and return its manifest."""
    passes = pd.concat(spills.passes, ignore_index=True)
    track_of_pass = _joined_tracks(passes)
    schema = pa.unify_schemas(spills.schemas, promote_options="permissive")
    (folder / TILE_FOLDER).mkdir(parents=True)
    pq.write_table(schema.empty_table(), folder / SCHEMA_FILE)

    tile_counts = []
    tile_bounds = []
    checksum = hashlib.sha256()
    for tile in sorted(spills.chunks):
        points = with_whole_marks(without_repeats(spills.gather(tile, schema)))
        points = points.assign(track=track_of_pass[points["track"]])
        points = points.sort_values(["track", "time"])
        table = pa.Table.from_pandas(points, schema, preserve_index=False).replace_schema_metadata()
        path = tile_path(folder, tile)
        pq.write_table(table, path, use_dictionary=_REPETITIVE_COLUMNS)
        checksum.update(path.read_bytes())
        tile_counts.append([*tile, len(points)])
        tile_bounds.append(bounds_of(points))

    lower_left = np.min(tile_bounds, axis=0)[:2]
    upper_right = np.max(tile_bounds, axis=0)[2:]
    return {
        "format_version": STORE_VERSION,
        "crs": spills.crs,
        "tile_size": spills.tile_size,
        "bounds": [*lower_left, *upper_right],
        "start": passes["start"].min().isoformat(),
        "end": passes["end"].max().isoformat(),
        "passes": len(set(track_of_pass)),
        "sha256": checksum.hexdigest(),
        "tiles": tile_counts,
    }


def _joined_tracks(passes: pd.DataFrame) -> np.ndarray:
    """A track id for each row of `passes`. A pass that one file ends and another carries on gets one id."""
    labels = [name for name in ("mission", "beam", "ascending") if name in passes]
    kind = passes.groupby(labels, dropna=False).ngroup()
    ordered = passes.assign(kind=kind).sort_values(["kind", "start"])

    previous = ordered.shift()
    latest_earlier_end = ordered.groupby("kind")["end"].cummax().shift()
    follows_soon = ordered["start"] - latest_earlier_end <= pd.Timedelta(seconds=LONGEST_GAP)
    same_kind = ordered["kind"] == previous["kind"]
    other_file = ordered["file"] != previous["file"]
    first_parts = ordered[~(follows_soon & same_kind & other_file)]

    # The files' own ids are kept if they tell the passes apart. Otherwise the passes are numbered in order of time.
    ids = first_parts["track"]
    if not ids.is_unique:
        ids = first_parts["start"].rank(method="first") - 1
    return ids.reindex(ordered.index).ffill().sort_index().to_numpy(np.int64)
