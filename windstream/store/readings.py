"""Readings, kept by turbine id, time and interval, so that they outlast any change to the farm or its step."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import repeat

import numpy as np

from windstream.domain import SIGNALS, Farm, FloatArray, Observations, Reading, ReadingTable, gather
from windstream.domain.resampling import resample
from windstream.store import statistics
from windstream.store.database import Database

_PAGE_ROWS = 50_000
_PAGE_SLOTS = 288
_HOUR_SECONDS = 3600
_DAY_SECONDS = 86_400
_NEVER = 2**40

_UPSERT = f"""
    INSERT INTO readings (start, turbine, seconds, delivered, {", ".join(SIGNALS)})
    VALUES (?, ?, {{}})
    ON CONFLICT (start, turbine, seconds) DO UPDATE SET delivered = max(delivered, excluded.delivered),
        {", ".join(f"{name} = coalesce(excluded.{name}, {name})" for name in SIGNALS)}
    WHERE excluded.delivered > delivered
        OR {" OR ".join(f"coalesce(excluded.{name}, {name}) IS NOT {name}" for name in SIGNALS)}"""
_UPSERT_ALL = _UPSERT.format("?, ?" + ", ?" * len(SIGNALS))
_SELECT = f"""
    SELECT start, seconds, turbine, {", ".join(SIGNALS)} FROM readings
    WHERE start >= ? AND start < ? AND start + seconds > ?"""
_STARTS = """
    WITH RECURSIVE starts(at) AS (
        SELECT min(start) FROM readings WHERE start >= ?1
        UNION ALL SELECT (SELECT min(start) FROM readings WHERE start > at) FROM starts WHERE at < ?2)"""
"""Leaps from each time to the next, so that reading a few turbines does not pass over the rows of all."""
_SELECT_FEW = f"""{_STARTS}
    SELECT start, seconds, turbine, {", ".join(SIGNALS)} FROM starts CROSS JOIN readings ON start = at
    WHERE at < ?2 AND start + seconds > ?3 AND turbine IN ({{}})"""
_PAGE_EDGE_OF_FEW = f"{_STARTS} SELECT at FROM starts WHERE at < ?2 LIMIT 1 OFFSET ?3"
_OF_TURBINE = "start >= ? AND start < ? AND turbine = ?"
_POWERS = f"SELECT start, seconds, power_kw FROM readings WHERE {_OF_TURBINE} AND power_kw IS NOT NULL ORDER BY start"
_SET_POWER = "UPDATE readings SET power_kw = ? WHERE start = ? AND turbine = ? AND seconds = ?"
_ERASE_POWER = f"UPDATE readings SET power_kw = NULL WHERE {_OF_TURBINE} AND abs(power_kw - ?) < 1e-6"
_LAST_COARSER = """
    SELECT start + seconds FROM readings AS long
    WHERE start >= ?1 AND seconds > ?2 AND turbine NOT IN (SELECT value FROM json_each(?3)) AND NOT EXISTS (
        SELECT 1 FROM readings
        WHERE start >= long.start AND start < long.start + long.seconds AND turbine = long.turbine AND seconds = ?2)
    ORDER BY start DESC LIMIT 1"""
_PAGE_EDGE = "SELECT start FROM readings WHERE start >= ? AND start < ? ORDER BY start LIMIT 1 OFFSET ?"

Correction = Callable[[FloatArray, FloatArray, int], FloatArray]
"""From the ends of some intervals, their power and their length in seconds, to their true power."""


class Readings:
    """A later value replaces an earlier one, but a missing value never replaces a measured one."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def enrol(self, farm: Farm) -> dict[str, int]:
        """Give each of a farm's turbines its lasting number, and return the numbers of all that were ever enrolled."""
        if new := [(name,) for name in farm.index.keys() - self._numbers().keys()]:
            self._database.change_each("INSERT INTO turbines (id) VALUES (?)", sorted(new))
        return self._numbers()

    def turbines(self) -> list[str]:
        """The id of every turbine that was ever enrolled, whether or not it is still configured."""
        return list(self._numbers())

    def save(self, readings: Iterable[Reading], numbers: Mapping[str, int], seconds: int, *, delivered: bool) -> int:
        """Merge readings over intervals of so many seconds, and say how many of them told anything new.

        `delivered` means that each is its turbine's average for the slot, which is then no longer waited for.
        """
        readings = list(readings)
        rows = ((row.slot * seconds, numbers[row.turbine], seconds, delivered, *row.signals) for row in readings)
        changed = self._database.change_each(_UPSERT_ALL, rows)
        if not (fine := [row for row in readings if row.statistics]):
            return changed
        starts, turbines = np.array([(row.slot * seconds, numbers[row.turbine]) for row in fine]).T
        measures = np.array([row.statistics for row in fine], dtype=np.float32)
        return max(changed, statistics.save(self._database, starts, turbines, seconds, measures))

    def save_table(self, farm: Farm, table: ReadingTable) -> int:
        """Merge many averages, and say how many of them told anything new."""
        numbers = self.enrol(farm)
        order = np.argsort(table.slot, kind="stable")
        starts = table.slot[order].astype(np.int64) * farm.step_seconds
        turbines = np.array([numbers[name] for name in farm.index])[table.turbine[order]]
        # Binding takes most of the time, so what is the same in every row stands in the statement.
        is_given = ~np.isnan(table.values).all(axis=0)
        upsert = _UPSERT.format(", ".join([str(farm.step_seconds), "1", *np.where(is_given, "?", "NULL")]))
        signals = table.values[order][:, is_given].T.tolist()
        changed = self._database.change_each(upsert, zip(starts.tolist(), turbines.tolist(), *signals, strict=True))
        if table.statistics is None:
            return changed
        measures = table.statistics[order]
        return max(changed, statistics.save(self._database, starts, turbines, farm.step_seconds, measures))

    def oldest_time(self) -> int | None:
        time: int | None = self._database.value("SELECT min(start) FROM readings")
        return time

    def span(self, farm: Farm) -> tuple[int, int] | None:
        """The first and the last slot that hold a reading."""
        first = self.oldest_time()
        end = self._database.value(
            "SELECT max(start + seconds) FROM readings WHERE start > (SELECT max(start) FROM readings) - ?",
            _HOUR_SECONDS,
        )
        return None if first is None else (farm.slot_at(first), farm.slot_at(end - 1))

    def count(self, farm: Farm, slot: int) -> int:
        """How many of a farm's turbines have a reading in a slot."""
        return sum(len(table.of_turbines(farm)) for table in self.tables(farm, slot, slot))

    def days(self, until: int) -> list[int]:
        """The start of each day, in UTC, that has a reading before a time."""
        days: list[int] = []
        while (start := self._database.value("SELECT max(start) FROM readings WHERE start < ?", until)) is not None:
            until = start - start % _DAY_SECONDS
            days.append(until)
        return days[::-1]

    def coarser_until(self, farm: Farm, after: int) -> int | None:
        """The end of the turbines' newest reading since a time that is longer than a slot, and holds none of one."""
        neighbours = json.dumps([number for name, number in self._numbers().items() if farm.is_neighbour(name)])
        end: int | None = self._database.value(_LAST_COARSER, after, farm.step_seconds, neighbours)
        return end

    def delivered(self, farm: Farm, first_slot: int | None) -> Iterator[tuple[int, str, bool]]:
        """Each reading from a slot on, in order of time, as its slot, its turbine and whether that has delivered."""
        names = {number: name for name, number in self._numbers().items() if name in farm.index}
        rows = self._database.query(
            "SELECT start, turbine, delivered AND seconds = ? FROM readings WHERE start >= ? ORDER BY start",
            farm.step_seconds,
            farm.start_of(first_slot or 0),
        )
        return ((farm.slot_at(start), names[number], bool(whole)) for start, number, whole in rows if number in names)

    def has_statistics(self, farm: Farm) -> bool:
        """Whether any reading on the farm's grid was made of finer values."""
        return statistics.exist(self._database, farm.step_seconds)

    def tables(self, farm: Farm, first_slot: int | None = None, last_slot: int | None = None) -> Iterator[ReadingTable]:
        """The readings of a farm's meters on its grid, by time and then in the farm's order, a page at a time.

        No slot is split between pages. Readings of another interval are averaged or repeated to fit the grid.
        """
        numbers = self._numbers()
        places = np.full(max(numbers.values(), default=0) + 1, -1, dtype=np.int32)
        for name in farm.index.keys() & numbers.keys():
            places[numbers[name]] = farm.index[name]
        start, end = farm.start_of(first_slot or 0), _NEVER if last_slot is None else farm.end_of(last_slot)
        few = np.flatnonzero(places >= 0).tolist() if 4 * len(farm.turbines) < len(numbers) else None
        for page in self._pages(start, end, few):
            ours = page[places[page[:, 2].astype(int)] >= 0]
            starts, seconds, turbines = ours[:, :3].astype(np.int64).T
            table = resample(starts, seconds, places[turbines], ours[:, 3:], farm)
            wanted = (table.slot >= start // farm.step_seconds) & (table.slot < end // farm.step_seconds)
            if wanted.any():
                yield statistics.attach(self._database, table.take(wanted), places, farm)

    def observations(
        self, farm: Farm, first_slot: int | None = None, last_slot: int | None = None
    ) -> Iterator[Observations]:
        """The same on the grid, never more than a page in memory."""
        for table in self.tables(farm, first_slot, last_slot):
            for page in gather([table], farm, _PAGE_SLOTS):
                page.put_delays(self.delays(farm, page.first_slot, page.last_slot))
                yield page

    def save_delays(self, farm: Farm, late: ReadingTable, closed: int) -> None:
        """Note that neighbours' readings came only after a slot had closed, so that no rebuild knows them sooner."""
        rows = zip(late.slot.tolist(), late.turbine.tolist(), strict=True)
        self._database.change_each(
            "INSERT OR REPLACE INTO delays VALUES (?, ?, ?)",
            [(farm.start_of(slot), farm.meters[at].id, farm.end_of(closed - slot)) for slot, at in rows],
        )

    def delays(self, farm: Farm, first_slot: int, last_slot: int) -> list[tuple[int, int, int]]:
        """As `Observations.put_delays` takes them."""
        if not farm.neighbours:
            return []
        period = farm.start_of(first_slot), farm.start_of(last_slot)
        rows = self._database.query("SELECT start, neighbour, seconds FROM delays WHERE start BETWEEN ? AND ?", *period)
        return [
            (farm.slot_at(start), farm.index[name], -(-seconds // farm.step_seconds))
            for start, name, seconds in rows
            if farm.is_neighbour(name)
        ]

    def correct_power(self, turbine: str, start: int, end: int, corrected: Correction) -> int:
        """Replace a turbine's power in a period, and say in how many readings. Their statistics are dropped."""
        number = self._numbers().get(turbine)
        statistics.forget(self._database, number, start, end)
        rows = np.array(self._database.query(_POWERS, start, end, number)).reshape(-1, 3)
        for seconds in np.unique(rows[:, 1]).astype(int).tolist():
            starts, _, power_kw = rows[rows[:, 1] == seconds].T
            values = corrected(starts + seconds, power_kw, seconds).tolist()
            self._database.change_each(_SET_POWER, zip(values, starts.tolist(), repeat(number), repeat(seconds)))
        return len(rows)

    def erase_power(self, turbine: str, powers_kw: Iterable[float], start: int = 0, end: int = _NEVER) -> int:
        """Make a turbine's power missing wherever it is one of some values, and say in how many readings."""
        number = self._numbers().get(turbine)
        return self._database.change_each(_ERASE_POWER, [(start, end, number, power_kw) for power_kw in powers_kw])

    @property
    def meterings(self) -> str:
        """The caller's own description of the units that the readings were last read in."""
        return self._database.value("SELECT value FROM marks WHERE name = 'meterings'") or "{}"

    def save_meterings(self, description: str) -> None:
        self._database.change("INSERT OR REPLACE INTO marks VALUES ('meterings', ?)", description)

    def _pages(self, start: int, end: int, few: list[int] | None) -> Iterator[FloatArray]:
        """The rows that overlap a period, of a `few` turbines' numbers or of all.

        Pages end on the hour, which no interval and no slot crosses.
        """
        select, page_edge, page = _SELECT, _PAGE_EDGE, _PAGE_ROWS
        if few:
            select, page_edge, page = _SELECT_FEW.format(",".join(map(str, few))), _PAGE_EDGE_OF_FEW, page // len(few)
        after = start - start % _HOUR_SECONDS
        while after < end:
            edge = self._database.value(page_edge, after, end, page)
            until = end if edge is None else min(end, edge - edge % _HOUR_SECONDS + _HOUR_SECONDS)
            rows = self._database.query(select, after, until, start)
            yield np.array(rows, dtype=np.float64).reshape(-1, 3 + len(SIGNALS))
            after = until

    def _numbers(self) -> dict[str, int]:
        return dict(self._database.query("SELECT id, number FROM turbines ORDER BY number"))
