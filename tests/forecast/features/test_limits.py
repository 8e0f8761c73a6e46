import numpy as np
import pytest

from tests.support.engine import FARM, ONLINE, POWER, assert_same, assert_sound, play, run
from tests.support.sample import sample_farm
from windstream.domain import Limit, Observations
from windstream.forecast.engine import Engine

FOUR = sample_farm()
START = 2_600_000


def steady_wind():
    observations = Observations.empty(START, 30, FOUR)
    observations.values[..., POWER] = 1500 + np.random.default_rng(0).uniform(-50, 50, (30, 4))
    return observations


def limit(series, first, last, limit_kw, known=0):
    """A limit over the slots at these places, both included."""
    return Limit(series, FOUR.start_of(START + first), FOUR.end_of(START + last), limit_kw, START + known)


def run_with(*limits, observations=None):
    engine = Engine(FOUR, ONLINE)
    for each in limits:
        engine.add_limit(each)
    return play(engine, observations or steady_wind())


def test_a_planned_outage_zeroes_exactly_its_own_slots_and_turbine():
    forecasts = run_with(limit(FOUR.series[1], 14, 16, 0))

    assert list(np.flatnonzero(forecasts.power_kw[10, 1] == 0) + 11) == [14, 15, 16]
    assert (forecasts.quantiles_kw[10, 1, 3:6] == 0).all()
    assert forecasts.available_power_kw[10, 1].min() > 1400
    assert forecasts.power_kw[10, [0, 2, 3]].min() > 1400


def test_a_turbine_is_expected_back_when_its_planned_outage_ends():
    observations = steady_wind()
    observations.values[14:17, 1, POWER] = 0

    forecasts = run_with(limit(FOUR.series[1], 14, 16, 0), observations=observations)

    assert forecasts.power_kw[15, 1, 0] == 0
    assert forecasts.power_kw[15, 1, 1:].min() > 1300


def test_an_export_limit_caps_the_farm_and_the_turbines_still_add_up():
    forecasts = run_with(limit("farm", 14, 40, 2000))

    np.testing.assert_allclose(forecasts.power_kw[10, FARM, 3:], 2000, atol=0.1)
    assert forecasts.quantiles_kw[10, FARM, 3:].max() <= 2000.01
    assert forecasts.quantiles_kw[10, :FARM, 3:, 1] == pytest.approx(500, abs=100)
    assert forecasts.available_power_kw[10, FARM].min() > 5600
    assert_sound(forecasts, FOUR)


def test_an_outage_over_half_a_slot_halves_that_slot():
    outage = limit(FOUR.series[0], 14, 14, 0)

    forecasts = run_with(outage._replace(start=outage.start + 300))

    assert forecasts.power_kw[10, 0, 3] == pytest.approx(750, abs=40)
    assert forecasts.band_kw[10, [0, FARM], 3, 1] == pytest.approx([750, 5250], rel=0.05)


def test_a_limit_bears_only_on_ticks_between_its_announcement_and_its_withdrawal():
    forecasts = run_with(limit("farm", 32, 40, 0, known=24), limit("farm", 32, 40, None, known=27))

    free = run(FOUR, steady_wind())
    assert_same(forecasts, free, slice(24), slice(24))
    assert_same(forecasts, free, slice(27, None), slice(27, None))
    assert (forecasts.power_kw[24:27, FARM, -1] == 0).all()


def test_of_versions_that_come_before_one_tick_the_last_counts():
    stop = limit("farm", 32, 40, 0, known=24)

    assert run_with(stop, stop._replace(limit_kw=None), stop).power_kw[25, FARM, -1] == 0


def test_an_explanation_lays_a_planned_outage_to_the_limit_and_not_to_the_members():
    engine = Engine(FOUR, ONLINE)
    engine.add_limit(limit(FOUR.series[0], 30, 40, 0))
    play(engine, steady_wind())

    explanation = engine.explain(FOUR.series[0])

    assert explanation.power_kw == 0
    assert explanation.blend_kw == explanation.smoothed_kw == pytest.approx(1500, abs=50)
