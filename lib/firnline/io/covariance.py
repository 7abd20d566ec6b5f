"""The covariance.csv that monthly_series and seasonal_change save beside their series."""

from pathlib import Path

import numpy as np
import pandas as pd

from firnline.times import as_times

_VARIANCE_TOLERANCE = 1e-6
"""Relative. It allows for the rounding of text, and for no other difference."""


def read_covariance(path: Path, series: pd.DataFrame) -> np.ndarray | None:
    """The covariance (m²) of the rows of `series`, a table of time and dh_error; None if the file is not that series'.

    It must have each of the times, and the square of each error on its diagonal.
    """
    times = as_times(series["time"])
    try:
        table = pd.read_csv(path, index_col="time")
        stored_times = pd.to_datetime(table.index, format="ISO8601")
        rows = stored_times.get_indexer(pd.Index(times))
        covariance = table.to_numpy(float)[np.ix_(rows, rows)]
        variance = series["dh_error"] ** 2
        same_errors = np.allclose(covariance.diagonal(), variance, rtol=_VARIANCE_TOLERANCE, atol=0)
    except (OSError, ValueError, LookupError, pd.errors.InvalidIndexError):
        return None
    has_every_time = (rows >= 0).all()
    if same_errors and has_every_time and np.isfinite(covariance).all():
        return covariance
    return None
