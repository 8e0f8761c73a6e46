"""Neighbours are inputs only, and their readings count from when they arrived."""

import signal

import numpy as np
import pytest

from tests.support.brokers import wait_for
from tests.support.daemon import assert_same_ticks, get, metrics, numbers_by_slot, payloads, ticked
from tests.support.neighbours import NEIGHBOURS, with_neighbours
from tests.support.sample import SLOTS_A_DAY as DAY
from windstream.domain import SIGNALS
from windstream.service.ticks.replay import train
from windstream.store import read_store


@pytest.fixture
def site(site):
    site.configure(
        farm={"neighbours": [{"turbine": each.id, "rated_kw": each.rated_kw or None} for each in NEIGHBOURS]}
    )
    return site


def theirs(site, observations, slot):
    rows = observations.neighbours[slot - observations.first_slot].tolist()
    return [
        site.message(each.id, slot, **{name: None if np.isnan(x) else x for name, x in zip(SIGNALS, row, strict=True)})
        for each, row in zip(NEIGHBOURS, rows, strict=True)
    ]


def test_neighbours_close_no_slot_hold_up_none_and_are_not_forecast(site, slots):
    hours = with_neighbours(slots(0, 30))
    first = hours.first_slot
    with site.daemon() as daemon, site.listener("+") as listener:
        site.play(daemon, slots(0, 3))
        site.publish([message for slot in range(first, first + 30) for message in theirs(site, hours, slot)])
        wait_for(lambda: daemon.status().intake.readings == 3 * 4 + 30 * 3)
        assert daemon.status().intake.closed_slot == first + 2
        site.publish([site.message("upwind", first + 3, 1e9)])
        site.send(slots(3, 4))
        status = ticked(daemon, first + 3)
        wait_for(lambda: len(payloads(listener)) >= 5)
        assert {message["series"] for message in payloads(listener)} == set(site.farm.series)
        assert all(message["reasons"] == ["cold_start"] for message in payloads(listener))
        assert metrics(daemon.url)["measured_power_watts", "farm"] == pytest.approx(
            1000 * slots(3, 4).signal("power_kw").sum()
        )
    assert status.intake.late == 0
    with read_store(site.store) as store:
        (stored,) = store.readings.observations(site.farm)
    np.testing.assert_array_equal(stored.neighbours, hours.neighbours[:4])
    assert stored.delays.T.tolist() == [[3, 2, 1, 0]] * 3


def test_with_neighbours_early_and_late_a_killed_daemon_a_rebuild_and_a_backtest_agree(site, slots):
    days = with_neighbours(slots(0, round(1.5 * DAY)))
    days.delays[:] = np.random.default_rng(0).choice([0, 0, 1, 3], days.delays.shape)
    queue = [(slot, 1, site.messages(days.between(slot, slot))) for slot in range(days.first_slot, days.last_slot + 1)]
    for slot, delays in enumerate(days.delays.tolist(), days.first_slot):
        queue += [(slot + delay, 0, [sent]) for delay, sent in zip(delays, theirs(site, days, slot), strict=True)]
    messages = [message for *_, some in sorted(queue, key=lambda entry: entry[:2]) for message in some]
    with site.fork() as process:
        process.ready()
        site.publish(messages[:1200])
        process.ticked(site.farm.end_of(days.first_slot + 150))
        process.end(signal.SIGKILL)
    site.publish(messages[1200:])
    with site.daemon() as daemon:
        status = ticked(daemon, days.last_slot)
        page = wait_for(lambda: (text := get(daemon.url, "/")[1]).count('id="neighbours"') and text)
    assert page.index("<th>upwind") < page.index("<th>unrelated")
    assert not status.intake.problems

    expected = site.backtest(days)
    assert_same_ticks(site.issued(), expected, tolerance_kw=0.01)
    last = days.between(days.last_slot, days.last_slot)
    with read_store(site.store) as store:
        rebuilt = train(store, site.farm, site.config.forecast, None, days.last_slot - 1)
    assert_same_ticks(numbers_by_slot(rebuilt.predict(last)), {days.last_slot: expected[days.last_slot]}, 0)
    days.delays[:] = 0
    assert np.abs(site.backtest(days)[days.last_slot] - expected[days.last_slot]).max() > 1
