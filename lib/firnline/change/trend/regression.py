"""A line with seasonal terms, and its plain weighted fit: the rivals in Ferguson and others (2004)."""

from typing import Any

import numpy as np


def seasonal_design(years: np.ndarray) -> np.ndarray:
    """Columns 1, t, sin 2πt, cos 2πt, sin 4πt and cos 4πt."""
    angle = 2 * np.pi * years
    return np.array([np.ones_like(years), years, np.sin(angle), np.cos(angle), np.sin(2 * angle), np.cos(2 * angle)]).T


def resolved_terms(years: np.ndarray) -> np.ndarray:
    """Which columns of the design these epochs tell apart, at two epochs a term.

    Yearly epochs see no cycle, and much less than a year cannot tell a cycle from a trend.

    >>> int(resolved_terms(np.arange(24) / 12).sum()), int(resolved_terms(np.arange(24.0)).sum())
    (6, 2)
    """
    resolved = np.arange(6) < 2
    if np.ptp(years) < 0.9:
        return resolved
    design = seasonal_design(years - years.min())
    left = design.T @ design / years.size  # the mean squares that the terms so far leave unexplained
    for term in range(6):
        resolved[term] |= left[term, term] > 0.02 and years.size >= 2 * (resolved.sum() + 1)
        if resolved[term]:
            left = left - np.outer(left[term], left[term]) / left[term, term]
    return resolved


def weighted_trends(years: Any, dh: Any, dh_error: Any, harmonics: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The rate of each row of `dh` by weighted least squares, and its error if the residuals were white (Eq. 22).

    `harmonics` is 0 for a line (WLS), 1 to add an annual sinusoid (Eq. 33), or 2 to add a semiannual one too.
    NaN marks a gap. The results are NaN if the epochs do not resolve the terms.

    >>> rate, error = weighted_trends([0, 1, 2, 3], [0, 2, 4, 6], 1.0)
    >>> round(float(rate[0]), 6)
    2.0
    """
    years, dh, terms = np.asarray(years, float), np.array(dh, float, ndmin=2), 2 + 2 * harmonics
    present = np.isfinite(dh)
    epochs = np.unique(years[present.any(axis=0)])
    if epochs.size <= terms or not resolved_terms(epochs)[:terms].all():
        return np.full(len(dh), np.nan), np.full(len(dh), np.nan)
    design = seasonal_design(years - years.mean())[:, :terms]
    weights, dh = np.where(present, np.asarray(dh_error, float) ** -2, 0), np.where(present, dh, 0)
    inverse = np.linalg.inv((design.T * weights[:, None]) @ design)
    fitted = np.einsum("sij,sj->si", inverse, (weights * dh) @ design)
    variance = np.sum(weights * (dh - fitted @ design.T) ** 2, axis=1) / (present.sum(axis=1) - terms)
    return fitted[:, 1], np.sqrt(variance * inverse[:, 1, 1])
