"""Work on a Dask cluster, and on this machine whenever the cluster cannot do it."""

import logging
import math
import pickle
import threading
import time
from asyncio import CancelledError, run_coroutine_threadsafe
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from typing import Any, cast

from windstream.workers.local import LocalPool, submitted
from windstream.workers.tasks import PROTOCOL, Packed, WorkerError, pack, perform, unpack

log = logging.getLogger(__name__)

TASKS_IN_FLIGHT = 64
POLL_SECONDS = 0.25
CHECK_SECONDS = 10.0
CONNECT_SECONDS = 5.0
ANSWER_SECONDS = 30.0
DECISIVE_PACKAGES = ("windstream", "numpy", "scipy", "scikit-learn", "lightgbm", "numba")


class ClusterPool:
    """One thread keeps the connection and one follows each task, so that the caller never waits on the network."""

    def __init__(self, address: str, local: LocalPool, *, timeout_seconds: float | None = None) -> None:
        self._address, self._local, self._timeout_seconds = address, local, timeout_seconds
        self._client: Any = None
        self._connection_fault: str | None = None
        self._task_fault: str | None = None
        self._checked, self._closed = threading.Event(), threading.Event()
        self._handing_over = threading.Lock()
        self._threads = ThreadPoolExecutor(TASKS_IN_FLIGHT, thread_name_prefix="dask-task")
        threading.Thread(target=self._watch, name="dask-connection", daemon=True).start()

    @property
    def problem(self) -> str | None:
        fault = self._connection_fault or self._task_fault
        return fault and f"The Dask cluster at {self._address} {fault}, so work runs on this machine"

    def submit(self, task: Callable[[], Any], /) -> Future[Any]:
        return submitted(self._threads, partial(self._run, task))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._closed.set()
        self._checked.set()

    def _run(self, task: Callable[[], Any]) -> Any:
        self._checked.wait()
        outcome = None if self._connection_fault else self._run_remotely(pack(task))
        if self._closed.is_set():
            raise WorkerError.closed()
        return self._local.submit(task).result() if outcome is None else unpack(outcome)

    def _run_remotely(self, packed: Packed) -> Packed | None:
        """The packed outcome, or `None`. A task's own errors are in its outcome, so any other is the cluster's."""
        try:
            outcome = self._wait_for(self._hand_over(packed))
        except WorkerError:
            raise
        except (Exception, CancelledError) as error:
            cause = f"{type(error).__name__}: {error}".splitlines()[0]
            known, self._task_fault = self._task_fault, f"could not run a task ({cause})"
            if not known and not self._closed.is_set():
                log.warning("%s", self.problem)
            return None
        self._task_fault = None
        return outcome

    def _hand_over(self, packed: Packed) -> Any:
        """One task at a time, since Dask copies each, and all the tasks of a refit hold the training rows."""
        with self._handing_over:
            return self._client.submit(_perform_alike, pickle.dumps(packed, PROTOCOL), _versions(), pure=False)

    def _wait_for(self, remote: Any) -> Packed | None:
        """Not with Dask's own timeout, which cancels the transfer of this result and of any that travel with it."""
        deadline = time.monotonic() + (self._timeout_seconds or math.inf)
        fetching = run_coroutine_threadsafe(_fetch(remote), remote.client.loop.asyncio_loop)
        try:
            while not self._connection_fault and not self._closed.is_set():
                if wait([fetching], POLL_SECONDS).done or fetching.cancelled():
                    return cast(Packed, pickle.loads(fetching.result()))
                if time.monotonic() > deadline:
                    raise WorkerError.hung(self._timeout_seconds)
            return None
        finally:
            fetching.cancel()
            remote.release()

    def _watch(self) -> None:
        while not self._closed.is_set():
            known, self._connection_fault = self._connection_fault, self._check()
            if self._connection_fault and self._connection_fault != known:
                log.warning("%s", self.problem)
            elif known and not self._connection_fault:
                self._task_fault = None
                log.info("The Dask cluster at %s is in use again", self._address)
            self._checked.set()
            self._closed.wait(CHECK_SECONDS)
        self._disconnect()

    def _check(self) -> str | None:
        """Connect if need be, and say what is wrong."""
        try:
            self._client = self._client or _connect(self._address)
            workers = self._client.sync(self._client.scheduler.ncores, callback_timeout=ANSWER_SECONDS)
        except (Exception, CancelledError):
            log.debug("No answer from Dask", exc_info=True)
            self._disconnect()
            return "cannot be reached"
        return None if workers else "has no workers"

    def _disconnect(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(Exception, CancelledError):
                client.close(timeout=1)


async def _fetch(remote: Any) -> bytes:
    return cast(bytes, await remote)


def _connect(address: str) -> Any:
    import dask
    from distributed import Client

    # Training arrays ride in the task, not scattered, so that the scheduler can give them to another worker.
    dask.config.set({"distributed.admin.large-graph-warning-threshold": "4GB"})
    for name in ("distributed", "distributed.client"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # their tracebacks repeat what `problem` says
    return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in DECISIVE_PACKAGES}


def _perform_alike(packed: bytes, expected: dict[str, str]) -> bytes:
    """Refuse to run where the result could differ from the sender's own."""
    for name, found in _versions().items():
        if found != expected[name]:
            raise ImportError(f"a worker has {name} {found}: install {expected[name]} there")
    return pickle.dumps(perform(pickle.loads(packed)), PROTOCOL)
