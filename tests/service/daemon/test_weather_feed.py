"""The weather feed in the daemon, against a stand-in for the service."""

import logging
import signal
import threading
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from click.testing import CliRunner

from tests.support.brokers import wait_for
from tests.support.daemon import Clock, assert_same_ticks, get, metrics, numbers_by_slot
from tests.support.open_meteo import KEY, OpenMeteoStandIn, refusal
from tests.support.sample import SLOTS_A_DAY as DAY
from windstream.cli import commands
from windstream.config.weather import WeatherFeedSettings
from windstream.errors import InputError
from windstream.forecast.engine import Engine
from windstream.ingest.files import FileOptions, read_weather
from windstream.ingest.weather import FeedError
from windstream.service import upkeep, weather_feed
from windstream.store import read_store

PLACE = {"latitude": 48.45, "longitude": 5.59}
AT_TIME = """
import functools, windstream.service.daemon as home
home.start_daemon = functools.partial(home.start_daemon, clock=lambda: {now})
"""


def run(site, *arguments):
    return CliRunner().invoke(commands, [*map(str, arguments), "--config", str(site.path)])


def stored(site):
    with read_store(site.store) as store:
        return store.known_future.weather()


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(upkeep, "CHECK_SECONDS", 0.05)
    monkeypatch.setattr(weather_feed, "FIRST_RETRY_SECONDS", 0.01)


def test_a_backtest_of_the_exported_weather_equals_what_went_out_across_a_kill(site, slots, tmp_path):
    history, farm, clock = slots(0, 5 * DAY), site.farm, Clock(site.farm.start_of(slots(0, 1).first_slot))
    ends, speeds = farm.end_of(history.first_slot + np.arange(len(history))), history.signal("wind_speed")[:, 0]

    def wind(time, _):
        return float(np.interp(time, ends, np.nan_to_num(speeds, nan=6))) + 0.1 + (time - clock.now) / 1e5

    def play(daemon, start, stop):
        """The last slot closes before the clock ends it, and a fetch comes in between."""
        clock.now = float(ends[stop - 1]) - 299.5
        site.play(daemon, slots(start, stop))
        known, daemon._weather._pause_seconds = len(stored(site)), 0
        wait_for(lambda: len(stored(site)) > known)

    with OpenMeteoStandIn(wind, clock) as service:
        site.configure(weather=service.settings | PLACE)
        with site.daemon(clock) as daemon:
            wait_for(lambda: stored(site))
            for start in range(0, 4 * DAY, 48):
                play(daemon, start, start + 48)
        known, clock.now = len(stored(site)), float(ends[4 * DAY + 20]) - 299.5
        with site.fork(AT_TIME.format(now=clock.now)) as process:
            process.wait_for(lambda: len(stored(site)) > known)
            site.send(slots(4 * DAY, 4 * DAY + 21))
            process.ticked(ends[4 * DAY + 20])
            process.end(signal.SIGKILL)
        service.faults.append(refusal(429, "Retry-After: 600\r\n"))
        with site.daemon(clock) as daemon:
            clock.now = float(ends[-1])
            site.play(daemon, slots(4 * DAY + 21, 5 * DAY))

    assert run(site, "export", "--weather", "--output", tmp_path / "weather.csv").exit_code == 0
    header, first, *_ = (tmp_path / "weather.csv").read_text().splitlines()
    assert (header, first.split(",")[2::2]) == ("issued,valid,site,wind_speed,wind_direction", ["farm", "250"])
    weather = read_weather([tmp_path / "weather.csv"], FileOptions())
    assert weather == stored(site)
    (engine := Engine(farm, site.config.forecast)).add_weather(weather)
    issued, without = site.issued(), site.backtest(history)
    assert_same_ticks(issued, numbers_by_slot(engine.predict(history)), tolerance_kw=0.01)
    assert max(np.abs(issued[slot] - without[slot]).max() for slot in issued) > 50


