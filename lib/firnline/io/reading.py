"""Point tables and series from files, with an account of what was understood and what was left out.

Every format takes one path: raw table (`tables`), roles of its columns (`columns`), values (`convert`), usable
rows (`rows`).
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from firnline.errors import InputError
from firnline.io.files import Inputs, find_files
from firnline.io.raw import Columns, Options, Raw, Unreadable, blaming
from firnline.io.tables.columns import POINTS, SERIES, assign_roles, is_series, known_roles
from firnline.io.tables.containers import HoldsEchoes, HoldsImage, raw_tables
from firnline.io.tables.convert import Converter
from firnline.io.tables.rows import clean_points, complete_rows, join, without_repeats

Kind = Literal["points", "series", "echoes", "image"]


@dataclass(frozen=True)
class Reading:
    """A table, the files that it came from, the rows dropped by reason, what was understood, and what was amiss.

    `units` are those of the heights or the change: "m", but for a series of mass ("Gt") or volume ("km³").
    """

    table: pd.DataFrame
    files: list[Path]
    dropped: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    units: str = "m"


def read_points(
    inputs: Inputs,
    *,
    columns: Columns = None,
    crs: str | int | None = None,
    time_units: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Reading:
    """The point table of a file, a folder, a glob or a list of them: tables and mission products alike.

    Each option is needed only where the files leave it open:

    - `columns`: a list of names for the leading columns, or a mapping such as `{"h": "elev"}`
    - `crs`: the projection of x and y, in the files and in the result
    - `time_units`: of numeric times, such as "seconds since 2000-01-01"
    - `date_order`: "dmy", "mdy" or "ymd"
    - `decimal`: "." or ","
    - `encoding`: of text that is not Unicode, such as "cp1251"
    """
    from firnline.points import make_points  # brings in numba, which nothing else here needs

    options = Options(columns, crs, time_units, date_order, decimal, encoding)
    reading = _merged(list(_each(inputs, options, _points)))
    points = make_points(reading.table, reading.table.attrs.get("crs"))
    points.attrs = reading.table.attrs | points.attrs
    return replace(reading, table=points, warnings=reading.warnings + _doubts_about_passes(points))


def read_each(inputs: Inputs, **options: Any) -> Iterator[Reading]:
    """`read_points` a file at a time, for records that outgrow memory. A long Parquet file comes in parts.

    Each table is what `make_points` takes, and repeated rows are still in it. A file that is skipped gives an
    empty table and a warning.
    """
    return _each(inputs, Options(**options), _points)


def read_series(
    inputs: Inputs,
    *,
    columns: Columns = None,
    time_units: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Reading:
    """A table of time, dh and, if the file has it, dh_error, in order of time. The options are `read_points`'s."""
    options = Options(columns, None, time_units, date_order, decimal, encoding)
    reading = _merged(list(_each(inputs, options, _series)))
    if shared := int(reading.table["time"].duplicated().sum()):
        reading.warnings.append(f"{shared:,} row(s) have the time of another row, but a different value")
    return replace(reading, table=reading.table.sort_values("time", kind="stable", ignore_index=True))


def identify(files: Inputs, **options: Any) -> Kind:
    """What the files hold, from their first rows. Of several kinds: points, else echoes, a series, an image."""
    settings, paths = Options(**options), find_files(files)
    kinds, failures = set(), []
    for path in paths:
        try:
            with blaming(path):
                kinds.add(_kind(path, settings))
        except Unreadable as error:
            failures.append(error)
        if "points" in kinds:
            break
    order: list[Kind] = ["points", "echoes", "series", "image"]
    if not kinds:
        raise _none_read(failures)
    return min(kinds, key=order.index)


def _kind(path: Path, options: Options) -> Kind:
    try:
        raw = next(raw_tables(path, options, peek=True))
    except HoldsEchoes:
        return "echoes"
    except HoldsImage:
        return "image"
    if raw.ready:
        return "points"
    series = is_series(raw, options.columns)
    assign_roles(raw, options.columns, SERIES if series else POINTS)
    return "series" if series else "points"


def account(readings: Iterable[Reading]) -> tuple[list[Path], dict[str, int], list[str], list[str]]:
    """The files, dropped rows, notes and warnings of several readings. A note on only some files says how many."""
    files: dict[Path, None] = {}
    dropped: Counter[str] = Counter()
    noted, warnings = defaultdict(set), []
    for reading in readings:
        files |= dict.fromkeys(reading.files)
        dropped.update(reading.dropped)
        warnings += reading.warnings
        for note in reading.notes:
            noted[note].update(reading.files)
    notes = [
        note + (f" ({len(on)} of {len(files)} files)" if len(on) < len(files) else "") for note, on in noted.items()
    ]
    return list(files), dict(dropped), notes, list(dict.fromkeys(warnings))


