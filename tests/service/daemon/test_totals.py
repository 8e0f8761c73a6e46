"""`measured/farm`, and daemons that take it from each other."""

import json
import tomllib
from contextlib import ExitStack

import numpy as np
import pytest
from jsonschema import validate

from tests.support.brokers import Listener, wait_for
from tests.support.daemon import Clock, Site, payloads, ticked, turbine_tables
from tests.support.manual import DOCS, blocks, section
from windstream.domain import iso_time
from windstream.service.intake import watermark
from windstream.service.mqtt import totals as sending

AS_NEIGHBOUR, AS_PORTFOLIO = map(tomllib.loads, blocks(section("inputs.md", "`measured/farm`"), "toml"))


def listen(site):
    return Listener(site.broker.port, site.topic("measured", "farm"))


def powers(listener, count):
    wait_for(lambda: len(listener.messages) >= count)
    return [(total["time"], total["power_kw"]) for total in payloads(listener)]


def expected(farm, observations):
    sums = enumerate(observations.signal("power_kw").sum(axis=1).tolist(), observations.first_slot)
    return [(iso_time(farm.start_of(slot)), pytest.approx(power_kw, abs=0.011)) for slot, power_kw in sums]


def test_each_slot_of_a_backlog_has_its_total_once_and_imported_history_has_none(site, slots):
    site.import_history(slots(0, 10))
    with listen(site) as listener:
        for start, stop in ((10, 200), (200, 201)):
            with site.daemon() as daemon:
                site.play(daemon, slots(start, stop))
        assert powers(listener, 191) == expected(site.farm, slots(10, 201))
    assert {(message.qos, message.retain) for message in listener.messages} == {(1, False)}
    for schema in ("measured", "telemetry"):
        validate(payloads(listener)[0], json.loads((DOCS / "schemas" / f"{schema}.json").read_text()))


def test_a_total_is_null_until_a_late_reading_completes_it(site, slots):
    slot, (late, *punctual) = slots(0, 1).first_slot, site.farm.index
    start = iso_time(site.farm.start_of(slot))
    winds = [{"wind_speed": 6, "wind_direction": 350}, {"wind_speed": 9, "wind_direction": 20}, {}]
    with site.daemon() as daemon, listen(site) as listener:
        site.publish([site.message(turbine, slot, **wind) for turbine, wind in zip(punctual, winds, strict=True)])
        site.play(daemon, slots(1, 2))
        site.publish([site.message(late, slot, 100.5)])
        assert powers(listener, 3) == [(start, None), *expected(site.farm, slots(1, 2)), (start, 1600.5)]
    assert payloads(listener)[0] == {"time": start, "power_kw": None, "wind_speed": 7.5, "wind_direction": 5}


def test_power_in_a_doubted_unit_gives_no_total(site, slots):
    megawatts = slots(0, 72)
    megawatts.values[..., :2] = np.random.default_rng(0).uniform((1.5, 11), (2, 13), (72, 4, 2))
    with site.daemon() as daemon, listen(site) as listener:
        site.play(daemon, megawatts)
        assert powers(listener, 72)[-1][1] is None


def test_totals_that_never_reached_the_broker_go_out_after_the_next_start(site, slots, monkeypatch):
    with listen(site) as listener:
        with monkeypatch.context() as patch:
            patch.setattr(sending.TotalsQueue, "go_on", lambda *_: None)
            with site.daemon() as daemon:
                site.send(slots(0, 5))
                wait_for(lambda: daemon.status().ticks.ticks == 5)
        assert not listener.messages
        with site.daemon():
            assert powers(listener, 5) == expected(site.farm, slots(0, 5))


def test_two_farms_that_watch_each_other_and_their_portfolio_tick_on_one_broker(site, slots, tmp_path, monkeypatch):
    """The manual's settings, on a wall clock that reaches a grace time only where a turbine is silent."""
    monkeypatch.setattr(watermark, "QUIET_SECONDS", 0)
    history, turbines, clock = slots(0, 12), turbine_tables(site.farm), Clock(site.farm.start_of(slots(0, 1).last_slot))

    def daemon_for(manual, **keys):
        farm = manual["farm"] | {"clock": "wall"} | keys
        return Site(tmp_path / farm["name"], site.broker, farm=farm, sources=manual["sources"])

    north = daemon_for(AS_NEIGHBOUR, turbines=turbines[:2])
    watched = [{"turbine": "north", "rated_kw": 4100}]
    south = daemon_for(AS_NEIGHBOUR, name="south", turbines=turbines[2:], neighbours=watched, power_unit="W")
    portfolio = daemon_for(AS_PORTFOLIO)
    power_kw = history.signal("power_kw").astype(float)
    with ExitStack() as stack:
        daemons = [stack.enter_context(each.daemon(clock)) for each in (north, south, portfolio)]
        listener = stack.enter_context(listen(portfolio))
        for slot, row in enumerate(power_kw.tolist(), history.first_slot):
            clock.now = site.farm.end_of(slot) + 5
            ids = [table["turbine"] for table in turbines]
            north.publish([north.message(name, slot, kw) for name, kw in zip(ids[:2], row[:2], strict=True)])
            ticked(daemons[0], slot)
            readings = [south.message(name, slot, 1000 * kw) for name, kw in zip(ids[2:], row[2:], strict=True)]
            south.publish(readings[: 1 if slot == history.last_slot else 2])
            if slot == history.last_slot:
                wait_for(lambda: daemons[1].status().intake.readings == 3 * len(history) - 1)
                clock.now += 120
            statuses = [ticked(daemon, slot) for daemon in daemons]
        totals = powers(listener, len(history))
        wait_for(lambda: len(north.stored_power()) == 3 * len(history))

    assert [power for _, power in totals] == pytest.approx([*power_kw[:-1].sum(axis=1), None], abs=0.03)
    for watcher, name, columns in ((north, "south", slice(2, 4)), (south, "north", slice(2))):
        seen = [power for (_, turbine), power in watcher.stored_power().items() if turbine == name]
        assert seen[:11] == pytest.approx(power_kw[:11, columns].sum(axis=1), abs=0.011)
    assert [sum(status.intake.rejected.values()) for status in statuses] == [0, 0, 0]
    assert [len(each.issued()) for each in (north, south, portfolio)] == [len(history)] * 3
