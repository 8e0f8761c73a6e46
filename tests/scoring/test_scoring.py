import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.sample import sample_farm, sample_observations
from windstream.config.forecast import ForecastSettings
from windstream.domain import Doubt, Forecasts, Observations
from windstream.scoring import Scoreboard

FARM = sample_farm()
SETTINGS = ForecastSettings(ramp_share=0.1)


def guesses(observations):
    """Persistence with noise, and a band of 100 kW a turbine either side."""
    random = np.random.default_rng(0)
    ticks = len(observations)
    turbines = np.nan_to_num(observations.signal("power_kw"))[..., None] + random.normal(20, 60, (ticks, 4, 12))
    mean = np.concatenate([turbines, turbines.sum(axis=1, keepdims=True)], axis=1).astype(np.float32)
    band = mean[..., None] + np.array([1, 1, 1, 1, 4])[:, None, None] * np.array([-100, -10, 100])
    members = {"copy": mean[..., 2], "mute": np.full((ticks, 5), np.nan)}
    return Forecasts(
        observations.first_slot, mean, band, mean, *np.zeros((2, ticks, 5), int), random.random((ticks, 2)), members
    )


def part(forecasts, start, stop):
    arrays = {name: values[start:stop] for name, values in vars(forecasts).items() if isinstance(values, np.ndarray)}
    members = {name: values[start:stop] for name, values in forecasts.members_kw.items()}
    return Forecasts(forecasts.first_slot + start, **arrays, members_kw=members)


def scored(observations, forecasts=None, window_hours=None):
    board = Scoreboard(FARM, SETTINGS, window_hours)
    board.add(forecasts or guesses(observations), observations)
    return board


def assert_same(one, other):
    assert one.sums.keys() == other.sums.keys()
    for name in one.sums:
        np.testing.assert_allclose(one.sums[name], other.sums[name], rtol=1e-6, atol=1e-3, err_msg=name)


def test_figures_are_those_of_their_definitions():
    observations = sample_observations(3)
    forecasts, power = guesses(observations), observations.signal("power_kw").astype(float)
    power = np.column_stack([power, power.sum(axis=1)])
    error, persistence = forecasts.power_kw[:-3, :, 2] - power[3:], power[:-3] - power[3:]
    miss, levels = power[3:, :, None] - forecasts.quantiles_kw[:-3, :, 2], np.array([0.1, 0.5, 0.9])
    errors = scored(observations).scores().by_series()
    assert errors.cases == pytest.approx([len(error)] * 5)
    assert errors.rmse == pytest.approx(np.sqrt((error**2).mean(axis=0)), rel=1e-4)
    assert errors.mae == pytest.approx(abs(error).mean(axis=0), rel=1e-4)
    assert errors.bias == pytest.approx(error.mean(axis=0), rel=1e-4)
    assert errors.skill == pytest.approx(1 - np.sqrt((error**2).sum(axis=0) / (persistence**2).sum(axis=0)), rel=1e-4)
    assert errors.median_mae == pytest.approx(abs(miss[..., 1]).mean(axis=0), rel=1e-4)
    assert errors.pinball == pytest.approx(np.maximum(levels * miss, (levels - 1) * miss).mean(axis=(0, 2)), rel=1e-4)
    assert errors.coverage == pytest.approx(((miss[..., 0] >= 0) & (miss[..., 2] <= 0)).mean(axis=0))


def test_turbines_are_pooled_at_each_lead_as_a_share_of_rated_power():
    observations = sample_observations(2)
    mean, power = guesses(observations).power_kw, observations.signal("power_kw")
    expected = [np.sqrt(np.mean((mean[:-lead, :4, lead - 1] - power[lead:]) ** 2)) / 2050 for lead in range(1, 13)]
    assert scored(observations).scores().by_lead("turbines").rmse == pytest.approx(expected, rel=1e-4)


def test_a_member_without_an_opinion_counts_as_persistence():
    scores = scored(sample_observations(1)).scores()
    members = scores.members("farm")
    assert members["mute"].skill == 0
    assert members["copy"].rmse == pytest.approx(scores.overall("farm").rmse)


def test_the_farm_is_scored_over_the_turbines_that_reported():
    observations = sample_observations(1)
    forecasts, power = guesses(observations), observations.signal("power_kw")
    power[:, 0] = np.nan
    error = (forecasts.power_kw[:-3, 1:4, 2] - power[3:, 1:]).sum(axis=1)
    errors = scored(observations, forecasts).scores().by_series()
    assert errors.rmse[-1] == pytest.approx(np.sqrt(np.mean(error**2)), rel=1e-4)
    assert errors.coverage[-1] == pytest.approx(np.mean(abs(error) <= 300))
    assert errors.cases[0] == 0
    assert np.isnan(errors.rmse[0])


