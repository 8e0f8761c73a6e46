"""The daemon at 1,340 turbines against itself at 134."""

from collections.abc import Iterator
from statistics import median

from benchmarks.speed.farms import first_days, load, multiplied
from benchmarks.speed.findings import Bench, Finding
from benchmarks.speed.live import run_session

TRAINED_DAYS = 3.5
"""Early on, the small farm's stores are not yet full and the large one's are, so the ratios are at their worst."""


def run(bench: Bench) -> Iterator[Finding]:
    farm, history = load(first_days(bench.data / "sdwpf", 10, bench.scratch))
    copies = bench.size(10, 2)
    small, large = (
        run_session(bench.scratch / str(count), *multiplied(farm, history, count), TRAINED_DAYS, 20)
        for count in (1, copies)
    )
    for work, unit, at_most, figure in (
        ("Median tick", "ms", 5.9, lambda session: median(session.tick_seconds) * 1e3),
        ("Refit, CPU time", "s", 12, lambda session: session.refit_cpu_seconds),
        ("Peak memory with the worker", "MB", 1.8, lambda session: session.daemon_megabytes + session.worker_megabytes),
    ):
        yield Finding(f"{work}, {134 * copies:,} turbines", figure(large), "134 turbines", figure(small), unit, at_most)
