"""Each stage learns the right thing from examples whose truth is known."""

import numpy as np
import pytest

from tests.support.engine import FARM, HEADLINE, run
from tests.support.sample import SLOTS_A_DAY, sample_farm, sample_observations
from windstream.config.forecast import ForecastSettings
from windstream.forecast.members.combiners import Blend
from windstream.forecast.postprocess.calibration import Calibration
from windstream.forecast.postprocess.reconciling import Reconciler
from windstream.forecast.postprocess.smoothing import Smoother
from windstream.forecast.setup import Grid, Leads, Setup
from windstream.forecast.tables import Issued, TrainingSet

ROWS = 180
LEADS = Leads(Grid(), first=1, last=12, focus=2)


def setup_with(**settings):
    return Setup(sample_farm(), ForecastSettings(**settings))


def rows_of(change, series=0, lags=(0.0, 0.0), **issued):
    """Rows at half power, whose level went on by `change`."""
    features = np.tile([0.5, 0, series == 4, *lags], (len(change), 1))
    rows = np.arange(len(change))
    names = ("level", "lost_power", "is_farm", "lag_1", "lag_4")
    return TrainingSet(names, features, rows, change, 0.5 + change[:, :12], Issued(**issued))


def test_the_blend_moves_its_weight_to_the_member_that_is_right():
    blend, rng = Blend(LEADS, {"noise": 1, "right": 1, "opposite": 1}), np.random.default_rng(0)
    for _ in range(100):
        right, noise = rng.normal(0, 0.05, (2, ROWS, 12))
        forecasts = np.stack([noise, right, -right], axis=1)
        blend.update(rows_of(right + rng.normal(0, 0.02, right.shape), members=forecasts))

    assert blend.weights[1] - blend.weights[2] == pytest.approx(1, abs=0.05)
    assert np.abs(blend.weights[0]).max() < 0.05
    assert blend.weights.min() >= 0


@pytest.mark.parametrize(("lags", "last"), [((-6, -9), 0), ((-2, -6), -2)], ids=["averages", "samples"])
def test_equation_17_averages_five_slots_and_takes_the_measured_ones(lags, last):
    change, smoother = np.arange(1.0, 15)[None], Smoother(setup_with(smoothing="eq17").bands[0], "eq17")

    smoothed = smoother.smooth(rows_of(change, lags=lags), change, shift=-last)

    assert smoothed[0] == pytest.approx([(-6 + last + 1 + 2 + 3) / 5, (last + 1 + 2 + 3 + 4) / 5, *range(3, 13)])


def test_smoothing_learns_how_far_to_draw_the_first_lead_from_the_nowcast_toward_the_slots_mean():
    smoother, shift = Smoother(LEADS, "learned"), np.random.default_rng(0).normal(0, 0.3, 5000)
    none = np.zeros((len(shift), 12))
    data = rows_of(none - 0.4 * shift[:, None], ensemble=none, shift=shift)

    smoother.update(data)

    assert smoother.smooth(data, none, shift)[:, 0] == pytest.approx(-0.4 * shift, rel=0.06)


def test_learned_smoothing_starts_as_none_and_comes_to_average_out_noise():
    smoother, rng = Smoother(LEADS, "learned"), np.random.default_rng(0)
    truth = rng.normal(0, 0.1, (20_000, 1)) * np.ones(12)
    noisy = truth + rng.normal(0, 0.1, truth.shape)
    data = rows_of(truth, ensemble=noisy)
    np.testing.assert_array_equal(smoother.smooth(data, noisy), noisy)

    smoother.update(data)

    assert np.std(smoother.smooth(data, noisy) - truth) < 0.055


@pytest.mark.parametrize(("farm_total", "wanted"), [("direct", 0.6), ("sum", 0.4), ("both", 0.5)])
def test_the_turbines_are_moved_to_add_up_to_the_farm_and_an_idle_one_least(farm_total, wanted):
    setup = setup_with(farm_total=farm_total)
    level = np.array([0, 0.5, 0.5, 0.6, 0.6])[None, :, None]

    turbines = Reconciler(setup, LEADS).reconcile(level).turbines

    assert setup.add_up(turbines).item() == pytest.approx(wanted)
    assert turbines[0, 0, 0] < 0.02


def test_a_band_that_is_too_narrow_is_widened_until_it_covers_four_in_five():
    calibration, rng = Calibration(LEADS, rows_a_slot=5), np.random.default_rng(0)
    offsets, mean = np.tile([[-0.06], [0], [0.2]], (36, 1, 12)), np.full((36, 12), 0.5)
    for _ in range(400):
        data = rows_of(rng.normal(0, 0.1, (36, 12)), series=4)
        quantiles = calibration.quantiles(data, mean, offsets)
        calibration.update(rows_of(data.change, series=4, interval=quantiles[:, ::2]))

    assert quantiles[0].mean(axis=1) == pytest.approx([0.5 - 0.128, 0.5, 0.5 + 0.128], abs=0.01)


def test_ramp_probabilities_beat_the_climatological_rate_on_real_data():
    observations = sample_observations(21)
    forecasts = run(sample_farm(), observations)
    total = observations.signal("power_kw").sum(axis=1) / sample_farm().rated_kw[FARM]
    paths = np.lib.stride_tricks.sliding_window_view(total, HEADLINE + 2)[3 * SLOTS_A_DAY :]
    moves, known = paths[:, 1:] - paths[:, :1], np.isfinite(paths).all(axis=1)
    happened = np.column_stack([moves.max(axis=1) >= 0.1, moves.min(axis=1) <= -0.1])[known]
    issued = forecasts.ramp_probability[3 * SLOTS_A_DAY :][: len(paths)][known]

    assert (np.mean((issued - happened) ** 2, axis=0) < 0.95 * happened.var(axis=0)).all()
