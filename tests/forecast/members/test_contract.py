"""What every member promises, whichever way it learns."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.engine import HEADLINE, POWER, cut, play, small, through_a_file
from tests.support.sample import sample_farm
from windstream.config.members import MEMBERS
from windstream.domain import Observations, Weather
from windstream.forecast.engine import Engine
from windstream.forecast.members.ensemble import member_class

FARM = sample_farm()
OBSERVATIONS = Observations.empty(2_599_920, 216, FARM)
"""Gusts around a steady output: whatever rose will fall back, which any model can learn and persistence cannot."""
OBSERVATIONS.values[..., POWER] = np.random.default_rng(0).normal(1000, 150, (216, 4))
STOP, INSTANT = 190, 203
each_member = pytest.mark.parametrize("name", MEMBERS)


def settings_for(name):
    enough = {"boosting": {"rounds": 40, "learning_rate": 0.3}, "pattern_trees": {"count": 12, "rows": 200}}
    return small(members=[name], refit_days=1, **enough)


@cache
def first_run(name):
    """The member's state after its first refit, and the forecasts that follow."""
    engine = Engine(FARM, settings_for(name))
    if name.startswith("weather"):
        start = FARM.start_of(OBSERVATIONS.first_slot)
        engine.add_weather(Weather("", start, start + 3600 * hour, 8, 0) for hour in range(40))
    play(engine, cut(OBSERVATIONS, 0, STOP))
    return through_a_file(engine.state()), play(engine, cut(OBSERVATIONS, STOP)).members_kw[name], engine.report()


def run_again(name, observations, slots_at_once=None):
    engine = Engine.restore(FARM, settings_for(name), first_run(name)[0])
    return play(engine, cut(observations, STOP), slots_at_once).members_kw[name]


@each_member
def test_it_beats_persistence_on_a_signal_that_can_be_learned(name):
    _, forecasts, report = first_run(name)
    power, lead = OBSERVATIONS.signal("power_kw")[STOP:], HEADLINE + 1
    ours, persistence = forecasts[:-lead, :-1] - power[lead:], power[:-lead] - power[lead:]

    assert np.isfinite(forecasts).all()
    assert np.sqrt(np.mean(ours**2) / np.mean(persistence**2)) < 0.97
    assert report.member_failures[name] == report.refits["failed"] == 0


@each_member
def test_it_says_the_same_after_a_save_and_one_tick_at_a_time(name):
    np.testing.assert_array_equal(run_again(name, OBSERVATIONS, slots_at_once=1), first_run(name)[1])


@each_member
def test_it_is_blind_to_the_future(name):
    altered = cut(OBSERVATIONS)
    altered.values[INSTANT:] *= 0.3

    known = slice(INSTANT - STOP)
    np.testing.assert_array_equal(run_again(name, altered)[known], first_run(name)[1][known])


@pytest.mark.parametrize("name", [name for name in MEMBERS if member_class(name).refitted])
def test_the_same_seed_fits_the_same_model(name):
    engine = Engine.restore(FARM, settings_for(name), first_run(name)[0])
    task = next(task for task in engine.refit_tasks() if task.name == name)
    task.learner.learned = {}

    first, second = (replace(task, chunks=list(task.chunks))() for _ in range(2))

    assert first.keys() == second.keys()
    assert all(np.array_equal(first[key], second[key]) for key in first)
