"""From the common parameters to points: the one path that the notebooks and `firnline read` share."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from firnline import io
from firnline.errors import InputError
from firnline.io.options import TABLE_OPTIONS
from firnline.io.store import MANIFEST, Store, find_store
from firnline.numerics.tiles import Source, TableSource, Tiled
from firnline.points import bounds_of, crs_of
from firnline.projection import Bounds, pad, projected_crs
from firnline.selection import Selection


@dataclass(frozen=True)
class Loaded:
    """The selected points, and an account of them as in an `io.Reading`."""

    points: Tiled
    files: list[Path]
    dropped: dict[str, int]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False


def load_points(parameters: Mapping[str, Any]) -> Loaded:
    """Read or open `inputs`, which may be files or a store, and keep what the other parameters select."""
    if store := find_store(parameters["inputs"]):
        points, dropped = _select_in_store(store, parameters)
        warnings = [f"When the store was built: {warning}" for warning in store.about.get("warnings", [])]
        return Loaded(
            points, [store.folder / MANIFEST], dropped, [], warnings, store.about.get("source") == "simulated"
        )
    reading = io.read_points(parameters["inputs"], crs=parameters.get("crs"), **table_options(parameters))
    table, dropped = select(reading.table, parameters)
    account = reading.files, reading.dropped | dropped, reading.notes, reading.warnings
    return Loaded(Tiled.of(table), *account, reading.table.attrs.get("source") == "simulated")


def table_options(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that say how to read a table."""
    return {name: parameters.get(name) for name in TABLE_OPTIONS}


def selection_from(parameters: Mapping[str, Any], crs: str) -> Selection:
    """The selection that the parameters ask for, with an outline file read into `crs`."""
    region = parameters.get("region")
    if isinstance(region, str | Path):
        region = io.read_outline(region, crs)
    return Selection(region, *map(parameters.get, ("start", "end", "min_elevation", "max_elevation")))


def select(points: pd.DataFrame, parameters: Mapping[str, Any]) -> tuple[pd.DataFrame, dict[str, int]]:
    """The points that the parameters keep, and the count dropped for each reason. Keeping none is an error."""
    kept, dropped = selection_from(parameters, crs_of(points)).apply(points)
    if kept.empty:
        raise InputError(f"no points are left: {listed(dropped)}. The data hold {described(points)}")
    return kept, dropped


def _select_in_store(store: Store, parameters: Mapping[str, Any]) -> tuple[Tiled, dict[str, int]]:
    """As `select`. One pass over the tiles near the region finds the count, extent and period of what is kept."""
    if parameters.get("crs") is not None and projected_crs(parameters["crs"]) != store.crs:
        raise InputError(f"{store.folder} is tiled in {store.crs}; leave out `crs`, or build the store again in it")
    selection = selection_from(parameters, store.crs)
    if selection == Selection():
        return Tiled(store), {}
    near = store.cropped(pad(selection.bounds(store.crs) or store.bounds, 1000))
    surveyed = Tiled(near).map(partial(_survey_tile, selection), halo=0)
    dropped = sum((Counter(counts) for _, counts, _ in surveyed), Counter[str]())
    count = sum(kept for kept, _, _ in surveyed)
    dropped += Counter({"outside the region": store.count - count - dropped.total()})
    if not count:
        raise InputError(f"no points are left: {listed(dropped)}. The store holds {described_source(store)}")
    ends = pd.concat(extremes for kept, _, extremes in surveyed if kept)
    near = replace(near, count=count, bounds=bounds_of(ends), period=(ends["time"].min(), ends["time"].max()))
    return Tiled(near).then(partial(_kept, selection)), dict(dropped)


def _survey_tile(selection: Selection, points: pd.DataFrame, _: Bounds) -> tuple[int, dict[str, int], pd.DataFrame]:
    kept, dropped = selection.apply(points)
    return len(kept), dropped, kept[["x", "y", "time"]].agg(["min", "max"])


def _kept(selection: Selection, points: pd.DataFrame) -> pd.DataFrame:
    return selection.apply(points)[0]


def listed(counts: Mapping[str, int]) -> str:
    """Counts with their reasons, in words.

    >>> listed({"outside the region": 1200, "repeated": 3})
    '1,200 outside the region; 3 repeated'
    """
    return "; ".join(f"{count:,} {reason}" for reason, count in counts.items())


def described(points: pd.DataFrame) -> str:
    """How many points there are, and when and where they lie."""
    rising = points.groupby("track")["ascending"].first()
    lon = min(points["lon"], points["lon"] % 360, key=lambda values: round(values.max() - values.min(), 6))
    west, east = ((value + 180) % 360 - 180 for value in (lon.min(), lon.max()))
    return (
        f"{len(points):,} points on {len(rising):,} pass{'es' * (len(rising) != 1)} "
        f"({rising.sum():,} ascending, {(~rising).sum():,} descending), "
        f"from {points['time'].min():%Y-%m-%d} to {points['time'].max():%Y-%m-%d}, "
        f"at latitude {points['lat'].min():.2f}° to {points['lat'].max():.2f}° and longitude {west:.2f}° to {east:.2f}°"
    )


def described_source(source: Source) -> str:
    """The same for a table or a store, as far as is known without reading the store, and with the projection."""
    first, last = source.period
    stored = f"{source.count:,} points of a store, from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    return f"{described(source.table) if isinstance(source, TableSource) else stored}. Projection: {source.crs}"
