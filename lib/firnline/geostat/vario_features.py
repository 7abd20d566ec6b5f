"""The numbers that describe a window's vario functions, by which surfaces are classified (Herzfeld, section 5.1)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from firnline.geostat.vario_functions import VarioFunctions

_SINGLE_PRECISION = 1e-5  # the share of a window's mean value that differences can resolve


def roughest(functions: "VarioFunctions") -> np.ndarray:
    """For each window, the direction in which values change fastest: across the crevasses, if there are any."""
    roughness = _at_first_diagonal_lag(functions.residual, functions.lags)
    return np.argmax(roughness, axis=1)


def features(functions: "VarioFunctions", *, relative: bool = False) -> pd.DataFrame:
    """A feature vector a window, from its residual function in the roughest direction.

    `relative` divides γ by the window's squared mean, which cancels an image's gain. The columns are:

    - `first`, `maximum`: ln γ at the first lag, and at its highest.
    - `spacing`: the lag of the first minimum after the first maximum, as a share of the longest; 1 if there is none.
    - `depth`: the fall from that maximum to that minimum, as a share of the maximum. `slope`: the same, per lag.
    - `drift`: the share of the plain function that is drift.
    - for images, `anisotropy`: ln of the roughest over the smoothest direction; `axial` and `diagonal`: the same for
      0° over 90° and for 45° over 135°, which give the orientation.
    """
    least_gamma = (_SINGLE_PRECISION * functions.mean) ** 2 + 1e-30  # keeps a level window's logarithms finite
    plain = functions.plain + least_gamma[:, None, None]
    residual = functions.residual + least_gamma[:, None, None]
    windows = np.arange(len(functions))
    curves = residual[windows, roughest(functions)]
    squared_gain = functions.mean**2 if relative else 1

    table = {
        "first": np.log(curves[:, 0] / squared_gain),
        "maximum": np.log(curves.max(axis=1) / squared_gain),
        **_first_dip(curves),
        "drift": 1 - residual.sum(axis=(1, 2)) / plain.sum(axis=(1, 2)),
    }
    has_directions = len(functions.lags) > 1
    if has_directions:
        log_roughness = np.log(_at_first_diagonal_lag(residual, functions.lags))
        at_0, at_45, at_90, at_135 = log_roughness.T
        table["anisotropy"] = np.ptp(log_roughness, axis=1)
        table["axial"] = at_0 - at_90
        table["diagonal"] = at_45 - at_135
    return pd.DataFrame(table)


def _at_first_diagonal_lag(gamma: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """γ of each window and direction at one distance, interpolated between each direction's first two lags."""
    first_lags = lags[:, 0]
    toward_second_lag = np.minimum(first_lags.max() / first_lags - 1, 1)
    return gamma[..., 0] * (1 - toward_second_lag) + gamma[..., 1] * toward_second_lag


def _first_dip(curves: np.ndarray) -> dict[str, np.ndarray]:
    """Where each curve has its first minimum after its first maximum, how deep that is, and how steep the way down.

    >>> {name: values.tolist() for name, values in _first_dip(np.array([[1, 4, 2, 1, 3], [1, 2, 3, 4, 5]])).items()}
    {'spacing': [0.8, 1.0], 'depth': [0.75, 0.0], 'slope': [0.375, 0.0]}
    """
    window_count, lag_count = curves.shape
    windows = np.arange(window_count)
    lag = np.arange(lag_count)
    is_last = lag == lag_count - 1
    change_to_next = np.diff(curves, append=curves[:, -1:])

    falls_next = change_to_next < 0
    peak = np.argmax(falls_next | is_last, axis=1)
    rises_after_peak = (change_to_next > 0) & (lag > peak[:, None])
    dip = np.argmax(rises_after_peak | is_last, axis=1)

    depth = 1 - curves[windows, dip] / curves[windows, peak]
    lags_to_dip = np.maximum(dip - peak, 1)
    return {
        "spacing": (dip + 1) / lag_count,
        "depth": depth,
        "slope": depth / lags_to_dip,
    }
