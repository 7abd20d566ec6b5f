"""`change_map`, with its series, errors and sums, against the baseline's rates alone in the same cells."""

from functools import partial

import numpy as np
from baseline import Rates, baseline_rates, compared
from commands import greenland
from harness import Race, clock, measure
from ice_sheet import RATE

import firnline

SPACING = 10_000


def race() -> Race:
    points = greenland()
    ours = measure(partial(firnline.change_map, points, spacing=SPACING), repeats=3)
    cells = ours.result[["dhdt_period", "dhdt_period_error"]].to_dataframe().dropna().reset_index()

    x = cells["x"].to_numpy()
    y = cells["y"].to_numpy()
    theirs, peer_seconds = clock(partial(baseline_rates, points, x, y, SPACING / 2, curved=True))
    our_rates = Rates(cells["dhdt_period"].to_numpy(), cells["dhdt_period_error"].to_numpy())
    return Race(
        work=f"`change_map` of {len(points):,} points in {len(cells):,} cells",
        peer="the baseline, with a biquadratic",
        target=10,
        ours=ours,
        peer_seconds=peer_seconds,
        agreement=compared(our_rates, theirs, np.full(len(cells), RATE)),
    )
