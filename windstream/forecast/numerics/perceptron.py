"""A small feed-forward network, trained with Adam on any loss.

It is written out here because the libraries at hand cannot train on a quantile loss, or go on from plain arrays.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numba
import numpy as np

from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import Arrays

_NOISE_ROWS = 4096

LossGradient = Callable[[FloatArray, IntArray], FloatArray]
"""From the outputs for some rows, and the rows' places, to the gradient of each row's loss."""


def initialise(widths: Sequence[int], rng: np.random.Generator) -> Arrays:
    """Random weights for layers of these widths, inputs first. The last layer is zero, and so is the output."""
    weights: Arrays = {}
    for layer, (inputs, outputs) in enumerate(pairwise(widths)):
        size = 0 if layer == len(widths) - 2 else inputs**-0.5
        weights[f"w{layer}"] = rng.normal(0, size, (inputs, outputs)).astype(np.float32)
        weights[f"b{layer}"] = np.zeros(outputs, dtype=np.float32)
    return weights


def activations(weights: Arrays, inputs: FloatArray) -> list[FloatArray]:
    """The inputs, each hidden layer after its rectifier, and the outputs."""
    layers, depth = [inputs], len(weights) // 2
    for layer in range(depth):
        values = np.ascontiguousarray(layers[-1] @ weights[f"w{layer}"])
        _add_and_rectify(values.reshape(-1, values.shape[-1]), weights[f"b{layer}"], layer < depth - 1)
        layers.append(values)
    return layers


def forward(weights: Arrays, inputs: FloatArray) -> FloatArray:
    return activations(weights, inputs)[-1]


def backward(weights: Arrays, layers: list[FloatArray], gradient: FloatArray) -> Arrays:
    """The gradient of each weight, from the `activations` and the gradient of the outputs."""
    gradients: Arrays = {}
    ones = np.ones(len(gradient), gradient.dtype)  # a product sums several times as fast as `sum`
    for layer in reversed(range(len(weights) // 2)):
        gradients[f"w{layer}"], gradients[f"b{layer}"] = layers[layer].T @ gradient, ones @ gradient
        if layer:
            gradient = gradient @ weights[f"w{layer}"].T
            _keep_where_active(gradient.reshape(-1), layers[layer].reshape(-1))
    return gradients


def descend(
    start: Arrays, gradients_at: Callable[[Arrays], Arrays], steps: int, rate: float, decay: float = 0.0
) -> Arrays:
    """Adam with decoupled weight decay, at a rate that rises briefly and then falls to zero."""
    flat = np.concatenate([array.ravel() for array in start.values()])
    pieces = np.split(flat, np.cumsum([array.size for array in start.values()])[:-1])
    weights = {name: piece.reshape(start[name].shape) for name, piece in zip(start, pieces, strict=True)}
    mean, square = np.zeros_like(flat), np.zeros_like(flat)
    for step in range(1, steps + 1):
        gradients = gradients_at(weights)
        gradient = np.concatenate([gradients[name].ravel() for name in weights])
        pace = rate * min(1, step / 20) * (1 - (step - 1) / steps)
        _adam_step(flat, gradient, mean, square, 1 - pace * decay, pace * (1 - 0.99**step) ** 0.5 / (1 - 0.9**step))
    return {name: array.copy() for name, array in weights.items()}


def train(
    start: Arrays,
    inputs: FloatArray,
    loss_gradient: LossGradient,
    rng: np.random.Generator,
    *,
    steps: int,
    rate: float,
    decay: float,
    batch_rows: int = 256,
    noise: FloatArray | float = 0.0,
    batch_of: Callable[[FloatArray, IntArray, FloatArray], FloatArray] = lambda inputs, rows, blur: inputs[rows] + blur,
) -> Arrays:
    """Train a network on random batches of (rows, inputs), each input blurred by normal noise of its own size.

    `batch_of` may prepare each batch as it is drawn, which saves a copy of all the inputs.
    """
    blur = rng.standard_normal((_NOISE_ROWS + batch_rows, len(start["w0"])), dtype=np.float32)
    blur *= noise

    def gradients_at(weights: Arrays) -> Arrays:
        rows, first = rng.integers(len(inputs), size=batch_rows), rng.integers(_NOISE_ROWS)
        layers = activations(weights, batch_of(inputs, rows, blur[first : first + batch_rows]))
        return backward(weights, layers, loss_gradient(layers[-1], rows) / batch_rows)

    return descend(start, gradients_at, steps, rate, decay)


@numba.njit(cache=True, nogil=True)
def _add_and_rectify(values: FloatArray, bias: FloatArray, is_hidden: bool) -> None:
    least = np.float32(0 if is_hidden else -np.inf)
    for row in range(len(values)):
        for unit in range(len(bias)):
            value = values[row, unit] + bias[unit]
            values[row, unit] = least if value < least else value


@numba.njit(cache=True, nogil=True)
def _keep_where_active(gradient: FloatArray, active: FloatArray) -> None:
    for place in range(len(gradient)):
        gradient[place] *= np.float32(active[place] > 0)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _adam_step(
    weights: FloatArray, gradient: FloatArray, mean: FloatArray, square: FloatArray, kept: float, pace: float
) -> None:
    single = np.float32
    for place in range(len(weights)):
        slope = gradient[place] + single(1e-12)  # keeps the averages of dead units out of the slow denormal range
        mean[place] += single(0.1) * (slope - mean[place])
        square[place] += single(0.01) * (slope * slope - square[place])
        move = single(pace) * mean[place] / (np.sqrt(square[place]) + single(1e-8))
        weights[place] = weights[place] * single(kept) - move
