"""The coverage of a series' period and long-term rates, at full size."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from firnline.change.trend.calibrated import calibrated_trends
from firnline.simulate.variability import random_walk
from firnline.validation.trend_monte_carlo import SAMPLINGS, coverage_under_variability, measured, rate_scores

pytestmark = pytest.mark.slow
SEED = 2024  # the priors were chosen on others


def test_simulated_variability():
    table = coverage_under_variability(1000, SEED)
    print(f"\n{table.round(3).to_string()}")
    assert table["period_coverage"].between(0.92, 0.98).all()
    assert table["trend_coverage"].min() >= 0.9
    assert table.query("variability == 'none'")["trend_ratio"].max() <= 3


def test_a_pure_random_walk():
    for months in (60, 120):
        years = np.arange(months) / 12
        heights = random_walk(years, 0.1, 1000, seed=(SEED, months))
        rates = calibrated_trends(years, heights)
        held = np.mean(rates["trend"].abs() < 1.96 * rates["trend_error"])
        print(f"\n{months} months with no noise and no stated errors: {held:.1%}")
        assert held >= 0.9


@pytest.mark.parametrize("stated", [0, 0.2, 0.5])
def test_errors_that_are_missing_or_understated(stated):
    years = np.arange(60) / 12
    for step in (0, 0.05):
        heights = random_walk(years, step, 600, seed=SEED)
        dh, variances = measured(heights, "complete", np.random.default_rng(SEED + 1))
        scores = rate_scores(calibrated_trends(years, dh, stated**2 * variances), years, heights, 0)
        print(f"\nerrors stated at {stated} of their size, walk of {step} m: {scores['period_coverage']:.1%}")
        assert scores["period_coverage"] >= 0.85


def firn_heights(real_data, first_year, variable):
    """Twenty years of each basin's monthly means, a row a basin."""
    with xr.open_dataset(real_data / "greenland" / "firn_by_basin.nc") as firn:
        month = np.floor(12 * (firn["time"].to_numpy().astype(float) - first_year)).astype(int)
        heights = pd.DataFrame(firn[variable].to_numpy().T.astype(float))
    return heights.groupby(month).mean().loc[0:239].to_numpy().T


def window_scores(record):
    """Of the 5- and 10-year windows of a 20-year record, whose own slope is the long-term truth."""
    slopes = np.polyfit(np.arange(240) / 12, record.T, 1)[0]
    rng = np.random.default_rng(SEED)
    rows = []
    for months in (60, 120):
        years = np.arange(months) / 12
        starts = range(0, 241 - months, 6)
        heights = np.concatenate([record[:, start : start + months] for start in starts])
        truth = np.tile(slopes, len(starts))
        inputs = {"no noise": (heights, None)} | {name: measured(heights, name, rng) for name in SAMPLINGS}
        inputs["errors not stated"] = (inputs["complete"][0], None)
        inputs["errors stated at a fifth"] = (inputs["complete"][0], inputs["complete"][1] / 25)
        for case, (dh, variances) in inputs.items():
            rates = calibrated_trends(years, dh, variances)
            held = (rates["trend"] - truth).abs() < 1.96 * rates["trend_error"]
            worst_basin = held.to_numpy().reshape(len(starts), -1).mean(axis=0).min()
            scores = rate_scores(rates, years, heights, truth)
            rows.append({"months": months, "case": case, **scores, "worst_basin": worst_basin})
    table = pd.DataFrame(rows)
    print(f"\n{table.round(3).to_string()}")
    return table


def test_real_firn_heights(real_data):
    table = window_scores(firn_heights(real_data, 1980, "height"))
    assert table["worst_basin"].min() >= 0.9
    assert table[table["case"].isin(SAMPLINGS)]["period_coverage"].between(0.92, 0.98).all()


@pytest.mark.parametrize(
    ("first_year", "variable"),
    [(2000, "height"), (1980, "FAC"), (2000, "FAC"), (1980, "cum_smb_anomaly"), (2000, "cum_smb_anomaly")],
)
def test_records_that_the_prior_was_not_chosen_on(real_data, first_year, variable):
    table = window_scores(firn_heights(real_data, first_year, variable))
    assert table["trend_coverage"].min() >= 0.9
