import pytest

from firnline.errors import InputError
from firnline.validation.coverage import CASES, coverage_table


def test_on_a_repeat_orbit_only_the_recommended_errors_hold():
    table = coverage_table(8, [CASES[3]]).query("quantity == 'series'").set_index("method")
    assert table.loc["paper", "coverage"] < 0.7
    assert table.loc["recommended", "coverage"] > 0.85


def test_one_replicate_or_a_negative_seed_is_refused():
    with pytest.raises(InputError, match="replicates"):
        coverage_table(1)
    with pytest.raises(InputError, match="seed"):
        coverage_table(2, seed=-1)


@pytest.mark.slow
@pytest.mark.parametrize(("repeat", "replicates"), [(False, 40), (True, 50)], ids=["seasons", "months"])
def test_recommended_intervals_cover(repeat, replicates):
    """One case's coverage is uncertain by 3 points at this size, so the cases of a kind are judged together."""
    table = coverage_table(replicates, [case for case in CASES if case.repeat == repeat], seed=2)
    print("\n" + table.round(4).to_string())
    ours = table.query("method == 'recommended'").groupby("quantity")[["coverage", "recovered"]].mean()
    assert 0.92 <= ours.loc["series", "coverage"] <= 0.98
    assert ours.loc["series", "recovered"] == pytest.approx(1, abs=0.05)
    if repeat:
        assert 0.92 <= ours.loc["period rate", "coverage"] <= 0.98
        assert ours.loc["trend", "coverage"] >= 0.9
