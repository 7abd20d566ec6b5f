"""The delay of a radar pulse in dry air."""

from typing import Any

import numpy as np

_SEA_LEVEL_DELAY = 2.2  # m
_DECAY = 0.00006  # powers of ten for each metre of height


def dry_troposphere(h: Any) -> np.ndarray:
    """The correction to the range over a surface `h` metres high: −2.2 × 10^(−0.00006 h) metres.

    This is Brisset and Rémy's cor_tropo ("Dry tropospheric error"), which has the opposite sign: they add it to the
    height.

    >>> dry_troposphere([0, 3000]).round(2).tolist()
    [-2.2, -1.45]
    """
    return -_SEA_LEVEL_DELAY * 10 ** (-_DECAY * np.asarray(h, float))
