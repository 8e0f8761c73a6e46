"""A farm's site for tests: a configuration, a store and a broker, and the daemon in this process or in its own."""

import json
import os
import re
import resource
import signal
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from tests.support.brokers import Listener, publish, wait_for
from tests.support.forks import Fork, fresh
from tests.support.sample import sample_farm
from windstream.config import load_config
from windstream.domain import SIGNALS, ReadingTable, iso_time
from windstream.forecast.engine import Engine
from windstream.ingest.turbines import load_farm
from windstream.service.daemon import start_daemon
from windstream.store import read_store, share_store

CHEAP = {"members": ["ridge"]}
REFITTED = {"members": ["ridge", "trees"], "trees": {"count": 2, "rows": 500}}
MARKET = {"forecast": {"quantiles": [0.025, 0.75]}, "market": {"period_minutes": 15, "imbalance_price": 20}}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Clock:
    """A time of day that moves only when it is set."""

    def __init__(self, now):
        self.now = now

    def __call__(self):
        return self.now


class Site:
    """Keyword arguments are sections of the configuration. The farm is the bundled sample's, on the data clock."""

    def __init__(self, folder, broker, **sections):
        self.folder, self.broker, self.path = folder, broker, folder / "config.toml"
        folder.mkdir(exist_ok=True)
        self._sections = {
            "farm": {"name": "test", "clock": "data", "turbines": turbine_tables(sample_farm())},
            "mqtt": {"url": broker.url, "client_id": f"windstream-{folder.name}"},
            "http": {"listen": "127.0.0.1:0"},
            "forecast": CHEAP,
        }
        self.configure(**sections)

    def configure(self, **sections):
        for name, keys in sections.items():
            self._sections[name] = keys if isinstance(keys, list) else self._sections.get(name, {}) | keys
        self.path.write_text("".join(f"{name} = {_toml(keys)}\n" for name, keys in self._sections.items()))
        self.config = load_config(self.path)
        self.farm, self.store = load_farm(self.config.farm), self.config.store.path

    @contextmanager
    def daemon(self, clock=time.time, ready=True):
        with start_daemon(self.config, clock) as daemon:
            wait_for(lambda: not ready or daemon.status().mqtt.subscribed)
            yield daemon

    def process(self, prelude=""):
        return Process(self.path, prelude)

    def fork(self, prelude=""):
        return Process(self.path, prelude, Fork)

    def topic(self, *levels):
        return "/".join(("windstream", self.farm.name, *levels))

    def listener(self, series="farm"):
        return Listener(self.broker.port, self.topic("forecast", series))

    def message(self, turbine, slot, power_kw=500.0, **signals):
        payload = {"time": iso_time(self.farm.start_of(slot)), "power_kw": power_kw, **signals}
        return self.topic("telemetry", turbine), payload

    def messages(self, observations, turbines=None):
        """A message for each slot and turbine, in order of time. What is missing is `null`."""
        return [
            self.message(turbine, slot, **{name: None if np.isnan(value) else value for name, value in signals})
            for slot, rows in enumerate(observations.values.tolist(), observations.first_slot)
            for turbine, row in zip(self.farm.series[:-1], rows, strict=True)
            if turbines is None or turbine in turbines
            for signals in [zip(SIGNALS[:3], row, strict=False)]
        ]

    def publish(self, messages, **options):
        publish(self.broker.port, messages, **options)

    def send(self, observations, turbines=None):
        self.publish(self.messages(observations, turbines))

    def play(self, daemon, observations):
        """Send whole slots, and wait for the tick of the last."""
        self.send(observations)
        return ticked(daemon, observations.last_slot)

    def import_history(self, observations):
        with share_store(self.store) as store:
            return store.import_history(self.farm, [as_table(observations)])

    def stored_power(self):
        """Each stored power, by slot and turbine id."""
        names = list(self.farm.index)
        with read_store(self.store) as store:
            return {
                (int(slot), names[turbine]): float(values[0])
                for table in store.readings.tables(self.farm)
                for slot, turbine, values in zip(table.slot, table.turbine, table.values, strict=True)
            }

    def issued(self):
        """The stored ticks, as `numbers_by_slot` gives them."""
        with read_store(self.store) as store:
            return numbers_by_slot(forecasts for _, forecasts in store.forecasts.blocks())

    def backtest(self, *pages):
        engine = Engine(self.farm, self.config.forecast)
        return numbers_by_slot(forecasts for page in pages for forecasts in engine.predict(page))


