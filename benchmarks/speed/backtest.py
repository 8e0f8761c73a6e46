"""A default backtest against the yardstick's peers, each as its user would run it: from the file to a file."""

import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.speed.findings import Bench, Finding, seconds_of
from windstream import sample

PEERS = Path(__file__).parents[1] / "yardstick" / "peers.py"


def run(bench: Bench) -> Iterator[Finding]:
    """The product has the machine to itself. The peers follow, the slowest first, so that they end together."""
    folders = [sample.READINGS.parent] if bench.quick else [bench.data / name for name in bench.sets]
    peers = ("expert", "mlforecast", "river") if bench.peer_forecasts else ("expert", "mlforecast")
    kept = bench.peer_forecasts or bench.scratch
    kept.mkdir(parents=True, exist_ok=True)
    ours = {folder: backtest_seconds(folder) for folder in folders}
    with ThreadPoolExecutor(bench.peers_at_once) as threads:
        runs = product(peers, sorted(folders, key=ours.__getitem__, reverse=True))
        theirs = {(peer, folder): threads.submit(_peer_seconds, peer, folder, kept) for peer, folder in runs}
        for folder, peer in product(folders, peers):
            at_most = None if peer != "expert" else 0.5 if folder.name == "sdwpf" else 0.35
            yield Finding(f"Backtest of {folder.name}", ours[folder], peer, theirs[peer, folder].result(), "s", at_most)


def _peer_seconds(peer: str, folder: Path, kept: Path) -> float:
    draft = kept / f"{peer}-{folder.name}.part"
    seconds = _seconds_to_run(PEERS, peer, folder, draft)
    draft.replace(draft.with_suffix(".csv"))
    return seconds


@cache
def backtest_seconds(folder: Path) -> float:
    with TemporaryDirectory() as scratch:
        files = folder / "scada.csv.gz", "--turbines", folder / "turbines.csv", "--output", "ours.csv"
        return _seconds_to_run("-m", "windstream", "backtest", *files, folder=scratch)  # away from any config.toml


def _seconds_to_run(*arguments: str | Path, folder: str | None = None) -> float:
    return seconds_of(
        lambda: subprocess.run([sys.executable, *arguments], check=True, cwd=folder, stdout=subprocess.DEVNULL)
    )
