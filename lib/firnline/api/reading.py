"""`read` and `as_points`: the point table, from files or from a table in memory."""

from typing import Unpack

import pandas as pd

from firnline.api.loading import Paths, Points, opened
from firnline.api.options import PointOptions, accepts
from firnline.api.results import labelled
from firnline.errors import InputError


@accepts(PointOptions)
def read(paths: Paths, **options: Unpack[PointOptions]) -> pd.DataFrame:
    """Read altimeter heights from mission products or tables.

    Formats are told from their content, and columns from their names; docs/formats.md lists both. The options
    are needed only where the files leave something open, and the error then names the one to give.

    Parameters
    ----------
    paths : path or list of paths
        Files, folders, globs, or one store.

    Returns
    -------
    pandas.DataFrame
        The point table, sorted by track and time: `time` (UTC), `lat`, `lon`, `h` (m), `x`, `y` (m), `track`,
        `ascending`, and what else the files hold. `attrs["crs"]` names the projection, and `attrs["dropped"]`
        counts the rows left out, by reason.

    Examples
    --------
    >>> import firnline, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "heights.csv")
    ...     _ = path.write_text("date,latitude,longitude,elevation\\n2020-01-01,-80.0,10.0,3012.5\\n")
    ...     points = firnline.read(path)
    >>> points["h"].tolist(), points.attrs["crs"]
    ([3012.5], 'EPSG:3031')
    """
    return _point_table(paths, options)


@accepts(PointOptions)
def as_points(frame: pd.DataFrame, **options: Unpack[PointOptions]) -> pd.DataFrame:
    """Make a point table of your own DataFrame, which is left unchanged.

    The other functions do this themselves, so call it to see what they will understand, or to do it only once.

    Parameters
    ----------
    frame : pandas.DataFrame or geopandas.GeoDataFrame
        Times, positions and heights in any row order, under any names that `read` knows. Times may be datetimes
        with or without a zone, text or decimal years. Rows that lack one of the three are left out, with a warning.

    Returns
    -------
    pandas.DataFrame
        The point table, as from `read`.

    Examples
    --------
    >>> import firnline
    >>> frame = pd.DataFrame({"year": [2020.5, 2019.5], "latitude": 70.0, "longitude": -45.0, "elev": [2000, 2001]})
    >>> points = firnline.as_points(frame)
    >>> points["time"].dt.year.tolist(), points["h"].tolist()
    ([2019, 2020], [2001.0, 2000.0])
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"as_points takes a DataFrame, not {type(frame).__name__}; `read` takes files")
    return _point_table(frame, options)


def _point_table(source: Points, options: PointOptions) -> pd.DataFrame:
    with opened(source, options) as loaded:
        points = loaded.points.whole().copy(deep=False)
    points.attrs = points.attrs | {"dropped": loaded.dropped}
    return labelled(points, loaded.simulated)
