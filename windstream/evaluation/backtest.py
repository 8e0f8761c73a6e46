"""Plays history through the daemon's own engine from a cold start, and scores what it forecast."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from threadpoolctl import threadpool_limits

from windstream.config.forecast import ForecastSettings
from windstream.domain import Farm, Forecasts, Limit, Observations, Weather
from windstream.forecast.engine import Engine
from windstream.forecast.setup import UserRegressor
from windstream.plausibility import Finding
from windstream.scoring import Scoreboard, Scores
from windstream.workers import Pool


class Listener(Protocol):
    def __call__(self, forecasts: Forecasts, observations: Observations, board: Scoreboard, /) -> object:
        """Take a block of ticks, the readings of the slots that they closed, and the scoreboard after them."""


def run_backtest(
    farm: Farm,
    settings: ForecastSettings,
    history: Iterable[Observations],
    *,
    weather: Sequence[Weather] = (),
    limits: Iterable[Limit] = (),
    regressors: Mapping[str, UserRegressor] | None = None,
    pool: Pool | None = None,
    listeners: Sequence[Listener] = (),
    on_progress: Callable[[float], object] = lambda _: None,
    on_doubt: Callable[[Finding], object] = lambda _: None,
) -> Scores:
    """Forecast at every slot. No forecast is kept: listeners get each block as it is made.

    Refits run in the pool, or without one in this process, with the same results. A second thread scores each block,
    and calls the listeners, while the next is forecast.
    """
    pages, thread = list(history), ThreadPoolExecutor(1, "backtest")
    slots, done = sum(map(len, pages)), 0
    engine = Engine(farm, settings, pool.submit if pool else None, regressors=regressors, thread=thread)
    board = Scoreboard(farm, settings)
    engine.add_weather(list(weather))
    for limit in limits:
        engine.add_limit(limit)

    def score(forecasts: Forecasts, observations: Observations) -> None:
        board.add(forecasts, observations)
        for listener in listeners:
            listener(forecasts, observations, board)

    with threadpool_limits(1), thread:
        scoring = thread.submit(lambda: None)
        while pages:
            page = pages.pop(0)
            for forecasts in engine.predict(page):
                scoring.result()
                scoring = thread.submit(score, forecasts, page.between(forecasts.first_slot, forecasts.last_slot))
                done += len(forecasts)
                on_progress(done / slots)
        scoring.result()
    for finding in engine.findings():
        on_doubt(finding)
    return board.scores()
