"""The members and their combiner, kept apart so that one that fails cannot stop the others."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass
from pkgutil import resolve_name

import numpy as np

from windstream.config.members import COMBINERS, MEMBERS
from windstream.domain import BoolArray, FloatArray
from windstream.forecast.features.source import Block, FeatureSource
from windstream.forecast.members.base import Member
from windstream.forecast.members.combiners import Combiner, weigh, with_member_forecasts
from windstream.forecast.members.pretrained import Pretrained
from windstream.forecast.members.regressor import RegressorMember
from windstream.forecast.setup import Leads, Setup
from windstream.forecast.state.part import Learner
from windstream.forecast.tables import TrainingSet

log = logging.getLogger(__name__)

ERROR_HALF_LIFE_DAYS = 7


def member_class(name: str) -> type[Member]:
    found: type[Member] = resolve_name(f"{__package__}.{MEMBERS[name]}")
    return found


def combiner_class(name: str) -> type[Combiner]:
    found: type[Combiner] = resolve_name(f"{__package__}.{COMBINERS[name]}")
    return found


def build_member(name: str, setup: Setup, leads: Leads) -> Member:
    """Its settings are the table of `[forecast]` that has its name."""
    return member_class(name).build(setup, leads, getattr(setup.settings, name, None))


def build_combiner(name: str, setup: Setup, leads: Leads) -> Combiner:
    mix: dict[str, float] = {member: setup.settings.mix.get(member, 1) for member in setup.settings.members}
    mix |= dict.fromkeys(setup.regressors, 1)
    combiner = combiner_class(name).build(setup, leads, mix)
    combiner.depend_on(name)
    return combiner


@dataclass(frozen=True)
class EnsembleForecast:
    members: FloatArray
    """Each member's change, (slots, series, members, depth). One that did not answer has the others' mean."""
    answered: BoolArray
    """(members,)."""
    change: FloatArray
    """(slots, series, depth)."""
    has_failures: bool


class Ensemble(Learner):
    """Its own memory is each member's recent error and count of failures."""

    def __init__(self, setup: Setup, leads: Leads) -> None:
        self.leads = leads
        self.members = {name: build_member(name, setup, leads) for name in setup.settings.members}
        self.members |= {name: RegressorMember(leads, regressor) for name, regressor in setup.regressors.items()}
        self.pretrained = next((each for each in self.members.values() if isinstance(each, Pretrained)), None)
        self.combiner = build_combiner(setup.settings.combiner, setup, leads)
        super().__init__(leads, tuple(self.members))
        self.learned = {
            "squares": np.zeros(len(self.members)),
            "rows": np.zeros(()),
            "failures": np.zeros(len(self.members), dtype=np.int64),
        }

    @property
    def parts(self) -> dict[str, Learner]:
        named = {f"user.{name}" if member.is_local else name: member for name, member in self.members.items()}
        return {**named, "combiner": self.combiner}

    @property
    def errors(self) -> dict[str, float]:
        """Each ready member's recent RMSE at the focus, per unit."""
        errors = np.sqrt(self.learned["squares"] / max(float(self.learned["rows"]), 1e-9)).tolist()
        named = zip(self.members.items(), errors, strict=True)
        return {name: error for (name, member), error in named if member.is_ready and self.learned["rows"] > 0}

    @property
    def weights(self) -> dict[str, float]:
        """Each member's weight at the focus. Those that are ready share the weight of those that are not."""
        is_ready = np.array([member.is_ready for member in self.members.values()])
        return dict(zip(self.members, self.weights_among(is_ready).tolist(), strict=True))

    def weights_among(self, counts: BoolArray) -> FloatArray:
        weights = self.combiner.weights[:, self.leads.focus]
        shared: FloatArray = counts * (weights + weights[~counts].sum() / max(1, counts.sum()))
        return shared

    @property
    def failures(self) -> dict[str, int]:
        return dict(zip(self.members, self.learned["failures"].tolist(), strict=True))

    def sources(self, setup: Setup) -> dict[str, FeatureSource]:
        asked = [*(member.sources(setup) for member in self.members.values()), self.combiner.sources(setup)]
        return {name: source for sources in asked for name, source in sources.items()}

    def predict(self, block: Block, thread: Executor | None, *, is_burn_in: bool) -> EnsembleForecast:
        """Ask every member that is ready. During the burn-in those that learn only watch."""
        forecasts = np.zeros((*block.state.level.shape, len(self.members), self.leads.depth), dtype=np.float32)
        answered = np.zeros(len(self.members), dtype=bool)
        failures = self.learned["failures"].sum()

        def ask(place: int, member: Member) -> None:
            member.observe(block)
            if member.is_ready and (member is self.pretrained or not is_burn_in):
                forecast = member.predict(block)
                if not np.isfinite(forecast).all():
                    raise ArithmeticError("its forecast is not finite")
                forecasts[:, :, place], answered[place] = forecast.clip(-1, 1), True

        aside = {}
        for place, member in enumerate(self.members.values()):
            if thread and member.releases_gil:
                aside[place] = thread.submit(ask, place, member)
            else:
                with self._guard(place):
                    ask(place, member)
        for place, job in aside.items():
            with self._guard(place):
                job.result()
        if answered.any() and not answered.all():
            equal = (answered / answered.sum()).astype(np.float32)
            forecasts[:, :, ~answered] = weigh(forecasts, equal[:, None])[:, :, None]
        change = self.combiner.combine(block, forecasts) if answered.any() else forecasts[:, :, 0]
        return EnsembleForecast(forecasts, answered, change, bool(self.learned["failures"].sum() > failures))

    def update(self, data: TrainingSet) -> None:
        for place, member in enumerate(self.members.values()):
            with self._guard(place):
                member.update(data)
        self.combiner.update(data)
        asked, focus = with_member_forecasts(data), self.leads.focus
        misses = asked.issued.members[:, :, focus] - asked.change[:, focus, None]
        forgetting = self.leads.grid.forgetting(ERROR_HALF_LIFE_DAYS)
        self.learned |= {
            "squares": forgetting * self.learned["squares"] + (misses**2).sum(axis=0),
            "rows": np.array(forgetting * self.learned["rows"] + len(misses)),
        }

    @contextmanager
    def _guard(self, place: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            failures = self.learned["failures"] + (np.arange(len(self.members)) == place)
            self.learned["failures"] = failures
            if int(failures[place]).bit_count() == 1:  # the 1st, 2nd, 4th, 8th, … so as not to flood the log
                name = list(self.members)[place]
                log.warning("Member %s failed (%d times so far); the others carry on: %r", name, failures[place], error)
