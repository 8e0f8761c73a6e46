"""From history and a time budget to better settings, or to the news that there are none."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import wait
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from windstream.config.forecast import ForecastSettings
from windstream.config.presets import overlay
from windstream.domain import Farm, FloatArray, Observations, Weather
from windstream.errors import InputError, WindstreamError
from windstream.evaluation.tuning import members
from windstream.evaluation.tuning.knn import search_knn
from windstream.evaluation.tuning.members import Changes, changed
from windstream.evaluation.tuning.searching import Budget
from windstream.evaluation.tuning.trial import Comparison, compare, misses_of, play_without_refits
from windstream.evaluation.tuning.weather_knn import WeatherKnnSearch, significant_factors
from windstream.forecast.arrays import known_mean
from windstream.forecast.engine import Engine
from windstream.forecast.features.weather import HOUR, WeatherStore, Wind
from windstream.forecast.setup import Setup
from windstream.forecast.tables import TrainingSet
from windstream.workers import Pool

FEWEST_DAYS = 10
_DAYS_A_MINUTE = 20
"""How much history a minute of the budget affords on a small farm."""
_TESTED_SHARE = 0.3
_ROWS_SHARE, _SEARCH_SHARE = 0.25, 0.35
"""Of the work. The trial is the remainder."""
_SEARCH_LIMIT_SHARE = 0.55
"""Of the time. On a machine that needs more for the searches' work, they are cut short."""
_LEAST_SECONDS = 120
"""A smaller budget shortens the searches, but the trial, which cannot be cut, may still run this long."""
_SEARCH_ROWS = 40_000
_FEWEST_ROWS = 100

Search = Callable[[Budget], Changes]


@dataclass(frozen=True)
class Tuned:
    changes: Changes
    """What the searches found that differs from the present settings."""
    comparison: Comparison | None
    """How that did on the days that they did not see. There is none if nothing differs."""
    was_cut_short: bool
    """Whether time ran out before the searches' budget did. If not, any machine or cluster gives this result."""


def tune(
    farm: Farm,
    settings: ForecastSettings,
    pages: Sequence[Observations],
    weather: Sequence[Weather],
    *,
    minutes: float,
    pool: Pool,
    on_progress: Callable[[float], object] = lambda _: None,
) -> Tuned:
    """Search on the earlier part of the latest history, then put the result on trial on the remainder."""
    setup, stages = Setup(farm, settings), _Stages(pool, minutes, on_progress)
    history = _latest(setup, pages, max(FEWEST_DAYS + 4, _DAYS_A_MINUTE * minutes / (1 + setup.turbines / 60)))
    first_tested = history.last_slot - int(_TESTED_SHARE * len(history))
    earlier = history.between(history.first_slot, first_tested - 1)
    [data] = stages.run(_ROWS_SHARE, [partial(_training_set, setup, earlier)])

    searches = _searches(setup, data, _weather_hours(setup, pages, weather, first_tested))
    seconds = _SEARCH_SHARE * 60 * minutes / len(searches)
    limit_seconds = _SEARCH_LIMIT_SHARE * stages.limit_seconds / len(searches)
    outcomes = stages.run(_SEARCH_SHARE, [partial(_search, search, seconds, limit_seconds) for search in searches])
    changes = _differences(reduce(overlay, (found for found, _ in outcomes)), settings.model_dump())
    was_cut_short = any(was_cut_short for _, was_cut_short in outcomes)
    if not changes:
        return Tuned({}, None, was_cut_short)

    rivals = [members.with_small_bags(each) for each in (settings, changed(settings, changes))]
    trials = [partial(misses_of, farm, rival, history, weather, first_tested) for rival in rivals]
    present, found = stages.run(1 - _ROWS_SHARE - _SEARCH_SHARE, trials)
    return Tuned(changes, compare(present, found, setup.grid.day_slots), was_cut_short)


