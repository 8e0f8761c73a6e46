import json
import signal
from contextlib import contextmanager

import pytest
from paho.mqtt.client import MQTTv5
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.publish import multiple

from tests.support.brokers import Embedded, Listener, Mosquitto, publish, wait_for
from tests.support.payloads import TELEMETRY, farm_of
from windstream.config.mqtt import MqttSettings
from windstream.ingest.payloads.topics import Topics
from windstream.service.mqtt import Link, queues
from windstream.service.mqtt import link as link_module

STATUS, FORECAST = "windstream/farm/status", "windstream/farm/forecast/"


@pytest.fixture(autouse=True)
def _quick_retries(monkeypatch):
    monkeypatch.setattr(link_module, "FIRST_RETRY_SECONDS", 0.02)
    monkeypatch.setattr(link_module, "LONGEST_RETRY_SECONDS", 0.2)


@pytest.fixture(params=["embedded", "mosquitto 3.1.1", "mosquitto 5"])
def broker(request, tmp_path):
    with Embedded() if request.param == "embedded" else Mosquitto(tmp_path) as running:
        running.protocol = request.param.partition(" ")[2] or "auto"
        yield running


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path) as running:
        yield running


@contextmanager
def linked(broker, farm=None, wait=True, **settings):
    farm = farm or farm_of()
    keys = {"url": broker.url, "protocol": getattr(broker, "protocol", "auto")} | settings
    link = Link(MqttSettings(**keys), farm, Topics(farm).inputs)
    link.start()
    try:
        wait_for(lambda: link.state.subscribed or not wait)
        yield link
    finally:
        link.stop()


def take(link, count, acknowledge=False):
    messages = []
    while len(messages) < count:
        batch = link.receive(60, most=count - len(messages))
        assert batch
        link.acknowledge(batch if acknowledge else [])
        messages += batch
    return messages


def payloads(messages):
    return [message.payload.decode() for message in messages]


def test_what_was_not_acknowledged_comes_again_with_what_was_sent_meanwhile(broker):
    with linked(broker) as link:
        publish(broker.port, [(TELEMETRY, "stored"), (TELEMETRY, "in hand")])
        link.acknowledge(take(link, 2)[:1])
    publish(broker.port, [(TELEMETRY, "meanwhile")])
    with linked(broker) as link:
        assert payloads(take(link, 2)) == ["in hand", "meanwhile"]


def test_it_waits_for_an_absent_broker_and_subscribes_again_to_one_that_forgot_it(broker):
    broker.stop()
    with linked(broker, wait=False) as link:
        assert "cannot be reached" in wait_for(lambda: link.state.problem)
        for number in range(100):
            link.publish_forecast("T1", b"%d" % number)
        assert (link.state.unsent, link.state.skipped, link.state.alive) == (1, 99, True)
        for connections in (1, 2):
            broker.restart()
            wait_for(lambda: link.state.connections >= connections and link.state.subscribed)  # noqa: B023
            publish(broker.port, [(TELEMETRY, "heard")])
            assert payloads(take(link, 1, acknowledge=True)) == ["heard"]
            with Listener(broker.port, FORECAST + "#") as listener:
                assert payloads(wait_for(lambda: listener.messages)) == ["99"]
        assert link.state.problem is None


def test_an_acknowledgement_of_an_old_connection_cannot_release_a_new_message(mosquitto):
    with linked(mosquitto) as link:
        publish(mosquitto.port, [(TELEMETRY, "old")])
        old = take(link, 1)
        mosquitto.restart()
        wait_for(lambda: link.state.connections == 2 and link.state.subscribed)
        publish(mosquitto.port, [(TELEMETRY, "new")])
        assert take(link, 1)[0].receipt[1] == old[0].receipt[1]
        link.acknowledge(old)
    with linked(mosquitto) as link:
        assert payloads(take(link, 1)) == ["new"]


def test_stopping_sends_the_last_forecasts_and_then_says_offline(broker):
    farm = farm_of(*map(str, range(134)))
    with Listener(broker.port, "windstream/#") as listener:
        with linked(broker, farm) as link:
            for series in farm.series:
                link.publish_forecast(series, b"{}")
        wait_for(lambda: b"offline" in listener.latest.get(STATUS, b""))
    assert [message.topic for message in listener.messages] == [STATUS, *(FORECAST + s for s in farm.series), STATUS]
    assert json.loads(listener.messages[0].payload) == {"state": "online"}


