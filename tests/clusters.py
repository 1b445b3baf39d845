"""Real Dask clusters that listen on loopback alone."""

import json
import os
import signal
import subprocess
import sys
import time

from distributed import LocalCluster

_LOOPBACK = ("--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard")


def local_cluster(n_workers=2, **options):
    defaults = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    return LocalCluster(n_workers=n_workers, **defaults | options)


def eventually(condition, seconds=120, pause=0.02):
    """Wait until the condition gives something true, and return it."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(pause)
    return value


class Commands:
    """A cluster of `dask scheduler` and `dask worker` processes, which a test may kill."""

    def __init__(self, folder):
        self._folder, self._processes = folder, []
        self.prefix = []  # The start of each later command.

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill(*self._processes)

    def start_scheduler(self, **environment):
        file = self._folder / f"scheduler-{len(self._processes)}.json"
        process = self._start(environment, "scheduler", "--port", 0, "--scheduler-file", file)
        eventually(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]
        return process

    def start_worker(self, *more, **environment):
        """Starts a worker, and does not wait for it to join."""
        flags = "--no-nanny", "--nthreads", 1, "--local-directory", self._folder
        return self._start(environment, "worker", self.address, *flags, *more)

    @staticmethod
    def kill(*processes):
        for process in processes:
            process.send_signal(signal.SIGKILL)
        for process in processes:
            process.wait()

    def _start(self, environment, *arguments):
        return self.start("dask", *arguments, *_LOOPBACK, **environment)

    def start(self, module, *arguments, **environment):
        """Run a Python module as one more process of the cluster."""
        with open(self._folder / f"dask-{len(self._processes)}.log", "w") as log:
            process = subprocess.Popen(
                [*self.prefix, sys.executable, "-m", module, *map(str, arguments)],
                env=os.environ | environment,
                cwd=self._folder,
                stdout=log,
                stderr=log,
            )
        self._processes.append(process)
        return process
