import numpy as np
import pandas as pd
import pytest

from firnline.errors import DataWarning, InputError
from firnline.points import COLUMNS, checked_points, crs_of, make_points, reproject
from firnline.projection import NORTH, SOUTH
from firnline.simulate.examples import box_around
from firnline.simulate.orbits import CRYOSAT_2, GEOSAT_GEODETIC, ground_tracks
from firnline.times import from_seconds


def table(seconds, lat, **more):
    return pd.DataFrame({"time": from_seconds(seconds), "lat": lat, "lon": 200.0, "h": 1.0} | more)


def test_the_hemisphere_chooses_the_projection():
    assert [crs_of(make_points(table([0], lat))) for lat in (-80, 72)] == [SOUTH, NORTH]
    with pytest.raises(InputError, match="both hemispheres"):
        make_points(table([0, 1], [-80, 72]))


def test_columns_and_longitudes():
    given = table([1, 0], [-80.0, -80.1])
    points = make_points(given)
    assert list(points) == COLUMNS
    assert points["lon"].tolist() == [-160, -160]
    assert points["ascending"].all()
    assert list(given) == ["time", "lat", "lon", "h"]


def test_reprojection_keeps_the_place():
    points = make_points(table([0], -80.0))
    again = make_points(reproject(points, "EPSG:3976").drop(columns=["lat", "lon"]), "EPSG:3976")
    np.testing.assert_allclose(again[["lat", "lon"]], [[-80, -160]])


def test_passes_are_split_where_the_orbit_turns():
    truth = ground_tracks(GEOSAT_GEODETIC, box_around(-40, 71.5, NORTH, 600e3, 200e3)[1], NORTH, "1985-04-01", 5)
    points = make_points(truth[["time", "lat", "lon", "h"]].sample(frac=1, random_state=0))
    assert (truth.groupby("track")["lat"].max() > 72.05).any()
    assert (points["ascending"] == truth["ascending"]).mean() > 0.995  # the point at a turn may go either way


def test_a_zigzag_is_one_pass():
    truth = ground_tracks(CRYOSAT_2, box_around(-150, -84.6, SOUTH, 50e3, 50e3)[1], SOUTH, "2012-01-01", 60)
    truth = truth[truth.groupby("track")["h"].transform("size") > 50].reset_index(drop=True)
    dx, dy = np.random.default_rng(0).normal(0, 1000, (2, len(truth)))
    points = make_points(truth[["time", "h"]].assign(x=truth["x"] + dx, y=truth["y"] + dy), SOUTH)
    assert points["track"].nunique() == truth["track"].nunique()
    assert points["ascending"].equals(truth["ascending"])


def test_beams_that_share_their_times_are_apart():
    points = make_points(table([0, 0, 1, 1], [-80, -80.01, -79.9, -79.91], beam=["a", "b", "a", "b"]))
    assert points.groupby("track")["beam"].agg(list).tolist() == [["a", "a"], ["b", "b"]]


def test_given_tracks_keep_their_ids_unless_they_repeat():
    lat = [-80, -79.9, -80, -79.9]
    assert make_points(table([0, 1, 9e4, 9e4 + 1], lat, track=[7, 7, 3, 3]))["track"].tolist() == [3, 3, 7, 7]
    assert make_points(table([0, 1, 9e4, 9e4 + 1], lat, track=7))["track"].tolist() == [0, 0, 1, 1]


def test_direction_of_real_passes(lake):
    given = lake()[0]
    derived = make_points(given[["time", "x", "y", "h"]], SOUTH).sort_values("time")
    assert (derived["ascending"].to_numpy() == given.sort_values("time")["ascending"].to_numpy()).mean() > 0.999


@pytest.fixture(scope="module")
def survey():
    tracks = ground_tracks(CRYOSAT_2, box_around(-150, -84.6, SOUTH, 30e3, 30e3)[1], SOUTH, "2012-01-01", 60)
    return tracks.assign(h=np.random.default_rng(0).normal(100, 1, len(tracks)))


def without_crs(points):
    return points.merge(pd.DataFrame({"track": points["track"].unique()}))


def test_a_valid_table_passes_untouched(survey):
    subset = survey[survey["h"] > 100]
    assert checked_points(survey) is survey
    assert checked_points(subset) is subset


