from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.spatial.distance import cdist

from firnline.geostat.covariance import Covariance
from firnline.geostat.outliers import Screen
from firnline.grids import Grid
from firnline.points import make_points
from firnline.projection import SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.ice_stream import LAMBERT, ice_stream, planted_mean_change
from firnline.simulate.orbits import ERS_35_DAY, ERS_168_DAY, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth, measure
from firnline.surface.dem_change.epoch_crossovers import crossover_changes
from firnline.surface.dem_change.epoch_models import epoch_models
from firnline.surface.dem_change.mean_change import _map_mean, _scattered_sum_variance, mean_changes
from firnline.surface.dem_change.steps import outliers_apart_from_steps
from firnline.surface.dem_change.surveys import split_epochs

CENTRE, BOUNDS = box_around(77, -71, SOUTH, 70e3, 70e3)
DISC, DROP = shapely.Point(CENTRE).buffer(25e3), -2.0
CASES = {  # orbit, days an epoch, noise, orbit error, relief
    "orbit errors": (ERS_168_DAY, 168, 0.3, 1.0, 1.0),
    "noise": (ERS_168_DAY, 168, 5.0, 0.1, 1.0),
    "relief between sparse tracks": (ERS_168_DAY, 60, 0.3, 0.1, 6.0),
    "repeat orbit": (ERS_35_DAY, 140, 0.5, 0.3, 3.0),
}


def replicate(case, seed, outlines=None, **given):
    orbit, days, noise, orbit_error, relief = CASES[case]
    seeds = (seed, seed if orbit is ERS_35_DAY else seed + 1000)
    tracks = [
        ground_tracks(orbit, BOUNDS, SOUTH, start, days, seed=s)
        for start, s in zip(("1994", "1998"), seeds, strict=True)
    ]
    surface = combined(plane(CENTRE, 2000, (0.003, 0.001)), undulations(relief, 15e3, seed=seed))
    truth = Truth(surface, lambda x, y, years: DROP * (years > 1997), noise, orbit_error, outliers=0.003)
    points = measure(make_points(pd.concat(tracks), SOUTH), truth, seed)
    models = epoch_models(split_epochs(points), Grid.covering(BOUNDS, 3000, SOUTH), **given)
    return mean_changes(models, outlines or {"disc": DISC})


def calibration(case, seeds):
    """The RMS of the actual error over the stated one, and how often 95% intervals hold, in nine discs a survey."""
    steps = (-22e3, 0, 22e3)
    discs = {f"{dx} {dy}": shapely.Point(CENTRE[0] + dx, CENTRE[1] + dy).buffer(10e3) for dx in steps for dy in steps}
    table = pd.concat(replicate(case, seed, discs) for seed in seeds)
    pairs = {
        "dh": ("dh", "dh_error"),
        "naive": ("dh", "naive_error"),
        "crossovers": ("crossover_dh", "crossover_error"),
    }
    scores = pd.DataFrame({name: (table[value] - DROP) / table[error] for name, (value, error) in pairs.items()})
    return pd.DataFrame(
        {"ratio": np.sqrt((scores**2).mean()), "coverage": (scores.abs() < 1.96).sum() / scores.count()}
    )


def test_crossovers_give_the_mean_of_an_uneven_change():
    """A fifth of the area drops by 30 m."""
    tracks = make_points(
        pd.concat(ground_tracks(ERS_168_DAY, BOUNDS, SOUTH, start, 168) for start in ("1994", "1998")), SOUTH
    )
    truth = Truth(plane(CENTRE, 2000), lambda x, y, years: -30.0 * (years > 1997) * (x < BOUNDS[0] + 14e3), 0.3, 0.1)
    change, error = crossover_changes(split_epochs(measure(tracks, truth)), [None])[0, 1]
    assert change == pytest.approx(-6, abs=min(3 * error, 1.5))


def test_shared_pass_errors_are_in_the_error_and_not_in_the_naive_one():
    ratio = calibration("orbit errors", range(2))["ratio"]
    assert 0.55 < ratio["dh"] < 1.5  # 18 discs, some on the same passes, give the ratio within about 22%
    assert ratio["naive"] > 1.5 * ratio["dh"]


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_errors_hold(case):
    found = calibration(case, range(100, 104))
    print(f"\n{case}\n{found.round(2)}")
    assert 0.7 < found.loc["dh", "ratio"] < 1.3


def ice_stream_mean(seed):
    """The whole area's mean change in the notebook's simulation, beside the planted one."""
    points, truth = ice_stream(seed)
    points, grid = LAMBERT.cropped_to(points)
    models = epoch_models(split_epochs(points), grid)
    mapped = np.isfinite(models.epochs[1].kriged.estimate - models.epochs[0].kriged.estimate)
    return _map_mean(models, 1) | {"planted": planted_mean_change(truth, grid, mapped)}


