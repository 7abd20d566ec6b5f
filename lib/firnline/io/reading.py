"""Point tables and series from files or DataFrames, with an account of what was understood and what was left out.

Every source takes one path through `tables`: its raw table (`containers`, `frames`), the roles of its columns
(`columns`), their values (`convert`), and the usable rows (`rows`).
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from firnline.column_names import POINTS, SERIES, Vocabulary, known_roles
from firnline.errors import InputError
from firnline.io.files import Inputs, find_files
from firnline.io.missions.releases import superseded
from firnline.io.options import Columns, Options
from firnline.io.raw import WGS84, Raw, Unreadable, blaming
from firnline.io.tables.columns import assign_roles, count_places, is_series
from firnline.io.tables.containers import HoldsEchoes, HoldsImage, raw_tables
from firnline.io.tables.convert import Converter
from firnline.io.tables.frames import raw_frame
from firnline.io.tables.quality import screened
from firnline.io.tables.rows import clean_points, complete_rows, in_degrees, join, pole_of, without_repeats
from firnline.io.tables.sources import warn_of_dates, with_source
from firnline.projection import default_crs, occupied_cells, reaches_polar_region

Kind = Literal["points", "series", "echoes", "image"]
_Reader = Callable[[Raw, Options], pd.DataFrame]

_KINDS_BY_PRECEDENCE: tuple[Kind, ...] = ("points", "echoes", "series", "image")

_IMPOSSIBLE_SPEED = 100_000.0
"""m/s. A satellite's ground track moves at about 7,000."""

_MOST_STEPS_CHECKED = 100_000
_FEWEST_STEPS_CHECKED = 10

_SHORTEST_SERIES_STEP = 1.0
"""Seconds between the epochs of a series. An altimeter measures 20 times a second or more."""

_FEWEST_SERIES_STEPS_CHECKED = 3
_SERIES_ADVICE = "monthly_series makes a series of them"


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
    has_passes: bool = False  # as a mission's product has; those of a plain table are found from its times


class Account(NamedTuple):
    """What several readings have to say, taken together."""

    files: list[Path]
    dropped: dict[str, int]
    notes: list[str]
    warnings: list[str]


def read_points(
    inputs: Inputs,
    *,
    columns: Columns = None,
    crs: str | int | None = None,
    time_units: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    screen: bool | None = None,
) -> Reading:
    """The point table of a file, a folder, a glob or a list of them: tables and mission products alike.

    Each option is needed only where the files leave it open:

    - `columns`: a list of names for the leading columns, or a mapping such as `{"h": "elev"}`
    - `crs`: the projection of x and y, in the files and in the result
    - `time_units`: of numeric times, such as "seconds since 2000-01-01"
    - `date_order`: "dmy", "mdy" or "ymd"
    - `decimal`: "." or ","
    - `encoding`: of text that is not Unicode, such as "cp1251"
    - `screen`: False keeps the rows that quality flags would remove
    """
    options = Options(columns, crs, time_units, date_order, decimal, encoding, screen)
    readings = list(_read_files(inputs, options, _point_rows))
    return _as_points(_merge(readings))


def read_each(inputs: Inputs, **options: Any) -> Iterator[Reading]:
    """`read_points` a file at a time, for records that outgrow memory. A long Parquet file comes in parts.

    Each table is what `make_points` takes, and repeated rows are still in it. A file that is skipped gives an
    empty table and a warning. Tables away from the poles name in `attrs["crs"]` the projection that suits all the
    files, which takes a second reading to find.
    """
    settings = Options(**options)
    return _in_one_projection(find_files(inputs), settings)


def read_series(
    inputs: Inputs,
    *,
    columns: Columns = None,
    time_units: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    screen: bool | None = None,
) -> Reading:
    """A table of time, dh and, if the file has it, dh_error, in order of time. The options are `read_points`'s."""
    options = Options(columns, None, time_units, date_order, decimal, encoding, screen)
    readings = list(_read_files(inputs, options, _series_rows))
    return _as_series(_merge(readings))


