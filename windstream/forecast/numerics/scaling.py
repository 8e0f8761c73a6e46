"""Reading and standardising features, and scaling a forecast of one lead to the others."""

import numba
import numpy as np

from windstream.domain import FloatArray, IntArray
from windstream.forecast.arrays import Arrays

_WIDEST = 5
_ENOUGH_ROWS = 20_000


def fit_scaling(features: FloatArray) -> Arrays:
    """A feature that never varied gets no weight at all, so that a signal that appears later cannot upset a model."""
    features = features[np.random.default_rng(0).permutation(len(features))[:_ENOUGH_ROWS]]
    deviation = features.std(axis=0, dtype=np.float64)
    scale = np.where(deviation > 1e-5, 1 / np.maximum(deviation, 5e-3), 0)
    return {"centre": features.mean(axis=0, dtype=np.float64).astype(np.float32), "scale": scale.astype(np.float32)}


def standardise(scaling: Arrays, features: FloatArray) -> FloatArray:
    scaled: FloatArray = features - scaling["centre"]
    scaled *= scaling["scale"]
    return np.clip(scaled, -_WIDEST, _WIDEST, out=scaled)


def lead_profile(forecast: FloatArray, change: FloatArray) -> FloatArray:
    """By how much a (rows,) forecast is best multiplied for each lead of the (rows, leads) changes."""
    profile: FloatArray = (forecast @ change) / (forecast @ forecast + 1e-9)
    return profile.clip(0, 3).astype(np.float32)


def single_precision(table: FloatArray, rows: IntArray, columns: IntArray) -> FloatArray:
    """Some rows and columns of a table that is kept at half precision."""
    return _gather(table.astype(np.float16, copy=False).view(np.uint16), rows, columns)


def noisy_batch(scaling: Arrays, table: FloatArray, rows: IntArray, noise: FloatArray) -> FloatArray:
    """`standardise(scaling, table[rows]) + noise` in one pass, for a contiguous table at half precision."""
    return _noisy_batch(table.view(np.uint16).take(rows, axis=0), scaling["centre"], scaling["scale"], noise)


@numba.njit(cache=True, inline="always")
def _widen(half: np.uint16) -> np.float32:
    """From the bits of a finite half-precision number, which numba has no type for and numpy converts slowly."""
    bits = np.uint32(np.uint32(half & 0x7FFF) << 13 | np.uint32(half & 0x8000) << 16)
    return bits.view(np.float32) * np.float32(2.0**112)


@numba.njit(cache=True, nogil=True)
def _gather(table: IntArray, rows: IntArray, columns: IntArray) -> FloatArray:
    picked, whole = np.empty((len(rows), len(columns)), np.float32), np.empty(table.shape[1], np.float32)
    for place, row in enumerate(rows):
        halves = table[row]
        for column in range(len(whole)):
            whole[column] = _widen(halves[column])
        for column in range(len(columns)):
            picked[place, column] = whole[np.uint64(columns[column])]
    return picked


@numba.njit(cache=True, nogil=True)
def _noisy_batch(halves: IntArray, centre: FloatArray, scale: FloatArray, noise: FloatArray) -> FloatArray:
    batch, widest = np.empty(noise.shape, np.float32), np.float32(_WIDEST)
    for row in range(len(halves)):
        for column in range(len(centre)):
            scaled = (_widen(halves[row, column]) - centre[column]) * scale[column]
            scaled = scaled if scaled > -widest else -widest
            batch[row, column] = (scaled if scaled < widest else widest) + noise[row, column]
    return batch
