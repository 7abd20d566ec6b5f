"""A line with annual and semiannual terms, and which of those terms a series' epochs can tell apart."""

from typing import Any

import numpy as np

from firnline.kernels import kernel
from firnline.numerics.least_squares import solve_normal
from firnline.times import as_years

# The columns of the design.
INTERCEPT = 0
RATE = 1
LINE = slice(0, 2)
ANNUAL = slice(2, 4)
SEASONAL = slice(2, None)

_MIN_SPAN = 0.9
"""Years. Much less than a year cannot tell a cycle from a trend."""

_MIN_UNEXPLAINED = 0.02
"""The mean square that a term must keep beside those before it. A well sampled sinusoid keeps 0.5."""

_EPOCHS_PER_TERM = 2


def seasonal_design(years: Any) -> np.ndarray:
    """Columns 1, t, sin 2πt, cos 2πt, sin 4πt and cos 4πt, with t in years."""
    years = as_years(years)
    angle = 2 * np.pi * years
    line = [np.ones_like(years), years]
    annual = [np.sin(angle), np.cos(angle)]
    semiannual = [np.sin(2 * angle), np.cos(2 * angle)]
    return np.stack(line + annual + semiannual, axis=-1)


def term_count(harmonics: int) -> int:
    """How many of the design's first columns make a line with 0, 1 or 2 harmonics."""
    return 2 + 2 * harmonics


def resolved_terms(years: Any) -> np.ndarray:
    """Which columns of the design these epochs tell apart, at two epochs a term.

    Yearly epochs see no cycle, and much less than a year cannot tell a cycle from a trend.

    >>> int(resolved_terms(np.arange(24) / 12).sum()), int(resolved_terms(np.arange(24.0)).sum())
    (6, 2)
    """
    years = as_years(years)
    return resolved_columns(seasonal_design(years - years.min()), np.ptp(years))


@kernel
def resolved_columns(design: np.ndarray, span: float) -> np.ndarray:
    """`resolved_terms` for rows of the design that span so many years."""
    epoch_count, column_count = design.shape
    resolved = np.zeros(column_count, np.bool_)
    resolved[INTERCEPT] = True
    resolved[RATE] = True
    if span < _MIN_SPAN:
        return resolved

    # The upper triangle of the mean squares and products that the terms so far leave.
    unexplained = np.zeros((column_count, column_count))
    for epoch in range(epoch_count):
        for term in range(column_count):
            share = design[epoch, term] / epoch_count
            for other in range(term, column_count):
                unexplained[term, other] += share * design[epoch, other]

    resolved_count = 0
    for term in range(column_count):
        enough_epochs = epoch_count >= _EPOCHS_PER_TERM * (resolved_count + 1)
        if enough_epochs and unexplained[term, term] > _MIN_UNEXPLAINED:
            resolved[term] = True
        if resolved[term]:
            resolved_count += 1
            for later in range(term + 1, column_count):
                factor = unexplained[term, later] / unexplained[term, term]
                for other in range(later, column_count):
                    unexplained[later, other] -= factor * unexplained[term, other]
    return resolved


@kernel
def rate_weights(design: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The weight of each epoch in the weighted least-squares rate: that row of (X′WX)⁻¹ X′W."""
    epoch_count, column_count = design.shape
    normal = np.zeros((column_count, column_count + 1))
    normal[RATE, column_count] = 1.0
    for epoch in range(epoch_count):
        for term in range(column_count):
            weighted = precision[epoch] * design[epoch, term]
            for other in range(term, column_count):
                normal[term, other] += weighted * design[epoch, other]
    row_of_inverse = solve_normal(normal)

    weights = np.zeros(epoch_count)
    for epoch in range(epoch_count):
        for term in range(column_count):
            weights[epoch] += row_of_inverse[term] * design[epoch, term] * precision[epoch]
    return weights


def can_fit(years: np.ndarray, harmonics: int) -> bool:
    """Whether these epochs resolve a line with so many harmonics, and leave a degree of freedom for its error."""
    epochs = np.unique(years)
    terms = term_count(harmonics)
    return epochs.size > terms and bool(resolved_terms(epochs)[:terms].all())
