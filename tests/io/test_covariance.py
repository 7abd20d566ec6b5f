import numpy as np
import pandas as pd

from firnline.io import write_product
from firnline.io.covariance import read_covariance


def test_a_covariance_follows_its_series_in_any_order_and_time_zone(tmp_path):
    times = pd.date_range("2010-01-01", periods=2, freq="MS", name="time")
    path = tmp_path / "covariance.csv"
    write_product(pd.DataFrame([[1.0, 0.5], [0.5, 4.0]], index=times), path)
    series = pd.DataFrame({"time": times.tz_localize("UTC").tz_convert("America/Nuuk"), "dh_error": [1.0, 2.0]})
    np.testing.assert_array_equal(read_covariance(path, series[::-1]), [[4, 0.5], [0.5, 1]])
    assert read_covariance(path, series.assign(dh_error=1.0)) is None
