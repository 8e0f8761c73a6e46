"""On the data clock, what the daemon issues depends on the readings and their order alone."""

import numpy as np
import pytest

from tests.support.brokers import wait_for
from tests.support.daemon import assert_same_ticks, heard, metrics, payloads, ticked
from tests.support.sample import SLOTS_A_DAY as DAY
from windstream.domain import Observations, Quality, iso_time
from windstream.workers.local import _Worker

SMALL_ENSEMBLE = {
    "members": ["knn", "trees", "svr", "linear", "ridge", "boosting", "network"],
    "training_rows": 3000,
    "trees": {"count": 2, "rows": 500},
    "svr": {"count": 2, "rows": 200},
    "boosting": {"rounds": 10},
    "network": {"count": 1},
}


def test_a_week_through_a_broker_with_every_member_and_refits_gives_the_backtest(site, slots, monkeypatch):
    monkeypatch.setattr("windstream.workers.local._Worker", _Worker)  # a new one, which must do without pandas
    site.configure(forecast=SMALL_ENSEMBLE)
    week = slots(0, 7 * DAY)
    with site.daemon() as daemon, site.listener("+") as listener:
        site.play(daemon, week)
        last_issued = iso_time(site.farm.end_of(week.last_slot))
        wait_for(lambda: sum(each["issued"] == last_issued for each in payloads(listener)) == 5)
        found = metrics(daemon.url)
    expected = site.backtest(week)

    assert_same_ticks(site.issued(), expected)
    assert (found["ticks_total"], found["readings_total"]) == (7 * DAY, 4 * 7 * DAY)
    assert found["refits_total", "adopted"] >= 10
    assert found["refits_total", "failed"] == 0
    slot_of = {iso_time(site.farm.end_of(slot)): slot for slot in expected}
    for message in payloads(listener):
        path = [[lead[name] for name in ("power_kw", "p10_kw", "p50_kw", "p90_kw")] for lead in message["path"]]
        ticks = expected[slot_of[message["issued"]]]
        np.testing.assert_allclose(path, ticks[site.farm.series.index(message["series"])], atol=0.5)


def test_live_error_is_that_of_the_issued_forecasts_and_outlasts_a_restart(site, slots):
    day = slots(0, DAY)
    with site.daemon() as daemon:
        site.play(daemon, day)
        before = metrics(daemon.url)
    with site.daemon() as daemon:
        wait_for(lambda: daemon.status().ticks.last_day.last_slot == day.last_slot)
        after = metrics(daemon.url)

    power_kw, issued = day.signal("power_kw")[:, 0], site.issued()
    said_kw = np.array([issued[slot][0, 2, 0] for slot in sorted(issued)])
    rmse_kw, persistence_kw = (np.sqrt(np.mean((kw[:-3] - power_kw[3:]) ** 2)) for kw in (said_kw, power_kw))
    assert before["forecast_rmse_watts", "R80711"] == pytest.approx(1000 * rmse_kw, rel=1e-4)
    assert before["forecast_skill_ratio", "R80711"] == pytest.approx(1 - rmse_kw / persistence_kw, abs=1e-4)
    assert before["matured_forecast_power_watts", "R80711"] == pytest.approx(1000 * said_kw[-4], rel=1e-4)
    assert before["measured_power_watts", "R80711"] == pytest.approx(1000 * power_kw[-1])
    for name in ("forecast_rmse_watts", "forecast_coverage_ratio", "matured_forecast_power_watts"):
        assert after[name, "farm"] == before[name, "farm"]


def test_a_slot_with_a_silent_turbine_closes_with_the_next_reading_and_says_so(site, slots):
    others = list(site.farm.index)[1:]
    with site.daemon() as daemon, site.listener() as listener:
        site.play(daemon, slots(0, 10))
        site.send(slots(10, 31), others)
        quality = ticked(daemon, slots(29, 30).last_slot).ticks.latest.quality[0]
        assert heard(listener, site.farm, slots(29, 30).last_slot)["quality"] == "degraded"
    assert quality[0] == Quality.STALE
    assert max(quality[1:4]) < Quality.DEGRADED


def test_late_repeated_and_disordered_readings_are_stored_once_and_rewrite_nothing(site, slots):
    first, *others = site.farm.index
    with site.daemon() as daemon:
        site.play(daemon, slots(0, 40))
        site.send(slots(40, 50), others)
        site.play(daemon, slots(50, 51))
        before = site.issued()
        site.publish(site.messages(slots(40, 50), [first])[::-1] + site.messages(slots(30, 51)))
        site.play(daemon, slots(51, 52))
        found = metrics(daemon.url)

    assert (found["readings_total"], found["late_readings_total"]) == (4 * 52, 10)
    assert found["repeated_readings_total"] == 4 * 21
    assert list(site.stored_power().values()) == pytest.approx(slots(0, 52).signal("power_kw").ravel().tolist())
    after = site.issued()
    assert_same_ticks({slot: after[slot] for slot in before}, before, tolerance_kw=0)
    unrepaired = slots(0, 52)
    unrepaired.values[40:50, 0] = np.nan
    assert np.abs(after[max(after)] - site.backtest(unrepaired)[max(after)]).max() > 0.5


