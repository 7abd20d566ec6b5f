import numpy as np
import pytest
import xarray as xr
from scipy.spatial.distance import pdist

from firnline.errors import UnsuitedInput
from firnline.geostat.noise import noise_at, noise_map, typical_node
from firnline.geostat.noise_neighbourhoods import NoiseScales
from firnline.geostat.noise_published import PAPER_STATUS
from firnline.geostat.noise_recommended import STATUS
from firnline.numerics.tiles import TableSource, Tiled
from firnline.simulate import orbits
from firnline.simulate.examples import west_greenland
from firnline.simulate.sheet_survey import sloping_survey


def ratios(points, truth):
    """The median over nodes of the noise found over that planted: recommended, and as published."""
    noise = noise_map(points)
    planted = np.hypot(truth.noise_at(*np.meshgrid(noise["x"], noise["y"])), truth.orbit_error)
    found = [float((noise[name] / planted).median()) for name in ("noise", "noise_paper")]
    print(f"{len(points):,} points, lag step {noise.lag_step:g} m: {found[0]:.2f}, as published {found[1]:.2f}")
    return found


@pytest.fixture(scope="module")
def points():
    return sloping_survey(orbits.GEOSAT_GEODETIC, 150, 70e3, 5, noise=2.0)[0]


def test_both_methods_find_the_noise_of_the_papers_setting():
    assert ratios(*west_greenland()) == pytest.approx([1, 1], abs=0.15)


@pytest.mark.parametrize(
    ("orbit", "days", "side", "relief", "noise", "orbit_error"),
    [
        (orbits.GEOSAT_GEODETIC, 540, 60e3, 12, 0.5, 0),
        (orbits.GEOSAT_REPEAT, 170, 120e3, 5, 1.0, 0.65),
        (orbits.ERS_35_DAY, 35, 150e3, 3, 0.3, 0),
        (orbits.ERS_168_DAY, 168, 100e3, 12, 0.2, 0),
        (orbits.CRYOSAT_2, 1100, 60e3, 5, 0.3, 0.1),
        (orbits.ICESAT_2, 270, 50e3, 5, 0.05, 0),
    ],
)
def test_low_noise_comes_back_on_every_orbit(orbit, days, side, relief, noise, orbit_error):
    survey = sloping_survey(orbit, days, side, relief, noise=noise, orbit_error=orbit_error, outliers=0.01, gaps=0.05)
    assert ratios(*survey)[0] == pytest.approx(1, abs=0.15)


def test_the_published_fit_equals_the_paper_written_out(points):
    x0, y0, step = points["x"].mean(), points["y"].mean(), NoiseScales.of(points).lag_step
    points = points.assign(h=10 * np.sin(points["x"] / 1500) + np.random.default_rng(0).uniform(-3, 3, len(points)))
    near = points[np.hypot(points["x"] - x0, points["y"] - y0) <= 15e3]  # bounded heights: nothing to edit
    x, y = (near["x"] - x0) / 1e4, (near["y"] - y0) / 1e4
    design = np.column_stack([x**0, x, y, x * x, x * y, y * y])
    residual = near["h"].to_numpy() - design @ np.linalg.lstsq(design, near["h"])[0]
    p, squares = np.round(pdist(near[["x", "y"]]) / step), pdist(residual[:, None]) ** 2
    classes = np.arange(1, 4000 // step + 1)
    pairs, gamma = np.array([((p == k).sum(), squares[p == k].mean() / 2) for k in classes]).T
    root = np.sqrt(pairs / classes)
    a = np.linalg.lstsq(classes[:, None] ** [0, 2, 3, 4] * root[:, None], gamma * root)[0]
    local = noise_at(points, x0, y0, paper=True)
    assert PAPER_STATUS[local.status] == "fourth_order"
    assert local.semivariance == pytest.approx(gamma)
    assert local.noise == pytest.approx(np.sqrt(a[0]))


def test_a_flat_semivariogram_takes_every_fallback():
    noise = noise_map(sloping_survey(orbits.GEOSAT_GEODETIC, 100, 150e3, 0, noise=5.0)[0])
    assert {PAPER_STATUS[code] for code in np.unique(noise["status_paper"])} == set(PAPER_STATUS[1:])
    assert np.unique(noise["radius_paper"]).tolist() == pytest.approx([15e3, 20e3, 25e3, 30e3])
    assert (noise["noise_paper"].isnull() == (noise["status_paper"] == 3)).all()
    assert float(noise["noise"].median()) == pytest.approx(5, rel=0.05)


def test_tiles_and_one_place_agree_with_the_whole(points):
    whole = noise_map(points)
    xr.testing.assert_allclose(noise_map(Tiled(TableSource(points), tile_size=30e3)), whole, rtol=1e-9)
    node = whole.isel(x=3, y=2)
    assert noise_at(points, node["x"].item(), node["y"].item()).noise == pytest.approx(node["noise"].item())


def test_a_shuffled_table_with_its_own_names_gives_the_same_map(points):
    own = points[["time", "lat", "lon", "h"]].rename(columns={"lat": "latitude"}).sample(frac=1, random_state=0)
    own["time"] = own["time"].dt.tz_localize("UTC")
    own.attrs = {}
    xr.testing.assert_allclose(noise_map(own, paper=False), noise_map(points, paper=False), rtol=1e-6)


def test_the_typical_node_does_not_depend_on_the_layout(points):
    noise = noise_map(points, paper=False)
    flipped = noise.isel(y=slice(None, None, -1)).transpose("x", "y")
    assert typical_node(flipped) == typical_node(noise)


def test_a_hole_stays_empty(points):
    x, y = points["x"].mean(), points["y"].mean()
    holed = points[np.hypot(points["x"] - x, points["y"] - y) > 24e3]
    node = noise_map(holed, paper=False).sel(x=x, y=y, method="nearest")
    assert np.isnan(node["noise"])
    assert STATUS[int(node["status"])] == "no_data"


def test_too_few_points_are_refused(points):
    with pytest.raises(UnsuitedInput, match="too few"):
        noise_map(points[:20])


def test_lake_mercer_agrees_with_its_crossovers_despite_outliers(lake):
    from firnline.numerics.robust import robust_spread
    from firnline.tracks.crossovers import find_crossovers

    points = lake()[0]
    noise, crossovers = noise_map(points)["noise"], find_crossovers(points)
    from_crossovers = robust_spread(crossovers["h_asc"] - crossovers["h_desc"]) / np.sqrt(2)
    print(
        f"noise {noise.min():.2f} to {noise.max():.2f} m, median {noise.median():.2f}; crossovers {from_crossovers:.2f}"
    )
    assert np.ptp(points["h"]) > 5000
    assert from_crossovers / 2 < noise.min() <= noise.max() < 2 * from_crossovers
