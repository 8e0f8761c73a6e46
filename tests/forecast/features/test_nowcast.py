"""The sample's 10-minute rows stand for samples on a 30-minute step."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.daemon import as_table
from tests.support.engine import FARM, POWER, assert_same, assert_sound, join, play, run, skill, small, through_a_file
from tests.support.sample import sample_farm, sample_observations
from windstream.config.forecast import ForecastSettings
from windstream.domain import SIGNALS, Observations
from windstream.domain.resampling import resample
from windstream.forecast.engine import Engine
from windstream.forecast.features.limits import PlannedLimits
from windstream.forecast.features.weather import WeatherStore
from windstream.forecast.setup import Setup
from windstream.forecast.target import Power

HALF_HOURLY = replace(sample_farm(), step_minutes=30)
DAY = 48
RIDGE = ForecastSettings(members=("ridge",))


def sampled(days):
    rows = as_table(sample_observations(days))
    table = resample(600 * rows.slot, np.full(len(rows), 600), rows.turbine, rows.values, HALF_HOURLY)
    return Observations.empty(int(table.slot[0]), int(np.ptp(table.slot)) + 1, HALF_HOURLY).put(table)


def part(observations, start, stop, has_statistics=True):
    some = observations.between(observations.first_slot + start, observations.first_slot + stop - 1)
    return some if has_statistics else replace(some, statistics=None)


def test_samples_improve_the_first_lead_and_averages_that_follow_them_are_forecast_as_well_as_ever():
    whole, turn = sampled(14), 9 * DAY
    averages, engine = run(HALF_HOURLY, part(whole, 0, len(whole), False), RIDGE), Engine(HALF_HOURLY, RIDGE)
    changing = join([play(engine, part(whole, 0, turn)), play(engine, part(whole, turn, len(whole), False))])
    assert_sound(changing, HALF_HOURLY)
    gains = [
        skill(changing, whole, ticks, lead=0) - skill(averages, whole, ticks, lead=0)
        for ticks in (slice(turn), slice(turn, None))
    ]
    assert gains[0] > 0.04
    assert gains[1] > -0.015


def test_ticks_blocks_and_a_restored_engine_agree_as_samples_come_and_go():
    whole, settings = sampled(3), small()
    whole.statistics[:20] = whole.statistics[115:130] = np.nan
    engine, ticks = Engine(HALF_HOURLY, settings), []
    for place in range(len(whole)):
        ticks.append(play(engine, part(whole, place, place + 1, np.isfinite(whole.statistics[place]).any())))
        if place == 110:
            engine = Engine.restore(HALF_HOURLY, settings, through_a_file(engine.state()))
    assert_same(join(ticks), run(HALF_HOURLY, whole, settings))


def test_a_farm_that_sends_averages_keeps_nothing_for_statistics():
    engine = Engine(HALF_HOURLY, RIDGE)
    play(engine, part(sampled(1), 0, DAY, False))
    assert not [name for name in engine.state() if "statistics" in name or "nowcast" in name or "movement" in name]


def first_tick(power_kw=1000, **statistics):
    """From a cold start, with the same readings at every turbine."""
    slot = Observations.empty(900_000, 1, HALF_HOURLY).with_statistics()
    slot.values[..., :2] = power_kw, 8
    for name, value in statistics.items():
        slot.statistic(*name.rsplit("_", 1))[:] = value
    return next(Engine(HALF_HOURLY, RIDGE.model_copy(update={"wind_speed": True})).predict(slot))


@pytest.mark.parametrize(("latest_kw", "expected_kw"), [(400, 1300), (-400, 700), (5000, 2050)])
def test_the_first_forecast_starts_from_the_latest_level_within_the_rating(latest_kw, expected_kw):
    tick = first_tick(power_kw_latest=latest_kw, wind_speed_latest=2)
    assert (tick.power_kw[0, 0, 0], tick.wind_speed[0, 0, 0]) == pytest.approx((expected_kw, 9.5), rel=0.01)


def test_a_ramp_counts_from_the_slots_mean_so_a_fresh_rise_makes_one_likely():
    rise, fall = first_tick(power_kw_latest=800).ramp_probability[0]
    assert rise > 0.5 > 0.1 > fall


def test_statistics_that_are_only_noise_soon_cost_nothing():
    whole = sampled(8)
    whole.statistics[:] = np.nan
    whole.statistic("power_kw", "latest")[:] = np.random.default_rng(0).normal(0, 200, whole.values.shape[:2])
    noisy, clean = (run(HALF_HOURLY, part(whole, 0, len(whole), has), RIDGE) for has in (True, False))
    assert skill(noisy, whole, slice(4 * DAY, None), lead=0) > skill(clean, whole, slice(4 * DAY, None), lead=0) - 0.02


def test_a_slot_of_unusual_spread_widens_the_band():
    def width(factor):
        whole = sampled(1.5)
        whole.statistic("power_kw", "spread")[-1] *= factor
        return np.ptp(run(HALF_HOURLY, whole, RIDGE).quantiles_kw[-1, 0, 0])

    assert width(4) > 1.1 * width(1)


def test_the_statistics_of_a_turbine_that_is_held_back_move_no_forecast():
    def forecast(latest_kw):
        whole = sampled(1.5)
        whole.signal("power_limit_kw")[-1, 0] = whole.values[-1, 0, POWER] = 100
        whole.statistic("power_kw", "latest")[-1, 0] = latest_kw
        return run(HALF_HOURLY, whole, RIDGE).power_kw[-1, FARM].tolist()

    assert forecast(0) == forecast(-100)


def test_late_statistics_serve_later_ticks_and_a_late_average_does_not_remove_them():
    whole, forecasts = sampled(1.5), []
    for late in ([], [True], [True, False]):
        engine = Engine(HALF_HOURLY, RIDGE)
        play(engine, part(whole, 0, 60, False))
        for has_statistics in late:
            engine.add_late(part(whole, 50, 60, has_statistics))
        forecasts.append(play(engine, part(whole, 60, 61)).quantiles_kw.tolist())
    assert forecasts[0] != forecasts[1] == forecasts[2]


def last_features(whole, *names, has_statistics=True):
    setup = Setup(HALF_HOURLY, RIDGE)
    pipeline = Power(setup, PlannedLimits(HALF_HOURLY), WeatherStore(setup)).features
    return pipeline.transform(part(whole, 0, len(whole), has_statistics)).columns(names)[-1, 0]


def test_with_samples_the_first_lags_are_the_thirds_of_the_slot():
    power_kw = np.repeat([300, 350, 400, 1500, 1400, 1600, 700, 900, 1400.0], 4)
    whole, lags = in_half_hours(power_kw), ("level", "lag_1", "lag_2", "lag_3", "lag_4", "lag_6")

    level, *before = 2050 * last_features(whole, *lags)
    of_means = 2050 * last_features(whole, *lags[:3], has_statistics=False)

    assert level + np.array(before) == pytest.approx([900, 700, 1500 + 75, 1500, 350], abs=1)
    assert of_means == pytest.approx([1000, 500, -650], abs=1)


def test_with_samples_an_average_fades_by_the_clock_and_not_by_the_slot():
    whole = in_half_hours(np.repeat([400.0] * 60 + [1400] * 3, 4))

    with_samples, of_means = (2050 * last_features(whole, "average_2", has_statistics=has) for has in (True, False))

    assert (*with_samples, *of_means) == pytest.approx([-1000 * 0.5 ** (3 / 2), -1000 * 0.5 ** (1 / 2)], abs=2)


def test_gusts_that_spring_back_within_the_slot_are_seen_as_such():
    gusts = np.tile([1000, 1300, 1000], DAY) + np.random.default_rng(0).normal(0, 20, 3 * DAY)

    assert last_features(in_half_hours(np.repeat(gusts, 4)), "momentum_48") < -0.7


def in_half_hours(power_kw):
    """From the four turbines' 10-minute rows, by time."""
    slot, turbine = np.divmod(np.arange(len(power_kw)), 4)
    values = np.full((len(power_kw), len(SIGNALS)), np.nan)
    values[:, POWER] = power_kw
    table = resample(1800 * 900_000 + 600 * slot, np.full(len(slot), 600), turbine, values, HALF_HOURLY)
    return Observations.empty(900_000, len(slot) // 12, HALF_HOURLY).put(table)