class Process:
    """`windstream run`. `prelude` is Python that runs in it first, to plant a fault."""

    def __init__(self, path, prelude="", start=fresh):
        code = f"{prelude}\nfrom windstream.cli import main\nmain()"
        self._log, to_log = os.pipe()
        with os.fdopen(to_log, "w") as stderr:
            self.popen = start(code, "run", "--config", path, stderr=stderr)
        self.lines = []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def log(self):
        return "".join(self.lines)

    @property
    def url(self):
        return self.wait_for(lambda: re.search(r"status page is at (http://[\d.:]+)", self.log))[1]

    def wait_for(self, condition, timeout=120):
        def holds():
            has_ended, value = self.popen.poll() is not None, condition()
            assert value or not has_ended, self.log
            return value

        return wait_for(holds, timeout)

    def ready(self):
        self.wait_for(lambda: get(self.url, "/readyz")[0] == 200)
        return self

    def ticked(self, issued):
        self.wait_for(lambda: metrics(self.url).get("forecast_issued_timestamp_seconds", 0) >= issued)

    def workers(self):
        tasks = Path(f"/proc/{self.popen.pid}/task").glob("*")
        return [int(child) for task in tasks for child in _read_proc(task / "children").split()]

    def limit_files(self, size_bytes=resource.RLIM_INFINITY):
        """At 0 every write to a file fails, as on a full disk."""
        resource.prlimit(self.popen.pid, resource.RLIMIT_FSIZE, (size_bytes, resource.RLIM_INFINITY))

    def end(self, number=signal.SIGTERM):
        """Send a signal, and give the exit status."""
        self.popen.send_signal(number)
        return self.exit_status()

    def exit_status(self):
        status = self.popen.wait(120)
        self._reader.join(30)
        return status

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.end(signal.SIGKILL)

    def _read(self):
        with os.fdopen(self._log) as lines:
            for line in lines:
                self.lines.append(line)


def is_running(pid):
    return _read_proc(Path(f"/proc/{pid}/stat")).rpartition(") ")[2][:1] not in ("", "Z")


def _read_proc(path):
    try:
        return path.read_text()
    except OSError:
        return ""


def turbine_tables(farm):
    return [
        {"turbine": turbine.id, "rated_kw": turbine.rated_kw}
        | dict(zip("xy", map(float, turbine.position or ()), strict=False))
        for turbine in farm.turbines
    ]


def as_table(observations):
    slots, turbines, signals = observations.values.shape
    slot, turbine = np.divmod(np.arange(slots * turbines), turbines)
    return ReadingTable(slot + observations.first_slot, turbine, observations.values.reshape(-1, signals).astype(float))


def numbers_by_slot(blocks):
    """Each tick's mean and quantiles by the slot that it closed, as (series, leads then periods, 1 + levels)."""
    ticks = {}
    for block in blocks:
        numbers = np.concatenate([block.power_kw[..., None], block.quantiles_kw], axis=-1)
        if (periods := block.periods) is not None:
            energies = np.concatenate([periods["energy_kwh"][..., None], periods["quantiles_kwh"]], axis=-1)
            numbers = np.concatenate([numbers, energies.swapaxes(1, 2)], axis=2)
        ticks |= enumerate(numbers, block.first_slot)
    return ticks


def assert_same_ticks(found, expected, tolerance_kw=0.5):
    assert expected
    assert sorted(found) == sorted(expected)
    assert max(np.abs(found[slot] - expected[slot]).max() for slot in expected) <= tolerance_kw


def ticked(daemon, slot):
    """Wait until the tick of a slot is issued and scored, and give the status then."""

    def reached():
        status = daemon.status()
        assert not status.stall
        return status.ticks.latest and status.ticks.latest.last_slot == slot and not status.mqtt.unsent and status

    return wait_for(reached, 180)


def heard(listener, farm, slot):
    """Wait for the message of a slot's tick, and give it."""
    issued = iso_time(farm.end_of(slot))
    return wait_for(lambda: next((each for each in payloads(listener) if each["issued"] == issued), None), 120)


def payloads(listener):
    return [json.loads(message.payload) for message in list(listener.messages) if message.payload]


def get(url, path, method="GET"):
    """The status and the text of an answer."""
    try:
        with _DIRECT.open(urllib.request.Request(url + path, method=method), timeout=60) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


def metrics(url):
    """Values by name without the prefix, or by that name followed by the labels' values in their names' order."""
    values = {}
    for family in text_string_to_metric_families(get(url, "/metrics")[1]):
        for sample in family.samples:
            name, labels = sample.name.removeprefix("windstream_"), sorted(sample.labels.items())
            values[(name, *(value for _, value in labels)) if labels else name] = sample.value
    return values


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(part)}" for key, part in value.items() if part is not None) + "}"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)
