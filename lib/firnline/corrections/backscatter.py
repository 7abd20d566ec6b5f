"""The false height change that comes with a change of backscatter, as a radar sees more or less deep into snow."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from firnline.errors import UnsuitedInput
from firnline.times import as_years

_FEWEST_EPOCHS = 5
_LEAST_SINGULAR_VALUE = 1e-6  # below it, backscatter is a straight line in time
_WALK_RATIOS = np.logspace(-5, 6, 111)  # the random walk's variances that are tried, over that of the errors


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
    known_covariance = covariance[np.ix_(known, known)]
    step_covariance = np.diff(np.diff(known_covariance, axis=0), axis=1)

    # In these modes both the errors and the walk are uncorrelated, so each size of walk costs one weighted fit.
    error_variance, modes = linalg.eigh(step_covariance, np.diag(time_steps))
    mode_design = modes.T @ design
    mode_dh = modes.T @ dh_steps
    walk_variances = error_variance.mean() * _WALK_RATIOS
    fits = [_weighted_fit(mode_design, mode_dh, error_variance + walk) for walk in walk_variances]
    best = min(fits)
    return best.sensitivity, best.sensitivity_error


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


def _weighted_fit(design: np.ndarray, values: np.ndarray, variance: np.ndarray) -> _Fit:
    """Least squares on independent values. The sensitivity is the last coefficient."""
    normal = design.T @ (design / variance[:, None])
    coefficients = np.linalg.solve(normal, design.T @ (values / variance))
    residual = values - design @ coefficients
    chi_square = np.sum(residual**2 / variance)
    cost = chi_square + np.log(variance).sum() + np.linalg.slogdet(normal).logabsdet
    error = np.sqrt(np.linalg.inv(normal)[-1, -1])
    return _Fit(float(cost), float(coefficients[-1]), float(error))
