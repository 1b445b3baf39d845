"""Waiting for a cluster, but never for one that cannot deliver.

A client's own calls wait for ever on a frozen scheduler or an empty cluster. Here each runs in the
client's event loop, while the caller's thread looks after the cluster's health.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection
from concurrent import futures
from typing import TYPE_CHECKING, Any, TypeAlias

from dkdpp.errors import ClusterError

if TYPE_CHECKING:
    from distributed import Client

Call: TypeAlias = Callable[[], Awaitable[Any]]
"""Calls a client's method, which inside its event loop gives an awaitable."""

_POLL = 0.5
_LEAST_PATIENCE = 10.0  # A healthy scheduler can be silent for seconds, as when it imports dkdpp.


class WorkerLostError(ClusterError):
    """A worker that the work in hand depends on has left. The work can be sent again."""

    def __init__(self, cause: object) -> None:
        super().__init__(
            f"Workers keep leaving the cluster or pausing ({cause}). Read their logs; they may "
            "need more memory."
        )


class Watch:
    """Gives up after `timeout` seconds without a worker, or without an answer."""

    def __init__(self, client: "Client", timeout: float) -> None:
        self._client: Any = client
        self._timeout = timeout

    def workers(self) -> list[str]:
        """The sorted addresses of the workers that take tasks. Waits for the first."""
        began = time.monotonic()
        while not (running := self.ask(lambda: self._client.scheduler.ncores_running())):
            if time.monotonic() - began > self._timeout:
                raise ClusterError(
                    f"The cluster has had no running worker for {self._timeout:g} s. Start "
                    "workers with `dask worker ADDRESS`, or raise --worker-timeout."
                )
            time.sleep(_POLL / 5)
        return sorted(running)

    def ask(self, call: Call) -> Any:
        """The answer to a call that needs the scheduler alone."""
        pending, patience = self._start(call), max(self._timeout, _LEAST_PATIENCE)
        silence = 0.0  # Counted, not read from a clock, as the driver itself may be suspended.
        while not futures.wait([pending], _POLL).done:
            self._check_connection()
            if (silence := silence + _POLL) >= patience:
                raise _lost(f"has not answered for {patience:g} s")
        try:
            return pending.result()
        except (OSError, RuntimeError, futures.CancelledError) as error:
            raise _lost("is lost") from error

    def wait(self, call: Call, needs: Collection[str] = ()) -> Any:
        """The result of a call that takes as long as it takes, and `needs` certain workers."""
        from distributed import KilledWorker

        pending = self._start(call)
        while not futures.wait([pending], _POLL).done:
            if gone := set(needs).difference(self.workers()):
                raise WorkerLostError(f"{min(gone)} has gone")
        try:
            return pending.result()
        except (futures.CancelledError, KilledWorker) as error:
            self._check_connection()
            raise WorkerLostError(error) from error

    def _start(self, call: Call) -> futures.Future[Any]:
        # Never cancelled: a client shares one request among all the threads that gather at once.
        async def run() -> Any:
            return await call()

        self._check_connection()
        return asyncio.run_coroutine_threadsafe(run(), self._client.loop.asyncio_loop)

    def _check_connection(self) -> None:
        if self._client.status != "running":
            raise _lost("is lost, or its client is closed")


def _lost(how: str) -> ClusterError:
    return ClusterError(f"The Dask scheduler {how}. Start the cluster again, and connect to it.")