def read_frame(
    frame: pd.DataFrame,
    *,
    columns: Columns = None,
    crs: str | int | None = None,
    time_units: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    screen: bool | None = None,
) -> Reading:
    """`read_points` for a DataFrame in memory, which is not changed.

    The times may be its index. The positions may be a GeoDataFrame's points. Its CRS, or `attrs["crs"]`, stands
    in for `crs`. A frame with a point table's own time, lat, lon, h, track and ascending keeps all its other
    columns; any other frame keeps, as a file does, those whose role is known.

    >>> frame = pd.DataFrame({"Year": [2012.5, 2013.0], "Latitude": -80, "Longitude": 10, "Elev (km)": [2.5, None]})
    >>> reading = read_frame(frame)
    >>> reading.table["h"].tolist(), reading.dropped
    ([2500.0], {'with no height': 1})
    """
    options = Options(columns, crs, time_units, date_order, decimal, screen=screen)
    with _blaming_the_table():
        return _as_points(_read_frame(frame, options, _point_rows))


def read_series_frame(
    frame: pd.DataFrame,
    *,
    columns: Columns = None,
    time_units: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    screen: bool | None = None,
) -> Reading:
    """`read_series` for a DataFrame in memory, which is not changed. The times may be its index."""
    options = Options(columns, None, time_units, date_order, decimal, screen=screen)
    with _blaming_the_table():
        return _as_series(_read_frame(frame, options, _series_rows))


def frame_holds_series(frame: pd.DataFrame, *, columns: Columns = None) -> bool:
    """Whether a DataFrame is meant as a series and not as points, by the rule that `identify` has for files."""
    with _blaming_the_table():
        raw, options = raw_frame(frame, Options(columns))
    return not raw.ready and is_series(raw, options.columns)


def identify(files: Inputs, **options: Any) -> Kind:
    """What the files hold, from their first rows. Of several kinds: points, else echoes, a series, an image."""
    settings = Options(**options)
    kinds = set()
    failures = []
    for path in find_files(files):
        try:
            with blaming(path):
                kinds.add(_kind_of(path, settings))
        except Unreadable as error:
            failures.append(error)
        if "points" in kinds:
            break
    if not kinds:
        raise _no_file_read(failures)
    return min(kinds, key=_KINDS_BY_PRECEDENCE.index)


def _kind_of(path: Path, options: Options) -> Kind:
    try:
        raw = next(raw_tables(path, options, peek=True))
    except HoldsEchoes:
        return "echoes"
    except HoldsImage:
        return "image"
    if raw.ready:
        return "points"
    # The roles are assigned only to refuse a table that lacks a column.
    if is_series(raw, options.columns):
        assign_roles(raw, options.columns, SERIES)
        return "series"
    assign_roles(raw, options.columns, POINTS)
    return "points"


def account(readings: Iterable[Reading]) -> Account:
    """The files, dropped rows, notes and warnings of several readings. A note on only some files says how many."""
    files = []
    warnings = []
    dropped: Counter[str] = Counter()
    files_of_note = defaultdict(set)
    for reading in readings:
        files += reading.files
        warnings += reading.warnings
        dropped.update(reading.dropped)
        for note in reading.notes:
            files_of_note[note].update(reading.files)
    files = list(dict.fromkeys(files))
    warnings = list(dict.fromkeys(warnings))

    notes = []
    for note, noted_files in files_of_note.items():
        if 0 < len(noted_files) < len(files):
            note += f" ({len(noted_files)} of {len(files)} files)"
        notes.append(note)
    return Account(files, dict(dropped), notes, warnings)


def _read_files(inputs: Inputs, options: Options, read_rows: _Reader) -> Iterator[Reading]:
    """A reading of each file. It is an error if none has a usable row, or if their heights cannot be compared."""
    paths = find_files(inputs)
    newer_of = superseded(paths)
    if newer_of:
        paths = [path for path in paths if path not in newer_of]
        yield Reading(pd.DataFrame(), [], notes=[_note_on_releases(newer_of)])

    first_file_of_reference: dict[str, Path] = {}
    failures = []
    dropped: Counter[str] = Counter()
    row_count = 0
    for path in paths:
        partly_read = False
        try:
            with blaming(path):
                for raw in raw_tables(path, options):
                    table = read_rows(raw, options)
                    reference = raw.datum if raw.unit == "m" else raw.unit
                    first_file_of_reference.setdefault(reference, path)
                    _require_one_reference(first_file_of_reference)
                    row_count += len(table)
                    dropped += raw.dropped
                    partly_read = True
                    yield _reading_of(table, raw, path.name, [path])
        except Unreadable as error:
            if partly_read:  # some of its rows are already handed on, so it can no longer be skipped
                raise
            failures.append(error)
            yield Reading(pd.DataFrame(), [], warnings=[f"Skipped {error}"])

    if len(failures) == len(paths):
        raise _no_file_read(failures)
    if not row_count:
        source = paths[0] if len(paths) == 1 else "the input"
        raise InputError(f"{source}: {_no_usable_row(dropped)}")


