import numpy as np
import pytest
import xarray as xr

from firnline.errors import UnsuitedInput
from firnline.grids import sample
from firnline.projection import SOUTH, scale_factor
from firnline.simulate.plateau import ers_cycle, subglacial_lake
from firnline.surface.roughness import DOME_SHARE, roughness, slope_correlation
from firnline.times import to_seconds

TRACKS, CENTRE = ers_cycle(-78, 120e3)
WAVY = TRACKS.assign(h=0.003 * TRACKS["x"], backscatter=10 + np.sin(6 * to_seconds(TRACKS["time"])))


def test_a_planted_variation_comes_back_through_pass_offsets_and_fill_values():
    rng = np.random.default_rng(0)
    outlier = rng.uniform(size=len(WAVY)) < 0.01
    points = WAVY.assign(backscatter=WAVY["backscatter"] + rng.normal(0, 3, 1002)[WAVY["track"]] + 300 * outlier)
    result = roughness(points, 50e3)
    assert result["delta_sigma"].to_numpy() == pytest.approx(0.5**0.5, rel=0.05)
    assert result.attrs["unused"] == pytest.approx(outlier.sum(), abs=4)
    np.testing.assert_allclose(10 * np.log10(1 + 2 * result["curvature"] * 785e3), result["delta_sigma"])
    assert float(result["slope"].median()) == pytest.approx(0.003 * scale_factor(*CENTRE, SOUTH), rel=1e-3)


def test_a_subglacial_lake_stands_out():
    points, _ = subglacial_lake()
    result, (x, y) = roughness(points), ers_cycle(-73, 1e5)[1]
    angles = np.linspace(0, 2 * np.pi, 24)
    around = sample(result["delta_sigma"], x + 80e3 * np.cos(angles), y + 80e3 * np.sin(angles))
    lake = float(sample(result["delta_sigma"], x, y))
    print(
        f"lake {lake:.2f} dB, around it {around.min():.2f} to {around.max():.2f} dB; r {slope_correlation(result):.2f}"
    )
    assert result.attrs["window"] == 50e3
    assert lake < around.min() / 2
    assert slope_correlation(result) > 0.5


def test_tracks_see_three_fifths_of_a_dome():
    offsets = np.random.default_rng(0).uniform(0, 1, 200_000)
    assert np.exp(-2 * offsets**2).mean() == pytest.approx(DOME_SHARE, abs=0.002)


def test_one_pass_has_roughness_but_no_slope():
    result = roughness(WAVY[WAVY["track"] == WAVY["track"].mode()[0]])
    assert float(result["delta_sigma"].median()) == pytest.approx(0.5**0.5, rel=0.1)
    assert np.isnan(slope_correlation(result))


def test_unusable_input_is_refused():
    with pytest.raises(UnsuitedInput, match="needs backscatter"):
        roughness(TRACKS)
    with pytest.raises(UnsuitedInput, match="widen"):
        roughness(WAVY, 1000)
    with pytest.raises(UnsuitedInput, match="widen"):
        roughness(WAVY[:1])


def test_the_window_shrinks_at_mercer(lake):
    result = roughness(lake()[0])
    assert result.attrs["window"] == 8000
    assert 0.1 < result["delta_sigma"].min() < result["delta_sigma"].max() < 3


def test_a_shuffled_table_with_its_own_names_gives_the_same_map():
    plain = WAVY.sample(frac=1, random_state=0).rename(
        columns={"lat": "latitude", "lon": "longitude", "h": "elevation"}
    )
    plain = plain.drop(columns=["x", "y"]).assign(time=plain["time"].dt.tz_localize("UTC"))
    plain.attrs = {}
    xr.testing.assert_allclose(roughness(plain), roughness(WAVY))
