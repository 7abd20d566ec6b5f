"""The local drift: a biquadratic surface, fitted by least squares with a 3σ edit (Lingle and others, Eqs 1 and 2).

All functions are kernels, so other kernels can call them. The fits take any design matrix.
"""

import numpy as np

from firnline.kernels import kernel

_DEPENDENT = 1e-10
"""A column is left out if the earlier ones explain all but this share of its sum of squares."""


@kernel
def biquadratic(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The design matrix with columns 1, x, y, x², xy, y². Give x and y from the centre of the neighbourhood."""
    design = np.empty((len(x), 6))
    for i in range(len(x)):
        design[i, 0], design[i, 1], design[i, 2] = 1.0, x[i], y[i]
        design[i, 3], design[i, 4], design[i, 5] = x[i] * x[i], x[i] * y[i], y[i] * y[i]
    return design


@kernel
def least_squares(design: np.ndarray, z: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The coefficients that minimise Σ weight (z − design · coefficients)².

    A column that the earlier ones already span, as y does on a single straight track, gets 0.
    """
    size = design.shape[1]
    normal = np.zeros((size, size + 1))  # the upper triangle, then the right-hand side
    for i in range(len(z)):
        if weight[i] > 0:
            for a in range(size):
                term = weight[i] * design[i, a]
                normal[a, size] += term * z[i]
                for b in range(a, size):
                    normal[a, b] += term * design[i, b]
    for a in range(size):  # on a gently curved track several columns nearly depend, and rounding would take over
        normal[a, a] *= 1 + _DEPENDENT / 100
    return solve_normal(normal)


@kernel
def solve_normal(normal: np.ndarray) -> np.ndarray:
    """Solve normal equations, given as the upper triangle of [A b], which is overwritten."""
    size = len(normal)
    floor, solution = np.zeros(size), np.zeros(size)
    for a in range(size):
        floor[a] = _DEPENDENT * normal[a, a]
    for a in range(size):
        if normal[a, a] > floor[a]:
            for b in range(a + 1, size):
                factor = normal[a, b] / normal[a, a]
                for c in range(b, size + 1):
                    normal[b, c] -= factor * normal[a, c]
    for a in range(size - 1, -1, -1):
        if normal[a, a] > floor[a]:
            rest = normal[a, size]
            for b in range(a + 1, size):
                rest -= normal[a, b] * solution[b]
            solution[a] = rest / normal[a, a]
    return solution


@kernel
def edited_fit(design: np.ndarray, z: np.ndarray, sigmas: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Fit, leave out the heights more than `sigmas` σ from the fit, and repeat until nothing changes.

    Returns the coefficients, every height's residual, which heights were kept, and σ. σ comes from the median
    absolute residual, and the first edit is about the median height, so errors of kilometres cannot hide.

    >>> x, z = np.arange(20.0), 5 + np.arange(20.0) / 2
    >>> z[7] = 9000
    >>> coefficients, residual, kept, sigma = edited_fit(biquadratic(x, 0 * x), z, 3.0)
    >>> coefficients[:2].round(6).tolist(), np.flatnonzero(~kept).tolist()
    ([5.0, 0.5], [7])
    """
    count, size = design.shape
    residual, weight, kept = np.empty(count), np.ones(count), np.ones(count, np.bool_)
    coefficients, middle, sigma = np.zeros(size), median(z), np.nan
    for i in range(count):
        residual[i] = z[i] - middle
    for sweep in range(12):
        sigma = 1.4826 * median(np.abs(residual)) * np.sqrt(count / max(count - size, 1))
        limit, changed = max(sigmas * sigma, 1e-6) * (2 if sweep == 0 else 1), sweep == 0
        for i in range(count):
            keep = abs(residual[i]) <= limit
            changed |= keep != kept[i]
            kept[i], weight[i] = keep, keep
        if not changed:
            break
        coefficients = least_squares(design, z, weight)
        for i in range(count):
            residual[i] = z[i]
            for a in range(size):
                residual[i] -= design[i, a] * coefficients[a]
    return coefficients, residual, kept, sigma


@kernel
def median(values: np.ndarray) -> float:
    """The upper middle value, by Hoare's selection; NaN of none. It compiles far sooner than numpy's."""
    values, middle = values.copy(), len(values) // 2
    low, high = 0, len(values) - 1
    while low < high:
        pivot, i, j = values[middle], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < middle else low), (j if middle < i else high)
    return values[middle] if len(values) else np.nan
