import numpy as np
import pandas as pd
import pytest

from firnline.corrections.bad_tracks import find_bad_tracks, remove_bad_tracks
from firnline.numerics.tiles import TableSource, Tiled
from firnline.points import make_points
from firnline.simulate import orbits
from firnline.simulate.sheet_survey import plant_bad_tracks, sloping_survey

SURVEYS = {
    "one ERS cycle": (orbits.ERS_35_DAY, 35, 400e3, 3.0),
    "a year of ERS repeats": (orbits.ERS_35_DAY, 365, 120e3, 1.0),
    "Geosat with 11 m noise": (orbits.GEOSAT_GEODETIC, 150, 150e3, 11.0),
}


def corrupted(name, seed):
    orbit, days, side, noise = SURVEYS[name]
    points, _ = sloping_survey(orbit, days, side, 6, noise=noise, orbit_error=0.65, outliers=0.01, gaps=0.1, seed=seed)
    return plant_bad_tracks(points, 6, seed)


def bad(points):
    passes = find_bad_tracks(points)
    return tuple(passes["track"][passes["bad"]])


@pytest.mark.parametrize("name", SURVEYS)
@pytest.mark.parametrize("seeds", [2, pytest.param(20, marks=pytest.mark.slow)])
def test_all_planted_tracks_are_found_and_no_other(name, seeds):
    surveys = [corrupted(name, seed) for seed in range(seeds)]
    assert [bad(points) for points, _ in surveys] == [planted for _, planted in surveys]
    print(f"{name}: {6 * seeds} of {sum(points['track'].nunique() for points, _ in surveys):,} passes")


@pytest.mark.parametrize(
    "change",
    [lambda x, y, years: -7.0 * (years > 1997), lambda x, y, years: -25 * (years - 1995)],
    ids=["a lake drains", "a glacier thins by 125 m"],
)
def test_real_change_condemns_no_track(change):
    points, _ = sloping_survey(orbits.ERS_35_DAY, 1826, 80e3, 3, noise=0.3, change=change)
    assert bad(points) == ()
    points, planted = plant_bad_tracks(points, 4)
    assert bad(points) == planted


def test_two_campaigns_in_opposite_directions_are_not_blamed_for_the_thinning_between():
    points, _ = sloping_survey(orbits.ERS_35_DAY, 35, 200e3, 3, noise=0.3)
    later = points["ascending"].astype(int)
    assert bad(points.assign(time=points["time"] + later * pd.Timedelta(days=3650), h=points["h"] - 60 * later)) == ()


def test_tiles_agree_and_removal_counts_its_points():
    points, planted = corrupted("one ERS cycle", 0)
    kept, passes = remove_bad_tracks(Tiled(TableSource(points), tile_size=150e3))
    pd.testing.assert_frame_equal(passes, remove_bad_tracks(points)[1])
    assert set(points["track"]) - set(kept.whole()["track"]) == set(planted)
    assert passes["points"].sum() == len(points) - len(kept.whole())


def test_the_listed_offset_is_the_planted_one():
    passes = find_bad_tracks(plant_bad_tracks(sloping_survey(orbits.ERS_35_DAY, 35, 200e3, 1)[0], 1)[0])
    assert passes["offset"][passes["bad"]].tolist() == pytest.approx([50], abs=0.1)


def test_without_crossovers_or_a_threshold_nothing_is_judged():
    points, _ = corrupted("one ERS cycle", 0)
    for table, offset in ((points[points["ascending"]], 20), (points[:3], 20), (points, None)):
        kept, passes = remove_bad_tracks(table, offset)
        assert passes.empty
        assert len(kept.whole()) == len(table)


def test_the_real_drainage_of_lake_mercer_condemns_no_track(lake):
    assert bad(lake()[0]) == ()


def lattice(rising, falling, lengths=()):
    """Level passes on lines 10 km apart, at these heights, that each cross all of the other kind."""
    passes = []
    for number, h in enumerate([*rising, *falling]):
        along = np.arange(-5e3, dict(lengths).get(number, 10e3 * len(rising)), 500)
        aside = 10e3 * (number % len(rising)) + 250
        x, y = (along, aside) if number < len(rising) else (aside, along)
        time = pd.to_datetime(86400 * number + along / 7000, unit="s")
        passes.append(pd.DataFrame({"time": time, "x": x, "y": y + 1e6, "h": h, "ascending": number < len(rising)}))
    return make_points(pd.concat(passes), "EPSG:3031")


def test_many_bad_tracks_do_not_hide_in_their_own_scatter():
    assert bad(lattice([50, 0, -50, 0, 0, 0], [0, 0, 0, -300, 0, 100])) == (0, 2, 9, 11)


def test_a_short_pass_is_flagged_by_a_sound_partner_only():
    assert bad(lattice([0, 0, 0, 50], [0, 0, 0, 0], {3: 5e3})) == (3,)
    assert 3 not in bad(lattice([50, 0, 0, 0], [50, 0, 0, 0], {3: 5e3}))


def test_a_shuffled_table_that_lost_its_crs_gives_the_same_tracks():
    points, planted = corrupted("one ERS cycle", 0)
    shuffled = points.sample(frac=1, random_state=0)
    shuffled.attrs = {}
    assert bad(shuffled) == planted
