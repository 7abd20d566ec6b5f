"""The model of one cell's heights, as a design for `pass_model.fit_passes`:

    h = B(x, y) + f(t) + t (g · [x, y, z]) + mission and direction biases + pass offset + noise

B is a biquadratic of its own in each of up to 32 patches, so that it follows undulations shorter than the cell.
f is a line, an annual cycle and a half-yearly spline whose size is estimated; g is the gradient of the rate,
along z too if a DEM gives the elevation.

Each group of terms is made by one function, with its prior, and `cell_design` lines the groups up.
"""

from typing import NamedTuple

import numpy as np

from firnline.change.maps.cell_samples import FEW_PASSES, CellSample
from firnline.change.maps.pass_model import Design
from firnline.kernels import kernel
from firnline.numerics.least_squares import biquadratic
from firnline.numerics.neighbours import counting_sort
from firnline.numerics.robust import median

_KNOT_STEP = 0.5  # years
_FIRST_KNOT = 3  # the column of f, after the level and the annual cycle

# A patch is halved if it has this many points and this RMS width, in so many rounds.
_PATCH_POINTS = 60
_PATCH_WIDTH = 0.12  # km
_PATCH_SPLITS = 5

# Prior standard deviations. They are wide, and matter only where the tracks leave a term open.
_PATCH_LEVEL_PRIOR = 100.0  # m
_SLOPE_PRIOR = 100.0  # m/km, or twice the slope along the tracks
_CURVATURE_PRIOR = 30.0  # m/km², or that slope over the width of a hill
_HILL_WIDTH = 0.3  # km
_MISSION_BIAS_PRIOR = 30.0  # m
_DIRECTION_BIAS_PRIOR = 3.0  # m, ascending minus descending
_LEVEL_PRIOR = 100.0  # m
_RATE_PRIOR = 100.0  # m/yr
_GRADIENT_PRIOR = 1.0  # m/yr across the cell, or the cell's rate
_ELEVATION_GRADIENT_PRIOR = 0.005  # m/yr for each metre of elevation, at a rate of up to 1 m/yr
_CYCLE_PRIOR = 0.2  # m. A track's place can follow the season, so a freer cycle would take up relief
_KNOT_PRIOR = 0.5  # m
_NO_KNOTS = 1e-3  # m: few passes cannot tell a spline from their own offsets


class _PassTerms(NamedTuple):
    """Terms that have one value for all the points of a pass."""

    values: np.ndarray  # (passes, terms)
    prior: np.ndarray  # the standard deviation of each coefficient


class _PointTerms(NamedTuple):
    """Terms that vary along a pass. A point lists only those that apply to it."""

    values: np.ndarray  # (points, k)
    columns: np.ndarray  # (points, k): which of the group's coefficients each value multiplies
    prior: np.ndarray  # the standard deviation of each coefficient


def cell_design(sample: CellSample, record_years: float, cell_km: float) -> Design:
    """One cell's model. Its columns are f, each mission's two biases, g, and each patch's B, in that order.

    f must come first, with the rate last in it, since `surface_fit` reads the series and the rate's error there.
    """
    patch, patch_count = _split_into_patches(sample.x, sample.y)
    patch_order, patch_start = counting_sort(patch, patch_count)
    x = _less_patch_median(sample.x, patch_order, patch_start)
    y = _less_patch_median(sample.y, patch_order, patch_start)
    h = _less_patch_median(sample.h, patch_order, patch_start)

    change = _change_terms(sample, record_years)
    pass_groups = [change, _bias_terms(sample)]
    point_groups = [_rate_gradient_terms(sample, h, cell_km), _topography_terms(x, y, h, patch, patch_count)]

    shared = np.hstack([group.values for group in pass_groups])
    priors = [group.prior for group in pass_groups]
    columns = []
    first_column = shared.shape[1]
    for group in point_groups:
        columns.append(first_column + group.columns)
        priors.append(group.prior)
        first_column += len(group.prior)

    rate_column = len(change.prior) - 1
    has_spline = len(sample.years) >= FEW_PASSES
    return Design(
        h=h,
        values=np.hstack([group.values for group in point_groups]),
        columns=np.hstack(columns),
        start=sample.start,
        shared=shared,
        mission=sample.mission,
        prior=np.concatenate(priors) ** 2,
        learnt=slice(_FIRST_KNOT, rate_column) if has_spline else slice(0),
    )


def time_terms(years: np.ndarray, record_years: float) -> np.ndarray:
    """The columns of f at these years into the record: a level, the annual cycle, the spline's knots, and the rate."""
    level = np.ones(len(years))
    phase = 2 * np.pi * years
    knots = np.arange(record_years / _KNOT_STEP + 1)
    steps_from_knot = np.abs(years[:, None] / _KNOT_STEP - knots)
    spline = np.maximum(1 - steps_from_knot, 0)
    since_middle = years - record_years / 2
    return np.column_stack([level, np.cos(phase), np.sin(phase), spline, since_middle])


