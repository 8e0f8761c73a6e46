"""Caps that may or may not hold, such as a cut-out or a recurring limit, and what they make of a distribution.

The power is the least of the wind's and the cap with some chance, and else the wind's. The mean and the quantiles are
both those of that mixture.
"""

from dataclasses import dataclass

import numpy as np

from windstream.domain import FloatArray
from windstream.forecast.arrays import fill, ratio
from windstream.forecast.features.source import Block
from windstream.forecast.postprocess.distribution import LOG_ODDS, Distribution, capped_mean
from windstream.forecast.postprocess.quantiles import LEVELS, USUAL
from windstream.forecast.setup import Leads, Setup
from windstream.forecast.tables import Issued

_JITTER = 0.004 * USUAL
"""How far p10 and p90 lie from the cap that a turbine is held at."""


@dataclass(frozen=True)
class Restriction:
    """Per unit, as (…, leads). Where the chance is zero it changes no bit."""

    cap: FloatArray
    chance: FloatArray

    def __getitem__(self, series: slice) -> "Restriction":
        return Restriction(self.cap[:, series], self.chance[:, series])

    def mean(self, mean: FloatArray, knots: FloatArray) -> FloatArray:
        """From the wind's mean and its (…, 3, leads) quantiles. Near the cap, only the lulls show in the power."""
        restricted: FloatArray = mean - self.chance * (mean - capped_mean(mean, knots, self.cap))
        return restricted

    def knots(self, knots: FloatArray) -> FloatArray:
        """A level above the chance falls among the cases that are free, at a lower level of their own."""
        chance, median = self.chance[..., None, :], knots[..., 1:2, :]
        level = ((LEVELS - chance) / np.maximum(1 - chance, 1e-6)).clip(1e-6)
        score = np.log(level / (1 - level)) / LOG_ODDS
        free = median + np.abs(score) * (np.where(score < 0, knots[..., :1, :], knots[..., 2:, :]) - median)
        capped = np.minimum(knots, self.cap[..., None, :] + _JITTER)
        return np.where(chance > 0, np.where(chance < LEVELS, np.maximum(capped, free), capped), knots)


def restrict(setup: Setup, mean: FloatArray, knots: FloatArray, by: Restriction) -> tuple[FloatArray, FloatArray]:
    """The turbines' (slots, turbines, leads) mean and all series' (slots, series, 3, leads) quantiles, restricted.

    The turbines share the wind and the cause, so the farm's quantiles lose what theirs do at the farm's spread.
    """
    turbines, farm = by[:-1], by[-1:]
    if turbines.chance.any():
        at_farm = knots[:, :-1] + (knots[:, -1:] - setup.add_up(knots[:, :-1]))
        total = np.sort(knots[:, -1:] - setup.add_up(at_farm - turbines.knots(at_farm)), axis=2)
        mean, knots = turbines.mean(mean, knots[:, :-1]), np.hstack([turbines.knots(knots[:, :-1]), total])
    if farm.chance.any():
        free, held = setup.add_up(mean), farm.knots(knots[:, -1:])
        shares = fill(ratio(held, knots[:, -1:]), 1).clip(0, 1)
        mean = mean * fill(ratio(farm.mean(free, knots[:, -1:]), free), 1)
        knots = np.hstack([_under_farm_limit(knots, shares), held])
    return mean, knots


def _under_farm_limit(knots: FloatArray, shares: FloatArray) -> FloatArray:
    """The turbines' quantiles, scaled as the farm's are. The spread that they do not share with it remains."""
    scaled = np.sort(knots[:, :-1] * shares, axis=2)
    squares = (knots - knots[:, :, 1:2]) ** 2
    own = shares[:, :, 1:2] * np.sqrt((squares[:, :-1] - squares[:, -1:]).clip(0))
    lacking = (own - np.abs(scaled - scaled[:, :, 1:2])).clip(0) * (shares < 1).any(axis=2, keepdims=True)
    widened: FloatArray = scaled + USUAL * lacking
    return widened


def restrictions(block: Block, leads: Leads, cut_out: FloatArray) -> list[Restriction]:
    """Those that bear on a block, as (slots, series, leads). `cut_out` is the turbines' chance of that."""
    found = []
    if not block.recurring.is_empty:
        cap, chance = (array.mT.copy() for array in block.recurring.at(block.slots[:, None] + leads.published))
        chance *= 1 - block.state.breach[..., None]
        # The turbines' own limits may be all there is, so the farm's counts as far as it is likelier than theirs.
        theirs = chance[:, :-1].min(axis=1, keepdims=True)
        chance[:, -1:] = (chance[:, -1:] - theirs).clip(0) / np.maximum(1 - theirs, 0.1)
        found.append(Restriction(cap, chance))
    if cut_out.any():
        chance = np.hstack([cut_out, np.zeros_like(cut_out[:, :1])])
        found.append(Restriction(np.zeros_like(chance), chance))
    return [each for each in found if each.chance.any()]


def judged(block: Block, by: list[Restriction], mean: FloatArray, issued: Distribution) -> Issued:
    """What the quantile model and the calibration learn from: nothing of a band that was not theirs."""
    is_settled = np.column_stack([block.state.is_standing, np.zeros(len(block.slots), bool)])[..., None]
    mean = np.where(is_settled, np.nan, mean)
    for restriction in by:
        may_hold = restriction.chance > 0
        is_settled = is_settled | may_hold | may_hold[:, -1:]
        is_settled[:, -1] |= may_hold.any(axis=1)
    is_theirs = ~is_settled[:, :, None] & (issued.knots[:, :, ::2] > issued.low[:, :, None])
    return Issued(mean=mean, interval=np.where(is_theirs, issued.quantiles([0.1, 0.9]), np.nan))
