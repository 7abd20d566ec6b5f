"""The Monte Carlo test of Ferguson and others (2004, section IV-B), with the calibrated trend beside their three.

A second test scores the period and long-term rates under surface mass balance and firn variability.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from firnline.change.published.ferguson_rivals import weighted_trends
from firnline.change.published.ferguson_trend import ar_trends
from firnline.change.seasonal_terms import RATE, seasonal_design
from firnline.change.trend.calibrated import calibrated_trends
from firnline.simulate.series import SimulatedSeries, seasonal_series
from firnline.simulate.variability import ar1_anomalies, random_walk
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

_NOISE = 0.03  # m: the usual error of a month in the second test
_ERROR_SPREAD = 0.5  # of the logarithm of uneven errors
_GAPS = 0.25  # the share of months lost

SAMPLINGS = ("complete", "gaps and uneven errors")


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


def coverage_under_variability(replicates: int, seed: int = 0) -> pd.DataFrame:
    """The `rate_scores` of monthly series with no trend, a row for each length, kind of variability and sampling."""
    require_replicates(replicates, seed)
    rows = []
    for length in (5, 10):
        years = np.arange(12 * length) / 12
        heights = {
            "none": np.zeros((replicates, years.size)),
            "AR(1), 5 cm for 6 months": ar1_anomalies(years, 0.05, 0.5, replicates, seed=(seed, length, 1)),
            "random walk, 5 cm in a year": random_walk(years, 0.05, replicates, seed=(seed, length, 2)),
            "random walk, 20 cm in a year": random_walk(years, 0.2, replicates, seed=(seed, length, 3)),
        }
        rng = np.random.default_rng((seed, length, 4))
        for variability, sampling in product(heights, SAMPLINGS):
            dh, variances = measured(heights[variability], sampling, rng)
            labels = {"years": length, "variability": variability, "sampling": sampling}
            rates = calibrated_trends(years, dh, variances)
            rows.append(labels | rate_scores(rates, years, heights[variability], long_term_rate=0))
    return pd.DataFrame(rows)


def measured(heights: np.ndarray, sampling: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """True heights with noise and perhaps gaps, by one of SAMPLINGS, and the noise's variances."""
    error = np.full(heights.shape, _NOISE)
    is_gap = np.zeros(heights.shape, bool)
    if sampling != "complete":
        error *= rng.lognormal(0, _ERROR_SPREAD, heights.shape)
        is_gap = rng.random(heights.shape) < _GAPS
    return np.where(is_gap, np.nan, rng.normal(heights, error)), error**2


def rate_scores(rates: pd.DataFrame, years: np.ndarray, heights: np.ndarray, long_term_rate: Any) -> dict[str, float]:
    """The coverage of both `rates`, and their mean stated error over their RMS error.

    The true period rate is the unweighted fit, with seasonal terms, to each row of the true `heights`.
    """
    period_rate = np.linalg.lstsq(seasonal_design(years - years[0]), heights.T)[0][RATE]
    period = trend_scores(rates["period_trend"] - period_rate, rates["period_trend_error"])
    long_term = trend_scores(rates["trend"] - long_term_rate, rates["trend_error"])
    return {
        "period_coverage": period["coverage"],
        "period_ratio": period["stated_error"] / period["rms_error"],
        "trend_coverage": long_term["coverage"],
        "trend_ratio": long_term["stated_error"] / long_term["rms_error"],
    }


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