def _change_terms(sample: CellSample, record_years: float) -> _PassTerms:
    """f(t)."""
    values = time_terms(sample.years, record_years)
    prior = np.full(values.shape[1], _KNOT_PRIOR if len(values) >= FEW_PASSES else _NO_KNOTS)
    prior[0] = _LEVEL_PRIOR
    prior[1:_FIRST_KNOT] = _CYCLE_PRIOR
    prior[-1] = _RATE_PRIOR
    return _PassTerms(values, prior)


def _bias_terms(sample: CellSample) -> _PassTerms:
    """Each mission's offset, and then each one's bias between ascending and descending passes."""
    mission_count = sample.mission.max() + 1
    in_mission = sample.mission[:, None] == np.arange(mission_count)
    direction = sample.ascending[:, None] - 0.5
    values = np.hstack([in_mission, in_mission * direction])
    prior = np.repeat([_MISSION_BIAS_PRIOR, _DIRECTION_BIAS_PRIOR], mission_count)
    return _PassTerms(values, prior)


def _rate_gradient_terms(sample: CellSample, h: np.ndarray, cell_km: float) -> _PointTerms:
    """t (g · [x, y, z]), about the middle of the data in time and space, so that the rate in f is the rate there."""
    points_per_pass = np.diff(sample.start)
    years = np.repeat(sample.years - sample.years.mean(), points_per_pass)
    coordinates = [sample.x, sample.y]
    prior = [_GRADIENT_PRIOR / cell_km] * 2
    if sample.dem_h is not None:
        coordinates.append(sample.dem_h)
        prior.append(_ELEVATION_GRADIENT_PRIOR)
    values = np.column_stack([years * (coordinate - coordinate.mean()) for coordinate in coordinates])
    columns = np.tile(np.arange(len(prior)), (len(years), 1))

    # An outlet that loses 40 m a year does so far from evenly.
    rough_rate = abs(years @ np.clip(h, -_LEVEL_PRIOR, _LEVEL_PRIOR)) / (years @ years + 1)
    return _PointTerms(values, columns, np.array(prior) * max(rough_rate, 1))


def _topography_terms(x: np.ndarray, y: np.ndarray, h: np.ndarray, patch: np.ndarray, patch_count: int) -> _PointTerms:
    """B(x, y), for x and y in km and h in metres from the middle of each point's patch.

    Where the tracks leave the slope across them open, it may be as steep as that along them.
    """
    slope = median(np.abs(h)) / max(median(np.hypot(x, y)), _PATCH_WIDTH)
    slope_prior = max(_SLOPE_PRIOR, 2 * slope)
    curvature_prior = max(_CURVATURE_PRIOR, slope / _HILL_WIDTH)
    patch_prior = np.repeat([_PATCH_LEVEL_PRIOR, slope_prior, curvature_prior], [1, 2, 3])

    columns = len(patch_prior) * patch[:, None] + np.arange(len(patch_prior))
    return _PointTerms(biquadratic(x, y), columns, np.tile(patch_prior, patch_count))


@kernel
def _less_patch_median(values: np.ndarray, patch_order: np.ndarray, patch_start: np.ndarray) -> np.ndarray:
    """Each point's value, measured from the median of its patch."""
    centred = np.empty(len(values))
    for patch in range(len(patch_start) - 1):
        members = patch_order[patch_start[patch] : patch_start[patch + 1]]
        middle = median(values[members])
        for point in members:
            centred[point] = values[point] - middle
    return centred


@kernel
def _split_into_patches(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, int]:
    """Each point's patch, and their number. Patches are halved across their longer side while they are rich."""
    patch_of_point: np.ndarray = np.zeros(len(x), np.int64)
    patch_count = 1
    for _ in range(_PATCH_SPLITS):
        count, mean_x, variance_x = _patch_moments(x, patch_of_point, patch_count)
        count, mean_y, variance_y = _patch_moments(y, patch_of_point, patch_count)

        upper_half = np.zeros(patch_count, np.int64)  # the new patch of each that is halved; 0 for the others
        for patch in range(len(upper_half)):
            is_wide = max(variance_x[patch], variance_y[patch]) > _PATCH_WIDTH**2
            if is_wide and count[patch] >= _PATCH_POINTS:
                upper_half[patch] = patch_count
                patch_count += 1

        for point, patch in enumerate(patch_of_point):
            if variance_x[patch] > variance_y[patch]:
                beyond_middle = x[point] > mean_x[patch]
            else:
                beyond_middle = y[point] > mean_y[patch]
            if beyond_middle and upper_half[patch] > 0:
                patch_of_point[point] = upper_half[patch]
    return patch_of_point, patch_count


@kernel
def _patch_moments(
    values: np.ndarray, patch_of_point: np.ndarray, patch_count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count, mean and variance of the values in each patch."""
    count = np.zeros(patch_count)
    total = np.zeros(patch_count)
    squares = np.zeros(patch_count)
    for point, patch in enumerate(patch_of_point):
        count[patch] += 1
        total[patch] += values[point]
        squares[patch] += values[point] ** 2

    mean = np.empty(patch_count)
    variance = np.empty(patch_count)
    for patch in range(patch_count):
        mean[patch] = total[patch] / count[patch]
        variance[patch] = squares[patch] / count[patch] - mean[patch] ** 2
    return count, mean, variance
