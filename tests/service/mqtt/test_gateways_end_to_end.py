"""Gateways' messages through a real broker and the daemon, into the store and out as forecasts."""

import json
import re

from tests.support.brokers import Embedded, Listener, wait_for
from tests.support.daemon import Clock, Site, heard, ticked, turbine_tables
from tests.support.payloads import NOON, SLOT, documented_examples, farm_of, sparkplug_messages
from windstream.config import load_config
from windstream.ingest.payloads.topics import Topics

*TEXT_EXAMPLES, SPARKPLUG = documented_examples()


def site_of(folder, broker, names, sources="", **farm):
    site = Site(folder, broker, farm={"turbines": turbine_tables(farm_of(*names))} | farm)
    site.path.write_text(site.path.read_text() + sources, encoding="utf-8")
    site.config = load_config(site.path)
    return site


def test_every_gateway_of_the_manual_feeds_one_daemon_at_once(tmp_path):
    examples = {f"G{number}": example for number, example in enumerate(TEXT_EXAMPLES)}
    sources = "".join(example.toml.replace("T1", name) for name, example in examples.items())
    with Embedded() as broker:
        site = site_of(tmp_path, broker, [*examples, "native"], sources)
        with site.daemon(Clock(NOON - 300)) as daemon, site.listener() as listener:
            for name, example in examples.items():
                site.publish(
                    [[re.sub(r"(?<![0-9])T1", name, part) for part in message] for message in example.messages]
                )
            expected = {(SLOT, name): 812.4 for name in examples}
            wait_for(lambda: set(examples) <= set(daemon.status().intake.heard_at))
            site.publish([site.message("native", SLOT + 1)])
            wait_for(lambda: expected.items() <= site.stored_power().items())
            assert heard(listener, site.farm, SLOT)["power_kw"] > 0
            assert not any(daemon.status().intake.rejected.values())


def test_sparkplug_gives_the_same_averages_over_a_restart(tmp_path):
    messages = sparkplug_messages()
    with Embedded() as broker:
        site = site_of(tmp_path, broker, ["T1", "T2", "T3"], SPARKPLUG.toml)
        for part, last_slot in ((messages[:5], SLOT + 1), (messages[4:], SLOT + 3)):
            with site.daemon() as daemon:
                site.publish(part)
                ticked(daemon, last_slot)
    stored = site.stored_power()
    assert [stored[SLOT + n, name] for name in ("T1", "T2") for n in (1, 2, 3)] == [906.2, 1000, 1000, -12, -18.4, -20]


def test_a_daemon_that_missed_a_birth_asks_for_it_when_allowed(tmp_path):
    with Embedded() as broker, Listener(broker.port, "spBv1.0/+/NCMD/+") as node:
        site = site_of(tmp_path, broker, ["T1", "T2"], SPARKPLUG.toml.replace("false", "true"))
        with site.daemon():
            site.publish(sparkplug_messages()[4:5])
            assert b"Node Control/Rebirth" in wait_for(lambda: node.latest.get("spBv1.0/Farm/NCMD/Edge"))


def test_odd_names_get_their_forecasts_after_any_bad_message(tmp_path):
    names = ["A/1", "#2+", "风机 3"]
    with Embedded() as broker:
        site = site_of(tmp_path, broker, names)
        topics = Topics(site.farm)
        with site.daemon() as daemon, site.listener("+") as listener:
            site.publish([(topics.telemetry("A/1"), bad) for bad in (b"\xff", b"", b'{"?": 1}', b"x" * 10_000_000)])
            site.publish([(topics.telemetry(name), {"time": NOON - 600, "power_kw": 500}) for name in names])
            wait_for(lambda: len(listener.latest) == 4)
            rejected = {reason: count for reason, count in daemon.status().intake.rejected.items() if count}
    assert [json.loads(listener.latest[topics.forecast(name)])["series"] for name in names] == names
    assert rejected == {"not_utf8": 1, "empty": 1, "no_signal": 1, "too_large": 1}
