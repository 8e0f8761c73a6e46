import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import numpy as np
import psutil
import pytest
import threadpoolctl

from tests.support.brokers import wait_for
from windstream.config.compute import ComputeSettings
from windstream.errors import InputError
from windstream.workers import WorkerError, open_pool
from windstream.workers.local import LocalPool


@pytest.fixture(scope="module")
def pool():
    with open_pool(ComputeSettings(workers=2)) as pool:
        yield pool


def stuck(note):
    """A task that writes its process id and never returns."""

    def task():
        note.write_text(str(os.getpid()))
        time.sleep(3600)

    return task


def noted_pid(note):
    return int(wait_for(lambda: note.exists() and note.read_text()))


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def run_script(tmp_path, body):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, pathlib, re, time\n"
        "from windstream.config.compute import ComputeSettings\n"
        "from windstream.workers import open_pool\n"
        f"note = pathlib.Path({str(tmp_path / 'pid')!r})\n{body}"
    )
    return subprocess.Popen([sys.executable, script], stdout=subprocess.PIPE, text=True, start_new_session=True)


def test_no_process_starts_before_the_first_task():
    before = set(psutil.Process().children())
    with open_pool(ComputeSettings()):
        assert set(psutil.Process().children()) <= before


def test_tasks_one_after_another_share_one_other_process(pool):
    pids = {pool.submit(os.getpid).result() for _ in range(5)}
    assert len(pids) == 1
    assert os.getpid() not in pids


def test_tasks_run_side_by_side(pool, tmp_path):
    def meet(mine, other):
        mine.touch()
        while not other.exists():
            time.sleep(0.01)
        return mine.name

    first, second = tmp_path / "first", tmp_path / "second"
    futures = [pool.submit(partial(meet, first, second)), pool.submit(partial(meet, second, first))]
    assert [future.result(60) for future in futures] == ["first", "second"]


def test_a_worker_computes_on_one_thread(pool):
    def thread_counts():
        np.ones((2, 2)) @ np.ones(2)
        return {library["num_threads"] for library in threadpoolctl.threadpool_info()}

    assert pool.submit(thread_counts).result() == {1}


def test_large_values_and_printing_do_not_disturb_the_pipe(pool):
    large = os.urandom(5_000_000)
    assert pool.submit(lambda: print("noise", flush=True) or large[::-1]).result() == large[::-1]


def test_arrays_of_any_layout_arrive_whole_and_writable(pool):
    grid = np.arange(120_000.0).reshape(300, 400)
    arrays = [grid, grid.T, grid[::2, ::3], grid[:0], grid[:1].astype(np.float16)]
    doubled = pool.submit(lambda: [np.multiply(array, 2, out=array) for array in arrays]).result()
    for array, found in zip(arrays, doubled, strict=True):
        np.testing.assert_array_equal(found, 2 * array)


def test_an_error_arrives_as_itself_with_the_workers_traceback(pool):
    def refuse():
        raise InputError("no turbines")

    error = pool.submit(refuse).exception()
    assert (type(error), str(error)) == (InputError, "no turbines")
    assert "in refuse" in error.__notes__[0]


def test_what_cannot_travel_fails_only_its_own_future(pool):
    def raise_a_lock():
        raise ValueError(threading.Lock())

    lock = threading.Lock()
    assert isinstance(pool.submit(lambda: lock).exception(), TypeError)
    assert isinstance(pool.submit(lambda: threading.Lock()).exception(), TypeError)
    assert "ValueError" in str(pool.submit(raise_a_lock).exception())
    assert isinstance(pool.submit(partial(sys.exit, 3)).exception(), RuntimeError)
    assert pool.submit(partial(pow, 2, 3)).result() == 8


def test_a_task_whose_worker_is_killed_is_tried_once_more(pool, tmp_path):
    def die_at_first():
        if not (tmp_path / "tried").exists():
            (tmp_path / "tried").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    assert pool.submit(die_at_first).result() == "done"