def test_calibration_counts_outcomes_by_the_output_at_the_tick():
    observations = sample_observations(3)
    forecasts, power = guesses(observations), observations.signal("power_kw")
    high = power[:-3] >= 0.7 * 2050
    calibration = scored(observations).scores().calibration("turbines")
    assert calibration.cases[-1] == high.sum() > 0
    assert calibration.below[-1] == pytest.approx((power[3:] < forecasts.quantiles_kw[:-3, :4, 2, 0])[high].mean())
    assert calibration.above[-1] == pytest.approx((power[3:] > forecasts.quantiles_kw[:-3, :4, 2, 2])[high].mean())


def test_a_ramp_is_a_change_at_any_lead_up_to_the_headline():
    observations = sample_observations(3)
    total = observations.signal("power_kw").sum(axis=1)
    change = np.stack([total[lead : len(total) - 3 + lead] - total[:-3] for lead in (1, 2, 3)])
    came = np.column_stack([change.max(axis=0) >= 820, change.min(axis=0) <= -820])
    ramps = scored(observations).scores().ramps()
    assert ramps.rate == pytest.approx(came.mean(axis=0))
    assert ramps.brier == pytest.approx(((guesses(observations).ramp_probability[:-3] - came) ** 2).mean(axis=0))


@settings(max_examples=15)
@given(st.sets(st.integers(1, 287), max_size=8), st.sampled_from([None, 1, 24]))
def test_no_cutting_into_blocks_and_no_restart_changes_the_scores(cuts, window_hours):
    observations = sample_observations(2)
    observations.values[np.random.default_rng(1).random((288, 4)) < 0.2] = np.nan
    forecasts, board = guesses(observations), Scoreboard(FARM, SETTINGS, window_hours)
    for stop in [*sorted(cuts), 288]:
        board.add(part(forecasts, 0, stop), observations)
        np.savez(file := io.BytesIO(), **board.state())
        board = Scoreboard(FARM, SETTINGS, window_hours)
        assert board.restore(np.load(io.BytesIO(file.getvalue())))
    assert_same(board.scores(), scored(observations, window_hours=window_hours).scores())


def test_a_state_of_other_settings_is_declined():
    state = scored(sample_observations(1)).state()
    assert not Scoreboard(FARM, ForecastSettings(lead_minutes=60)).restore(state)
    assert not Scoreboard(FARM, SETTINGS).restore({})


def test_a_rolling_window_forgets_what_is_older():
    assert scored(sample_observations(3), window_hours=24).scores().by_series().cases == pytest.approx([144] * 5)


def test_a_late_outcome_is_scored_once_and_no_score_is_rewritten():
    whole, holed = sample_observations(1), sample_observations(1)
    holed.values[-2:] = np.nan
    board = scored(holed, guesses(whole))
    assert board.scores().by_series().cases[0] == 139
    board.add_late(whole)
    board.add_late(Observations(whole.first_slot, whole.values / 2))
    np.testing.assert_allclose(board.scores().by_series().rmse, scored(whole).scores().by_series().rmse)


@pytest.mark.parametrize("gap", [20, 54, 100_000])
def test_no_forecast_is_set_against_an_outcome_from_across_a_gap(gap):
    before = sample_observations(1)
    after = Observations(before.last_slot + 1 + gap, before.values)
    board = scored(before)
    first = board.scores()
    board.add(guesses(after), after)
    assert_same(board.scores().since(first), first)


def test_a_doubted_reading_is_no_outcome_whether_it_is_on_time_or_late():
    true, sent, holed = sample_observations(1), sample_observations(1), sample_observations(1)
    sent.signal("power_kw")[-20:, 1] /= 1000
    holed.signal("power_kw")[-20:, 1] = np.nan
    forecasts = guesses(true)
    expected = scored(holed, forecasts).scores()
    forecasts.reasons[-20:, [1, 4]] = Doubt.POWER_UNIT
    forecasts.reasons[:, 2] = Doubt.RATING
    assert_same(scored(sent, forecasts).scores(), expected)
    late = scored(holed, forecasts)
    late.add_late(sent)
    assert_same(late.scores(), expected)
