import tracemalloc
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from tests.support.engine import (
    FARM,
    HEADLINE,
    ONLINE,
    POWER,
    WIND_DIRECTION,
    WIND_SPEED,
    assert_same,
    assert_sound,
    cut,
    play,
    run,
    skill,
    small,
    through_a_file,
)
from tests.support.sample import SLOTS_A_DAY, sample_farm, sample_observations, sized_like_sample
from windstream.config.forecast import ForecastSettings
from windstream.domain import Farm, Observations, Quality, Turbine
from windstream.forecast.engine import Engine
from windstream.forecast.tables import TrainingSet

DAYS = 5
FARM_OF_FOUR = sample_farm()


@pytest.fixture(scope="module")
def unbroken():
    return run(FARM_OF_FOUR, sample_observations(DAYS), small())


def training_rows(engine):
    return TrainingSet.join(engine.refit_tasks()[0].chunks)


def test_no_forecast_changes_when_all_later_data_does(unbroken):
    instant = 3 * SLOTS_A_DAY + 17
    altered = sample_observations(DAYS)
    altered.values[instant:] = altered.values[instant:][::-1] * 0.5

    forecasts = run(FARM_OF_FOUR, cut(altered, 0, instant + 36), small())

    assert_same(forecasts, unbroken, slice(instant), slice(instant))
    assert not np.allclose(forecasts.power_kw[instant], unbroken.power_kw[instant])


def test_single_ticks_give_the_numbers_of_blocks(unbroken):
    ticks = play(Engine(FARM_OF_FOUR, small()), sample_observations(2.3), slots_at_once=1)

    assert_same(ticks, unbroken, their_ticks=slice(len(ticks)))
    assert ticks.quality[-1, FARM] == Quality.GOOD


@pytest.mark.parametrize("is_mapped", [True, False])
def test_a_large_farm_gives_the_same_numbers_however_it_is_cut(is_mapped):
    farm, observations = sized_like_sample(40, days=2.3)
    observations.values[..., POWER] *= np.random.default_rng(0).uniform(0.8, 1, observations.values.shape[:2])
    if not is_mapped:
        farm = replace(farm, turbines=tuple(replace(turbine, position=None) for turbine in farm.turbines))

    whole = run(farm, observations, small())

    assert_same(play(Engine(farm, small()), observations, slots_at_once=7), whole)
    assert whole.quality[-1].min() == Quality.GOOD, "the fitted models have taken part"
    assert_sound(whole, farm)


def test_a_restored_engine_goes_on_as_if_it_had_never_stopped(unbroken):
    observations, engine = sample_observations(DAYS), Engine(FARM_OF_FOUR, small())
    pending_at_a_stop = []
    for start, stop in [(0, 1), (1, 36), (36, 326), (326, 500), (500, 720)]:
        engine = Engine.restore(FARM_OF_FOUR, small(), through_a_file(engine.state()))
        assert_same(play(engine, cut(observations, start, stop)), unbroken, their_ticks=slice(start, stop))
        pending_at_a_stop.append(engine.report().refit_pending)
    assert any(pending_at_a_stop)


def test_a_saved_state_is_not_changed_by_later_ticks():
    observations, engine = sample_observations(3), Engine(FARM_OF_FOUR, small())
    play(engine, cut(observations, 0, 200))
    state = engine.state()
    copy = through_a_file(state)

    play(engine, cut(observations, 200))

    for name, array in state.items():
        np.testing.assert_array_equal(array, copy[name], err_msg=name)


def test_with_less_history_than_the_lags_need_and_no_pretrained_model_it_gives_persistence():
    forecasts = run(FARM_OF_FOUR, cut(sample_observations(1), 0, 24))
    last = sample_observations(1).signal("power_kw")[:24, :, None]

    np.testing.assert_allclose(forecasts.power_kw[:, :FARM], np.broadcast_to(last.clip(0), (24, 4, 12)), atol=25)
    assert (forecasts.quality == Quality.WARMING_UP).all()


