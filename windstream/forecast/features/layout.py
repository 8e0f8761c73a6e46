"""Where the turbines stand: their neighbours, their zones, and the field between them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import Arrays, fill, ratio
from windstream.forecast.setup import Setup
from windstream.forecast.state.part import Part

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEIGHBOURS = 6
ZONES = 16
BEARINGS = np.radians(np.arange(0, 360, 45))
PROBE_METRES = (1200, 3000, 6000)
_TYPICAL_SPACING_METRES = 450
_SURVEY_DAYS = (1, 4, 16)
_MOST_NEAREST = 100
_MOST_PAIRED = 500
"""Up to so many turbines every pair is compared. Beyond, that would take too much memory and time."""


@dataclass(frozen=True)
class Layout:
    position: FloatArray
    """Metres east and north of the farm's middle: (turbines, 2)."""
    nearest: IntArray
    """The other turbines, nearest first: (turbines, up to 100)."""
    zone: IntArray
    """The zone of each turbine. On a small farm each has its own."""
    zones: FloatArray
    """One where a turbine is in a zone: (zones, turbines). Their number never changes, so one may be empty."""
    probes: "csr_array"
    """Interpolates the turbines at each of `PROBE_METRES` and `BEARINGS` from each turbine."""

    @property
    def neighbours(self) -> IntArray:
        return self.nearest[:, :NEIGHBOURS]

    def zone_means(self, values: FloatArray) -> FloatArray:
        """From (slots, turbines, …) to (slots, zones, …), skipping what is missing."""
        flat = np.ascontiguousarray(values).reshape(*values.shape[:2], -1)
        means = ratio(self.zones @ fill(flat, 0), self.zones @ np.isfinite(flat).astype(np.float32))
        return means.reshape(len(values), -1, *values.shape[2:])

    def probe(self, field: FloatArray) -> FloatArray:
        """From (slots, turbines) to (slots, distances, turbines, bearings)."""
        probed = np.ascontiguousarray((self.probes @ field.T).T)
        return probed.reshape(len(field), len(PROBE_METRES), -1, len(BEARINGS))


def lay_out(position: FloatArray, distance: FloatArray | None = None) -> Layout:
    """The layout of turbines at known positions. `distance` ranks the neighbours, if the positions should not."""
    position = position - position.mean(axis=0)
    if distance is None:
        found = _nearest(position, position, _MOST_NEAREST + 1)[0]
    else:
        found = np.argsort(distance, axis=1, kind="stable")[:, : _MOST_NEAREST + 1]
    is_self = found == np.arange(len(position))[:, None]
    nearest = np.take_along_axis(found, np.argsort(is_self, axis=1, kind="stable"), axis=1)[:, :-1]
    zone = _zones(position)
    members = (zone == np.arange(min(len(zone), ZONES))[:, None]).astype(np.float32)
    return Layout(position.astype(np.float32), nearest, zone, members, _probes(position))


def _distances(points: FloatArray, others: FloatArray) -> FloatArray:
    distance: FloatArray = np.hypot(points[:, :1] - others[:, 0], points[:, 1:] - others[:, 1])
    return distance


