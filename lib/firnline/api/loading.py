"""From whatever a user gives to points: the one path that the functions, the notebooks and `firnline read` share."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from firnline import io
from firnline.api.engine import Engine
from firnline.api.floating import FloatingIce, floating_ice, tide_remarks
from firnline.api.wording import described, described_source, listed
from firnline.errors import InputError, warn
from firnline.io.folders import is_simulated_product
from firnline.io.options import TABLE_OPTIONS
from firnline.io.outlines import as_outline
from firnline.io.store import MANIFEST, Store, find_store
from firnline.numerics.tiles import TableSource, Tiled
from firnline.points import COLUMNS, bounds_of, checked_points, crs_of, reproject
from firnline.projection import Bounds, pad, projected_crs
from firnline.selection import Selection

Paths: TypeAlias = str | Path | Sequence[str | Path]
Points: TypeAlias = pd.DataFrame | Paths | Tiled
"""A table in memory, or files, folders, globs or a store."""

_TILE_MARGIN = 1000.0  # m around a region, within which a store's tiles are looked at


@dataclass(frozen=True)
class Loaded:
    """The selected points, and an account of them as in an `io.Reading`."""

    points: Tiled
    files: list[Path]
    dropped: dict[str, int]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False
    unusable: dict[str, int] = field(default_factory=dict)  # those of `dropped` that the user did not ask to drop

    def announce(self) -> None:
        """Say as Python warnings what a report would say of the input."""
        for warning in self.warnings:
            warn(warning)
        if self.unusable:
            warn(f"Rows left out: {listed(self.unusable)}.")


@contextmanager
def opened(points: Points, options: Mapping[str, Any]) -> Iterator[Loaded]:
    """The entrance of a public function: its points read, checked, selected and ready to be worked through."""
    loaded = load_points({**options, "inputs": points})
    loaded.announce()
    if options.get("tile_size") is not None:
        loaded = replace(loaded, points=replace(loaded.points, tile_size=options["tile_size"]))
    if options.get("scheduler") is None and options.get("workers") is None:
        yield loaded
        return
    with closing(Engine(None, "", options.get("scheduler"), options.get("workers"))) as engine:
        yield replace(loaded, points=replace(loaded.points, engine=engine))


def load_points(parameters: Mapping[str, Any]) -> Loaded:
    """Read or open `inputs`, which may be files, a store or a table, and keep what the other parameters select."""
    inputs = parameters["inputs"]
    if isinstance(inputs, Tiled):
        return _from_tiles(inputs, parameters)
    if isinstance(inputs, pd.DataFrame):
        return from_reading(_read_frame(inputs, parameters), parameters)
    require_paths(inputs, "points must be a DataFrame, or the path of files, a folder or a store")
    store = find_store(inputs)
    if store:
        return _from_store(store, parameters)
    reading = io.read_points(inputs, crs=parameters.get("crs"), **table_options(parameters))
    return from_reading(reading, parameters)


def require_paths(inputs: Any, demand: str) -> None:
    """Refuse anything but a path or a list of paths."""
    paths = inputs if isinstance(inputs, list | tuple) else [inputs]
    for path in paths:
        if not isinstance(path, str | PathLike):
            raise InputError(f"{demand}, not {type(path).__name__}")


def table_options(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that say how to read a table."""
    return {name: parameters.get(name) for name in TABLE_OPTIONS}


