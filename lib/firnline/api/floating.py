"""The parameter `floating`: where the ice floats, and what the reader is told about its tides."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from firnline.corrections.tides import correct_tides, has_tide_value, holds_tide, tide_response
from firnline.errors import InputError
from firnline.io import Reading
from firnline.io.masks import FloatingMask, is_raster_file, read_floating_mask
from firnline.io.outlines import as_outline
from firnline.numerics.tiles import TableSource, Tiled
from firnline.points import crs_of, make_points
from firnline.projection import Bounds

_MOST_POINTS_TESTED = 500_000

Extent = Literal["everywhere", "nowhere", "in part"]


@dataclass(frozen=True, eq=False)
class FloatingIce:
    """Where the ice floats: everywhere, nowhere, within an outline, or by a mask. It can be sent to a worker."""

    area: bool | shapely.Geometry | FloatingMask
    crs: str

    def covers(self, x: Any, y: Any) -> np.ndarray:
        """Which places, given in `crs` as arrays of any one shape, are afloat."""
        if isinstance(self.area, bool):
            return np.full(np.shape(x), self.area)
        if isinstance(self.area, FloatingMask):
            return self.area.covers(x, y, self.crs)
        shapely.prepare(self.area)
        return shapely.intersects_xy(self.area, x, y)

    def corrected(self, points: pd.DataFrame) -> pd.DataFrame:
        """The points with the tide out of floating ice and out of no other, and with a `floating` column."""
        return correct_tides(points, self.covers(points["x"].to_numpy(), points["y"].to_numpy()))


class Remarks(NamedTuple):
    """What a reader is told."""

    notes: list[str]
    warnings: list[str]


class _TideCounts(NamedTuple):
    heights: int
    floating: int
    floating_without_tide: int


def floating_ice(floating: Any, crs: str) -> FloatingIce | None:
    """The parameter `floating` as a test of positions in `crs`. None if it is not given.

    >>> shelf = floating_ice(shapely.box(0, 1e6, 1e4, 1.1e6), "EPSG:3031")
    >>> shelf.covers([5e3, 2e4], [1.05e6, 1.05e6]).tolist()
    [True, False]
    """
    if floating is None:
        return None
    if isinstance(floating, bool | np.bool_):
        return FloatingIce(bool(floating), crs)
    try:
        return FloatingIce(_area_of(floating, crs), crs)
    except InputError as error:
        raise InputError(f"floating (true, false, an outline or a mask): {error}") from None


def _area_of(floating: Any, crs: str) -> shapely.Geometry | FloatingMask:
    if isinstance(floating, xr.DataArray | xr.Dataset):
        return read_floating_mask(floating, crs)
    if isinstance(floating, str | PathLike):
        path = Path(floating).expanduser()
        if not path.is_dir() and is_raster_file(path):
            return read_floating_mask(path, crs)
    elif isinstance(floating, int | float):
        raise InputError(f"it is the number {floating}")
    return as_outline(floating, crs)


def floating_extent(points: Tiled) -> Extent | None:
    """Where the points say that they float; None if they were never told. A map keeps it as its `floating`."""
    if "floating" not in points.columns:
        return None
    table = points.whole() if isinstance(points.source, TableSource) else points.thinned(_MOST_POINTS_TESTED)
    is_floating = table["floating"].isin([True])
    if is_floating.all():
        return "everywhere"
    return "in part" if is_floating.any() else "nowhere"


def tide_remarks(points: Tiled, ice: FloatingIce | None) -> Remarks:
    """What to say of the tides of points to which `ice` has been applied, or to which none has."""
    if ice is None:
        return Remarks([], _warnings_of_tides_left_in(points, ice))
    notes, warnings = _remarks_on(points.map(_count_tides, halo=0), ice)
    if not isinstance(ice.area, bool):
        warnings += _warnings_of_tides_left_in(points, ice)
    return Remarks(notes, warnings)


def with_tides_corrected(readings: Iterable[Reading], floating: Any) -> Iterator[Reading]:
    """The readings of `read_each` with `floating` applied, and last an empty one with the remarks on them all."""
    ice = None
    counts = []
    for reading in readings:
        if floating is None or reading.table.empty:
            yield reading
            continue
        points = make_points(reading.table, reading.table.attrs.get("crs"))
        points.attrs = reading.table.attrs | points.attrs
        if ice is None or ice.crs != crs_of(points):
            ice = floating_ice(floating, crs_of(points))
        assert ice is not None
        points = ice.corrected(points)
        counts.append(_count_tides(points))
        yield replace(reading, table=points)
    if ice is not None:
        notes, warnings = _remarks_on(counts, ice)
        yield Reading(pd.DataFrame(), [], notes=notes, warnings=warnings)


def _count_tides(points: pd.DataFrame, _: Bounds | None = None) -> _TideCounts:
    floating = points["floating"].to_numpy()
    without_tide = floating & ~has_tide_value(points)
    return _TideCounts(len(points), int(floating.sum()), int(without_tide.sum()))


def _remarks_on(parts: list[_TideCounts], ice: FloatingIce) -> Remarks:
    counts = _TideCounts(*np.sum(parts, axis=0))
    corrected = counts.floating - counts.floating_without_tide
    grounded = counts.heights - counts.floating
    notes = [f"The tide is out of {corrected:,} floating heights, and none is taken from {grounded:,} grounded ones."]
    if isinstance(ice.area, FloatingMask):
        notes.append(ice.area.note)

    warnings = []
    if counts.floating_without_tide:
        warnings.append(
            f"{counts.floating_without_tide:,} of the {counts.floating:,} floating heights have no tide value, and "
            "are used as they stand. Unless their source removed the tide, they still hold it: give a `tide` column "
            "from a tide model, or leave them out."
        )
    return Remarks(notes, warnings)


def _warnings_of_tides_left_in(points: Tiled, ice: FloatingIce | None) -> list[str]:
    """A warning if heights follow a tide that they still hold."""
    sample = _sample_with_tides(points)
    if ice is None and "floating" in sample:  # an earlier step has been told that these are aground
        sample = sample[~sample["floating"].isin([False])]
    response = tide_response(sample)
    if response is None:
        return []
    if ice is None:
        subject = "Heights"
        cure = "Set `floating` to true, an outline or a mask, to remove it where the ice floats."
    else:
        subject = "Heights outside `floating`"
        cure = "Check that `floating` covers all the floating ice."
    return [
        f"{subject} rise and fall with the ocean tide ({response.ratio:.2f} m for each metre), "
        f"and still hold it: {response.tide_rms:.2f} m RMS. {cure}"
    ]


def _sample_with_tides(points: Tiled) -> pd.DataFrame:
    """Patches of the record at full density. Little is read of one that has no tides."""
    if isinstance(points.source, TableSource):
        table = points.whole()
        with_tides = table[holds_tide(table)]
        if len(with_tides) <= _MOST_POINTS_TESTED:
            return with_tides
        return Tiled.of(with_tides).sample(_MOST_POINTS_TESTED)
    return points.sample(_MOST_POINTS_TESTED) if "tide" in points.columns else pd.DataFrame()
