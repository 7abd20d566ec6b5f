import pandas as pd
import pytest

from firnline.errors import InputError, UnsuitedInput
from firnline.surface.dem_change.surveys import epoch_name, split_epochs


def record(*spans):
    times = pd.concat([pd.Series(pd.date_range(*span, freq="6h")) for span in spans], ignore_index=True)
    return pd.DataFrame({"time": times, "lat": -80.0, "h": 0.0})


def names(points, epochs=None):
    return [epoch_name(table) for table in split_epochs(points, epochs)]


def test_pauses_part_the_surveys_and_a_stray_pass_is_none():
    points = record(
        ("1978-07", "1978-10"), ("1982-01-01", "1982-01-02"), ("1987-06", "1987-09"), ("1989-06", "1989-09")
    )
    assert names(points) == ["1978-07-01 to 1978-10-01", "1987-06-01 to 1987-09-01", "1989-06-01 to 1989-09-01"]


def test_an_unbroken_record_gives_its_first_and_last_year_or_its_halves():
    assert names(record(("2010", "2020"))) == ["2010-01-01 to 2011-01-01", "2018-12-31 to 2020-01-01"]
    assert names(record(("2010", "2011"))) == ["2010-01-01 to 2010-07-02", "2010-07-02 to 2011-01-01"]


def test_given_epochs_include_their_ends_and_are_sorted():
    found = names(record(("2010", "2020")), ["2014", ["2012-01", "2012-06"]])
    assert found == ["2012-01-01 to 2012-06-30", "2014-01-01 to 2014-12-31"]


@pytest.mark.parametrize(
    ("epochs", "message"),
    [
        (["2012"], "two or more"),
        ([["2011", "2012", "2013"], "2014"], "two or more"),
        ([["2011", "2012"], "2012-06"], "overlap"),
        (["1999", "2014"], "holds 0 points"),
        (["spring", "2014"], "epochs: .* date"),
    ],
)
def test_bad_epochs_are_named(epochs, message):
    with pytest.raises(InputError, match=message):
        split_epochs(record(("2010", "2020")), epochs)


def test_a_few_days_do_not_suit():
    with pytest.raises(UnsuitedInput, match="too short"):
        split_epochs(record(("2010-01-01", "2010-01-20")))


@pytest.mark.parametrize("epochs", [None, ["2010", "2012"]])
def test_a_table_that_needs_repair_is_split_alike(epochs):
    points = record(("2010", "2013")).assign(lon=0.0)
    table = points.assign(time=points["time"].dt.tz_localize("UTC").dt.tz_convert("Pacific/Auckland"))
    table = table.rename(columns={"lat": "latitude", "lon": "longitude", "h": "elevation"})
    found = split_epochs(table.sample(frac=1, random_state=0), epochs)
    for repaired, expected in zip(found, split_epochs(points, epochs), strict=True):
        pd.testing.assert_frame_equal(repaired, expected)
