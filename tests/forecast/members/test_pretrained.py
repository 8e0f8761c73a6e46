"""The sample is among the shipped model's data, so these tests show that it is wired up, not how well it transfers."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.engine import (
    FARM,
    HEADLINE,
    POWER,
    WIND_DIRECTION,
    WIND_SPEED,
    assert_same,
    assert_sound,
    run,
    skill,
)
from tests.support.sample import SLOTS_A_DAY, sample_farm, sample_observations, sized_like_sample
from windstream.config.forecast import ForecastSettings
from windstream.domain import Farm, Observations, Quality, Turbine
from windstream.errors import InputError
from windstream.forecast.engine import Engine
from windstream.forecast.members.pretrained import SHIPPED

WITH, WITHOUT = (ForecastSettings(members=members) for members in (("ridge", "pretrained"), ("ridge",)))


def pinball(forecasts, observations):
    misses = (
        observations.signal("power_kw")[HEADLINE + 1 :, :, None] - forecasts.band_kw[: -HEADLINE - 1, :FARM, HEADLINE]
    )
    levels = np.array([0.1, 0.5, 0.9])
    return np.nanmean(np.maximum(levels * misses, (levels - 1) * misses))


def test_it_is_small():
    assert SHIPPED.stat().st_size < 1_000_000


@pytest.mark.parametrize(("turbines", "has_wind"), [(4, True), (4, False), (1, False), (134, True)])
def test_any_farms_first_days_are_better_for_it_and_still_warming_up(turbines, has_wind):
    farm, observations = sized_like_sample(turbines, days=2)
    if not has_wind:
        observations.values[..., [WIND_SPEED, WIND_DIRECTION]] = np.nan

    ours, alone = run(farm, observations, WITH), run(farm, observations, WITHOUT)

    assert_sound(ours, farm)
    if turbines > 1:  # two days of one turbine are mostly luck
        assert skill(ours, observations) > skill(alone, observations)
        assert pinball(ours, observations) < 0.98 * pinball(alone, observations)
    assert np.isfinite(ours.members_kw["pretrained"][0]).all()
    assert (ours.quality != Quality.GOOD).all()


@pytest.mark.parametrize("step_minutes", [1, 60])
def test_it_stands_aside_at_a_step_that_it_was_not_made_for(step_minutes):
    farm, observations = replace(sample_farm(), step_minutes=step_minutes), sample_observations(0.5)
    settings = {"lead_minutes": step_minutes, "horizon_minutes": 6 * step_minutes}

    ours, alone = (run(farm, observations, each.model_copy(update=settings)) for each in (WITH, WITHOUT))

    assert np.isnan(ours.members_kw["pretrained"]).all()
    assert_same(ours, alone, slice(6), slice(6))


def test_a_very_large_meter_gets_its_band_but_not_its_mean():
    farm, observations = Farm("large", (Turbine("meter", 205_000),)), sized_like_sample(1, days=0.2)[1]
    observations.values[..., POWER] *= 100

    ours, alone = run(farm, observations, WITH), run(farm, observations, WITHOUT)

    np.testing.assert_array_equal(ours.power_kw, alone.power_kw)
    assert not np.allclose(ours.band_kw, alone.band_kw, rtol=0.02)


def test_a_gust_is_expected_to_pass_at_one_turbine_of_a_large_farm_but_not_at_all_of_them():
    def fall_after_gust(turbines, gusty):
        farm = Farm("site", tuple(Turbine(f"T{number}", 2000) for number in range(turbines)))
        observations = Observations.empty(2_800_000, 12, farm)
        observations.values[..., POWER] = np.random.default_rng(0).normal(800, 30, (12, 1))
        observations.values[-1, :gusty, POWER] = 1100
        return 1100 - run(farm, observations, WITH).power_kw[-1, 0, HEADLINE]

    assert fall_after_gust(64, gusty=64) == pytest.approx(fall_after_gust(4, gusty=4) / 8, rel=0.1)
    assert fall_after_gust(64, gusty=1) == pytest.approx(fall_after_gust(4, gusty=1), rel=0.3)


def test_it_hands_over_where_the_farms_own_models_know_better():
    observations = sample_observations(4)
    observations.values[..., [WIND_SPEED, WIND_DIRECTION]] = np.nan
    observations.values[..., POWER] = 1000 + 600 * np.sin(np.arange(4 * SLOTS_A_DAY) / 2)[:, None]
    shipped_alone = ForecastSettings(members=("pretrained",), combiner="mean", smoothing="none")

    alone, ours = (run(sample_farm(), observations, each) for each in (shipped_alone, WITH))

    last_day = slice(3 * SLOTS_A_DAY, None)
    assert skill(alone, observations, last_day) < 0.3 < 0.6 < skill(ours, observations, last_day)
    width = np.ptp(ours.band_kw[:, FARM, HEADLINE], axis=-1)
    assert width[last_day].mean() < 0.85 * width[:SLOTS_A_DAY].mean()


@pytest.mark.parametrize("content", [None, b"", b"not a model", "other arrays"])
def test_a_file_that_is_no_model_is_refused_by_name(tmp_path, content):
    path = tmp_path / "model.npz"
    if isinstance(content, bytes):
        path.write_bytes(content)
    elif content:
        np.savez(path, weights=np.zeros(3))

    with pytest.raises(InputError, match=r"model\.npz.*pretrain\.py"):
        Engine(sample_farm(), ForecastSettings(pretrained={"file": path}))
