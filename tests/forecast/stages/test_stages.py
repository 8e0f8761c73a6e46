"""Each stage learns the right thing from examples whose truth is known."""

import numpy as np
import pytest

from tests.support.engine import FARM, HEADLINE, run
from tests.support.sample import SLOTS_A_DAY, sample_farm, sample_observations
from windstream.config.forecast import ForecastSettings
from windstream.forecast.combiners.blend import Blend
from windstream.forecast.examples import Examples
from windstream.forecast.setup import Setup
from windstream.forecast.stages.calibration import Calibration
from windstream.forecast.stages.reconciling import Reconciler, add_up
from windstream.forecast.stages.smoothing import Smoother

ROWS = 180


def setup_with(**settings):
    return Setup(sample_farm(), ForecastSettings(**settings))


def examples(change, series=0, lag_1=0.0, **issued):
    """Examples at half power, whose level went on by `change`."""
    features = np.tile([0.5, 0, series == 4, lag_1], (len(change), 1))
    rows = np.arange(len(change))
    names = ("level", "shortfall", "is_farm", "lag_1")
    return Examples(names, features, rows, np.full_like(rows, series), change, 0.5 + change[:, :12], issued)


def test_the_blend_moves_its_weight_to_the_member_that_is_right():
    blend, rng = Blend(setup_with(members=("linear", "ridge", "knn"))), np.random.default_rng(0)
    for _ in range(100):
        right, noise = rng.normal(0, 0.05, (2, ROWS, 12))
        opinions = np.stack([noise, right, -right], axis=1)
        blend.learn(examples(right + rng.normal(0, 0.02, right.shape), opinions=opinions))

    assert blend.weights[1] - blend.weights[2] == pytest.approx(1, abs=0.05)
    assert np.abs(blend.weights[0]).max() < 0.05
    assert blend.weights.min() >= 0


def test_equation_17_averages_five_slots_and_takes_the_measured_ones():
    change = np.arange(1.0, 15)[None]

    smoothed = Smoother(setup_with(smoothing="eq17")).smooth(examples(change, lag_1=-6), change)

    assert smoothed[0] == pytest.approx([(-6 + 0 + 1 + 2 + 3) / 5, (0 + 1 + 2 + 3 + 4) / 5, *range(3, 13)])


def test_learned_smoothing_starts_as_none_and_comes_to_average_out_noise():
    smoother, rng = Smoother(setup_with()), np.random.default_rng(0)
    truth = rng.normal(0, 0.1, (20_000, 1)) * np.ones(12)
    noisy = truth + rng.normal(0, 0.1, truth.shape)
    lesson = examples(truth, blend=noisy)
    np.testing.assert_array_equal(smoother.smooth(lesson, noisy), noisy)

    smoother.learn(lesson)

    assert np.std(smoother.smooth(lesson, noisy) - truth) < 0.055


@pytest.mark.parametrize(("farm_total", "wanted"), [("direct", 0.6), ("sum", 0.4), ("both", 0.5)])
def test_the_turbines_are_moved_to_add_up_to_the_farm_and_an_idle_one_least(farm_total, wanted):
    setup = setup_with(farm_total=farm_total)
    level = np.array([0, 0.5, 0.5, 0.6, 0.6])[None, :, None]

    turbines = Reconciler(setup).reconcile(level)

    assert add_up(setup, turbines).item() == pytest.approx(wanted)
    assert turbines[0, 0, 0] < 0.02


def test_a_band_that_is_too_narrow_is_widened_until_it_covers_four_in_five():
    calibration, rng = Calibration(setup_with()), np.random.default_rng(0)
    offsets, mean = np.tile([[-0.06], [0], [0.2]], (36, 1, 12)), np.full((36, 12), 0.5)
    for _ in range(400):
        lesson = examples(rng.normal(0, 0.1, (36, 12)), series=4)
        quantiles = calibration.quantiles(lesson, mean, offsets)
        calibration.learn(examples(lesson.change, series=4, band=quantiles[:, ::2]))

    assert quantiles[0].mean(axis=1) == pytest.approx([0.5 - 0.128, 0.5, 0.5 + 0.128], abs=0.01)


def test_ramp_probabilities_beat_the_climatological_rate_on_real_data():
    observations = sample_observations(21)
    forecasts = run(sample_farm(), observations)
    total = observations.signal("power_kw").sum(axis=1) / sample_farm().rated_kw[FARM]
    paths = np.lib.stride_tricks.sliding_window_view(total, HEADLINE + 2)[3 * SLOTS_A_DAY :]
    moves, known = paths[:, 1:] - paths[:, :1], np.isfinite(paths).all(axis=1)
    happened = np.column_stack([moves.max(axis=1) >= 0.1, moves.min(axis=1) <= -0.1])[known]
    said = forecasts.ramp_probability[3 * SLOTS_A_DAY :][: len(paths)][known]

    assert (np.mean((said - happened) ** 2, axis=0) < 0.95 * happened.var(axis=0)).all()
