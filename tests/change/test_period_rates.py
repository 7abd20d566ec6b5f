"""Both rates of cells and basins against the truth of simulated CryoSat-2 surveys."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely

from firnline.change.basins.sums import basin_change
from firnline.change.maps.rate_map import change_map, fit_map, map_statistics
from firnline.change.seasonal_terms import RATE, seasonal_design
from firnline.grids import Grid
from firnline.numerics.subgrid import subgrid
from firnline.points import make_points
from firnline.projection import SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import CRYOSAT_2, ground_tracks
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import measure
from firnline.simulate.thinning import thinning
from firnline.times import to_years

(X, Y), BOUNDS = box_around(77, -78, SOUTH, 40e3, 40e3)
SURFACE = combined(plane((X, Y), 2000, (0.004, 0.002)), undulations(3, 10e3, waves=16))
QUARTERS = {
    f"{east} {north}": shapely.box(X, Y, X + east * 19e3, Y + north * 19e3) for east in (-1, 1) for north in (-1, 1)
}
VARIABILITY = {"none": {"weather": 0}, "AR(1)": {"weather": 0.05}, "random walk": {"weather": 0, "walk": 0.15}}
MORE_SEEDS = {"none": range(8000, 8032), "random walk": range(8100, 8132)}  # for the cases nearest to their bounds


def bowl(x, y):
    return 0.1 - np.exp(-((x - X + 10e3) ** 2 + (y - Y) ** 2) / 25e3**2)


@cache
def tracks(layout=0, days=1826):
    return ground_tracks(replace(CRYOSAT_2, sampling=700), BOUNDS, SOUTH, "2011-01-01", days, wander=300, seed=layout)


def true_rates(truth, time, x, y):
    """The period rate and the planted one, as means over the places of the last axis."""
    years = to_years(time)
    weights = np.linalg.pinv(seasonal_design(years - years[0]))[RATE]
    planted = truth.rate(x, y).mean(axis=-1)
    # The variability is 150 km wide, so the middle of the places stands for them all.
    x, y = np.broadcast_arrays(x.mean(axis=-1)[..., None], y.mean(axis=-1)[..., None], years)[:2]
    anomaly = truth.change(x, y, years + 0 * x) - truth.rate(x, y) * years
    return planted + anomaly @ weights, planted


def misses(points, truth, method="surface_fit", spacing=5000, basins=QUARTERS):
    """In stated errors: a row a measured cell or basin."""
    change, parts, _ = fit_map(points, spacing, method, basins)
    table = basin_change(change, basins, parts=parts).table
    period, planted = true_rates(truth, change.time, *subgrid(Grid.of(change), 4))
    cells = {
        "period": ((change.dhdt_period - period) / change.dhdt_period_error).data[change.status == 1],
        "long-term": ((change.dhdt - planted) / change.dhdt_error).data[change.status == 1],
    }
    share = (np.arange(30) + 0.5) / 30
    left, bottom, right, top = shapely.bounds(list(basins.values())).T[..., None]
    x = left + (right - left) * np.tile(share, 30)
    y = bottom + (top - bottom) * np.repeat(share, 30)
    period, planted = true_rates(truth, change.time, x, y)
    of_basins = {
        "period": (table.dhdt_period - period) / table.dhdt_period_error,
        "long-term": (table.dhdt - planted) / table.dhdt_error,
    }
    return pd.concat({"cells": pd.DataFrame(cells), "basins": pd.DataFrame(of_basins)})


def replicates(method, variability, seeds, spacing=5000):
    found = []
    for seed in seeds:
        truth = thinning(SURFACE, bowl, seed=seed, **VARIABILITY[variability])
        found.append(misses(measure(tracks(seed % 3), truth, seed), truth, method, spacing))
    return pd.concat(found)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@cache
def fresh_case(method, variability):
    """A survey's cells and basins share one walk and the same passes, so it counts for little more than one draw."""
    spacing, count = {"surface_fit": (5000, 36), "crossovers": (10_000, 8)}[method]
    case = list(VARIABILITY).index(variability)
    seeds = [7000 + case * count + survey for survey in range(count)]
    if method == "crossovers" and variability in MORE_SEEDS:
        seeds += MORE_SEEDS[variability]
    return replicates(method, variability, seeds, spacing)