def _in_one_projection(paths: list[Path], options: Options) -> Iterator[Reading]:
    """A reading of each file, in which a table that would get a local projection names that of the whole record."""
    shared_crs = None
    for reading in _read_files(paths, options, _point_rows):
        table = reading.table
        if len(table) and "crs" not in table.attrs and not reaches_polar_region(table["lat"]):
            shared_crs = shared_crs or _default_crs_of_files(paths, options)
            if (table["lat"] * pole_of(shared_crs) >= 0).all():
                table.attrs["crs"] = shared_crs
        yield reading


def _default_crs_of_files(paths: list[Path], options: Options) -> str:
    """The projection that `read_points` would choose, from one file's points at a time."""
    cells = []
    for reading in _read_files(paths, options, _point_rows):
        if reading.table.empty:
            continue
        table = in_degrees(reading.table)
        if reaches_polar_region(table["lat"]):
            return default_crs(table["lat"])
        cells.append(occupied_cells(table["lat"], table["lon"]))
    lat, lon = np.concatenate(cells, axis=1)
    return default_crs(lat, lon)


def _note_on_releases(newer_of: dict[Path, Path]) -> str:
    older, newer = next(iter(newer_of.items()))
    return (
        f"Skipped {len(newer_of):,} granule(s) of which a newer release is given too, "
        f"such as {older.name} for {newer.name}."
    )


def _read_frame(frame: pd.DataFrame, options: Options, read_rows: _Reader) -> Reading:
    raw, options = raw_frame(frame, options)
    table = read_rows(raw, options)
    if not len(table):
        raise InputError(_no_usable_row(raw.dropped))
    return _merge([_reading_of(table, raw, "The table", files=[])])


@contextmanager
def _blaming_the_table() -> Iterator[None]:
    """Start any InputError with "the table", where that of a file starts with its name."""
    try:
        yield
    except InputError as error:
        raise InputError(f"the table: {error}") from None


def _reading_of(table: pd.DataFrame, raw: Raw, source: str, files: list[Path]) -> Reading:
    if raw.simulated:
        table.attrs["source"] = "simulated"
    dropped = {reason: count for reason, count in raw.dropped.items() if count}
    warnings = [f"{source}: {warning}" for warning in raw.warnings]
    return Reading(table, files, dropped, raw.notes, warnings, raw.unit, has_passes=raw.ready)


def _no_usable_row(dropped: Counter[str]) -> str:
    reasons = [f"{count:,} {reason}" for reason, count in dropped.items() if count]
    return f"no row can be used ({', '.join(reasons) or 'it has none'})"


def _no_file_read(failures: list[Unreadable]) -> InputError:
    """One error for all the files, which shows the first with the commonest cause."""
    if len(failures) == 1:
        return failures[0]
    causes = [str(error).partition(": ")[2] for error in failures]
    commonest_cause, _ = Counter(causes).most_common(1)[0]
    example = failures[causes.index(commonest_cause)]
    return InputError(f"none of the {len(failures)} files can be read; {example}")


def _require_one_reference(first_file_of_reference: dict[str, Path]) -> None:
    """Refuse values that refer to two vertical datums, or that are in two units such as m and Gt."""
    if len(first_file_of_reference) == 1:
        return
    earlier, latest = first_file_of_reference
    earlier_file = first_file_of_reference[earlier]
    raise InputError(
        f"its values refer to {latest} and those of {earlier_file.name} to {earlier}; convert them to one vertical "
        "datum and unit, or read them apart"
    )


def _point_rows(raw: Raw, options: Options) -> pd.DataFrame:
    """The usable rows of a table of points."""
    if raw.ready:
        table = screened(raw.table, raw, {}, options)
    else:
        converter = _converter(raw, options, POINTS)
        raw.datum = converter.datum()
        if raw.datum != WGS84:
            raw.warnings.append(f"its heights are above {raw.datum}, not WGS84, and are used as they stand")
        table = with_source(converter.table(), raw, options.columns)
        table = screened(table, raw, converter.labels, options)
    table = clean_points(table, raw, options.crs)
    warn_of_dates(table, raw)
    return table


