"""The local drift: a biquadratic surface, fitted by least squares with a 3σ edit (Lingle and others, Eqs 1 and 2).

All functions are kernels, so other kernels can call them. The fits take any design matrix.
"""

import numpy as np

from firnline.kernels import kernel
from firnline.numerics.robust import median, spread_about_zero

_DEPENDENT = 1e-10
"""A column is left out if the earlier ones explain all but this share of its sum of squares."""

_RIDGE = _DEPENDENT / 100
"""The share added to the diagonal. On a gently curved track several columns nearly depend, and rounding would rule."""

_MOST_SWEEPS = 12
"""An edit settles in a few sweeps. This ends one that alternates between two sets of heights."""

_FIRST_EDIT_WIDENING = 2.0
"""The first edit is about the median height, so its residuals still hold the slope, and its limit is wider."""

_LEAST_LIMIT = 1e-6
"""No smaller residual is edited: where the fit is exact, σ is only rounding."""


@kernel
def biquadratic(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The design matrix with columns 1, x, y, x², xy, y². Give x and y from the centre of the neighbourhood."""
    design = np.empty((len(x), 6))
    for row in range(len(x)):
        design[row, 0] = 1.0
        design[row, 1] = x[row]
        design[row, 2] = y[row]
        design[row, 3] = x[row] * x[row]
        design[row, 4] = x[row] * y[row]
        design[row, 5] = y[row] * y[row]
    return design


@kernel
def least_squares(design: np.ndarray, z: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The coefficients that minimise Σ weight (z − design · coefficients)².

    A column that the earlier ones already span, as y does on a single straight track, gets 0.
    """
    terms = design.shape[1]
    normal = np.zeros((terms, terms + 1))  # the upper triangle, then the right-hand side
    for row in range(len(z)):
        if weight[row] > 0:
            for term in range(terms):
                weighted = weight[row] * design[row, term]
                normal[term, terms] += weighted * z[row]
                for other in range(term, terms):
                    normal[term, other] += weighted * design[row, other]
    for term in range(terms):
        normal[term, term] *= 1 + _RIDGE
    return solve_normal(normal)


@kernel
def solve_normal(normal: np.ndarray) -> np.ndarray:
    """Solve normal equations, given as the upper triangle of [A b], which is overwritten.

    A term that the earlier ones already span gets 0.
    """
    terms = len(normal)
    least_pivot = np.zeros(terms)
    for term in range(terms):
        least_pivot[term] = _DEPENDENT * normal[term, term]

    # Gaussian elimination.
    for term in range(terms):
        if normal[term, term] > least_pivot[term]:
            for later in range(term + 1, terms):
                factor = normal[term, later] / normal[term, term]
                for column in range(later, terms + 1):
                    normal[later, column] -= factor * normal[term, column]

    # Back substitution.
    solution = np.zeros(terms)
    for term in range(terms - 1, -1, -1):
        if normal[term, term] > least_pivot[term]:
            remainder = normal[term, terms]
            for later in range(term + 1, terms):
                remainder -= normal[term, later] * solution[later]
            solution[term] = remainder / normal[term, term]
    return solution


@kernel
def edited_fit(design: np.ndarray, z: np.ndarray, sigmas: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Fit, leave out the heights more than `sigmas` σ from the fit, and repeat until nothing changes.

    Returns the coefficients, every height's residual, which heights were kept, and σ. σ comes from the median
    absolute residual, and the first edit is about the median height, so errors of kilometres cannot hide.

    >>> x = np.arange(20.0)
    >>> z = 5 + x / 2
    >>> z[7] = 9000
    >>> coefficients, residual, kept, sigma = edited_fit(biquadratic(x, 0 * x), z, 3.0)
    >>> coefficients[:2].round(6).tolist(), np.flatnonzero(~kept).tolist()
    ([5.0, 0.5], [7])
    """
    count, terms = design.shape
    degrees_of_freedom = max(count - terms, 1)
    coefficients = np.zeros(terms)
    kept = np.ones(count, np.bool_)
    weight = np.ones(count)
    sigma = np.nan

    median_height = median(z)
    residual = np.empty(count)
    for row in range(count):
        residual[row] = z[row] - median_height

    for sweep in range(_MOST_SWEEPS):
        sigma = spread_about_zero(residual) * np.sqrt(count / degrees_of_freedom)
        limit = max(sigmas * sigma, _LEAST_LIMIT)
        if sweep == 0:
            limit *= _FIRST_EDIT_WIDENING

        changed = False
        for row in range(count):
            keep = abs(residual[row]) <= limit
            changed |= keep != kept[row]
            kept[row] = keep
            weight[row] = keep
        if sweep > 0 and not changed:
            break

        coefficients = least_squares(design, z, weight)
        for row in range(count):
            residual[row] = z[row]
            for term in range(terms):
                residual[row] -= design[row, term] * coefficients[term]
    return coefficients, residual, kept, sigma
