"""The false height change that comes with a change of backscatter, as a radar sees more or less deep into snow."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from firnline.errors import UnsuitedInput
from firnline.times import as_years

_FEWEST_EPOCHS = 5
_LEAST_SINGULAR_VALUE = 1e-6  # below it, backscatter is a straight line in time
_WALK_RATIOS = np.logspace(-5, 6, 111)  # the random walk's variances that are tried, over that of the errors

_FEWEST_DEGREES_OF_FREEDOM = 6
_WALK_ROUNDS = 3
_LEAST_SIGNAL_SHARE = 0.02
_NOISE_LEEWAY = 1.5
_LEAST_NOISE = 1e-8  # variance of a regressor, in its own units: less is rounding

_ERROR_WIDENING = 1.2
"""The size of the walk is itself uncertain. Without this, 95% intervals held about 88% in simulated series."""

_LEAST_AGREEMENT = 6.0
"""Standard deviations of what noise alone gives, by which two halves' regressors must vary together.

Below it the sensitivity is a ratio whose denominator may be near zero, and no error bar describes it.
"""


class Sensitivity(NamedTuple):
    """Metres of height for each unit of each regressor."""

    value: np.ndarray
    covariance: np.ndarray


class _Fit(NamedTuple):
    cost: float  # minus twice the restricted log-likelihood
    sensitivity: float  # m/dB
    sensitivity_error: float  # m/dB


def backscatter_sensitivity(
    years: np.ndarray, dh: np.ndarray, covariance: np.ndarray, change: np.ndarray
) -> tuple[float, float]:
    """The regression of height change `dh` (m) on backscatter `change` (dB): k in m/dB, and its standard error.

    The model is dh = a + b t + k Δσ + a random walk + errors of the given `covariance`. The line and the walk stand
    for real change, which would otherwise be put down to backscatter wherever the two drift together. The size of
    the walk is the one of highest restricted likelihood. Epochs that are NaN in either series are skipped.
    """
    years = as_years(years)
    known = np.flatnonzero(np.isfinite(dh + change))
    known = known[np.argsort(years[known])]
    epoch_count = len(known)
    if epoch_count < _FEWEST_EPOCHS:
        raise UnsuitedInput(
            f"the backscatter correction needs {_FEWEST_EPOCHS} epochs with backscatter, and there are {epoch_count}"
        )

    # Steps from one epoch to the next are rid of a, and make the walk's terms independent.
    time_steps = np.diff(years[known])
    dh_steps = np.diff(dh[known])
    design = np.column_stack([time_steps, np.diff(change[known])])
    if linalg.svdvals(design)[-1] < _LEAST_SINGULAR_VALUE:
        raise UnsuitedInput("the backscatter does not vary about its trend, so heights cannot be corrected for it")

    error_variance, modes = _step_modes(time_steps, covariance[np.ix_(known, known)])
    mode_design = modes.T @ design
    mode_dh = modes.T @ dh_steps
    walk_variances = error_variance.mean() * _WALK_RATIOS
    fits = [_weighted_fit(mode_design, mode_dh, error_variance + walk) for walk in walk_variances]
    best = min(fits)
    return best.sensitivity, best.sensitivity_error


def sensitivity_from_halves(
    years: np.ndarray, halves: np.ndarray, variance: np.ndarray, real_terms: np.ndarray
) -> Sensitivity | None:
    """The model of `backscatter_sensitivity` for noisy regressors; None if they vary too little beside their noise.

    `halves` is (2, epochs, 1 + regressors): the height and then the regressors, from two independent halves of the
    passes, at the ascending `years`. `variance` is each epoch's, up to a factor. `real_terms` are columns, such as
    the line and the seasons, that tell nothing of the sensitivity because real change has them too.

    Each half is the other's instrument. Half their difference is a draw of the noise in their mean, so its moments
    are taken from those of the mean. That also removes the noise which height and backscatter share in one echo.
    """
    regressor_count = halves.shape[-1] - 1
    degrees_of_freedom = len(years) - 1 - real_terms.shape[1] - regressor_count
    if degrees_of_freedom < _FEWEST_DEGREES_OF_FREEDOM:
        return None
    error_variance, modes = _step_modes(np.diff(years), np.diag(variance / variance.mean()))
    error_variance /= error_variance.mean()
    design = modes.T @ np.diff(real_terms, axis=0)
    first, second = modes.T @ np.diff(halves, axis=1)
    mean = (first + second) / 2
    noise = (first - second) / 2
    mode_variances = error_variance + _WALK_RATIOS[::4, None]

    # A step lies in the slow modes. The others would add only noise to the moments, so they get less weight.
    regressor_noise = (noise[:, 1:].T / error_variance) @ noise[:, 1:] / len(noise)
    regressor_noise += _LEAST_NOISE * np.eye(regressor_count)
    signal_shares = []
    for regressor, noise_variance in zip(mean.T[1:], regressor_noise.diagonal(), strict=True):
        signal_shares.append(_signal_share(mode_variances, design, regressor, noise_variance * error_variance))
    signal_share = np.mean(signal_shares, axis=0)

    # A larger walk moves the weight to the fast modes. If the halves do not agree there, the last estimate stands.
    sensitivity = None
    mode_variance = mode_variances[0]
    for _ in range(_WALK_ROUNDS):
        weight = signal_share / mode_variance
        weighted_mean = _weighted_residuals(design, mean, weight)
        weighted_noise = _weighted_residuals(design, noise, weight)
        moments = weighted_mean.T @ weighted_mean - weighted_noise.T @ weighted_noise
        by_chance = 2 * np.linalg.norm(weight * error_variance) * regressor_noise
        if linalg.eigvalsh(moments[1:, 1:], by_chance)[0] < _LEAST_AGREEMENT:
            break
        inverse = np.linalg.inv(moments[1:, 1:])
        value = inverse @ moments[1:, 0]
        correction = np.append(1, -value)
        mode_variance = _likeliest(mode_variances, design, mean @ correction)

        regressors = weighted_mean[:, 1:]
        noise_products = weighted_noise[:, 1:] * (weighted_noise @ correction)[:, None]
        moment_covariance = (regressors.T * weight * mode_variance) @ regressors + noise_products.T @ noise_products
        sensitivity = Sensitivity(value, _ERROR_WIDENING**2 * inverse @ moment_covariance @ inverse)
    return sensitivity


def noise_share(years: np.ndarray, change: np.ndarray, covariance: np.ndarray) -> float:
    """How much of a series' variance about its line is due to its errors, from 0 to 1.

    Noise in backscatter that the heights do not follow makes the sensitivity too small by about this share.
    """
    years = as_years(years)
    known = np.isfinite(change)
    centred_years = years[known] - years[known].mean()
    line_basis, _ = np.linalg.qr(np.vander(centred_years, 2))
    remove_line = np.eye(known.sum()) - line_basis @ line_basis.T

    squares_from_errors = np.trace(remove_line @ covariance[np.ix_(known, known)])
    squares_observed = np.sum((remove_line @ change[known]) ** 2)
    return float(min(squares_from_errors / squares_observed, 1))


def _step_modes(time_steps: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors' variances in the modes of a series' steps, and those modes as columns.

    In them both the errors and a random walk are uncorrelated, so each size of walk costs one weighted fit.
    """
    step_covariance = np.diff(np.diff(covariance, axis=0), axis=1)
    return linalg.eigh(step_covariance, np.diag(time_steps))


