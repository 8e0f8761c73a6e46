import gc
import os
from contextlib import closing

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, and threads that spin for a core slow them all. This must precede the import of numpy.
os.environ.setdefault("OMP_NUM_THREADS", "1")
gc.set_threshold(20_000)

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

FIRST = (
    # One worker fills numba's cache while the others run tests that do not need it.
    "forecast/members/test_contract.py",
    "ingest/files/",
    "service/mqtt/",
    "ingest/payloads/",
    "service/intake/",
    "workers/test_local.py",
    # Then the slow files, so that the workers end together.
    "forecast/test_engine.py",
    "service/daemon/",
    "cli/test_demo.py",
    "test_api.py",
    "workers/",
    "deploy/",
    "forecast/",
    "cli/",
    "service/",
    "views/",
)


def pytest_collection_modifyitems(items):
    def place(item):
        return next((at for at, path in enumerate(FIRST) if item.nodeid.startswith(f"tests/{path}")), len(FIRST))

    items.sort(key=place)


def pytest_collection_finish():
    """Else each full garbage collection walks every object of the libraries."""
    gc.freeze()


def pytest_unconfigure():
    gc.freeze()


@pytest.fixture(scope="session")
def spare_workers():
    from tests.support.workers import SpareWorkers

    with closing(SpareWorkers()) as workers:
        yield workers


@pytest.fixture(scope="module", autouse=True)
def _reuse_workers(request, spare_workers):
    """The tests of the pools themselves, and daemons in a process of their own, start and end their workers."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.parent.name != "workers":
            patch.setattr("windstream.workers.local._Worker", spare_workers.take)
        yield


@pytest.fixture(scope="module")
def browser():
    from tests.support.browser import chromium

    with chromium() as browser:
        yield browser


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI every tool is installed, so a skipped test is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
    return report
