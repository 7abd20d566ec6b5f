"""The model of one cell's heights, as a design for `pass_model.fit_passes`:

    h = B(x, y) + f(t) + t (g · [x, y, z]) + mission and direction biases + pass offset + noise

B is a biquadratic of its own in each of up to 32 patches, so that it follows undulations shorter than the cell.
f is a line, an annual cycle and a half-yearly spline whose size is estimated; g is the gradient of the rate,
along z too if a DEM gives the elevation.

`cell_design` lays out the columns, and one function fills in each group of terms with its prior.
"""

import numpy as np

from firnline.change.maps.cell_samples import FEW_PASSES, CellSample
from firnline.change.maps.pass_equations import PATCH_TERMS, Design
from firnline.kernels import kernel
from firnline.numerics.least_squares import biquadratic
from firnline.numerics.neighbours import counting_sort
from firnline.numerics.robust import median_in_place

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


@kernel
def cell_design(sample: CellSample, record_years: float, cell_km: float) -> Design:
    """One cell's model. Its columns are f, each mission's two biases, g, and each patch's B, in that order.

    f must come first, with the rate last in it, since `surface_fit` reads the series and the rate's error there.
    Call it from kernels alone: numba corrupts memory when it hands a slice to Python.
    """
    patch, patch_count = _split_into_patches(sample.x, sample.y)
    patch_order, patch_start = counting_sort(patch, patch_count)
    x = _less_patch_median(sample.x, patch_order, patch_start)
    y = _less_patch_median(sample.y, patch_order, patch_start)
    h = _less_patch_median(sample.h, patch_order, patch_start)

    change = time_terms(sample.years, record_years)
    pass_count, first_bias = change.shape
    mission_count = 0
    for number in sample.mission:
        mission_count = max(mission_count, number + 1)
    gradient_count = 3 if len(sample.dem_h) > 0 else 2
    first_gradient = first_bias + 2 * mission_count
    first_topography = first_gradient + gradient_count

    has_spline = pass_count >= FEW_PASSES
    rate_column = first_bias - 1
    design = Design(
        h=h,
        values=np.empty((len(h), gradient_count + PATCH_TERMS)),
        columns=np.empty((len(h), gradient_count + PATCH_TERMS), np.int64),
        start=sample.start,
        shared=np.zeros((pass_count, first_gradient)),
        mission=sample.mission,
        prior=np.empty(first_topography + PATCH_TERMS * patch_count),
        learnt=slice(_FIRST_KNOT, rate_column if has_spline else _FIRST_KNOT),
        patch_count=patch_count,
    )
    _fill_change(design, change, has_spline)
    _fill_biases(design, sample, first_bias, mission_count)
    _fill_rate_gradient(design, sample, cell_km, first_gradient, gradient_count)
    _fill_topography(design, x, y, patch, first_topography)
    return design


@kernel
def time_terms(years: np.ndarray, record_years: float) -> np.ndarray:
    """The columns of f at these years into the record: a level, the annual cycle, the spline's knots, and the rate."""
    knot_count = int(np.ceil(record_years / _KNOT_STEP + 1))
    terms = np.empty((len(years), _FIRST_KNOT + knot_count + 1))
    for row in range(len(years)):
        phase = 2 * np.pi * years[row]
        terms[row, 0] = 1.0
        terms[row, 1] = np.cos(phase)
        terms[row, 2] = np.sin(phase)
        for knot in range(knot_count):
            steps_from_knot = abs(years[row] / _KNOT_STEP - knot)
            terms[row, _FIRST_KNOT + knot] = max(1 - steps_from_knot, 0.0)
        terms[row, -1] = years[row] - record_years / 2
    return terms


@kernel
def _fill_change(design: Design, change: np.ndarray, has_spline: bool) -> None:
    """f(t)."""
    pass_count, term_count = change.shape
    for p in range(pass_count):
        for term in range(term_count):
            design.shared[p, term] = change[p, term]

    design.prior[0] = _LEVEL_PRIOR**2
    design.prior[1:_FIRST_KNOT] = _CYCLE_PRIOR**2
    design.prior[_FIRST_KNOT : term_count - 1] = _KNOT_PRIOR**2 if has_spline else _NO_KNOTS**2
    design.prior[term_count - 1] = _RATE_PRIOR**2


