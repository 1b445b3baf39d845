"""Where work runs: on Dask's threaded scheduler, or on a cluster that is watched for faults."""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask
from dask.system import CPU_COUNT

from dkdpp._version import __version__
from dkdpp.errors import ClusterError, InputError
from dkdpp.store.place import Place

if TYPE_CHECKING:
    from distributed import Client, Future

WORKER_TIMEOUT = 300.0
"""Seconds without any worker, or any answer from the scheduler, after which work fails."""

_POLL = 0.5
_current: ContextVar["Executor | None"] = ContextVar("executor", default=None)


class WorkerLostError(Exception):
    """A worker that the work in hand depends on has left. The work can be sent again."""


@dataclass(frozen=True)
class Worker:
    threads: int
    memory: int


class Executor:
    """The given client, else the current one, else `workers` threads of the threaded scheduler."""

    def __init__(
        self,
        client: "Client | None" = None,
        workers: int | None = None,
        timeout: float | None = None,
    ) -> None:
        if workers is not None and not (hasattr(workers, "__index__") and workers >= 1):
            raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")
        if timeout is not None and not (isinstance(timeout, int | float) and timeout > 0):
            raise InputError(f"worker_timeout must be a number of seconds, not {timeout!r}.")
        if client is not None and not hasattr(client, "scatter"):
            raise InputError(
                f"client must be a distributed.Client, not {client!r:.60}. "
                "For an address or a cluster, pass Client(address)."
            )
        outer = _current.get()
        self.client: Any = client or (outer.client if outer else _current_client())
        self.local_threads: int = int(workers or (outer.local_threads if outer else CPU_COUNT))
        self._timeout: float = timeout or (outer._timeout if outer else WORKER_TIMEOUT)
        self._known: dict[str, Worker] = {}

    @property
    def threads(self) -> int:
        """How many tasks can run at once."""
        if self.client is None:
            return self.local_threads
        return sum(worker.threads for worker in self.workers().values())

    @contextmanager
    def as_current(self) -> Iterator[None]:
        """Make work that is given no client or workers, such as reading files, run here."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        """Compute Dask collections."""
        if self.client is None:
            return tuple(
                dask.compute(*collections, scheduler="threads", num_workers=self.local_threads)
            )
        self.workers()
        try:
            return tuple(map(self.result, self.client.compute(list(collections))))
        except WorkerLostError as error:
            raise ClusterError(
                f"Workers keep dying ({error}). Read their logs; they may need more memory."
            ) from error

    def reaches(self, place: Place) -> bool:
        """Whether every worker sees this file or store as the driver does."""
        if self.client is None:
            return True
        answers = self._ask(_glimpse, place, workers=list(self.workers()))
        expected = _glimpse(place)
        return expected is not None and all(answer == expected for answer in answers.values())

    def workers(self) -> dict[str, Worker]:
        """The cluster's workers by address. Waits for the first, and checks each newcomer."""
        deadline = time.monotonic() + self._timeout
        while True:
            addresses = sorted(self._call_scheduler(lambda: self.client.scheduler.ncores()))
            if newcomers := [address for address in addresses if address not in self._known]:
                self._admit(newcomers)
            if present := {a: self._known[a] for a in addresses if a in self._known}:
                return present
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"The cluster has had no worker for {self._timeout:g} s. Start workers with "
                    "`dask worker ADDRESS`, or raise --worker-timeout."
                )
            time.sleep(_POLL / 5)

    def result(self, future: "Future", needs: frozenset[str] = frozenset()) -> Any:
        """Wait for a future, but never for a cluster that cannot deliver it."""
        from distributed import KilledWorker

        while True:
            try:
                return future.result(timeout=_POLL if not future.done() else self._timeout)
            except (CancelledError, KilledWorker) as error:
                self.workers()
                raise WorkerLostError(str(error)) from error
            except TimeoutError:
                if future.status == "error" and isinstance(future.exception(), TimeoutError):
                    raise
            if gone := needs - self.workers().keys():
                raise WorkerLostError(f"{min(gone)} left")

    def _admit(self, addresses: list[str]) -> None:
        # Nested, so that it travels by value to machines that cannot import this module.
        def describe(dask_worker: Any = None) -> tuple[str, int, int]:
            try:
                version = __import__("dkdpp").__version__
            except (ImportError, AttributeError):
                version = ""
            if dask_worker is None:
                return version, 0, 0
            return version, dask_worker.state.nthreads, dask_worker.memory_manager.memory_limit or 0

        answers = self._ask(describe, workers=addresses)
        answers = {address: found for address, found in answers.items() if type(found) is tuple}
        versions = {f"worker {address}": found[0] for address, found in answers.items()}
        if not self._known:  # The scheduler unpickles every task, so it needs dkdpp too.
            versions["the scheduler"] = self.client.run_on_scheduler(describe)[0]
        faults = [
            f"{name} has {f'dkdpp {version}' if version else 'no dkdpp'}"
            for name, version in versions.items()
            if version != __version__
        ]
        if faults:
            raise ClusterError(
                f"This is dkdpp {__version__}, but {', '.join(faults[:5])}. "
                "Install the same version everywhere."
            )
        self._known.update({address: Worker(*found[1:]) for address, found in answers.items()})

    def _ask(self, function: Callable[..., Any], *args: Any, workers: list[str]) -> dict[str, Any]:
        """Run a function on workers. One that has just died gives an error for an answer."""
        answers = self._call_scheduler(
            lambda: self.client.run(function, *args, workers=workers, on_error="return")
        )
        return dict(answers)

    def _call_scheduler(self, call: Callable[[], Any]) -> Any:
        async def bounded() -> Any:
            return await call()

        cause = None
        if self.client.status == "running":
            try:
                return self.client.sync(bounded, callback_timeout=max(self._timeout, 10))
            except (OSError, CancelledError, RuntimeError) as error:
                cause = error
        raise ClusterError(
            "The connection to the Dask scheduler is lost or closed. Start the cluster again "
            "and connect to it."
        ) from cause


def _current_client() -> "Client | None":
    distributed = sys.modules.get("distributed")  # With no import, there can be no client.
    try:
        return distributed.default_client() if distributed else None
    except ValueError:
        return None


def _glimpse(place: Place) -> bytes | None:
    """Enough of a file or store to tell it from another at the same path."""
    try:
        return (place if place.is_file() else place / "zarr.json").signature()
    except (OSError, InputError):
        return None
