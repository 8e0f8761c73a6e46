"""Durable intake through Mosquitto at QoS 1, against a bare paho subscriber; and the cost of samples at 1 Hz."""

import json
import re
import signal
import subprocess
import sys
import time
from collections.abc import Iterator

import psutil

from benchmarks.speed.farms import days_of, first_days, load
from benchmarks.speed.findings import Bench, Finding
from benchmarks.speed.sites import cpu_seconds, open_site, settle
from tests.support.daemon import Site, metrics
from windstream.domain import Observations, iso_time

Messages = list[tuple[str, dict[str, object]]]

BARE_SUBSCRIBER = """
import time
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTv5, MQTTv311
client, left = Client(CallbackAPIVersion.VERSION2, protocol={protocol}), {count}
def on_message(*_):
    global left
    left -= 1
    if not left:
        print(time.monotonic(), flush=True)
        client.disconnect()
client.on_message, client.on_subscribe = on_message, lambda *_: print(flush=True)
client.connect("127.0.0.1", {port}, keepalive=3600)
client.subscribe("#", qos=1)
client.loop_forever()
"""
NOTE_LAST_ACKNOWLEDGEMENT = """
import sys, time
from windstream.service.mqtt import MqttClient
acknowledge, left = MqttClient.acknowledge, {count}
def counted(mqtt, messages):
    global left
    acknowledge(mqtt, messages)
    left -= len(messages)
    if messages and not left:
        print("drained at", time.monotonic(), file=sys.stderr)
MqttClient.acknowledge = counted
"""


def run(bench: Bench) -> Iterator[Finding]:
    farm, history = load(first_days(bench.data / "sdwpf", 2, bench.scratch))
    patient = {"keepalive_seconds": 3600}
    with open_site(bench.scratch / "averages", farm, {"clock": "data"}, mqtt=patient) as site:
        messages = site.messages(days_of(history, 0, 0.3 if bench.quick else 1.9))
        bare, bare_5 = (_bare_rate(site, messages, protocol) for protocol in ("MQTTv311", "MQTTv5"))
        ours = _daemon_rate(site, messages)
        yield Finding("Intake of averages, with every tick computed", ours, "bare paho", bare, "/s", at_least=0.4)
        yield Finding("Bare paho with MQTT 5, which the daemon speaks", bare_5, "with its default, 3.1.1", bare, "/s")
    with open_site(bench.scratch / "samples", farm, {"clock": "wall", "readings": "samples"}, mqtt=patient) as site:
        seconds = len(messages) // len(farm.turbines)
        ours = _daemon_rate(site, _samples(site, history, time.time() - seconds, seconds))
        yield Finding("Intake of samples", ours, "bare paho", bare, "/s", at_least=0.4)
        share = _steady_share(site, history, bench.size(20, 5))
        yield Finding("134 turbines at 1 Hz, evenly spread", share * 100, "a core", 100, "%", 0.1)


def _samples(site: Site, history: Observations, start: float, seconds: int) -> Messages:
    """Real readings, dated a second apart."""
    messages = site.messages(history.between(history.first_slot, history.first_slot + seconds - 1))
    return [
        (topic, payload | {"time": iso_time(start + place // len(site.farm.turbines))})
        for place, (topic, payload) in enumerate(messages)
    ]


def _queue_up(site: Site, subscriber: subprocess.Popen[str], messages: Messages) -> float:
    """Fill the broker while a subscriber is held, so that the publisher takes no part. Gives the time of release."""
    subscriber.send_signal(signal.SIGSTOP)
    try:
        site.publish(messages)
        return time.monotonic()
    finally:
        subscriber.send_signal(signal.SIGCONT)


def _bare_rate(site: Site, messages: Messages, protocol: str) -> float:
    code = BARE_SUBSCRIBER.format(count=len(messages), port=site.broker.port, protocol=protocol)
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as subscriber:
        subscriber.stdout.readline()
        start = _queue_up(site, subscriber, messages)
        return len(messages) / (float(subscriber.stdout.readline()) - start)


def _daemon_rate(site: Site, messages: Messages) -> float:
    with site.process(NOTE_LAST_ACKNOWLEDGEMENT.format(count=len(messages))) as daemon:
        settle(daemon.ready())
        start = _queue_up(site, daemon.popen, messages)
        end = float(daemon.wait_for(lambda: re.search(r"drained at (\S+)\n", daemon.log))[1])
        stored = metrics(daemon.url)["readings_total"]
        assert stored > 0.99 * len(messages), f"only {stored} of {len(messages)} were stored"
        daemon.end()
        return len(messages) / (end - start)


def _steady_share(site: Site, history: Observations, seconds: int) -> float:
    """The share of a core. Each message comes alone, so none shares its commit with another."""

    def in_time(messages: Messages) -> Iterator[tuple[str, str]]:
        for place, (topic, payload) in enumerate(messages):
            time.sleep(max(0, start + place / len(site.farm.turbines) - time.time()))
            yield topic, json.dumps(payload)

    with site.process() as daemon:
        settle(daemon.ready())
        process, start = psutil.Process(daemon.popen.pid), time.time()
        before = cpu_seconds(process)
        site.publish(in_time(_samples(site, history, start, seconds)))
        return (cpu_seconds(process) - before) / (time.time() - start)
