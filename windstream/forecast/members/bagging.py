"""Heinermann & Kramer's (2016) weighted bagging, Algorithm 1."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from windstream.domain import FloatArray, IntArray

_VALIDATION_ROWS = 2000
"""A model's weight comes from no more unseen rows than this, for speed."""


@dataclass(frozen=True)
class Draw:
    """One model's share of the rows: rows drawn with replacement, features without, and rows it did not see."""

    rows: IntArray
    columns: IntArray
    unseen: IntArray
    seed: int


def draw(shape: tuple[int, ...], rows: int, feature_share: float, rng: np.random.Generator) -> Draw:
    """A draw from a (rows, features) table."""
    drawn = rng.integers(shape[0], size=min(rows, shape[0]))
    is_unseen = np.ones(shape[0], dtype=bool)
    is_unseen[drawn] = False
    unseen = rng.permutation(np.flatnonzero(is_unseen))[:_VALIDATION_ROWS]
    columns = np.sort(rng.permutation(shape[1])[: max(1, round(feature_share * shape[1]))])
    return Draw(np.sort(drawn), columns, unseen if len(unseen) else drawn, int(rng.integers(2**31)))


def inverse_error(predict: Callable[[IntArray], FloatArray], targets: FloatArray, share: Draw) -> float:
    """A model's weight before the bag's weights are scaled to add up to one: 1 / its MSE on rows it did not see."""
    return 1 / (float(np.mean((predict(share.unseen) - targets[share.unseen]) ** 2)) + 1e-12)
