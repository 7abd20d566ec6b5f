"""How often do the error bars hold? Many simulated surveys, each analysed blind and then compared with its truth."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz

from firnline.change.epochs import epoch_means
from firnline.change.published.ferguson_trend import ar_trends
from firnline.change.series import Series, monthly_change, seasonal_change
from firnline.change.trend.calibrated import calibrated_trends
from firnline.errors import InputError
from firnline.geostat.noise import noise_map
from firnline.projection import NORTH, SOUTH
from firnline.simulate.examples import LINGLE_SEASONS, box_around
from firnline.simulate.orbits import ERS_35_DAY, GEOSAT_GEODETIC, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure, steady_change
from firnline.times import to_years

_MAX_REPLICATES = 100_000
_SAME_TRACKS = 25  # replicates that share their ground tracks, surface and noise map
_GEOSAT_START = "1985-04-01"
_RATE = -0.05  # m/yr, planted in the monthly cases


@dataclass(frozen=True)
class Case:
    """Six seasons of Geosat's drifting orbit in Greenland, or five years of the ERS 35-day repeat in Antarctica."""

    name: str
    repeat: bool
    noise: tuple[float, float]  # m, at the two sides of the survey
    orbit_error: float  # m
    outliers: float = 0.0  # share of heights
    gaps: float = 0.0  # share of heights
    weather: float = 0.0  # m; real month-to-month variation, AR(1) with φ = 0.8


CASES = (
    Case("seasons, noise 1.5 to 2.6 m, orbit error 0.3 m", False, (1.5, 2.6), 0.3),
    Case("seasons, noise 1.5 m, orbit error 0.65 m", False, (1.5, 1.5), 0.65),
    Case("seasons, noise 11 m, orbit error 0.65 m", False, (11, 11), 0.65),
    Case("months, noise 0.3 m, orbit error 0.1 m", True, (0.3, 0.3), 0.1),
    Case("seasons, noise 6 to 16 m, outliers and gaps", False, (6, 16), 0.65, outliers=0.03, gaps=0.2),
    Case("months, outliers, gaps and weather", True, (0.3, 0.3), 0.1, outliers=0.03, gaps=0.2, weather=0.05),
)


def coverage_table(replicates: int, cases: Iterable[Case] = CASES, seed: int = 0) -> pd.DataFrame:
    """A row for each case, quantity (series in m, trend in m/yr) and method (paper, recommended).

    `bias`, `rms_error` and `stated_error` (RMS) are taken over all epochs but the first. `coverage` is the share of
    intervals of 1.96 errors that hold the truth, and `coverage_error` its standard error, from the scatter between
    replicates. `recovered` is the slope of the estimates on the truth: 1 if no change is lost.
    """
    if not 2 <= replicates <= _MAX_REPLICATES:
        raise InputError(f"replicates must be from 2 to {_MAX_REPLICATES:,}, not {replicates}")
    rows = []
    for case in cases:
        trials = pd.DataFrame(trial for survey in _surveys(case, replicates, seed) for trial in _trials(*survey))
        for (quantity, method), group in trials.groupby(["quantity", "method"], sort=False):
            rows.append({"case": case.name, "quantity": quantity, "method": method} | _summary(group))
    return pd.DataFrame(rows)


def _surveys(case: Case, replicates: int, seed: int) -> Iterator[tuple[Series, np.ndarray, bool]]:
    """Each replicate's series, and the true mean change at the times of each epoch's measurements."""
    rng = np.random.default_rng([seed, *case.name.encode()])
    for replicate in range(replicates):
        if replicate % _SAME_TRACKS == 0:
            tracks, truth = _setting(case, int(rng.integers(2**31)))
            noise = None
        change = _planted_change(case, tracks, rng)
        points = measure(tracks, replace(truth, change=lambda *_, known=change: known), rng)
        if case.repeat:
            series = monthly_change(points)
        else:
            noise = noise_map(points) if noise is None else noise
            series = seasonal_change(points, start=_GEOSAT_START, noise=noise)
        yield series, epoch_means(tracks["time"], change, series.edges), case.repeat


