import weakref
from concurrent.futures import Future
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from tests.support.engine import FARM, POWER, assert_sound, cut, join, play, run_from, small
from tests.support.sample import SLOTS_A_DAY, sample_farm, sample_observations
from windstream.domain import Quality
from windstream.forecast.engine import Engine
from windstream.forecast.members.ridge import Ridge
from windstream.forecast.members.trees import TreeBag
from windstream.forecast.setup import Grid, Leads
from windstream.forecast.tables import TrainingSet

SETTINGS = small(members=["ridge", "trees"])


def test_on_the_wall_clock_ticks_go_on_while_a_refit_runs_and_it_is_swapped_in_whole():
    observations, engine, jobs = sample_observations(3), Engine(sample_farm(), SETTINGS), []
    engine.run_refits_with(lambda task: jobs.append((task, Future())) or jobs[-1][1], wait=False)

    def next_tick(place):
        return join(engine.predict(cut(observations, place, place + 1)))

    assert join(engine.predict(cut(observations, 0, 400))).quality[-1, FARM] == Quality.WARMING_UP
    (first_task, first_job), (second_task, second_job) = jobs
    first_job.set_result(first_task())
    assert np.isnan(next_tick(400).members_kw["trees"]).all()
    second_job.set_result(second_task())
    assert np.isfinite(next_tick(401).members_kw["trees"]).all()


def raise_an_error(*_):
    raise MemoryError


def fit_nan(member, examples, rng, fit=TreeBag.fit):
    learned = fit(member, examples, rng)
    return learned | {"value": learned["value"] * np.nan}


@pytest.mark.parametrize("fault", [raise_an_error, fit_nan])
def test_a_refit_that_fails_is_counted_and_tried_again(monkeypatch, fault):
    observations, engine = sample_observations(4), Engine(sample_farm(), SETTINGS)
    with monkeypatch.context() as patch:
        patch.setattr(TreeBag, "fit", fault)
        assert_sound(play(engine, cut(observations, 0, 400)), sample_farm())
    assert engine.report().refits["failed"] == 1

    assert np.isfinite(play(engine, cut(observations, 400)).members_kw["trees"][-1]).all()


def test_a_refit_that_is_worse_is_refused_and_the_old_model_stays(monkeypatch):
    observations, engine = sample_observations(4), Engine(sample_farm(), SETTINGS)
    play(engine, cut(observations, 0, 400))
    old = engine.state()["trees/value"]
    monkeypatch.setattr(TreeBag, "fit", lambda member, *_: member.learned | {"value": member.learned["value"] + 0.2})

    play(engine, cut(observations, 400))

    assert engine.report().refits["refused"] >= 1
    np.testing.assert_array_equal(engine.state()["trees/value"], old)


@cache
def engine_in_gusts():
    """Whatever rose falls back, so there is much to learn."""
    settings = small(members=["trees", "network"], trees={"count": 12})
    observations, engine = sample_observations(4), Engine(sample_farm(), settings)
    observations.values[:] = np.nan
    observations.values[..., POWER] = np.random.default_rng(0).normal(1000, 150, (len(observations), 4))
    play(engine, observations)
    return engine


@pytest.mark.parametrize("member", ["trees", "network"])
@pytest.mark.parametrize("poison", [None, np.negative, partial(np.roll, shift=30, axis=0)])
def test_validation_passes_a_sound_model_and_stops_one_fitted_on_poisoned_labels(member, poison):
    task = next(task for task in engine_in_gusts().refit_tasks() if task.name == member)
    if poison:
        rows = TrainingSet.join(task.chunks)
        is_older = rows.slot <= rows.slot[-1] - 2 * Grid().update_slots
        older = rows.take(is_older)
        task.chunks[:] = replace(older, change=poison(older.change)), rows.take(~is_older)

    assert (task() is None) == (poison is not None)


def test_fitted_quantiles_have_less_pinball_loss_than_the_usual_width():
    task = engine_in_gusts().refit_tasks()[-1]
    rows = TrainingSet.join(task.chunks, np.float32)

    assert task.learner.loss(rows) < 0.95 * type(task.learner)(task.leads).loss(rows)


