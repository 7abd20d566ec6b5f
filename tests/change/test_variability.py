import numpy as np

from firnline.change.seasonal_terms import seasonal_design
from firnline.change.trend import variability


def test_the_filter_equals_dense_algebra():
    rng = np.random.default_rng(0)
    years, variances = np.sort(rng.uniform(0, 5, 40)), rng.uniform(0.5, 2, 40)
    variances /= np.median(variances)
    design, dh = seasonal_design(years), 2 * rng.normal(size=40)
    found = variability.Variability.of(years, dh, variances, design[:, :2], design[:, 2:], 1.0)
    lag, memories = np.abs(years - years[:, None]), np.r_[1e-12, np.geomspace(np.median(np.diff(years)), 1, 6)]
    candidates = variability._CANDIDATES
    for g in range(0, candidates.prior.size, 7):
        excess = candidates.red_noise[g] * np.exp(-lag / memories[candidates.memory[g]])
        excess += candidates.cycle_variance[g] * np.outer(found.cycle, found.cycle) * np.exp(-lag / 1.5)
        inverse = np.linalg.inv(np.diag(variances) + excess)
        normal, right = design.T @ inverse @ design, design.T @ inverse @ dh
        squares = dh @ inverse @ dh - right @ np.linalg.solve(normal, right)
        scale = max(squares / 34, 1)
        log_det = np.linalg.slogdet(normal)[1] - np.linalg.slogdet(inverse)[1]
        np.testing.assert_allclose(found.deviance[g], log_det + 34 * np.log(scale) + squares / scale)
        alone = found.excess(np.eye(candidates.prior.size)[g]) + np.diag(variances)
        np.testing.assert_allclose(alone, found.scale[g] * (np.diag(variances) + excess), atol=1e-9)
