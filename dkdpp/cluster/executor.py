"""Where work runs: on Dask's threaded scheduler, or on a cluster that is watched for faults."""

import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, cast

import dask
from dask.system import CPU_COUNT

from dkdpp._version import __version__
from dkdpp.cluster.watch import Watch, WorkerLostError
from dkdpp.errors import ClusterError, InputError
from dkdpp.store.place import Place

if TYPE_CHECKING:
    from distributed import Client, Future

WORKER_TIMEOUT = 300.0
"""Seconds without any worker, or any answer from the scheduler, after which work fails."""

_ATTEMPTS = 10
_current: ContextVar["Executor | None"] = ContextVar("executor", default=None)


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
        if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
            raise InputError(f"workers must be a whole number of at least 1, not {workers!r:.60}.")
        if timeout is not None and not (isinstance(timeout, Real) and float(timeout) > 0):
            raise InputError(f"worker_timeout must be seconds above 0, not {timeout!r:.60}.")
        if client is not None and not hasattr(client, "scatter"):
            raise InputError(
                f"client must be a distributed.Client, not {client!r:.60}. "
                "For an address or a cluster, pass Client(address)."
            )
        outer = _current.get()
        self.client: Any = client or (outer.client if outer else _current_client())
        if self.client is not None and self.client.asynchronous:
            raise InputError("dkdpp needs a blocking client. Make one without asynchronous=True.")
        self.local_threads: int = int(workers or (outer.local_threads if outer else CPU_COUNT))
        self._timeout: float = timeout or (outer._timeout if outer else WORKER_TIMEOUT)
        self._watch = Watch(cast("Client", self.client), self._timeout)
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
        with self.releasing() as futures:
            futures += self.client.compute(list(collections))
            return tuple(map(self.result, futures))

    def reaches(self, place: Place) -> bool:
        """Whether every worker sees this file or store as the driver does."""
        if self.client is None:
            return True
        if (expected := _glimpse(place)) is None:
            return False
        answers = self.persisting(lambda: self._ask(list(self.workers()), _glimpse, place))
        return all(answer == expected for answer in answers.values())

    def workers(self) -> dict[str, Worker]:
        """The cluster's workers by address. Waits for the first, and checks each newcomer."""
        return dict(self.persisting(self._roll_call))

    def result(self, future: "Future", needs: Collection[str] = ()) -> Any:
        """Wait for a future. Raises WorkerLostError if a worker that it `needs` leaves."""
        return self._watch.wait(future.result, needs)

    def send(self, value: Any, worker: str) -> Any:
        """Put a value in a worker's memory, and give its future."""
        try:
            return self._watch.wait(
                lambda: self.client.scatter([value], workers=[worker], hash=False), [worker]
            )[0]
        except (OSError, KeyError) as error:
            raise WorkerLostError(f"{worker} did not take a shard: {error}") from error

    @contextmanager
    def releasing(self) -> Iterator[list[Any]]:
        """A list of futures to free on the way out, which a traceback would otherwise keep."""
        futures: list[Any] = []
        try:
            yield futures
        except Exception as error:
            if not isinstance(error, ClusterError):
                self.workers()  # A lost scheduler or an unfit newcomer would be the real cause.
            raise
        finally:
            for future in futures:
                future.release()

    @staticmethod
    def persisting(attempt: Callable[[], Any]) -> Any:
        """Repeat an attempt that loses a worker, a few times."""
        for _ in range(_ATTEMPTS - 1):
            try:
                return attempt()
            except WorkerLostError:
                continue
        return attempt()

    def _roll_call(self) -> dict[str, Worker]:
        addresses = self._watch.workers()
        if newcomers := [address for address in addresses if address not in self._known]:
            self._admit(newcomers)
        return {address: self._known[address] for address in addresses}

    def _admit(self, addresses: list[str]) -> None:
        # Nested, so that they travel by value to machines that cannot import this module.
        def installed() -> str:
            try:
                return f"dkdpp {__import__('dkdpp').__version__}"
            except (ImportError, AttributeError):
                return "no dkdpp"

        def describe(dask_worker: Any) -> tuple[str, int, int]:
            memory = dask_worker.memory_manager.memory_limit or 0
            return installed(), dask_worker.state.nthreads, memory

        answers = self._ask(addresses, describe)
        found = {f"worker {address}": answer[0] for address, answer in answers.items()}
        if not self._known:  # The scheduler unpickles every task, so it needs dkdpp too.
            found["the scheduler"] = self._watch.ask(
                lambda: self.client.run_on_scheduler(installed)
            )
        here = f"dkdpp {__version__}"
        if faults := [f"{name} has {there}" for name, there in found.items() if there != here]:
            shown = faults if len(faults) <= 5 else [*faults[:4], "...", faults[-1]]
            raise ClusterError(
                f"This is {here}, but {', '.join(shown)}. Install the same version everywhere."
            )
        self._known.update({address: Worker(*answer[1:]) for address, answer in answers.items()})

    def _ask(self, workers: list[str], function: Callable[..., Any], *args: Any) -> dict[str, Any]:
        """Run a function on each of these workers."""
        try:
            answers = self._watch.wait(
                lambda: self.client.run(function, *args, workers=workers, on_error="return"),
                workers,
            )
        except OSError as error:  # The next roll call tells whether the scheduler is lost.
            raise WorkerLostError(error) from error
        for address, answer in answers.items():
            if isinstance(answer, OSError):
                raise WorkerLostError(f"{address} does not answer: {answer}")
            if isinstance(answer, Exception):
                raise ClusterError(
                    f"Worker {address} cannot run dkdpp ({answer!r}). Give it the same Python and "
                    "packages as this machine."
                )
        return dict(answers)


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
