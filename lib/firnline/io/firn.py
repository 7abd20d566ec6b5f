"""Firn air content through time, month by month: from a model's cube, or from a series for each basin."""

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from firnline.errors import InputError
from firnline.io.files import format_of
from firnline.io.model_grids import Area, has_positions, variable_named, window_over
from firnline.io.netcdf_files import open_netcdf
from firnline.io.raw import Raw, blaming
from firnline.io.tables.dates import from_units
from firnline.io.tables.text import load_text, parse_text
from firnline.io.voids import untagged_voids
from firnline.numerics.nodes import Nodes
from firnline.times import DAY, FIRST_YEAR, LAST_YEAR, YEAR, as_times, to_seconds

AIR_NAMES = ("FAC", "FirnAir", "dFAC", "firn_air_content", "firn_air", "fac_anomaly")
"""Those of GSFC-FDM, of IMAU-FDM and of GEMB, whose dFAC is the departure from a fixed map; and plain ones."""

_HEIGHT_NAMES = ("zs", "h_a", "height", "smb_a", "cum_smb_anomaly", "accum_smb")
"""What those models publish beside it. These hold changes of mass, which must not be subtracted."""

_GSFC_NAMES = ("h_a", "SMB_a")
_TIME_NAMES = ("time", "t", "date", "year", "decimal_year")
_BASIN_NAMES = ("basin", "name", "code", "region", "basin_id", "id")
_METRES_IN = {r"m|met(er|re)s?": 1.0, r"cm|centimet(er|re)s?": 0.01, r"mm|millimet(er|re)s?": 0.001}
_NOT_A_THICKNESS = r"/|-\s*[12]|\bper\b|\bw\.?\s?e|water"
_STANDARD_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")

_MONTH = YEAR / 12
_LONGEST_OVERHANG = 16 * DAY  # by which a model's first and last values reach beyond their dates
_GAP_STEPS = 2.5  # an interval of more than so many usual time steps is a gap
_MOST_SAMPLES_A_MONTH = 30
_VALUES_AT_ONCE = 10_000_000

_LARGEST_RANGE = 15.0
"""Metres. No firn's air content changes by so much within an altimeter's record."""


class SeriesByBasin(NamedTuple):
    """A column of `values` for each basin of a file."""

    labels: list[list[str]]  # each column's names and codes; none for a lone series
    values: np.ndarray  # (months, basins)

    def for_basins(self, names: list[str]) -> np.ndarray:
        """The columns of these basins, matched by name or code."""
        if self.labels == [[]] and len(names) == 1:
            return self.values
        if self.labels == [[]]:
            raise InputError(f"it is one series with no basin's name, and there are {len(names)} basins")
        columns: dict[str, set[int]] = {}
        for column, labels in enumerate(self.labels):
            for label in labels:
                columns.setdefault(_basin_key(label), set()).add(column)
        unmatched = [name for name in names if len(columns.get(_basin_key(name), ())) != 1]
        if unmatched:
            offered = ", ".join(labels[0] for labels in self.labels[:30])
            raise InputError(
                f"it has no series, or several, for {', '.join(unmatched[:10])}; its basins are {offered}. "
                "Give `basins` with those names or codes, or a firn model on a grid"
            )
        return self.values[:, [min(columns[_basin_key(name)]) for name in names]]


class FirnModel(NamedTuple):
    """Air content in metres, from any level, with a layer a month. It is NaN where the model has none."""

    name: str
    air: Nodes | SeriesByBasin
    notes: list[str]
    warnings: list[str]


