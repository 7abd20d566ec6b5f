"""The error-function retracker beside a loop over scipy's least_squares."""

import math
from functools import partial

import numpy as np
import pandas as pd
import scipy
from harness import Race, clock, measure
from scipy.optimize import least_squares
from scipy.special import ndtr

from firnline.corrections.leading_edge import MIN_WIDTH, find_edges
from firnline.simulate.echoes import simulate_echoes
from firnline.simulate.plateau import ers_cycle
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth

ECHOES = 100_000
SUBSAMPLE = 2_000
TOLERANCE = 0.01  # gates
LEAST_AGREEMENT = 0.99
ROOT_TWO_PI = math.sqrt(2 * math.pi)


def simulated_power() -> np.ndarray:
    tracks, centre = ers_cycle(lat=-80, side=360e3)
    flank = plane(centre, height=3000, slope=(0.002, 0))
    relief = undulations(rms=3, wavelength=25e3, waves=8)
    truth = Truth(combined(flank, relief))
    power = simulate_echoes(tracks[:ECHOES], truth).power
    assert len(power) == ECHOES
    return power


def race() -> Race:
    power = simulated_power()
    ours = measure(partial(find_edges, power))

    edges = ours.result.dropna().sample(SUBSAMPLE, random_state=0)
    first_guesses = find_edges(power[edges.index], "ocog")["gate"].to_numpy()
    peer_fits, peer_seconds = clock(partial(_scipy_loop, power, edges, first_guesses), repeats=2)
    peer_gate, peer_width, _ = peer_fits.T

    is_unbounded = peer_width > MIN_WIDTH  # MINPACK has no bounds, so only these are the same problem
    difference = np.abs(peer_gate - edges["gate"].to_numpy())
    agreeing = np.mean(difference[is_unbounded] < TOLERANCE)
    if agreeing < LEAST_AGREEMENT:
        raise AssertionError(f"only {agreeing:.1%} of the fits agree within {TOLERANCE} gate")
    return Race(
        work=f"erf retracking of {ECHOES:,} simulated ERS-1 echoes",
        peer=f"scipy {scipy.__version__} least_squares in a loop (MINPACK, analytic Jacobian, tolerances of 1e-4, "
        f"handed the gates to fit and a first guess), on {SUBSAMPLE:,} of them",
        target=200,
        ours=ours,
        peer_seconds=peer_seconds * ECHOES / SUBSAMPLE,
        agreement=f"edges within {TOLERANCE} gate on {agreeing:.1%} of the {is_unbounded.sum():,} "
        "that are not at the least width",
    )


def _scipy_loop(power: np.ndarray, edges: pd.DataFrame, first_guesses: np.ndarray) -> np.ndarray:
    """The gate, width and amplitude of each echo's leading edge."""
    fits = []
    for edge, guessed_gate in zip(edges.itertuples(), first_guesses, strict=True):
        gates = np.arange(int(edge.start), int(edge.stop))
        above_floor = power[edge.Index, gates] - edge.floor
        guess = [guessed_gate + 0.4, 0.8, above_floor[-3:].mean()]
        fit = least_squares(_misfit, guess, _jacobian, method="lm", xtol=1e-4, ftol=1e-4, args=(gates, above_floor))
        fits.append(fit.x)
    return np.array(fits)


def _misfit(parameters: np.ndarray, gates: np.ndarray, above_floor: np.ndarray) -> np.ndarray:
    # Indexing is quicker than unpacking an array, and the peer must not be slowed.
    edge_gate = parameters[0]
    width = parameters[1]
    amplitude = parameters[2]
    return amplitude * ndtr((gates - edge_gate) / width) - above_floor


def _jacobian(parameters: np.ndarray, gates: np.ndarray, above_floor: np.ndarray) -> np.ndarray:
    edge_gate = parameters[0]
    width = parameters[1]
    amplitude = parameters[2]
    z = (gates - edge_gate) / width
    by_gate = np.exp(-z * z / 2) * (-amplitude / width / ROOT_TWO_PI)
    by_width = by_gate * z
    by_amplitude = ndtr(z)
    return np.array([by_gate, by_width, by_amplitude]).T
