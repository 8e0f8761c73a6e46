"""What the searches share: a budget, and two ways to walk toward a lower loss."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from typing import TypeVar

Candidate = TypeVar("Candidate")
_WORTHWHILE = 0.9998
"""A step must bring the loss down to this share. Less is noise, and would only lengthen the walk."""
_TRIAL_SECONDS = 0.15
"""What the gapped validation of a kNN takes."""


@dataclass
class _Account:
    limit_at: float
    spent_seconds: float = 0
    was_cut_short: bool = False


class Budget:
    """Seconds of work. A trial costs what it would take on an ordinary core, so that every machine stops at the same.

    One that is so slow as to pass `limit_seconds` of real time stops sooner, and `was_cut_short` says so.
    """

    def __init__(self, seconds: float = math.inf, limit_seconds: float = math.inf) -> None:
        self._account, self._end, self._trial_seconds = (
            _Account(time.monotonic() + limit_seconds),
            seconds,
            _TRIAL_SECONDS,
        )

    @property
    def was_cut_short(self) -> bool:
        return self._account.was_cut_short

    def take_trial(self) -> bool:
        """Whether another candidate may be tried. If so, it is charged for."""
        account = self._account
        if account.spent_seconds >= self._end:
            return False
        account.spent_seconds += self._trial_seconds
        account.was_cut_short |= time.monotonic() >= account.limit_at
        return not account.was_cut_short

    def part(self, share: float, trial_seconds: float = _TRIAL_SECONDS) -> "Budget":
        """A share of what is left. What it does not spend remains for later steps."""
        part, spent = copy(self), self._account.spent_seconds
        part._end, part._trial_seconds = spent + share * (self._end - spent), trial_seconds
        return part


def best_of(
    start: Candidate, others: Iterable[Candidate], loss: Callable[[Candidate], float], budget: Budget
) -> Candidate:
    """Exhaustive search, for as long as the budget lasts. `start` stays unless another is better."""
    best, lowest = start, None
    for other in others:
        if other != start and budget.take_trial():
            lowest = loss(start) if lowest is None else lowest
            if (value := loss(other)) < _WORTHWHILE * lowest:
                best, lowest = other, value
    return best


def descend(
    start: Mapping[str, float],
    groups: Sequence[Sequence[str]],
    loss: Callable[[dict[str, float]], float],
    budget: Budget,
    strides: Sequence[float] = (2.0, 1.4),
) -> dict[str, float]:
    """Coordinate descent on positive numbers, by multiplying. Those of one group move together."""
    best, lowest = dict(start), loss(dict(start))
    for stride in strides:
        for group in groups:
            for factor in (stride, 1 / stride):
                before = best
                for _ in range(4):
                    moved = best | {name: rounded(best[name] * factor) for name in group}
                    if not budget.take_trial() or (value := loss(moved)) >= _WORTHWHILE * lowest:
                        break
                    best, lowest = moved, value
                if best is not before:
                    break
    return best


def rounded(value: float) -> float:
    """Two figures: all that a search can tell, and what a configuration shows."""
    return float(f"{value:.2g}")
