"""Heinermann & Kramer's bag of support vector regressions with an RBF kernel."""

import numpy as np

from windstream.config.members import SvrSettings
from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.members import bagging
from windstream.forecast.members.base import Member, shrinkage
from windstream.forecast.numerics import kernel_machine, least_squares
from windstream.forecast.numerics.scaling import fit_scaling, lead_profile, standardise
from windstream.forecast.tables import Features, TrainingSet

_FEATURES = 24
_KERNELS, _REDUCING_ROWS = 300, 6000
"""So many wide kernels say what the bag's thousands do, at a fraction of the cost of each tick."""


class SvrBag(Member):
    """The SVRs learn the change around the focus, and a fitted profile scales it to the others.

    A kernel weighs all features alike, so they get only those that a linear model finds most telling.
    """

    refitted = half_precision = loads_library = True
    settings: SvrSettings

    def predict(self, features: Features) -> FloatArray:
        inputs = standardise(self.learned, features.values.take(self.learned["columns"], axis=-1))
        change: FloatArray = kernel_machine.predict(part_of(self.learned, "bag"), inputs) * self.learned["profile"]
        return change

    def fit(self, data: TrainingSet, rng: np.random.Generator) -> Arrays:
        settings = self.settings
        data = data.sample(max(50_000, 2 * settings.rows), rng)
        change = data.change @ self.leads.window
        target = change / (change.std() + 1e-6)
        columns = _telling_columns(data, target)
        inputs = data.values[:, columns].astype(np.float32)
        scaling = fit_scaling(inputs)
        inputs = standardise(scaling, inputs)

        from sklearn.svm import SVR  # only the refit worker needs it, and by now most rows are freed

        def fit_one(draw: bagging.Draw) -> tuple[Arrays, float]:
            model = SVR(C=settings.c, epsilon=settings.epsilon, gamma=settings.gamma / len(draw.columns))
            model.fit(inputs[np.ix_(draw.rows, draw.columns)], target[draw.rows])
            machine = kernel_machine.from_sklearn(model, draw.columns, inputs.shape[1])
            return machine, bagging.inverse_error(
                lambda at: kernel_machine.predict(machine, inputs[at])[:, 0], target, draw
            )

        draws = [bagging.draw(inputs.shape, settings.rows, settings.feature_share, rng) for _ in range(settings.count)]
        machines, weights = zip(*map(fit_one, draws), strict=True)
        sample = inputs[:: len(inputs) // _REDUCING_ROWS + 1]
        bag = kernel_machine.reduced(kernel_machine.average(machines, weights), sample, _KERNELS)
        profile = lead_profile(target, data.change)
        return scaling | {"columns": columns, "profile": profile * shrinkage(data.slot_count)} | nest({"bag": bag})


def _telling_columns(data: TrainingSet, target: FloatArray) -> IntArray:
    """The level, and the features that forward selection adds to a linear model first."""
    scaling, sums = fit_scaling(data.standard), Arrays()
    for rows in np.array_split(np.arange(len(data)), 10):  # in parts, to bound the memory
        sums = least_squares.accumulate(sums, standardise(scaling, data.standard[rows]), target[rows, None], 1)
    products, gains = sums["xx"], sums["xy"][:, 0]
    ridge = 0.05 * len(data)
    chosen = [data.names.index("level")]
    while len(chosen) < min(_FEATURES, len(gains)):
        pivot = products[chosen[-1]] / (products[chosen[-1], chosen[-1]] + ridge)
        gains, products = gains - pivot * gains[chosen[-1]], products - np.outer(pivot, products[chosen[-1]])
        merit = gains**2 / (np.diag(products) + ridge)
        merit[chosen] = -1
        chosen.append(int(merit.argmax()))
    return np.array(chosen)