@kernel
def _fill_biases(design: Design, sample: CellSample, first_offset: int, mission_count: int) -> None:
    """Each mission's offset, and then each one's bias between ascending and descending passes."""
    first_direction = first_offset + mission_count
    for p in range(len(sample.mission)):
        design.shared[p, first_offset + sample.mission[p]] = 1.0
        design.shared[p, first_direction + sample.mission[p]] = sample.ascending[p] - 0.5
    for number in range(mission_count):
        design.prior[first_offset + number] = _MISSION_BIAS_PRIOR**2
        design.prior[first_direction + number] = _DIRECTION_BIAS_PRIOR**2


@kernel
def _fill_rate_gradient(design: Design, sample: CellSample, cell_km: float, first_column: int, count: int) -> None:
    """t (g · [x, y, z]), about the middle of the data in time and space, so that the rate in f is the rate there."""
    years = np.empty(len(design.h))
    middle_year = _mean(sample.years)
    for p in range(len(sample.years)):
        for point in range(sample.start[p], sample.start[p + 1]):
            years[point] = sample.years[p] - middle_year

    # An outlet that loses 40 m a year does so far from evenly.
    products = 0.0
    squares = 1.0
    for point in range(len(years)):
        products += years[point] * min(max(design.h[point], -_LEVEL_PRIOR), _LEVEL_PRIOR)
        squares += years[point] ** 2
    widening = max(abs(products) / squares, 1.0)

    coordinates = (sample.x, sample.y, sample.dem_h)
    priors = (_GRADIENT_PRIOR / cell_km, _GRADIENT_PRIOR / cell_km, _ELEVATION_GRADIENT_PRIOR)
    for term in range(count):
        coordinate = coordinates[term]
        middle = _mean(coordinate)
        for point in range(len(years)):
            design.values[point, term] = years[point] * (coordinate[point] - middle)
            design.columns[point, term] = first_column + term
        design.prior[first_column + term] = (widening * priors[term]) ** 2


@kernel
def _fill_topography(design: Design, x: np.ndarray, y: np.ndarray, patch: np.ndarray, first_column: int) -> None:
    """B(x, y), for x and y in km and h in metres from the middle of each point's patch.

    Where the tracks leave the slope across them open, it may be as steep as that along them.
    """
    surface = biquadratic(x, y)
    first_value = design.values.shape[1] - PATCH_TERMS
    rise = np.empty(len(x))
    squared_run = np.empty(len(x))
    for point in range(len(x)):
        rise[point] = abs(design.h[point])
        squared_run[point] = x[point] ** 2 + y[point] ** 2
        for term in range(PATCH_TERMS):
            design.values[point, first_value + term] = surface[point, term]
            design.columns[point, first_value + term] = first_column + PATCH_TERMS * patch[point] + term

    run = np.sqrt(median_in_place(squared_run, len(x)))
    slope = median_in_place(rise, len(x)) / max(run, _PATCH_WIDTH)
    for level in range(first_column, len(design.prior), PATCH_TERMS):
        design.prior[level] = _PATCH_LEVEL_PRIOR**2
        design.prior[level + 1 : level + 3] = max(_SLOPE_PRIOR, 2 * slope) ** 2
        design.prior[level + 3 : level + 6] = max(_CURVATURE_PRIOR, slope / _HILL_WIDTH) ** 2


@kernel
def _mean(values: np.ndarray) -> float:
    total = 0.0
    for value in values:
        total += value
    return total / len(values)


@kernel
def _less_patch_median(values: np.ndarray, patch_order: np.ndarray, patch_start: np.ndarray) -> np.ndarray:
    """Each point's value, measured from the median of its patch."""
    centred = np.empty(len(values))
    scratch = np.empty(len(values))
    for patch in range(len(patch_start) - 1):
        first = patch_start[patch]
        count = patch_start[patch + 1] - first
        for member in range(count):
            scratch[member] = values[patch_order[first + member]]
        middle = median_in_place(scratch, count)
        for member in range(count):
            point = patch_order[first + member]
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
        if patch_count == len(upper_half):
            break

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
