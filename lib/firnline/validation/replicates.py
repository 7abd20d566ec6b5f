"""What the simulated tests share: the checks of their arguments, and the score of an error bar."""

import numpy as np

from firnline.errors import InputError

_MIN_REPLICATES = 2  # for a scatter between them
_MAX_REPLICATES = 100_000
_Z_95 = 1.96  # half the width of a 95% interval, in standard errors


def require_replicates(replicates: int, seed: int) -> None:
    """Refuse a number of replicates or a seed that no test can run with."""
    if not _MIN_REPLICATES <= replicates <= _MAX_REPLICATES:
        raise InputError(f"replicates must be from {_MIN_REPLICATES} to {_MAX_REPLICATES:,}, not {replicates}")
    if seed < 0:
        raise InputError(f"seed must be 0 or more, not {seed}")


def share_covered(miss: np.ndarray, error: np.ndarray) -> float:
    """The share of 95% intervals that hold the truth. An estimate that is missing counts as one that missed."""
    holds_truth = np.abs(miss) <= _Z_95 * error
    return float(holds_truth.mean())
