"""How often do the error bars hold? Many simulated surveys, each analysed blind and then compared with its truth."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from firnline.change.epochs import epoch_means
from firnline.change.published.ferguson_trend import ar_trends
from firnline.change.seasonal_terms import RATE, seasonal_design
from firnline.change.series import Series, monthly_change, seasonal_change
from firnline.change.trend.calibrated import calibrated_trends
from firnline.geostat.noise import noise_map
from firnline.projection import NORTH, SOUTH
from firnline.simulate.examples import LINGLE_SEASONS, box_around
from firnline.simulate.orbits import ERS_35_DAY, GEOSAT_GEODETIC, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure, steady_change
from firnline.simulate.variability import ar1_anomalies, random_walk
from firnline.times import to_years
from firnline.validation.replicates import require_replicates, share_covered

_REPLICATES_PER_SETTING = 25  # they share their ground tracks, surface and noise map

# The seasonal cases.
_GEOSAT_START = "1985-04-01"
_GEOSAT_DAYS = 540
_SEASON_DAYS = 90

# The monthly cases.
_ERS_START = "1995-06-01"
_ERS_DAYS = 1826
_PLANTED_RATE = -0.05  # m/yr
_ANNUAL_AMPLITUDE = 0.15  # m
_MONTHLY_CORRELATION = 0.8  # φ of the surface mass balance and firn variability


@dataclass(frozen=True)
class Case:
    """Six seasons of Geosat's drifting orbit in Greenland, or five years of the ERS 35-day repeat in Antarctica."""

    name: str  # it also seeds the case's random numbers
    repeat: bool
    noise: tuple[float, float]  # m, at the two sides of the survey
    orbit_error: float  # m
    outliers: float = 0.0  # share of heights
    gaps: float = 0.0  # share of heights
    weather: float = 0.0  # m RMS of surface mass balance and firn variability: monthly, AR(1) with φ = 0.8
    walk: float = 0.0  # m in a year: the step of a random walk, as from snowfall that accumulates


CASES = (
    Case("seasons, noise 1.5 to 2.6 m, orbit error 0.3 m", repeat=False, noise=(1.5, 2.6), orbit_error=0.3),
    Case("seasons, noise 1.5 m, orbit error 0.65 m", repeat=False, noise=(1.5, 1.5), orbit_error=0.65),
    Case("seasons, noise 11 m, orbit error 0.65 m", repeat=False, noise=(11, 11), orbit_error=0.65),
    Case("months, noise 0.3 m, orbit error 0.1 m", repeat=True, noise=(0.3, 0.3), orbit_error=0.1),
    Case(
        "seasons, noise 6 to 16 m, outliers and gaps",
        repeat=False,
        noise=(6, 16),
        orbit_error=0.65,
        outliers=0.03,
        gaps=0.2,
    ),
    Case(
        "months, outliers, gaps and variability",
        repeat=True,
        noise=(0.3, 0.3),
        orbit_error=0.1,
        outliers=0.03,
        gaps=0.2,
        weather=0.05,
    ),
    Case("months, random walk of 0.1 m a year", repeat=True, noise=(0.3, 0.3), orbit_error=0.1, walk=0.1),
)


class _Trial(NamedTuple):
    """How one method did on one replicate: means and sums over its estimates."""

    quantity: str
    method: str
    bias: float
    squared_miss: float
    stated_variance: float
    coverage: float
    estimate_times_truth: float
    squared_truth: float


def coverage_table(replicates: int, cases: Iterable[Case] = CASES, seed: int = 0) -> pd.DataFrame:
    """A row for each case, quantity and method (paper, recommended).

    The quantities are the series (m), and in m/yr the long-term trend and the period rate. The last is compared with
    the fit of a line and seasonal terms to the true series, and has no published method.

    `bias`, `rms_error` and `stated_error` (RMS) are taken over all epochs but the first. `coverage` is the share of
    intervals of 1.96 errors that hold the truth, and `coverage_error` its standard error, from the scatter between
    replicates. `recovered` is the slope of the estimates on the truth: 1 if no change is lost.
    """
    require_replicates(replicates, seed)
    rows = []
    for case in cases:
        trials = []
        for series, true_dh in _analysed_surveys(case, replicates, seed):
            trials += _series_trials(series, true_dh)
            if case.repeat:
                trials += _trend_trials(series, true_dh)

        by_method = pd.DataFrame(trials).groupby(["quantity", "method"], sort=False)
        for (quantity, method), group in by_method:
            labels = {"case": case.name, "quantity": quantity, "method": method}
            rows.append(labels | _summary(group))
    return pd.DataFrame(rows)


def _analysed_surveys(case: Case, replicates: int, seed: int) -> Iterator[tuple[Series, np.ndarray]]:
    """Each replicate's series, and the true mean change at the times of each epoch's measurements."""
    rng = np.random.default_rng([seed, *case.name.encode()])
    for replicate in range(replicates):
        if replicate % _REPLICATES_PER_SETTING == 0:
            setting_seed = int(rng.integers(2**31))
            tracks, truth = _setting(case, setting_seed)
            mapped_noise = None

        change = _planted_months(case, tracks, rng) if case.repeat else _planted_seasons(tracks)
        points = measure(tracks, replace(truth, change=_fixed(change)), rng)

        if case.repeat:
            series = monthly_change(points)
        else:
            if mapped_noise is None:
                mapped_noise = noise_map(points)
            series = seasonal_change(points, start=_GEOSAT_START, noise=mapped_noise)
        yield series, epoch_means(tracks["time"], change, series.edges)


