"""Real processes that start at once, being forked from a server that has loaded the libraries."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from functools import cache
from multiprocessing import connection, forkserver, reduction
from pathlib import Path
from unittest.mock import patch

_CONTEXT = multiprocessing.get_context("forkserver")
_LOCK = threading.Lock()
"""An exit status can be read only once, and any start tries to read all of them."""


@cache
def _start_server():
    _CONTEXT.set_forkserver_preload(["tests.support.preloaded"])
    with patch.dict(os.environ, PYTHONPATH=os.pathsep.join(sys.path)):
        forkserver.ensure_running()


class _Descriptor(int):
    def __reduce__(self):
        return _detach, (reduction.DupFd(int(self)),)


def _detach(passed):
    return passed.detach()


def _run(arguments, environment, folder, streams):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    for number, descriptor in streams.items():
        os.dup2(descriptor, number)
    sys.stdin, sys.argv = os.fdopen(0, closefd=False), ["-c", *arguments[1:]]
    exec(arguments[0], {"__name__": "__main__"})


def fresh(*arguments, **options):
    """An interpreter of its own, for what depends on the libraries that a process loads, or on its memory."""
    return subprocess.Popen([sys.executable, "-c", *arguments], **options)


class Fork:
    """Like `fresh`. The streams are open files."""

    def __init__(self, *arguments, stdin=None, stdout=None, stderr=None, cwd="."):
        files = {0: stdin, 1: stdout, 2: stderr or sys.__stderr__}
        streams = {number: _Descriptor(file.fileno()) for number, file in files.items() if file}
        given = list(map(str, arguments)), dict(os.environ), Path(cwd).resolve(), streams
        self._process = _CONTEXT.Process(target=_run, args=given)
        with _LOCK:
            _start_server()
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        with _LOCK:
            return self._process.exitcode

    def wait(self, timeout=None):
        if not connection.wait([self._process.sentinel], timeout):
            raise subprocess.TimeoutExpired(f"process {self.pid}", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)
