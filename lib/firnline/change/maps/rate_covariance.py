"""How dh/dt varies from place to place: the covariance of its means over `Supports`, and its fit to measured rates.

The rate is a sum of independent components, each of a size that is estimated by restricted maximum likelihood:
- with a DEM, curves in elevation: two that all basins share, and one of each basin's own;
- within each basin, a plane, Gaussian fields of four lengths, and detail much finer than a cell.

A support is taken as a Gaussian with its moments, so that the mean of a Gaussian covariance over it has a closed form.
"""

from typing import NamedTuple

import numpy as np

from firnline.change.maps.supports import SUBCELLS, Supports

_LENGTHS = (0.35, 0.9, 2.3, 6.0)  # cells
_CURVE_LENGTHS = (0.25, 1.0)  # shares of the data's range of elevation
_OWN_CURVE_LENGTH = 0.5
_LEAST_ELEVATION_RANGE = 50.0  # m

_MAX_ROUNDS = 25
_SETTLED = 0.03  # the relative change in every size at which the rounds end

_PRIOR_WEIGHT = 1.0
"""The degrees of freedom that a component keeps, so that few data never prove it absent."""

_PRIOR_SHARE_OF_RATE = 0.3
"""Where the data cannot tell, the rate varies by about this share of its mean, besides the spread that they show."""


class Fit(NamedTuple):
    """The covariance that suits the data."""

    sizes: np.ndarray  # the variance of each component, in (m/yr)²
    inverse: np.ndarray  # of the kriging matrix: the data's covariance, bordered by a free level for each basin


def smooth_components(supports: Supports, basin: np.ndarray, data_count: int, spacing: float) -> list[np.ndarray]:
    """The covariance matrix of each component but the fine detail, at a size of 1. The data's supports come first."""
    same_basin = basin[:, None] == basin
    within_basins = [*_fields(supports, spacing), _plane(supports, data_count, spacing)]
    components = [component * same_basin for component in within_basins]

    data_z = supports.z[:data_count]
    if np.isnan(data_z).all():
        return components
    # Over a void in the DEM, the elevation may be any of the data's.
    z = np.where(np.isnan(supports.z), np.nanmean(data_z), supports.z)
    zz = np.where(np.isnan(supports.z), np.nanvar(data_z), supports.zz)
    elevation_range = max(np.ptp(z[:data_count]), _LEAST_ELEVATION_RANGE)
    for share in _CURVE_LENGTHS:
        components.append(_curve(z, zz, share * elevation_range))
    components.append(_curve(z, zz, _OWN_CURVE_LENGTH * elevation_range) * same_basin)
    return components


def fine_variance(supports: Supports, spacing: float) -> np.ndarray:
    """What a mean over each support leaves of the fine detail, whose variance at a point is 1."""
    squared_length = (spacing / SUBCELLS) ** 2
    determinant = (squared_length + 2 * supports.xx) * (squared_length + 2 * supports.yy) - (2 * supports.xy) ** 2
    return squared_length / np.sqrt(determinant)


def fit_sizes(components: np.ndarray, levels: np.ndarray, rate: np.ndarray, noise_variance: np.ndarray) -> Fit:
    """From the (component, data, data) covariances, and the (data, basin) matrix of which datum lies in which basin.

    MacKay's rule sets each size to the component's sum of squares over its degrees of freedom. The gamma prior
    adds `_PRIOR_WEIGHT` to both, and draws a size that the data leave open to `usual_size`.
    """
    count, basin_count = levels.shape
    usual_size = (np.var(rate) + (_PRIOR_SHARE_OF_RATE * rate.mean()) ** 2 + np.median(noise_variance)) / 2
    flat_components = components.reshape(len(components), -1)
    system = np.block([[np.zeros((count, count)), levels], [levels.T, np.zeros((basin_count, basin_count))]])

    def inverse_at(sizes: np.ndarray) -> np.ndarray:
        system[:count, :count] = (sizes @ flat_components).reshape(count, count) + np.diag(noise_variance)
        return np.linalg.inv(system)

    sizes = np.full(len(components), usual_size / len(components))
    for _ in range(_MAX_ROUNDS):
        precision = inverse_at(sizes)[:count, :count]
        whitened = precision @ rate
        squares = sizes**2 * (flat_components @ np.outer(whitened, whitened).ravel())
        degrees_of_freedom = sizes * (flat_components @ precision.ravel())

        previous = sizes
        prior_squares = _PRIOR_WEIGHT * sizes
        sizes = (np.maximum(squares, 0) + prior_squares) / (
            np.maximum(degrees_of_freedom, 0) + prior_squares / usual_size
        )
        if np.abs(sizes / previous - 1).max() < _SETTLED:
            break
    return Fit(sizes, inverse_at(sizes))


def _fields(supports: Supports, spacing: float) -> list[np.ndarray]:
    """exp(−d² / 2ℓ²) for each length ℓ, averaged over both supports."""
    dx = np.subtract.outer(supports.x, supports.x)
    dy = np.subtract.outer(supports.y, supports.y)
    xx = np.add.outer(supports.xx, supports.xx)
    xy = np.add.outer(supports.xy, supports.xy)
    yy = np.add.outer(supports.yy, supports.yy)

    # The determinant of ℓ² I + Σ, and the quadratic form of its adjugate, are polynomials in ℓ².
    trace = xx + yy
    own_determinant = xx * yy - xy**2
    squared_distance = dx**2 + dy**2
    own_form = dx**2 * yy - 2 * dx * dy * xy + dy**2 * xx

    fields = []
    for cells in _LENGTHS:
        squared_length = (cells * spacing) ** 2
        determinant = squared_length**2 + squared_length * trace + own_determinant
        exponent = (squared_length * squared_distance + own_form) / determinant
        fields.append(squared_length / np.sqrt(determinant) * np.exp(-np.minimum(exponent, 100) / 2))
    return fields


def _plane(supports: Supports, data_count: int, spacing: float) -> np.ndarray:
    """A slope in any direction, which ends a cell beyond the data so that it is not extrapolated far."""
    position = np.column_stack([supports.x, supports.y])
    low = position[:data_count].min(axis=0) - spacing
    high = position[:data_count].max(axis=0) + spacing
    scaled = (np.clip(position, low, high) - (low + high) / 2) / (max(_LENGTHS) * spacing)
    return scaled @ scaled.T


def _curve(z: np.ndarray, zz: np.ndarray, length: float) -> np.ndarray:
    """As `_fields`, in elevation."""
    spread = length**2 + np.add.outer(zz, zz)
    exponent = np.subtract.outer(z, z) ** 2 / spread
    return length / np.sqrt(spread) * np.exp(-np.minimum(exponent, 100) / 2)
