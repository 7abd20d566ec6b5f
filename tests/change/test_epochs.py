import numpy as np
import pytest

from firnline.change.epochs import epoch_of, month_edges, reference_epoch, season_edges
from firnline.errors import InputError, UnsuitedInput


def times(*texts):
    return np.array(texts, "datetime64[ns]")


def test_a_time_on_an_edge_opens_an_epoch():
    record = times("1985-04-01T05:00", "1985-06-30")
    edges = season_edges(record, 90)
    assert edges.tolist() == times("1985-04-01", "1985-06-30", "1985-09-28").tolist()
    assert epoch_of(record, edges).tolist() == [0, 1]


def test_seasons_keep_the_phase_of_an_early_start():
    edges = season_edges(times("2001-01-25", "2001-02-05"), 10, start="2001")
    assert edges.tolist() == times("2001-01-21", "2001-01-31", "2001-02-10").tolist()


@pytest.mark.parametrize("days", [0.001, 1e-300, 0, -90, np.nan, np.inf, 1e12])
def test_an_impossible_season_length_is_refused(days):
    with pytest.raises(InputError, match="season_days"):
        season_edges(times("2001-01-01", "2002-01-01"), days)


def test_corrupted_times_and_short_records_are_refused():
    with pytest.raises(InputError, match="1900-01-01 to 2020-01-01 is 1,441 months, past the limit"):
        month_edges(times("1900-01-01", "2020-01-01"))
    with pytest.raises(UnsuitedInput, match="too short"):
        month_edges(times("2020-01-01", "2020-01-31"))
    with pytest.raises(InputError, match="outside"):
        epoch_of(times("2020-03-01"), month_edges(times("2020-01-01", "2020-02-01")))


def test_the_reference_skips_empty_and_thin_epochs():
    change = np.ones((8, 8))
    change[0], change[1, 3:] = np.nan, np.nan
    assert reference_epoch(change) == 2
    assert reference_epoch(np.full((3, 3), np.nan)) is None


def test_decimal_years_and_missing_times_give_the_right_months():
    expected = times("2020-01-01", "2020-02-01", "2020-03-01").tolist()
    assert month_edges([2020.01, 2020.1]).tolist() == expected
    assert month_edges(times("2020-01-05", "NaT", "2020-02-05")).tolist() == expected
    assert epoch_of([2020.01, 2020.1], times("2020-01-01", "2020-02-01", "2020-03-01")).tolist() == [0, 1]
