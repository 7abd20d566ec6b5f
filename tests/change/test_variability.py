import numpy as np

from firnline.change.trend import variability
from firnline.change.trend.regression import seasonal_design


def test_the_filter_equals_dense_algebra():
    rng = np.random.default_rng(0)
    years, variances = np.sort(rng.uniform(0, 5, 40)), rng.uniform(0.5, 2, 40)
    variances /= np.median(variances)
    design, dh = seasonal_design(years), 2 * rng.normal(size=40)
    found = variability.Variability.of(years, dh, variances, design[:, :2], design[:, 2:], 1.0)
    lag, memories = np.abs(years - years[:, None]), np.r_[1e-12, np.geomspace(np.median(np.diff(years)), 1, 6)]
    for g in range(0, variability._R.size, 7):
        excess = variability._R[g] * np.exp(-lag / memories[variability._TAU[g]])
        excess += variability._Q[g] * np.outer(found.cycle, found.cycle) * np.exp(-lag / 1.5)
        inverse = np.linalg.inv(np.diag(variances) + excess)
        normal, right = design.T @ inverse @ design, design.T @ inverse @ dh
        squares = dh @ inverse @ dh - right @ np.linalg.solve(normal, right)
        scale = max(squares / 34, 1)
        log_det = np.linalg.slogdet(normal)[1] - np.linalg.slogdet(inverse)[1]
        np.testing.assert_allclose(found.deviance[g], log_det + 34 * np.log(scale) + squares / scale)
        alone = found.excess(np.eye(variability._R.size)[g]) + np.diag(variances)
        np.testing.assert_allclose(alone, found.scale[g] * (np.diag(variances) + excess), atol=1e-9)