def _series_rows(raw: Raw, options: Options) -> pd.DataFrame:
    """The usable rows of a series."""
    if raw.ready or _holds_points(raw, options.columns):
        raise Unreadable(f"it holds points, not a series; {_SERIES_ADVICE}")
    converter = _converter(raw, options, SERIES)
    raw.unit = converter.series_units()
    table = screened(converter.table(), raw, converter.labels, options)
    table = complete_rows(table, raw, {"value": ["dh"], "time": ["time"]})
    _refuse_times_along_tracks(table["time"])
    warn_of_dates(table, raw)
    return table


def _holds_points(raw: Raw, columns: Columns) -> bool:
    if not raw.has_header or is_series(raw, columns):
        return False
    return "h" in known_roles(raw.labels) or count_places(raw) > 1


def _refuse_times_along_tracks(time: pd.Series) -> None:
    """Points that have lost their positions still show by their times. A trend through them is one through space."""
    seconds = np.diff(np.unique(time)) / np.timedelta64(1, "s")
    if len(seconds) >= _FEWEST_SERIES_STEPS_CHECKED and np.median(seconds) < _SHORTEST_SERIES_STEP:
        raise Unreadable(
            f"its rows are {np.median(seconds):.2g} s apart, as points along a track are, so it is no series; "
            f"give their positions too, and {_SERIES_ADVICE}"
        )


def _converter(raw: Raw, options: Options, vocabulary: Vocabulary) -> Converter:
    """A converter of the table's columns, with a note of the role that each was given."""
    labels = assign_roles(raw, options.columns, vocabulary)
    origins = []
    for role, label in labels.items():
        if label == role:
            origins.append(role)
        elif raw.has_header:
            origins.append(f"{role} from {label!r}")
        else:
            origins.append(f"{role} from column {label}")
    raw.notes.append(f"Columns: {', '.join(origins)}.")
    return Converter(raw, labels, options)


def _merge(readings: list[Reading]) -> Reading:
    """One reading from several, without repeated rows."""
    filled = [reading for reading in readings if len(reading.table)]
    joined = join([reading.table for reading in filled])
    table = without_repeats(joined)
    files, dropped, notes, warnings = account(readings)
    if len(table) < len(joined):
        dropped["repeated"] = len(joined) - len(table)
    has_passes = all(reading.has_passes for reading in filled)
    return Reading(table, files, dropped, notes, warnings, filled[0].units, has_passes)


def _as_points(reading: Reading) -> Reading:
    """The reading with its rows made into a point table."""
    from firnline.points import make_points  # brings in numba, which nothing else here needs

    points = make_points(reading.table, reading.table.attrs.get("crs"))
    points.attrs = reading.table.attrs | points.attrs
    doubts = [] if reading.has_passes else _doubts_about_passes(points)
    return replace(reading, table=points, warnings=reading.warnings + doubts)


def _as_series(reading: Reading) -> Reading:
    """The reading with its rows in order of time."""
    warnings = list(reading.warnings)
    shared_times = int(reading.table["time"].duplicated().sum())
    if shared_times:
        warnings.append(f"{shared_times:,} row(s) have the time of another row, but a different value")
    series = reading.table.sort_values("time", kind="stable", ignore_index=True)
    return replace(reading, table=series, warnings=warnings)


def _doubts_about_passes(points: pd.DataFrame) -> list[str]:
    """A warning if most steps along a pass are faster than any satellite, or take no time."""
    steps = points[["track", "time", "x", "y"]].head(_MOST_STEPS_CHECKED).diff()
    steps = steps[steps["track"] == 0]
    distance = np.hypot(steps["x"], steps["y"])
    seconds = steps["time"].dt.total_seconds()
    too_fast = distance > _IMPOSSIBLE_SPEED * seconds
    if len(steps) < _FEWEST_STEPS_CHECKED or too_fast.mean() <= 0.5:
        return []
    return [
        "Most points share their time with a distant one, so passes may be split or ordered wrongly. If the table "
        "holds several beams, name a beam or track column; if its times are rounded, save them in full."
    ]
