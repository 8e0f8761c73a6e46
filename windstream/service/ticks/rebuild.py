"""A rebuild: an engine is trained on all stored readings in a worker process, which reports how far it has come."""

import logging
import math
import time
from bisect import bisect_right
from contextlib import suppress
from functools import partial
from pathlib import Path

from windstream.config.forecast import ForecastSettings
from windstream.domain import Farm
from windstream.forecast.arrays import Arrays
from windstream.service.ticks.replay import train
from windstream.store import read_store
from windstream.wording import counted, duration, percent
from windstream.workers.local import LocalPool

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 12 * 3600.0
PROGRESS_FILE = "rebuild-progress"
LOG_SECONDS = 10.0
"""Between the first lines on its progress. Later ones come at a tenth of the time that it has taken."""


class RebuildJob:
    def __init__(
        self, folder: Path, farm: Farm, settings: ForecastSettings, last_slot: int, position: int, *, nice: bool
    ) -> None:
        """Start on the readings up to a slot, which is where the journal stands at `position`."""
        self.position = position
        self.share = 0.0
        self.seconds_left: float | None = None
        self._progress_file = folder / PROGRESS_FILE
        self._began = self._logged_at = time.monotonic()
        self._pool = LocalPool(1, nice=nice, lean=True, timeout_seconds=TIMEOUT_SECONDS, idle_seconds=0)
        self._forget_progress()
        self.state = self._pool.submit(partial(_rebuild, folder.absolute(), farm, settings, last_slot))
        """The future of the trained engine's state."""

    @property
    def progress(self) -> str:
        """In words for an operator."""
        done = f"The models are being rebuilt from the stored readings: {percent(self.share, 0)} done"
        if self.seconds_left is None:
            return done
        seconds = 5 * math.ceil(self.seconds_left / 5 + 1e-9)
        return f"{done}, about {duration(seconds / 60) if seconds > 90 else counted(seconds, 'second')} left"

    def follow(self) -> None:
        """Read how far the worker has come, and log that now and then."""
        with suppress(OSError, ValueError):  # It has not begun, is just writing, or finds the disk full.
            self.share, self.seconds_left = map(float, self._progress_file.read_text().split())
        now = time.monotonic()
        if now - self._logged_at >= max(LOG_SECONDS, (now - self._began) / 10):
            self._logged_at = now
            log.info("%s", self.progress)

    def close(self) -> None:
        """End the worker, whether or not it is done."""
        self._pool.close()
        self._forget_progress()

    def _forget_progress(self) -> None:
        with suppress(OSError):
            self._progress_file.unlink()


def _rebuild(folder: Path, farm: Farm, settings: ForecastSettings, last_slot: int) -> Arrays:
    """Whatever arrives meanwhile is in the journal too. Progress counts days with readings: gaps take no time."""
    with read_store(folder, one_instant=False) as store:
        days, began = store.readings.days(farm.end_of(last_slot)), time.monotonic()

        def report(slot: int) -> None:
            share = bisect_right(days, farm.start_of(slot)) / len(days)
            with suppress(OSError):
                (folder / PROGRESS_FILE).write_text(f"{share} {(time.monotonic() - began) * (1 - share) / share}")

        return train(store, farm, settings, None, last_slot, report).state()
