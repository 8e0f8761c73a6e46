"""Ten times the rows should take `windstream import` ten times the time and about the same memory.

    python benchmarks/importing.py [--rows 200000] [--forms csv,parquet]

Each import is a process of its own, on made-up readings of 20 turbines. Time is CPU time less that of a tiny import,
which is start-up, and memory is the peak resident size. The exit status is 1 if a form misses either target.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import click

TURBINES = [f"WTG{number:02}" for number in range(1, 21)]
FORMS = ("csv", "local", "minutes", "wide", "parquet")
MOST_TIME_RATIO, MOST_MEMORY_RATIO = 13, 1.25


def write_readings(path: Path, form: str, rows: int) -> None:
    import numpy as np
    import pandas as pd

    random = np.random.default_rng(0)
    times = pd.date_range(
        "2015-01-13", periods=rows // len(TURBINES), freq="1min" if form == "minutes" else "10min", tz="UTC"
    )
    stamps = times.strftime("%Y-%m-%dT%H:%M:%SZ") if form != "parquet" else times
    if form == "local":
        stamps = times.tz_convert("Europe/Paris").strftime("%d/%m/%Y %H:%M")
    frame = pd.DataFrame({"time": stamps.repeat(len(TURBINES)), "turbine": TURBINES * len(times)})
    for signal, most in {"power_kw": 2050, "wind_speed": 25, "wind_direction": 360}.items():
        frame[signal] = random.uniform(0, most, len(frame)).round(2)
    if form == "parquet":
        frame.to_parquet(path)
    elif form == "wide":
        frame.pivot(index="time", columns="turbine", values="power_kw").to_csv(path)
    elif form == "local":
        frame[::-1].to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16")
    else:
        frame.to_csv(path, index=False)


def measure(form: str, rows: int) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of one import into a new store."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "config.toml").write_text('[farm]\nturbines = "turbines.csv"\ntimezone = "Europe/Paris"\n')
        (folder / "turbines.csv").write_text("turbine,rated_kw\n" + "".join(f"{name},2050\n" for name in TURBINES))
        # A child's peak starts at its parent's, so the data is made in another process.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(write_readings, folder / "readings", form, rows).result()
        command = [sys.executable, "-m", "windstream", "import", "readings"]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        output = process.stdout.read() if process.stdout else ""
        _, status, usage = os.wait4(process.pid, 0)
        if status or f"{rows:,} readings" not in output:
            raise click.ClickException(f"The import of {form} went wrong:\n{output}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


@click.command(help=__doc__)
@click.option("--rows", default=200_000, type=click.IntRange(10_000, 1_000_000), help="The rows of the smaller file.")
@click.option("--forms", default=",".join(FORMS), show_default=True)
def main(rows: int, forms: str) -> None:
    rows -= rows % len(TURBINES)
    start_up_seconds, _ = measure("csv", 2 * len(TURBINES))
    click.echo(f"| Form | {rows:,} rows | {10 * rows:,} rows | Time ratio | Memory ratio |\n|---|---|---|---|---|")
    is_missed = False
    for form in forms.split(","):
        (small_seconds, small_mb), (large_seconds, large_mb) = measure(form, rows), measure(form, 10 * rows)
        small_seconds, large_seconds = small_seconds - start_up_seconds, large_seconds - start_up_seconds
        time_ratio, memory_ratio = large_seconds / small_seconds, large_mb / small_mb
        is_missed |= time_ratio > MOST_TIME_RATIO or memory_ratio > MOST_MEMORY_RATIO
        click.echo(
            f"| {form} | {small_seconds:.1f} s, {small_mb:.0f} MB | {large_seconds:.1f} s, {large_mb:.0f} MB "
            f"| {time_ratio:.1f} | {memory_ratio:.2f} |"
        )
    sys.exit(is_missed)


if __name__ == "__main__":
    main()
