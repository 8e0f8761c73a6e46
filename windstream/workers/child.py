"""A local worker process: packed tasks come on standard input, and outcomes leave on standard output."""

import ctypes
import os
import signal
import sys
import threading
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from io import BufferedReader
from pathlib import Path
from queue import SimpleQueue
from typing import Any, cast

from windstream.workers.memory import (
    collect_garbage_seldom,
    keep_heap_small,
    keep_out_unused_libraries,
    release_free_memory,
)
from windstream.workers.tasks import Packed, perform, receive, send

PR_SET_PDEATHSIG = 1
NICENESS = 10


class _WithoutPandas(PathFinder):
    """scikit-learn and LightGBM load pandas and Arrow, 75 MB, only because they are installed."""

    @classmethod
    def find_spec(cls, name: str, *where: Any, **options: Any) -> ModuleSpec | None:  # type: ignore[override]
        return None if name in ("pandas", "pyarrow") else super().find_spec(name, *where, **options)


def serve(nice: bool, lean: bool) -> None:
    collect_garbage_seldom()
    if lean:
        sys.meta_path[sys.meta_path.index(PathFinder)] = _WithoutPandas
        keep_heap_small()
        keep_out_unused_libraries()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if nice and hasattr(os, "nice"):
        os.nice(NICENESS)
    if sys.platform == "linux":
        _be_expendable()
    outcomes = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a task prints must not pass for an outcome
    tasks: SimpleQueue[Packed] = SimpleQueue()
    threading.Thread(target=_receive, args=(tasks,), daemon=True).start()
    while True:
        send(perform(tasks.get()), outcomes)
        if lean:
            release_free_memory()


def _be_expendable() -> None:
    """Die with the parent even in compiled code that holds the interpreter, and before it if memory runs out."""
    ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _receive(tasks: SimpleQueue[Packed]) -> None:
    """Keep reading while a task runs: the end of the pipe means that the parent has gone."""
    try:
        while True:
            tasks.put(receive(cast(BufferedReader, sys.stdin.buffer)))
    finally:
        os._exit(0)


if __name__ == "__main__":
    serve(nice="--nice" in sys.argv, lean="--lean" in sys.argv)
