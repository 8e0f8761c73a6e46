"""Plain named arrays, in which everything that is learned is kept and saved, and arithmetic that skips gaps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windstream.farm import BoolArray, FloatArray

Arrays = dict[str, NDArray[Any]]


def nest(parts: Mapping[str, Arrays]) -> Arrays:
    """Several sets of arrays as one, under names such as `part/array`."""
    return {f"{part}/{name}": array for part, arrays in parts.items() for name, array in arrays.items()}


def part_of(arrays: Mapping[str, NDArray[Any]], part: str) -> Arrays:
    """One of the sets that `nest` joined."""
    prefix = f"{part}/"
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def fill(values: FloatArray, fallback: FloatArray | float) -> FloatArray:
    """`values`, with `fallback` wherever one is missing."""
    return np.where(np.isfinite(values), values, fallback)


def ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """`top / bottom`, missing where `bottom` is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def known_mean(values: FloatArray | BoolArray, axis: int = -1, weights: FloatArray | float = 1.0) -> FloatArray:
    """The mean of the values that are not missing. It is missing where they all are."""
    known = np.isfinite(values)
    weight = np.ascontiguousarray(known * np.asarray(weights, dtype=np.float32))
    return ratio(np.ascontiguousarray(np.where(known, values, 0) * weight).sum(axis=axis), weight.sum(axis=axis))
