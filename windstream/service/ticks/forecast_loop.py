"""The engine's thread. It follows the journal, so a tick after a restart runs through the same code as any other.

journal ─▶ supervisor (engine or fallback model) ─▶ publisher (store, then broker) ─▶ live scores ─▶ checkpointer
"""

import logging
import threading
import time
from concurrent.futures import Future, wait
from contextlib import closing, suppress
from queue import Empty, Full, Queue

from threadpoolctl import threadpool_limits

from windstream.config import Config
from windstream.domain import Doubt, Forecasts, iso_time
from windstream.forecast.explanation import Explanation
from windstream.service.intake.intake import Intake
from windstream.service.loop import Loop, StoppedError
from windstream.service.status import TickStatus
from windstream.service.ticks.checkpointer import Checkpoint, Checkpointer
from windstream.service.ticks.counters import Counters
from windstream.service.ticks.doubts import DoubtLog
from windstream.service.ticks.live_scores import LiveScores
from windstream.service.ticks.publisher import Publisher
from windstream.service.ticks.replay import late_observations, next_entries, observed, with_doubts
from windstream.service.ticks.resampling import ResampledHistory
from windstream.service.ticks.supervisor import Supervisor
from windstream.service.timetable import Timetable
from windstream.store import Store
from windstream.store.journal import Closing, Entry, ExternalInputs, LateData, Rebuild
from windstream.workers import Pool

log = logging.getLogger(__name__)

POLL_SECONDS = 1.0
PATIENCE_SECONDS = 30.0
"""On the wall clock, the longest that a first tick waits for a rebuild. A short grace time shortens it."""


