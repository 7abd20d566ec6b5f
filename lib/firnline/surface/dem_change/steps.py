"""Heights that the outlier screen flags only because they lie beside a step, such as an ice cliff.

The screen fits a smooth surface, so at a step it flags the side that has fewer heights in the window. Which side that
is depends on where the windows fall, and differs between epochs. The cliff would then move along its whole length,
and give a false change that does not average out.
"""

import numpy as np
import pandas as pd

from firnline.geostat.outliers import Screen
from firnline.numerics.neighbours import nearest, search_index
from firnline.tracks.overflights import overflight_numbers

_ADJACENT = 8  # nearest heights, of which one must be level with a flagged height
_NEARBY = 32  # nearest heights, among which another overflight must confirm that level
_LEVEL_SHARE = 0.5  # of the screen's floor: heights that differ by less, about 3σ, are level


def outliers_apart_from_steps(points: pd.DataFrame, screen: Screen) -> np.ndarray:
    """Which rows are outliers: those that the screen flags, unless unflagged heights confirm their level.

    An adjacent height alone could be part of a run of outliers, and another overflight alone could lie up a slope.
    """
    is_outlier = screen.flag_outliers(points)
    flagged = np.flatnonzero(is_outlier)
    kept = np.flatnonzero(~is_outlier)
    if len(flagged) == 0 or len(kept) < _NEARBY:
        return is_outlier

    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    h = points["h"].to_numpy()
    overflight = overflight_numbers(points)
    neighbours = kept[nearest(search_index(x[kept], y[kept]), x[flagged], y[flagged], _NEARBY)]

    is_level = np.abs(h[neighbours] - h[flagged, None]) < _LEVEL_SHARE * screen.floor
    is_other_overflight = overflight[neighbours] != overflight[flagged, None]
    continues_surface = is_level[:, :_ADJACENT].any(axis=1)
    is_confirmed = (is_level & is_other_overflight).any(axis=1)
    is_outlier[flagged[continues_surface & is_confirmed]] = False
    return is_outlier
