import os
import signal
import time
from contextlib import closing
from functools import partial

import dask
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from firnline.api.engine import Engine
from firnline.errors import InputError
from firnline.io.store import find_store
from firnline.io.store_writer import write_store
from firnline.numerics.tiles import Tiled
from firnline.simulate.examples import west_greenland
from firnline.tracks.crossovers import find_crossovers


def test_an_interrupted_run_resumes(tmp_path):
    log, stop = tmp_path / "log", tmp_path / "stop"

    def square(number):
        if number == 3 and stop.exists():
            raise KeyboardInterrupt
        with log.open("a") as file:
            file.write(str(number))
        return number**2

    def run(fingerprint):
        return list(Engine(tmp_path / "out", fingerprint)([partial(square, n) for n in range(5)], 5))

    stop.touch()
    with pytest.raises(KeyboardInterrupt):
        run("input")
    stop.unlink()
    assert (run("input"), log.read_text()) == ([0, 1, 4, 9, 16], "01234")
    run("another input")
    assert log.read_text() == "0123401234"


@pytest.mark.slow
def test_a_worker_killed_midway_changes_nothing(tmp_path):
    points = west_greenland()[0]
    write_store([points], tmp_path / "a.store", 50e3, {})
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "3s"})  # with the dead worker
    with impatient, LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        pids = sorted(client.run(os.getpid).values())
        engine, killed = Engine(tmp_path / "out", "", scheduler=cluster.scheduler_address), []

        def killing_one(tasks, total):
            for done, result in enumerate(engine(tasks, total)):
                if done == total // 3:
                    os.kill(pids[0], signal.SIGKILL)
                    killed.append(total - done)
                yield result

        def slowly(points):  # so that the worker dies with tiles in hand
            time.sleep(0.1)
            return points

        found = find_crossovers(Tiled(find_store(tmp_path / "a.store"), 30e3, engine=killing_one).then(slowly))
        engine.close()
    assert len(set(pids) - {os.getpid()}) == 2 and killed[0] > 10
    pd.testing.assert_frame_equal(found, find_crossovers(Tiled.of(points)))
    assert not (tmp_path / "out" / ".tiles").exists()


def test_scheduler_and_workers_exclude_each_other(tmp_path):
    with pytest.raises(InputError, match="not both"):
        Engine(tmp_path, "", "tcp://127.0.0.1:1", 2)


LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def empty_cluster():
    with LocalCluster(n_workers=0, processes=False, protocol="tcp", threads_per_worker=1, **LOOPBACK) as cluster:
        yield cluster


def test_a_scheduler_with_no_workers_says_so(monkeypatch, empty_cluster):
    def late():
        raise TimeoutError("the tile's own")

    monkeypatch.setattr("firnline.api.engine._WORKER_WAIT_SECONDS", 0.5)
    with closing(Engine(None, "", scheduler=empty_cluster.scheduler_address)) as engine:
        with pytest.raises(InputError, match=r"has had no workers.*dask worker tcp://127.0.0.1"):
            list(engine([int], 1))
        empty_cluster.scale(1)
        empty_cluster.wait_for_workers(1)
        assert list(engine([partial(time.sleep, 1.5), int], 2)) == [None, 0]  # a slow tile is waited for
        with pytest.raises(TimeoutError, match="the tile's own"):
            list(engine([late], 1))


def test_a_scheduler_that_goes_away_says_so(empty_cluster):
    def tasks():
        yield int
        empty_cluster.close()

    engine = Engine(None, "", scheduler=empty_cluster.scheduler_address)
    with closing(engine), pytest.raises(InputError, match="stopped answering"):
        list(engine(tasks(), 1))


def test_a_tile_that_kills_its_worker_says_what_to_try():
    no_second_try = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    advice = r"killed every Dask worker.*smaller `tile_size`"
    with no_second_try, closing(Engine(None, "", workers=1)) as engine, pytest.raises(InputError, match=advice):
        list(engine([partial(os._exit, 1)], 1))