def fresh_misses(method):
    cases = {name: fresh_case(method, name) for name in VARIABILITY}
    return pd.concat(cases, names=["variability", "kind", "row"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["surface_fit", "crossovers"])
def test_intervals_hold_on_fresh_seeds(method):
    """The four basins of a survey share passes, so one case has too few for a bound of its own."""
    holds = fresh_misses(method).abs() < 1.96
    held = holds.groupby("kind").mean()
    print(f"\n{method}: held\n{holds.groupby(['kind', 'variability']).mean().round(3)}\n{held.round(3)}")
    assert held["period"].between(0.92, 0.98).all()
    assert (held["long-term"] >= 0.90).all()


@pytest.mark.slow
def test_period_intervals_of_crossover_cells_are_not_too_wide_without_variability():
    misses = fresh_case("crossovers", "none").loc["cells", "period"]
    assert 0.92 <= (misses.abs() < 1.96).mean() <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("method", ["surface_fit", "crossovers"])
@pytest.mark.parametrize("kind", ["cells", "basins"])
def test_long_term_intervals_hold_under_a_random_walk(method, kind):
    held = (fresh_case(method, "random walk").loc[kind].abs() < 1.96).mean()
    print(f"\n{method}, {kind}: held {held.round(3).to_dict()}")
    assert held["long-term"] >= 0.90


def test_a_random_walk_widens_the_long_term_error_alone():
    totals = {}
    for walk in (0, 0.3):
        truth = thinning(SURFACE, bowl, weather=0, walk=walk)
        points = measure(tracks(), truth)
        totals[walk] = basin_change(change_map(points, 10_000), QUARTERS).total
    assert totals[0.3]["dhdt_period_error"] < 2 * totals[0]["dhdt_period_error"]
    assert totals[0.3]["dhdt_error"] > 5 * totals[0.3]["dhdt_period_error"]
    assert 0.6 < rms(misses(points, truth).loc["cells", "period"]) < 1.4


def test_the_offsets_of_passes_count_once_and_real_monthly_change_not_at_all():
    """With no noise, the exact error follows from the weight of each pass in the mean."""
    truth = thinning(SURFACE, plane((X, Y), 0), weather=0, noise=0.05, orbit_error=0.3, outliers=0)
    points = measure(tracks(), truth)
    years = to_years(points.time)
    leverage = pd.Series(years - years.mean()).groupby(points.track).sum()
    exact = 0.3 * np.linalg.norm(leverage) / (len(years) * years.var())
    change = change_map(points, 5000)
    stated = basin_change(change).total_error_parts["measurement"]
    assert stated == pytest.approx(exact, rel=0.25)
    assert stated > 2 * np.nanmedian(change.data_error) / np.sqrt(change.dhdt.count())

    change["dh"] += np.random.default_rng(0).normal(0, 0.5, (change.sizes["time"], 1, 1))
    assert basin_change(change).total_error_parts["measurement"] < 1.8 * exact  # its scatter would give 3 times


def test_an_offset_between_missions_has_its_own_part_of_the_error():
    points = measure(tracks(), thinning(SURFACE, bowl, weather=0))
    is_later = points.time > "2013-07-01"
    two = make_points(points.assign(mission=np.where(is_later, "B", "A"), h=points.h + 1.5 * is_later), SOUTH)
    one_mission, two_missions = (basin_change(change_map(case, 10_000), QUARTERS) for case in (points, two))
    parts = two_missions.error_parts.set_index("basin")
    # A free step in the middle of an even record doubles the error of its slope, and lets in any variability too.
    assert (parts.mission_offsets / parts.measurement / np.sqrt(3)).between(0.9, 2).all()
    assert np.linalg.norm(parts, axis=1) == pytest.approx(two_missions.table.dhdt_period_error)
    assert (one_mission.error_parts.mission_offsets < 1e-4).all()


def test_significance_is_judged_by_the_period_rate():
    change = change_map(measure(tracks(), thinning(SURFACE, plane((X, Y), -0.3))), 10_000)
    assert map_statistics(change.assign(dhdt_error=100 * change.dhdt_error))["falling"] > 0.9
    assert map_statistics(change.assign(dhdt_period_error=100 * change.dhdt_error))["falling"] == 0


def test_a_correction_to_the_rates_reaches_the_basins():
    change = change_map(measure(tracks(), thinning(SURFACE, bowl)), 10_000)
    before = basin_change(change, QUARTERS).table.dhdt_period
    after = basin_change(change.assign(dhdt_period=change.dhdt_period + 0.1), QUARTERS).table.dhdt_period
    assert (after - before).tolist() == pytest.approx([0.1] * 4, abs=1e-3)


def test_ten_months_that_touch_twelve_are_a_short_record():
    points = measure(tracks(), thinning(SURFACE, bowl))
    short = change_map(points[points.time.between("2011-01-27", "2011-12-05")], 20_000)
    assert short.sizes["time"] == 12
    assert "shorter than a year" in short.attrs["warning"]
    assert "warning" not in change_map(points[points.time < "2012-01-05"], 20_000).attrs