def _setting(case: Case, seed: int) -> tuple[pd.DataFrame, Truth]:
    if case.repeat:
        centre, bounds = box_around(77, -71.5, SOUTH, 60e3, 60e3)
        tracks = ground_tracks(ERS_35_DAY, bounds, SOUTH, "1995-06-01", 1826, seed=seed)
        surface = combined(plane(centre, 2100, (-0.003, 0.001)), undulations(3, 20e3, seed=seed))
    else:
        centre, bounds = box_around(-48.9, 69.6, NORTH, 60e3, 140e3)
        tracks = ground_tracks(GEOSAT_GEODETIC, bounds, NORTH, _GEOSAT_START, 540, seed=seed)
        surface = combined(plane(centre, 1200, (0.011, 0)), undulations(12, 14e3, seed=seed))
    heights = surface(tracks["x"].to_numpy(), tracks["y"].to_numpy())
    noise = np.interp(tracks["x"], bounds[::2], case.noise)
    bias, wild = (0.2, 10.0) if case.repeat else (-0.46, 50.0)
    truth = Truth(lambda *_: heights, steady_change(), lambda *_: noise, case.orbit_error, bias, case.outliers, wild)
    return tracks, replace(truth, gaps=case.gaps)


def _planted_change(case: Case, tracks: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    if not case.repeat:
        return LINGLE_SEASONS[(tracks["time"] - pd.Timestamp(_GEOSAT_START)).dt.days // 90]
    month = tracks["time"].to_numpy().astype("datetime64[M]").astype(int)
    correlation = toeplitz(0.8 ** np.arange(np.ptp(month) + 1))
    weather = case.weather * np.linalg.cholesky(correlation) @ rng.standard_normal(len(correlation))
    steady = steady_change(_RATE, 0.15, peak=rng.uniform())
    return steady(tracks["x"], tracks["y"], to_years(tracks["time"])) + weather[month - month.min()]


def _trials(series: Series, true: np.ndarray, with_trend: bool) -> Iterator[dict[str, Any]]:
    for method, found in (("paper", series.paper), ("recommended", series.fit)):
        first, *later = np.flatnonzero(np.isfinite(found.dh))
        yield _trial("series", method, found.dh[later], found.error[later], true[later] - true[first])
    if with_trend:
        years = to_years(series.table["time"])
        paper = ar_trends(years, series.paper.dh, np.where(series.paper.error > 0, series.paper.error, np.nan))
        ours = calibrated_trends(years, series.fit.dh[None], [series.covariance])
        for method, fit in (("paper", paper), ("recommended", ours)):
            yield _trial("trend", method, np.asarray(fit.trend), np.asarray(fit.trend_error), np.array([_RATE]))


def _trial(quantity: str, method: str, estimate: np.ndarray, error: np.ndarray, true: np.ndarray) -> dict[str, Any]:
    """One replicate's means. An estimate that is missing counts as one that missed."""
    miss = estimate - true
    return {
        "quantity": quantity,
        "method": method,
        "bias": miss.mean(),
        "square": np.mean(miss**2),
        "variance": np.mean(error**2),
        "coverage": np.mean(np.abs(miss) <= 1.96 * error),
        "product": estimate @ true,
        "signal": true @ true,
    }


def _summary(trials: pd.DataFrame) -> dict[str, Any]:
    mean = trials.mean(numeric_only=True)
    return {
        "replicates": len(trials),
        "bias": mean["bias"],
        "rms_error": np.sqrt(mean["square"]),
        "stated_error": np.sqrt(mean["variance"]),
        "coverage": mean["coverage"],
        "coverage_error": trials["coverage"].sem(),
        "recovered": mean["product"] / mean["signal"],
    }