def _setting(case: Case, seed: int) -> tuple[pd.DataFrame, Truth]:
    """Ground tracks, and the surface and the errors along them. No change is planted yet."""
    if case.repeat:
        centre, bounds = box_around(77, -71.5, SOUTH, 60e3, 60e3)
        tracks = ground_tracks(ERS_35_DAY, bounds, SOUTH, _ERS_START, _ERS_DAYS, seed=seed)
        slope = plane(centre, 2100, (-0.003, 0.001))
        relief = undulations(3, 20e3, seed=seed)
        direction_bias = 0.2
        outlier_size = 10.0
    else:
        centre, bounds = box_around(-48.9, 69.6, NORTH, 60e3, 140e3)
        tracks = ground_tracks(GEOSAT_GEODETIC, bounds, NORTH, _GEOSAT_START, _GEOSAT_DAYS, seed=seed)
        slope = plane(centre, 1200, (0.011, 0))
        relief = undulations(12, 14e3, seed=seed)
        direction_bias = -0.46
        outlier_size = 50.0

    x = tracks["x"].to_numpy()
    y = tracks["y"].to_numpy()
    heights = combined(slope, relief)(x, y)
    left, _, right, _ = bounds
    noise = np.interp(x, [left, right], case.noise)
    truth = Truth(
        surface=_fixed(heights),
        noise=_fixed(noise),
        orbit_error=case.orbit_error,
        direction_bias=direction_bias,
        outliers=case.outliers,
        outlier_size=outlier_size,
        gaps=case.gaps,
    )
    return tracks, truth


def _fixed(values: np.ndarray) -> Any:
    """A function of place or time that gives these values, which are already worked out along the tracks."""
    return lambda *_: values


def _planted_seasons(tracks: pd.DataFrame) -> np.ndarray:
    """Lingle's seasonal change at each point, in metres."""
    elapsed = tracks["time"] - pd.Timestamp(_GEOSAT_START)
    season = elapsed.dt.days // _SEASON_DAYS
    return LINGLE_SEASONS[season]


def _planted_months(case: Case, tracks: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """A trend, an annual cycle of random phase and the case's monthly variability, at each point, in metres."""
    month = tracks["time"].to_numpy().astype("datetime64[M]").astype(int)
    month -= month.min()
    month_years = np.arange(month.max() + 1) / 12
    memory = -1 / (12 * np.log(_MONTHLY_CORRELATION))
    seed = int(rng.integers(2**31))
    variability = ar1_anomalies(month_years, case.weather, memory, seed=(seed, 0))[0]
    variability += random_walk(month_years, case.walk, seed=(seed, 1))[0]

    trend_and_cycle = steady_change(_PLANTED_RATE, _ANNUAL_AMPLITUDE, peak=rng.uniform())
    years = to_years(tracks["time"])
    return trend_and_cycle(tracks["x"], tracks["y"], years) + variability[month]


def _series_trials(series: Series, true_dh: np.ndarray) -> list[_Trial]:
    """Both methods' series against the truth, each counted from its own first epoch."""
    trials = []
    for method, estimate in (("paper", series.paper), ("recommended", series.fit)):
        epochs = np.flatnonzero(np.isfinite(estimate.dh))
        first = epochs[0]
        later = epochs[1:]
        truth = true_dh[later] - true_dh[first]
        trials.append(_score("series", method, estimate.dh[later], estimate.error[later], truth))
    return trials


def _trend_trials(series: Series, true_dh: np.ndarray) -> list[_Trial]:
    """Both methods' trends against the planted rate, and the period rate against that of the true series."""
    years = to_years(series.table["time"])
    paper_error = np.where(series.paper.error > 0, series.paper.error, np.nan)
    paper = ar_trends(years, series.paper.dh, paper_error)
    recommended = calibrated_trends(years, series.fit.dh[None], [series.covariance])

    truth = np.array([_PLANTED_RATE])
    trials = []
    for method, fit in (("paper", paper), ("recommended", recommended)):
        trials.append(_score("trend", method, np.asarray(fit.trend), np.asarray(fit.trend_error), truth))

    is_known = np.isfinite(true_dh)
    true_terms = np.linalg.lstsq(seasonal_design(years - years[0])[is_known], true_dh[is_known])[0]
    period_rate = recommended["period_trend"].to_numpy()
    period_error = recommended["period_trend_error"].to_numpy()
    trials.append(_score("period rate", "recommended", period_rate, period_error, true_terms[[RATE]]))
    return trials


def _score(quantity: str, method: str, estimate: np.ndarray, error: np.ndarray, truth: np.ndarray) -> _Trial:
    miss = estimate - truth
    return _Trial(
        quantity=quantity,
        method=method,
        bias=miss.mean(),
        squared_miss=np.mean(miss**2),
        stated_variance=np.mean(error**2),
        coverage=share_covered(miss, error),
        estimate_times_truth=float(estimate @ truth),
        squared_truth=float(truth @ truth),
    )


def _summary(trials: pd.DataFrame) -> dict[str, Any]:
    """One method's scores over all replicates."""
    mean = trials.mean(numeric_only=True)
    return {
        "replicates": len(trials),
        "bias": mean["bias"],
        "rms_error": np.sqrt(mean["squared_miss"]),
        "stated_error": np.sqrt(mean["stated_variance"]),
        "coverage": mean["coverage"],
        "coverage_error": trials["coverage"].sem(),
        "recovered": mean["estimate_times_truth"] / mean["squared_truth"],
    }
