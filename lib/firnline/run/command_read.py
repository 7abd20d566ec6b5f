"""`firnline read`: say what was understood of the files, and optionally save it."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from firnline import io
from firnline.api.loading import (
    Loaded,
    described_source,
    listed,
    load_points,
    selection_from,
    table_options,
)
from firnline.errors import InputError
from firnline.io.reading import account
from firnline.io.store import find_store
from firnline.io.store_writer import write_store
from firnline.points import crs_of, make_points
from firnline.report.catalogue import find_notebook, nearest
from firnline.run.study import TABLE_OPTIONS, make_step, parse_assignments
from firnline.selection import Selection

_PARAMETERS = (*TABLE_OPTIONS, "crs", "region", "start", "end", "min_elevation", "max_elevation", "tile_size")


def read(paths: list[str], output: Path | None, assignments: list[str]) -> None:
    """Read points or a series by the same path as the notebooks do."""
    parameters = _checked(parse_assignments(assignments))
    if output is not None and output.suffix.lower() not in (".parquet", ".csv", ".store"):
        raise InputError(f"{output}: the name after -o must end in .parquet, .csv or .store")
    store = find_store(paths)
    files = [store.folder] if store else io.find_files(paths)
    if output is not None:
        _require_apart(output.resolve(), files)
    if output is not None and output.suffix.lower() == ".store":
        if store:
            raise InputError(f"{store.folder} is a store already; a part of it can be saved as .parquet or .csv")
        _build_store(files, output, parameters)
    elif not store and io.identify(files, **table_options(parameters)) == "series":
        _show_and_save(_read_series(files, parameters), output)
    else:
        loaded = load_points(parameters | {"inputs": files})
        _tell(loaded, {})
        print(f"{described_source(loaded.points.source)}.")
        if output is not None or not store:
            _show_and_save(loaded.points.whole(), output)


def _require_apart(output: Path, inputs: list[Path]) -> None:
    for path in map(Path.resolve, inputs):
        if path.is_relative_to(output) or output.is_relative_to(path):
            raise InputError(f"{path} is an input; save under another name")


def _checked(values: dict[str, Any]) -> dict[str, Any]:
    for name in values:
        if name not in _PARAMETERS:
            raise InputError(f"read has no parameter {name!r}{nearest(name, _PARAMETERS)}")
    return make_step(find_notebook("crossovers"), values).parameters


def _read_series(files: list[Path], parameters: dict[str, Any]) -> pd.DataFrame:
    reading = io.read_series(files, **table_options(parameters))
    series = reading.table[Selection(None, *map(parameters.get, ("start", "end"))).in_period(reading.table["time"])]
    if series.empty:
        raise InputError("no epoch of the series lies between start and end")
    _tell(reading, {"outside the dates": len(reading.table) - len(series)})
    print(
        f"A series of {len(series):,} epochs, from {series['time'].min():%Y-%m-%d} to {series['time'].max():%Y-%m-%d}."
    )
    return series


def _build_store(files: list[Path], output: Path, parameters: dict[str, Any]) -> None:
    if (tile_size := parameters.get("tile_size")) is not None and tile_size < 1000:
        raise InputError(f"tile_size is in metres, and must be at least 1000 for a store, not {tile_size:g}")
    readings: list[io.Reading] = []
    dropped: Counter[str] = Counter()
    about: dict[str, Any] = {}

    def tables() -> Iterator[pd.DataFrame]:
        crs, selection = "", Selection()
        each = io.read_each(files, crs=parameters.get("crs"), **table_options(parameters))
        for reading in tqdm(each, "Files", len(files), leave=False, disable=None):
            readings.append(replace(reading, table=pd.DataFrame()))
            if len(rows := reading.table):
                points = make_points(rows, rows.attrs.get("crs"))
                if not crs:
                    crs, selection = crs_of(points), selection_from(parameters, crs_of(points))
                if crs_of(points) != crs:
                    raise InputError(f"{reading.files[0]} falls in {crs_of(points)}, earlier files in {crs}; set crs")
                points, counts = selection.apply(points)
                dropped.update(counts)
                about.update({"source": "simulated"} if rows.attrs.get("source") == "simulated" else {})
                yield points
        about["warnings"] = account(readings)[3]

    dropped["repeated"] += write_store(tables(), output, tile_size, about)
    _tell(io.Reading(pd.DataFrame(), *account(readings)), dropped)
    print(f"Saved {output}: {described_source(find_store(output))}.")  # type: ignore[arg-type]


def _tell(reading: io.Reading | Loaded, dropped: Mapping[str, int]) -> None:
    print(f"Read {len(reading.files):,} file{'s' * (len(reading.files) != 1)}.", *reading.notes, sep="\n")
    for warning in reading.warnings:
        print(f"Warning: {warning}")
    if counts := Counter(reading.dropped) + Counter(dropped):
        print(f"Left out: {listed(counts)}.")


def _show_and_save(table: pd.DataFrame, output: Path | None) -> None:
    low, median, high = table["h" if "h" in table else "dh"].quantile([0, 0.5, 1])
    print(f"Values from {low:.2f} to {high:.2f}, median {median:.2f}.\n\n{table.head(3).to_string(index=False)}")
    if output is not None:
        io.write_product(table, output)
        print(f"\nSaved {output}")
