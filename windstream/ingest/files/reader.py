"""One sheet of readings: first how to read it, then its rows on the farm's grid."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from windstream.domain import SIGNALS, Farm, ReadingTable
from windstream.ingest.checks import POWER_SHARES, is_future, is_too_old
from windstream.ingest.files.averaging import Averages
from windstream.ingest.files.cells import decimal_mark, is_filled
from windstream.ingest.files.describing import describe
from windstream.ingest.files.header import Header
from windstream.ingest.files.layout import layout_of, names_for, with_row_per_time
from windstream.ingest.files.options import FileOptions, NoTableError
from windstream.ingest.files.power import UNKNOWN, Meters, meterings_of, unit_by_ratings
from windstream.ingest.files.refusals import Collisions, Refusals
from windstream.ingest.files.report import FUTURE, MISSHAPEN, NO_TIME, SKIPPED_BY_CLOCKS, TOO_OLD, FileReport, Tally
from windstream.ingest.files.resampling import Resampler
from windstream.ingest.files.roles import roles_of
from windstream.ingest.files.rows import Rows, Signals
from windstream.ingest.files.sheets import Block
from windstream.ingest.files.timing import timing_of
from windstream.ingest.files.vocabulary import INDIRECT
from windstream.ingest.files.zones import settle_repeated_hours
from windstream.ingest.names import TurbineNames
from windstream.ingest.units import to_kw


class SheetReader:
    """Works out how to read a sheet when it is made, so that every ambiguity is refused before any row is used."""

    def __init__(
        self,
        header: Header,
        farm: Farm,
        names: TurbineNames,
        options: FileOptions,
        now: float,
        needs_power: bool = False,
    ) -> None:
        """With `needs_power`, a sheet that has only energy or shares is no table of readings."""
        names = names_for(header, names)
        self.header = header = with_row_per_time(header, names, options)
        self._farm, self._options, self._now = farm, options, now
        roles = roles_of(header, options)
        layout = layout_of(header, roles, names, options)
        if needs_power and {feed.rank for feed in layout.feeds if feed.signal == "power_kw"} == {INDIRECT}:
            raise NoTableError(f"{header.sheet.name} has energy or shares but no power: to read it, give it by itself")
        self._timing = timing_of(header, roles, options, now)
        self._columns = [*self._timing.clock.columns, *layout.columns]

        signals = Signals(farm, names, layout, ".", meterings_of(header, layout.feeds, farm, options))
        mark = options.decimal_mark or decimal_mark(header.sheet, self._blocks(), _ceilings(signals))
        signals = replace(signals, mark=mark or ".")
        unit = None
        if any(metering.unit == UNKNOWN for metering in signals.meterings):
            columns = (column for block in self._blocks() for column in signals.unscaled_power(block))
            unit = unit_by_ratings(header.sheet.name, columns)
            signals = replace(signals, meterings=[replace(m, unit=m.unit or unit) for m in signals.meterings])
        self._signals = signals

        self.found = FileOptions(date_order=self._timing.clock.format.order, decimal_mark=mark, power_unit=unit)
        """What this sheet settled, which may settle others that were saved with it."""
        self._how = describe(header, signals, self._timing, self.found)
        self.refusals = Refusals(header, farm, self._timing, signals, options)
        if block := next(self._blocks(), None):
            self.refusals.check_spacing(
                next(iter(self._by_signal(block, FileReport(header.sheet.name, []), Counter()).values()))
            )

    def tables(
        self, averages: Averages, meters: Meters, report: FileReport, on_share: Callable[[float], None]
    ) -> Iterator[ReadingTable]:
        """The readings, but for those that are left in `averages`, as the next sheet may add to their slots."""
        report.how = list(self._how)
        resamplers: dict[int | None, Resampler] = {}
        waiting: dict[int | None, list[Rows]] = {}
        collisions, rows_of_date, forward = Collisions(), Counter[str](), 0
        for block in self._blocks():
            for signal, rows in self._by_signal(block, report, rows_of_date).items():
                if signal not in resamplers:
                    resamplers[signal] = Resampler(
                        self._farm, self._timing, self._signals, meters, averages, report, signal
                    )
                self.refusals.check_noon(rows)
                forward += int(np.sign(np.diff(rows.time)).sum())
                # A repeated hour is settled by all of its rows, and a counter's are needed in order of time.
                is_repeated = rows.second_time > rows.time
                waits = is_repeated | (self._signals.is_counter and not signal)
                collisions.add(rows[~is_repeated] if is_repeated.any() else rows)
                if waits.any():
                    waiting.setdefault(signal, []).append(rows[waits])
                yield from resamplers[signal].place(rows[~waits] if waits.any() else rows)
            on_share(block.share_read)
        for signal, parts in waiting.items():
            rows = _with_repeated_hours(Rows.joined(parts), forward < 0, report)
            yield from resamplers[signal].place(rows, spaced_as_before=not self._signals.is_counter)
        self._timing.clock.confirm(self.header, rows_of_date, self._options, self._now)
        self.refusals.check_collisions(collisions)
        self.refusals.check_skipped(report)

    def _blocks(self) -> Iterator[Block]:
        return self.header.blocks(self._columns)

    def _by_signal(self, block: Block, report: FileReport, rows_of_date: Counter[str]) -> dict[int | None, Rows]:
        """A block's rows under `None`, or if each row is of one signal, under that signal's place in `SIGNALS`."""
        rows = self._rows(block, report, rows_of_date)
        if not self.header.has_row_per_signal:
            return {None: rows}
        return {place: rows[~np.isnan(rows.values[:, place])] for place in range(len(SIGNALS))}

    def _rows(self, block: Block, report: FileReport, rows_of_date: Counter[str]) -> Rows:
        first, second = self._timing.instants(block, rows_of_date)
        place, step = self._timing.clock.dates[0].place, self._farm.step_seconds
        keep = is_filled(block) if np.isnan(first).any() else np.ones(len(first), dtype=bool)
        keep = report.skip(MISSHAPEN, keep, block.is_misshapen, block, place)
        keep = report.skip(NO_TIME, keep, np.isnan(first), block, place)
        keep = report.skip(TOO_OLD, keep, is_too_old(first), block, place)
        keep = report.skip(FUTURE, keep, is_future(first, self._now, step), block, place)
        rows = self._signals.rows(block, (first, second), keep, report)
        # An interval that ends as the clocks go forward may bear the time that they leave.
        is_skipped = (rows.second_time < rows.time) & ~((self._timing.label == "end") & (rows.time % 3600 == 0))
        if not is_skipped.any():
            return rows
        report.skip_values(SKIPPED_BY_CLOCKS, rows.values[is_skipped, 0], rows.line[is_skipped])
        return rows[~is_skipped]


def _ceilings(signals: Signals) -> dict[int, float]:
    """The most that each column of numbers can hold, in its own unit."""
    rated_kw = float(signals.farm.rated_kw[:-1].max())
    ceilings = {}
    for feed in signals.layout.feeds:
        metering = signals.meterings[feed.turbine or 0]
        unit = (feed.signal == "power_limit_kw" and metering.limit_unit) or metering.unit or "W"
        most = np.inf if metering.is_counter else POWER_SHARES[1] * rated_kw / to_kw(1e6, unit, rated_kw, 3600) * 1e6
        ceilings[feed.column.place] = most if feed.signal.startswith("power") else 360.0
    return ceilings


def _with_repeated_hours(rows: Rows, newest_first: bool, report: FileReport) -> Rows:
    time, is_repeated = rows.time.copy(), rows.second_time > rows.time
    if is_repeated.any():
        repeated = rows[is_repeated]
        time[is_repeated] = settle_repeated_hours(repeated.time, repeated.second_time, repeated.turbine, newest_first)
    if (is_lost := np.isnan(time)).any():
        why = "the clocks show this time twice, and the order of the rows does not tell which is meant"
        report.skipped[why] = Tally(int(is_lost.sum()), {"": int(rows.line[is_lost][0])})
    return replace(rows, time=time)[~is_lost]
