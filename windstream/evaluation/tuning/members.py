"""Searches for the settings of the members that learn from readings, validated on the later part of some rows."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np

from windstream.config.forecast import ForecastSettings
from windstream.config.papers import PatternSettings
from windstream.config.presets import overlay
from windstream.domain import Farm, FloatArray
from windstream.evaluation.tuning.searching import Budget, best_of, descend, rounded
from windstream.forecast.members.ensemble import build_member, member_class
from windstream.forecast.members.papers.pattern_models import PatternMember
from windstream.forecast.members.papers.patterns import Pattern
from windstream.forecast.setup import Setup
from windstream.forecast.tables import TrainingSet

Changes = dict[str, Any]
"""To `[forecast]`, in the shape of its TOML."""

NEIGHBOURS = (0, 2, 5, 10, 20, 40)
LAGS = (1, 2, 3, 4, 6, 8, 12)
SVR_GRID: list[Changes] = [
    {"c": c, "gamma": gamma}
    for c, gamma in product((1000, 100, 10, 1, 10_000), (1e-5, 1e-4, 1e-3, 1e-2))
    if c * gamma < 0.5
]
"""Heinermann & Kramer's, without the corner in which a fit all but interpolates, and takes minutes."""
_TRAINING_SHARE = 0.7
_SMALL_BAGS = {"pattern_trees": 32, "pattern_svr": 3, "pattern_knn": 4, "svr": 2}
_FIT_SECONDS = {"pattern_trees": 7, "random_forest": 3, "svr": 0.3}
"""What a small bag takes on an ordinary core. Any other member takes up to a second."""
_BINS = 20


def changed(settings: ForecastSettings, changes: Changes) -> ForecastSettings:
    return ForecastSettings.model_validate(overlay(settings.model_dump(), changes))


def with_small_bags(settings: ForecastSettings) -> ForecastSettings:
    """A few of a bag's models rank settings much as all of them would.

    A small bag of unpruned trees is noisier than a full one, so the search leans against `pattern_trees`.
    """
    counts = {name: {"count": min(most, getattr(settings, name).count)} for name, most in _SMALL_BAGS.items()}
    return changed(settings, counts)


def widest_pattern(settings: ForecastSettings) -> PatternSettings:
    """One that holds every pattern that is tried."""
    pattern = settings.pattern
    return PatternSettings(neighbours=max(*NEIGHBOURS, pattern.neighbours), lags=max(*LAGS, pattern.lags))


def pattern_members(settings: ForecastSettings) -> list[str]:
    return [name for name in settings.members if issubclass(member_class(name), PatternMember)]


def mutual_information(x: FloatArray, y: FloatArray) -> float:
    """H(X) + H(Y) − H(X, Y) in nats, over equal bins: Shi, Yu & Hu, eq. 1."""
    joint = np.histogram2d(x, y, _BINS)[0] / len(x)

    def entropy(shares: FloatArray) -> float:
        return float(-np.sum(shares[shares > 0] * np.log(shares[shares > 0])))

    return entropy(joint.sum(axis=0)) + entropy(joint.sum(axis=1)) - entropy(joint)


def informative_lags(past: FloatArray, target: FloatArray) -> int:
    """How many of the (rows, lags) values, oldest first, tell at least half as much of the target as the newest."""
    information = np.array([mutual_information(values, target) for values in past.T[::-1]])
    return int(np.cumprod(information >= information[0] / 2).sum())


def _fit_seconds(names: Iterable[str]) -> float:
    return sum(_FIT_SECONDS.get(name, 1) for name in names)


class MemberSearch:
    """Each step starts from what the steps before it found. Later rows validate, as folds leak in a time series."""

    def __init__(self, farm: Farm, settings: ForecastSettings, data: TrainingSet) -> None:
        self._farm, self._settings = farm, with_small_bags(settings)
        cut = data.slot[int(_TRAINING_SHARE * len(data))]
        self._training = data.take(data.slot < cut - Setup(farm, settings).bands[0].depth)
        self._validation = data.take(data.slot >= cut)
        self._found: Changes = {}

    def run(self, budget: Budget) -> Changes:
        settings, on_patterns = self._settings, pattern_members(self._settings)
        if "pattern_svr" in settings.members:
            self._choose("pattern_svr", SVR_GRID, ["pattern_svr"], budget, 0.35)
        if on_patterns:
            counts = dict.fromkeys(min(count, len(self._farm.turbines) - 1) for count in NEIGHBOURS)
            self._choose("pattern", [{"neighbours": count} for count in counts], on_patterns, budget, 0.4)
            lags = dict.fromkeys([self._informative_lags(), *LAGS])
            self._choose("pattern", [{"lags": count} for count in lags], on_patterns, budget, 0.7)
        if "pattern_knn" in settings.members:
            counts = dict.fromkeys((10, 25, 50, 100, 200))
            self._choose("pattern_knn", [{"neighbours": k} for k in counts], ["pattern_knn"], budget, 0.5)
        if "svr" in settings.members:
            start = {"c": settings.svr.c, "gamma": settings.svr.gamma}
            rest = budget.part(1, _fit_seconds(["svr"]))
            kernel = descend(start, [["c"], ["gamma"]], lambda each: self.loss(["svr"], {"svr": each}), rest, [3])
            self._found["svr"] = kernel
        if settings.combiner == "mean" and all(member_class(name).refitted for name in settings.members):
            self._choose_mix(budget)
        return self._found

    def loss(self, names: Iterable[str], changes: Changes) -> float:
        """The squared error at the headline lead of some members' mean."""
        return float(np.mean(np.mean([self._misses(name, changes) for name in names], axis=0) ** 2))

    def _choose(self, table: str, options: list[Changes], names: list[str], budget: Budget, share: float) -> None:
        start = {key: getattr(getattr(self._settings, table), key) for key in options[0]}
        best = best_of(
            start, options, lambda each: self.loss(names, {table: each}), budget.part(share, _fit_seconds(names))
        )
        self._found = overlay(self._found, {table: best})

    def _choose_mix(self, budget: Budget) -> None:
        if len(self._settings.members) == 1 or not budget.take_trial():
            return
        misses = {name: self._misses(name, {}) for name in self._settings.members}
        start = {name: self._settings.mix.get(name, 1.0) for name in self._settings.members}

        def loss(mix: dict[str, float]) -> float:
            return float(np.mean(np.average(list(misses.values()), axis=0, weights=list(mix.values())) ** 2))

        mix = descend(start, [[name] for name in start], loss, Budget())
        if mix != start:
            self._found["mix"] = {name: rounded(weight / sum(mix.values())) for name, weight in mix.items()}

    def _informative_lags(self) -> int:
        setup = Setup(self._farm, changed(self._settings, {"pattern": {"neighbours": 0, "lags": max(LAGS)}}))
        target = self._training.column("level") + self._training.change[:, setup.headline]
        return informative_lags(Pattern.of(setup).levels(self._training), target)

    def _misses(self, name: str, changes: Changes) -> FloatArray:
        setup = Setup(self._farm, changed(self._settings, overlay(self._found, changes)))
        member = build_member(name, setup, setup.bands[0])
        member.learned = member.fit(self._training, np.random.default_rng(self._settings.seed))
        misses: FloatArray = (member.predict(self._validation) - self._validation.change)[:, setup.headline]
        return misses
