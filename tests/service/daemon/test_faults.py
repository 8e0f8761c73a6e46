"""Faults of the broker, the store, the engine and the daemon's own threads."""

import logging
import shutil
from concurrent.futures import Future
from contextlib import contextmanager

import numpy as np
import pytest
from click.testing import CliRunner

from tests.support.brokers import wait_for
from tests.support.daemon import (
    Clock,
    assert_same_ticks,
    get,
    heard,
    metrics,
    payloads,
    ticked,
    turbine_tables,
)
from tests.support.sample import SLOTS_A_DAY as DAY
from windstream.cli import commands
from windstream.domain import Doubt, Observations, Quality
from windstream.errors import WindstreamError
from windstream.forecast.engine import Engine
from windstream.forecast.members.ridge import Ridge
from windstream.service.intake import watermark
from windstream.service.intake.batcher import Batcher
from windstream.service.mqtt import MqttClient
from windstream.service.ticks import supervisor
from windstream.service.ticks.checkpointer import latest_engine
from windstream.store import DiskError, StoreInUseError, read_store
from windstream.store.database import Database
from windstream.store.issued import IssuedForecasts
from windstream.workers import WorkerError
from windstream.workers.local import LocalPool


def fail(*_, **__):
    raise RuntimeError("planted")


def test_a_broker_that_is_absent_at_first_and_then_forgets_the_session_is_subscribed_to_again(site, slots):
    site.broker.stop()
    with site.daemon(ready=False) as daemon:
        assert (get(daemon.url, "/healthz")[0], get(daemon.url, "/readyz")[0]) == (200, 503)
        site.broker.start()
        wait_for(lambda: get(daemon.url, "/readyz")[0] == 200)
        site.play(daemon, slots(0, 5))
        site.broker.restart()
        wait_for(lambda: daemon.status().mqtt.connections == 2 and daemon.status().mqtt.subscribed)
        with site.listener() as listener:
            heard(listener, site.farm, slots(0, 5).last_slot)
            site.send(slots(5, 6))
            heard(listener, site.farm, slots(5, 6).last_slot)
    assert len(payloads(listener)) == 2
    assert len(site.stored_power()) == 4 * 6


def test_bad_messages_are_counted_by_reason_logged_once_each_and_acknowledged(site, slots, caplog):
    topic = site.topic("telemetry", "R80711")
    bad = [(topic, b"\xff\xfe\xfa"), (topic, b""), (topic, b"{"), (topic, {"power_kw": [1]}), (topic, {"": 1})]
    with site.daemon() as daemon:
        site.publish([*bad * 50, (topic, b" " * 10_000_000), site.message("nobody", slots(0, 1).first_slot)])
        rejected = site.play(daemon, slots(0, 1)).intake.rejected
    with site.daemon() as daemon:
        assert not any(site.play(daemon, slots(1, 2)).intake.rejected.values())
    counts = {reason: count for reason, count in rejected.items() if count}
    assert sorted(counts.values()) == [1, 1, 50, 50, 50, 50, 50]
    assert caplog.text.count("was rejected") == len(counts)


def test_a_message_is_acknowledged_only_once_another_reader_can_see_its_reading(site, slots, monkeypatch):
    acknowledge, acknowledged, stored = MqttClient.acknowledge, [], []

    def note(client, messages):
        if messages:
            stored.append(len(site.stored_power()))
            acknowledged.append(len(messages))
        acknowledge(client, messages)

    monkeypatch.setattr(MqttClient, "acknowledge", note)
    with site.daemon():
        site.send(slots(0, 3))
        wait_for(lambda: sum(acknowledged) >= 12)

    assert stored == np.cumsum(acknowledged).tolist()


def test_a_retained_reading_is_counted_once_however_often_it_comes(site, slots):
    site.publish(site.messages(slots(0, 1)), retain=True)
    site.publish([(site.topic("telemetry", "R80711"), {"power_kw": 5})], retain=True)
    counted = []
    for place in (1, 2):
        with site.daemon() as daemon:
            counted.append(site.play(daemon, slots(place, place + 1)).intake.readings)
    assert counted == [3 + 4, 4]


def test_a_clean_restart_publishes_nothing_again_and_goes_on_as_if_there_had_been_none(site, slots):
    with site.listener() as listener:
        for start in (0, 50, 100):
            with site.daemon() as daemon:
                status = site.play(daemon, slots(start, start + 50))
                heard(listener, site.farm, status.ticks.latest.last_slot)
            assert (status.ticks.ticks, status.ticks.rebuilds["done"]) == (50, 0)
    published = [message["issued"] for message in payloads(listener)]
    assert published == sorted(set(published))
    assert_same_ticks(site.issued(), site.backtest(slots(0, 150)))