def frame_options(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Those of them that apply to a table in memory."""
    return {name: value for name, value in table_options(parameters).items() if name != "encoding"}


def selection_from(parameters: Mapping[str, Any], crs: str) -> Selection:
    """The selection that the parameters ask for, with an outline brought into `crs`."""
    region = parameters.get("region")
    if isinstance(region, np.ndarray):
        region = region.tolist()
    if region is not None and not is_box(region):
        region = as_outline(region, crs)
    return Selection(
        region,
        parameters.get("start"),
        parameters.get("end"),
        parameters.get("min_elevation"),
        parameters.get("max_elevation"),
    )


def select(points: pd.DataFrame, parameters: Mapping[str, Any]) -> tuple[pd.DataFrame, dict[str, int]]:
    """The points that the parameters keep, and the count dropped for each reason. Keeping none is an error."""
    kept, dropped = selection_from(parameters, crs_of(points)).apply(points)
    if kept.empty:
        raise InputError(f"no points are left: {listed(dropped)}. The data hold {described(points)}")
    return kept, dropped


def is_box(region: Any) -> bool:
    """Whether a `region` is a box of degrees, and not an outline."""
    if isinstance(region, Mapping):  # of edges, or else of named shapes
        return any(isinstance(edge, int | float | np.number | str) for edge in region.values())
    if not isinstance(region, list | tuple | np.ndarray):
        return False
    return all(isinstance(edge, int | float | np.number) for edge in region)


def _read_frame(frame: pd.DataFrame, parameters: Mapping[str, Any]) -> io.Reading:
    """A table that is already firnline's needs only to be checked, and keeps all its columns."""
    options = frame_options(parameters)
    is_point_table = set(COLUMNS) <= set(frame.columns) and "crs" in frame.attrs
    is_described = any(value is not None for name, value in options.items() if name != "screen")
    if is_described or not is_point_table:
        return io.read_frame(frame, crs=parameters.get("crs"), **options)
    points = checked_points(frame)
    if parameters.get("crs") is not None:
        points = reproject(points, projected_crs(parameters["crs"])).copy(deep=False)
        points.attrs = frame.attrs | points.attrs
    return io.Reading(points, [])


def load_table(points: pd.DataFrame, parameters: Mapping[str, Any]) -> Loaded:
    """`load_points` for a point table that needs no reading: only its tides corrected, and the selection."""
    return from_reading(io.Reading(points, []), parameters)


def from_reading(reading: io.Reading, parameters: Mapping[str, Any]) -> Loaded:
    """Select among the points of a reading, and remove their tide."""
    table = reading.table
    ice = floating_ice(parameters.get("floating"), crs_of(table))
    if ice is not None:
        table = ice.corrected(table)
    table, not_selected = select(table, parameters)
    simulated = reading.table.attrs.get("source") == "simulated" or any(map(is_simulated_product, reading.files))
    loaded = Loaded(
        points=Tiled.of(table),
        files=reading.files,
        dropped=reading.dropped | not_selected,
        notes=reading.notes,
        warnings=reading.warnings,
        simulated=simulated,
        unusable=reading.dropped,
    )
    return _with_tide_remarks(loaded, ice)


def _from_tiles(points: Tiled, parameters: Mapping[str, Any]) -> Loaded:
    """A notebook's points, which its Report has read and selected."""
    crs = points.source.crs
    if selection_from(parameters, crs) != Selection() or projected_crs(parameters.get("crs") or crs) != crs:
        return from_reading(_read_frame(points.whole(), parameters), parameters)
    simulated = isinstance(points.source, TableSource) and points.source.table.attrs.get("source") == "simulated"
    ice = floating_ice(parameters.get("floating"), crs)
    if ice is None:
        return Loaded(points, [], {}, simulated=simulated)
    return _with_tide_remarks(Loaded(points.then(ice.corrected), [], {}, simulated=simulated), ice)


def _from_store(store: Store, parameters: Mapping[str, Any]) -> Loaded:
    ice = floating_ice(parameters.get("floating"), store.crs)
    points, dropped = _select_in_store(store, parameters, ice)
    loaded = Loaded(
        points=points,
        files=[store.folder / MANIFEST],
        dropped=dropped,
        warnings=[f"When the store was built: {warning}" for warning in store.about.get("warnings", [])],
        simulated=store.about.get("source") == "simulated",
    )
    return _with_tide_remarks(loaded, ice)


def _with_tide_remarks(loaded: Loaded, ice: FloatingIce | None) -> Loaded:
    notes, warnings = tide_remarks(loaded.points, ice)
    return replace(loaded, notes=notes + loaded.notes, warnings=loaded.warnings + warnings)


@dataclass(frozen=True)
class _TileSurvey:
    """What a selection leaves of one tile."""

    kept: int
    dropped: dict[str, int]
    extremes: pd.DataFrame  # the least and greatest x, y and time


def _select_in_store(
    store: Store, parameters: Mapping[str, Any], ice: FloatingIce | None
) -> tuple[Tiled, dict[str, int]]:
    """As `select`. One pass over the tiles near the region finds the count, extent and period of what is kept."""
    if parameters.get("crs") is not None and projected_crs(parameters["crs"]) != store.crs:
        raise InputError(f"{store.folder} is tiled in {store.crs}; leave out `crs`, or build the store again in it")
    selection = selection_from(parameters, store.crs)
    steps = () if ice is None else (ice.corrected,)
    if selection == Selection():
        return Tiled(store, steps=steps), {}

    near = store.cropped(pad(selection.bounds(store.crs) or store.bounds, _TILE_MARGIN))
    surveys = Tiled(near, steps=steps).map(partial(_survey_tile, selection), halo=0)
    count = sum(survey.kept for survey in surveys)
    dropped = Counter[str]()
    for survey in surveys:
        dropped.update(survey.dropped)
    in_tiles_not_read = store.count - count - dropped.total()
    dropped += Counter({"outside the region": in_tiles_not_read})
    if not count:
        raise InputError(f"no points are left: {listed(dropped)}. The store holds {described_source(store)}")

    extremes = pd.concat(survey.extremes for survey in surveys if survey.kept)
    period = (extremes["time"].min(), extremes["time"].max())
    near = replace(near, count=count, bounds=bounds_of(extremes), period=period)
    return Tiled(near, steps=steps).then(partial(_kept, selection)), dict(dropped)


def _survey_tile(selection: Selection, points: pd.DataFrame, _: Bounds) -> _TileSurvey:
    kept, dropped = selection.apply(points)
    return _TileSurvey(len(kept), dropped, kept[["x", "y", "time"]].agg(["min", "max"]))


def _kept(selection: Selection, points: pd.DataFrame) -> pd.DataFrame:
    return selection.apply(points)[0]
