"""A real Dask scheduler and workers on loopback."""

from distributed import Client

from tests.support.brokers import free_port
from tests.support.forks import fresh

# Without a host of their own, Dask's servers look for one by way of an outside address.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
DASK = "from dask.__main__ import main; main()"
DOOM = """
import signal
from windstream.workers import cluster, tasks
cluster.perform = lambda packed: (tasks.perform(packed), signal.raise_signal(signal.SIGKILL))
"""


class Cluster:
    """`with Cluster(folder) as cluster:` starts nothing by itself, and kills what was started."""

    def __init__(self, folder, start=fresh):
        self.folder, self.port, self._start_python = folder, free_port(), start
        self.address = f"tcp://127.0.0.1:{self.port}"
        self._processes, self._workers = [], []

    def start_scheduler(self):
        return self._start("scheduler", "--port", str(self.port))

    def start_worker(self, is_doomed=False):
        """A doomed one gets SIGKILL inside its first task, when the work is done and none of it delivered."""
        options = ["--no-nanny", "--nthreads", "1", "--local-directory", self.folder]
        self._workers.append(self._start("worker", self.address, *options, *["--preload", DOOM] * is_doomed))
        return self._workers[-1]

    def keep_workers(self, count):
        """Start workers until so many live, wait for them, and give their process ids."""
        while len(pids := {worker.pid for worker in self._workers if worker.poll() is None}) < count:
            self.start_worker()
        with Client(self.address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(len(pids), timeout=120)
        return pids

    def _start(self, *arguments):
        with (self.folder / "dask.log").open("a") as log:
            process = self._start_python(DASK, *arguments, *LOOPBACK, stdout=log, stderr=log, cwd=self.folder)
        self._processes.append(process)
        return process

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()
