import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import pdist

from firnline.errors import UnsuitedInput
from firnline.geostat.covariance import MODELS, Covariance
from firnline.geostat.variogram import semivariogram
from firnline.geostat.variogram_fit import fit_covariance

rng = np.random.default_rng(0)
X, Y = rng.uniform(0, 20e3, (2, 1500)).round(-2)  # some coincide
Z = rng.normal(size=1500)


def test_equals_all_pairs():
    lag, squares = pdist(np.column_stack([X, Y])), pdist(Z[:, None]) ** 2
    pairs = pd.DataFrame({"lag": lag, "half": squares / 2}).groupby(np.floor(lag / 662 + 0.5))
    table = semivariogram(X, Y, Z, 662, 4000)
    assert table["pairs"].tolist() == pairs.size().iloc[:7].tolist()
    assert table[["lag", "semivariance"]].to_numpy() == pytest.approx(pairs.mean().iloc[:7].to_numpy())


def test_the_residual_variogram_on_a_line_is_equation_2():
    z = np.cumsum(Z[:200] + 0.7)
    table = semivariogram(np.arange(200) * 60.0, np.arange(200) * 80.0, z, 100, 500, residual=True)
    assert table["residual"].tolist() == pytest.approx([np.var(z[p:] - z[:-p]) / 2 for p in range(1, 6)])


def test_the_residual_variogram_loses_a_plane():
    table = semivariogram(X, Y, Z + X / 300 - Y / 400, 200, 4000, residual=True)
    assert table["semivariance"].iloc[-1] > 50
    assert table["residual"].iloc[2:].to_numpy() == pytest.approx(1, abs=0.12)


def test_a_limit_on_pairs_thins_without_bias():
    whole, thinned = (semivariogram(X, Y, Z + X / 300, 1000, 5000, max_pairs=most) for most in (np.inf, 40_000))
    assert 20_000 < thinned["pairs"].sum() < 60_000 < whole["pairs"].sum() / 2
    assert thinned["semivariance"].tolist() == pytest.approx(whole["semivariance"].tolist(), rel=0.15)


def exact(covariance):
    lag = np.arange(1, 50) * 600.0
    return pd.DataFrame({"lag": lag, "pairs": 1000, "semivariance": covariance.semivariance(lag)})


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("slope", [0.0, 0.002])
def test_the_fit_finds_an_exact_model(model, slope):
    planted = Covariance(43, 180, 16_000, model, slope)
    fitted = fit_covariance(exact(planted), model, slope=None if slope else 0.0)
    values = [fitted.nugget, fitted.partial_sill, fitted.practical_range, fitted.slope]
    assert values == pytest.approx([43, 180, 16_000, slope], rel=1e-3)


def test_given_parameters_are_held():
    fitted = fit_covariance(exact(Covariance(43, 180, 16_000)), nugget=0, practical_range=9000)
    assert (fitted.nugget, fitted.practical_range) == (0, 9000)


def test_two_lags_are_too_few():
    with pytest.raises(UnsuitedInput, match="only 2 lags"):
        fit_covariance(exact(Covariance(1, 1, 5000))[:2])
