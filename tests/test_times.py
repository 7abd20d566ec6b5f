from datetime import date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from firnline.errors import InputError
from firnline.times import as_times, as_years, from_decimal_years, to_years

MIDYEAR = np.datetime64("2012-07-02", "ns")
IN_TOKYO = pd.Timestamp("2012-07-02 09:00", tz="Asia/Tokyo")


@pytest.mark.parametrize(
    "value",
    [
        MIDYEAR,
        np.datetime64("2012-07-02"),
        date(2012, 7, 2),
        datetime(2012, 7, 1, 21, tzinfo=timezone(timedelta(hours=-3))),
        IN_TOKYO,
        "2012-07-02",
        "20120702",
        "2012-07-02T02:00:00+02:00",
        2012.5,
        "2012.5",
    ],
    ids=repr,
)
def test_every_form_of_one_instant(value):
    assert as_times(value) == MIDYEAR
    assert as_times(value).shape == ()
    assert as_times([[value, value]]).shape == (1, 2)
    with_gap = as_times(pd.Series([value, None]))
    assert with_gap.dtype == "datetime64[ns]"
    assert with_gap[0] == MIDYEAR
    assert np.isnat(with_gap[1])


@pytest.mark.parametrize(
    "values",
    [[3.9e8], [56110], [0], [2012.5, -9999], ["02/07/2012"], ["3012-07-02"], [True], pd.to_timedelta([1], "D")],
    ids=str,
)
def test_what_could_be_misread_is_refused(values):
    with pytest.raises(InputError, match="decimal years"):
        as_times(values)


def test_a_decimal_year_is_a_share_of_its_own_length():
    times = from_decimal_years([2011.5, 2012.5, 1985, np.nan, 9999])
    expected = np.array(["2011-07-02T12", "2012-07-02", "1985-01-01", "NaT", "NaT"], "datetime64[ns]")
    np.testing.assert_array_equal(times, expected)


def test_years_from_times_or_years():
    expected = 2000 + 4566 / 365.25
    for values in ([MIDYEAR], pd.Series([IN_TOKYO]), xr.DataArray([MIDYEAR]), ["2012-07-02"]):
        assert as_years(values) == pytest.approx([expected], abs=1e-9)
    assert as_years([0, 2012.5]).tolist() == [0, 2012.5]
    assert to_years(2012) == 2012
    with pytest.raises(InputError, match="not a year"):
        as_years([3.9e8])
