"""Keeping numba's compiler out of the daemon. Once it has run there, 40 MB stay resident until a restart."""

import importlib
import logging
from functools import partial
from typing import Any

from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from windstream.workers.local import LocalPool

log = logging.getLogger(__name__)

IDLE_SECONDS = 2
"""Most functions are first called in the first tick, one soon after another."""


class _NotCachedError(Exception):
    pass


class _OnlyFromCache(event.Listener):
    """numba announces a compilation once it has looked in its cache."""

    def on_start(self, _: event.Event) -> None:
        raise _NotCachedError

    def on_end(self, _: event.Event) -> None:
        pass


def compile_in_a_worker() -> None:
    """From now on, a worker puts in numba's cache what that lacks. If it fails to, it is compiled here after all."""
    pool, load_or_compile = LocalPool(1, lean=True, idle_seconds=IDLE_SECONDS), CPUDispatcher.compile

    def load(function: Any, signature: Any) -> Any:
        if function.stats.cache_path:
            try:
                with global_compiler_lock, event.install_listener("numba:compile", _OnlyFromCache()):
                    return load_or_compile(function, signature)
            except _NotCachedError:
                job = pool.submit(partial(_compile, function.__module__, function.__name__, signature))
                if error := job.exception():
                    log.debug("No worker has compiled %s: %r", function.__name__, error)
        return load_or_compile(function, signature)

    CPUDispatcher.compile = load  # type: ignore[method-assign, assignment]


def _compile(module: str, name: str, signature: object) -> None:
    """By name, since a function that is pickled forgets its cache."""
    getattr(importlib.import_module(module), name).compile(signature)
