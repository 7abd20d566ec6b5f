"""The conventions of the glacier inventories: the ids of RGI 6, RGI 7 and GLIMS, and GLIMS's kinds of outline."""

import numpy as np
import pandas as pd
import shapely

from firnline.errors import warn

_ID_FIELDS = ("rgi_id", "rgiid", "glac_id", "glims_id", "glimsid")

_BOUNDARY = "glac_bound"
_NUNATAK = "intrnl_rock"


def field_named(fields: pd.DataFrame, *names: str) -> pd.Series | None:
    """The first field that has one of these names, in any case."""
    by_name = {str(field).lower(): values for field, values in fields.items()}
    for name in names:
        if name in by_name:
            return by_name[name]
    return None


def glacier_ids(fields: pd.DataFrame) -> pd.Series | None:
    """Each feature's id in a glacier inventory, if the layer comes from one."""
    return field_named(fields, *_ID_FIELDS)


def only_ice(fields: pd.DataFrame, shapes: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Of a GLIMS layer, each glacier's latest boundary with its nunataks as holes. Any other layer stays as it is.

    GLIMS keeps nunataks, lakes, debris and catchments as polygons of their own, and every survey of a glacier.
    """
    line_types = field_named(fields, "line_type")
    if line_types is None or _BOUNDARY not in set(line_types):
        return fields, shapes
    is_boundary = line_types.isin([_BOUNDARY]).to_numpy()
    is_nunatak = line_types.isin([_NUNATAK]).to_numpy()
    is_superseded = _superseded(fields, is_boundary)
    older_count = (is_boundary & is_superseded).sum()
    if older_count:
        warn(f"Each GLIMS glacier has its latest outline; older ones left out: {older_count:,}.")

    is_kept = is_boundary & ~is_superseded
    nunataks = shapely.STRtree(shapes[is_nunatak & ~is_superseded])
    glaciers = shapes[is_kept]
    for number, boundary in enumerate(glaciers):
        touching = nunataks.geometries[nunataks.query(boundary, "intersects")]
        holes = touching[shapely.area(touching) < boundary.area]  # a larger one is the rock that it lies on
        if holes.size:
            glaciers[number] = boundary.difference(shapely.union_all(holes))
    return fields[is_kept], glaciers


def _superseded(fields: pd.DataFrame, is_boundary: np.ndarray) -> np.ndarray:
    """Which features are of an earlier survey than the latest boundary of their glacier."""
    ids = glacier_ids(fields)
    dates = field_named(fields, "src_date")
    if ids is None or dates is None:
        return np.zeros(len(fields), bool)
    times = pd.to_datetime(dates, errors="coerce", format="ISO8601", utc=True)
    latest = times.where(is_boundary).groupby(ids).transform("max")
    return (times < latest).to_numpy()
