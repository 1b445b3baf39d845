"""Where work runs: on Dask's threaded scheduler, or on a cluster that is watched for faults."""

import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeVar, cast

import dask
from dask.system import CPU_COUNT

from dkdpp.cluster.roster import Roster, Worker
from dkdpp.cluster.watch import Watch, WorkerLostError
from dkdpp.errors import ClusterError, InputError
from dkdpp.store.place import Place
from dkdpp.words import brief

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")

WORKER_TIMEOUT = 300.0
"""Seconds without any worker, or any answer from the scheduler, after which work fails."""

_ATTEMPTS = 10
_current: ContextVar["Executor | None"] = ContextVar("executor", default=None)


class Executor:
    """The given client, else the current one, else `workers` threads of the threaded scheduler."""

    def __init__(
        self,
        client: "Client | None" = None,
        workers: int | None = None,
        timeout: float | None = None,
    ) -> None:
        if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
            raise InputError(f"workers must be a whole number of at least 1, not {brief(workers)}.")
        if timeout is not None and not (isinstance(timeout, Real) and float(timeout) > 0):
            raise InputError(f"worker_timeout must be seconds above 0, not {brief(timeout)}.")
        if client is not None and not hasattr(client, "scatter"):
            raise InputError(
                f"client must be a distributed.Client, not {brief(client)}. "
                "For an address or a cluster, pass Client(address)."
            )
        outer = _current.get()
        self.client: Any = client or (outer.client if outer else _current_client())
        if self.client is not None and self.client.asynchronous:
            raise InputError("dkdpp needs a blocking client. Make one without asynchronous=True.")
        self.local_threads: int = int(workers or (outer.local_threads if outer else CPU_COUNT))
        self._timeout: float = timeout or (outer._timeout if outer else WORKER_TIMEOUT)
        cluster = cast("Client", self.client)  # On threads, the watch and roster are never used.
        self._watch: Watch = Watch(cluster, self._timeout)
        if outer and outer.client is cluster and outer._timeout == self._timeout:
            self._watch = outer._watch  # It may know of frozen workers already.
        self._roster = Roster(cluster, self._watch)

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
        return self.persisting(lambda: self._compute_on_cluster(collections))

    def results_in_turn(self, collections: Sequence[Any]) -> Iterator[Any]:
        """Compute Dask collections at once on the cluster, and fetch one result at a time."""
        allowed: list[str] = []

        def fetch(number: int) -> Any:
            if not futures:
                allowed[:] = self._allowed()
                futures.extend(self._start(collections[number:], allowed)[::-1])
            try:
                result = self._watch.wait(futures[-1].result, allowed)
            except WorkerLostError:
                while futures:
                    futures.pop().release()
                raise
            futures.pop().release()
            return result

        with self.releasing() as futures:
            for number in range(len(collections)):
                yield self.persisting(partial(fetch, number))

    def reaches(self, place: Place) -> bool:
        """Whether every worker sees this file or store as the driver does.

        If so, a worker that joins later and does not see it is left out.
        """
        return self.client is None or self.persisting(lambda: self._roster.require(place))

    def workers(self) -> dict[str, Worker]:
        """The usable workers by address. Waits for the first, and checks each newcomer."""
        return self.persisting(self._roster.roll_call)

    def expect_arguments(self, size: int) -> None:
        """Note how many bytes a pass sends to each task, for the advice on memory."""
        self._watch.health.argument_bytes = size

    def result(self, future: "Future", sharing: Collection[str] = ()) -> Any:
        """Wait for a pass. Raises WorkerLostError if a worker that is `sharing` in it drops out."""
        return self._watch.wait(future.result, sharing, is_pass=True)

    def send(self, value: object, worker: str) -> "Future":
        """Put a value in a worker's memory, and give its future."""
        try:
            futures: list[Future] = self._watch.wait(
                lambda: self.client.scatter([value], workers=[worker], hash=False), [worker]
            )
        except (OSError, KeyError) as error:
            raise WorkerLostError(f"{worker} did not take its data: {error}") from error
        return futures[0]

    @contextmanager
    def releasing(self) -> Iterator[list["Future"]]:
        """A list of futures to free on the way out, which a traceback would otherwise keep.

        A task's error becomes a WorkerLostError if a worker turns out to be unfit for the task.
        """
        futures: list[Future] = []
        barred = len(self._roster.barred)
        try:
            yield futures
        except Exception as error:
            if not isinstance(error, ClusterError):
                workers = self.workers()  # A lost scheduler or a wrong version would be the cause.
                if isinstance(error, OSError | InputError):
                    self._roster.check_storage(workers)
                self._check_none_barred(barred)
            raise
        finally:
            for future in futures:
                future.release()

    def persisting(self, attempt: Callable[[], T]) -> T:
        """Repeat an attempt that loses a worker, a few times."""
        for _ in range(_ATTEMPTS):
            try:
                return attempt()
            except WorkerLostError as error:
                cause = str(error)
        self._watch.examine()
        advice = self._watch.health.shortage() or "Read their logs; they may need more memory."
        raise ClusterError(f"Workers keep dropping out of the cluster ({cause}). {advice}")

    def _compute_on_cluster(self, collections: Sequence[Any]) -> tuple[Any, ...]:
        allowed, barred = self._allowed(), len(self._roster.barred)
        with self.releasing() as futures:
            futures += self._start(collections, allowed)
            results = tuple(self._watch.wait(future.result, allowed) for future in futures)
            self.workers()  # A newcomer may have taken tasks before it was checked.
            self._check_none_barred(barred)
        return results

    def _start(self, collections: Sequence[Any], allowed: list[str]) -> list["Future"]:
        return list(self.client.compute(list(collections), workers=allowed or None))

    def _allowed(self) -> list[str]:
        """The workers that tasks are confined to; none are named while all are fit."""
        workers = self.workers()
        return list(workers) if self._roster.barred or self._watch.health.unfit else []

    def _check_none_barred(self, before: int) -> None:
        if newly := list(self._roster.barred.items())[before:]:
            raise WorkerLostError(" ".join(newly[0]))


def _current_client() -> "Client | None":
    if "distributed" not in sys.modules:  # With no import, there can be no client.
        return None
    from distributed import default_client  # Waits, if another thread is still importing it.

    try:
        client: Client = default_client()
    except ValueError:
        return None
    return client