@pytest.mark.parametrize("spoiled", [1, 2], ids=["the newest", "both"])
def test_damaged_snapshots_change_no_forecast_and_no_score(site, slots, spoiled):
    with site.daemon() as daemon:
        scores = site.play(daemon, slots(0, 80)).ticks.scores
    for path in sorted((site.store / "snapshots").iterdir())[-spoiled:]:
        content = bytearray(path.read_bytes())
        content[len(content) // 2] ^= 1
        path.write_bytes(content)
    with site.daemon() as daemon:
        wait_for(lambda: daemon.status().ticks.last_day.last_slot == slots(0, 80).last_slot)
        np.testing.assert_allclose(daemon.status().ticks.scores.by_series().rmse, scores.by_series().rmse, rtol=1e-4)
        assert site.play(daemon, slots(80, 90)).ticks.rebuilds["done"] == spoiled - 1
    assert_same_ticks(site.issued(), site.backtest(slots(0, 90)))


def test_history_is_used_after_turbines_are_added_removed_reordered_and_rerated(site, slots):
    with site.daemon() as daemon:
        site.play(daemon, slots(0, 80))
    removed, second, third, fourth = turbine_tables(site.farm)
    added = {"turbine": "new", "rated_kw": 2050, "x": 900, "y": 900}
    site.configure(farm={"turbines": [fourth, added, second | {"rated_kw": 2300}, third]})
    history = slots(0, 81)
    history = Observations(history.first_slot, history.values[:, [3, 0, 1, 2]])
    history.values[:80, 1] = np.nan
    with site.listener(removed["turbine"]) as listener, site.daemon() as daemon:
        site.play(daemon, history.between(history.last_slot, history.last_slot))
        wait_for(lambda: listener.latest.get(site.topic("forecast", removed["turbine"])) == b"")
        assert removed["turbine"] not in get(daemon.url, "/metrics")[1]
    slot = history.last_slot
    np.testing.assert_allclose(site.issued()[slot], site.backtest(history)[slot], atol=0.5)


def test_history_is_used_after_the_step_changes(site, slots):
    with site.daemon() as daemon:
        site.play(daemon, slots(0, 90))
    site.configure(farm={"step_minutes": 30})
    slot, thirds = slots(90, 91).first_slot // 3, slots(0, 93).values.reshape(31, 3, 4, -1).mean(axis=1)
    with site.daemon() as daemon:
        status = site.play(daemon, Observations(slot, thirds[-1:]))
    assert (status.ticks.ticks, status.ticks.rebuilds["done"]) == (1, 1)
    np.testing.assert_allclose(status.ticks.last_day.measured_kw[-31:, :4], thirds[:, :, 0], atol=0.01)


def test_a_second_daemon_is_refused_while_the_first_goes_on(site, slots):
    with site.daemon() as daemon:
        with pytest.raises(StoreInUseError, match="in use"), site.daemon():
            pass
        assert site.play(daemon, slots(0, 5)).mqtt.connections == 1


def test_a_backup_of_a_running_store_is_restored_and_goes_on_alike(site, slots, tmp_path):
    with site.daemon() as daemon:
        site.play(daemon, slots(0, 50))
        result = CliRunner().invoke(commands, ["backup", str(tmp_path / "copy"), "--config", str(site.path)])
        assert result.exit_code == 0, result.output
        site.play(daemon, slots(50, 60))
    shutil.rmtree(site.store)
    shutil.copytree(tmp_path / "copy", site.store)
    assert len(site.stored_power()) == 4 * 50
    with site.daemon() as daemon:
        assert site.play(daemon, slots(50, 70)).ticks.rebuilds["done"] == 0
    assert_same_ticks(site.issued(), site.backtest(slots(0, 70)))


def test_while_the_disk_is_read_only_stale_forecasts_go_out_and_are_stored_later(site, slots, monkeypatch):
    @contextmanager
    def read_only(_):
        raise DiskError("read-only")
        yield

    site.configure(farm={"clock": "wall"})
    monkeypatch.setattr(watermark, "QUIET_SECONDS", 0.2)
    first, second, third = (slots(place, place + 1).last_slot for place in range(3))
    clock = Clock(site.farm.end_of(first))
    with site.daemon(clock) as daemon, site.listener() as listener:
        site.play(daemon, slots(0, 1))
        with monkeypatch.context() as patch:
            patch.setattr(Database, "transaction", read_only)
            clock.now = site.farm.end_of(second) + 120
            site.send(slots(1, 2))
            stale = heard(listener, site.farm, second)
            assert (stale["quality"], get(daemon.url, "/healthz")[0]) == ("stale", 503)
        wait_for(lambda: get(daemon.url, "/healthz")[0] == 200)
        clock.now = site.farm.end_of(third)
        site.send(slots(2, 3))
        heard(listener, site.farm, third)
    assert len(payloads(listener)) == 3
    assert site.issued()[second][-1, 2, 0] == pytest.approx(stale["power_kw"], abs=0.01)
    assert len(site.stored_power()) == 4 * 3


def test_a_refit_that_fails_is_counted_and_tried_again_while_ticks_go_on(site, slots, monkeypatch):
    failures = [WorkerError("it hung")]

    def submit(_, task):
        future = Future()
        future.set_exception(failures.pop()) if failures else future.set_result(task())
        return future

    monkeypatch.setattr(LocalPool, "submit", submit)
    with site.daemon() as daemon:
        status = site.play(daemon, slots(0, 3 * DAY - 40))
        assert status.ticks.report.refits == {"adopted": 0, "refused": 0, "failed": 1}
        assert "refit of a model failed" in " ".join(status.problems)
        status = site.play(daemon, slots(3 * DAY - 40, 4 * DAY))
    assert (status.ticks.report.refits["adopted"], status.ticks.ticks) == (1, 4 * DAY)
    assert "refit" not in " ".join(status.problems)


def test_a_member_that_fails_in_a_tick_is_counted_and_left_out(site, slots, monkeypatch):
    with site.daemon() as daemon:
        site.play(daemon, slots(0, 80))
        monkeypatch.setattr(Ridge, "predict", fail)
        assert np.isfinite(site.play(daemon, slots(80, 81)).ticks.latest.power_kw).all()
        assert metrics(daemon.url)["member_failures_total", "ridge"] == 1


def test_the_fallback_model_has_the_trained_start(site, slots, monkeypatch):
    site.configure(forecast={"members": ["ridge", "pretrained"]})
    *_, unbroken = Engine(site.farm, site.config.forecast).predict(slots(0, 4))
    step = Engine.step
    with site.daemon() as daemon:
        site.play(daemon, slots(0, 3))
        monkeypatch.setattr(Engine, "step", lambda *_: monkeypatch.setattr(Engine, "step", step) or fail())
        fallback = site.play(daemon, slots(3, 4)).ticks.latest
    assert fallback.reasons[-1, -1] & Doubt.REBUILDING
    np.testing.assert_allclose(fallback.band_kw[-1], unbroken.band_kw[-1], atol=1)


def test_an_engine_that_fails_gives_way_to_the_fallback_model_and_is_rebuilt(site, slots, monkeypatch, caplog):
    step = Engine.step

    def fail_once(*_):
        monkeypatch.setattr(Engine, "step", step)
        fail()

    monkeypatch.setattr(supervisor, "FIRST_RETRY_SECONDS", 0)
    with site.daemon() as daemon:
        site.play(daemon, slots(0, 40))
        monkeypatch.setattr(Engine, "step", fail_once)
        assert site.play(daemon, slots(40, 41)).ticks.latest.quality.max() == Quality.WARMING_UP
        wait_for(lambda: daemon.status().ticks.rebuilds["done"], 120)
        slot = site.play(daemon, slots(41, 42)).ticks.latest.last_slot
    assert "planted" in caplog.text
    np.testing.assert_allclose(site.issued()[slot], site.backtest(slots(0, 42))[slot], atol=0.5)


def test_a_thread_that_dies_fails_the_health_check_and_loses_nothing(site, slots, monkeypatch, caplog):
    caplog.set_level(logging.CRITICAL)
    with site.daemon() as daemon, monkeypatch.context() as patch:
        patch.setattr(Batcher, "add", fail)
        site.send(slots(0, 2))
        with pytest.raises(WindstreamError, match="intake thread has died"):
            daemon.wait()
        assert get(daemon.url, "/healthz")[0] == 503
    with site.daemon() as daemon:
        assert ticked(daemon, slots(0, 2).last_slot).intake.readings == 8


def test_a_tick_that_the_disk_refuses_goes_out_only_once_it_is_stored(site, slots, monkeypatch):
    def refuse(*_):
        raise DiskError("full")

    with site.daemon() as daemon:
        published = site.play(daemon, slots(0, 2)).mqtt.published
        with monkeypatch.context() as patch:
            patch.setattr(IssuedForecasts, "save", refuse)
            site.send(slots(2, 3))
            wait_for(lambda: daemon.status().unhealthy)
            assert daemon.status().mqtt.published == published
        assert not ticked(daemon, slots(2, 3).last_slot).unhealthy
    with site.daemon() as daemon:
        assert daemon.status().ticks.latest.last_slot == slots(2, 3).last_slot
    assert_same_ticks(site.issued(), site.backtest(slots(0, 3)))


def test_the_engine_can_be_had_from_the_store_while_the_daemon_runs(site, slots):
    with site.daemon() as daemon:
        latest = site.play(daemon, slots(0, 50)).ticks.latest
        with read_store(site.store) as store:
            engine = latest_engine(store, site.farm, site.config.forecast)
    assert engine.explain("farm").power_kw == pytest.approx(latest.power_kw[0, -1, 2], abs=0.5)
