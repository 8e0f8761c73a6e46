import numpy as np
import pytest

from tests.support.sample import sample_farm, sample_observations
from windstream.config.forecast import ForecastSettings
from windstream.evaluation.backtest import run_backtest
from windstream.forecast.engine import Engine
from windstream.forecast.members.knn import Knn

SETTINGS = ForecastSettings(members=("knn", "ridge"))


@pytest.mark.parametrize("is_knn_broken", [False, True])
def test_the_second_thread_changes_no_forecast(monkeypatch, is_knn_broken):
    if is_knn_broken:
        monkeypatch.setattr(Knn, "predict", lambda *_: 1 / 0)
    history, heard = sample_observations(1.5), []
    run_backtest(sample_farm(), SETTINGS, [history], listeners=[lambda forecasts, *_: heard.append(forecasts)])
    for threaded, alone in zip(heard, Engine(sample_farm(), SETTINGS).predict(history), strict=True):
        np.testing.assert_array_equal(threaded.power_kw, alone.power_kw)
        np.testing.assert_array_equal(threaded.reasons, alone.reasons)


@pytest.mark.parametrize("place", [0, -1])
def test_a_listener_that_fails_at_any_block_ends_the_backtest(place):
    history = sample_observations(1)
    slot = (history.first_slot, history.last_slot)[place]

    def write(forecasts, *_):
        if forecasts.first_slot <= slot <= forecasts.last_slot:
            raise OSError("the disk is full")

    with pytest.raises(OSError, match="the disk is full"):
        run_backtest(sample_farm(), SETTINGS, [history], listeners=[write])
