from dataclasses import replace

import numpy as np
import pyproj
import pytest

from firnline.corrections.closest_point import effective_height, relocation_rise
from firnline.corrections.retracking import retrack
from firnline.errors import UnsuitedInput
from firnline.io import read_points, write_product
from firnline.io.missions.echoes import read_echoes
from firnline.io.missions.granules import open_granule
from firnline.simulate.echoes import ERS_ICE, ERS_OCEAN, simulate_echoes
from firnline.simulate.plateau import apparent_heights, ers_cycle
from firnline.simulate.surfaces import combined, plane, undulations
from firnline.simulate.survey import Truth

TRACKS, CENTRE = ers_cycle(-78, 30e3)
TRUTH = Truth(combined(plane(CENTRE, 3000, (0.003, 0)), undulations(3, 25e3, waves=12)))


@pytest.fixture(scope="module")
def echoes():
    return simulate_echoes(TRACKS, TRUTH)


@pytest.fixture(scope="module")
def greenland(real_data):
    """The real echoes, and what ESA made of them."""
    names = ("retracker_3_cor", "height_3", "lat_poca", "lon_poca")
    with open_granule(next(real_data.glob("cryosat2/*LRMI2*"))) as granule:
        esa = {name: granule.values(f"{name}_20_ku") for name in names}
    return read_echoes(next(real_data.glob("cryosat2/*LRM_1B*"))).echoes, esa


@pytest.mark.parametrize("mode", [ERS_OCEAN, ERS_ICE])
def test_the_closest_point_comes_back_from_a_sum_of_facets(mode):
    points = retrack(simulate_echoes(TRACKS, TRUTH, mode))
    misfit = points["h"] - apparent_heights(points, TRUTH.surface)
    print(f"{mode.name}: bias {misfit.mean():+.2f} m, scatter {misfit.std():.2f} m")
    assert misfit.notna().mean() > 0.99
    assert abs(misfit.mean()) < 0.1 * mode.gate_width
    assert misfit.std() < 0.2 * mode.gate_width


def test_the_formula_stands_in_only_where_the_product_has_no_correction(echoes):
    own = np.where(np.arange(len(echoes.power)) % 2, -1.0, np.nan)
    plain, mixed = retrack(echoes), retrack(replace(echoes, table=echoes.table.assign(dry_troposphere=own)))
    formula = 2.2 * 10 ** (-0.00006 * plain["h"])
    np.testing.assert_allclose(mixed["h"] - plain["h"], np.where(np.isnan(own), 0, 1 - formula), atol=1e-3)


def test_flagged_echoes_keep_their_rows_and_the_rest_feed_the_reader(echoes, tmp_path):
    table, power = echoes.table.copy(), echoes.power.copy()
    table.loc[3, "window_range"], power[5] = np.nan, 0
    points = retrack(replace(echoes, table=table, power=power))
    assert points["retracking_flag"][points["h"].isna()].to_dict() == {3: "bad_record", 5: "no_echo"}
    write_product(points, tmp_path / "points.parquet")
    again = read_points(tmp_path / "points.parquet").table
    np.testing.assert_allclose(again[["h", "backscatter"]], points[["h", "backscatter"]].dropna(subset="h"))
    assert not again["relocated"].any()


def test_a_record_with_no_usable_echo_is_refused(echoes):
    with pytest.raises(UnsuitedInput, match="no_echo"):
        retrack(replace(echoes, power=0 * echoes.power))


@pytest.mark.parametrize(("retracker", "within", "share"), [("ocog", 0.01, 0.98), ("erf", 1.5, 0.85)])
def test_real_echoes_agree_with_esa(greenland, retracker, within, share):
    echoes, esa = greenland
    difference = retrack(echoes, retracker)["retracking_correction"] - esa["retracker_3_cor"]
    agreed = (difference.abs() < within).mean()
    print(f"{retracker}: {agreed:.1%} within {within} m, median {difference.median():+.3f} m")
    assert len(difference) == 2315
    assert agreed >= share


def test_relocation_by_esas_displacement_gives_esas_heights(greenland):
    echoes, esa = greenland
    points = retrack(echoes, "ocog")
    distance = pyproj.Geod(ellps="WGS84").inv(points["lon"], points["lat"], esa["lon_poca"], esa["lat_poca"])[2]
    agreed = {}
    for flat in (False, True):
        h = points["h"] + relocation_rise(distance, effective_height(points["altitude"] - points["h"], flat))
        agreed[flat] = ((h - esa["height_3"]).abs() < 0.05).mean()
    print(f"within 5 cm: {agreed[False]:.1%} on a round Earth, {agreed[True]:.1%} on a flat one")
    assert agreed[False] >= 0.9 > agreed[True]
