"""A few small neural networks, each forecasting every lead."""

import numpy as np

from windstream.config.members import NetworkSettings
from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.members.base import Member, shrinkage
from windstream.forecast.numerics.network import Training, run_network, train_network
from windstream.forecast.tables import Features, TrainingSet

_TRAINING = Training(full_rows=30_000, weight_decay=2.4, noise=0.7)
"""A network alone would do better more restrained, but would add less to the other members."""
_OUTLIER = 3.0
"""Beyond this many typical changes, an error pulls no harder."""


class Network(Member):
    """Each refit replaces the older half of the networks, which keeps them fresh, varied and cheap."""

    refitted = half_precision = True
    settings: NetworkSettings

    def predict(self, features: Features) -> FloatArray:
        networks = self._networks()
        total = sum(run_network(network, features.standard) * network["size"] for network in networks)
        change: FloatArray = total * _gain(features) / len(networks)
        return change

    def fit(self, data: TrainingSet, rng: np.random.Generator) -> Arrays:
        settings = self.settings
        gain = _gain(data)
        size = data.change.std(axis=0) / gain.mean() + np.float32(1e-4)
        targets, gain = data.change / (size * gain.mean()), gain / gain.mean()
        emphasis = self.leads.window + np.float32(1 / self.leads.depth)

        def huber_gradient(outputs: FloatArray, rows: IntArray) -> FloatArray:
            """Volatile rows are noisier, so each counts inversely to its gain, which cancels the chain rule's."""
            misses = outputs * gain.take(rows, axis=0) - targets.take(rows, axis=0)
            gradient: FloatArray = misses.clip(-_OUTLIER, _OUTLIER) * emphasis
            return gradient

        widths = [*settings.hidden, self.leads.depth]
        new = [
            train_network(data.standard, data.slot, widths, huber_gradient, _TRAINING, rng)
            | {"size": size * shrinkage(data.slot_count)}
            for _ in range((settings.count + 1) // 2)
        ]
        return nest({str(place): network for place, network in enumerate([*new, *self._networks()][: settings.count])})

    def _networks(self) -> list[Arrays]:
        """Newest first."""
        networks = (part_of(self.learned, str(place)) for place in range(self.settings.count))
        return [network for network in networks if network]


def _gain(features: Features) -> FloatArray:
    gain: FloatArray = np.sqrt(features.conditional_scale + 0.008)[..., None]
    return gain
