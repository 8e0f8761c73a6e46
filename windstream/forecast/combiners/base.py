"""The combiner interface."""

from abc import ABC, abstractmethod

import numpy as np

from windstream.farm import FloatArray
from windstream.forecast.examples import Examples, Situations
from windstream.forecast.learner import Learner


class Combiner(Learner, ABC):
    """Makes one forecast of the members' opinions. It learns from `examples.issued["opinions"]`."""

    @abstractmethod
    def combine(self, situations: Situations, opinions: FloatArray) -> FloatArray:
        """From the (…, members, depth) changes, all finite, to the (…, depth) change."""

    @property
    def weights(self) -> FloatArray:
        """How much each member counts at each lead, typically: (members, depth)."""
        members = len(self.setup.settings.members)
        return np.full((members, self.setup.depth), 1 / members, dtype=np.float32)

    def loss(self, examples: Examples) -> float:
        examples = with_opinions(examples)
        misses = self.combine(examples, examples.issued["opinions"]) - examples.change
        return float(np.mean(misses**2 @ self.setup.headline_window))


def with_opinions(examples: Examples) -> Examples:
    """The examples for which the members were asked: not those of a silence that was filled in later."""
    return examples.take(np.isfinite(examples.issued["opinions"][:, 0, 0]))
