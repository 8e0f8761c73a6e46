"""What a message comes to, the reasons for refusing one, and the limits on its size."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

from windstream.domain import Limit, Reading, Weather
from windstream.ingest.checks import Reason, RejectedError
from windstream.ingest.samples import Renewal, Sample

MAX_BYTES = 4 * 2**20
MAX_DEPTH = 32
MAX_RECORDS = 50_000
MAX_NAME_LENGTH = 500
MAX_SAMPLES_PER_SECOND = 20
MAX_REJECTIONS = 100


class Fault(StrEnum):
    """Why a message is rejected, beside the reasons for rejecting a value."""

    EMPTY = "empty"
    NOT_UTF8 = "not_utf8"
    MALFORMED = "malformed"
    NO_SIGNAL = "no_signal"
    AMBIGUOUS = "ambiguous"
    TOO_LARGE = "too_large"
    TOO_DEEP = "too_deep"
    TOO_FAST = "too_fast"
    UNKNOWN_TOPIC = "unknown_topic"
    NO_BIRTH = "no_birth"
    LOST_MESSAGE = "lost_message"
    UNPLACEABLE = "unplaceable"
    UNEXPECTED = "unexpected"


REASONS = tuple(reason.value for reason in (*Reason, *Fault))


class Rejection(NamedTuple):
    reason: str
    detail: str
    """Short, and safe to log."""
    time: float | None = None
    """Of a reading whose time is impossible, that time."""


class Arrival(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    received: float


class Average(NamedTuple):
    """A turbine's checked averages over an interval of any length."""

    reading: Reading
    """Its `slot` counts intervals of its own length."""
    seconds: int
    has_power: bool

    @property
    def start(self) -> int:
        return self.reading.slot * self.seconds

    @property
    def end(self) -> int:
        return self.start + self.seconds


@dataclass(slots=True)
class Decoded:
    """All that one message held. Of many records in it, a bad one does not spoil the others."""

    readings: list[Reading] = field(default_factory=list)
    partial: list[Reading] = field(default_factory=list)
    """Averages that came without their power, and so do not show that the turbine has delivered the slot."""
    off_grid: list[Average] = field(default_factory=list)
    """Averages that are not one step long."""
    withdrawn: list[tuple[str, int, int]] = field(default_factory=list)
    """The turbine, start and seconds of averages that were taken with the wrong length, and are now given again."""
    samples: list[Sample] = field(default_factory=list)
    renewals: list[Renewal] = field(default_factory=list)
    """They come before the samples."""
    keep_alives: list[tuple[str, float]] = field(default_factory=list)
    """A turbine whose values hold, and a time at which their source was alive. It moves the data clock."""
    impossible: list[tuple[str, int]] = field(default_factory=list)
    """The turbine and slot of each power that was rejected as impossible."""
    limits: list[Limit] = field(default_factory=list)
    weather: list[Weather] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    memory: list[tuple[str, str]] = field(default_factory=list)
    """Keys and values to store, and to give to the next decoder."""
    requests: list[tuple[str, bytes]] = field(default_factory=list)
    """Topics and payloads to publish."""
    unused: dict[str, object] = field(default_factory=dict)
    """The fields that are mapped to no signal."""
    ignored: str | None = None
    """Why something was passed over, though nothing is wrong with it."""
    is_retained: bool = False
    """The broker kept it from earlier, so it may fill a gap but replaces nothing."""
    is_undated: bool = False
    """Its values were placed by their time of arrival."""

    @property
    def has_only_readings(self) -> bool:
        """Whether all its measurements are whole averages of one step. Most messages' are, so they take less work."""
        return not (self.partial or self.off_grid or self.samples or self.keep_alives)

    def averages(self, step_seconds: int) -> list[Average]:
        """Of every length, with or without their power."""
        on_grid = [(self.readings, True), (self.partial, False)]
        return [Average(each, step_seconds, has_power) for some, has_power in on_grid for each in some] + self.off_grid

    def reject(self, error: RejectedError, time: float | None = None) -> None:
        if len(self.rejections) < MAX_REJECTIONS:
            self.rejections.append(Rejection(error.reason.value, str(error), time))


def check_count(count: int) -> None:
    if count > MAX_RECORDS:
        raise RejectedError(Fault.TOO_LARGE, f"the message holds over {MAX_RECORDS:,} records: send fewer at a time")