def _each(inputs: Inputs, options: Options, read: Callable[[Raw, Options], pd.DataFrame]) -> Iterator[Reading]:
    """A reading of each file. It is an error if none has a usable row, or if their heights cannot be compared."""
    bases: dict[str, Path] = {}
    failures, dropped, rows = [], Counter[str](), 0
    for path in (paths := find_files(inputs)):
        parts = 0
        try:
            with blaming(path):
                for raw in raw_tables(path, options):
                    table = read(raw, options)
                    table.attrs |= {"source": "simulated"} if raw.simulated else {}
                    bases.setdefault(raw.datum if raw.unit == "m" else raw.unit, path)
                    _require_one_basis(bases)
                    rows, parts, dropped = rows + len(table), parts + 1, dropped + raw.dropped
                    warnings = [f"{path.name}: {warning}" for warning in raw.warnings]
                    yield Reading(table, [path], dict(+raw.dropped), raw.notes, warnings, raw.unit)
        except Unreadable as error:
            if parts:  # some of its rows are already handed on, so it can no longer be skipped
                raise
            failures.append(error)
            yield Reading(pd.DataFrame(), [], warnings=[f"Skipped {error}"])
    if len(failures) == len(paths):
        raise _none_read(failures)
    if not rows:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in dropped.items()) or "it has none"
        raise InputError(f"{paths[0] if len(paths) == 1 else 'the input'}: no row can be used ({reasons})")


def _none_read(failures: list[Unreadable]) -> InputError:
    if len(failures) == 1:
        return failures[0]
    causes = Counter(str(error).partition(": ")[2] for error in failures)
    usual = max(failures, key=lambda error: causes[str(error).partition(": ")[2]])
    return InputError(f"none of the {len(failures)} files can be read; {usual}")


def _require_one_basis(bases: dict[str, Path]) -> None:
    if len(bases) > 1:
        (first, path), (second, _) = bases.items()
        raise InputError(
            f"its values refer to {second} and those of {path.name} to {first}; convert them to one vertical datum "
            "and unit, or read them apart"
        )


def _points(raw: Raw, options: Options) -> pd.DataFrame:
    if raw.ready:
        return clean_points(raw.table, raw, options.crs)
    converter = _converter(raw, options, POINTS)
    raw.datum = converter.datum()
    if raw.datum != Raw.datum:
        raw.warnings.append(f"its heights are above {raw.datum}, not WGS84, and are used as they stand")
    return clean_points(converter.table(), raw, options.crs)


def _series(raw: Raw, options: Options) -> pd.DataFrame:
    if raw.ready or (raw.has_header and not is_series(raw, options.columns) and {"h"} <= known_roles(list(raw.table))):
        raise Unreadable("it holds points, not a series; monthly_series makes a series of them")
    converter = _converter(raw, options, SERIES)
    raw.unit = converter.series_units()
    return complete_rows(converter.table(), raw, {"value": ["dh"], "time": ["time"]})


def _converter(raw: Raw, options: Options, roles: dict[str, str]) -> Converter:
    labels = assign_roles(raw, options.columns, roles)
    named = (
        role if label == role else f"{role} from {label!r}" if raw.has_header else f"{role} from column {label}"
        for role, label in labels.items()
    )
    raw.notes.append(f"Columns: {', '.join(named)}.")
    return Converter(raw, labels, options)


def _merged(readings: list[Reading]) -> Reading:
    filled = [reading for reading in readings if len(reading.table)]
    joined = join([reading.table for reading in filled])
    table = without_repeats(joined)
    files, dropped, notes, warnings = account(readings)
    repeats = {"repeated": len(joined) - len(table)} if len(table) < len(joined) else {}
    return Reading(table, files, dropped | repeats, notes, warnings, filled[0].units)


def _doubts_about_passes(points: pd.DataFrame) -> list[str]:
    """A warning if most steps along a pass are faster than any satellite, or take no time."""
    steps = points[["track", "time", "x", "y"]].head(100_000).diff().query("track == 0")
    too_fast = np.hypot(steps["x"], steps["y"]) > 100_000 * steps["time"].dt.total_seconds()
    if len(steps) < 10 or too_fast.mean() <= 0.5:
        return []
    return [
        "Most points share their time with a distant one, so passes may be split or ordered wrongly. If the table "
        "holds several beams, name a beam or track column; if its times are rounded, save them in full."
    ]
