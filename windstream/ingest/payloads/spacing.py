"""The length of a turbine's averages, found from the spacing of their times."""

from dataclasses import dataclass, field
from functools import lru_cache

Signals = dict[str, float | None]

_LENGTHS = tuple(60 * minutes for minutes in range(1, 61) if 60 % minutes == 0)
_JITTER_SHARE = 0.1
_FEW_GAPS, _MANY_GAPS = 3, 12


@dataclass
class Spacing:
    """A shorter spacing shows at once. A longer one may be readings that went missing, so it must come again and again.

    It is plain data, so that it can be stored as JSON.
    """

    step_seconds: int
    seconds: int
    is_established: bool = False
    run_seconds: int | None = None
    run: list[tuple[float, Signals]] = field(default_factory=list)
    """The latest reading as it came, after those before it that lie `run_seconds` apart."""

    def add(self, time: float, signals: Signals, interval_label: str) -> list[tuple[float, Signals]]:
        """Note a reading. If it changes `seconds`, give the earlier readings that were taken with the wrong length."""
        if not self.run:
            self.run = [(time, signals)]
            return []
        last_time, last_signals = self.run[-1]
        if time == last_time:
            self.run[-1] = time, last_signals | signals
            return []
        gap = _length_between(last_time, time)
        if gap in (None, self.seconds):
            self.is_established |= gap is not None
            self.run, self.run_seconds = [(time, signals)], None
            if self.seconds > self.step_seconds and _is_on(time, self.step_seconds) and not _is_on(time, self.seconds):
                self.seconds, self.is_established = self.step_seconds, False
            return []
        self.run = [*(self.run if gap == self.run_seconds else self.run[-1:]), (time, signals)]
        self.run_seconds = gap
        if gap is None or len(self.run) <= self._gaps_needed(gap):
            return []
        # An average that is labelled by its end is as long as the gap before it, which the run's first does not have.
        mistaken = self.run[self.is_established and interval_label == "end" : -1]
        self.seconds, self.is_established, self.run, self.run_seconds = gap, True, self.run[-1:], None
        return mistaken

    def _gaps_needed(self, gap: int) -> int:
        if gap < self.seconds or (gap % self.seconds and not self.is_established):
            return 1
        is_surprise = self.is_established and gap % self.seconds == 0 and gap != self.step_seconds
        return _MANY_GAPS if is_surprise else _FEW_GAPS


@lru_cache(64)  # every turbine asks about the same two times
def _length_between(one: float, other: float) -> int | None:
    """The length of which two times are neighbouring edges, if there is one."""
    gap = abs(other - one)
    length = min(_LENGTHS, key=lambda each: abs(each - gap))
    fits = abs(gap - length) <= _JITTER_SHARE * length and _is_on(one, length) and _is_on(other, length)
    return length if fits else None


def _is_on(time: float, length: int) -> bool:
    return abs((time + length / 2) % length - length / 2) <= _JITTER_SHARE * length
