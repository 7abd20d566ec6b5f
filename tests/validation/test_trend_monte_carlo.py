import pytest

from firnline.errors import InputError
from firnline.validation.trend_monte_carlo import coverage_under_variability, monte_carlo


def test_wls_is_biased_and_ar_nearly_is_not():
    scores = monte_carlo(40).set_index(["case", "amplitude", "method"])
    assert len(scores) == 100
    assert scores.notna().all(axis=None)
    for case in ("5 years", "5.5 years"):
        bias = scores["bias"][case][0.25].abs()
        assert bias["WLS"] > 2 * max(bias["AR"], bias["calibrated"])


@pytest.mark.parametrize("arguments", [(1, 0), (10**7, 0), (10, -1)])
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        monte_carlo(*arguments)


def test_only_the_long_term_error_is_wide_without_variability():
    quiet = coverage_under_variability(20).query("variability == 'none'")
    assert len(quiet) == 4
    assert quiet["trend_ratio"].mean() > 2 > 1.4 > quiet["period_ratio"].mean()
