"""What the engine does with readings and limits that the plausibility check doubts."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.engine import (
    FARM,
    HEADLINE,
    ONLINE,
    POWER,
    POWER_LIMIT,
    WIND_SPEED,
    assert_same,
    cut,
    play,
    run,
    through_a_file,
)
from tests.support.sample import sample_farm, sample_observations
from windstream.domain import Doubt, Farm, Limit, Observations, Quality, Turbine
from windstream.forecast.engine import Engine

SITE = sample_farm()
BEFORE, AFTER = 120, 14
IS_WINDY = sample_observations().signal("power_kw").min(axis=1) > 700
START = BEFORE + int(np.argmax(np.convolve(IS_WINDY[BEFORE:], [1] * AFTER, "valid") == AFTER))


def windy():
    """Real readings whose last `AFTER` slots have a brisk wind."""
    return cut(sample_observations(), START - BEFORE, START + AFTER)


def limit(readings, series, first, last, kw):
    start, end = SITE.start_of(readings.first_slot + first), SITE.end_of(readings.first_slot + last)
    return Limit(series, start, end, kw, known_slot=readings.first_slot + BEFORE - 10)


def planned(*limits):
    engine = Engine(SITE, ONLINE)
    for each in limits:
        engine.add_limit(each)
    return engine


def test_power_in_another_unit_is_doubted_and_is_treated_as_missing():
    wrong, missing = windy(), windy()
    wrong.values[BEFORE:, :, POWER] /= 1000
    missing.values[BEFORE:, :, POWER] = np.nan
    forecasts = run(SITE, wrong)
    assert (forecasts.reasons[BEFORE:] & Doubt.POWER_UNIT).all()
    assert not (forecasts.reasons[BEFORE:] & Doubt.MISSING_READING).any()
    assert (forecasts.quality[BEFORE:] >= Quality.DEGRADED).all()
    np.testing.assert_array_equal(forecasts.power_kw, run(SITE, missing).power_kw)


def test_a_late_reading_of_a_doubted_kind_is_withheld_too():
    wrong = windy()
    wrong.values[BEFORE:, :, POWER] /= 1000
    engines = Engine(SITE, ONLINE), Engine(SITE, ONLINE)
    for engine in engines:
        play(engine, cut(wrong, 0, -1))
    engines[0].add_late(cut(wrong, -3, -1))
    np.testing.assert_allclose(*(play(engine, wrong).power_kw for engine in engines), rtol=0.002)


@pytest.mark.parametrize("declared_kw", [0, 100])
def test_a_declared_limit_that_is_exceeded_caps_nothing(declared_kw):
    readings = windy()
    readings.values[BEFORE:, :, POWER_LIMIT] = declared_kw
    forecasts = run(SITE, readings)
    assert (forecasts.reasons[-10:] & Doubt.LIMIT_EXCEEDED).all()
    np.testing.assert_allclose(forecasts.power_kw[-10:], run(SITE, windy()).power_kw[-10:], rtol=0.1)


@pytest.mark.parametrize("place", [0, FARM])
def test_a_planned_limit_that_is_exceeded_is_set_aside_but_a_later_one_counts(place):
    readings, series = windy(), SITE.series[place]
    last = BEFORE + AFTER - 1
    engine = planned(limit(readings, series, BEFORE, last + 50, 100), limit(readings, series, last + 5, last + 9, 50))
    forecasts = play(engine, readings)
    assert forecasts.power_kw[BEFORE - 1, place, HEADLINE] == pytest.approx(100, abs=0.01)
    assert forecasts.power_kw[-1, place, HEADLINE] > 600
    assert forecasts.power_kw[-1, place, 5] == pytest.approx(50)
    is_doubted = (forecasts.reasons[-1] & Doubt.LIMIT_EXCEEDED) > 0
    assert is_doubted.tolist() == [place == 0, False, False, False, True]
    [finding] = engine.findings()
    assert f"The planned limit of {series} is not believed" in finding.warning()


def test_a_planned_limit_is_believed_again_once_it_is_kept():
    readings = windy()
    readings.values[-2:, 0, POWER] = 0
    forecasts = play(planned(limit(readings, SITE.series[0], BEFORE, BEFORE + 50, 0)), readings)
    assert forecasts.reasons[-3, 0] & Doubt.LIMIT_EXCEEDED
    assert not forecasts.reasons[-1, 0] & Doubt.LIMIT_EXCEEDED
    assert not forecasts.power_kw[-1, 0].any()


def test_doubts_are_the_same_by_the_tick_and_across_a_restart():
    readings = windy()
    readings.values[BEFORE:, 1, POWER] *= -0.2
    plan = limit(readings, SITE.series[0], BEFORE, BEFORE + 50, 0)
    engine = planned(plan)
    play(engine, cut(readings, 0, BEFORE + 2))
    restored = Engine.restore(SITE, ONLINE, through_a_file(engine.state()))
    by_tick = play(restored, cut(readings, BEFORE + 2), slots_at_once=1)
    assert Doubt.LIMIT_EXCEEDED | Doubt.POWER_SIGN in Doubt(int(by_tick.reasons[-1, FARM]))
    assert_same(by_tick, play(planned(plan), readings), their_ticks=slice(BEFORE + 2, None))


def test_a_doubt_follows_its_turbine_through_a_changed_list():
    readings = windy()
    readings.values[BEFORE:, 1, POWER] /= 1000
    engine = Engine(SITE, ONLINE)
    play(engine, cut(readings, 0, -1))
    fewer = replace(SITE, turbines=SITE.turbines[1:])
    forecasts = play(
        Engine.restore(fewer, ONLINE, engine.state()), Observations(readings.last_slot, readings.values[-1:, 1:])
    )
    assert ((forecasts.reasons[0] & Doubt.POWER_UNIT) > 0).tolist() == [True, False, False, True]


def test_the_last_true_values_of_a_frozen_feed_stand_with_a_wider_band():
    readings = cut(sample_observations(), 0, 400)
    readings.values[..., WIND_SPEED] = np.nan
    readings.values[:, 2:, POWER] = 0
    readings.values[-AFTER:, :2, POWER] = 900, 1100
    forecasts = run(SITE, readings)
    assert ((forecasts.reasons[-1] & Doubt.FROZEN_FEED) > 0).tolist() == [True, True, False, False, True]
    np.testing.assert_allclose(forecasts.power_kw[-1, :2, HEADLINE], [900, 1100], rtol=0.1)
    width = np.ptp(forecasts.quantiles_kw[:, 0, HEADLINE], axis=-1)
    assert width[-1] > width[4 - AFTER] > 0.06 * SITE.rated_kw[0]


def test_a_frozen_feed_follows_the_changes_of_the_turbines_that_still_report():
    readings = windy()
    readings.values[..., WIND_SPEED] = np.nan
    readings.values[BEFORE:, :2, POWER] = 900, 1100
    readings.values[BEFORE:, 2:, POWER] = np.linspace(1300, 650, AFTER)[:, None]
    np.testing.assert_allclose(run(SITE, readings).power_kw[-1, :2, 0], [300, 500], atol=120)


@pytest.mark.parametrize(("frozen", "is_doubted"), [([0, 1], True), ([1, 2], False)])
def test_a_portfolio_is_doubted_when_half_of_its_capacity_repeats(frozen, is_doubted):
    ratings = 400_000, 200_000, 50_000, 300_000
    parts = Farm("portfolio", tuple(Turbine(f"P{place}", kw) for place, kw in enumerate(ratings)))
    readings = cut(sample_observations(), 0, 400)
    readings.values[..., POWER + 1 :] = np.nan
    readings.values[-4:, frozen, POWER] = 900
    readings.values[..., POWER] *= np.divide(ratings, 2050)
    forecasts = run(parts, readings)
    assert bool(forecasts.reasons[-1, FARM] & Doubt.FROZEN_FEED) == is_doubted
    np.testing.assert_allclose(forecasts.power_kw[-1, frozen, 0], readings.values[-1, frozen, POWER], rtol=0.15)
