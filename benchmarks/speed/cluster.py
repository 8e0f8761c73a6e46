"""Refits of several daemons, `tune` and the backtests of several farms, on a Dask cluster of two worker processes.

Each runs locally, on the cluster, and there again while a worker is killed in a task. All must give the same results.
"""

import logging
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd

import windstream
from benchmarks.speed.farms import SLOTS_A_DAY, days_of, first_days, load
from benchmarks.speed.findings import Bench, Finding
from benchmarks.speed.sites import open_site, settle
from tests.support.cluster import Cluster
from tests.support.daemon import metrics
from windstream.config import parse_config
from windstream.evaluation.tuning.tune import tune
from windstream.workers import open_pool

Compute = dict[str, object]
"""The `[compute]` table of a configuration."""
Work = Callable[[Compute], tuple[float, object]]
"""Gives its seconds, and results that are equal only if every bit is."""

SMALL_FARMS = ("kelmarsh", "la-haute-borne")


def run(bench: Bench) -> Iterator[Finding]:
    logging.getLogger("windstream.api").setLevel(logging.ERROR)
    folders = (bench.scratch / str(number) for number in count())
    for name, work in (
        ("Refits of 4 daemons at once", _daemons(bench, folders)),
        ("`tune` at 134 turbines", _tuning(bench)),
        ("Backtests of 4 farms", _backtests(bench)),
    ):
        local_seconds, local = work({"workers": 1})
        two_seconds, two = _on_cluster(work, next(folders), workers=2)
        killed_seconds, killed = _on_cluster(work, next(folders), workers=2, kills=True)
        alike = [two, killed].count(local)
        yield Finding(f"{name}: runs on Dask with the local results", alike, "all", 2, "runs", at_least=1)
        if name.startswith("Refits"):  # Each daemon has a local worker of its own, so locally both cores are used too.
            yield Finding(f"{name}: a local worker each", local_seconds, "two on Dask", two_seconds, "s")
            local_seconds, _ = _on_cluster(work, next(folders), workers=1)
        yield Finding(f"{name}: speed-up, from one worker", local_seconds, "two on Dask", two_seconds, "s")
        yield Finding(f"{name}: one of two is killed in a task", killed_seconds, "none is", two_seconds, "s")


def _daemons(bench: Bench, folders: Iterator[Path]) -> Work:
    """Each starts cold, finds some days waiting at its broker, and refits daily. Its ticks wait for the refits."""
    days = bench.size(8, 3)
    farms = [load(first_days(bench.data / name, 2 * days, bench.scratch)) for name in SMALL_FARMS]
    histories = [(farm, days_of(history, start, start + days)) for farm, history in farms for start in (0, days)]

    def work(compute: Compute) -> tuple[float, object]:
        with ExitStack() as stack:
            sections = {"compute": compute, "mqtt": {"keepalive_seconds": 3600}}
            sites = [stack.enter_context(open_site(next(folders), farm, {}, **sections)) for farm, _ in histories]
            for site in sites:
                site.configure(forecast={"refit_days": 1})
            daemons = [stack.enter_context(site.process()) for site in sites]
            for site, daemon, (_, history) in zip(sites, daemons, histories, strict=True):
                settle(daemon.ready())
                daemon.popen.send_signal(signal.SIGSTOP)
                site.send(history)
            start = time.perf_counter()
            for daemon in daemons:
                daemon.popen.send_signal(signal.SIGCONT)
            for daemon, (farm, history) in zip(daemons, histories, strict=True):
                while metrics(daemon.url).get("forecast_issued_timestamp_seconds", 0) < farm.end_of(history.last_slot):
                    assert time.perf_counter() - start < 600, daemon.log
                    time.sleep(0.25)
            seconds = time.perf_counter() - start
            for daemon in daemons:
                found = metrics(daemon.url)
                assert found["refits_total", "adopted"], daemon.log
                assert not found["refits_total", "failed"], daemon.log
                assert bool(daemon.workers()) != ("dask_scheduler" in compute), daemon.log
            return seconds, [np.stack(list(site.issued().values())).tobytes() for site in sites]

    return work


def _tuning(bench: Bench) -> Work:
    minutes = bench.size(3, 2)
    farm, history = load(first_days(bench.data / "sdwpf", bench.size(19, 12), bench.scratch))
    if bench.quick:
        farm, history = replace(farm, turbines=farm.turbines[:4]), replace(history, values=history.values[:, :4])

    def work(compute: Compute) -> tuple[float, object]:
        config, start = parse_config({"compute": compute}), time.perf_counter()
        with open_pool(config.compute) as pool:
            tuned = tune(farm, config.forecast, [history], [], minutes=minutes, pool=pool)
        assert tuned.comparison, "the searches found nothing, so there was no trial"
        return time.perf_counter() - start, tuned

    return work


def _backtests(bench: Bench) -> Work:
    """The first and the second period of each small farm stand for two farms."""
    days, farms = bench.size(14, 3), {}
    for name in SMALL_FARMS:
        turbines = bench.data / name / "turbines.csv"
        rows = len(pd.read_csv(turbines)) * SLOTS_A_DAY * days
        readings = pd.read_csv(bench.data / name / "scada.csv.gz", nrows=2 * rows)
        for start in (0, rows):
            farms[f"{name}-{start}"] = windstream.History(readings[start : start + rows], turbines=turbines)

    def work(compute: Compute) -> tuple[float, object]:
        start = time.perf_counter()
        results = windstream.backtest_many(farms, settings={"compute": compute}, all_leads=True)
        seconds = time.perf_counter() - start
        return seconds, [pd.util.hash_pandas_object(each.forecasts).tolist() for each in results.values()]

    return work


def _on_cluster(work: Work, folder: Path, workers: int, *, kills: bool = False) -> tuple[float, object]:
    """On a new cluster, whose workers have yet to load the libraries, as local ones have."""
    folder.mkdir()
    with Cluster(folder) as cluster, _no_fallback():
        cluster.start_scheduler()
        first = cluster.start_worker(is_doomed=kills)
        cluster.keep_workers(workers)
        outcome = work({"dask_scheduler": cluster.address})
        assert first.poll() == (-signal.SIGKILL if kills else None), (folder / "dask.log").read_text()
    return outcome


@contextmanager
def _no_fallback() -> Iterator[None]:
    """Work that the cluster failed would run locally, with the same results and only a warning."""
    warnings: list[logging.LogRecord] = []
    log = logging.getLogger("windstream.workers.cluster")
    log.addFilter(warnings.append)
    try:
        yield
    finally:
        log.removeFilter(warnings.append)
    assert not warnings, warnings[0].getMessage()
