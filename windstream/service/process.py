"""The daemon as a process of its own: logs, signals, and an exit even if the interpreter hangs."""

import faulthandler
import gc
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

from windstream.config import Config
from windstream.service.logs import start_logging
from windstream.service.loop import STALL_SECONDS

EXIT_SECONDS = 60.0
SWITCH_SECONDS = 0.001
"""A tick gives up the interpreter at many calls into numpy. By default a busy thread then keeps it for 5 ms."""


def run_until_signalled(config: Config) -> None:
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    start_logging(config.log)
    sys.setswitchinterval(SWITCH_SECONDS)

    from windstream.service.memory import load_farm_elsewhere  # Slow to import, and a signal may come meanwhile.
    from windstream.workers import memory

    memory.keep_heap_small()
    with ThreadPoolExecutor(1) as thread:
        farm = thread.submit(load_farm_elsewhere, config)
        from windstream.service.compiling import compile_in_a_worker
        from windstream.service.daemon import start_daemon
    memory.keep_out_unused_libraries()
    compile_in_a_worker()

    gc.freeze()  # Else each full collection walks every object of the libraries, in the middle of some tick.

    def on_progress() -> None:
        _exit_after(STALL_SECONDS + EXIT_SECONDS)
        if signals:
            daemon.stop()

    with start_daemon(config, farm=farm.result()) as daemon:
        try:
            daemon.wait(on_progress)
        finally:
            _exit_after(EXIT_SECONDS)
    faulthandler.cancel_dump_traceback_later()


def _exit_after(seconds: float) -> None:
    """Unless this is called again by then, print each thread's stack and exit with 1. It needs no interpreter."""
    faulthandler.dump_traceback_later(seconds, exit=True, file=2)
