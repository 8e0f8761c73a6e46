"""Turns decoded messages into the writer's steps, in the order in which they came.

A reading is on time or late by its place in that order alone, however the messages were cut into batches.
"""

import logging
import math
import time
from collections.abc import Callable, Sequence
from functools import partial

from windstream.domain import Doubt, Reading, Weather, iso_time
from windstream.ingest.checks import RejectedError
from windstream.ingest.payloads import Decoded
from windstream.ingest.payloads.decoded import Average, Fault
from windstream.ingest.samples import Averager, Sample
from windstream.service.intake.undated import UndatedReadings
from windstream.service.intake.watermark import Watermark
from windstream.service.intake.writer import Step, TransactionWriter
from windstream.service.timetable import Timetable, latest
from windstream.store import Mark, Store

log = logging.getLogger(__name__)


MAX_DOUBTED_SLOTS = 1000
_UNPLACEABLE = "a reading with no time was followed at once by a newer one, as from a queue: send each with its time"

Arrival = tuple[int, str, bool, bool]
"""What `Watermark.accept` takes."""


class Batcher:
    def __init__(
        self, store: Store, writer: TransactionWriter, timetable: Timetable, timer: Callable[[], float] = time.monotonic
    ) -> None:
        """Go on from what the store holds."""
        self._store, self._writer, self._farm = store, writer, timetable.farm
        self.closed = store.slot_of(Mark.CLOSED, self._farm)
        """The last slot that the steps so far close."""
        imported = None if store.forecasts.span() else latest(self.closed, store.slot_of(Mark.IMPORTED, self._farm))
        history_until = None if imported is None else imported + 1  # An import's last slot may be incomplete.
        self.watermark = Watermark(timetable, self.closed, timer, history_until)
        self._timetable, self._undated = timetable, UndatedReadings(timer)
        self._doubts: dict[int, dict[int, Doubt]] = {}
        """For open slots, by the turbine's place."""
        self._memory: dict[str, str] = {}
        self._off_grid: list[Average] = []
        samples = [Sample(*row) for row in store.samples.all() if row[0] in self._farm.index]
        self._averager = Averager(self._farm, samples, self.closed)
        self._steps: list[Step] = []
        self._readings: list[Reading] = []
        self._samples: list[Sample] = []
        settled = latest(self.closed, timetable.last_imported_slot(store))
        for reading in store.readings.delivered(self._farm, None if settled is None else settled + 1):
            self.watermark.note(*reading)
        for sample in samples:
            self.watermark.note(self._farm.slot_at(sample.time), sample.turbine, delivered=False)
        self.watermark.close_complete()
        self._close()

    def add(self, decoded: Decoded) -> None:
        """All that one message holds is stored before it closes anything. What is unplaceable joins its rejections."""
        self._memory |= decoded.memory
        weather = [] if decoded.is_retained else decoded.weather
        if decoded.limits or weather:
            known_slot = 0 if self.closed is None else self.closed + 1
            limits = [limit._replace(known_slot=known_slot) for limit in decoded.limits]
            self._steps.append(partial(self._writer.save_external_inputs, limits, weather))
        if decoded.is_retained:
            self._add_retained(decoded)
            return
        if decoded.is_undated:
            self._add_undated(decoded)
        for turbine, slot in decoded.impossible:
            self._doubt(turbine, slot, Doubt.IMPOSSIBLE_POWER)
        if decoded.withdrawn or decoded.renewals or decoded.partial:
            self._flush()
        if decoded.withdrawn:
            self._steps.append(partial(self._writer.withdraw, decoded.withdrawn))
        for renewal in decoded.renewals:
            self._steps.append(partial(self._writer.save_samples, self._averager.renew(renewal), self.closed))
        if decoded.partial:
            self._steps.append(partial(self._writer.save_readings, decoded.partial, self.closed, delivered=False))
        self._readings += decoded.readings
        self._off_grid += decoded.off_grid
        self._samples += decoded.samples
        arrivals = self.arrivals(decoded)
        if decoded.has_only_readings and arrivals:
            self.watermark.reading_seconds = self._farm.step_seconds
        elif decoded.off_grid or decoded.readings:
            self._note_length(decoded)
        self._accept(arrivals)

    def add_fetched(self, weather: Sequence[Weather]) -> None:
        """It counts as issued now, and after every tick so far, though a slot may close before the clock ends it."""
        issued = max(math.ceil(self._timetable.now()), self._farm.end_of(self.closed or 0) + 1)
        self.add(Decoded(weather=[forecast._replace(issued=issued) for forecast in weather]))

    def arrivals(self, decoded: Decoded) -> list[Arrival]:
        """Those of the turbines. No slot waits for a neighbour, and none is closed by one."""
        delivers = not decoded.is_undated
        if decoded.has_only_readings:
            arrivals = [(reading.slot, reading.turbine, delivers, True) for reading in decoded.readings]
        else:
            instants = [(sample.turbine, sample.time) for sample in decoded.samples] + decoded.keep_alives
            arrivals = self._arrivals_of(decoded.averages(self._farm.step_seconds), delivers=delivers)
            arrivals += [(self._farm.slot_at(time), turbine, False, True) for turbine, time in instants]
        if not self._farm.neighbours:
            return arrivals
        return [arrival for arrival in arrivals if not self._farm.is_neighbour(arrival[1])]

    def finish(self) -> list[Step]:
        """Close what is overdue, and hand over the steps."""
        self._accept(self._arrivals_of(self._undated.release(), delivers=True))
        if not self._undated.are_waiting:
            self.watermark.close_overdue()
        self._close()
        self._flush()
        if self._memory:
            self._steps.append(partial(self._store.samples.save_aliases, self._memory.items()))
            self._memory = {}
        steps, self._steps = self._steps, []
        return steps

    def rewind(self, slot: int) -> list[Step]:
        """The steps that open a slot again, and all those after it. A new batcher must go on from them."""
        if self.watermark.is_ahead():
            log.warning(
                "Slots up to %s were closed by a clock that ran ahead. Going back to %s; no tick is issued twice",
                iso_time(self._farm.end_of(self.closed or 0)),
                iso_time(self._farm.start_of(slot)),
            )
        return [partial(self._writer.rebuild, slot - 1)]

    def _note_length(self, decoded: Decoded) -> None:
        is_neighbour = self._farm.is_neighbour
        lengths = [each.seconds for each in decoded.off_grid if not is_neighbour(each.reading.turbine)]
        if lengths or not all(is_neighbour(reading.turbine) for reading in decoded.readings):
            self.watermark.reading_seconds = max(lengths, default=self._farm.step_seconds)

    def _add_retained(self, decoded: Decoded) -> None:
        """It was most likely taken when it was first sent, and may have been corrected since."""
        self._flush()
        averages = decoded.averages(self._farm.step_seconds)
        self._steps.append(partial(self._writer.save_unknown, averages, decoded.weather, self.closed))
        self._samples += filter(self._averager.is_newest, decoded.samples)
        arrivals = self.arrivals(decoded)
        if self._timetable.on_wall_clock and not self.watermark.has_live_reading:
            arrivals = [arrival for arrival in arrivals if self.watermark.is_present(arrival[0])]
        self._accept(arrivals)

    def _add_undated(self, decoded: Decoded) -> None:
        displaced = [
            (average.reading.turbine, self._farm.slot_at(average.end - 1))
            for average in decoded.averages(self._farm.step_seconds)
            if average.has_power and not self._farm.is_neighbour(average.reading.turbine) and self._undated.add(average)
        ]
        if self.watermark.is_catching_up:
            for turbine, signal, received, *_ in decoded.samples:
                if signal == "power_kw" and self._undated.is_in_burst(turbine, received):
                    displaced.append((turbine, self._farm.slot_at(received)))
        for turbine, slot in displaced:
            decoded.reject(RejectedError(Fault.UNPLACEABLE, _UNPLACEABLE))
            self._doubt(turbine, slot, Doubt.UNDATED_BACKLOG)

    def _doubt(self, turbine: str, slot: int, doubt: Doubt) -> None:
        if (self.closed is None or slot > self.closed) and not self._farm.is_neighbour(turbine):
            doubts, place = self._doubts.setdefault(slot, {}), self._farm.index[turbine]
            doubts[place] = doubts.get(place, doubt) | doubt
            if len(self._doubts) > MAX_DOUBTED_SLOTS:
                del self._doubts[min(self._doubts)]

    def _arrivals_of(self, averages: list[Average], *, delivers: bool) -> list[Arrival]:
        arrivals = []
        for average in averages:
            first, last = self._farm.slot_at(average.start), self._farm.slot_at(average.end - 1)
            for slot in range(first, last + 1):
                delivered = delivers and average.has_power and self._farm.end_of(slot) <= average.end
                arrivals.append((slot, average.reading.turbine, delivered, slot == first))
        return arrivals

    def _accept(self, arrivals: list[Arrival]) -> None:
        for arrival in sorted(arrivals):
            self.watermark.accept(*arrival)
        self._close()

    def _close(self) -> None:
        last_slot = self.watermark.closed
        if last_slot is not None and last_slot != self.closed:
            self._flush()
            self._steps.append(partial(self._writer.save_samples, self._averager.close(last_slot), self.closed))
            slots = sorted(slot for slot in self._doubts if slot <= last_slot)
            doubts = [(slot, place, int(flags)) for slot in slots for place, flags in self._doubts.pop(slot).items()]
            self._steps.append(partial(self._writer.close, self.closed, last_slot, doubts))
            self.closed = last_slot

    def _flush(self) -> None:
        if self._readings:
            self._steps.append(partial(self._writer.save_readings, self._readings, self.closed, delivered=True))
        if self._off_grid:
            self._steps.append(partial(self._writer.save_off_grid, self._off_grid, self.closed))
        if self._samples:
            changes = self._averager.add(self._samples)
            self._steps.append(partial(self._writer.save_samples, changes, self.closed))
            self._steps.append(partial(self._writer.count_samples, self._samples, changes.keep))
        self._readings, self._off_grid, self._samples = [], [], []
