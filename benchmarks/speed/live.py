"""A trained daemon, fed slot by slot as a gateway would, before and during a refit."""

import json
import socket
import time
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import psutil
from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.speed.farms import days_of
from benchmarks.speed.sites import (
    PATIENT_WALL_CLOCK,
    cpu_seconds,
    open_site,
    peak_megabytes,
    send_backlog,
    settle,
    train,
)
from tests.support.brokers import HOST
from tests.support.daemon import Process, Site, get, metrics
from windstream.domain import Farm, Observations, iso_time

SKIP_SLOTS = 18
REFIT_DAYS = 2
"""Once the daemon is trained, so that the next refit need not be played to for weeks."""


@dataclass
class Session:
    tick_seconds: list[float] = field(default_factory=list)
    refit_tick_seconds: list[float] = field(default_factory=list)
    refit_cpu_seconds: float = 0
    daemon_megabytes: float = 0
    worker_megabytes: float = 0
    knn_instances: int = 0


def run_session(folder: Path, farm: Farm, history: Observations, trained_days: float, ticks: int) -> Session:
    """Time some ticks, skip to the next refit, time as many again while it runs, and wait for its end."""
    session, past = Session(), days_of(history, 0, trained_days)
    slots = (history.between(slot, slot) for slot in range(past.last_slot + 1, history.last_slot))
    with open_site(folder, farm, PATIENT_WALL_CLOCK) as site:
        train(site, past)
        site.configure(forecast={"refit_days": REFIT_DAYS})
        with site.process() as daemon:
            gateway, process = _Gateway(site, daemon.ready()), psutil.Process(daemon.popen.pid)
            gateway.tick(next(slots))  # The first loads the compiled code.
            while not _is_refitting(daemon):
                if len(session.tick_seconds) < ticks:
                    session.tick_seconds.append(gateway.tick(next(slots)))
                else:
                    first, *_, last = islice(slots, SKIP_SLOTS)
                    send_backlog(site, daemon, history.between(first.first_slot, last.last_slot))
            while _is_refitting(daemon):
                if len(session.refit_tick_seconds) < ticks:
                    session.refit_tick_seconds.append(gateway.tick(next(slots)))
                else:
                    time.sleep(0.5)
            settle(daemon)
            found, [worker] = metrics(daemon.url), process.children()
            assert not found["refits_total", "failed"], daemon.log
            session.knn_instances, session.refit_cpu_seconds = int(found["knn_instances"]), cpu_seconds(worker)
            session.daemon_megabytes, session.worker_megabytes = peak_megabytes(process), peak_megabytes(worker)
            session.tick_seconds += map(gateway.tick, islice(slots, ticks - len(session.tick_seconds)))
    return session


def _is_refitting(daemon: Process) -> bool:
    settle(daemon)
    return "\nwindstream_refit_pending 1" in get(daemon.url, "/metrics")[1]


class _Gateway:
    def __init__(self, site: Site, daemon: Process) -> None:
        self._site, self._daemon, self._latest = site, daemon, b""
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _client, _data, message: setattr(self, "_latest", message.payload)
        self._client.connect(HOST, site.broker.port, keepalive=3600)
        self._client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.subscribe(site.topic("forecast", "farm"))

    def tick(self, readings: Observations) -> float:
        """The seconds from sending a slot's last reading to hearing the farm's forecast, which is published last.

        That is the daemon's whole part, with both commits, and the broker's both ways as well.
        """
        *others, (topic, last) = self._site.messages(readings)
        for sent in [self._client.publish(topic, json.dumps(payload), qos=1) for topic, payload in others]:
            while not sent.is_published():
                self._client.loop()
        settle(self._daemon)
        issued = f'"issued":"{iso_time(self._site.farm.end_of(readings.last_slot))}"'.encode()
        start = time.perf_counter()
        self._client.publish(topic, json.dumps(last), qos=1)
        while issued not in self._latest:
            self._client.loop()
            assert time.perf_counter() - start < 120, self._daemon.log
        return time.perf_counter() - start
