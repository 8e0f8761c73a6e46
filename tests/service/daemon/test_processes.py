"""`windstream run` as a real process against Mosquitto, killed, starved of disk, and stalled."""

import json
import signal
import socket
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from tests.support.brokers import Listener, wait_for
from tests.support.daemon import (
    MARKET,
    REFITTED,
    Clock,
    Site,
    assert_same_ticks,
    get,
    heard,
    is_running,
    metrics,
    payloads,
    ticked,
)
from tests.support.sample import SLOTS_A_DAY as DAY
from windstream import sample
from windstream.domain import gather
from windstream.ingest.files import FileOptions, ReadingFiles

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc and sets another process's limits")

DIE_AFTER = """
import itertools, os, {module} as home
original, calls = home.{name}, itertools.count(1)
def fatal(*arguments, **options):
    result = original(*arguments, **options)
    if next(calls) == {call}:
        os.kill(os.getpid(), 9)
    return result
home.{name} = fatal
"""
FILE_CLOCK = """
import functools, pathlib, windstream.service.daemon as home
home.start_daemon = functools.partial(home.start_daemon, clock=lambda: float(pathlib.Path({path!r}).read_text()))
"""


def die_after(module, name, call):
    return DIE_AFTER.format(module=f"windstream.{module}", name=name, call=call)


def test_kill_9_in_a_commit_a_tick_a_snapshot_or_a_refit_changes_no_forecast(site, slots, tmp_path):
    site.configure(forecast=REFITTED)
    site.configure(**MARKET)
    messages = site.messages(slots(0, 3 * DAY))
    for place in range(7, len(messages) - 60, 97):
        messages.insert(place + 40, messages.pop(place))
    end = site.farm.end_of(slots(0, 3 * DAY).last_slot)
    unbroken = Site(tmp_path / "unbroken", site.broker, forecast=REFITTED, farm={"name": "unbroken"})
    unbroken.configure(**MARKET)
    with unbroken.daemon() as daemon:
        unbroken.publish([(topic.replace("/test/", "/unbroken/"), payload) for topic, payload in messages])
        wait_for(lambda: metrics(daemon.url).get("forecast_issued_timestamp_seconds") == end, 120)
        assert daemon.status().intake.late > 10

    with site.daemon():
        pass
    site.publish(messages[:400])
    for prelude, more in (
        (die_after("service.intake.writer", "TransactionWriter.close", 30), messages[400:700]),
        (die_after("store.issued", "IssuedForecasts.save", 3), messages[700:900]),
        (die_after("store.snapshots", "flush_to_disk", 1), messages[900:]),
    ):
        with site.fork(prelude) as process:
            assert process.exit_status() == -signal.SIGKILL, process.log
        site.publish(more)
    with site.fork() as process:
        workers = process.wait_for(process.workers)
        process.end(signal.SIGKILL)
    wait_for(lambda: not any(map(is_running, workers)))
    with site.daemon() as daemon:
        wait_for(lambda: metrics(daemon.url).get("forecast_issued_timestamp_seconds") == end, 120)
        assert daemon.status().ticks.report.refits["adopted"]

    assert site.stored_power() == unbroken.stored_power()
    assert len(site.stored_power()) == 4 * 3 * DAY
    assert_same_ticks(site.issued(), unbroken.issued(), tolerance_kw=0.01)


def test_neither_the_daemon_nor_its_worker_loads_a_library_that_it_does_not_need(site, slots):
    def loaded(pid):
        files = Path(f"/proc/{pid}/maps").read_text()
        large = ("pandas", "pyarrow", "sklearn", "lightgbm", "scipy/stats", "scipy/linalg")
        return {name for name in large if f"/{name}/" in files}

    forecast = {"members": ["linear", "svr"], "svr": {"rows": 100}, "refit_days": 1}
    site.configure(farm={"turbines": str(sample.TURBINES)}, forecast=forecast)
    with site.process() as process:
        process.ready()
        site.send(slots(0, 200))
        process.ticked(site.farm.end_of(slots(0, 200).last_slot))

        assert get(process.url, "/")[0] == 200
        assert metrics(process.url)["refits_total", "adopted"] == 2
        assert loaded(process.popen.pid) == set()
        process.wait_for(lambda: len(process.workers()) == 1)  # One that compiles soon ends.
        assert [loaded(pid) for pid in process.workers()] == [{"sklearn", "scipy/stats", "scipy/linalg"}]


