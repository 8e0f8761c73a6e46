"""Stops, storms and limits that recur: each is forecast as the state that it is."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.engine import FARM, HEADLINE, POWER, WIND_SPEED, assert_same, assert_sound, cut, play, through_a_file
from windstream.config.forecast import ForecastSettings
from windstream.domain import Farm, Observations, Turbine
from windstream.forecast.engine import Engine
from windstream.forecast.features.limits import PlannedLimits
from windstream.forecast.features.weather import WeatherStore
from windstream.forecast.postprocess.quantiles import USUAL
from windstream.forecast.postprocess.restrictions import Restriction, restrict, restrictions
from windstream.forecast.setup import Setup
from windstream.forecast.target import Power

DAY, LEAD = 144, HEADLINE + 1
PARIS = Farm("site", tuple(Turbine(name, 3000) for name in "ABC"), timezone="Europe/Paris")
SETTINGS = ForecastSettings(members=("ridge",), refit_days=1000)
START = PARIS.slot_at(datetime(2025, 3, 24, 12, tzinfo=UTC).timestamp())
"""The clocks go forward in the sixth night."""


def in_wind(speed):
    observations = Observations.empty(START, len(speed), PARIS)
    speeds = speed[:, None] + np.random.default_rng(1).normal(0, 0.1, (len(speed), 3))
    observations.values[..., WIND_SPEED] = speeds
    observations.values[..., POWER] = 3000 * ((speeds - 3) / 9).clip(0, 1) ** 2
    return observations


def breeze(slots):
    """Between 40 and 90 % of rated power."""
    return 10.2 + np.sin(np.arange(slots) / 17) + np.random.default_rng(0).normal(0, 0.15, slots)


def is_night(slots):
    times = (datetime.fromtimestamp(PARIS.start_of(START + slot), ZoneInfo(PARIS.timezone)) for slot in range(slots))
    return np.array([not 6 <= time.hour < 22 for time in times])


@cache
def nights(kind, limited_days=8, days=8):
    observations = in_wind(breeze(days * DAY))
    power, held = observations.values[..., POWER], is_night(days * DAY) & (np.arange(days * DAY) < limited_days * DAY)
    if kind == "export limit":
        power[held] *= 2700 / power[held].sum(axis=1, keepdims=True)
    else:
        power[held] = 0 if kind == "stop" else 900 + np.random.default_rng(2).uniform(-2, 2, power[held].shape)
    if kind == "no anemometer":
        observations.values[..., WIND_SPEED] = np.nan
    return observations, play(Engine(PARIS, SETTINGS), observations)


def farm_errors(observations, forecasts, ticks):
    total = observations.signal("power_kw").sum(axis=1)
    later, band = total[ticks + LEAD], forecasts.band_kw[ticks, FARM, HEADLINE]
    ours, persistence = forecasts.power_kw[ticks, FARM, HEADLINE] - later, total[ticks] - later
    return np.sqrt(np.mean(ours**2) / np.mean(persistence**2)), np.mean((band[:, 0] <= later) & (later <= band[:, 2]))


def edges(first_day, last_day):
    night = is_night(last_day * DAY)
    ticks = np.flatnonzero(night[LEAD:] != night[:-LEAD])
    return ticks[ticks >= first_day * DAY]


@pytest.mark.parametrize("kind", ["turbine limit", "export limit", "stop", "no anemometer"])
def test_a_nightly_limit_is_learned_within_days_and_follows_the_local_clock(kind):
    observations, forecasts = nights(kind)

    error, coverage = farm_errors(observations, forecasts, edges(5, 8))

    assert error < (0.5 if kind == "no anemometer" else 0.2)
    assert coverage >= 0.7
    assert_sound(forecasts, PARIS)


def test_within_the_night_the_limit_is_forecast_and_the_wind_is_still_available():
    _, forecasts = nights("turbine limit")
    night = is_night(8 * DAY)
    ticks = 6 * DAY + np.flatnonzero((night[LEAD:] & night[:-LEAD])[6 * DAY :])

    np.testing.assert_allclose(forecasts.power_kw[ticks, :FARM, HEADLINE], 900, atol=25)
    np.testing.assert_allclose(forecasts.band_kw[ticks, :FARM, HEADLINE], 900, atol=30)
    assert forecasts.available_power_kw[ticks, :FARM, HEADLINE].min() > 1100


@pytest.mark.parametrize(("turbines", "farm", "expected"), [(0, 0.9, 0.9), (0.5, 1, 1), (0.6, 0.8, 0.5), (0.9, 0.9, 0)])
def test_the_farms_limit_counts_as_far_as_its_turbines_own_do_not_explain_it(turbines, farm, expected):
    setup, observations = Setup(PARIS, SETTINGS), in_wind(breeze(1))
    block = Power(setup, PlannedLimits(PARIS), WeatherStore(setup)).features.transform(observations)
    block.recurring.learned["chance"][:] = turbines, turbines, turbines, farm

    (restriction,) = restrictions(block, setup.bands[0], cut_out=np.zeros(1))

    assert restriction.chance[0, FARM] == pytest.approx(expected)


def test_under_the_farms_limit_its_turbines_still_vary_against_each_other():
    knots = 0.6 + np.array([0.13, 0.13, 0.13, 0.12])[None, :, None, None] * USUAL
    farm_only = np.array([0, 0, 0, 1.0])[None, :, None]

    _, held = restrict(Setup(PARIS, SETTINGS), knots[:, :FARM, 1], knots, Restriction(0.3 * farm_only, farm_only))

    assert held[0, FARM, :, 0] == pytest.approx(0.3, abs=0.005)
    assert held[0, 0, :, 0] == pytest.approx([0.275, 0.3, 0.325])


def test_a_limit_that_has_ended_is_doubted_within_the_hour_and_then_forgotten():
    _, forecasts = nights("turbine limit", limited_days=5)
    dusk = 5 * DAY + is_night(8 * DAY)[5 * DAY :].argmax()
    withheld = 1 - forecasts.power_kw[:, FARM, HEADLINE] / forecasts.available_power_kw[:, FARM, HEADLINE]

    assert withheld[dusk - 1] > 0.3
    assert withheld[dusk + 6 :].max() < 0.1
    assert withheld[7 * DAY :].max() < 1e-6


def test_an_outage_of_days_is_not_expected_back():
    observations = in_wind(breeze(7 * DAY))
    observations.values[DAY : 5 * DAY + 20, 0, POWER] = 0

    forecasts = play(Engine(PARIS, SETTINGS), observations)

    assert forecasts.power_kw[2 * DAY : 5 * DAY, 0].max() < 200
    assert forecasts.band_kw[5 * DAY + 20 :, 0, HEADLINE, 1].min() > 900


def test_a_long_outage_does_not_repeat_the_short_stop_before_it():
    observations = in_wind(breeze(4 * DAY))
    observations.values[np.r_[DAY : DAY + 20, DAY + 26 : 2 * DAY + 40], 0, POWER] = 0

    forecasts = play(Engine(PARIS, SETTINGS), observations)

    assert forecasts.band_kw[2 * DAY + 50 :, 0, HEADLINE, 0].min() > 500


def test_one_long_derating_with_lulls_is_not_expected_back():
    observations = in_wind(breeze(6 * DAY))
    observations.values[DAY : 5 * DAY, :, POWER] = observations.values[DAY : 5 * DAY, :, POWER].clip(max=1600)

    forecasts = play(Engine(PARIS, SETTINGS), observations)

    after = slice(5 * DAY + 1, None)
    np.testing.assert_allclose(forecasts.power_kw[after], forecasts.available_power_kw[after], rtol=0.001)


def test_a_learned_limit_gives_the_same_bits_tick_by_tick_and_outlasts_a_new_turbine():
    observations, whole = nights("export limit")
    engine, stop = Engine(PARIS, SETTINGS), 4 * DAY + 45
    play(engine, cut(observations, 0, stop))
    state = through_a_file(engine.state())

    ticks = play(Engine.restore(PARIS, SETTINGS, state), cut(observations, stop, stop + 20), slots_at_once=1)
    larger = Engine.restore(replace(PARIS, turbines=(Turbine("new", 3000), *PARIS.turbines)), SETTINGS, state)

    assert_same(ticks, whole, their_ticks=slice(stop, stop + 20))
    np.testing.assert_array_equal(larger.state()["recurring_limits/cap"][:, 1:], state["recurring_limits/cap"])


def storm(speeds, cut_out=25):
    observations = in_wind(np.r_[breeze(DAY), speeds])
    observations.values[..., POWER][observations.values[..., WIND_SPEED] > cut_out] = -15
    return play(Engine(PARIS, SETTINGS), observations)


def test_a_cut_out_is_allowed_for_before_it_comes_and_is_near_zero_while_it_lasts():
    forecasts = storm([13, 15, 18, 20, 22, 24, *np.tile([29, 31, 30], 4), 19, 17, 16])
    mean, available = forecasts.power_kw[DAY:, FARM, HEADLINE], forecasts.available_power_kw[DAY:, FARM, HEADLINE]
    low, median, high = forecasts.band_kw[DAY:, FARM, HEADLINE].T

    assert low[2] > 6000
    assert low[5] < 100 < 8000 < median[5]
    assert max(mean[6:18].max(), high[6:18].max(), available[6:18].max()) < 300
    assert mean[-1] > 8000
    assert_sound(forecasts, PARIS)


def test_turbines_that_run_on_through_a_storm_teach_a_higher_cut_out_speed():
    forecasts = storm([*np.tile([26, 29, 27, 28], 15), 25, 24], cut_out=34)

    assert forecasts.band_kw[-1, FARM, HEADLINE, 0] > 8000


def test_one_stopped_turbine_takes_only_its_share_from_the_farms_band():
    observations = in_wind(breeze(2 * DAY))
    observations.values[-30:, 0, POWER] = -10

    forecasts = play(Engine(PARIS, SETTINGS), observations)

    band = forecasts.band_kw[-30:, :, HEADLINE]
    assert (band[:, FARM, 0] >= band[:, :FARM, 0].sum(axis=1) - 1).all()
    assert band[:, FARM, 0].min() > 2000
    assert np.abs(band[:, 0, :2]).max() < 30
    assert band[0, 0, 2] > 1000 > 200 > band[-1, 0, 2]


@pytest.mark.parametrize("seed", range(8))
def test_the_mean_and_the_quantiles_are_those_of_the_mixture(seed):
    rng = np.random.default_rng(seed)
    cap, chance = rng.uniform(0.3, 0.7), rng.uniform()
    wind = rng.logistic(0.5, 0.1 / np.log(9), 100_000)
    power = np.where(rng.uniform(size=len(wind)) < chance, np.minimum(wind, cap), wind)
    restriction, knots = Restriction(np.array([cap]), np.array([chance])), np.array([[0.4], [0.5], [0.6]])

    assert restriction.mean(np.array([0.5]), knots) == pytest.approx(power.mean(), abs=0.002)
    assert restriction.knots(knots)[:, 0] == pytest.approx(np.quantile(power, [0.1, 0.5, 0.9]), abs=0.008)
