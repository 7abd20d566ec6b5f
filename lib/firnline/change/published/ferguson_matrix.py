"""Monthly series as Ferguson, Davis and Cavanaugh published them: Eqs 1 to 10, and the single-reference series."""

import numpy as np

from firnline.change.epochs import PaperSeries, reference_epoch


def ferguson_series(difference: np.ndarray, month: np.ndarray, count: int) -> tuple[PaperSeries, PaperSeries]:
    """The series from the full matrix of `count` months, and the one from its reference row alone.

    `difference` is in metres, ascending minus descending, and `month` holds the month of both sides.
    """
    dh, variance, n, edited = _matrix(difference, month, count)
    if (first := reference_epoch(dh)) is None:
        return (PaperSeries(np.full(count, np.nan), np.full(count, np.nan), edited),) * 2
    row, row_variance, row_n = dh[first].copy(), variance[first].copy(), n[first].copy()
    row[first] = row_variance[first] = 0
    dh, variance = dh + row[:, None], variance + row_variance[:, None]  # Eqs 5 and 6
    n = np.where(np.isfinite(dh), n + row_n[:, None], 0)  # Eq. 7
    weight = n / np.where(n.any(0), n.sum(0), np.nan)  # Eq. 8
    full = np.sum(weight * np.where(n > 0, dh, 0), axis=0)  # Eq. 9
    full_variance = np.sum(weight**2 * np.where(n > 0, variance, 0), axis=0)  # Eq. 10
    full[first] = full_variance[first] = 0
    return PaperSeries(full, np.sqrt(full_variance), edited), PaperSeries(row, np.sqrt(row_variance), edited)


def _matrix(difference: np.ndarray, month: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Eq. 2 above its diagonal: each element's change, variance and crossovers; and how many were edited out."""
    apart = month[:, 0] != month[:, 1]
    cell, change = month[apart] @ [count, 1], (difference * np.sign(month[:, 0] - month[:, 1]))[apart]  # Eq. 1
    n, mean, spread = (part.reshape(count, count) for part in _edited_means(cell, change, count**2))
    pooled = np.average(spread[n > 1], weights=n[n > 1] - 1) if (n > 1).any() else np.nan
    spread = np.where(n == 1, pooled, spread)  # a lone crossover has no standard deviation of its own
    total = np.triu(n + n.T)
    divisor = np.where(total > 0, total, np.nan)
    dh = (n * mean + (n * mean).T) / divisor  # Eq. 3
    variance = (n * spread + (n * spread).T) / divisor**2  # Eq. 4
    return dh, variance, total, len(change) - int(n.sum())


def _edited_means(cell: np.ndarray, values: np.ndarray, cells: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count, mean and sample variance of each cell after the iterative edit at three standard deviations."""
    while True:
        n = np.bincount(cell, minlength=cells)
        mean = np.bincount(cell, values, cells) / np.maximum(n, 1)
        squares = (values - mean[cell]) ** 2
        variance = np.bincount(cell, squares, cells) / np.maximum(n - 1, 1)
        kept = squares <= 9 * variance[cell]
        if kept.all():
            return n, mean, variance
        cell, values = cell[kept], values[kept]
