"""Building a point store from a stream of files, in bounded memory.

Points are spilled to disk in batches sorted by tile. Each tile is then gathered from the spills and written
once, with its passes numbered across all files and its repeated rows removed.
"""

import hashlib
import json
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from firnline.errors import InputError
from firnline.io.store import MANIFEST, STORE_VERSION, tile_path
from firnline.io.tables.rows import without_repeats
from firnline.passes import LONGEST_GAP
from firnline.points import bounds_of, crs_of

_BATCH = 2_000_000  # points held before a spill
_SMALLEST_TILE, _FEWEST_IN_TILE = 50_000.0, 20_000  # metres, and points on average, unless a tile_size is given
_Tile = tuple[int, int]


def write_store(tables: Iterable[pd.DataFrame], folder: Path, tile_size: float | None, about: dict[str, Any]) -> int:
    """Write point tables of one projection as a store, and return how many repeated rows were left out.

    `about` goes into the manifest as it stands once the tables are used up. An earlier store is replaced only
    when the new one is whole.
    """
    if folder.exists() and not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} exists and is not a store; choose another name")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{folder.name}-", dir=folder.parent) as scratch:
        spills = _Spills(Path(scratch), tile_size or _SMALLEST_TILE)
        for table in tables:
            spills.add(table)
        spills.flush()
        if not spills.passes:
            raise InputError("no points are left to store")
        if tile_size is None:
            spills.coarsen()
        manifest = _write_tiles(spills, Path(scratch) / "new")
        (Path(scratch) / "new" / MANIFEST).write_text(json.dumps(manifest | about), "utf-8")
        if folder.exists():
            _require_only_store(folder)
            folder.rename(Path(scratch) / "old")
        (Path(scratch) / "new").rename(folder)
    return spills.count - sum(count for *_, count in manifest["tiles"])


def _require_only_store(folder: Path) -> None:
    for path in folder.iterdir():
        if path.name not in (MANIFEST, "schema.parquet", "tiles") and not path.name.startswith("."):
            raise InputError(f"{path} is not part of the store, and replacing the store would delete it; move it")


class _Spills:
    """The points so far. Their `track` is a row of `passes`, which has one for each pass of each file."""

    def __init__(self, scratch: Path, tile_size: float) -> None:
        self.scratch, self.tile_size, self.count, self.crs = scratch, tile_size, 0, ""
        self.passes: list[pd.DataFrame] = []
        self.schemas: list[pa.Schema] = []
        self.runs: dict[_Tile, list[tuple[Path, int, int]]] = defaultdict(list)  # file, first row, rows
        self._held: list[pd.DataFrame] = []
        self._spilled = self._pass_count = 0

    def add(self, points: pd.DataFrame) -> None:
        if points.empty:
            return
        keys = [name for name in ("track", "ascending", "mission", "beam") if name in points]
        by_pass = points.groupby("track")
        passes = by_pass[keys].first().assign(start=by_pass["time"].min(), end=by_pass["time"].max())
        self._held.append(points.assign(track=by_pass.ngroup() + self._pass_count))
        self.passes.append(passes.assign(file=len(self.passes)))
        self.crs, self.count, self._pass_count = (
            crs_of(points),
            self.count + len(points),
            self._pass_count + len(passes),
        )
        if self.count - self._spilled >= _BATCH:
            self.flush()

    def flush(self) -> None:
        if not self._held:
            return
        points, path = pd.concat(self._held, ignore_index=True), self.scratch / f"{len(self.schemas)}.arrow"
        groups = points.groupby([(points[name] // self.tile_size).astype(int) for name in "xy"]).indices
        points = points.astype(dict.fromkeys(points.select_dtypes("category"), "str"))
        table = pa.Table.from_pandas(points, preserve_index=False).replace_schema_metadata()
        with pa.ipc.new_file(path, table.schema) as file:
            file.write_table(table.take(np.concatenate(list(groups.values()))))
        first = 0
        for (column, row), rows in groups.items():
            self.runs[int(column), int(row)].append((path, first, len(rows)))
            first += len(rows)
        self.schemas.append(table.schema)
        self._held, self._spilled = [], self.count

    def coarsen(self) -> None:
        """Merge tiles in squares, so that the average one is worth a file."""
        factor, fine = int(np.ceil(np.sqrt(_FEWEST_IN_TILE * len(self.runs) / self.count))), self.runs
        self.tile_size, self.runs = factor * self.tile_size, defaultdict(list)
        for (column, row), runs in fine.items():
            self.runs[column // factor, row // factor] += runs

    def gather(self, tile: _Tile, schema: pa.Schema) -> pd.DataFrame:
        parts = [pa.ipc.open_file(pa.memory_map(str(path))).read_all().slice(*run) for path, *run in self.runs[tile]]
        return pa.concat_tables([schema.empty_table(), *parts], promote_options="permissive").to_pandas()


def _write_tiles(spills: _Spills, folder: Path) -> dict[str, Any]:
    (folder / "tiles").mkdir(parents=True)
    passes = pd.concat(spills.passes, ignore_index=True)
    schema, track = pa.unify_schemas(spills.schemas, promote_options="permissive"), _joined_tracks(passes)
    pq.write_table(schema.empty_table(), folder / "schema.parquet")
    tiles, boxes, checksum = [], [], hashlib.sha256()
    for tile in sorted(spills.runs):
        points = without_repeats(spills.gather(tile, schema))
        points = points.assign(track=track[points["track"]]).sort_values(["track", "time"])
        table = pa.Table.from_pandas(points, schema, preserve_index=False).replace_schema_metadata()
        pq.write_table(table, tile_path(folder, tile), use_dictionary=["track", "mission", "beam", "altitude"])
        checksum.update(tile_path(folder, tile).read_bytes())
        tiles.append([*tile, len(points)])
        boxes.append(bounds_of(points))
    return {
        "format_version": STORE_VERSION,
        "crs": spills.crs,
        "tile_size": spills.tile_size,
        "bounds": [*np.min(boxes, 0)[:2], *np.max(boxes, 0)[2:]],
        "start": passes["start"].min().isoformat(),
        "end": passes["end"].max().isoformat(),
        "passes": len(set(track)),
        "sha256": checksum.hexdigest(),
        "tiles": tiles,
    }


def _joined_tracks(passes: pd.DataFrame) -> np.ndarray:
    """A track id for each row of `passes`. A pass that one file ends and another carries on gets one id."""
    keys = [name for name in ("mission", "beam", "ascending") if name in passes]
    ordered = passes.assign(kind=passes.groupby(keys, dropna=False).ngroup()).sort_values(["kind", "start"])
    before = ordered.assign(end=ordered.groupby("kind")["end"].cummax()).shift()
    soon = ordered["start"] - before["end"] <= pd.Timedelta(seconds=LONGEST_GAP)
    first = ~(soon & (ordered["kind"] == before["kind"]) & (ordered["file"] != before["file"]))
    ids = ordered["track"][first]
    ids = ids if ids.is_unique else ordered["start"][first].rank(method="first") - 1
    return ids.reindex(ordered.index).ffill().sort_index().to_numpy(np.int64)
