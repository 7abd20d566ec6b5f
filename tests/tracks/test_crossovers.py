import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from firnline.errors import InputError, UnsuitedInput
from firnline.numerics.tiles import TableSource, Tiled
from firnline.points import make_points
from firnline.projection import SOUTH
from firnline.simulate.examples import box_around, west_greenland
from firnline.simulate.orbits import CRYOSAT_2, ground_tracks
from firnline.times import from_seconds, to_seconds
from firnline.tracks.crossovers import (
    MAX_GAP,
    crossover_counts,
    crossover_statistics,
    crossovers_by_tile,
    find_crossovers,
    require_both_directions,
    suited_max_gap,
)


def passes(*lines):
    """Each line is a list of (x, y, h); even lines ascend."""
    rows = [(track, step, *point) for track, line in enumerate(lines) for step, point in enumerate(line)]
    table = pd.DataFrame(rows, columns=["track", "step", "x", "y", "h"])
    table["time"] = from_seconds(86400 * table["track"] + table.pop("step"))
    return make_points(table.assign(y=table["y"] + 1e6, ascending=table["track"] % 2 == 0), SOUTH)


def brute_force(points, max_gap):
    """GEOS intersects every ascending segment with every descending one."""
    xy, track = points[["x", "y"]].to_numpy(), points["track"].to_numpy()
    rows = np.flatnonzero((np.diff(track) == 0) & (np.hypot(*np.diff(xy, axis=0).T) <= max_gap))
    segments, up = shapely.linestrings(np.stack([xy[rows], xy[rows + 1]], 1)), points["ascending"].to_numpy()[rows]
    return shapely.get_coordinates(shapely.intersection(segments[up, None], segments[None, ~up]).ravel())


def test_interpolates_height_and_time():
    (row,) = find_crossovers(passes([(0, 0, 10), (400, 0, 14)], [(100, -300, 0), (100, 100, 8)])).itertuples()
    assert (row.x, row.y - 1e6, row.h_asc, row.h_desc, row.angle) == pytest.approx((100, 0, 11, 6, 90))
    assert to_seconds([row.time_asc, row.time_desc]) == pytest.approx([0.25, 86400.75])


@pytest.mark.parametrize(
    "up, down",
    [
        ([(-100, 0), (0, 0), (100, 0)], [(0, -100), (0, 100)]),
        ([(-100, 0), (0, 0), (100, 0)], [(0, -100), (0, 0), (0, 100)]),
        ([(-100, 0), (0, 0)], [(0, -100), (0, 0)]),
        ([(0, 0), (100, 0)], [(0, 0), (0, 100)]),
        ([(-100, 0), (0, 0), (0, 0), (100, 0)], [(0, -100), (0, 100)]),
        ([(-100, 0), (0, 0), (5000, 0)], [(0, -100), (0, 100)]),
    ],
    ids=["one vertex", "both vertices", "both ends", "both starts", "repeated vertex", "before a gap"],
)
def test_a_crossing_on_a_vertex_counts_once(up, down):
    assert len(find_crossovers(passes([(*p, 0) for p in up], [(*p, 0) for p in down]))) == 1


def test_limits_on_gap_and_angle():
    points = passes([(-600, 0, 0), (600, 0, 0)], [(-100, -10, 0), (100, 10, 0)])
    assert [len(find_crossovers(points, *limits)) for limits in ((1000, 0), (1300, 5), (1300, 6))] == [0, 1, 0]
    with pytest.raises(InputError, match="max_gap"):
        find_crossovers(points, -1)


def test_an_empty_result_keeps_its_columns():
    full = find_crossovers(passes([(0, 0, 0), (400, 0, 0)], [(100, -300, 0), (100, 100, 0)]))
    for points in (passes([(0, 0, 0), (400, 0, 0)], [(0, 50, 0), (400, 50, 0)]), passes([(0, 0, 0)])):
        pd.testing.assert_frame_equal(find_crossovers(points), full.iloc[:0])


