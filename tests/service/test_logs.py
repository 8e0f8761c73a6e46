import logging

from tests.support.daemon import Clock
from windstream.service.logs import Reminder


def test_a_repeated_warning_is_logged_at_first_and_then_now_and_again_with_a_count(caplog):
    timer = Clock(0.0)
    reminder = Reminder(logging.getLogger("test"), seconds=60, timer=timer)
    for second in range(61):
        timer.now = second
        reminder.warn("one kind", f"at {second}")
    reminder.warn("another kind", "at once")
    assert caplog.messages == ["at 0", "at 60 (and 59 more like it)", "at once"]
