"""When a slot closes, on either clock. Nothing here touches the disk."""

import math
import time
from collections.abc import Callable

from windstream.service.timetable import Timetable

LONG_GAP_MINUTES = 24 * 60
BROKER_SECONDS = 10.0
"""After a start, how long the broker has to answer before overdue slots close without it."""
QUIET_SECONDS = 2.0
"""A backlog is over when none of it has come for this long."""


class Watermark:
    """The last closed slot, and who has delivered in the open ones. Closing a slot closes all those before it."""

    def __init__(
        self,
        timetable: Timetable,
        closed: int | None,
        timer: Callable[[], float] = time.monotonic,
        history_until: int | None = None,
    ) -> None:
        """`history_until` is for a store that has had no tick: its readings up to that slot were imported."""
        self.closed = closed
        self._history_until = -math.inf if history_until is None else history_until
        self._first_live = math.inf if closed is None or history_until is not None else -math.inf
        """The slot of the first live reading. No slot before it closes by itself: no reading would back its tick."""
        self._timetable, self._farm, self._timer = timetable, timetable.farm, timer
        self._heard: dict[int, int] = {}
        self._delivered: dict[int, int] = {}
        """For each open slot, a bit for each turbine. A backlog may hold months of slots open."""
        self._everyone = 2 ** len(self._farm.turbines) - 1
        self._quiet_at = timer() + BROKER_SECONDS
        self._behind_since: float | None = timer()
        self.reading_seconds = 60 * (timetable.settings.reading_minutes or self._farm.step_minutes)
        """The length of the latest average."""

    @property
    def has_live_reading(self) -> bool:
        return self._first_live < math.inf

    @property
    def is_catching_up(self) -> bool:
        """Whether slots are overdue while the broker may still hold their readings."""
        is_behind = self._behind_since is not None and self._timetable.on_wall_clock
        return is_behind and self.closed is not None and self.closed < self._timetable.due_slot()

    def awaited(self) -> tuple[int, list[str]] | None:
        """The newest open slot that some turbines have delivered, and those that have not."""
        slot = max((slot for slot, delivered in self._delivered.items() if delivered), default=None)
        if slot is None:
            return None
        return slot, [
            name for place, name in enumerate(self._farm.series[:-1]) if not self._delivered[slot] >> place & 1
        ]

    def note(self, slot: int, turbine: str, delivered: bool) -> bool:
        """Note a reading without closing anything, and say whether it is the turbine's first in an open slot."""
        if (self.closed is not None and slot <= self.closed) or self._farm.is_neighbour(turbine):
            return False
        if slot > self._history_until:
            self._first_live = min(self._first_live, slot)
        bit, heard = 1 << self._farm.index[turbine], self._heard.get(slot, 0)
        self._heard[slot], self._delivered[slot] = heard | bit, self._delivered.get(slot, 0) | bit * delivered
        return not heard & bit

    def accept(self, slot: int, turbine: str, delivered: bool, begins: bool = True) -> None:
        """Take a reading or a sample, and close what it closes.

        `delivered` is for an average that reaches the slot's end. The data clock goes by the slot it `begins` in.
        """
        self._history_until = -math.inf
        is_first = self.note(slot, turbine, delivered)
        if self._delivered.get(slot) == self._everyone:
            self._close(slot)
        elif is_first and begins and self.closed != slot - 1 and not self._timetable.on_wall_clock:
            self._close_before(slot)
        if is_first and self._behind_since is not None and slot <= self._timetable.due_slot():
            self.expect_backlog()

    def close_complete(self) -> None:
        """Close the slots that are complete without a further reading, as after a turbine's removal."""
        complete = [slot for slot, delivered in self._delivered.items() if delivered == self._everyone]
        if complete and max(complete) >= self._first_live:
            self._close(max(complete))

    def close_overdue(self) -> None:
        """Close what the wall clock no longer waits for.

        After a start or a pause the broker may still hold those slots' readings, so its backlog comes first, for up
        to one step. In steady running nothing delays a tick. Until the first live reading, there is none.
        """
        if not self._timetable.on_wall_clock:
            return
        due, now = self._due_slot(), self._timer()
        if self._first_live > due:
            self._behind_since = now
            return
        if self._behind_since is None and self.closed is not None and due > self.closed + 1:
            self._behind_since, self._quiet_at = now, now + QUIET_SECONDS
        if self._behind_since is not None and now < min(self._quiet_at, self._behind_since + self._farm.step_seconds):
            return
        self._behind_since = None
        self._close(due)

    def expect_backlog(self) -> None:
        self._quiet_at = self._timer() + QUIET_SECONDS

    def is_ahead(self) -> bool:
        """Whether closed slots lie in the future, as they do after the clock has jumped, whichever way."""
        return self._timetable.on_wall_clock and self.closed is not None and self.closed > self._present() + 1

    def is_present(self, slot: int) -> bool:
        """Whether a reading agrees with the clock. If it does, a watermark that `is_ahead` is wrong."""
        return slot >= self._present() - 2

    def _due_slot(self) -> int:
        """A slot is not due before the average that begins it, which may be longer than a step."""
        length = self.reading_seconds
        reported_until = (self._timetable.now() - self._timetable.settings.grace_seconds) // length * length
        return min(self._timetable.due_slot(), self._farm.slot_at(reported_until - 1))

    def _present(self) -> int:
        return self._farm.slot_at(self._timetable.now())

    def _close_before(self, slot: int) -> None:
        """A long gap stays open until a second slot confirms it, so one stray date cannot make all else late."""
        newest = max((held for held in self._heard if held < slot), default=self.closed)
        if newest is not None:
            self._close(newest if slot - newest > self._farm.slots_in(LONG_GAP_MINUTES) else slot - 1)

    def _close(self, slot: int) -> None:
        if self.closed is None or slot > self.closed:
            self.closed = slot
            for held in [held for held in self._heard if held <= slot]:
                del self._heard[held], self._delivered[held]
