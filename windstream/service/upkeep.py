"""The timed work. APScheduler wakes the loops and the weather feed when work is due, and looks after the disk."""

import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime

from apscheduler.schedulers.background import BackgroundScheduler

from windstream.config import Config
from windstream.domain import iso_time
from windstream.service.logs import Reminder
from windstream.service.status import UpkeepStatus
from windstream.store import DiskError, Store, StoreLostError
from windstream.workers.memory import release_free_memory

log = logging.getLogger(__name__)

CHECK_SECONDS = 1
MEASURING_SECONDS = 15
RELEASING_SECONDS = 10
PRUNING_SECONDS = 3600
FIRST_PRUNING_SECONDS = 60
JUMP_SECONDS = 10
LOW_SPACE_BYTES = 500 * 2**20


class Upkeep:
    def __init__(
        self,
        store: Store,
        config: Config,
        on_deadline: Callable[[], None],
        on_check: Callable[[], None],
        warnings: tuple[str, ...] = (),
    ) -> None:
        """`on_deadline` is called as each slot's grace time ends, and `on_check` each second.

        `warnings` about the store are logged once, and shown for as long as the daemon runs.
        """
        self._warnings = warnings
        self._store, self._config, self._on_deadline, self._on_check = store, config, on_deadline, on_check
        patient = {"misfire_grace_time": None, "coalesce": True, "max_instances": 1}
        self._scheduler = BackgroundScheduler(timezone=UTC, job_defaults=patient)
        self._reminder = Reminder(log)
        self._epoch = time.time() - time.monotonic()
        self.status = UpkeepStatus()

    def start(self) -> None:
        for warning in self._warnings:
            log.warning("%s", warning)
        self.measure()
        self._schedule()
        self._scheduler.start()

    def stop(self) -> None:
        self._scheduler.shutdown()

    def follow_clock(self) -> None:
        """The scheduler goes by the time of day, so after a jump back it would sleep until that time came again."""
        jump_seconds = time.time() - time.monotonic() - self._epoch
        self._epoch += jump_seconds
        if abs(jump_seconds) > JUMP_SECONDS:
            log.warning("The machine's clock has jumped by %+.0f s", jump_seconds)
            self._schedule()

    def measure(self) -> None:
        try:
            size_bytes, free_bytes = self._store.size_bytes(), self._store.free_bytes()
        except OSError as error:
            problems = [f"The store's folder cannot be read ({error.strerror}): is its disk still there?"]
            size_bytes = free_bytes = 0
        else:
            remedy = "free some space, or lower store.reading_days and store.forecast_days"
            low = f"Only {free_bytes // 2**20} MB are left on the store's disk: {remedy}"
            problems = [low] if free_bytes < LOW_SPACE_BYTES else []
        for problem in problems:
            self._reminder.remind("space", problem)
        self.status = UpkeepStatus(size_bytes, free_bytes, (*problems, *self._warnings))

    def prune(self) -> None:
        store, settings = self._store, self._config.store
        try:
            oldest = store.readings.oldest_time()
            store.prune(settings.reading_days, settings.forecast_days)
            if (kept_from := store.readings.oldest_time()) and kept_from != oldest:
                log.info("Deleted the readings before %s, as store.reading_days asks", iso_time(kept_from))
        except (DiskError, StoreLostError) as error:
            self._reminder.remind("pruning", f"Old data could not be deleted. {error}")

    def _schedule(self) -> None:
        now, farm = time.time(), self._config.farm
        for number, (job, seconds, first) in enumerate(
            (
                (self._on_deadline, farm.step_minutes * 60, farm.grace_seconds % 3600),
                (self._on_check, CHECK_SECONDS, now),
                (self.measure, MEASURING_SECONDS, now),
                (release_free_memory, RELEASING_SECONDS, now),
                (self.prune, PRUNING_SECONDS, now + FIRST_PRUNING_SECONDS),
            )
        ):
            start = datetime.fromtimestamp(first, UTC)
            self._scheduler.add_job(
                job, "interval", seconds=seconds, start_date=start, id=str(number), replace_existing=True
            )
