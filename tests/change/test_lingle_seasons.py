import numpy as np
import pytest

from firnline.change.published.lingle_seasons import lingle_series


def test_two_seasons_follow_equations_4_to_8():
    season = np.array([[0, 1], [0, 1], [1, 0], [1, 0], [1, 1]])
    result = lingle_series(np.array([-1.0, -3, 2, 25, 7]), season, np.array([1.0, 2, 1, 1, 1]), 2, edit=20)
    first = (-1 / 2 - 3 / 8) / (1 / 2 + 1 / 8)
    assert result.dh == pytest.approx([0, (2 - first) / 2])
    assert result.error == pytest.approx([0, np.sqrt(8 / 5 + 2) / 2])
    assert result.edited == 1


def test_all_pairs_are_referred_to_the_first_season():
    season = np.array([[0, 1], [1, 0], [0, 2], [2, 0], [1, 2], [2, 1]])
    result = lingle_series(np.array([-1.0, 1, -3, 3, -5, 5]) + 0.7, season, np.ones(6), 3, edit=20)
    assert result.dh == pytest.approx([0, 1, (3 + (1 + 5) / 2) / 1.5])  # each pair has a variance of 1
    assert result.error == pytest.approx([0, 1, 1.5**-0.5])


def test_one_kind_of_crossover_gives_no_series():
    assert np.isnan(lingle_series(np.ones(2), np.array([[0, 1], [0, 1]]), np.ones(2), 2, edit=20).dh).all()
