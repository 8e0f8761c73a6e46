"""Training a perceptron on a time series without overfitting its episodes."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import Arrays, nest, part_of
from windstream.forecast.numerics import perceptron
from windstream.forecast.numerics.scaling import fit_scaling, noisy_batch, standardise

_BATCH_ROWS = 512
_EPOCHS = 6
_RATE = 3e-3
_NOISE, _EPISODE_NOISE = 0.2, 0.7
_EPISODE_SLOTS = 12


class Training(NamedTuple):
    full_rows: int
    """Beyond this many rows the steps grow only as their square root, and are longer instead."""
    weight_decay: float
    """That of a whole training. Shared among more steps, it bears less on a model that has more rows."""
    noise: float
    """How strongly the inputs are blurred."""


def train_network(
    inputs: FloatArray,
    slots: IntArray,
    widths: Sequence[int],
    loss_gradient: perceptron.LossGradient,
    training: Training,
    rng: np.random.Generator,
) -> Arrays:
    """A network with its own scaling of the (rows, inputs). `widths` are those of the hidden and output layers."""
    inputs = np.ascontiguousarray(inputs, dtype=np.float16)
    scaling = fit_scaling(inputs)
    saving = min(1, training.full_rows / len(inputs)) ** 0.5
    steps, rate = int(saving * (_EPOCHS * len(inputs) // _BATCH_ROWS + 30)), _RATE / saving**0.5
    weights = perceptron.train(
        perceptron.initialise([inputs.shape[1], *widths], rng),
        inputs,
        loss_gradient,
        rng,
        steps=steps,
        rate=rate,
        decay=training.weight_decay / (rate * max(steps, 500)),
        batch_rows=_BATCH_ROWS,
        noise=training.noise * (_NOISE + _EPISODE_NOISE * _autocorrelation(inputs, scaling, slots)),
        batch_of=partial(noisy_batch, scaling),
    )
    return scaling | nest({"weights": weights})


def run_network(network: Arrays, inputs: FloatArray) -> FloatArray:
    return perceptron.forward(part_of(network, "weights"), standardise(network, inputs))


def _autocorrelation(inputs: FloatArray, scaling: Arrays, slots: IntArray) -> FloatArray:
    """How far each input stays the same across the farm and over hours, from 0 to 1.

    Such inputs tell a network which afternoon it is looking at, and it would recall what happened then.
    """
    rows = np.arange(0, len(slots), max(1, len(slots) // 5000))
    later = np.searchsorted(slots, slots[rows] + _EPISODE_SLOTS).clip(0, len(slots) - 1)
    products: FloatArray = (standardise(scaling, inputs[rows]) * standardise(scaling, inputs[later])).mean(axis=0)
    return products.clip(0, 1)
