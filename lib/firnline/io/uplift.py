"""The motion of the bedrock, from a raster, a text grid or a number. Its units are never guessed."""

import re
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from firnline.errors import InputError
from firnline.io.files import format_of
from firnline.io.model_grids import Area, is_position, variable_named, window_over
from firnline.io.netcdf_files import open_netcdf
from firnline.io.rasters import read_raster
from firnline.io.raw import blaming
from firnline.io.tables.text import load_text, parse_text
from firnline.numerics.nodes import Nodes
from firnline.times import YEAR

FASTEST_UPLIFT = 0.1
"""m/yr. Bedrock beneath ice rises by up to about 0.04, so more over a whole region is a slip in the units."""

_UPLIFT_NAMES = ("uplift", "uplift_rate", "vlm", "gia")
_LENGTH = r"(?P<length>mm|cm|m|(?:milli|centi)?met(?:er|re)s?)"
_TIME = r"(?:years?|yrs?|y|a|s|sec(?:onds?)?)"
_PER_TIME = rf"(?: ?/ ?|[ _]per[ _]|_)(?P<per>{_TIME})"
_INVERSE_TIME = rf"[ .*·]?(?P<inverse>{_TIME})(?:\^|\*\*)?-1"
_RATE = rf"(?<![a-z]){_LENGTH}(?:{_PER_TIME}|{_INVERSE_TIME})(?![a-z])"
_NUMBER_WITH_UNITS = rf"(?P<value>[-+]?\d*\.?\d+(?:e[-+]?\d+)?) ?(?P<units>{_RATE})?"
_FILL_VALUE = r"(?i)(?:fill_?value|missing_value|nodata(?:_value)?)\s*[=:]?\s*(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_SPARSEST_GRID = 20  # nodes for each row; a table that would leave more of a grid empty is a list of places


class Uplift(NamedTuple):
    """In m/yr, positive upward."""

    rate: Nodes | float
    notes: list[str]
    warnings: list[str]


def read_uplift(source: Any, area: Area, units: str | None = None, variable: str | None = None) -> Uplift:
    """From a number, which may be text with units, a file, an xarray object, or a DataFrame as a text grid."""
    if units is not None and len(rate_units(units)) != 1:
        raise InputError(f"uplift_units must be a rate such as mm/yr or m/yr, not {units!r}")
    number = re.fullmatch(_NUMBER_WITH_UNITS, source.strip()) if isinstance(source, str) else None
    if isinstance(source, str | PathLike) and not number:
        path = Path(source).expanduser()
        with blaming(path):
            return _from_file(path, area, units, variable)
    try:
        if number:
            return _from_number(float(number["value"]), number["units"] or "", units)
        if isinstance(source, Real) and not isinstance(source, bool):
            return _from_number(float(source), "", units)
        if isinstance(source, pd.DataFrame):
            source = _table_as_dataset(source, "", variable)
        elif isinstance(source, xr.DataArray):
            source = source.to_dataset(name=variable or "uplift")
        elif not isinstance(source, xr.Dataset):
            raise InputError(f"it is a {type(source).__name__}; give a number, a path or an xarray object")
        return _from_dataset(source, area, units, variable, "the uplift grid")
    except InputError as error:
        raise InputError(f"uplift: {error}") from None


def rate_units(text: str) -> set[float]:
    """The units of speed that a text names, each in m/yr.

    >>> rate_units("HDR Units=mm/yr"), rate_units("m a-1"), rate_units("Drad(mm yr^-1)"), rate_units("mm")
    ({0.001}, {1.0}, {0.001}, set())
    """
    found = set()
    for match in re.finditer(_RATE, text.lower().replace("⁻¹", "-1")):
        speed = 1.0
        if match["length"].startswith(("mm", "milli")):
            speed = 0.001
        elif match["length"].startswith("c"):
            speed = 0.01
        if (match["per"] or match["inverse"]).startswith("s"):
            speed *= YEAR
        found.add(speed)
    return found


def _from_number(value: float, stated: str, units: str | None) -> Uplift:
    rate = 0.0 if value == 0 else value * _unit(stated, units)
    _require_plausible(abs(rate))
    return Uplift(rate, [f"The bedrock rises by {1000 * rate:g} mm/yr everywhere."], [])


def _from_file(path: Path, area: Area, units: str | None, variable: str | None) -> Uplift:
    kind = format_of(path)
    if kind == "granule":
        with open_netcdf(path, decode_times=False, decode_timedelta=False) as dataset:
            return _from_dataset(dataset, area, units, variable, path.name)
    if kind == "text":
        raw = parse_text(load_text(path, None)[0])
        uplift = _from_dataset(_table_as_dataset(raw.table, raw.comments, variable), area, units, variable, path.name)
        return uplift._replace(warnings=uplift.warnings + [f"{path.name}: {warning}" for warning in raw.warnings])
    raster = read_raster(path).assign_attrs(units=_band_units(path))
    return _from_dataset(raster.to_dataset(name="uplift"), area, units, None, path.name)