def _weighted_residuals(design: np.ndarray, columns: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """What a weighted fit of the design leaves of each column, times the root of the weights."""
    root = np.sqrt(weight)[:, None]
    basis, _ = np.linalg.qr(root * design)
    weighted = root * columns
    return weighted - basis @ (basis.T @ weighted)


def _signal_share(variances: np.ndarray, design: np.ndarray, values: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The share of each mode's variance that is not its known `noise`.

    White scatter counts as signal only well beyond that noise. A chance excess would else raise both the weights and
    the moments that they multiply, and so lower the sensitivity.
    """
    total = _likeliest(variances, design, values)
    white_over_noise = np.ptp(total) / np.ptp(noise)  # the walk adds the same to every mode
    signal = total - min(white_over_noise, _NOISE_LEEWAY) * noise
    return np.maximum(signal / (signal + noise), _LEAST_SIGNAL_SHARE)


def _likeliest(variances: np.ndarray, design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The multiple of a row of `variances` that has the highest restricted likelihood."""
    columns = np.column_stack([design, values])
    triangles = np.linalg.qr(columns / np.sqrt(variances)[..., None], mode="r")
    pivots = np.diagonal(triangles, axis1=1, axis2=2) ** 2
    degrees_of_freedom = len(values) - design.shape[1]
    scale = pivots[:, -1] / degrees_of_freedom + _LEAST_NOISE  # the last pivot is the residual sum of squares
    cost = degrees_of_freedom * np.log(scale) + np.log(pivots[:, :-1]).sum(axis=1) + np.log(variances).sum(axis=1)
    best = np.argmin(cost)
    return scale[best] * variances[best]


def _weighted_fit(design: np.ndarray, values: np.ndarray, variance: np.ndarray) -> _Fit:
    """Least squares on independent values. The sensitivity is the last coefficient."""
    normal = design.T @ (design / variance[:, None])
    coefficients = np.linalg.solve(normal, design.T @ (values / variance))
    residual = values - design @ coefficients
    chi_square = np.sum(residual**2 / variance)
    cost = chi_square + np.log(variance).sum() + np.linalg.slogdet(normal).logabsdet
    error = np.sqrt(np.linalg.inv(normal)[-1, -1])
    return _Fit(float(cost), float(coefficients[-1]), float(error))
