"""The `dem` parameter: the one path from a user's DEM to heights relative to it."""

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firnline.api.loading import listed
from firnline.corrections.coregistration import coregister
from firnline.corrections.dem_residuals import NO_DEM, SCREEN_HALO, subtract_dem
from firnline.corrections.reference_dem import ReferenceDem
from firnline.errors import InputError, warn
from firnline.io.dem import Dem, open_dem
from firnline.numerics.tiles import TableSource, Tiled
from firnline.projection import Bounds, inside

_SAMPLE_POINTS = 500_000
_SUSPECT_BIAS = 120.0  # m; more than any geoid
_SUSPECT_SCATTER = 60.0  # m
_NOTABLE_LOSS = 0.1  # share of the points


class Residuals(NamedTuple):
    """A record whose `h` is relative to a DEM, and the count of points dropped for each reason."""

    points: Tiled
    dropped: dict[str, int]


def reference_dem(dem: Any, points: Tiled) -> ReferenceDem | None:
    """Open a DEM, given as a path or an xarray object, and co-register it with the points.

    None, and a DEM that is co-registered already, are returned as they are.
    """
    if dem is None or isinstance(dem, ReferenceDem):
        return dem
    opened = open_dem(dem)
    reference = coregister(opened, _sample_over(opened, Tiled.of(points)))
    if reference.fixed_directions < 2:
        warn(reference.shift_sentence())
    if abs(reference.bias) > _SUSPECT_BIAS or reference.scatter > _SUSPECT_SCATTER:
        warn(
            f"The DEM fits the heights badly: it is {reference.bias:+,.0f} m off, with a scatter of "
            f"{reference.scatter:,.0f} m. Check its units and coordinate system, and that it is of the ice surface."
        )
    return reference


def relative_to_dem(points: Tiled, reference: ReferenceDem | None) -> Residuals:
    """The record after `subtract_dem`, or as it is if there is no DEM. A store takes one pass to count the losses."""
    points = Tiled.of(points)
    if reference is None:
        return Residuals(points, {})
    count = points.source.count
    if isinstance(points.source, TableSource):
        table, dropped = subtract_dem(points.whole(), reference)
        _check_losses(reference, dropped, count)
        return Residuals(replace(points, source=TableSource(table), steps=()), dropped)

    counts = points.map(partial(_dropped_in_tile, reference), halo=SCREEN_HALO)
    dropped = dict(sum(map(Counter, counts), Counter[str]()))
    _check_losses(reference, dropped, count)
    return Residuals(points.then(partial(_subtracted, reference)), dropped)


def _sample_over(dem: Dem, points: Tiled) -> pd.DataFrame:
    """Patches of the record at full density. If the DEM covers only a part of a large record, they are of that part."""
    sample = points.sample(_SAMPLE_POINTS)
    if points.source.count <= _SAMPLE_POINTS or _share_covered(dem, sample) > 0.5:
        return sample
    share = _SAMPLE_POINTS / points.source.count
    parts = points.map(partial(_covered_tracks, dem, share), halo=0)
    return pd.concat(parts).sort_values(["track", "time"], ignore_index=True) if parts else sample


def _share_covered(dem: Dem, points: pd.DataFrame) -> float:
    return float(dem.spans(points["x"], points["y"], points.attrs["crs"]).mean())


def _covered_tracks(dem: Dem, share: float, points: pd.DataFrame, tile: Bounds) -> pd.DataFrame | None:
    """Whole tracks of a tile, within the DEM's extent, that hold about `share` of the tile's points."""
    is_covered = dem.spans(points["x"], points["y"], points.attrs["crs"]) & inside(points["x"], points["y"], tile)
    covered = points[is_covered]
    if covered.empty:
        return None
    stride = int(np.ceil(len(covered) / (share * len(points))))
    return covered[covered["track"].isin(covered["track"].unique()[::stride])]


def _dropped_in_tile(reference: ReferenceDem, points: pd.DataFrame, tile: Bounds) -> dict[str, int]:
    return subtract_dem(points, reference, tile).dropped


def _subtracted(reference: ReferenceDem, points: pd.DataFrame) -> pd.DataFrame:
    return subtract_dem(points, reference).points


def _check_losses(reference: ReferenceDem, dropped: dict[str, int], count: int) -> None:
    if sum(dropped.values()) >= count:
        raise InputError(f"no points are left after subtracting {reference.dem.name}: {listed(dropped)}")
    without_dem = dropped.get(NO_DEM, 0)
    if without_dem > _NOTABLE_LOSS * count:
        warn(f"{without_dem / count:.0%} of the points lie {NO_DEM}, and were left out of the result.")
    rejected = sum(dropped.values()) - without_dem
    if rejected > _NOTABLE_LOSS * count:
        warn(f"{rejected / count:.0%} of the points were rejected against the DEM, as cloud tops or blunders.")