@pytest.mark.parametrize(
    "disturb",
    [
        lambda points: points.sort_values("lat"),
        lambda points: points.sample(frac=1, random_state=0).set_index("time"),
        lambda points: points.assign(time=points["time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
        lambda points: points.assign(time=points["time"].astype(str)),
        lambda points: points.rename(columns={"lat": "Latitude", "lon": "longitude", "h": "elevation (m)"}),
        lambda points: points.drop(columns=["x", "y"]),
        lambda points: points.drop(columns=["lat", "lon"]),
        lambda points: points.assign(ascending=np.where(points["ascending"], "A", "D")),
        lambda points: points.assign(ascending=np.where(points["ascending"], 1, -1)),
        without_crs,
    ],
    ids=["by latitude", "time index", "zone", "text", "names", "no x", "no lat", "letters", "signs", "merged"],
)
def test_a_disturbed_table_is_restored(survey, disturb):
    survey = survey[survey.groupby("track")["h"].transform("size") > 2].reset_index(drop=True)
    given = disturb(survey)
    before = given.copy()
    points = checked_points(given)
    pd.testing.assert_frame_equal(points, survey)
    pd.testing.assert_frame_equal(given, before)
    assert given.attrs == before.attrs
    assert points.attrs == {"crs": SOUTH}
    assert checked_points(points) is points


@pytest.mark.parametrize("check", [checked_points, make_points])
def test_incomplete_rows_are_dropped_and_counted(survey, check):
    given = survey.copy()
    given.loc[[3, 4], "h"] = [np.nan, np.inf]
    given.loc[5, "time"] = pd.NaT
    given.loc[6, "lat"] = np.nan
    with pytest.warns(DataWarning, match="^4 of "):
        points = check(given)
    pd.testing.assert_frame_equal(points, survey.drop([3, 4, 5, 6]).reset_index(drop=True))


@pytest.mark.parametrize("crs", ["EPSG:3976", "EPSG:32705"])
def test_a_lost_projection_is_recognised(survey, crs):
    merged = without_crs(reproject(survey, crs))
    assert not merged.attrs
    assert crs_of(merged) == crs_of(checked_points(merged)) == crs


def test_an_unusual_lost_projection_is_replaced_with_a_warning(survey):
    merged = without_crs(reproject(survey, "+proj=stere +lat_0=-90 +lon_0=33 +datum=WGS84"))
    with pytest.warns(DataWarning, match="made anew in EPSG:3031"):
        pd.testing.assert_frame_equal(checked_points(merged), survey)


def test_two_records_with_the_same_track_numbers_stay_apart(survey):
    later = survey.assign(time=survey["time"] + pd.Timedelta(days=365))
    both = pd.concat([survey, later]).sort_values(["track", "time"], ignore_index=True)
    assert checked_points(both)["track"].nunique() == 2 * survey["track"].nunique()


@pytest.mark.parametrize("label", ["time", "year", "decimal_year"])
def test_decimal_years_are_dates(label):
    points = make_points(pd.DataFrame({label: [2012.5], "lat": -80, "lon": 0, "h": 1}))
    assert points["time"][0] == pd.Timestamp("2012-07-02")


@pytest.mark.parametrize(
    "disturb, cause",
    [
        (lambda points: points.drop(columns="h"), "no column for h"),
        (lambda points: points.assign(h=np.nan), "none of the"),
        (lambda points: points.assign(h="high"), "h must hold numbers"),
        (lambda points: points.assign(time=3.8e8), "not a year"),
        (lambda points: points.rename(columns={"h": "elevation (ft)"}), "not in metres"),
        (lambda points: points.rename(columns={"time": "time_gps"}), "or UTC"),
        (lambda points: points.assign(lat=points["lon"]).drop(columns="x"), "beyond 90"),
        (lambda points: without_crs(points).drop(columns=["lat", "lon"]), "does not name the projection"),
        (lambda points: points.to_numpy(), "must be a pandas DataFrame"),
    ],
)
def test_what_cannot_be_repaired_is_refused(survey, disturb, cause):
    with pytest.raises(InputError, match=cause):
        checked_points(disturb(survey))
