"""Rows onto the farm's grid: straight into slots where there is one to a slot, and otherwise through averaging."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from windstream.domain import Farm, FloatArray, ReadingTable
from windstream.errors import InputError
from windstream.ingest.checks import slot_of_average
from windstream.ingest.files.averaging import Averages, gaps_of, spacing_of
from windstream.ingest.files.power import Meters
from windstream.ingest.files.report import FileReport
from windstream.ingest.files.rows import Rows, Signals
from windstream.ingest.files.timing import Timing

_FINER_SHARE = 0.75
"""Rows that are nearer than this share of a step are shorter averages, and not just off the grid."""


@dataclass
class Resampler:
    """Places one sheet's rows, or those of one signal where each has rows of its own."""

    farm: Farm
    timing: Timing
    signals: Signals
    meters: Meters
    averages: Averages
    report: FileReport
    signal: int | None = None
    _spacing: float | None = field(default=None, init=False)

    def place(self, rows: Rows, spaced_as_before: bool = False) -> Iterator[ReadingTable]:
        if not len(rows):
            return
        step, gaps = self.farm.step_seconds, gaps_of(rows)
        seconds = self._length(gaps, spaced_as_before)
        is_sampled = self._is_sampled(gaps)
        start = self._starts(rows.time, seconds)
        if not self.signal:
            power_kw = self.meters.read(rows, start + seconds, seconds, self.signals.groups, self.timing.zone)
            rows, is_possible = self.meters.checked(rows, power_kw, self.report)
            if not is_possible.all():
                rows, start = rows[is_possible], start[is_possible]
            self.report.powers += int(np.isfinite(rows.values[:, 0]).sum())
        if not len(rows):
            return
        self.report.count(0 if self.signal else len(rows), rows.time.min(), rows.time.max())
        if (gaps == 0).any():
            advice = ": if the times are local, give --timezone" if self.timing.is_zone_assumed else ""
            self.report.note(f"some rows repeat a turbine and time, and the later values stand{advice}")
        if is_sampled:
            self.averages.add_samples(rows, seconds, self.signal or 0)
            return
        if seconds != step:
            way = "averaged into" if seconds < step else "spread over"
            self.report.note(f"rows of {seconds / 60:.3g} minutes are {way} slots of {self.farm.step_minutes}")
        elif (rows.time % step).any():
            self.report.note("some times are off the grid, and count for the nearest slot")
        if seconds != step or self.signal is not None:
            self.averages.add_intervals(rows, start, seconds)
        else:
            yield from self.averages.take()  # What earlier sheets left there must come first, to be replaced.
            statistics = rows.statistics if np.isfinite(rows.statistics).any() else None
            yield ReadingTable((start // step).astype(np.int64), rows.turbine, rows.values, statistics)

    def _length(self, gaps: FloatArray, spaced_as_before: bool) -> float:
        """How many seconds a row stands for. Spacing is judged block by block, as a logger's may change."""
        if stated := self.timing.interval_seconds:
            return stated
        step, spacing, gaps = self.farm.step_seconds, spacing_of(gaps), gaps[gaps > 0]
        if self.signals.is_energy and not self.signal:
            if self._spacing is None:
                self._spacing = min(spacing or gaps.min(initial=step), step)
            is_other = (gaps[1:] == gaps[:-1]) & (np.abs(gaps[1:] / self._spacing - 1) > 0.2) & (gaps[1:] <= 3600)
            if is_other.sum() > 6 + len(gaps) / 20 and not spaced_as_before:
                raise InputError(
                    f"{self.report.name} has energy in rows {self._spacing / 60:.3g} and "
                    f"{gaps[1:][is_other][0] / 60:.3g} minutes apart: split it where their length changes"
                )
        elif spacing and spacing < _FINER_SHARE * step and not (spaced_as_before and self._spacing):
            self._spacing = min(spacing, self._spacing or spacing)
        return self._spacing or step

    def _is_sampled(self, gaps: FloatArray) -> bool:
        """A historian's raw values come at any time, and are samples whatever the settings say."""
        if self.timing.interval_seconds or (self.signals.is_energy and not self.signal):
            return False
        gaps = gaps[gaps > 0]
        if self.signal is not None and not self.timing.is_sampled and (spacing := spacing_of(gaps)):
            multiples = gaps / spacing
            if np.mean(np.abs(multiples - np.maximum(np.round(multiples), 1)) > 0.1) > 0.3:
                self.report.note("values come at no regular times, so each weighs by how long it stands")
                return True
        return self.timing.is_sampled

    def _starts(self, time: FloatArray, seconds: float) -> FloatArray:
        step = self.farm.step_seconds
        # A sample of a counter is its count at that instant, so it ends an interval.
        label = "end" if self.timing.is_sampled and self.signals.is_counter else self.timing.label
        grid = math.gcd(round(seconds), step) if seconds > step else seconds
        start: FloatArray = slot_of_average(time, grid, label) * float(grid)
        return start + grid - seconds if label == "end" else start
