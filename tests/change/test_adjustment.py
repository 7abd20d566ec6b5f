from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from firnline.change.epochs import epoch_of, middles, month_edges, season_edges
from firnline.change.network import mixed_model
from firnline.change.network.adjustment import adjust
from firnline.change.network.crossover_graph import Network
from firnline.errors import UnsuitedInput
from firnline.points import make_points
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import ERS_35_DAY, GEOSAT_GEODETIC, ground_tracks
from firnline.simulate.surfaces import plane
from firnline.simulate.survey import Truth, measure, steady_change
from firnline.times import to_years
from firnline.tracks.crossovers import find_crossovers

CENTRE, BOX = box_around(77, -70, "EPSG:3031", 50e3, 50e3)
TRUTH = Truth(plane(CENTRE, 2000, (0.003, 0)), steady_change(-0.5, since=2000), 0.3, 0.1, direction_bias=0.2)
EDGES = season_edges(np.array(["2000-01-01", "2001-12-30"], "datetime64[ns]"), 73)


@cache
def tracks(orbit=GEOSAT_GEODETIC, wander=300):
    return ground_tracks(orbit, BOX, "EPSG:3031", "2000-01-01", 730, wander=wander)


def fitted(points, edges=EDGES, **options):
    return adjust(Network.of(find_crossovers(points)), edges, **options)


def misses(fit, edges=EDGES):
    """The errors of a fit to TRUTH's change, in stated errors."""
    years = to_years(middles(edges))
    first, *later = np.flatnonzero(np.isfinite(fit.dh))
    return (fit.dh + 0.5 * (years - years[first]))[later] / fit.error[later]


def in_season(points, number):
    return epoch_of(points["time"], EDGES) == number


@pytest.mark.parametrize("orbit", [GEOSAT_GEODETIC, ERS_35_DAY])
def test_planted_change_bias_and_variances_come_back(orbit):
    fit = fitted(measure(tracks(orbit), TRUTH))
    assert fit.dh[0] == fit.error[0] == 0
    assert np.abs(misses(fit)).max() < 3.5
    assert fit.direction_bias[0] == pytest.approx(0.2, abs=3 * fit.direction_bias[1])
    noise, offset = np.sqrt(fit.variances[""])
    assert noise == pytest.approx(0.3, rel=0.15)
    assert offset == pytest.approx(0.1, rel=0.4)
    assert fit.warnings == []


def test_data_without_noise_come_back_exactly():
    steps = np.arange(10) ** 2 / 10
    points = measure(tracks(), Truth(TRUTH.surface, direction_bias=0.2))
    fit = fitted(points.assign(h=points["h"] + steps[epoch_of(points["time"], EDGES)]))
    np.testing.assert_allclose(fit.dh, steps, atol=1e-5)
    assert fit.error.max() < 1e-3


def test_errors_are_close_to_those_of_exact_generalised_least_squares():
    points = measure(tracks(ERS_35_DAY), TRUTH)
    table = find_crossovers(points)
    table = table[np.hypot(table["x"] - table["x"][0], table["y"] - table["y"][0]) < 5000]
    rows, interpolate = np.arange(len(table)), np.zeros((len(table), len(points)))
    for side, sign in (("asc", 1), ("desc", -1)):
        interpolate[rows, table[f"row_{side}"]] = sign * (1 - table[f"weight_{side}"])
        interpolate[rows, table[f"row_{side}"] + 1] = sign * table[f"weight_{side}"]
    passes = interpolate @ pd.get_dummies(points["track"]).to_numpy(float)
    design = interpolate @ np.c_[np.eye(10)[epoch_of(points["time"], EDGES)][:, 1:], points["ascending"]]
    covariance = 0.09 * interpolate @ interpolate.T + 0.01 * passes @ passes.T
    best = np.sqrt(np.linalg.inv(design.T @ np.linalg.pinv(covariance, 1e-9, hermitian=True) @ design).diagonal())
    ratio = adjust(Network.of(table), EDGES, {"": (0.09, 0.01)}).error[1:] / best[:-1]
    assert np.all((ratio > 0.999) & (ratio < 1.2)), ratio


def test_a_measurement_counts_once_however_many_crossovers_it_enters():
    network = Network.of(find_crossovers(measure(tracks(), TRUTH)))
    some = np.arange(700)
    once, often = (adjust(network.take(rows), EDGES, {"": (0.09, 0.01)}) for rows in (some, np.tile(some, 5)))
    np.testing.assert_allclose(often.dh, once.dh, atol=0.2 * once.error.max())
    np.testing.assert_allclose(often.error, once.error, rtol=0.02)


def test_beams_of_one_pass_share_its_offset():
    points = measure(tracks(), replace(TRUTH, noise=0.02, orbit_error=0.5))
    beams = [points.assign(x=points["x"] + step, h=points["h"] + 0.003 * step, beam=step) for step in (0, 90, 3300)]
    beams = make_points(pd.concat(beams).drop(columns=["lat", "lon", "track"]), "EPSG:3031")
    np.testing.assert_allclose(fitted(beams).error, fitted(points).error, rtol=0.1)


