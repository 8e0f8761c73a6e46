"""The level as a slot ends, from the statistics within it. Its mean is by then half a slot old.

Features, labels and forecasts are all measured from this nowcast, so every model sees the fresh level, and shrinkage
draws toward it. No column is added: the same models serve averages and samples, and a farm may change between the
two. The forecasts of a farm that has never had statistics do not depend on this part.
"""

from dataclasses import dataclass, replace

import numpy as np

from windstream.domain import BoolArray, FloatArray, IntArray, Observations
from windstream.forecast.arrays import fill, known_mean
from windstream.forecast.features.layout import Layout
from windstream.forecast.features.operating_state import OperatingState
from windstream.forecast.numerics import least_squares
from windstream.forecast.setup import Setup
from windstream.forecast.state.history import Ring, at
from windstream.forecast.state.part import Part

_PRIOR = np.array([0.6, 0], dtype=np.float32)[:, None]
"""On the turbine's latest level and on its trend. Its neighbours' would blur the fronts that the members look for."""
_PENALTY = 1.0
"""Against sums of squares per unit. It takes a few days of a small farm to outweigh."""
_HALF_LIFE_DAYS = 30
_GAIN = np.float32(1.25)
"""The members draw any level about a fifth of the way back toward its past, and would take that much of the shift."""


_THIRDS = np.array([[-2, 1], [0.75, -0.75]], dtype=np.float32)
"""From the latest level and the trend to the middle and the first third, for a level that is even within each third."""


@dataclass(frozen=True)
class WithinSlot:
    """The level's course through some slots, of which at least one has statistics of the power."""

    is_sampled: BoolArray
    """Which do: (slots,)."""
    middle: FloatArray
    """The level in the middle third of each slot: (slots, series)."""
    first: FloatArray
    """And in the first."""


class Nowcast(Part):
    """Least squares of the next slot's level on the statistics, which finds how much of them is only a gust."""

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self._setup = setup

    def advance(
        self, state: OperatingState, readings: Observations, layout: Layout
    ) -> tuple[OperatingState, WithinSlot | None]:
        """The state with its `level`, `start` and `wind_speed` as of the end of each slot, and the level before."""
        if readings.statistics is None:
            return state, None
        weights, level = _GAIN * self.learned.get("weights", _PRIOR), state.level[:, :-1, None]
        offsets = self._power_terms(state, readings, layout) @ np.hstack([weights, _THIRDS])
        offsets = fill(offsets.clip(np.minimum(-level, 0), np.maximum(1 - level, 0)), 0)
        shift, middle, first = (self._setup.with_farm(offsets[..., place]) for place in range(3))
        is_sampled = np.asarray(np.isfinite(readings.statistic("power_kw", "latest")).any(axis=1))
        within = WithinSlot(is_sampled, state.level + middle, state.level + first) if is_sampled.any() else None
        speed = state.wind_speed + (_terms(readings, "wind_speed", state.wind_speed, layout) @ weights)[..., 0]
        nowcast = replace(state, level=state.level + shift, start=state.start + shift, wind_speed=np.maximum(speed, 0))
        return nowcast, within

    def update(self, past: Ring[OperatingState], readings: Observations, layout: Layout) -> None:
        """Learn from the readings of slots whose next has closed."""
        if readings.statistics is None:
            return
        slots: IntArray = readings.first_slot + np.arange(len(readings))
        state = past.read(slots)
        terms = self._power_terms(state, readings, layout)
        change = at(past.buffers.sensed_level, slots + 1)[:, :-1] - state.free_power
        if (known := np.isfinite(change) & terms.any(axis=-1)).any():
            forgetting = self._setup.grid.forgetting(_HALF_LIFE_DAYS)
            sums = least_squares.accumulate(self.learned, terms[known], change[known, None], forgetting)
            self.learned = sums | {"weights": least_squares.solve(sums, _PENALTY, _PRIOR)}

    def _power_terms(self, state: OperatingState, readings: Observations, layout: Layout) -> FloatArray:
        rated_kw = self._setup.farm.rated_kw[:-1].astype(np.float32)
        return _terms(readings, "power_kw", state.free_power, layout, rated_kw)


def _terms(
    readings: Observations, signal: str, believed: FloatArray, layout: Layout, unit: FloatArray | int = 1
) -> FloatArray:
    """(slots, turbines, terms). Where a turbine's signal is not `believed`, those near it stand in."""
    terms = []
    for measure in ("latest", "trend"):
        own = np.where(np.isfinite(believed), readings.statistic(signal, measure) / unit, np.nan)
        farm = fill(known_mean(own), 0)[:, None]
        terms.append(fill(own, fill(known_mean(own[:, layout.neighbours]), farm)))
    return np.stack(terms, axis=-1, dtype=np.float32)
