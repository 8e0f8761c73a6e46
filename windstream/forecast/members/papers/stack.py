"""The stack of Tahir et al.: an SVR whose inputs are the members' forecasts."""

import numpy as np

from windstream.domain import FloatArray
from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.members.papers.refitted import RefittedCombiner
from windstream.forecast.numerics import kernel_machine
from windstream.forecast.tables import Features, TrainingSet

_C, _GAMMA, _EPSILON = 1.0, 0.01, 0.005
"""C is the paper's. With its σ of 0.001, every kernel would be a spike."""
_ROWS = 2000
_MOST_MACHINES = 12
_NUDGE = np.float32(0.01)


class Stack(RefittedCombiner):
    """Each lead has an SVR on the members' levels; on a long horizon neighbouring leads share one.

    It learns what their mean leaves over, since far from what it has seen an RBF kernel falls back on a constant.
    """

    def fit_model(self, data: TrainingSet, rng: np.random.Generator) -> Arrays:
        from sklearn.svm import SVR  # only the refit worker needs it

        data = data.sample(_ROWS, rng)
        level, members = data.column("level")[:, None], np.arange(len(self.mix))
        learned: Arrays = {"weights": np.zeros((len(members), self.leads.depth), dtype=np.float32)}
        for number, leads in enumerate(self._lead_groups):
            forecasts, change = data.issued.members[:, :, leads[0]], data.change[:, leads[0]]
            inputs, target = level + forecasts, change - forecasts.mean(axis=1)
            model = SVR(C=_C, gamma=_GAMMA, epsilon=_EPSILON).fit(inputs, target)
            machine = kernel_machine.from_sklearn(model, members, len(members))
            learned |= nest({str(number): machine})
            learned["weights"][:, leads] = 1 / len(members) + _slopes(machine, inputs[-200:])[:, None]
        return learned

    def predict_model(self, features: Features, forecasts: FloatArray) -> FloatArray:
        level = features.column("level")[..., None]
        change: FloatArray = forecasts.mean(axis=-2)
        for number, leads in enumerate(self._lead_groups):
            machine = part_of(self.learned, str(number))
            for lead in leads:
                change[..., lead] += kernel_machine.predict(machine, level + forecasts[..., lead])[..., 0]
        return change

    @property
    def _lead_groups(self) -> list[list[int]]:
        groups = np.array_split(np.arange(self.leads.depth), min(self.leads.depth, _MOST_MACHINES))
        return [group.tolist() for group in groups]


def _slopes(machine: Arrays, inputs: FloatArray) -> FloatArray:
    """How far the output follows each input, on average: the nearest thing to weights that an SVR has."""
    nudged = inputs + _NUDGE * np.eye(inputs.shape[1], dtype=np.float32)[:, None]
    moved = kernel_machine.predict(machine, nudged) - kernel_machine.predict(machine, inputs)
    slopes: FloatArray = moved.mean(axis=(1, 2)) / _NUDGE
    return slopes