def test_corrupted_heights_and_passes_are_edited():
    clean = measure(tracks(), TRUTH)
    rng = np.random.default_rng(1)
    outliers = np.where(rng.uniform(size=len(clean)) < 0.02, 9000, 0) + np.where(clean["track"] % 23 == 0, 50, 0)
    fit, reference = fitted(clean.assign(h=clean["h"] + outliers)), fitted(clean)
    np.testing.assert_allclose(fit.dh, reference.dh, atol=reference.error.max())
    np.testing.assert_allclose(fit.error, reference.error, rtol=0.2)


def test_a_brief_large_change_is_not_edited():
    points = measure(tracks(), TRUTH)
    fit = fitted(points.assign(h=points["h"] - 30 * in_season(points, 4)))
    assert fit.dh[4] == pytest.approx(fitted(points).dh[4] - 30, abs=0.01)


def test_a_lake_that_sinks_unevenly_gives_its_mean_change_and_wider_errors():
    def bowl(x, y, years):  # 4 m on average, in the last season alone
        return -4 * (years > 2001.8) * (1 + (x - CENTRE[0]) / 25e3)

    fit = fitted(measure(tracks(), replace(TRUTH, change=bowl, noise=0.05, orbit_error=0.03)))
    assert fit.dh[-1] == pytest.approx(-4, abs=3 * fit.error[-1])
    assert 3 * fit.error[1] < fit.error[-1] < 0.6
    assert fit.kept.mean() > 0.98


def test_an_epoch_of_one_corrupted_pass_is_left_untied():
    points = measure(tracks(), TRUTH)
    lone = points["track"] == points["track"][in_season(points, 4)].mode()[0]
    points = points.assign(h=points["h"] + 50 * lone)[lone | ~in_season(points, 4)]
    assert np.flatnonzero(np.isnan(fitted(points).dh)).tolist() == [4]


def test_a_noisy_area_weighs_less_and_is_not_edited_away():
    def noise(x, y):
        return np.where(x > CENTRE[0] + 10e3, 5, 0.3)

    fit = fitted(measure(tracks(), replace(TRUTH, noise=noise)))
    assert fit.error.max() < 1.6 * fitted(measure(tracks(), TRUTH)).error.max()
    assert np.abs(misses(fit)).max() < 3.5
    assert fit.kept.mean() > 0.95


def test_stated_errors_of_the_heights_are_used():
    points = measure(tracks(), replace(TRUTH, noise=0, orbit_error=0))
    rng = np.random.default_rng(2)
    error = np.where(points["track"] % 3 == 0, 1.0, 0.2)
    points = points.assign(h=points["h"] + rng.normal(0, error))
    assert fitted(points.assign(h_error=error)).error.mean() < 0.9 * fitted(points).error.mean()


def test_epochs_that_nothing_ties_are_nan():
    network = Network.of(find_crossovers(measure(tracks(), TRUTH)))
    epoch = epoch_of(network.time, EDGES)
    island = np.isin(epoch, [0, 5])  # these two are tied to each other alone
    fit = adjust(network.take((island[:, 0] == island[:, 1]) & (epoch != 8).all(1)), EDGES)
    assert np.flatnonzero(np.isnan(fit.dh)).tolist() == [0, 5, 8]
    assert fit.dh[1] == 0
    assert np.isnan(fit.covariance[5]).all()
    assert fit.passes[5] == 0


def test_a_bias_that_looks_like_change_is_reported():
    points = measure(tracks(), replace(TRUTH, direction_bias=0))
    fit = fitted(points[points["ascending"] == (points["time"] < EDGES[5])])
    assert np.isnan(fit.direction_bias[0])
    assert "cannot be told from real change" in fit.warnings[0]
    assert np.abs(misses(fit)).max() < 3.5


def two_missions(seed, overlap):
    """The second is 1.5 m high, and has a fifth of the noise and orbit error."""
    first = measure(tracks(), replace(TRUTH, noise=1.0, orbit_error=0.4), seed)
    second = measure(tracks(ERS_35_DAY), replace(TRUTH, noise=0.2, orbit_error=0.08), seed + 1000)
    handover = pd.Timestamp("2001-02-01")  # in mid-season
    first, second = first[first["time"] < handover], second[second["time"] > handover - pd.Timedelta(days=overlap)]
    both = pd.concat([first.assign(mission="old"), second.assign(mission="new", h=second["h"] + 1.5)])
    return make_points(both.drop(columns="track"))


def test_the_offset_of_an_overlapping_mission_comes_back_with_its_own_variances():
    fit = fitted(two_missions(0, overlap=200))
    offset, error = fit.offsets["new"]
    assert offset == pytest.approx(1.5, abs=3 * error)
    assert error < 0.1
    assert np.abs(misses(fit)).max() < 3.5
    assert fit.variances["old"][0] > 5 * fit.variances["new"][0]


