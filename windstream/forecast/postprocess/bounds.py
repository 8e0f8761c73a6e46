"""Physical bounds and known limits, and the distribution that is cut off at them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import fill, ratio, reindexed
from windstream.forecast.features.limits import PlannedLimits
from windstream.forecast.features.source import Block
from windstream.forecast.postprocess.distribution import Distribution, capped_mean
from windstream.forecast.setup import Leads, Setup
from windstream.forecast.state.part import Part

_LOWEST, _HIGHEST = -0.01, 1.05


@dataclass(frozen=True)
class Caps:
    """What each series can give, per unit, as (slots, series, leads)."""

    setup: Setup
    low: FloatArray
    high: FloatArray
    top: FloatArray
    """The most without the series' own limit."""
    planned: Callable[[FloatArray], FloatArray]
    """`PlannedLimits.caps`, for what each series gives in the free part of a slot."""

    def unlimited(self, expected: FloatArray) -> FloatArray:
        """From the turbines' (slots, turbines, leads) mean to each series' without its own limit."""
        return np.hstack([expected, self.setup.add_up(np.minimum(expected, self.high[:, :-1]))])

    def reconciled(self, block: Block, knots: FloatArray) -> FloatArray:
        """The farm's quantiles go halfway to the sums of its turbines', and stay within those of p10 and p90.

        Errors partly cancel, so the sums are narrowed by how much steadier than its turbines the farm has lately been.
        """
        add_up = self.setup.add_up
        sums = add_up(np.clip(knots[:, :-1], self.low[:, :-1, None], self.high[:, :-1, None]))
        least = np.where(sums[:, :, :1] > self.low[:, -1:, None], sums[:, :, :1], -np.inf)
        volatility = block.column("volatility_48")[..., None, None] + np.float32(1e-3)
        narrowing = np.sqrt(np.minimum(volatility[:, -1:] / add_up(volatility[:, :-1]), 1))
        farm = (knots[:, -1:] + sums[:, :, 1:2] + narrowing * (sums - sums[:, :, 1:2])) / 2
        return np.hstack([knots[:, :-1], np.clip(farm, least, sums[:, :, 2:])])

    def truncate(self, expected: FloatArray, knots: FloatArray) -> Distribution:
        """From the turbines' mean, and the (slots, series, 3, leads) quantiles around `unlimited`.

        A series' own limit cuts them off, and its mean is then that of what remains: below the limit, as far as a
        lull is likely. The farm's mean is its turbines' sum, so they are all scaled to meet it.
        """
        setup, low, high = self.setup, self.low, self.high
        if not (is_capped := high < self.top).any():
            return Distribution.around(apply_caps(setup, expected, low, high), knots, low, high)
        unlimited = self.unlimited(expected)
        scale = self._part_of_slot(expected, unlimited)
        mean, knots = scale * unlimited, scale[:, :, None] * knots
        mean = np.where(is_capped, capped_mean(mean, knots, high, low, self.top), mean)

        most = np.hstack([high[:, :-1], np.where(is_capped, mean.clip(0), high)[:, -1:]])
        shared = apply_caps(setup, mean[:, :-1], low, most)
        shares = np.where(is_capped[:, -1:], fill(ratio(shared, mean), 1), 1)[:, :-1, None]
        turbines = np.where(shares < 1, shares * np.minimum(knots, high[:, :, None])[:, :-1], knots[:, :-1])
        return Distribution.around(shared, np.hstack([turbines, knots[:, -1:]]), low, high)

    def _part_of_slot(self, expected: FloatArray, mean: FloatArray) -> FloatArray:
        """The factor by which limits over part of a slot scale each series' `unlimited` mean."""
        held, by_whole_slots = (np.minimum(mean, self.planned(free)) for free in (mean, np.full_like(mean, 1e9)))
        scale = fill(ratio(held, by_whole_slots), 1)
        scale[:, -1] *= fill(ratio(self.unlimited(scale[:, :-1] * expected), mean), 1)[:, -1]
        return scale


class Bounds(Part):
    """The least and the most that each turbine can give: nothing and its rating, or as far beyond as it was seen."""

    def __init__(self, setup: Setup) -> None:
        super().__init__()
        self._setup = setup
        self.learned = {"low": np.zeros(setup.turbines, np.float32), "high": np.ones(setup.turbines, np.float32)}

    def update(self, power: FloatArray) -> None:
        """Take in (slots, turbines) readings per unit."""
        self.learned = {
            "low": np.fmin(self.learned["low"], np.fmin.reduce(power)).clip(_LOWEST),
            "high": np.fmax(self.learned["high"], np.fmax.reduce(power)).clip(None, _HIGHEST),
        }

    def reindex(self, places: IntArray) -> None:
        self.learned = {name: reindexed(self.learned[name], places, new) for name, new in (("low", 0), ("high", 1))}

    def clip(self, turbines: FloatArray) -> FloatArray:
        """(slots, turbines, leads) power, within each turbine's bounds."""
        return np.clip(turbines, self.learned["low"][:, None], self.learned["high"][:, None])

    def caps(self, block: Block, limits: PlannedLimits, leads: Leads) -> Caps:
        """Under what is planned, and what each turbine declares now. A known stop is zero."""
        setup, planned = self._setup, partial(limits.caps, block.slots, leads.published)
        caps = planned()
        top = np.broadcast_to(self.learned["high"][:, None], caps[:, :-1].shape)
        high = np.minimum(top, np.minimum(caps[:, :-1], block.state.cap[..., None]))
        farm_top = setup.add_up(high)
        total = np.minimum(farm_top, caps[:, -1:])
        high = np.where(total < farm_top, np.minimum(high, total / setup.capacity_share[:, None]), high)
        low = np.where(high > 0, self.learned["low"][:, None], 0)
        low, high, top = np.hstack([low, setup.add_up(low)]), np.hstack([high, total]), np.hstack([top, farm_top])
        return Caps(setup, low, high, top, planned)


def apply_caps(setup: Setup, turbines: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
    """Hold the turbines within their bounds, and all of them alike under the farm's. Adds the farm's series."""
    turbines = np.clip(turbines, low[:, :-1], high[:, :-1])
    total = setup.add_up(turbines)
    turbines *= np.where(total > high[:, -1:], high[:, -1:] / np.maximum(total, 1e-9), 1)
    return np.hstack([turbines, setup.add_up(turbines)])
