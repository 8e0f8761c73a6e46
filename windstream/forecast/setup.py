"""The spans of time, the leads and the sizes that follow from a farm and its settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from windstream.config.forecast import ForecastSettings
from windstream.config.papers import MOST_LAGS
from windstream.domain import Farm, FloatArray, IntArray
from windstream.forecast.arrays import known_mean

SAMPLED_SERIES = 16
"""How many series give a training row at each slot. Turbines side by side say much the same, so more add only cost."""
BAND_MINUTES = (120, 12 * 60)
"""Where the bands of leads end. The last one runs to the horizon."""
LONGEST_LAG = 24
"""That a feature may look back, in 10-minute steps."""
LARGEST_TURBINE_KW = 26_000
"""A meter with a higher rating is that of a whole farm."""
_WIDEST_FARM_METRES = 60_000


@dataclass(frozen=True)
class Grid:
    """The engine's spans of time, in slots."""

    step_minutes: int = 10

    @cached_property
    def day_slots(self) -> int:
        return round(24 * 60 / self.step_minutes)

    @cached_property
    def update_slots(self) -> int:
        """The length of an update window: how often the online parts learn."""
        return min(36, self.day_slots // 4)

    @cached_property
    def late_slots(self) -> int:
        """How late a reading may come and still be learned from."""
        return 2 * self.day_slots

    @cached_property
    def memory_slots(self) -> int:
        """After a data outage this long, the wind before it says nothing of the wind after it."""
        return self.day_slots // 2

    @cached_property
    def sampled_pace(self) -> float:
        """For how many 10-minute steps a slot with samples counts in a half-life. It is seen in thirds."""
        return min(max(self.step_minutes / 10, 1), 3)

    def span(self, steps: int) -> int:
        """A lag or half-life, given for 10-minute steps, in slots. Finer steps stretch it; the first stays one slot."""
        return (steps - 1) * max(1, round(10 / self.step_minutes)) + 1

    def forgetting(self, half_life_days: float) -> float:
        """The forgetting factor: the weight that the past keeps at each update."""
        return float(0.5 ** (self.update_slots / (half_life_days * self.day_slots)))

    def window_end(self, slot: int) -> int:
        """The last slot of the update window that holds a slot."""
        return slot - slot % self.update_slots + self.update_slots - 1

    def window(self, last_slot: int) -> IntArray:
        """The slots of an update window."""
        return np.arange(last_slot - self.update_slots + 1, last_slot + 1)


@dataclass(frozen=True)
class Leads:
    """A band of consecutive leads, counted in slots. It has models of its own, whose labels mature together."""

    grid: Grid
    first: int
    last: int
    focus: int
    """The place on the band's lead axis that its models are fitted for above all: the headline's, in the first band."""
    margin: int = 0
    """How many leads past the last the members forecast too, for a smoother that looks that far."""

    @cached_property
    def steps(self) -> IntArray:
        """How far ahead each lead lies that the members forecast: (depth,)."""
        return np.arange(self.first, self.last + self.margin + 1)

    @cached_property
    def published(self) -> IntArray:
        """The same without the margin: (leads,)."""
        return self.steps[: self.count]

    @property
    def count(self) -> int:
        return self.last - self.first + 1

    @property
    def depth(self) -> int:
        return self.count + self.margin

    @property
    def extent(self) -> tuple[int, int, int]:
        """What a part depends on if the focus is nothing to it."""
        return self.first, self.last, self.margin

    @cached_property
    def window(self) -> FloatArray:
        """Weights on the leads around the focus, (depth,). Their average is a quieter target than the focus alone."""
        distance = np.abs(self.steps - self.steps[self.focus]) / self.steps[self.focus]
        weights = np.clip(1 - 1.5 * distance, 0, None)
        window: FloatArray = (weights / weights.sum()).astype(np.float32)
        return window

    def matured(self, window_end: int) -> IntArray:
        """The slots whose last lead was measured in the update window that ends with a slot."""
        return self.grid.window(window_end - self.last - self.margin)


@dataclass
class UserRegressor:
    """An estimator, which is only ever cloned, and what became of it in one backtest."""

    estimator: Any
    features: tuple[str, ...] = ()
    """The columns that it was given."""
    failure: str | None = None
    """The first."""
    has_answered: bool = False


@dataclass(frozen=True)
class Setup:
    farm: Farm
    settings: ForecastSettings
    regressors: Mapping[str, UserRegressor] = field(default_factory=dict, compare=False, repr=False)
    """Members beside those that the settings name."""

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.farm.step_minutes)

    @cached_property
    def turbines(self) -> int:
        """How many turbines there are, which is also the farm's place on the series axis."""
        return len(self.farm.turbines)

    @cached_property
    def is_portfolio(self) -> bool:
        return self.turbines > 1 and self.meters_whole_farms

    @cached_property
    def meters_whole_farms(self) -> bool:
        """Whether the "turbines" are larger than any turbine, or too far apart to share a wind."""
        positions = np.array([turbine.position or (0, 0) for turbine in self.farm.turbines])
        is_wide = np.hypot(*np.ptp(positions, axis=0)) > _WIDEST_FARM_METRES
        return bool(is_wide or self.farm.rated_kw[:-1].max() > LARGEST_TURBINE_KW)

    @cached_property
    def capacity_share(self) -> FloatArray:
        """Each turbine's share of the farm's capacity."""
        shares: FloatArray = (self.farm.rated_kw[:-1] / self.farm.rated_kw[-1]).astype(np.float32)
        return shares

    @cached_property
    def horizon(self) -> int:
        """How many leads are published."""
        return self.farm.slots_in(self.settings.horizon_minutes)

    @cached_property
    def headline(self) -> int:
        """The headline's place on the lead axis."""
        return min(self.farm.slots_in(self.settings.lead_minutes), self.horizon) - 1

    @cached_property
    def bands(self) -> tuple[Leads, ...]:
        """Nearest first. The first holds the headline, and does not depend on how far the horizon lies beyond it."""
        if self.settings.smoothing == "eq17":  # it averages across the whole path, and two leads past its end
            return (Leads(self.grid, 1, self.horizon, self.headline, margin=2),)
        ends = [max(self.farm.slots_in(minutes), self.headline + 1) for minutes in BAND_MINUTES]
        edges = sorted({0, self.horizon, *(end for end in ends if end < self.horizon)})
        return tuple(
            Leads(self.grid, before + 1, last, focus=(last - before) // 3 if before else self.headline)
            for before, last in pairwise(edges)
        )

    @cached_property
    def history_slots(self) -> int:
        """How many slots a ring buffer holds: enough to label and to recompute all that a late reading touches."""
        lags = max(self.grid.span(LONGEST_LAG), MOST_LAGS)
        return self.grid.late_slots + 2 * self.grid.update_slots + int(self.bands[-1].steps[-1]) + lags

    @cached_property
    def rows_a_slot(self) -> int:
        return min(self.turbines + 1, SAMPLED_SERIES)

    def sampled_series(self, slots: IntArray) -> IntArray:
        """The series that give each slot's training rows, (slots, rows a slot): turbines in rotation, then the farm."""
        count = self.rows_a_slot - 1
        spaced = np.arange(count) * self.turbines // count
        turbines = (spaced + slots[:, None] * (count < self.turbines)) % self.turbines
        return np.column_stack([turbines, np.full(len(slots), self.turbines)])

    def with_farm(self, values: FloatArray) -> FloatArray:
        """From (slots, turbines) to (slots, series): the farm's is the known values' mean, weighted by capacity."""
        return np.hstack([values, known_mean(values, weights=self.capacity_share)[:, None]])

    def add_up(self, turbines: FloatArray) -> FloatArray:
        """From the turbines' (slots, turbines, …) power to the farm's (slots, 1, …), both per unit."""
        total: FloatArray = self.capacity_share[None] @ np.ascontiguousarray(turbines).reshape(*turbines.shape[:2], -1)
        return total.reshape(len(turbines), 1, *turbines.shape[2:])
