"""Whether the daemon's memory and store stop growing at 134 turbines, over ten times the retention."""

import time
from collections import defaultdict
from collections.abc import Iterator

from benchmarks.speed.farms import days_of, load
from benchmarks.speed.findings import Bench, Finding
from benchmarks.speed.sites import PATIENT_WALL_CLOCK, open_site
from tests.support.daemon import Site, metrics
from windstream.farm import Observations

RETENTION_DAYS = 7
FULL_DAYS = 21
"""The engine's own bounded stores take longer to fill than this retention does."""
PRUNE_OFTEN = "from windstream.service import upkeep; upkeep.PRUNING_SECONDS = upkeep.FIRST_PRUNING_SECONDS = 0.5"


def run(bench: Bench) -> Iterator[Finding]:
    farm, history = load(bench.data / "sdwpf")
    days, retention = (
        bench.size(11 * RETENTION_DAYS, 8),
        dict.fromkeys(["reading_days", "forecast_days"], RETENTION_DAYS),
    )
    resident, stored = [], []
    with (
        open_site(bench.scratch, farm, PATIENT_WALL_CLOCK, store=retention) as site,
        site.process(PRUNE_OFTEN) as daemon,
    ):
        daemon.ready()
        for day in range(days):
            readings = days_of(history, day, day + 1)
            site.publish(_as_lists(site, readings))
            while (found := metrics(daemon.url)).get("forecast_issued_timestamp_seconds") != farm.end_of(
                readings.last_slot
            ):
                time.sleep(0.3)
            resident.append(found["process_resident_memory_bytes"] / 1e6)
            stored.append((site.store / "windstream.db").stat().st_size / 1e6)
    full = bench.size(FULL_DAYS, 0)
    for work, sizes in (("Resident memory", resident), ("Database", stored)):
        first, last = max(sizes[full : full + RETENTION_DAYS]), max(sizes[-RETENTION_DAYS:])
        yield Finding(f"{work}, most in the week to day {days}", last, f"to day {full + 7}", first, "MB", 1.05)


def _as_lists(site: Site, readings: Observations) -> list[tuple[str, list[object]]]:
    """One message a turbine, as a gateway sends a backlog, which spares the benchmark a million messages."""
    lists = defaultdict(list)
    for topic, payload in site.messages(readings):
        lists[topic].append(payload)
    return list(lists.items())
