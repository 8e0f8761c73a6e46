"""The words that every layer shares: the farm, its time grid, what it measures and what is forecast for it.

Times are seconds since 1970 in UTC. A slot is numbered by its start: slot `n` covers `[n * step, (n + 1) * step)`.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating]
IntArray = NDArray[np.integer]
BoolArray = NDArray[np.bool_]

FARM_SERIES = "farm"
SIGNALS = ("power_kw", "wind_speed", "wind_direction", "available", "power_limit_kw")
QUANTILES = {"p10_kw": 0.1, "p50_kw": 0.5, "p90_kw": 0.9}


def iso_time(seconds: float) -> str:
    """A time as it is written on the wire and in files: `2020-03-01T12:00:00Z`."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


@dataclass(frozen=True)
class Turbine:
    """One turbine. `position` is metres east and north of any point that the whole farm shares."""

    id: str
    rated_kw: float
    position: tuple[float, float] | None = None


@dataclass(frozen=True)
class Farm:
    """The turbines, in the order of every array's turbine axis, and the grid that they report on."""

    name: str
    turbines: tuple[Turbine, ...]
    step_minutes: int = 10

    @property
    def step_seconds(self) -> int:
        return self.step_minutes * 60

    @cached_property
    def series(self) -> tuple[str, ...]:
        """What is forecast, in the order of every array's series axis: the turbines, then the total."""
        return (*(turbine.id for turbine in self.turbines), FARM_SERIES)

    @cached_property
    def index(self) -> Mapping[str, int]:
        """Each turbine's place on the turbine axis."""
        return {turbine.id: place for place, turbine in enumerate(self.turbines)}

    @cached_property
    def rated_kw(self) -> FloatArray:
        """The capacity of each series."""
        ratings = [turbine.rated_kw for turbine in self.turbines]
        return np.array([*ratings, sum(ratings)], dtype=np.float64)

    def slot_at(self, time: float) -> int:
        """The slot that holds an instant."""
        return int(time // self.step_seconds)

    def start_of(self, slot: int) -> int:
        return slot * self.step_seconds

    def end_of(self, slot: int) -> int:
        """The end of a slot, which is the `issued` time of the tick that closes it."""
        return (slot + 1) * self.step_seconds

    def slots_in(self, minutes: float) -> int:
        """A duration as a whole number of slots, at least one."""
        return max(1, round(minutes / self.step_minutes))


class Reading(NamedTuple):
    """One turbine's checked averages over one slot. `None` is missing."""

    turbine: str
    slot: int
    power_kw: float | None = None
    wind_speed: float | None = None
    wind_direction: float | None = None
    available: bool | None = None
    power_limit_kw: float | None = None


@dataclass(frozen=True)
class ReadingTable:
    """Many checked readings as columns, in the order in which they came.

    `turbine` holds places on the turbine axis. `values` is (readings, `SIGNALS`), with NaN for missing.
    """

    slot: IntArray
    turbine: IntArray
    values: FloatArray

    def __len__(self) -> int:
        return len(self.slot)

    @classmethod
    def of(cls, readings: Iterable[Reading], farm: Farm) -> Self:
        rows = list(readings)
        return cls(
            slot=np.array([row.slot for row in rows], dtype=np.int64),
            turbine=np.array([farm.index[row.turbine] for row in rows], dtype=np.int32),
            values=np.array([row[2:] for row in rows], dtype=np.float64).reshape(-1, len(SIGNALS)),
        )


@dataclass(frozen=True)
class Observations:
    """The readings of consecutive slots on the grid. `values` is (slots, turbines, `SIGNALS`), with NaN for missing."""

    first_slot: int
    values: FloatArray

    def __len__(self) -> int:
        return len(self.values)

    @property
    def last_slot(self) -> int:
        return self.first_slot + len(self) - 1

    def signal(self, name: str) -> FloatArray:
        """One signal as (slots, turbines)."""
        return self.values[:, :, SIGNALS.index(name)]

    def between(self, first_slot: int, last_slot: int) -> "Observations":
        """The part that lies within two slots, both included. It may be empty."""
        start = max(first_slot - self.first_slot, 0)
        return Observations(self.first_slot + start, self.values[start : max(last_slot - self.first_slot + 1, 0)])

    @classmethod
    def empty(cls, first_slot: int, slots: int, farm: Farm) -> Self:
        return cls(first_slot, np.full((slots, len(farm.turbines), len(SIGNALS)), np.nan, dtype=np.float32))


def gather(tables: Iterable[ReadingTable], farm: Farm, page_slots: int = 1152) -> Iterator[Observations]:
    """Lay readings on the grid, and give them back in order of time, from the first slot to the last.

    Of two values for one turbine and slot the later wins, but a missing value never replaces a measured one.
    The grid is kept in pages, and pages without a reading are left out, so a gap of years costs nothing.
    """
    pages: dict[int, Observations] = {}
    edges: list[int] = []
    for table in filter(len, tables):
        edges += [int(table.slot.min()), int(table.slot.max())]
        page_of, row_of = np.divmod(table.slot, page_slots)
        order = np.argsort(page_of, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(page_of[order])) + 1):
            page = int(page_of[rows[0]])
            if page not in pages:
                pages[page] = Observations.empty(page * page_slots, page_slots, farm)
            for signal in range(len(SIGNALS)):
                known = rows[np.isfinite(table.values[rows, signal])]
                pages[page].values[row_of[known], table.turbine[known], signal] = table.values[known, signal]
    first_slot, last_slot = min(edges, default=0), max(edges, default=0)
    for page in sorted(pages):
        yield pages.pop(page).between(first_slot, last_slot)


class Limit(NamedTuple):
    """A planned outage (0 kW), curtailment or export limit of a series, from `start` until `end`.

    A later limit with the same series and start replaces it, and a `limit_kw` of `None` withdraws it.
    It bears on the ticks from `known_slot` on, so that playing history again cannot know it too early.
    """

    series: str
    start: float
    end: float
    limit_kw: float | None
    known_slot: int


class Weather(NamedTuple):
    """A forecast of the wind at a site: `u` toward the east and `v` toward the north, in m/s."""

    site: str
    issued: float
    valid: float
    u: float
    v: float


class Quality(IntEnum):
    """How far a forecast can be trusted, best first. On the wire it is the name in lower case."""

    GOOD = 0
    WARMING_UP = 1
    DEGRADED = 2
    STALE = 3


@dataclass(frozen=True)
class Forecasts:
    """The forecasts of consecutive ticks. The first tick closed `first_slot`, and lead index `i` is `i + 1` slots on.

    Every value is finite, except that a member with no opinion has NaN in `members_kw`.
    """

    first_slot: int
    power_kw: FloatArray
    """The mean: (ticks, series, leads)."""
    quantiles_kw: FloatArray
    """(ticks, series, leads, `QUANTILES`), never crossing."""
    available_power_kw: FloatArray
    """What the wind would allow with no stop or limit: (ticks, series, leads)."""
    quality: IntArray
    """`Quality` as (ticks, series)."""
    ramp_probability: FloatArray
    """Of a rise, and of a fall, of the farm's output within the headline lead: (ticks, 2)."""
    members_kw: Mapping[str, FloatArray] = field(default_factory=dict)
    """What each member alone would have said at the headline lead, and `blend` before smoothing: (ticks, series)."""
    wind_speed: FloatArray | None = None
    """With `forecast.wind_speed`, in m/s: (ticks, series, leads), with NaN for a series that measures none."""

    def __len__(self) -> int:
        return len(self.power_kw)

    @property
    def last_slot(self) -> int:
        return self.first_slot + len(self) - 1