@pytest.mark.slow
def test_the_default_ice_stream_gives_its_planted_mean():
    found = ice_stream_mean(0)
    assert found["planted"] == pytest.approx(4.72, abs=0.01)
    assert found["dh"] == pytest.approx(4.72, abs=0.2)  # twice what its orbit errors alone give


@pytest.mark.slow
def test_the_error_of_the_whole_area_holds_across_cliffs():
    found = pd.DataFrame([ice_stream_mean(seed) for seed in range(100, 120)])
    miss = found["dh"] - found["planted"]
    score = miss / found["dh_error"]
    ratio = np.sqrt(np.mean(score**2))
    rms = np.sqrt(np.mean(miss**2))
    held = np.sum(score.abs() < 1.96)
    print(f"\nmean miss {miss.mean():+.3f} m, RMS {rms:.3f} m, ratio {ratio:.2f}, {held} of {len(found)} hold")
    assert 0.7 < ratio < 1.3
    assert abs(miss.mean()) < 0.08  # three standard errors of a mean of 20


def test_heights_beside_a_cliff_stay_and_outliers_go():
    tracks = make_points(ground_tracks(ERS_168_DAY, BOUNDS, SOUTH, "1994", 168), SOUTH)
    truth = Truth(lambda x, y: 100 + 60.0 * (x > CENTRE[0]), noise=1.0, orbit_error=0.3)
    points = measure(tracks, truth)
    row = np.arange(len(points))
    is_planted = (row % 500 == 0) | (row % 2000 > 1995)  # single heights, and runs of five
    points["h"] += 25.0 * is_planted

    screen = Screen.suited_to(points)
    flagged = screen.flag_outliers(points)
    is_outlier = outliers_apart_from_steps(points, screen)
    assert np.sum(flagged & ~is_planted) >= 10  # the screen alone trims the cliff
    assert np.sum(is_outlier & ~is_planted) <= 0.1 * np.sum(flagged & ~is_planted)
    assert is_outlier[is_planted].mean() > 0.9
    assert np.array_equal(is_outlier[is_planted], flagged[is_planted])


def test_areas_count_parts_of_cells_and_an_empty_outline_gives_nan():
    small = shapely.Point(CENTRE).buffer(1000)
    table = replicate("noise", 0, {"disc": DISC, "small": small, "far": shapely.box(0, 0, 1e4, 1e4)})
    assert table["area_km2"].tolist() == pytest.approx([DISC.area / 1e6, small.area / 1e6, 0], rel=0.002)
    assert table.loc[2, ["dh", "crossover_dh"]].isna().all()


def test_a_given_variogram_keeps_the_pass_errors():
    fitted = replicate("orbit errors", 0)
    given = replicate("orbit errors", 0, nugget=250, partial_sill=343, practical_range=18_000)
    assert given["dh"][0] != fitted["dh"][0]
    assert given["dh_error"][0] == pytest.approx(fitted["dh_error"][0], rel=0.3)


def test_the_relief_term_equals_the_double_sum():
    rng = np.random.default_rng(0)
    places, weights = rng.uniform(0, 40e3, (300, 2)), rng.normal(size=300)
    weights, covariance = weights - weights.mean(), Covariance(0, 9, 8000, slope=0.0002)
    expected = -weights @ covariance.semivariance(cdist(places, places)) @ weights
    assert _scattered_sum_variance(places, weights, covariance) == pytest.approx(expected, rel=0.01)


def test_beams_flown_together_share_their_pass_error_without_a_beam_column():
    """Dealing each pass's points out to three tracks adds no independent orbit error, so the error stays."""
    tracks = [ground_tracks(ERS_168_DAY, BOUNDS, SOUTH, start, 168) for start in ("1994", "1998")]
    truth = Truth(plane(CENTRE, 2000), lambda x, y, years: DROP * (years > 1997), 0.3, 1.0)
    points = measure(make_points(pd.concat(tracks), SOUTH), truth)
    models = epoch_models(split_epochs(points), Grid.covering(BOUNDS, 3000, SOUTH))
    as_beams = []
    for epoch in models.epochs:
        track = 3 * epoch.points["track"] + np.arange(len(epoch.points)) % 3
        as_beams.append(replace(epoch, points=epoch.points.assign(track=track)))
    found = mean_changes(replace(models, epochs=as_beams), {"disc": DISC})
    assert found["dh_error"][0] == pytest.approx(mean_changes(models, {"disc": DISC})["dh_error"][0])
