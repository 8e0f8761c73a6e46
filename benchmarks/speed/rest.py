"""The resident memory of a three-turbine daemon at rest, after some days and their refits.

It is the first start after an install, when numba has nothing in its cache.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import psutil

from benchmarks.speed.farms import days_of, first_days, load
from benchmarks.speed.findings import Bench, Finding
from benchmarks.speed.sites import open_site
from tests.support.daemon import get, metrics
from windstream.service.upkeep import RELEASING_SECONDS

TURBINES = 3


def run(bench: Bench) -> Iterator[Finding]:
    days = bench.size(7, 3)
    farm, history = load(first_days(bench.data / "kelmarsh", days, bench.scratch))
    farm = replace(farm, turbines=farm.turbines[:TURBINES])
    history = days_of(replace(history, values=history.values[:, :TURBINES]), 0, days)
    empty_cache = f"import os; os.environ['NUMBA_CACHE_DIR'] = {str(bench.scratch / 'numba')!r}"
    with open_site(bench.scratch / "site", farm, {}) as site, site.process(empty_cache) as daemon:
        daemon.ready()
        site.send(history)
        daemon.ticked(farm.end_of(history.last_slot))
        assert metrics(daemon.url)["refits_total", "adopted"], daemon.log
        assert get(daemon.url, "/")[0] == 200
        time.sleep(RELEASING_SECONDS + 1)
        process = psutil.Process(daemon.popen.pid)
        memory = process.memory_info()
    resident, shared = memory.rss / 1e6, memory.shared / 1e6
    yield Finding(f"Daemon of {TURBINES} turbines at rest after {days} days, resident", resident, "limit", 220, "MB", 1)
    yield Finding("Of that, libraries' files, which a machine's daemons share", shared, "all", resident, "MB")
