"""The Monte Carlo test of Ferguson and others (2004, section IV-B), with the calibrated trend beside their three."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from firnline.change.published.ferguson_rivals import weighted_trends
from firnline.change.published.ferguson_trend import ar_trends
from firnline.change.trend.calibrated import calibrated_trends
from firnline.simulate.series import SimulatedSeries, seasonal_series
from firnline.validation.replicates import require_replicates, share_covered

_AMPLITUDES = (0.05, 0.10, 0.15, 0.20, 0.25)  # m, of the annual cycle

CASES: Mapping[str, Mapping[str, Any]] = {
    "5 years": {"months": 60},
    "5.5 years": {"months": 66},
    "10 years": {"months": 120},
    "5 years with gaps": {"months": 60, "gaps": 0.1},
    "5 years with AR(1) noise": {"months": 60, "red_noise": 0.05, "phi": 0.8},
}
"""Arguments of `seasonal_series`. The last case is not the paper's."""


def monte_carlo(replicates: int, seed: int = 0) -> pd.DataFrame:
    """The `trend_scores` of series with no trend, a row for each case, mean amplitude (m) and method.

    All amplitudes of a case share their random numbers, so that the curves against amplitude are smooth.
    """
    require_replicates(replicates, seed)
    rows = []
    for case_number, (case, settings) in enumerate(CASES.items()):
        for amplitude in _AMPLITUDES:
            series = seasonal_series(replicates, amplitude=amplitude, seed=(seed, case_number), **settings)
            for method, (trend, error) in _trends_by_method(series).items():
                labels = {"case": case, "amplitude": amplitude, "method": method}
                scores = trend_scores(miss=trend, error=error)  # the true trend is 0
                rows.append(labels | scores)
    return pd.DataFrame(rows)


def trend_scores(miss: Any, error: Any) -> dict[str, float]:
    """How estimates that `miss` the truth by so much compare with their stated `error`.

    >>> trend_scores([1, -1, 3, -3], [1, 1, 1, 1])["coverage"]
    0.5
    """
    miss = np.asarray(miss, float)
    error = np.asarray(error, float)
    return {
        "replicates": miss.size,
        "bias": float(miss.mean()),
        "spread": float(miss.std(ddof=1)),
        "rms_error": float(np.sqrt(np.mean(miss**2))),
        "stated_error": float(error.mean()),
        "coverage": share_covered(miss, error),
    }


def _trends_by_method(series: SimulatedSeries) -> dict[str, tuple[Any, Any]]:
    """Each method's trend and stated error for every replicate, in m/yr."""
    line = weighted_trends(series.years, series.dh, series.dh_error)
    sinusoidal = weighted_trends(series.years, series.dh, series.dh_error, harmonics=1)
    autoregressive = ar_trends(series.years, series.dh, series.dh_error)
    variances = [series.dh_error**2] * len(series.dh)
    calibrated = calibrated_trends(series.years, series.dh, variances)
    return {
        "WLS": line,
        "sinusoidal": sinusoidal,
        "AR": (autoregressive.trend, autoregressive.trend_error),
        "calibrated": (calibrated["trend"], calibrated["trend_error"]),
    }