def test_failures_are_shown_and_retried_without_the_key_and_no_tick_or_stop_waits(site, slots, caplog):
    caplog.set_level(logging.DEBUG, "windstream")
    clock, release = Clock(site.farm.end_of(slots(0, 3).last_slot)), threading.Event()

    def hang(_):
        return release.wait(120) and b""

    with OpenMeteoStandIn(clock=clock) as service:
        site.configure(weather=service.settings | PLACE | {"api_key": KEY})
        service.faults += [refusal(429), refusal(403), hang]
        with site.daemon(clock) as daemon:
            wait_for(lambda: len(service.requests) == 3)
            site.play(daemon, slots(0, 3))
            clock.now += 100
            assert metrics(daemon.url)["weather_age_seconds"] == 100
            shown = "".join(get(daemon.url, path)[1] for path in ("/", "/metrics", "/readyz"))
            assert ("status 403" in shown, get(daemon.url, "/readyz")[0]) == (True, 200)
            release.set()
            wait_for(lambda: stored(site))
            wait_for(lambda: not daemon.status().weather.problem)
            found = metrics(daemon.url)
            assert [found["weather_fetches_total", outcome] for outcome in ("done", "failed")] == [1, 3]
            assert found["weather_age_seconds"] == 0
        release.clear()
        service.faults.append(hang)
        clock.now += 50
        with site.daemon(clock) as daemon:
            wait_for(lambda: not service.faults)
            assert metrics(daemon.url)["weather_age_seconds"] == 50
        assert daemon._weather.status.failed == 0
        release.set()
    assert "status 429" in caplog.text
    assert "s3cret" not in caplog.text + shown
    assert not any(b"s3cret" in path.read_bytes() for path in site.store.rglob("*") if path.is_file())


def test_retries_back_off_to_five_minutes_and_begin_anew_after_a_success(monkeypatch):
    outcomes = [FeedError("no")] * 8 + [[], KeyError(KEY), FeedError("later", wait_seconds=900), []]
    timer, tried_at = Clock(0), []

    def fetch(_):
        tried_at.append(timer.now)
        if isinstance(outcome := outcomes.pop(0), Exception):
            raise outcome
        return outcome

    monkeypatch.setattr(weather_feed, "FIRST_RETRY_SECONDS", 5)
    monkeypatch.setattr(weather_feed, "time", SimpleNamespace(monotonic=timer))
    feed = weather_feed.WeatherFeed(SimpleNamespace(fetch=fetch), WeatherFeedSettings(), list, timer, None)
    while outcomes:
        feed.fetch_if_due()
        feed._thread.join()
        assert "s3cret" not in str(feed.status)
        timer.now += 5
    pauses = [later - earlier for earlier, later in pairwise(tried_at)]
    assert pauses == [5, 10, 20, 40, 80, 160, 300, 300, 3600, 5, 900]


def test_check_tries_the_feed_and_fails_as_run_does_on_a_farm_with_no_place(site):
    with OpenMeteoStandIn() as service:
        site.configure(weather=service.settings | {"api_key": KEY})
        with pytest.raises(InputError, match="no turbine has a latitude"), site.daemon():
            pass
        assert "FAIL  Weather: weather.provider is set" in run(site, "check", "--seconds", 0).stdout
        site.configure(weather=PLACE)
        service.faults.append(refusal(401))
        refused, served = (run(site, "check", "--seconds", 0) for _ in range(2))
        site.configure(weather={"provider": None})
        assert "Weather" not in run(site, "check", "--seconds", 0).stdout
    assert (refused.exit_code, "check weather.api_key" in refused.stdout) == (1, True)
    assert "s3cret" not in refused.output
    assert (served.exit_code, "for 48.4500, 5.5900, at 100 m" in served.stdout) == (0, True)
    assert (len(service.requests), site.store.exists()) == (2, False)
