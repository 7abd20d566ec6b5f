"""Reading a point store: a folder of Parquet files, one a square tile, for records too large for memory.

`store.json` holds the format version, the projection, and each tile's count. docs/scale.md has the layout.
"""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from firnline.errors import InputError
from firnline.projection import Bounds, inside

MANIFEST = "store.json"
STORE_VERSION = 1

SCHEMA_FILE = "schema.parquet"
"""A table with the store's columns and no rows."""

TILE_FOLDER = "tiles"

Tile = tuple[int, int]
"""A tile's column and row. Tile (0, 0) starts at x = y = 0."""


@dataclass(frozen=True)
class Store:
    """An open store. It is a `tiles.Source`."""

    folder: Path
    crs: str
    count: int
    bounds: Bounds
    period: tuple[pd.Timestamp, pd.Timestamp]
    tile_size: float  # metres
    tiles: dict[Tile, int]  # the number of points in each
    about: dict[str, Any]  # the whole manifest

    @property
    def peak_density(self) -> float:
        """Points a square metre in the fullest tile."""
        return max(self.tiles.values(), default=0) / self.tile_size**2

    def cropped(self, bounds: Bounds) -> Self:
        """The store without the tiles that lie wholly outside a box."""
        tiles = {tile: self.tiles[tile] for tile in self._tiles_touching(bounds)}
        lower_left = np.maximum(self.bounds[:2], bounds[:2])
        upper_right = np.minimum(self.bounds[2:], bounds[2:])
        upper_right = np.maximum(lower_left, upper_right)  # boxes that do not meet leave an empty one
        return replace(self, tiles=tiles, count=sum(tiles.values()), bounds=(*lower_left, *upper_right))

    def loader(self, bounds: Bounds) -> Callable[[], pd.DataFrame]:
        """A function that reads the points in a box. It is small enough to send to another process."""
        files = [tile_path(self.folder, tile) for tile in self._tiles_touching(bounds)]
        if not files:
            files = [self.folder / SCHEMA_FILE]
        return partial(_read_tiles, files, bounds, self.crs)

    def _tiles_touching(self, bounds: Bounds) -> list[Tile]:
        left, bottom, right, top = (edge // self.tile_size for edge in bounds)
        touching = []
        for column, row in self.tiles:
            if left <= column <= right and bottom <= row <= top:
                touching.append((column, row))
        return touching


def tile_path(folder: Path, tile: Tile) -> Path:
    """The file of one tile of the store in `folder`."""
    column, row = tile
    return folder / TILE_FOLDER / f"x{column}_y{row}.parquet"


def find_store(inputs: Any) -> Store | None:
    """The store that `inputs` names, or None if it names other files."""
    if isinstance(inputs, str | Path):
        inputs = [inputs]
    paths = [Path(os.path.expanduser(path)) for path in inputs or ()]  # noqa: PTH111 (Path's raises on "~$a.xlsx")
    stores = [path for path in paths if (path / MANIFEST).is_file()]
    if not stores:
        return None
    if len(paths) > 1:
        raise InputError(f"{stores[0]} is a store, which must be the only input; build one store from all the files")
    return _open_store(stores[0].resolve())


def _open_store(folder: Path) -> Store:
    try:
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
        version = manifest["format_version"]
        if version <= STORE_VERSION:
            return _from_manifest(folder, manifest)
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{folder / MANIFEST} is damaged; build the store again with `firnline read`") from None
    raise InputError(f"{folder} is a store of version {version}, from a later firnline; upgrade")


def _from_manifest(folder: Path, manifest: dict[str, Any]) -> Store:
    tiles = {(column, row): count for column, row, count in manifest["tiles"]}
    return Store(
        folder=folder,
        crs=manifest["crs"],
        count=sum(tiles.values()),
        bounds=tuple(manifest["bounds"]),
        period=(pd.Timestamp(manifest["start"]), pd.Timestamp(manifest["end"])),
        tile_size=manifest["tile_size"],
        tiles=tiles,
        about=manifest,
    )


def _read_tiles(files: list[Path], bounds: Bounds, crs: str) -> pd.DataFrame:
    """The point table of a box, in order of track and then time."""
    table = pa.concat_tables(_read_tile(path, bounds) for path in files)
    order = np.lexsort((table["time"].to_numpy(), table["track"].to_numpy()))
    points = table.take(order).to_pandas()
    points.attrs = {"crs": crs}
    return points


def _read_tile(path: Path, bounds: Bounds) -> pa.Table:
    try:
        with pq.ParquetFile(path) as file:
            table = file.read(use_threads=False)
    except (OSError, pa.ArrowException):
        raise InputError(f"{path} is missing or damaged; build the store again with `firnline read`") from None
    in_box = inside(table["x"].to_numpy(), table["y"].to_numpy(), bounds)
    return table.filter(in_box)
