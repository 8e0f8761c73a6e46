import threading
import time

from tests.support.brokers import wait_for
from tests.support.daemon import as_table
from tests.support.sample import sample_farm, sample_observations
from windstream.config import parse_config
from windstream.service import upkeep
from windstream.store import open_store


def test_the_scheduler_wakes_for_the_deadline_and_for_refits_and_prunes_the_store(tmp_path, monkeypatch):
    monkeypatch.setattr(upkeep, "FIRST_PRUNING_SECONDS", 1)
    monkeypatch.setattr(upkeep, "PRUNING_SECONDS", 1)
    farm, deadline, check = sample_farm(), threading.Event(), threading.Event()
    with open_store(tmp_path) as store:
        store.import_history(farm, [as_table(sample_observations(10))])
        grace_seconds = (time.time() + 2) % 60
        config = parse_config(
            {"farm": {"step_minutes": 1, "grace_seconds": grace_seconds}, "store": {"reading_days": 7}}
        )
        jobs = upkeep.Upkeep(store, config, deadline.set, check.set)
        jobs.start()
        try:
            wait_for(lambda: deadline.is_set() and check.is_set(), 90)
            wait_for(lambda: len(range(*store.readings.span(farm))) == 8 * 144 - 1)
        finally:
            jobs.stop()
    assert jobs.status.size_bytes > 100_000
