"""From starting the process to its first new forecast, with a year of history, against that history's backtest."""

import time
from collections.abc import Iterator
from statistics import median

from benchmarks.speed.backtest import backtest_seconds
from benchmarks.speed.farms import load
from benchmarks.speed.findings import Bench, Finding
from benchmarks.speed.sites import PATIENT_WALL_CLOCK, open_site, settle, train
from tests.support.daemon import heard
from windstream import sample

RESTARTS = 5


def run(bench: Bench) -> Iterator[Finding]:
    folder = sample.READINGS.parent if bench.quick else bench.data / "kelmarsh"
    farm, history = load(folder)
    past, seconds = history.between(history.first_slot, history.last_slot - RESTARTS), []
    with open_site(bench.scratch, farm, PATIENT_WALL_CLOCK) as site, site.listener() as listener:
        train(site, past)
        for slot in range(past.last_slot + 1, history.last_slot + 1):
            site.send(history.between(slot, slot))  # It waits in the broker, as after a real stop.
            start = time.perf_counter()
            with site.process() as daemon:
                forecast = heard(listener, farm, slot)
                seconds.append(time.perf_counter() - start)
                assert forecast["quality"] != "warming_up", daemon.log
                settle(daemon)
                daemon.end()
    work = f"Restart of {folder.name} to its first forecast, median of {RESTARTS}"
    yield Finding(work, median(seconds), "its backtest", backtest_seconds(folder), "s", 1 / 50)
