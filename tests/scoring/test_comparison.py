import numpy as np
from scipy.signal import lfilter

from tests.support.sample import sample_farm, sample_observations
from windstream.config.forecast import ForecastSettings
from windstream.domain import Farm, Observations, Turbine
from windstream.evaluation.backtest import run_backtest
from windstream.scoring.comparison import compare
from windstream.scoring.forecast_table import ForecastTable, key_of

FARM = Farm("test", (Turbine("meter", 1000),), step_minutes=60)


def test_the_interval_holds_the_true_skill_though_errors_run_on_for_hours():
    """Output is white noise, and the forecast's error has the same variance, so the true skill is 1 − 1 / √2."""
    rng, hours, held = np.random.default_rng(0), 24 * 30, []
    for _ in range(200):
        history = Observations.empty(400_000, hours, FARM)
        power_kw = history.signal("power_kw")
        power_kw[:, 0] = rng.normal(500, 50, hours)
        error_kw = lfilter([0.6], [1, -0.8], rng.normal(0, 50, hours))
        tick = 3600 * (400_000 + np.arange(hours))
        values_kw = np.full((hours, 1, 4), np.nan, np.float32)
        values_kw[:, 0, 0] = power_kw[:, 0] + error_kw
        table = ForecastTable(key_of(tick, tick + 3600), 3600, np.array([1]), values_kw, np.ones((hours, 1), bool))
        [(_, _, figures)] = compare(FARM, [history], {"made up": table}).figures(None)
        held.append(figures.skill.low < 1 - 0.5**0.5 < figures.skill.high)
    assert 0.9 <= np.mean(held) <= 0.985


def test_readings_that_a_backtest_doubts_are_no_outcomes_here_either():
    farm, history, tables = sample_farm(), sample_observations(1), []
    history.signal("power_kw")[-40:, 1] /= 1000

    def keep(forecasts, *_):
        tables.append(forecasts.power_kw[:, :, 2])

    scores = run_backtest(farm, ForecastSettings(members=("ridge",)), [history], listeners=[keep])
    values_kw = np.concatenate(tables)[..., None].repeat(4, axis=-1)
    tick = 600 * (history.first_slot + 1 + np.arange(len(history)))
    table = ForecastTable(key_of(tick, tick + 1800), 600, np.arange(5), values_kw, np.ones(values_kw.shape[:2], bool))
    errors = compare(farm, [history], {"ours": table}).scores("ours", 30).by_series()
    assert errors.cases[1] < errors.cases[0] - 30
    np.testing.assert_allclose(errors.skill, scores.by_series().skill, atol=1e-4)
