"""The fits that Ferguson, Davis and Cavanaugh (2004) compare theirs with: a weighted line, and one with a sinusoid."""

from typing import Any

import numpy as np

from firnline.change.seasonal_terms import RATE, can_fit, seasonal_design, term_count
from firnline.times import as_years


def weighted_trends(years: Any, dh: Any, dh_error: Any, harmonics: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The rate of each row of `dh` by weighted least squares, and its error if the residuals were white (Eq. 22).

    `harmonics` is 0 for a line (WLS), 1 to add an annual sinusoid (Eq. 33), or 2 to add a semiannual one too.
    `years` are decimal years or datetimes, and rates are per year. NaN marks a gap. The results are NaN if the epochs
    do not resolve the terms.

    >>> rate, error = weighted_trends([0, 1, 2, 3], [0, 2, 4, 6], 1.0)
    >>> round(float(rate[0]), 6)
    2.0
    """
    years = as_years(years)
    dh = np.array(dh, float, ndmin=2)
    present = np.isfinite(dh)
    if not can_fit(years[present.any(axis=0)], harmonics):
        return np.full(len(dh), np.nan), np.full(len(dh), np.nan)

    design = seasonal_design(years - years.mean())[:, : term_count(harmonics)]  # Eq. 12a, or Eq. 33
    weights = np.where(present, np.asarray(dh_error, float) ** -2, 0)  # to weight by 1 / SE² is to apply Eq. 13
    dh = np.where(present, dh, 0)

    # Eq. 19, for every series: B = (X*′X*)⁻¹ X*′Y*
    normal = (design.T * weights[:, None]) @ design
    inverse = np.linalg.inv(normal)
    right_side = (weights * dh) @ design
    terms = np.einsum("sij,sj->si", inverse, right_side)

    # Eq. 22: Var(B) = σ² (X*′X*)⁻¹
    residuals = dh - terms @ design.T
    degrees_of_freedom = present.sum(axis=1) - term_count(harmonics)
    mean_square = np.sum(weights * residuals**2, axis=1) / degrees_of_freedom
    rate_variance = mean_square * inverse[:, RATE, RATE]
    return terms[:, RATE], np.sqrt(rate_variance)
