"""The instance store of Mangalova & Agafonov (2014): exact nearest neighbours in a stream, with no training."""

import numba
import numpy as np

from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import Arrays

_TILE = 520
_QUERIES_A_PASS = 4
"""These share each tile of instances while it is in the processor's cache."""
_INFINITE = 0x7F800000
"""The bits of an infinite distance."""


class InstanceStore:
    """Instances in order of arrival, under a weighted L1 metric in which some factors are cyclic (eqs. 6 to 9).

    Each instance and each query has a time, in any whole unit. A query sees the newest `capacity` instances that
    had arrived by its time and are no older than `max_age`. So a block of instances may be added before the block
    of queries that runs beside it, and every query still finds what it would have found on its own.
    """

    def __init__(self, weights: FloatArray, periods: FloatArray, outputs: int, capacity: int, max_age: int) -> None:
        """`periods` is the cycle of each factor, such as 24 for the hour, or infinite if it has none."""
        self._weights = np.asarray(weights, dtype=np.float32)
        self._periods = np.asarray(periods, dtype=np.float32) * np.where(self._weights > 0, self._weights, 1)
        self._capacity, self._max_age = capacity, max_age
        self._factors = np.zeros((len(self._weights), 0), dtype=np.float32)
        self._outcomes = np.zeros((0, outputs), dtype=np.float32)
        self._times = np.zeros(0, dtype=np.int64)
        self._count = 0

    def sizes(self, times: IntArray) -> IntArray:
        """How many instances a query at each time would see."""
        first, end = self._visible(times)
        return end - first

    def add(self, factors: FloatArray, outcomes: FloatArray, times: IntArray) -> None:
        """Take in instances, (rows, factors) and (rows, outputs), whose times follow those already there."""
        self._append((factors * self._weights).T, outcomes, times)

    def nearest(self, queries: FloatArray, times: IntArray, k: int) -> tuple[IntArray, FloatArray]:
        """The places and distances of each query's `k` nearest instances, (queries, k), nearest first.

        Of equally near ones the newer wins. Where there are fewer than `k`, the rest are infinitely far.
        """
        places, distances = self._find(queries, times, k)
        order = np.lexsort([-places, distances])
        return np.take_along_axis(places, order, axis=1), np.take_along_axis(distances, order, axis=1)

    def outcomes(self, places: IntArray) -> FloatArray:
        """What followed the instances that `nearest` found. Places hold until the next `add`."""
        return self._outcomes[places]

    def times(self, places: IntArray) -> IntArray:
        return self._times[places]

    def predict(self, queries: FloatArray, times: IntArray, k: int, floor: float = 0.1) -> FloatArray:
        """The kernel-weighted mean outcome of each query's neighbours (eq. 10). It is missing where there are none."""
        if not self._count:
            return np.full((len(queries), self._outcomes.shape[1]), np.nan, dtype=np.float32)
        places, distances = self._find(queries, times, k)
        weights = neighbour_weights(distances, floor)
        with np.errstate(invalid="ignore"):
            means: FloatArray = (weights[:, None] @ self._outcomes[places])[:, 0] / weights.sum(axis=1, keepdims=True)
            return means

    def save(self) -> Arrays:
        kept = slice(max(0, self._count - self._capacity), self._count)
        arrays: Arrays = {"factors": self._factors[:, kept], "outcomes": self._outcomes[kept]}
        return {name: array.copy() for name, array in (arrays | {"times": self._times[kept]}).items()}

    def load(self, arrays: Arrays) -> None:
        self._count = 0
        self._append(arrays["factors"], arrays["outcomes"], arrays["times"])

    def _find(self, queries: FloatArray, times: IntArray, k: int) -> tuple[IntArray, FloatArray]:
        scaled = np.ascontiguousarray(queries * self._weights, dtype=np.float32)
        return _search(self._factors, self._periods, scaled, *self._visible(times), k)

    def _append(self, scaled: FloatArray, outcomes: FloatArray, times: IntArray) -> None:
        if self._count + len(times) > len(self._times):
            kept = self.save()
            self._count = len(kept["times"])
            spare = len(times) + self._count // 4 + 64
            self._factors = np.pad(kept["factors"], ((0, 0), (0, spare)))
            self._outcomes = np.pad(kept["outcomes"], ((0, spare), (0, 0)))
            self._times = np.pad(kept["times"], (0, spare))
        new = slice(self._count, self._count + len(times))
        self._factors[:, new], self._outcomes[new], self._times[new] = scaled, outcomes, times
        self._count = new.stop

    def _visible(self, times: IntArray) -> tuple[IntArray, IntArray]:
        arrived = self._times[: self._count]
        end = np.searchsorted(arrived, times, side="right")
        return np.maximum(end - self._capacity, np.searchsorted(arrived, times - self._max_age)), end


