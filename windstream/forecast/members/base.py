"""The member interface."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from windstream.domain import FloatArray, IntArray
from windstream.forecast.features.source import Block, FeatureSource
from windstream.forecast.setup import Leads, Setup
from windstream.forecast.state.part import Learner
from windstream.forecast.tables import Features, TrainingSet


def shrinkage(seen: float | IntArray, prior: float = 400) -> FloatArray:
    """Shrink a young model's change toward persistence by n / (n + prior).

    For slots seen, the default prior gives 0.42 after two days and 0.92 after thirty.
    """
    return np.asarray(seen / (seen + prior), dtype=np.float32)


class Member(Learner, ABC):
    """A model of how the level will change over a band of leads.

    It learns in any of three ways: slot by slot (`observe`), in each update window (`update`), or in refits (`fit`).
    """

    reads: tuple[str, ...] | None = None
    releases_gil = False
    """Whether it spends most of a block in compiled code, so that a thread of its own saves time."""

    def __init__(self, leads: Leads, settings: Any = None) -> None:
        """`settings` is its own table of `[forecast]`, if it has one."""
        self.leads, self.settings = leads, settings
        super().__init__(self.depends_on())

    @classmethod
    def build(cls, setup: Setup, leads: Leads, settings: Any) -> Self:
        """For a member that needs more of the farm or of the other settings."""
        return cls(leads, settings)

    def depends_on(self) -> object:
        """What resets it when it changes, beside its `version` and the features that it `reads`."""
        return self.leads, self.settings

    def sources(self, setup: Setup) -> dict[str, FeatureSource]:
        """Of features that it needs beyond the standard ones. Their columns are named like `prefix/name`."""
        return {}

    def observe(self, block: Block) -> None:
        """See a block before predicting it. What a slot teaches must not reach the forecasts of earlier ones."""

    @property
    def is_ready(self) -> bool:
        """Whether it has learned enough to be asked."""
        return bool(self.learned)

    @abstractmethod
    def predict(self, features: Features) -> FloatArray:
        """The change per unit, as (…, depth). A tick passes a `Block`, and a refit's validation a `TrainingSet`."""

    def loss(self, data: TrainingSet) -> float:
        """The mean squared error around the focus."""
        return float(np.mean((self.predict(data) - data.change) ** 2 @ self.leads.window))
