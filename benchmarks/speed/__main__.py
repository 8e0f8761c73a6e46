"""Measure speed and memory, and print a Markdown table. It needs Linux, Mosquitto and a quiet machine.

    python -m benchmarks.speed DATA_DIR [ROW...] [--set NAME]... [--peers-at-once N] [--peer-forecasts DIR] [--quick]

DATA_DIR holds kelmarsh/, la-haute-borne/ and sdwpf/. The exit status is 1 if a target is missed or a row fails.
"""

import compileall
import os
import platform
import sys
import tempfile
import time
import traceback
from importlib import import_module
from pathlib import Path
from typing import Any

import click
from threadpoolctl import threadpool_limits

import windstream
from benchmarks.speed.findings import Bench, Finding

ROWS = ("knn", "intake", "tick", "scale", "rest", "restart", "growth", "cluster", "backtest")
SETS = ("kelmarsh", "la-haute-borne", "sdwpf")
CORES = len(os.sched_getaffinity(0))


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path))
@click.argument("rows", nargs=-1, type=click.Choice(ROWS))
@click.option("--set", "sets", multiple=True, default=SETS, type=click.Choice(SETS), help="Backtest only these.")
@click.option(
    "--peers-at-once",
    default=1,
    type=click.IntRange(1, CORES),
    help="Run so many peers' backtests side by side, each on a core. That slows them if the cores share hardware.",
)
@click.option(
    "--peer-forecasts",
    type=click.Path(file_okay=False, resolve_path=True, path_type=Path),
    help="Run river too, and keep the peers' forecasts here for `accuracy.py --peer-forecasts`.",
)
@click.option("--quick", is_flag=True, help="Small sizes, only to see that the benchmarks work.")
def main(data: Path, rows: tuple[str, ...], **options: Any) -> None:
    compileall.compile_dir(Path(windstream.__file__).parent, quiet=1)  # as an install does
    machine = f"{CORES} cores ({platform.machine()}), load {os.getloadavg()[0]:.1f} at the start"
    click.echo(f"Python {platform.python_version()}, {machine}\n\n{Finding.HEADER}")
    is_missed = False
    for row in rows or ROWS:
        start = time.monotonic()
        try:
            with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
                for finding in import_module(f"benchmarks.speed.{row}").run(Bench(data, Path(scratch), **options)):
                    click.echo(finding)
                    is_missed |= finding.is_missed
        except Exception:
            click.echo(f"{row} has failed:\n{traceback.format_exc()}", err=True)
            is_missed = True
        click.echo(f"{row} took {time.monotonic() - start:.0f} s", err=True)
    sys.exit(int(is_missed))


if __name__ == "__main__":
    main()