def read_firn(source: Any, area: Area, edges: np.ndarray, variable: str | None = None, name: str = "firn") -> FirnModel:
    """The monthly means of a file, an xarray object or a DataFrame, for the months between these `edges`.

    Of a cube only the time steps and the nodes that are needed are read, a block at a time.
    """
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        with blaming(path), _opened(path, variable) as dataset:
            return _from_dataset(dataset, area, edges, variable, path.name)
    try:
        if isinstance(source, pd.DataFrame):
            source = _table_as_dataset(source, variable)
        elif isinstance(source, xr.DataArray):
            is_height = str(source.name).lower() in _HEIGHT_NAMES
            source = source.to_dataset(name=source.name if is_height else variable or AIR_NAMES[0])
        elif not isinstance(source, xr.Dataset):
            raise InputError(f"it is a {type(source).__name__}; give a path, an xarray object or a DataFrame")
        return _from_dataset(source, area, edges, variable, name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@contextmanager
def _opened(path: Path, variable: str | None) -> Iterator[xr.Dataset]:
    kind = format_of(path)
    if kind == "granule":
        with open_netcdf(path, decode_times=False, decode_timedelta=False, cache=False) as dataset:
            yield dataset
    elif kind == "text":
        raw = parse_text(load_text(path, None)[0])
        if raw.dropped:
            raise InputError(raw.warnings[0].replace("left out", "it has"))
        yield _table_as_dataset(raw.table if raw.has_header else _with_header_of_codes(raw), variable)
    else:
        raise InputError("a firn model must be a netCDF file or a text table, with air content through time")


def _from_dataset(dataset: xr.Dataset, area: Area, edges: np.ndarray, variable: str | None, name: str) -> FirnModel:
    field = _air_content(dataset, variable)
    time = _time_axis(dataset, field)
    steps = time.dims[0]
    field = field.squeeze([dimension for dimension, size in field.sizes.items() if size == 1 and dimension != steps])
    others = [dimension for dimension in field.dims if dimension != steps]
    averaging = _monthly_weights(_times_of(time), edges)
    metres = _metres_per_unit(field)

    warnings = []
    air: Nodes | SeriesByBasin
    if len(others) > 2:
        raise InputError(f"{field.name} lies on {', '.join(map(str, field.dims))}; select one time axis and one map")
    if len(others) == 2 or (others and has_positions(dataset, others) and not _names_basins(others[0])):
        window = window_over(dataset, others, area, name, layers=len(edges))
        values = np.zeros((len(edges) - 1, window.is_near.sum()), np.float32)
        for block in _blocks(averaging, window.x.size):
            values += averaging[:, block] @ window.read(field.variable.isel({steps: block}))
        if variable_named(dataset, _GSFC_NAMES) is not None:  # it has zeros off the ice
            values[:, ~values.any(axis=0)] = np.nan
        air = window.nodes(_in_metres(values, metres, averaging))
        warnings = window.warnings
    else:
        stored = field.transpose(steps, ...).to_numpy().reshape(time.size, -1).astype(float)
        values = averaging @ np.where(untagged_voids(stored), np.nan, stored)
        air = SeriesByBasin(_basin_labels(dataset, field, others), _in_metres(values, metres, averaging))

    notes = []
    if not field.attrs.get("units"):
        notes.append(f"{name} states no units, and its air content is taken to be in metres.")
    return FirnModel(name, air, notes, warnings)


def _air_content(dataset: xr.Dataset, variable: str | None) -> xr.DataArray:
    field = variable_named(dataset, [variable] if variable else AIR_NAMES)
    if field is None:
        raise InputError(
            f"it has no firn air content under the names {', '.join([variable] if variable else AIR_NAMES)}, but "
            f"{', '.join(map(str, dataset.data_vars))}; name it with `firn_variable`. A firn model's surface height "
            "will not do, since it holds the snow that fell or melted"
        )
    if field.dtype.kind not in "iuf":
        raise InputError(f"{field.name} holds {field.dtype} values, not numbers")
    return field


def _time_axis(dataset: xr.Dataset, field: xr.DataArray) -> xr.DataArray:
    time = variable_named(dataset, _TIME_NAMES)
    if time is not None and time.ndim > 1:  # MATLAB writes a vector as a matrix
        time = time.squeeze()
    if time is None or time.ndim != 1 or time.dims[0] not in field.dims:
        dimensions = ", ".join(map(str, field.dims))
        raise InputError(f"{field.name} lies on ({dimensions}), with no coordinate `time`; it must vary through time")
    return time


def _times_of(time: xr.DataArray) -> np.ndarray:
    """Dates from decimal years, from CF's units in any calendar, or from dates."""
    import netCDF4

    values = time.to_numpy()
    if values.dtype.kind not in "iuf":
        if hasattr(values[0], "calendar"):
            return _from_model_calendar(values)
        return as_times(values)

    values = values.astype(float)
    units = str(time.attrs.get("units", "")).strip()
    calendar = str(time.attrs.get("calendar", "standard")).lower()
    step, since, epoch = units.lower().partition(" since ")
    are_years = np.nanmin(values) > FIRST_YEAR and np.nanmax(values) < LAST_YEAR
    if are_years and (not since or "year" in step):  # some files that count years from year 0 name another epoch
        return as_times(values)
    if not since:
        raise InputError(
            f"its times, from {np.nanmin(values):g}, are not decimal years; give them units such as "
            "'days since 1980-01-01'"
        )
    if step.startswith("month"):
        return from_units(values / 12, f"years since {epoch}")
    if calendar not in _STANDARD_CALENDARS and "year" not in step:
        return _from_model_calendar(netCDF4.num2date(values, units, calendar))
    return from_units(values, units)


def _from_model_calendar(dates: Any) -> np.ndarray:
    """Dates in a calendar of 360 or 365 days, each put at the same share of its real month."""
    years = [date.year + (date.month - 1 + (date.day - 1 + date.hour / 24) / date.daysinmonth) / 12 for date in dates]
    return as_times(years)


def _monthly_weights(times: np.ndarray, edges: np.ndarray) -> sparse.csc_array:
    """The weight of each time step (column) in each month's mean (row), by linear interpolation.

    The row of a month is empty if the model covers under half of it.
    """
    dated = np.flatnonzero(~np.isnat(times))
    seconds, first_of_each = np.unique(to_seconds(times[dated]), return_index=True)
    if len(seconds) < 2:
        raise InputError("it has fewer than two dates; firn air content must vary through time")
    step = np.median(np.diff(seconds))

    sample_count = int(np.clip(round(_MONTH / step), 1, _MOST_SAMPLES_A_MONTH))
    edge_seconds = to_seconds(edges)
    share_of_month = (np.arange(sample_count) + 0.5) / sample_count
    samples = edge_seconds[:-1, None] + np.outer(np.diff(edge_seconds), share_of_month)

    after = np.clip(np.searchsorted(seconds, samples), 1, len(seconds) - 1)
    before = after - 1
    interval = seconds[after] - seconds[before]
    progress = (samples - seconds[before]) / interval
    is_between = (progress >= 0) & (progress <= 1) & (interval <= _GAP_STEPS * step)
    from_nearest = np.minimum(np.abs(samples - seconds[before]), np.abs(samples - seconds[after]))
    is_covered = is_between | (from_nearest <= min(step, _LONGEST_OVERHANG))
    is_covered &= is_covered.mean(axis=1, keepdims=True) >= 0.5
    if np.count_nonzero(is_covered.any(axis=1)) < 2:
        dates = np.datetime_as_string([times[dated].min(), times[dated].max(), edges[0], edges[-2]], "M")
        raise InputError("it runs from {} to {}, and the heights from {} to {}".format(*dates))

    month = np.nonzero(is_covered)[0]
    weight = 1 / is_covered.sum(axis=1)[month]
    progress = np.clip(progress[is_covered], 0, 1)
    columns = dated[first_of_each][np.concatenate([before[is_covered], after[is_covered]])]
    weights = np.concatenate([weight * (1 - progress), weight * progress])
    averaging = sparse.csc_array((weights, (np.tile(month, 2), columns)), (len(edges) - 1, len(times)))
    averaging.eliminate_zeros()
    return averaging


def _blocks(averaging: sparse.csc_array, node_count: int) -> Iterator[slice]:
    """The time steps that have weight, as many at a time as fit in memory."""
    used = np.flatnonzero(averaging.sum(axis=0))
    length = max(_VALUES_AT_ONCE // node_count, 1)
    for start in range(used[0], used[-1] + 1, length):
        yield slice(start, min(start + length, used[-1] + 1))


def _metres_per_unit(field: xr.DataArray) -> float:
    units = str(field.attrs.get("units", "")).strip().lower()
    if not units:
        return 1.0
    first_word = re.findall(r"[a-z]+|$", units)[0]
    for pattern, metres in _METRES_IN.items():
        if re.fullmatch(pattern, first_word) and not re.search(_NOT_A_THICKNESS, units):
            return metres
    raise InputError(f"{field.name} is in {units!r}; firn air content must be a thickness of air, in m, cm or mm")


def _in_metres(monthly: np.ndarray, metres_per_unit: float, averaging: sparse.csc_array) -> np.ndarray:
    """With NaN in the months that the model does not cover."""
    monthly *= metres_per_unit
    monthly[averaging.sum(axis=1) == 0] = np.nan
    ranges = np.fmax.reduce(monthly) - np.fmin.reduce(monthly)
    ranges = ranges[ranges > 0]
    if ranges.size and np.median(ranges) > _LARGEST_RANGE:
        raise InputError(
            f"its air content changes by {np.median(ranges):,.0f} m within the record, which no firn does; "
            "state its units, as m, cm or mm"
        )
    return monthly


def _names_basins(dimension: Hashable) -> bool:
    return str(dimension).lower().removesuffix("s") in _BASIN_NAMES


def _basin_labels(dataset: xr.Dataset, field: xr.DataArray, others: list[Hashable]) -> list[list[str]]:
    """What each series is called: by its coordinate, and by any variable of names or codes beside it."""
    if not others:
        own = [str(field[name].item()) for name in field.coords if _names_basins(name) and field[name].ndim == 0]
        return [own]
    labels: list[list[str]] = [[] for _ in range(field.sizes[others[0]])]
    for name, variable in dataset.variables.items():
        is_label = name == others[0] or variable.dtype.kind in "OSU" or _names_basins(name)
        if variable.dims == (others[0],) and is_label:
            for own, value in zip(labels, variable.to_numpy(), strict=True):
                own.append(value.decode(errors="replace") if isinstance(value, bytes) else str(value))
    if not labels[0]:
        raise InputError(f"its series along {others[0]} have no names or codes, and no positions")
    return labels


def _basin_key(label: str) -> str:
    """The same for the ways in which one name or code is written.

    >>> _basin_key("Basin 5"), _basin_key("5.0"), _basin_key("1.100000023"), _basin_key(" Ap-B")
    ('5', '5', '1.1', 'ap-b')
    """
    key = label.strip().casefold()
    code = re.fullmatch(r"(?:basin[ _]?)?(\d+)(?:\.(\d*))?", key)
    if code is None:
        return key
    decimals = code[2] or ""
    if len(decimals) > 6:  # a code that was stored in single precision
        return f"{float(f'{code[1]}.{decimals}'):g}"
    if not decimals.strip("0"):
        return str(int(code[1]))
    return f"{int(code[1])}.{decimals}"


def _with_header_of_codes(raw: Raw) -> pd.DataFrame:
    """A header that is mostly numbers, as basins' codes are, is taken for a comment or for data."""
    first_row = raw.table.iloc[0].astype(str).tolist()
    if first_row[0].lower() in _TIME_NAMES:
        return raw.table.iloc[1:].set_axis(first_row, axis=1)
    last_comment = raw.comments.rpartition("\n")[2].lstrip("# ").strip()
    for separator in (",", ";", "\t", None):
        labels = [label.strip('" ') for label in last_comment.split(separator)]
        if len(labels) == raw.table.shape[1]:
            return raw.table.set_axis(labels, axis=1)
    raise InputError("it needs a header: time, and then the name or code of each basin")


def _table_as_dataset(table: pd.DataFrame, variable: str | None) -> xr.Dataset:
    """From rows of basin, time and air content; or from a column of time and one for each basin."""
    if table.index.name or isinstance(table.index, pd.DatetimeIndex):
        table = table.reset_index(names=table.index.name or "time")
    time = _column_named(table, _TIME_NAMES)
    if time is None:
        raise InputError(f"it has no column named time, date or year; its columns are {_listed(table)}")
    dates = as_times(table[time].to_numpy())
    basin = _column_named(table, _BASIN_NAMES)
    air = _column_named(table, [variable] if variable else AIR_NAMES)
    if air is None and (basin is not None or variable):
        raise InputError(
            f"none of its columns, {_listed(table)}, is known as air content; name it with `firn_variable`"
        )

    if air is None:
        wide = table.drop(columns=time).apply(_numbers).set_axis(dates)
    else:
        names = "" if basin is None else table[basin].astype(str).to_numpy()
        rows = pd.DataFrame({"time": dates, "basin": names, "air": _numbers(table[air]).to_numpy()})
        if rows.duplicated(["time", "basin"]).any():
            raise InputError("it has several rows for one basin and date")
        wide = rows.pivot(index="time", columns="basin", values="air")

    stated = re.search(r"[ _(\[]+(m|cm|mm)[)\]]?$", str(air).lower())
    coords = {"time": wide.index.to_numpy(), "basin": wide.columns.astype(str).to_numpy()}
    field = xr.DataArray(wide.to_numpy(float), coords, attrs={"units": stated[1] if stated else ""})
    if air is not None and basin is None:
        field = field.isel(basin=0, drop=True)
    return field.to_dataset(name=variable or AIR_NAMES[0])


def _column_named(table: pd.DataFrame, names: Any) -> Hashable | None:
    """The first of these that is there, in any case, and with or without units after it."""
    for name in names:
        for label in table.columns:
            if re.fullmatch(rf"{re.escape(name)}([ _(\[]+(m|cm|mm)[)\]]?)?", str(label).strip(), re.IGNORECASE):
                return label
    return None


def _numbers(column: pd.Series) -> pd.Series:
    text = column.astype("string").str.strip().str.replace(",", ".")
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    is_unreadable = numbers.isna() & ~text.fillna("").str.lower().isin(["", "nan", "na"])
    if is_unreadable.any():
        raise InputError(f"its column {column.name} holds {column[is_unreadable].iloc[0]!r}, which is not a number")
    return numbers


def _listed(table: pd.DataFrame) -> str:
    return ", ".join(map(str, table.columns))
