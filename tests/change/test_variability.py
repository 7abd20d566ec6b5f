import numpy as np
import pytest

from firnline.change.seasonal_terms import seasonal_design
from firnline.change.trend.processes import CYCLE, WALK, variances_of_sum, whitened
from firnline.change.trend.variability import Variability, candidates_for, lasting_prior
from firnline.errors import InputError

RNG = np.random.default_rng(0)
YEARS = np.sort(RNG.uniform(0, 5, 40))
VARIANCES = RNG.uniform(0.5, 2, 40)
VARIANCES /= np.sort(VARIANCES)[20]
DESIGN = seasonal_design(YEARS)
DH = 2 * RNG.normal(size=40)


@pytest.fixture(scope="module")
def found():
    return Variability.of(YEARS, DH, VARIANCES, DESIGN[:, :2], DESIGN[:, 2:], 1.0)


@pytest.fixture(scope="module")
def matrices(found):
    """The covariance of each process, from the model's equation."""
    lag = np.abs(YEARS - YEARS[:, None])
    memories = np.geomspace(1.5 * np.median(np.diff(YEARS)), 1, 5)
    elapsed = YEARS - YEARS[0]
    start = 2 * memories[-1]
    walk = (start + np.minimum.outer(elapsed, elapsed)) / (40 * elapsed[-1])
    cycle = np.outer(found.cycle, found.cycle) * np.exp(-lag / 1.5)
    return np.array([np.eye(40), *(np.exp(-lag / memory) for memory in memories), walk, cycle])


def test_the_filter_equals_dense_algebra(found, matrices):
    candidates = found.candidates
    for c in range(0, candidates.prior.size, 7):
        excess = candidates.red_noise[c] * matrices[candidates.memory[c]]
        excess += candidates.walk[c] * matrices[WALK] + candidates.cycle_variance[c] * matrices[CYCLE]
        inverse = np.linalg.inv(np.diag(VARIANCES) + excess)
        normal = DESIGN.T @ inverse @ DESIGN
        right = DESIGN.T @ inverse @ DH
        squares = DH @ inverse @ DH - right @ np.linalg.solve(normal, right)
        scale = max(squares / 34, 1)
        log_determinant = np.linalg.slogdet(normal)[1] - np.linalg.slogdet(inverse)[1]
        np.testing.assert_allclose(found.deviance[c], log_determinant + 34 * np.log(scale) + squares / scale)
        alone = found.excess(np.eye(candidates.prior.size)[c]) + np.diag(VARIANCES)
        np.testing.assert_allclose(alone, found.scale[c] * (np.diag(VARIANCES) + excess), atol=1e-9)


def test_a_persistent_walk_is_the_integral_of_ar1_steps(found):
    """Against a sum over fine steps. Only differences count, so both are referred to the first epoch."""
    candidates = found.candidates
    edges = np.linspace(YEARS[0], YEARS[-1], 2001)
    step = edges[1] - edges[0]
    summing = np.clip(YEARS[:, None] - edges[:-1], 0, step)
    from_first = np.eye(40) - np.eye(40)[0]
    chosen = np.flatnonzero(candidates.persistent & (candidates.walk == 1e7) & (candidates.cycle_variance == 0))
    assert chosen.size == 2
    for c in chosen:
        memory = found.shapes.memories[candidates.memory[c] - 1]
        yearly_variance = 1e7 / (40 * np.ptp(YEARS))
        of_rates = yearly_variance / (2 * memory) * np.exp(-np.abs(edges[:-1] - edges[:-1, None]) / memory)
        excess = found.excess(np.eye(candidates.prior.size)[c])
        assert np.linalg.eigvalsh(excess).min() > 0
        np.testing.assert_allclose(from_first @ excess @ from_first.T, summing @ of_rates @ summing.T, 0.01, 1e-6)


def test_sums_and_whitening_equal_dense_algebra(found, matrices):
    np.testing.assert_allclose(variances_of_sum(found.processes, DH), DH @ matrices @ DH)
    sizes = np.array([0.5, 1, 2, 0, 3, 1, 400, 5])
    factor = np.linalg.cholesky(np.diag(VARIANCES) + np.tensordot(sizes, matrices, 1))
    white = whitened(found.processes, sizes, VARIANCES, DESIGN)
    np.testing.assert_allclose(white, np.linalg.solve(factor, DESIGN), atol=1e-10)


def test_the_lasting_prior_keeps_the_walks_and_drops_brief_noise():
    kept = candidates_for(lasting_prior())
    assert kept.prior[kept.walk > 0].sum() > 0.9
    assert kept.memory[kept.red_noise > 0].min() == 2


@pytest.mark.parametrize("prior", [np.ones(3), 0 * lasting_prior(), -lasting_prior(), np.nan * lasting_prior()])
def test_a_bad_prior_is_refused(prior):
    with pytest.raises(InputError, match="a weight for each"):
        candidates_for(prior)
