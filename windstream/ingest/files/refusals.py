"""Signs in a sheet's rows that the sheet as a whole is misread, though each row may pass. Each says what would help."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from windstream.domain import FARM_SERIES, Farm
from windstream.errors import InputError
from windstream.ingest.checks import quoted
from windstream.ingest.files.averaging import gaps_of, spacing_of
from windstream.ingest.files.clock import TWELVE_HOURS, is_time
from windstream.ingest.files.dates import DAY
from windstream.ingest.files.header import Header, listed
from windstream.ingest.files.layout import ONE_METER, name_the_power
from windstream.ingest.files.options import CoarseRowsError, FileOptions, NoTableError
from windstream.ingest.files.report import (
    FUTURE,
    IMPOSSIBLE_POWER,
    MISSHAPEN,
    NO_TIME,
    NOT_A_NUMBER,
    SKIPPED_BY_CLOCKS,
    TOO_OLD,
    UNKNOWN_TURBINE,
    FileReport,
    Tally,
)
from windstream.ingest.files.rows import Rows, Signals
from windstream.ingest.files.tags import is_tag_column
from windstream.ingest.files.timing import Timing

_USUAL_STEPS = (300, 600, 900, 1200, 1800, 3600)
_FEWEST_GAPS = 12
_FEW_ROWS = 20
_MOST_KEPT_ROWS = 20_000
_ROUNDED = "has no times of day, or times that were rounded: export it again with them in full"


def _are_quantities(tally: Tally | None) -> bool:
    return tally is not None and all(re.search(r"\d ?[kM]?Wh?'$", cell) for cell in tally.examples)


class Collisions:
    """Rows that give other powers for one turbine and time, however far apart. A sample of the times stands for all."""

    def __init__(self) -> None:
        self._every = 1
        self._kept = np.empty((0, 3))
        """(row, [turbine, time, power])"""

    def add(self, rows: Rows) -> None:
        is_taken = self._is_sampled(rows.turbine, rows.time) & np.isfinite(rows.values[:, 0])
        self._kept = np.r_[self._kept, np.c_[rows.turbine[is_taken], rows.time[is_taken], rows.values[is_taken, 0]]]
        while len(self._kept) > _MOST_KEPT_ROWS:
            self._every *= 2
            halved = self._kept[self._is_sampled(self._kept[:, 0], self._kept[:, 1])]
            self._kept = halved if len(halved) else self._kept[: _MOST_KEPT_ROWS // 2]

    def colliding(self) -> tuple[float, np.ndarray, int]:
        """The share of times that have several powers, those times, and how many powers they have in all."""
        keys, versions = np.unique(np.unique(self._kept, axis=0)[:, :2], axis=0, return_counts=True)
        return float((versions > 1).sum() / max(len(keys), 1)), keys[versions > 1, 1], int(versions[versions > 1].sum())

    def _is_sampled(self, turbine: np.ndarray, time: np.ndarray) -> np.ndarray:
        mixed = (time * 1000 + turbine).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        return np.asarray((mixed >> np.uint64(32)) & np.uint64(min(self._every, 2**31) - 1) == 0)


@dataclass(frozen=True)
class Refusals:
    """Judges one sheet. No remedy is a flag that was already given."""

    header: Header
    farm: Farm
    timing: Timing
    signals: Signals
    options: FileOptions

    def check_spacing(self, rows: Rows) -> None:
        """An hour's average is no reading of its first ten minutes, and spread over them it would tell the future."""
        name, gaps, is_energy = self.header.sheet.name, gaps_of(rows), self.signals.is_energy
        gaps = gaps[gaps > 0]
        spacing = spacing_of(gaps) or (gaps.min() if is_energy and len(gaps) else 0)
        is_regular = is_energy or (len(gaps) >= _FEWEST_GAPS and np.mean(gaps > 0.9 * spacing) > 0.95)
        if self.timing.is_interval_declared:
            return
        is_daily = self.timing.clock.hours == [0] and ":" not in "".join(self.timing.clock.marking.sample)
        if (is_daily and len(gaps) and gaps.min() > DAY / 2) or (is_energy and spacing > 3600):
            raise NoTableError(f"{name} {_ROUNDED}, and a row at least every hour")
        is_average = is_energy or not self.timing.is_sampled
        seconds = self.timing.interval_seconds or (spacing if is_regular and is_average else 0)
        if seconds > self.farm.step_seconds and seconds in _USUAL_STEPS:
            minutes = int(seconds // 60)
            raise CoarseRowsError(
                minutes,
                f"{name} has a row every {minutes} minutes, but the farm's step is {self.farm.step_minutes}: set "
                f"farm.step_minutes = {minutes}, or spread each row over its slots with --interval-minutes {minutes}",
            )

    def check_noon(self, rows: Rows) -> None:
        """Refuse a clock from 0 to 11, on which a turbine's rows jump by 12 hours at noon, and again at midnight."""
        clock = self.timing.clock
        if not {0, 11} <= set(clock.hours) <= set(range(12)) or clock.half_of_day or clock.period_minutes:
            return
        order = np.argsort(rows.turbine, kind="stable")
        steps = np.diff(rows.time[order])[np.diff(rows.turbine[order]) == 0]
        usual = float(np.median(steps)) if len(steps) else 0
        jumps = steps[np.abs(np.abs(steps - usual) - DAY / 2) <= abs(usual) / 2]
        if self.timing.has_offsets or re.search(r"(?i)\d ?a\.?m|上午", "".join(clock.marking.sample[:1])):
            jumps = jumps[jumps * usual < 0]  # Such a clock may be believed if it only leaves out the afternoons.
        if len(jumps) and 0 < abs(usual) <= 3600:
            raise InputError(f"{self.header.sheet.name}: {clock.marking} {TWELVE_HOURS}")

    def check_collisions(self, collisions: Collisions) -> None:
        """Refuse rows that mostly fall on one another, as all but the last of each pile would be lost."""
        share, times, powers = collisions.colliding()
        if share < 0.25 or powers < _FEWEST_GAPS:
            return
        name, layout, times = self.header.sheet.name, self.signals.layout, np.unique(times)
        if self.timing.clock.may_lack_afternoons:
            raise InputError(f"{name}: {self.timing.clock.marking} {TWELVE_HOURS}")
        if np.diff(times).min(initial=np.inf) > 3600 and powers > 4 * len(times):
            raise InputError(f"{name} {_ROUNDED}")
        if self.timing.is_sampled:
            return
        used = [*self.timing.clock.columns, *layout.columns]
        others = [c for c in self.header.columns if c not in used and 0 < 2 * len(set(c.sample)) <= len(c.sample)]
        remedy = "export it again with one row for each turbine and time, and with the times in full"
        if self.timing.is_zone_assumed and np.ptp(times) < 3600:
            remedy = "if the clocks went back then, give --timezone"
        elif "power_kw" in self.options.columns and any(map(is_tag_column, self.header.columns)):
            remedy = "it has a row for each tag, so leave out --column, or name the end of the power's tags with it"
        elif others and not (layout.is_wide or layout.turbine_column):
            remedy = f"if {listed(others)} names the turbines, give --column turbine=NAME; otherwise {remedy}"
        raise InputError(f"{name} has several rows for each time, with different powers: {remedy}")

    def check_skipped(self, report: FileReport) -> None:
        """Where many rows fail in one way, the sheet is misread, and those that pass may be wrong too."""
        remedies: dict[str, tuple[float, Callable[[Tally], str]]] = {
            IMPOSSIBLE_POWER: (0.2, self._for_impossible_power),
            MISSHAPEN: (0.2, lambda _: "if its numbers have decimal commas, save it with semicolons"),
            NO_TIME: (0.2, self._for_times),
            TOO_OLD: (0.5, self._for_times),
            FUTURE: (0.5, lambda tally: f"check this machine's clock, or {self._for_times(tally)}"),
            NOT_A_NUMBER: (0.02 if _are_quantities(report.skipped.get(NOT_A_NUMBER)) else 0.5, self._for_words),
        }
        for why, (most_share, remedy) in remedies.items():
            tally = report.skipped.get(why, Tally())
            is_most = tally.count > report.kept and (tally.count > _FEW_ROWS / 2 or not report.kept)
            is_many = tally.count > _FEW_ROWS and tally.count > most_share * (tally.count + report.kept)
            if (is_most or is_many) and (report.kept or tally.count >= max(t.count for t in report.skipped.values())):
                amount = "Most" if is_most else "Too many"
                raise InputError(f"{report.text()}\n{amount} of its rows cannot be used: {remedy(tally)}")
        if len(report.skipped.get(SKIPPED_BY_CLOCKS, Tally()).examples) > 2 and not self.timing.is_zone_stated:
            raise InputError(
                f"{report.text()}\nIts clock did not go forward with those of {self.timing.zone}: "
                "name a zone with no summer time instead, such as UTC, or Etc/GMT-1 for an hour ahead of it"
            )
        if report.skipped and not report.kept:
            raise InputError(f"{report.text()}\nNone of its rows can be used: {self._for_turbines(report)}")

    def without_power(self) -> str | None:
        """What to say if the sheet gave no power, though it has a column for it."""
        empty = [feed.column for feed in self.signals.layout.feeds if feed.signal == "power_kw"]
        if self.signals.is_counter:
            return f"{listed(empty)} gives no power: a counter must be read at the end of each interval"
        return f"{listed(empty)} holds no power: {name_the_power(self.header, empty)}" if empty else None

    def _for_impossible_power(self, tally: Tally) -> str:
        values, options = [float(cell.strip("'")) for cell in tally.examples], self.options
        metering = self.signals.meterings[0]
        if len(values) == 1 and tally.count > 1:
            return f"if {values[0]:.10g} means no value, give --missing-value {values[0]:.10g}; else check the ratings"
        if not metering.is_counter and all((value < 0) != metering.is_reversed for value in values):
            flag = "--no-power-reversed" if metering.is_reversed else "--power-reversed"
            return f"its sign is the wrong way round, so give {flag}"
        remedies = ["check the turbines' ratings"]
        if options.power_unit:
            remedies.append(f"whether the unit is really {options.power_unit}")
        else:
            remedies.append("give the real unit with --power-unit")
        if not metering.is_counter and values == sorted(values):
            remedies.append("give --power-counter if it is a running count of energy")
        return ", or ".join(remedies)

    def _for_times(self, _: Tally) -> str:
        own = self.timing.clock.columns
        others = [c for c in self.header.columns if c not in own and any(":" in x and is_time(x) for x in c.sample[:9])]
        if others and "time" not in self.options.columns:
            return f"if {others[0]} holds the times, give --column time={others[0].place + 1}"
        return "export it again with times such as 2023-05-14 06:00"

    def _for_words(self, tally: Tally) -> str:
        if _are_quantities(tally):
            return "export it again with all of its powers in one unit"
        remedy = f"if {next(iter(tally.examples))} means no value, declare it with --missing-value"
        return remedy if "power_kw" in self.options.columns else f"{remedy}, or else {name_the_power(self.header)}"

    def _for_turbines(self, report: FileReport) -> str:
        if UNKNOWN_TURBINE not in report.skipped:
            return "see why above"
        if quoted(FARM_SERIES) in report.skipped[UNKNOWN_TURBINE].examples:
            return ONE_METER
        ids = listed([quoted(turbine.id) for turbine in self.farm.turbines], 3)
        return f"the farm's turbines have ids such as {ids}, so give them the file's ids in the turbine list"
