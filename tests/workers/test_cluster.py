import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from tests.support.brokers import wait_for
from tests.support.cluster import Cluster
from tests.support.forks import Fork
from tests.support.sample import sample_farm, sample_observations
from windstream import workers
from windstream.config import parse_config
from windstream.config.compute import ComputeSettings
from windstream.config.forecast import ForecastSettings
from windstream.domain import Observations
from windstream.errors import InputError
from windstream.evaluation.tuning.tune import tune
from windstream.forecast.engine import Engine
from windstream.workers import WorkerError, cluster, open_pool


def where(pool):
    return pool.submit(lambda: os.getpid()).result()


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("dask"), Fork) as dask:
        dask.start_scheduler()
        yield dask


@pytest.fixture
def running(dask):
    """The address of a cluster, and the process ids of its workers."""
    return dask.address, dask.keep_workers(1)


@pytest.fixture
def losing(dask, tmp_path):
    """A pool on a cluster of two workers. The first to finish a task is killed before it can deliver."""
    pids = dask.keep_workers(2)

    def work_or_die(task):
        outcome = task()
        with suppress(FileExistsError):
            (tmp_path / "killed").touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        (tmp_path / f"{os.getpid()}.done").touch()
        return outcome

    with open_pool(ComputeSettings(dask_scheduler=dask.address)) as pool:
        yield SimpleNamespace(submit=lambda task: pool.submit(partial(work_or_die, task)))
        assert pool.problem is None
    [survivor] = {int(note.stem) for note in tmp_path.glob("*.done")}
    assert survivor in pids


def test_one_setting_moves_work_to_the_cluster(running):
    address, pids = running
    with open_pool(ComputeSettings(dask_scheduler=address)) as pool:
        assert where(pool) in pids
        assert pool.problem is None


def test_refits_on_a_cluster_that_loses_a_worker_give_the_local_forecasts(losing):
    settings = ForecastSettings(members=["trees", "boosting"], trees={"count": 2}, boosting={"rounds": 10})

    def forecasts(submit):
        engine = Engine(sample_farm(), settings, submit)
        blocks = list(engine.predict(sample_observations(days=3)))
        assert engine.report().refits["adopted"] >= 2
        return np.concatenate([np.dstack([block.power_kw, block.quantiles_kw[..., 0]]) for block in blocks])

    with threadpool_limits(1):
        np.testing.assert_array_equal(forecasts(losing.submit), forecasts(None))


def test_tuning_on_a_cluster_that_loses_a_worker_gives_the_local_result_though_the_budget_ends_the_search(losing):
    farm, readings = replace(sample_farm(), step_minutes=60), sample_observations(days=12)
    hourly = Observations(readings.first_slot // 6, readings.values[::6])
    settings = ForecastSettings(members=["knn"], lead_minutes=60, horizon_minutes=60)
    tuned = partial(tune, farm, settings, [hourly], [])
    with ThreadPoolExecutor(1) as here:
        local, longer = tuned(minutes=0.05, pool=here), tuned(minutes=0.1, pool=here)
    assert local.comparison
    assert local.changes != longer.changes
    assert tuned(minutes=0.05, pool=losing) == local


def test_a_tasks_own_error_is_not_blamed_on_the_cluster(running):
    with open_pool(ComputeSettings(dask_scheduler=running[0])) as pool:
        assert isinstance(pool.submit(partial(divmod, 1, 0)).exception(), ZeroDivisionError)
        assert pool.problem is None


def test_workers_with_other_versions_are_not_used(running, monkeypatch):
    address, pids = running
    with open_pool(ComputeSettings(dask_scheduler=address)) as pool:
        with monkeypatch.context() as patch:
            patch.setitem(cluster._versions(), "numpy", "1.0")
            assert where(pool) not in pids
            assert "install 1.0 there" in pool.problem
        assert where(pool) in pids
        assert pool.problem is None


def test_a_task_that_hangs_on_the_cluster_fails(running, tmp_path):
    def hang():
        while not (tmp_path / "released").exists():
            time.sleep(0.01)

    with open_pool(ComputeSettings(dask_scheduler=running[0], timeout_seconds=0.3), background=True) as pool:
        error = pool.submit(hang).exception()
    (tmp_path / "released").touch()
    assert isinstance(error, WorkerError)


def test_work_follows_a_cluster_that_comes_late_and_vanishes_midway(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(cluster, "CHECK_SECONDS", 0.1)
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with Cluster(tmp_path, Fork) as dask, open_pool(ComputeSettings(dask_scheduler=dask.address)) as pool:
        local = where(pool)
        assert "cannot be reached, so work runs on this machine" in pool.problem
        assert pool.problem in caplog.text

        scheduler = dask.start_scheduler()
        wait_for(lambda: "has no workers" in pool.problem)
        assert where(pool) == local

        worker = dask.start_worker().pid
        wait_for(lambda: where(pool) == worker)

        def hang_on_the_cluster():
            while os.getpid() == worker:
                (tmp_path / "begun").touch()
                time.sleep(0.01)
            return os.getpid()

        future = pool.submit(hang_on_the_cluster)
        wait_for((tmp_path / "begun").exists)
        scheduler.kill()
        assert future.result(60) not in (worker, os.getpid())
        wait_for(lambda: "cannot be reached" in (pool.problem or ""))


def test_a_scheduler_that_never_answers_holds_up_neither_submitting_nor_closing():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        with open_pool(ComputeSettings(dask_scheduler=f"127.0.0.1:{mute.getsockname()[1]}")) as pool:
            future = pool.submit(os.getpid)
            wait_for(future.running)
        assert isinstance(future.exception(60), WorkerError)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(workers, "find_spec", lambda name: None)
    with (
        pytest.raises(InputError, match=r"windstream\[dask\]"),
        open_pool(ComputeSettings(dask_scheduler="127.0.0.1:1")),
    ):
        pass


@pytest.mark.parametrize("address", ["localhost", "http://127.0.0.1:8787", "tcp://127.0.0.1:port", "tcp://:8786"])
def test_a_wrong_address_is_refused_with_the_right_form(address):
    with pytest.raises(InputError, match=r"compute\.dask_scheduler: .* tcp://HOST:PORT"):
        parse_config({"compute": {"dask_scheduler": address}})


def test_results_that_take_longer_to_fetch_than_a_poll_come_from_the_cluster(running, monkeypatch):
    address, pids = running
    monkeypatch.setattr(cluster, "POLL_SECONDS", 0.002)
    with open_pool(ComputeSettings(dask_scheduler=address)) as pool:
        jobs = [pool.submit(lambda: (os.getpid(), bytes(10**7))) for _ in range(4)]
        assert {job.result(timeout=30)[0] for job in jobs} <= pids
