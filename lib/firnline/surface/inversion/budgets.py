"""The covariances of the total inverse method: the paper's, or those of the data."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from firnline.geostat.covariance import Covariance
from firnline.numerics.robust import robust_spread
from firnline.surface.inversion.cells import REVOLUTION, WINDOW, Cells, Window
from firnline.surface.inversion.collocation import Budget, Solution
from firnline.surface.inversion.survey import LEAST_SPREAD, PATCH_SIDE, Survey

Datum = Callable[[np.ndarray], float]
"""The standard error, in metres, of the surface that a step's heights are measured from, at a window's centre."""

_RANGE_PER_LENGTH = 3**0.5  # exp(−d² / L²) is exp(−3d² / a²) with the practical range a = √3 L

PAPER = (
    Budget(
        signal=(Covariance(nugget=0, partial_sill=700**2, practical_range=150e3 * _RANGE_PER_LENGTH),),
        unresolved=7,  # the second step's signal
        orbit=1,
        noise=1,
        cell=15e3,
        radius=450e3,
    ),
    Budget(
        signal=(Covariance(nugget=0, partial_sill=7**2, practical_range=20e3 * _RANGE_PER_LENGTH),),
        unresolved=0,
        orbit=1,
        noise=1,
        cell=4e3,
        radius=120e3,
    ),
)
"""Brisset and Rémy's two steps: signals of 700 m over 150 km, then of 7 m over 20 km; 1 m of orbit error and of noise.

Their "variances" are standard deviations. Their decorrelation lengths L are read as in exp(−d² / L²).
"""

SHORTEST = 1500.0
"""Metres: the least range of the undulations, which is the width of a radar footprint."""

_OCTAVES = (0.5, 1, 2)  # the ranges of a step's three signals, over the middle one
_STEP_RATIO = 7.5  # the first step's range over the second's: the paper's 150 km over 20 km
_MOST_RANGES_ACROSS = 600  # of the undulations, across a record; it bounds the number of cells
_CELLS_IN_RANGE = 6
_RANGES_IN_RADIUS = 6

_CALIBRATION_WINDOWS = 5
_MOST_ITERATIONS = 15
_PRIOR_DEGREES_OF_FREEDOM = 0.5
_GREATEST_FACTOR = 10  # by which one iteration may raise or lower a variance
_TOLERANCE = 0.15  # of the evidence, over the square root of its degrees of freedom
_GREATEST_RELIEF_GROWTH = 30  # of a standard deviation, from its first guess
_GREATEST_ORBIT_GROWTH = 5  # the same, where too few passes meet to show the orbit error
_GREATEST_NOISE_GROWTH = 1.5
_FEWEST_DIFFERENCES = 201  # between passes, to show the orbit error
_RADIUS_ALLOWANCE = 1.25  # for windows sparser than those of the calibration


def paper_budgets(practical_range: float | None = None) -> tuple[Budget, Budget]:
    """The paper's two steps, with the second stretched to `practical_range` (m) if that is given."""
    large, short = PAPER
    if practical_range is None:
        return large, short
    signal = short.signal[0]
    stretch = practical_range / signal.practical_range
    stretched_signal = replace(signal, practical_range=stretch * signal.practical_range)
    return large, replace(short, signal=(stretched_signal,), cell=stretch * short.cell, radius=stretch * short.radius)


def first_budgets(survey: Survey, extent: float, practical_range: float | None = None) -> tuple[Budget, Budget]:
    """Both steps' scales for a record `extent` metres across, with first guesses of their variances.

    Ice has relief on many scales, so each signal is three Gaussian covariances, an octave apart. The middle one of
    the second step has the variogram's range, kept to what the tracks can resolve.
    """
    if practical_range is None:
        shortest_resolved = survey.gap / 2
        longest_resolved = 1.25 * survey.variogram["lag"].iloc[-1]
        practical_range = min(max(survey.length, shortest_resolved), longest_resolved)
    short_range = max(practical_range, SHORTEST, extent / _MOST_RANGES_ACROSS)
    large_range = min(_STEP_RATIO * short_range, PATCH_SIDE, extent)
    large_range = max(large_range, 2 * short_range)

    # The guesses need only be of the right order: `calibrated` corrects them.
    relief = max(survey.variogram["semivariance"].max() ** 0.5, survey.bulge / 10, LEAST_SPREAD)

    def budget(middle_range: float, signal_spreads: list[float], unresolved: float) -> Budget:
        signal = []
        for spread, octave in zip(signal_spreads, _OCTAVES, strict=True):
            signal.append(Covariance(nugget=0, partial_sill=spread**2, practical_range=middle_range * octave))
        return Budget(
            signal=tuple(signal),
            unresolved=unresolved,
            orbit=relief / 3,
            noise=survey.noise,
            cell=middle_range / _CELLS_IN_RANGE,
            radius=_RANGES_IN_RADIUS * middle_range,
            adaptive=True,
        )

    large = budget(large_range, [relief, 3 * relief, 9 * relief], unresolved=relief)
    short = budget(short_range, [relief / 2, relief / 2, relief / 2], unresolved=relief / 10)
    return large, short


