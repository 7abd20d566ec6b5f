"""`firnline read`: say what was understood of the files, and optionally save it."""

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from firnline import io
from firnline.api.floating import with_tides_corrected
from firnline.api.loading import Loaded, load_points, selection_from, table_options
from firnline.api.wording import described_source, listed
from firnline.errors import InputError
from firnline.io.options import TABLE_OPTIONS
from firnline.io.store import find_store
from firnline.io.store_building import build_store
from firnline.report.assignments import parse_assignments
from firnline.report.catalogue import nearest
from firnline.run.study import check_common_parameters
from firnline.selection import Selection

_PARAMETERS = (
    *TABLE_OPTIONS,
    "crs",
    "region",
    "start",
    "end",
    "min_elevation",
    "max_elevation",
    "tile_size",
    "floating",
)
_OUTPUT_SUFFIXES = (".parquet", ".csv", ".store")
_ROWS_SHOWN = 3


def read(paths: list[str], output: Path | None, assignments: list[str]) -> None:
    """Read points or a series by the same path as the notebooks do."""
    parameters = _parameters_from(assignments)
    if output is not None and output.suffix.lower() not in _OUTPUT_SUFFIXES:
        raise InputError(f"{output}: the name after -o must end in .parquet, .csv or .store")
    store = find_store(paths)
    files = [store.folder] if store else io.find_files(paths)
    if output is not None:
        _require_apart(output, files)

    if output is not None and output.suffix.lower() == ".store":
        if store:
            raise InputError(f"{store.folder} is a store already; a part of it can be saved as .parquet or .csv")
        _save_as_store(files, output, parameters)
    elif not store and io.identify(files, **table_options(parameters)) == "series":
        series = _read_series(files, parameters)
        _show_and_save(series, output)
    else:
        loaded = load_points(parameters | {"inputs": files})
        _print_account(loaded)
        print(f"{described_source(loaded.points.source)}.")
        if output is not None or not store:  # a store may not fit in memory, so it is not read just to be shown
            _show_and_save(loaded.points.whole(), output)


def _parameters_from(assignments: list[str]) -> dict[str, Any]:
    values = parse_assignments(assignments)
    for name in values:
        if name not in _PARAMETERS:
            raise InputError(f"read has no parameter {name!r}{nearest(name, _PARAMETERS)}")
    return check_common_parameters(values)


def _require_apart(output: Path, inputs: list[Path]) -> None:
    """Refuse an output that is an input, holds one, or lies within one."""
    output = output.resolve()
    for path in map(Path.resolve, inputs):
        if path.is_relative_to(output) or output.is_relative_to(path):
            raise InputError(f"{path} is an input; save under another name")


def _read_series(files: list[Path], parameters: dict[str, Any]) -> pd.DataFrame:
    reading = io.read_series(files, **table_options(parameters))
    period = Selection(start=parameters.get("start"), end=parameters.get("end"))
    series = reading.table[period.in_period(reading.table["time"])]
    if series.empty:
        raise InputError("no epoch of the series lies between start and end")

    dropped = Counter(reading.dropped)
    dropped["outside the dates"] += len(reading.table) - len(series)
    _print_account(replace(reading, dropped=dropped))
    first = series["time"].min()
    last = series["time"].max()
    print(f"A series of {len(series):,} epochs, from {first:%Y-%m-%d} to {last:%Y-%m-%d}.")
    return series


def _save_as_store(files: list[Path], output: Path, parameters: dict[str, Any]) -> None:
    readings = io.read_each(files, crs=parameters.get("crs"), **table_options(parameters))
    with tqdm(readings, desc="Files", total=len(files), leave=False, disable=None) as with_progress:
        corrected = with_tides_corrected(with_progress, parameters.get("floating"))
        reading = build_store(corrected, output, partial(selection_from, parameters), parameters.get("tile_size"))
    _print_account(reading)
    store = find_store(output)
    assert store is not None
    print(f"Saved {output}: {described_source(store)}.")


def _print_account(reading: io.Reading | Loaded) -> None:
    file_count = len(reading.files)
    noun = "file" if file_count == 1 else "files"
    print(f"Read {file_count:,} {noun}.")
    for note in reading.notes:
        print(note)
    for warning in reading.warnings:
        print(f"Warning: {warning}")
    dropped = {reason: count for reason, count in reading.dropped.items() if count > 0}
    if dropped:
        print(f"Left out: {listed(dropped)}.")


def _show_and_save(table: pd.DataFrame, output: Path | None) -> None:
    values = table["h"] if "h" in table else table["dh"]
    print(f"Values from {values.min():.2f} to {values.max():.2f}, median {values.median():.2f}.\n")
    print(table.head(_ROWS_SHOWN).to_string(index=False))
    if output is not None:
        io.write_product(table, output)
        print(f"\nSaved {output}")