def neighbour_weights(distances: FloatArray, floor: float = 0.1) -> FloatArray:
    """The kernel of eq. 11 on (queries, k) distances: how much nearer each is than the k-th, plus a floor."""
    found = np.isfinite(distances)
    radius = np.where(found, distances, 0).max(axis=1, keepdims=True)
    return np.where(found, radius - distances + np.float32(floor), np.float32(0))


@numba.njit(cache=True, nogil=True)
def _search(
    factors: FloatArray, periods: FloatArray, queries: FloatArray, first: IntArray, end: IntArray, k: int
) -> tuple[IntArray, FloatArray]:
    """Measure every visible instance, a tile at a time, and select the nearest in no particular order.

    Distances are compared as their bits, which sort alike. Each place in a tile keeps its least over the tiles: the
    k-th of those minima bounds the k-th distance closely, and leaves few candidates. A heap takes three times as long.
    """
    places = np.zeros((len(queries), k), dtype=np.int64)
    best = np.full((len(queries), k), np.inf, dtype=np.float32)
    width = max(_TILE, 5 * k)
    distances = np.empty((_QUERIES_A_PASS, factors.shape[1]), np.float32)
    minima, keys = np.empty((_QUERIES_A_PASS, width), np.int32), np.empty(factors.shape[1] + 1, np.int64)
    for lead in range(0, len(queries), _QUERIES_A_PASS):
        group = range(lead, min(lead + _QUERIES_A_PASS, len(queries)))
        minima[:] = _INFINITE
        for start in range(0, factors.shape[1], width):
            for query in group:
                tile = distances[query - lead, start : min(start + width, end[query] - first[query])]
                _measure(factors, first[query] + start, periods, queries[query], tile)
                least, bits = minima[query - lead], tile.view(np.int32)
                for place in range(len(tile)):
                    least[place] = min(least[place], bits[place])
        for query in group:
            measured = distances[query - lead, : end[query] - first[query]]
            for rank, place in enumerate(_select(measured.view(np.int32), minima[query - lead], k, keys)):
                places[query, rank], best[query, rank] = first[query] + place, measured[place]
    return places, best


@numba.njit(cache=True)
def _measure(factors: FloatArray, start: int, periods: FloatArray, query: FloatArray, distances: FloatArray) -> None:
    """To the instances from `start` on. Factors without a cycle go five at a time, which halves the work."""
    distances[:] = 0
    at = 0
    while at < len(periods):
        if at + 5 <= len(periods) and min(periods[at : at + 5]) == np.inf:
            a, b, c = factors[at, start:], factors[at + 1, start:], factors[at + 2, start:]
            d, e = factors[at + 3, start:], factors[at + 4, start:]
            qa, qb, qc, qd, qe = query[at], query[at + 1], query[at + 2], query[at + 3], query[at + 4]
            for place in range(len(distances)):
                total = distances[place] + abs(a[place] - qa) + abs(b[place] - qb) + abs(c[place] - qc)
                distances[place] = total + abs(d[place] - qd) + abs(e[place] - qe)
            at += 5
        else:
            values, wanted, period = factors[at, start:], query[at], periods[at]
            for place in range(len(distances)):
                apart = abs(values[place] - wanted)
                around = period - apart
                distances[place] += apart if apart < around else around
            at += 1


@numba.njit(cache=True)
def _select(bits: IntArray, minima: IntArray, k: int, keys: IntArray) -> IntArray:
    """The places of the `k` least of some distances; of equals, the newer. `keys` is room to work in."""
    bound, columns, count = min(_kth_smallest(minima, k), _INFINITE - 1), np.empty(len(minima) + 1, np.uint64), 0
    for column in range(len(minima)):
        columns[count] = column
        count += minima[column] <= bound
    last, candidates = len(bits) - 1, 0
    for start in range(0, len(bits), len(minima)):
        for column in columns[:count]:
            place = np.uint64(start) + column
            if place < len(bits) and bits[place] <= bound:
                keys[candidates] = np.int64(bits[place]) << 32 | last - np.int64(place)
                candidates += 1
    bound, found = _kth_smallest(keys[:candidates], k), 0
    for key in keys[:candidates]:
        keys[found] = last - (key & 0xFFFFFFFF)
        found += key <= bound
    return keys[:found]


@numba.njit(cache=True)
def _kth_smallest(values: IntArray, k: int) -> int:
    """A bound that only the `k` smallest, and their equals, lie within. By bisection, since counting vectorises."""
    low, high = 0, 0
    for place in range(len(values)):
        high = max(high, values[place])
    while low < high:
        middle, count = low + (high - low) // 2, 0
        for place in range(len(values)):
            count += values[place] <= middle
        if count == k:
            return middle
        low, high = (middle + 1, high) if count < k else (low, middle)
    return high
