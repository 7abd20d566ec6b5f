import numpy as np
import pandas as pd
import pytest

from firnline.errors import InputError, UnsuitedInput
from firnline.geostat.vario_features import features, roughest
from firnline.geostat.vario_functions import image_functions, profile_functions
from firnline.simulate.images import as_image, texture
from firnline.simulate.orbits import ERS_35_DAY
from firnline.simulate.sheet_survey import sloping_survey


def test_a_window_follows_equations_1_to_3_and_skips_missing_pixels():
    rng = np.random.default_rng(0)
    z = (rng.normal(size=(12, 12)) + 0.3 * np.arange(12)).astype(np.float32)
    z[rng.uniform(size=z.shape) < 0.2] = np.nan
    functions = image_functions(as_image(z), 12)
    for direction, (right, up) in enumerate([(1, 0), (1, 1), (0, 1), (-1, 1)]):
        for lag in range(1, 7):
            ends = [(i, j, i + up * lag, j + right * lag) for i in range(12) for j in range(12)]
            dz = np.array([z[i, j] - z[k, m] for i, j, k, m in ends if k < 12 and 0 <= m < 12], float)
            gamma = np.nanmean(dz**2) / 2
            assert functions.lags[direction, lag - 1] == pytest.approx(15 * lag * np.hypot(right, up))
            assert functions.plain[0, direction, lag - 1] == pytest.approx(gamma)
            assert functions.residual[0, direction, lag - 1] == pytest.approx(gamma - np.nanmean(dz) ** 2 / 2)


@pytest.mark.parametrize("direction", range(4))
def test_crevasses_show_their_direction_and_spacing(direction):
    image = as_image(texture("parallel crevasses", (96, 96), np.random.default_rng(0), direction * np.pi / 4))
    functions = image_functions(image, 32)
    assert np.bincount(roughest(functions)).argmax() == direction
    typical = features(functions).median()
    assert typical["spacing"] * functions.lags[direction, -1] == pytest.approx(8 * 15, abs=15)
    assert typical["depth"] > 0.7
    assert typical["anisotropy"] > 2


def test_relative_features_ignore_the_gain():
    values = texture("sastrugi", (64, 64), np.random.default_rng(0))
    one, other = (features(image_functions(as_image(gain * values), 16), relative=True) for gain in (1, 2**15))
    pd.testing.assert_frame_equal(one, other)


def test_a_flipped_or_transposed_image_keeps_its_directions():
    image = as_image(texture("parallel crevasses", (64, 96), np.random.default_rng(0), np.pi / 4))
    expected = features(image_functions(image, 32))
    for other in (image.isel(y=slice(None, None, -1)), image.transpose("x", "y")):
        pd.testing.assert_frame_equal(features(image_functions(other, 32)), expected)


def test_shuffled_points_give_the_same_profiles():
    points, _ = sloping_survey(ERS_35_DAY, 35, 60e3, 3, noise=0.5)
    shuffled = points.sample(frac=1, random_state=0)
    assert profile_functions(shuffled, 32).residual == pytest.approx(profile_functions(points, 32).residual)


def profile(h):
    along = 20.0 * np.arange(len(h))
    return pd.DataFrame({"x": 0.6 * along, "y": 0.8 * along, "h": h, "track": 0})


def test_a_sloping_profile_has_the_residual_function_of_its_waves():
    steps = np.arange(400)
    functions = profile_functions(profile(0.5 * steps + 2 * np.sin(2 * np.pi * steps / 10)), 80)
    lags = np.arange(1, 41)
    waves = 2 * (1 - np.cos(2 * np.pi * lags / 10))
    assert functions.lags[0] == pytest.approx(20 * lags)
    assert np.median(functions.residual[:, 0], axis=0) == pytest.approx(waves, abs=0.3)
    assert (functions.plain - functions.residual)[:, 0, 39] == pytest.approx((0.5 * 40) ** 2 / 2)


def test_too_little_data_is_refused():
    with pytest.raises(InputError, match="less than a window"):
        image_functions(as_image(np.ones((20, 50))), 32)
    with pytest.raises(InputError, match="half filled"):
        image_functions(as_image(np.full((40, 40), np.nan)), 32)
    with pytest.raises(InputError, match="from 8 to 512"):
        image_functions(as_image(np.ones((40, 40))), 2)
    for count in (1, 10):
        with pytest.raises(UnsuitedInput, match="no pass"):
            profile_functions(profile(np.ones(count)), 32)
