"""The last day at a glance: what was measured, beside what had been forecast for it at the headline lead."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from windstream.domain import BoolArray, Farm, FloatArray, Forecasts, Observations
from windstream.plausibility import WRONG_POWER

DAY_MINUTES = 24 * 60


@dataclass(frozen=True)
class LastDay:
    """Never altered: each change gives a new one. Row `i` of each array is slot `first_slot + i`; NaN is missing."""

    first_slot: int
    measured_kw: FloatArray
    """(slots, series), up to the last closed slot. The farm has a value only where every turbine has."""
    forecast_kw: FloatArray
    """(slots + headline lead, series, mean or p10 or p90), on the slot that the forecast was for."""
    is_doubted: BoolArray
    """(slots, turbines): whether the slot's tick doubted the power."""

    @classmethod
    def empty(cls, farm: Farm, lead_minutes: int) -> Self:
        slots, series = farm.slots_in(DAY_MINUTES), len(farm.series)
        forecast_kw = np.full((slots + farm.slots_in(lead_minutes), series, 3), np.nan, dtype=np.float32)
        measured_kw = np.full((slots, series), np.nan, dtype=np.float32)
        return cls(-slots, measured_kw, forecast_kw, np.zeros((slots, series - 1), dtype=bool))

    @property
    def last_slot(self) -> int:
        return self.first_slot + len(self.measured_kw) - 1

    def ending_at(self, last_slot: int) -> Self:
        first_slot = last_slot - len(self.measured_kw) + 1
        measured_kw, forecast_kw = np.full_like(self.measured_kw, np.nan), np.full_like(self.forecast_kw, np.nan)
        _lay(measured_kw, self.measured_kw, self.first_slot - first_slot)
        _lay(forecast_kw, self.forecast_kw, self.first_slot - first_slot)
        is_doubted = np.zeros_like(self.is_doubted)
        _lay(is_doubted, self.is_doubted, self.first_slot - first_slot)
        return type(self)(first_slot, measured_kw, forecast_kw, is_doubted)

    def with_measured(self, observations: Observations) -> Self:
        measured_kw = self.measured_kw.copy()
        _lay(measured_kw[:, :-1], observations.signal("power_kw"), observations.first_slot - self.first_slot)
        measured_kw[:, -1] = measured_kw[:, :-1].sum(axis=1)
        return replace(self, measured_kw=measured_kw)

    def with_forecasts(self, forecasts: Forecasts) -> Self:
        lead = len(self.forecast_kw) - len(self.measured_kw)
        band_kw = forecasts.band_kw[:, :, lead - 1]
        headline_kw = np.stack([forecasts.power_kw[:, :, lead - 1], band_kw[..., 0], band_kw[..., -1]], axis=-1)
        forecast_kw = self.forecast_kw.copy()
        _lay(forecast_kw, headline_kw, forecasts.first_slot + lead - self.first_slot)
        is_doubted = self.is_doubted.copy()
        _lay(is_doubted, forecasts.reasons[:, :-1] & WRONG_POWER != 0, forecasts.first_slot - self.first_slot)
        return replace(self, forecast_kw=forecast_kw, is_doubted=is_doubted)


def _lay(target: NDArray[Any], values: NDArray[Any], row: int) -> None:
    """Copy what is known of `values` into `target` from a row on, as far as the two overlap."""
    start, stop = max(row, 0), min(row + len(values), len(target))
    if start < stop:
        part = values[start - row : stop - row]
        np.copyto(target[start:stop], part, where=np.isfinite(part))
