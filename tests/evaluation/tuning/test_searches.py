import numpy as np
import pytest

from windstream.config.papers import WeatherKnnSettings
from windstream.evaluation.tuning.gapped import GappedValidation
from windstream.evaluation.tuning.members import informative_lags, mutual_information
from windstream.evaluation.tuning.searching import Budget, best_of, descend
from windstream.evaluation.tuning.trial import compare
from windstream.evaluation.tuning.weather_knn import WeatherKnnSearch, significant_factors
from windstream.forecast.features.weather import HOUR, HOURS_AROUND, Wind
from windstream.forecast.numerics.instance_store import neighbour_weights


def test_gapped_validation_matches_brute_force_for_every_k():
    rng = np.random.default_rng(0)
    hours, factors, outcomes = np.arange(300), rng.random((300, 2)), rng.random(300)
    errors = GappedValidation(hours, outcomes).errors(factors, np.array([1, 3]), np.full(2, np.inf), most=5)

    distances, starts = np.abs(factors[:, None] - factors) @ [1, 3], hours[:, None] // 36 * 36
    distances[(hours >= starts - 48) & (hours <= starts + 35 + 48)] = np.inf
    for k in range(1, 6):
        nearest = np.argsort(distances)[:, :k]
        weights = neighbour_weights(np.take_along_axis(distances, nearest, axis=1))
        misses = np.average(outcomes[nearest], axis=1, weights=weights) - outcomes
        assert errors[k - 1] == pytest.approx(np.mean(misses**2), rel=1e-4)


def test_descent_finds_the_minimum_and_moves_a_group_together():
    def loss(at):
        return 1 + np.log(at["a"] / 8) ** 2 + np.log(at["c"] / 0.25) ** 2

    assert descend({"a": 1, "b": 1, "c": 1}, [["a", "b"], ["c"]], loss, Budget()) == {"a": 8, "b": 8, "c": 0.25}


def test_a_search_stops_with_the_best_so_far_once_its_part_of_the_budget_is_spent():
    budget = Budget(40)
    assert best_of(9, [8, 7, 6, 5], float, budget.part(0.5, trial_seconds=10)) == 7
    assert best_of(9, [8, 7, 6, 5], float, budget.part(1, trial_seconds=7)) == 6
    assert not budget.was_cut_short


def test_a_search_that_runs_out_of_real_time_says_so():
    budget = Budget(40, limit_seconds=0)
    assert best_of(9, [8, 7], float, budget.part(0.5)) == 9
    assert budget.was_cut_short


def test_mutual_information_is_the_entropy_for_a_copy_and_nothing_for_a_stranger():
    x, y = np.random.default_rng(0).integers(4, size=(2, 20_000))
    assert mutual_information(x, x) == pytest.approx(np.log(4), abs=1e-3)
    assert mutual_information(x, y) == pytest.approx(0, abs=1e-3)


def test_lags_are_kept_as_far_back_as_they_inform():
    rng = np.random.default_rng(0)
    target = rng.normal(size=5000)
    past = target[:, None] + rng.normal(size=(5000, 5)) * [5, 5, 0.5, 0.4, 0.3]
    assert informative_lags(past, target) == 3


def test_the_weather_search_finds_the_factors_and_the_neighbour_that_matter():
    rng, hours = np.random.default_rng(0), 500
    around = rng.uniform(2, 12, (hours, 3, 1, 4)).repeat(len(HOURS_AROUND), axis=2).astype(np.float32)
    wind = Wind(("farm", "useless", "upwind"), np.arange(hours) * HOUR, around, np.ones(hours))
    own, upwind = around[:, 0, 0, 2], around[:, 2, 0, 2]
    assert significant_factors(wind, (own > 7) + 0.5 * (wind.time // HOUR % 24 > 12)) == ["speed", "hour"]

    search, start = WeatherKnnSearch(wind, (own + upwind) / 24), WeatherKnnSettings()
    found = search.run(start, ["speed", "hour"], Budget())
    assert next(iter(found.sites)) == "upwind"
    assert search.loss(found) < 0.1 * search.loss(start)


def test_a_gain_counts_only_if_it_holds_from_day_to_day():
    present = np.ones((40, 2))
    steady = compare(present, present * np.repeat([0.9, 0.92, 0.88, 0.9], 10)[:, None], day_slots=10)
    lucky = compare(present, present * np.repeat([0.1, 1.02, 1.02, 1.02], 10)[:, None], day_slots=10)
    assert (steady.days, steady.gain, steady.is_better) == (4, pytest.approx(0.1, abs=1e-3), True)
    assert lucky.gain > steady.gain
    assert not lucky.is_better
