"""Crossovers of 1,000 passes and 180,000 points, as a finished table, beside GMT's x2sys_cross."""

import os
import shutil
import subprocess
import tempfile
from functools import partial
from io import StringIO
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from harness import PeerMissing, Race, clock, measure
from scipy.spatial import KDTree

from firnline.projection import SOUTH
from firnline.simulate import survey
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import CRYOSAT_2, ground_tracks
from firnline.simulate.surfaces import undulations
from firnline.times import to_seconds
from firnline.tracks.crossovers import find_crossovers

PASSES = 1000
POINTS_PER_PASS = 180
BLOCKS = 6  # of each direction: GMT searches its list of pairs linearly, so one long list would be many times slower
TRACK_COLUMNS = ["x", "y", "seconds", "h"]
TOLERANCE = 0.01  # m


def passes() -> pd.DataFrame:
    """1,000 simulated CryoSat-2 passes of 180 points each."""
    _, bounds = box_around(0, -82, SOUTH, width=70e3, height=70e3)
    tracks = ground_tracks(CRYOSAT_2, bounds, SOUTH, "2011-01-01", days=3400)
    truth = survey.Truth(undulations(rms=5, wavelength=10e3), noise=0.5)
    points = survey.measure(tracks, truth)

    pass_length = points.groupby("track")["h"].transform("size")
    points = points[pass_length >= POINTS_PER_PASS]
    points = points.groupby("track").head(POINTS_PER_PASS)
    first_passes = points["track"].unique()[:PASSES]
    return points[points["track"].isin(first_passes)].reset_index(drop=True)


def gmt(folder: Path, *arguments: str) -> str:
    """What a GMT command prints, when it is run in `folder`."""
    environment = os.environ | {"X2SYS_HOME": str(folder)}
    command = ["gmt", *arguments]
    finished = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=True)
    return finished.stdout


def write_tracks(points: pd.DataFrame, folder: Path) -> None:
    """Write a file a pass, and declare their format to x2sys."""
    points = points.assign(seconds=to_seconds(points["time"]))
    for track, rows in points.groupby("track"):
        np.savetxt(folder / f"{track}.trk", rows[TRACK_COLUMNS], "%.6f")
    column_lines = [f"{name}\ta\tN\t0\t1\t0\t%.6f\n" for name in TRACK_COLUMNS]
    (folder / "trk.fmt").write_text("# ASCII\n# SKIP 0\n" + "".join(column_lines))
    gmt(folder, "x2sys_init", "BENCH", "-Dtrk.fmt", "-Etrk", "-F")


def x2sys(points: pd.DataFrame, folder: Path) -> tuple[np.ndarray, float]:
    """GMT's x, y and both heights, and its time. It is given only the ascending × descending pairs to try."""
    write_tracks(points, folder)
    is_ascending = points.groupby("track")["ascending"].first()
    ascending_blocks = np.array_split(is_ascending.index[is_ascending], BLOCKS)
    descending_blocks = np.array_split(is_ascending.index[~is_ascending], BLOCKS)
    cross = partial(gmt, folder, "x2sys_cross", "=tracks", "-TBENCH", "-Apairs", "-Qe", "-Il", "-Z")

    output = ""
    total_seconds = 0.0
    for ascending, descending in product(ascending_blocks, descending_blocks):
        track_lines = [f"{track}.trk\n" for track in [*ascending, *descending]]
        pair_lines = [f"{one} {other}\n" for one, other in product(ascending, descending)]
        (folder / "tracks").write_text("".join(track_lines))
        (folder / "pairs").write_text("".join(pair_lines))
        block_output, seconds = clock(cross)
        output += block_output
        total_seconds += seconds
    table = np.loadtxt(StringIO(output), comments=("#", ">"), usecols=(0, 1, -2, -1))
    return table, total_seconds


def comparable(table: np.ndarray) -> np.ndarray:
    """x, y, the lower height and the higher one, since the two programs order a crossover's passes differently."""
    positions = table[:, :2]
    heights = np.sort(table[:, 2:])
    return np.column_stack([positions, heights])


def race() -> Race:
    if not shutil.which("gmt"):
        raise PeerMissing("install GMT (the Debian package is gmt)")
    points = passes()
    ours = measure(partial(find_crossovers, points, max_gap=None), repeats=15)
    with tempfile.TemporaryDirectory() as folder:
        peer_table, peer_seconds = x2sys(points, Path(folder))

    our_table = ours.result[["x", "y", "h_asc", "h_desc"]].to_numpy()
    distances, _ = KDTree(comparable(our_table)).query(comparable(peer_table))
    worst = distances.max()
    if len(our_table) != len(peer_table) or worst > TOLERANCE:
        raise AssertionError(f"{len(our_table)} crossovers against GMT's {len(peer_table)}, up to {worst:g} m apart")
    return Race(
        work=f"crossovers of {points['track'].nunique():,} passes, {len(points):,} points",
        peer="GMT `x2sys_cross`, given the pairs to try in blocks",
        target=1000,
        ours=ours,
        peer_seconds=peer_seconds,
        agreement=f"the same {len(our_table):,}, within {1000 * worst:.2f} mm in position and height",
    )
