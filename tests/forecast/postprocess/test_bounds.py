"""The mean, the quantiles and the available power are views of one distribution."""

import numpy as np
import pytest

from tests.support.engine import FARM, HEADLINE, POWER, POWER_LIMIT, WIND_SPEED, assert_sound, play
from tests.support.sample import sample_farm, sample_observations
from windstream.config.forecast import ForecastSettings
from windstream.domain import Limit
from windstream.forecast.engine import Engine
from windstream.forecast.postprocess.distribution import Distribution, capped_mean

FOUR, DAY = sample_farm(), 144
SETTINGS = ForecastSettings(members=("ridge", "pretrained"), refit_days=1000)
RATED = FOUR.rated_kw[:, None]


def under(limits, observations):
    engine = Engine(FOUR, SETTINGS)
    for series, start, stop, share in limits:
        start, stop = (FOUR.start_of(observations.first_slot) + 600 * each for each in (start, stop))
        engine.add_limit(
            Limit(FOUR.series[series], start, stop, share * FOUR.rated_kw[series], observations.first_slot)
        )
    return play(engine, observations)


def assert_of_one_distribution(forecasts, high):
    """A tenth lies below p10, four tenths from there to p50, and so on, which leaves the mean only so much room."""
    assert_sound(forecasts, FOUR)
    mean, (p10, p50, p90) = forecasts.power_kw / RATED, np.moveaxis(forecasts.band_kw, -1, 0) / RATED
    assert (mean - (0.1 * p10 + 0.4 * p50 + 0.4 * p90 + 0.1 * high)).max() < 0.0021
    assert (mean - (0.1 * -0.01 + 0.4 * p10 + 0.4 * p50 + 0.1 * p90)).min() > -0.0021


@pytest.mark.parametrize("seed", range(6))
def test_no_mix_of_limits_stops_and_storms_makes_the_mean_contradict_the_quantiles(seed):
    rng, observations = np.random.default_rng(seed), sample_observations(4)
    power, limits, high = observations.values[..., POWER], [], np.full((4 * DAY + 12, 5), 1.05)
    power[np.arange(4 * DAY) % DAY < 30] = power[np.arange(4 * DAY) % DAY < 30].clip(max=rng.uniform(250, 900))
    for series, start in zip(rng.integers(5, size=6), rng.integers(4 * DAY - 60, size=6), strict=True):
        during, share = slice(start, start + rng.integers(1, 60)), rng.choice([0, *rng.uniform(0.05, 0.8, 3)])
        limits.append((series, during.start - rng.choice([0, 0.5]), during.stop, share))
        high[during, series] = high[during, series].clip(max=share)
        if series < 4:
            power[during, series] = power[during, series].clip(max=2050 * share)
        else:
            power[during] *= (2050 * share / power[during].mean(axis=1, keepdims=True).clip(1)).clip(max=1)
    stop, setpoint, storm = (slice(start, start + 20) for start in rng.integers(4 * DAY - 20, size=3))
    observations.values[setpoint, 1, POWER_LIMIT], observations.values[storm, :, WIND_SPEED] = 500, rng.uniform(22, 27)
    power[stop, 0], power[setpoint, 1] = 0, power[setpoint, 1].clip(max=500)

    forecasts = under(limits, observations)

    assert_of_one_distribution(forecasts, high[np.arange(4 * DAY)[:, None] + np.arange(1, 13)].swapaxes(1, 2))


@pytest.mark.parametrize("series", [0, FARM])
def test_a_limit_at_the_median_takes_the_gusts_from_the_mean_and_leaves_the_available_power(series):
    observations = sample_observations(0.25)
    observations.values[..., POWER] = np.random.default_rng(0).normal(1000, 100, (36, 4))
    observations.values[..., WIND_SPEED] = np.nan
    free = under([], observations)
    p10, p50, _ = free.band_kw[-1, series, HEADLINE]

    held = under([(series, 36, 60, p50 / FOUR.rated_kw[series])], observations)

    assert held.band_kw[-1, series, HEADLINE] == pytest.approx([p10, p50, p50], rel=0.05)
    assert (p50 - held.power_kw[-1, series, HEADLINE]) / (p50 - p10) == pytest.approx(0.31, abs=0.08)
    np.testing.assert_allclose(held.available_power_kw[-1], free.power_kw[-1], rtol=0.01)


def test_a_turbine_held_far_below_its_wind_is_forecast_at_its_limit():
    observations = sample_observations(0.25)
    observations.values[..., POWER] = 1700 + np.random.default_rng(0).normal(0, 20, (36, 4))
    observations.values[-6:, 0, POWER] = 410

    held = under([(0, 30, 60, 0.2)], observations)

    np.testing.assert_allclose(held.band_kw[-1, 0], 410, atol=10)


@pytest.mark.parametrize("seed", range(8))
def test_the_capped_mean_is_that_of_the_distributions_own_paths(seed):
    rng = np.random.default_rng(seed)
    knots, cap = np.sort(rng.uniform(-0.1, 1.1, (1, 1, 3, 1)), axis=2), rng.uniform(size=(1, 1, 1))
    paths = Distribution(cap, knots, 0 * cap, 0 * cap + 1).paths(5000)

    assert capped_mean(paths.mean(axis=2), knots, cap) == pytest.approx(np.minimum(paths, cap).mean(), abs=1e-3)