def _band_units(path: Path) -> str:
    import rasterio

    with rasterio.open(path) as source:
        tags = source.tags() | source.tags(1)
        stated = [value for key, value in tags.items() if key.lower() in ("units", "unit")]
        return " ".join([source.units[0] or "", *stated]).strip()


def _from_dataset(dataset: xr.Dataset, area: Area, units: str | None, variable: str | None, name: str) -> Uplift:
    field = _uplift_field(dataset, variable).squeeze()
    if not 1 <= field.ndim <= 2:
        raise InputError(f"{field.name} lies on ({', '.join(map(str, field.dims))}); it must be one map of a rate")
    unit = _unit(str(field.attrs.get("units") or dataset.attrs.get("units", "")), units)
    window = window_over(dataset, list(field.dims), area, name)
    nodes = window.nodes(unit * window.read(field.variable))
    if not nodes.values.size:
        raise InputError("it has no values near the heights; check its region and its projection")
    _require_plausible(float(np.median(np.abs(nodes.values))))
    extremes = f"{1000 * nodes.values.min():+.1f} to {1000 * nodes.values.max():+.1f}".replace("-", "−")
    return Uplift(nodes, [f"By {name}, the uplift in this region is {extremes} mm/yr."], window.warnings)


def _uplift_field(dataset: xr.Dataset, variable: str | None) -> xr.DataArray:
    field = variable_named(dataset, [variable] if variable else _UPLIFT_NAMES)
    if field is not None:
        return field
    maps = [name for name, one in dataset.items() if one.ndim >= 2 and not is_position(name)]
    maps = [name for name in maps if not re.search("bnds|bounds", str(name))]
    if len(maps) == 1 and not variable:
        return dataset[maps[0]]
    raise InputError(f"it has the maps {', '.join(map(str, maps))}; name that of the uplift with `uplift_variable`")


def _unit(stated: str, given: str | None) -> float:
    """In m/yr, from what the source states and what the user gave."""
    of_source = rate_units(stated)
    if given is None:
        if len(of_source) != 1:
            raise InputError("it does not state one unit of speed; give `uplift_units`, such as mm/yr or m/yr")
        return of_source.pop()
    unit = rate_units(given).pop()
    if of_source and unit not in of_source:
        raise InputError(f"it states other units than uplift_units={given}; leave that out, or correct the file")
    return unit


def _require_plausible(speed: float) -> None:
    if not speed <= FASTEST_UPLIFT:
        raise InputError(f"it moves the bedrock by {speed:.3g} m/yr, which is not plausible; check its units")


def _table_as_dataset(table: pd.DataFrame, comments: str, variable: str | None) -> xr.Dataset:
    """Columns that are not named are longitude, latitude and value."""
    labels = list(table.columns)
    if len(labels) < 3:
        raise InputError("a text grid has three columns: longitude, latitude and uplift")
    lon = next((label for label in labels if re.match("(?i)lon", str(label))), labels[0])
    lat = next((label for label in labels if re.match("(?i)lat", str(label))), labels[1])
    candidates = [label for label in labels if label not in (lon, lat)]
    if variable:
        candidates = [label for label in candidates if str(label).lower() == variable.lower()]
    if len(candidates) != 1:
        raise InputError(f"it has the columns {', '.join(map(str, labels))}; name the uplift with `uplift_variable`")

    rows = table[[lon, lat, *candidates]].set_axis(["lon", "lat", "uplift"], axis=1)
    rows = rows.apply(pd.to_numeric, errors="coerce").astype(float).dropna(subset=["lon", "lat"])
    if rows.empty or rows["lat"].abs().max() > 90 or rows["lon"].abs().max() > 360:
        raise InputError("its first two columns are not longitude and latitude, in degrees")
    fills = [float(fill) for fill in re.findall(_FILL_VALUE, comments)]
    rows = rows.assign(uplift=rows["uplift"].mask(rows["uplift"].isin(fills))).drop_duplicates(["lon", "lat"])

    if rows["lon"].nunique() * rows["lat"].nunique() <= _SPARSEST_GRID * len(rows):
        dataset = rows.set_index(["lat", "lon"]).to_xarray().sortby(["lat", "lon"])
    else:
        dataset = rows.reset_index(drop=True).to_xarray()
    stated = str(candidates[0]) if rate_units(str(candidates[0])) else comments
    return dataset.assign_attrs(units=stated).rename(uplift=variable or "uplift")
