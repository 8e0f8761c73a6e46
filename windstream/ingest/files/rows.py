"""A block of a sheet as one row for each turbine and time, whatever its layout."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from windstream.domain import SIGNALS, BoolArray, Farm, FloatArray, IntArray
from windstream.errors import InputError
from windstream.ingest.checks import is_possible_signal, is_possible_statistic
from windstream.ingest.files.cells import as_flags, as_mask, as_numbers, as_text, distinct
from windstream.ingest.files.labels import parse_label
from windstream.ingest.files.layout import TableShape
from windstream.ingest.files.report import NOT_A_NUMBER, UNKNOWN_TURBINE, FileReport
from windstream.ingest.files.roles import Feed
from windstream.ingest.files.sheets import Block
from windstream.ingest.markers import is_declared, is_marker
from windstream.ingest.meters import Metering
from windstream.ingest.names import TurbineNames
from windstream.ingest.numbers import DecimalMark
from windstream.ingest.units import KW_PER_UNIT, KWH_PER_UNIT, METRES_PER_SECOND_PER_UNIT, to_kw


@dataclass(frozen=True)
class Rows:
    """Values that are not yet on the grid, with the power as the sheet gives it until it is placed.

    In a repeated hour, `time` may really be `second_time`.
    """

    line: IntArray
    time: FloatArray
    second_time: FloatArray
    turbine: IntArray
    values: FloatArray
    statistics: FloatArray
    """(rows, `STATISTICS`), or without columns if the sheet has none."""

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, which: BoolArray | IntArray) -> Self:
        return type(self)(*(getattr(self, field.name)[which] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class Signals:
    """Reads the signals of a layout: the power as it stands, and the others checked and in kW, m/s and degrees."""

    farm: Farm
    names: TurbineNames
    layout: TableShape
    mark: DecimalMark
    meterings: Sequence[Metering]
    """One for each turbine."""

    @cached_property
    def groups(self) -> dict[Metering, BoolArray]:
        """Which turbines have each metering."""
        codes: dict[Metering, int] = {}
        code_of = np.array([codes.setdefault(metering, len(codes)) for metering in self.meterings])
        return {metering: code_of == code for metering, code in codes.items()}

    @cached_property
    def is_energy(self) -> bool:
        powered = {feed.turbine for feed in self.layout.feeds if feed.signal == "power_kw"}
        return any(m.unit in KWH_PER_UNIT for at, m in enumerate(self.meterings) if at in powered or None in powered)

    @cached_property
    def is_counter(self) -> bool:
        return self.is_energy and any(metering.is_counter for metering in self.groups)

    def factor(self, feed: Feed) -> float:
        """That in a name such as `power (10kW)`, unless it is a turbine's rating, or the user names another unit."""
        label = parse_label(feed.column.label)
        if label.factor == 1 or feed.signal != "power_kw":
            return label.factor
        is_rating = label.factor * KW_PER_UNIT.get(label.unit or "", 0) in self.farm.rated_kw[self.farm.rated_kw > 0]
        is_rating &= "万" not in feed.column.label
        return 1 if is_rating or self.meterings[feed.turbine or 0].unit != label.unit else label.factor

    def turbines(self, block: Block) -> IntArray:
        """Each row's turbine in a long layout, or -1 if the farm has none of that name."""
        if self.layout.turbine_column is None:
            return np.zeros(len(block.lines), dtype=np.int32)
        texts, which = distinct(as_text(block.cells[self.layout.turbine_column.place]))
        places = [-1 if (place := self.names.place_of(text)) is None else place for text in texts.to_pylist()]
        return np.array(places, dtype=np.int32)[which]

    def unscaled_power(self, block: Block) -> Iterator[tuple[FloatArray, FloatArray, FloatArray]]:
        """Each column of power that has no unit, with the ratings and wind speeds of its rows."""
        named = self.turbines(block)
        winds = {feed.turbine: feed for feed in self.layout.feeds if feed.signal == "wind_speed"}
        for feed in self.layout.feeds:
            if feed.signal == "power_kw" and feed.unit is None:
                turbines, raw = named + (feed.turbine or 0), self._read(feed, block)[0]
                wind = self._read(winds[feed.turbine], block)[0] if feed.turbine in winds else raw * np.nan
                power = np.full(len(raw), np.nan)
                for metering, is_alike in self.groups.items():
                    is_own = is_alike[turbines] & (named >= 0) & ~is_marker(raw) & (not metering.unit)
                    power[is_own] = -raw[is_own] if metering.is_reversed else raw[is_own]
                yield power, self.farm.rated_kw[turbines], wind

    def rows(self, block: Block, times: tuple[FloatArray, FloatArray], keep: BoolArray, report: FileReport) -> Rows:
        """The rows to `keep` that name a turbine of the farm, and have no word for a power."""
        named = self.turbines(block)
        if column := self.layout.turbine_column:
            keep = report.skip(UNKNOWN_TURBINE, keep, named < 0, block, column.place)
        if column := self.layout.quality:
            is_bad = as_mask(pc.match_substring_regex(as_text(block.cells[column.place]), "(?i)^(bad|uncertain)"))
            keep = report.skip("its quality is not good", keep, is_bad, block, column.place)
        by_turbine: dict[int | None, dict[str, list[Feed]]] = defaultdict(lambda: defaultdict(list))
        for feed in self.layout.feeds:
            by_turbine[feed.turbine][feed.signal].append(feed)
        parts = []
        for turbine, feeds in by_turbine.items():
            turbines = named + (turbine or 0)
            values, kept = self._values(feeds, block, turbines, keep, report)
            rows = Rows(block.lines, *times, turbines, values, self._statistics(block, turbines, kept, report))
            parts.append(rows if kept.all() else rows[kept])
        return parts[0] if len(parts) == 1 else Rows.joined(parts)

    def _values(
        self, feeds: Mapping[str, list[Feed]], block: Block, turbines: IntArray, keep: BoolArray, report: FileReport
    ) -> tuple[FloatArray, BoolArray]:
        values = np.full((len(keep), len(SIGNALS)), np.nan)
        for signal, (feed, *rivals) in feeds.items():
            read, is_word = self._read(feed, block)
            place = feed.column.place
            if signal == "power_kw":
                for rival in rivals:
                    read = self._agreed(feed, rival, read, block, keep, self.farm.rated_kw[turbines], report.name)
                keep = report.skip(NOT_A_NUMBER, keep, is_word, block, place)
            else:
                read = self._scaled(feed, read, turbines)
                is_impossible = ~np.isnan(read) & ~is_possible_signal(signal, read)
                report.drop(f"{signal} is impossible or not a number", keep & (is_impossible | is_word), block, place)
                read = np.where(is_impossible, np.nan, np.where(read < 0, read + 360, read))
            values[:, SIGNALS.index(signal)] = read
        return values, keep

    def _statistics(self, block: Block, turbines: IntArray, keep: BoolArray, report: FileReport) -> FloatArray:
        statistics = np.empty((len(keep), len(self.layout.statistics)), np.float32)
        for place, column in enumerate(self.layout.statistics):
            read, is_word = as_numbers(block.cells[column.place], self.mark, keeps_markers=True)
            is_impossible = ~np.isnan(read) & ~is_possible_statistic(read, self.farm.rated_kw[turbines])
            why = f"{column.name} is impossible or not a number"
            report.drop(why, keep & (is_impossible | is_word), block, column.place)
            statistics[:, place] = np.where(is_impossible, np.nan, read)
        return statistics

    def _read(self, feed: Feed, block: Block) -> tuple[FloatArray, BoolArray]:
        """A column's numbers as they stand, less those that are declared missing, and which cells are words."""
        cells: pa.Array = block.cells[feed.column.place]
        if unit := feed.column.unit_in_cells:
            cells = pc.replace_substring_regex(as_text(cells), rf"(?i)(\d)\s*{unit}$", r"\1")
        if feed.signal == "available":
            values, is_word = as_flags(cells)
        else:
            values, is_word = as_numbers(cells, self.mark, keeps_markers=feed.signal == "power_kw")
        declared = [value for metering in self.groups for value in metering.missing_values]
        if declared and is_word.any():
            is_word[is_word] = [not is_declared(word, declared) for word in as_text(cells).filter(is_word).to_pylist()]
        if len(self.groups) == 1 and feed.signal != "available":
            values[np.isin(values, [value for value in declared if not isinstance(value, str)])] = np.nan
        if (factor := self.factor(feed)) != 1:
            values = np.where(is_marker(values), values, np.round(values * factor, 6))
        return values, is_word

    def _scaled(self, feed: Feed, raw: FloatArray, turbines: IntArray) -> FloatArray:
        speed_unit = feed.unit if feed.unit and feed.unit in METRES_PER_SECOND_PER_UNIT else "m/s"
        scaled = np.empty_like(raw)
        for metering, is_alike in self.groups.items():
            own = is_alike[turbines] if len(self.groups) > 1 else slice(None)
            scaled[own] = metering.signal(feed.signal, raw[own], self.farm.rated_kw[turbines[own]], speed_unit)
        return scaled

    def _agreed(
        self, feed: Feed, rival: Feed, power: FloatArray, block: Block, keep: BoolArray, rated_kw: FloatArray, name: str
    ) -> FloatArray:
        """The power from two equally likely columns, which may fill each other's gaps but must not differ."""
        other, rounding = self._read(rival, block)[0], 0.0 * rated_kw
        other[is_marker(other)] = np.nan
        if feed.unit and rival.unit and feed.unit != rival.unit:
            kw_each = to_kw(1e6, feed.unit, rated_kw, 3600) / 1e6
            other, rounding = to_kw(other, rival.unit, rated_kw, 3600) / kw_each, 0.005 * rated_kw / kw_each
        power = np.where(is_marker(power) & ~np.isnan(other), np.nan, power)
        differ = np.flatnonzero(keep & ((power > other + rounding) | (other > power + rounding)))
        if len(differ):
            choices = f"--column power_kw={feed.column.place + 1} or --column power_kw={rival.column.place + 1}"
            raise InputError(
                f"{name} is ambiguous: both {feed.column} and {rival.column} can be the power, and they differ on line "
                f"{block.lines[differ[0]]}: " + ("remove one" if self.layout.is_wide else f"choose with {choices}")
            )
        return np.where(np.isnan(power), other, power)
