"""What every part of the engine that remembers or learns has in common."""

import hashlib
from typing import ClassVar

import numpy as np

from windstream.domain import IntArray
from windstream.forecast.arrays import Arrays
from windstream.forecast.tables import TrainingSet


class Part:
    """Its whole memory is plain arrays, which a checkpoint gives back only if its compatibility `key` is unchanged.

    The arrays in `learned` are replaced, never changed in place, so a saved state stays as it was.
    """

    version: ClassVar[int] = 1
    """Raise it when the part's arrays or features change their meaning."""

    def __init__(self, *depends_on: object) -> None:
        """`depends_on` is all that would make the arrays wrong if it changed. Each needs a stable `repr`."""
        self.learned: Arrays = {}
        self.key = str(self.version)
        self.depend_on(*depends_on)

    def depend_on(self, *more: object) -> None:
        self.key = hashlib.sha256(repr((self.key, more)).encode()).hexdigest()[:16]

    def save(self) -> Arrays:
        return dict(self.learned)

    def load(self, arrays: Arrays) -> None:
        self.learned = dict(arrays)

    def reindex(self, places: IntArray) -> None:
        """Follow a changed turbine list, after `load`. `places` holds each turbine's former place, or −1 if new."""


class Learner(Part):
    """A part that learns from training sets: online with `update`, or in a refit with `fit`."""

    refitted: ClassVar[bool] = False
    """Whether it has `fit` and `loss`, and takes part in refits."""
    half_precision: ClassVar[bool] = False
    """Whether `fit` takes all but `change` as it is kept, in half the memory. `column` and `columns` give single."""
    is_local: ClassVar[bool] = False
    """Whether it must be fitted in the engine's own process."""
    loads_library: ClassVar[bool] = False
    """Whether `fit` imports a large library. It is fitted last, so that no other's peak comes on top of that."""
    reads: tuple[str, ...] | None = ()
    """The features whose meaning its arrays depend on. `None` is all the standard ones."""

    def update(self, data: TrainingSet) -> None:
        """Learn online from the rows that matured in an update window. There is at least one."""

    def fit(self, data: TrainingSet, rng: np.random.Generator) -> Arrays:
        """What should replace `learned`. It runs in another process, and changes nothing."""
        raise NotImplementedError

    def loss(self, data: TrainingSet) -> float:
        """How badly `learned` does on a validation set."""
        raise NotImplementedError
