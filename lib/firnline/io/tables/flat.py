"""The table in an HDF5 or netCDF file that is no mission's product: variables of one length, as columns."""

from collections import defaultdict
from typing import NamedTuple

import pandas as pd

from firnline.column_names import known_roles
from firnline.errors import InputError
from firnline.io.missions.granules import Granule, stated_crs
from firnline.io.options import Columns
from firnline.io.raw import Raw, Unreadable
from firnline.io.tables.dates import are_time_units

_GRID_AXES = [("y", "x"), ("lat", "lon"), ("latitude", "longitude")]
_STANDARD_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


class _Candidate(NamedTuple):
    """The variables of one group and length, which could be the table."""

    score: int  # how many of the usual names, and of those that the user asks for, it has
    length: int
    variables: dict[str, str]  # the full name of each, by its label


def holds_grid(granule: Granule) -> bool:
    """Whether some variable is laid out on the file's y and x, or latitude and longitude."""
    shapes = granule.shapes()
    grid_shapes = []
    for row_axis, column_axis in _GRID_AXES:
        if row_axis not in shapes or column_axis not in shapes:
            continue
        shape = shapes[row_axis] + shapes[column_axis]
        if min(shape, default=0) > 1:
            grid_shapes += [shape, shape[::-1]]
    return any(shape[-2:] in grid_shapes for shape in shapes.values())


def holds_only_fields(granule: Granule) -> bool:
    """Whether the file is a grid on axes of any name, or on none: it has a field, and no column of heights."""
    shapes = granule.shapes()
    record_counts = set()
    for name, shape in shapes.items():
        is_vector = sum(size > 1 for size in shape) <= 1
        roles = known_roles([name.rpartition("/")[2]]) if shape and is_vector else set()
        if roles & {"h", "dh"}:
            return False
        if "time" in roles:
            record_counts.add(max(shape))
    return any(sum(size > 1 and size not in record_counts for size in shape) >= 2 for shape in shapes.values())


def read_flat(granule: Granule, columns: Columns) -> Raw:
    """The variables of one group and length that hold most of the usual names, as columns."""
    attrs = granule.attrs()
    shapes = granule.shapes()
    best = _best_candidate(shapes, columns)
    if best is None:
        product_name = attrs.get("short_name")
        subject = f"it is {product_name}, but" if product_name else "it"
        raise Unreadable(f"{subject} holds neither a known product's heights nor one table")

    # CF states a projection in the attributes of a scalar variable.
    attrs_of_scalars = [granule.attrs(name) for name, shape in shapes.items() if shape in ((), (1,))]
    crs = stated_crs(attrs, *attrs_of_scalars)
    raw = Raw(pd.DataFrame(), ["A flat HDF5 or netCDF table."], crs=crs)
    for label, name in best.variables.items():
        _add_variable(raw, granule, label, name)
    return raw


def _best_candidate(shapes: dict[str, tuple[int, ...]], columns: Columns) -> _Candidate | None:
    """None if there is no candidate with rows, or if two are equally good."""
    variables_by_group: dict[tuple[str, int], dict[str, str]] = defaultdict(dict)
    for name, shape in shapes.items():
        is_vector = len(shape) == 1 or (len(shape) == 2 and 1 in shape)
        if is_vector:
            group, _, label = name.rpartition("/")
            variables_by_group[group, max(shape)][label] = name

    asked = set(columns.values()) if isinstance(columns, dict) else set()
    candidates = []
    for (_, length), variables in variables_by_group.items():
        labels = list(variables)
        score = len(known_roles(labels)) + len(asked.intersection(labels))
        candidates.append(_Candidate(score, length, variables))

    best_score = max((candidate.score for candidate in candidates), default=0)
    best = [candidate for candidate in candidates if candidate.score == best_score]
    if len(best) != 1 or not best[0].length:
        return None
    return best[0]


def _add_variable(raw: Raw, granule: Granule, label: str, name: str) -> None:
    variable = granule.file[name]
    attrs = granule.attrs(name)
    if str(attrs.get("NAME")).startswith("This is a netCDF dimension"):  # it has no values
        return
    calendar = str(attrs.get("calendar", "standard"))
    if calendar.lower() not in _STANDARD_CALENDARS:
        raise InputError(f"{label} is on the calendar {calendar}, and only the standard one is read")

    if variable.dtype.kind in "fiub":
        raw.table[label] = granule.values(name).ravel()
    elif variable.dtype.kind in "SO" and variable.dtype.metadata:
        texts = variable.asstr("utf-8", "replace")[()]
        raw.table[label] = pd.Series(texts.ravel(), dtype="str")
    raw.units[label] = str(attrs.get("units", ""))

    if "time" in known_roles([label]) and not are_time_units(raw.units[label]):  # its description may give the epoch
        for key in ("units", "long_name", "description", "comment"):
            raw.comments += f"\ntime: {attrs.get(key, '')}\n"
    if "h" in known_roles([label]):  # its description may name the vertical datum
        description = f"{attrs.get('standard_name', '')} {attrs.get('long_name', '')}"
        raw.comments += description.replace("_", " ")
