import numpy as np
import pytest

from firnline.change.published.ferguson_matrix import ferguson_series


def edited(values):
    while not (kept := np.abs(values - values.mean()) <= 3 * values.std(ddof=1)).all():
        values = values[kept]
    return values


def test_the_series_equal_the_equations_written_as_loops():
    rng, count = np.random.default_rng(0), 5
    month = rng.integers(count, size=(900, 2))
    d = month @ [0.3, -0.3] + 0.5 + rng.standard_t(2, len(month))
    element = {}
    for i in range(count):
        for j in range(i + 1, count):
            kinds = edited(d[(month == [j, i]).all(1)]), edited(-d[(month == [i, j]).all(1)])
            n = sum(map(len, kinds))
            element[i, j] = sum(map(sum, kinds)) / n, sum(len(k) * k.var(ddof=1) for k in kinds) / n**2, n
    full, single = ferguson_series(d, month, count)
    for j in range(1, count):
        dh, variance, n = np.array([element[0, j], *(np.add(element[0, i], element[i, j]) for i in range(1, j))]).T
        assert full.dh[j] == pytest.approx(n @ dh / n.sum())
        assert full.error[j] == pytest.approx(np.sqrt(n**2 @ variance) / n.sum())
        assert (single.dh[j], single.error[j] ** 2) == pytest.approx(element[0, j][:2])
    assert full.dh[0] == single.dh[0] == 0
    assert full.edited > 0


def test_the_full_matrix_reaches_months_that_the_first_does_not_cross():
    month = np.repeat([[2, 1], [3, 2]], 2, axis=0)
    full, single = ferguson_series(np.array([0.9, 1.1, 1.9, 2.1]), month, 4)
    np.testing.assert_allclose(full.dh, [np.nan, 0, 1, 3])
    np.testing.assert_allclose(single.dh, [np.nan, 0, 1, np.nan])
