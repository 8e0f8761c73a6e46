"""From what a turbine's meter reports to its power in kW: unit, sign, running counter and markers of no value.

Files and messages both pass through a `Meter`. It looks at earlier values only, so they come to the same result.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from typing import Any, Self

import numpy as np

from windstream.config.farm import FarmSettings
from windstream.config.sources import SourceSettings
from windstream.domain import FloatArray
from windstream.ingest.checks import Values, is_possible_power
from windstream.ingest.markers import is_marker, is_missing_signal, is_true_power
from windstream.ingest.units import limit_to_kw, to_kw, to_metres_per_second

_REMEMBERED = 16
_NEIGHBOUR_SECONDS = 3600
_MOST_DRAW_SHARE = 0.02
"""A net counter runs backwards while the turbine idles, by no more than this share of the rating."""
_ROLLOVERS = sorted([2**15, 2**16, 2**24, 2**31, 2**32, *(10**digits for digits in range(3, 13))])


@dataclass(frozen=True)
class Metering:
    """What the numbers in the place of a turbine's power are, and which values mean nothing."""

    unit: str = "kW"
    is_counter: bool = False
    is_reversed: bool = False
    limit_unit: str | None = None
    missing_values: tuple[float | str, ...] = ()
    ignored_signals: tuple[str, ...] = ()

    @classmethod
    def of(cls, farm: FarmSettings, turbine: str, source: SourceSettings | None = None) -> Self:
        """Each setting is the turbine's own, or else the source's, or else the farm's."""
        tables = [table for table in (farm.per_turbine.get(turbine), source, farm) if table is not None]
        keys = "power_unit", "power_counter", "power_reversed", "power_limit_unit", "missing_values", "ignored_signals"
        stated = ([value for table in tables if (value := getattr(table, key, None)) is not None] for key in keys)
        settings: list[Any] = [values[0] if values else None for values in stated]
        return cls(*settings)

    def signal(self, name: str, raw: Values, rated_kw: float | FloatArray, speed_unit: str = "m/s") -> Any:
        """A signal other than power in the store's units, or NaN if it is ignored or a marker. It is yet unchecked."""
        value = raw
        if name == "wind_speed":
            value = to_metres_per_second(raw, speed_unit)
        elif name == "power_limit_kw":
            value = limit_to_kw(raw, self.limit_unit or self.unit, rated_kw)
        is_missing = is_missing_signal(name, raw, value) | (name in self.ignored_signals)
        for marker in self.missing_values if name != "available" else ():
            is_missing = is_missing | (not isinstance(marker, str) and raw == marker)
        if isinstance(raw, np.ndarray):
            return np.where(is_missing, np.nan, value)
        return math.nan if is_missing else value


class Meter:
    """One turbine's meter. A result is NaN where it is missing, and is yet to be checked against the rating."""

    def __init__(
        self, metering: Metering, rated_kw: float, zone: tzinfo = UTC, history: Iterable[tuple[float, float]] = ()
    ) -> None:
        self.metering, self._rated_kw, self._zone = metering, rated_kw, zone
        self._sign = -1.0 if metering.is_reversed else 1.0
        self.history = [(time, value) for time, value in history]
        """The latest times and raw values, oldest first."""

    def read(self, end: float, value: float, seconds: float) -> float:
        """The power over the `seconds` before `end`. A counter's value is its count at `end`."""
        if math.isnan(value) or value in self.metering.missing_values:
            return math.nan
        is_suspect = is_marker(value)
        previous = self.before(end) if is_suspect or self.metering.is_counter else None
        self._remember(end, value)
        if self.metering.is_counter:
            return self._counted(end, value, seconds, previous)
        power_kw = self._to_kw(value, seconds)
        if not is_suspect:
            return power_kw
        has_neighbour = previous and end - previous[0] <= _NEIGHBOUR_SECONDS and not is_marker(previous[1])
        previous_kw = self._to_kw(previous[1], seconds) if previous and has_neighbour else None
        return power_kw if is_true_power(power_kw, previous_kw, self._rated_kw) else math.nan

    def read_column(self, ends: FloatArray, values: FloatArray, seconds: float) -> FloatArray:
        """What `read` gives for each value, taken in order of time."""
        numbers = [each for each in self.metering.missing_values if not isinstance(each, str)]
        values = np.where(np.isin(values, numbers), np.nan, values)
        power_kw: FloatArray = self._sign * to_kw(values, self.metering.unit, self._rated_kw, seconds) + 0.0
        known = np.flatnonzero(~np.isnan(values))
        rows = known[np.argsort(ends[known], kind="stable")]
        # Only a counter's values and markers depend on the one before. The last is read for the next column's sake.
        is_needed = is_marker(values[rows]) | self.metering.is_counter
        is_needed |= np.r_[is_needed[1:], True][: len(rows)]
        for row in rows[is_needed].tolist():
            power_kw[row] = self.read(float(ends[row]), float(values[row]), seconds)
        return power_kw

    def before(self, time: float) -> tuple[float, float] | None:
        """The latest time and raw value before a time."""
        place = bisect_left(self.history, (time, -math.inf))
        return self.history[place - 1] if place else None

    def _remember(self, time: float, value: float) -> None:
        history = self.history
        place = bisect_left(history, (time, -math.inf))
        is_repeat = place < len(history) and history[place][0] == time
        history[place : place + is_repeat] = [(time, value)]
        if len(history) > _REMEMBERED:
            # A backlog needs its own neighbours, so it is the far end that goes.
            del history[0 if place > 1 else _REMEMBERED // 2]

    def _to_kw(self, value: float, seconds: float) -> float:
        return float(self._sign * to_kw(value, self.metering.unit, self._rated_kw, seconds) + 0.0)

    def _counted(self, end: float, count: float, seconds: float, previous: tuple[float, float] | None) -> float:
        """After a gap the power is missing: the count does not say when in it the energy flowed."""
        if previous is None or end - previous[0] > 1.5 * seconds:
            return math.nan
        start, last_count = previous
        power_kw = self._to_kw(count - last_count, seconds)
        is_possible = -_MOST_DRAW_SHARE * self._rated_kw <= power_kw and is_possible_power(power_kw, self._rated_kw)
        if is_possible:
            return power_kw
        if is_marker(count) or is_marker(last_count):
            return math.nan
        if power_kw > 0:
            return power_kw if last_count else math.nan
        return self._after_fall(start, abs(last_count), abs(count), seconds)

    def _after_fall(self, start: float, last_count: float, count: float, seconds: float) -> float:
        """A count that falls was reset or has rolled over. A reset tells the energy only if it began the interval."""
        if not count:  # It may as well have been reset at the interval's end.
            return math.nan
        modulus = next((size for size in _ROLLOVERS if size > last_count), math.inf)
        rolled_over = count + modulus - last_count
        # Some zones' days begin on the half hour.
        was_reset = count if abs((start + 900) % 1800 - 900) <= 0.1 * seconds else math.nan
        local = datetime.fromtimestamp(start + 0.1 * seconds, self._zone)
        is_midnight = local.hour == 0 and local.minute < 30
        for energy in (was_reset, rolled_over) if is_midnight else (rolled_over, was_reset):
            power_kw = abs(self._to_kw(energy, seconds))
            if count < last_count and is_possible_power(power_kw, self._rated_kw):
                return power_kw
        return math.nan