def calibrated(cells: Cells, budget: Budget, survey: Survey, datum: Datum) -> Budget:
    """The budget with the variances of greatest restricted likelihood, in up to five windows of the cells.

    Each variance is multiplied by the evidence observed for it over the evidence expected, until the two agree. Half
    a degree of freedom is added to what is observed, so that few data cannot prove a variance to be zero.
    """
    windows = _calibration_windows(cells, budget.radius)
    least, most = _spread_limits(cells, budget, survey)
    for _ in range(_MOST_ITERATIONS):
        observed, expected = _total_evidence(windows, budget, datum)
        observed = observed + _PRIOR_DEGREES_OF_FREEDOM
        variance_factor = observed / np.maximum(expected, 1e-9)
        variance_factor = np.clip(variance_factor, 1 / _GREATEST_FACTOR, _GREATEST_FACTOR)
        spreads = np.clip(_spreads(budget) * np.sqrt(variance_factor), least, most)
        budget = _with_spreads(budget, spreads.tolist())

        tolerance = _TOLERANCE * np.sqrt(np.abs(expected) + 1)
        if np.all(np.abs(observed - expected) < tolerance):
            break

    needed_radius = _RADIUS_ALLOWANCE * max(_filled_radius(window) for window in windows)
    return replace(budget, radius=min(budget.radius, needed_radius))


def _calibration_windows(cells: Cells, radius: float) -> list[Window]:
    """Windows centred at even steps through the cells."""
    cell_count = len(cells.h)
    window_count = min(_CALIBRATION_WINDOWS, math.ceil(cell_count / WINDOW))
    fractions = (np.arange(window_count) + 0.5) / window_count
    centres = cells.at[(fractions * cell_count).astype(int)]
    return [cells.window(centre, radius) for centre in centres]


def _total_evidence(windows: list[Window], budget: Budget, datum: Datum) -> tuple[np.ndarray, np.ndarray]:
    """The observed and the expected `Solution.evidence` for each term, summed over the windows."""
    evidence = []
    for window in windows:
        solution = Solution(window, budget, datum(window.centre))
        evidence.append([solution.evidence(term) for term in solution.terms])
    observed, expected = np.sum(evidence, axis=0).T
    return observed, expected


def _spread_limits(cells: Cells, budget: Budget, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest `_spreads`.

    The noise stays near what the tracks show; the orbit error is at most what passes differ by where they meet.
    """
    if cells.duration < REVOLUTION / 10:  # one overflight cannot show its orbit error
        most_orbit = survey.noise
    elif len(cells.differences) >= _FEWEST_DIFFERENCES:
        most_orbit = robust_spread(cells.differences) / 2**0.5
    else:
        most_orbit = _GREATEST_ORBIT_GROWTH * budget.orbit
    most_relief = _GREATEST_RELIEF_GROWTH * _spreads(budget)[:-2]
    most_noise = _GREATEST_NOISE_GROWTH * survey.noise
    most = np.array([*most_relief, most_orbit, most_noise])

    least = np.zeros(len(most))
    least[-1] = min(survey.noise, survey.covariance.nugget**0.5)
    return np.maximum(least, LEAST_SPREAD), np.maximum(most, LEAST_SPREAD)


def _spreads(budget: Budget) -> np.ndarray:
    """The standard deviations in metres, in the order of a solution's terms."""
    signal_spreads = [part.partial_sill**0.5 for part in budget.signal]
    return np.array([*signal_spreads, budget.unresolved, budget.orbit, budget.noise])


def _with_spreads(budget: Budget, spreads: list[float]) -> Budget:
    *signal_spreads, unresolved, orbit, noise = spreads
    signal = []
    for part, spread in zip(budget.signal, signal_spreads, strict=True):
        signal.append(replace(part, partial_sill=spread**2))
    return replace(budget, signal=tuple(signal), unresolved=unresolved, orbit=orbit, noise=noise)


def _filled_radius(window: Window) -> float:
    """Dense data fill a window from close by, and their tiles then need only a narrow halo. Infinite if not full."""
    if len(window.h) < WINDOW:
        return np.inf
    furthest = window.at[-1] - window.centre
    return float(np.hypot(*furthest))