def test_every_lead_beats_persistence_and_the_band_holds_on_real_data():
    observations = sample_observations()
    forecasts = run(FARM_OF_FOUR, observations)
    later = observations.signal("power_kw")[HEADLINE + 1 :]
    low, _, high = np.moveaxis(forecasts.quantiles_kw[: len(later), :FARM, HEADLINE], -1, 0)

    assert_sound(forecasts, FARM_OF_FOUR)
    assert skill(forecasts, observations, slice(7 * SLOTS_A_DAY)) > 0.02
    assert min(skill(forecasts, observations, lead=lead) for lead in range(12)) > 0.03
    assert 0.76 < ((low <= later) & (later <= high))[np.isfinite(later)].mean() < 0.84


@pytest.mark.parametrize("gap_slots", [18, 90 * SLOTS_A_DAY])
def test_what_came_before_a_gap_is_not_taken_for_the_step_before(gap_slots):
    """Full power before the gap and little after it must not look like a collapse."""
    engine, before = Engine(FARM_OF_FOUR, ONLINE), sample_observations(4)
    before.values[-6:, :, POWER], before.values[-6:, :, WIND_SPEED] = 2000, np.nan
    play(engine, before)
    after = Observations.empty(before.last_slot + 1 + gap_slots, 1, FARM_OF_FOUR)
    after.values[..., POWER] = 300

    forecasts = play(engine, after)

    assert forecasts.first_slot == after.first_slot
    assert np.abs(forecasts.power_kw[0, :FARM, 0] - 300).max() < (150 if gap_slots < 100 else 40)


def test_leaping_a_long_gap_gives_what_ticking_through_it_gives():
    observations = sample_observations(9)
    observations.values[3 * SLOTS_A_DAY : 8 * SLOTS_A_DAY + 5] = np.nan
    engine = Engine(FARM_OF_FOUR, small())
    play(engine, cut(observations, 0, 3 * SLOTS_A_DAY))
    ticked = play(deepcopy(engine), cut(observations, 3 * SLOTS_A_DAY))

    leapt = play(engine, cut(observations, 8 * SLOTS_A_DAY + 5))

    assert_same(leapt, ticked, their_ticks=slice(-len(leapt), None))


def test_a_silent_turbine_is_estimated_from_the_others_and_then_stale():
    observations = sample_observations(4)
    truth = observations.signal("power_kw")[500:, 0].copy()
    observations.values[500:, 0] = np.nan

    forecasts = run(FARM_OF_FOUR, observations)

    assert list(forecasts.quality[499:504, 0]) == [Quality.GOOD, *[Quality.DEGRADED] * 2, *[Quality.STALE] * 2]
    assert (forecasts.quality[500:, FARM] == Quality.DEGRADED).all()
    assert (forecasts.quality[500:, 1] == Quality.GOOD).all()
    assert np.abs(forecasts.power_kw[500:, 0, 0] - truth).mean() < 0.3 * truth.mean()


def test_a_silent_farm_is_stale_with_a_band_that_widens():
    observations = sample_observations(4)
    observations.values[500:] = np.nan

    forecasts = run(FARM_OF_FOUR, observations)

    width = np.ptp(forecasts.quantiles_kw[:, FARM, HEADLINE], axis=-1)
    assert (forecasts.quality[503:] == Quality.STALE).all()
    assert width[-1] > max(width[501], 0.5 * FARM_OF_FOUR.rated_kw[FARM])
    assert_sound(forecasts, FARM_OF_FOUR)