def _nearest(points: FloatArray, position: FloatArray, count: int) -> tuple[IntArray, FloatArray]:
    """The turbines nearest to each point and their distances, both (points, count). Of equals the first listed wins."""
    candidates = np.broadcast_to(np.arange(len(position)), (len(points), len(position)))
    if len(position) > _MOST_PAIRED:
        from scipy.spatial import KDTree  # large, and no ordinary farm needs it

        candidates = np.sort(KDTree(position).query(points, count)[1])
    distance = np.hypot(points[:, :1] - position[candidates, 0], points[:, 1:] - position[candidates, 1])
    order = np.argsort(distance, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(candidates, order, axis=1), np.take_along_axis(distance, order, axis=1)


def _zones(position: FloatArray) -> IntArray:
    """Compact groups: seeds as far apart as can be, refined by a few rounds of k-means."""
    if len(position) <= ZONES:
        return np.arange(len(position))
    seeds = [int(_distances(position, position[:_MOST_PAIRED]).sum(axis=1).argmax())]
    while len(seeds) < ZONES:
        seeds.append(int(_distances(position[seeds], position).min(axis=0).argmax()))
    zone = _distances(position[seeds], position).argmin(axis=0)
    for _ in range(10):
        centres = np.array([position[zone == number].mean(axis=0) for number in np.unique(zone)])
        zone = _distances(position, centres).argmin(axis=1)
    return np.unique(zone, return_inverse=True)[1]


def _probes(position: FloatArray) -> "csr_array":
    """A probe averages the turbines nearest to it, and more of them farther out. Outside the farm that is its edge."""
    from scipy.sparse import csr_array, vstack  # large, and a refit worker does without

    heading = np.column_stack([np.sin(BEARINGS), np.cos(BEARINGS)])
    blocks = []
    for metres, count in zip(PROBE_METRES, (4, 6, 10), strict=True):
        points = (position[:, None] + metres * heading).reshape(-1, 2)
        nearest, distance = _nearest(points, position, count)
        weight = 1 / (distance + metres / 3) ** 2
        weight = (weight / weight.sum(axis=1, keepdims=True)).astype(np.float32)
        starts = np.arange(len(points) + 1) * nearest.shape[1]
        blocks.append(csr_array((weight.ravel(), nearest.ravel(), starts), shape=(len(points), len(position))))
    return vstack(blocks, format="csr")


class Survey(Part):
    """The layout: from coordinates where every turbine has them, else from how the turbines' changes correlate.

    On a farm too large to correlate every pair, the order of the turbine list stands in for their places.
    """

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.farm.turbines)
        self._grid = setup.grid
        given = [turbine.position for turbine in setup.farm.turbines]
        is_mapped = None not in given and len(set(given)) > 1
        self._is_inferred = not is_mapped and 3 <= setup.turbines <= _MOST_PAIRED
        in_a_row = [(place * _TYPICAL_SPACING_METRES, 0) for place in range(setup.turbines)]
        self.layout = lay_out(np.array(given if is_mapped else in_a_row, dtype=np.float64))

    def update(self, changes: FloatArray) -> bool:
        """Take in the running turbines' changes, (slots, turbines). True if that redrew the layout."""
        seen = int(self.learned.get("slots", 0))
        due = [days * self._grid.day_slots for days in _SURVEY_DAYS]
        if not self._is_inferred or seen >= due[-1]:
            return False
        known = fill(changes, 0).astype(np.float64)
        slots = seen + int(np.isfinite(changes).any(axis=1).sum())
        self.learned |= {"slots": np.array(slots), "products": self.learned.get("products", 0) + known.T @ known}
        if not any(seen < mark <= slots for mark in due):
            return False
        self.learned |= _map_by_correlation(self.learned["products"])
        self.load(self.learned)
        return True

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        if "position" in arrays:
            self.layout = lay_out(arrays["position"], arrays["distance"])


def _map_by_correlation(products: FloatArray) -> Arrays:
    """Classical multidimensional scaling: turbines whose power moves together are placed together."""
    size = np.sqrt(np.diag(products)) + 1e-9
    correlation = products / np.outer(size, size)
    np.fill_diagonal(correlation, 1)
    centred = correlation - correlation.mean(axis=0) - correlation.mean(axis=1)[:, None] + correlation.mean()
    values, vectors = np.linalg.eigh(centred)
    position = vectors[:, -2:] * np.sqrt(values[-2:].clip(1e-12))
    radius = np.sqrt((position**2).sum(axis=1).mean())
    typical_radius = 0.6 * _TYPICAL_SPACING_METRES * np.sqrt(len(position))
    return {"position": position * typical_radius / radius, "distance": 1 - correlation}