def test_a_task_that_always_kills_its_worker_fails_and_the_pool_goes_on(pool):
    with pytest.raises(WorkerError, match="status -9"):
        pool.submit(lambda: os.kill(os.getpid(), signal.SIGKILL)).result()
    assert pool.submit(partial(pow, 2, 3)).result() == 8


def test_a_hung_task_fails_and_the_daemons_pool_goes_on():
    with open_pool(ComputeSettings(timeout_seconds=0.5), background=True) as pool:
        before = set(psutil.Process().children())
        with pytest.raises(WorkerError, match=r"compute\.timeout_seconds"):
            pool.submit(partial(time.sleep, 3600)).result()
        assert set(psutil.Process().children()) <= before
        pool._timeout_seconds = None  # On a busy machine the next worker takes longer than that to start.
        assert pool.submit(os.getpid).exception() is None


def test_the_daemons_one_worker_gives_way_to_it():
    with open_pool(ComputeSettings(), background=True, nice=True) as pool:
        futures = [pool.submit(lambda: (os.getpid(), os.nice(0))) for _ in range(3)]
        [(_, niceness)] = {future.result() for future in futures}
    assert niceness == min(os.nice(0) + 10, 19)


def test_an_idle_worker_ends_and_the_next_task_gets_a_new_one():
    with closing(LocalPool(1, idle_seconds=0.05)) as pool:
        first = pool.submit(os.getpid).result()
        wait_for(lambda: not psutil.pid_exists(first))
        assert pool.submit(os.getpid).result() != first


def test_a_task_that_comes_after_closing_fails_in_its_future():
    (pool := LocalPool(1)).close()
    assert isinstance(pool.submit(int).exception(), WorkerError)


def test_closing_ends_a_running_task_and_cancels_the_waiting(tmp_path):
    with open_pool(ComputeSettings(workers=1)) as pool:
        running, waiting = pool.submit(stuck(tmp_path / "pid")), pool.submit(os.getpid)
        pid = noted_pid(tmp_path / "pid")
    assert has_ended(pid)
    assert isinstance(running.exception(60), WorkerError)
    assert waiting.cancelled()


def test_a_script_needs_no_main_guard(tmp_path):
    body = (
        "print('started', flush=True)\n"
        "def answer(): return 42\n"
        "with open_pool(ComputeSettings(workers=1)) as pool: print(pool.submit(answer).result())\n"
    )
    with run_script(tmp_path, body) as script:
        assert script.communicate(timeout=60)[0] == "started\n42\n"
    assert script.returncode == 0


def test_a_worker_that_holds_the_interpreter_dies_with_a_killed_parent(tmp_path):
    body = (
        "def task(): note.write_text(str(os.getpid())); re.match('(a+)+b', 'a' * 32)\n"
        "with open_pool(ComputeSettings(workers=1)) as pool: pool.submit(task).result()\n"
    )
    with run_script(tmp_path, body) as script:
        pid = noted_pid(tmp_path / "pid")
        script.kill()
    wait_for(lambda: has_ended(pid))


def test_ctrl_c_at_the_terminal_reaches_only_the_parent(tmp_path):
    body = (
        "import signal\n"
        "signal.signal(signal.SIGINT, lambda *_: note.unlink())\n"
        "def task():\n"
        "    note.write_text(str(os.getpid()))\n"
        "    while note.exists(): time.sleep(0.01)\n"
        "    return os.getpid()\n"
        "with open_pool(ComputeSettings(workers=1)) as pool:\n"
        "    future = pool.submit(task)\n"
        "    while not future.done(): time.sleep(0.01)\n"
        "    print(future.result())\n"
    )
    with run_script(tmp_path, body) as script:
        pid = noted_pid(tmp_path / "pid")
        os.killpg(script.pid, signal.SIGINT)
        assert script.communicate(timeout=60)[0] == f"{pid}\n"
