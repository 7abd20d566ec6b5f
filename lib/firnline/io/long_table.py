"""A table that may be too long for memory: its rows arrive tile by tile, wait on disk, and leave sorted, in batches."""

import math
import pickle
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from firnline.errors import InputError

ROWS_IN_MEMORY = 1_000_000
_CHUNKS_A_SPILL = 100


class _Chunk(NamedTuple):
    """Some rows on disk, and the range of their keys."""

    position: int
    least: int
    greatest: int


class _Spills:
    """Rows in a temporary file. It has no name, so it goes even if the process is killed."""

    def __init__(self, key: str) -> None:
        self.rows_of_key = pd.Series(dtype=int)
        self._key = key
        self._chunks: list[_Chunk] = []
        self._lock = threading.Lock()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, rows: pd.DataFrame) -> None:
        self.rows_of_key = self.rows_of_key.add(rows[self._key].value_counts(), fill_value=0).sort_index()
        order = np.argsort(rows[self._key].to_numpy(), kind="stable")
        for part in np.array_split(order, min(_CHUNKS_A_SPILL, len(rows))):
            chunk = rows.iloc[part]
            least, greatest = chunk[self._key].iloc[[0, -1]]
            self._chunks.append(_Chunk(self._file.tell(), least, greatest))
            pickle.dump(chunk, self._file)
        self._file.flush()

    def between(self, least: int, greatest: int) -> Iterator[pd.DataFrame]:
        """The rows whose keys lie in this range."""
        for chunk in self._chunks:
            if chunk.least <= greatest and chunk.greatest >= least:
                with self._lock:
                    self._file.seek(chunk.position)
                    rows = pickle.load(self._file)
                yield rows[rows[self._key].between(least, greatest)]


@dataclass(frozen=True, eq=False)
class LongTable:
    """Rows sorted by the columns of `order`. The first is the key: whole numbers, such as tracks, that stay together.

    >>> tiles = [pd.DataFrame({"track": [7, 3]}), pd.DataFrame({"track": [5]})]
    >>> LongTable.of(tiles, order=["track"]).whole()["track"].tolist()
    [3, 5, 7]
    """

    order: list[str]
    held: pd.DataFrame  # all the rows; or none, if they are spilled, but with the types that suit them all
    spills: _Spills | None = None
    steps: tuple[Callable[[pd.DataFrame], pd.DataFrame], ...] = ()
    attrs: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, parts: Iterable[pd.DataFrame], order: list[str]) -> Self:
        """The rows of all `parts`, of which there is at least one. They are taken one at a time."""
        waiting: list[pd.DataFrame] = []
        spills = None
        for part in parts:
            waiting.append(part)
            if sum(map(len, waiting)) > ROWS_IN_MEMORY:
                spills, no_rows = _spill(pd.concat(waiting), spills, order[0])
                waiting = [no_rows]
        rows = pd.concat(waiting)
        if spills is None:
            return cls(order, rows.sort_values(order, ignore_index=True), attrs=rows.attrs)
        spills, no_rows = _spill(rows, spills, order[0])
        return cls(order, no_rows, spills, attrs=rows.attrs)

    def __len__(self) -> int:
        return len(self.held) if self.spills is None else int(self.spills.rows_of_key.sum())

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle or a deep copy holds the rows themselves."""
        return type(self), (self.order, self.whole(), None, (), self.attrs)

    def then(self, step: Callable[[pd.DataFrame], pd.DataFrame]) -> Self:
        """The same with `step` applied to each batch. It keeps the rows, in their order."""
        return replace(self, steps=(*self.steps, step))

    def batches(self) -> Iterator[pd.DataFrame]:
        """At least one, each of about `ROWS_IN_MEMORY` rows at most."""
        for batch in self._sorted_batches():
            for step in self.steps:
                batch = step(batch)
            batch.attrs = self.attrs
            yield batch

    def whole(self) -> pd.DataFrame:
        return pd.concat(self.batches(), ignore_index=True)

    def thinned(self) -> pd.DataFrame:
        """Every n-th row, so that they fit in memory: all of them, if they are few."""
        stride = math.ceil(max(len(self), 1) / ROWS_IN_MEMORY)
        kept = []
        rows_before = 0
        for batch in self.batches():
            kept.append(batch.iloc[-rows_before % stride :: stride].copy())
            rows_before += len(batch)
        return pd.concat(kept, ignore_index=True)

    def _sorted_batches(self) -> Iterator[pd.DataFrame]:
        if self.spills is None:
            yield self.held.copy(deep=False)
            return
        rows_of_key = self.spills.rows_of_key
        for _, counts in rows_of_key.groupby(rows_of_key.cumsum() // ROWS_IN_MEMORY):
            rows = pd.concat([self.held, *self.spills.between(counts.index[0], counts.index[-1])])
            yield rows.sort_values(self.order, ignore_index=True)


def _spill(rows: pd.DataFrame, spills: _Spills | None, key: str) -> tuple[_Spills, pd.DataFrame]:
    """The spills with these rows too, and an empty table like them."""
    try:
        spills = spills or _Spills(key)
        if len(rows):
            spills.add(rows)
    except OSError as error:
        raise InputError(
            f"{tempfile.gettempdir()}: a long table cannot wait there ({error.strerror or error}); "
            "set TMPDIR to a folder with more room"
        ) from None
    return spills, rows.iloc[:0].copy()
