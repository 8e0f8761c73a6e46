"""Keeps an engine at work whatever happens: the real one or, while that is rebuilt, a fallback model."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any

import numpy as np

from windstream.config.forecast import ForecastSettings
from windstream.domain import Doubt, Forecasts, Observations, iso_time
from windstream.forecast.engine import Engine
from windstream.service.ticks.rebuild import RebuildJob
from windstream.service.ticks.replay import entries_between, feed, train
from windstream.service.timetable import Timetable
from windstream.store import Store
from windstream.store.journal import Entry, LateData
from windstream.workers import Pool

log = logging.getLogger(__name__)

FALLBACK_MINUTES = 24 * 60
"""The history that the fallback model learns from. A rebuild of no more than this needs no worker."""
FIRST_RETRY_SECONDS = 60.0
LONGEST_RETRY_SECONDS = 6 * 3600.0


class Supervisor:
    def __init__(
        self, engine: Engine, store: Store, timetable: Timetable, settings: ForecastSettings, refits: Pool
    ) -> None:
        self._store, self._farm, self._settings, self._refits = store, timetable.farm, settings, refits
        self._on_wall_clock = timetable.on_wall_clock
        self.engine = self._with_refits(engine)
        self._is_fallback = False
        self._refit_jobs: list[Future[Any]] = []
        self._has_late_data_in_refit = False
        self._failure: str | None = None
        self._retry_at: float | None = None
        self._retry_seconds = FIRST_RETRY_SECONDS
        self.job: RebuildJob | None = None
        self.generation = 0
        """Goes up whenever the engine is replaced."""
        self.rebuilds = Counter({"done": 0, "failed": 0})

    @property
    def rebuilding(self) -> bool:
        return self.job is not None or self._retry_at is not None

    @property
    def awaits_refit(self) -> bool:
        """Whether the thread may rightly be held up. The pool limits how long. Any thread may ask."""
        return not self._on_wall_clock and not all(job.done() for job in self._refit_jobs)

    @property
    def can_be_saved(self) -> bool:
        """A restored engine starts its pending refit again, which late readings would give another result."""
        return not self.rebuilding and (self._on_wall_clock or not self._has_late_data_in_refit)

    @property
    def problem(self) -> str | None:
        return f"{self._failure}. Simpler forecasts go out until a rebuild succeeds" if self._failure else None

    def forecast(self, observations: Observations) -> Iterator[Forecasts]:
        """The ticks of some slots. If the engine fails, the fallback model gives the rest of them."""
        next_slot = observations.first_slot
        try:
            for forecasts in self.engine.predict(observations):
                _check_finite(forecasts)
                yield forecasts.doubted(Doubt.REBUILDING) if self._is_fallback else forecasts
                next_slot = forecasts.last_slot + 1
        except Exception as error:
            self._fail(error, next_slot - 1)
            yield from self.forecast(observations.between(next_slot, observations.last_slot))

    def tell(self, entry: Entry) -> None:
        """Pass on what arrived between ticks."""
        is_late = isinstance(entry, LateData) and len(entry.readings.of_turbines(self._farm)) > 0
        self._has_late_data_in_refit |= is_late and self.engine.refit_effective_slot is not None
        try:
            feed(self.engine, entry)
        except Exception as error:
            self._fail(error, self.engine.slot or 0)

    def poll(self, position: int) -> None:
        """Do what is due between ticks: learning, refits and retries. The engine has been told up to `position`."""
        try:
            self.engine.refit()
        except Exception as error:
            self._fail(error, self.engine.slot or 0)
        self._has_late_data_in_refit &= self.engine.refit_effective_slot is not None
        if self._retry_at is not None and time.monotonic() >= self._retry_at and self.engine.slot is not None:
            self.rebuild(self.engine.slot, position)

    def rebuild(self, last_slot: int, position: int) -> None:
        """Learn anew from the readings up to a slot, which is where the journal stands at `position`."""
        self.cancel_rebuild()
        self.job, self._retry_at = None, None
        first_slot, _ = self._store.readings.span(self._farm) or (last_slot, last_slot)
        if last_slot - first_slot >= self._farm.slots_in(FALLBACK_MINUTES) or self._failure:
            log.info("Rebuilding the models from the readings up to %s", iso_time(self._farm.end_of(last_slot)))
            folder, nice = self._store.folder, self._on_wall_clock
            self.job = RebuildJob(folder, self._farm, self._settings, last_slot, position, nice=nice)
            return
        try:
            self._adopt(self._with_refits(train(self._store, self._farm, self._settings, None, last_slot)))
        except Exception as error:
            self._fail(error, last_slot)

    def cancel_rebuild(self) -> None:
        """Any thread may."""
        if job := self.job:
            job.close()

    def fall_back(self, last_slot: int) -> None:
        """Put a linear model of the day up to a slot in the engine's place, with the shipped pretrained one."""
        leads = self._settings.model_dump(include={"lead_minutes", "horizon_minutes", "ramp_share", "quantiles"})
        members = ("linear", "pretrained") if "pretrained" in self._settings.members else ("linear",)
        settings = ForecastSettings(members=members, **leads).with_market(self._settings.market)
        first_slot = last_slot - self._farm.slots_in(FALLBACK_MINUTES) + 1
        engine = train(self._store, self._farm, settings, first_slot, last_slot)
        self.engine, self._is_fallback = self._with_refits(engine), True
        self.generation += 1

    def finish_rebuild(self, position: int, on_progress: Callable[[], None]) -> None:
        """If the rebuilt engine has come, bring it up to `position` in the journal, and put it to work."""
        if not self.job:
            return
        if not self.job.state.done():
            self.job.follow()
            return
        job, self.job = self.job, None
        job.close()
        try:
            engine = self._with_refits(Engine.restore(self._farm, self._settings, job.state.result()))
            for entry in entries_between(self._store, job.position, position):
                feed(engine, entry)
                on_progress()
        except Exception as error:
            self.rebuilds["failed"] += 1
            self._retry_later(f"The rebuild of the models has failed: {error}")
            log.warning("%s", self.problem)
        else:
            log.info("The models are rebuilt")
            self._adopt(engine)

    def _adopt(self, engine: Engine) -> None:
        self.engine, self._is_fallback, self._failure, self._retry_at = engine, False, None, None
        self.generation += 1
        self.rebuilds["done"] += 1

    def _fail(self, error: Exception, last_slot: int) -> None:
        """A restart would only meet the same failure again. If the fallback model fails too, nothing is left to try."""
        if self._is_fallback:
            raise error
        log.error("The engine has failed", exc_info=error)
        self._retry_later(f"The engine has failed with {type(error).__name__}: see the log")
        self.fall_back(last_slot)

    def _retry_later(self, failure: str) -> None:
        self._failure, self._retry_at = failure, time.monotonic() + self._retry_seconds
        self._retry_seconds = min(4 * self._retry_seconds, LONGEST_RETRY_SECONDS)

    def _with_refits(self, engine: Engine) -> Engine:
        engine.run_refits_with(self._submit_refit, wait=not self._on_wall_clock)
        return engine

    def _submit_refit(self, task: Any) -> Future[Any]:
        job = self._refits.submit(task)
        self._refit_jobs = [*(earlier for earlier in self._refit_jobs if not earlier.done()), job]
        return job


def _check_finite(forecasts: Forecasts) -> None:
    numbers = [forecasts.power_kw, forecasts.quantiles_kw, forecasts.available_power_kw, forecasts.ramp_probability]
    if forecasts.periods is not None:
        numbers += [forecasts.periods["energy_kwh"], forecasts.periods["quantiles_kwh"]]
    if not all(np.isfinite(values).all() for values in numbers):
        raise FloatingPointError("a forecast is not finite")
