"""The intake thread: take what the MQTT client has queued, commit it, and only then acknowledge it."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from windstream.config import Config
from windstream.domain import Weather, iso_time
from windstream.ingest.checks import Reason, quoted
from windstream.ingest.payloads import REASONS, Decoded, Decoder
from windstream.service.intake.batcher import Batcher
from windstream.service.intake.lateness import LatenessMonitor
from windstream.service.intake.watermark import LONG_GAP_MINUTES
from windstream.service.intake.writer import Step, Tally, TransactionWriter
from windstream.service.logs import Reminder
from windstream.service.loop import Loop, StoppedError
from windstream.service.mqtt import Message, MqttClient
from windstream.service.status import IntakeStatus
from windstream.service.timetable import Timetable
from windstream.store import DiskError, ImportState, Mark, Store

log = logging.getLogger(__name__)

PATROL_SECONDS = 0.5
AWAITED_SECONDS = 600
REJECTION_SHOWN_SECONDS = 3600


class Intake:
    """It never waits for the engine: what it commits, the engine finds in the journal when `on_journal` wakes it."""

    def __init__(self, store: Store, config: Config, timetable: Timetable, late_slots: int, *, resumed: bool) -> None:
        """`resumed` says that a snapshot could be used. If not, the journal starts anew from the readings."""
        self._store, self._timetable, self._farm = store, timetable, timetable.farm
        bridge_slots = 0 if timetable.on_wall_clock else self._farm.slots_in(LONG_GAP_MINUTES)
        last_imported_slot = partial(timetable.last_imported_slot, store)
        self._writer = TransactionWriter(store, self._farm, late_slots, bridge_slots, last_imported_slot)
        has_import = self._has_import_ended()
        if not resumed:
            self._writer.commit([self._writer.start_journal])
        elif has_import:
            self._writer.commit([partial(self._writer.learn_import, in_background=False)])
        self._batcher = Batcher(store, self._writer, timetable)
        self._decoder = Decoder(self._farm, config, store.samples.aliases())
        self._lateness, self._reminder = LatenessMonitor(timetable), Reminder(log)
        self._rejected = Counter(dict.fromkeys(REASONS, 0))
        self._heard_at: dict[str, float] = {}
        self._last_rejection: tuple[float, str] | None = None
        self._connection = 0
        """The number of the last connection on which the subscriptions were granted."""
        self._closed_at_start, self._quiet_until = self._batcher.closed, 0.0
        self._awaited: tuple[int, list[str]] | None = None
        self._fetched = deque[Sequence[Weather]](maxlen=1)
        self.mqtt = MqttClient(config.mqtt, self._farm, self._decoder.topics)
        self.status = IntakeStatus(rejected=dict(self._rejected), closed_slot=self._batcher.closed)

    def add_weather(self, weather: Sequence[Weather]) -> None:
        """Have a forecast of the feed stored. Any thread may."""
        self._fetched.append(weather)
        self.mqtt.wake()

    def run(self, on_journal: Callable[[], None], loop: Loop) -> None:
        if is_waiting := not self._batcher.watermark.has_live_reading:
            log.info("No forecast goes out until live readings come. Listening on %s", ", ".join(self._decoder.topics))
        while not loop.stopping.is_set():
            loop.beat()
            messages = self.mqtt.receive(PATROL_SECONDS)
            self._follow_connection()
            try:
                if self._has_import_ended():
                    self._learn_import(loop)
                    on_journal()
                tally = self._take(messages, loop)
            except StoppedError:
                return
            self.mqtt.acknowledge(messages)
            self._report(tally)
            if not messages:
                self._tell_awaited()
            if is_waiting and self._batcher.watermark.has_live_reading:
                is_waiting = False
                log.info("Live readings have come. The first forecast follows %s", self._timetable.closing_rule)
            if tally.journalled:
                on_journal()

    def _follow_connection(self) -> None:
        state = self.mqtt.state
        if state.subscribed and state.connections != self._connection:
            self._connection = state.connections
            self._batcher.watermark.expect_backlog()
            self._add(self._decoder.interrupt(self._timetable.now()))

    def _tell_awaited(self) -> None:
        """Say what a slot waits for, if it is the first since the start, or if it may wait for ever."""
        is_first = self._batcher.closed == self._closed_at_start
        awaited = self._batcher.watermark.awaited() if is_first or not self._timetable.on_wall_clock else None
        if awaited and awaited != self._awaited and (is_first or time.monotonic() > self._quiet_until):
            self._awaited, self._quiet_until = awaited, time.monotonic() + AWAITED_SECONDS
            slot, names = awaited
            listed = ", ".join(names[:10]) + (f" and {len(names) - 10} more" if names[10:] else "")
            start = iso_time(self._farm.start_of(slot))
            log.info("The slot from %s awaits %s. Its forecast follows %s", start, listed, self._timetable.closing_rule)

    def _has_import_ended(self) -> bool:
        state = self._store.unlearned_import()
        if state == ImportState.UNFINISHED:
            log.warning("An import was cut short, and stored only a part of its files: run it again")
        return state is not None

    def _learn_import(self, loop: Loop) -> None:
        log.info("An import has changed the stored history")
        self._commit([partial(self._writer.learn_import, in_background=True)], loop)
        if self._store.slot_of(Mark.CLOSED, self._farm) != self._batcher.closed:
            self._batcher = Batcher(self._store, self._writer, self._timetable)

    def _take(self, messages: Sequence[Message], loop: Loop) -> Tally:
        clock_offset = self._timetable.now() - time.time()
        decode = self._decoder.decode
        batch = [decode(topic, payload, retained, at + clock_offset) for topic, payload, retained, at, _ in messages]
        if all(decoded.samples for decoded in batch):
            self.mqtt.let_gather(messages)
        if (slot := self._slot_to_reopen(batch)) is not None:
            self._commit(self._batcher.rewind(slot), loop)
            self._batcher = Batcher(self._store, self._writer, self._timetable)
        if self._fetched:
            self._batcher.add_fetched(self._fetched.pop())
        for message, decoded in zip(messages, batch, strict=True):
            self._add(decoded)
            self._note(message, message.received + clock_offset, decoded)
        return self._commit(self._batcher.finish(), loop)

    def _add(self, decoded: Decoded) -> None:
        self._batcher.add(decoded)
        for request in decoded.requests:
            self.mqtt.send(*request)

    def _note(self, message: Message, received: float, decoded: Decoded) -> None:
        """Count and log a message's rejections, and see how timely it was."""
        for rejection in decoded.rejections:
            self._rejected[rejection.reason] += 1
            words = f"A message on {quoted(message.topic)} was rejected ({rejection.reason}): {rejection.detail}"
            self._last_rejection = time.monotonic(), words
            self._reminder.warn(rejection.reason, words)
            if rejection.reason == Reason.FUTURE and rejection.time is not None:
                self._lateness.saw(rejection.time, received)
        if message.retained:
            return
        dated: dict[str, float]
        if decoded.has_only_readings:
            dated = {reading.turbine: self._farm.end_of(reading.slot) for reading in decoded.readings}
        else:
            dated = {average.reading.turbine: average.end for average in decoded.averages(self._farm.step_seconds)}
            dated |= {sample.turbine: sample.time for sample in decoded.samples}
        for name in dated:
            self._heard_at[name] = received
        if times := [time for name, time in dated.items() if not self._farm.is_neighbour(name)]:
            self._lateness.saw(max(times), received)

    def _slot_to_reopen(self, batch: Sequence[Decoded]) -> int | None:
        """That of a reading of the present, if a wrong clock closed it, or an import before any live reading came."""
        watermark = self._batcher.watermark
        is_all_imported = self._timetable.on_wall_clock and not watermark.has_live_reading
        if watermark.closed is None or not (watermark.is_ahead() or is_all_imported):
            return None
        slots = (slot for decoded in batch for slot, *_ in self._batcher.arrivals(decoded))
        return min((slot for slot in slots if watermark.is_present(slot) and slot <= watermark.closed), default=None)

    def _commit(self, steps: Sequence[Step], loop: Loop) -> Tally:
        """Try until the disk takes it. Meanwhile nothing is acknowledged, so the broker holds what follows."""
        while True:
            try:
                tally = self._writer.commit(steps)
            except DiskError as error:
                self.status = replace(self.status, disk_problem=f"{error}. Readings wait at the broker")
                self._reminder.remind("disk", f"Readings wait at the broker. {error}")
                loop.stopping.wait(PATROL_SECONDS)
                loop.go_on()
            else:
                if self.status.disk_problem:
                    log.info("The store can be written again")
                return tally

    def _report(self, tally: Tally) -> None:
        late = [reading for reading in tally.late if not self._farm.is_neighbour(reading.turbine)]
        self._lateness.record(late, self._batcher.closed or 0)
        problems = self._lateness.problems
        for kind in problems:
            self._reminder.remind(kind, problems[kind])
        if self._last_rejection and time.monotonic() - self._last_rejection[0] < REJECTION_SHOWN_SECONDS:
            problems["rejection"] = self._last_rejection[1]
        self.status = IntakeStatus(
            readings=self.status.readings + tally.readings,
            repeats=self.status.repeats + tally.repeats,
            late=self.status.late + len(late),
            rejected=dict(self._rejected),
            heard_at=dict(self._heard_at),
            skew_seconds=self._lateness.skew_seconds,
            closed_slot=self._batcher.closed,
            problems=(*problems.values(), *self._decoder.warnings),
        )
