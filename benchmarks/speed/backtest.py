"""A default backtest against the yardstick's peers, each as its user would run it: from the file to a file."""

import subprocess
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed.findings import Bench, Finding, seconds_of
from windstream import sample

PEERS = Path(__file__).parents[1] / "yardstick" / "peers.py"


def run(bench: Bench) -> Iterator[Finding]:
    farms = [bench.data / name for name in bench.sets]
    for folder in [sample.READINGS.parent] if bench.quick else farms:
        ours = backtest_seconds(folder)
        for peer, at_most in (("expert", 0.5 if folder.name == "sdwpf" else 0.35), ("mlforecast", None)):
            theirs = _seconds_to_run(PEERS, peer, folder, bench.scratch / "peer.csv")
            yield Finding(f"Backtest of {folder.name}", ours, peer, theirs, "s", at_most)


@cache
def backtest_seconds(folder: Path) -> float:
    with TemporaryDirectory() as scratch:
        files = folder / "scada.csv.gz", "--turbines", folder / "turbines.csv", "--output", "ours.csv"
        return _seconds_to_run("-m", "windstream", "backtest", *files, folder=scratch)  # away from any config.toml


def _seconds_to_run(*arguments: str | Path, folder: str | None = None) -> float:
    return seconds_of(
        lambda: subprocess.run([sys.executable, *arguments], check=True, cwd=folder, stdout=subprocess.DEVNULL)
    )
