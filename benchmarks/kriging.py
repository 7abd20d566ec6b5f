"""Ordinary kriging of 30,000 nodes from 20,000 points with 16 neighbours, beside PyKrige's C backend.

PyKrige first builds the matrix of all pairs of points, so it needs about 10 GB of memory here.
"""

import os
from functools import partial

import numpy as np
from harness import PeerMissing, Race, clock, measure

from firnline.geostat.covariance import PRESETS
from firnline.geostat.kriging import NEIGHBOURS, krige
from firnline.simulate.surfaces import undulations

SPACING = 3000.0  # m
COLUMNS = 200
ROWS = 150
PEER_BYTES_PER_PAIR = 30


def race(count: int = 20_000) -> Race:
    try:
        import pykrige.lib.cok
    except ImportError:
        raise PeerMissing("pip install pykrige, with its compiled extension") from None
    machine_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    needed_bytes = PEER_BYTES_PER_PAIR * count**2
    if machine_bytes < needed_bytes:
        raise PeerMissing(f"PyKrige needs a machine with {needed_bytes / 1e9:.0f} GB of memory for this")

    rng = np.random.default_rng(0)
    x = rng.uniform(0, COLUMNS * SPACING, count)
    y = rng.uniform(0, ROWS * SPACING, count)
    relief = undulations(rms=18, wavelength=40e3)
    z = relief(x, y) + rng.normal(0, 16, count)
    mesh_x, mesh_y = np.meshgrid(SPACING * np.arange(COLUMNS), SPACING * np.arange(ROWS))
    node_x = mesh_x.ravel()
    node_y = mesh_y.ravel()

    model = PRESETS["geosat"]
    ours = measure(partial(krige, x, y, z, node_x, node_y, model, quadrants=False), repeats=10)

    peer_model = {
        "nugget": model.nugget,
        "psill": model.partial_sill,
        "range": model.practical_range * 7 / 4 / np.sqrt(3),  # PyKrige's Gaussian model is exp(−(7h / 4a)²)
    }
    peer = pykrige.OrdinaryKriging(x, y, z, "gaussian", peer_model)
    peer_call = partial(peer.execute, "points", node_x, node_y, backend="C", n_closest_points=NEIGHBOURS)
    peer_result, peer_seconds = clock(peer_call, repeats=2)
    estimate, variance = peer_result

    np.testing.assert_allclose(ours.result.estimate, estimate, atol=1e-6)
    np.testing.assert_allclose(ours.result.error**2 + model.nugget, variance, atol=1e-6)
    difference = np.abs(ours.result.estimate - estimate).max()
    return Race(
        work=f"kriging {len(node_x):,} nodes from {count:,} points, {NEIGHBOURS} neighbours",
        peer="PyKrige's C backend, `execute` alone",
        target=150,
        ours=ours,
        peer_seconds=peer_seconds,
        agreement=f"estimates within {difference:.0e} m, and the same variances",
    )
