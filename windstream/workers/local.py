"""Worker processes on this machine.

The standard pools and joblib's cannot stop one hung task without failing all the others, so here each task has a
thread that talks to one process and can end just that one.
"""

import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from io import BufferedReader
from typing import IO, Any, cast

from windstream.workers.tasks import Packed, WorkerError, pack, receive, send, unpack

log = logging.getLogger(__name__)

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")
ATTEMPTS = 2


def submitted(threads: ThreadPoolExecutor, work: Callable[[], Any]) -> Future[Any]:
    """A task that comes just after its pool was closed fails as those before it did."""
    try:
        return threads.submit(work)
    except RuntimeError:
        abandoned = Future[Any]()
        abandoned.set_exception(WorkerError.closed())
        return abandoned


class LocalPool:
    """Starts workers as tasks need them, and ends those left idle, which gives all their memory back."""

    problem = None

    def __init__(
        self,
        workers: int,
        *,
        nice: bool = False,
        lean: bool = False,
        timeout_seconds: float | None = None,
        idle_seconds: float = 60,
    ) -> None:
        """`lean` workers cannot import pandas or Arrow."""
        self._flags = ["--nice"] * nice + ["--lean"] * lean
        self._timeout_seconds, self._idle_seconds = timeout_seconds, idle_seconds
        self._threads = ThreadPoolExecutor(workers, thread_name_prefix="worker")
        self._lock = threading.Lock()
        self._busy: set[_Worker] = set()
        self._idle: dict[_Worker, threading.Timer] = {}
        self._closed = False

    def submit(self, task: Callable[[], Any], /) -> Future[Any]:
        return submitted(self._threads, partial(self._run, task))

    def close(self) -> None:
        """Kill every worker. Running tasks fail, and waiting ones are cancelled."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._closed = True
            busy, idle = list(self._busy), list(self._idle)
        for worker in busy:
            worker.kill()
        for worker in idle:
            self._retire(worker)

    def _run(self, task: Callable[[], Any]) -> Any:
        packed = pack(task)
        for attempt in range(1, ATTEMPTS + 1):
            with self._lend() as worker:
                outcome = worker.perform(packed, self._timeout_seconds)
            if outcome is not None:
                return unpack(outcome)
            if self._closed:
                raise WorkerError.closed()
            log.warning("A worker process ended with status %s (attempt %d of %d)", worker.status, attempt, ATTEMPTS)
        raise WorkerError(
            f"A task's worker process kept ending with status {worker.status}. "
            "If the machine is short of memory, lower compute.workers"
        )

    @contextmanager
    def _lend(self) -> Iterator["_Worker"]:
        """The worker that was used last, so that the others can go idle, or else a new one."""
        with self._lock:
            if self._closed:
                raise WorkerError.closed()
            if self._idle:
                worker, retirement = self._idle.popitem()
                retirement.cancel()
            else:
                worker = _Worker(self._flags)
            self._busy.add(worker)
        try:
            yield worker
        finally:
            with self._lock:
                self._busy.remove(worker)
                if worker.status is None and not self._closed:
                    self._idle[worker] = _after(self._idle_seconds, lambda: self._retire(worker))
                else:
                    worker.dismiss()

    def _retire(self, worker: "_Worker") -> None:
        with self._lock:
            retirement = self._idle.pop(worker, None)
        if retirement:
            retirement.cancel()
            worker.dismiss()


class _Worker:
    """A fresh interpreter, never a fork, in a process group of its own so that Ctrl-C reaches only the parent."""

    def __init__(self, flags: list[str]) -> None:
        command = [sys.executable, "-P", "-m", "windstream.workers.child", *flags]
        environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1") | {"PYTHONPATH": os.pathsep.join(sys.path)}
        try:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, process_group=0
            )
        except OSError as error:
            raise WorkerError(f"A worker process cannot be started: {error}") from error
        self._tasks, self._outcomes = cast(IO[bytes], self._process.stdin), cast(BufferedReader, self._process.stdout)
        self._hung = False

    @property
    def status(self) -> int | None:
        """The exit status, or `None` while it lives."""
        return self._process.poll()

    def perform(self, packed: Packed, timeout_seconds: float | None) -> Packed | None:
        """The packed outcome, or `None` if the process died."""
        alarm = _after(timeout_seconds or threading.TIMEOUT_MAX, self._give_up)
        try:
            send(packed, self._tasks)
            return receive(self._outcomes)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.kill()
            if self._hung:
                raise WorkerError.hung(timeout_seconds) from None
            return None
        finally:
            alarm.cancel()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def dismiss(self) -> None:
        """End the process and close its pipes, once no thread is using them."""
        self.kill()
        self._outcomes.close()
        with suppress(OSError):
            self._tasks.close()

    def _give_up(self) -> None:
        self._hung = True
        self.kill()


def _after(seconds: float, action: Callable[[], None]) -> threading.Timer:
    timer = threading.Timer(seconds, action)
    timer.daemon = True
    timer.start()
    return timer
