"""The interface of a feature source, what it is given, and the block that all of them make."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from windstream.domain import FloatArray, IntArray, Observations
from windstream.forecast.arrays import Arrays, fill, ratio
from windstream.forecast.features.layout import Layout
from windstream.forecast.features.nowcast import WithinSlot
from windstream.forecast.features.operating_state import OperatingState
from windstream.forecast.features.power_curve import PowerCurve
from windstream.forecast.features.recurring_limits import RecurringLimits
from windstream.forecast.features.weather import WeatherModel, WeatherStore
from windstream.forecast.setup import Grid, Setup
from windstream.forecast.state.history import Channels, Ring, Window, at
from windstream.forecast.tables import Features


@dataclass(frozen=True)
class Inputs:
    """All that is known when some consecutive slots close. What is worked out for a slot must use no later one."""

    slots: IntArray
    grid: Grid
    readings: Observations
    state: OperatingState
    within: WithinSlot | None
    past: Ring[OperatingState]
    layout: Layout
    curve: PowerCurve
    recurring: RecurringLimits
    weather: WeatherStore
    weather_model: WeatherModel

    @property
    def shift(self) -> FloatArray:
        """How far the nowcast lies above the slot's mean level: (slots, series)."""
        return fill(self.state.level - self.level_before(0), 0)

    def level_before(self, lag: int | IntArray) -> FloatArray:
        """The mean level so many slots earlier: (slots, series), or (lags, slots, series) for an array of lags."""
        return at(self.past.buffers.level, self.slots - np.asarray(lag)[..., None])

    def recent_level(self, steps: int) -> FloatArray:
        """The level so many 10-minute steps earlier: (slots, series). A slot with samples looks back more closely.

        Its first three are the thirds before the nowcast, which is where a front shows first. Slots' means follow.
        """
        usual = self.level_before(self.grid.span(steps))
        if not self.within:
            return usual
        if steps <= 2:
            closer = self.within.middle if steps == 1 else self.within.first
        elif steps == 3:  # the last nowcast, unless that was in a data outage
            closer = at(self.past.buffers.start, self.slots - 1) + 0 * self.level_before(1)
        else:
            closer = self.level_before(self.grid.span((steps + 1) // 3))
        return np.where(self.within.is_sampled[:, None], closer, usual)


@dataclass(frozen=True)
class Block(Features, Inputs):
    """The features of consecutive slots, with what they were made from."""


class FeatureSource(Channels, ABC):
    """Some columns of the features. Its ring buffers are its own, and are recomputed when late data comes."""

    columns: tuple[str, ...]

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.history_slots, setup.farm.series)
        self.setup, self.grid = setup, setup.grid

    @abstractmethod
    def transform(self, window: Window, inputs: Inputs, earlier: Arrays) -> Arrays:
        """Each column as (slots, series), or as what broadcasts to that. A missing value becomes zero: no news.

        `window` is its ring buffers at these slots, and `earlier` the columns of the sources before it.
        """

    def update(self, past: Ring[OperatingState], window_end: int) -> None:
        """Learn from the update window that ends with a slot."""

    def on_new_layout(self) -> None:
        """Forget what was learned of the turbines' places."""

    def movement(self, window: Window, inputs: Inputs, change: FloatArray, signal: str) -> FloatArray:
        """How much each series moves: the size of its last change, and in equal part its spread within the slot.

        The spread is scaled to the changes' usual size, as it depends on how often the signal is sampled.
        """
        size: FloatArray = np.abs(change)
        if inputs.readings.statistics is None:
            return size
        believed = inputs.state.free_power if signal == "power_kw" else inputs.state.wind_speed
        spread = self.setup.with_farm(inputs.readings.statistic(signal, "spread") + 0 * believed)
        both = np.stack([size + 0 * spread, spread + 0 * size], axis=1)
        usual = window.averages("usual_movement", both, [self.grid.day_slots])[0]
        return fill((size + spread * ratio(usual[:, 0], usual[:, 1])) / 2, size)

    def averages(
        self, window: Window, name: str, values: FloatArray, steps: tuple[int, ...], base: FloatArray | float = 0
    ) -> Arrays:
        """The columns `name_steps`: exponential averages with half-lives of so many 10-minute steps, less `base`."""
        means = window.averages(name, values, [self.grid.span(each) for each in steps]) - base
        return {f"{name}_{each}": mean for each, mean in zip(steps, means, strict=True)}