def test_the_will_says_offline_when_the_thread_dies_and_the_state_shows_it(broker, monkeypatch):
    deaths = []
    monkeypatch.setattr("threading.excepthook", deaths.append)
    with Listener(broker.port, STATUS) as listener, linked(broker) as link:
        link.send("no/#/topic", b"")
        wait_for(lambda: not link.state.alive and len(listener.messages) == 2)
    assert (json.loads(listener.latest[STATUS]), len(deaths)) == ({"state": "offline"}, 1)


def test_a_silent_link_is_given_up_and_made_again(mosquitto):
    with linked(mosquitto, keepalive_seconds=1) as link:
        mosquitto.process.send_signal(signal.SIGSTOP)
        try:
            wait_for(lambda: not link.state.connected)
            link.publish_forecast("farm", b"kept")
        finally:
            mosquitto.process.send_signal(signal.SIGCONT)
        with Listener(mosquitto.port, FORECAST + "farm") as listener:
            assert payloads(wait_for(lambda: listener.messages))[0] == "kept"


def test_a_full_queue_holds_the_broker_back_loses_nothing_and_lets_forecasts_out(mosquitto, monkeypatch):
    monkeypatch.setattr(queues, "INBOX_BYTES", 100_000)
    sent = [f"{number:01000}" for number in range(900)]
    with linked(mosquitto) as link, Listener(mosquitto.port, FORECAST + "#") as listener:
        publish(mosquitto.port, [(TELEMETRY, payload) for payload in sent])
        wait_for(lambda: link.state.queued > 90)
        link.publish_forecast("farm", b"on time")
        wait_for(lambda: listener.messages)
        assert link.state.queued < 200
        assert payloads(take(link, len(sent), acknowledge=True)) == sent


def test_a_message_of_ten_megabytes_gets_through_and_so_does_the_next(broker):
    with linked(broker) as link:
        publish(broker.port, [(TELEMETRY, b"x" * 10_000_000), (TELEMETRY, b"next")])
        assert [len(message.payload) for message in take(link, 2)] == [10_000_000, 4]


def test_the_retained_forecast_of_a_removed_turbine_is_cleared_and_the_others_stay(mosquitto):
    publish(mosquitto.port, [(FORECAST + name, "old") for name in ("A%2F1", "T9", "farm")], retain=True)
    with Listener(mosquitto.port, FORECAST + "#") as listener, linked(mosquitto, farm_of("A/1")) as link:
        wait_for(lambda: listener.latest.get(FORECAST + "T9") == b"")
        assert link.receive(0) == []
    assert listener.latest == {FORECAST + "A%2F1": b"old", FORECAST + "T9": b"", FORECAST + "farm": b"old"}


def test_a_trickle_that_is_let_gather_is_not_read_meanwhile_but_forecasts_go_out(mosquitto, monkeypatch):
    monkeypatch.setattr(link_module, "GATHER_SECONDS", 3600)
    with linked(mosquitto) as link, Listener(mosquitto.port, "windstream/farm/+/+") as listener:
        publish(mosquitto.port, [(TELEMETRY, "first")])
        first = take(link, 1)
        link.let_gather(first)
        link.publish_forecast("farm", b"on time")
        wait_for(lambda: FORECAST + "farm" in listener.latest)
        publish(mosquitto.port, [(TELEMETRY, "second"), (TELEMETRY, "third")])
        assert link.state.queued == 0
        monkeypatch.setattr(link_module, "GATHER_SECONDS", 0)
        link.let_gather(first)
        link.acknowledge(first)
        assert payloads(take(link, 2)) == ["second", "third"]


@pytest.mark.parametrize("qos", [0, 1])
def test_a_senders_mqtt_5_properties_are_no_part_of_the_payload(mosquitto, qos):
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = "note", "x" * 300
    sent = [{"topic": TELEMETRY, "payload": payload, "qos": qos, "properties": properties} for payload in ("1", "")]
    with linked(mosquitto, protocol="5") as link:
        multiple(sent, "127.0.0.1", mosquitto.port, protocol=MQTTv5)
        assert [message[:3] for message in take(link, 2)] == [(TELEMETRY, b"1", False), (TELEMETRY, b"", False)]


def test_waking_ends_the_next_wait():
    link = Link(MqttSettings(), farm_of(), [])
    link.wake()
    assert link.receive(None) == []
    link.stop()
