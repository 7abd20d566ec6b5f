"""`repeat_track`, with its search for lines, against the baseline at the places that it found."""

import warnings
from functools import partial

from baseline import Rates, baseline_rates, compared
from harness import Race, clock, measure

import firnline
from firnline.errors import DataWarning
from firnline.simulate.laser import laser_survey
from firnline.simulate.terrain import rough_terrain

REACH = 100  # m, which takes in both beams of a pair
SUBSAMPLE_STEP = 3


def race() -> Race:
    points, truth = laser_survey(rough_terrain(60_000), tracks=3, seasonal=0.1)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        ours = measure(partial(firnline.repeat_track, points), repeats=2)
    places = ours.result.table
    some = places[::SUBSAMPLE_STEP]

    x = some["x"].to_numpy()
    y = some["y"].to_numpy()
    _, setup_seconds = clock(partial(baseline_rates, points, x[:0], y[:0], REACH, curved=False))
    theirs, seconds = clock(partial(baseline_rates, points, x, y, REACH, curved=False))
    our_rates = Rates(some["dhdt"].to_numpy(), some["dhdt_error"].to_numpy())
    return Race(
        work=f"`repeat_track` of {len(points):,} laser points at {len(places):,} places",
        peer="the baseline, with a plane, at a third of the places",
        target=1,
        ours=ours,
        peer_seconds=setup_seconds + (seconds - setup_seconds) * len(places) / len(some),
        agreement=compared(our_rates, theirs, truth.rate(x, y)),
    )
