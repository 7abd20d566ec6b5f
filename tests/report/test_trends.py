import numpy as np
import pandas as pd
import pytest

from firnline.change.trend.comparison import compare_trends
from firnline.io import write_product
from firnline.report.catalogue import built_in
from firnline.report.notebook import Report
from firnline.report.trends import load_series, trend_results

TIME = pd.date_range("2010-01-16", periods=48, freq="30D", name="time")
LATE = np.arange(48) >= 24
COVARIANCE = 0.02**2 * (np.eye(48) + 1) + 0.1**2 * np.outer(LATE, LATE)  # a second mission's offset is uncertain
COVARIANCE[0] = COVARIANCE[:, 0] = 0
COVARIANCE[5] = COVARIANCE[:, 5] = np.nan


def report_on(path, **parameters):
    return Report("ar_trend", dict.fromkeys(built_in()["ar_trend"].parameters) | {"inputs": str(path)} | parameters)


def save(folder, covariance):
    error = np.sqrt(COVARIANCE.diagonal())
    write_product(pd.DataFrame({"dh": 0 * error, "dh_error": error}, TIME), folder / "series.csv")
    write_product(pd.DataFrame(covariance, TIME, TIME.astype(str).tolist()), folder / "covariance.csv")
    return folder / "series.csv"


def test_a_saved_series_brings_its_covariance_and_warnings(tmp_path, capsys):
    write_product({"warnings": ["An offset is unknown."]}, tmp_path / "summary.json")
    series, covariance, unit = load_series(report_on(save(tmp_path, COVARIANCE), start="2010-03"))
    rows = np.r_[2:5, 6:48]
    np.testing.assert_allclose(covariance, COVARIANCE[np.ix_(rows, rows)])
    assert (len(series), unit) == (len(rows), "m")
    assert "When the series was made: An offset is unknown." in capsys.readouterr().out


@pytest.mark.parametrize("text", [None, "", "a,b\n1,2\n", "time,x\n2010-01-16,0\n", "time,x\nsoon,0\n"])
def test_a_covariance_of_something_else_is_not_used(tmp_path, capsys, text):
    path = save(tmp_path, 2 * COVARIANCE)
    if text is not None:
        (tmp_path / "covariance.csv").write_text(text)
    assert load_series(report_on(path))[1].shape == (47,)
    assert "taken as independent" in capsys.readouterr().out


def test_the_headline_of_grace_has_the_published_fit(real_data, capsys):
    report = report_on(real_data / "grace")
    series, covariance, unit = load_series(report)
    trend_results(report, compare_trends(series, covariance), unit)
    said = capsys.readouterr().out
    assert "to 2017-01 is -286.0 ± " in said
    assert said.index("-286.0") < said.index("The long-term rate is") < said.index("more or less snowfall")
