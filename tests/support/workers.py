"""Real worker processes that serve one test after another, since a new one takes seconds to load its libraries."""

import os
import sys
import threading
from functools import partial
from pathlib import Path

from tests.support.forks import Fork
from windstream.workers.local import _Worker
from windstream.workers.tasks import pack

MOST_SPARE = 6
SERVE = "import runpy; runpy.run_module('windstream.workers.child', run_name='__main__')"


class _ForkedWorker(_Worker):
    def __init__(self, flags):
        (tasks, to_tasks), (outcomes, to_outcomes) = os.pipe(), os.pipe()
        with os.fdopen(tasks, "rb") as stdin, os.fdopen(to_outcomes, "wb") as stdout:
            self._process = Fork(SERVE, *flags, stdin=stdin, stdout=stdout)
        self._tasks, self._outcomes, self._hung = os.fdopen(to_tasks, "wb"), os.fdopen(outcomes, "rb"), False


class SpareWorkers:
    """`take` stands in for starting a worker. One that is dismissed alive is kept for whoever would start the same."""

    def __init__(self):
        self._spare, self._lock = [], threading.Lock()

    def take(self, flags):
        setup = flags, list(sys.path), os.environ | {"PYTEST_CURRENT_TEST": "", "PWD": ""}
        with self._lock:
            spare = next((each for each in reversed(self._spare) if each[0] == setup), None)
            if spare:
                self._spare.remove(spare)
        if spare and spare[1].perform(pack(partial(os.chdir, Path.cwd())), None):
            return spare[1]
        worker = _ForkedWorker(flags)
        worker.dismiss = partial(self._keep, setup, worker)
        return worker

    def close(self):
        for _, worker in self._spare:
            _Worker.dismiss(worker)

    def _keep(self, setup, worker):
        if worker.status is not None:
            _Worker.dismiss(worker)
            return
        with self._lock:
            self._spare.append((setup, worker))
            if len(self._spare) > MOST_SPARE:
                _Worker.dismiss(self._spare.pop(0)[1])
