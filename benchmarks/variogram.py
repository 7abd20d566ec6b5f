"""One neighbourhood of the noise map: a semivariogram of 6,500 points to 4.3 km, beside GSTools."""

from functools import partial

import numpy as np
from harness import PeerMissing, Race, clock, measure

from firnline.geostat.variogram import semivariogram
from firnline.kernels import thread_count
from firnline.simulate.surfaces import undulations

POINTS = 6500
RADIUS = 15e3  # m
STEP = 662  # m
CLASSES = 7


def neighbourhood() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, y and simulated heights, scattered evenly over a circle."""
    rng = np.random.default_rng(0)
    distance = RADIUS * np.sqrt(rng.uniform(size=POINTS))
    heading = rng.uniform(0, 2 * np.pi, POINTS)
    x = distance * np.cos(heading)
    y = distance * np.sin(heading)
    relief = undulations(rms=12, wavelength=14e3)
    z = relief(x, y) + rng.normal(0, 11, POINTS)
    return x, y, z


def race() -> Race:
    try:
        import gstools
    except ImportError:
        raise PeerMissing("pip install gstools") from None
    x, y, z = neighbourhood()
    max_lag = (CLASSES - 1) * STEP
    ours = measure(partial(semivariogram, x, y, z, STEP, max_lag), repeats=15)

    class_edges = np.append(0, STEP * (np.arange(CLASSES) + 0.5))
    gstools.config.NUM_THREADS = thread_count()
    peer_call = partial(gstools.vario_estimate, (x, y), z, class_edges, return_counts=True)
    peer_result, peer_seconds = clock(peer_call, repeats=3)
    _, gamma, pairs = peer_result

    np.testing.assert_array_equal(ours.result["pairs"], pairs)
    np.testing.assert_allclose(ours.result["semivariance"], gamma, rtol=1e-9)
    difference = np.abs(ours.result["semivariance"] / gamma - 1).max()
    return Race(
        work=f"a semivariogram to 4.3 km, {POINTS:,} points",
        peer="GSTools `vario_estimate`, allowed as many threads",
        target=100,
        ours=ours,
        peer_seconds=peer_seconds,
        agreement=f"the same {pairs.sum():,} pairs; semivariances within {difference:.0e} of each other",
    )
