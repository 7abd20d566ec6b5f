"""A radar's changing penetration into the snow, which moves its backscatter and its heights together."""

import numpy as np
import pandas as pd

from firnline.simulate.surfaces import Surface, undulations
from firnline.simulate.survey import Change
from firnline.simulate.thinning import Thinning, outlet_glaciers
from firnline.times import to_years

_MEAN_BACKSCATTER = 10.0  # dB


def melt_step(size: float, year: float) -> Change:
    """A lasting step of this `size` in the given decimal year, as when melt leaves an ice layer near the surface."""

    def step(x: np.ndarray, y: np.ndarray, years: np.ndarray) -> np.ndarray:
        return size * (years >= year)

    return step


def with_backscatter(
    points: pd.DataFrame,
    anomaly: Change,
    sensitivity: float | Surface,
    *,
    noise: float = 1.0,
    pass_noise: float = 0.3,
    echo_coupling: float = 0.0,
    seed: int = 0,
) -> pd.DataFrame:
    """Simulated points with a `backscatter` column, whose `anomaly` in dB moves the heights by `sensitivity` m/dB.

    Backscatter also has a fixed pattern of 1 dB, `noise` for each echo and `pass_noise` for each pass, in dB. The
    heights follow that noise by `echo_coupling` m/dB, as when one retracker gives both.
    """
    rng = np.random.default_rng([seed, 5])
    x = points["x"].to_numpy()
    y = points["y"].to_numpy()
    change = anomaly(x, y, to_years(points["time"]))
    pattern = undulations(rms=1, wavelength=20e3, waves=12, seed=int(rng.integers(2**32)))

    pass_of_point, passes = pd.factorize(points["track"])
    error = rng.normal(0, noise, len(points)) + rng.normal(0, pass_noise, len(passes))[pass_of_point]
    metres_per_db = sensitivity(x, y) if callable(sensitivity) else sensitivity
    return points.assign(
        h=points["h"] + metres_per_db * change + echo_coupling * error,
        backscatter=_MEAN_BACKSCATTER + pattern(x, y) + change + error,
    )


def outlet_glaciers_after_melt(seed: int = 0) -> tuple[pd.DataFrame, Thinning]:
    """Eight years of CryoSat-2's orbit over three invented outlet glaciers that thin, placed in West Greenland. A melt
    in July 2012 raises backscatter by 3 dB, and the measured heights by 0.6 m.
    """
    points, truth = outlet_glaciers(seed)
    return with_backscatter(points, melt_step(3, 2012.53), 0.2, seed=seed), truth
