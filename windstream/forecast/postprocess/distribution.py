"""The forecast distribution. Quantiles, energy over a period and ramps are all views of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from windstream.domain import FloatArray

_ERROR_MEMORY = 0.55
"""The errors at leads of i and j > i slots correlate as (i / j) to this power. A random walk has 0.5."""

LOG_ODDS = np.float32(np.log(9))
"""Of p90."""
_SLACK = np.float32(0.002)
"""By how much a mean may miss its quantiles: about what a turbine draws at standstill."""


@dataclass(frozen=True)
class Distribution:
    """Of the power per unit that will be delivered. Arrays are (slots, series, leads), from the first lead on.

    On each side of the median it is logistic, scaled to pass through p10 or p90, and then cut off at the bounds.
    The leads are joined by a Gaussian copula.
    """

    mean: FloatArray
    knots: FloatArray
    """p10, p50 and p90 before the bounds: (slots, series, 3, leads)."""
    low: FloatArray
    high: FloatArray

    @classmethod
    def around(cls, mean: FloatArray, knots: FloatArray, low: FloatArray, high: FloatArray) -> Self:
        """With the quantiles moved as far as it takes for a distribution to have both them and the mean.

        A rare restart or trip can put the mean beyond p10 or p90, and the band then reaches as far. And with a tenth
        below p10, four tenths from there to p50, and so on, the mean lies between a least and a most.
        """
        knots = np.stack([np.minimum(knots[:, :, 0], mean), knots[:, :, 1], np.maximum(knots[:, :, 2], mean)], axis=2)
        within = np.minimum(np.maximum(knots, low[:, :, None]), high[:, :, None])
        p10, p50, p90 = within[:, :, 0], within[:, :, 1], within[:, :, 2]
        least, most = 0.4 * (p10 + p50) + 0.1 * (p90 + low) - _SLACK, 0.4 * (p50 + p90) + 0.1 * (p10 + high) + _SLACK
        for is_beyond, edge, bound in ((mean < least, least, low), (mean > most, most, high)):
            if len((at := np.nonzero(is_beyond))[0]):
                share = np.abs(mean[at] - edge[at]) / (np.abs(bound[at] - edge[at]) + _SLACK)
                cases = within[at[0], at[1], :, at[2]]
                knots[at[0], at[1], :, at[2]] = cases + share[:, None] * (bound[at][:, None] - cases)
        return cls(mean, knots, low, high)

    @classmethod
    def join(cls, bands: Sequence[Self]) -> Self:
        """From those of consecutive bands of leads."""
        return cls(**{name: np.concatenate([vars(band)[name] for band in bands], axis=-1) for name in vars(bands[0])})

    def series(self, places: slice) -> Self:
        return type(self)(**{name: array[:, places] for name, array in vars(self).items()})

    def quantiles(self, levels: Sequence[float]) -> FloatArray:
        """At levels between 0 and 1: (slots, series, levels, leads). They never cross."""
        return self._at(np.array(levels)[:, None])

    def paths(self, count: int, seed: int = 0) -> FloatArray:
        """Equally likely courses of each series: (slots, series, count, leads). Series are not joined to each other.

        Every slot gets the same draws, so one tick gives what a block does. Each lead's are stratified.
        """
        steps = np.arange(1, self.mean.shape[-1] + 1)
        normal = np.random.default_rng(seed).standard_normal((len(steps), count))
        for lead, carried in enumerate((steps[:-1] / steps[1:]) ** _ERROR_MEMORY, start=1):
            normal[lead] = carried * normal[lead - 1] + np.sqrt(1 - carried**2) * normal[lead]
        ranks = normal.argsort(axis=1).argsort(axis=1)
        return self._at((ranks.T + 0.5) / count)

    def _at(self, levels: FloatArray) -> FloatArray:
        """From (n, leads or 1) levels to (slots, series, n, leads)."""
        scores = (np.log(levels / (1 - levels)) / np.log(9)).astype(np.float32)  # −1 at p10, and 1 at p90
        median = self.knots[:, :, 1:2]
        edge = np.where(scores < 0, self.knots[:, :, :1], self.knots[:, :, 2:])
        between = median + np.abs(scores) * (edge - median)
        values = np.where(np.abs(scores) == 1, edge, between)  # exactly, whatever the rounding
        return np.clip(values, self.low[:, :, None], self.high[:, :, None])


def capped_mean(
    mean: FloatArray, knots: FloatArray, cap: FloatArray, low: FloatArray | int = 0, top: FloatArray | int = 1
) -> FloatArray:
    """The mean of the least of a cap and the power, from its (…, leads) mean and its (…, 3, leads) quantiles.

    The cap loses the area under the distribution function below it. Whatever the mean says beyond the quantiles
    counts as far as the power stays below the cap.
    """
    median = knots[..., 1, :]
    below, above = (np.abs(knots[..., side, :] - median) / LOG_ODDS + np.float32(1e-5) for side in (0, 2))

    def area_and_chance(level: FloatArray | int) -> tuple[FloatArray, FloatArray]:
        scale = np.where(level < median, below, above)
        score = (level - median) / scale
        area = scale * np.logaddexp(0, score) + (below - scale) * np.float32(np.log(2))
        return area, (1 + np.tanh(score / 2)) / 2

    (floor, _), (area, chance), (whole, chance_at_top) = map(area_and_chance, (low, cap, top))
    surplus = mean - (top - whole + floor)
    capped = cap - area + floor + surplus * chance / np.maximum(chance_at_top, 1e-3)
    return np.minimum(np.maximum(capped, low), np.minimum(mean, cap))
