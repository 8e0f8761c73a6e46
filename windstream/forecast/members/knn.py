"""Mangalova & Agafonov's kNN as a member: what followed the past cases most like this one."""

from typing import NamedTuple

import numpy as np

from windstream.config.members import KnnSettings
from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import Arrays, fill, nest, part_of, ratio
from windstream.forecast.features.source import Block
from windstream.forecast.members.base import Member, shrinkage
from windstream.forecast.numerics.instance_store import InstanceStore
from windstream.forecast.setup import Leads
from windstream.forecast.tables import Features

_DAYS_A_YEAR = 365.2425
_PRIOR_NEIGHBOURHOODS = 3


class Neighbour(NamedTuple):
    """A past case, with power as a share of the rating."""

    slot: int
    zone: int
    distance: float
    level: float
    change: FloatArray


class Knn(Member):
    """An instance is one zone at one slot, or the farm. It enters at the slot in which its last lead is measured.

    On a small farm each turbine is a zone. On a large one the turbines of a zone share its forecast.
    """

    settings: KnnSettings
    reads: tuple[str, ...]
    releases_gil = True

    def __init__(self, leads: Leads, settings: KnnSettings) -> None:
        weights = settings.weights.model_dump()
        self.reads = tuple(name for name in weights if name not in ("hour", "day_of_year"))
        self._weights = np.array([weights[name] for name in (*self.reads, "hour", "day_of_year")], dtype=np.float32)
        super().__init__(leads, settings)
        self.store = InstanceStore(
            weights=self._weights,
            periods=np.array([np.inf] * len(self.reads) + [24, _DAYS_A_YEAR]),
            outputs=leads.depth + 2,  # the changes, then the level and the zone, for explanations
            capacity=settings.capacity,
            max_age=round(settings.max_age_days * leads.grid.day_slots),
        )

    def depends_on(self) -> object:
        """Instances outlast any setting, except that a factor with no weight was not kept."""
        return self.leads.extent, (self._weights > 0).tolist()

    def observe(self, block: Block) -> None:
        wait = int(self.leads.steps[-1])
        self._latest = self._factors(block)
        seen = {"factors": self._latest, "levels": _by_zone(block, block.state.sensed_level)}
        seen["origins"] = _by_zone(block, block.state.origin)
        for name, new in seen.items():
            waiting = self.learned.get(name, np.full((wait, *new.shape[1:]), np.nan, dtype=np.float32))
            seen[name] = np.concatenate([waiting, new])
        self.learned = {name: values[-wait:] for name, values in seen.items()}

        paths = np.lib.stride_tricks.sliding_window_view(seen["levels"], wait + 1, axis=0)
        paths = paths[..., np.r_[0, self.leads.steps]]  # (slots, zones and the farm, 1 + depth)
        paths[..., 0] = seen["origins"][:-wait]
        slots, zones = np.nonzero(np.isfinite(paths).all(axis=-1))
        level, is_farm = paths[slots, zones, :1], zones == paths.shape[1] - 1
        outcomes = np.column_stack([paths[slots, zones, 1:] - level, level, np.where(is_farm, -1, zones)])
        self.store.add(seen["factors"][slots, zones], outcomes, block.slots[slots])

    def predict(self, features: Features) -> FloatArray:
        assert isinstance(features, Block), "it is never refitted, so it only sees ticks"
        factors = self._latest
        times = np.repeat(features.slots, factors.shape[1])
        k = self.settings.neighbours
        outcomes = self.store.predict(np.nan_to_num(factors.reshape(len(times), -1)), times, k)
        # While the store is nearly empty its neighbours are no nearer than the rest, and count for little.
        prior = min(_PRIOR_NEIGHBOURHOODS * k, self.settings.capacity / 10)
        weight = shrinkage(self.store.sizes(times), prior)[:, None]
        change = (np.nan_to_num(outcomes[:, : self.leads.depth]) * weight).reshape(*factors.shape[:2], -1)
        return change[:, [*features.layout.zone, -1]]

    def neighbours(self, zone: int, slot: int, count: int) -> list[Neighbour]:
        """The instances nearest to a zone (−1 is the farm) at the latest slot. A data outage has none."""
        if not self.learned or np.isnan(self.learned["levels"][-1]).all():
            return []
        places, distances = self.store.nearest(self.learned["factors"][-1:, zone], np.array([slot]), count)
        found = places[np.isfinite(distances)]
        slots = self.store.times(found) - self.leads.steps[-1]
        return [
            Neighbour(int(slot), int(outcome[-1]), float(distance), float(outcome[-2]), outcome[:-2])
            for slot, outcome, distance in zip(slots, self.store.outcomes(found), distances[0], strict=False)
        ]

    def save(self) -> Arrays:
        return nest({"waiting": self.learned, "store": self.store.save()}) | {"weights": self._weights}

    def load(self, arrays: Arrays) -> None:
        self.learned = part_of(arrays, "waiting")
        store, rescale = part_of(arrays, "store"), fill(ratio(self._weights, arrays["weights"]), 0)
        self.store.load(store | {"factors": store["factors"] * rescale[:, None]})

    def reindex(self, places: IntArray) -> None:
        """The zones are others now, so the instances that wait for their labels are lost."""
        self.learned = {}

    def _factors(self, block: Block) -> FloatArray:
        """(slots, zones and the farm, factors)."""
        factors = _by_zone(block, block.columns(self.reads))
        days = block.slots / self.leads.grid.day_slots
        calendar = np.column_stack([days % 1 * 24, days % _DAYS_A_YEAR]).astype(np.float32)
        return np.concatenate([factors, np.broadcast_to(calendar[:, None], (*factors.shape[:2], 2))], axis=-1)


def _by_zone(block: Block, values: FloatArray) -> FloatArray:
    return np.concatenate([block.layout.zone_means(values[:, :-1]), values[:, -1:]], axis=1)
