"""Crossovers of 1,000 passes and 180,000 points, as a finished table, beside GMT's x2sys_cross."""

import os
import shutil
import subprocess
import tempfile
from io import StringIO
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from harness import PeerMissing, Race, clock, measure
from scipy.spatial import KDTree

from firnline.projection import SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import CRYOSAT_2, ground_tracks
from firnline.simulate.surfaces import undulations
from firnline.simulate.survey import Truth
from firnline.simulate.survey import measure as survey
from firnline.times import to_seconds
from firnline.tracks.crossovers import find_crossovers

BLOCKS = 6  # of each direction: GMT searches its list of pairs linearly, so one long list would be many times slower
FORMAT = "# ASCII\n# SKIP 0\n" + "".join(f"{name}\ta\tN\t0\t1\t0\t%.6f\n" for name in ("x", "y", "seconds", "h"))


def passes() -> pd.DataFrame:
    """1,000 simulated CryoSat-2 passes of 180 points each."""
    _, bounds = box_around(0, -82, SOUTH, 70e3, 70e3)
    points = survey(ground_tracks(CRYOSAT_2, bounds, SOUTH, "2011-01-01", 3400), Truth(undulations(5, 10e3), noise=0.5))
    points = points[points.groupby("track")["h"].transform("size") >= 180].groupby("track").head(180)
    return points[points["track"].isin(points["track"].unique()[:1000])].reset_index(drop=True)


def x2sys(points: pd.DataFrame, folder: Path) -> tuple[np.ndarray, float]:
    """GMT's x, y and both heights, and its time. It is given only the ascending × descending pairs to try."""

    def gmt(*arguments: str) -> str:
        environment = os.environ | {"X2SYS_HOME": str(folder)}
        return subprocess.run(
            ["gmt", *arguments], cwd=folder, env=environment, capture_output=True, text=True, check=True
        ).stdout

    for track, rows in points.assign(seconds=to_seconds(points["time"])).groupby("track"):
        np.savetxt(folder / f"{track}.trk", rows[["x", "y", "seconds", "h"]], "%.6f")
    rising = points.groupby("track")["ascending"].first()
    (folder / "trk.fmt").write_text(FORMAT)
    gmt("x2sys_init", "BENCH", "-Dtrk.fmt", "-Etrk", "-F")
    text, seconds = "", 0.0
    for up, down in product(*(np.array_split(rising.index[side], BLOCKS) for side in (rising, ~rising))):
        (folder / "tracks").write_text("".join(f"{track}.trk\n" for track in [*up, *down]))
        (folder / "pairs").write_text("".join(f"{a} {b}\n" for a, b in product(up, down)))
        found, took = clock(lambda: gmt("x2sys_cross", "=tracks", "-TBENCH", "-Apairs", "-Qe", "-Il", "-Z"))
        text, seconds = text + found, seconds + took
    return np.loadtxt(StringIO(text), comments=("#", ">"), usecols=(0, 1, -2, -1)), seconds


def race() -> Race:
    if not shutil.which("gmt"):
        raise PeerMissing("install GMT (the Debian package is gmt)")
    points = passes()
    ours = measure(lambda: find_crossovers(points, max_gap=None), repeats=15)
    with tempfile.TemporaryDirectory() as folder:
        theirs, seconds = x2sys(points, Path(folder))
    mine = np.column_stack([ours.result[["x", "y"]], np.sort(ours.result[["h_asc", "h_desc"]])])
    distance, _ = KDTree(mine).query(np.column_stack([theirs[:, :2], np.sort(theirs[:, 2:])]))
    if len(mine) != len(theirs) or distance.max() > 0.01:
        raise AssertionError(f"{len(mine)} crossovers against GMT's {len(theirs)}, up to {distance.max():g} m apart")
    work = f"crossovers of {points['track'].nunique():,} passes, {len(points):,} points"
    agreement = f"the same {len(mine):,}, within {1000 * distance.max():.2f} mm in position and height"
    return Race(work, "GMT `x2sys_cross`, given the pairs to try in blocks", 1000, ours, seconds, agreement)
