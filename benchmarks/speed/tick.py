"""A tick of the daemon at 134 turbines against one of mlforecast, and the daemon's memory meanwhile."""

from collections.abc import Iterator
from statistics import median

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from mlforecast import MLForecast
from mlforecast.lag_transforms import RollingMean

from benchmarks.speed.farms import SLOTS_A_DAY, days_of, load
from benchmarks.speed.findings import Bench, Finding, seconds_of
from benchmarks.speed.live import run_session
from windstream.config.forecast import ForecastSettings
from windstream.config.members import KnnSettings
from windstream.domain import Observations
from windstream.forecast.setup import SAMPLED_SERIES

TRAINED_DAYS = max(22, ForecastSettings().training_rows // (SAMPLED_SERIES * SLOTS_A_DAY) + 2)
"""By then the kNN store and the training rows are full."""
STEPS = 12
PEER_TICKS = 50


def run(bench: Bench) -> Iterator[Finding]:
    farm, history = load(bench.data / "sdwpf")
    days = 2.8 if bench.quick else TRAINED_DAYS
    session = run_session(bench.scratch, farm, history, days, ticks=bench.size(100, 20))
    assert bench.quick or session.knn_instances == KnnSettings().capacity, "the kNN store was not full"
    ours, theirs = median(session.tick_seconds) * 1e3, _peer_seconds(days_of(history, 0, days)) * 1e3
    yield Finding(f"Tick, 134 turbines, median of {len(session.tick_seconds)}", ours, "mlforecast", theirs, "ms", 0.3)
    slow, count = np.percentile(session.refit_tick_seconds, 99) * 1e3, len(session.refit_tick_seconds)
    yield Finding(f"Tick during a refit, 99th percentile of {count}", slow, "the median", ours, "ms", 3)
    yield Finding("Daemon at 134 turbines, peak resident", session.daemon_megabytes, "limit", 500, "MB", 1)
    both = session.daemon_megabytes + session.worker_megabytes
    yield Finding("The same and its refit worker's peak", both, "limit", 700, "MB", 1)


def _peer_seconds(history: Observations) -> float:
    """The median `update` and `predict`, with the features and the model of the yardstick's mlforecast peer."""
    times = pd.date_range("2021-01-01", periods=len(history), freq="10min")
    power = pd.DataFrame(history.signal("power_kw"), times).ffill().fillna(0)
    rows = power.stack().rename("y").rename_axis(["ds", "unique_id"]).reset_index()
    model = LGBMRegressor(
        n_estimators=200, learning_rate=0.03, min_child_samples=300, subsample=0.5,
        subsample_freq=1, colsample_bytree=0.6, n_jobs=1, verbose=-1,
    )  # fmt: skip
    means = {1: [RollingMean(6), RollingMean(36), RollingMean(144)]}
    peer = MLForecast([model], freq="10min", lags=range(1, 13), lag_transforms=means, date_features=["hour"])
    peer.fit(rows[rows.ds < times[-PEER_TICKS]], keep_last_n=145)

    def tick(new: pd.DataFrame) -> None:
        peer.update(new)
        peer.predict(STEPS)

    return median(seconds_of(tick, rows[rows.ds == time]) for time in times[-PEER_TICKS:])
