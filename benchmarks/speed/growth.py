"""Whether the daemon's memory and store stop growing at 134 turbines, over ten times the retention."""

from collections.abc import Iterator

from benchmarks.speed.farms import days_of, load
from benchmarks.speed.findings import Bench, Finding
from benchmarks.speed.sites import PATIENT_WALL_CLOCK, open_site, send_backlog
from tests.support.daemon import metrics

WEEK = 7
A_WEEK_OF_EVERYTHING = {
    "store": {"reading_days": WEEK, "forecast_days": WEEK},
    "forecast": {"training_rows": 30_000, "knn": {"max_age_days": WEEK}},
}
PRUNE_OFTEN = "from windstream.service import upkeep; upkeep.PRUNING_SECONDS = upkeep.FIRST_PRUNING_SECONDS = 0.5"


def run(bench: Bench) -> Iterator[Finding]:
    farm, history = load(bench.data / "sdwpf")
    days, resident, stored = bench.size(11, 2) * WEEK, [], []
    with open_site(bench.scratch, farm, PATIENT_WALL_CLOCK) as site:
        site.configure(**A_WEEK_OF_EVERYTHING)
        with site.process(PRUNE_OFTEN) as daemon:
            daemon.ready()
            for day in range(days):
                send_backlog(site, daemon, days_of(history, day, day + 1))
                resident.append(metrics(daemon.url)["process_resident_memory_bytes"] / 1e6)
                stored.append((site.store / "windstream.db").stat().st_size / 1e6)
    for work, sizes in (("Resident memory", resident), ("Database", stored)):
        second, last = max(sizes[WEEK : 2 * WEEK]), max(sizes[-WEEK:])
        yield Finding(f"{work} in week {days // WEEK}, with a week kept", last, "week 2", second, "MB", 1.05)
