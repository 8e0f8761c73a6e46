"""A real Dask scheduler and workers on loopback."""

import subprocess
import sys

from tests.support.brokers import free_port

# Without a host of their own, Dask's servers look for one by way of an outside address.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    """`with Cluster(folder) as cluster:` starts nothing by itself, and kills what was started."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.address = f"tcp://127.0.0.1:{self.port}"
        self._processes = []

    def start_scheduler(self):
        return self._start("scheduler", "--port", str(self.port))

    def start_worker(self):
        return self._start("worker", self.address, "--no-nanny", "--nthreads", "1", "--local-directory", self.folder)

    def _start(self, *arguments):
        with (self.folder / "dask.log").open("a") as log:
            command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
            self._processes.append(subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder))
        return self._processes[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            process.kill()
            process.wait()