def test_a_full_disk_acknowledges_nothing_shows_in_health_and_is_recovered_from(site, slots):
    with site.fork() as process:
        process.ready()
        for start in (0, 10):
            process.limit_files(0)
            site.send(slots(start, start + 10))
            process.wait_for(lambda: get(process.url, "/healthz")[0] == 503)
            assert "free some disk space" in get(process.url, "/healthz")[1]
            found = metrics(process.url)
            assert (found["store_writable"], found["readings_total"]) == (0, 4 * start)
            if start == 0:
                process.limit_files()
                process.ticked(site.farm.end_of(slots(0, 10).last_slot))
                process.wait_for(lambda: get(process.url, "/healthz")[0] == 200)
        assert process.end() == 0
    with site.daemon() as daemon:
        site.play(daemon, slots(20, 21))
    assert len(site.stored_power()) == 4 * 21
    assert_same_ticks(site.issued(), site.backtest(slots(0, 21)))


def test_samples_give_the_forecasts_of_a_backtest_of_their_file_through_a_kill(site, slots):
    messages = site.messages(slots(0, DAY + 1))
    rows = [{"turbine": topic.rpartition("/")[2]} | payload for topic, payload in messages]
    pd.DataFrame(rows[:-4]).to_csv(site.folder / "samples.csv", index=False)
    site.configure(farm={"step_minutes": 30, "readings": "samples"})
    files = ReadingFiles([site.folder / "samples.csv"], site.farm, FileOptions.of(site.config.farm))
    pages = list(gather(files.tables(), site.farm))
    with site.daemon():
        pass
    site.publish(messages[:302])
    with site.fork(die_after("store.issued", "IssuedForecasts.save", 1)) as process:
        assert process.exit_status() == -signal.SIGKILL, process.log
    site.publish(messages[302:])
    with site.daemon() as daemon:
        ticked(daemon, pages[-1].last_slot)
    assert_same_ticks(site.issued(), site.backtest(*pages), tolerance_kw=0.01)
    with pytest.raises(AssertionError):
        assert_same_ticks(site.issued(), site.backtest(*(replace(page, statistics=None) for page in pages)))


def test_what_went_out_on_a_full_disk_is_what_is_exported_even_after_a_kill(site, slots):
    site.configure(farm={"clock": "wall"}, **MARKET)
    first, second, third = (slots(place, place + 1).last_slot for place in range(3))
    clock_file = site.folder / "now"

    def set_clock(now):
        clock_file.with_suffix(".new").write_text(str(now))
        clock_file.with_suffix(".new").replace(clock_file)

    set_clock(site.farm.end_of(first))
    with site.listener() as listener:
        with site.fork(FILE_CLOCK.format(path=str(clock_file))) as process:
            process.ready()
            site.send(slots(0, 1))
            heard(listener, site.farm, first)
            process.limit_files(0)
            set_clock(site.farm.end_of(second) + 120)
            site.send(slots(1, 2))
            assert "store_unwritable" in heard(listener, site.farm, second)["reasons"]
        after_the_kill = site.issued()
        site.send(slots(2, 3))
        with site.daemon(Clock(site.farm.end_of(third))):
            heard(listener, site.farm, third)
    stored_kw = [tick[-1, 2, 0] for tick in site.issued().values()]
    assert [message["power_kw"] for message in payloads(listener)] == pytest.approx(stored_kw, abs=0.01)
    stored_kwh = [tick[-1, 12, 0] for tick in site.issued().values()]
    assert [each["periods"][0]["energy_kwh"] for each in payloads(listener)] == pytest.approx(stored_kwh, abs=0.01)
    assert (after_the_kill[second] == site.issued()[second]).all()
    assert len(site.stored_power()) == 4 * 3


def test_sigterm_ends_it_cleanly_with_json_logs_and_systemd_told(site, slots, monkeypatch):
    site.configure(log={"format": "json"})
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0windstream-test-{site.broker.port}")
        systemd.settimeout(120)
        monkeypatch.setenv("NOTIFY_SOCKET", f"@windstream-test-{site.broker.port}")
        with site.process() as process, site.listener() as listener:
            assert [systemd.recv(1000) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
            process.ready()
            site.send(slots(0, 5))
            heard(listener, site.farm, slots(0, 5).last_slot)
            assert process.end() == 0
        monkeypatch.delenv("NOTIFY_SOCKET")
    with Listener(site.broker.port, site.topic("status")) as status:
        assert wait_for(lambda: payloads(status)) == [{"state": "offline"}]
    lines = [json.loads(line) for line in process.lines]
    assert (lines[-1]["level"], lines[-1]["message"]) == ("info", "Stopping")


def test_a_stalled_engine_ends_the_process_with_status_1(site, slots):
    prelude = """
import threading, windstream.service.loop, windstream.service.daemon, windstream.service.ticks.forecast_loop as ticks
def hang(*_):
    windstream.service.loop.STALL_SECONDS, windstream.service.daemon.FINISH_SECONDS = 4, 0.1
    threading.Event().wait()
ticks.ForecastLoop._tick = hang
"""
    with site.fork(prelude) as process:
        process.ready()
        site.send(slots(0, 1))
        assert process.exit_status() == 1
    assert "The engine thread has made no progress" in process.log
    assert len(site.stored_power()) == 4
