"""A thread that is watched: it tells when it has died, or has stopped going round."""

import logging
import threading
import time
from collections.abc import Callable

from windstream.errors import WindstreamError

log = logging.getLogger(__name__)

STALL_SECONDS = 300.0


class StoppedError(Exception):
    """A loop was told to stop in the middle of its work, which the next start takes up again."""


class Loop:
    """Runs `work`, which calls `beat` as it makes progress and returns only when it is asked to."""

    def __init__(self, name: str, work: Callable[["Loop"], None], excused: Callable[[], bool] = lambda: False) -> None:
        """`excused` tells when the thread is waiting for something that has a time limit of its own."""
        self.name, self._excused = name, excused
        self.stopping = threading.Event()
        self._death: str | None = None
        self._beaten = time.monotonic()
        self._thread = threading.Thread(target=self._run, args=(work,), name=name, daemon=True)

    def start(self) -> None:
        self.beat()
        self._thread.start()

    def beat(self) -> None:
        self._beaten = time.monotonic()

    def go_on(self) -> None:
        """Beat, unless it is time to stop."""
        if self.stopping.is_set():
            raise StoppedError
        self.beat()

    def join(self, timeout_seconds: float) -> bool:
        """Wait for the thread to end, and say whether it has."""
        self._thread.join(timeout_seconds)
        return not self._thread.is_alive()

    @property
    def fault(self) -> str | None:
        if self._excused():
            self.beat()
        silent_seconds = time.monotonic() - self._beaten
        if self._death is None and silent_seconds > STALL_SECONDS:
            return f"The {self.name} thread has made no progress for {silent_seconds:.0f} s"
        return self._death

    def _run(self, work: Callable[["Loop"], None]) -> None:
        try:
            work(self)
        except WindstreamError as error:
            self._death = str(error)
        except BaseException as error:
            log.exception("The %s thread has died", self.name)
            self._death = f"The {self.name} thread has died of {type(error).__name__}: see the log"
