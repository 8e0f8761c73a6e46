"""Months of real readings through Mosquitto into `windstream run`, under random faults. It needs Linux.

    python -m benchmarks.faults FOLDER [--days 91] [--faults 200] [--seed 0]

FOLDER holds scada.csv.gz and turbines.csv. The same messages go to a daemon that is left in peace, and the two stores
are compared. The exit status is 1 if anything is lost, doubled, missed or different.
"""

import os
import signal
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path
from random import Random

import click
import numpy as np

from benchmarks.speed.farms import days_of, load
from tests.support.brokers import Mosquitto, wait_for
from tests.support.daemon import Site, get, is_running, metrics, payloads, turbine_tables
from windstream.store import StoreInUseError, open_store, read_store
from windstream.store.backup import back_up
from windstream.store.snapshots import DamagedSnapshotError

MODELS = {"members": ["linear", "ridge", "trees"], "refit_days": 3, "training_rows": 5000, "trees": {"count": 4}}
"""Small, and refitted often, so that many faults strike a refit."""
FAULTS = {
    "kill": 6,
    "kill_while_starting": 1,
    "kill_in_a_refit": 1,
    "terminate": 1,
    "pause": 1,
    "kill_the_worker": 1,
    "fill_the_disk": 2,
    "spoil_snapshots": 1,
    "restart_the_broker": 2,
    "lose_the_session": 1,
    "silence_the_link": 1,
    "send_rubbish": 1,
    "send_again": 1,
    "back_up_and_intrude": 1,
}
"""The methods of `Trial` that do harm, each with its share of the draws."""


class Trial:
    """Each fault is given the next messages, and strikes while they are on their way."""

    def __init__(self, site: Site, random: Random) -> None:
        self.site, self.random, self.sent = site, random, []
        self.counted_twice = self.workers_left = 0
        self.may_rebuild = True
        self._rows_at_start, self.daemon = 0, site.process().ready()

    def kill(self, messages):
        self.send(messages)
        self._linger(0.3)
        self._end(signal.SIGKILL)
        self._start()

    def kill_while_starting(self, messages):
        self._end(signal.SIGKILL)
        self.send(messages)
        self._start(ready=False)
        self._linger(3)
        self._end(signal.SIGKILL)
        self._start()

    def kill_in_a_refit(self, messages):
        self.send(messages)
        self._await_worker()
        self._end(signal.SIGKILL)
        self._start()

    def terminate(self, messages):
        self.send(messages)
        assert self._end(signal.SIGTERM) == 0, self.daemon.log
        self._start()

    def pause(self, messages):
        self._freeze(self.daemon.popen, lambda: self.send(messages))

    def kill_the_worker(self, messages):
        self.settle()  # A refit that is killed twice counts as failed, and the forecasts then rightly differ.
        self.send(messages)
        for worker in self._await_worker():
            with suppress(ProcessLookupError):
                os.kill(worker, signal.SIGKILL)

    def fill_the_disk(self, messages):
        self.daemon.limit_files(0)
        self.send(messages)
        self.daemon.wait_for(lambda: get(self.daemon.url, "/healthz")[0] == 503)
        self._linger(1)
        self.daemon.limit_files()

    def spoil_snapshots(self, messages):
        """All of them, or once readings have come late only the newest: a rebuild cannot know which were late."""
        self._end(signal.SIGKILL)
        with read_store(self.site.store) as store:
            intact = [snapshot for snapshot in store.snapshots.newest_first() if _is_intact(snapshot)]
        for snapshot in intact if self.may_rebuild else intact[:-1]:
            snapshot.path.write_bytes(snapshot.path.read_bytes()[:-100])
        self.send(messages)
        self._start()
        self.settle()

    def restart_the_broker(self, messages):
        self.send(messages)
        self.site.broker.stop()
        self._linger(1)
        self.site.broker.start()

    def lose_the_session(self, messages):
        """What a broker forgets was never acknowledged by the daemon, so this waits until it holds nothing."""
        self.settle()
        connections = metrics(self.daemon.url)["broker_connections_total"]
        self.site.broker.stop()
        for path in self.site.folder.parent.glob("mosquitto-*.db"):
            path.unlink()
        self.site.broker.start()
        self.daemon.wait_for(lambda: metrics(self.daemon.url)["broker_connections_total"] > connections)
        self.daemon.ready()
        self.send(messages)

    def silence_the_link(self, messages):
        self.send(messages)
        self._freeze(self.site.broker.process, lambda: wait_for(lambda: get(self.daemon.url, "/readyz")[0] == 503))

    def send_rubbish(self, messages):
        topic = messages[0][0]
        self.site.publish([(topic, b"{" + self.random.randbytes(size)) for size in range(0, 5000, 50)])
        self.send(messages)

    def send_again(self, messages):
        self.site.publish(self.sent[-600:])
        self.send(messages)

    def back_up_and_intrude(self, messages):
        self.send(messages)
        with tempfile.TemporaryDirectory() as copy:
            back_up(self.site.store, Path(copy))
        with suppress(StoreInUseError), open_store(self.site.store):
            raise AssertionError("a second writer was let in")

    def send(self, messages):
        self.site.publish(messages)
        self.sent += messages

    def settle(self):
        """Wait until all that was sent is stored and played, and see that the process counted each reading once."""
        with suppress(AssertionError):  # What never comes is reported as lost.
            wait_for(lambda: self._rows() >= len(self.sent), 120)
        self.daemon.ready().wait_for(self._is_idle, 600)
        self.counted_twice += max(metrics(self.daemon.url)["readings_total"] - self._rows() + self._rows_at_start, 0)

    def _is_idle(self):
        found = metrics(self.daemon.url)
        return not found["pending_slots"] and not found["rebuilding"] and found["store_writable"]

    def _rows(self):
        with read_store(self.site.store) as store:
            return store.database.value("SELECT count(*) FROM readings")

    def _start(self, ready=True):
        self._rows_at_start, self.daemon = self._rows(), self.site.process()
        if ready:
            self.daemon.ready()

    def _end(self, number):
        workers, status = self.daemon.workers(), self.daemon.end(number)
        with suppress(AssertionError):
            wait_for(lambda: not any(map(is_running, workers)), 10)
        self.workers_left += sum(map(is_running, workers))
        return status

    def _await_worker(self):
        with suppress(AssertionError):
            wait_for(self.daemon.workers, 2)
        self._linger(1)
        return self.daemon.workers()

    def _freeze(self, process, meanwhile):
        process.send_signal(signal.SIGSTOP)
        try:
            meanwhile()
            self._linger(2)
        finally:
            process.send_signal(signal.SIGCONT)

    def _linger(self, seconds):
        time.sleep(self.random.uniform(0, seconds))