@pytest.mark.parametrize(("days", "share"), [(2, 0.42), (30, 0.92)])
def test_a_young_model_stands_by_only_a_share_of_what_it_found(days, share):
    slots, change = np.arange(days * SLOTS_A_DAY), np.full((days * SLOTS_A_DAY, 12), 0.1, np.float32)
    rows = TrainingSet(("level",), change[:, :1], slots, change, change)
    member = TreeBag(Leads(Grid(), first=1, last=12, focus=2), SETTINGS.trees)

    member.learned = member.fit(rows, np.random.default_rng(0))

    assert member.predict(rows) == pytest.approx(share * change, abs=0.001)


def test_a_fit_can_free_the_rows_of_its_task_which_leaves_the_engine_s_alone(monkeypatch):
    engine, seen = engine_in_gusts(), []
    task = engine.refit_tasks()[0]
    before = TrainingSet.join(task.chunks)

    def fit(_, data, rng):
        np.testing.assert_equal(data.arrays(), before.take(slice(len(data))).arrays())
        dtype, joined = data.values.dtype, weakref.ref(data.values.base)
        del data
        seen.extend([dtype, joined(), task.chunks])
        return {}

    monkeypatch.setattr(TreeBag, "fit", fit)
    monkeypatch.setattr(TreeBag, "loss", lambda *_: 1.0)

    task()

    assert seen == [np.float16, None, []]
    np.testing.assert_equal(TrainingSet.join(engine.refit_tasks()[0].chunks).arrays(), before.arrays())


def test_a_refit_is_validated_on_rows_that_it_did_not_see(monkeypatch):
    engine, slots = Engine(sample_farm(), SETTINGS), {}
    play(engine, sample_observations(2))
    monkeypatch.setattr(TreeBag, "fit", lambda _, examples, rng: slots.update(fitted=examples.slot) or {})
    monkeypatch.setattr(TreeBag, "loss", lambda _, examples: slots.update(judged=examples.slot) or 1.0)

    engine.refit_tasks()[0]()

    assert slots["fitted"].max() + 12 < slots["judged"].min()


@pytest.mark.parametrize("fault", [raise_an_error, lambda _, block: np.full((*block.state.level.shape, 12), np.nan)])
def test_a_member_that_fails_in_a_tick_is_left_out_and_asked_again(monkeypatch, fault):
    observations, engine = sample_observations(3), Engine(sample_farm(), SETTINGS)
    play(engine, cut(observations, 0, 400))
    with monkeypatch.context() as patch:
        patch.setattr(Ridge, "predict", fault)
        poorer = play(engine, cut(observations, 400, 401))

    assert_sound(poorer, sample_farm())
    assert (poorer.quality == Quality.DEGRADED).all()
    assert engine.report().member_failures == {"ridge": 1, "trees": 0}
    assert (play(engine, cut(observations, 401)).quality == Quality.GOOD).all()


def test_drift_in_the_live_error_brings_a_refit_forward():
    """The wind stops springing back and starts to swing slowly, so what was learned now does harm."""
    farm = replace(sample_farm(), turbines=sample_farm().turbines[:1])
    observations = sample_observations(20)
    observations = replace(observations, values=np.full_like(observations.values[:, :1], np.nan))
    gusts = 1000 + np.random.default_rng(0).normal(0, 150, len(observations))
    swings = 1000 + 800 * np.sin(np.arange(len(observations)) / 12)
    change = 17 * SLOTS_A_DAY
    reports = []
    for later in (gusts, swings):
        observations.values[:, 0, POWER] = np.r_[gusts[:change], later[change:]]
        engine, _ = run_from(change, farm, observations, small(members=["linear"]))
        reports.append(engine.report())

    steady, drifted = reports
    assert (steady.drifts, drifted.drifts > 0) == (0, True)
    assert sum(drifted.refits.values()) > sum(steady.refits.values())
