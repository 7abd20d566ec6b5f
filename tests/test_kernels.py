import threading

import pytest

from firnline import kernels
from firnline.kernels import in_threads, unlocked_property


@pytest.fixture(autouse=True)
def three_threads(monkeypatch):
    monkeypatch.setattr(kernels, "thread_count", lambda: 3)


@pytest.mark.parametrize("count", [0, 1, 7, 1000])
@pytest.mark.parametrize("parts_per_thread", [1, 16])
def test_the_parts_cover_the_range_in_order(count, parts_per_thread):
    parts = in_threads(range, count, min_chunk=2, parts_per_thread=parts_per_thread)
    assert [number for part in parts for number in part] == list(range(count))


def test_an_error_in_any_part_is_raised():
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda start, stop: 1 / (100 - stop), 100, min_chunk=1, parts_per_thread=4)


def test_an_unlocked_property_is_computed_once_and_beside_others():
    meeting = threading.Barrier(3, timeout=30)

    class Batch:
        @unlocked_property
        def place(self):
            return meeting.wait()

    batches = [Batch() for _ in range(3)]
    places = in_threads(lambda start, stop: batches[start].place, 3, min_chunk=1)
    assert sorted(places) == [0, 1, 2]
    assert [batch.place for batch in batches] == places