def _is_intact(snapshot):
    with suppress(DamagedSnapshotError):
        return bool(snapshot.load())
    return False


def _disordered(messages, random):
    """In the second half, one message in fifty is held back for up to 500 others."""
    half = len(messages) // 2
    delays = [random.uniform(0, 500) * (half < at and random.random() < 0.02) for at in range(len(messages))]
    return [messages[at] for at in sorted(range(len(messages)), key=lambda at: at + delays[at])]


def _run(folder, farm, history, faults, seed):
    folder.mkdir()
    with Mosquitto(folder, persistence=True, settings="max_queued_messages 0") as broker:
        sections = {"farm": {"turbines": turbine_tables(farm)}, "mqtt": {"keepalive_seconds": 2}}
        site = Site(folder / "site", broker, forecast=MODELS, store={"forecast_days": 3650}, **sections)
        messages = _disordered(site.messages(history), Random(seed))
        trial, size = Trial(site, Random(seed)), len(messages) // (len(faults) + 1)
        with site.listener() as listener:
            try:
                for number, fault in enumerate(faults):
                    trial.may_rebuild = (number + 1) * size < len(messages) // 2
                    click.echo(f"{number + 1} {fault}", err=True)
                    getattr(trial, fault)(messages[number * size : (number + 1) * size])
                trial.send(messages[len(trial.sent) :])
                trial.settle()
            finally:
                trial.daemon.end(signal.SIGKILL)
    return trial, payloads(listener)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--days", default=91)
@click.option("--faults", "count", default=200)
@click.option("--seed", default=0)
def main(folder: Path, days: int, count: int, seed: int) -> None:
    farm, history = load(folder)
    history, faults = days_of(history, 0, days), Random(seed).choices(list(FAULTS), list(FAULTS.values()), k=count)
    with tempfile.TemporaryDirectory() as scratch:
        trial, heard = _run(Path(scratch, "faulty"), farm, history, faults, seed)
        peaceful, _ = _run(Path(scratch, "peaceful"), farm, history, [], seed)
        stored, issued, expected = trial.site.stored_power(), trial.site.issued(), peaceful.site.issued()

    power_kw = history.signal("power_kw")
    found_kw = [
        stored.get((history.first_slot + row, farm.series[at]), -np.inf) for row, at in np.ndindex(power_kw.shape)
    ]
    versions = defaultdict(set)
    for message in heard:
        versions[message["issued"]].add(round(message["power_kw"]))
    differences_kw = [np.abs(issued[slot] - expected[slot]).max() for slot in issued.keys() & expected.keys()]
    harms = {
        "Readings lost or altered": np.sum(~np.isclose(found_kw, power_kw.ravel(), equal_nan=True)),
        "Readings doubled, in the store or in the count": max(len(stored) - power_kw.size, 0) + trial.counted_twice,
        "Ticks missed": len(expected.keys() - issued.keys()),
        "Ticks published in two versions": sum(max(kw) - min(kw) > 1 for kw in versions.values()),
        "Ticks over 0.5 kW from those of the run with no fault": sum(kw > 0.5 for kw in differences_kw),
        "Workers left behind": trial.workers_left,
    }
    click.echo(f"{power_kw.size:,} readings, {len(expected):,} ticks, {count} faults: {dict(Counter(faults))}\n")
    click.echo("| Harm | Count |\n|---|---|")
    for harm, cases in harms.items():
        click.echo(f"| {harm} | {cases:,.0f} |")
    click.echo(f"\nThe largest difference is {max(differences_kw):.3f} kW.")
    sys.exit(int(any(harms.values())))


if __name__ == "__main__":
    main()
