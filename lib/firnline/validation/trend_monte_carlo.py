"""The Monte Carlo test of Ferguson and others (2004, section IV-B), with the calibrated trend beside their three."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from firnline.change.published.ferguson_trend import ar_trends
from firnline.change.trend.calibrated import calibrated_trends
from firnline.change.trend.regression import weighted_trends
from firnline.errors import InputError
from firnline.simulate.series import SimulatedSeries, seasonal_series

_AMPLITUDES = (0.05, 0.10, 0.15, 0.20, 0.25)
CASES: Mapping[str, Mapping[str, Any]] = {
    "5 years": {"months": 60},
    "5.5 years": {"months": 66},
    "10 years": {"months": 120},
    "5 years with gaps": {"months": 60, "gaps": 0.1},
    "5 years with AR(1) noise": {"months": 60, "red_noise": 0.05, "phi": 0.8},
}
"""Arguments of `seasonal_series`. The last case is not the paper's."""

_MOST_REPLICATES = 100_000


def monte_carlo(replicates: int, seed: int = 0) -> pd.DataFrame:
    """The `trend_scores` of series with no trend, a row for each case, mean amplitude (m) and method.

    All amplitudes of a case share their random numbers, so that the curves against amplitude are smooth.
    """
    if not 2 <= replicates <= _MOST_REPLICATES:
        raise InputError(f"replicates must be from 2 to {_MOST_REPLICATES:,}, not {replicates}")
    if seed < 0:
        raise InputError(f"seed must be 0 or more, not {seed}")
    rows = []
    for (number, case), amplitude in product(enumerate(CASES), _AMPLITUDES):
        series = seasonal_series(replicates, amplitude=amplitude, seed=(seed, number), **CASES[case])
        for method, (trend, error) in _fit_all(series).items():
            rows.append({"case": case, "amplitude": amplitude, "method": method} | trend_scores(trend, error))
    return pd.DataFrame(rows)


def trend_scores(miss: Any, error: Any) -> dict[str, float]:
    """How estimates that `miss` the truth by so much compare with their stated `error`.

    >>> trend_scores([1, -1, 3, -3], [1, 1, 1, 1])["coverage"]
    0.5
    """
    miss, error = np.asarray(miss, float), np.asarray(error, float)
    return {
        "replicates": miss.size,
        "bias": float(miss.mean()),
        "spread": float(miss.std(ddof=1)),
        "rms_error": float(np.sqrt(np.mean(miss**2))),
        "stated_error": float(error.mean()),
        "coverage": float(np.mean(np.abs(miss) <= 1.96 * error)),
    }


def _fit_all(series: SimulatedSeries) -> dict[str, tuple[Any, Any]]:
    data = series.years, series.dh, series.dh_error
    ar = ar_trends(*data)
    calibrated = calibrated_trends(series.years, series.dh, [series.dh_error**2] * len(series.dh))
    return {
        "WLS": weighted_trends(*data),
        "sinusoidal": weighted_trends(*data, harmonics=1),
        "AR": (ar.trend, ar.trend_error),
        "calibrated": (calibrated["trend"], calibrated["trend_error"]),
    }
