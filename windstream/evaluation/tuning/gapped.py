"""Mangalova & Agafonov's (2014) cross-validation of a kNN, eq. 12, which keeps a gap around each validation set.

Steady weather makes the hours next to a query its nearest neighbours, and a forecast would not have had them.
"""

import numpy as np

from windstream.domain import BoolArray, FloatArray, IntArray
from windstream.forecast.numerics.instance_store import InstanceStore

SET_HOURS, GAP_HOURS = 36, 48
MOST_NEIGHBOURS = 250
_QUERIES = 2000
"""Only so many instances are validated, for speed."""
_FLOOR = 0.1


class GappedValidation:
    def __init__(self, hours: IntArray, outcomes: FloatArray, newest_share: float = 1) -> None:
        """Instances in order of time: the hour of each, and what followed it.

        The validation sets lie in the newest share of the period. Their neighbours come from all of it.
        """
        self._hours, self._outcomes = hours - hours[0], outcomes
        newest = np.flatnonzero(self._hours >= (1 - newest_share) * self._hours[-1])
        self._queries = np.sort(np.random.default_rng(0).permutation(newest)[:_QUERIES])

    def errors(
        self,
        factors: FloatArray,
        weights: FloatArray,
        periods: FloatArray,
        most: int = MOST_NEIGHBOURS,
        kept: BoolArray | None = None,
    ) -> FloatArray:
        """The mean squared error for every k from 1 to `most`. Only `kept` instances serve as neighbours."""
        # The history goes in twice, end to end. What is then older than a set's gap, but by less than a lap, is all
        # that lies outside the gap on either side.
        lap = int(self._hours[-1]) + SET_HOURS + 2 * GAP_HOURS + 1
        store = InstanceStore(weights, periods, 1, 2 * len(factors), max_age=lap - SET_HOURS - 2 * GAP_HOURS - 1)
        rows = slice(None) if kept is None else kept
        for shift in (0, lap):
            store.add(factors[rows], self._outcomes[rows, None], self._hours[rows] + shift)
        set_starts = self._hours[self._queries] // SET_HOURS * SET_HOURS
        places, distances = store.nearest(factors[self._queries], set_starts - GAP_HOURS - 1 + lap, most)
        forecasts = kernel_means(distances, store.outcomes(places)[..., 0])
        errors: FloatArray = np.mean((forecasts - self._outcomes[self._queries, None]) ** 2, axis=0)
        return np.where(np.isfinite(errors), errors, np.inf)


def kernel_means(distances: FloatArray, outcomes: FloatArray) -> FloatArray:
    """Eqs. 10 and 11 for every k at once, from (queries, most) neighbours, nearest first."""
    distances = np.where(np.isfinite(distances), distances, np.nan).astype(np.float64)
    radius, counts = distances + _FLOOR, np.arange(1, distances.shape[1] + 1)
    total = radius * np.cumsum(outcomes, axis=1, dtype=np.float64) - np.cumsum(distances * outcomes, axis=1)
    means: FloatArray = total / (radius * counts - np.cumsum(distances, axis=1))
    return means
