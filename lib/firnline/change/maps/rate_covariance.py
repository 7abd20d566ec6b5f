"""How dh/dt varies from place to place: the covariance of its means over `Supports`, and its fit to measured rates.

The rate is a sum of independent components, each of a size that is estimated by restricted maximum likelihood:
- with a DEM, curves in elevation: two that all basins share, and one of each basin's own;
- within each basin, a plane, Gaussian fields of four lengths, and detail much finer than a cell.

A support is taken as a Gaussian with its moments, so that the mean of a Gaussian covariance over it has a closed form.
The components' matrices are symmetric, and only their upper triangles are filled in.
"""

from typing import NamedTuple

import numpy as np

from firnline.change.maps.supports import SUBCELLS, Supports
from firnline.kernels import kernel, unsigned_range
from firnline.numerics.elimination import blank_system, eliminate, inverse_of

_LENGTHS = (0.35, 0.9, 2.3, 6.0)  # cells
_CURVE_LENGTHS = (0.25, 1.0)  # shares of the data's range of elevation
_OWN_CURVE_LENGTH = 0.5
_LEAST_ELEVATION_RANGE = 50.0  # m
_NEGLIGIBLE = 70.0  # d² / ℓ², beyond which a covariance is below the rounding of the variances

_MAX_ROUNDS = 25
_SETTLED = 0.03  # the relative change in every size at which the rounds end

_PRIOR_WEIGHT = 1.0
"""The degrees of freedom that a component keeps, so that few data never prove it absent."""

_PRIOR_SHARE_OF_RATE = 0.3
"""Where the data cannot tell, the rate varies by about this share of its mean, besides the spread that they show."""


class Fit(NamedTuple):
    """The covariance that suits the data."""

    covariance: np.ndarray  # of the rate, among all the supports, in (m/yr)²
    precision: np.ndarray  # of the data with their noise, when each basin's level is free


def smooth_components(supports: Supports, basin: np.ndarray, data_count: int, spacing: float) -> np.ndarray:
    """Each component's covariance at a size of 1, and zeros for the fine detail. The data's supports come first."""
    data_z = supports.z[:data_count]
    curve_count = 0 if np.isnan(data_z).all() else len(_CURVE_LENGTHS) + 1
    components = np.zeros((len(_LENGTHS) + curve_count + 2, len(basin), len(basin)))
    _fill_fields(components, supports, basin, float(spacing))
    _fill_plane(components[len(_LENGTHS)], _on_plane(supports, data_count, spacing), basin)
    if curve_count == 0:
        return components

    # Over a void in the DEM, the elevation may be any of the data's.
    z = np.where(np.isnan(supports.z), np.nanmean(data_z), supports.z)
    zz = np.where(np.isnan(supports.z), np.nanvar(data_z), supports.zz)
    elevation_range = max(np.ptp(z[:data_count]), _LEAST_ELEVATION_RANGE)
    *shared_curves, own_curve, _ = components[len(_LENGTHS) + 1 :]
    for curve, share in zip(shared_curves, _CURVE_LENGTHS, strict=True):
        _fill_curve(curve, z, zz, share * elevation_range, np.zeros_like(basin))
    _fill_curve(own_curve, z, zz, _OWN_CURVE_LENGTH * elevation_range, basin)
    return components


def fine_variance(supports: Supports, spacing: float) -> np.ndarray:
    """What a mean over each support leaves of the fine detail, whose variance at a point is 1."""
    squared_length = (spacing / SUBCELLS) ** 2
    determinant = (squared_length + 2 * supports.xx) * (squared_length + 2 * supports.yy) - (2 * supports.xy) ** 2
    return squared_length / np.sqrt(determinant)


def fit_covariance(components: np.ndarray, basin: np.ndarray, rate: np.ndarray, noise_variance: np.ndarray) -> Fit:
    """From the data's `basin`, `rate` and noise. Their supports are the first of those of the `components`."""
    usual_size = (np.var(rate) + (_PRIOR_SHARE_OF_RATE * rate.mean()) ** 2 + np.median(noise_variance)) / 2
    return _fit_sizes(components, basin, rate, noise_variance, usual_size)


@kernel(fastmath=True)
def _fit_sizes(
    components: np.ndarray, basin: np.ndarray, rate: np.ndarray, noise_variance: np.ndarray, usual_size: float
) -> Fit:
    """MacKay's rule sets each size to the component's sum of squares over its degrees of freedom.

    The gamma prior adds `_PRIOR_WEIGHT` to both, and draws a size that the data leave open to `usual_size`.
    """
    component_count, support_count, _ = components.shape
    count = len(rate)
    sizes = np.full(component_count, usual_size / component_count)
    precision = _precision(components, sizes, basin, noise_variance)
    for _ in range(_MAX_ROUNDS):
        whitened = np.zeros(count)
        for row in range(count):
            for column in unsigned_range(0, count):
                whitened[row] += precision[row, column] * rate[column]

        largest_change = 0.0
        for number in range(component_count):
            form, trace = _form_and_trace(components[number], whitened, precision)
            size = sizes[number]
            prior_squares = _PRIOR_WEIGHT * size
            squares = max(size**2 * form, 0.0) + prior_squares
            degrees_of_freedom = max(size * trace, 0.0) + prior_squares / usual_size
            sizes[number] = squares / degrees_of_freedom
            largest_change = max(largest_change, abs(sizes[number] / size - 1))
        precision = _precision(components, sizes, basin, noise_variance)
        if largest_change < _SETTLED:
            break

    covariance = np.zeros((support_count, support_count))
    _add_components(covariance, components, sizes)
    for row in range(support_count):
        for column in range(row):
            covariance[row, column] = covariance[column, row]
    return Fit(covariance, precision)