def test_a_backlog_beyond_the_engines_reach_is_learned_by_a_rebuild(site, slots):
    with site.daemon() as daemon:
        site.play(daemon, slots(3 * DAY, 3 * DAY + 5))
        site.send(slots(0, 3 * DAY))
        status = site.play(daemon, slots(3 * DAY + 5, 3 * DAY + 10))
    issued, expected = site.issued(), site.backtest(slots(0, 3 * DAY + 10))
    assert status.ticks.rebuilds == {"done": 1, "failed": 0}
    assert len(issued) == 10
    np.testing.assert_allclose(issued[max(issued)], expected[max(issued)], atol=0.5)


def test_after_an_import_the_daemon_starts_trained_and_issues_nothing_old(site, slots):
    site.import_history(slots(0, 3 * DAY))
    with site.listener() as listener, site.daemon() as daemon:
        site.play(daemon, slots(3 * DAY, 3 * DAY + 1))
        heard(listener, site.farm, slots(3 * DAY, 3 * DAY + 1).last_slot)
    expected = site.backtest(slots(0, 3 * DAY + 1))
    assert_same_ticks(site.issued(), {max(expected): expected[max(expected)]})
    assert [message["quality"] for message in payloads(listener)] == ["good"]


@pytest.mark.parametrize("gap_slots", [18, 90 * DAY])
def test_after_a_gap_only_the_newest_forecast_is_published(site, slots, gap_slots):
    before, after = slots(0, 40), slots(40, 41)
    after = Observations(after.first_slot + gap_slots, after.values)
    with site.daemon() as daemon:
        site.play(daemon, before)
    site.send(after)
    with site.listener() as listener, site.daemon():
        heard(listener, site.farm, after.last_slot)
    times = [iso_time(site.farm.end_of(slot)) for slot in (before.last_slot, after.last_slot - 1, after.last_slot)]
    published = [message["issued"] for message in payloads(listener)]
    assert published in (times, times[::2])  # The retained one, perhaps the gap's last slot, and the new one.
    issued = site.issued()
    np.testing.assert_allclose(issued[after.last_slot], site.backtest(before, after)[after.last_slot], atol=0.5)
    assert len(issued) == (41 + gap_slots if gap_slots < DAY else 41)


def test_one_stray_reading_of_any_date_disturbs_no_tick(site, slots):
    start, stray = slots(0, 1).first_slot, next(iter(site.farm.index))
    never, long_ago, far_ahead, future = 0, start - 3000 * DAY, start + 3000 * DAY, start + 100_000 * DAY
    with site.daemon() as daemon:
        site.play(daemon, slots(0, 10))
        site.publish([site.message(stray, slot) for slot in (never, long_ago, far_ahead, future)])
        site.play(daemon, slots(10, 20))
    with site.daemon() as restarted:
        status = site.play(restarted, slots(20, 30))
    assert_same_ticks(site.issued(), site.backtest(slots(0, 30)))
    assert {reason: count for reason, count in daemon.status().intake.rejected.items() if count} == {
        "too_old": 1,
        "future": 1,
    }
    assert status.intake.late == 0


def test_a_limit_is_respected_from_the_next_tick_and_after_a_change_of_settings(site, slots):
    turbine, start = next(iter(site.farm.index)), site.farm.start_of(slots(7, 8).first_slot)
    limit = {"start": iso_time(start), "end": iso_time(start + 86_400), "limit_kw": 10}
    with site.daemon() as daemon:
        assert site.play(daemon, slots(0, 5)).ticks.latest.power_kw[0, 0].min() > 10
        site.publish([(site.topic("limit", turbine), limit)])
        assert site.play(daemon, slots(5, 6)).ticks.latest.power_kw[0, 0, 1:].max() <= 10.01
    site.configure(forecast={"seed": 1})
    with site.daemon() as daemon:
        assert site.play(daemon, slots(6, 7)).ticks.latest.power_kw[0, 0].max() <= 10.01


def test_samples_are_averaged_into_slots_across_a_restart(site, slots):
    site.configure(farm={"readings": "samples"})
    slot = slots(0, 1).first_slot

    def samples(minutes):
        start = site.farm.start_of(slot)
        return [
            (site.topic("telemetry", turbine), {"time": iso_time(start + 60 * minute), "power_kw": 100.0 * minute})
            for minute in minutes
            for turbine in site.farm.index
        ]

    with site.daemon() as daemon:
        site.publish(samples(range(5)))
        wait_for(lambda: daemon.status().intake.readings == 20)
    with site.daemon() as daemon:
        site.publish(samples(range(3, 11)))
        intake = ticked(daemon, slot).intake
    assert list(site.stored_power().values()) == pytest.approx([450] * 4, abs=50)
    assert intake.repeats == 8
