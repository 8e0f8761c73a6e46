"""The shape of the uncertainty: quantiles learned from the errors of forecasts that were really issued."""

import numpy as np

from windstream.farm import QUANTILES, FloatArray, IntArray
from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.examples import Examples, Situations
from windstream.forecast.learner import Learner
from windstream.forecast.models import perceptron
from windstream.forecast.models.scaling import fit_scaling, standardise

LEVELS = np.array(list(QUANTILES.values()), dtype=np.float32)[:, None]
_USUAL = np.array([-1, 0, 1], dtype=np.float32)[:, None]
_HIDDEN = (64, 32)
_EPOCHS = 6
_RATE = 3e-3
_DECAY = 0.5


class Spread(Learner):
    """A width that follows the output level and the recent volatility, reshaped by a network on the pinball loss."""

    refitted = True

    def offsets(self, situations: Situations, mean: FloatArray) -> FloatArray:
        """How far each quantile lies from the (…, leads) mean, as (…, quantiles, leads)."""
        shape = _USUAL
        if self.learned:
            inputs = standardise(self.learned, self._inputs(situations, mean))
            outputs = perceptron.forward(part_of(self.learned, "network"), inputs)
            shape = outputs.reshape(*mean.shape[:-1], len(LEVELS), -1) + _USUAL
        return shape * self._width(situations)[..., None, :]

    def fit(self, examples: Examples, rng: np.random.Generator) -> Arrays:
        examples = examples.take(np.isfinite(examples.issued["mean"][:, 0]))
        if not len(examples):
            return self.learned
        inputs = self._inputs(examples, examples.issued["mean"])
        scaling, width = fit_scaling(inputs), self._width(examples)
        errors = (examples.outcome - examples.issued["mean"]) / width
        emphasis = self.setup.headline_window[: self.setup.leads] + np.float32(1 / self.setup.leads)
        weights = np.isfinite(errors) * np.sqrt(width / width.mean(axis=0)) * emphasis

        def pinball_gradient(outputs: FloatArray, rows: IntArray) -> FloatArray:
            is_above = outputs.reshape(len(rows), len(LEVELS), -1) + _USUAL > errors[rows, None]
            gradient: FloatArray = (is_above - LEVELS) * weights[rows, None]
            return gradient.reshape(len(rows), -1)

        network = perceptron.train(
            perceptron.initialise([inputs.shape[1], *_HIDDEN, len(LEVELS) * self.setup.leads], rng),
            standardise(scaling, inputs),
            pinball_gradient,
            rng,
            steps=_EPOCHS * len(inputs) // 256 + 50,
            rate=_RATE,
            decay=_DECAY,
        )
        return scaling | nest({"network": network})

    def loss(self, examples: Examples) -> float:
        mean = examples.issued["mean"]
        misses = (examples.outcome - mean)[:, None] - self.offsets(examples, np.nan_to_num(mean))
        return float(np.nansum(np.maximum(LEVELS * misses, (LEVELS - 1) * misses)))

    def _inputs(self, situations: Situations, mean: FloatArray) -> FloatArray:
        last = situations.column("level") - situations.column("shortfall")
        expected = mean[..., [0, self.setup.headline, -1]] - last[..., None]
        rough = np.log(situations.columns(("volatility_2", "volatility_8", "farm_volatility_4")) + 0.002)
        relative = expected / self._width(situations)[..., [0, self.setup.headline, -1]]
        return np.concatenate([situations.standard, expected, relative, rough], axis=-1)

    def _width(self, situations: Situations) -> FloatArray:
        """Roughly the distance from the median to p10 or p90, as (…, leads)."""
        level = situations.column("level").clip(0, 1)
        restless = 0.4 * situations.column("volatility_2") + 0.5 * situations.column("volatility_8")
        step = 0.002 + restless + 0.1 * situations.column("volatility_48") + 0.05 * np.sqrt(level * (1 - level))
        step += 0.5 * np.abs(situations.column("shortfall"))
        width: FloatArray = step[..., None] * np.arange(1, self.setup.leads + 1, dtype=np.float32) ** 0.45
        return width