@pytest.mark.slow
def test_mission_offsets_hold_their_errors():
    fits = [fitted(two_missions(seed, overlap=200)) for seed in range(200)]
    offset, error = np.array([fit.offsets["new"] for fit in fits]).T
    held, series = np.mean(np.abs(offset - 1.5) < 1.96 * error), np.mean(np.abs([misses(fit) for fit in fits]) < 1.96)
    print(f"\n1.5 m came back as {offset.mean():.3f} ± {error.mean():.3f} m; covered {held:.1%}, series {series:.1%}")
    assert 0.91 < held < 0.99
    assert 0.92 < series < 0.98


def test_missions_that_never_overlap_are_reported():
    fit = fitted(two_missions(0, overlap=0))
    assert np.isnan(fit.offsets["new"][0])
    assert "The offset of new cannot be told from real change" in fit.warnings[0]
    assert fit.dh[-1] == pytest.approx(-0.9 + 1.5, abs=0.4)


@pytest.mark.parametrize(("orbit", "wander"), [(GEOSAT_GEODETIC, 300), (ERS_35_DAY, 300), (ERS_35_DAY, 0)])
@pytest.mark.parametrize("replicates", [25, pytest.param(300, marks=pytest.mark.slow)])
def test_errors_hold_in_a_small_cell(orbit, wander, replicates):
    """One site of a repeat orbit, or 16 km of a drifting one."""
    site = find_crossovers(tracks(orbit, wander))
    x, y = site.loc[np.hypot(site["x"] - CENTRE[0], site["y"] - CENTRE[1]).idxmin(), ["x", "y"]]
    cell = tracks(orbit, wander).loc[lambda table: (abs(table["x"] - x) < 8000) & (abs(table["y"] - y) < 8000)]
    networks = [Network.of(find_crossovers(measure(cell, TRUTH, seed))) for seed in range(replicates)]
    for variances in (None, {"": (0.09, 0.01)}):
        held = np.mean([np.mean(np.abs(misses(adjust(network, EDGES, variances))) < 1.96) for network in networks])
        print(f"\n{orbit.name}, wander {wander}, {len(networks[0])} crossovers, variances {variances}: {held:.1%}")
        assert held == pytest.approx(0.95, abs=0.5 / replicates**0.5)


def test_too_few_crossovers_are_refused():
    points = measure(tracks(), TRUTH)
    network = Network.of(find_crossovers(points))
    epoch = epoch_of(network.time, EDGES)
    for rows in (np.zeros(0, int), epoch[:, 0] == epoch[:, 1]):
        with pytest.raises(UnsuitedInput, match="no crossover ties two epochs"):
            adjust(network.take(rows), EDGES)
    lone = network.take(np.flatnonzero(epoch[:, 0] != epoch[:, 1])[:1])
    with pytest.raises(UnsuitedInput, match="too few to tell errors from change"):
        adjust(lone, EDGES)
    assert np.nanmax(adjust(lone, EDGES, {"": (0.09, 0.01)}).error) > 0.3


def test_any_few_crossovers_give_a_series_or_a_refusal():
    network, rng = Network.of(find_crossovers(two_missions(0, overlap=200))), np.random.default_rng(3)
    edges, solved = month_edges(network.time), 0
    for size in rng.integers(1, 120, 80):
        try:
            fit = adjust(network.take(rng.choice(len(network), size)), edges)
        except UnsuitedInput:
            continue
        solved += 1
        assert np.array_equal(np.isfinite(fit.dh), np.isfinite(fit.error))
    assert solved > 40


def test_the_sparse_factor_agrees_with_the_dense(monkeypatch):
    network = band_network(1200, 8)
    dense = adjust(network, month_edges(network.time))
    monkeypatch.setattr(mixed_model, "_DENSE", 0)
    np.testing.assert_allclose(adjust(network, month_edges(network.time)).covariance, dense.covariance, rtol=1e-6)


def band_network(passes, crossings):
    """Ten years of passes side by side, each crossing its neighbours; 0.3 m of noise and 0.1 m of orbit error."""
    rng, side = np.random.default_rng(0), passes // 2
    up = np.repeat(np.arange(side), crossings)
    pairs = np.column_stack([up, side + (up + np.tile(np.arange(crossings), side)) % side])
    time = np.datetime64("2000-01-01", "ns") + rng.integers(3652 * 24, size=passes).astype("timedelta64[h]")
    level = -0.5 * to_years(time) + rng.normal(0, 0.1, passes)
    difference = (level[pairs] + rng.normal(0, 0.3, pairs.shape)) @ [1, -1]
    row, zeros = 2 * np.arange(pairs.size).reshape(-1, 2), np.zeros(pairs.shape, int)
    return Network(difference, *pairs.T * 1.0, pairs, time[pairs], zeros, row, zeros * 1.0, zeros + 1.0, ("",))


@pytest.mark.slow
def test_a_million_crossovers_of_ten_thousand_passes():
    network = band_network(10_000, 200)
    edges = month_edges(network.time)
    fit = adjust(network, edges)
    spread = np.std(misses(fit, edges)) * 2**0.5  # the first month's half of the variance is common to all
    print(f"\n{len(network):,} crossovers: actual over stated error {spread:.2f}; {np.sqrt(fit.variances[''])}")
    assert 0.8 < spread < 1.25
