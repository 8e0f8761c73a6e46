"""What everything that learns has in common."""

from typing import ClassVar

import numpy as np

from windstream.forecast.arrays import Arrays
from windstream.forecast.examples import Examples
from windstream.forecast.setup import Setup


class Stateful:
    """A part of the engine whose whole memory is a set of plain arrays.

    The arrays in `learned` are replaced, never changed in place, so a saved state stays as it was.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.learned: Arrays = {}

    def save(self) -> Arrays:
        return dict(self.learned)

    def load(self, arrays: Arrays) -> None:
        self.learned = dict(arrays)


class Learner(Stateful):
    """A part that learns from examples: online with `learn`, or in a refit with `fit`."""

    refitted: ClassVar[bool] = False
    """Whether it has `fit` and `loss`, and takes part in refits."""

    def learn(self, examples: Examples) -> None:
        """Learn online from the examples that have matured since the last lesson. There is at least one."""

    def fit(self, examples: Examples, rng: np.random.Generator) -> Arrays:
        """What should replace `learned`. It runs in another process, and changes nothing."""
        raise NotImplementedError

    def loss(self, examples: Examples) -> float:
        """How badly `learned` does on some examples. A refit that raises it is refused."""
        raise NotImplementedError
