"""The statistics within the slot of those readings that have any. A farm that sends averages has no rows here."""

from dataclasses import replace

import numpy as np

from windstream.domain import STATISTICS, Farm, FloatArray, IntArray, ReadingTable
from windstream.store.database import Database

_UPSERT = """
    INSERT INTO statistics VALUES (?, ?, ?, ?)
    ON CONFLICT (start, turbine, seconds) DO UPDATE SET numbers = excluded.numbers WHERE numbers != excluded.numbers"""
_SELECT = "SELECT start, turbine, numbers FROM statistics WHERE start BETWEEN ? AND ? AND seconds = ?"


def save(database: Database, starts: IntArray, turbines: IntArray, seconds: int, statistics: FloatArray) -> int:
    """`turbines` are lasting numbers. Say how many readings' statistics were new."""
    rows = np.flatnonzero(np.isfinite(statistics).any(axis=1))
    numbers = np.where(np.isnan(statistics), np.nan, statistics).astype("<f4")  # One NaN, so that bytes compare.
    keys = zip(rows, starts[rows].tolist(), turbines[rows].tolist(), strict=True)
    return database.change_each(_UPSERT, ((*key, seconds, numbers[row].tobytes()) for row, *key in keys))


def attach(database: Database, table: ReadingTable, places: IntArray, farm: Farm) -> ReadingTable:
    """Add the stored statistics to a table that is sorted by slot and place. `places` is indexed by lasting number."""
    period = farm.start_of(int(table.slot[0])), farm.start_of(int(table.slot[-1]))
    if not (rows := database.query(_SELECT, *period, farm.step_seconds)):
        return table
    starts, turbines, numbers = zip(*rows, strict=True)
    place = places[list(turbines)]
    keys = table.slot * len(farm.meters) + table.turbine
    wanted = np.array(starts) // farm.step_seconds * len(farm.meters) + place
    is_ours = (place >= 0) & np.isin(wanted, keys)
    statistics = table.statistics_or_missing.copy()
    stored = np.frombuffer(b"".join(numbers), "<f4").reshape(-1, len(STATISTICS))
    statistics[np.searchsorted(keys, wanted[is_ours])] = stored[is_ours]
    return replace(table, statistics=statistics)


def exist(database: Database, seconds: int) -> bool:
    return bool(database.query("SELECT 1 FROM statistics WHERE seconds = ? LIMIT 1", seconds))


def forget(database: Database, turbine: int | None, start: int, end: int) -> None:
    database.change("DELETE FROM statistics WHERE start >= ? AND start < ? AND turbine = ?", start, end, turbine)