def test_one_direction_is_named():
    with pytest.raises(UnsuitedInput, match="all passes are ascending"):
        require_both_directions(passes([(0, 0, 0), (400, 0, 0)]))


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(st.integers(0, 2**31), st.integers(2, 8), st.sampled_from([300.0, 2000.0, 1e9]))
def test_equals_brute_force(seed, count, max_gap):
    rng = np.random.default_rng(seed)
    walks = np.cumsum(rng.standard_t(2, (count, 30, 3)) * 150, axis=1)  # a few very long steps among short ones
    points = passes(*walks)
    found, expected = find_crossovers(points, max_gap), brute_force(points, max_gap)
    np.testing.assert_allclose(np.sort(found[["x", "y"]], axis=0), np.sort(expected, axis=0), rtol=0, atol=1e-5)


@pytest.mark.parametrize("lon, lat", [(180, -80), (40, -87.9)], ids=["date line", "near the pole"])
def test_on_real_orbits_from_latitude_and_longitude(lon, lat):
    tracks = ground_tracks(
        CRYOSAT_2, box_around(lon, lat, SOUTH, 30e3, 30e3)[1], SOUTH, "2012-01-01", 15 if lat < -85 else 90
    )
    points = make_points(tracks[["time", "lat", "lon"]].assign(h=0.01 * tracks["x"]))
    found = find_crossovers(points)
    assert len(found) == len(brute_force(points, 1000)) > 5
    np.testing.assert_allclose(found["h_asc"], found["h_desc"], atol=1e-6)  # a plane is interpolated exactly
    assert np.abs((found["lon"] - lon + 180) % 360 - 180).max() < 5


def test_tiles_lose_and_double_nothing():
    """Steps on a lattice put many crossings exactly on vertices and on the edges of tiles."""
    walks = np.cumsum(np.random.default_rng(1).integers(-3, 4, (12, 300, 3)) * 100, axis=1)
    points = passes(*walks.astype(float))
    order = ["track_asc", "time_asc", "track_desc", "time_desc"]
    whole = find_crossovers(points).sort_values(order, ignore_index=True)
    tiled = find_crossovers(Tiled(TableSource(points), tile_size=3001))
    assert len(whole) > 500
    pd.testing.assert_frame_equal(tiled, whole[tiled.columns])


def test_crossovers_that_wait_on_disk_are_the_same(monkeypatch):
    points = Tiled(TableSource(west_greenland()[0]), tile_size=30_000)
    expected = find_crossovers(points)
    monkeypatch.setattr("firnline.io.long_table.ROWS_IN_MEMORY", len(expected) // 4)
    table = crossovers_by_tile(points, MAX_GAP, 0)
    assert table.spills is not None
    pd.testing.assert_frame_equal(table.whole(), expected)
    assert table.whole().attrs == {"crs": points.source.crs}
    assert crossover_counts(table).items() <= crossover_statistics(expected).items()


def test_equals_gmt(real_data):
    given_ = pd.read_csv(real_data / "x2sys" / "mercer_2012_2013_tracks.csv")
    given_ = given_.rename(columns={"pass_id": "track", "asendTF": "ascending", "h_r1": "h"})
    found = find_crossovers(make_points(given_.assign(time=from_seconds(given_["time"])), SOUTH), max_gap=None)
    gmt = pd.read_csv(real_data / "x2sys" / "mercer_2012_2013_x2sys_crossovers.csv")
    ours = found[["x", "y", "h_asc", "h_desc", "track_asc", "track_desc"]]
    distance, match = KDTree(ours).query(gmt[["x", "y", "h_1", "h_2", "pass_1", "pass_2"]])
    assert len(found) == len(gmt) == len(set(match)) == 8843
    assert distance.max() < 0.001


def test_the_order_of_the_rows_does_not_matter():
    points = ground_tracks(CRYOSAT_2, box_around(-150, -84.6, SOUTH, 30e3, 30e3)[1], SOUTH, "2012-01-01", 60)
    by_latitude = points.sort_values("lat")
    expected = find_crossovers(points)
    assert len(expected) == len(brute_force(points, MAX_GAP)) > 20
    pd.testing.assert_frame_equal(find_crossovers(by_latitude), expected)
    assert len(find_crossovers(Tiled.of(by_latitude))) == len(expected)


@pytest.mark.parametrize("step, expected", [(20, 1000), (662, 1655)])
def test_the_gap_widens_only_for_coarse_sampling(step, expected):
    assert suited_max_gap(passes([(step * number, 0, 0) for number in range(20)])) == expected
