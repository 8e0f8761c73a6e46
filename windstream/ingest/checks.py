"""What makes a reading impossible, and which slot it belongs to. Messages and files pass the same rules.

Each `is_…` rule takes a number or an array. NaN, which is missing, passes none of them.
"""

import math
from enum import StrEnum
from typing import Any, Literal, TypeVar

import numpy as np

from windstream.domain import FloatArray, iso_time

EARLIEST_TIME = 631_152_000
"""The start of 1990. Anything older comes from a clock that was never set."""
POWER_SHARES = (-0.2, 1.5)
"""What a turbine can draw in a calm and give in a gust, as shares of its rating."""
MAX_WIND_SPEED = 100.0
_MOST_STATISTIC_SHARE = 3
"""Of the rating. A step over the whole possible range has a trend of one and a half times that range."""

Values = TypeVar("Values", float, FloatArray)


class Reason(StrEnum):
    """Why a value is rejected. Each is a label of `windstream_rejected_total`."""

    BAD_TIME = "bad_time"
    TOO_OLD = "too_old"
    FUTURE = "future"
    NOT_A_NUMBER = "not_a_number"
    INFINITE = "infinite"
    IMPOSSIBLE_POWER = "impossible_power"
    UNKNOWN_TURBINE = "unknown_turbine"


class RejectedError(ValueError):
    """A reading cannot be used. `reason` is one of a few names, for counting; the text is for people."""

    def __init__(self, reason: StrEnum, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


def quoted(value: object) -> str:
    """A user's value for a message: short, and with no control characters."""
    text = repr(value[:61] if isinstance(value, str | bytes) else value)
    return text if len(text) <= 60 else f"{text[:59]}…"


def is_possible_statistic(value: Values, rated_kw: Values) -> Any:
    return np.abs(value) <= _MOST_STATISTIC_SHARE * np.maximum(rated_kw, MAX_WIND_SPEED)


def is_too_old(time: Values) -> Any:
    return time < EARLIEST_TIME


def is_future(time: Values, now: float, step_seconds: int) -> Any:
    return time > now + step_seconds


def is_possible_power(power_kw: Values, rated_kw: float | FloatArray) -> Any:
    return (power_kw >= POWER_SHARES[0] * rated_kw) & (power_kw <= POWER_SHARES[1] * rated_kw)


def is_possible_signal(signal: str, value: Values) -> Any:
    """Whether a signal other than power can be true. One that cannot is dropped, and the rest of its reading is kept.

    A limit above the rating is possible: it just does not bind.
    """
    low, high = {
        "wind_speed": (0.0, MAX_WIND_SPEED),
        "wind_direction": (-180.0, 360.0),
        "available": (0.0, 1.0),
        "power_limit_kw": (0.0, 1e9),
    }[signal]
    return (value >= low) & (value <= high)


def check_time(time: float, now: float, step_seconds: int) -> float:
    """Give back a reading's time, or reject it."""
    if not math.isfinite(time):
        raise RejectedError(Reason.BAD_TIME, f"the time is {time}")
    if is_too_old(time):
        raise RejectedError(Reason.TOO_OLD, "the time is before 1990: set the sender's clock")
    if is_future(time, now, step_seconds):
        remedy = "set the sender's clock, or farm.timezone if it sends local time"
        raise RejectedError(
            Reason.FUTURE, f"the time is more than a slot after this machine's {iso_time(now)}: {remedy}"
        )
    return time


def check_power(power_kw: float | None, rated_kw: float) -> float | None:
    """Give back a turbine's power, or `None` if it is missing, or reject it."""
    if power_kw is None or math.isnan(power_kw):
        return None
    if math.isinf(power_kw):
        raise RejectedError(Reason.INFINITE, "the power is infinite")
    if not is_possible_power(power_kw, rated_kw):
        detail = f"{power_kw:g} kW is impossible for a turbine of {rated_kw:g} kW"
        raise RejectedError(Reason.IMPOSSIBLE_POWER, detail if rated_kw else "a met mast has no power")
    return power_kw


def check_signal(signal: str, value: float | None) -> float | None:
    """Give back a signal other than power, or `None` if it is missing or impossible. Directions become 0 to 360."""
    if value is None or not is_possible_signal(signal, value):
        return None
    return value + 360 if value < 0 else value


def slot_of_average(time: Values, step_seconds: float, interval_label: Literal["start", "end"]) -> Any:
    """The slot of an average: an `int`, or an array of them.

    A time off the grid marks the nearest edge of a slot. One exactly halfway marks the slot that it is the middle of.
    """
    middle = time - step_seconds / 2
    slot = middle // step_seconds if interval_label == "end" else -(-middle // step_seconds)
    return slot.astype(np.int64) if isinstance(slot, np.ndarray) else int(slot)