def test_late_readings_are_learned_from_as_if_they_had_come_on_time():
    observations = sample_observations(2)
    on_time, late = Engine(FARM_OF_FOUR, small()), Engine(FARM_OF_FOUR, small())
    holed = cut(observations)
    holed.values[100:244] = np.nan
    play(on_time, observations)
    play(late, holed)
    lacking = len(training_rows(late))

    late.add_late(cut(observations, 100, 244))

    assert lacking < len(training_rows(late))
    np.testing.assert_array_equal(training_rows(late).outcome, training_rows(on_time).outcome)
    np.testing.assert_allclose(*(each.state()["features.lags/channels/average"] for each in (late, on_time)), atol=1e-3)


def test_training_keeps_the_features_that_were_known_when_a_reading_came_late():
    observations, engine = sample_observations(2), Engine(FARM_OF_FOUR, ONLINE)
    holed = cut(observations)
    holed.values[100:244:3, 0] = np.nan
    play(engine, holed)
    before = training_rows(engine)

    engine.add_late(observations)

    after = training_rows(engine)
    np.testing.assert_array_equal(after.values, before.values)
    assert np.isfinite(after.outcome).sum() > np.isfinite(before.outcome).sum()


def test_memory_is_linear_in_the_turbines():
    def peak_bytes(turbines):
        farm, observations = sized_like_sample(turbines, days=0.02)
        tracemalloc.start()
        assert_sound(run(farm, observations), farm)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(600)  # what is imported or compiled on first use
    assert peak_bytes(2400) < 4.1 * peak_bytes(600)


def test_only_the_newest_examples_are_kept_and_saved():
    settings = small(members=["linear"], training_rows=1000)
    engine = Engine(FARM_OF_FOUR, settings)
    for day in range(4):
        play(engine, cut(sample_observations(day + 1), day * SLOTS_A_DAY))
        engine = Engine.restore(FARM_OF_FOUR, settings, engine.state())

    slots = training_rows(engine).slot
    assert 800 < len(slots) <= 1000
    assert engine.slot - slots.min() < 2 * SLOTS_A_DAY


def test_a_missing_late_value_does_not_replace_a_measured_one():
    observations = sample_observations(1)
    engine = Engine(FARM_OF_FOUR, ONLINE)
    play(engine, observations)

    engine.add_late(Observations.empty(observations.last_slot, 1, FARM_OF_FOUR))

    readings = engine.state()["readings/channels/values"]
    np.testing.assert_array_equal(readings[observations.last_slot % len(readings)], observations.values[-1])


def test_a_turbine_commissioned_later_harms_no_other_and_is_forecast_at_once():
    observations, start = sample_observations(10), 8 * SLOTS_A_DAY
    alone = replace(FARM_OF_FOUR, turbines=FARM_OF_FOUR.turbines[1:])
    without = Observations(observations.first_slot, observations.values[:, 1:].copy())
    undisturbed = skill(run(alone, without), without)
    seasoned = skill(run(FARM_OF_FOUR, observations), observations, slice(start, None), 0)
    observations.values[:start, 0] = np.nan
    for before in (0.0, np.nan):
        observations.values[:start, 0, POWER] = before

        forecasts = run(FARM_OF_FOUR, observations)

        assert skill(forecasts, observations, turbines=slice(1, None)) > undisturbed - 0.01, before
        assert skill(forecasts, observations, slice(start, None), 0) > seasoned - 0.02, before


def test_one_turbine_without_coordinates_or_wind_signals_beats_persistence():
    farm, observations = Farm("one", (Turbine("T", 2050),)), sample_observations(10)
    observations = Observations(observations.first_slot, observations.values[:, :1].copy())
    observations.values[..., [WIND_SPEED, WIND_DIRECTION]] = np.nan

    forecasts = run(farm, observations, small())

    assert_sound(forecasts, farm)
    assert skill(forecasts, observations) > 0


