"""Online least squares with forgetting, on every standard feature."""

import numpy as np

from windstream.farm import FloatArray
from windstream.forecast.examples import Examples, Situations
from windstream.forecast.members.base import Member
from windstream.forecast.models import least_squares

_HALF_LIFE_DAYS = 90
_PRIOR_ROWS = 3000
"""The penalty weighs as much as this many examples in which nothing changes."""


class Ridge(Member):
    def predict(self, situations: Situations) -> FloatArray:
        change: FloatArray = _inputs(situations) @ self.learned["weights"]
        return change

    def learn(self, examples: Examples) -> None:
        retention = self.setup.retention(_HALF_LIFE_DAYS)
        sums = least_squares.accumulate(self.learned, _inputs(examples), examples.change, retention)
        rows = retention * self.learned.get("rows", 0.0) + len(examples)
        penalty = _PRIOR_ROWS * (np.diag(sums["xx"]) / rows + 1e-4)
        self.learned = sums | {"rows": np.array(rows), "weights": least_squares.solve(sums, penalty)}


def _inputs(situations: Situations) -> FloatArray:
    """The features, damped near standstill and full power, where a change of wind changes little."""
    level = situations.column("level").clip(0, 1)[..., None]
    return situations.standard * (0.35 + 1.3 * np.sqrt(level * (1 - level)))
