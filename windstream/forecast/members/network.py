"""A few small neural networks, each forecasting every lead."""

import numpy as np

from windstream.farm import FloatArray
from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.examples import Examples, Situations
from windstream.forecast.members.base import Member
from windstream.forecast.models import perceptron
from windstream.forecast.models.scaling import fit_scaling, standardise

_EPOCHS = 6
_RATE = 3e-3
_DECAY = 1.0


class Network(Member):
    refitted = True

    def predict(self, situations: Situations) -> FloatArray:
        inputs = standardise(self.learned, situations.standard)
        count = self.setup.settings.network.count
        outputs = sum(perceptron.forward(part_of(self.learned, str(place)), inputs) for place in range(count))
        change: FloatArray = outputs * (self.learned["size"] / count)
        return change

    def fit(self, examples: Examples, rng: np.random.Generator) -> Arrays:
        settings = self.setup.settings.network
        scaling = fit_scaling(examples.standard)
        inputs = standardise(scaling, examples.standard)
        size = examples.change.std(axis=0) + np.float32(1e-4)
        targets = examples.change / size
        emphasis = self.setup.headline_window + np.float32(1 / self.setup.depth)
        networks = {
            str(place): perceptron.train(
                perceptron.initialise([inputs.shape[1], *settings.hidden, self.setup.depth], rng),
                inputs,
                lambda outputs, rows: (outputs - targets[rows]) * emphasis,
                rng,
                steps=_EPOCHS * len(inputs) // 256 + 50,
                rate=_RATE,
                decay=_DECAY,
            )
            for place in range(settings.count)
        }
        return scaling | {"size": size} | nest(networks)