@pytest.mark.parametrize("absent", [slice(None, 6 * SLOTS_A_DAY), slice(6 * SLOTS_A_DAY, None)])
def test_wind_signals_that_appear_or_vanish_poison_nothing(absent):
    observations = sample_observations(9)
    observations.values[absent, :, WIND_SPEED : WIND_DIRECTION + 1] = np.nan

    forecasts = run(FARM_OF_FOUR, observations, small())

    assert_sound(forecasts, FARM_OF_FOUR)
    assert skill(forecasts, observations, slice(6 * SLOTS_A_DAY, None)) > 0


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("power_kw", [-5.0, 0.0, 800.0, 2050.0])
def test_constant_input_gives_that_constant(power_kw):
    observations = Observations.empty(2_600_000, 4 * SLOTS_A_DAY, FARM_OF_FOUR)
    observations.values[..., POWER] = power_kw
    engine = Engine(FARM_OF_FOUR, small())

    forecasts = play(engine, observations)

    assert_sound(forecasts, FARM_OF_FOUR)
    np.testing.assert_allclose(forecasts.power_kw[-SLOTS_A_DAY:, :FARM], power_kw, atol=5)
    assert not any(engine.report().member_failures.values())
    assert engine.report().refits["failed"] == 0


def test_a_storm_with_cut_out_stays_within_physical_bounds():
    observations = sample_observations(4)
    observations.values[450:480, :, :2] = 2070, 22
    observations.values[480:500, :, :2] = -12, 28

    forecasts = run(FARM_OF_FOUR, observations, small())

    assert_sound(forecasts, FARM_OF_FOUR)
    assert forecasts.power_kw[495, FARM, 0] < 0.1 * FARM_OF_FOUR.rated_kw[FARM]


@pytest.mark.parametrize(("step", "lead", "horizon"), [(1, 30, 45), (5, 5, 5), (15, 30, 240), (60, 60, 2880)])
def test_other_steps_and_horizons_work(step, lead, horizon):
    farm = replace(FARM_OF_FOUR, step_minutes=step)
    engine = Engine(farm, small(lead_minutes=lead, horizon_minutes=horizon, refit_days=min(0.4 * step, 9)))

    forecasts = play(engine, sample_observations(5 if step < 15 else 2))

    assert forecasts.power_kw.shape[1:] == (5, horizon // step)
    assert engine.report().refits["adopted"] > 0
    assert engine.report().refits["failed"] == 0
    assert_sound(forecasts, farm)


def test_an_explanation_leads_to_the_published_forecast_and_names_real_analogues():
    observations, engine = sample_observations(3), Engine(FARM_OF_FOUR, small())
    forecasts = play(engine, observations)

    explanation = Engine.restore(FARM_OF_FOUR, small(), engine.state()).explain(FARM_OF_FOUR.series[1])

    assert explanation.power_kw == pytest.approx(forecasts.power_kw[-1, 1, HEADLINE], abs=0.01)
    assert [member.name for member in explanation.members] == list(ForecastSettings().members)
    nearest = next(each for each in explanation.analogues if each.turbine != "farm")
    row = FARM_OF_FOUR.slot_at(nearest.time) - 1 - observations.first_slot
    power = observations.signal("power_kw")[:, FARM_OF_FOUR.index[nearest.turbine]]
    assert (nearest.then_kw, nearest.later_kw) == pytest.approx((power[row], power[row + 3]), abs=0.1)


def test_the_weights_that_explain_a_first_forecast_lead_to_its_blend():
    engine = Engine(FARM_OF_FOUR, small())
    play(engine, cut(sample_observations(1), 0, 3))

    told = engine.explain("farm")

    changes = [member.weight * (member.power_kw - told.last_kw) for member in told.members]
    assert told.blend_kw - told.last_kw == pytest.approx(sum(changes), abs=0.1)


def test_a_lone_turbine_has_each_analogue_once_and_none_while_it_is_silent():
    farm, observations = sized_like_sample(1, days=1)
    engine = Engine(farm, small(members=["knn"]))
    play(engine, observations)
    assert len({each.time for each in engine.explain("farm").analogues}) == 5

    play(engine, Observations.empty(observations.last_slot + 1, 8, farm))
    assert not engine.explain("farm").analogues
