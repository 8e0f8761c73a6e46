"""Mangalova & Agafonov's (2014) way to set up the kNN on weather forecasts, step by step."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, get_args

import numpy as np

from windstream.config.papers import WeatherFactor, WeatherKnnSettings
from windstream.domain import FloatArray
from windstream.evaluation.tuning.gapped import MOST_NEIGHBOURS, GappedValidation
from windstream.evaluation.tuning.searching import Budget, best_of, descend, rounded
from windstream.forecast.arrays import Arrays
from windstream.forecast.features.weather import HOUR, Wind
from windstream.forecast.members.papers.weather_factors import (
    SITE_PREFIX,
    factor_periods,
    factor_weights,
    factors,
    is_abnormal,
)

_LEAF_SHARE = 500 / 18_757
"""The paper's leaves hold at least 500 of its measurements."""
_FIRST_WEIGHTS = {"direction": 0.01, "day_of_month": 0.02, "month": 0.3, "year": 0.5} | WeatherKnnSettings().weights
_COMPONENTS = ("u", "v")
_NEIGHBOURING_SITES = 2


def significant_factors(wind: Wind, level: FloatArray) -> list[str]:
    """Those along which a regression tree with large leaves splits (section 2). The two components go together."""
    from sklearn.tree import DecisionTreeRegressor

    names, named = get_args(WeatherFactor), factors(wind, WeatherKnnSettings(hours_before=0, hours_after=0))
    tree = DecisionTreeRegressor(min_samples_leaf=max(1, round(_LEAF_SHARE * len(level))), random_state=0)
    splits = tree.fit(np.column_stack([named[name] for name in names]), level).tree_.feature
    split = {names[place] for place in splits if place >= 0}
    return [name for name in names if name in split or (name in _COMPONENTS and not split.isdisjoint(_COMPONENTS))]


class WeatherKnnSearch:
    def __init__(self, wind: Wind, level: FloatArray) -> None:
        """Hours in order of time, each with its latest forecast and its level, none of them missing."""
        self._wind, self._level = wind, level
        self._validation = GappedValidation(wind.time // HOUR, level, newest_share=0.5)  # the last criterion of eq. 15
        self._factors: dict[tuple[str, int, int], Arrays] = {}
        self._losses: dict[str, float] = {}

    def run(
        self, start: WeatherKnnSettings, names: Sequence[str], budget: Budget, *, as_published: bool = False
    ) -> WeatherKnnSettings:
        """The best settings on the named factors that can be found in time. The steps that gain most come first.

        Unless `as_published`, one factor more may be added.
        """
        weights = {name: (_FIRST_WEIGHTS | start.weights)[name] for name in names or start.weights}
        found = self._best_k(_changed(start, weights=weights, sites={}))
        found = self._best_average(found, budget.part(0.25))
        if not as_published:
            found = self._add_factor(found, budget.part(0.15))
        found = self._best_weights(found, found.weights, budget.part(0.3), strides=[2.0])
        for _ in range(_NEIGHBOURING_SITES):
            found = self._add_site(found, budget.part(0.4))
        found = self._best_censoring(self._best_k(found), budget.part(0.4))
        return self._best_k(self._best_weights(found, factor_weights(found), budget, strides=[1.4]))

    def loss(self, settings: WeatherKnnSettings) -> float:
        key = settings.model_dump_json()
        if key not in self._losses:
            self._losses[key] = float(self._errors(settings, settings.neighbours)[-1])
        return self._losses[key]

    def _best_k(self, settings: WeatherKnnSettings) -> WeatherKnnSettings:
        return _changed(settings, neighbours=int(self._errors(settings, MOST_NEIGHBOURS).argmin()) + 1)

    def _best_average(self, settings: WeatherKnnSettings, budget: Budget) -> WeatherKnnSettings:
        spans = product(reversed(range(4)), repeat=2)
        windows = (_changed(settings, hours_before=before, hours_after=after) for before, after in spans)
        settings = best_of(settings, windows, self.loss, budget)
        kinds = (_changed(settings, average=kind) for kind in ("simple", "weighted", "modified"))
        return best_of(settings, kinds, self.loss, budget)

    def _best_weights(
        self, settings: WeatherKnnSettings, names: Iterable[str], budget: Budget, strides: Sequence[float]
    ) -> WeatherKnnSettings:
        """The two components share a scale, and so a weight."""
        free = list(names)
        groups = [[name for name in free if name in _COMPONENTS], *([name] for name in free if name not in _COMPONENTS)]

        def with_weights(weights: Mapping[str, float]) -> WeatherKnnSettings:
            own = {name: weights[name] for name in settings.weights}
            return _changed(settings, weights=own, sites={site: weights[SITE_PREFIX + site] for site in settings.sites})

        start = factor_weights(settings)
        return with_weights(descend(start, groups, lambda each: self.loss(with_weights(each)), budget, strides))

    def _add_factor(self, settings: WeatherKnnSettings, budget: Budget) -> WeatherKnnSettings:
        """The best of those that the tree passed over, if any helps. This step is not the paper's.

        Leaves that large cannot show a change in the last few months, as when the weather model is replaced.
        """
        others = [name for name in _FIRST_WEIGHTS if name not in (*settings.weights, *_COMPONENTS)]
        widened = (_changed(settings, weights=settings.weights | {name: _FIRST_WEIGHTS[name]}) for name in others)
        return best_of(settings, widened, self.loss, budget)

    def _add_site(self, settings: WeatherKnnSettings, budget: Budget) -> WeatherKnnSettings:
        """The neighbour whose wind speed helps most, if any does."""
        weight = rounded(0.35 * settings.weights.get("speed", 2))
        sites = [site for site in self._wind.sites[1:] if site and site not in settings.sites]
        widened = (_changed(settings, sites=settings.sites | {site: weight}) for site in sites)
        best = best_of(settings, widened, self.loss, budget)
        added = [SITE_PREFIX + site for site in best.sites if site not in settings.sites]
        return self._best_weights(best, added, budget, strides=[2.0])

    def _best_censoring(self, settings: WeatherKnnSettings, budget: Budget) -> WeatherKnnSettings:
        """First the rule for much power in a slow wind, then the one for little in a strong wind."""
        highs = (_changed(settings, censor=(high, 0, 0)) for high in (0.5, 0.15, 0.06))
        settings = best_of(settings, highs, self.loss, budget)
        high = settings.censor[0] if settings.censor else 1000
        lows = (_changed(settings, censor=(high, slope, top)) for slope, top in product((0.002, 0.01), (0.02, 0.1)))
        return best_of(settings, lows, self.loss, budget)

    def _errors(self, settings: WeatherKnnSettings, most: int) -> FloatArray:
        average = settings.average, settings.hours_before, settings.hours_after
        if average not in self._factors:
            self._factors = {average: factors(self._wind, settings, filter(None, self._wind.sites))}
        named, weights = self._factors[average], factor_weights(settings)
        table = np.column_stack([named[name] for name in weights])
        kept = ~is_abnormal(self._level, named["speed"], settings.censor)
        return self._validation.errors(table, np.array(list(weights.values())), factor_periods(weights), most, kept)


def _changed(settings: WeatherKnnSettings, **changes: Any) -> WeatherKnnSettings:
    return settings.model_copy(update=changes)
