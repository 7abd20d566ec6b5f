"""A record, in each cell's series, of which other cells share its passes.

A pass carries its offset into every cell that it crosses, so a basin averages fewer errors than it has cells. To count
them, every overflight is given a sign, drawn from its time. A month's `pass_draw` is the error that it would have if
each offset were one standard deviation with that sign. In a mean over cells, the draws add up or cancel just as the
real offsets do. This needs no list of passes, and so survives tiles, crops and files.
"""

import numpy as np
import pandas as pd

from firnline.times import to_seconds

_HALF_ORBIT = 3000  # s: a satellite's passes in one direction lie further apart, and most last a tenth as long


def pass_signs(time: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    """+1 or −1 for each pass: as if at random, but the same wherever an overflight is met."""
    half_orbit = (to_seconds(time) // _HALF_ORBIT).astype(np.int64)
    overflight = 2 * half_orbit + ascending.astype(np.int64)
    is_odd = pd.util.hash_array(overflight) % 2 == 1
    return np.where(is_odd, 1.0, -1.0)
