"""A line with annual and semiannual terms, and which of those terms a series' epochs can tell apart."""

from typing import Any

import numpy as np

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
    return np.array(line + annual + semiannual).T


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
    resolved = np.zeros(term_count(harmonics=2), bool)
    resolved[LINE] = True
    if np.ptp(years) < _MIN_SPAN:
        return resolved

    design = seasonal_design(years - years.min())
    unexplained = design.T @ design / years.size  # the mean squares and products that the terms so far leave
    for term in range(resolved.size):
        enough_epochs = years.size >= _EPOCHS_PER_TERM * (resolved.sum() + 1)
        if enough_epochs and unexplained[term, term] > _MIN_UNEXPLAINED:
            resolved[term] = True
        if resolved[term]:
            explained = np.outer(unexplained[term], unexplained[term]) / unexplained[term, term]
            unexplained = unexplained - explained
    return resolved


def can_fit(years: np.ndarray, harmonics: int) -> bool:
    """Whether these epochs resolve a line with so many harmonics, and leave a degree of freedom for its error."""
    epochs = np.unique(years)
    terms = term_count(harmonics)
    return epochs.size > terms and bool(resolved_terms(epochs)[:terms].all())