class ForecastLoop:
    def __init__(
        self, store: Store, config: Config, timetable: Timetable, checkpoint: Checkpoint, intake: Intake, refits: Pool
    ) -> None:
        self._store, self._timetable, self._farm, self._intake = store, timetable, timetable.farm, intake
        self.supervisor = Supervisor(checkpoint.engine, store, timetable, config.forecast, refits)
        self.publisher = Publisher(store, intake.mqtt, timetable, config)
        self._scores = LiveScores(store, self.publisher.layout, config, checkpoint.scores)
        self._checkpointer = Checkpointer(store, self.supervisor, self._scores, checkpoint.position)
        self._resampling = ResampledHistory(store, self._farm)
        self._doubts = DoubtLog(self._farm, checkpoint.engine)
        self._counters = Counters(self._farm, checkpoint.engine.report(), self.supervisor.generation)
        self._position = checkpoint.position or 0
        """The last entry of the journal that the engine has been given."""
        self._questions = Queue[tuple[str, Future[Explanation | None]]](maxsize=4)
        self._woken, self._finishing = threading.Event(), False
        self._ticked_at: float | None = None
        self.thread = Loop("engine", self._run, excused=lambda: self.supervisor.awaits_refit)
        self.idle = threading.Event()
        """Set while no tick is being worked on."""
        self.status = self._status()

    # From other threads

    def wake(self) -> None:
        self._woken.set()

    def finish(self) -> None:
        """End, with a snapshot, once the journal is worked off. To end sooner, stop the thread."""
        self._finishing = True
        self.wake()

    def explain(self, series: str, timeout_seconds: float) -> Explanation | None:
        """Ask the engine, which answers between ticks. There is no answer before the first, or when it is busy."""
        answer = Future[Explanation | None]()
        with suppress(Full, TimeoutError):
            self._questions.put_nowait((series, answer))
            self.wake()
            return answer.result(timeout_seconds)
        return None

    # The thread

    def _run(self, _: Loop) -> None:
        with threadpool_limits(1), closing(self._checkpointer), suppress(StoppedError):
            if (slot := self.supervisor.engine.slot) is not None:
                self._scores.reload(slot)
            self._follow_journal()
            self.publisher.repeat_latest()
            while not self._finishing:
                self.idle.set()
                self._woken.wait(POLL_SECONDS)
                self._woken.clear()
                self._follow_journal()
            self._follow_journal()
            if self.supervisor.can_be_saved:
                self._checkpointer.save_last(self._position)

    def _follow_journal(self) -> None:
        while entries := next_entries(self._store, self._position):
            self.idle.clear()
            for position, entry in entries:
                self._position = position
                self._apply(entry)
                self._between_ticks()
        if self._intake.status.disk_problem:
            self._carry_forward()
        self._between_ticks()

    def _apply(self, entry: Entry) -> None:
        match entry:
            case Closing():
                self._tick(entry)
            case LateData():
                self.supervisor.tell(entry)
                for late in late_observations(entry, self._farm):
                    self._scores.add_late(late)
                self.publisher.totals.publish_corrected(entry.readings)
            case ExternalInputs():
                self.supervisor.tell(entry)
            case Rebuild():
                self._rebuild(entry)

    def _tick(self, entry: Closing) -> None:
        """Forecast, store, publish and score. Several slots at once come as blocks of ticks."""
        observations, began = observed(entry, self._farm), time.perf_counter()
        for forecasts in self.supervisor.forecast(observations):
            doubted = self._resampling.doubted(with_doubts(forecasts, entry), self.supervisor.generation)
            self._doubts.update(self.supervisor.engine, forecasts)
            issued, new_ticks = self._issue(doubted)
            if new_ticks:
                level = logging.DEBUG if self._counters.ticks else logging.INFO
                self._counters.add_ticks(new_ticks, time.perf_counter() - began)
                self._counters.add_losses(forecasts, new_ticks)
                self._ticked_at = self._timetable.now()
                log.log(level, "Issued the forecasts of %s", iso_time(self._farm.end_of(issued.last_slot)))
            self._scores.add(issued, observations)
            self._report()
            began = time.perf_counter()

    def _issue(self, forecasts: Forecasts) -> tuple[Forecasts, int]:
        """Try until the disk takes them."""
        self.thread.go_on()
        while not (outcome := self.publisher.issue(forecasts, self._intake.status.closed_slot)):
            self._carry_forward()
            self.idle.set()
            self._report()
            self.thread.stopping.wait(POLL_SECONDS / 2)
            self.thread.go_on()
        return outcome

    def _carry_forward(self) -> None:
        if self.publisher.carry_forward():
            self._ticked_at = self._timetable.now()

    def _rebuild(self, entry: Rebuild) -> None:
        """Start it, wait for it as long as the clock allows, and make sure that some engine is ready for ticks."""
        supervisor = self.supervisor
        supervisor.rebuild(entry.last_slot, self._position)
        self._scores.reload(entry.last_slot)
        self.idle.set()
        can_serve = supervisor.engine.slot == entry.last_slot
        deadline = time.monotonic() + self._patience_seconds(entry, can_serve=can_serve)
        while (job := supervisor.job) and time.monotonic() + (job.seconds_left or 0) < deadline:
            self._report()
            wait([job.state], timeout=0.2)
            self.thread.go_on()
            supervisor.finish_rebuild(self._position, self.thread.beat)
        if supervisor.rebuilding and not can_serve:
            supervisor.fall_back(entry.last_slot)

    def _patience_seconds(self, entry: Rebuild, *, can_serve: bool) -> float:
        """On the data clock ticks wait, so that they depend on the readings alone."""
        if self._timetable.on_wall_clock:
            return 0 if can_serve else min(PATIENCE_SECONDS, self._timetable.settings.grace_seconds / 4)
        return 0 if can_serve and entry.in_background else float("inf")

    def _between_ticks(self) -> None:
        self.thread.go_on()
        self.publisher.totals.publish_due()
        self.supervisor.poll(self._position)
        self.supervisor.finish_rebuild(self._position, self.thread.beat)
        self.thread.go_on()  # A refit that the stop has cut short must not be saved as failed.
        if self.supervisor.can_be_saved:
            self._checkpointer.save_if_due(self._position)
        self._report()

    def _report(self) -> None:
        """Renew the status, and answer one question, so that no number of them can hold up a tick."""
        self.status = self._status()
        with suppress(Empty):
            series, answer = self._questions.get_nowait()
            try:
                answer.set_result(self.supervisor.engine.explain(series))
            except Exception:
                log.debug("There is no explanation for %r", series, exc_info=True)
                answer.set_result(None)
            if not self._questions.empty():
                self.wake()

    def _status(self) -> TickStatus:
        supervisor, counters = self.supervisor, self._counters
        report = counters.totals(supervisor.engine.report(), supervisor.generation)
        problems = (
            *self._doubts.causes.items(),
            (supervisor.problem, None),
            (supervisor.job.progress if supervisor.job else None, Doubt.REBUILDING),
            (counters.refit_problem, None),
            (self._resampling.problem, Doubt.RESAMPLED_HISTORY),
            (self._checkpointer.problem, None),
        )
        return TickStatus(
            scores=self._scores.scores,
            last_day=self._scores.last_day,
            latest=self.publisher.latest,
            report=report,
            ticked_at=self._ticked_at,
            ticks=counters.ticks,
            lost_kwh=counters.lost_kwh,
            durations=counters.durations,
            busy_seconds=counters.busy_seconds,
            rebuilding=supervisor.rebuilding,
            rebuilds=dict(supervisor.rebuilds),
            snapshot_at=self._checkpointer.saved_at,
            disk_problem=self.publisher.disk_problem,
            problems={words: reason for words, reason in problems if words},
        )