@kernel(fastmath=True)
def _add_components(total: np.ndarray, components: np.ndarray, sizes: np.ndarray) -> None:
    """Add to the upper triangle, for as many supports as `total` has rows."""
    for row in range(len(total)):
        for number, size in enumerate(sizes):
            for column in unsigned_range(row, len(total)):
                total[row, column] += size * components[number, row, column]


@kernel(fastmath=True)
def _precision(components: np.ndarray, sizes: np.ndarray, basin: np.ndarray, noise_variance: np.ndarray) -> np.ndarray:
    """The inverse of the data's covariance, less all that it tells of each basin's level in turn."""
    count = len(basin)
    system = blank_system(count, 0)
    _add_components(system, components, sizes)
    eliminate(system, noise_variance)
    precision = inverse_of(system)

    is_freed = np.zeros(count, np.bool_)
    for first in range(count):
        if is_freed[first]:
            continue
        with_level = np.zeros(count)
        level_precision = 0.0
        for row in range(first, count):
            if basin[row] == basin[first]:
                is_freed[row] = True
                for column in unsigned_range(0, count):
                    with_level[column] += precision[row, column]
        for row in range(first, count):
            if basin[row] == basin[first]:
                level_precision += with_level[row]
        for row in range(count):
            share = with_level[row] / level_precision
            for column in unsigned_range(0, count):
                precision[row, column] -= share * with_level[column]
    return precision


@kernel(fastmath=True)
def _form_and_trace(component: np.ndarray, whitened: np.ndarray, precision: np.ndarray) -> tuple[float, float]:
    """w′ K w and tr(P K), over the data."""
    form = 0.0
    trace = 0.0
    for row in range(len(whitened)):
        row_form = component[row, row] * whitened[row] / 2
        row_trace = component[row, row] * precision[row, row] / 2
        for column in unsigned_range(row + 1, len(whitened)):
            row_form += component[row, column] * whitened[column]
            row_trace += component[row, column] * precision[row, column]
        form += 2 * row_form * whitened[row]
        trace += 2 * row_trace
    return form, trace


@kernel(fastmath=True)
def _fill_fields(components: np.ndarray, supports: Supports, basin: np.ndarray, spacing: float) -> None:
    """exp(−d² / 2ℓ²) for each length ℓ, averaged over both supports."""
    for row in range(len(basin)):
        for column in range(row, len(basin)):
            if basin[row] != basin[column]:
                continue
            dx = supports.x[row] - supports.x[column]
            dy = supports.y[row] - supports.y[column]
            xx = supports.xx[row] + supports.xx[column]
            xy = supports.xy[row] + supports.xy[column]
            yy = supports.yy[row] + supports.yy[column]

            # The determinant of ℓ² I + Σ, and the quadratic form of its adjugate, are polynomials in ℓ².
            own_determinant = xx * yy - xy**2
            own_form = dx**2 * yy - 2 * dx * dy * xy + dy**2 * xx
            for number, cells in enumerate(_LENGTHS):
                squared_length = (cells * spacing) ** 2
                determinant = squared_length**2 + squared_length * (xx + yy) + own_determinant
                form = squared_length * (dx**2 + dy**2) + own_form
                if form < _NEGLIGIBLE * determinant:
                    inverse_root = 1 / np.sqrt(determinant)
                    decay = np.exp(-form * inverse_root**2 / 2)
                    components[number, row, column] = squared_length * inverse_root * decay


def _on_plane(supports: Supports, data_count: int, spacing: float) -> np.ndarray:
    """Positions for a slope in any direction, which ends a cell beyond the data so that it is not extrapolated far."""
    position = np.array([supports.x, supports.y])
    low = position[:, :data_count].min(axis=1, keepdims=True) - spacing
    high = position[:, :data_count].max(axis=1, keepdims=True) + spacing
    return (np.clip(position, low, high) - (low + high) / 2) / (max(_LENGTHS) * spacing)


@kernel
def _fill_plane(component: np.ndarray, position: np.ndarray, basin: np.ndarray) -> None:
    for row in range(len(basin)):
        for column in unsigned_range(row, len(basin)):
            if basin[row] == basin[column]:
                along_x = position[0, row] * position[0, column]
                along_y = position[1, row] * position[1, column]
                component[row, column] = along_x + along_y


@kernel
def _fill_curve(component: np.ndarray, z: np.ndarray, zz: np.ndarray, length: float, basin: np.ndarray) -> None:
    """As `_fill_fields`, in elevation."""
    for row in range(len(basin)):
        for column in range(row, len(basin)):
            spread = length**2 + zz[row] + zz[column]
            exponent = (z[row] - z[column]) ** 2 / spread
            if basin[row] == basin[column] and exponent < _NEGLIGIBLE:
                component[row, column] = length / np.sqrt(spread) * np.exp(-exponent / 2)