class _Stages:
    """Runs each stage's tasks side by side. Workers report nothing, so progress goes by the pace of earlier stages."""

    def __init__(self, pool: Pool, minutes: float, on_progress: Callable[[float], object]) -> None:
        self._pool, self._minutes, self._on_progress = pool, minutes, on_progress
        self._started, self._done = time.monotonic(), 0.0
        self.limit_seconds = max(60 * minutes, _LEAST_SECONDS)

    def run(self, share: float, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        """The results, in the order of the tasks. `share` is of the whole work."""
        jobs, before = [self._pool.submit(task) for task in tasks], time.monotonic() - self._started
        whole_seconds = before / self._done if self._done else 60 * self._minutes
        while wait(jobs, timeout=0.25).not_done:
            spent = time.monotonic() - self._started
            if spent > self.limit_seconds:
                raise WindstreamError(
                    f"{self._minutes:g} minutes are too few on this machine: give more with --minutes"
                )
            by_pace = self._done + min(0.95 * share, (spent - before) / whole_seconds)
            self._on_progress(max(by_pace, spent / self.limit_seconds))
        self._done += share
        return [job.result() for job in jobs]


def _latest(setup: Setup, pages: Sequence[Observations], days: float) -> Observations:
    last_slot = pages[-1].last_slot
    first_slot = max(pages[0].first_slot, last_slot + 1 - round(days * setup.grid.day_slots))
    history = Observations.empty(first_slot, last_slot - first_slot + 1, setup.farm)
    for page in filter(len, (page.between(first_slot, last_slot) for page in pages)):
        history = history if page.statistics is None else history.with_statistics()
        for name, array in vars(page).items():
            if isinstance(array, np.ndarray):
                getattr(history.between(page.first_slot, page.last_slot), name)[:] = array
    measured = np.isfinite(history.signal("power_kw")).any(axis=1).sum() / setup.grid.day_slots
    spanned = len(history) / setup.grid.day_slots
    if measured < FEWEST_DAYS:
        raise InputError(
            f"The last {spanned:.0f} days of the files have power for {measured:.1f} days, and "
            f"tuning needs {FEWEST_DAYS}: give more history, or more --minutes to reach further back"
        )
    return history


def _training_set(setup: Setup, history: Observations) -> TrainingSet:
    """With every feature that a search may ask for, from an engine that fits nothing."""
    watcher: Changes = {"members": ["trees"], "combiner": "mean", "mix": {}, "wind_speed": False}
    if members.pattern_members(setup.settings):
        watcher |= {"members": ["least_squares"], "pattern": members.widest_pattern(setup.settings).model_dump()}
    engine = Engine(setup.farm, changed(setup.settings, watcher))
    with threadpool_limits(1):
        for _ in play_without_refits(engine, history):
            pass
    chunks = next((task.chunks for task in engine.refit_tasks()), ())
    if sum(map(len, chunks)) < _FEWEST_ROWS:
        raise InputError("Too few readings are followed by others as far as the horizon: give more history")
    return TrainingSet.join(chunks).sample(_SEARCH_ROWS, np.random.default_rng(0)).with_precision(np.float32)


def _weather_hours(
    setup: Setup, pages: Sequence[Observations], weather: Sequence[Weather], first_tested: int
) -> tuple[Wind, FloatArray] | None:
    """All hours before a slot that have both a forecast and the farm's power. They are cheap, however many."""
    if not weather:
        return None
    store = WeatherStore(setup)
    store.add(weather)
    store.seat({forecast.site for forecast in weather})
    slots = np.concatenate([np.arange(page.first_slot, page.last_slot + 1) for page in pages])
    shares = np.concatenate([page.signal("power_kw") / setup.farm.rated_kw[:-1] for page in pages])
    ends, level = (slots + 1) * setup.farm.step_seconds, known_mean(shares, weights=setup.capacity_share)
    usable = (slots < first_tested) & (ends % HOUR == 0) & np.isfinite(level)
    wind = store.look(ends[usable] - 1, ends[usable])
    if wind.is_known.sum() < _FEWEST_ROWS:
        raise InputError(
            f"The weather covers {wind.is_known.sum()} hours of the readings, and tuning needs {_FEWEST_ROWS}: "
            "check its times and forecast.weather.site, or leave out --weather"
        )
    return wind.take(wind.is_known), level[usable][wind.is_known]


def _searches(setup: Setup, data: TrainingSet, hours: tuple[Wind, FloatArray] | None) -> list[Search]:
    settings, searches = setup.settings, list[Search]()
    if "svr" in settings.members or members.pattern_members(settings) or settings.combiner == "mean":
        searches.append(members.MemberSearch(setup.farm, settings, data).run)
    if "knn" in settings.members or ("weather_knn" in settings.members and not hours):
        searches.append(partial(search_knn, setup, data))
    if hours:
        searches.append(partial(_search_weather, settings, *hours))
    if not searches:
        raise InputError(f"forecast.members: {', '.join(settings.members)} have no settings that tune searches")
    return searches


def _search_weather(settings: ForecastSettings, wind: Wind, level: FloatArray, budget: Budget) -> Changes:
    found = WeatherKnnSearch(wind, level).run(settings.weather_knn, significant_factors(wind, level), budget)
    return {"members": tuple(dict.fromkeys([*settings.members, "weather_knn"])), "weather_knn": found.model_dump()}


def _search(search: Search, seconds: float, limit_seconds: float) -> tuple[Changes, bool]:
    budget = Budget(seconds, limit_seconds)
    with threadpool_limits(1):
        return search(budget), budget.was_cut_short


def _differences(changes: Changes, present: Changes) -> Changes:
    differences: Changes = {}
    for key, value in changes.items():
        if isinstance(value, dict) and key != "mix":
            value = {name: part for name, part in value.items() if part != present[key][name]}
        if value and value != present[key]:
            differences[key] = value
    return differences
