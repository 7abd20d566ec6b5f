"""Real data with known answers. It is other people's and not in this repository: see data/README.md."""

import os
from pathlib import Path

import pytest

DATA = Path(os.environ.get("FIRNLINE_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
LAKE_OPTIONS = {
    "columns": [
        "x",
        "y",
        "h",
        "time",
        "backscatter",
        "quality",
        "peakiness",
        "tide_1",
        "tide_2",
        "ascending",
    ],
    "crs": "EPSG:3031",
    "time_units": "seconds since 2000-01-01",
}


@pytest.fixture(scope="session")
def real_data():
    if not DATA.is_dir():
        pytest.skip("the real data are absent; set FIRNLINE_TEST_DATA to their folder")
    return DATA


@pytest.fixture(scope="session")
def lake(real_data):
    """lake(name) gives a subglacial lake's points, its outline and its published series (year, dh)."""
    from functools import cache

    import numpy as np

    from firnline.io import read_outline, read_points

    root = real_data / "Siegfried2021-GRL" / "data"

    @cache
    def read(name):
        points = read_points(root / "cs2" / "baseline_d" / name, **LAKE_OPTIONS).table
        outline = read_outline(root / "outlines" / "xy" / f"{name}.xy", "EPSG:3031")
        published = np.loadtxt(root / "cs2" / "proc_out" / name / f"{name}_elevs.dat", delimiter=",")
        return points, outline, published[:, :2]

    def load(name="SubglacialLakeMercer"):  # outside the cache, which would read Mercer once by name and once without
        return read(name)

    return load
