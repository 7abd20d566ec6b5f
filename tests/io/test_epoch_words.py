"""Epochs that are stated in words, those that are suggested, and dates that cannot be right."""

import re

import h5py
import numpy as np
import pandas as pd
import pytest

from firnline import io
from firnline.errors import InputError
from firnline.io.tables.epoch_words import units_in_prose, units_in_words

START = pd.Timestamp("2015-01-01")


def table(time, label="time", **more):
    return pd.DataFrame({label: time, "lat": [70, 70.06], "lon": -45.0, "h": 1000.0, **more})


def counts(epoch, step="1s"):
    return (pd.DatetimeIndex([START, START + pd.Timedelta("1s")]) - pd.Timestamp(epoch)) / pd.Timedelta(step)


@pytest.mark.parametrize(
    ("words", "epoch", "step"),
    [
        ("Seconds from 1970 in the UTC timezone.", "1970-01-01", "1s"),
        ("seconds since the Unix epoch", "1970-01-01", "1s"),
        ("seconds elapsed since 00:00:00 UTC on 1 January 1985", "1985-01-01", "1s"),
        ("days after Jan. 1st, 2000 at noon", "2000-01-01 12:00", "1D"),
        ("number of days since the start of 1950", "1950-01-01", "1D"),
        ("s since J2000", "2000-01-01 12:00", "1s"),
        ("ms from 2010-07-01T06:30:00Z", "2010-07-01 06:30", "1ms"),
        ("hours from 2000-01-01 02:00 UTC+2", "2000-01-01", "1h"),
        ("TAI seconds from 1 January 2000", "1999-12-31 23:59:25", "1s"),  # TAI was 35 s ahead in 2015
        ("seconds since the GPS epoch", "1980-01-05 23:59:44", "1s"),
    ],
)
def test_an_epoch_in_words_is_read(tmp_path, words, epoch, step):
    assert_starts_right(tmp_path, words, epoch, step, "header")


@pytest.mark.parametrize("place", ["label", "units", "long_name", "parameter"])
def test_the_words_may_stand_anywhere(tmp_path, place):
    assert_starts_right(tmp_path, "s from Jan. 1st, 2000, 02:00 UTC+2", "2000-01-01", "1s", place)


def assert_starts_right(tmp_path, words, epoch, step, place):
    rows = table(counts(epoch, step))
    path = tmp_path / "table"
    if place in ("units", "long_name"):
        with h5py.File(path, "w") as file:
            file.update(dict(rows.items()))
            file["time"].attrs[place] = words
    else:
        header = f"# Survey of 30 days from 1 January 2015\n# The time is in {words}\n" if place == "header" else ""
        rows = rows.rename(columns={"time": f"time ({words})"}) if place == "label" else rows
        path.write_text(header + rows.to_csv(index=False))
    points = io.read_points(path, time_units=words if place == "parameter" else None).table
    assert abs(points["time"][0] - START) < pd.Timedelta("1ms")


@pytest.mark.parametrize("label", ["seconds_from_1970", "Time in seconds after 1 January 1970"])
def test_a_label_that_is_only_the_epoch(label):
    assert io.read_frame(table(counts("1970-01-01"), label)).table["time"][0] == START


@pytest.mark.parametrize(
    "text", ["days from 2003 to 2019", "90 days from 2010-01-01", "h relative to 2010", "it's from 2019"]
)
def test_other_mentions_of_a_date_are_no_epoch(text):
    assert units_in_prose(text) == set()


def test_words_that_are_not_understood_are_not_ignored():
    assert units_in_words("seconds from 1970 in local time") is None


def test_icesat2_tables_need_no_epoch_for_delta_time():
    rows = table([86400.0 * 365, 86400.0 * 365 + 1], "delta_time").rename(columns={"h": "h_li"})
    assert io.read_frame(rows).table["time"][0] == pd.Timestamp("2019-01-01")


@pytest.mark.parametrize(
    ("epoch", "step", "suggested"),
    [
        ("1970-01-01", "1s", "seconds since 1970-01-01"),
        ("2000-01-01", "1s", "seconds since 2000-01-01"),
        ("1970-01-01", "1ns", "nanoseconds since 1970-01-01"),
        ("1858-11-17", "1D", "mjd"),
    ],
)
def test_no_suggested_epoch_puts_the_data_in_the_future(epoch, step, suggested):
    rows = table(np.asarray(counts(epoch, step)))
    with pytest.raises(InputError, match="no epoch") as caught:
        io.read_frame(rows)
    suggestions = re.findall(r"'([^']+)' \(they would", str(caught.value))
    assert suggested in suggestions
    for units in suggestions:
        assert io.read_frame(rows, time_units=units).table["time"].max() < pd.Timestamp.now()


def test_dates_in_the_future_get_a_warning():
    future = pd.Timestamp.now() + pd.to_timedelta([400, 430], "D")
    assert "2 row(s) are dated in the future" in io.read_frame(table(future)).warnings[0]
    assert "in the future" in io.read_series_frame(pd.DataFrame({"time": future, "dh": 0.0})).warnings[0]


@pytest.mark.parametrize(("mission", "warned"), [("ICESat-2", 1), ("envisat", 1), ("CS2", 0), ("my drone", 0)])
def test_dates_outside_a_mission_s_life_get_a_warning(mission, warned):
    reading = io.read_frame(table([START, START + pd.Timedelta("1s")], mission=mission))
    assert [f"outside the life of {mission}" in warning for warning in reading.warnings] == [True] * warned
